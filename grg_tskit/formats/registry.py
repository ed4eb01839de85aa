"""Every format: how to know it, what its name's ending promises, and its reader and its writer.

A new format is a module of its own and one entry in `FORMATS`. The command line imports this for
its help, so readers and writers are given by name, and loaded when they are used.
"""

from __future__ import annotations

import gzip
import os
import re
import zipfile
from collections.abc import Callable
from itertools import product
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, cast

from ..core.errors import FileAccessError, FileFormatError, InputError
from ..core.paths import PathLike
from .files import GZIP_MAGIC, as_path, decoded, is_grg, is_stream, reading

if TYPE_CHECKING:
    from .cohorts.calls import Cohort


class Format(NamedTuple):
    name: str  # as `file_kind` gives it
    title: str  # in messages and help
    endings: tuple[str, ...]  # the usual one first
    #: A pattern that a file's first bytes match, or a test of the open file.
    magic: bytes | Callable[[BinaryIO], bool]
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


def _text_start(file: BinaryIO) -> str:
    is_zipped = file.read(len(GZIP_MAGIC)) == GZIP_MAGIC
    file.seek(0)
    text = cast(BinaryIO, gzip.GzipFile(fileobj=file)) if is_zipped else file
    return next(decoded(text, 256), "").lstrip()


def _is_zipped_zarr(file: BinaryIO) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return any(name.startswith("variant_position/") for name in archive.namelist())
    except (zipfile.BadZipFile, OSError):
        return False


#: A file is in the first format whose magic it has.
FORMATS = (
    Format("grg", "a graph", (".grg",), is_grg),
    Format("trees", "a tree sequence", (".trees", ".ts"), rb"\x89KAS\r\n\x1a\n"),
    Format(
        "vcf",
        "VCF",
        (".vcf", ".gvcf"),
        lambda file: _text_start(file).startswith("##fileformat=VCF"),
        reader="vcf.vcf_reader:Vcf.opened",
        writer="vcf.vcf_writer:write",
        indexes=(".tbi", ".csi"),
    ),
    Format(
        "bcf",
        "BCF",
        (".bcf",),
        lambda file: _text_start(file).startswith("BCF\x02"),
        reader="vcf.bcf_reader:Bcf.opened",
        writer="vcf.bcf_writer:write",
        indexes=(".csi",),
    ),
    Format(
        "pgen",
        "PGEN",
        (".pgen",),
        rb"\x6c\x1b[^\x00\x01]",
        reader="plink.plink_reader:Pgen",
        writer="plink.pgen_writer:write",
        companions=(".pvar", ".psam"),
        indexes=(".pgi",),
    ),
    Format(
        "bed",
        "PLINK bed",
        (".bed",),
        rb"\x6c\x1b[\x00\x01]",
        reader="plink.plink_reader:Bed",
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
        if not (start := file.read(256)):
            raise FileFormatError(f"{path}: the file is empty")
        for each in FORMATS:
            file.seek(0)
            if each.magic(file) if callable(each.magic) else re.match(each.magic, start):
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


#: The endings of formats and compressions that we neither read as cohorts nor write.
_FOREIGN = {
    "that format": ".ped .tped .bgen .gen .haps .geno .gds .sav .2bit .bam .cram .tbi .csi .h5 "
    ".hdf5 .npy .npz .parquet .csv .json .xls .xlsx .png .svg .pdf",
    "that compression": ".gz .bgz .bgzf .gzip .bz2 .xz .lzma .lz4 .zst .zstd .zip .7z .tar .tgz",
}
#: What each ending promises. Any other, such as `.txt` or none, promises nothing.
_PROMISES = {
    **{ending: each.title for each in FORMATS for ending in each.endings},
    **{ending: f"a part of {each.title}" for each in FORMATS for ending in each.companions},
    **dict.fromkeys((".fa", ".fasta", ".fna", ".fas"), "FASTA"),
    **{ending: kind for kind, endings in _FOREIGN.items() for ending in endings.split()},
}
#: For each kind that we write: its usual ending, and the endings that make it compressed.
_WRITTEN = {
    **{each.title: (each.endings[0], ()) for each in FORMATS},
    "VCF": (".vcf or .vcf.gz", (".gz", ".bgz")),
    "FASTA": (".fa or .fa.gz", (".gz",)),
    "TSV": (".tsv", ()),
}
_ADVICE = {
    **{("a graph", each.title): f"`export` writes {each.title}" for each in FORMATS if each.writer},
    ("a tree sequence", "a tszip file"): "name it .trees, and compress it with tszip",
}


def promises(path: PathLike, kind: str) -> bool:
    """Whether this name's ending is one of that kind of file."""
    return _PROMISES.get(as_path(path).suffix.lower()) == kind


def export_format(path: PathLike) -> Format:
    """The format that `export` writes under this name."""
    promised = (each for each in FORMATS if each.writer and promises(path, each.title))
    return next(promised, COHORTS["vcf"])


def export_files(path: PathLike) -> list[PathLike]:
    """The name, and those of the files that its format puts beside it."""
    return [path, *map(as_path(path).with_suffix, export_format(path).companions)]


def check_name(path: PathLike, kind: str) -> None:
    """Refuse to write this kind of file under a name that promises another."""
    usual, compressed = _WRITTEN[kind]
    name = Path(as_path(path).name.lower())
    ending = Path(name.stem).suffix if name.suffix in compressed else name.suffix
    if (other := _PROMISES.get(ending, kind)) != kind:
        advice = _ADVICE.get((kind, other), f"name the file {usual}")
        raise InputError(f"{path}: cannot write {other}: this output is {kind}; {advice}")
