"""BGZF, the blocked gzip that htslib can index."""

import functools
import os
import struct
from collections.abc import Iterable, Iterator
from typing import Any

import deflate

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


def check_end(path: PathLike) -> None:
    """Refuse a BGZF file that was cut short, without reading it through."""
    with reading(path) as file:
        if is_bgzf(file.read(16)):
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - len(END_BLOCK), 0))
            if file.read() != END_BLOCK:
                raise EOFError(f"it ends at byte {size:,}, with no BGZF end block")
