"""What a VCF and a BCF share: they are read in a stream, in chunks that threads parse."""

import copy
import os
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from ...core.arrays import Array, offsets_of
from ...core.errors import FileFormatError, GRGError, InputError, warn
from ...core.paths import PathLike
from ...core.tables import MAX_PLOIDY, MAX_POSITION, NULL
from ..cohorts.calls import (
    DEPTH_FIELDS,
    Annotation,
    Cohort,
    Lines,
    PloidyGrew,
    batches,
    blank_lines,
    read_batches,
    read_once,
)
from ..cohorts.packing import drop_unread
from ..cohorts.symbolic import note_block_lengths, note_extents
from ..contigs import LineFilter
from ..text.bgzf import BLOCK_BYTES
from ..text.chunks import Chunk, Cutter, map_chunks
from .declarations import COLUMNS
from .htslib import UNPARSED, Record, put_record
from .indexes import Index, index_that_fits, offset_before

#: A chunk holds about this many lines, within these many bytes.
_CHUNK_LINES, CHUNK_BYTES = 384, (1 << 20, 8 << 20)
#: The threads parse so many chunks ahead, while the lines before them are built and edited.
_AHEAD = 24
_AUDITED_LINES, _AUDITED = 300, ("alleles", "rows", "unphased", "absent")
_Result = TypeVar("_Result")


class _Start(NamedTuple):
    """What an index says of the wanted contig."""

    offset: int  # of a line before the wanted ones
    is_short: bool
    is_later: Callable[[str], bool]  # than it, in the file


@cache
def _unread(reader: type) -> Callable[[PathLike], Any]:
    return read_once(reader, keep=4)


class Streamed(Cohort):
    """A chunk's *table* is a structured array with a row for each line.

    It has at least the line's `index` in the chunk, its `position`, its number of `alleles`, its
    `kind`, and whether it starts a `new_contig`. An index only says where lines start: what those
    lines are is read from the file itself.
    """

    _NO_GT: int  # the `kind` of a line that has no GT
    _cutter = Cutter
    _audited_together = 1  # the lines that htslib is given at once
    #: Where the last reading started: at a BGZF block, and so many bytes into that block's text.
    _offset = _within = 0
    _has_stale_index = False

    def __init__(self, path: PathLike, header: str, columns: list[str], header_bytes: int) -> None:
        self.label, self._path, self._header_bytes = str(path), os.fspath(path), header_bytes
        self.names = tuple(columns[9:])
        self.take_header(header)
        if columns[:9] != COLUMNS[: max(len(columns), 8)]:
            raise FileFormatError(
                f"{self.place(None)}: cannot read the VCF header: it must have the columns "
                f"{' '.join(COLUMNS)}, separated by tabs"
            )
        if repeated := [name for name, uses in Counter(self.names).items() if uses > 1 or not name]:
            raise FileFormatError(
                f"{self.place(None)}: the sample name {repeated[0]!r} is repeated or empty"
            )

    @classmethod
    def opened(cls, path: PathLike) -> Self:
        """A job opens a file again for each contig, so its header is read only the first time."""
        return copy.copy(_unread(cls)(path))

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
    def _by_kernel(self, chunk: Chunk, table: Array, ploidy: int) -> tuple[Lines, Array]:
        """The calls of lines that have GT, and which of those lines the kernel could read."""

    @abstractmethod
    def _by_htslib(
        self, chunk: Chunk, table: Array, is_audit: bool = False, needs_reads: bool = False
    ) -> Iterable[Record | None]:
        """Each line as htslib reads it, or None if htslib refuses it."""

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

    def _start(self, select: LineFilter) -> _Start | None:
        """None if no index vouches for the order, so all must be read."""
        index = self._index() if select.is_partial else None
        if index is None or (contig := select.among(index.names)) is None:
            return None
        if (offset := offset_before(self._path, index, contig, select.left)) is None:
            self._ignore_index()
            return None
        place = index.names[contig]
        is_short = 0 < index.counts[place] * 4 * len(self.names) < BLOCK_BYTES
        return _Start(offset, is_short, lambda name: index.names.get(name, place) > place)

    def _map_body(
        self,
        work: Callable[[Chunk, Array], _Result],
        select: LineFilter,
        threads: int,
        ahead: int = 0,
    ) -> Iterator[tuple[list[str], _Result]]:
        """Work on each chunk's selected lines. Each result comes with all its chunk's contigs."""

        def run(chunk: Chunk) -> tuple[list[str], list[int], _Result]:
            table, contigs = self._table(chunk), []
            for first in np.flatnonzero(table["new_contig"]).tolist():
                contigs.append(self._contig(chunk, table[first]))
                if start and start.is_later(contigs[-1]):  # Thousands of scaffolds may follow.
                    table = table[: first + 1]
                    break
            position, runs = table["position"], np.cumsum(table["new_contig"]) - 1
            wanted = np.array(list(map(select.takes, contigs)), bool)[runs]
            wanted &= (position >= select.left) & (position < select.right)
            result = work(chunk, table if wanted.all() else table[wanted])
            return contigs, position[:1].tolist(), result

        if self.first_contig:
            select.start_with(self.first_contig)
        size = int(np.clip(_CHUNK_LINES * 4 * len(self.names), *CHUNK_BYTES))
        if (start := self._start(select)) and select.right < MAX_POSITION:
            ahead = 0  # It would be past the region's end.
        if start and start.is_short:
            size, threads = BLOCK_BYTES, 1
        self._offset, self._within = divmod(start.offset if start else 0, 1 << 16)
        skipped = self._within if self._offset else max(self._within, self._header_bytes)
        cutter = self._cutter(self._path, skipped)
        chunks = map_chunks(run, self._path, size, threads, self._offset, cutter, ahead)
        for contigs, first, result in chunks:
            if start is not None and contigs and select.has_passed(contigs[0], first[0]):
                return
            yield contigs, result
            if start and contigs and start.is_later(contigs[-1]):
                return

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

    def _calls(self, chunk: Chunk, table: Array, ploidy: int) -> tuple[Lines, Array]:
        """As `_by_kernel`, with htslib's reading of the lines that the kernel left."""
        while True:
            lines, is_read = self._by_kernel(chunk, table, ploidy)
            unread, numbers = np.flatnonzero(~is_read).tolist(), lines.calls.number
            try:
                for line, record in zip(unread, self._by_htslib(chunk, table[unread]), strict=True):
                    if record is None:
                        raise FileFormatError(f"{self.place(numbers[line])}: {UNPARSED}")
                    self._check_ploidy(record.genotypes.shape[1], numbers[line])
                    put_record(lines, line, record, self)
                return lines, is_read
            except PloidyGrew as grew:
                ploidy = grew.ploidy

    def _to_audit(self, is_read: Array, share: float) -> list[int]:
        """A random few of the lines that the kernel read, as are due to that share of the file."""
        random, together = np.random.default_rng(), self._audited_together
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
            drop_unread(lines, self._integers(chunk, table, key))
        if share and (audited := self._to_audit(is_read, share)):
            records = self._by_htslib(chunk, table[audited], True, needs_reads)
            for line, record in zip(audited, records, strict=True):
                if record is not None:
                    self._check_against(record, lines, line)
        note_extents(lines, partial(self._values, chunk, table))
        if "LEN" in self.declared.format_types:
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

        for contigs, parsed in self._map_body(parse, select, threads, _AHEAD):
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
