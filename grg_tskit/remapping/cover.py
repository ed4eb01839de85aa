"""The size-ordered greedy cover of each target, and the sets of samples that it tests."""

from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, words_for
from ..core.errors import diamond_error
from ..core.jit import ONE, ZERO, at, bit, helper, kernel, lowest_bit, popcount
from ..core.tables import NULL, Topology
from ..topology.masks import Masks, transpose_into

ROOM_BYTES = 256 << 20


class Room(NamedTuple):
    """Entries for sets. It starts with one for each sample, and serves one window after another."""

    word: Array
    bits: Array


class SampleSets(NamedTuple):
    """A node's set is a span of entries, which is empty if the set has not been made.

    A sparse set lists its non-zero words, which are few because relatives have neighbouring ids.
    A dense set has the bits of every word, in order, and is known by its length.
    """

    topology: Topology
    sizes: Array
    dense_from: int  # the smallest size that is kept dense
    spans: Array  # each node's first entry, and the one after its last
    word: Array
    bits: Array


def room_for_sets(topology: Topology) -> Room:
    """Only the part that gets used takes memory. To use it again spares clearing new pages."""
    samples = np.arange(topology.num_samples, dtype=np.uint64)
    most = 2 * topology.num_nodes * words_for(len(samples))
    count = len(samples) + min(ROOM_BYTES // 12, most)
    index = np.uint16 if len(samples) <= 64 << 16 else np.uint32
    room = Room(np.empty(count, index), np.empty(count, np.uint64))
    room.word[: len(samples)], room.bits[: len(samples)] = samples >> 6, ONE << (samples & 63)
    return room


def sample_sets(topology: Topology, sizes: Array, dense_threshold: float, room: Room) -> SampleSets:
    """The sets of a graph, of which only the samples' are made yet."""
    count, spans = topology.num_samples, np.zeros((topology.num_nodes, 2), np.uint32)
    spans[:count, 0], spans[:count, 1] = np.arange(count), np.arange(1, count + 1)
    return SampleSets(topology, sizes, int(np.ceil(dense_threshold * count)), spans, *room)


@kernel
def _join_children(sets: SampleSets, wanted: Array, used: int, bitset: Array) -> None:
    (num_samples, offsets, children), sizes, dense_from, spans, word, bits = sets
    width = len(bitset)
    for node in range(num_samples, len(wanted)):
        if not wanted[at(node)] or spans[at(node), 1] != 0:
            continue
        if used + width >= len(word):
            return
        end, is_dense = used, sizes[at(node)] >= dense_from
        for edge in range(offsets[at(node)], offsets[at(node + 1)]):
            child = at(children[at(edge)])
            first, last = spans[child, 0], spans[child, 1]
            if last - first == width:
                is_dense = True
                for index in range(width):
                    bitset[index] |= bits[at(first + index)]
                continue
            for entry in range(first, last):
                place = word[at(end)] = word[at(entry)]
                end += bitset[place] == ZERO
                bitset[place] |= bits[at(entry)]
        if is_dense or end - used == width:
            end = used + width
            for index in range(width):
                word[at(used + index)] = index
        for entry in range(used, end):
            place = word[at(entry)]
            bits[at(entry)], bitset[place] = bitset[place], ZERO
        spans[at(node), 0], spans[at(node), 1], used = used, end, end


def make_sets(sets: SampleSets, wanted: Array) -> None:
    """Make these nodes' sets, bottom up, while there is room. Their children must be among them."""
    bitset = np.zeros(words_for(sets.topology.num_samples), np.uint64)
    _join_children(sets, wanted, int(sets.spans.max()), bitset)


class _Choices(NamedTuple):
    """One row for each node that some cover uses, with a bit for each target that uses it."""

    row: Array  # each node's row, or NULL
    node: Array  # each row's node
    masks: Array
    used: Array  # one number: the rows taken


class _Candidates(NamedTuple):
    """The nodes that are compatible with any target, ranked from the largest down."""

    node: Array
    size: Array
    probe: Array  # one of its samples, which rejects most candidates by being covered already
    witness: Array  # the sample that last ruled it out, and for a similar target does so again
    pieces: Array  # scratch, for `_claim`


@helper
def _has(bitset: Array, index: int) -> bool:
    return bitset[at(index >> 6)] & bit(index) != ZERO


@helper
def _claim(sets: SampleSets, top: int, uncovered: Array, pieces: Array) -> int:
    """Take a node's set out of `uncovered` and return NULL, or return a sample that is not there.

    A node whose set was not made stands for the nearest nodes below it whose sets were.
    """
    (_, offsets, children), sizes, _, spans, word, bits = sets
    pieces[0] = top
    done, count = 0, 1
    while done < count:
        node = at(pieces[at(done)])
        if spans[node, 1] == 0:
            count -= 1
            pieces[at(done)] = pieces[at(count)]
            for edge in range(offsets[node], offsets[node + ONE]):
                pieces[at(count)] = children[at(edge)]
                count += sizes[at(children[at(edge)])] > 0  # which bounds the list
            continue
        for entry in range(spans[node, 0], spans[node, 1]):
            clash = bits[at(entry)] & ~uncovered[word[at(entry)]]
            if clash != ZERO:
                return 64 * word[at(entry)] + lowest_bit(clash)
        done += 1
    for index in range(count):
        node = at(pieces[index])
        for entry in range(spans[node, 0], spans[node, 1]):
            uncovered[word[at(entry)]] &= ~bits[at(entry)]
    return NULL


@helper
def _choose(choices: _Choices, node: int, target: int) -> None:
    if choices.row[at(node)] == NULL:
        choices.row[at(node)] = choices.used[0]
        choices.node[choices.used[0]] = node
        for word in range(choices.masks.shape[1]):
            choices.masks[choices.used[0], word] = ZERO
        choices.used[0] += 1
    choices.masks[at(choices.row[at(node)]), at(target >> 6)] |= bit(target)


@helper
def _first_that_fits(size: Array, rank: int, remaining: int) -> int:
    """The first rank from `rank` on whose node has at most `remaining` samples."""
    end = len(size)
    while rank < end and size[at(rank)] > remaining:
        middle = (rank + end) >> 1
        if size[at(middle)] > remaining:
            rank = middle + 1
        else:
            end = middle
    return rank


@helper
def _may_fit(candidates: _Candidates, rank: int, uncovered: Array) -> bool:
    probe, witness = candidates.probe[at(rank)], candidates.witness[at(rank)]
    return _has(uncovered, probe) & _has(uncovered, witness)


@helper
def _scan_block(candidates: _Candidates, first: int, uncovered: Array) -> Any:
    """Of the block of 64 ranks that has `first`, those from there on that may fit."""
    ranks = ZERO
    for rank in range(first, min((first | 63) + 1, len(candidates.node))):
        ranks |= np.uint64(_may_fit(candidates, rank, uncovered)) << np.uint64(rank & 63)
    return ranks


@helper
def _take_disjoint(
    sets: SampleSets,
    candidates: _Candidates,
    block: int,
    ranks: Any,
    uncovered: Array,
    choices: _Choices,
    target: int,
) -> int:
    """Take those of a block's ranks that are wholly uncovered. Return their number of samples."""
    covered = 0
    while ranks != ZERO:
        rank = 64 * block + lowest_bit(ranks)
        ranks &= ranks - ONE
        if _may_fit(candidates, rank, uncovered):
            node = np.int64(candidates.node[at(rank)])
            outside = _claim(sets, node, uncovered, candidates.pieces)
            if outside == NULL:
                _choose(choices, node, target)
                covered += candidates.size[at(rank)]
            else:
                candidates.witness[at(rank)] = outside
    return covered


@helper
def _take_samples(uncovered: Array, choices: _Choices, target: int) -> int:
    count = 0
    for word in range(len(uncovered)):
        samples = uncovered[word]
        while samples != ZERO:
            _choose(choices, 64 * word + lowest_bit(samples), target)
            samples, count = samples & (samples - ONE), count + 1
    return count


@kernel
def _cover_targets(
    sets: SampleSets,
    candidates: _Candidates,
    first_target: int,
    carriers: Array,
    compatible: Array,
    choices: _Choices,
) -> bool:
    """Take each compatible node, largest first, that is disjoint from those taken before.

    A target has a row of `carriers`, with a bit a sample, and of `compatible`, with a bit a rank.
    An exact match is the largest, so it is taken alone. Return False on meeting a diamond.
    """
    for row in range(len(carriers)):
        uncovered, target, remaining = carriers[row], first_target + row, 0
        for word in range(len(uncovered)):
            remaining += popcount(uncovered[word])
        first = 0
        while remaining > 1:
            first = _first_that_fits(candidates.size, first, remaining)
            if first >= len(candidates.node):
                break
            block = first >> 6
            ranks = _scan_block(candidates, first, uncovered) & compatible[row, at(block)]
            remaining -= _take_disjoint(sets, candidates, block, ranks, uncovered, choices, target)
            first = 64 * block + 64
        if _take_samples(uncovered, choices, target) != remaining:
            return False
    return True


@kernel
def _fill_ranks(
    topology: Topology,
    sizes: Array,
    active: Array,
    starts: Array,
    probe_of: Array,
    ranked: _Candidates,
) -> None:
    """A counting sort. `starts` has the first rank of each size."""
    num_samples, offsets, children = topology
    for node in range(len(active)):
        if node < num_samples:
            probe_of[node] = node
        elif active[node]:
            sample = probe_of[node] = probe_of[at(children[at(offsets[node])])]
            if sizes[node] > 1:
                rank = at(starts[at(sizes[node])])
                starts[at(sizes[node])] += 1
                ranked.node[rank], ranked.size[rank] = node, sizes[node]
                ranked.probe[rank] = ranked.witness[rank] = sample


def _rank_candidates(topology: Topology, sizes: Array, active: Array) -> _Candidates:
    """Order by falling size, then by id. A node of one sample is no better than the sample."""
    first = topology.num_samples
    counts = np.bincount(sizes[first:] * active[first:], minlength=2)
    starts = counts.sum() - np.cumsum(counts)
    node, size, probe, witness = np.empty((4, starts[1]), np.int32)
    ranked = _Candidates(node, size, probe, witness, np.empty(first + 1, np.int32))
    _fill_ranks(topology, sizes, active, starts, np.empty(len(active), np.int32), ranked)
    return ranked


def _transposed(masks: Array, count: int) -> Array:
    """For each of the first `count` bits of these words, a row that has that bit of them all."""
    rows = np.zeros((count, words_for(len(masks))), np.uint64)
    transpose_into(masks[:, None], np.arange(count), rows)
    return rows


def cover(sets: SampleSets, compatible: Masks, num_targets: int) -> tuple[Array, Array]:
    """Cover the first `num_targets` targets of a batch by disjoint nodes and leftover samples.

    Return the nodes that are used and, for each, the mask of the targets that use it.
    """
    num_samples, num_nodes = sets.topology.num_samples, sets.topology.num_nodes
    make_sets(sets, compatible.active)
    candidates = _rank_candidates(sets.topology, sets.sizes, compatible.active)
    choices = _Choices(
        np.full(num_nodes, NULL, np.int32),
        np.empty(num_nodes, np.int32),
        np.empty_like(compatible.bits),
        np.zeros(1, np.int64),
    )
    for first in range(0, num_targets, 64):
        masks, count = compatible.bits[:, first >> 6], min(num_targets - first, 64)
        rows = _transposed(masks[:num_samples], count), _transposed(masks[candidates.node], count)
        if not _cover_targets(sets, candidates, first, *rows, choices):
            raise diamond_error()
    return choices.node[: choices.used[0]], choices.masks[: choices.used[0]]
