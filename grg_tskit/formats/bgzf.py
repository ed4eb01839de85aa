"""BGZF, the blocked gzip that htslib can index."""

import struct
import zlib
from collections.abc import Iterable, Iterator

_BLOCK_BYTES = 0xFF00
_LEVEL = 3
_HEADER = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
#: An empty block ends the file. Without it, the file was cut short.
END_BLOCK = _HEADER + b"\x1b\0\x03\0" + bytes(8)


def is_bgzf(start: bytes) -> bool:
    return start[:4] == _HEADER[:4] and start[12:14] == b"BC"


def _block(data: bytearray) -> bytes:
    packed = zlib.compress(data, _LEVEL, wbits=-15)
    size = struct.pack("<H", len(packed) + 25)
    return _HEADER + size + packed + struct.pack("<II", zlib.crc32(data), len(data))


def compressed(pieces: Iterable[bytes]) -> Iterator[bytes]:
    waiting = bytearray()
    for piece in pieces:
        waiting += piece
        while len(waiting) >= _BLOCK_BYTES:
            yield _block(waiting[:_BLOCK_BYTES])
            del waiting[:_BLOCK_BYTES]
    if waiting:
        yield _block(waiting)
    yield END_BLOCK
