"""Count the diploid individuals whose two haplotypes first meet at each node.

The samples are taken a slab at a time, and a slab visits only the nodes above it. So the time
is at most in proportion to the samples times the ancestors of one, whatever the size of the graph.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, words_for
from ..core.display import logged, progress_bar
from ..core.errors import InputError
from ..core.jit import ONE, ZERO, at, bit, helper, kernel, lowest_bit, popcount
from ..core.tables import NOT_COUNTED, Tables, Topology
from .parents import Parents, parents_of
from .sums import node_sizes

_SLAB_WORDS = 8
_SLAB_SAMPLES = 64 * _SLAB_WORDS
_FIRST_HAPLOTYPES = np.uint64(0x5555555555555555)


class _Slab(NamedTuple):
    """Between slabs, `slot`, `waiting` and `busy` are all zero."""

    #: The row of `sets` with each node's part of the slab. A node that has it all from one child
    #: shares that child's row.
    slot: Array
    sets: Array
    owner: Array  # the node that made each row, which alone may add to it
    waiting: Array  # a bit for each node that is reached and not yet counted
    busy: Array  # a bit for each word of `waiting` that has one
    #: If there are any weights, the slab's individuals each get that of the nodes where they meet.
    weights: Array
    sums: Array


class OverBoth(NamedTuple):
    pairs: Array  # for each node, the individuals that are wholly under it
    sums: Array  # for each individual, the weights of the nodes at which its haplotypes first meet


@helper
def _weigh_meeting(slab: _Slab, held: int, row: int, weight: int) -> None:
    for word in range(_SLAB_WORDS):
        ours, theirs = slab.sets[at(held), word], slab.sets[at(row), word]
        meeting = (ours & theirs >> ONE | theirs & ours >> ONE) & _FIRST_HAPLOTYPES
        while meeting != ZERO:
            slab.sums[at(32 * word + lowest_bit(meeting) // 2)] += weight
            meeting &= meeting - ONE


@helper
def _pass_up(parents: Parents, slab: _Slab, node: int, row: int, used: int) -> int:
    """Add a node's row to each parent's. Return the number of rows then in use."""
    slot, sets, owner, waiting, busy, weights, _ = slab
    for edge in range(parents.offsets[at(node)], parents.offsets[at(node + 1)]):
        parent = np.int64(parents.nodes[at(edge)])
        held = slot[at(parent)]
        if held == 0:
            slot[at(parent)] = row
            waiting[at(parent >> 6)] |= bit(parent)
            busy[at(parent >> 12)] |= bit(parent >> 6)
            continue
        if len(weights):
            _weigh_meeting(slab, held, row, weights[at(parent)])
        joined = held
        if owner[at(held)] != parent:
            joined, used = used, used + 1
            slot[at(parent)], owner[at(joined)] = joined, parent
        for word in range(_SLAB_WORDS):
            sets[at(joined), word] = sets[at(held), word] | sets[at(row), word]
    return used


@kernel
def _count_slab(parents: Parents, slab: _Slab, first: int, end: int, pairs: Array) -> None:
    """Add to `pairs` each node's whole individuals among the samples from `first` to `end`."""
    slot, sets, owner, waiting, busy, _, _ = slab
    used = 1
    for sample in range(first, end):
        sets[used] = ZERO
        sets[used, (sample - first) >> 6] = bit(sample)
        owner[used] = sample
        used = _pass_up(parents, slab, sample, used, used + 1)
    # Parents have higher ids, so the lowest waiting node has heard from all its children.
    for group in range(len(busy)):
        while busy[group] != ZERO:
            index = 64 * group + lowest_bit(busy[group])
            while waiting[at(index)] != ZERO:
                node = 64 * index + lowest_bit(waiting[at(index)])
                waiting[at(index)] ^= bit(node)
                row, slot[at(node)] = slot[at(node)], 0
                for word in range(_SLAB_WORDS):
                    both = sets[at(row), word] & (sets[at(row), word] >> ONE)
                    pairs[at(node)] += popcount(both & _FIRST_HAPLOTYPES)
                used = _pass_up(parents, slab, node, row, used)
            busy[group] ^= bit(index)


@kernel
def _subtract_children(topology: Topology, pairs: Array) -> None:
    num_samples, offsets, children = topology
    for node in range(len(pairs) - 1, num_samples - 1, -1):
        for edge in range(offsets[node], offsets[node + 1]):
            pairs[node] -= pairs[children[edge]]


def sums_over_both(
    topology: Topology, weights: Array | None = None, progress: bool = False
) -> OverBoth:
    node_sizes(topology)
    count = topology.num_nodes
    pairs, sums = np.zeros(count, np.uint32), np.zeros(topology.num_samples // 2, np.int64)
    parents = parents_of(topology)
    slab = _Slab(
        np.zeros(count, np.int32),
        np.empty((count + 1, _SLAB_WORDS), np.uint64),
        np.empty(count + 1, np.int32),
        np.zeros(words_for(count), np.uint64),
        np.zeros(words_for(words_for(count)), np.uint64),
        np.empty(0, np.int64) if weights is None else weights,
        sums,
    )
    slabs = range(0, topology.num_samples, _SLAB_SAMPLES)
    with progress_bar(progress, "Coalescences", len(slabs), "slabs") as advance:
        for first in slabs:
            end = min(first + _SLAB_SAMPLES, topology.num_samples)
            _count_slab(parents, slab._replace(sums=sums[first // 2 :]), first, end, pairs)
            advance(1)
    return OverBoth(pairs, sums)


def count_coalescences(topology: Topology, progress: bool = False) -> Array:
    """A count for every node: the individuals wholly under it, less those of its children."""
    pairs = sums_over_both(topology, progress=progress).pairs
    _subtract_children(topology, pairs)
    return pairs


def diploid_needed(tables: Tables) -> str:
    return f"coalescence counts need diploids, but the ploidy is {tables.samples.ploidy}"


@logged("Counting coalescences")
def with_coalescences(tables: Tables, progress: bool = False) -> Tables:
    if tables.samples.ploidy != 2:
        raise InputError(diploid_needed(tables))
    return replace(tables, coalescences=count_coalescences(tables.topology, progress))


def counted_if(wanted: bool, tables: Tables, progress: bool) -> Tables:
    return with_coalescences(tables, progress) if wanted and tables.coalescences is None else tables


def ready_to_edit(tables: Tables) -> Tables:
    """Make the counts all or nothing, as an edit needs them. GRGL can leave some out."""
    if tables.coalescences is None:
        return tables
    if tables.samples.ploidy != 2:
        return replace(tables, coalescences=None)
    return with_coalescences(tables) if NOT_COUNTED in tables.coalescences else tables
