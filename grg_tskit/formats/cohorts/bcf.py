"""Read a BCF, through htslib."""

import base64
import contextlib
import itertools
import os
import struct
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import words_for
from ...core.errors import FileFormatError, InputError
from ...core.paths import PathLike
from ...core.tables import MAX_POSITION
from ...core.threads import read_ahead
from ..contigs import Selection
from ..text.bgzf import check_end
from .calls import Annotation, Lines, batches, blank_lines, of_contig
from .htslib import UNPARSED, put_record, quiet, record_of
from .indexes import Indexed
from .symbolic import note_extents

_BATCH_CALLS = 1 << 21


def _info(variant: Any, key: str) -> list[object]:
    value = variant.INFO.get(key)
    if isinstance(value, str):
        return list(value.split(","))
    return ["" if v is None else v for v in (value if isinstance(value, tuple) else [value])]


def _next_batch(variants: Iterator[tuple[int, Any]], size: int) -> list[tuple[int, Any]]:
    with quiet():
        return list(itertools.islice(variants, size))


def _from_offset(file: Any, offset: int) -> Iterator[Any]:
    """cyvcf2 cannot seek, and no region finds position 0. But the query "." starts where an index
    says that the records do, so it is given a CSI of one contig that says only that."""
    index = struct.pack("<4s5iIQi4Q", b"CSI\1", 14, 5, 0, 1, 1, 37450, 0, 2, offset, offset, 0, 0)
    file.set_index("data:;base64," + base64.b64encode(index).decode())
    yield next(file("."))
    yield from file


class Bcf(Indexed):
    lists_all_contigs, _has_sought = True, False

    def __init__(self, path: PathLike) -> None:
        check_end(path)
        # An absolute path is never taken for a URL.
        self.label, self._path = str(path), os.path.abspath(path)
        with contextlib.closing(self._open()) as file:
            self.names, self.header = tuple(file.samples), file.raw_header
            with contextlib.suppress(Exception), quiet():  # Reading the lines names the fault.
                self.first_contig = next(file).CHROM

    def _open(self, **options: Any) -> Any:
        with quiet() as cyvcf2:
            try:
                file = cyvcf2.VCF(self._path, **options)
                file.samples, file.raw_header  # noqa: B018 (this decodes them)
            except Exception as error:
                raise FileFormatError(f"{self.label}: cannot read the BCF header") from error
        return file

    def place(self, number: int | None) -> str:
        since = " of the region" if self._has_sought else ""
        return f"{self.label}, " + ("header" if number is None else f"record {number}{since}")

    def _scan(self) -> Counter[str]:
        with quiet():
            return Counter(variant.CHROM for _, variant in self._records(0, samples=[]))

    def _records(self, offset: int, **options: Any) -> Iterator[tuple[int, Any]]:
        self._has_sought = offset > 0
        with contextlib.closing(self._open(**options)) as file:
            records = _from_offset(file, offset) if offset else file
            for number in itertools.count(1):
                try:
                    if (variant := next(records, None)) is None:
                        return
                    _ = variant.CHROM, variant.ID, variant.REF, variant.ALT  # decoded here
                except Exception as error:
                    raise FileFormatError(f"{self.place(number)}: {UNPARSED}") from error
                if not 0 <= variant.start + 1 <= MAX_POSITION:
                    raise InputError(f"{self.place(number)}: the position is out of range")
                yield number, variant

    def _variants(self, select: Selection, **options: Any) -> Iterator[tuple[int, Any]]:
        contig, taken, start = None, False, self._start(select)
        for number, variant in self._records(start or 0, **options):
            if start is not None and select.has_passed(variant.CHROM, variant.start + 1):
                return
            if contig != variant.CHROM:
                select.start_with(contig := variant.CHROM)
                select.note([contig])
                taken = select.takes(contig)
            if taken and select.left <= variant.start + 1 < select.right:
                yield number, variant

    def _batch(self, variants: list[tuple[int, Any]], ploidy: int) -> Lines:
        without_gt = [number for number, variant in variants if "GT" not in variant.FORMAT]
        variants = [pair for pair in variants if "GT" in pair[1].FORMAT]
        records = [record_of(variant) for _, variant in variants]
        lines = blank_lines(
            np.array([record.position for record in records], np.int64),
            np.array([number for number, _ in variants], np.int64),
            np.array([len(record.alleles) for record in records], np.int64),
            [allele for record in records for allele in record.alleles],
            max([ploidy, *(record.genotypes.shape[1] for record in records)]),
            len(self.names),
            [text for _, v in variants for text in (v.ID or "", ";".join(v.FILTERS))],
        )
        for index, record in enumerate(records):
            put_record(lines, index, record, self)
        note_extents(lines.calls, lambda line, key: _info(variants[line][1], key))
        return lines._replace(without_gt=without_gt)

    def lines(self, select: Selection, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        return read_ahead(self._lines(select, ploidy, threads), threads)

    def _lines(self, select: Selection, ploidy: int, threads: int) -> Iterator[Lines]:
        variants = self._variants(select, threads=threads - 1 or None)
        size = int(np.clip(_BATCH_CALLS // (64 * words_for(len(self.names))), 8, 1024))
        while batch := _next_batch(variants, size):
            counts = np.array([1 + len(variant.ALT) for _, variant in batch])
            contigs = np.array([variant.CHROM for _, variant in batch], object)
            for span in batches(counts, 2 * len(self.names), contigs):
                read = partial(self._batch, batch[span], ploidy)
                for lines in of_contig(contigs[span.start], read, self):
                    yield lines
                    ploidy = lines.ploidy

    def annotations(self, select: Selection, key: str) -> Iterator[Annotation]:
        variants = self._variants(select, samples=[])
        for _, variant in itertools.chain.from_iterable(
            iter(lambda: _next_batch(variants, 1024), [])
        ):
            if isinstance(value := variant.INFO.get(key), str):
                yield Annotation(
                    variant.start + 1, [variant.REF, *variant.ALT], value, variant.CHROM
                )
