"""Read a large text file as chunks of whole lines, however it is compressed or encoded."""

import codecs
import gzip
import os
import zlib
from collections.abc import Iterator
from itertools import chain

from ..core.errors import FileFormatError
from ..core.paths import PathLike
from ..core.threads import map_in_order
from .bgzf import block_runs, inflate, is_bgzf
from .files import GZIP_MAGIC, reading, wide_encoding


class DamagedStream(FileFormatError):
    """The caller knows the line, and adds it to the message."""


def _pieces(path: PathLike, size: int, threads: int) -> Iterator[tuple[bytes, float]]:
    """The file's content in pieces, each with how far through the file it ends."""
    with reading(path) as file:
        total, start = max(os.fstat(file.fileno()).st_size, 1), file.read(16)
        file.seek(0)
        try:
            if is_bgzf(start):
                runs = ((run, file.tell() / total) for run in block_runs(file, size))
                yield from map_in_order(lambda job: (inflate(job[0]), job[1]), runs, threads)
                return
            stream = gzip.GzipFile(fileobj=file) if start.startswith(GZIP_MAGIC) else file
            while piece := stream.read(size):
                yield piece, file.tell() / total
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise DamagedStream(f"the file is truncated or damaged: {error}") from error


def _as_utf8(pieces: Iterator[tuple[bytes, float]], encoding: str) -> Iterator[tuple[bytes, float]]:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        yield from ((decoder.decode(piece).encode(), done) for piece, done in pieces)
        decoder.decode(b"", final=True)
    except UnicodeError:
        raise DamagedStream(f"damaged {encoding} text") from None


def line_chunks(path: PathLike, size: int, threads: int) -> Iterator[tuple[bytes, float]]:
    """Chunks of about `size` bytes of UTF-8, each with its share of the file.

    Each ends with a line feed, except perhaps the last. A lone carriage return becomes one.
    """
    pieces = _pieces(path, size, threads)
    first, done = next(pieces, (b"", 1.0))
    bare_returns = b"\r" in first[:4096] and b"\n" not in first[:4096]
    pieces = chain([(first.removeprefix(codecs.BOM_UTF8), done)], pieces)
    if encoding := wide_encoding(first):
        pieces = _as_utf8(pieces, encoding)
    rest: list[bytes | memoryview] = []
    before = 0.0
    for piece, done in pieces:
        piece = piece.replace(b"\r", b"\n") if bare_returns else piece
        if cut := piece.rfind(b"\n") + 1:
            yield b"".join([*rest, memoryview(piece)[:cut]]), done - before
            rest, before = [], done
        rest.append(piece[cut:])
    if last := b"".join(rest).removesuffix(b"\x1a"):  # less DOS's end-of-file mark
        yield last, 1 - before
