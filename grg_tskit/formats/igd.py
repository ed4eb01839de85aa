"""GRGL's IGD, through pyigd. It has a row for each ALT and for the missing calls, and no contig."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, offsets_of
from ..core.errors import FileFormatError, import_extra
from ..core.paths import PathLike
from ..core.tables import default_names
from .cohorts.calls import MISSING, Lines, read_once
from .cohorts.packing import fill_lines
from .cohorts.tabled_cohort import Tabled, Variants, as_damage, in_groups
from .contigs import DEFAULT_CONTIG, MADE_UP_CONTIG, LineFilter
from .files import reading


@contextlib.contextmanager
def _opened(path: str) -> Iterator[Any]:
    with reading(path) as file, as_damage(path):
        yield import_extra("pyigd", "igd").IGDReader(file)


class _Row(NamedTuple):
    number: int
    ref: str
    alt: str | None  # None in a row of missing calls
    copies: int


def _lines_of(rows: list[_Row]) -> Iterator[list[_Row]]:
    """One position's rows as lines of one ALT each, with the missing calls of their REF last.

    Without phase, a line has a row for each number of copies. A row that is repeated starts
    another line, so that repeats and overlaps are settled as those of a VCF's lines are.
    """
    lines, seen = defaultdict[tuple[str, str, int], list[_Row]](list), Counter[_Row]()
    for row in rows:
        if row.alt is not None:
            seen[kind := row._replace(number=0)] += 1
            lines[row.ref, row.alt, seen[kind]].append(row)
    missing = [row for row in rows if row.alt is None]

    def missing_at(ref: str) -> list[_Row]:
        """A row that names no REF is of the whole position."""
        return [row._replace(ref=ref) for row in missing if row.ref in (ref, "")]

    for (ref, _, _), own in lines.items():
        yield own + missing_at(ref)
    if not lines:  # The position has only missing calls.
        yield from map(missing_at, dict.fromkeys(row.ref for row in rows if row.ref) or ["N"])


@read_once
def _read_sites(path: str) -> tuple[Variants, Array, Array]:
    """The lines; the number, allele and copies of each of their rows; each line's first row."""
    sites, texts, parts = [], [], []
    is_missing = import_extra("pyigd.readwrite", "igd").flags_is_missing
    with _opened(path) as igd:

        def read_row(number: int) -> tuple[int, _Row]:
            position, flags, copies = igd.get_position_flags_copies(number)
            alt = None if is_missing(flags) else igd.get_alt_allele(number)
            return position, _Row(number, igd.get_ref_allele(number), alt, copies)

        names = igd.get_variant_ids()
        for position, group in groupby(map(read_row, range(igd.num_variants)), itemgetter(0)):
            for line in _lines_of([row for _, row in group]):
                number, ref, alt, _ = line[0]
                alleles = [ref] if alt is None else [ref, alt]
                name = names[number] if names and alt is not None and names[number] != "." else ""
                if "," in (text := "".join(alleles)) or "\t" in text + name:
                    cause = "an allele has a comma, or it or the ID a tab"
                    raise FileFormatError(f"{path}, position {position}: {cause}")
                parts += [(r.number, MISSING if r.alt is None else 1, r.copies) for r in line]
                sites.append((0, position, len(alleles), len(line)))
                texts.append(f"{name}\t\t{','.join(alleles)}\t")
    contig, positions, counts, sizes = np.array(sites, np.int64).reshape(-1, 4).T
    return Variants(contig, positions, counts, texts), np.array(parts), offsets_of(sizes)


class Igd(Tabled):
    first_contig, header = DEFAULT_CONTIG, f"\n{MADE_UP_CONTIG}"
    how_to_sort = "Sort the file that it was made from, and write it again with `igdtools`"

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        with _opened(self._path) as igd:
            self.ploidy = igd.ploidy
            self.list_contigs([DEFAULT_CONTIG])
            self.names = tuple(igd.get_individual_ids() or default_names(igd.num_individuals))

    @cached_property
    def variants(self) -> Variants:  # type: ignore[override]
        return _read_sites(self._path)[0]

    def place(self, number: int | None) -> str:
        if number is None:
            return super().place(number)
        return f"{self.label}, position {self.variants.position[number]}"

    def selection(self, contig: str | None, known: str | None = None, **more: Any) -> LineFilter:
        """The file names no contig, so it is of the one that is asked for."""
        self.list_contigs([contig or DEFAULT_CONTIG])
        return super().selection(contig, known, **more)

    def _fill(self, igd: Any, site: int, parts: Array, calls: Array) -> None:
        """A haplotype has the ALT if any row gives it, so the missing calls, the last, go first."""
        for row, allele, copies in parts[::-1].tolist():
            samples = np.array(igd.get_samples(row)[2], np.int64)
            if igd.is_phased:
                calls.reshape(-1)[samples] = allele
            elif allele == MISSING:
                calls[samples] = allele
            elif not 0 < copies <= self.ploidy:
                raise FileFormatError(f"{self.place(site)}: an unphased row has {copies} copies")
            else:
                calls[samples, :copies] = allele

    def _filled(self, blanks: Iterator[Lines]) -> Iterator[Lines]:
        _, parts, offsets = _read_sites(self._path)
        with _opened(self._path) as igd:
            for lines in blanks:
                sites = lines.calls.number
                for which in in_groups(np.arange(len(sites)), len(self.names)):
                    genotypes = np.zeros((len(which), len(self.names), self.ploidy), np.int8)
                    for site, calls in zip(sites[which].tolist(), genotypes, strict=True):
                        self._fill(igd, site, parts[offsets[site] : offsets[site + 1]], calls)
                    unordered = np.full(genotypes.shape[:2], not igd.is_phased)
                    fill_lines(lines, genotypes, unordered, self, which)
                yield lines
