"""What the ending of an output's name promises."""

from pathlib import Path

from ..core.errors import InputError
from ..core.paths import PathLike
from .files import as_path
from .registry import COHORTS, FORMATS, Format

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
