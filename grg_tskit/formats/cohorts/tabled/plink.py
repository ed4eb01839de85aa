"""What PLINK's formats share: the tables of variants and samples, and the sex chromosomes."""

import io
import os
import re
from array import array
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.errors import FileFormatError, import_extra, warn
from ....core.paths import PathLike
from ....core.tables import MAX_POSITION
from ...contigs import Selection, plain_name
from ...files import reading
from ..calls import ABSENT, Lines, read_once
from ..symbolic import INFO_KEYS
from .base import Tabled, Variants, as_damage

_BIM, _FAM = "CHROM ID CM POS ALT REF", "FID IID PAT MAT SEX"
_AFTER_AUTOSOMES = "X", "Y", "XY", "MT", "PAR1", "PAR2"
_KEPT_INFO = re.compile(rf"(?<![^;])(?:PR(?![^;])|(?:AA|{'|'.join(INFO_KEYS)})=[^;]*)")


def _records(path: str, default: str, needed: str, header: list[str]) -> Iterator[dict[str, str]]:
    """The rows by column name, with their `line`. The `##` lines are added to `header`."""
    with reading(path, unzip=True) as file, as_damage(path):
        if path.endswith(".zst"):
            file = io.BytesIO(import_extra("numcodecs", "plink").Zstd().decode(file.read()))
        columns: list[str] = []
        for number, line in enumerate((raw.decode("utf-8-sig").strip() for raw in file), 1):
            if line.startswith(("#CHROM", "#FID", "#IID")) and not columns:
                columns = line[1:].split()
                if lacking := [name for name in needed.split() if name not in columns]:
                    raise FileFormatError(f"{path}: it has no column {lacking[0]}")
            elif line.startswith("#") and not columns:
                header.append(line)
            elif fields := line.split():
                if not columns:
                    columns = (default.replace("CM", "") if len(fields) == 5 else default).split()
                if len(fields) > len(columns) == line.count("\t") + 1:  # INFO may have spaces.
                    fields = line.split("\t")
                if len(fields) < len(columns):
                    raise FileFormatError(f"{path}, line {number}: expected {' '.join(columns)}")
                yield dict(zip(columns, fields, strict=False), line=str(number))


class _Table(NamedTuple):
    variants: Variants
    contigs: list[str]
    header: str
    haploid: Array  # by variant: in nobody (0), in males (1) or in everybody (2)
    assumed: list[str]  # the numbers that were taken for a human's chromosomes
    provisional: bool


def _meanings(codes: list[str], header: str) -> tuple[list[str], list[str]]:
    """What each chromosome code stands for, and the codes that are assumed to be human."""
    plain = list(map(plain_name, codes))
    stated = re.search(r"^##chrSet=<.*?(?:autosomePairCt|haploidAutosomeCt)=(\d+)", header, re.M)
    numbered = {
        str(n): x for n, x in enumerate(_AFTER_AUTOSOMES, int(stated[1]) + 1 if stated else 23)
    }
    if not stated and any(p in ("x", "y", "mt") or (p.isdecimal() and int(p) > 26) for p in plain):
        numbered = {}  # Its numbers are autosomes of another species.
    meant = [numbered.get(name, code) for name, code in zip(plain, codes, strict=True)]
    return meant, [
        f"{a} as {b}" for a, b in zip(codes, meant, strict=True) if a != b and not stated
    ]


@read_once
def _read_variants(path: str) -> _Table:
    meta: list[str] = []
    codes: dict[str, int] = {}
    numbers, texts, provisional = array("q"), [], False
    for row in _records(path, _BIM, "POS REF ALT", meta):
        if not re.fullmatch(r"-?\d+", row["POS"]) or abs(int(row["POS"])) > MAX_POSITION:
            raise FileFormatError(f"{path}, line {row['line']}: {row['POS']!r} is not a position")
        alleles = "N" if row["REF"] in (".", "0") else row["REF"]
        alleles += "" if row["ALT"] in (".", "0") else f",{row['ALT']}"
        labels = ("" if row.get(key, ".") == "." else row[key] for key in ("ID", "FILTER"))
        info = _KEPT_INFO.findall(row.get("INFO", ""))
        provisional |= "PR" in info
        texts.append("\t".join([*labels, alleles, ";".join(info)]))
        code = codes.setdefault(row["CHROM"], len(codes))
        numbers.extend((code, int(row["POS"]), alleles.count(",") + 1))
    coded, position, counts = np.array(numbers).reshape(-1, 3).T
    meant, assumed = _meanings(list(codes), header := "\n".join(meta))
    haploid = [{"x": 1, "y": 2, "mt": 2}.get(plain_name(name), 0) for name in meant]
    if re.search(r"^##chrSet=<.*haploidAutosomeCt", header, re.M):
        haploid = [2] * len(meant)
    x = next((name for name in meant if plain_name(name) == "x"), "X")
    names = [x if plain_name(name) in ("par1", "par2") else name for name in meant]
    index = {name: at for at, name in enumerate(dict.fromkeys(names))}
    contig = np.array([index[name] for name in names], np.int32)[coded]
    variants = Variants(contig, position, counts, texts)
    return _Table(variants, [*index], header, np.array(haploid, "i1")[coded], assumed, provisional)


def _read_samples(path: str) -> tuple[tuple[str, ...], Array]:
    """The names, and the flags of the males."""
    rows = list(_records(path, _FAM, "IID", []))
    whole = [
        k for k in ("FID", "IID", "SID") if k == "IID" or any(r.get(k, "0") != "0" for r in rows)
    ]
    for keys in (["IID"], whole):
        if len(set(names := tuple("_".join(r[key] for key in keys) for r in rows))) == len(rows):
            return names, np.array([r.get("SEX") in ("1", "M", "m") for r in rows], bool)
    raise FileFormatError(f"{path}: a sample name is repeated")


class Plink(Tabled):
    _warned = False
    _provisional = True  # whether the file of calls says that a REF may not be the reference's

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        order = -1 if self._path.endswith(".bed") else 1
        self._variant_file = self._companion(*(".pvar", ".pvar.zst", ".bim")[::order])
        self._sample_file = self._companion(*(".psam", ".fam")[::order])
        self.names, self._males = _read_samples(self._sample_file)
        table = self._table = _read_variants(self._variant_file)
        self.contigs, self.header = list(table.contigs), table.header
        self.first_contig = next(iter(self.contigs), "")

    def _companion(self, *endings: str) -> str:
        stem = os.path.splitext(self._path)[0]
        for ending in endings:
            if os.path.isfile(stem + ending):
                return stem + ending
        raise FileFormatError(
            f"{self.label}: it needs {os.path.basename(stem)}{endings[0]} beside it"
        )

    @property
    def variants(self) -> Variants:
        return self._table.variants

    @property
    def provisional_refs(self) -> bool:
        return self._provisional or self._table.provisional

    def _mismatch(self) -> FileFormatError:
        return FileFormatError(
            f"{self.label} does not hold the {len(self.variants.texts):,} variants of "
            f"{os.path.basename(self._variant_file)} and the {len(self.names):,} samples of "
            f"{os.path.basename(self._sample_file)}: one of them is truncated or of another fileset"
        )

    def _shortened(self, rows: Array, genotypes: Array) -> Array:
        """PLINK stores a haploid call as a homozygote. A heterozygote there stays diploid."""
        if not (haploid := self._table.haploid[rows]).any():
            return genotypes
        short = (haploid[:, None] + self._males > 1) & (genotypes[..., 0] == genotypes[..., 1])
        genotypes[short, 1] = ABSENT
        return genotypes[..., :1] if short.all() else genotypes

    def lines(self, select: Selection, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        if not self._warned and self.provisional_refs:
            warn(
                f"{self.label}: REF is provisional (A2 of a .bim), so it may not be the reference "
                "genome's allele. `plink2 --ref-from-fa --fa FASTA --make-pgen` settles it"
            )
        if not self._warned and (assumed := self._table.assumed):
            warn(
                f"{self.label}: read chromosome {', '.join(assumed)}, as PLINK does for humans. "
                "For another species, state its autosomes with `plink2 --chr-set N --make-pgen`"
            )
        self._warned = True
        return super().lines(select, ploidy, threads, audit)
