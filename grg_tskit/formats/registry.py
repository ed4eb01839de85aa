"""The file formats: how each is recognised, and what reads and writes it.

A new format is a module of its own and one entry in `FORMATS`. The command line imports this for
its help, so readers and writers are given by name, and loaded when they are used.
"""

from __future__ import annotations

import os
import re
import zipfile
from collections.abc import Callable
from itertools import product
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

from ..core.errors import FileAccessError, FileFormatError, InputError
from ..core.paths import PathLike
from .files import as_path, decoded, is_grg, is_stream, reading

if TYPE_CHECKING:
    from .cohorts.calls import Cohort


class Format(NamedTuple):
    name: str  # as `file_kind` gives it
    title: str  # in messages and help
    endings: tuple[str, ...]  # the usual one first
    #: A pattern that a file's first bytes match, or a test of its path.
    magic: bytes | Callable[[PathLike], bool]
    #: A cohort's reader and `export`'s writer, as `module:name` within this package.
    reader: str | None = None
    writer: str | None = None
    #: The endings of the files that go with it, which take the place of its own ending.
    companions: tuple[str, ...] = ()
    #: The endings of the indexes that it may have, which follow its whole name.
    indexes: tuple[str, ...] = ()
    #: A folder that holds one of these files is in this format.
    folder_marks: tuple[str, ...] = ()
    #: Why a cohort in this format is not read, and what to do with `{path}` instead.
    refusal: str | None = None


def _is_graph(path: PathLike) -> bool:
    with reading(path) as file:
        return is_grg(file)


def _text_start(path: PathLike) -> str:
    with reading(path, unzip=True) as file:
        return next(decoded(file, 256), "").lstrip()


def _is_zipped_zarr(path: PathLike) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.startswith("variant_position/") for name in archive.namelist())
    except (zipfile.BadZipFile, OSError):
        return False


#: A file is in the first format whose magic it has.
FORMATS = (
    Format("grg", "a graph", (".grg",), _is_graph),
    Format("trees", "a tree sequence", (".trees", ".ts"), rb"\x89KAS\r\n\x1a\n"),
    Format(
        "vcf",
        "VCF",
        (".vcf", ".gvcf"),
        lambda path: _text_start(path).startswith("##fileformat=VCF"),
        reader="vcf.vcf_reader:Vcf",
        writer="vcf.vcf_writer:write",
        indexes=(".tbi", ".csi"),
    ),
    Format(
        "bcf",
        "BCF",
        (".bcf",),
        lambda path: _text_start(path).startswith("BCF\x02"),
        reader="vcf.bcf_reader:Bcf",
        writer="vcf.bcf_writer:write",
        indexes=(".csi",),
    ),
    Format(
        "pgen",
        "PGEN",
        (".pgen",),
        rb"\x6c\x1b[^\x00\x01]",
        reader="plink.pgen_reader:Pgen",
        writer="plink.pgen_writer:write",
        companions=(".pvar", ".psam"),
        indexes=(".pgi",),
    ),
    Format(
        "bed",
        "PLINK bed",
        (".bed",),
        rb"\x6c\x1b[\x00\x01]",
        reader="plink.bed_reader:Bed",
        companions=(".bim", ".fam"),
    ),
    Format("igd", "IGD", (".igd",), rb"\x81\x34\x5a\x94\xd7\x6f\x0c\x3a", reader="igd:Igd"),
    Format(
        "bgen",
        "BGEN",
        (".bgen",),
        rb"(?s).{7}\x00.{8}bgen",
        refusal="BGEN holds probabilities, not calls. Convert it with `plink2 --bgen {path} "
        "ref-first --sample FILE --make-pgen erase-dosage --out NEW`, or with ref-last if REF is "
        "its last allele",
    ),
    Format(
        "zarr",
        "Zarr",
        (".vcz", ".zarr"),
        _is_zipped_zarr,
        reader="vcz.vcz_reader:VcfZarr",
        writer="vcz.vcz_writer:write",
        folder_marks=("zarr.json", ".zgroup"),
    ),
    Format("tsz", "a tszip file", (".tsz",), rb"PK\x03\x04"),
)
#: The formats of calls, by name.
COHORTS = {each.name: each for each in FORMATS if each.reader or each.refusal}
_COMPRESSIONS = "", ".zst", ".gz"
#: What samtools, PLINK and downloads leave in a folder, which no format reads.
_LITTER = ".fai", ".gzi", ".md5", ".log", ".nosex", ".hh", ".nof", ".irem", ".missnp"


def readable_formats() -> str:
    """The formats of cohorts, as in "VCF, BCF or PGEN"."""
    *titles, last = (each.title for each in FORMATS if each.reader)
    return f"{', '.join(titles)} or {last}"


def _folder_kind(path: PathLike) -> str | None:
    for each in FORMATS:
        if any(os.path.exists(os.path.join(path, mark)) for mark in each.folder_marks):
            return each.name
    return None


def file_kind(path: PathLike) -> str:
    """The name of a file's format, which its content tells, or else "other"."""
    if is_stream(as_path(path)):
        raise FileAccessError(f"{path}: cannot read from a pipe or device; save it as a file first")
    if kind := _folder_kind(path):
        return kind
    with reading(path) as file:
        start = file.read(256)
    if not start:
        raise FileFormatError(f"{path}: the file is empty")
    for each in FORMATS:
        if each.magic(path) if callable(each.magic) else re.match(each.magic, start):
            return each.name
    return "other"


def cohort_kind(path: PathLike) -> str:
    if (kind := file_kind(path)) not in COHORTS:
        raise FileFormatError(
            f"{path}: not a {readable_formats()} file. A VCF starts with ##fileformat=VCF"
        )
    return kind


def open_cohort(path: PathLike | Cohort, kind: str | None = None) -> Cohort:
    if not isinstance(path, str | os.PathLike):
        return path
    found = COHORTS[kind or cohort_kind(path)]
    if found.refusal:
        raise FileFormatError(f"{path}: {found.refusal.format(path=path)}")
    reader: Callable[[PathLike], Cohort] = resolve_name(f"{__package__}.{found.reader}")
    return reader(path)


def files_of(path: PathLike) -> list[Path]:
    """A path, and the companions that its ending implies and that exist."""
    file, beside = as_path(path), list[Path]()
    for each in FORMATS:
        if file.suffix in each.endings and each.companions:
            endings = map("".join, product(each.companions, _COMPRESSIONS))
            beside += (file.with_name(file.stem + ending) for ending in endings)
            beside += (file.with_name(file.name + ending) for ending in each.indexes)
    return [file, *filter(Path.exists, beside)]


def files_in(path: PathLike) -> list[PathLike]:
    """A folder's inputs, or else the one input that the path is."""
    if not os.path.isdir(as_path(path)) or _folder_kind(path):
        return [path]
    skipped = list(_LITTER)
    for each in FORMATS:
        skipped += [*each.indexes, *map("".join, product(each.companions, _COMPRESSIONS))]
    names = sorted(name for name in os.listdir(path) if not name.startswith("."))
    if found := [Path(path, name) for name in names if not name.endswith(tuple(skipped))]:
        return list(found)
    raise InputError(f"{path}: the folder has no input")
