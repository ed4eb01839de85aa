"""Read PLINK's PGEN and bed: their tables of variants and samples, and their calls, by pgenlib."""

import io
import os
import re
import struct
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, count, islice, product
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array, offsets_of, pack_bits, run_of_rows, unpack_bits
from ...core.errors import FileFormatError, InputError, import_extra, warn
from ...core.jit import ONE
from ...core.labels import to_text
from ...core.paths import PathLike
from ...core.tables import NULL
from ..cohorts.calls import MISSING, Cohort, Lines, read_once
from ..cohorts.packing import FIRST_HAPLOTYPES, fill_lines, fill_listed
from ..cohorts.symbolic import INFO_KEYS
from ..cohorts.tabled_cohort import Tabled, Variants, as_damage, in_groups
from ..contigs import LineFilter, plain_name
from ..files import reading
from ..text.side_tables import Line, check_text, read_lines
from ..text.site_tables import parse_position


def _calls_of(copies: Array) -> Array:
    """From each individual's copies of ALT, which are negative if missing, its two alleles."""
    wide = copies.astype("<i2")
    pairs = (wide + 1 >> 1) << 8 | wide >> 1 | wide >> 15
    return pairs.view(np.int8).reshape(*copies.shape, 2)


class PlinkCalls:
    """`everyone` and `carriers` are two readers of one file. The second changes its samples."""

    def __init__(self, cohort: Cohort, everyone: Any, carriers: Any) -> None:
        self._cohort, self._count = cohort, len(cohort.names)
        self._everyone, self._carriers = everyone, carriers
        self._has_phase = everyone.hardcall_phase_present()

    def _fill_listed(self, lines: Lines, which: Array) -> None:
        """A sparse variant is stored as a list of those who do not have REF twice.

        pgenlib gives that list without phase. So it is then asked for the calls of just those.
        """
        rows, reader = lines.calls.number[which].tolist(), self._carriers
        who, copies = zip(*map(self._everyone.read_sparse8, rows), strict=True)
        offsets = offsets_of(list(map(len, who)))
        genotypes = _calls_of(np.concatenate(copies)).astype(np.int32)
        alleles, phased = genotypes.reshape(-1), np.zeros(len(genotypes), bool)
        for row, listed, start in zip(rows, who, offsets.tolist(), strict=False):
            if self._has_phase and len(listed):
                reader.change_sample_subset(listed)
                reader.read_alleles_and_phasepresent(row, alleles[2 * start :], phased[start:])
        places = which[run_of_rows(offsets)], np.concatenate(who, dtype=np.int64)
        fill_listed(lines, places, genotypes.clip(MISSING), ~phased, self._cohort)

    def _fill_dense(self, lines: Lines, which: Array) -> None:
        rows, shape = lines.calls.number[which].astype(np.uint32), (len(which), self._count)
        phased, offsets = np.zeros(shape, bool), lines.calls.offsets
        if self._has_phase or np.any(offsets[which + 1] - offsets[which] > 2):
            alleles = np.empty((len(which), 2 * self._count), np.int32)
            self._everyone.read_alleles_and_phasepresent_list(rows, alleles, phased)
            genotypes = np.maximum(alleles, MISSING, out=alleles).reshape(*shape, 2)
        else:
            self._everyone.read_list(rows, copies := np.empty(shape, np.int8))
            genotypes = _calls_of(copies)
        fill_lines(lines, genotypes, ~phased, self._cohort, which)

    def fill(self, lines: Lines) -> None:
        is_listed = np.fromiter(map(self._everyone.has_sparse, lines.calls.number.tolist()), bool)
        if is_listed.any():
            self._fill_listed(lines, np.flatnonzero(is_listed))
        for which in in_groups(np.flatnonzero(~is_listed), self._count):
            self._fill_dense(lines, which)

    def check_dosages(self, lines: Lines) -> None:
        """pgenlib gives a dosage that is too unsure for a hard call as a missing call."""
        missing, dosages = lines.calls.rows[lines.calls.offsets[:-1]], np.empty(self._count, "f4")
        for line in np.flatnonzero(missing.any(axis=1)).tolist():
            self._everyone.read_dosages(row := int(lines.calls.number[line]), dosages)
            is_missing = unpack_bits(missing[line], self._count * lines.ploidy)[:: lines.ploidy]
            for individual in np.flatnonzero(is_missing & (dosages >= 0))[:1]:
                raise InputError(
                    f"{self._cohort.blame(row, individual)} has a dosage but no hard call. "
                    "`plink2 --pfile PREFIX --make-pgen erase-dosage --out NEW` makes such "
                    "calls missing; add `--hard-call-threshold 0.4999` to round them"
                )


def shorten(lines: Lines, may_be_haploid: Array) -> None:
    """PLINK stores a haploid call as a homozygote. A heterozygote there stays diploid.

    `may_be_haploid` has, for each line, the bits of those calls' first haplotypes.
    """
    calls = lines.calls
    differs = np.bitwise_or.reduceat(calls.rows ^ calls.rows >> ONE, calls.offsets[:-1])
    lacking = (may_be_haploid & ~differs & FIRST_HAPLOTYPES) << ONE
    calls.rows[:] &= ~lacking[run_of_rows(calls.offsets)]
    calls.rows[calls.offsets[:-1]] |= lacking
    calls.absent[:] |= lacking


_ROWS_AT_ONCE = 1 << 12
_BIM, _FAM = "CHROM ID CM POS ALT REF", "FID IID PAT MAT SEX"
_AFTER_AUTOSOMES = "X", "Y", "XY", "MT", "PAR1", "PAR2"
#: The plain names of PLINK's codes for the ends of X, where males are diploid.
ENDS_OF_X = "par1", "par2", "xy"
_HEADER = re.compile(r'(?i)\s*"?#(CHROM|FID|IID)')
#: A spreadsheet's `#N/A` or `#REF!` is in a row, and to skip that would shift all the others.
_REMARK = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
#: So many variants of a chromosome are looked at, to tell whether it is haploid.
_PROBED_VARIANTS = 500
_MALE = re.compile(r"(?i)1(\.0*)?(e\+?0+)?|m|male")
_FEMALE = re.compile(r"(?i)2(\.0*)?(e\+?0+)?|f|female")
_KEPT_INFO = re.compile(rf"(?<![^;])(?:PR(?![^;])|(?:AA|AA_prob|{'|'.join(INFO_KEYS)})=[^;]*)")


def _lines(path: str) -> Iterable[Line]:
    if not path.endswith(".zst"):
        return read_lines(path)
    with reading(path) as file, as_damage(path):
        text = io.BytesIO(import_extra("numcodecs", "plink").Zstd().decode(file.read()))
    return enumerate(map(to_text, text), 1)


def _fitted(
    path: str, number: int, line: str, columns: list[str], width: int, key: str
) -> list[str]:
    """A row's cells. With no header to tell which column is which, every row has one `width`."""
    fields, expected = line.split(), width or len(columns)
    if len(fields) != expected:  # Between tabs, a cell may be empty or have spaces.
        for split in (line.split("\t"), line.strip().split("\t")):
            fields = [cell.strip() for cell in split] if len(split) == expected else fields
    if len(fields) < len(columns) or not fields[columns.index(key)]:
        raise FileFormatError(f"{path}, line {number}: expected {' '.join(columns)}")
    if len(fields) != expected and any(field.count('"') % 2 for field in fields):
        raise FileFormatError(
            f"{path}, line {number}: a quoted cell has a tab or a blank in it, where PLINK starts "
            "a new column; take it out of the cell"
        )
    if width and len(fields) != width:
        raise FileFormatError(
            f"{path}, line {number}: it has {len(fields)} columns, but the first line has {width}"
        )
    return [re.sub(r'^"(.+)"$', r"\1", field) for field in fields]  # R quotes unless told not to.


def _blocks(path: str, default: str, needed: str, header: list[str]) -> Iterator[dict[str, Any]]:
    """Some rows at a time, as columns by name, with `line`. The `##` lines go in `header`."""
    lines, width = iter(_lines(path)), 0
    for number, line in lines:
        if _HEADER.match(line := line.removeprefix("\ufeff")):
            columns = line.replace('"', "").strip()[1:].upper().split()
            if lacking := [name for name in needed.split() if name not in columns]:
                raise FileFormatError(f"{path}: it has no column {lacking[0]}")
            break
        if _REMARK.match(line):
            header.append(line.strip())
        elif line.split():
            cells = line.split("\t")
            width = 6 if len(cells) == 6 and cells[-1].strip() else len(line.split())
            columns = (default.replace("CM", "") if width == 5 else default).split()
            lines = chain([(number, line)], lines)
            break
    while block := list(islice(lines, _ROWS_AT_ONCE)):
        numbers, texts = zip(*block, strict=True)
        rows, joined = list(map(str.split, texts)), "".join(texts)
        is_plain = {*map(len, rows)} == {width or len(columns)} and len(rows[0]) >= len(columns)
        if not is_plain or '"' in joined or "\ufeff" in joined:
            unmarked = ((number, line.removeprefix("\ufeff")) for number, line in block)
            block = [(number, line) for number, line in unmarked if line.split()]
            numbers = tuple(number for number, _ in block)
            rows = [_fitted(path, *line, columns, width, needed.split()[0]) for line in block]
        if rows:
            yield dict(zip(columns, zip(*rows, strict=False), strict=False), line=numbers)


def _positions(path: str, block: dict[str, Any]) -> list[int]:
    texts = block["POS"]
    joined = "".join(texts)
    if joined.isascii() and joined.isdigit() and "" not in texts and max(map(len, texts)) < 19:
        return list(map(int, texts))
    positions = []
    for number, text in zip(block["line"], texts, strict=True):
        if (place := parse_position(text.removeprefix("-"))) is None:
            raise FileFormatError(f"{path}, line {number}: {text!r} is not a position")
        positions.append(-place if text[0] == "-" else place)
    return positions


class _Table(NamedTuple):
    variants: Variants
    contigs: list[str]
    header: str
    haploid: Array  # by variant: in nobody (0), in males (1), or in everybody (2, and 3 for MT)
    assumed: list[str]  # the numbers that were taken for a human's chromosomes
    provisional: bool
    renamed: dict[str, str]  # the contig of each code that is not its name
    order: Array | None  # of the variants, with those of XY among those of X


def unpadded(code: str) -> str:
    """`plink2 --output-chr 0M` gives every code two characters, as in `01`, `0X` and `0M`."""
    if not re.fullmatch(r"(?i)0[\dXYM]", code):
        return code
    return "MT" if code[1] in "Mm" else code[1].upper()


def _meanings(codes: list[str], header: str) -> tuple[list[str], list[str]]:
    """What each chromosome code stands for, and the codes that are assumed to be human."""
    codes = list(map(unpadded, codes))
    plain = list(map(plain_name, codes))
    stated = re.search(r"^##chrSet=<.*?(?:autosomePairCt|haploidAutosomeCt)=(\d+)", header, re.M)
    numbers = map(str, count(int(stated[1]) + 1 if stated else 23))
    numbered = dict(zip(numbers, _AFTER_AUTOSOMES, strict=False))
    if "23" not in plain and "24" not in plain and not stated:
        del numbered["25"]  # Alone, no call could show that it is an autosome.
    if not stated and any(p in ("x", "y", "mt") or (p.isdecimal() and int(p) > 26) for p in plain):
        numbered = {}  # Its numbers are autosomes of another species.
    meant = [numbered.get(name, code) for name, code in zip(plain, codes, strict=True)]
    changed = [f"{a} as {b}" for a, b in zip(codes, meant, strict=True) if a != b]
    return meant, [] if stated else changed


@read_once
def _read_variants(path: str) -> _Table:
    meta: list[str] = []
    codes: dict[str, int] = {}
    numbers, texts, provisional = (array("q"), array("q"), array("q")), list[str](), False
    for block in _blocks(path, _BIM, "CHROM POS REF ALT", meta):
        refs = ["N" if ref in (".", "0") else ref for ref in block["REF"]]
        pairs = zip(refs, block["ALT"], strict=True)
        alleles = [ref if alt in (".", "0") else f"{ref},{alt}" for ref, alt in pairs]
        if not "".join([*block["CHROM"], *alleles]).isascii():
            for number, contig, text in zip(block["line"], block["CHROM"], alleles, strict=True):
                check_text(path, number, contig + text)
        ids, filters, infos = (
            ["" if text == "." else text for text in block.get(key, "." * len(refs))]
            for key in ("ID", "FILTER", "INFO")
        )
        if any(infos):
            kept = list(map(_KEPT_INFO.findall, infos))
            infos, provisional = list(map(";".join, kept)), provisional or "PR" in chain(*kept)
        texts += map("\t".join, zip(ids, filters, alleles, infos, strict=True))
        numbers[0].extend([codes.setdefault(code, len(codes)) for code in block["CHROM"]])
        numbers[1].extend(_positions(path, block))
        numbers[2].extend([text.count(",") + 1 for text in alleles])
    coded, position, counts = (np.array(column, np.int64) for column in numbers)
    meant, assumed = _meanings(list(codes), header := "\n".join(meta))
    haploid = [{"x": 1, "y": 2, "mt": 3}.get(plain_name(name), 0) for name in meant]
    if re.search(r"^##chrSet=<.*haploidAutosomeCt", header, re.M):
        haploid = [2] * len(meant)
    x = next((name for name in meant if plain_name(name) == "x"), "X")
    ends = ENDS_OF_X if x in meant else ENDS_OF_X[:2]  # A file of XY alone may lie beside one of X.
    names = [x if plain_name(name) in ends else name for name in meant]
    # Chromosome 0 is no contig. Its markers are left out, as PLINK does a negative position's.
    placed = dict.fromkeys(name for name in names if plain_name(name) != "0")
    index = {name: at for at, name in enumerate(placed)}
    contig = np.array([index.get(name, NULL) for name in names], np.int32)[coded]
    variants = Variants(contig, np.where(contig == NULL, NULL, position), counts, texts)
    renamed = {plain_name(a): b for a, b in zip(codes, names, strict=True) if a != b}
    order = None
    if "xy" in ends and "xy" in map(plain_name, meant):  # PLINK puts it after Y.
        renamed["xy"] = x
        on_x, place = contig == index[x], np.arange(len(contig))
        order = np.lexsort((position * on_x, np.where(on_x, on_x.argmax(), place)))
    by_variant = np.array(haploid, "i1")[coded]
    return _Table(variants, [*index], header, by_variant, assumed, provisional, renamed, order)


def _read_samples(path: str) -> tuple[tuple[str, ...], Array]:
    """The names, and a row of flags for the males and one for the females."""
    table = defaultdict[str, list[Any]](list)
    for block in _blocks(path, _FAM, "IID", []):
        for key, cells in block.items():
            table[key] += cells
    full_name = [key for key in ("FID", "IID", "SID") if key == "IID" or {*table[key]} - {"0"}]
    for keys in (["IID"], full_name):
        names = tuple(map("_".join, zip(*(table[key] for key in keys), strict=True)))
        if len(set(names)) == len(names):
            for number, name in zip(table["line"], names, strict=True):
                check_text(path, number, name)
            sexes = table["SEX"] or [""] * len(names)
            return names, np.array([list(map(s.fullmatch, sexes)) for s in (_MALE, _FEMALE)], bool)
    raise FileFormatError(f"{path}: a sample name is repeated")


class Plink(Tabled):
    is_from_plink, _warned, _may_have_dosages = True, False, False
    how_to_sort = "`plink2 --make-pgen --sort-vars` sorts a PLINK fileset"
    _why_unplaced = "are unplaced (chromosome 0 or a negative position)"
    _provisional = True  # whether the file of calls says that a REF may not be the reference's

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        order = -1 if self._path.endswith(".bed") else 1
        self._variant_file = self._companion(*(".pvar", ".bim")[::order])
        self._sample_file = self._companion(*(".psam", ".fam")[::order])
        self.names, (self._males, self._females) = _read_samples(self._sample_file)
        table = self._table = _read_variants(self._variant_file)
        self.take_header(f"\n{table.header}")
        self.list_contigs(table.contigs)
        self._order = table.order
        self.variants, self.contig_codes = table.variants, table.renamed
        self.first_contig = next(iter(self.contigs), "")

    def _companion(self, *endings: str) -> str:
        stem = os.path.splitext(self._path)[0]
        for ending, packing in product(endings, ("", ".zst", ".gz")):
            if os.path.isfile(stem + ending + packing):
                return stem + ending + packing
        needed = os.path.basename(stem) + endings[0]
        raise FileFormatError(f"{self.label}: it needs {needed} beside it")

    @property
    def provisional_refs(self) -> bool:
        return self._provisional or self._table.provisional

    def _mismatch(self) -> FileFormatError:
        return FileFormatError(
            f"{self.label} does not hold the {len(self.variants.texts):,} variants of "
            f"{os.path.basename(self._variant_file)} and the {len(self.names):,} samples of "
            f"{os.path.basename(self._sample_file)}: one of them is truncated or of another fileset"
        )

    def _genotype_counts(self, reader: Callable[..., Any], kind: int, who: Array) -> Array:
        """At some variants of one `haploid` kind: the calls by copies of ALT, then missing."""
        rows = np.flatnonzero((self._table.haploid == kind) & who.any())
        rows = rows[:: len(rows) // _PROBED_VARIANTS + 1]
        counts = np.empty((len(rows), 4), np.uint32)
        if len(rows):
            with reader(sample_subset=np.flatnonzero(who).astype(np.uint32)) as calls:
                for row, own in zip(rows.tolist(), counts, strict=True):
                    calls.count(row, own)
        return counts

    def _seems_diploid(self, reader: Callable[..., Any]) -> bool:
        """Whether the calls say that codes 23, 24 and 26 are not a human's X, Y and MT.

        On an autosome, about two thirds or more of the minor allele's carriers are heterozygous,
        and females have calls. A haploid 26 settles it, since males are often called as diploid.
        """
        everyone = np.ones_like(self._males)
        for kind, who in (3, everyone), (2, everyone), (1, self._males):
            counts = self._genotype_counts(reader, kind, who)
            if 2 * counts[:, 1].sum() > counts[:, [0, 2]].min(axis=1).sum():
                return True
            if kind == 3 and counts[:, [0, 2]].min(axis=1).any():
                return False
        on_y = self._genotype_counts(reader, 2, self._females)
        return bool(on_y[:, :3].sum() > on_y[:, 3].sum())

    def _check_human(self, reader: Callable[..., Any]) -> None:
        if self._seems_diploid(reader):
            raise InputError(
                f"{self.label}: PLINK reads chromosome {', '.join(self._table.assumed)}, but the "
                "calls that would then be haploid are often heterozygous, or females have them on "
                "Y. State the species' autosomes with `plink2 --chr-set N --make-pgen`, or for "
                "humans name the chromosomes with `plink2 --make-pgen`"
            )

    def _filled(self, blanks: Iterator[Lines]) -> Iterator[Lines]:
        haploid = np.array([pack_bits((kind + self._males > 1).repeat(2)) for kind in range(4)])
        offsets = offsets_of(np.maximum(self.variants.counts, 2)).astype(np.uintp)
        reader = partial(
            import_extra("pgenlib", "plink").PgenReader,
            os.fsencode(self._path),
            raw_sample_ct=len(self.names),
            allele_idx_offsets=offsets if offsets[-1] > 2 * len(self.variants.counts) else None,
        )
        with as_damage(self.label), reader() as everyone, reader() as carriers:
            calls = PlinkCalls(self, everyone, carriers)
            is_settled = not self._table.assumed
            for lines in blanks:
                if not is_settled and plain_name(lines.contig) in ("x", "y", "mt"):
                    self._check_human(reader)
                    is_settled = True
                calls.fill(lines)
                if self._may_have_dosages:
                    calls.check_dosages(lines)
                if (kinds := self._table.haploid[lines.calls.number]).any():
                    shorten(lines, haploid[kinds])
                yield lines

    def lines(self, select: LineFilter, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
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
        return super().lines(select, 2, threads, audit)  # A reader adds any further haplotypes.


class Pgen(Plink):
    _may_have_dosages = True

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        with reading(path) as file:
            start = file.read(12)
        if start[2] >= 0x20:  # Its header is in a file of its own.
            with reading(f"{path}.pgi") as file:
                start = file.read(12)
        with as_damage(path):
            variants, samples, flags = struct.unpack("<3xIIB", start)
        if (variants, samples) != (len(self.variants.texts), len(self.names)):
            raise self._mismatch()
        self._provisional = flags >> 6 > 1  # All are (2), or some (3).


class Bed(Plink):
    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        with reading(path) as file:
            if file.read(3)[2] == 0:
                raise FileFormatError(
                    f"{path}: an old bed, in the order of samples. Convert it with "
                    "`plink2 --bfile PREFIX --make-pgen --out NEW`"
                )
        if os.path.getsize(path) != 3 + len(self.variants.texts) * ((len(self.names) + 3) // 4):
            raise self._mismatch()
