"""Cover the targets that hold nearly every sample from one forest that spans all the samples.

Most flips are of rare variants. The greedy would weigh every version of every clade for each of
them. In a forest no two nodes partly overlap, so there is nothing to weigh: a cover is the
compatible nodes whose parent is not, which is a few word operations a node for the whole batch.
"""

import numpy as np

from ..core.arrays import Array, pack_bits
from ..core.errors import diamond_error
from ..core.jit import ONE, ZERO, at, bit, kernel, lowest_bit
from ..core.tables import NULL, Topology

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


@kernel
def _highest_compatible(
    parent: Array, compatible: Array, wanted: Array, nodes: Array, masks: Array
) -> int:
    count = 0
    for node in range(len(parent)):
        if parent[node] == _OUTSIDE:
            continue
        own, mask, any_set = compatible[node], masks[at(count)], ZERO
        above = compatible[at(max(parent[node], 0))]
        blocks = ZERO if parent[node] == NULL else ~ZERO
        for word in range(len(mask)):
            mask[word] = own[word] & wanted[word] & ~(above[word] & blocks)
            any_set |= mask[word]
        nodes[at(count)] = node
        count += any_set != ZERO
    return count


@kernel
def _add_sizes(sizes: Array, nodes: Array, masks: Array, totals: Array) -> None:
    for row in range(len(nodes)):
        for word in range(masks.shape[1]):
            targets = masks[row, word]
            while targets != ZERO:
                totals[at(64 * word + lowest_bit(targets))] += sizes[nodes[row]]
                targets &= targets - ONE


@kernel
def _match_exactly(
    sizes: Array, nodes: Array, compatible: Array, totals: Array, masks: Array
) -> None:
    """Give each target the first compatible node of its own size, and zero its total."""
    for row in range(len(nodes)):
        for target in range(len(totals)):
            fits = compatible[nodes[row], target >> 6] & bit(target)
            if fits != ZERO and totals[target] == sizes[nodes[row]]:
                masks[row, target >> 6] |= fits
                totals[target] = 0


def cover_from_forest(
    parent: Array, sizes: Array, compatible: Array, wanted: Array
) -> tuple[Array, Array]:
    """Like `cover`, for the flagged targets. An exact match is reused, in the forest or not."""
    nodes = np.empty(len(parent) + 1, np.int32)
    masks = np.empty((len(nodes), compatible.shape[1]), np.uint64)
    count = _highest_compatible(parent, compatible, pack_bits(wanted), nodes, masks)
    nodes, masks, totals = nodes[:count], masks[:count], np.zeros(len(wanted), np.int64)
    _add_sizes(sizes, nodes, masks, totals)
    large = np.flatnonzero(sizes >= totals[wanted].min()).astype(np.int32)
    matches = np.zeros((len(large), compatible.shape[1]), np.uint64)
    _match_exactly(sizes, large, compatible, totals, matches)
    masks &= pack_bits(totals > 0)
    return np.concatenate([large, nodes]), np.concatenate([matches, masks])
