"""Trees that only store a graph's genotypes: one forest, which follows the mutations."""

import json
from typing import Any

import numpy as np
import tskit

from ...core.arrays import Array, run_of_rows
from ...core.errors import diamond_error
from ...core.individuals import population_name
from ...core.jit import kernel
from ...core.tables import NULL, Tables, Topology

_NOTE = "These trees only store genotypes. They are not a genealogy, and their times mean nothing."


@kernel
def _follow(
    offsets: Array, children: Array, nodes: Array, state: Array, stack: Array, moves: Array
) -> int:
    """Count the moves, and list those that fit. Return NULL at a diamond."""
    # A node is whole while the forest has all that the graph has under it.
    parent, is_whole, seen = state[0], state[1], state[2]
    count = 0
    for row in range(len(nodes)):
        stack[0], size = nodes[row], 1
        while size:
            size -= 1
            node = stack[size]
            if is_whole[node] == 1:
                continue
            is_whole[node] = 1
            for edge in range(offsets[node], offsets[node + 1]):
                child = children[edge]
                if seen[child] == row:
                    return NULL
                seen[child], stack[size] = row, child
                size += 1
                above = parent[child]
                if above != node:
                    while above != NULL and is_whole[above] == 1:
                        is_whole[above] = 0
                        above = parent[above]
                    parent[child] = node
                    if count < len(moves):
                        moves[count, 0], moves[count, 1], moves[count, 2] = row, child, node
                    count += 1
    return count


def moves_for(topology: Topology, nodes: Array) -> Array:
    """Rows of (index in `nodes`, child, new parent) that make each node a clade in its turn."""
    offsets, children = np.array(topology.offsets), np.array(topology.children)

    def run(moves: Array) -> int:
        state = np.full((3, topology.num_nodes), NULL, np.int32)
        return _follow(offsets, children, nodes, state, np.empty_like(state[0]), moves)

    if (count := run(np.empty((0, 3), np.int32))) == NULL:
        raise diamond_error()
    run(moves := np.empty((count, 3), np.int32))
    return moves


def _add_edges(
    trees: tskit.TableCollection, topology: Topology, nodes: Array, positions: Array
) -> None:
    moves = moves_for(topology, nodes)
    # tskit takes a sample without a parent for a missing call, so the last node is theirs.
    alone = np.setdiff1d(np.arange(topology.num_samples), moves[:, 1])
    child = np.append(moves[:, 1], alone).astype(np.int32)
    parent = np.append(moves[:, 2], np.full(len(alone), topology.num_nodes)).astype(np.int32)
    left = np.append(positions[moves[:, 0]], np.zeros(len(alone)))
    order = np.argsort(child, kind="stable")
    child, parent, left = child[order], parent[order], left[order]
    # No mutation is above a parent before its first use, so a child's first edge starts at 0.
    is_first = np.diff(child, prepend=NULL) != 0
    left[is_first] = 0
    right = np.roll(np.where(is_first, trees.sequence_length, left), -1)
    kept = left < right
    trees.edges.set_columns(left[kept], right[kept], parent[kept], child[kept])


def _population(index: int, text: str) -> dict[str, Any]:
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError):
        fields = None
    return (fields if isinstance(fields, dict) else {}) | {"name": population_name(index, text)}


def _add_nodes(trees: tskit.TableCollection, tables: Tables) -> None:
    samples, count = tables.samples, tables.topology.num_samples
    for index, text in enumerate(samples.populations):
        trees.populations.add_row(metadata=_population(index, text))
    names = samples.individual_ids
    for index in range(count // samples.ploidy):
        trees.individuals.add_row(metadata={"name": names[index]} if names else {})
    node = np.arange(tables.topology.num_nodes + 1, dtype=np.int32)
    trees.nodes.set_columns(
        flags=(node < count).astype(np.uint32),
        time=(node - count + 1.0).clip(0),
        population=np.pad(samples.population, (0, len(node) - count), constant_values=NULL),
        individual=np.where(node < count, node // samples.ploidy, NULL).astype(np.int32),
    )


def storing_trees(tables: Tables) -> tskit.TableCollection:
    """Trees with the graph's node ids, as yet without the missing calls."""
    mutations = tables.mutations
    trees = tskit.TableCollection(
        max(tables.bp_range[1], int(mutations.position.max(initial=0)) + 1)
    )
    schema = tskit.MetadataSchema.permissive_json()
    trees.metadata_schema = trees.individuals.metadata_schema = schema
    trees.populations.metadata_schema = schema
    trees.metadata = {"is_genealogy": False, "description": _NOTE, "contig": tables.origin.contig}
    trees.time_units = tskit.TIME_UNITS_UNCALIBRATED
    _add_nodes(trees, tables)
    rows = np.flatnonzero(mutations.node != NULL)
    _add_edges(trees, tables.topology, mutations.node[rows], mutations.position[rows])
    refs, alts = mutations.text(mutations.site_ref), mutations.text(mutations.alt[rows])
    trees.sites.set_columns(mutations.site_position, *tskit.pack_strings(refs))
    states, offsets = tskit.pack_strings(alts)
    trees.mutations.set_columns(
        site=run_of_rows(mutations.site_offsets)[rows].astype(np.int32),
        node=mutations.node[rows],
        derived_state=states,
        derived_state_offset=offsets,
    )
    return trees
