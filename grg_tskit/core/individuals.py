"""How a list of haplotypes is grouped into individuals and populations."""

import json
from collections import Counter

import numpy as np

from .arrays import Array, run_offsets
from .tables import MAX_PLOIDY, NULL


def ploidy_of(individual: Array) -> tuple[int, bool]:
    """The ploidy, given each sample's individual or NULL, and whether it loses a grouping."""
    sizes = np.bincount(individual[individual != NULL], minlength=1)
    ploidy = int(sizes.max())
    if ploidy <= 1:
        return 1, False
    whole_runs = np.all(np.diff(run_offsets(individual)) == ploidy) and NULL not in individual
    return (ploidy, False) if whole_runs and ploidy <= MAX_PLOIDY else (1, True)


def make_room(taken: Array, carriers: Array, movable: Array | bool) -> Array:
    """Move an allele to its individual's free haplotypes where it is on one that is taken.

    The flags are individuals by ploidy. Return the individuals that still have a clash.
    """
    clash, dosage = (taken & carriers).any(axis=1), carriers.sum(axis=1, keepdims=True)
    moved = clash & movable & ((~taken).sum(axis=1) >= dosage[:, 0])
    carriers[moved] = (~taken & (np.cumsum(~taken, axis=1) <= dosage))[moved]
    return clash & ~moved


def haplotype_names(names: list[str]) -> list[str]:
    """Tell apart the haplotypes that share an individual's name, as `name_0`, `name_1`."""
    total = Counter(names)
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        distinct.append(name if total[name] == 1 else f"{name}_{seen[name]}")
        seen[name] += 1
    return distinct


def population_name(index: int, metadata: str) -> str:
    """The `name` in a population's JSON metadata, or else its text, or else `pop_N`."""
    try:
        name = json.loads(metadata)["name"]
    except (ValueError, TypeError, KeyError, RecursionError):
        name = None
    if isinstance(name, str):
        return name
    return metadata if metadata and metadata.isprintable() else f"pop_{index}"
