"""Pieces of a cohort, each a cohort of its own: from one pass over the file, or by its index."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, groupby, pairwise
from operator import itemgetter

import numpy as np

from ..core.arrays import run_offsets
from ..core.paths import PathLike
from ..core.tables import MAX_POSITION
from .cohorts.calls import Cohort, Lines
from .cohorts.line_reader import check_sorted
from .contigs import LineFilter
from .registry import open_cohort

#: A piece whose calls take no more than this is held in memory, in case it is read again.
HELD_BYTES = 16 << 20
_PIECE_CALLS, PIECE_BP = 2 * 10**10, (10**6, 5 * 10**7)
_END = MAX_POSITION + 1
#: A piece's contig, and its number there.
_Place = tuple[str, int]


def _piece_length(cohort: Cohort) -> int:
    """The base pairs in a piece. Each piece costs edges, so few individuals get long ones."""
    return int(np.clip(_PIECE_CALLS // max(len(cohort.names), 1), *PIECE_BP))


def _copied(lines: Lines) -> Lines:
    return lines._replace(calls=lines.calls._replace(rows=lines.calls.rows.copy()))


class CohortPiece(Cohort):
    """One region of a contig, or with None all of it.

    The first reading takes the `streamed` lines, if a pass over the file gives them. A later one
    reuses them if they were small enough to hold, or else takes them from a `second_pass`. With
    neither, the region is read from the file.
    """

    def __init__(
        self,
        path: PathLike,
        whole: Cohort,
        contig: str,
        region: tuple[int, int] | None,
        streamed: Iterator[Lines] | None = None,
        second_pass: Callable[[], Iterator[Lines] | None] = lambda: None,
    ) -> None:
        self.label, self.names, self.header = whole.label, whole.names, whole.header
        self.first_contig, self.lengths, self.region = contig, whole.lengths, region
        self.contigs = {contig: None} if whole.contigs == {contig: None} else {}
        self.declared = whole.declared
        self.ploidy, self.as_given = whole.ploidy, whole.as_given
        self.how_to_sort, self.is_from_plink = whole.how_to_sort, whole.is_from_plink
        self.contig_codes = whole.contig_codes
        self._path, self._whole, self._shares_reader = path, whole, streamed is not None
        self._streamed, self._second_pass = streamed or iter(()), second_pass
        self._is_unread, self._bytes = True, 0
        self._held: list[Lines] | None = None if streamed is None else []
        self.has_calls, self.names_phase_sets = True, False

    @property
    def provisional_refs(self) -> bool:
        return self._whole.provisional_refs

    def place(self, number: int | None) -> str:
        return self._whole.place(number)

    def opened_whole(self) -> Cohort:
        """The whole cohort, opened again if a pass may still be using its reader."""
        if self._shares_reader:
            self._whole, self._shares_reader = open_cohort(self._path), False
        return self._whole

    def _holding(self, stretches: Iterator[Lines]) -> Iterator[Lines]:
        """Pass the lines on, and hold copies while they fit."""
        for lines in stretches:
            self.names_phase_sets |= bool(lines.phase_sets)
            self._bytes += 2 * lines.calls.rows.nbytes
            if self._held is not None and self._bytes <= HELD_BYTES:
                self._held.append(_copied(lines))
            else:
                self._held = None
            yield lines

    def lines(self, select: LineFilter, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        select.start_with(self.first_contig)
        select.note([self.first_contig])
        if self._is_unread and self._held is not None:
            self._is_unread = False
            return self._holding(self._streamed)
        deque(self._holding(self._streamed), 0)  # whatever the first reading left
        if self._held is not None:
            return map(_copied, self._held)
        if (stretches := self._second_pass()) is not None:
            return stretches
        whole, (left, right) = self.opened_whole(), self.region or (0, _END)
        region = max(left, select.left), min(right, select.right)
        chosen = whole.selection(self.first_contig, region=region)
        chosen.needs_reads = select.needs_reads
        return self._holding(whole.lines(chosen, ploidy, threads, audit))


def _cut(cohort: Cohort, stretches: Iterator[Lines], length: int) -> Iterator[tuple[int, Lines]]:
    """One contig's lines, with the number of the piece that each stretch is in.

    Lines without calls start no piece, so they are counted with the next lines that have calls.
    For the progress bar, a piece's first stretch also has the share of the file before it.
    """
    number, last, done, reported, waiting = -1, 0, 0.0, 0.0, list[int]()
    for lines in stretches:
        calls, done = lines.calls, done + lines.share
        waiting += lines.without_gt
        numbers = calls.position // length
        before = np.append(last, calls.position[:-1])
        goes_back = numbers < before // length  # Within a piece, its reader checks the order.
        check_sorted(cohort, calls.position, calls.number, np.where(goes_back, before, 0))
        for start, end in pairwise(run_offsets(numbers).tolist()):
            reported = reported if numbers[start] == number else 0.0
            sets = {at - start: s for at, s in lines.phase_sets.items() if start <= at < end}
            own = lines._replace(calls=calls.between(start, end), phase_sets=sets)
            number, last = int(numbers[start]), int(calls.position[end - 1])
            yield number, own._replace(without_gt=waiting, share=done - reported)
            reported, waiting = done, []
    if waiting:
        yield number, lines._replace(calls=calls.between(0, 0), without_gt=waiting, share=0.0)


class Pass:
    """One reading of the selected lines, as pieces. Finish each before taking the next."""

    def __init__(
        self,
        path: PathLike,
        whole: Cohort,
        select: Callable[[Cohort], LineFilter],
        is_cut: bool,
        threads: int,
        audit: bool,
    ) -> None:
        self._path, self._whole, self._select = path, whole, select
        self._length = _piece_length(whole) if is_cut else None
        self._threads, self._audit = threads, audit
        #: Each contig's lines that have gone by, counted before they were cut.
        self.counts = Counter[str]()
        self._second_pass: Iterator[tuple[_Place, Iterator[tuple[_Place, Lines]]]] | None = None
        self._last_reread: _Place | None = None

    def _stretches(self, cohort: Cohort) -> Iterator[Lines]:
        select = self._select(cohort)
        for lines in cohort.lines(select, 1, self._threads, self._audit):
            if cohort is self._whole:
                self.counts[lines.contig] += len(lines.calls.position) + len(lines.without_gt)
            if lines.contig:
                yield lines
        select.finish()

    def _placed(self, cohort: Cohort) -> Iterator[tuple[_Place, Lines]]:
        for contig, own in groupby(self._stretches(cohort), lambda lines: lines.contig):
            # Announce the contig first, so that an error in its first lines is laid to it.
            yield (contig, -1), (first := next(own))
            for number, lines in _cut(cohort, chain([first], own), self._length or _END):
                yield (contig, number), lines

    def _reread(self, place: _Place) -> Iterator[Lines] | None:
        """A piece's second reading comes from a second pass, which follows the first.

        Without an index, reading each piece's region would take a pass for every piece.
        """
        if place == self._last_reread:
            return None
        if self._second_pass is None:
            (cohort := open_cohort(self._path)).contigs = self._whole.contigs
            self._second_pass = groupby(self._placed(cohort), itemgetter(0))
        self._last_reread = place
        return next(map(itemgetter(1), own) for at, own in self._second_pass if at == place)

    def pieces(self) -> Iterator[CohortPiece]:
        """Each contig starts with a piece that has no calls, and may have no other."""
        for place, own in groupby(self._placed(self._whole), itemgetter(0)):
            (contig, number), length = place, self._length
            region = None if length is None else (number * length, (number + 1) * length)
            streamed, reread = map(itemgetter(1), own), partial(self._reread, place)
            piece = CohortPiece(self._path, self._whole, contig, region, streamed, reread)
            piece.has_calls = number >= 0
            yield piece


def piece_regions(
    whole: Cohort, contig: str, region: tuple[int, int] | None
) -> list[tuple[int, int]]:
    """By the index, a region for each piece that has calls. Between them they have every line."""
    ends, length, (left, right) = list[int](), _piece_length(whole), region or (0, _END)
    while left < right:
        select = whole.selection(contig, region=(left, right))
        found = (lines.calls.position for lines in whole.lines(select, 1, 1, False))
        if (first := next(filter(len, found), None)) is None:
            break
        ends.append(left := (int(first[0]) // length + 1) * length)
    return list(pairwise([0, *ends[:-1], _END])) if ends else []
