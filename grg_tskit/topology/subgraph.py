"""The part of a graph that lies under some nodes."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.errors import diamond_error
from ..core.jit import at, kernel, prefetch
from ..core.tables import NULL, Topology


class Subgraph(NamedTuple):
    """Samples keep their ids, until `order_samples`. The rest are renumbered, children first."""

    topology: Topology
    nodes: Array  # each node's id in the whole graph
    roots: Array  # the new id of each node that was asked for


@kernel
def _number_nodes(
    topology: Topology, roots: Array, local: Array, nodes: Array, stack: Array
) -> tuple[int, int]:
    """Number the nodes under `roots` in post-order. Return how many there are, and their edges."""
    num_samples, offsets, children = topology
    count, edges = num_samples, 0
    for root in roots:
        if root < num_samples or local[root] != 0:
            continue
        node, edge, depth = root, offsets[root], 0
        while depth >= 0:
            end = offsets[at(node + 1)]
            while edge < end and (
                children[at(edge)] < num_samples or local[at(children[at(edge)])] != 0
            ):
                edge += 1
            if edge < end:
                stack[depth, 0], stack[depth, 1] = node, edge + 1
                depth += 1
                node = children[at(edge)]
                edge = offsets[at(node)]
                for later in range(edge, offsets[at(node + 1)]):
                    prefetch(local, children[at(later)])
                    prefetch(offsets, children[at(later)])
                continue
            local[at(node)] = count
            nodes[at(count)] = node
            count += 1
            edges += end - offsets[at(node)]
            depth -= 1
            if depth >= 0:
                node, edge = stack[depth, 0], stack[depth, 1]
    return count, edges


@kernel
def _copy_edges(whole: Topology, local: Array, part: Subgraph) -> None:
    num_samples, offsets, children = whole
    filled = 0
    for index in range(num_samples, len(part.nodes)):
        node = part.nodes[index]
        for edge in range(offsets[node], offsets[node + 1]):
            part.topology.children[at(filled)] = local[at(children[at(edge)])]
            filled += 1
        part.topology.offsets[index + 1] = filled
    for index in range(len(part.roots)):
        if part.roots[index] != NULL:
            part.roots[index] = local[part.roots[index]]
    for index in range(num_samples, len(part.nodes)):
        local[part.nodes[index]] = 0


class Extractor:
    """Cuts out subgraphs, each in time proportional to its own size. One thread at a time."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        samples = np.arange(topology.num_samples)
        self._local = np.zeros(topology.num_nodes, np.int32)  # 0 marks a node not yet reached
        self._nodes = np.empty(topology.num_nodes, np.int32)
        self._local[samples] = self._nodes[samples] = samples
        self._stack = np.empty((topology.num_nodes, 2), np.int64)

    def under(self, roots: Array) -> Subgraph:
        """The subgraph under `roots`, among which NULL and repeats are allowed."""
        roots = roots.astype(np.int32)
        count, edges = _number_nodes(self.topology, roots, self._local, self._nodes, self._stack)
        topology = Topology(
            self.topology.num_samples, np.zeros(count + 1, np.int64), np.empty(edges, np.int32)
        )
        part = Subgraph(topology, self._nodes[:count].copy(), roots)
        _copy_edges(self.topology, self._local, part)
        return part


@kernel
def _number_samples(part: Subgraph, new_id: Array) -> None:
    num_samples, count = part.topology.num_samples, 0
    for nodes in (part.topology.children, part.roots):
        for index in range(len(nodes)):
            if 0 <= nodes[index] < num_samples:
                sample = at(nodes[index])
                if new_id[sample] == NULL:
                    new_id[sample] = count
                    count += 1
                nodes[index] = new_id[sample]
    for sample in range(num_samples):
        if new_id[sample] == NULL:
            new_id[sample] = count
            count += 1
        part.nodes[new_id[sample]] = sample


def order_samples(part: Subgraph) -> None:
    """Renumber the samples in depth-first order, so that most nodes have a few runs of them."""
    _number_samples(part, np.full(part.topology.num_samples, NULL, np.int32))


@kernel
def _list_descendants(topology: Topology, node: int, queue: Array) -> int:
    """List `node` and all below it, once a path. Return their number, or -1 if they overflow."""
    _, offsets, children = topology
    queue[0] = node
    done, count = 0, 1
    while done < count:
        start, end = offsets[queue[done]], offsets[queue[done] + 1]
        if count + end - start > len(queue):
            return -1
        for edge in range(start, end):
            queue[count] = children[edge]
            count += 1
        done += 1
    return count


def samples_under(topology: Topology, node: int) -> Array:
    """The samples under one node, in ascending order."""
    if node == NULL:
        return np.empty(0, np.int32)
    room = 1024
    while (count := _list_descendants(topology, int(node), queue := np.empty(room, np.int32))) < 0:
        if room > topology.num_nodes:
            raise diamond_error()
        room *= 8
    found = np.sort(queue[:count][queue[:count] < topology.num_samples])
    return found[np.diff(found, prepend=NULL) > 0]
