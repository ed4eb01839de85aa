"""The core of every site statistic: a function of each allele's counts, summed by window."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.aliases import SampleSets, Windows
from ..core.arrays import Array, run_offsets
from ..core.tables import NO_ALT, NULL, Tables
from ..core.threads import map_in_order, thread_count
from ..topology.counts import AlleleCounts, count_in, is_spanning
from .callable_bases import MaskBeyondRange, callable_between, is_callable
from .individual_counts import copies_and_heterozygotes
from .sample_sets import membership_of
from .spectra import Unresolved, breakpoints

#: Given an allele's copies and its site's called samples, each sets by alleles: a row an output.
Summary = Callable[[Array, Array], Sequence[Array] | Array]
#: Graphs, each with its windows.
Parts = Iterable[tuple[Tables, Windows | None]]
_ALLELES_AT_ONCE = 1 << 15
#: Fewer alleles go at once where there are many outputs, as for every pair of 200 populations.
_VALUES_AT_ONCE = 1 << 19


class Statistic(NamedTuple):
    of_alt: Summary
    of_ref: Summary | None
    resolved: bool = False  # whether to leave out the sites that have no ancestral allele
    #: Whether the sets come twice: with an allele's copies, then with its heterozygotes.
    by_individual: bool = False
    per_base: bool = False  # whether it is to be divided by its `Sums.bases`


class Sums(NamedTuple):
    values: list[Array]  # for each statistic, windows by outputs
    spans: Array  # a column: each window's callable bases
    #: For each statistic, those of them at which each output's sets have enough calls.
    bases: list[Array]
    nested: bool  # whether the sets came as a list of them


def _by_window(
    tables: Tables,
    membership: Array,
    counts: AlleleCounts,
    breaks: Array,
    statistic: Statistic,
    by_base: bool = False,
) -> Array:
    """With `by_base`, only `of_ref` is summed, and only at the sites of one base."""
    of_alt, of_ref, resolved, by_individual, _ = statistic
    if by_individual:
        counts = copies_and_heterozygotes(tables, membership)
        membership = np.vstack([membership, membership])
    mutations, sizes = tables.mutations, membership.sum(axis=1, dtype=float)[:, None]
    alts = run_offsets(mutations.position, mutations.ref, mutations.alt)[:-1]
    if NO_ALT in mutations.alleles:
        alts = alts[mutations.alt[alts] != mutations.alleles.index(NO_ALT)]
    sites, bounds = (
        mutations.site_offsets[:-1],
        mutations.position.searchsorted(np.ceil(breaks).clip(-1, 2**62).astype(np.int64)),
    )
    if by_base:
        alts, sites = alts[:0], mutations.base_rows
    alts, sites = alts[is_callable(tables, alts)], sites[is_callable(tables, sites)]
    if resolved:
        is_resolved = mutations.allele_codes(mutations.ancestral, len(mutations)) != NULL
        alts, sites = alts[is_resolved[alts]], sites[is_resolved[sites]]
    spanning = is_spanning(mutations)
    alts, has_missing = alts[~spanning[alts]], mutations.has_missing or spanning.any()

    def add_up(job: tuple[Summary, Array, Array]) -> tuple[Array, Array]:
        summary, copies, rows = job
        x = np.ascontiguousarray(copies.take(rows, axis=0).T, float)
        n = sizes - counts.missing.take(rows, axis=0).T if has_missing else sizes
        with np.errstate(all="ignore"):
            values = np.array(summary(x, n))
        if has_missing:  # A site with too few calls adds nothing.
            values[~np.isfinite(values) & (n < sizes).any(axis=0)] = 0
        first, last = bounds.searchsorted(rows[[0, -1]], "right") - 1
        starts = rows.searchsorted(bounds[first : last + 1])
        filled = np.flatnonzero(np.diff(starts, append=len(rows)))
        return first + filled, np.add.reduceat(values, starts[filled], axis=1).T

    with np.errstate(all="ignore"):
        sums = np.zeros((len(breaks) - 1, len(of_alt(np.zeros_like(sizes), sizes))))
    jobs, step = [], min(_ALLELES_AT_ONCE, _VALUES_AT_ONCE // max(sums.shape[1], len(sizes)) + 1)
    for summary, copies, rows in (of_alt, counts.alt, alts), (of_ref, counts.ref, sites):
        rows = rows[slice(*rows.searchsorted(bounds[[0, -1]]))]
        if summary is not None:
            jobs += [(summary, copies, rows[at : at + step]) for at in range(0, len(rows), step)]
    for windows, values in map_in_order(add_up, jobs, thread_count() if len(jobs) > 2 else 1):
        sums[windows] += values
    return sums


def _uncalled_bases(
    tables: Tables, membership: Array, counts: AlleleCounts, breaks: Array, statistic: Statistic
) -> Array:
    """For each output, the callable bases that add nothing to it, for want of calls."""
    if not (statistic.per_base and tables.origin.has_all_sites):
        return np.zeros((len(breaks) - 1, 1))

    def is_undefined(x: Array, n: Array) -> Array:
        as_called, if_all_were = (
            np.isfinite(statistic.of_alt(np.zeros_like(x), calls))
            for calls in (n, membership.sum(axis=1, dtype=float)[:, None])
        )
        return (if_all_were & ~as_called).astype(float)

    lacking = Statistic(is_undefined, is_undefined)
    return _by_window(tables, membership, counts, breaks, lacking, by_base=True)


def summed(parts: Parts, sample_sets: SampleSets | None, *statistics: Statistic) -> Sums:
    """Count each graph's alleles once. Graphs without windows make one window together."""
    values, spans, bases, beyond = [], [], [], MaskBeyondRange()
    for tables, windows in parts:
        membership, nested = membership_of(tables.samples, sample_sets)
        breaks = breakpoints(tables, windows)
        counts = count_in(tables, membership, variants_only=True, one_each=True)
        counted = tables, membership, counts, breaks
        values.append([_by_window(*counted, statistic) for statistic in statistics])
        spans.append(span := callable_between(tables, breaks)[:, None])
        bases.append(
            [
                np.broadcast_to(span - _uncalled_bases(*counted, statistic), sums.shape)
                for statistic, sums in zip(statistics, values[-1], strict=True)
            ]
        )
        beyond.count(tables, breaks)
        del tables, counts, counted
    if any(statistic.per_base for statistic in statistics):
        beyond.judge()
    join: Any = sum if windows is None else np.concatenate
    sums, usable = ([join(each) for each in zip(*own, strict=True)] for own in (values, bases))
    return Sums(sums, join(spans), usable, nested)


def watched_for_unresolved(parts: Parts, resolved: bool) -> Parts:
    """For H, which counts each ALT as derived."""
    unresolved = Unresolved(resolved)
    for tables, windows in parts:
        position, (left, right) = tables.mutations.position, breakpoints(tables, windows)[[0, -1]]
        counted = (tables.mutations.node != NULL) & (position >= left) & (position < right)
        rows = np.flatnonzero(counted & ~is_spanning(tables.mutations))
        unresolved.kept(tables, rows[is_callable(tables, rows)])
        yield tables, windows
        del tables
    unresolved.judge("H")
