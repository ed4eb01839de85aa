"""Build a graph from sets of samples, with one tree over the samples that follows the sites.

Each set becomes a clade: every tree node that straddles it is split into an inside and an outside
copy. A tree node gets a graph node only when a set needs one, and keeps it until it loses a
sample, so the old graph nodes stay behind for their own mutations.
"""

from collections import deque
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, words_for
from ..core.jit import ONE, ZERO, at, helper, kernel, lowest_bit
from ..core.tables import NULL, Topology
from ..core.threads import in_background
from ..topology.factoring import CAREFUL, QUICK, Assembly, factor, run_edges

#: So many sets are taken together, the largest first.
_BLOCK = 64
#: A set leaves the tree alone if it would split more nodes than this for each of its subtrees.
#: Missing calls say little of ancestry, so they reshape the tree only where that is nearly free.
_SPLITS, _SPLITS_FOR_MISSING = 2.0, 0.25

#: What the climb from a set's samples touches is apart from the rest, to stay in the cache.
_CLIMB = np.dtype([("parent", np.int32), ("unfilled", np.int32)])
_NODE = np.dtype(
    [
        *((name, np.int32) for name in ("child", "next", "previous", "degree")),
        ("built", np.int32),  # the graph node above its samples, or NULL
        ("branches", np.int32),  # how many of its children have some of the current set
        ("inside", np.int32),  # its inside copy, while it is being split
        ("spare", np.int32),
    ]
)
_COUNTERS = np.dtype([(name, np.int64) for name in ("nodes", "free")])


class _State(NamedTuple):
    climb: Array  # `unfilled` is the degree, less the children wholly in the current set
    tree: Array  # the samples, then a node above the root that never fills, then the rest
    counters: Array
    found: Array  # scratch: the current set's subtrees
    touched: Array  # scratch
    offsets: Array
    children: Array


@helper
def _link(state: _State, parent: int, child: int) -> None:
    above, below = state.tree[at(parent)], state.tree[at(child)]
    below.next, below.previous = above.child, NULL
    if above.child != NULL:
        state.tree[at(above.child)].previous = child
    above.child, state.climb[at(child)].parent = child, parent
    above.degree += 1
    state.climb[at(parent)].unfilled += 1


@helper
def _unlink(state: _State, child: int) -> None:
    below, parent = state.tree[at(child)], state.climb[at(child)].parent
    if below.previous == NULL:
        state.tree[at(parent)].child = below.next
    else:
        state.tree[at(below.previous)].next = below.next
    if below.next != NULL:
        state.tree[at(below.next)].previous = below.previous
    state.tree[at(parent)].degree -= 1
    state.climb[at(parent)].unfilled -= 1


@helper
def _find_subtrees(state: _State, row: Array) -> int:
    """List the largest subtrees that lie wholly in a set, and return their number."""
    climb, found, count = state.climb, state.found, 0
    for word in range(len(row)):
        samples = row[word]
        while samples != ZERO:
            found[at(count)] = 64 * word + lowest_bit(samples)
            samples &= samples - ONE
            count += 1
    done = 0
    while done < count:
        parent = found[at(count)] = climb[at(found[at(done)])].parent
        climb[at(parent)].unfilled -= 1
        count += climb[at(parent)].unfilled == 0
        done += 1
    # A node comes after all its children, so its count is still zero when they look at it.
    subtrees = 0
    for index in range(count):
        node = state.touched[at(subtrees)] = found[index]
        subtrees += climb[at(climb[at(node)].parent)].unfilled != 0
    for index in range(count):
        climb[at(climb[at(found[index])].parent)].unfilled += 1
    for index in range(subtrees):
        found[index] = state.touched[index]
    return subtrees


@helper
def _mark_ancestors(state: _State, subtrees: int) -> tuple[int, int, int]:
    """Count the branches above the subtrees.

    Return how many nodes are marked, the subtrees' common ancestor, and how many lie below that.
    """
    marked, spine = 0, 0
    for index in range(subtrees):
        node = state.climb[at(state.found[index])].parent
        while node != NULL:
            state.tree[at(node)].branches += 1
            if state.tree[at(node)].branches > 1:
                break
            state.touched[at(marked)] = node
            node, marked = state.climb[at(node)].parent, marked + 1
        spine = marked if index == 0 else spine
    top = spine - 1
    while state.tree[at(state.touched[top])].branches == 1:
        top -= 1
    return marked, int(np.int64(state.touched[top])), marked - (spine - top)


@helper
def _split(state: _State, subtrees: int, top: int) -> int:
    """Move the subtrees into a clade of their own under `top`, and return it."""
    tree, counters = state.tree, state.counters[0]
    for index in range(subtrees):
        piece = np.int64(state.found[index])
        node = np.int64(state.climb[at(piece)].parent)
        _unlink(state, piece)
        while True:
            entry = tree[at(node)]
            if entry.branches > 1 and entry.inside == NULL:
                entry.inside, counters.free = counters.free, tree[at(counters.free)].next
            if entry.inside != NULL:
                _link(state, np.int64(entry.inside), piece)
                piece = np.int64(entry.inside)
            entry.branches -= 1
            if entry.branches > 0:
                break
            entry.inside = NULL
            if node == top:
                _link(state, top, piece)
                return int(piece)
            parent, entry.built = np.int64(state.climb[at(node)].parent), NULL
            if entry.degree == 1:
                only = np.int64(entry.child)
                _unlink(state, only)
                _unlink(state, node)
                _link(state, parent, only)
                entry.next, counters.free = counters.free, node
            node = parent
    return NULL


@helper
def _build(state: _State, top: int) -> int:
    """The graph node above exactly the samples under `top`."""
    tree, queue, counters = state.tree, state.touched, state.counters[0]
    queue[0] = top
    done, count = 0, int(tree[at(top)].built == NULL)
    while done < count:
        child, done = tree[at(queue[at(done)])].child, done + 1
        while child != NULL:
            queue[at(count)] = child
            count += tree[at(child)].built == NULL
            child = tree[at(child)].next
    for index in range(count - 1, -1, -1):
        entry, end = tree[at(queue[at(index)])], state.offsets[at(counters.nodes)]
        child = entry.child
        while child != NULL:
            state.children[at(end)], end = tree[at(child)].built, end + 1
            child = tree[at(child)].next
        entry.built = counters.nodes
        counters.nodes += 1
        state.offsets[at(counters.nodes)] = end
    return tree[at(top)].built


@helper
def _add_set(state: _State, row: Array, most_splits: float) -> int:
    subtrees = _find_subtrees(state, row)
    if subtrees > 1:
        marked, top, straddling = _mark_ancestors(state, subtrees)
        if straddling <= most_splits * subtrees:
            state.found[0], subtrees = _split(state, subtrees, top), 1
        for index in range(marked):
            state.tree[at(state.touched[index])].branches = 0
    for index in range(subtrees):
        state.found[index] = _build(state, np.int64(state.found[index]))
    if subtrees <= 1:
        return state.found[0] if subtrees else NULL
    counters = state.counters[0]
    start = state.offsets[counters.nodes]
    for index in range(subtrees):
        state.children[start + index] = state.found[index]
    counters.nodes += 1
    state.offsets[counters.nodes] = start + subtrees
    return counters.nodes - 1


@kernel
def _add_sets(state: _State, rows: Array, order: Array, splits: Array, nodes: Array) -> int:
    """Return how many were added before the output could have overflowed."""
    for done in range(len(order)):
        count, room = state.counters[0].nodes, len(state.tree)
        if count + room > len(state.offsets) or state.offsets[count] + room > len(state.children):
            return done
        nodes[order[done]] = _add_set(state, rows[order[done]], splits[order[done]])
    return len(order)


def _star(count: int) -> _State:
    size, cap, root = 3 * count + 3, count, count + 1
    climb, tree, counters = np.zeros(size, _CLIMB), np.zeros(size, _NODE), np.zeros(1, _COUNTERS)
    for name in ("child", "built", "inside"):
        tree[name] = NULL
    ids = np.arange(size)
    tree["next"], tree["previous"], tree["built"][:count] = ids + 1, ids - 1, ids[:count]
    tree["next"][[count - 1, root]] = tree["previous"][root] = NULL
    climb["parent"][:count], climb["parent"][[cap, root]] = root, (NULL, cap)
    tree["child"][[cap, root]] = root, 0
    climb["unfilled"][[cap, root]] = tree["degree"][[cap, root]] = 2, count
    counters[0] = count, root + 1
    found, touched = np.empty((2, size), np.int32)
    return _State(
        climb, tree, counters, found, touched, np.empty(0, np.int64), np.empty(0, np.int32)
    )


class Builder:
    """Takes sets in order of position. The graph does not depend on how many come at a time.

    Each run of nodes is factored as soon as it is full, so the unfactored graph is never held.
    """

    def __init__(self, num_samples: int, threads: int = 1) -> None:
        self._num_samples, self._threads = num_samples, threads
        self._rows, self._splits = np.empty((0, words_for(num_samples)), np.uint64), np.empty(0)
        self._assembly, self._leaves = Assembly(num_samples), np.arange(num_samples)
        #: For the runs being factored: the result, and the sets among its roots.
        self._pending: deque[tuple[Future[tuple[Topology, Array]], Array]] = deque()
        self._placed: list[tuple[Array, Array]] = []  # sets, and their nodes in the whole graph
        self._num_sets, self._state = 0, _star(num_samples)
        self._start_run(num_samples)

    def _start_run(self, num_leaves: int) -> None:
        room = run_edges(self._num_samples) + len(self._state.tree)
        offsets, children = np.empty(num_leaves + room, np.int64), np.empty(room, np.int32)
        offsets[: num_leaves + 1] = 0  # To clear them all would be much of a small contig's time.
        self._state = self._state._replace(offsets=offsets, children=children)
        self._state.counters["nodes"] = self._num_leaves = num_leaves
        self._sets, self._nodes = [np.empty(0, np.int64)], [np.empty(0, np.int32)]
        self._has_missing = False

    def _end_run(self, is_last: bool) -> None:
        """The tree's built nodes are roots of this run, and leaves of the next."""
        state, count = self._state, self._num_samples
        offsets = state.offsets[: state.counters["nodes"][0] + 1]
        part = Topology(self._num_leaves, offsets, state.children[: offsets[-1]])
        live = np.flatnonzero((state.tree["built"] >= count) & (not is_last))
        roots = np.concatenate([*self._nodes, state.tree["built"][live]])
        effort = CAREFUL if self._has_missing else QUICK
        self._pending.append(
            (in_background(factor, part, roots, effort, now=is_last), np.concatenate(self._sets))
        )
        state.tree["built"][live] = count + np.arange(len(live))
        self._start_run(count + len(live))
        while len(self._pending) > (0 if is_last or self._threads == 1 else self._threads):
            future, sets = self._pending.popleft()
            part, roots = future.result()
            nodes = self._assembly.add(part, self._leaves, roots)
            self._placed.append((sets, nodes[: len(sets)]))
            self._leaves = np.concatenate([self._leaves[:count], nodes[len(sets) :]])

    def _take(self, count: int) -> None:
        rows, nodes = self._rows[:count], np.empty(count, np.int32)
        sizes = np.bitwise_count(rows).sum(axis=1, dtype=np.int64)
        order = np.lexsort((-sizes, np.arange(count) // _BLOCK))
        while len(order):
            done, order = np.split(
                order, [_add_sets(self._state, rows, order, self._splits, nodes)]
            )
            self._sets.append(self._num_sets + done)
            self._nodes.append(nodes[done])
            self._has_missing |= _SPLITS_FOR_MISSING in self._splits[done]
            if len(order):
                self._end_run(is_last=False)
        self._rows, self._splits = self._rows[count:], self._splits[count:]
        self._num_sets += count

    def add(self, rows: Array, is_missing: Array) -> None:
        """Add a set for each row of sample bits."""
        splits = np.where(is_missing, _SPLITS_FOR_MISSING, _SPLITS)
        self._rows = np.concatenate([self._rows, rows])
        self._splits = np.concatenate([self._splits, splits])
        self._take(len(self._rows) // _BLOCK * _BLOCK)

    def finish(self) -> tuple[Topology, Array]:
        """The graph, which is not compact, and the node of each set or NULL."""
        self._take(len(self._rows))
        self._end_run(is_last=True)
        nodes = np.empty(self._num_sets, np.int32)
        for sets, placed in self._placed:
            nodes[sets] = placed
        return self._assembly.finish(), nodes
