"""What PLINK's formats share: the tables of variants and samples, and the sex chromosomes."""

import io
import os
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.errors import FileFormatError, import_extra, warn
from ....core.labels import to_text
from ....core.paths import PathLike
from ....core.tables import NULL
from ...contigs import Selection, plain_name
from ...files import reading
from ...text.side_tables import Line, check_text, read_lines
from ...text.site_tables import parse_position
from ..calls import ABSENT, Lines, read_once
from ..symbolic import INFO_KEYS
from .base import Tabled, Variants, as_damage

_BIM, _FAM = "CHROM ID CM POS ALT REF", "FID IID PAT MAT SEX"
_AFTER_AUTOSOMES = "X", "Y", "XY", "MT", "PAR1", "PAR2"
_HEADER = re.compile(r'(?i)\s*"?#(CHROM|FID|IID)')
#: A spreadsheet's `#N/A` or `#REF!` is in a row, and to skip that would shift all the others.
_REMARK = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
_MALE = re.compile(r"(?i)1(\.0*)?(e\+?0+)?|m|male")
_KEPT_INFO = re.compile(rf"(?<![^;])(?:PR(?![^;])|(?:AA|{'|'.join(INFO_KEYS)})=[^;]*)")


def _lines(path: str) -> Iterable[Line]:
    if not path.endswith(".zst"):
        return read_lines(path)
    with reading(path) as file, as_damage(path):
        text = io.BytesIO(import_extra("numcodecs", "plink").Zstd().decode(file.read()))
    return enumerate(map(to_text, text), 1)


def _records(path: str, default: str, needed: str, header: list[str]) -> Iterator[dict[str, str]]:
    """The rows by column name, with their `line`. The `##` lines are added to `header`."""
    columns: list[str] = []
    width = 0  # of every row, where there is no header to tell which column is which
    for number, line in _lines(path):
        line = line.removeprefix("\ufeff")
        if not columns and _HEADER.match(line):
            columns = line.replace('"', "").strip()[1:].upper().split()
            if lacking := [name for name in needed.split() if name not in columns]:
                raise FileFormatError(f"{path}: it has no column {lacking[0]}")
        elif not columns and _REMARK.match(line):
            header.append(line.strip())
        elif fields := line.split():
            cells = line.split("\t")
            if not columns:
                width = 6 if len(cells) == 6 and cells[-1].strip() else len(fields)
                columns = (default.replace("CM", "") if width == 5 else default).split()
            expected = width or len(columns)
            if len(fields) != expected:  # Between tabs, a cell may be empty or have spaces.
                for split in (cells, line.strip().split("\t")):
                    fields = [cell.strip() for cell in split] if len(split) == expected else fields
            if len(fields) < len(columns) or not fields[columns.index(needed.split()[0])]:
                raise FileFormatError(f"{path}, line {number}: expected {' '.join(columns)}")
            if width and len(fields) != width:
                raise FileFormatError(
                    f"{path}, line {number}: it has {len(fields)} columns, but the first line "
                    f"has {width}"
                )
            if '"' in line:  # R quotes text unless it is told not to.
                fields = [re.sub(r'^"(.+)"$', r"\1", field) for field in fields]
            yield dict(zip(columns, fields, strict=False), line=str(number))


class _Table(NamedTuple):
    variants: Variants
    contigs: list[str]
    header: str
    haploid: Array  # by variant: in nobody (0), in males (1) or in everybody (2)
    assumed: list[str]  # the numbers that were taken for a human's chromosomes
    provisional: bool
    renamed: dict[str, str]  # the contig of each code that is not its name


def _unpadded(code: str) -> str:
    """`plink2 --output-chr 0M` gives every code two characters, as in `01`, `0X` and `0M`."""
    if not re.fullmatch(r"(?i)0[\dXYM]", code):
        return code
    return "MT" if code[1] in "Mm" else code[1].upper()


def _meanings(codes: list[str], header: str) -> tuple[list[str], list[str]]:
    """What each chromosome code stands for, and the codes that are assumed to be human."""
    codes = list(map(_unpadded, codes))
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
    for row in _records(path, _BIM, "CHROM POS REF ALT", meta):
        if (place := parse_position(row["POS"].removeprefix("-"))) is None:
            raise FileFormatError(f"{path}, line {row['line']}: {row['POS']!r} is not a position")
        alleles = "N" if row["REF"] in (".", "0") else row["REF"]
        alleles += "" if row["ALT"] in (".", "0") else f",{row['ALT']}"
        check_text(path, int(row["line"]), row["CHROM"] + alleles)
        labels = ("" if row.get(key, ".") == "." else row[key] for key in ("ID", "FILTER"))
        info = _KEPT_INFO.findall(row.get("INFO", ""))
        provisional |= "PR" in info
        texts.append("\t".join([*labels, alleles, ";".join(info)]))
        code = codes.setdefault(row["CHROM"], len(codes))
        numbers.extend((code, -place if row["POS"][0] == "-" else place, alleles.count(",") + 1))
    coded, position, counts = np.array(numbers).reshape(-1, 3).T
    meant, assumed = _meanings(list(codes), header := "\n".join(meta))
    haploid = [{"x": 1, "y": 2, "mt": 2}.get(plain_name(name), 0) for name in meant]
    if re.search(r"^##chrSet=<.*haploidAutosomeCt", header, re.M):
        haploid = [2] * len(meant)
    x = next((name for name in meant if plain_name(name) == "x"), "X")
    names = [x if plain_name(name) in ("par1", "par2") else name for name in meant]
    # Chromosome 0 is no contig. Its markers are left out, as PLINK does a negative position's.
    placed = dict.fromkeys(name for name in names if plain_name(name) != "0")
    index = {name: at for at, name in enumerate(placed)}
    contig = np.array([index.get(name, NULL) for name in names], np.int32)[coded]
    variants = Variants(contig, np.where(contig == NULL, NULL, position), counts, texts)
    renamed = {plain_name(a): b for a, b in zip(codes, meant, strict=True) if a != b}
    by_variant = np.array(haploid, "i1")[coded]
    return _Table(variants, [*index], header, by_variant, assumed, provisional, renamed)


def _read_samples(path: str) -> tuple[tuple[str, ...], Array]:
    """The names, and the flags of the males."""
    rows = list(_records(path, _FAM, "IID", []))
    whole = [
        k for k in ("FID", "IID", "SID") if k == "IID" or any(r.get(k, "0") != "0" for r in rows)
    ]
    for keys in (["IID"], whole):
        if len(set(names := tuple("_".join(r[key] for key in keys) for r in rows))) == len(rows):
            for row, name in zip(rows, names, strict=True):
                check_text(path, int(row["line"]), name)
            return names, np.array([bool(_MALE.fullmatch(r.get("SEX", ""))) for r in rows], bool)
    raise FileFormatError(f"{path}: a sample name is repeated")


class Plink(Tabled):
    is_from_plink, _warned = True, False
    how_to_sort = "`plink2 --make-pgen --sort-vars` sorts a PLINK fileset"
    _why_unplaced = "are unplaced (chromosome 0 or a negative position)"
    _provisional = True  # whether the file of calls says that a REF may not be the reference's

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        order = -1 if self._path.endswith(".bed") else 1
        self._variant_file = self._companion(*(".pvar", ".bim")[::order])
        self._sample_file = self._companion(*(".psam", ".fam")[::order])
        self.names, self._males = _read_samples(self._sample_file)
        table = self._table = _read_variants(self._variant_file)
        self.contigs, self.header = list(table.contigs), table.header
        self.contig_codes = table.renamed
        self.first_contig = next(iter(self.contigs), "")

    def _companion(self, *endings: str) -> str:
        stem = os.path.splitext(self._path)[0]
        for ending, packing in product(endings, ("", ".zst", ".gz")):
            if os.path.isfile(stem + ending + packing):
                return stem + ending + packing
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
