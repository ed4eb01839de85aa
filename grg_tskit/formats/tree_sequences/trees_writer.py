"""Write a graph's calls as trees: a genealogy's, or a forest that only stores the genotypes."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import tskit

from ...core.aliases import SampleIds, TreeSequence, TreesLike
from ...core.arrays import Array, any_in_run, rows_of_spans, run_of_rows
from ...core.display import notices
from ...core.errors import InputError, diamond_error
from ...core.individuals import population_name
from ...core.jit import kernel
from ...core.tables import NULL, Tables, Topology
from ...topology.variants import MISSING, site_genotypes
from .genealogy import add_row, ancestral_states, genealogy_trees, matched_nodes
from .trees_reader import EXPORT_COMMAND, UNKNOWN_STATE, as_tree_sequence

_NOTE = "These trees only store genotypes. They are not a genealogy, and their times mean nothing."
#: The children of a node that only joins others. tskit is slow over nodes with very many.
_JOINED = 16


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
    trees: tskit.TableCollection, topology: Topology, nodes: Array, positions: Array, one_root: bool
) -> None:
    moves = moves_for(topology, nodes)
    # tskit takes a sample without a parent for a missing call, so new nodes join those samples.
    tops = np.arange(topology.num_samples)
    tops = np.setdiff1d(np.append(tops, moves[:, 2]) if one_root else tops, moves[:, 1])
    joining = max(math.ceil((len(tops) - 1) / (_JOINED - 1)), 1) if one_root else 1
    alone = np.append(tops, topology.num_nodes + np.arange(joining - 1))
    above = topology.num_nodes + (np.arange(len(alone)) // _JOINED).clip(max=joining - 1)
    child = np.append(moves[:, 1], alone).astype(np.int32)
    parent = np.append(moves[:, 2], above).astype(np.int32)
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
    used = set(np.unique(samples.population).tolist())
    for index, text in enumerate(samples.populations):
        # A population with nobody in it may be that of someone who was left out.
        trees.populations.add_row(metadata=_population(index, text if index in used else ""))
    names = samples.individual_ids
    for index in range(count // samples.ploidy):
        trees.individuals.add_row(metadata={"name": names[index]} if names else {})
    node = np.arange(trees.edges.parent.max(initial=tables.topology.num_nodes) + 1, dtype=np.int32)
    trees.nodes.set_columns(
        flags=(node < count).astype(np.uint32),
        time=(node - count + 1.0).clip(0),
        population=np.pad(samples.population, (0, len(node) - count), constant_values=NULL),
        individual=np.where(node < count, node // samples.ploidy, NULL).astype(np.int32),
    )


def storing_trees(tables: Tables, states: Array) -> tskit.TableCollection:
    """Trees with the graph's node ids, as yet with REF for `states`, and no missing calls."""
    mutations = tables.mutations
    trees = tskit.TableCollection(
        max(tables.bp_range[1], int(mutations.position.max(initial=0)) + 1)
    )
    schema = tskit.MetadataSchema.permissive_json()
    trees.metadata_schema = trees.individuals.metadata_schema = schema
    trees.populations.metadata_schema = schema
    trees.metadata = {"is_genealogy": False, "description": _NOTE, "contig": tables.origin.contig}
    trees.time_units = tskit.TIME_UNITS_UNCALIBRATED
    rows = np.flatnonzero(mutations.node != NULL)
    refs, alts = mutations.text(mutations.site_ref), mutations.text(mutations.alt[rows])
    one_root = bool(np.any(states != refs))  # so that one mutation can give everybody REF
    _add_edges(trees, tables.topology, mutations.node[rows], mutations.position[rows], one_root)
    _add_nodes(trees, tables)
    trees.sites.set_columns(mutations.site_position, *tskit.pack_strings(refs))
    derived, offsets = tskit.pack_strings(alts)
    trees.mutations.set_columns(
        site=run_of_rows(mutations.site_offsets)[rows].astype(np.int32),
        node=mutations.node[rows],
        derived_state=derived,
        derived_state_offset=offsets,
    )
    return trees


#: The most that `Tree.map_mutations` takes.
_MAX_ALLELES = 64


def _check(tables: Tables) -> None:
    mutations = tables.mutations
    position = mutations.site_position
    if not tables.samples.phased:
        raise InputError("trees hold haplotypes, but the graph is unphased; export it as VCF")
    if len(shared := np.unique(position[1:][np.diff(position) == 0])):
        raise InputError(
            f"trees hold one site a position, but {len(shared):,} positions have several REFs, "
            f"first {shared[0]}; keep one of each with delete_mutations, or only the SNVs"
        )
    if position.max(initial=0) >= 2**53:
        raise InputError(f"trees cannot hold the position {position[-1]} exactly")
    try:
        "".join(mutations.alleles).encode()
    except UnicodeEncodeError:
        raise InputError("trees cannot hold an allele that is not UTF-8") from None


def _calls(tables: Tables, sites: Array) -> Iterator[tuple[int, tuple[str, ...], Array]]:
    """Each site's id, alleles and genotypes."""
    for site, alleles, genotypes, has_overlap in site_genotypes(tables, sites, None):
        if has_overlap:
            raise InputError(
                "trees give a sample one allele, but some carry two ALTs at "
                f"{tables.mutations.site_position[site]}; remove one with delete_mutations"
            )
        yield site, alleles, genotypes


def _isolate(trees: tskit.TableCollection, tables: Tables, nodes: Array, sites: Array) -> None:
    """Cut each missing sample's edges, from its site to the next whole position or site."""
    start, edges, count = trees.sites.position, trees.edges, len(trees.sites)
    end = np.minimum(np.floor(start) + 1, np.append(start[1:], np.inf))
    wide = nodes.astype(np.int64) * count
    keys = np.sort(np.concatenate([wide[g == MISSING] + s for s, _, g in _calls(tables, sites)]))
    every, found = np.arange(len(edges)), []
    spans = start.searchsorted(edges.left), start.searchsorted(edges.right)
    for node in (edges.child, edges.parent):
        first, last = (keys.searchsorted(node.astype(np.int64) * count + side) for side in spans)
        holes = keys[rows_of_spans(first, last - first)[0]] % count
        found.append(np.repeat(every, last - first) * count + holes)
    edge, site = np.divmod(np.union1d(*found), count)
    left = np.insert(end[site], edge.searchsorted(every), edges.left)
    right = np.insert(start[site], edge.searchsorted(every, "right"), edges.right)
    kept = left < right
    edges.replace_with(edges[np.sort(np.append(every, edge))[kept]])
    edges.left, edges.right = left[kept], right[kept]


def _finished(trees: tskit.TableCollection) -> TreeSequence:
    trees.sort()
    trees.build_index()
    trees.compute_mutation_parents()
    return trees.tree_sequence()


def _placed(
    tree: tskit.Tree, samples: Array, alleles: tuple[str, ...], calls: Array, ancestral: str
) -> dict[int, str]:
    """The nodes that need a mutation, with its state."""
    called, alleles = calls != MISSING, alleles if ancestral in alleles else (*alleles, ancestral)
    if len(alleles) > _MAX_ALLELES or not called.any():
        return {node: alleles[c] for node, c in zip(samples[called], calls[called], strict=True)}
    # An isolated sample has a call only if it has a mutation, be that a silent one.
    alone = (tree.parent_array[samples] == NULL) & (tree.left_child_array[samples] == NULL)
    found = tree.map_mutations(calls, alleles, ancestral_state=ancestral)[1]
    silent = dict.fromkeys(samples[alone & called].tolist(), ancestral)
    return silent | {mutation.node: mutation.derived_state for mutation in found}


def _correct(trees: tskit.TableCollection, tables: Tables, nodes: Array, sites: Array) -> None:
    """Replace the mutations of those sites at which the trees do not give the graph's calls."""
    ts, order = _finished(trees), np.argsort(nodes)
    samples, is_right = ts.samples(), np.ones(ts.num_sites, bool)
    # Unless it is given samples, tskit takes quadratic time over a node with many children.
    variant, tree = tskit.Variant(ts, samples), tskit.Tree(ts)
    for site, alleles, genotypes in _calls(tables, sites):
        variant.decode(site)
        code = {None: MISSING} | {allele: index for index, allele in enumerate(alleles)}
        theirs = np.array([code.get(allele, len(alleles)) for allele in variant.alleles])
        if not np.array_equal(theirs[variant.genotypes], calls := genotypes[order]):
            is_right[site] = False
            tree.seek(ts.sites_position[site])
            for node, state in _placed(tree, samples, alleles, calls, variant.alleles[0]).items():
                add_row(trees.mutations, site, node, state)
    is_new = np.arange(len(trees.mutations)) >= ts.num_mutations
    trees.mutations.keep_rows(is_new | is_right[trees.mutations.site])


def _set_ancestral_states(trees: tskit.TableCollection, states: Array) -> None:
    """Where a site has another state, a mutation above each root gives that, so no call changes."""
    old = tskit.unpack_strings(trees.sites.ancestral_state, trees.sites.ancestral_state_offset)
    if not len(changed := np.flatnonzero(np.array(old, object) != states)):
        return
    ts = _finished(trees)
    tree, is_sample = tskit.Tree(ts), ts.nodes_flags & tskit.NODE_IS_SAMPLE != 0
    bounds = ts.mutations_site.searchsorted(np.arange(ts.num_sites + 1))
    spare = np.flatnonzero(~is_sample)[-1:].tolist()  # which holds REF if nobody has a call
    for site in changed.tolist():
        tree.seek(ts.sites_position[site])
        mutated = set(ts.mutations_node[bounds[site] : bounds[site + 1]].tolist())
        called = [root for root in tree.roots if root in mutated or not tree.is_isolated(root)]
        for root in called or spare:
            add_row(trees.mutations, site, root, old[site])
    # Of two mutations above one node, the earlier in the table is the older.
    trees.mutations.parent = np.full(len(trees.mutations), NULL, np.int32)
    order = np.roll(np.arange(len(trees.mutations)), -ts.num_mutations)
    trees.mutations.replace_with(trees.mutations[order])
    trees.sites.packset_ancestral_state(states)


def to_tree_sequence(
    tables: Tables, genealogy: TreesLike | None, samples: SampleIds | None
) -> TreeSequence:
    if genealogy is None and samples is not None:
        raise InputError("samples names the nodes of a genealogy, so give that too")
    _check(tables)
    offsets = tables.mutations.site_offsets
    has_missing = any_in_run(tables.mutations.missing != NULL, offsets)
    if genealogy is None:
        states = ancestral_states(tables.mutations)
        trees, nodes = storing_trees(tables, states), np.arange(tables.topology.num_samples)
        doubtful = np.flatnonzero(has_missing | (np.diff(offsets) > 1))
    else:
        nodes = matched_nodes(tables, ts := as_tree_sequence(genealogy), samples)
        trees, states = genealogy_trees(tables, ts, nodes)
        doubtful = np.arange(len(has_missing))
    if has_missing.any():
        _isolate(trees, tables, nodes, np.flatnonzero(has_missing))
    if len(doubtful):
        _correct(trees, tables, nodes, doubtful)
    _set_ancestral_states(trees, states)
    if unknown := int(np.sum(states == UNKNOWN_STATE)):
        notices.info(
            f"{unknown:,} of {len(states):,} sites have no ancestral allele, so their ancestral "
            f"state is {UNKNOWN_STATE!r}; `subset --resolved` leaves them out"
        )
    if tables.knows_more_than_its_range:
        notices.info("A tree sequence does not hold the callable bases, so they are left out")
    origin = tables.origin.after(
        EXPORT_COMMAND,
        genealogy=genealogy is not None,
        unknown_ancestral=unknown,
        contig=tables.origin.contig,
        contig_length=tables.origin.contig_length,
        outgroups=list(tables.samples.outgroups),
    )
    for record in origin.provenances:
        trees.provenances.add_row(json.dumps(record))
    return _finished(trees)
