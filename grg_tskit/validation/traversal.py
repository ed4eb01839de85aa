"""The validator's own ways through a graph. They hold up on a graph with diamonds."""

import threading
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, unpack_bits, words_for
from ..core.jit import ALL_BITS, ONE, ZERO, at, bit, helper, kernel, lowest_bit
from ..core.tables import NULL, Topology

_MASK_WORDS = 8
#: A group is walked alone unless it has more than one in this many of the samples.
_WALKED_SHARE = 128


class Groups(NamedTuple):
    """Sets of nodes. Each stands for the samples under any of its nodes."""

    offsets: Array
    nodes: Array  # int32, among which NULL is passed over
    sizes: Array  # about how many samples each group has


class Visit(NamedTuple):
    twice: Array  # for each group, whether it has two paths to some node
    pairs: Array  # for each group, how many samples 2i and 2i + 1 it has both of


class _Frontier(NamedTuple):
    """The nodes that have been reached but not yet left, each with the groups that reach it."""

    waiting: Array  # a bit a node, the last node first
    slot: Array  # a waiting node's row of `masks`
    masks: Array  # the samples' rows, then rows that are lent out
    spare: Array  # a stack of the rows not lent out, whose first entry is its height
    twice: Array  # a mask


@kernel
def _add_up(topology: Topology, values: Array, most: int) -> None:
    num_samples, offsets, children = topology
    for node in range(num_samples, len(offsets) - 1):
        total = ZERO
        for edge in range(offsets[node], offsets[node + 1]):
            total += values[at(children[at(edge)])]
        values[node] = min(total + values[node], most)


def totals(topology: Topology, values: Array, capped: bool) -> Array:
    """The sum of the first nodes' `values` under each node, once a path, and then 0 for NULL.

    A sum wraps at 2**64, unless it is `capped`: then it stops at 2**32.
    """
    sums = np.zeros(topology.num_nodes + 1, np.uint64)
    sums[: len(values)] = values
    _add_up(topology, sums, np.uint64(2**32) if capped else ALL_BITS)
    return sums


@kernel
def mark_reached(topology: Topology, reached: Array) -> int:
    """Flag all that is under a flagged node. Return a node whose children are out of order."""
    num_samples, offsets, children = topology
    disordered = NULL
    for node in range(len(offsets) - 2, num_samples - 1, -1):
        above = node
        for edge in range(offsets[node + 1] - 1, offsets[node] - 1, -1):
            child = children[at(edge)]
            if child < 0 or child > above or child == node:
                disordered = node
            else:
                reached[at(child)] |= reached[node]
                above = child
    return disordered


@kernel
def _walk(
    topology: Topology,
    groups: Groups,
    chosen: Array,
    marks: Array,
    last_mark: int,
    stack: Array,
    rows: Array,
    bits: Array,
    visit: Visit,
) -> None:
    """Visit each chosen group depth first, marking its nodes with a number of its own."""
    num_samples, offsets, children = topology
    for group in chosen:
        mark, depth = last_mark - 1 - group, 0
        below = groups.nodes[groups.offsets[group] : groups.offsets[group + 1]]
        while True:
            for node in below:
                if node == NULL:
                    continue
                if marks[at(node)] == mark:
                    visit.twice[group] = True
                    continue
                marks[at(node)] = mark
                if node >= num_samples:
                    stack[at(depth)] = node
                    depth += 1
                    continue
                visit.pairs[group] += marks[at(node ^ 1)] == mark
                if len(rows):
                    bits[rows[group], at(node >> 6)] |= bit(node)
            if depth == 0:
                break
            depth -= 1
            below = children[offsets[at(stack[depth])] : offsets[at(stack[depth] + 1)]]


@helper
def _reach(topology: Topology, frontier: _Frontier, node: int, mask: Array) -> bool:
    """Add a mask to a node's. Return False if no row is left for it."""
    waiting, slot, masks, spare, twice = frontier
    row, rank = node, len(slot) - 1 - node
    if node >= topology.num_samples:
        if waiting[at(rank >> 6)] & bit(rank) == ZERO:
            if spare[0] == 0:
                return False
            waiting[at(rank >> 6)] |= bit(rank)
            row = slot[at(node)] = spare[at(spare[0])]
            spare[0] -= 1
            for word in range(_MASK_WORDS):
                masks[at(row), word] = mask[word]
            return True
        row = slot[at(node)]
    for word in range(_MASK_WORDS):
        twice[word] |= masks[at(row), word] & mask[word]
        masks[at(row), word] |= mask[word]
    return True


@kernel
def _descend(
    topology: Topology, groups: Groups, chosen: Array, frontier: _Frontier, scratch: Array
) -> bool:
    """Carry a bit for each chosen group down to the samples, visiting parents first."""
    _, offsets, children = topology
    waiting, slot, masks, spare, _ = frontier
    for index in range(len(chosen)):
        scratch[index >> 6] = bit(index)
        for node in groups.nodes[groups.offsets[chosen[index]] : groups.offsets[chosen[index] + 1]]:
            if node != NULL and not _reach(topology, frontier, np.int64(node), scratch):
                return False
        scratch[index >> 6] = ZERO
    for word in range(len(waiting)):
        while waiting[word] != ZERO:
            node = len(slot) - 1 - 64 * word - lowest_bit(waiting[word])
            waiting[word] &= waiting[word] - ONE
            mask = masks[at(slot[at(node)])]
            for edge in range(offsets[at(node)], offsets[at(node + 1)]):
                if not _reach(topology, frontier, np.int64(children[at(edge)]), mask):
                    return False
            spare[0] += 1
            spare[at(spare[0])] = slot[at(node)]
    return True


def _by_group(masks: Array, count: int) -> Array:
    """Turn a mask of groups a sample into a row of sample bits a group, as bytes."""
    columns = np.empty(((count + 7) // 8, len(masks)), np.uint8)
    for start in range(0, len(masks), 1024):  # in tiles that stay in the cache
        columns[:, start : start + 1024] = (
            masks[start : start + 1024].view(np.uint8).T[: len(columns)]
        )
    rows = np.empty((len(columns), 8, (len(masks) + 7) // 8), np.uint8)
    for shift in range(8):
        rows[:, shift] = np.packbits(columns & (1 << shift), axis=1, bitorder="little")
    return rows.reshape(8 * len(columns), -1)[:count]


class Walker(threading.local):
    """Visits groups: small ones alone, large ones hundreds at a time. Each thread has its marks."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        # Marks are negative and slots are not, so one array serves for both.
        self._marks, self._last_mark = np.zeros(topology.num_nodes + 1, np.int32), 0
        self._stack = np.empty(topology.num_nodes, np.int32)
        self._room = 64

    def _masks(self, groups: Groups, chosen: Array) -> tuple[Array, Array]:
        """The mask of each sample, and that of the groups which reach some node twice."""
        count = self._topology.num_samples
        while True:
            spare = np.arange(count - 1, count + self._room, dtype=np.int32)
            spare[0] = self._room
            frontier = _Frontier(
                np.zeros(words_for(len(self._marks)), np.uint64),
                self._marks,
                np.zeros((count + self._room, _MASK_WORDS), np.uint64),
                spare,
                np.zeros(_MASK_WORDS, np.uint64),
            )
            if _descend(self._topology, groups, chosen, frontier, np.zeros(_MASK_WORDS, np.uint64)):
                return frontier.masks[:count], frontier.twice
            self._room *= 4

    def visit(
        self, groups: Groups, pairs: bool = False, into: tuple[Array, Array] | None = None
    ) -> Visit:
        """With `into`, which is (rows, bits), also set group `i`'s samples in `bits[rows[i]]`."""
        count = len(groups.sizes)
        rows, bits = into or (np.empty(0, np.int64), np.empty((0, 0), np.uint64))
        visit = Visit(np.zeros(count, bool), np.zeros(count, np.int64))
        is_large = groups.sizes > 16 + self._topology.num_samples // _WALKED_SHARE
        if self._last_mark - count < -(2**31):
            self._marks[:], self._last_mark = 0, 0
        small, large = np.flatnonzero(~is_large), np.flatnonzero(is_large)
        marking = self._marks, self._last_mark, self._stack
        _walk(self._topology, groups, small, *marking, rows, bits, visit)
        self._last_mark -= count
        for start in range(0, len(large), 64 * _MASK_WORDS):
            chosen = large[start : start + 64 * _MASK_WORDS]
            masks, twice = self._masks(groups, chosen)
            visit.twice[chosen] = unpack_bits(twice, len(chosen))
            if pairs:
                both = _by_group(masks[0::2] & masks[1::2], len(chosen))
                visit.pairs[chosen] = np.bitwise_count(both).sum(axis=1)
            if into:
                for row, found in zip(rows[chosen], _by_group(masks, len(chosen)), strict=True):
                    bits[row].view(np.uint8)[: len(found)] |= found
        return visit
