"""What a VCF and a BCF share: they are read in a stream, in chunks that threads parse."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, pairwise
from typing import TypeVar

import numpy as np

from ...core.arrays import Array, offsets_of
from ...core.errors import GRGError
from ..cohorts.calls import Annotation, Calls, Lines, batches, blank_lines, of_contig
from ..contigs import LineFilter
from ..text.chunks import Chunk
from .htslib import Record, put_record
from .indexes import Indexed

#: A chunk holds about this many lines, within these many bytes.
_CHUNK_LINES, _CHUNK_BYTES = 384, (1 << 20, 8 << 20)
_AUDITED_LINES, _AUDITED = 300, ("alleles", "rows", "unphased", "absent")
_Result = TypeVar("_Result")
#: A line's contig and position.
Site = tuple[str, int]


class Streamed(Indexed):
    """A chunk's *table* is a structured array with a row for each line.

    It has at least the line's `index` in the chunk, its `position`, its number of `alleles`, and
    whether it starts a `new_contig`.
    """

    #: The byte of the file at which the last reading started.
    _offset = 0

    @abstractmethod
    def _chunks(
        self, work: Callable[[Chunk], _Result], size: int, threads: int, within: int
    ) -> Iterator[tuple[Site, _Result]]:
        """Each chunk's first site and result, from so many bytes into the block at `_offset`."""

    @abstractmethod
    def _table(self, chunk: Chunk) -> Array: ...

    @abstractmethod
    def _contig(self, chunk: Chunk, line: np.void) -> str: ...

    @abstractmethod
    def _alleles(self, chunk: Chunk, table: Array) -> list[str]:
        """Those of one line after another."""

    @abstractmethod
    def _info(self, chunk: Chunk, table: Array, key: str) -> list[str | None]:
        """Each line's value of an INFO key, as a VCF writes it."""

    @abstractmethod
    def _batch(self, chunk: Chunk, table: Array, ploidy: int, share: float, audit: bool) -> Lines:
        """The calls of some lines of one contig."""

    def _values(self, chunk: Chunk, table: Array, line: int, key: str) -> list[str]:
        return (self._info(chunk, table[line : line + 1], key)[0] or "").split(",")

    def _map_body(
        self, work: Callable[[Chunk], _Result], select: LineFilter, threads: int
    ) -> Iterator[_Result]:
        """With an index, only the stretch that has the selected lines."""
        if self.first_contig:
            select.start_with(self.first_contig)
        size = int(np.clip(_CHUNK_LINES * 4 * len(self.names), *_CHUNK_BYTES))
        start = self._start(select)
        self._offset, within = divmod(start or 0, 1 << 16)
        for site, result in self._chunks(work, size, threads, within):
            if start is not None and site[1] >= 0 and select.has_passed(*site):
                return
            yield result

    def _selected(self, chunk: Chunk, select: LineFilter) -> tuple[Array, list[str]]:
        """The chunk's lines that are wanted, and the contigs of them all."""
        lines = self._table(chunk)
        position, run = lines["position"], np.cumsum(lines["new_contig"]) - 1
        contigs = [self._contig(chunk, line) for line in lines[lines["new_contig"] != 0]]
        wanted = np.array(list(map(select.takes, contigs)), bool)[run]
        wanted &= (position >= select.left) & (position < select.right)
        return lines if wanted.all() else lines[wanted], contigs

    def _scan(self) -> Counter[str]:
        counts, select = Counter[str](), self.all_contigs()
        for table, contigs in self._map_body(partial(self._selected, select=select), select, 2):
            sizes = np.bincount(table["new_contig"].cumsum())[1:]
            for name, count in zip(contigs, sizes.tolist(), strict=True):
                counts[name] += count
        return counts

    def _to_audit(self, is_read: Array, share: float, together: int = 1) -> list[int]:
        """A random few of the lines that the kernel read, in groups of this size."""
        random = np.random.default_rng()
        count = together * int(_AUDITED_LINES * share / together + random.random())
        return random.permutation(np.flatnonzero(is_read))[:count].tolist() if count else []

    def _check_against(self, record: Record, ours: Calls, ploidy: int) -> None:
        """Hold one line, as the kernel read it, to htslib's reading."""
        columns = ours.position, ours.number, np.array([len(record.alleles)]), record.alleles
        put_record(theirs := blank_lines(*columns, ploidy, len(self.names)), 0, record, self)
        same = all(np.array_equal(getattr(ours, n), getattr(theirs.calls, n)) for n in _AUDITED)
        if not same or record.position != ours.position[0]:
            raise GRGError(f"{self.place(ours.number[0])}: our parser disagrees with htslib")

    def _parse(self, chunk: Chunk, select: LineFilter, ploidy: int, audit: bool) -> Iterator[Lines]:
        """The first batch, which is as a rule all, is read now, and the others when asked for."""
        table, contigs = self._selected(chunk, select)
        run = np.cumsum(table["new_contig"])
        first, *rest = batches(table["alleles"], 2 * len(self.names), run) or [slice(0)]
        share = chunk.share / (len(rest) + 1)

        def read(span: slice) -> Iterable[Lines]:
            contig = "".join(self._contig(chunk, line) for line in table[span][:1])
            batch = partial(self._batch, chunk, table[span], ploidy, share, audit)
            return of_contig(contig, batch, self)

        head = (lines._replace(contigs=contigs) for lines in read(first))
        return chain(head, chain.from_iterable(map(read, rest)) if rest else ())

    def lines(self, select: LineFilter, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        def parse(chunk: Chunk) -> Iterator[Lines]:
            return self._parse(chunk, select, ploidy, audit)

        for lines in chain.from_iterable(self._map_body(parse, select, threads)):
            select.note(lines.contigs)
            yield lines
            ploidy = max(ploidy, lines.ploidy)

    def annotations(self, select: LineFilter, key: str) -> Iterator[Annotation]:
        for chunk in self._map_body(lambda chunk: chunk, select, 2):
            table, contigs = self._selected(chunk, select)
            select.note(contigs)
            values, alleles = self._info(chunk, table, key), self._alleles(chunk, table)
            spans, contig = pairwise(offsets_of(table["alleles"]).tolist()), None
            chances = self._info(chunk, table, f"{key}_prob") if any(values) else values
            for line, value, chance, (start, end) in zip(
                table, values, chances, spans, strict=True
            ):
                if contig is None or line["new_contig"]:
                    contig = self._contig(chunk, line)
                if value is not None:
                    yield Annotation(
                        int(line["position"]), alleles[start:end], value, contig, chance
                    )
