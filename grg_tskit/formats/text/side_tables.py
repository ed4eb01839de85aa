"""Lists of names and small tables, as people and spreadsheets save them."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain

from ...core.errors import FileFormatError
from ...core.paths import PathLike
from .chunks import map_chunks

#: Spaces and invisible marks that editors and web pages leave around a value.
_BLANKS = " \t\r\xa0\u200b\ufeff\u202f\u3000"
_POPULATION_HEADINGS = (
    "sample samplename sampleid individual individualid iid name id",
    "population pop populationcode",
)


def _lines(path: PathLike) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers."""
    number = 0
    try:
        for chunk in map_chunks(lambda chunk: chunk.text, path, 1 << 20, 1):
            for line in chunk.removesuffix(b"\n").split(b"\n"):
                number += 1
                if "\0" in (text := line.decode()):
                    raise UnicodeError
                if text.strip(_BLANKS):
                    yield number, text.rstrip("\r")
    except UnicodeError:
        raise FileFormatError(f"{path}, line {number}: not text; save it as UTF-8") from None


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip(_BLANKS).replace("\t", " ").replace("\xa0", " ")
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator)
    return [cell.strip(_BLANKS) for cell in cells]


def read_rows(path: PathLike) -> Iterator[tuple[int, list[str]]]:
    """The cells of each numbered line. Tabs, semicolons, commas or spaces separate them.

    A line that starts with `#` is a comment, except for one like `#CHROM POS AA` before the rest.
    """
    lines, heading, separator = _lines(path), [], None
    for number, line in lines:
        if stated := re.fullmatch(r'"?sep=(.)"?', line):  # Excel's
            separator = stated[1]
        elif line.lstrip(_BLANKS).startswith("#"):
            heading = [(number, line.lstrip(_BLANKS + "#"))]
        else:
            break
    else:
        return
    unquoted = re.sub(r'"[^"]*"', "x", line).strip(" ")
    separator = separator or next((mark for mark in "\t;," if mark in unquoted), " ")
    try:
        for at, text in heading:
            cells = _cells(text, separator)
            is_header = {"pos", "position", "pop", "population"} & set(map(str.lower, cells))
            if is_header and len(cells) == len(_cells(line, separator)):
                yield at, cells
        for at, text in chain([(number, line)], lines):
            if any(cells := _cells(text, separator)) and not cells[0].startswith("#"):
                yield at, cells
    except csv.Error as error:
        raise FileFormatError(f"{path}, line {at}: {error}") from error


def columns_named(header: Sequence[str], headings: Sequence[str]) -> list[int | None]:
    """For each list of spellings, the column that has the earliest of them."""
    names = [re.sub(r"[^a-z]", "", cell.lower()) for cell in header]
    return [
        next((names.index(word) for word in words.split() if word in names), None)
        for words in headings
    ]


def read_names(path: PathLike) -> list[str]:
    """One name a line, or the first column of a table that tabs separate."""
    return [name for _, line in _lines(path) if (name := _cells(line.lstrip(_BLANKS), "\t")[0])]


def read_populations(path: PathLike) -> dict[str, str]:
    """Each name's population, from the columns that a header names or else the first two."""
    rows, found = read_rows(path), dict[str, str]()
    number, first = next(rows, (1, []))
    name, population = columns_named(first, _POPULATION_HEADINGS)
    if name is None or population is None or any(map(str.isdigit, first[name] + first[population])):
        rows, name, population = chain([(number, first)], rows), 0, 1
    for number, cells in rows:
        if len(cells) <= max(name, population):
            raise FileFormatError(f"{path}, line {number}: it needs a name and a population")
        if found.setdefault(cells[name], cells[population]) != cells[population]:
            raise FileFormatError(f"{path}, line {number}: {cells[name]!r} is in two populations")
    return {name: population for name, population in found.items() if population}
