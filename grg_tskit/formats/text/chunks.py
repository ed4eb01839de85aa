"""Read a large text file as chunks of whole lines, however it is compressed or encoded."""

import codecs
import gzip
import os
import threading
import zlib
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ...core.arrays import Array
from ...core.errors import FileFormatError
from ...core.jit import find_byte, kernel
from ...core.paths import PathLike
from ...core.threads import map_in_order
from ..files import GZIP_MAGIC, reading, wide_encoding
from .bgzf import block_runs, inflate, is_bgzf

_Result = TypeVar("_Result")
_NEWLINE = ord("\n")
_DAMAGE = (gzip.BadGzipFile, EOFError, zlib.error, UnicodeError)


class Chunk(NamedTuple):
    """Whole lines of UTF-8. Only the file's last may lack its line feed."""

    text: bytes
    first: int  # the number of its first line
    num_lines: int
    share: float  # of the file


@kernel
def _count_lines(text: Array) -> int:
    count, place = 0, 0
    while place < len(text):
        count, place = count + 1, find_byte(text, _NEWLINE, place, len(text)) + 1
    return count


class _Cutter:
    """Takes a file's bytes in order, and holds back the line that has not ended yet."""

    def __init__(self, path: PathLike) -> None:
        self._path, self._first, self._done, self._is_new = path, 1, 0.0, True
        self._rest: list[bytes] = []
        self._decoder: codecs.IncrementalDecoder | None = None
        self._bare_returns = False

    def damaged(self, error: Exception) -> FileFormatError:
        place = f"{self._path}, after line {self._first - 1}"
        return FileFormatError(f"{place}: the file is truncated or damaged: {error}")

    def _plain(self, blocks: list[bytes]) -> list[bytes]:
        if self._is_new and (start := b"".join(blocks)):
            self._is_new, blocks = False, [start.removeprefix(codecs.BOM_UTF8)]
            self._bare_returns = b"\r" in start[:4096] and b"\n" not in start[:4096]
            if encoding := wide_encoding(start):
                self._decoder = codecs.getincrementaldecoder(encoding)()
        if self._decoder is not None:
            blocks = [self._decoder.decode(block).encode() for block in blocks]
        return [b.replace(b"\r", b"\n") for b in blocks] if self._bare_returns else blocks

    def _chunk(self, text: bytes, done: float) -> Chunk:
        count = _count_lines(np.frombuffer(text, np.uint8))
        chunk = Chunk(text, self._first, count, done - self._done)
        self._first, self._done = self._first + count, done
        return chunk

    def feed(self, blocks: list[bytes], done: float) -> Chunk:
        blocks = self._plain(blocks)
        for index in reversed(range(len(blocks))):
            if cut := blocks[index].rfind(b"\n") + 1:
                text = b"".join([*self._rest, *blocks[:index], blocks[index][:cut]])
                self._rest = [blocks[index][cut:], *blocks[index + 1 :]]
                return self._chunk(text, done)
        self._rest += blocks
        return self._chunk(b"", self._done)

    def finish(self) -> Chunk:
        if self._decoder is not None:
            self._decoder.decode(b"", final=True)
        return self._chunk(b"".join(self._rest).removesuffix(b"\x1a"), 1)  # DOS's end of file


class _Job(NamedTuple):
    load: Callable[[], list[bytes]]
    done: float  # how far through the file it ends
    turn: threading.Event  # set when the job before it has used the cutter
    next_turn: threading.Event


def _jobs(path: PathLike, size: int) -> Iterator[_Job]:
    with reading(path) as file:
        total, start = max(os.fstat(file.fileno()).st_size, 1), file.read(16)
        file.seek(0)
        stream = gzip.GzipFile(fileobj=file) if start.startswith(GZIP_MAGIC) else file
        loads = (
            (partial(inflate, run) for run in block_runs(file, size))
            if is_bgzf(start)
            else ([piece].copy for piece in iter(partial(stream.read, size), b""))
        )
        (turn := threading.Event()).set()
        try:
            for load in loads:
                yield _Job(load, file.tell() / total, turn, turn := threading.Event())
        except _DAMAGE as error:
            raise _Damage(error) from error


class _Damage(Exception):
    """Held until the lines before it have been counted."""


def map_chunks(
    work: Callable[[Chunk], _Result], path: PathLike, size: int, threads: int
) -> Generator[_Result, None, None]:
    """The work's result for each chunk of about `size` bytes, in order.

    One thread inflates a chunk and works on it, so the text stays in that core's cache, and is
    gone when the work is done. Only the cutting into lines goes by turns.
    """
    cutter = _Cutter(path)

    def run(job: _Job) -> list[_Result]:
        try:
            try:
                blocks = job.load()
            finally:
                job.turn.wait()
            chunk = cutter.feed(blocks, job.done)
        except _DAMAGE as error:
            raise cutter.damaged(error) from error
        finally:
            job.next_turn.set()
        del blocks
        return [work(chunk)] if chunk.text else []

    try:
        for results in map_in_order(run, _jobs(path, size), threads):
            yield from results
        last = cutter.finish()
    except (_Damage, UnicodeError) as error:
        raise cutter.damaged(error) from error
    if last.text:
        yield work(last)
