"""One left-to-right sweep over a tree sequence's edges, which never forms a genotype.

Each tree node remembers the graph node last built for it and the fingerprint of the samples that
it had then. A mutation reuses that graph node unless the fingerprint has changed. Fingerprints are
brought up to date only under a mutation, so an edge change costs just a short climb.

Isolated samples hang from a fixed tree of extra nodes. Missing calls are then a mutation on its
root, and need no code of their own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.jit import ZERO, at, helper, kernel, prefetch
from ..core.tables import NULL, Topology, check_node_count
from ..topology.sums import sample_fingerprints
from .tree_columns import TreeColumns, TreeSites, Unsound

_FANOUT, _AHEAD = 16, 12
_SITES_PER_STEP = 20_000
_STALE, _MUTATED_BELOW = 1, 2

#: One cache line a tree node.
_NODE = np.dtype(
    [
        *((name, np.int32) for name in ("parent", "child", "next", "previous")),
        ("sample", np.int32),  # its id in the graph, or NULL
        ("built", np.int32),  # the graph node above its samples, or NULL if it had none
        ("mutation", np.int32),  # its last mutation at the current site, or NULL
        ("flags", np.int32),
        *((name, np.uint64) for name in ("low", "high", "built_low", "built_high")),
    ]
)
_COUNTERS = np.dtype(
    [(name, np.int64) for name in ("site", "inserted", "removed", "isolated", "nodes")]
)


class Found(NamedTuple):
    """What the sweep learns. `by_allele` orders the entries of `node` and `carried`."""

    node: Array  # the graph node of an allele, in the entry of its first mutation
    carried: Array  # whether some sample inherits this mutation
    missing: Array  # the graph node of each site's missing calls


class _State(NamedTuple):
    tree: Array
    counters: Array
    fingerprints: Array
    first_extra: int  # the first extra node, or the number of nodes if there are none
    queue: Array
    pending: Array
    pieces: Array
    offsets: Array
    children: Array


@helper
def _mark_stale(tree: Array, node: int) -> None:
    """The ancestors of a stale node are stale already, so the climb stops at the first."""
    while node != NULL and not tree[at(node)].flags & _STALE:
        tree[at(node)].flags |= _STALE
        node = tree[at(node)].parent


@helper
def _link(tree: Array, parent: int, child: int) -> None:
    above, below = tree[at(parent)], tree[at(child)]
    below.parent, below.next, below.previous = parent, above.child, NULL
    if above.child != NULL:
        tree[at(above.child)].previous = child
    above.child = child
    _mark_stale(tree, parent)


@helper
def _unlink(tree: Array, child: int) -> None:
    below = tree[at(child)]
    if below.previous == NULL:
        tree[at(below.parent)].child = below.next
    else:
        tree[at(below.previous)].next = below.next
    if below.next != NULL:
        tree[at(below.next)].previous = below.previous
    _mark_stale(tree, below.parent)
    below.parent = NULL


@helper
def _note_if_isolated(state: _State, node: int) -> None:
    entry = state.tree[at(node)]
    alone = entry.sample != NULL and entry.parent == NULL and entry.child == NULL
    if alone and state.first_extra < len(state.tree):
        _link(state.tree, state.first_extra + entry.sample // _FANOUT, node)
        state.counters[0].isolated += 1


@helper
def _note_attached(state: _State, node: int) -> None:
    if state.tree[at(node)].parent >= state.first_extra:
        _unlink(state.tree, node)
        state.counters[0].isolated -= 1


@kernel
def _start(state: _State, num_samples: int) -> None:
    """Join the extra nodes level by level, and hang every sample from them."""
    level, size = state.first_extra, (num_samples + _FANOUT - 1) // _FANOUT
    while level + size < len(state.tree):
        for index in range(size):
            _link(state.tree, level + size + index // _FANOUT, level + index)
        level, size = level + size, (size + _FANOUT - 1) // _FANOUT
    for node in range(state.first_extra):
        _note_if_isolated(state, node)


@helper
def _take_change(tree: Array, changes: Array, index: int) -> tuple[int, int]:
    """A change's parent and child. Nodes are far apart in memory, so fetch some later ones."""
    later = changes[min(index + _AHEAD, len(changes) - 1)]
    prefetch(tree, later[1])
    prefetch(tree, later[2])
    return int(np.int64(changes[at(index), 1])), int(np.int64(changes[at(index), 2]))


@helper
def _move_to(state: _State, inserted: Array, removed: Array, site: int) -> bool:
    """Change the last site's tree into this one's. Return False if a node has two parents."""
    counters = state.counters[0]
    while counters.removed < len(removed) and removed[at(counters.removed), 0] == site:
        parent, child = _take_change(state.tree, removed, counters.removed)
        counters.removed += 1
        _unlink(state.tree, child)
        _note_if_isolated(state, child)
        _note_if_isolated(state, parent)
    while counters.inserted < len(inserted) and inserted[at(counters.inserted), 0] == site:
        parent, child = _take_change(state.tree, inserted, counters.inserted)
        counters.inserted += 1
        _note_attached(state, child)
        _note_attached(state, parent)
        if state.tree[at(child)].parent != NULL:
            return False
        _link(state.tree, parent, child)
    return True


@helper
def _refresh(state: _State, top: int) -> None:
    """Bring the fingerprints under `top` up to date."""
    tree, queue = state.tree, state.queue
    queue[0] = top
    done, count = 0, int(tree[top].flags & _STALE != 0)
    while done < count:
        child = tree[at(queue[at(done)])].child
        done += 1
        while child != NULL:
            queue[at(count)] = child
            count += tree[at(child)].flags & _STALE
            child = tree[at(child)].next
    for index in range(count - 1, -1, -1):
        entry = tree[at(queue[at(index)])]
        low, high = ZERO, ZERO
        if entry.sample != NULL:
            low, high = state.fingerprints[entry.sample, 0], state.fingerprints[entry.sample, 1]
        child = entry.child
        while child != NULL:
            low += tree[at(child)].low
            high += tree[at(child)].high
            child = tree[at(child)].next
        entry.low, entry.high = low, high
        entry.flags &= ~_STALE


@helper
def _changed(entry: Any) -> bool:
    return (entry.low != entry.built_low) | (entry.high != entry.built_high)


@helper
def _close_node(state: _State, count: int) -> int:
    """Make a node of the `count` children written after the last node's, if it needs one."""
    node = state.counters[0].nodes
    start = state.offsets[at(node)]
    if count <= 1:
        return state.children[at(start)] if count else NULL
    state.offsets[at(node + 1)] = start + count
    state.counters[0].nodes += 1
    return node


@helper
def _build(state: _State, top: int) -> int:
    """The graph node above exactly the samples under `top`."""
    _refresh(state, top)
    tree, queue = state.tree, state.queue
    queue[0] = top
    done, count = 0, int(_changed(tree[top]))
    while done < count:
        child = tree[at(queue[at(done)])].child
        done += 1
        while child != NULL:
            queue[at(count)] = child
            count += _changed(tree[at(child)])
            child = tree[at(child)].next
    for index in range(count - 1, -1, -1):
        entry = tree[at(queue[at(index)])]
        start = state.offsets[at(state.counters[0].nodes)]
        state.children[at(start)] = entry.sample
        width = int(entry.sample != NULL)
        child = entry.child
        while child != NULL:
            state.children[at(start + width)] = tree[at(child)].built
            width += tree[at(child)].built != NULL
            child = tree[at(child)].next
        entry.built = _close_node(state, width)
        entry.built_low, entry.built_high = entry.low, entry.high
    return tree[top].built


@helper
def _inheritors(state: _State, top: int, count: int) -> int:
    """Append to the pieces the samples that inherit from `top`, with no mutation in between."""
    tree, pending = state.tree, state.pending
    pending[0] = top
    depth = 1
    while depth > 0:
        depth -= 1
        node = pending[depth]
        if tree[node].flags & _MUTATED_BELOW:
            piece = tree[node].sample
            child = tree[node].child
            while child != NULL:
                if tree[child].mutation == NULL:
                    pending[depth] = child
                    depth += 1
                child = tree[child].next
        else:
            piece = _build(state, node)
        if piece != NULL:
            state.pieces[count] = piece
            count += 1
    return count


@helper
def _join_pieces(state: _State, count: int) -> int:
    start = state.offsets[state.counters[0].nodes]
    for index in range(count):
        state.children[start + index] = state.pieces[index]
    return _close_node(state, count)


@helper
def _mark_mutations(tree: Array, sites: TreeSites, site: int, present: bool) -> None:
    """Set, or clear again, the marks on the site's mutated nodes and their ancestors."""
    for mutation in range(sites.offsets[site], sites.offsets[site + 1]):
        node = sites.node[mutation]
        tree[node].mutation = mutation if present else NULL
        node = tree[node].parent
        while node != NULL and (tree[node].flags & _MUTATED_BELOW != 0) != present:
            tree[node].flags ^= _MUTATED_BELOW
            node = tree[node].parent


@helper
def _map_site(state: _State, sites: TreeSites, site: int, found: Found) -> None:
    start, end = sites.offsets[site], sites.offsets[site + 1]
    any_isolated = state.counters[0].isolated > 0
    tangled = end - start > 1 or any_isolated
    if tangled:
        _mark_mutations(state.tree, sites, site, True)
    while start < end:
        first, count = start, 0
        allele = sites.derived[sites.by_allele[first]]
        while start < end and sites.derived[sites.by_allele[start]] == allele:
            mutation = sites.by_allele[start]
            node = sites.node[mutation]
            overridden = tangled and state.tree[node].mutation != mutation
            if allele != sites.ancestral[site] and not overridden:
                before, count = count, _inheritors(state, node, count)
                found.carried[start] = count > before
            start += 1
        found.node[first] = _join_pieces(state, count)
    if any_isolated:
        found.missing[site] = _join_pieces(state, _inheritors(state, len(state.tree) - 1, 0))
    if tangled:
        _mark_mutations(state.tree, sites, site, False)


@kernel
def _sweep(
    state: _State, inserted: Array, removed: Array, sites: TreeSites, stop: int, found: Found
) -> bool:
    """Map the sites before `stop`, or as many as there is room for. Fail as `_move_to` does."""
    counters = state.counters[0]
    # A tree node gives a site at most an edge to its parent and an edge to its own sample.
    room = 2 * len(state.tree) + 2
    while (
        counters.site < stop
        and counters.nodes + room <= len(state.offsets)
        and state.offsets[counters.nodes] + room <= len(state.children)
    ):
        if not _move_to(state, inserted, removed, counters.site):
            return False
        _map_site(state, sites, counters.site, found)
        counters.site += 1
    return True


def _initial_state(num_nodes: int, samples: Array, isolated_as_missing: bool, room: int) -> _State:
    extra, level = 0, len(samples)
    while isolated_as_missing and (level > 1 or extra == 0):
        level = -(-level // _FANOUT)
        extra += level
    blank = np.array([(*[NULL] * 7, 0, 0, 0, 0, 0)], _NODE).view(np.uint64)
    tree = np.tile(blank, num_nodes + extra).view(_NODE)
    fingerprints = sample_fingerprints(len(samples))
    tree["sample"][samples] = np.arange(len(samples))
    tree["flags"][samples] = _STALE
    counters = np.zeros(1, _COUNTERS)
    counters["nodes"] = len(samples)
    queue, pending, pieces = np.empty((3, len(tree) + 1), np.int32)
    room += 4 * len(tree) + 4
    offsets, children = np.zeros(room, np.int64), np.empty(2 * room, np.int32)
    state = _State(
        tree, counters, fingerprints, num_nodes, queue, pending, pieces, offsets, children
    )
    _start(state, len(samples))
    return state


def _doubled(state: _State) -> _State:
    nodes = state.counters["nodes"][0]
    edges = state.offsets[nodes]
    offsets = np.empty(2 * len(state.offsets), np.int64)
    children = np.empty(2 * len(state.children), np.int32)
    offsets[: nodes + 1], children[:edges] = state.offsets[: nodes + 1], state.children[:edges]
    return state._replace(offsets=offsets, children=children)


def sweep(
    columns: TreeColumns,
    samples: Array,
    isolated_as_missing: bool,
    advance: Callable[[int], object],
) -> tuple[Topology, Found]:
    """Build the graph, not yet compact, and find the node of every allele."""
    nodes, inserted, removed, sites = columns[:4]
    state = _initial_state(nodes.num_nodes, samples, isolated_as_missing, 5 * len(inserted))
    num_sites = len(sites.ancestral)
    found = Found(
        np.full(len(sites.node), NULL, np.int32),
        np.zeros(len(sites.node), bool),
        np.full(num_sites, NULL, np.int32),
    )
    # Short steps, shorter still for huge trees, keep Ctrl-C prompt.
    step = int(np.clip(2_000_000_000 // len(state.tree), 100, _SITES_PER_STEP))
    for start in range(0, num_sites, step):
        stop = min(start + step, num_sites)
        while state.counters["site"][0] < stop:
            if not _sweep(state, inserted, removed, sites, stop, found):
                raise Unsound
            if state.counters["site"][0] < stop:
                state = _doubled(state)
        check_node_count(state.counters["nodes"][0])
        advance(stop - start)
    offsets = state.offsets[: state.counters["nodes"][0] + 1]
    return Topology(len(samples), offsets, state.children[: offsets[-1]]), found
