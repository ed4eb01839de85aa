"""The size-ordered greedy cover of each target, and the sample sets that it tests.

They share a file because numba's cache does not see changes to a callee in another.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, words_for
from ..errors import diamond_error
from ..jit import ONE, ZERO, at, bit, kernel, lowest_bit, popcount
from ..tables import NULL, Topology
from ..topology.masks import Masks

_CACHE_BYTES = 128 << 20
#: A smaller descendant's set is quicker to walk again than to keep.
_WORTH_KEEPING = 64
#: Looking up the candidates above one uncovered sample costs about this many probes.
_PROBES_PER_LOOKUP = 4


class SampleSets(NamedTuple):
    """The samples under a node, made when first needed: ids if they are few, else a bitset."""

    topology: Topology
    sizes: Array
    dense_from: int  # the smallest size that is kept as a bitset
    place: Array  # where each node's set starts in `words`, or NULL
    words: Array
    ids: Array  # the same memory, as int32
    used: Array  # one number: the words taken
    stack: Array
    path: Array


class Choices(NamedTuple):
    """One row for each node that some cover uses, with a bit for each target that uses it."""

    row: Array  # each node's row, or NULL
    node: Array  # each row's node
    masks: Array
    count: Array  # one number: the rows taken


class _Candidates(NamedTuple):
    """The nodes that are compatible with any target, ranked from the largest down."""

    node: Array
    size: Array
    probe: Array  # one of its samples, which rejects most candidates by being covered already
    smallest: Array  # for each sample, the last rank with that probe, or NULL
    larger: Array  # the previous rank with the same probe, or NULL
    marked: Array  # scratch: a bit a rank


def sample_sets(
    topology: Topology, sizes: Array, dense_threshold: float, earlier: SampleSets | None
) -> SampleSets:
    """Room for the sets of a graph, keeping those made `earlier`, before it gained nodes."""
    place = np.full(topology.num_nodes, NULL, np.int32)
    if earlier is None:
        largest = topology.num_samples + 1
        words = np.empty(max(min(_CACHE_BYTES // 8, 16 * largest * len(place)), largest), np.uint64)
        used = np.zeros(1, np.int64)
    else:
        words, used = earlier.words, earlier.used
        place[: len(earlier.place)] = earlier.place
    dense_from = int(np.ceil(dense_threshold * topology.num_samples))
    # A diamond can put a node on a stack twice, but never more nodes than the set's size.
    stack = np.empty(topology.num_samples + 1, np.int32)
    path = np.empty((topology.num_nodes, 2), np.int64)
    ids = words.view(np.int32)
    return SampleSets(topology, sizes, dense_from, place, words, ids, used, stack, path)


@kernel
def _set_words(sets: SampleSets, node: int) -> int:
    size = sets.sizes[at(node)]
    return (sets.topology.num_samples + 63) >> 6 if size >= sets.dense_from else (size + 1) >> 1


@kernel
def _dense(sets: SampleSets, node: int) -> tuple[int, int]:
    """The span of `words` that holds the node's bitset."""
    start = sets.place[at(node)]
    return start, start + ((sets.topology.num_samples + 63) >> 6)


@kernel
def _sparse(sets: SampleSets, node: int) -> tuple[int, int]:
    """The span of `ids` that holds the node's samples."""
    start = 2 * sets.place[at(node)]
    return start, start + sets.sizes[at(node)]


@kernel
def _store(sets: SampleSets, top: int) -> None:
    """Make the set of `top` from the nearest stored sets below it.

    Children are disjoint, so ids are simply laid end to end and bitsets are ORed.
    """
    num_samples, offsets, children = sets.topology
    sets.place[top] = sets.used[0]
    sets.used[0] += _set_words(sets, top)
    is_dense = sets.sizes[top] >= sets.dense_from
    bitset, ids = sets.words[slice(*_dense(sets, top))], sets.ids[slice(*_sparse(sets, top))]
    if is_dense:
        bitset[:] = ZERO
    sets.stack[0] = top
    depth, filled = 1, 0
    while depth > 0:
        depth -= 1
        node = sets.stack[at(depth)]
        for edge in range(offsets[at(node)], offsets[at(node + 1)]):
            child = children[at(edge)]
            if child < num_samples:
                if is_dense:
                    bitset[at(child >> 6)] |= bit(child)
                else:
                    ids[at(filled)] = child
                    filled += 1
            elif sets.place[at(child)] == NULL:
                sets.stack[at(depth)] = child
                depth += 1
            elif sets.sizes[at(child)] >= sets.dense_from:
                below = sets.words[slice(*_dense(sets, child))]
                for word in range(len(below)):
                    bitset[word] |= below[word]
            elif is_dense:
                for sample in sets.ids[slice(*_sparse(sets, child))]:
                    bitset[at(sample >> 6)] |= bit(sample)
            else:
                listed = sets.ids[slice(*_sparse(sets, child))]
                for index in range(len(listed)):
                    ids[at(filled + index)] = listed[index]
                filled += len(listed)


@kernel
def _require_set(sets: SampleSets, top: int) -> None:
    """Store the set of `top`, and first, while there is room, those of its large descendants."""
    _, offsets, children = sets.topology
    room = len(sets.words) - _set_words(sets, top)
    if sets.used[0] > room:
        sets.place[:] = NULL
        sets.used[0] = 0
    keep_from = max(_WORTH_KEEPING, sets.sizes[top] >> 4)
    node, edge, depth = top, offsets[top], 0
    while True:
        if edge < offsets[at(node + 1)]:
            child = children[at(edge)]
            edge += 1
            if sets.sizes[at(child)] >= keep_from and sets.place[at(child)] == NULL:
                sets.path[depth, 0], sets.path[depth, 1] = node, edge
                depth += 1
                node, edge = child, offsets[at(child)]
        elif depth > 0 and sets.used[0] + _set_words(sets, node) <= room:
            _store(sets, node)
            depth -= 1
            node, edge = sets.path[depth, 0], sets.path[depth, 1]
        else:
            _store(sets, top)
            return


@kernel
def _has(bitset: Array, index: int) -> bool:
    return bitset[at(index >> 6)] & bit(index) != ZERO


@kernel
def _claim(sets: SampleSets, node: int, uncovered: Array) -> bool:
    """Take the node's samples out of `uncovered`, if they are all in it."""
    if sets.place[at(node)] == NULL:
        _require_set(sets, node)
    if sets.sizes[at(node)] < sets.dense_from:
        ids = sets.ids[slice(*_sparse(sets, node))]
        for sample in ids:
            if not _has(uncovered, sample):
                return False
        for sample in ids:
            uncovered[at(sample >> 6)] &= ~bit(sample)
        return True
    bitset = sets.words[slice(*_dense(sets, node))]
    for start in range(0, len(bitset), 64):
        wanted, free, clash = bitset[start : start + 64], uncovered[start : start + 64], ZERO
        for word in range(len(wanted)):
            clash |= wanted[word] & ~free[word]
        if clash != ZERO:
            return False
    for word in range(len(bitset)):
        uncovered[word] &= ~bitset[word]
    return True


@kernel
def _choose(choices: Choices, node: int, target: int) -> None:
    if choices.row[at(node)] == NULL:
        choices.row[at(node)] = choices.count[0]
        choices.node[choices.count[0]] = node
        choices.masks[choices.count[0]] = ZERO
        choices.count[0] += 1
    choices.masks[at(choices.row[at(node)]), at(target >> 6)] |= bit(target)


@kernel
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


@kernel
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


@kernel
def _cover_target(
    sets: SampleSets,
    candidates: _Candidates,
    compatible: Array,
    target: int,
    uncovered: Array,
    choices: Choices,
) -> bool:
    """Take each compatible node, largest first, that is disjoint from those taken before.

    An exact match is the largest, so it is taken alone. Return False on meeting a diamond.
    """
    node, size, probe, _, _, marked = candidates
    remaining = 0
    for samples in uncovered:
        remaining += popcount(samples)
    rank, probes = _first_that_fits(size, 0, remaining), 0
    # Scan the ranks until it would have been cheaper to start from the uncovered samples.
    while rank < len(node) and probes < _PROBES_PER_LOOKUP * remaining:
        probes += 1
        if (
            _has(uncovered, probe[at(rank)])
            and _has(compatible[at(node[at(rank)])], target)
            and _claim(sets, node[at(rank)], uncovered)
        ):
            _choose(choices, node[at(rank)], target)
            remaining -= size[at(rank)]
            rank = _first_that_fits(size, rank + 1, remaining)
        else:
            rank += 1
    _mark_by_probe(candidates, rank, uncovered)
    for word in range(rank >> 6, len(marked)):
        while marked[word] != ZERO:
            rank = 64 * word + lowest_bit(marked[word])
            marked[word] &= marked[word] - ONE
            if (
                _has(uncovered, probe[at(rank)])
                and size[at(rank)] <= remaining
                and _has(compatible[at(node[at(rank)])], target)
                and _claim(sets, node[at(rank)], uncovered)
            ):
                _choose(choices, node[at(rank)], target)
                remaining -= size[at(rank)]
    for word in range(len(uncovered)):
        samples = uncovered[word]
        while samples != ZERO:
            _choose(choices, 64 * word + lowest_bit(samples), target)
            samples &= samples - ONE
            remaining -= 1
    return remaining == 0


@kernel
def _cover_targets(
    sets: SampleSets, candidates: _Candidates, compatible: Array, carriers: Array, choices: Choices
) -> bool:
    for target in range(len(carriers)):
        if not _cover_target(sets, candidates, compatible, target, carriers[target], choices):
            return False
    return True


@kernel
def _find_probes(topology: Topology, active: Array, probe_of: Array, ranked: _Candidates) -> None:
    num_samples, offsets, children = topology
    for node in range(len(active)):
        if node < num_samples:
            probe_of[node] = node
        elif active[node]:
            probe_of[node] = probe_of[at(children[at(offsets[node])])]
    for rank in range(len(ranked.node)):
        sample = ranked.probe[rank] = probe_of[at(ranked.node[rank])]
        ranked.larger[rank] = ranked.smallest[at(sample)]
        ranked.smallest[at(sample)] = rank


def _rank_candidates(topology: Topology, sizes: Array, active: Array) -> _Candidates:
    """Order by falling size, then by id. A node of one sample is no better than the sample."""
    nodes = np.flatnonzero(active & (sizes > 1))
    keys = np.sort((-sizes[nodes].astype(np.int64) << 32) | nodes)
    probe, larger = np.empty((2, len(keys)), np.int32)
    ranked = _Candidates(
        keys.astype(np.int32),
        (-(keys >> 32)).astype(np.int32),
        probe,
        np.full(topology.num_samples, NULL, np.int32),
        larger,
        np.zeros(words_for(len(keys)), np.uint64),
    )
    _find_probes(topology, active, np.empty(len(active), np.int32), ranked)
    return ranked


def cover(sets: SampleSets, compatible: Masks, carriers: Array) -> tuple[Array, Array]:
    """Cover each row of `carriers`, which is used up, by disjoint nodes and leftover samples.

    Return the nodes that are used and, for each, the mask of the targets that use it.
    """
    num_nodes = sets.topology.num_nodes
    candidates = _rank_candidates(sets.topology, sets.sizes, compatible.active)
    choices = Choices(
        np.full(num_nodes, NULL, np.int32),
        np.empty(num_nodes, np.int32),
        np.empty_like(compatible.bits),
        np.zeros(1, np.int64),
    )
    if not _cover_targets(sets, candidates, compatible.bits, carriers, choices):
        raise diamond_error()
    return choices.node[: choices.count[0]], choices.masks[: choices.count[0]]
