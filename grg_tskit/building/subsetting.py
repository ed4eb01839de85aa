"""Keep some of a graph's samples, mutations or sites.

Whole sites go: to drop one ALT of several would give its carriers REF. Only a line with missing
calls of its own can go alone, as it does when a cohort is filtered.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.aliases import Intervals
from ..core.arrays import Array, any_in_run, run_of_rows, run_offsets
from ..core.bases import Bases
from ..core.errors import InputError, warn
from ..core.individuals import haplotype_names, in_study, ploidy_of, population_id, population_names
from ..core.labels import Coded, Labels, digests_of, overlaid, set_bytes, set_samples
from ..core.settings import SiteFilters
from ..core.stretches import EVERYONE, NOBODY, NOWHERE, Stretches, from_labels, set_of
from ..core.tables import MAX_POSITION, NO_ALT, NULL, POLARIZED_LABELS, Mutations, Samples, Tables
from ..topology.coalescences import ready_to_edit, with_coalescences
from ..topology.compaction import compact
from ..topology.counts import count_alleles, is_spanning
from ..topology.lines import LineMutations, by_line
from ..topology.subgraph import samples_under, subgraph_under
from ..topology.sums import node_sizes


def _with_rows(tables: Tables, keep: Array) -> Tables:
    return compact(replace(ready_to_edit(tables), mutations=tables.mutations.take(keep)))[0]


def keep_mutations(tables: Tables, keep: Array) -> Tables:
    """The graph remembers where it has lost calls. One of all sites loses none with `NO_ALT`."""
    mutations, is_lost = tables.mutations, ~keep
    if tables.coverage.has_all_sites:
        is_lost &= mutations.text(mutations.alt) != NO_ALT
    coverage = tables.coverage.lacking(mutations.position[is_lost])
    return _with_rows(replace(tables, coverage=coverage), keep)


def without_uncarried(tables: Tables) -> Tables:
    """Drop the ALTs that nobody has, but for a source REF.

    At a site that so goes, everyone had REF or no call. The graph remembers who had none at such
    a site, but not where: that would show the variants of those who have left.
    """
    mutations, sites, coverage = tables.mutations, tables.mutations.site_offsets, tables.coverage
    needed = (mutations.node != NULL) | mutations.is_source_ref
    nodes = mutations.missing[~any_in_run(needed, sites)[run_of_rows(sites)]]
    if not coverage.has_all_sites and np.any(nodes != NULL):
        count, part = tables.topology.num_samples, subgraph_under(tables.topology, nodes)
        under = np.append(part.roots, part.topology.children)
        doubtful = set_of(under[(under != NULL) & (under < count)], count)
        everywhere = Stretches.over(coverage.callable, doubtful)
        coverage = replace(coverage, dropped=coverage.dropped | everywhere)
    left, ends = _with_rows(replace(tables, coverage=coverage), needed), _ends_of(mutations)
    if tables.bp_range == ends and not (coverage.is_known or tables.origin.piece):
        return replace(left, bp_range=_ends_of(left.mutations))  # Its old ends would show them too.
    return left


def _ends_of(mutations: Mutations) -> tuple[int, int]:
    position = mutations.position
    return (int(position[0]), int(position[-1]) + 1) if len(position) else (0, 0)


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


def without_bases(tables: Tables, bases: Bases) -> Tables:
    """A filter on quality or kind takes its bases out, but for those of the variants that stay."""
    if not len(bases.bounds):
        return tables
    mutations = tables.mutations
    spared = Bases.at(mutations.position[mutations.text(mutations.alt) != NO_ALT])
    coverage = tables.coverage.without(bases & ~spared)
    dropped = coverage.dropped | Stretches.over(bases & spared)
    return replace(tables, coverage=replace(coverage, dropped=dropped))


def with_called_sites(tables: Tables, positions: Array) -> Tables:
    """At these positions, which were called anew, the calls of the sites say who has none."""
    coverage, mutations, count = tables.coverage, tables.mutations, tables.topology.num_samples
    if not coverage.has_all_sites:
        positions = positions[coverage.uncalled.at(positions) != NOBODY]
    if not len(positions := np.unique(positions)):
        return tables
    rows = mutations.take(np.flatnonzero(np.isin(mutations.position, positions)))

    def under(nodes: Array) -> Array:
        listed = (samples_under(tables.topology, node) for node in nodes.tolist())
        return np.array([set_of(ids, count) if len(ids) else NOBODY for ids in listed], object)

    def in_all_rows(sets: Array) -> Array:
        common = np.where(np.isin(positions, rows.position), EVERYONE, NOBODY).astype(object)
        np.bitwise_and.at(common, positions.searchsorted(rows.position), sets)
        return common

    stars = under(np.where(rows.text(rows.alt) == "*", rows.node, NULL))
    of_site = np.bitwise_or.reduceat(stars, rows.site_offsets[:-1])[run_of_rows(rows.site_offsets)]
    lacking = under(rows.missing) | of_site
    lacking[lacking == (1 << count) - 1] = EVERYONE
    uncalled = coverage.uncalled.with_sets(positions, in_all_rows(lacking))
    absent = coverage.absent.with_sets(
        positions, in_all_rows(from_labels(rows.absent, len(rows), count))
    )
    failed = coverage.failed & Stretches.over(~Bases.at(positions))
    return replace(
        tables, coverage=replace(coverage, uncalled=uncalled, absent=absent, failed=failed)
    )


def checked_intervals(intervals: Intervals) -> Array:
    try:
        bounds = np.array(intervals, float)
    except (TypeError, ValueError, OverflowError):
        bounds = np.empty(1)
    if bounds.shape != (0,) and bounds.shape[1:] != (2,):
        raise InputError("intervals must be a list of (left, right) pairs")
    bounds = bounds.reshape(-1, 2)
    for left, right in bounds[~(bounds[:, 0] < bounds[:, 1])][:1]:
        raise InputError(f"the interval ({left:g}, {right:g}) must have left below right")
    return bounds


def in_intervals(position: Array, intervals: Intervals) -> Array:
    """Flag the positions that lie in any of the half-open intervals."""
    rows = np.searchsorted(position, checked_intervals(intervals).T)
    opened, ended = (np.bincount(ends, minlength=len(position) + 1) for ends in rows)
    return np.cumsum(opened - ended)[:-1] > 0


def keep_intervals(tables: Tables, intervals: Intervals) -> Tables:
    keep, coverage = in_intervals(tables.mutations.position, intervals), tables.coverage
    refuse_if_moved_across(tables, (bounds := np.array(intervals, float)).ravel())
    if coverage.as_tskit:
        coverage = replace(coverage, dropped=coverage.dropped | Stretches.over(~Bases.of(bounds)))
    else:
        coverage = coverage.within(Bases.of(bounds))
    kept = _with_rows(replace(tables, coverage=coverage), keep)
    # JSON has no infinity.
    recorded = [[end if np.isfinite(end) else None for end in pair] for pair in bounds.tolist()]
    return kept.after("keep_intervals", intervals=recorded)


def closed(region: tuple[int, int] | None, covered: tuple[int, int]) -> tuple[int, int]:
    """The range of a graph that is built for a region. An open end is that of the data."""
    left, right = region or covered
    return left, max(covered[1], left) if right > MAX_POSITION else right


def keep_region(tables: Tables, region: tuple[int, int]) -> Tables:
    """Unlike intervals, a region also narrows the graph's range."""
    left, right = max(region[0], tables.bp_range[0]), min(region[1], tables.bp_range[1])
    kept = keep_intervals(tables, [region])
    covered = (left, right) if left < right else closed(region, tables.bp_range)
    coverage = kept.coverage.within(Bases.of(region))
    return replace(
        kept, bp_range=covered, origin=kept.origin._replace(piece=None), coverage=coverage
    )


def _kept_samples(samples: Samples, kept: Array) -> Samples:
    individual = kept // samples.ploidy
    ploidy, lost = ploidy_of(individual)
    if not samples.phased and ploidy != samples.ploidy:
        raise InputError("the graph is unphased, so keep whole individuals, their samples adjacent")
    if lost:
        warn("the kept samples are not whole, adjacent individuals, so the result is haploid")
    ids = samples.individual_ids
    if ids is not None:
        names = [ids[index] for index in individual[::ploidy].tolist()]
        ids = tuple(haplotype_names(names) if ploidy < samples.ploidy else names)
    population, nodes = samples.population[kept], samples.source_node and samples.source_node[kept]
    # Whoever is left out leaves no label: not of a population that they alone were in, nor of one
    # that bears their name, as a PLINK family often does.
    emptied = np.setdiff1d(samples.population, population)
    gone = set(np.delete(np.array(samples.individual_ids, object), individual)) if ids else ()
    populations = tuple(
        "" if number in emptied or name in gone else samples.populations[number]
        for number, name in enumerate(population_names(samples))
    )
    outgroups = np.flatnonzero(np.isin(individual[::ploidy], samples.outgroups)).tolist()
    return Samples(ploidy, samples.phased, population, populations, ids, nodes, tuple(outgroups))


def _with_short_calls(tables: Tables, kept: Array, ploidy: int) -> Mutations:
    """A call can be short only while its individual is whole."""
    absent, new_id = tables.mutations.absent, np.full(tables.topology.num_samples, NULL)
    if absent is None or ploidy != tables.samples.ploidy:
        return replace(tables.mutations, absent=None)
    new_id[kept] = np.arange(len(kept))

    def renumbered(entry: bytes) -> bytes | None:
        ids = new_id[set_samples(entry)]
        return set_bytes(np.sort(ids[ids != NULL])) or None

    return replace(tables.mutations, absent=absent.mapped(renumbered))


def keep_samples(tables: Tables, kept: Array, filter_sites: bool = True) -> Tables:
    if len(kept) == 0:
        raise InputError("there are no samples to keep, and a GRG needs at least one")
    samples = _kept_samples(tables.samples, kept)
    mutations = _with_short_calls(tables, kept, samples.ploidy)
    coverage = tables.coverage.among(tables.topology.num_samples, kept)
    if samples.ploidy != tables.samples.ploidy:
        coverage = replace(coverage, absent=NOWHERE)
    subset = replace(tables, mutations=mutations, samples=samples, coverage=coverage)
    subset, _ = compact(replace(subset, coalescences=None), kept)
    # A second pass splices out the nodes whose other parents the first one removed.
    everything = np.ones(len(subset.mutations), bool)
    subset = without_uncarried(subset) if filter_sites else _with_rows(subset, everything)
    subset = subset.after("keep_samples", num_kept=len(kept), filter_sites=filter_sites)
    if tables.coalescences is None:
        return subset
    if samples.ploidy != 2:
        warn("the result is not diploid, so it has no coalescence counts")
        return subset
    return with_coalescences(subset)


def in_populations(samples: Samples, given: str | int | Iterable[str | int]) -> Array:
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    return np.flatnonzero(np.isin(samples.population, [population_id(n, samples) for n in names]))


def refuse_if_moved_across(tables: Tables, breaks: Array) -> None:
    """Refuse if making the positions whole can have taken a site across one of these bounds."""
    if not (reach := tables.origin.moved_by):
        return
    position, breaks = tables.mutations.position, breaks[breaks > 0]
    near = position.searchsorted(breaks + reach) - position.searchsorted(breaks - reach)
    # A range that the moves stretched ends just after the last site. That end is in our units.
    is_our_end = (breaks >= tables.bp_range[1]) & (breaks > position.max(initial=0))
    if np.any((near > 0) & ~is_our_end):
        raise InputError(
            f"this graph's fractional positions were moved by up to {reach:.3g}, so bounds in the "
            f"source's units can take other sites: they now lie from {position[0]:,} to "
            f"{position[-1]:,}. To keep the scale, convert with a position_transform"
        )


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
    entries, index = (
        mutations.filter.entries() if mutations.filter else ([b""], np.zeros(len(mutations), int))
    )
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


def _num_absent(mutations: Mutations) -> Array | int:
    if (absent := mutations.by_site(mutations.absent)) is None:
        return 0
    entries, index = absent.entries()
    return np.array([len(set_samples(entry)) for entry in entries])[index]


def without_failed_lines(tables: Tables, kept: Array, filters: SiteFilters) -> Tables:
    """Drop the lines that fail on quality or kind, where another line of their site does not."""
    if not (filters.pass_only or filters.snvs or filters.max_missing < 1):
        return tables
    if not isinstance(lines := (split := by_line(tables)).mutations, LineMutations):
        return tables
    offsets, sites = lines.site_offsets, tables.mutations.site_offsets
    absent = _num_absent(_with_short_calls(split, kept, tables.samples.ploidy))
    missing = count_alleles(split, kept).missing[offsets[:-1]]
    stays = (missing - absent) / np.maximum(len(kept) - absent, 1) <= filters.max_missing
    if filters.pass_only:
        stays &= passes(split)
    if filters.snvs:
        stays &= lines.site_is_snv & ~any_in_run(is_spanning(lines), offsets)
    keep = stays[run_of_rows(offsets)][np.argsort(lines.row)]
    return keep_mutations(tables, keep | ~any_in_run(keep, sites)[run_of_rows(sites)])


def meets_as_called(tables: Tables, filters: SiteFilters) -> tuple[Array, Array]:
    """For each site: whether it meets the conditions on its alleles and its calls, and whether it
    is of a quality or a kind that takes its bases out.
    """
    mutations, count = tables.mutations, tables.topology.num_samples
    sites = mutations.site_offsets
    keep, is_out = np.ones(len(sites) - 1, bool), np.zeros(len(sites) - 1, bool)
    if filters.snvs or filters.biallelic:
        site, alleles = run_of_rows(sites), np.array(mutations.alleles, object)
        rows = run_offsets(site, mutations.alt)[:-1]
        rows = rows[(alleles != NO_ALT)[mutations.alt[rows]]]
        num_alts = np.bincount(site[rows], minlength=len(keep))
        keep &= num_alts == 1 if filters.biallelic else num_alts > 0
        if filters.snvs:
            keep &= mutations.site_is_snv & ~any_in_run((alleles == "*")[mutations.alt], sites)
        is_out = ~keep & (num_alts > 0)
    if filters.frequency != (0, 1):
        study = np.flatnonzero(in_study(tables.samples))
        study = study if len(study) else np.arange(count)
        _, ref, missing = (column[sites[:-1]] for column in count_alleles(tables, study))
        called = len(study) - missing
        frequency = (called - ref) / np.maximum(called, 1)
        keep &= (filters.frequency[0] <= frequency) & (frequency <= filters.frequency[1])
    if filters.max_missing < 1:
        absent = _num_absent(mutations)
        sizes = np.append(node_sizes(tables.topology), 0)  # NULL is the last
        worst = np.maximum.reduceat(sizes[mutations.missing], sites[:-1])  # of the site's lines
        is_out |= (worst - absent) / np.maximum(count - absent, 1) > filters.max_missing
    return keep & ~is_out, is_out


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


def keep_sites(tables: Tables, keep: Array) -> Tables:
    return keep_mutations(tables, keep.repeat(np.diff(tables.mutations.site_offsets)))
