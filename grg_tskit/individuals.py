"""How a list of haplotypes is grouped into individuals."""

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


def haplotype_names(names: list[str]) -> list[str]:
    """Tell apart the haplotypes that share an individual's name, as `name_0`, `name_1`."""
    total = Counter(names)
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        distinct.append(name if total[name] == 1 else f"{name}_{seen[name]}")
        seen[name] += 1
    return distinct
