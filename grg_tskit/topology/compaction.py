"""Drop the nodes that no mutation needs, and splice out those that save no edges."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.jit import at, kernel
from ..core.phases import logged
from ..core.tables import NULL, Tables, Topology

#: Parents are counted up to this, and a node that holds a mutation starts there.
_MANY = 3
#: A node that is not kept has the new id `_SPLICED - width`: it stands for `width` children.
_SPLICED = -1


class _Output(NamedTuple):
    offsets: Array
    children: Array
    counts: Array  # empty when the graph has no coalescence counts
    stack: Array


@kernel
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
def _count_parents(topology: Topology, parents: Array) -> None:
    """Count the parents that lie under a mutation. A node left at zero is unreachable."""
    num_samples, offsets, children = topology
    for node in range(len(parents) - 1, num_samples - 1, -1):
        if parents[node]:
            for edge in range(offsets[node], offsets[node + 1]):
                child = at(children[at(edge)])
                parents[child] = min(parents[child] + 1, _MANY)


@kernel
def _list_children(
    topology: Topology, counts: Array, new_id: Array, node: int, start: int, out: _Output
) -> int:
    """Write the kept nodes that `node` reaches through spliced ones, from `start`.

    Return the coalescences of `node` and the spliced nodes.
    """
    _, offsets, children = topology
    out.stack[0] = node
    depth, total = 1, 0
    while depth > 0:
        depth -= 1
        node = out.stack[at(depth)]
        if len(counts):
            total += counts[at(node)]
        for edge in range(offsets[at(node)], offsets[at(node + 1)]):
            child = children[at(edge)]
            if new_id[at(child)] >= 0:
                out.children[at(start)] = new_id[at(child)]
                start += 1
            elif new_id[at(child)] < _SPLICED:
                out.stack[at(depth)] = child
                depth += 1
    return total


@kernel
def _rebuild(
    topology: Topology, counts: Array, parents: Array, new_id: Array, kept: int, out: _Output
) -> int:
    """Give each node its new id, bottom up, and write the kept ones. Return their number."""
    num_samples, offsets, children = topology
    for node in range(num_samples, len(new_id)):
        new_id[node] = _SPLICED
        if parents[node] == 0:
            continue
        start = out.offsets[kept]
        width, last, plain = 0, NULL, True
        for edge in range(offsets[node], offsets[node + 1]):
            child = new_id[at(children[at(edge)])]
            # Nearly always the children are all kept and in order, and this is their list.
            out.children[at(start + edge - offsets[node])] = child
            plain &= child > last
            last = max(last, child)
            width += 1 if child >= 0 else _SPLICED - child
        if width <= 1:
            new_id[node] = last
        elif parents[node] == 1 or (parents[node] == 2 and width == 2):
            new_id[node] = _SPLICED - width
        else:
            total = counts[node] if len(counts) else 0
            if not plain:
                total = _list_children(topology, counts, new_id, node, start, out)
                _sort(out.children, start, start + width)
            if len(counts):
                out.counts[kept] = total
            new_id[node] = kept
            kept += 1
            out.offsets[kept] = start + width
    return kept


def compacted(
    topology: Topology,
    roots: Iterable[Array],
    coalescences: Array | None = None,
    samples: Array | None = None,
) -> tuple[Topology, Array | None, Array]:
    """What `compact` does, for the nodes under the roots, among which NULL is passed over."""
    parents = np.zeros(topology.num_nodes + 1, np.uint8)  # The last entry takes NULL.
    for nodes in roots:
        parents[nodes] = _MANY
    _count_parents(topology, parents[:-1])
    if samples is None:
        samples = np.arange(topology.num_samples)
    new_id = np.full(topology.num_nodes, NULL, np.int32)
    new_id[samples] = np.arange(len(samples))
    counts = np.empty(0, np.uint32) if coalescences is None else coalescences
    out = _Output(
        np.zeros(topology.num_nodes + 1, np.int64),
        np.empty(len(topology.children), np.int32),
        np.zeros(len(counts), np.uint32),
        np.empty(len(topology.children) + 1, np.int32),
    )
    kept = _rebuild(topology, counts, parents, new_id, len(samples), out)
    result = Topology(len(samples), out.offsets[: kept + 1], out.children[: out.offsets[kept]])
    return result, None if coalescences is None else out.counts[:kept], new_id


@logged("Compacting")
def compact(tables: Tables, samples: Array | None = None) -> tuple[Tables, Array]:
    """The same carriers with no more edges, and the new id of each node, negative if it is gone.

    Nodes keep their order. With `samples`, only those remain, numbered in that order, and the
    caller sees to the sample table and the coalescence counts.
    """
    mutations = tables.mutations
    roots = mutations.node, mutations.missing
    topology, counts, new_id = compacted(tables.topology, roots, tables.coalescences, samples)
    mutations = mutations.renumbered(new_id)
    return replace(tables, topology=topology, mutations=mutations, coalescences=counts), new_id
