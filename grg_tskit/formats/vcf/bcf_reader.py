"""Read a BCF in a stream, inflating and parsing it on threads."""

import contextlib

import numpy as np

from ...core.arrays import Array
from ...core.errors import FileFormatError, GRGError, InputError
from ...core.labels import to_bytes, to_text
from ...core.paths import PathLike
from ...core.tables import NULL
from ..cohorts.calls import PHASE_FIELDS, Lines
from ..cohorts.packing import Target
from ..files import reading
from ..text.bgzf import check_end
from ..text.chunks import Chunk, Cutter, Loaded
from . import bcf_kernels as kernels
from .declarations import read_bcf_header
from .htslib import UNPARSED, Record, parse_records
from .streamed import Streamed

_TYPES = {kernels.INT8: "<i1", kernels.INT16: "<i2", kernels.INT32: "<i4", kernels.FLOAT: "<i4"}
#: The bits of the float that stands for no value. The next ends a short list.
_NO_FLOAT = 0x7F800001


class _RecordCutter(Cutter):
    """Only the record before it tells where one starts, so nothing is found out of turn."""

    unit, is_text = "record", False
    _awaited = 0  # the bytes that are still to come before a record can be whole

    def scanned(self, buffer: Array, start: int) -> Loaded:
        return Loaded(buffer, start)

    def feed(self, piece: Loaded, done: float) -> Chunk:
        buffer, start = piece.buffer, self._past_skipped(piece)
        self._awaited -= len(buffer) - start
        if self._awaited > 0:
            self._rest.append(buffer[start:])
            return self._chunk(buffer[:0], 0, self._done)
        data = self._after_rest(buffer, start, len(buffer))
        count, end, next_end = kernels.count_records(data)
        self._rest, self._awaited = [data[end:].copy()], next_end - len(data)
        return self._chunk(data[:end], count, done if count else self._done)

    def finish(self) -> Chunk:
        if any(map(len, self._rest)):
            raise FileFormatError(f"{self._path}, record {self._first}: {UNPARSED}")
        return self._chunk(np.empty(0, np.uint8), 0, 1)


def _flags(numbers: dict[int, str]) -> Array:
    flags = np.zeros(max(numbers, default=0) + 1, bool)
    flags[list(numbers)] = True
    return flags


def _spelled(chunk: Chunk, kind: int, count: int, start: int) -> str | None:
    """Typed values as a VCF writes them, or None for a flag."""
    if count == 0:
        return None
    if kind == kernels.CHAR:
        return to_text(chunk.text(start, start + count).partition(b"\0")[0])
    stored = np.frombuffer(chunk.data, _TYPES[kind], count, start)
    nothing = _NO_FLOAT if kind == kernels.FLOAT else np.iinfo(stored.dtype).min
    values = zip(stored, stored.view("<f4") if kind == kernels.FLOAT else stored, strict=True)
    return ",".join("." if bits == nothing else str(v) for bits, v in values if bits != nothing + 1)


def _texts(chunk: Chunk, table: Array, are_alleles: bool) -> bytes:
    listed = np.empty(int((table["filters"] - table["id"]).sum()), np.uint8)
    return listed[: kernels.list_texts(chunk.data, table, are_alleles, listed)].tobytes()


class Bcf(Streamed):
    lists_all_contigs, _NO_GT, _cutter = True, kernels.NO_GT, _RecordCutter
    _audited_together = 16  # htslib reads the whole header each time that it is asked.

    def __init__(self, path: PathLike) -> None:
        check_end(path)
        with reading(path, unzip=True) as file:
            try:
                header, size = read_bcf_header(file)
                columns = to_bytes(header.rstrip("\n").rpartition("\n")[2]).decode().split("\t")
            except ValueError as error:
                raise FileFormatError(f"{path}: cannot read the BCF header: {error}") from None
            super().__init__(path, header, columns, size)
            contigs, keys = self.declared.contigs, self.declared.keys
            with contextlib.suppress(Exception):  # Reading the records names the fault.
                self.first_contig = contigs[int.from_bytes(file.read(12)[8:12], "little")]
        self._numbers = {name: number for number, name in keys.items()}
        formats = (self._numbers.get(key, NULL) for key in ("GT", *PHASE_FIELDS))
        self._keys = kernels.Keys(len(self.names), _flags(contigs), _flags(keys), *formats)

    def place(self, number: int | None) -> str:
        since = " of the region" if self._offset or self._within else ""
        return f"{self.label}, " + ("header" if number is None else f"record {number}{since}")

    def _table(self, chunk: Chunk) -> Array:
        table = np.zeros(chunk.num_lines, kernels.RECORD)
        kernels.find_records(chunk.data, self._keys, table)
        is_wrong = (table["kind"] == kernels.BROKEN) | (table["position"] < 0)
        for index in np.flatnonzero(is_wrong)[:1]:
            where = self.place(chunk.first + index)
            if table["kind"][index] == kernels.BROKEN:
                raise FileFormatError(f"{where}: {UNPARSED}")
            raise InputError(f"{where}: the position is out of range")
        return table

    def _contig(self, chunk: Chunk, line: np.void) -> str:
        return self.declared.contigs[int(line["contig"])]

    def _allele_bytes(self, chunk: Chunk, table: Array) -> bytes:
        return _texts(chunk, table, are_alleles=True)

    def _found(self, chunk: Chunk, table: Array, number: int) -> list[str | None]:
        kernels.find_values(chunk.data, table, number, found := np.zeros((len(table), 3), np.int64))
        return [_spelled(chunk, *typed) for typed in found.tolist()]

    def _info(self, chunk: Chunk, table: Array, key: str) -> list[str | None]:
        number = self._numbers.get(key)
        return [None] * len(table) if number is None else self._found(chunk, table, number)

    def _read_integers(self, chunk: Chunk, table: Array, key: str, values: Array) -> None:
        kernels.read_integers(chunk.data, table, self._numbers.get(key, NULL), values)

    def _filters(self, chunk: Chunk, table: Array) -> list[str]:
        names = self.declared.keys
        filters = [names.get(number, "") for number in table["filter"].tolist()]
        if len(several := np.flatnonzero(table["filter"] == kernels.SEVERAL_FILTERS)):
            for line, listed in zip(several, self._found(chunk, table[several], NULL), strict=True):
                filters[line] = ";".join(names[int(n)] for n in str(listed).split(","))
        return filters

    def _by_htslib(
        self, chunk: Chunk, table: Array, is_audit: bool = False, needs_reads: bool = False
    ) -> list[Record | None]:
        records = [chunk.text(*span) for span in table[["start", "end"]].tolist()]
        parsed = parse_records(self.header, records, needs_reads) if records else []
        if is_audit and None in parsed:
            where = self.place(chunk.first + table["index"][parsed.index(None)])
            raise GRGError(f"{where}: htslib refuses what our parser took")
        return parsed

    def _by_kernel(self, chunk: Chunk, table: Array, ploidy: int) -> tuple[Lines, Array]:
        if table["width"].max(initial=0) > ploidy:
            widest = table[table["width"].argmax()]
            ploidy = int(widest["width"])
            self._check_ploidy(ploidy, chunk.first + widest["index"])
        identifiers = to_text(_texts(chunk, table, are_alleles=False)).split("\t")[:-1]
        lines = self._blank(chunk, table, ploidy, identifiers, self._filters(chunk, table))
        is_read = np.empty(len(table), bool)
        kernels.read_calls(chunk.data, table, Target.of(lines, self), is_read)
        return lines, is_read
