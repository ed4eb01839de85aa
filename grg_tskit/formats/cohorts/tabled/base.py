"""A table of variants, read once, and a reader of blocks of calls."""

import contextlib
import functools
import os
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from ....core.arrays import Array, run_offsets
from ....core.errors import FileFormatError, GRGError
from ....core.paths import PathLike
from ...contigs import AllContigs, Selection
from ..calls import Annotation, Cohort, Lines, batches, blank_lines, fill_lines
from ..symbolic import note_extents

#: Gives the genotypes of some variants, and the flags of those without phase, for `fill_lines`.
BlockReader = Callable[[Array], tuple[Array, Array]]
_Table = TypeVar("_Table")


class Variant(NamedTuple):
    identifier: str  # one for all its alleles, or a line for each
    filter: str
    alleles: str  # REF first, with commas
    info: str

    def value(self, key: str) -> str:
        return f";{self.info}".partition(f";{key}=")[2].partition(";")[0]


class Variants(NamedTuple):
    contig: Array  # indexes into `Cohort.contigs`
    position: Array
    counts: Array  # of alleles
    texts: list[str]  # the fields of a `Variant` with tabs, which takes far less memory

    def at(self, row: int) -> Variant:
        return Variant(*self.texts[row].split("\t", 3))


@functools.lru_cache(maxsize=1)
def _kept(read: Callable[[str], _Table], path: str, *version: int) -> _Table:
    return read(path)


def read_once(read: Callable[[str], _Table], path: str) -> _Table:
    """Each piece of a genome opens the file anew, so a process keeps the last table."""
    stat = os.stat(path)
    return _kept(read, path, stat.st_ino, stat.st_size, stat.st_ctime_ns)


@contextlib.contextmanager
def as_damage(what: object) -> Iterator[None]:
    try:
        yield
    except (GRGError, MemoryError):
        raise
    except Exception as error:  # Each library raises its own.
        raise FileFormatError(f"{what}: damaged or truncated: {error!r}") from error


class Tabled(Cohort):
    lists_all_contigs = True

    def __init__(self, path: PathLike) -> None:
        self.label, self._path = str(path), os.path.abspath(path)

    @property
    @abstractmethod
    def variants(self) -> Variants: ...

    @abstractmethod
    def _reader(self) -> contextlib.AbstractContextManager[BlockReader]: ...

    def place(self, number: int | None) -> str:
        return f"{self.label}, " + ("samples" if number is None else f"variant {number + 1}")

    def indexed_contigs(self) -> list[str] | None:
        self._selected(self.variants, select := AllContigs(self.label))
        return sorted(select.met)

    def _selected(self, table: Variants, select: Selection) -> Array:
        runs = run_offsets(table.contig)
        names = [self.contigs[index] for index in table.contig[runs[:-1]]]
        for name in names[:1]:
            select.start_with(name)
        select.note(names)
        wanted = np.repeat(np.array(list(map(select.takes, names)), bool), np.diff(runs))
        within = (table.position >= max(select.left, 0)) & (table.position < select.right)
        return np.flatnonzero(wanted & within)

    def _blank(self, table: Variants, rows: Array, ploidy: int) -> Lines:
        listed, counts = list(map(table.at, rows.tolist())), table.counts[rows]
        alleles = [allele for variant in listed for allele in variant.alleles.split(",")]
        labels = [label for variant in listed for label in variant[:2]]
        columns = table.position[rows], rows, counts, alleles
        calls = (lines := blank_lines(*columns, ploidy, len(self.names), labels)).calls
        for variant, start, count in zip(listed, calls.offsets, counts, strict=False):
            if "\n" in variant.identifier:
                calls.identifier[start : start + count] = variant.identifier.split("\n")
        note_extents(calls, lambda line, key: listed[line].value(key).replace(",", " ").split())
        return lines._replace(contig=self.contigs[table.contig[rows[0]]])

    def lines(self, select: Selection, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        if not len(rows := self._selected(table := self.variants, select)):
            return
        with as_damage(self.label):
            read = (stack := contextlib.ExitStack()).enter_context(self._reader())
        with stack:
            # A call takes as many bits, while it is read, as a row for each of 32 alleles.
            for span in batches(table.counts[rows] + 32, 2 * len(self.names), table.contig[rows]):
                with as_damage(self.label):
                    genotypes, unordered = read(rows[span])
                if span.start == 0:
                    ploidy = max(ploidy, genotypes.shape[2])
                lines = self._blank(table, rows[span], ploidy)
                fill_lines(lines, 0, genotypes, unordered, self)
                yield lines._replace(share=len(genotypes) / len(rows))

    def annotations(self, select: Selection, key: str) -> Iterator[Annotation]:
        for row in self._selected(table := self.variants, select).tolist():
            if (value := (variant := table.at(row)).value(key)) not in ("", "."):
                alleles, contig = variant.alleles.split(","), self.contigs[table.contig[row]]
                yield Annotation(int(table.position[row]), alleles, value, contig)
