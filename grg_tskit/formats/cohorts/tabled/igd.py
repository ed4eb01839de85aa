"""GRGL's IGD, through pyigd. It has a row for each ALT and for the missing calls, and no contig."""

import contextlib
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from ....core.arrays import Array, offsets_of
from ....core.errors import FileFormatError, InputError, import_extra
from ....core.individuals import default_names
from ....core.paths import PathLike
from ...contigs import DEFAULT_CONTIG, MADE_UP_CONTIG, Selection
from ...files import reading
from ..calls import MISSING, read_once
from .base import BlockReader, Tabled, Variants, as_damage


@contextlib.contextmanager
def _opened(path: str) -> Iterator[Any]:
    with reading(path) as file:
        with as_damage(path):
            igd = import_extra("pyigd", "igd").IGDReader(file)
        yield igd


@read_once
def _read_sites(path: str) -> tuple[Variants, Array, Array]:
    """The sites; the row, allele and copies of each of their parts; and each one's first part."""
    sites, texts, parts = [], [], []
    is_missing = import_extra("pyigd.readwrite", "igd").flags_is_missing
    with _opened(path) as igd, as_damage(path):
        names = igd.get_variant_ids()
        index = ((*igd.get_position_flags_copies(row), row) for row in range(igd.num_variants))
        for position, group in groupby(index, lambda entry: entry[0]):
            rows = [(igd.get_ref_allele(r), is_missing(flags), n, r) for _, flags, n, r in group]
            refs = [ref for ref, missing, *_ in rows if not missing] or [rows[0][0] or "N"]
            for ref in dict.fromkeys(refs):
                alts: dict[str, str] = {}
                own = []
                for its_ref, missing, copies, row in rows:
                    if missing and (its_ref == ref or its_ref not in refs):
                        own.append((row, MISSING, copies))
                    elif its_ref == ref:
                        name = names[row] if names and names[row] != "." else ""
                        alts.setdefault(alt := igd.get_alt_allele(row), name)
                        own.append((row, list(alts).index(alt) + 1, copies))
                if any("," in allele for allele in (ref, *alts)):
                    raise FileFormatError(f"{path}, position {position}: an allele has a comma")
                parts += sorted(own, key=lambda part: part[1] == MISSING)
                sites.append((0, position, len(alts) + 1, len(own)))
                identifiers = "\n".join([next(iter(alts.values()), ""), *alts.values()])
                texts.append(f"{identifiers}\t\t{','.join([ref, *alts])}\t")
    contig, positions, counts, sizes = np.array(sites, np.int64).reshape(-1, 4).T
    return Variants(contig, positions, counts, texts), np.array(parts), offsets_of(sizes)


class Igd(Tabled):
    first_contig, header = DEFAULT_CONTIG, f"\n{MADE_UP_CONTIG}"

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        with _opened(self._path) as igd, as_damage(path):
            self.ploidy, self.contigs = igd.ploidy, [DEFAULT_CONTIG]
            self.names = tuple(igd.get_individual_ids() or default_names(igd.num_individuals))

    @property
    def variants(self) -> Variants:
        return _read_sites(self._path)[0]

    def place(self, number: int | None) -> str:
        if number is None:
            return super().place(number)
        return f"{self.label}, position {self.variants.position[number]}"

    def selection(self, contig: str | None, known: str | None = None, **more: Any) -> Selection:
        """The file names no contig, so it is of the one that is asked for."""
        self.contigs = [contig or DEFAULT_CONTIG]
        return super().selection(contig, known, **more)

    def _fill(self, igd: Any, site: int, parts: Array, calls: Array) -> None:
        """A haplotype has the ALT that any row gives it, or else is missing if any says so."""
        for row, allele, copies in parts.tolist():
            samples = np.array(igd.get_samples(row)[2], np.int64)
            given = np.zeros(calls.shape, bool)
            if igd.is_phased:
                given.reshape(-1)[samples] = True
                clash = (given & (calls > 0) & (calls != allele)).any(axis=1)
            elif allele == MISSING:
                given[samples] = True
            elif not 0 < copies <= self.ploidy:
                raise FileFormatError(f"{self.place(site)}: an unphased row has {copies} copies")
            else:
                (wanted := np.zeros(len(calls), np.int64))[samples] = copies
                given = (calls == 0) & ((calls == 0).cumsum(axis=1) <= wanted[:, None])
                clash = given.sum(axis=1) < wanted
            if allele != MISSING and clash.any():
                where = self.blame(site, int(clash.argmax()))
                raise InputError(f"{where} has more ALTs than haplotypes to carry them")
            calls[given & (calls == 0)] = allele

    @contextlib.contextmanager
    def _reader(self) -> Iterator[BlockReader]:
        def read(sites: Array) -> tuple[Array, Array]:
            genotypes = np.zeros((len(sites), len(self.names), self.ploidy), np.int32)
            for site, calls in zip(sites.tolist(), genotypes, strict=True):
                self._fill(igd, site, parts[offsets[site] : offsets[site + 1]], calls)
            return genotypes, np.full(genotypes.shape[:2], not igd.is_phased)

        _, parts, offsets = _read_sites(self._path)
        with _opened(self._path) as igd:
            yield read
