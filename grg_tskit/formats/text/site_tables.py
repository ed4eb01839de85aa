"""Side tables that have a row a site: ancestral alleles, a BED file's intervals, and IDs."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.display import abridged, readings
from ...core.errors import InputError
from ...core.individuals import BLANKS
from ...core.paths import PathLike
from ...core.tables import MAX_POSITION
from ..contigs import chromosome_in
from .side_tables import WHOLE, Line, Table, check_text, read_lines

HEADINGS = {
    "contig": (
        "contig chrom chr chromo chromosome chrname chromname chromosomename contigname contigid "
        "xchrom seqname seqnames seqid",
        "scaffold scaf",
    ),
    "position": ("position pos", "bp basepair physpos physicalposition posbp positionbp"),
    "start": ("start chromstart pos0 begin",),
    "end": ("end chromend stop",),
    "ancestral": (
        "ancestralallele ancestralstate ancestralbase ancallele ancstate ancbase ancestral",
        "anc ancestor aa infoaa",
        "allele state base",
    ),
    "probability": ("aaprob infoaaprob ancprob ancestralprob ancestralprobability",),
    "other allele": (
        "ref alt reference alternate alternative refallele altallele major minor majorallele "
        "minorallele a1 a2 allele1 allele2 der derived derivedallele derallele da",
    ),
    "other": (
        "id rsid snp snpid variantid index qual quality filter score strand depth dp n nind count "
        "ac an af freq p prob probability confidence support source note notes comment gene",
    ),
}
#: Another tool's sum of probabilities may be so much above 1.
_ROUNDING = 1e-4
#: So many rows are looked at to tell what the columns hold.
HEAD = 1000
#: Also as R and pandas write it. A spreadsheet's `1.23E+07` has lost digits, and `1.000` may
#: be a thousand, so they are refused.
_POSITION = re.compile(
    r"(?!\d{1,3}\.\d{3}$)\d{1,19}(\.\d{1,19})?(e\+?\d\d?)?|\d{1,3}(,\d{3}){1,5}", re.ASCII
)
_ALLELE = re.compile(r"[!-~]*")
_NOT_GIVEN = ("NA", "N/A", "#N/A", "nan", "NaN", "None", "NULL", "<NA>")
_CONTIG = re.compile(rf"(?!(?i:{'|'.join(_NOT_GIVEN)})$|#)[!-~]+")
_BASES = re.compile(r"(?i)([ACGTN]*|[RYSWKMBDHVX.*?-]|<.*>)([,|].*)?")
_ID_OR_SCORE = re.compile(r"|\.|rs\d+|.+:\d+.*|-?\d*\.\d*[1-9]\d*(e-?\d+)?|0\.0+|1\.00+")
#: Where no heading names the position: the columns before the allele, by how many they are.
_LAYOUTS = {1: ("position",), 2: ("contig", "position"), 3: ("contig", "start", "position")}


def parse_position(text: str) -> int | None:
    if text.isascii() and text.isdigit() and len(text) < 19:
        return int(text)
    if not _POSITION.fullmatch(text):
        return None
    number = Decimal(text.replace(",", ""))
    return int(number) if number == int(number) <= MAX_POSITION else None


def is_number(text: str) -> bool:
    return parse_position(text.strip(BLANKS)) is not None


@functools.lru_cache(1024)
def _contig_name(text: str) -> str | None:
    """pandas can write 22 as `22.0`."""
    return re.sub(r"^(\d+)\.0$", r"\1", text) if _CONTIG.fullmatch(text) else None


def contig_in(table: Table, line: int, text: str) -> str:
    return _contig_name(text) or table.fail(line, f"{text[:40]!a} is not the name of a contig")


def position_in(table: Table, line: int, text: str) -> int:
    if (position := parse_position(text)) is None:
        table.fail(line, f"the position {text[:40]!r} is not a whole number in digits")
    return position


def _is_bases(text: str) -> bool:
    return text in _NOT_GIVEN or bool(_BASES.fullmatch(text))


def _mostly(table: Table, column: int, test: Callable[[str], bool]) -> bool:
    """A few bad values do not change what a column is. They are refused with their line."""
    return 2 * sum(map(test, table.values(column))) >= len(table.head)


def _lengths(table: Table, start: int, end: int) -> set[int]:
    pairs = zip(*(map(parse_position, table.values(at)) for at in (start, end)), strict=True)
    return {right - left for left, right in pairs if left is not None and right is not None}


def _allele_column(table: Table) -> int:
    named, free = table.named("ancestral"), table.unnamed()
    if named and re.search("anc|aa", table.header[named[0]].lower()):  # `allele` may have rivals.
        return table.only("ancestral allele", named)
    # The first column is the contig, even if it is X, or else the position.
    found = [at for at in free if at > 0 and _mostly(table, at, _is_bases)]
    if not table.header and _lengths(table, 1, 2) == {1}:  # BED's score and strand are no alleles.
        found = [at for at in found if at == 3 or any(map(str.isalpha, table.values(at)))]
    elif not found + named and table.width - table.has_index <= 3 and table.width - 1 in free:
        found = [table.width - 1]  # Simulated alleles can be any text.
    if not found + named:
        table.refuse("not a FASTA file, and as a table it has no column of ancestral alleles")
    return table.only("ancestral allele", named + table.distinct(found))


def _position_columns(table: Table, allele: int) -> tuple[int | None, int]:
    """The start, if the rows are intervals, and the position."""
    if named := table.named("position"):
        return None, table.only("position", named)
    starts, ends = table.named("start"), table.named("end")
    if ends:
        return table.only("start", starts) if starts else None, table.only("end", ends)
    if starts:
        table.refuse("a start without an end could count from 0 or from 1")
    before = [at for at in table.unnamed() if at < allele and not _is_id_or_score(table, at)]
    is_interval = len(before) == 2 and _lengths(table, *before) == {1}
    if is_interval and len(set(table.values(before[0]))) > 1:  # One value would be a contig.
        return before[0], before[1]
    if len(before) not in _LAYOUTS or (len(before) == 2 and table.named("contig")):
        return None, table.only("position", before)
    columns = dict(zip(_LAYOUTS[len(before)], before, strict=True))
    return columns.get("start"), columns["position"]


def _is_id_or_score(table: Table, column: int) -> bool:
    return all(map(_ID_OR_SCORE.fullmatch, table.values(column)))


def _may_be_contig(table: Table, column: int, position: int) -> bool:
    if _is_id_or_score(table, column):
        return False
    if column > position:
        return _mostly(table, column, lambda text: chromosome_in(text) is not None)
    return not all(re.fullmatch(r"(?i)[ACGTN]+", text) for text in table.values(column))


def _contig_column(table: Table, position: int, taken: set[int | None]) -> int | None:
    if named := table.named("contig"):
        return table.only("contig", named)
    first, values = int(table.has_index), table.values(0)
    free = [at for at in table.unnamed() if at not in taken]
    found = [at for at in free if _may_be_contig(table, at, position)]
    if table.has_index and (not table.all_differ(0) or values[0].startswith("chr")):
        found.insert(0, 0)
    # Under a header too, only the plain `contig, position, allele` needs no heading for it.
    if found[:1] == [first] and first < position and (not table.header or table.width == 3):
        numbers = list(map(parse_position, values))
        counts_from_0 = len(values) > 1 and numbers == list(range(len(values)))
        if counts_from_0 or (len(values) > 3 and numbers == list(range(1, len(values) + 1))):
            table.refuse(f"{table.place(0)} could be the contig or a row number")
        return table.only("contig", [at for at in found if at < position])
    if found:
        table.refuse(f"{table.places(found)} may be the contig, and would go unread")
    return None


def _allele(text: str) -> str:
    """Of 1000 Genomes' `AA`, only a SNV's: an indel's is spelled without the base before it."""
    if "|" in text:
        text, spelled_ref, *_ = text.split("|")
        return "" if spelled_ref else text
    return "" if text in _NOT_GIVEN else text


def probability_in(text: str | None, path: object, place: str) -> float:
    if not text or text in (".", *_NOT_GIVEN):
        return np.nan
    with contextlib.suppress(ValueError):
        if 0 <= (value := float(text)) <= 1 + _ROUNDING:
            return min(value, 1)
    raise InputError(f"{path}, {place}: AA_prob is {text!r}, but must be one number from 0 to 1")


def ancestral_entries(path: PathLike) -> Iterator[tuple[str | None, int, str, float]]:
    """Each row's contig, position, allele and probability, which is NaN if it has none."""
    advice = "`chrom`, `pos` and `ancestral`"
    table = Table(path, read_lines(path), HEADINGS, is_number, advice, head=HEAD)
    if not table.head:
        return
    if not table.header and not any(is_number(c) or _is_bases(c) for c in table.head[0][1] if c):
        table.take_header()
    if table.width < 2 or not table.head:
        table.refuse(
            "not a FASTA file, which starts with a '>' line, nor a table of positions and alleles, "
            "nor another ancestral source"
        )
    allele = _allele_column(table)
    start, position = _position_columns(table, allele)
    contig = _contig_column(table, position, {start, position, allele})
    chance = table.only("probability", named) if (named := table.named("probability")) else None
    columns = {"contig": contig, "position": position, "allele": allele, "probability": chance}
    readings.info(table.reading(columns))
    length = int(start is not None and _lengths(table, start, position) != {0})
    for number, row in table.rows(
        max(contig or 0, start or 0, position, allele) + 1, may_lack_last=True
    ):
        cells = [cell.strip(BLANKS) for cell in row]
        place = position_in(table, number, cells[position])
        if start is not None and parse_position(cells[start]) != place - length:
            table.fail(
                number, f"the interval from {cells[start][:40]!r} to {place} is not one position"
            )
        if not _ALLELE.fullmatch(text := cells[allele]):
            table.fail(number, f"{text[:40]!a} is not an allele")
        name = None if contig is None else contig_in(table, number, cells[contig])
        given = "" if chance is None else "".join(cells[chance : chance + 1])
        given = given.replace(",", ".")  # as some spreadsheets write it
        yield name, place, _allele(text), probability_in(given, path, f"line {number}")


_BED = "`chrom`, `start` and `end`"
_BED_START = re.compile(r" *([^\s,;]+)[ \t]+(\d\S*)[ \t]+(\d\S*)(?: *\t| +|$)")
_COUNTS_FROM_0 = (
    "BED counts from 0, so position p alone is the row from p-1 to p. If the file counts from 1, "
    "take 1 from each start; otherwise leave out the rows that hold no position"
)
_BED_HEADINGS = {
    **HEADINGS,
    "left": ("left",),
    "right": ("right",),
    "first": ("binstart windowpos1",),
    "last": ("binend windowpos2",),
}
#: What to add to the bounds of BED, of `stats`, and of vcftools, pixy and Picard.
_BOUNDS = {("start", "end"): (1, 1), ("left", "right"): (0, 0), ("first", "last"): (0, 1)}
#: Whether a row is callable, by the labels of GATK's CallableLoci and of mosdepth.
_STATES = {"CALLABLE": True, "PASS": True} | dict.fromkeys(
    (
        *("NO_COVERAGE", "LOW_COVERAGE", "HIGH_COVERAGE", "EXCESSIVE_COVERAGE", "REF_N"),
        *("POOR_MAPPING_QUALITY", "UNCALLABLE", "NOT_CALLABLE", "NON_CALLABLE", "FAIL"),
    ),
    False,
)
_DEPTH_HEADING = re.compile(r"(?i)depth|cov|callable|^(dp|\d+x)$")
_NO_DEPTH, _MEAN_DEPTH = re.compile(r"0([.,]0*)?|0:(\d+|inf)"), re.compile(r"\d+\.\d\d")
_ID_HEADINGS = {
    **HEADINGS,
    "other": (*HEADINGS["other"], "beta se or pvalue"),
    "id": (
        "rsid rsids rs rsnumber snp snps snpid variant variants variantid marker markername",
        "id ids name",
    ),
}
_ID = re.compile(r"rs\d+(;\S+)*|\S+[:_]\d+[:_]\S+|\w+:\d+")
#: An ID has a digit, and a letter that no number has.
_NAMED = re.compile(r"(?=.*\d).*[A-DF-Za-df-z:]")


def _bed_columns(table: Table) -> tuple[list[int], tuple[int, int]]:
    """The columns of the contig and the two bounds, and what turns those bounds into ours.

    Each is the one that a heading names, or else the one in BED's place for it.
    """
    bounds = next((pair for pair in _BOUNDS if all(map(table.named, pair))), ("start", "end"))
    columns = []
    for place, role in enumerate(("contig", *bounds), table.has_index):
        in_place = [place] if place < table.width and table.role(place) is None else []
        columns.append(table.only(f"{role} of a BED file", table.named(role) or in_place))
    return columns, _BOUNDS[bounds]


def _depth_columns(table: Table, further: list[int]) -> list[int]:
    """Of a BED file's further columns, those that may be depths, or mosdepth's bins of them."""
    if any(table.named(role) for role in ("contig", "start", "end")):
        return [at for at in further if _DEPTH_HEADING.search("".join(table.header[at : at + 1]))]
    if len(further) > 2 and all(_mostly(table, at, _is_value) for at in further[:3]):
        table.refuse(
            "it has several columns of values and no header, so it could be a BED file, which "
            "counts from 0, or rows of a `stats` table, whose `left` and `right` are positions"
        )
    # After a name, only its two decimals tell mosdepth's mean depth from BED's score.
    has_mean = len(further) == 2 and all(map(_MEAN_DEPTH.fullmatch, table.values(further[1])))
    return further[-1:] if len(further) == 1 or has_mean else []


def _is_value(text: str) -> bool:
    return text in _NOT_GIVEN or bool(re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", text))


def _judged_rows(
    table: Table, columns: list[int], is_bed: bool
) -> Iterator[tuple[int, list[str], bool]]:
    """Each row's line and cells, and False if it says that it is not callable."""
    further = [at for at in range(table.has_index, table.width) if at not in columns]
    further = [at for at in further if any(table.values(at))]
    states = [at for at in further if _STATES.keys() & map(str.upper, table.values(at))]
    depths = _depth_columns(table, further) if is_bed and not states else []
    for number, row in table.rows(max(columns + states) + 1):
        cells = [cell.strip(BLANKS) for cell in row] + [""] * (table.width - len(row))
        for at in depths:
            if _NO_DEPTH.fullmatch(text := cells[at]):
                table.fail(
                    number,
                    f"{text!r} in {table.place(at)} may be a depth, and the row then is not "
                    "callable. Keep only the rows with enough reads, or if that column is no "
                    "depth, only the first three columns",
                )
        is_callable = True
        for at in states:
            if (text := cells[at]).upper() not in _STATES:
                table.fail(
                    number,
                    f"other rows say whether they are callable, but {text[:40]!r} does not. "
                    "Keep only the rows that are callable",
                )
            is_callable &= _STATES[text.upper()]
        yield number, cells, is_callable


def _with_tabs(line: Line) -> Line:
    """BED allows any blanks between its first three columns, and spaces within a later one."""
    number, text = line
    if (found := _BED_START.match(text)) and " " in found[0]:
        return number, "\t".join([*found.groups(), text[found.end() :]]).rstrip("\t")
    return line


def bed_intervals(path: PathLike) -> dict[str, Array]:
    """Each contig's callable rows, as half-open pairs of positions that count from 1."""
    table_of = partial(
        Table, path, headings=_BED_HEADINGS, is_value=is_number, advice=_BED, head=HEAD
    )
    table = table_of(read_lines(path))
    if not table.head:
        raise InputError(f"{path}: the list of regions is empty")
    if is_picard := table.first_line[1][0] == "@" or ".interval_list" in str(path):
        table = table_of(line for line in read_lines(path) if not line[1].startswith("@"))
    elif table.separator in "\t " and (not table.header or _bed_columns(table)[0] == [0, 1, 2]):
        table = table_of(map(_with_tabs, read_lines(path)))
    columns, shifts = ([0, 1, 2], _BOUNDS["first", "last"]) if is_picard else _bed_columns(table)
    found = dict[str, list[tuple[int, int]]]()
    is_bed = shifts == _BOUNDS["start", "end"]
    for number, row, is_callable in _judged_rows(table, columns, is_bed):
        name, left, right = (row[at] for at in columns)
        start, end = position_in(table, number, left), position_in(table, number, right)
        if start + shifts[0] >= end + shifts[1]:
            hint = f". {_COUNTS_FROM_0}" if start == end and is_bed else ""
            table.fail(number, f"the start, {start}, is not below the end, {end}{hint}")
        intervals = found.setdefault(contig_in(table, number, name), [])
        if is_callable:
            intervals.append((start + shifts[0], end + shifts[1]))
    if not any(found.values()):
        raise InputError(f"{path}: every row says that it is not callable")
    reading = table.reading(dict(zip(("contig", "start", "end"), columns, strict=True)))
    count = sum(map(len, found.values()))
    readings.info(f"{reading}, {count:,} BED rows of contig {abridged(found, 3)}")
    return {contig: np.array(rows, float).reshape(-1, 2) for contig, rows in found.items()}


def _is_id(text: str) -> bool:
    return bool(_ID.fullmatch(text.strip(BLANKS)))


def listed_ids(path: PathLike) -> list[str]:
    """The cells of the column of IDs."""
    table = Table(path, read_lines(path), _ID_HEADINGS, _is_id, "`id`", head=HEAD)
    if not table.head:
        raise InputError(f"{path}: the list of IDs is empty")
    # Semicolons between IDs are a VCF's, and those beside a number or an allele a spreadsheet's.
    if table.separator == ";" and not table.header and all(map(_NAMED.match, table.head[0][1])):
        table = Table(path, read_lines(path), _ID_HEADINGS, _is_id, "`id`", head=1, separator=WHOLE)
    columns = table.named("id") or table.distinct(table.unnamed())
    if len(columns) > 1 and not table.named("id"):
        columns = [at for at in columns if any(map(_is_id, table.values(at)))] or columns
    at = table.only("IDs", columns)
    readings.info(table.reading({"ID": at}))
    rows = table.rows(at + 1, may_lack_last=True)
    return [check_text(path, number, row[at].strip(BLANKS)) for number, row in rows]
