"""The fingerprint of each allele of a tree sequence, from one sweep along its trees.

Every node holds the sum of the keys under it, and an edge's change is carried up to the root. An
allele's sum is that under each of its mutations, less that under the mutations directly below.
"""

from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np

from ...core.aliases import TreeSequence
from ...core.arrays import Array, read_only
from ...core.jit import ALL_BITS, ONE, at, helper, kernel, prefetch
from ...core.tables import NULL

#: All zero for a node that is not in the tree, so untouched pages take no memory.
_NODE = np.dtype(
    [
        *((name, np.uint64) for name in ("low", "high", "count")),
        ("above", np.int32),  # the parent plus one
        ("below", np.int32),  # the number of children
    ]
)


class _Edges(NamedTuple):
    left: Array
    right: Array
    parent: Array
    child: Array
    by_left: Array
    by_right: Array


class SiteRows(NamedTuple):
    """Where the sums of a run of sites go."""

    position: Array  # as in the tree sequence
    first_row: Array  # each site's row of missing calls
    offsets: Array  # each site's first mutation
    node: Array  # one a mutation
    gains: Array  # one a mutation: the row of its state, or NULL for the ancestral state
    loses: Array  # one a mutation: the row of the state that it replaces, or NULL
    is_top: Array  # one a mutation: whether there is none above it


@helper
def _add(total: Array, entry: Any, sign: int) -> None:
    total[0] += sign * entry.low
    total[1] += sign * entry.high
    total[2] += sign * entry.count


@helper
def _is_isolated(entry: Any) -> bool:
    return entry.above == 0 and entry.below == 0


@helper
def _change(tree: Array, isolated: Array, parent: int, child: int, adding: bool) -> None:
    upper, lower = tree[at(parent)], tree[at(child)]
    for entry in (upper, lower):
        if _is_isolated(entry):
            _add(isolated, entry, ALL_BITS)
    upper.below += 1 if adding else -1
    lower.above = parent + 1 if adding else 0
    sign = ONE if adding else ALL_BITS
    low, high, count = sign * lower.low, sign * lower.high, sign * lower.count
    while parent != NULL:
        entry = tree[at(parent)]
        entry.low += low
        entry.high += high
        entry.count += count
        parent = entry.above - 1
    for entry in (upper, lower):
        if _is_isolated(entry):
            _add(isolated, entry, ONE)


@kernel
def _build(tree: Array, isolated: Array, edges: _Edges, position: float) -> None:
    """The table has the youngest parents first, so no sum has far to climb."""
    for edge in range(len(edges.left)):
        if edges.left[edge] <= position < edges.right[edge]:
            _change(tree, isolated, edges.parent[edge], edges.child[edge], np.bool_(True))


@helper
def _look_ahead(tree: Array, edges: _Edges, order: Array, index: int) -> None:
    """Edges come in no order of memory, so fetch some that come later, and then their nodes."""
    if index + 16 < len(order):
        far, near = order[at(index + 16)], at(order[at(index + 8)])
        prefetch(edges.left, far)
        prefetch(edges.right, far)
        prefetch(edges.parent, far)
        prefetch(edges.child, far)
        prefetch(tree, edges.parent[near])
        prefetch(tree, edges.child[near])


@kernel
def _sweep(
    tree: Array,
    isolated: Array,
    edges: _Edges,
    done: Array,
    previous: float,
    sites: SiteRows,
    as_missing: bool,
    rows: Array,
) -> None:
    """`done` counts the edges that begin, and those that end, at or before `previous`."""
    left, right, parent, child, by_left, by_right = edges
    for site in range(len(sites.position)):
        position = sites.position[site]
        while done[1] < len(left) and right[at(by_right[done[1]])] <= position:
            _look_ahead(tree, edges, by_right, done[1])
            edge = at(by_right[done[1]])
            if left[edge] <= previous:
                _change(tree, isolated, parent[edge], child[edge], np.bool_(False))
            done[1] += 1
        while done[0] < len(left) and left[at(by_left[done[0]])] <= position:
            _look_ahead(tree, edges, by_left, done[0])
            edge = at(by_left[done[0]])
            if position < right[edge]:
                _change(tree, isolated, parent[edge], child[edge], np.bool_(True))
            done[0] += 1
        previous, missing = position, rows[sites.first_row[site]]
        for column in range(len(missing) if as_missing else 0):
            missing[column] = isolated[column]
        for mutation in range(sites.offsets[site], sites.offsets[site + 1]):
            entry = tree[at(sites.node[mutation])]
            if sites.gains[mutation] != NULL:
                _add(rows[sites.gains[mutation]], entry, ONE)
            if sites.loses[mutation] != NULL:
                _add(rows[sites.loses[mutation]], entry, ALL_BITS)
            if as_missing and sites.is_top[mutation] and _is_isolated(entry):
                _add(missing, entry, ALL_BITS)


class TreeSums:
    """Starts at the tree at `position`, and only moves right."""

    def __init__(
        self, ts: TreeSequence, samples: Array, keys: Array, position: float, as_missing: bool
    ) -> None:
        columns = ts.edges_left, ts.edges_right, ts.edges_parent, ts.edges_child
        orders = ts.indexes_edge_insertion_order, ts.indexes_edge_removal_order
        self._edges = edges = _Edges(*map(read_only, columns + orders))
        self._tree = np.zeros(ts.num_nodes, _NODE)
        for column, name in enumerate(("low", "high", "count")):
            self._tree[name][samples] = keys[:, column]
        self._isolated, self._position, self._as_missing = keys.sum(axis=0), position, as_missing
        ends = (edges.by_left, edges.left), (edges.by_right, edges.right)
        self._done = np.array([bisect_right(order, position, key=x.item) for order, x in ends])
        _build(self._tree, self._isolated, edges, position)

    def fill(self, sites: SiteRows, rows: Array) -> None:
        state = self._tree, self._isolated, self._edges, self._done, self._position
        _sweep(*state, sites, self._as_missing, rows)
        self._position = sites.position[-1]
