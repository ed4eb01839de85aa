"""Cover the targets that hold nearly every sample from one forest that spans all the samples.

Most flips are of rare variants. The greedy would weigh every version of every clade for each of
them. In a forest no two nodes partly overlap, so there is nothing to weigh: climb from the few
samples that a target lacks, and take the siblings on the way.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, pack_bits
from ..core.errors import diamond_error
from ..core.jit import ALL_BITS, ZERO, at, bit, kernel
from ..core.tables import NULL, Topology
from .targets import Targets

#: A target may lack one sample in this many. Commoner variants get fewer edges from the greedy.
RARITY = 256
_OUTSIDE = -2


@kernel
def _find_parents(topology: Topology, parent: Array) -> bool:
    num_samples, offsets, children = topology
    for node in range(len(parent) - 1, num_samples - 1, -1):
        if parent[node] != _OUTSIDE:
            for edge in range(offsets[node], offsets[node + 1]):
                if parent[at(children[at(edge)])] != _OUTSIDE:
                    return False
                parent[at(children[at(edge)])] = node
    return True


def spanning_forest(topology: Topology, roots: Array) -> Array:
    """The parent of each node under `roots`, which cover every sample once."""
    parent = np.full(topology.num_nodes, _OUTSIDE, np.int32)
    parent[roots] = NULL
    if not _find_parents(topology, parent):
        raise diamond_error()
    return parent


class _Lacking(NamedTuple):
    """A row for each node of the forest that has a sample which some target lacks."""

    row: Array  # each node's, or 0, which is empty
    masks: Array  # a bit for each such target
    stack: Array


@kernel
def _climb(
    topology: Topology,
    sizes: Array,
    parent: Array,
    starts: Array,
    members: Array,
    first: int,
    lacking: _Lacking,
) -> None:
    """Target `i` lacks the samples under its members, and has the bit `first + i`."""
    num_samples, offsets, children = topology
    row, masks, stack = lacking
    used = 1
    for target in range(len(starts) - 1):
        word, flag = at((first + target) >> 6), bit(first + target)
        for member in range(starts[target], starts[target + 1]):
            stack[0], depth = members[member], 1
            while depth > 0:
                depth -= 1
                node = stack[at(depth)]
                for edge in range(offsets[at(node)], offsets[at(node + 1)]):
                    stack[at(depth)] = children[at(edge)]
                    depth += sizes[at(children[at(edge)])] > 0  # which bounds the walk
                if node >= num_samples:
                    continue
                while node != NULL and masks[at(row[at(node)]), word] & flag == ZERO:
                    if row[at(node)] == 0:
                        for column in range(masks.shape[1]):
                            masks[at(used), column] = ZERO
                        row[at(node)], used = used, used + 1
                    masks[at(row[at(node)]), word] |= flag
                    node = parent[at(node)]


@kernel
def _siblings(parent: Array, lacking: _Lacking, wanted: Array, nodes: Array, masks: Array) -> int:
    """A target uses the nodes that have nothing that it lacks, under a parent that has."""
    count = 0
    for node in range(len(parent)):
        if parent[node] == _OUTSIDE or (parent[node] != NULL and lacking.row[parent[node]] == 0):
            continue
        own, any_set = at(lacking.row[node]), ZERO
        above = at(lacking.row[at(parent[node])] if parent[node] != NULL else 0)
        everyone = ALL_BITS if parent[node] == NULL else ZERO
        for word in range(len(wanted)):
            bits = (lacking.masks[above, word] | everyone) & ~lacking.masks[own, word]
            masks[at(count), word] = bits & wanted[word]
            any_set |= bits & wanted[word]
        nodes[at(count)] = node
        count += any_set != ZERO
    return count


def cover_from_forest(
    topology: Topology, sizes: Array, parent: Array, targets: Targets, first: int
) -> tuple[Array, Array]:
    """Like `cover`, for complements of nodes, which take the bits from `first` on."""
    wanted = pack_bits(np.arange(first + targets.num_targets) >= first)
    lacking = _Lacking(
        np.zeros(len(parent), np.int32),
        np.empty((len(parent) + 1, len(wanted)), np.uint64),
        np.empty(topology.num_samples + 1, np.int32),
    )
    lacking.masks[0] = ZERO
    _climb(topology, sizes, parent, targets.offsets, targets.members, first, lacking)
    nodes, masks = np.empty(len(parent) + 1, np.int32), np.empty_like(lacking.masks)
    used = _siblings(parent, lacking, wanted, nodes, masks)
    return nodes[:used], masks[:used]
