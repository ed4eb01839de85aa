"""The core of every site statistic: a function of each allele's counts, summed by window."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.aliases import SampleSets, Windows
from ..core.arrays import Array, run_offsets
from ..core.errors import InputError
from ..core.tables import NO_ALT, NULL, Tables
from ..core.threads import in_background, map_in_order, thread_count
from ..queries.counts import count_in, membership_of
from ..queries.spectra import breakpoints, not_derived, warn_if_not_derived

#: Given an allele's copies and its site's called samples, each sets by alleles: a row an output.
Summary = Callable[[Array, Array], Sequence[Array] | Array]
#: Graphs, each with its windows.
Parts = Iterable[tuple[Tables, Windows | None]]
_ALLELES_AT_ONCE = 1 << 15


class Sums(NamedTuple):
    values: Array  # windows by outputs
    spans: Array  # a column
    nested: bool  # whether the sets came as a list of them


def reusable(given: Any) -> Any:
    """Sample sets that can be read once for each graph."""
    if isinstance(given, Iterator | list | tuple):
        return [list(item) if isinstance(item, Iterator) else item for item in given]
    return given


def _by_window(
    tables: Tables,
    membership: Array,
    of_alt: Summary,
    of_ref: Summary | None,
    breaks: Array,
    resolved: bool,
) -> Array:
    mutations, sizes = tables.mutations, membership.sum(axis=1, dtype=float)[:, None]
    counting = in_background(count_in, tables, membership)
    alts = run_offsets(mutations.position, mutations.ref, mutations.alt)[:-1]
    if NO_ALT in mutations.alleles:
        alts = alts[mutations.alt[alts] != mutations.alleles.index(NO_ALT)]
    sites, bounds = (
        mutations.site_offsets[:-1],
        mutations.position.searchsorted(np.ceil(breaks).clip(-1, 2**62).astype(np.int64)),
    )
    if resolved:
        is_resolved = mutations.allele_codes(mutations.ancestral, len(mutations)) != NULL
        alts, sites = alts[is_resolved[alts]], sites[is_resolved[sites]]
    counts, has_missing = counting.result(), mutations.has_missing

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

    jobs = []
    for summary, copies, rows in (of_alt, counts.alt, alts), (of_ref, counts.ref, sites):
        rows = rows[slice(*rows.searchsorted(bounds[[0, -1]]))]
        for start in range(0, len(rows), _ALLELES_AT_ONCE):
            jobs += [(summary, copies, rows[start : start + _ALLELES_AT_ONCE])] if summary else []
    with np.errstate(all="ignore"):
        sums = np.zeros((len(breaks) - 1, len(of_alt(np.zeros_like(sizes), sizes))))
    for windows, values in map_in_order(add_up, jobs, thread_count()):
        sums[windows] += values
    return sums


def summed(
    parts: Parts,
    sample_sets: SampleSets | None,
    of_alt: Summary,
    of_ref: Summary | None,
    resolved: bool = False,
) -> Sums:
    """Graphs without windows make one window together."""
    values, spans, sample_sets = [], [], reusable(sample_sets)
    for tables, windows in parts:
        (membership, nested), breaks = (
            membership_of(tables.samples, sample_sets),
            breakpoints(tables, windows),
        )
        values.append(_by_window(tables, membership, of_alt, of_ref, breaks, resolved))
        spans.append(np.diff(breaks)[:, None])
        del tables
    join: Any = sum if windows is None else np.concatenate
    return Sums(join(values), join(spans), nested)


def watched_for_unresolved(parts: Parts, resolved: bool) -> Parts:
    """For a statistic that counts each ALT as derived."""
    tally, is_polarized = Counter[str](), False
    for tables, windows in parts:
        mutations, (left, right) = tables.mutations, breakpoints(tables, windows)[[0, -1]]
        ancestral = mutations.allele_codes(mutations.ancestral, len(mutations))
        counted = (mutations.node != NULL) & ((ancestral != NULL) | (not resolved))
        counted &= (mutations.position >= left) & (mutations.position < right)
        tally.update(not_derived(mutations, ancestral, np.flatnonzero(counted)))
        is_polarized |= mutations.ancestral is not None
        yield tables, windows
    if is_polarized:
        warn_if_not_derived(tally, "H")
    elif resolved:
        raise InputError("no site has an ancestral allele; polarize the graph first")
