"""Read a large text file as chunks of whole lines, however it is compressed or encoded."""

import gzip
import io
import os
import threading
import zlib
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import BinaryIO, NamedTuple, TypeVar, cast

import numpy as np

from ...core.arrays import Array
from ...core.errors import FileFormatError
from ...core.jit import find_byte, kernel
from ...core.labels import to_bytes
from ...core.paths import PathLike
from ...core.threads import map_in_order
from ..files import GZIP_MAGIC, decoded, reading
from .bgzf import Run, block_runs, inflate, is_bgzf

_Result = TypeVar("_Result")
_NEWLINE = ord("\n")
_NO_ENDS = np.empty(0, np.int64)
_DAMAGE = (gzip.BadGzipFile, EOFError, zlib.error, UnicodeError)


class Chunk(NamedTuple):
    """Whole lines of UTF-8, of which only the file's last may lack its line feed, or records."""

    data: Array
    first: int  # the number of its first line
    num_lines: int
    share: float  # of the file
    ends: Array  # of text: where each line has its line feed, or would

    def text(self, start: int = 0, end: int | None = None) -> bytes:
        return self.data[start:end].tobytes()

    def lines(self) -> list[bytes]:
        return self.text().removesuffix(b"\n").split(b"\n")


@kernel
def _find_ends(text: Array, ends: Array) -> int:
    """List the line feeds, as many as there is room for, and return their number."""
    count, place = 0, find_byte(text, _NEWLINE, 0, len(text))
    while count < len(ends) and place < len(text):
        ends[count] = place
        count, place = count + 1, find_byte(text, _NEWLINE, place + 1, len(text))
    return count


class Loaded(NamedTuple):
    """Some of a file's bytes, with room before them for the start of their first line."""

    buffer: Array
    start: int
    ends: Array = _NO_ENDS  # its line feeds


def _of_bytes(data: bytes) -> tuple[Array, int]:
    return np.frombuffer(bytearray(data), np.uint8), 0


def _inflated(run: Run) -> tuple[Array, int]:
    room = int(run.offsets[-1]) // 4
    inflate(run, (buffer := np.empty(room + run.offsets[-1], np.uint8))[room:])
    return buffer, room


class Cutter:
    """Takes a file's bytes in order, and holds back the line that has not ended yet.

    It passes over the first `skipped` bytes, such as a header, though their lines are counted.
    """

    unit, is_text = "line", True

    def __init__(self, path: PathLike, skipped: int = 0) -> None:
        self._path, self._skipped, self._first, self._done = path, skipped, 1, 0.0
        self._rest: list[Array] = []

    def scanned(self, buffer: Array, start: int) -> Loaded:
        """What can be found out about some bytes before it is their turn."""
        ends = np.empty(4096, np.int64)
        while (count := _find_ends(buffer[start:], ends)) == len(ends):
            ends = np.empty(16 * count, np.int64)
        return Loaded(buffer, start, start + ends[:count])

    def damaged(self, error: Exception) -> FileFormatError:
        place = f"{self._path}, after {self.unit} {self._first - 1}"
        return FileFormatError(f"{place}: the file is truncated or damaged: {error}")

    def _chunk(self, text: Array, count: int, done: float, ends: Array = _NO_ENDS) -> Chunk:
        chunk = Chunk(text, self._first, count, done - self._done, ends)
        self._first, self._done = self._first + count, done
        return chunk

    def _after_rest(self, buffer: Array, start: int, end: int) -> Array:
        """These bytes after those that were held back, which go in the room before them."""
        rest = np.concatenate([*self._rest, buffer[:0]])
        if len(rest) > start:
            return np.concatenate([rest, buffer[start:end]])
        buffer[start - len(rest) : start] = rest
        return buffer[start - len(rest) : end]

    def _past_skipped(self, piece: Loaded) -> int:
        start = min(piece.start + self._skipped, len(piece.buffer))
        self._skipped -= start - piece.start
        return start

    def feed(self, piece: Loaded, done: float) -> Chunk:
        buffer, start = piece.buffer, self._past_skipped(piece)
        self._first += (passed := int(piece.ends.searchsorted(start)))
        if not len(ends := piece.ends[passed:]):
            self._rest.append(buffer[start:])
            return self._chunk(buffer[:0], 0, self._done)
        cut = int(ends[-1]) + 1
        text, self._rest = self._after_rest(buffer, start, cut), [buffer[cut:].copy()]
        return self._chunk(text, len(ends), done, ends + len(text) - cut)

    def finish(self) -> Chunk:
        text = b"".join(map(bytes, self._rest)).removesuffix(b"\x1a")  # DOS's end of file
        return self._chunk(_of_bytes(text)[0], 1, 1, np.array([len(text)]))


class _Job(NamedTuple):
    load: Callable[[], tuple[Array, int]]
    done: float  # how far through the file it ends
    turn: threading.Event  # set when the job before it has used the cutter
    next_turn: threading.Event


def _pieces(file: io.BufferedReader | gzip.GzipFile, size: int, is_text: bool) -> Iterator[bytes]:
    """ASCII with line feeds, as a program writes it, is passed on as bytes, which is faster."""
    start = file.peek(1)
    if not is_text or (start[:1].isascii() and (b"\n" in start or b"\r" not in start)):
        return iter(partial(file.read, size), b"")
    return map(to_bytes, decoded(cast(BinaryIO, file), size))


def _jobs(file: BinaryIO, size: int, offset: int, is_text: bool) -> Iterator[_Job]:
    total, start = max(os.fstat(file.fileno()).st_size, 1), file.read(16)
    file.seek(offset)
    if is_bgzf(start):
        loads = (partial(_inflated, run) for run in block_runs(file, size))
    else:
        is_zipped = start.startswith(GZIP_MAGIC)
        stream = gzip.GzipFile(fileobj=file) if is_zipped else cast(io.BufferedReader, file)
        loads = (partial(_of_bytes, piece) for piece in _pieces(stream, size, is_text))
    turn = threading.Event()
    turn.set()
    for load in loads:
        next_turn = threading.Event()
        yield _Job(load, (file.tell() - offset) / (total - offset), turn, next_turn)
        turn = next_turn


def map_chunks(
    work: Callable[[Chunk], _Result],
    path: PathLike,
    size: int,
    threads: int,
    offset: int = 0,
    cutter: Cutter | None = None,
    ahead: int = 0,
) -> Generator[_Result, None, None]:
    """The work's result for each chunk of about `size` bytes, in order.

    One thread inflates a chunk and works on it, so the text stays in that core's cache, and is
    gone when the work is done. Only the cutting into lines goes by turns. With an `offset`, which
    is that of a BGZF block, the cutter must skip to the start of a line.
    """
    cutter = cutter or Cutter(path)

    def run(job: _Job) -> list[_Result]:
        try:
            try:
                piece = cutter.scanned(*job.load())
            finally:
                job.turn.wait()
            chunk = cutter.feed(piece, job.done)
        except _DAMAGE as error:
            raise cutter.damaged(error) from error
        finally:
            job.next_turn.set()
        del piece
        return [work(chunk)] if len(chunk.data) else []

    with reading(path) as file:
        try:
            ahead *= is_bgzf(os.pread(file.fileno(), 16, 0))  # Any other job holds its text.
            jobs = _jobs(file, size, offset, cutter.is_text)
            for results in map_in_order(run, jobs, threads, ahead):
                yield from results
        except _DAMAGE as error:
            raise cutter.damaged(error) from error
    last = cutter.finish()
    if len(last.data):
        yield work(last)
