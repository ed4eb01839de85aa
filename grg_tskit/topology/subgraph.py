"""The part of a graph that lies under some nodes."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, pack_bits, words_for
from ..core.errors import diamond_error
from ..core.jit import ONE, ZERO, at, bit, helper, highest_bit, kernel, lowest_bit, popcount
from ..core.tables import NULL, Topology


class Subgraph(NamedTuple):
    """Samples keep their ids, until `order_samples`. The other nodes keep their order."""

    topology: Topology
    nodes: Array  # each node's id in the whole graph
    roots: Array  # the new id of each node that was asked for


@kernel
def _mark_nodes(topology: Topology, roots: Array, marks: Array) -> int:
    """Mark the nodes under `roots`, from the top down. Return the number of their edges."""
    num_samples, offsets, children = topology
    for root in roots:
        if root != NULL:
            marks[at(root >> 6)] |= bit(root)
    edges = 0
    for word in range(len(marks) - 1, (num_samples >> 6) - 1, -1):
        waiting = marks[at(word)]
        while waiting != ZERO:
            node = 64 * word + highest_bit(waiting)
            start, end = offsets[at(node)], offsets[at(node + 1)]
            for edge in range(start, end):
                marks[at(children[at(edge)] >> 6)] |= bit(children[at(edge)])
            edges += end - start
            waiting = marks[at(word)] & (bit(node) - ONE)
    return edges


@helper
def _rank(marks: Array, before: Array, node: int) -> int:
    return before[at(node >> 6)] + popcount(marks[at(node >> 6)] & (bit(node) - ONE))


@kernel
def _copy_edges(whole: Topology, marks: Array, before: Array, part: Subgraph) -> None:
    """A node's new id is the number of marks before its own."""
    num_samples, offsets, children = whole
    count, filled = 0, 0
    for word in range(len(marks)):
        before[word], waiting = count, marks[word]
        while waiting != ZERO:
            part.nodes[at(count)] = 64 * word + lowest_bit(waiting)
            count, waiting = count + 1, waiting & (waiting - ONE)
    for index in range(num_samples, len(part.nodes)):
        node = part.nodes[index]
        for edge in range(offsets[at(node)], offsets[at(node + 1)]):
            part.topology.children[at(filled)] = _rank(marks, before, children[at(edge)])
            filled += 1
        part.topology.offsets[index + 1] = filled
    for index in range(len(part.roots)):
        if part.roots[index] != NULL:
            part.roots[index] = _rank(marks, before, part.roots[index])


def subgraph_under(whole: Topology, roots: Array) -> Subgraph:
    """The subgraph under `roots`, among which NULL and repeats are allowed.

    Of the rest of the graph it touches only a bit a node.
    """
    roots, num_samples = roots.astype(np.int32), whole.num_samples
    marks = np.zeros(words_for(max(num_samples, int(roots.max(initial=0)) + 1)), np.uint64)
    marks[: words_for(num_samples)] = pack_bits(np.ones(num_samples, bool))
    children = np.empty(_mark_nodes(whole, roots, marks), np.int32)
    nodes = np.empty(np.bitwise_count(marks).sum(dtype=np.int64), np.int32)
    offsets = np.zeros(len(nodes) + 1, np.int64)
    part = Subgraph(Topology(num_samples, offsets, children), nodes, roots)
    _copy_edges(whole, marks, np.empty(len(marks), np.int32), part)
    return part


@kernel
def _list_samples(part: Subgraph, seen: Array, stack: Array, order: Array) -> int:
    """List the samples depth first, from one root after another. Return how many are reached."""
    num_samples, offsets, children = part.topology
    count = 0
    for root in part.roots:
        if root < num_samples or seen[root]:
            continue
        stack[0], depth, seen[root] = root, 1, True
        while depth > 0 and count < num_samples:
            depth -= 1
            node = stack[at(depth)]
            for edge in range(offsets[at(node)], offsets[at(node + 1)]):
                child = stack[at(depth)] = order[at(count)] = children[at(edge)]
                is_new, seen[at(child)] = not seen[at(child)], True
                depth += is_new & (child >= num_samples)
                count += is_new & (child < num_samples)
    return count


def order_samples(part: Subgraph) -> Subgraph:
    """Renumber the samples in depth-first order, so that most nodes have a few runs of them."""
    (num_samples, offsets, children), nodes, roots = part
    seen, (stack, order) = np.zeros(len(nodes), bool), np.empty((2, len(nodes) + 1), np.int32)
    count = _list_samples(part, seen, stack, order)
    order[count:num_samples] = np.flatnonzero(~seen[:num_samples])
    new_id = np.arange(len(nodes) + 1, dtype=np.int32)
    new_id[order[:num_samples]], new_id[NULL] = np.arange(num_samples), NULL
    nodes = np.concatenate([order[:num_samples], nodes[num_samples:]])
    return Subgraph(Topology(num_samples, offsets, new_id.take(children)), nodes, new_id[roots])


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
