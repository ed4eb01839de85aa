"""Count the diploid individuals whose two haplotypes first meet at each node."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.jit import ONE, ZERO, at, bit, kernel, popcount
from ..core.phases import logged
from ..core.progress import progress_bar
from ..core.tables import NOT_COUNTED, Tables, Topology
from .subgraph import subgraph_under
from .sums import node_sizes

_SLAB_WORDS = 8
_SLAB_SAMPLES = 64 * _SLAB_WORDS
_FIRST_HAPLOTYPES = np.uint64(0x5555555555555555)


@kernel
def _count_slab(topology: Topology, first: int, slot: Array, sets: Array, pairs: Array) -> None:
    """Add to `pairs` each node's whole individuals among the slab of samples from `first`.

    `slot` is the row of `sets` that holds a node's part of the slab. Most nodes have none of it,
    and share the empty row 0, or get it all from one child, and share that child's row.
    """
    num_samples, offsets, children = topology
    slot[:num_samples] = 0
    used = 1
    for sample in range(first, min(first + _SLAB_SAMPLES, num_samples)):
        sets[used] = ZERO
        sets[used, (sample - first) >> 6] = bit(sample)
        slot[sample] = used
        used += 1
    for node in range(num_samples, len(slot)):
        row, sources = 0, 0
        for edge in range(offsets[node], offsets[node + 1]):
            child_row = slot[at(children[at(edge)])]
            row = max(row, child_row)
            sources += child_row != 0
        if sources > 1:
            row = used
            used += 1
            sets[row] = ZERO
            for edge in range(offsets[node], offsets[node + 1]):
                child_row = at(slot[at(children[at(edge)])])
                for word in range(_SLAB_WORDS):
                    sets[at(row), word] |= sets[child_row, word]
        slot[node] = row
        if row != 0:
            for word in range(_SLAB_WORDS):
                both = sets[at(row), word] & (sets[at(row), word] >> ONE)
                pairs[node] += popcount(both & _FIRST_HAPLOTYPES)


@kernel
def _subtract_children(topology: Topology, pairs: Array) -> None:
    num_samples, offsets, children = topology
    for node in range(len(pairs) - 1, num_samples - 1, -1):
        for edge in range(offsets[node], offsets[node + 1]):
            pairs[node] -= pairs[children[edge]]


def count_coalescences(topology: Topology, progress: bool = False) -> Array:
    """A count for every node: the individuals wholly under it, less those of its children."""
    node_sizes(topology)
    pairs = np.zeros(topology.num_nodes, np.uint32)
    slot = np.empty(topology.num_nodes, np.int32)
    sets = np.zeros((topology.num_nodes + 1, _SLAB_WORDS), np.uint64)
    slabs = range(0, topology.num_samples, _SLAB_SAMPLES)
    with progress_bar(progress, "Coalescences", len(slabs), "slabs") as advance:
        for first in slabs:
            _count_slab(topology, first, slot, sets, pairs)
            advance(1)
    _subtract_children(topology, pairs)
    return pairs


def count_from(topology: Topology, first: int, progress: bool) -> Array:
    """The counts of the nodes from `first` on, at the cost of the subgraph under them."""
    part = subgraph_under(topology, np.arange(first, topology.num_nodes))
    return count_coalescences(part.topology, progress)[part.roots]


@logged("Counting coalescences")
def with_coalescences(tables: Tables, progress: bool = False) -> Tables:
    if tables.samples.ploidy != 2:
        raise InputError(
            f"coalescence counts need diploids, but the ploidy is {tables.samples.ploidy}"
        )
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
