"""BGZF, the blocked gzip that htslib can index. A run of blocks inflates without the GIL."""

import functools
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO, NamedTuple

import deflate
import numpy as np
from zlib_ng import zlib_ng

from ...core.arrays import Array, offsets_of
from ...core.jit import kernel, load_word
from ...core.paths import PathLike
from ..files import reading

BLOCK_BYTES = 0xFF00
DEFAULT_LEVEL, MAX_LEVEL = 6, 12
_HEADER = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
#: An empty block ends the file. Without it, the file was cut short.
END_BLOCK = _HEADER + b"\x1b\0\x03\0" + bytes(8)


def is_bgzf(start: bytes) -> bool:
    return start[:4] == _HEADER[:4] and start[12:14] == b"BC"


def _block(plain: bytes, level: int) -> bytes:
    packed = deflate.deflate_compress(plain, level)
    tail = struct.pack("<II", deflate.crc32(plain), len(plain))
    return b"".join([_HEADER, struct.pack("<H", len(packed) + 25), packed, tail])


_remembered_block = functools.lru_cache(16)(_block)


def blocks_of(data: Any, level: int = DEFAULT_LEVEL) -> bytes:
    """Some bytes as whole blocks. In a wide VCF most are one call repeated, and so come again."""
    plains = (bytes(data[at : at + BLOCK_BYTES]) for at in range(0, len(data), BLOCK_BYTES))
    return b"".join(
        (_remembered_block if p.startswith(p[24:]) else _block)(p, level) for p in plains
    )


def compressed(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """A whole file."""
    yield from map(blocks_of, pieces)
    yield END_BLOCK


def has_end(path: PathLike) -> bool:
    with reading(path) as file:
        file.seek(max(file.seek(0, os.SEEK_END) - len(END_BLOCK), 0))
        return file.read() == END_BLOCK


def check_end(path: PathLike) -> None:
    """Refuse a BGZF file that was cut short, without reading it through."""
    with reading(path) as file:
        if is_bgzf(file.read(16)) and not has_end(path):
            raise EOFError(f"it ends at byte {os.path.getsize(path):,}, with no BGZF end block")


_READ_BYTES, _HEADER_BYTES, _SMALLEST_BLOCK, _LARGEST_BLOCK = 1 << 19, 18, len(END_BLOCK), 1 << 16
#: The bytes of a block's header that BGZF fixes: gzip's magic and flags, and the field `BC`.
_MAGIC, _FIELD = 0x04088B1F, 0x4342


class Run(NamedTuple):
    data: Array
    starts: Array  # of its blocks in `data`, then the end of the last
    offsets: Array  # of their text, from 0, then its size


@kernel
def _find_blocks(data: Array, starts: Array, sizes: Array) -> tuple[int, bool]:
    """List the whole blocks. Return their number, and whether what follows can start one."""
    count, place = 0, 0
    while place + _HEADER_BYTES <= len(data):
        head, rest = np.int64(load_word(data, place)), np.int64(load_word(data, place + 10))
        length = (rest >> 48 & 0xFFFF) + 1
        if head & 0xFFFFFFFF != _MAGIC or rest >> 16 & 0xFFFF != _FIELD or length < _SMALLEST_BLOCK:
            return count, False
        if place + length > len(data):
            break
        sizes[count] = min(
            np.int64(load_word(data, place + length - 8)) >> 32 & 0xFFFFFFFF, _LARGEST_BLOCK
        )
        count, place = count + 1, place + int(length)
        starts[count] = place
    return count, True


def block_runs(file: BinaryIO, size: int) -> Iterator[Run]:
    """A file's blocks from where it stands, in runs that inflate to about `size` bytes."""
    held, last = b"", b""
    while True:
        held += (more := file.read(_READ_BYTES))
        data = np.frombuffer(held, np.uint8)
        starts, sizes = np.zeros((2, len(data) // _SMALLEST_BLOCK + 1), np.int64)
        count, is_sound = _find_blocks(data, starts, sizes)
        offsets, first = offsets_of(sizes[:count]), 0
        while first < count:
            end = int(offsets.searchsorted(offsets[first] + size))
            if end > count and more and is_sound:
                break
            end = min(end, count)
            yield Run(data, starts[first : end + 1], offsets[first : end + 1] - offsets[first])
            first, last = end, held[starts[end - 1] : starts[end]]
        if not is_sound:
            raise zlib.error(
                f"no BGZF block starts at byte {file.tell() - len(held) + starts[count]:,}"
            )
        held = held[starts[first] :]
        if not more:
            break
    if held or last != END_BLOCK:
        raise EOFError(f"it ends at byte {file.tell():,}, with no BGZF end block")


def inflate(run: Run, text: Array) -> None:
    """Fill `text`, which has the run's size. Each block's checksum is tested.

    Calls are one short pattern repeated, which zlib-ng copies several times as fast as libdeflate.
    """
    blocks = zlib_ng._GzipReader(run.data[run.starts[0] : run.starts[-1]])
    try:
        is_whole = blocks.readinto(text) == len(text) and not blocks.read(1)
    except (OSError, EOFError, zlib_ng.error):
        is_whole = False
    if not is_whole:
        raise zlib.error("a BGZF block cannot be inflated")
