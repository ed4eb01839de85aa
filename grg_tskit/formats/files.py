"""Opening inputs, and decoding their text."""

import contextlib
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast

import webencodings

from ..core.errors import FileAccessError, FileFormatError, GRGError, InputError
from ..core.paths import PathLike

GRG_MAGIC = (0xE9366C64DDC8C5B0).to_bytes(8, "little")
FOOTER_MAGIC = b"\x89GT\xf0foo\xf7"
GZIP_MAGIC = b"\x1f\x8b"
#: In a genome's folder: the list of its graphs, the record of what each was made from, and the
#: folder where a run gathers a new genome.
MANIFEST, JOURNAL, STAGING = "genome.json", ".resume", ".grg-tskit-staging"


def resembles(found: bytes, magic: bytes) -> bool:
    """Whether these bytes are the magic, or a damaged copy of it."""
    return len(found) == len(magic) and sum(a != b for a, b in zip(found, magic, strict=True)) <= 2


def is_grg(file: BinaryIO) -> bool:
    """Either end of a file can tell, so that one with a damaged start is called damaged."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - len(FOOTER_MAGIC), 0))
    end = file.read()
    file.seek(0)
    return resembles(file.read(len(GRG_MAGIC)), GRG_MAGIC) or end == FOOTER_MAGIC


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a file path, not {type(path).__name__}")
    if "\0" in str(path):
        raise InputError(f"{str(path)[:80]!r} cannot be a file path")
    return Path(path)


@contextlib.contextmanager
def reading(path: PathLike, *, unzip: bool = False) -> Iterator[BinaryIO]:
    """Open a file, through gzip if asked and needed. Failures name the file."""
    try:
        with open(as_path(path), "rb") as file:
            if unzip and file.peek(2)[:2] == GZIP_MAGIC:
                yield cast(BinaryIO, gzip.GzipFile(fileobj=file))
            else:
                yield file
    except GRGError:
        raise
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FileFormatError(f"{path}: damaged or truncated gzip data ({error})") from error
    except UnicodeError as error:
        raise FileFormatError(f"{path}: damaged or truncated text ({error})") from error
    except OSError as error:
        if is_genome(path):
            raise InputError(
                f"{path} is a genome, but this takes one file. In Python, "
                "load_genome(folder)[contig] is one contig's graph"
            ) from error
        raise FileAccessError(
            f"{path}: cannot read: {error.strerror or error}", error.errno
        ) from error


def decoded(file: BinaryIO, size: int) -> Iterator[str]:
    """A file's text, `size` bytes at a time, with a line feed for each kind of line end.

    It is UTF-8, unless a byte-order mark says UTF-16. Bytes that are not are kept, escaped.
    """
    chunks = iter(partial(file.read, size), b"")
    texts, _ = webencodings.iter_decode(chunks, webencodings.UTF8, "surrogateescape")
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    yield from filter(None, map(newlines.decode, texts))
    yield newlines.decode("", final=True)


def contig_by_name(path: PathLike) -> str:
    """The contig of a graph or a tree sequence that names none: its file's bare name."""
    return re.sub(r"(\.(grg|trees|ts|tsz))+$", "", Path(str(path)).name)


def is_stream(path: PathLike) -> bool:
    """Whether this is a pipe or a device."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def is_genome(path: object) -> bool:
    """Whether this is the folder of one, finished or not."""
    return isinstance(path, str | os.PathLike) and any(
        os.path.exists(os.path.join(path, name)) for name in (MANIFEST, JOURNAL, STAGING)
    )
