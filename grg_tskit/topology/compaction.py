"""Drop the nodes that no mutation needs, and splice out those that save no edges."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.jit import at, helper, kernel
from ..core.phases import logged
from ..core.tables import NULL, Tables, Topology

#: A node with this many parents is kept, so one that holds a mutation starts with as many.
_MANY = 3
#: A node that is not kept has the new id `_SPLICED - width`: it stands for `width` children.
_SPLICED = -1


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
    stack: Array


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
def sort_children(topology: Topology) -> None:
    """Put each node's children in ascending order, as the file format needs."""
    for node in range(topology.num_samples, len(topology.offsets) - 1):
        _sort(topology.children, topology.offsets[node], topology.offsets[node + 1])


@kernel
def _count_parents(children: Array, parents: Array) -> None:
    for edge in range(len(children)):
        parents[at(children[edge])] += 1


@helper
def _edges(graph: _Graph, node: int) -> tuple[int, int]:
    """The range of a node's edges. Those of the further nodes follow the topology's."""
    more = node - (len(graph.offsets) - 1)
    if more < 0:
        return graph.offsets[at(node)], graph.offsets[at(node + 1)]
    before = len(graph.children)
    return before + graph.more_offsets[at(more)], before + graph.more_offsets[at(more + 1)]


@helper
def _child(graph: _Graph, edge: int) -> int:
    more = edge - len(graph.children)
    return graph.children[at(edge)] if more < 0 else graph.more_children[at(more)]


@kernel
def _discount_unreachable(graph: _Graph, parents: Array) -> None:
    for node in range(len(parents) - 1, graph.num_samples - 1, -1):
        if parents[at(node)] == 0:
            first, end = _edges(graph, node)
            for edge in range(first, end):
                parents[at(_child(graph, edge))] -= 1


@helper
def _list_children(graph: _Graph, new_id: Array, node: int, start: int, out: _Output) -> int:
    """Write the kept nodes that `node` reaches through spliced ones, from `start`.

    Return the coalescences of `node` and the spliced nodes.
    """
    out.stack[0] = node
    depth, total = 1, 0
    while depth > 0:
        depth -= 1
        node = int(np.int64(out.stack[at(depth)]))
        if len(graph.counts):
            total += graph.counts[at(node)]
        first, end = _edges(graph, node)
        for edge in range(first, end):
            child = _child(graph, edge)
            if new_id[at(child)] >= 0:
                out.children[at(start)] = new_id[at(child)]
                start += 1
            elif new_id[at(child)] < _SPLICED:
                out.stack[at(depth)] = child
                depth += 1
    return total


@kernel
def _rebuild(graph: _Graph, new_id: Array, kept: int, out: _Output) -> int:
    """Replace each node's number of parents by its new id, bottom up, and write the kept ones.

    Return their number.
    """
    start = 0
    for node in range(graph.num_samples, len(new_id)):
        parents, new_id[at(node)] = new_id[at(node)], _SPLICED
        if parents == 0:
            continue
        first, end = _edges(graph, node)
        width, last, plain = 0, NULL, True
        for edge in range(first, end):
            # Nearly always the children are all kept and in order, and this is their list.
            child = out.children[at(start + edge - first)] = new_id[at(_child(graph, edge))]
            plain &= child > last
            last = max(last, child)
            width += max(_SPLICED - child, int(child >= 0))
        if width <= 1:
            new_id[at(node)] = last
        elif parents == 1 or (parents == 2 and width == 2):
            new_id[at(node)] = _SPLICED - width
        else:
            total = graph.counts[node] if len(graph.counts) else 0
            if not plain:
                total = _list_children(graph, new_id, node, start, out)
                _sort(out.children, start, start + width)
            if len(graph.counts):
                out.counts[kept] = total
            new_id[at(node)] = kept
            kept, start = kept + 1, start + width
            out.offsets[at(kept)] = start
    return kept


def compacted(
    topology: Topology,
    roots: Iterable[Array],
    coalescences: Array | None = None,
    samples: Array | None = None,
    more: tuple[Array, Array] = _NO_NODES,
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
        np.empty(edges + 1, np.int32),
    )
    kept = _rebuild(graph, new_id, len(samples), out)
    result = Topology(len(samples), out.offsets[: kept + 1], out.children[: out.offsets[kept]])
    return result, None if coalescences is None else out.counts[:kept], new_id


@logged("Compacting")
def compact(
    tables: Tables, samples: Array | None = None, more: tuple[Array, Array] = _NO_NODES
) -> tuple[Tables, Array]:
    """The same carriers with no more edges, and the new id of each node, negative if it is gone.

    Nodes keep their order. With `samples`, only those remain, numbered in that order, and the
    caller sees to the sample table and the coalescence counts. `more` has the offsets and the
    children of nodes that follow the topology's, which spares an edit a copy of the graph.
    """
    mutations, counts = tables.mutations, tables.coalescences
    roots = mutations.node, mutations.missing
    topology, counts, new_id = compacted(tables.topology, roots, counts, samples, more)
    mutations = mutations.renumbered(new_id)
    return replace(tables, topology=topology, mutations=mutations, coalescences=counts), new_id
