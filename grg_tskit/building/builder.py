"""Build a graph from sets of samples, with one tree over the samples that follows the sites.

Each set becomes a clade: every tree node that straddles it is split into an inside and an outside
copy. A tree node gets a graph node's id when a set needs one, but its children are written only
when it is about to lose a sample. So they are as well grouped as the later sets have made them.

A node with many children is written as just its two copies, which costs two edges however wide it
is. Either way a node is written before its children, so the graph's order is the reverse.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, offsets_of, rows_of_runs, words_for
from ..core.jit import ALL_BITS, ONE, ZERO, at, bit, helper, kernel, lowest_bit, popcount
from ..core.tables import NULL, Topology, check_node_count

#: So many sets are taken together, the largest first.
_BLOCK = 64
#: A set leaves the tree alone if it would split more nodes than this for each of its subtrees.
#: Missing calls say little of ancestry, so they reshape the tree only where that is cheap.
_SPLITS, _SPLITS_FOR_MISSING = 3.5, 1.0
#: A node with more children than this is wide.
WIDE = 4
#: A set with more than this share of the samples is built as all but its complement.
NEARLY_ALL = 0.85
#: The output has room for these, and for the most that one set can write.
SPARE_EDGES = 1 << 18

#: What the climb from a set's samples touches is apart from the rest, to stay in the cache.
_CLIMB = np.dtype([("parent", np.int32), ("filled", np.int32)])
_NODE = np.dtype(
    [
        *((name, np.int32) for name in ("child", "next", "previous", "degree")),
        ("id", np.int32),  # of the graph node above its samples, or NULL
        ("others", np.int32),  # of the one above all the other samples, or NULL
        ("branches", np.int32),  # how many of its children have some of the current set
        ("inside", np.int32),  # its inside copy, while it is being split
    ]
)
_COUNTERS = np.dtype(
    [(name, np.int64) for name in ("samples", "used", "free", "ids", "written", "edges", "wide")]
)


class _State(NamedTuple):
    climb: Array  # `filled` counts the children that are wholly in the current set
    tree: Array  # the samples, then a node above the root that never fills, then the rest
    counters: Array
    found: Array  # scratch: the current set's subtrees
    touched: Array  # scratch
    #: The nodes that are written. One of `others` has `~` of its id, and follows its children.
    owners: Array
    ends: Array
    children: Array


@helper
def _link(state: _State, parent: int, child: int) -> None:
    above, below = state.tree[at(parent)], state.tree[at(child)]
    below.next, below.previous = above.child, NULL
    if above.child != NULL:
        state.tree[at(above.child)].previous = child
    above.child, state.climb[at(child)].parent = child, parent
    above.degree += 1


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


@helper
def _new_node(state: _State) -> int:
    counters = state.counters[0]
    node = counters.used if counters.free == NULL else counters.free
    entry = state.tree[at(node)]
    counters.used += counters.free == NULL
    counters.free = NULL if counters.free == NULL else entry.next
    entry.child, entry.id, entry.others, entry.inside, entry.degree = NULL, NULL, NULL, NULL, 0
    return node


@helper
def _new_id(state: _State) -> int:
    state.counters[0].ids += 1
    return state.counters[0].ids - 1


@helper
def _id_of(state: _State, node: int) -> int:
    if state.tree[at(node)].id == NULL:
        state.tree[at(node)].id = _new_id(state)
    return int(np.int64(state.tree[at(node)].id))


@helper
def _put(state: _State, child: int) -> None:
    state.children[at(state.counters[0].edges)] = child
    state.counters[0].edges += 1


@helper
def _put_children(state: _State, node: int, but: int) -> None:
    child = np.int64(state.tree[at(node)].child)
    while child != NULL:
        if child != but:
            _put(state, _id_of(state, child))
        child = np.int64(state.tree[at(child)].next)


@helper
def _close(state: _State, owner: int) -> None:
    """What has been put since the last node was closed are this one's children."""
    counters = state.counters[0]
    state.owners[at(counters.written)], state.ends[at(counters.written)] = owner, counters.edges
    counters.written += 1


@helper
def _is_full(state: _State, node: int) -> bool:
    return state.climb[at(node)].filled == state.tree[at(node)].degree


@helper
def _word(state: _State, row: Array, word: int, flip: np.uint64) -> np.uint64:
    left = state.counters[0].samples - 64 * word
    return (row[word] ^ flip) & (ALL_BITS if left >= 64 else bit(left) - ONE)


@helper
def _find_subtrees(state: _State, row: Array, flip: np.uint64) -> int:
    """List the largest subtrees that lie wholly in a set, or with `flip` in its complement."""
    climb, found, touched, count, size = state.climb, state.found, state.touched, 0, 0
    for word in range(len(row)):
        samples = _word(state, row, word, flip) if row[word] != flip else ZERO
        size += popcount(samples)
        while samples != ZERO:
            parent = touched[at(count)] = climb[at(64 * word + lowest_bit(samples))].parent
            samples &= samples - ONE
            count += climb[at(parent)].filled == 0
            climb[at(parent)].filled += 1
    of_samples, full, done = count, 0, 0
    for index in range(of_samples):
        found[at(full)] = touched[index]
        full += _is_full(state, np.int64(touched[index]))
    while done < full:
        parent = touched[at(count)] = found[at(full)] = climb[at(found[at(done)])].parent
        count += climb[at(parent)].filled == 0
        climb[at(parent)].filled += 1
        full, done = full + _is_full(state, np.int64(parent)), done + 1
    subtrees, width = 0, 0
    for index in range(full):
        node = found[at(subtrees)] = found[index]
        subtrees += not _is_full(state, np.int64(climb[at(node)].parent))
    for node in touched[:of_samples]:
        width += 0 if _is_full(state, np.int64(node)) else state.tree[at(node)].degree
    # The samples whose parents are not full are sought among those parents' children, or the set's.
    for node in touched[: of_samples if 4 * width < size else 0]:
        child = NULL if _is_full(state, np.int64(node)) else np.int64(state.tree[at(node)].child)
        while child != NULL:
            found[at(subtrees)], is_sample = child, child < state.counters[0].samples
            subtrees += is_sample and (row[at(child >> 6)] ^ flip) & bit(child) != ZERO
            child = np.int64(state.tree[at(child)].next)
    for word in range(0 if 4 * width < size else len(row)):
        samples = _word(state, row, word, flip) if row[word] != flip else ZERO
        while samples != ZERO:
            sample = found[at(subtrees)] = 64 * word + lowest_bit(samples)
            samples &= samples - ONE
            subtrees += not _is_full(state, np.int64(climb[at(sample)].parent))
    for node in touched[:count]:
        climb[at(node)].filled = 0
    return subtrees


@helper
def _mark_ancestors(state: _State, subtrees: int) -> tuple[int, int]:
    """Count the branches above the subtrees, and list those nodes, each after its parent.

    Return the place in that list of the subtrees' common ancestor, and the list's length.
    """
    touched, marked, top = state.touched, 0, 0
    for index in range(subtrees):
        node, first = state.climb[at(state.found[index])].parent, marked
        while node != NULL:
            state.tree[at(node)].branches += 1
            if state.tree[at(node)].branches > 1:
                break
            touched[at(marked)] = node
            node, marked = state.climb[at(node)].parent, marked + 1
        for step in range((marked - first) // 2):
            one, other = at(first + step), at(marked - 1 - step)
            touched[one], touched[other] = touched[other], touched[one]
    while state.tree[at(touched[top])].branches == 1:
        top += 1
    return top, marked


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
                entry.inside = _new_node(state)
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
            parent, whole = np.int64(state.climb[at(node)].parent), np.int64(entry.id)
            entry.id, entry.others, outside = NULL, NULL, node
            if entry.degree == 1:
                outside = np.int64(entry.child)
                _unlink(state, node)
                _link(state, parent, outside)
                entry.next, counters.free = counters.free, node
            if whole != NULL:
                _put(state, _id_of(state, piece))
                _put(state, _id_of(state, outside))
                _close(state, whole)
            node = parent
    return NULL


@helper
def _make_clade(state: _State, row: Array, flip: np.uint64, most_splits: float) -> int:
    """Return the number of the set's subtrees, which is 1 unless that would split too much."""
    subtrees = _find_subtrees(state, row, flip)
    if subtrees > 1:
        top, marked = _mark_ancestors(state, subtrees)
        if marked - top - 1 <= most_splits * subtrees:
            for node in state.touched[top + 1 : marked]:
                entry = state.tree[at(node)]
                if entry.id != NULL and entry.degree <= state.counters[0].wide:
                    _put_children(state, np.int64(node), NULL)
                    _close(state, np.int64(entry.id))
                    entry.id = NULL
            state.found[0], subtrees = _split(state, subtrees, np.int64(state.touched[top])), 1
        for node in state.touched[:marked]:
            state.tree[at(node)].branches = 0
    return subtrees


@helper
def _all_but(state: _State, clade: int) -> int:
    """The id of a node above all the other samples: the clade's siblings, and its parent's others.

    The siblings of a wide parent's child first get a tree node of their own.
    """
    tree, climb, cap = state.tree, state.climb, state.counters[0].samples
    node, depth = np.int64(clade), 0
    while tree[at(node)].others == NULL and climb[at(node)].parent != cap:
        state.touched[depth], node, depth = node, np.int64(climb[at(node)].parent), depth + 1
    for index in range(depth - 1, -1, -1):
        node = np.int64(state.touched[index])
        parent = np.int64(climb[at(node)].parent)
        if tree[at(parent)].degree > state.counters[0].wide:
            rest, parent = parent, np.int64(_new_node(state))
            _unlink(state, rest)
            _link(state, np.int64(climb[at(rest)].parent), parent)
            _unlink(state, node)
            _link(state, parent, rest)
            _link(state, parent, node)
            tree[at(parent)].id, tree[at(rest)].id = tree[at(rest)].id, NULL
            tree[at(parent)].others, tree[at(rest)].others = tree[at(rest)].others, NULL
        if tree[at(parent)].others != NULL:
            _put(state, np.int64(tree[at(parent)].others))
        _put_children(state, parent, node)
        tree[at(node)].others = _new_id(state)
        _close(state, ~np.int64(tree[at(node)].others))
    return int(np.int64(tree[at(clade)].others))


@kernel
def _add_sets(
    state: _State, rows: Array, order: Array, flips: Array, splits: Array, ids: Array
) -> int:
    """Return how many were added before the output could have overflowed."""
    for done in range(len(order)):
        if state.counters[0].edges + 2 * len(state.tree) > len(state.children):
            return done
        index, subtrees = order[done], 0
        for attempt in range(1 + flips[index]):  # A complement is of use only as a clade.
            flip = ALL_BITS if attempt < flips[index] else ZERO
            subtrees = _make_clade(state, rows[index], flip, splits[index])
            if subtrees == 1:
                break
        if subtrees == 1:
            clade = np.int64(state.found[0])
            ids[index] = _all_but(state, clade) if flip != ZERO else _id_of(state, clade)
        elif subtrees:
            for node in state.found[:subtrees]:
                _put(state, _id_of(state, np.int64(node)))
            ids[index] = _new_id(state)
            _close(state, np.int64(ids[index]))
    return len(order)


@kernel
def _count_samples(rows: Array, sizes: Array) -> None:
    for index in range(len(rows)):
        size = 0
        for word in range(rows.shape[1]):
            size += popcount(rows[index, word])
        sizes[index] = size


@kernel
def _write_tree(state: _State) -> None:
    queue, done, count = state.touched, 0, 1
    queue[0] = state.counters[0].samples
    while done < count:
        node, done = np.int64(queue[at(done)]), done + 1
        if state.tree[at(node)].id != NULL:
            _put_children(state, node, NULL)
            _close(state, np.int64(state.tree[at(node)].id))
        child = state.tree[at(node)].child
        while child != NULL:
            queue[at(count)] = child
            count += child > state.counters[0].samples
            child = state.tree[at(child)].next


def _star(count: int) -> _State:
    """Only the pages that get written take memory."""
    size, cap, root = 3 * count + 3, count, count + 1
    climb, tree, counters = np.zeros(size, _CLIMB), np.zeros(size, _NODE), np.zeros(1, _COUNTERS)
    first, ids = tree[: root + 1], np.arange(root + 1)
    first["child"] = first["others"] = first["inside"] = NULL
    first["next"], first["previous"], first["id"] = ids + 1, ids - 1, ids
    first["next"][[count - 1, root]] = first["previous"][root] = first["id"][cap:] = NULL
    climb["parent"][:count], climb["parent"][[cap, root]] = root, (NULL, cap)
    first["child"][cap:], first["degree"][cap:] = (root, 0), (2, count)
    counters[0] = count, root + 1, NULL, count, 0, 0, WIDE
    scratch, output = np.empty((2, size), np.int32), np.empty((3, 2 * size + SPARE_EDGES), np.int32)
    return _State(climb, tree, counters, *scratch, *output)


class Builder:
    """Takes sets in order of position. The graph does not depend on how many come at a time."""

    def __init__(self, num_samples: int) -> None:
        self._num_samples, self._state = num_samples, _star(num_samples)
        self._rows = np.empty((_BLOCK, words_for(num_samples)), np.uint64)
        self._splits, self._waiting = np.empty(_BLOCK), 0
        self._ids = [np.empty(0, np.int32)]
        #: Blocks of the nodes that are written: their ids, their numbers of children, and those.
        self._written: list[tuple[Array, Array, Array]] = []

    def _make_room(self) -> None:
        state, counters = self._state, self._state.counters[0]
        check_node_count(counters["ids"] + len(state.children))
        owners, ends = state.owners[: counters["written"]], state.ends[: counters["written"]]
        children = state.children[: counters["edges"]]
        self._written.append((owners.copy(), np.diff(ends, prepend=0), children.copy()))
        counters["written"] = counters["edges"] = 0

    def _take(self, rows: Array, splits: Array) -> None:
        ids, sizes = np.full(len(rows), NULL, np.int32), np.empty(len(rows), np.int64)
        _count_samples(rows, sizes)
        flips = sizes > NEARLY_ALL * self._num_samples
        sizes[flips] = self._num_samples - sizes[flips]
        order = np.lexsort((-sizes, np.arange(len(rows)) // _BLOCK))
        while len(order := order[_add_sets(self._state, rows, order, flips, splits, ids) :]):
            self._make_room()
        self._ids.append(ids)

    def add(self, rows: Array, is_missing: Array) -> None:
        """Add a set for each row of sample bits. Those that fill no block wait for more."""
        splits = np.where(is_missing, _SPLITS_FOR_MISSING, _SPLITS)
        while len(rows):
            count = min(len(rows), _BLOCK - self._waiting)
            if count == _BLOCK:
                count = len(rows) // _BLOCK * _BLOCK
                self._take(rows[:count], splits[:count])
            else:
                places = slice(self._waiting, self._waiting + count)
                self._rows[places], self._splits[places] = rows[:count], splits[:count]
                self._waiting = places.stop % _BLOCK
                if not self._waiting:
                    self._take(self._rows, self._splits)
            rows, splits = rows[count:], splits[count:]

    def finish(self) -> tuple[Topology, Array]:
        """The graph, which is not compact, and the node of each set or NULL."""
        self._take(self._rows[: self._waiting], self._splits)
        self._make_room()
        _write_tree(self._state)
        self._make_room()
        owners, degrees, children = map(np.concatenate, zip(*self._written, strict=True))
        del self._state, self._written
        order = np.append(np.flatnonzero(owners >= 0)[::-1], np.flatnonzero(owners < 0))
        count, ids = self._num_samples, np.maximum(owners, ~owners)[order]
        node = np.append(np.arange(count + len(ids), dtype=np.int32), np.int32(NULL))
        node[ids] = np.arange(count, count + len(ids))
        edges, offsets = rows_of_runs(offsets_of(degrees), order)
        topology = Topology(count, np.pad(offsets, (count, 0)), node[children[edges]])
        return topology, node[np.concatenate(self._ids)]
