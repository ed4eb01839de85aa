"""Keep the sites that meet some conditions.

Whole sites go: to drop one ALT of several would give its carriers REF.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Array, any_in_run, run_of_rows, run_offsets
from ..core.findings import Occurrences, note
from ..core.labels import Coded, Labels, digests_of, overlaid, set_samples
from ..core.site_filters import SiteFilters
from ..core.tables import NO_ALT, NULL, POLARIZED_LABELS, Mutations, Tables
from ..topology.counts import count_alleles
from .subsetting import in_intervals, keep_mutations, without_uncarried


def _has_id(labels: Labels, ids: frozenset[str]) -> Array:
    """For each row, whether its ID is listed, or any part of it between semicolons."""
    (codes, offsets, pool), listed = labels.coded, list(ids)
    marks = np.flatnonzero(pool == ord(";"))
    cuts = np.unique(np.concatenate([offsets, marks, marks + 1])).astype(np.int64)
    parts = Labels(Coded(~np.arange(len(cuts) - 1), cuts, pool))
    texts = digests_of(Labels.of_entries(listed), len(listed))
    hits = cuts[:-1][np.isin(digests_of(parts, len(cuts) - 1), texts)]
    entries = offsets.searchsorted(hits, "right") - 1
    numbered = Labels.of_identifiers(listed)
    numbers = numbered.coded.codes if numbered else entries[:0]
    return np.isin(codes, np.concatenate([~entries, numbers[numbers > 0]]))


def meets_as_listed(mutations: Mutations, filters: SiteFilters) -> Array:
    """For each site, whether it meets the conditions that do not depend on the samples."""
    sites = mutations.site_offsets
    keep = np.ones(len(sites) - 1, bool)
    for bounds in filters.intervals:
        keep &= in_intervals(mutations.site_position, bounds)
    if filters.ids is not None:
        labels = mutations.identifier
        keep &= any_in_run(_has_id(labels, filters.ids), sites) if labels else False
    if filters.pass_only and mutations.filter:
        entries, index = mutations.filter.entries()
        fails = np.array([entry not in (b"", b"PASS") for entry in entries])
        keep &= ~any_in_run(fails[index], sites)
    if filters.resolved:
        keep &= mutations.ancestral.coded.codes[sites[:-1]] != 0 if mutations.ancestral else False
    return keep


def _num_absent(mutations: Mutations) -> Array | int:
    if (absent := mutations.by_site(mutations.absent)) is None:
        return 0
    entries, index = absent.entries()
    return np.array([len(set_samples(entry)) for entry in entries])[index]


def meets_as_called(tables: Tables, filters: SiteFilters) -> Array:
    """For each site, whether it meets the conditions on its alleles and its calls."""
    mutations, count = tables.mutations, tables.topology.num_samples
    sites = mutations.site_offsets
    keep = np.ones(len(sites) - 1, bool)
    if filters.snvs or filters.biallelic:
        site, alleles = run_of_rows(sites), np.array(mutations.alleles, object)
        rows = run_offsets(site, mutations.alt)[:-1]
        rows = rows[(alleles != NO_ALT)[mutations.alt[rows]]]
        num_alts = np.bincount(site[rows], minlength=len(keep))
        keep &= num_alts == 1 if filters.biallelic else num_alts > 0
        if filters.snvs:
            keep &= mutations.site_is_snv & ~any_in_run((alleles == "*")[mutations.alt], sites)
    if filters.max_missing < 1 or filters.frequency != (0, 1):
        _, ref, missing = (column[sites[:-1]] for column in count_alleles(tables))
        called, absent = count - missing, _num_absent(mutations)
        frequency = (called - ref) / np.maximum(called, 1)
        keep &= (filters.frequency[0] <= frequency) & (frequency <= filters.frequency[1])
        keep &= (missing - absent) / np.maximum(count - absent, 1) <= filters.max_missing
    return keep


def without_uncarried_refs(tables: Tables) -> Tables:
    """Drop each allele that a flip made REF and that nobody has. Its site is unpolarized again.

    The carriers of the source REF are then all who have a call and no ALT, so no node is needed.
    """
    mutations, sites = tables.mutations, tables.mutations.site_offsets
    if mutations.source_ref is None:
        return tables
    site, was_ref = run_of_rows(sites), mutations.is_source_ref
    is_undone = any_in_run(was_ref, sites)[site] & (count_alleles(tables).ref == 0)
    rows, traded = np.flatnonzero(is_undone), is_undone & was_ref
    forgotten: dict[str, Any] = {
        name: overlaid(getattr(mutations, name), len(mutations), rows, None)
        for name in POLARIZED_LABELS
    }
    undone = replace(
        mutations,
        ref=np.where(is_undone, mutations.site_source_ref[site], mutations.ref),
        alt=np.where(traded, mutations.ref, mutations.alt),
        node=np.where(traded, NULL, mutations.node),
        **forgotten,
    )
    return without_uncarried(replace(tables, mutations=undone.sorted())) if len(rows) else tables


def note_dropped_bases(tables: Tables, keep: Array) -> None:
    """For a filter that the user asked for, with a flag for each site."""
    if tables.origin.has_all_sites and (bases := tables.origin.callable) is not None:
        dropped = tables.mutations.site_position[~keep]
        if len(dropped := dropped[bases.has(dropped)]):
            template = (
                "{count} sites are dropped, first at position {first}, but their bases stay "
                "callable, which lowers values per base. For those, filter the cohort before "
                "--all-sites, or take the bases out with `subset --regions`"
            )
            note(Occurrences(template, len(dropped), str(dropped[0])))


def keep_sites(tables: Tables, keep: Array) -> Tables:
    return keep_mutations(tables, keep.repeat(np.diff(tables.mutations.site_offsets)))


def keep_sites_asked(tables: Tables, keep: Array) -> Tables:
    """For a filter that the user asked for."""
    note_dropped_bases(tables, keep)
    return keep_sites(tables, keep)
