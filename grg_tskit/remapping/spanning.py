"""Cover the targets that hold nearly every sample from one forest that spans all the samples.

Most flips are of rare variants. The greedy would weigh every version of every clade for each of
them. In a forest no two nodes partly overlap, so there is nothing to weigh: climb from the few
samples that a target lacks, and take the siblings on the way.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, pack_bits, unpack_bits, words_for
from ..core.errors import diamond_error
from ..core.jit import ALL_BITS, ONE, ZERO, at, bit, kernel
from ..core.tables import NULL, Topology
from .cover import SampleSets, intersect_outside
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
    totals: Array  # for each target, how many samples it lacks
    example: Array  # for each target, one of those samples, or NULL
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
    row, masks, totals, example, stack = lacking
    used = 1
    for target in range(len(totals)):
        word, flag = at((first + target) >> 6), bit(first + target)
        for member in range(starts[target], starts[target + 1]):
            stack[0], depth = members[member], 1
            while depth > 0:
                depth -= 1
                node = stack[at(depth)]
                for edge in range(offsets[at(node)], offsets[at(node + 1)]):
                    stack[at(depth)] = children[at(edge)]
                    depth += sizes[at(children[at(edge)])] > 0  # which bounds the walk
                if node >= num_samples or masks[at(row[at(node)]), word] & flag != ZERO:
                    continue
                totals[target] += 1
                example[target] = node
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


def _exact_matches(sets: SampleSets, lacking: _Lacking, first: int, lacks: Array) -> Array:
    """For each target the first node with just its samples, or NULL."""
    wanted = sets.topology.num_samples - lacking.totals
    large = np.flatnonzero(sets.sizes >= max(wanted.min(), 2))
    large = large[(lacks[large] == NULL) | (lacking.row[lacks[large]] > 0)]
    if not len(large := large[np.isin(sets.sizes[large], wanted, kind="table")]):
        return np.full(len(wanted), NULL)
    # A node of a target's size is that target, if the target lacks all that the node does.
    masks = np.full((len(large), lacking.masks.shape[1]), ALL_BITS)
    outside = np.empty(words_for(sets.topology.num_samples), np.uint64)
    intersect_outside(sets, large, lacking.row, lacking.masks, outside, lacking.stack, masks)
    same = unpack_bits(masks, first + len(wanted))[:, first:] & (sets.sizes[large, None] == wanted)
    return np.where(same.any(axis=0), large[same.argmax(axis=0)], NULL)


def cover_from_forest(
    sets: SampleSets, parent: Array, targets: Targets, first: int, lacks: Array
) -> tuple[Array, Array, Array]:
    """Like `cover`, for complements of nodes, which take the bits from `first` on.

    An exact match is reused, in the forest or not. `lacks` has a sample that each node is known to
    lack, or NULL, which spares making its set. The third result is the same for each target.
    """
    count, width = targets.num_targets, words_for(first + targets.num_targets)
    lacking = _Lacking(
        np.zeros(len(parent), np.int32),
        np.empty((len(parent) + 1, width), np.uint64),
        np.zeros(count, np.int64),
        np.full(count, NULL, np.int32),
        np.empty(sets.topology.num_samples + 1, np.int32),
    )
    lacking.masks[0] = ZERO
    _climb(sets.topology, sets.sizes, parent, targets.offsets, targets.members, first, lacking)
    match = _exact_matches(sets, lacking, first, lacks)
    wanted = pack_bits(np.append(np.zeros(first, bool), match == NULL))
    nodes, masks = np.empty(len(parent) + 1, np.int32), np.empty_like(lacking.masks)
    used = _siblings(parent, lacking, wanted, nodes, masks)
    if not len(matched := first + np.flatnonzero(match != NULL)):
        return nodes[:used], masks[:used], lacking.example
    matches = np.zeros((len(matched), width), np.uint64)
    matches[np.arange(len(matched)), matched >> 6] = ONE << (matched & 63).astype(np.uint64)
    exact = match[match != NULL].astype(np.int32)
    nodes, masks = np.concatenate([exact, nodes[:used]]), np.concatenate([matches, masks[:used]])
    return nodes, masks, lacking.example
