"""Keep some of a graph's samples, mutations or sites.

Whole sites go: to drop one ALT of several would give its carriers REF. Only a line with missing
calls of its own can go alone, as it does when a cohort is filtered.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.aliases import Intervals
from ..core.arrays import Array, any_in_run, run_of_rows
from ..core.bases import Bases, range_of
from ..core.errors import InputError, warn
from ..core.individuals import haplotype_names, ploidy_of, population_id, population_names
from ..core.labels import overlaid, set_bytes, set_samples
from ..core.stretches import EVERYONE, NOBODY, NOWHERE, Stretches, from_labels, set_of
from ..core.tables import (
    MAX_POSITION,
    NO_ALT,
    NULL,
    POLARIZED_LABELS,
    SPANNING,
    Mutations,
    Samples,
    Tables,
)
from ..topology.coalescences import ready_to_edit, with_coalescences
from ..topology.compaction import compact
from ..topology.counts import count_alleles
from ..topology.subgraph import samples_under, subgraph_under


def _with_rows(tables: Tables, keep: Array) -> Tables:
    return compact(replace(ready_to_edit(tables), mutations=tables.mutations.take(keep)))[0]


def keep_mutations(tables: Tables, keep: Array) -> Tables:
    """The graph remembers where it has lost calls. One of all sites loses none with `NO_ALT`."""
    mutations, is_lost = tables.mutations, ~keep
    if tables.coverage.has_all_sites:
        is_lost &= ~mutations.alt_is(NO_ALT)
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
    left = _with_rows(replace(tables, coverage=coverage), needed)
    if tables.bp_range != range_of(mutations.position) or coverage.is_known or tables.origin.piece:
        return left
    return replace(left, bp_range=range_of(left.mutations.position))  # The old ends show them too.


def without_bases(tables: Tables, bases: Bases) -> Tables:
    """A filter on quality or kind takes its bases out, but for those of the variants that stay."""
    if not len(bases.bounds):
        return tables
    mutations = tables.mutations
    spared = Bases.at(mutations.position[~mutations.alt_is(NO_ALT)])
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

    stars = under(np.where(rows.alt_is(SPANNING), rows.node, NULL))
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


def with_short_calls(tables: Tables, kept: Array, ploidy: int) -> Mutations:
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
    mutations = with_short_calls(tables, kept, samples.ploidy)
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
