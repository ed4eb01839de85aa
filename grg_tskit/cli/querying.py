"""What the commands that only read have in common: opening IN, and printing tables."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import click
import numpy as np

import grg_tskit as gt

from ..core.arrays import Array
from ..core.display import printable
from ..core.labels import to_bytes, to_text
from ..core.paths import PathLike
from ..core.signals import scratch_folder
from ..formats.figures import check_plot
from ..formats.files import files_in, is_genome
from ..formats.text.tsv import ROWS_PER_WRITE, tsv_cell
from ..stats.chosen_contigs import choose_contigs
from .streams import graph_in, on_terminal, publish, tell
from .summaries import finish, readings, wants_json

_NEEDS_CARE = re.compile(r'[-=+@\t\r\n"]')


def open_contigs(
    source: PathLike, contigs: Sequence[str], plot: str | None = None
) -> "tuple[gt.GRG | gt.Genome, list[str] | None]":
    """A graph, or else a genome and the names of its chosen contigs."""
    if plot is not None:  # A conversion can be long, so this comes first.
        check_plot(plot)
    if is_genome(source) and len(contigs) != 1:
        genome = gt.load_genome(source)
    elif is_genome(source) or (len(contigs) < 2 and files_in(source) == [source]):
        return graph_in(source, contigs[0] if contigs else None), None
    else:
        folder = click.get_current_context().with_resource(scratch_folder()) / "genome"
        genome = gt.convert(source, folder=folder, contigs=contigs or None, progress=on_terminal())
    return genome, choose_contigs(source, list(genome), contigs or genome)


def _cells(column: Array, digits: int) -> list[Any]:
    values = column.tolist()
    if column.dtype == float:
        return ["NA" if value != value else f"{value:.{digits}g}" for value in values]
    if column.dtype == object and (None in values or _NEEDS_CARE.search("".join(values))):
        cell = {text: "NA" if text is None else to_text(tsv_cell(text)) for text in set(values)}
        return list(map(cell.get, values))
    return values


def spectrum_columns(sites: Array) -> Iterator[list[Array]]:
    """Blocks with a row for each cell: its index on each axis, then its value."""
    for start in range(0, sites.size, ROWS_PER_WRITE):
        cells = np.arange(start, min(start + ROWS_PER_WRITE, sites.size))
        yield [*np.unravel_index(cells, sites.shape), sites.ravel()[cells]]


def tsv_lines(
    names: Iterable[str], blocks: Iterable[Iterable[Array]], digits: int = 15
) -> Iterator[bytes]:
    """A header, and the rows of one block of columns after another."""
    yield b"\t".join(map(tsv_cell, names)) + b"\n"
    for columns in map(list, blocks):
        line = "\t".join("%s" for _ in columns) + "\n"
        for at in range(0, len(columns[0]), ROWS_PER_WRITE):
            cells = [_cells(column[at : at + ROWS_PER_WRITE], digits) for column in columns]
            yield to_bytes("".join(map(line.__mod__, zip(*cells, strict=True))))


def print_blocks(blocks: Iterable[bytes]) -> None:
    try:
        for lines in blocks:
            click.echo(lines.decode(errors="replace"), nl=False)
    except BrokenPipeError:  # A reader such as `head` has seen enough, but the plot is wanted.
        publish()
        raise
    for line in readings():
        tell(printable(line))


def json_rows(table: dict[str, Array]) -> list[dict[str, Any]]:
    columns = (column.tolist() for column in table.values())
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]


def print_tables(key: str, tables: Iterable[dict[str, Array]], **fields: object) -> None:
    """Print them as one TSV, or with `--json` as a list of rows under `key`."""
    if wants_json():
        return finish("", **{key: [row for table in tables for row in json_rows(table)]}, **fields)
    first = next(rest := iter(tables))
    print_blocks(tsv_lines(first, (table.values() for table in chain([first], rest)), digits=8))
