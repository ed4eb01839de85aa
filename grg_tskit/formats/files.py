"""Opening inputs, and telling them apart."""

import codecs
import contextlib
import gzip
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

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
    except OSError as error:
        if is_genome(path):
            raise InputError(
                f"{path} is a genome, but this takes one file. In Python, "
                "load_genome(folder)[contig] is one contig's graph"
            ) from error
        raise FileAccessError(
            f"{path}: cannot read: {error.strerror or error}", error.errno
        ) from error


def wide_encoding(start: bytes) -> str | None:
    """The encoding of a text file that starts so, unless it is UTF-8 or ASCII."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if start[:1] == b"\0" else None


def file_kind(path: PathLike) -> str:
    """Tell a file's kind from its first bytes: grg, trees, tsz, a cohort's format, or other."""
    if is_stream(as_path(path)):
        raise FileAccessError(f"{path}: cannot read from a pipe or device; save it as a file first")
    if _is_zarr(path):
        return "zarr"
    with reading(path) as file:
        if is_grg(file):
            return "grg"
        file.seek(0)
        if not (start := file.read(256)):
            raise FileFormatError(f"{path}: the file is empty")
        if start.startswith(b"\x89KAS\r\n\x1a\n"):
            return "trees"
        if start.startswith(b"\x6c\x1b") and len(start) > 2:
            return "bed" if start[2] < 2 else "pgen"
        if start.startswith((0x3A0C6FD7945A3481).to_bytes(8, "little")):
            return "igd"
        if start[16:20] == b"bgen" and start[7] == 0:
            return "bgen"
        if start.startswith(b"PK\x03\x04"):
            with contextlib.suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(file) as archive:
                if any(name.startswith("variant_position/") for name in archive.namelist()):
                    return "zarr"
            return "tsz"
        if start.startswith(GZIP_MAGIC):
            file.seek(0)
            start = gzip.GzipFile(fileobj=file).read(256)
    text = start.decode(wide_encoding(start) or "utf-8-sig", "replace").lstrip()
    if text.startswith("BCF\x02"):
        return "bcf"
    return "vcf" if text.startswith("##fileformat=VCF") else "other"


#: Indexes, and the files that go with a `.pgen` or a `.bed`.
_COMPANION = re.compile(
    r"\.(tbi|csi|fai|gzi|md5|pgi|log|nosex|hh|nof|irem|missnp|(pvar|psam|bim|fam)(\.zst|\.gz)?)$"
)


def files_in(path: PathLike) -> list[PathLike]:
    """A folder's inputs, or else the one that this is."""
    if not os.path.isdir(as_path(path)) or _is_zarr(path):
        return [path]
    names = sorted(name for name in os.listdir(path) if not name.startswith("."))
    if found := [Path(path, name) for name in names if not _COMPANION.search(name)]:
        return list(found)
    raise InputError(f"{path}: the folder has no input")


def contig_by_name(path: PathLike) -> str:
    """The contig of a graph or a tree sequence that names none: its file's bare name."""
    return re.sub(r"(\.(grg|trees|ts|tsz))+$", "", Path(str(path)).name)


def _is_zarr(path: PathLike) -> bool:
    return any(os.path.exists(os.path.join(path, mark)) for mark in ("zarr.json", ".zgroup"))


def is_stream(path: PathLike) -> bool:
    """Whether this is a pipe or a device."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def is_genome(path: object) -> bool:
    """Whether this is the folder of one, finished or not."""
    return isinstance(path, str | os.PathLike) and any(
        os.path.exists(os.path.join(path, name)) for name in (MANIFEST, JOURNAL, STAGING)
    )
