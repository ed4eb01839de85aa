"""Drop the nodes that no mutation needs, and splice out those that save no edges."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.display import logged
from ..core.jit import at, helper, kernel
from ..core.tables import NULL, Tables, Topology
from ..core.threads import map_in_order

#: A node with this many parents is kept, so one that holds a mutation starts with as many.
_MANY = 3
NODES_A_JOB = 1 << 16
_NO_NODES = np.zeros(1, np.int64), np.empty(0, np.int32)


class _Graph(NamedTuple):
    num_samples: int
    offsets: Array
    children: Array
    more_offsets: Array
    more_children: Array
    counts: Array  # empty when the graph has no coalescence counts


class _Fates(NamedTuple):
    """What becomes of each node. All three are one array, which spares the cache two thirds.

    An entry has the first meaning until its node is numbered, and then its sign tells which.
    """

    parents: Array
    new_id: Array  # of the node, or of the only one that it stands for; NULL if there is none
    stands_for: Array  # for a spliced node, `~` of its number of kept children


class _Output(NamedTuple):
    offsets: Array
    children: Array
    counts: Array
    unlisted: Array  # whether a node has only its old id so far, as its first child


@helper
def _sort(values: Array, start: int, end: int) -> None:
    """Shell sort, which on the usual handful of children is an insertion sort."""
    gap = 1
    while gap * 9 < end - start:
        gap = gap * 3 + 1
    while gap > 0:
        for index in range(start + gap, end):
            value = values[at(index)]
            while index - gap >= start and values[at(index - gap)] > value:
                values[at(index)] = values[at(index - gap)]
                index -= gap
            values[at(index)] = value
        gap //= 3


@kernel
def _count_parents(children: Array, parents: Array) -> None:
    for edge in range(len(children)):
        parents[at(children[edge])] += 1


@helper
def _edges(graph: _Graph, node: int) -> tuple[Array, int, int]:
    """The array that has a node's children, and their range in it."""
    more = node - (len(graph.offsets) - 1)
    if more < 0:
        return graph.children, graph.offsets[at(node)], graph.offsets[at(node + 1)]
    return graph.more_children, graph.more_offsets[at(more)], graph.more_offsets[at(more + 1)]


@kernel
def _discount_unreachable(graph: _Graph, parents: Array) -> None:
    for node in range(len(parents) - 1, graph.num_samples - 1, -1):
        if parents[at(node)] == 0:
            children, first, end = _edges(graph, node)
            for edge in range(first, end):
                parents[at(children[at(edge)])] -= 1


@helper
def _copy_children(
    graph: _Graph, fates: _Fates, node: int, to: Array, start: int
) -> tuple[int, int, bool]:
    """Return how many kept nodes they stand for, the last, and whether the copy is their list."""
    children, first, end = _edges(graph, node)
    width, last, is_listed = end - first, NULL, True
    for edge in range(first, end):
        child = to[at(start + edge - first)] = fates.new_id[at(children[at(edge)])]
        is_listed &= child > last
        last = child
    if not is_listed:
        for edge in range(start, start + end - first):
            child = to[at(edge)]
            last = child if child > last else last
            width += ~child - 1 if child < 0 else 0
    return width, last, is_listed


@kernel
def _number_kept(graph: _Graph, fates: _Fates, kept: int, out: _Output) -> int:
    """Settle each node's fate, bottom up. Return how many are kept.

    A node whose children are all kept and in order gets their list. The rest wait for `_splice`.
    """
    start = 0
    for node in range(graph.num_samples, len(fates.parents)):
        parents, fates.new_id[at(node)] = fates.parents[at(node)], NULL
        if parents == 0:
            continue
        width, last, is_listed = _copy_children(graph, fates, node, out.children, start)
        if width <= 1:
            fates.new_id[at(node)] = last
        elif parents == 1 or (parents == 2 and width == 2):
            fates.stands_for[at(node)] = ~width
        else:
            if not is_listed:
                out.children[at(start)], out.unlisted[at(kept)] = node, True
            if len(graph.counts):
                out.counts[at(kept)] = graph.counts[at(node)]
            fates.new_id[at(node)] = kept
            kept, start = kept + 1, start + width
            out.offsets[at(kept)] = start
    return kept


@kernel
def _splice(graph: _Graph, fates: _Fates, low: int, high: int, out: _Output, stack: Array) -> None:
    """Give each new node without a list the kept nodes that it reaches through spliced ones."""
    for kept in range(low, high):
        if not out.unlisted[at(kept)]:
            continue
        place = out.offsets[at(kept)]
        stack[0], depth = out.children[at(place)], 1
        while depth > 0:
            depth -= 1
            children, first, end = _edges(graph, int(np.int64(stack[at(depth)])))
            for edge in range(first, end):
                child = children[at(edge)]
                if fates.new_id[at(child)] >= 0:
                    out.children[at(place)] = fates.new_id[at(child)]
                    place += 1
                elif ~fates.stands_for[at(child)] > 0:
                    stack[at(depth)] = child
                    depth += 1
                    if len(graph.counts):
                        out.counts[at(kept)] += graph.counts[at(child)]
        _sort(out.children, out.offsets[at(kept)], place)


def compacted(
    topology: Topology,
    roots: Iterable[Array],
    coalescences: Array | None = None,
    samples: Array | None = None,
    more: tuple[Array, Array] = _NO_NODES,
    threads: int = 1,
) -> tuple[Topology, Array | None, Array]:
    """What `compact` does, for the nodes under the roots, among which NULL is passed over."""
    counts = np.empty(0, np.uint32) if coalescences is None else coalescences
    graph = _Graph(*topology, *more, counts)
    nodes, edges = topology.num_nodes + len(more[0]) - 1, len(topology.children) + len(more[1])
    parents = np.zeros(nodes + 1, np.int32)  # The last entry takes NULL.
    for held in roots:
        parents[held] = _MANY
    fates = _Fates(*[parents[:-1]] * 3)
    _count_parents(topology.children, fates.parents)
    _count_parents(more[1], fates.parents)
    _discount_unreachable(graph, fates.parents)
    if samples is None:
        samples = np.arange(topology.num_samples)
    fates.new_id[: topology.num_samples] = NULL
    fates.new_id[samples] = np.arange(len(samples))
    out = _Output(
        np.zeros(nodes + 1, np.int64),
        np.empty(edges, np.int32),
        np.zeros(len(counts), np.uint32),
        np.zeros(nodes, bool),
    )
    kept = _number_kept(graph, fates, len(samples), out)

    def splice(first: int) -> None:
        stack = np.empty(edges + 1, np.int32)
        _splice(graph, fates, first, min(first + NODES_A_JOB, kept), out, stack)

    jobs = range(len(samples), kept, NODES_A_JOB)
    list(map_in_order(splice, jobs, threads if len(jobs) > 1 else 1))
    result = Topology(len(samples), out.offsets[: kept + 1], out.children[: out.offsets[kept]])
    return result, None if coalescences is None else out.counts[:kept], fates.new_id


@logged("Compacting")
def compact(
    tables: Tables,
    samples: Array | None = None,
    more: tuple[Array, Array] = _NO_NODES,
    threads: int = 1,
) -> tuple[Tables, Array]:
    """The same carriers with no more edges, and the new id of each node, negative if it is gone.

    Nodes keep their order. With `samples`, only those remain, numbered in that order, and the
    caller sees to the sample table and the coalescence counts. `more` has the offsets and the
    children of nodes that follow the topology's, which spares an edit a copy of the graph.
    """
    mutations, counts = tables.mutations, tables.coalescences
    roots = mutations.node, mutations.missing
    topology, counts, new_id = compacted(tables.topology, roots, counts, samples, more, threads)
    mutations = mutations.renumbered(new_id)
    return replace(tables, topology=topology, mutations=mutations, coalescences=counts), new_id
