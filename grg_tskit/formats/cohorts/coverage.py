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


def has_invariant_line(calls: Calls) -> bool:
    """One has no ALT but gVCF's unseen one. Some simulators give every base an ALT all the same."""
    is_alt = np.array([allele not in UNSEEN for allele in calls.alleles], bool)
    is_alt[calls.offsets[:-1]] = False
    if not any_in_run(is_alt, calls.offsets).all():
        return True
    unused = np.unique(calls.position[~any_in_run(is_alt & calls.rows.any(axis=1), calls.offsets)])
    return bool(np.any(unused[_RUN_OF_LINES:] - unused[:-_RUN_OF_LINES] == _RUN_OF_LINES))


def _spans(calls: Calls, block_ends: dict[int, int]) -> Array:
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
    """Is shown the lines of a contig. Without `all_sites`, it only notes those that failed."""

    def __init__(self, all_sites: bool, pass_only: bool) -> None:
        self.all_sites, self._pass_only, self.has_invariant_line = all_sites, pass_only, False
        self._uncalled, self._absent, self._failed = _Lacking(), _Lacking(), _Lacking()
        self._failing = [np.empty((0, 2), np.int64)]  # the spans of the lines that failed

    def add(self, lines: Lines, used: Calls, count: int) -> None:
        """`used` has those of the lines that count, for the graph's `count` samples."""
        if not (self.all_sites or self._pass_only) or not len(lines.calls.position):
            return
        spans, fails = _spans(lines.calls, lines.block_ends), ~lines.calls.passes
        self._failed.add(spans, fails[:, None].astype(np.uint64), 1)
        self._failing.append(spans[fails])
        if self.all_sites:
            self.has_invariant_line = self.has_invariant_line or has_invariant_line(lines.calls)
            spans, uncalled = (
                spans[~fails] if self._pass_only else spans,
                used.rows[used.offsets[:-1]],
            )
            stars = np.flatnonzero(used.alleles == "*")  # Their carriers' base is deleted.
            np.bitwise_or.at(uncalled, run_of_rows(used.offsets)[stars], used.rows[stars])
            self._uncalled.add(spans, uncalled, count)
            self._absent.add(spans, used.absent, count)

    def finish(self) -> Coverage:
        coverage = Coverage()
        if self.all_sites:
            uncalled, absent = self._uncalled.stretches(), self._absent.stretches()
            absent &= Stretches.over(absent.where(absent.sets != EVERYONE))  # where a line is
            coverage = Coverage(uncalled, absent, is_known=True, has_all_sites=True)
        if len(failing := np.concatenate(self._failing)):
            failed = self._failed.stretches() & Stretches.over(Bases.of(failing))
            coverage = replace(coverage, failed=failed)
        return coverage.lacking(failing[:, 0]) if self._pass_only else coverage
