"""Find the small sets that nothing can help to cover, as most wrong calls are.

In a batch, each would cost a bit for every node. Its best cover is simply its samples.
"""

import numpy as np

from ..core.arrays import Array, any_in_run, run_of_rows
from ..core.tables import Topology
from .targets import FEW, POOR, Targets

#: With fewer samples than this, a place in a batch costs less than the search.
MANY_SAMPLES = 4096


def _pair_keys(first: Array, second: Array) -> Array:
    return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)


def scattered_sets(topology: Topology, targets: Targets) -> Array:
    """Flag the short lists of samples that have no two in one node of samples, or in another list.

    Any node within a set has below it one whose children are all samples, so only those are tried.
    """
    count, offsets, children = topology
    flags = (targets.cover != POOR) & (count >= MANY_SAMPLES)
    flags &= (np.diff(targets.offsets) > 1) & (np.diff(targets.offsets) <= FEW)
    flags &= ~any_in_run(targets.members >= count, targets.offsets)
    if not flags.any():
        return flags
    owner = run_of_rows(targets.offsets)
    owner, samples = owner[flags[owner]], targets.members[flags[owner]]
    apart = [np.flatnonzero(owner[gap:] == owner[:-gap]) for gap in range(1, FEW)]
    first = np.concatenate(apart)
    second = np.concatenate([rows + gap for gap, rows in enumerate(apart, 1)])
    is_listed = np.zeros(topology.num_nodes, bool)
    is_listed[samples] = True
    starts = offsets[count:-1][np.diff(offsets[count:]) > 1]
    starts = starts[is_listed[children[starts]]]
    keys = _pair_keys(samples[first], samples[second])
    # One sort finds the pairs that come again, and they are few. It is far quicker than np.unique.
    ordered = np.sort(np.append(keys, _pair_keys(children[starts], children[starts + 1])))
    repeated = np.append(ordered[1:][ordered[1:] == ordered[:-1]], np.iinfo(np.int64).max)
    flags[owner[first[repeated[repeated.searchsorted(keys)] == keys]]] = False
    return flags
