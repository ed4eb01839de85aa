"""Give a genealogy the samples and the sites of a graph."""

from typing import Any

import numpy as np
import tskit

from ...core.aliases import TreeSequence
from ...core.arrays import Array, index_in
from ...core.errors import InputError
from ...core.labels import ids_of
from ...core.tables import NULL, Tables


def add_row(table: Any, *values: Any, **named: Any) -> None:
    """Add a site or a mutation that has no metadata of its own."""
    try:
        table.add_row(*values, **named)
    except tskit.MetadataValidationError:
        raise InputError(
            "the genealogy needs new sites or mutations, but its schema requires metadata for "
            "them; clear it first, as with tables.mutations.drop_metadata()"
        ) from None


def _matched_sites(tables: Tables, ts: TreeSequence) -> Array:
    """The genealogy's site for each of the graph's, or NULL for a new one."""
    mutations = tables.mutations
    position, theirs = mutations.site_position, np.append(ts.sites_position, np.inf)
    ids = ids_of(mutations.by_site(mutations.source_id), len(position)).clip(max=ts.num_sites)
    is_near = np.abs(theirs[ids] - position) <= tables.origin.moved_by
    sites = np.where(is_near, ids, index_in(theirs, position.astype(float)))
    # Trees that lost sites have renumbered the rest. These have them all, but somewhere else.
    lost = position[(ids != NULL) & (sites == NULL)]
    if ids.max(initial=NULL) < ts.num_sites and 2 * len(lost) > np.sum(ids != NULL):
        raise InputError(
            f"the site at {lost[0]} came from a tree sequence, but the genealogy has none there; "
            "give the trees that the graph was made from, with the graph's positions"
        )
    return sites


def _cut_to_range(trees: Any, tables: Tables) -> None:
    """Trees outside a region would have no sites, and so pass for a stretch without variation.

    A cohort's own range only runs from its first site to its last, and is no region.
    """
    origin, (left, right) = tables.origin, tables.bp_range
    if not (origin.is_region or origin.piece or tables.samples.source_node):
        return
    position = trees.sites.position
    start = position.min(initial=left)
    end = min(max(right, np.floor(position.max(initial=0)) + 1), trees.sequence_length)
    if start < end and end - start < trees.sequence_length:
        trees.keep_intervals([(start, end)], simplify=False, record_provenance=False)


def genealogy_trees(tables: Tables, ts: TreeSequence, nodes: Array) -> Any:
    """A `TableCollection` with the graph's sites. One that has another REF has no mutations."""
    mutations, sites, trees = tables.mutations, _matched_sites(tables, ts), ts.dump_tables()
    flags = trees.nodes.flags & ~np.uint32(tskit.NODE_IS_SAMPLE)
    flags[nodes] |= tskit.NODE_IS_SAMPLE
    trees.nodes.flags = flags
    is_new, refs = sites == NULL, mutations.text(mutations.site_ref)
    for position, ref in zip(mutations.site_position[is_new], refs[is_new], strict=True):
        add_row(trees.sites, position, ref)
    sites[is_new] = np.arange(ts.num_sites, len(trees.sites))
    new_id = np.full(len(trees.sites), NULL, np.int32)
    trees.sites.replace_with(trees.sites[sites])
    position = trees.sites.position
    for wrong in position[np.diff(position, append=ts.sequence_length) <= 0][:1]:
        raise InputError(
            f"the site at {wrong:.15g} is past the genealogy's end, or out of order among its "
            "sites; give the trees that the graph was made from"
        )
    old = tskit.unpack_bytes(trees.sites.ancestral_state, trees.sites.ancestral_state_offset)
    stays = np.flatnonzero([was == ref.encode() for was, ref in zip(old, refs, strict=True)])
    new_id[sites[stays]] = stays
    trees.sites.packset_ancestral_state(refs)
    trees.mutations.parent = np.full(ts.num_mutations, NULL, np.int32)
    trees.mutations.site = new_id[ts.mutations_site]
    trees.mutations.keep_rows(trees.mutations.site != NULL)
    _cut_to_range(trees, tables)
    return trees
