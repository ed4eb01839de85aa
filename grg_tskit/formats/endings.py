"""What the ending of an output's name promises."""

from pathlib import Path

from ..core.errors import InputError
from ..core.paths import PathLike
from .files import as_path

#: Endings that promise a format. Any other, such as `.txt` or none, promises nothing.
_FORMATS = {
    "VCF": ".vcf .gvcf",
    "BCF": ".bcf",
    "a graph": ".grg",
    "a tree sequence": ".trees .ts",
    "a tszip file": ".tsz",
    "FASTA": ".fa .fasta .fna .fas",
    "Zarr": ".zarr .vcz",
    "PGEN": ".pgen",
    "PLINK or BED files": ".pvar .psam .bed .bim .fam .ped .tped",
    "that format": ".bgen .gen .haps .geno .igd .gds .sav .2bit .bam .cram .tbi .csi .h5 .hdf5 "
    ".npy .npz .parquet .csv .json .xls .xlsx .png .svg .pdf",
    "that compression": ".gz .bgz .bgzf .gzip .bz2 .xz .lzma .lz4 .zst .zstd .zip .7z .tar .tgz",
}


_ADVICE = {
    ("a graph", "VCF"): "`export` writes VCF",
    ("a graph", "BCF"): "`export` writes BCF",
    ("a tree sequence", "a tszip file"): "name it .trees, and compress it with tszip",
}


#: For each kind that we write: its usual ending, and the endings that make it compressed.
_WRITTEN = {
    "VCF": (".vcf or .vcf.gz", (".gz", ".bgz")),
    "FASTA": (".fa or .fa.gz", (".gz",)),
    "a graph": (".grg", ()),
    "a tree sequence": (".trees", ()),
    "TSV": (".tsv", ()),
}


#: The formats that `export` writes, each with its module in `queries/writers`.
EXPORTS = {
    "VCF": "vcf.vcf_writer",
    "BCF": "vcf.bcf_writer",
    "PGEN": "plink.pgen_writer",
    "Zarr": "vcz.vcz_writer",
}


def promises(path: PathLike, kind: str) -> bool:
    """Whether this name's ending is one of that kind of file."""
    return Path(as_path(path).name.lower()).suffix in _FORMATS[kind].split()


def export_kind(path: PathLike) -> str:
    """The format that `export` writes under this name."""
    return next((kind for kind in EXPORTS if promises(path, kind)), "VCF")


def export_files(path: PathLike) -> list[PathLike]:
    """The name, and those of the files that its format puts beside it."""
    endings = (".pvar", ".psam") if export_kind(path) == "PGEN" else ()
    return [path, *(as_path(path).with_suffix(ending) for ending in endings)]


def check_name(path: PathLike, kind: str) -> None:
    """Refuse to write this kind of file under a name that promises another."""
    usual, compressed = _WRITTEN[kind]
    name = Path(as_path(path).name.lower())
    ending = Path(name.stem).suffix if name.suffix in compressed else name.suffix
    for other, endings in _FORMATS.items():
        if other != kind and ending in endings.split():
            advice = _ADVICE.get((kind, other), f"name the file {usual}")
            raise InputError(f"{path}: cannot write {other}: this output is {kind}; {advice}")
