"""Put new samples into a graph: under the nodes that fit, and the rest in a graph of its own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..building.builder import Builder
from ..core.arrays import Array, offsets_of, run_offsets
from ..core.tables import NULL, Mutations, Tables, Topology, check_node_count
from ..remapping.attaching import carriers_under, find_parents
from ..topology.compaction import compacted
from ..topology.factoring import QUICK, factor, factored

_ROWS_AT_ONCE = 1 << 14


def with_room_for(topology: Topology, slots: Array) -> tuple[Topology, Array]:
    """The graph with these ids free for new samples, and each node's id in it, then NULL."""
    count = topology.num_samples + len(slots)
    check_node_count(topology.num_nodes + len(slots))
    new_id = np.delete(np.arange(topology.num_nodes + len(slots) + 1, dtype=np.int32), slots)
    new_id[NULL] = NULL
    offsets = np.concatenate([np.zeros(len(slots), np.int64), topology.offsets])
    return Topology(count, offsets, new_id[topology.children]), new_id


def grafted(
    topology: Topology, roots: Array, is_missing: Array, carriers: Array, slots: Array, threads: int
) -> tuple[Topology, Array]:
    """Give each root the new samples in its column of `carriers`, which is used up.

    The samples have their ids, `slots`, and no parent yet. The roots are in order of position.
    Return a graph that is not yet compact, with its new nodes last, and the roots' nodes in it.
    """
    edges = np.sort(find_parents(topology, roots, carriers, threads))
    parents, attached = edges >> 32, slots[edges & 0xFFFFFFFF]
    topology = topology._replace(
        offsets=topology.offsets + offsets_of(np.bincount(parents, minlength=topology.num_nodes)),
        children=np.insert(topology.children, topology.offsets[parents], attached),
    )
    left, builder = np.flatnonzero(np.bitwise_or.reduce(carriers)), Builder(len(slots))
    for start in range(0, len(left), _ROWS_AT_ONCE):
        some = left[start : start + _ROWS_AT_ONCE]
        builder.add(np.ascontiguousarray(carriers[:, some].T), is_missing[some])
    (count, offsets, children), nodes = factor(*builder.finish(), QUICK)
    first, last = topology.num_nodes, topology.num_nodes + len(offsets) - 1 - count
    new_id = np.concatenate([slots, np.arange(first, last)], dtype=np.int32)
    # A root with samples in both graphs gets a node over its two.
    has_both, grown = roots[left] != NULL, roots.copy()
    pairs = np.column_stack([roots[left], new_id[nodes]])[has_both]
    grown[left] = np.where(has_both, last + np.cumsum(has_both) - 1, new_id[nodes])
    blocks = (offsets[count:], new_id[children]), (2 * np.arange(len(pairs) + 1), pairs.ravel())
    return topology.extended(blocks), grown


class Roots(NamedTuple):
    """A graph's sample sets, in order: each site's missing calls, and each mutation's carriers."""

    of_carriers: Array  # for each mutation, its index among them
    of_missing: Array
    is_missing: Array

    @staticmethod
    def of(mutations: Mutations, *more_missing: Array) -> "Roots":
        """Neighbours share their missing calls unless these, or another graph's, differ."""
        starts = np.zeros(len(mutations), bool)
        columns = mutations.position, mutations.ref, mutations.missing, *more_missing
        starts[run_offsets(*columns)[:-1]] = True
        of_carriers = np.arange(len(mutations)) + np.cumsum(starts)
        is_missing = np.ones(len(mutations) + starts.sum(), bool)
        is_missing[of_carriers] = False
        return Roots(of_carriers, np.flatnonzero(is_missing)[np.cumsum(starts) - 1], is_missing)

    def listed(self, carriers: Array, missing: Array) -> Array:
        """The node of each set, from a table's two columns of nodes."""
        nodes = np.empty(len(self.is_missing), np.int32)
        nodes[self.of_carriers], nodes[self.of_missing] = carriers, missing
        return nodes

    def placed(self, tables: Tables, topology: Topology, nodes: Array) -> Tables:
        """The reverse: the tables with this topology, in which the sets have these nodes."""
        node, missing = nodes[self.of_carriers], nodes[self.of_missing]
        mutations = replace(tables.mutations, node=node, missing=missing)
        return replace(tables, topology=topology, mutations=mutations, coalescences=None)


def regrafted(tables: Tables, slots: Array, threads: int) -> Tables:
    """Take some samples out, and put them back as if they were new."""
    roots = Roots.of(tables.mutations)
    others = np.delete(np.arange(tables.topology.num_samples), slots)
    nodes = roots.listed(tables.mutations.node, tables.mutations.missing)
    carriers = carriers_under(tables.topology, nodes, slots)
    rest, _, new_id = compacted(tables.topology, [nodes], samples=others)
    topology, moved = with_room_for(rest, slots)
    nodes = moved[np.append(new_id, NULL)[nodes]]
    grown = grafted(topology, nodes, roots.is_missing, carriers, slots, threads)
    return factored(roots.placed(tables, *grown), QUICK, threads, False)
