"""Side tables that choose sites: a BED file's intervals, and a list of IDs."""

import re
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.display import abridged
from ...core.errors import InputError, warn
from ...core.individuals import BLANKS
from ...core.paths import PathLike
from ...core.progress import readings
from .side_tables import WHOLE, Line, Table, check_text, read_lines
from .site_tables import HEAD, HEADINGS, contig_in, is_number, position_in

_BED = "`chrom`, `start` and `end`"
_BED_START = re.compile(r" *([^\s,;]+)[ \t]+(\d\S*)[ \t]+(\d\S*)(?: *\t| +|$)")
_COUNTS_FROM_0 = "BED counts from 0, so position p alone is the row from p-1 to p"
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


def _bed_columns(table: Table) -> list[int]:
    """Each is the one that a heading names, or else the one in BED's place for it."""
    columns = []
    for place, role in enumerate(("contig", "start", "end"), table.has_index):
        in_place = [place] if place < table.width and table.role(place) is None else []
        columns.append(table.only(f"{role} of a BED file", table.named(role) or in_place))
    return columns


def _with_tabs(line: Line) -> Line:
    """BED allows any blanks between its first three columns, and spaces within a later one."""
    number, text = line
    if (found := _BED_START.match(text)) and " " in found[0]:
        return number, "\t".join([*found.groups(), text[found.end() :]]).rstrip("\t")
    return line


def bed_intervals(path: PathLike) -> dict[str, Array]:
    """Each contig's rows, as half-open pairs of positions that count from 1."""
    table_of = partial(Table, path, headings=HEADINGS, is_value=is_number, advice=_BED, head=HEAD)
    table = table_of(read_lines(path))
    if not table.head:
        raise InputError(f"{path}: the list of regions is empty")
    if table.separator in "\t " and (not table.header or _bed_columns(table) == [0, 1, 2]):
        table = table_of(map(_with_tabs, read_lines(path)))
    empty = []
    columns, found = _bed_columns(table), dict[str, list[tuple[int, int]]]()
    for number, row in table.rows(max(columns) + 1):
        name, left, right = (row[at].strip(BLANKS) for at in columns)
        start, end = position_in(table, number, left), position_in(table, number, right)
        if start > end:
            table.fail(number, f"the start, {start}, is not below the end, {end}")
        intervals = found.setdefault(contig_in(table, number, name), [])
        if start < end:
            intervals.append((start + 1, end + 1))
        else:
            empty.append(number)
    if not any(found.values()):
        table.fail(
            empty[0], f"the start is not below the end, here or in any row. {_COUNTS_FROM_0}"
        )
    if empty:
        warn(
            f"{path}, line {empty[0]}: {len(empty):,} rows, first this one, end where they start, "
            f"and so hold no position. {_COUNTS_FROM_0}"
        )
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
