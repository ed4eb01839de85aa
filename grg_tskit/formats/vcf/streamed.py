"""What a VCF and a BCF share: they are read in a stream, in chunks that threads parse."""

import os
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ...core.arrays import Array, offsets_of
from ...core.errors import FileFormatError, GRGError, InputError, warn
from ...core.tables import MAX_PLOIDY, NULL
from ..cohorts.calls import (
    DEPTH_FIELDS,
    Annotation,
    Cohort,
    Lines,
    batches,
    blank_lines,
    read_batches,
)
from ..cohorts.packing import drop_unread
from ..cohorts.symbolic import note_block_lengths, note_extents
from ..contigs import LineFilter
from ..text.chunks import Chunk
from .htslib import Record, put_record
from .indexes import Index, index_that_fits, offset_before

#: A chunk holds about this many lines, within these many bytes.
_CHUNK_LINES, CHUNK_BYTES = 384, (1 << 20, 8 << 20)
_AUDITED_LINES, _AUDITED = 300, ("alleles", "rows", "unphased", "absent")
_Result = TypeVar("_Result")


class Streamed(Cohort):
    """A chunk's *table* is a structured array with a row for each line.

    It has at least the line's `index` in the chunk, its `position`, its number of `alleles`, its
    `kind`, and whether it starts a `new_contig`. An index only says where lines start: what those
    lines are is read from the file itself.
    """

    _path: str
    _NO_GT: int  # the `kind` of a line that has no GT
    _offset = 0  # the byte of the file at which the last reading started
    _has_stale_index = False

    @abstractmethod
    def _chunks(
        self, work: Callable[[Chunk], _Result], size: int, threads: int, within: int
    ) -> Iterator[_Result]:
        """Work on each chunk of lines, from `within` bytes into the block at `_offset`."""

    @abstractmethod
    def _table(self, chunk: Chunk) -> Array: ...

    @abstractmethod
    def _contig(self, chunk: Chunk, line: np.void) -> str: ...

    @abstractmethod
    def _allele_bytes(self, chunk: Chunk, table: Array) -> bytes:
        """The alleles of one line after another, each with a tab after it."""

    @abstractmethod
    def _info(self, chunk: Chunk, table: Array, key: str) -> list[str | None]:
        """Each line's value of an INFO key, as a VCF writes it."""

    @abstractmethod
    def _read_integers(self, chunk: Chunk, table: Array, key: str, values: Array) -> None:
        """Set the values of a FORMAT key, by line and individual, where the lines have any."""

    @abstractmethod
    def _calls(self, chunk: Chunk, table: Array, ploidy: int) -> tuple[Lines, Array]:
        """The calls of lines that have GT, and which of those lines the kernel read."""

    @abstractmethod
    def _audited(
        self, chunk: Chunk, table: Array, is_read: Array, share: float, needs_reads: bool
    ) -> Iterator[tuple[int, Record]]:
        """As many lines as that share of the file is due, each with htslib's reading."""

    def _ignore_index(self) -> None:
        self._has_stale_index = True
        warn(f"{self.label}: its index is older than it, or does not fit it, so it is not used")

    def _index(self) -> Index | None:
        beside = list(filter(os.path.isfile, (f"{self._path}.csi", f"{self._path}.tbi")))
        if self._has_stale_index or not beside:
            return None
        if (index := index_that_fits(self._path, *beside)) is None:
            self._ignore_index()
        return index

    def _start(self, select: LineFilter) -> int | None:
        """Where to start reading. None if no index vouches for the order, so all must be read."""
        index = self._index() if select.is_partial else None
        if index is None or (contig := select.among(index.names)) is None:
            return None
        if (start := offset_before(self._path, index, contig, select.left)) is None:
            self._ignore_index()
        return start

    def _map_body(
        self, work: Callable[[Chunk, Array], _Result], select: LineFilter, threads: int
    ) -> Iterator[tuple[list[str], _Result]]:
        """Work on each chunk's selected lines. Each result comes with all its chunk's contigs."""

        def run(chunk: Chunk) -> tuple[list[str], list[int], _Result]:
            table = self._table(chunk)
            position, runs = table["position"], np.cumsum(table["new_contig"]) - 1
            contigs = [self._contig(chunk, line) for line in table[table["new_contig"] != 0]]
            wanted = np.array(list(map(select.takes, contigs)), bool)[runs]
            wanted &= (position >= select.left) & (position < select.right)
            result = work(chunk, table if wanted.all() else table[wanted])
            return contigs, position[:1].tolist(), result

        if self.first_contig:
            select.start_with(self.first_contig)
        size = int(np.clip(_CHUNK_LINES * 4 * len(self.names), *CHUNK_BYTES))
        start = self._start(select)
        self._offset, within = divmod(start or 0, 1 << 16)
        for contigs, first, result in self._chunks(run, size, threads, within):
            if start is not None and contigs and select.has_passed(contigs[0], first[0]):
                return
            yield contigs, result

    def _scan(self) -> Counter[str]:
        """Count each contig's lines, without reading their calls."""
        counts = Counter[str]()
        for contigs, table in self._map_body(lambda _, table: table, self.all_contigs(), 2):
            sizes = np.bincount(table["new_contig"].cumsum())[1:]
            for name, count in zip(contigs, sizes.tolist(), strict=True):
                counts[name] += count
        return counts

    def contigs_with_lines(self) -> list[str]:
        return list(index.names if (index := self._index()) else self._scan())

    def line_counts(self) -> dict[str, int]:
        if (index := self._index()) is None:
            raise InputError(
                f"{self.label} has no current index, which workers need to read their own "
                "pieces. Compress it with bgzip and run `bcftools index`, or leave out --scheduler"
            )
        counts = zip(index.names, index.counts, strict=True)
        return dict(counts if all(index.counts) else self._scan())

    def _alleles(self, chunk: Chunk, table: Array) -> list[str]:
        text = self._allele_bytes(chunk, table)
        try:
            return text.decode().split("\t")[:-1]
        except UnicodeDecodeError as error:
            row = text[: error.start].count(b"\t")
            index = table["index"][np.cumsum(table["alleles"]).searchsorted(row, "right")]
            where = self.place(chunk.first + index)
            raise FileFormatError(f"{where}: an allele is not UTF-8 text") from None

    def _values(self, chunk: Chunk, table: Array, line: int, key: str) -> list[str]:
        return (self._info(chunk, table[line : line + 1], key)[0] or "").split(",")

    def _integers(self, chunk: Chunk, table: Array, key: str) -> Array:
        values = np.full((len(table), len(self.names)), NULL, np.int32)
        self._read_integers(chunk, table, key, values)
        return values

    def _blank(
        self, chunk: Chunk, table: Array, ploidy: int, identifiers: list[str], filters: list[str]
    ) -> Lines:
        numbers, alleles = chunk.first + table["index"], self._alleles(chunk, table)
        columns = table["position"].copy(), numbers, table["alleles"], alleles
        return blank_lines(*columns, ploidy, len(self.names), identifiers, filters)

    def _check_ploidy(self, ploidy: int, number: int) -> None:
        if ploidy > MAX_PLOIDY:
            where = self.place(number)
            raise InputError(f"{where}: a .grg holds a ploidy of at most {MAX_PLOIDY:,}")

    def _to_audit(self, is_read: Array, share: float, together: int = 1) -> list[int]:
        """A random few of the lines that the kernel read, in groups of this size."""
        if not share:
            return []
        random = np.random.default_rng()
        count = together * int(_AUDITED_LINES * share / together + random.random())
        return random.permutation(np.flatnonzero(is_read))[:count].tolist() if count else []

    def _check_against(self, record: Record, lines: Lines, line: int) -> None:
        """Hold one line, as the kernel read it, to htslib's reading."""
        ours, ploidy = lines.calls.take(np.array([line])), lines.ploidy
        columns = ours.position, ours.number, np.array([len(record.alleles)]), record.alleles
        put_record(theirs := blank_lines(*columns, ploidy, len(self.names)), 0, record, self)
        same = all(np.array_equal(getattr(ours, n), getattr(theirs.calls, n)) for n in _AUDITED)
        if not same or record.position != ours.position[0]:
            raise GRGError(f"{self.place(ours.number[0])}: our parser disagrees with htslib")

    def _batch(
        self, chunk: Chunk, table: Array, ploidy: int, share: float, needs_reads: bool
    ) -> Lines:
        """The calls of some lines of one contig, audited as `share` of the file."""
        without_gt = (chunk.first + table["index"][table["kind"] == self._NO_GT]).tolist()
        table = table[table["kind"] != self._NO_GT] if without_gt else table
        lines, is_read = self._calls(chunk, table, ploidy)
        for key in DEPTH_FIELDS if needs_reads else ():
            drop_unread(lines, self._integers(chunk, table, key), self)
        for line, record in self._audited(chunk, table, is_read, share, needs_reads):
            self._check_against(record, lines, line)
        note_extents(lines, partial(self._values, chunk, table))
        if "\n##FORMAT=<ID=LEN," in self.short_header:
            note_block_lengths(lines, self._integers(chunk, table, "LEN"), self)
        return lines._replace(without_gt=without_gt)

    def lines(self, select: LineFilter, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        def parse(chunk: Chunk, table: Array) -> Iterator[Lines]:
            runs = np.cumsum(table["new_contig"])
            spans = batches(table["alleles"], 2 * len(self.names), runs) or [slice(0)]
            names = [self._contig(chunk, table[s.start]) if len(table) else "" for s in spans]
            share = chunk.share / len(spans)

            def read(span: slice) -> Lines:
                lines = self._batch(chunk, table[span], ploidy, share * audit, select.needs_reads)
                return lines._replace(share=share)

            return read_batches(self, spans, names, read)

        for contigs, parsed in self._map_body(parse, select, threads):
            select.note(contigs)
            for lines in parsed:
                yield lines
                ploidy = max(ploidy, lines.ploidy)  # Later chunks start from it.

    def annotations(self, select: LineFilter, key: str) -> Iterator[Annotation]:
        for contigs, (chunk, table) in self._map_body(lambda *found: found, select, 2):
            select.note(contigs)
            values, alleles = self._info(chunk, table, key), self._alleles(chunk, table)
            spans, contig = pairwise(offsets_of(table["alleles"]).tolist()), None
            chances = self._info(chunk, table, f"{key}_prob") if any(values) else values
            for line, value, chance, span in zip(table, values, chances, spans, strict=True):
                if contig is None or line["new_contig"]:
                    contig = self._contig(chunk, line)
                if value is not None:
                    position, own = int(line["position"]), alleles[slice(*span)]
                    yield Annotation(position, own, value, contig, chance)
