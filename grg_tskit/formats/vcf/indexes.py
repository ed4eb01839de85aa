"""Reach a region of a bgzipped VCF or a BCF by its `.tbi` or `.csi`, if that fits the file.

An offset is a BGZF block's place in the file, times 2**16, plus a place in that block's text.
"""

import contextlib
import gzip
import io
import os
import struct
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import GRGError
from ...core.labels import to_text
from ..cohorts.calls import read_once
from ..files import reading
from .declarations import BCF_MAGIC, declared_in, read_bcf_header

#: A file up to this size is held to its index line by line, and a larger one at so many places.
SMALL_BYTES, _SPOT_CHECKS = 1 << 17, 128
#: What comes of reading at the offsets of another file, or of reading a damaged index.
_MISFIT = GRGError, ValueError, LookupError, StopIteration, struct.error


class Index(NamedTuple):
    names: dict[str, int]  # the contigs that have lines, and their places in the file's order
    counts: Sequence[int]  # of their lines, or 0, as GATK's indexes do not say
    starts: list[int]  # the offsets of some lines, ascending
    contig: Array  # of each of those, in `names`
    end: int  # the offset after the last line
    in_bcf: dict[int, str]  # a BCF's lines and index have numbers in the place of contigs


def _parse(data: io.BytesIO, in_bcf: dict[int, str]) -> Index:
    def take(layout: str) -> tuple[int, ...]:
        return struct.unpack(layout, data.read(struct.calcsize(layout)))

    if is_csi := {b"CSI\1": True, b"TBI\1": False}[data.read(4)]:
        depth, size = take("<4xII")
        listed, (num_contigs,) = data.read(size)[28:], take("<I")
    else:
        depth, (num_contigs, size) = 5, take("<I24xI")
        listed = data.read(size)
    names = dict(enumerate(to_text(listed).split("\0"))) if listed else in_bcf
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
                end = max((end, *bounds))
        if not is_csi:
            data.seek(8 * take("<I")[0], os.SEEK_CUR)
        if starts:
            found.append((sorted(starts), names[number], count))
    offsets, ordered, counts = zip(*sorted(found), strict=True) if found else ((), (), ())
    contig = np.repeat(np.arange(len(offsets)), np.array(list(map(len, offsets)), int))
    places = {name: place for place, name in enumerate(ordered)}
    return Index(places, counts, list(chain(*offsets)), contig, end, in_bcf)


def _bcf_contigs(text: Any) -> dict[int, str]:
    """Read a BCF's header, if the text starts with one."""
    is_bcf = text.peek(4).startswith(BCF_MAGIC)
    return declared_in(read_bcf_header(text)[0]).contigs if is_bcf else {}


@contextlib.contextmanager
def _text_at(path: str, offset: int) -> Iterator[gzip.GzipFile]:
    block, within = divmod(offset, 1 << 16)
    with reading(path) as file, gzip.GzipFile(fileobj=file) as text:
        if file.seek(block) > os.path.getsize(path) or len(text.read(within)) < within:
            raise ValueError("the offset is beyond the file's end")
        yield text


def _sites(path: str, index: Index, offset: int) -> Iterator[tuple[str, int]]:
    """The contig and position of each line, from a line's start or the file's."""
    with _text_at(path, offset) as text:
        if not index.in_bcf:
            for line in (line for line in text if line[0] not in b"#\r\n"):
                name, position, *_ = *line.split(b"\t", 2), b""
                yield to_text(name), int(position) if position.isdigit() else -1
        elif offset == 0:
            _bcf_contigs(text)
        while fixed := text.read(16):
            shared, calls, contig, start = struct.unpack("<IIii", fixed)
            yield index.in_bcf[contig], start + 1
            text.seek(text.tell() + shared + calls - 8)


def _site_at(path: str, index: Index, entry: int) -> tuple[int, int]:
    """The contig's place in `index.names`, and the position, of one of the index's lines."""
    name, position = next(_sites(path, index, index.starts[entry]))
    if index.names[name] != index.contig[entry]:
        raise ValueError("the line is of another contig")
    return int(index.contig[entry]), position


def _fits(path: str, index: Index, is_older: bool) -> bool:
    """Nearly any change to a file moves all its later blocks, so its end tells the most."""
    for entry in range(0, len(index.starts), len(index.starts) // _SPOT_CHECKS + 1):
        _site_at(path, index, entry)
    ranks = index.names
    is_small = os.path.getsize(path) <= SMALL_BYTES or not ranks
    tail = _sites(path, index, 0 if is_small else index.starts[-1])
    sites = [(ranks[name], position) for name, position in tail]
    if sites != sorted(sites) or (ranks and any(_sites(path, index, index.end))):
        return False
    if is_small:
        counts = Counter(rank for rank, _ in sites)
        return all(count in (0, counts[rank]) for rank, count in enumerate(index.counts))
    return not is_older and ranks[next(_sites(path, index, 0))[0]] == 0


@partial(read_once, keep=4)  # A job may read a cohort, a batch and an ancestral source.
def index_that_fits(path: str, *beside: str) -> Index | None:
    for index_path in beside:
        with contextlib.suppress(*_MISFIT), reading(index_path, unzip=True) as file:
            with _text_at(path, 0) as text:
                index = _parse(io.BytesIO(file.read()), _bcf_contigs(text))
            if _fits(path, index, int(os.path.getmtime(index_path)) < int(os.path.getmtime(path))):
                return index
    return None


def offset_before(path: str, index: Index, contig: str, position: int) -> int | None:
    """That of a line which is seen to come before this place, or 0. None if the index misfits."""
    wanted, entries = (index.names[contig], position), range(len(index.starts))
    with contextlib.suppress(*_MISFIT):
        after = bisect_left(entries, wanted, key=partial(_site_at, path, index))
        return index.starts[after - 1] if after else 0
    return None
