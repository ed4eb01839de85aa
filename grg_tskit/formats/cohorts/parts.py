"""Stretches of a cohort, each a cohort of its own: from one pass over the file, or by its index."""

from collections import deque
from collections.abc import Container, Iterator
from itertools import groupby, pairwise
from operator import attrgetter, itemgetter

import numpy as np

from ...core.arrays import run_offsets
from ...core.paths import PathLike
from ...core.tables import MAX_POSITION
from ..contigs import AllContigs, Selection
from .calls import Cohort, Lines, phased_heterozygotes
from .line_reader import Unsorted
from .opening import open_cohort

#: A part that takes no more than this as bits is kept, in case it is read again.
_HELD_BYTES = 16 << 20
_PART_CALLS, _PART_BP = 2 * 10**10, (10**6, 5 * 10**7)


def part_length(cohort: Cohort) -> int:
    """The base pairs in a part. Each part costs edges, so few individuals get long ones."""
    return int(np.clip(_PART_CALLS // max(len(cohort.names), 1), *_PART_BP))


def part_region(length: int, number: int | None) -> tuple[int, int] | None:
    return None if number is None else (number * length, (number + 1) * length)


def _copied(lines: Lines) -> Lines:
    return lines._replace(calls=lines.calls._replace(rows=lines.calls.rows.copy()))


class Part(Cohort):
    """Part `number` of a contig, or with None all of it. Its first reading may be `passing` by."""

    def __init__(
        self,
        path: PathLike,
        whole: Cohort,
        contig: str,
        number: int | None,
        passing: Iterator[Lines] | None = None,
    ) -> None:
        self.label, self.names, self.header = whole.label, whole.names, whole.header
        self.first_contig, self.contigs, self.lengths = contig, [contig], whole.lengths
        self.ploidy, self.as_given, length = whole.ploidy, whole.as_given, part_length(whole)
        self.region = part_region(length, number)
        self._path, self._whole, self._is_own = path, whole, passing is None
        self._passing, self._is_new, self._bytes = passing or iter(()), True, 0
        self._held: list[Lines] | None = None if passing is None else []
        self.has_phase_sets = self.has_phase = False

    def place(self, number: int | None) -> str:
        return self._whole.place(number)

    def _noted(self, stretches: Iterator[Lines]) -> Iterator[Lines]:
        for lines in stretches:
            calls = lines.calls
            # Reading the region again would leave such a line out.
            for line in np.flatnonzero(calls.position < (self.region or [0])[0])[:1]:
                raise Unsorted(
                    f"{self.place(calls.number[line])}: position {calls.position[line]} comes "
                    "after a higher one, so the sites are not sorted. `bcftools sort` sorts a VCF"
                )
            self.has_phase_sets |= bool(lines.phase_sets)
            if lines.ploidy > 1 and not self.has_phase:
                self.has_phase = True in phased_heterozygotes(calls, len(self.names), lines.ploidy)
            self._bytes += 2 * calls.rows.nbytes
            if self._held is not None and self._bytes <= _HELD_BYTES:
                self._held.append(_copied(lines))
            else:
                self._held = None
            yield lines

    def lines(self, select: Selection, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        select.start_with(self.first_contig)
        select.note(self.contigs)
        if self._is_new and self._held is not None:
            self._is_new = False
            return self._noted(self._passing)
        deque(self._noted(self._passing), 0)
        if self._held is not None:
            return map(_copied, self._held)
        if not self._is_own:  # The pass that gave the first reading is still under way.
            self._whole, self._is_own = open_cohort(self._path), True
        chosen = self._whole.selection(self.first_contig, region=self.region)
        return self._noted(self._whole.lines(chosen, ploidy, threads, audit))


def _numbered(stretches: Iterator[Lines], length: int) -> Iterator[tuple[int, Lines]]:
    """A line that is out of order stays in the part that it is found in, and is refused there."""
    last = 0
    for lines in stretches:
        numbers = np.maximum.accumulate((lines.calls.position // length).clip(last))
        for start, end in pairwise(run_offsets(numbers).tolist()):
            sets = {at - start: s for at, s in lines.phase_sets.items() if start <= at < end}
            last = int(numbers[start])
            yield last, lines._replace(calls=lines.calls.between(start, end), phase_sets=sets)


def in_one_pass(
    path: PathLike, skipped: Container[str], threads: int, audit: bool
) -> Iterator[tuple[str, Iterator[Part]]]:
    """Each contig and its parts. A part must be done with before the next is asked for."""
    whole = open_cohort(path)

    def parts(contig: str, stretches: Iterator[Lines]) -> Iterator[Part]:
        for number, own in groupby(_numbered(stretches, part_length(whole)), itemgetter(0)):
            yield Part(path, whole, contig, number, map(itemgetter(1), own))

    stretches = whole.lines(AllContigs(whole.label, skipped), 1, threads, audit)
    for contig, own in groupby(filter(name := attrgetter("contig"), stretches), name):
        yield contig, parts(contig, own)


def part_numbers(whole: Cohort, contig: str) -> tuple[list[int], set[str]]:
    """By the index, the parts of a contig that have lines. Also the contigs met on the way."""
    numbers, met, length = list[int](), set[str](), part_length(whole)
    while True:
        left = (numbers[-1] + 1) * length if numbers else 0
        select = whole.selection(contig, region=(left, MAX_POSITION + 1))
        found = (lines.calls.position for lines in whole.lines(select, 1, 1, False))
        first = next(filter(len, found), None)
        met |= select.met
        if first is None:
            return numbers, met
        numbers.append(int(first[0]) // length)
