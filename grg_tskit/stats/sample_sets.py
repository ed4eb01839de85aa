"""The sets of samples that a statistic is of, as users give them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.individuals import is_named, population_id, population_names, sample_ids
from ..core.tables import Samples


class Population(str):
    """A name that means a population, even if an individual has it too."""


def _ids(listed: Any, samples: Samples) -> Array:
    if isinstance(listed, Population):
        return np.flatnonzero(samples.population == population_id(listed, samples))
    return sample_ids("a sample set", listed, samples)


def listed_sets(sample_sets: Any) -> Any:
    """A mapping's values are its sets, in its order. Its keys only label them."""
    if not isinstance(sample_sets, Mapping):
        return sample_sets
    return [[ids] if np.isscalar(ids) else ids for ids in sample_sets.values()]


def membership_of(samples: Samples, sample_sets: Any) -> tuple[Array, bool]:
    """Flags, sets by samples, and whether the sets came as a list of them.

    As in tskit, a flat list is a single set, but each name of a population is a set of its own.
    """
    if sample_sets is None:
        return np.ones((1, len(samples.population)), bool), False
    if not isinstance(sample_sets, Iterable):
        raise InputError("sample_sets must be a list of lists of samples")
    if isinstance(sample_sets, str):
        listed, nested = [sample_sets], False
    else:
        listed = list(listed_sets(sample_sets))
        populations = {*population_names(samples), *(n for n in listed if type(n) is Population)}
        nested = not listed or any(
            item in populations if isinstance(item, str) else not np.isscalar(item)
            for item in listed
        )
    sets = [_ids(ids, samples) for ids in (listed if nested else [listed])]
    if not sets or not all(map(len, sets)):
        empty = [item for item, ids in zip(listed, sets, strict=False) if not len(ids)]
        cause = f": {str(empty[0])!r} has no samples" if is_named(empty) else ""
        raise InputError(f"sample_sets must hold at least one set, and no empty one{cause}")
    flags = np.zeros((len(sets), len(samples.population)), bool)
    for index, ids in enumerate(sets):
        flags[index, ids] = True
    return flags, nested
