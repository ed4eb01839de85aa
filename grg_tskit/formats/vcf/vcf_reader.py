"""Read a VCF in a stream, inflating and parsing it on threads."""

import contextlib
import os
import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from ...core.arrays import Array
from ...core.errors import FileFormatError, InputError
from ...core.labels import to_text
from ...core.paths import PathLike
from ...core.tables import NULL
from ..cohorts.calls import Lines
from ..cohorts.packing import Target
from ..text.bgzf import check_end
from ..text.chunks import Chunk, map_chunks
from ..text.site_tables import parse_position
from . import vcf_kernels as kernels
from .htslib import LineParser, Record
from .streamed import Streamed

#: A file above this size is checked for its end first, although the error then names no line.
LARGE_BYTES = 64 << 20


class Vcf(Streamed):
    """Takes a byte-order mark, UTF-16, blank lines, trailing blanks and any line ends."""

    _NO_GT = kernels.NO_GT

    def __init__(self, path: PathLike) -> None:
        if os.path.getsize(path) > LARGE_BYTES:
            check_end(path)
        meta, header_bytes = list[str](), 0
        with contextlib.closing(map_chunks(Chunk.lines, path, 1 << 16, 1)) as chunks:
            lines = chain.from_iterable(chunks)
            for line in lines:
                header_bytes += len(line) + 1
                if line.strip() and not line.startswith(b"##"):
                    break
                meta.append(to_text(line).rstrip())
            else:
                line = b""
            self.first_contig = to_text(next(filter(bytes.strip, lines), b"").partition(b"\t")[0])
        self.label, self._header_lines = str(path), len(meta) + 1
        if not line.startswith(b"#CHROM"):
            raise FileFormatError(f"{self.label}: the VCF header has no #CHROM line")
        try:
            line = line.rstrip(b"\t\r")  # A last blank is stray, unless other names have one.
            columns = (line if b" \t" in line else line.rstrip(b" \t")).decode().split("\t")
        except UnicodeError:
            raise FileFormatError(f"{self.place(None)}: the sample names are not UTF-8") from None
        super().__init__(path, "\n".join(meta), columns, header_bytes)
        self._tabs = len(columns) - 1
        self._htslib = LineParser(self.declared.format_types)

    def place(self, number: int | None) -> str:
        since = f" from byte {self._offset:,}" if number and self._offset else ""
        return f"{self.label}, line {number or self._header_lines}{since}"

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

    def _by_kernel(self, chunk: Chunk, table: Array, ploidy: int) -> tuple[Lines, Array]:
        if len(table):  # The first call is a good guess, which spares htslib in the usual case.
            start = table["calls"][0]
            call = re.split(rb"[\t:\n]", chunk.text(start, start + 256), maxsplit=1)[0]
            ploidy = max(ploidy, len(re.findall(rb"[.0-9]+", call)))
        listed = np.empty(int((table["info"] - table["id"]).sum()), np.uint8)
        size = kernels.list_labels(chunk.data, table, listed)
        labels = to_text(listed[:size].tobytes()).split("\t")[:-1]
        lines = self._blank(chunk, table, ploidy, labels[::2], labels[1::2])
        is_read = np.empty(len(table), bool)
        kernels.read_calls(chunk.data, table, Target.of(lines, self), is_read)
        for index in np.flatnonzero(is_read & (table["phase_set"] > 0)).tolist():
            sets = lines.phase_sets[index] = np.zeros(len(self.names), np.uint64)
            kernels.read_phase_sets(chunk.data, table[index : index + 1], sets)
        return lines, is_read

    def _by_htslib(
        self, chunk: Chunk, table: Array, is_audit: bool = False, needs_reads: bool = False
    ) -> Iterator[Record | None]:
        for line in table:
            *fixed, rest = self._whole_line(chunk, line).split(b"\t", 8)
            if line["kind"] == kernels.LATE_GT:  # on which htslib can end the process
                where = self.place(chunk.first + line["index"])
                raise InputError(f"{where}: FORMAT does not start with GT")
            if is_audit and not needs_reads and b":" in rest:  # Other fields are then no concern.
                rest = re.sub(rb":[^\t]*", b"", rest)
            yield self._htslib.parse(b"\t".join([*fixed, rest]), needs_reads)

    def _batch(
        self, chunk: Chunk, table: Array, ploidy: int, share: float, needs_reads: bool
    ) -> Lines:
        for line in table[table["kind"] == kernels.NO_GT]:
            self._whole_line(chunk, line)  # which counts its columns
        return super()._batch(chunk, table, ploidy, share, needs_reads)

    def _calls(self, chunk: Chunk, table: Array, ploidy: int) -> tuple[Lines, Array]:
        lines, is_read = super()._calls(chunk, table, ploidy)
        # Without a line end, the last call may have been cut to a different, valid one.
        if len(table) and (line := table[-1])["end"] == len(chunk.data):
            call, colon, _ = chunk.text(line["start"]).rpartition(b"\t")[2].partition(b":")
            length = len(re.findall(rb"[^|/]+", call))
            if not colon and (length < lines.ploidy or line["alleles"] > 10):
                raise FileFormatError(
                    f"{self.place(chunk.first + line['index'])}: the file seems truncated in its "
                    "last call. If it is whole, end the line with a line break"
                )
        return lines, is_read


def _find_lines(chunk: Chunk) -> Array:
    """The kernel reads positions in digits. R writes a round one as `1e+05`."""
    lines = np.zeros(chunk.num_lines, kernels.LINE)
    lines = lines[: kernels.find_lines(chunk.data, chunk.ends, lines)]
    if len(unread := np.flatnonzero(lines["position"] == NULL)):
        text, positions = chunk.data.copy(), {}
        for index, (start, end) in zip(unread, lines[unread][["pos", "end"]].tolist(), strict=True):
            written = chunk.text(start, min(start + 64, end)).partition(b"\t")[0]
            if (position := parse_position(to_text(written))) is not None:
                text[start : start + len(written)], positions[index] = ord("0"), position
        kernels.find_lines(text, chunk.ends, lines)
        for index, position in positions.items():
            if lines["position"][index] != NULL:  # Otherwise it lacks a column.
                lines["position"][index] = position
    return lines
