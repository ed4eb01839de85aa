"""Who has a call at each base that a cohort's lines cover, which is what `--all-sites` reads."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, any_in_run, rows_of_spans, run_of_rows
from ...core.bases import Bases
from ...core.coverage import Coverage
from ...core.stretches import EVERYONE, Stretches, sets_of
from .calls import UNSEEN, Calls, Lines

#: So many lines at one base after another, which nobody carries, are not variants.
_RUN_OF_LINES = 20


def _alt_rows(calls: Calls) -> Array:
    is_alt = np.array([allele not in UNSEEN for allele in calls.alleles], bool)
    is_alt[calls.offsets[:-1]] = False
    return is_alt


def has_invariant_line(calls: Calls) -> bool:
    """One has no ALT but gVCF's unseen one. Some simulators give every base an ALT all the same."""
    if not any_in_run(is_alt := _alt_rows(calls), calls.offsets).all():
        return True
    unused = np.unique(calls.position[~any_in_run(is_alt & calls.rows.any(axis=1), calls.offsets)])
    return bool(np.any(unused[_RUN_OF_LINES:] - unused[:-_RUN_OF_LINES] == _RUN_OF_LINES))


def spans_of(calls: Calls, block_ends: dict[int, int]) -> Array:
    """Each line covers its REF, or its block."""
    starts = calls.position
    ends = starts + np.fromiter(map(len, calls.alleles[calls.offsets[:-1]]), np.int64)
    if block_ends:
        last = [block_ends.get(number, 0) for number in calls.number.tolist()]
        ends = np.maximum(ends, np.array(last, np.int64) + 1)
    return np.column_stack([starts, ends])


class _Common:
    """Gathers sets of samples over spans, to find at each base those who are in all its sets."""

    def __init__(self) -> None:
        self.spans, self._sets = [np.empty((0, 2), np.int64)], [np.empty(0, object)]

    def add(self, spans: Array, rows: Array, count: int) -> None:
        """Lines that follow each other with the same set, as most do, are held as one."""
        is_first = np.ones(len(spans) + 1, bool)
        is_first[1:-1] = (spans[1:, 0] != spans[:-1, 1]) | (rows[1:] != rows[:-1]).any(axis=1)
        self.spans.append(np.column_stack([spans[is_first[:-1], 0], spans[is_first[1:], 1]]))
        self._sets.append(sets_of(rows[is_first[:-1]], count))

    def stretches(self) -> Stretches:
        """Where there is no span, that is everyone."""
        spans = np.concatenate(self.spans)
        starts = np.unique(np.append(0, spans))
        first, last = starts.searchsorted(spans.T)
        covered, offsets = rows_of_spans(first, last - first)
        common = np.full(len(starts), EVERYONE, object)
        np.bitwise_and.at(common, covered, np.concatenate(self._sets)[run_of_rows(offsets)])
        return Stretches.of(starts, common)


class _Lacking:
    """Who lacks something at each base: by the lines that start there, or else those over it."""

    def __init__(self) -> None:
        self._starting, self._over = _Common(), _Common()

    def add(self, spans: Array, rows: Array, count: int) -> None:
        self._starting.add(spans[:, :1] + [0, 1], rows, count)
        is_long = spans[:, 1] > spans[:, 0] + 1
        self._over.add(spans[is_long] + [1, 0], rows[is_long], count)

    def stretches(self) -> Stretches:
        has_line = Stretches.over(Bases.of(np.concatenate(self._starting.spans)))
        return self._starting.stretches() & (self._over.stretches() | has_line)


class Covering:
    """Is shown the lines of a contig.

    Without `all_sites` the callable bases stay unknown, but an invariant line or block with missing
    calls still says who was not called there.
    """

    def __init__(self, all_sites: bool, pass_only: bool) -> None:
        self.all_sites, self._pass_only, self.has_invariant_line = all_sites, pass_only, False
        self._uncalled, self._absent, self._failed = _Lacking(), _Lacking(), _Lacking()
        self._failing = [np.empty((0, 2), np.int64)]  # the spans of the lines that failed
        self._variants = list[Array]()  # their positions, from the first such invariant line on

    def add(self, lines: Lines, used: Calls, count: int) -> None:
        """`used` has those of the lines that count, for the graph's `count` samples."""
        if (self.all_sites or self._pass_only) and len(lines.calls.position):
            spans, fails = spans_of(lines.calls, lines.block_ends), ~lines.calls.passes
            self._failed.add(spans, fails[:, None].astype(np.uint64), 1)
            self._failing.append(spans[fails])
        if self.all_sites:
            self.has_invariant_line = self.has_invariant_line or has_invariant_line(lines.calls)
        elif self._variants or lines.block_ends or 1 in np.diff(used.offsets):
            is_variant = any_in_run(_alt_rows(used), used.offsets)
            has_missing = (used.rows[used.offsets[:-1]] != used.absent).any(axis=1)
            self._variants.append(used.position[is_variant])
            used = used.take(np.flatnonzero(has_missing & ~is_variant))
        else:
            return
        spans, uncalled = spans_of(used, lines.block_ends), used.rows[used.offsets[:-1]]
        stars = np.flatnonzero(used.alleles == "*")  # Their carriers' base is deleted.
        np.bitwise_or.at(uncalled, run_of_rows(used.offsets)[stars], used.rows[stars])
        self._uncalled.add(spans, uncalled, count)
        self._absent.add(spans, used.absent, count)

    def finish(self) -> Coverage:
        coverage = Coverage()
        if self.all_sites or self._variants:
            uncalled, absent = self._uncalled.stretches(), self._absent.stretches()
            covered = absent.where(absent.sets != EVERYONE)
            if not self.all_sites:
                covered &= ~Bases.at(np.concatenate(self._variants))
                uncalled &= Stretches.over(covered)
            absent &= Stretches.over(covered)
            coverage = Coverage(
                uncalled, absent, is_known=self.all_sites, has_all_sites=self.all_sites
            )
        if len(failing := np.concatenate(self._failing)):
            failed = self._failed.stretches() & Stretches.over(Bases.of(failing))
            coverage = replace(coverage, failed=failed)
        return coverage.lacking(failing[:, 0]) if self._pass_only else coverage
