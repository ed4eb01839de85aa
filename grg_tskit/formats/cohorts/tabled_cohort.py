"""A table of variants, read once, and a reader of blocks of calls."""

import contextlib
import os
from abc import abstractmethod
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, run_of_rows, run_offsets
from ...core.errors import FileFormatError, GRGError, warn
from ...core.paths import PathLike
from ...core.threads import read_ahead
from ..contigs import LineFilter
from .calls import Annotation, Cohort, Lines, batches, blank_lines
from .line_reader import check_sorted
from .symbolic import note_extents

_GROUP_CALLS = 1 << 17


class Variants(NamedTuple):
    contig: Array  # indexes into `Listed.contig_names`
    position: Array
    counts: Array  # of alleles
    #: ID, FILTER, the alleles with commas, and INFO. One text with tabs takes far less memory.
    texts: list[str]

    def info(self, row: int, key: str) -> str:
        fields = self.texts[row].split("\t", 3)[3]
        return f";{fields}".partition(f";{key}=")[2].partition(";")[0]


@contextlib.contextmanager
def as_damage(what: object) -> Iterator[None]:
    try:
        yield
    except (GRGError, MemoryError):
        raise
    except Exception as error:  # Each library raises its own.
        raise FileFormatError(f"{what}: damaged or truncated: {error!r}") from error


def in_groups(lines: Array, individuals: int) -> list[Array]:
    """Cut some lines into groups whose calls, as numbers, stay in the cache."""
    size = _GROUP_CALLS // individuals + 1
    return [lines[start : start + size] for start in range(0, len(lines), size)]


class Listed(Cohort):
    """A cohort that has each variant's contig and position in arrays, and so needs no index."""

    lists_all_contigs, _has_warned = True, False
    _why_unplaced = "have a negative position"
    #: The order in which to read the variants, if it is not theirs.
    _order: Array | None = None

    def __init__(self, path: PathLike) -> None:
        self.label, self._path = str(path), os.path.abspath(path)

    def list_contigs(self, names: list[str]) -> None:
        self.contig_names, self.contigs = names, dict.fromkeys(names)

    @abstractmethod
    def _sites(self) -> tuple[Array, Array]:
        """Each variant's contig, as an index into `contig_names`, and its position."""

    @abstractmethod
    def _info(self, rows: list[int], key: str) -> Iterator[tuple[list[str], str]]:
        """These variants' alleles and their value of an INFO key, or nothing if none has it."""

    def _selected(self, select: LineFilter) -> tuple[Array, Array, Array]:
        """The wanted variants' rows, contigs and positions."""
        contig, position = self._sites()
        is_kept = position >= 0
        if not self._has_warned and (count := np.count_nonzero(~is_kept)):
            warn(f"{self.label}: {count:,} variants {self._why_unplaced}, and were left out")
        self._has_warned = True
        rows = np.flatnonzero(is_kept) if self._order is None else self._order[is_kept[self._order]]
        runs = run_offsets(contig[rows])
        names = [self.contig_names[index] for index in contig[rows[runs[:-1]]]]
        for name in names[:1]:
            select.start_with(name)
        select.note(names)
        wanted = np.repeat(np.array(list(map(select.takes, names)), bool), np.diff(runs))
        if self.is_from_plink and 0 in position:
            # Wherever they are in their contig, these do not make it unsorted.
            rows = rows[np.lexsort((position[rows] > 0, run_of_rows(runs)))]
        rows = rows[wanted & (position[rows] >= select.left) & (position[rows] < select.right)]
        return rows, contig[rows], position[rows]

    def contigs_with_lines(self) -> list[str]:
        contig, position = self._sites()
        return [self.contig_names[index] for index in dict.fromkeys(contig[position >= 0].tolist())]

    def line_counts(self) -> dict[str, int]:
        rows, contig, position = self._selected(self.all_contigs())
        check_sorted(self, position[1:], rows[1:], np.where(np.diff(contig), 0, position[:-1]))
        return {
            self.contig_names[contig[a]]: b - a for a, b in pairwise(run_offsets(contig).tolist())
        }

    def annotations(self, select: LineFilter, key: str) -> Iterator[Annotation]:
        rows, contig, position = self._selected(select)
        chances = (value for _, value in self._info(rows.tolist(), f"{key}_prob"))
        for at, (alleles, value) in enumerate(self._info(rows.tolist(), key)):
            chance, name = next(chances, None), self.contig_names[contig[at]]
            if value not in ("", "."):
                yield Annotation(int(position[at]), alleles, value, name, chance)


class Tabled(Listed):
    """A cohort whose whole table of variants is held in memory."""

    variants: Variants

    @abstractmethod
    def _filled(self, blanks: Iterator[Lines]) -> Iterator[Lines]:
        """Set the calls of blank lines, whose numbers are their rows in the table of variants."""

    def place(self, number: int | None) -> str:
        return f"{self.label}, " + ("samples" if number is None else f"variant {number + 1}")

    def _sites(self) -> tuple[Array, Array]:
        return self.variants[:2]

    def _info(self, rows: list[int], key: str) -> Iterator[tuple[list[str], str]]:
        for row in rows:
            yield self.variants.texts[row].split("\t")[2].split(","), self.variants.info(row, key)

    def _blank(self, rows: Array, ploidy: int, total: int) -> Lines:
        table = self.variants
        fields = "\t".join(map(table.texts.__getitem__, rows.tolist())).split("\t")
        columns = table.position[rows], rows, table.counts[rows], ",".join(fields[2::4]).split(",")
        lines = blank_lines(*columns, ploidy, len(self.names), fields[::4], fields[1::4])
        return lines._replace(
            contig=self.contig_names[table.contig[rows[0]]], share=len(rows) / total
        )

    def _with_extents(self, lines: Lines) -> Lines:
        rows, info = lines.calls.number, self.variants.info
        note_extents(lines, lambda at, key: info(rows[at], key).replace(",", " ").split())
        return lines

    def lines(self, select: LineFilter, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        (rows, contig, _), ploidy = self._selected(select), max(ploidy, self.ploidy)
        if len(rows):
            # Beside its alleles' rows, a line has those of its unphased and its absent haplotypes.
            spans = batches(self.variants.counts[rows] + 2, ploidy * len(self.names), contig)
            blanks = (self._blank(rows[span], ploidy, len(rows)) for span in spans)
            yield from read_ahead((self._with_extents(x) for x in self._filled(blanks)), threads)
