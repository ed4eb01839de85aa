"""What must hold of any graph, whatever its source."""

import numpy as np

from ..core.arrays import Array, rows_of_runs, run_of_rows, run_offsets, unpack_bits
from ..core.tables import NOT_COUNTED, NULL, Tables
from .graph_sites import GraphSites
from .result import Differences
from .traversal import Groups, mark_reached, totals


def check_nodes(tables: Tables, differences: Differences) -> None:
    """Every node is under a mutation, and all is in the order that a file needs."""
    topology, mutations = tables.topology, tables.mutations
    reached = np.zeros(topology.num_nodes + 1, bool)  # NULL is the last entry
    reached[: topology.num_samples] = reached[-1] = True
    reached[mutations.node] = reached[mutations.missing] = True
    if (node := mark_reached(topology, reached)) != NULL:
        differences.add("order", f"the children of node {node} do not ascend, or are not below it")
    if len(stray := np.flatnonzero(~reached)):
        message = f"{len(stray):,} nodes are under no mutation, first {stray[0]}"
        differences.add("unreachable", message)
    position, ref, alt = mutations.position, mutations.ref, mutations.alt
    late = (ref[1:] < ref[:-1]) | ((ref[1:] == ref[:-1]) & (alt[1:] < alt[:-1]))
    late = (position[1:] < position[:-1]) | ((position[1:] == position[:-1]) & late)
    if late.any():
        differences.add("order", "the mutations are not sorted", int(position[late.argmax()]))


def check_paths(graph: GraphSites, differences: Differences, sites: Array) -> None:
    """No mutation has a diamond, and no sample both has an ALT and lacks a call for it."""
    tables, walker = graph.tables, graph.walker
    suspect = sites[walker.visit(_whole_sites(graph, sites)).twice]
    ids, _ = rows_of_runs(tables.mutations.site_offsets, suspect)
    twice = walker.visit(graph.carriers(ids)).twice | walker.visit(graph.missing(ids)).twice
    for row in ids[twice]:
        _note(tables, differences, "diamond", row, "has two paths to one node")
    for block in graph.decode_all(suspect) if graph.has_missing else ():
        for site, position in enumerate(block.position.tolist()):
            missing, *alts = block.site_flags(site, tables.topology.num_samples)
            if own := block.own_missing.get((position, block.site_alleles(site)[0])):
                missing = unpack_bits(np.array(list(own.values())), len(missing))
            both = np.any(missing & alts, axis=0)
            differences.add("missing", "an ALT and a missing call at once", position, both)


def _whole_sites(graph: GraphSites, sites: Array) -> Groups:
    """One group for each site, of its mutations' nodes and, once, of their missingness node."""
    ids, runs = rows_of_runs(graph.tables.mutations.site_offsets, sites)
    carriers, missing = graph.carriers(ids), graph.missing(ids)
    is_first = np.zeros(len(ids), bool)
    is_first[run_offsets(run_of_rows(runs), missing.nodes)[:-1]] = True
    nodes = np.column_stack([carriers.nodes, np.where(is_first, missing.nodes, NULL)]).ravel()
    sizes = np.bincount(run_of_rows(runs), carriers.sizes + missing.sizes, len(sites))
    return Groups(2 * runs, nodes.astype(np.int32), sizes.astype(np.int64))


def _note(tables: Tables, differences: Differences, kind: str, row: int, message: str) -> None:
    table = tables.mutations
    name = f"{table.alleles[table.ref[row]]!r}>{table.alleles[table.alt[row]]!r}"
    differences.add(kind, f"mutation {row} ({name}) {message}", int(table.position[row]))


def stated_homozygotes(tables: Tables, strict: bool) -> Array | None:
    """The sum of the coalescence counts under each node, or NULL where one of them is left out."""
    counts = tables.coalescences
    if counts is None or tables.samples.ploidy != 2 or (NOT_COUNTED in counts and not strict):
        return None
    stated = totals(tables.topology, counts, capped=True).view(np.int64)
    if NOT_COUNTED in counts:
        stated[totals(tables.topology, counts == NOT_COUNTED, capped=True) > 0] = NULL
    return stated


def check_coalescences(
    graph: GraphSites, differences: Differences, stated: Array, strict: bool, sites: Array
) -> None:
    """The counts under each mutation add up to its homozygotes.

    `strict` adds repeated mutations, missing calls, and the whole parts of incomplete counts.
    """
    ids, runs = rows_of_runs(graph.tables.mutations.site_offsets, sites)
    if not strict:
        repeats = run_offsets(run_of_rows(runs), graph.tables.mutations.alt[ids])
        ids = ids[repeats[:-1][np.diff(repeats) == 1]]
    checked = {"homozygotes": graph.carriers(ids)}
    if strict and graph.has_missing:
        checked["individuals with no call"] = graph.missing(ids)
    for what, groups in checked.items():
        found, given = graph.walker.visit(groups, pairs=True).pairs, stated[groups.nodes]
        for index in np.flatnonzero((found != given) & (given != NULL)):
            message = f"has {found[index]:,} {what}, but its counts give {given[index]:,}"
            _note(graph.tables, differences, "coalescences", ids[index], message)
