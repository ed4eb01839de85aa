"""One round of factoring: where several nodes all have the same children, give those one parent.

P parents that share C children have P × C edges between them, and P + C through a new node. The
search pairs each node with the one that shares most of its children or, the other way up, most of
its parents. Then every other node that has all of those joins the pair.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.jit import ONE, at, helper, kernel
from ..core.tables import NULL, Topology
from .parents import parents_of

#: A node is paired at most this often in a round, which keeps the time linear.
_MOST_PAIRINGS = 32


class _Side(NamedTuple):
    """The edges of each node, down or up."""

    offsets: Array
    other: Array  # the node at the other end or, once the edge is in a biclique, `gone`
    twin: Array  # the same edge's index on the other side


class _Search(NamedTuple):
    near: _Side
    far: _Side
    is_down: bool  # whether `near` is
    least: int
    reach: int  # how many places along a neighbour's list a partner may be
    gone: int  # one past the last node
    shared: Array  # for each node, how many neighbours it shares with the current one
    within: Array  # how many of the chosen neighbours it has
    candidates: Array
    chosen: Array  # edges of the current node
    label: Array  # for each edge down, its biclique or NULL
    widths: Array  # for each biclique, its number of children


@helper
def _nearby(search: _Search, edge: int) -> tuple[int, int]:
    """The stretch of the list at an edge's other end in which partners are looked for."""
    neighbour, place = at(search.near.other[at(edge)]), search.near.twin[at(edge)]
    start = max(search.far.offsets[neighbour], place - search.reach)
    return start, min(search.far.offsets[neighbour + ONE], place + search.reach + 1)


@helper
def _count_shared(search: _Search, node: int) -> int:
    """List the nodes that share enough neighbours with this one, and return their number."""
    near, shared, candidates, count = search.near, search.shared, search.candidates, 0
    for edge in range(near.offsets[node], near.offsets[node + 1]):
        if near.other[at(edge)] != search.gone:
            start, end = _nearby(search, edge)
            for index in range(start, end):
                other = candidates[at(count)] = search.far.other[at(index)]
                count += shared[at(other)] == 0
                shared[at(other)] += 1
    shared[node] = shared[search.gone] = 0
    kept = 0
    for index in range(count):
        other = candidates[at(kept)] = candidates[index]
        enough = shared[at(other)] >= search.least
        shared[at(other)] *= enough
        kept += enough
    return kept


@helper
def _best_partner(search: _Search, count: int) -> int:
    """The one that shares most. If it has nothing else, it can be the new node itself."""
    best, most = NULL, 0
    for other in search.candidates[:count]:
        shared = search.shared[at(other)]
        degree = search.near.offsets[at(other + 1)] - search.near.offsets[at(other)]
        if shared >= search.least and shared + (shared == degree) > most:
            best, most = int(np.int64(other)), shared + (shared == degree)
    return best


@helper
def _choose(search: _Search, node: int, partner: int) -> int:
    """List the edges to the neighbours that the partner has too, and count who else has each."""
    count = 0
    for edge in range(search.near.offsets[node], search.near.offsets[node + 1]):
        if search.near.other[at(edge)] != search.gone:
            start, end = _nearby(search, edge)
            found = False
            for index in range(start, end):
                found |= search.far.other[at(index)] == partner
            if found:
                search.chosen[at(count)], count = edge, count + 1
                for index in range(start, end):
                    search.within[at(search.far.other[at(index)])] += 1
    search.within[search.gone] = 0
    return count


@helper
def _take(search: _Search, count: int, biclique: int) -> bool:
    """Label the edges of all that have every chosen neighbour, if that saves any."""
    near, far, within = search.near, search.far, search.within
    start, end = _nearby(search, search.chosen[0])
    members, absorbed = 0, False
    for other in far.other[start:end]:
        if within[at(other)] == count:
            members += 1
            absorbed |= near.offsets[at(other + 1)] - near.offsets[at(other)] == count
    saves = members * count - members - count + absorbed > 0
    search.widths[biclique] = count if search.is_down else members
    for edge in search.chosen[:count]:
        start, end = _nearby(search, edge)
        for index in range(start, end):
            other = far.other[at(index)]
            search.shared[at(other)] = max(search.shared[at(other)] - 1, 0)
            is_member = within[at(other)] == count
            if is_member and saves:
                twin = far.twin[at(index)]
                far.other[at(index)] = near.other[at(twin)] = search.gone
                search.label[at(twin if search.is_down else index)] = biclique
            if not is_member or edge == search.chosen[count - 1]:
                within[at(other)] = 0
    return saves


@kernel
def _find_bicliques(search: _Search) -> int:
    found = 0
    for node in range(search.gone):
        if search.near.offsets[node + 1] - search.near.offsets[node] < search.least:
            continue
        count = _count_shared(search, node)
        for _ in range(_MOST_PAIRINGS):
            partner = _best_partner(search, count)
            if partner == NULL:
                break
            chosen = _choose(search, node, partner)
            found += chosen > 0 and _take(search, chosen, found)
            search.shared[partner] = 0
        for other in search.candidates[:count]:
            search.shared[at(other)] = 0
    return found


@kernel
def _insert(
    old: Topology, label: Array, widths: Array, state: Array, new_id: Array, new: Topology
) -> int:
    """Put each biclique's node just before its first parent. Return the number of edges."""
    made, filled, last = state[0], state[1], state[2]
    count = old.num_samples
    for node in range(count, len(new_id)):
        first, edges = count, range(old.offsets[node], old.offsets[node + 1])
        for edge in edges:
            biclique = label[at(edge)]
            if biclique != NULL and made[biclique] == NULL:
                made[biclique], filled[biclique] = count, new.offsets[count]
                new.offsets[count + 1] = new.offsets[count] + widths[biclique]
                count += 1
        end = new.offsets[count]
        for edge in edges:
            biclique, child = label[at(edge)], new_id[at(old.children[at(edge)])]
            if biclique != NULL:
                if made[biclique] >= first:
                    new.children[filled[biclique]] = child
                    filled[biclique] += 1
                if last[biclique] == node:
                    continue
                child, last[biclique] = made[biclique], node
            new.children[at(end)], end = child, end + 1
        new_id[node], new.offsets[count + 1] = count, end
        count += 1
    return new.offsets[count]


def hoist(topology: Topology, is_down: bool, least: int, reach: int) -> tuple[Topology, Array]:
    """A graph with the same samples under each node, not yet compact, and each node's id in it.

    Pairs share at least `least` children if `is_down`, and otherwise parents.
    """
    nodes, edges = topology.num_nodes, len(topology.children)
    twins = np.empty((2, edges), np.int32)
    down = _Side(topology.offsets, topology.children.copy(), twins[0])
    up = _Side(*parents_of(topology, twins), twins[1])
    near, far = (down, up) if is_down else (up, down)
    counts, lists = np.zeros((2, nodes + 1), np.int32), np.empty((2, nodes + 2), np.int32)
    scratch = counts[0], counts[1], lists[0], lists[1]
    label, widths = np.full(edges, NULL, np.int32), np.empty(edges // 4 + 1, np.int32)
    found = _find_bicliques(
        _Search(near, far, is_down, least, reach, nodes, *scratch, label, widths)
    )
    del twins, down, up, near, far, counts, lists, scratch
    new = Topology(
        topology.num_samples,
        np.zeros(nodes + found + 1, np.int64),
        np.empty(edges + found, np.int32),
    )
    new_id, state = np.arange(nodes, dtype=np.int32), np.full((3, found), NULL, np.int32)
    edges = _insert(topology, label, widths, state, new_id, new)
    return new._replace(children=new.children[:edges]), new_id
