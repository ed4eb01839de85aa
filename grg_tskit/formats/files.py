"""Opening inputs, telling them apart, and replacing outputs safely."""

import codecs
import contextlib
import gzip
import os
import stat
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, Literal, cast

from ..core.errors import FileAccessError, FileFormatError, GRGError, InputError
from ..core.paths import PathLike

GRG_MAGIC = (0xE9366C64DDC8C5B0).to_bytes(8, "little")
FOOTER_MAGIC = b"\x89GT\xf0foo\xf7"
GZIP_MAGIC = b"\x1f\x8b"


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
    except OSError as error:
        raise FileAccessError(f"{path}: cannot read: {error.strerror or error}") from error


def wide_encoding(start: bytes) -> str | None:
    """The encoding of a text file that starts so, unless it is UTF-8 or ASCII."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if start[:1] == b"\0" else None


def file_kind(path: PathLike) -> Literal["grg", "trees", "tsz", "vcf", "other"]:
    """Tell a file's kind from its first bytes."""
    if _is_stream(as_path(path)):
        raise FileAccessError(f"{path}: cannot read from a pipe or device; save it as a file first")
    with reading(path) as file:
        start = file.read(8)
        if is_grg(file):
            return "grg"
    if not start:
        raise FileFormatError(f"{path}: the file is empty")
    if start == b"\x89KAS\r\n\x1a\n":
        return "trees"
    if start.startswith(b"PK\x03\x04"):
        return "tsz"
    with reading(path, unzip=True) as file:
        start = file.read(256)
    text = start.decode(wide_encoding(start) or "utf-8-sig", "replace").lstrip()
    return "vcf" if text.startswith(("##fileformat=VCF", "BCF\x02")) else "other"


def _is_stream(path: Path) -> bool:
    """Pipes and devices are written in place: renaming a file over one would destroy it."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _temporary_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:40]}.{os.urandom(6).hex()}.tmp")


@contextlib.contextmanager
def _write_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (GRGError, BrokenPipeError):
        raise
    except OSError as error:
        raise FileAccessError(f"{path}: cannot write: {error.strerror or error}") from error


def check_output(path: PathLike, *, force: bool = True) -> None:
    """Fail now if `replacing(path)` would fail later, or would overwrite without `force`."""
    with _write_errors(path):
        if _is_stream(as_path(path)):
            return
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise FileAccessError(f"{path}: cannot write: it is a folder")
        if not target.parent.exists():
            raise FileAccessError(f"{path}: cannot write: its folder does not exist")
        if target.exists() and not force:
            raise FileAccessError(f"{path} already exists; pass --force to replace it")
        probe = _temporary_beside(target)
        probe.touch(exist_ok=False)
        probe.unlink()


def check_outputs(paths: Iterable[PathLike | None], force: bool) -> None:
    """Check a command's outputs, of which those that were not asked for are None."""
    seen = set()
    for path in paths:
        if path is not None:
            check_output(path, force=force)
            if os.path.realpath(path) in seen and not _is_stream(Path(path)):
                raise InputError(f"{path} is named for two outputs")
            seen.add(os.path.realpath(path))


def make_folder(path: PathLike) -> Path:
    with _write_errors(path):
        as_path(path).mkdir(parents=True, exist_ok=True)
    return Path(path)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Write a file that takes its name only once it is whole and on disk."""
    with _write_errors(path):
        if _is_stream(as_path(path)):
            with open(path, "wb") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        temporary = _temporary_beside(target)
        try:
            with open(temporary, "xb") as file:
                if target.is_file():
                    temporary.chmod(stat.S_IMODE(target.stat().st_mode))
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # Not every file system can sync a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
