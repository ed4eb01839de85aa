"""Make trees give a graph's calls: isolate the missing samples, and redo the sites that differ."""

import json
from collections.abc import Iterator

import numpy as np
import tskit

from ...core.aliases import SampleIds, TreeSequence, TreesLike
from ...core.arrays import Array, any_in_run, rows_of_spans
from ...core.errors import InputError
from ...core.progress import notices
from ...core.tables import NULL, Tables
from ...topology.decoding import Decoder
from ...topology.site_calls import MISSING, genotypes_of, without_placeholder
from .genealogy import add_row, genealogy_trees, matched_nodes
from .storing import storing_trees
from .trees_reader import EXPORT_COMMAND, as_tree_sequence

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
    ids = iter(sites.tolist())
    for block in Decoder(tables).blocks(sites):
        for index, position in enumerate(block.position.tolist()):
            flags = block.site_flags(index, tables.topology.num_samples)
            alleles, flags = without_placeholder(block.site_alleles(index), flags)
            genotypes, overlap = genotypes_of(flags)
            if overlap:
                raise InputError(
                    f"trees give a sample one allele, but some carry two ALTs at {position}; "
                    "remove one with delete_mutations"
                )
            yield next(ids), alleles, genotypes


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
    tree: tskit.Tree, samples: Array, alleles: tuple[str, ...], calls: Array
) -> dict[int, str]:
    """The nodes that need a mutation, with its state."""
    called = calls != MISSING
    if len(alleles) > _MAX_ALLELES or not called.any():
        return {node: alleles[c] for node, c in zip(samples[called], calls[called], strict=True)}
    # An isolated sample has a call only if it has a mutation, be that a silent one.
    alone = (tree.parent_array[samples] == NULL) & (tree.left_child_array[samples] == NULL)
    found = tree.map_mutations(calls, alleles, ancestral_state=0)[1]
    silent = dict.fromkeys(samples[alone & called].tolist(), alleles[0])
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
            for node, state in _placed(tree, samples, alleles, calls).items():
                add_row(trees.mutations, site, node, state)
    is_new = np.arange(len(trees.mutations)) >= ts.num_mutations
    trees.mutations.keep_rows(is_new | is_right[trees.mutations.site])


def to_tree_sequence(
    tables: Tables, genealogy: TreesLike | None, samples: SampleIds | None
) -> TreeSequence:
    if genealogy is None and samples is not None:
        raise InputError("samples names the nodes of a genealogy, so give that too")
    _check(tables)
    offsets = tables.mutations.site_offsets
    has_missing = any_in_run(tables.mutations.missing != NULL, offsets)
    if genealogy is None:
        trees, nodes = storing_trees(tables), np.arange(tables.topology.num_samples)
        doubtful = np.flatnonzero(has_missing | (np.diff(offsets) > 1))
    else:
        nodes = matched_nodes(tables, ts := as_tree_sequence(genealogy), samples)
        trees, doubtful = genealogy_trees(tables, ts, nodes), np.arange(len(has_missing))
    if has_missing.any():
        _isolate(trees, tables, nodes, np.flatnonzero(has_missing))
    if len(doubtful):
        _correct(trees, tables, nodes, doubtful)
    if tables.origin.callable is not None:
        notices.info("A tree sequence does not hold the callable bases, so they are left out")
    origin = tables.origin.after(EXPORT_COMMAND, genealogy=genealogy is not None)
    for record in origin.provenances:
        trees.provenances.add_row(json.dumps(record))
    return _finished(trees)
