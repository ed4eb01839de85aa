"""Join graphs of the same samples, keeping one node for each set of samples."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, with_room
from ..core.jit import ZERO, at, helper, kernel
from ..core.tables import NULL, Topology, check_node_count
from .sums import node_sizes, sample_fingerprints


class _Nodes(NamedTuple):
    offsets: Array
    children: Array
    sums: Array  # each node's fingerprint
    slots: Array  # a hash table of nodes by fingerprint, less than half full


@helper
def _slot_of(nodes: _Nodes, node: int) -> int:
    """The slot of the first node with this node's fingerprint, or else the free one for it."""
    low, high, last = nodes.sums[node, 0], nodes.sums[node, 1], len(nodes.slots) - 1
    slot = int(np.int64(high)) & last
    while nodes.slots[at(slot)] != NULL:
        other = nodes.slots[at(slot)]
        if nodes.sums[at(other), 0] == low and nodes.sums[at(other), 1] == high:
            break
        slot = (slot + 1) & last
    return slot


@kernel
def _index(nodes: _Nodes, count: int) -> None:
    for node in range(count):
        nodes.slots[_slot_of(nodes, node)] = node


@kernel
def _add_nodes(nodes: _Nodes, count: int, piece: Topology, new_id: Array) -> int:
    num_samples, offsets, children = piece
    for node in range(num_samples, len(new_id)):
        low, high, end = ZERO, ZERO, nodes.offsets[count]
        for edge in range(offsets[node], offsets[node + 1]):
            child = nodes.children[at(end)] = new_id[at(children[at(edge)])]
            low += nodes.sums[at(child), 0]
            high += nodes.sums[at(child), 1]
            end += 1
        nodes.sums[count, 0], nodes.sums[count, 1], nodes.offsets[count + 1] = low, high, end
        slot = _slot_of(nodes, count)
        if nodes.slots[slot] == NULL:
            nodes.slots[slot] = count
            count += 1
        new_id[node] = nodes.slots[slot]
    return count


class Union:
    def __init__(self, num_samples: int) -> None:
        self._num_samples = self._count = num_samples
        none = np.empty(0, np.int32)
        offsets = np.zeros(num_samples + 1, np.int64)
        self._nodes = _Nodes(offsets, none, sample_fingerprints(num_samples), none)

    @property
    def topology(self) -> Topology:
        """Children are not sorted, and a node can be left without a mutation above it."""
        offsets = self._nodes.offsets[: self._count + 1]
        return Topology(self._num_samples, offsets, self._nodes.children[: offsets[-1]])

    def add(self, piece: Topology) -> Array:
        """Add the nodes whose sample sets are new. Return the id here of each of the piece's."""
        node_sizes(piece)
        most = self._count + piece.num_nodes - self._num_samples
        check_node_count(most)
        offsets, children, sums, slots = self._nodes
        self._nodes = _Nodes(
            with_room(offsets, self._count + 1, most - self._count),
            with_room(children, offsets[self._count], len(piece.children)),
            with_room(sums, self._count, most - self._count),
            slots if 2 * most < len(slots) else np.full(4 << most.bit_length(), NULL, np.int32),
        )
        if self._nodes.slots is not slots:
            _index(self._nodes, self._count)
        new_id = np.arange(piece.num_nodes, dtype=np.int32)
        self._count = _add_nodes(self._nodes, self._count, piece, new_id)
        return new_id
