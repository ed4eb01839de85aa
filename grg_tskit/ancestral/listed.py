"""Sources that list an allele a position: Python's, a table's rows, and a tree sequence."""

from collections import defaultdict
from typing import Any

import numpy as np

from ..core.aliases import TreesLike
from ..core.errors import InputError
from ..core.tables import MAX_POSITION
from ..formats.tree_sequences.trees_reader import as_tree_sequence, coded_states, site_positions
from .lookup import AncestralAlleles, Lookup, agreed, gathered


def one_allele_each(positions: Any, alleles: list[str], label: object) -> AncestralAlleles:
    places = np.array(positions, np.int64)
    source, repeated = gathered(places, alleles, True, {})
    stated: dict[int, list[str]] = defaultdict(list)
    for row in np.flatnonzero(np.isin(places, repeated)).tolist():
        stated[int(places[row])].append(alleles[row])
    for position, texts in stated.items():
        if not agreed(texts) and any(agreed([text]) for text in texts):
            raise InputError(f"{label} gives position {position} two different alleles")
    return source


def from_lists(positions: Any, alleles: Any) -> AncestralAlleles:
    try:
        exact = np.asarray(positions if isinstance(positions, np.ndarray) else list(positions))
        texts = ["" if allele is None else allele for allele in alleles]
    except (TypeError, ValueError):
        raise InputError("ancestral must pair a list of positions with a list of alleles") from None
    if exact.shape != (len(texts),):
        raise InputError(f"ancestral has {exact.size:,} positions but {len(texts):,} alleles")
    if not all(isinstance(text, str) for text in texts):
        raise InputError("ancestral alleles must be strings, or None where unknown")
    if exact.dtype.kind not in "iuf" or not np.all(
        (exact == np.floor(exact)) & (exact >= 0) & (exact <= MAX_POSITION)
    ):
        raise InputError("ancestral positions must be whole numbers, as in grg.sites_position")
    return one_allele_each(exact, list(map(str, texts)), "ancestral")


def from_trees(source: TreesLike) -> AncestralAlleles:
    ts = as_tree_sequence(source)
    alleles, codes, _ = coded_states(ts.tables)
    positions = np.append(site_positions(ts.sites_position, None), MAX_POSITION + 1)
    lookup = Lookup(np.append(codes, len(alleles)), (*alleles, ""), True)
    return AncestralAlleles(
        positions, lookup, {}, "the tree sequence" if ts is source else str(source)
    )
