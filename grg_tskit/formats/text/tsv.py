"""Write tables as TSV."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.labels import to_bytes

ROWS_PER_WRITE = 100_000
_NEEDS_CARE = re.compile(r'[-=+@\t\r\n"]')


def _escaped(text: str) -> str:
    """Quote as CSV readers expect, and keep a spreadsheet from running the text as a formula."""
    if len(text) > 1 and text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text
    if any(mark in text for mark in '\t\r\n"'):
        text = '"' + text.replace('"', '""') + '"'
    return text


def _cells(column: Array, digits: int) -> list[object]:
    values = column.tolist()
    if column.dtype == float:
        return ["NA" if value != value else f"{value:.{digits}g}" for value in values]
    if column.dtype == object and (None in values or _NEEDS_CARE.search("".join(values))):
        cell = {text: "NA" if text is None else _escaped(text) for text in set(values)}
        return list(map(cell.get, values))
    return values


def _rows(columns: Sequence[Iterable[object]]) -> bytes:
    line = "\t".join("%s" for _ in columns) + "\n"
    return to_bytes("".join(map(line.__mod__, zip(*columns, strict=True))))


def tsv_lines(
    names: Iterable[str], blocks: Iterable[Iterable[Array]], digits: int = 15
) -> Iterator[bytes]:
    """A header, and the rows of one block of columns after another."""
    yield _rows([[_escaped(name)] for name in names])
    for columns in map(list, blocks):
        for at in range(0, len(columns[0]), ROWS_PER_WRITE):
            yield _rows([_cells(column[at : at + ROWS_PER_WRITE], digits) for column in columns])


def covariate_lines(names: Array, columns: Mapping[str, Array]) -> Iterator[bytes]:
    """The layout that both PLINK 2 and grapp read. Neither knows quotes, and grapp no `NA`."""
    for name in filter(re.compile(r"\s").search, names):
        raise InputError(f"PLINK's covariates cannot hold the name {name!r}, which has a blank")
    yield _rows([[name] for name in ("FID", "IID", *columns)])
    numbers = ([f"{value:.8g}" for value in column.tolist()] for column in columns.values())
    yield _rows([[0] * len(names), names, *numbers])


def coded_rows(positions: Array, columns: Sequence[tuple[Array, Sequence[str]]]) -> Iterator[bytes]:
    """Each column after the positions is given as codes, and the texts that they index."""
    coded = [(codes, np.array([*map(_escaped, texts)], object)) for codes, texts in columns]
    for start in range(0, len(positions), ROWS_PER_WRITE):
        rows = slice(start, start + ROWS_PER_WRITE)
        cells = [texts[codes[rows]].tolist() for codes, texts in coded]
        yield _rows([positions[rows].tolist(), *cells])
