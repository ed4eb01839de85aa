"""Judge a graph's sites by the conditions of a subset, and find the bases that those take out."""

import numpy as np

from ..core.arrays import Array, any_in_run, run_of_rows, run_offsets
from ..core.bases import Bases
from ..core.individuals import in_study
from ..core.labels import Coded, Labels, digests_of, entries_of, set_samples
from ..core.settings import SiteFilters
from ..core.stretches import EVERYONE, NOBODY
from ..core.tables import NO_ALT, SPANNING, Mutations, Tables
from ..topology.counts import count_alleles
from ..topology.lines import LineMutations, by_line
from ..topology.sums import node_sizes
from .subsetting import keep_mutations, with_short_calls

#: A filter on missing calls may drop so many variants, or this share, without picking among them.
_FEW_SITES, _SMALL_BIAS = 2, 0.02


def bases_of(mutations: Mutations, sites: Array) -> Bases:
    """Those that the REFs of these sites cover."""
    return Bases.of(mutations.spans[mutations.site_offsets[:-1][sites]])


def failed_bases(tables: Tables) -> Bases:
    failed = tables.coverage.failed
    return failed.where(failed.sets == EVERYONE)


def too_sparse_bases(tables: Tables, max_missing: float) -> Bases:
    """Those at which more than this share of the haplotypes that exist have no call."""
    coverage, count = tables.coverage, tables.topology.num_samples
    size = np.frompyfunc(lambda one: count if one == EVERYONE else one.bit_count(), 1, 1)

    def is_sparse(uncalled: Array, absent: Array) -> Array:
        missing, lacking = size(uncalled).astype(int), size(absent).astype(int)
        return (missing - lacking) / np.maximum(count - lacking, 1) > max_missing

    flags = coverage.uncalled.combined(coverage.absent, is_sparse)
    return flags.where(flags.sets)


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


def passes(tables: Tables) -> Array:
    """For each site, whether all its lines passed, also an added batch's invariant one."""
    mutations = tables.mutations
    has_line_failed = tables.coverage.failed.at(mutations.site_position) == EVERYONE
    entries, index = entries_of(mutations.filter, len(mutations))
    fails = np.array([entry not in (b"", b"PASS") for entry in entries])
    return ~(any_in_run(fails[index], mutations.site_offsets) | has_line_failed)


def is_picked(mutations: Mutations, filters: SiteFilters) -> Array:
    """For each site, whether it has the ID and the ancestral allele that are asked for."""
    sites = mutations.site_offsets
    keep = np.ones(len(sites) - 1, bool)
    if filters.ids is not None:
        labels = mutations.identifier
        keep &= any_in_run(_has_id(labels, filters.ids), sites) if labels else False
    if filters.resolved:
        keep &= mutations.ancestral.coded.codes[sites[:-1]] != 0 if mutations.ancestral else False
    return keep


def _num_absent(mutations: Mutations) -> Array:
    entries, index = entries_of(mutations.by_site(mutations.absent), len(mutations.site_ref))
    return np.array([len(set_samples(entry)) for entry in entries])[index]


def without_failed_lines(tables: Tables, kept: Array, filters: SiteFilters) -> Tables:
    """Drop the lines that fail on quality or kind, where another line of their site does not."""
    if not (filters.pass_only or filters.snvs or filters.max_missing < 1):
        return tables
    if not isinstance(lines := (split := by_line(tables)).mutations, LineMutations):
        return tables
    offsets, sites = lines.site_offsets, tables.mutations.site_offsets
    absent = _num_absent(with_short_calls(split, kept, tables.samples.ploidy))
    missing = count_alleles(split, kept).missing[offsets[:-1]]
    stays = (missing - absent) / np.maximum(len(kept) - absent, 1) <= filters.max_missing
    if filters.pass_only:
        stays &= passes(split)
    if filters.snvs:
        stays &= lines.site_is_snv & ~any_in_run(lines.alt_is(SPANNING), offsets)
    keep = stays[run_of_rows(offsets)][np.argsort(lines.row)]
    return keep_mutations(tables, keep | ~any_in_run(keep, sites)[run_of_rows(sites)])


def _missing_shares(tables: Tables) -> Array:
    """For each site, that of its worst line."""
    mutations, absent = tables.mutations, _num_absent(tables.mutations)
    sizes = np.append(node_sizes(tables.topology), 0)  # NULL is the last
    worst = np.maximum.reduceat(sizes[mutations.missing], mutations.site_offsets[:-1])
    return (worst - absent) / np.maximum(tables.topology.num_samples - absent, 1)


def _picks_among_variants(tables: Tables, is_sparse: Array) -> bool:
    """Whether to drop these badly called sites biases the values per base.

    It does not where the graph knows who has no call between its sites, since the invariant bases
    are then held to the same bound. A file of variants alone does not tell.
    """
    unmatched = tables.coverage.uncalled.at(tables.mutations.site_position[is_sparse]) == NOBODY
    return bool(unmatched.sum() > max(_FEW_SITES, _SMALL_BIAS * len(is_sparse)))


def meets_as_called(tables: Tables, filters: SiteFilters) -> tuple[Array, Array, bool]:
    """For each site: whether it meets the conditions on its alleles and its calls, and whether it
    is of a quality or a kind that takes its bases out. Last, whether the filters pick among
    the variants.
    """
    mutations, count = tables.mutations, tables.topology.num_samples
    sites = mutations.site_offsets
    keep, is_out = np.ones(len(sites) - 1, bool), np.zeros(len(sites) - 1, bool)
    if filters.snvs or filters.biallelic:
        site = run_of_rows(sites)
        rows = run_offsets(site, mutations.alt)[:-1]
        rows = rows[~mutations.alt_is(NO_ALT)[rows]]
        num_alts = np.bincount(site[rows], minlength=len(keep))
        keep &= num_alts == 1 if filters.biallelic else num_alts > 0
        if filters.snvs:
            keep &= mutations.site_is_snv & ~any_in_run(mutations.alt_is(SPANNING), sites)
        is_out = ~keep & (num_alts > 0)
    if filters.frequency != (0, 1):
        study = np.flatnonzero(in_study(tables.samples))
        study = study if len(study) else np.arange(count)
        _, ref, missing = (column[sites[:-1]] for column in count_alleles(tables, study))
        called = len(study) - missing
        frequency = (called - ref) / np.maximum(called, 1)
        keep &= (filters.frequency[0] <= frequency) & (frequency <= filters.frequency[1])
    picks = filters.picks
    if filters.max_missing < 1:
        is_sparse = _missing_shares(tables) > filters.max_missing
        is_out |= is_sparse
        picks |= _picks_among_variants(tables, is_sparse)
    return keep & ~is_out, is_out, picks
