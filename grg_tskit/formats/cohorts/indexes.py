"""Reach a region of a bgzipped VCF or a BCF by its `.tbi` or `.csi`, if that fits the file.

An offset is a BGZF block's place in the file, times 2**16, plus a place in that block's text.
"""

import contextlib
import gzip
import io
import os
import re
import struct
from abc import abstractmethod
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import FileFormatError, InputError, warn
from ...core.labels import to_text
from ..contigs import Selection
from ..files import reading
from .calls import Cohort, read_once

#: A file up to this size is held to its index line by line, and a larger one at so many places.
_SMALL_BYTES, _SPOT_CHECKS = 1 << 17, 128
#: What comes of reading at the offsets of another file, or of reading a damaged index.
_MISFIT = FileFormatError, ValueError, LookupError, StopIteration, struct.error


class _Index(NamedTuple):
    names: list[str]  # of the contigs that have lines, in the file's order
    counts: list[int]  # of their lines, or 0, as GATK's indexes do not say
    starts: Array  # the offsets of some lines, ascending
    contig: Array  # of each of those, in `names`
    end: int  # the offset after the last line


def _parse(data: io.BytesIO, cohort: "Indexed") -> _Index:
    def take(layout: str) -> tuple[int, ...]:
        return struct.unpack(layout, data.read(struct.calcsize(layout)))

    if is_csi := {b"CSI\1": True, b"TBI\1": False}[data.read(4)]:
        depth, size = take("<4xII")
        listed, (num_contigs,) = data.read(size)[28:], take("<I")
    else:
        depth, (num_contigs, size) = 5, take("<I24xI")
        listed = data.read(size)
    names = dict(enumerate(to_text(listed).split("\0"))) if listed else cohort.contig_numbers
    bin_of_counts, found, end = 8 ** min(depth + 1, 11) // 7 + 1, [], 0
    for number in range(num_contigs):
        starts, count = list[int](), 0
        for _ in range(*take("<I")):
            label, num_chunks = take("<I8xI" if is_csi else "<II")
            bounds = take(f"<{2 * num_chunks}Q")
            if label == bin_of_counts:
                count = bounds[2]
            else:
                starts += bounds[::2]
                end = max(end, *bounds)
        if not is_csi:
            data.seek(8 * take("<I")[0], os.SEEK_CUR)
        if starts:
            found.append((sorted(starts), names[number], count))
    found.sort()
    places = [(start, rank) for rank, entry in enumerate(found) for start in entry[0]]
    offsets, contig = np.array(places, np.uint64).reshape(-1, 2).T
    return _Index([entry[1] for entry in found], [e[2] for e in found], offsets, contig, end)


class Indexed(Cohort):
    """An index says where lines start. What those lines are is read from the file itself."""

    _path: str

    @cached_property
    def contig_numbers(self) -> dict[int, str]:
        """A BCF's lines and index have no names, but a contig's IDX or its place in the header."""
        with reading(self._path, unzip=True) as file:  # htslib shows the header without IDX.
            magic, size = struct.unpack("<3s2xI", file.read(9))
            header = to_text(file.read(size)) if magic == b"BCF" else ""
        found = re.findall(r"^##contig=<ID=([^,>]*)(?:.*,IDX=(\d+))?", header, re.MULTILINE)
        return {int(number or at): name for at, (name, number) in enumerate(found)}

    @abstractmethod
    def _sites(self, text: gzip.GzipFile) -> Iterator[tuple[str, int]]:
        """The contig and position of each line, from a line's start or the file's."""

    @abstractmethod
    def _scan(self) -> Counter[str]:
        """Count each contig's lines, without reading their calls."""

    @contextlib.contextmanager
    def _text_at(self, offset: int) -> Iterator[gzip.GzipFile]:
        block, within = divmod(int(offset), 1 << 16)
        with reading(self._path) as file, gzip.GzipFile(fileobj=file) as text:
            if file.seek(block) > os.path.getsize(self._path) or len(text.read(within)) < within:
                raise ValueError("the offset is beyond the file's end")
            yield text

    def _site_at(self, index: _Index, entry: int) -> tuple[int, int]:
        """The contig's place in `index.names`, and the position, of one of the index's lines."""
        with self._text_at(index.starts[entry]) as text:
            name, position = next(self._sites(text))
        if name != index.names[index.contig[entry]]:
            raise ValueError("the line is of another contig")
        return int(index.contig[entry]), position

    def _fits(self, index: _Index, path: str) -> bool:
        """Nearly any change to a file moves all later blocks, so its end tells the most."""
        is_small = os.path.getsize(self._path) <= _SMALL_BYTES
        if not is_small and int(os.path.getmtime(path)) < int(os.path.getmtime(self._path)):
            return False
        for entry in range(0, len(index.starts), len(index.starts) // _SPOT_CHECKS + 1):
            self._site_at(index, entry)
        with self._text_at(index.end) as text:
            if index.names and text.read(1):
                return False
        with self._text_at(0 if is_small else index.starts[-1]) as text:
            ranks = {name: rank for rank, name in enumerate(index.names)}
            sites = [(ranks[name], position) for name, position in self._sites(text)]
        counts = Counter(rank for rank, _ in sites)
        if is_small and any(counts[at] != (n or counts[at]) for at, n in enumerate(index.counts)):
            return False
        return sites == sorted(sites) and next(iter(index.names), "") == self.first_contig

    def _first_that_fits(self, _: str, *beside: str) -> _Index | None:
        for path in beside:
            with contextlib.suppress(*_MISFIT), reading(path, unzip=True) as file:
                index = _parse(io.BytesIO(file.read()), self)
                if self._fits(index, path):
                    return index
        return None

    def _warn_of_index(self) -> None:
        warn(f"{self.label}: its index is older than it, or does not fit it, so it is not used")

    def _index(self) -> _Index | None:
        if not (beside := list(filter(os.path.isfile, (self._path + e for e in (".csi", ".tbi"))))):
            return None
        if (index := read_once(self._first_that_fits, self._path, *beside)) is None:
            self._warn_of_index()
        return index

    def _start(self, select: Selection) -> int | None:
        """The offset of a line that is seen to come before the wanted ones, or 0 if none is.

        None if there is no index to vouch for the file's order, so all of it must be read.
        """
        index = self._index() if select.is_partial else None
        if index is None or (contig := select.among(index.names)) is None:
            return None
        wanted = index.names.index(contig), select.left
        try:
            entries = range(len(index.starts))
            after = bisect_left(entries, wanted, key=lambda entry: self._site_at(index, entry))
        except _MISFIT:
            self._warn_of_index()
            return None
        return int(index.starts[after - 1]) if after else 0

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
