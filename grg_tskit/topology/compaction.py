"""Drop the nodes that no mutation needs, and splice out those that save no edges."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.jit import at, helper, kernel
from ..core.phases import logged
from ..core.tables import NULL, Tables, Topology
from ..core.threads import map_in_order

#: A node with this many parents is kept, so one that holds a mutation starts with as many.
_MANY = 3
#: A node that is not kept has the new id `_SPLICED - width`: it stands for `width` children.
_SPLICED = -1
_NODES_A_JOB = 1 << 16
_NO_NODES = np.zeros(1, np.int64), np.empty(0, np.int32)


class _Graph(NamedTuple):
    num_samples: int
    offsets: Array
    children: Array
    more_offsets: Array
    more_children: Array
    counts: Array  # empty when the graph has no coalescence counts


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


@kernel
def _number_kept(graph: _Graph, new_id: Array, kept: int, out: _Output) -> int:
    """Replace each node's number of parents by its new id, bottom up. Return how many are kept.

    A node whose children are all kept and in order gets their list. The rest wait for `_splice`.
    """
    start = 0
    for node in range(graph.num_samples, len(new_id)):
        parents, new_id[at(node)] = new_id[at(node)], _SPLICED
        if parents == 0:
            continue
        children, first, end = _edges(graph, node)
        width, last, plain = end - first, NULL, True
        for edge in range(first, end):
            child = out.children[at(start + edge - first)] = new_id[at(children[at(edge)])]
            plain &= child > last
            last = child
        if not plain:
            for edge in range(start, start + end - first):
                child = out.children[at(edge)]
                last = child if child > last else last
                width += _SPLICED - child - 1 if child < 0 else 0
        if width <= 1:
            new_id[at(node)] = last
        elif parents == 1 or (parents == 2 and width == 2):
            new_id[at(node)] = _SPLICED - width
        else:
            if not plain:
                out.children[at(start)], out.unlisted[at(kept)] = node, True
            if len(graph.counts):
                out.counts[at(kept)] = graph.counts[at(node)]
            new_id[at(node)] = kept
            kept, start = kept + 1, start + width
            out.offsets[at(kept)] = start
    return kept


@kernel
def _splice(graph: _Graph, new_id: Array, low: int, high: int, out: _Output, stack: Array) -> None:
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
                if new_id[at(child)] >= 0:
                    out.children[at(place)] = new_id[at(child)]
                    place += 1
                elif new_id[at(child)] < _SPLICED:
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
    new_id = np.zeros(nodes + 1, np.int32)  # The last entry takes NULL.
    for held in roots:
        new_id[held] = _MANY
    new_id = new_id[:-1]
    _count_parents(topology.children, new_id)
    _count_parents(more[1], new_id)
    _discount_unreachable(graph, new_id)
    if samples is None:
        samples = np.arange(topology.num_samples)
    new_id[: topology.num_samples] = NULL
    new_id[samples] = np.arange(len(samples))
    out = _Output(
        np.zeros(nodes + 1, np.int64),
        np.empty(edges, np.int32),
        np.zeros(len(counts), np.uint32),
        np.zeros(nodes, bool),
    )
    kept = _number_kept(graph, new_id, len(samples), out)

    def splice(first: int) -> None:
        stack = np.empty(edges + 1, np.int32)
        _splice(graph, new_id, first, min(first + _NODES_A_JOB, kept), out, stack)

    jobs = range(len(samples), kept, _NODES_A_JOB)
    list(map_in_order(splice, jobs, threads if len(jobs) > 1 else 1))
    result = Topology(len(samples), out.offsets[: kept + 1], out.children[: out.offsets[kept]])
    return result, None if coalescences is None else out.counts[:kept], new_id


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
