"""Write tables as TSV."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...core.arrays import Array
from ...core.labels import to_bytes

ROWS_PER_WRITE = 100_000


def tsv_cell(text: str) -> bytes:
    """Quote as CSV readers expect, and keep a spreadsheet from running the text as a formula."""
    if len(text) > 1 and text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text
    if any(mark in text for mark in '\t\r\n"'):
        text = '"' + text.replace('"', '""') + '"'
    return to_bytes(text)


def coded_rows(positions: Array, columns: Sequence[tuple[Array, Sequence[str]]]) -> Iterator[bytes]:
    """Each column after the positions is given as codes, and the texts that they index."""
    coded = [(codes, np.array([*map(tsv_cell, texts)], object)) for codes, texts in columns]
    line = b"%d" + b"\t%s" * len(columns) + b"\n"
    for start in range(0, len(positions), ROWS_PER_WRITE):
        rows = slice(start, start + ROWS_PER_WRITE)
        cells = [texts[codes[rows]] for codes, texts in coded]
        yield b"".join(line % row for row in zip(positions[rows].tolist(), *cells, strict=True))
