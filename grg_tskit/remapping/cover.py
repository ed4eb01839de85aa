"""The size-ordered greedy cover of each target, and the sample sets that it tests.

They share a file because numba's cache does not see changes to a callee in another.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, words_for
from ..core.errors import diamond_error
from ..core.jit import ONE, ZERO, at, bit, helper, kernel, lowest_bit, popcount, prefetch
from ..core.tables import NULL, Topology
from ..topology.masks import Masks, transpose_into

_CACHE_BYTES = 256 << 20
#: A smaller descendant's set is quicker to walk again than to keep.
_WORTH_KEEPING = 48
#: Looking up the candidates above one uncovered sample costs about this many probes.
_PROBES_PER_LOOKUP = 8
_DENSE = 0


class SampleSets(NamedTuple):
    """The samples under a node, made when first needed.

    In `words`, a dense set is a zero and then a bitset. A sparse set is a count and then the index
    and bits of each non-zero word, which are few because relatives have neighbouring ids.
    """

    topology: Topology
    sizes: Array
    dense_from: int  # the smallest size that is kept dense
    place: Array  # where each node's set starts in `words`, or NULL
    words: Array
    used: Array  # one number: the words taken
    bitset: Array  # scratch, all zero between uses
    touched: Array  # scratch: the non-zero words of `bitset`
    queue: Array  # scratch: a ring, whose length is a power of two
    path: Array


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
    smallest: Array  # for each sample, the last rank with that probe, or NULL
    larger: Array  # the previous rank with the same probe, or NULL
    marked: Array  # scratch: a bit a rank


def room_for_sets(topology: Topology) -> Array:
    """Only the part that gets used takes memory. To use it again spares clearing new pages."""
    longest = 2 * words_for(topology.num_samples) + 1
    count = max(min(_CACHE_BYTES // 8 // longest, 2 * topology.num_nodes), 1)
    return np.empty(count * longest, np.uint64)


def sample_sets(
    topology: Topology, sizes: Array, dense_threshold: float, room: Array
) -> SampleSets:
    """The sets of a graph, of which none is made yet."""
    num_samples, width = topology.num_samples, words_for(topology.num_samples)
    return SampleSets(
        topology,
        sizes,
        int(np.ceil(dense_threshold * num_samples)),
        np.full(topology.num_nodes, NULL, np.int32),
        room,
        np.zeros(1, np.int64),
        np.zeros(width, np.uint64),
        np.empty(width + 1, np.int64),
        np.empty(1 << num_samples.bit_length(), np.int32),
        np.empty((topology.num_nodes, 2), np.int64),
    )


def grown(sets: SampleSets, topology: Topology, sizes: Array) -> SampleSets:
    """The same sets, after their graph has gained nodes."""
    place = np.pad(sets.place, (0, topology.num_nodes - len(sets.place)), constant_values=NULL)
    path = np.empty((topology.num_nodes, 2), np.int64)
    return sets._replace(topology=topology, sizes=sizes, place=place, path=path)


@helper
def _accumulate(bitset: Array, touched: Array, count: int, word: int, bits: int) -> int:
    touched[at(count)] = word
    count += bitset[at(word)] == ZERO
    bitset[at(word)] |= bits
    return count


@helper
def _store(sets: SampleSets, top: int) -> None:
    """Make the set of `top` from the nearest stored sets below it."""
    num_samples, offsets, children = sets.topology
    words, bitset, touched = sets.words, sets.bitset, sets.touched
    # Breadth first, so that a node's edges can be fetched while those before it are walked.
    queue, ring = sets.queue, len(sets.queue) - 1
    queue[0] = top
    done, queued, count = 0, 1, 0
    while done < queued:
        node = queue[at(done & ring)]
        done += 1
        prefetch(children, offsets[at(queue[at(min(done + 2, queued - 1) & ring)])])
        for edge in range(offsets[at(node)], offsets[at(node + 1)]):
            child = np.int64(children[at(edge)])
            start = sets.place[at(child)] + 1
            if child < num_samples:
                count = _accumulate(bitset, touched, count, child >> 6, bit(child))
            elif start == 0:
                queue[at(queued & ring)] = child
                queued += sets.sizes[at(child)] > 0  # which bounds the queue
                prefetch(offsets, child)
            elif words[at(start - 1)] == _DENSE:
                below = words[start : start + len(bitset)]
                for word in range(len(bitset)):
                    bitset[word] |= below[word]
            else:
                for entry in range(start, start + 2 * np.int64(words[at(start - 1)]), 2):
                    word = int(np.int64(words[at(entry)]))
                    count = _accumulate(bitset, touched, count, word, words[at(entry + 1)])
    end = sets.place[top] = sets.used[0]
    if sets.sizes[top] >= sets.dense_from:
        words[end] = _DENSE
        stored = words[end + 1 : end + 1 + len(bitset)]
        for word in range(len(bitset)):
            stored[word], bitset[word] = bitset[word], ZERO
        end += len(bitset)
    else:
        words[end] = count
        for word in touched[:count]:
            words[at(end + 1)], words[at(end + 2)] = word, bitset[at(word)]
            bitset[at(word)] = ZERO
            end += 2
    sets.used[0] = end + 1


@helper
def _require_set(sets: SampleSets, top: int) -> None:
    """Store the set of `top`, and first, while there is room, those of its larger descendants."""
    _, offsets, children = sets.topology
    longest = 2 * len(sets.bitset) + 1
    if sets.used[0] + longest > len(sets.words):
        sets.place[:] = NULL
        sets.used[0] = 0
    # Dense sets are costly to keep, so only those near the top are.
    keep_dense_from = max(sets.dense_from, sets.sizes[top] >> 5)
    node, edge, depth = np.int64(top), offsets[top], 0
    while True:
        if edge < offsets[at(node + 1)]:
            child = children[at(edge)]
            edge += 1
            if sets.sizes[at(child)] >= _WORTH_KEEPING and sets.place[at(child)] == NULL:
                sets.path[depth, 0], sets.path[depth, 1] = node, edge
                depth += 1
                node, edge = child, offsets[at(child)]
        elif depth > 0 and sets.used[0] + 2 * longest <= len(sets.words):
            if not sets.dense_from <= sets.sizes[at(node)] < keep_dense_from:
                _store(sets, node)
            depth -= 1
            node, edge = sets.path[depth, 0], sets.path[depth, 1]
        else:
            _store(sets, np.int64(top))
            return


@helper
def _has(bitset: Array, index: int) -> bool:
    return bitset[at(index >> 6)] & bit(index) != ZERO


@helper
def _claim(words: Array, place: int, uncovered: Array) -> int:
    """Take a set out of `uncovered` and return NULL, or return a sample that is not there."""
    start = place + 1
    if words[at(place)] == _DENSE:
        bitset = words[start : start + len(uncovered)]
        for word in range(len(bitset)):
            clash = bitset[word] & ~uncovered[word]
            if clash != ZERO:
                return 64 * word + lowest_bit(clash)
        for word in range(len(bitset)):
            uncovered[word] &= ~bitset[word]
        return NULL
    end = start + 2 * np.int64(words[at(place)])
    for entry in range(start, end, 2):
        clash = words[at(entry + 1)] & ~uncovered[words[at(entry)]]
        if clash != ZERO:
            return 64 * np.int64(words[at(entry)]) + lowest_bit(clash)
    for entry in range(start, end, 2):
        uncovered[words[at(entry)]] &= ~words[at(entry + 1)]
    return NULL


@helper
def _choose(choices: _Choices, node: int, target: int) -> None:
    if choices.row[at(node)] == NULL:
        choices.row[at(node)] = choices.used[0]
        choices.node[choices.used[0]] = node
        choices.masks[choices.used[0]] = ZERO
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
def _mark_by_probe(candidates: _Candidates, first: int, uncovered: Array) -> None:
    """Mark the ranks from `first` on whose probe is uncovered."""
    for word in range(len(uncovered)):
        samples = uncovered[word]
        while samples != ZERO:
            rank = candidates.smallest[at(64 * word + lowest_bit(samples))]
            samples &= samples - ONE
            while rank >= first:
                candidates.marked[at(rank >> 6)] |= bit(rank)
                rank = candidates.larger[at(rank)]


@helper
def _cover_target(
    sets: SampleSets,
    candidates: _Candidates,
    compatible: Array,
    target: int,
    uncovered: Array,
    choices: _Choices,
) -> bool:
    """Take each compatible node, largest first, that is disjoint from those taken before.

    An exact match is the largest, so it is taken alone. Return False on meeting a diamond.
    """
    nodes, size, probe, witness, _, _, marked = candidates
    remaining, column = 0, compatible[:, target >> 6]
    for word in range(len(uncovered)):
        remaining += popcount(uncovered[word])
    # Every rank is tried, until it would have been cheaper to start from the uncovered samples.
    first, scanned, scanning = 0, 0, True
    while first < len(nodes) and remaining > 1:
        first = _first_that_fits(size, first, remaining)
        if first == len(nodes):
            break
        if scanning and scanned > _PROBES_PER_LOOKUP * remaining:
            scanning = False
            _mark_by_probe(candidates, first, uncovered)
        block = first >> 6
        if scanning:
            ranks = ZERO
            for rank in range(first, min(64 * block + 64, len(nodes))):
                free = _has(uncovered, probe[at(rank)]) & _has(uncovered, witness[at(rank)])
                ranks |= np.uint64(free) << np.uint64(rank & 63)
            scanned += 64
        else:
            while marked[at(block)] == ZERO and block + 1 < len(marked):
                block += 1
            ranks = marked[at(block)]
        first, ahead = 64 * block + 64, ranks
        while ahead != ZERO:
            prefetch(column, nodes[at(64 * block + lowest_bit(ahead))])
            ahead &= ahead - ONE
        while ranks != ZERO:
            rank = 64 * block + lowest_bit(ranks)
            ranks &= ranks - ONE
            if not _has(uncovered, probe[at(rank)]) & _has(uncovered, witness[at(rank)]):
                continue
            node = np.int64(nodes[at(rank)])
            if column[at(node)] & bit(target) == ZERO:
                continue
            if sets.place[at(node)] == NULL:
                _require_set(sets, node)
            outside = _claim(sets.words, sets.place[at(node)], uncovered)
            if outside == NULL:
                _choose(choices, node, target)
                remaining -= size[at(rank)]
            else:
                witness[at(rank)] = outside
    if not scanning:
        marked[:] = ZERO
    for word in range(len(uncovered)):
        samples = uncovered[word]
        while samples != ZERO:
            _choose(choices, 64 * word + lowest_bit(samples), target)
            samples &= samples - ONE
            remaining -= 1
    return remaining == 0


@kernel
def _cover_targets(
    sets: SampleSets, candidates: _Candidates, compatible: Array, carriers: Array, choices: _Choices
) -> bool:
    for target in range(len(carriers)):
        if not _cover_target(sets, candidates, compatible, target, carriers[target], choices):
            return False
    return True


@kernel
def intersect_outside(
    sets: SampleSets, nodes: Array, row: Array, masks: Array, outside: Array, results: Array
) -> None:
    """AND into each node's result the masks, found by `row`, of the samples not under it."""
    for index in range(len(nodes)):
        node = nodes[index]
        if sets.place[node] == NULL:
            _require_set(sets, node)
        for word in range(len(outside)):
            outside[word] = ~ZERO
        _claim(sets.words, sets.place[node], outside)
        for word in range(len(outside)):
            samples = outside[word]
            while samples != ZERO and 64 * word + lowest_bit(samples) < sets.topology.num_samples:
                mask = at(row[at(64 * word + lowest_bit(samples))])
                samples &= samples - ONE
                for column in range(masks.shape[1]):
                    results[index, column] &= masks[mask, column]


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
    for index in range(len(ranked.node)):
        ranked.larger[index] = ranked.smallest[at(ranked.probe[index])]
        ranked.smallest[at(ranked.probe[index])] = index


def _rank_candidates(topology: Topology, sizes: Array, active: Array) -> _Candidates:
    """Order by falling size, then by id. A node of one sample is no better than the sample."""
    first = topology.num_samples
    counts = np.bincount(sizes[first:] * active[first:], minlength=2)
    starts = np.cumsum(counts[::-1])[::-1] - counts
    node, size, probe, witness, larger = np.empty((5, starts[1]), np.int32)
    smallest, marked = np.full(first, NULL, np.int32), np.zeros(words_for(len(node)), np.uint64)
    ranked = _Candidates(node, size, probe, witness, smallest, larger, marked)
    _fill_ranks(topology, sizes, active, starts, np.empty(len(active), np.int32), ranked)
    return ranked


def cover(sets: SampleSets, compatible: Masks, num_targets: int) -> tuple[Array, Array]:
    """Cover the first `num_targets` targets of a batch by disjoint nodes and leftover samples.

    Return the nodes that are used and, for each, the mask of the targets that use it.
    """
    num_nodes = sets.topology.num_nodes
    sample_masks = compatible.bits[: sets.topology.num_samples, : words_for(num_targets)]
    carriers = np.zeros((num_targets, words_for(len(sample_masks))), np.uint64)
    transpose_into(sample_masks, np.arange(num_targets), carriers)
    candidates = _rank_candidates(sets.topology, sets.sizes, compatible.active)
    choices = _Choices(
        np.full(num_nodes, NULL, np.int32),
        np.empty(num_nodes, np.int32),
        np.empty_like(compatible.bits),
        np.zeros(1, np.int64),
    )
    if not _cover_targets(sets, candidates, compatible.bits, carriers, choices):
        raise diamond_error()
    return choices.node[: choices.used[0]], choices.masks[: choices.used[0]]
