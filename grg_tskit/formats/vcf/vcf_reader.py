"""Read a VCF in a stream, inflating and parsing it on threads."""

import contextlib
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain
from typing import TypeVar

import numpy as np

from ...core.arrays import Array
from ...core.errors import FileFormatError, InputError
from ...core.labels import to_text
from ...core.paths import PathLike
from ...core.tables import NULL
from ..cohorts.calls import Lines, PloidyGrew
from ..cohorts.packing import Target
from ..text.bgzf import check_end
from ..text.chunks import Chunk, count_lines, map_chunks
from ..text.site_tables import parse_position
from . import vcf_kernels as kernels
from .htslib import COLUMNS, UNPARSED, LineParser, Record, put_record
from .streamed import Streamed

_Result = TypeVar("_Result")
#: A file above this size is checked for its end first, although the error then names no line.
LARGE_BYTES = 64 << 20


class Vcf(Streamed):
    """Takes a byte-order mark, UTF-16, blank lines, trailing blanks and any line ends."""

    _NO_GT = kernels.NO_GT

    def __init__(self, path: PathLike) -> None:
        self.label, self._path = str(path), os.fspath(path)
        if os.path.getsize(path) > LARGE_BYTES:
            check_end(path)
        meta, columns = self._read_header()
        self.header = "\n".join(meta)
        self.names, self._tabs = tuple(columns[9:]), len(columns) - 1
        if columns[:9] != COLUMNS[: max(len(columns), 8)]:
            raise FileFormatError(
                f"{self.place(None)}: cannot read the VCF header: it must have the columns "
                f"{' '.join(COLUMNS)}, separated by tabs"
            )
        if repeated := [name for name, uses in Counter(self.names).items() if uses > 1 or not name]:
            raise FileFormatError(
                f"{self.place(None)}: the sample name {repeated[0]!r} is repeated or empty"
            )
        self._htslib = LineParser(self.header, len(self.names))

    def _read_header(self) -> tuple[list[str], list[str]]:
        meta: list[str] = []
        with contextlib.closing(map_chunks(Chunk.lines, self._path, 1 << 16, 1)) as chunks:
            lines = chain.from_iterable(chunks)
            for line in lines:
                if line.strip() and not line.startswith(b"##"):
                    break
                meta.append(to_text(line).rstrip())
            else:
                line = b""
            self.first_contig = to_text(next(filter(bytes.strip, lines), b"").partition(b"\t")[0])
        self._header_lines = len(meta) + 1
        if not line.startswith(b"#CHROM"):
            raise FileFormatError(f"{self.label}: the VCF header has no #CHROM line")
        try:
            line = line.rstrip(b"\t\r")  # A last blank is stray, unless other names have one.
            return meta, (line if b" \t" in line else line.rstrip(b" \t")).decode().split("\t")
        except UnicodeError:
            raise FileFormatError(f"{self.place(None)}: the sample names are not UTF-8") from None

    def place(self, number: int | None) -> str:
        since = f" from byte {self._offset:,}" if number and self._offset else ""
        return f"{self.label}, line {number or self._header_lines}{since}"

    def _chunks(
        self, work: Callable[[Chunk], _Result], size: int, threads: int, within: int
    ) -> Iterator[_Result]:
        def past_header(chunk: Chunk) -> _Result:
            skip = self._header_lines + 1 - chunk.first
            if self._offset:
                skip = chunk.text(0, within).count(b"\n") if chunk.first == 1 else 0
            if skip > 0:
                is_inside = skip < chunk.num_lines
                cut = count_lines(chunk.data, skip)[1] if is_inside else len(chunk.data)
                chunk = chunk._replace(data=chunk.data[cut:], first=chunk.first + skip)
            return work(chunk)

        return map_chunks(past_header, self._path, size, threads, self._offset)

    def _unparsed(self, number: int) -> FileFormatError:
        return FileFormatError(
            f"{self.place(number)}: cannot be parsed: it needs a position in digits, and the "
            f"header's {self._tabs + 1:,} tab-separated columns. The file may be truncated"
        )

    def _table(self, chunk: Chunk) -> Array:
        lines = _find_lines(chunk)
        if NULL in (position := lines["position"]):
            raise self._unparsed(chunk.first + lines["index"][position.argmin()])
        return lines

    def _contig(self, chunk: Chunk, line: np.void) -> str:
        return to_text(chunk.text(line["start"], line["pos"] - 1))

    def _info(self, chunk: Chunk, table: Array, key: str) -> list[str | None]:
        mark, spans = f";{key}=".encode(), table[["info", "format"]].tolist()
        parts = ((b";" + chunk.text(start, end - 1)).partition(mark) for start, end in spans)
        return [to_text(rest.partition(b";")[0]) if found else None for _, found, rest in parts]

    def _read_integers(self, chunk: Chunk, table: Array, key: str, values: Array) -> None:
        kernels.read_integers(chunk.data, table, np.frombuffer(key.encode(), np.uint8), values)

    def _allele_bytes(self, chunk: Chunk, table: Array) -> bytes:
        listed = np.empty(int((table["qual"] - table["ref"]).sum()), np.uint8)
        return listed[: kernels.list_alleles(chunk.data, table, listed)].tobytes()

    def _whole_line(self, chunk: Chunk, line: np.void) -> bytes:
        """A line's text, once its columns are counted: htslib would ignore extra ones."""
        text = chunk.text(line["start"], line["end"])
        if text.count(b"\t") != self._tabs:
            raise self._unparsed(chunk.first + line["index"])
        start, end = line["pos"] - line["start"], line["id"] - 1 - line["start"]
        if text[start:end].isdigit():
            return text
        return b"%b%d%b" % (text[:start], line["position"], text[end:])

    def _read_calls(self, chunk: Chunk, table: Array, ploidy: int) -> tuple[Lines, Array]:
        """The lines' calls, and which of them the kernel read."""
        listed = np.empty(int((table["info"] - table["id"]).sum()), np.uint8)
        size = kernels.list_labels(chunk.data, table, listed)
        labels = to_text(listed[:size].tobytes()).split("\t")[:-1]
        lines = self._blank(chunk, table, ploidy, labels[::2], labels[1::2])
        calls, is_read = lines.calls, np.empty(len(table), bool)
        kernels.read_calls(chunk.data, table, Target.of(lines, self), is_read)
        for index in np.flatnonzero(is_read & (table["phase_set"] > 0)).tolist():
            sets = lines.phase_sets[index] = np.zeros(len(self.names), np.uint64)
            kernels.read_phase_sets(chunk.data, table[index : index + 1], sets)
        for index in np.flatnonzero(~is_read).tolist():
            text, where = self._whole_line(chunk, table[index]), self.place(calls.number[index])
            if table["kind"][index] == kernels.LATE_GT:  # on which htslib can end the process
                raise InputError(f"{where}: FORMAT does not start with GT")
            if (record := self._htslib.parse(text)) is None:
                raise FileFormatError(f"{where}: {UNPARSED}")
            self._check_ploidy(record.genotypes.shape[1], calls.number[index])
            put_record(lines, index, record, self)
        return lines, is_read

    def _check_ending(self, chunk: Chunk, table: Array, lines: Lines) -> None:
        """Without a line end, the last call may have been cut to a different, valid one."""
        line = table[-1]
        if line["end"] == len(chunk.data):
            call, colon, _ = chunk.text(line["start"]).rpartition(b"\t")[2].partition(b":")
            length = len(re.findall(rb"[^|/]+", call))
            if not colon and (length < lines.ploidy or line["alleles"] > 10):
                raise FileFormatError(
                    f"{self.place(chunk.first + line['index'])}: the file seems truncated in its "
                    "last call. If it is whole, end the line with a line break"
                )

    def _batch(
        self, chunk: Chunk, table: Array, ploidy: int, share: float, needs_reads: bool
    ) -> Lines:
        for line in table[table["kind"] == kernels.NO_GT]:
            self._whole_line(chunk, line)  # which counts its columns
        return super()._batch(chunk, table, ploidy, share, needs_reads)

    def _calls(self, chunk: Chunk, table: Array, ploidy: int) -> tuple[Lines, Array]:
        if len(table):  # The first call is a good guess, which spares htslib in the usual case.
            start = table["calls"][0]
            call = re.split(rb"[\t:\n]", chunk.text(start, start + 256), maxsplit=1)[0]
            ploidy = max(ploidy, len(re.findall(rb"[.0-9]+", call)))
        while True:
            try:
                lines, is_read = self._read_calls(chunk, table, ploidy)
                break
            except PloidyGrew as grew:
                ploidy = grew.ploidy
        if len(table):
            self._check_ending(chunk, table, lines)
        return lines, is_read

    def _audited(
        self, chunk: Chunk, table: Array, is_read: Array, share: float, needs_reads: bool
    ) -> Iterator[tuple[int, Record]]:
        for index in self._to_audit(is_read, share):
            *fixed, rest = self._whole_line(chunk, table[index]).split(b"\t", 8)
            if not needs_reads:  # The values of the other fields are then no concern of ours.
                rest = re.sub(rb":[^\t]*", b"", rest)
            if record := self._htslib.parse(b"\t".join([*fixed, rest]), needs_reads):
                yield index, record


def _find_lines(chunk: Chunk) -> Array:
    """The kernel reads positions in digits. R writes a round one as `1e+05`."""
    lines = np.zeros(chunk.num_lines, kernels.LINE)
    lines = lines[: kernels.find_lines(chunk.data, lines)]
    if len(unread := np.flatnonzero(lines["position"] == NULL)):
        text, positions = chunk.data.copy(), {}
        for index, (start, end) in zip(unread, lines[unread][["pos", "end"]].tolist(), strict=True):
            written = chunk.text(start, min(start + 64, end)).partition(b"\t")[0]
            if (position := parse_position(to_text(written))) is not None:
                text[start : start + len(written)], positions[index] = ord("0"), position
        kernels.find_lines(text, lines)
        for index, position in positions.items():
            if lines["position"][index] != NULL:  # Otherwise it lacks a column.
                lines["position"][index] = position
    return lines
