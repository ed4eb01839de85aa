"""What the commands that only read have in common: opening IN, and printing tables."""

import contextlib
from collections.abc import Iterable, Sequence
from itertools import chain
from math import isfinite
from typing import TYPE_CHECKING, Any

import click

import grg_tskit as gt

from ..core.display import printable
from ..core.errors import SeveralContigs
from ..core.paths import PathLike
from ..formats.figures import check_plot
from ..formats.files import is_genome
from ..formats.registry import files_in
from .choosing import conditions, narrowed, scratch_genome
from .streams import finish, graph_in, on_terminal, publish, readings, tell, wants_json

if TYPE_CHECKING:
    from ..stats.result_tables import Table


def open_contigs(
    source: PathLike, contigs: Sequence[str], plot: str | None = None
) -> "tuple[gt.GRG | gt.Genome, list[str] | None]":
    """A graph, or else a genome, with the names of its contigs if some were chosen."""
    from ..stats.choices import choose_contigs

    if plot is not None:  # A conversion can be long, so this comes first.
        check_plot(plot)
    if (
        len(contigs) == 1
        if is_genome(source)
        else len(contigs) < 2 and files_in(source) == [source]
    ):
        contig = contigs[0] if contigs else None
        with contextlib.suppress(SeveralContigs):
            return graph_in(narrowed(source, {"contig": contig}, False), contig), None
    if conditions():
        genome = narrowed(source, {"contigs": contigs or None}, True)
    elif is_genome(source):
        genome = gt.load_genome(source)
    else:
        folder = scratch_genome()
        genome = gt.convert(source, folder=folder, contigs=contigs or None, progress=on_terminal())
    return genome, choose_contigs(source, list(genome), contigs) if contigs else None


def print_blocks(blocks: Iterable[bytes]) -> None:
    try:
        for lines in blocks:
            click.echo(lines.decode(errors="replace"), nl=False)
    except BrokenPipeError:  # A reader such as `head` has seen enough, but the plot is wanted.
        publish()
        raise
    for line in readings():
        tell(printable(line))


def json_columns(table: "Table") -> dict[str, list[Any]]:
    """JSON has null, and no NaN or infinity."""
    return {
        name: [None if isinstance(x, float) and not isfinite(x) else x for x in column.tolist()]
        for name, column in table.items()
    }


def json_rows(table: "Table") -> list[dict[str, Any]]:
    columns = json_columns(table).values()
    return [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]


def print_tables(key: str, tables: Iterable["Table"], digits: int = 8, **fields: object) -> None:
    """Print them as one TSV, or with `--json` as a list of rows under `key`."""
    from ..formats.text.tsv import tsv_lines

    if wants_json():
        return finish("", **{key: [row for table in tables for row in json_rows(table)]}, **fields)
    first = next(rest := iter(tables))
    print_blocks(
        tsv_lines(first, (table.values() for table in chain([first], rest)), digits=digits)
    )


def print_spectrum(names: Sequence[str], sites: Any) -> None:
    """Print a row for each cell: its index on each axis, then its value."""
    import numpy as np

    from ..formats.text.tsv import ROWS_PER_WRITE, tsv_lines

    def block(start: int) -> list[Any]:
        cells = np.arange(start, min(start + ROWS_PER_WRITE, sites.size))
        return [*np.unravel_index(cells, sites.shape), sites.ravel()[cells]]

    print_blocks(tsv_lines([*names, "sites"], map(block, range(0, sites.size, ROWS_PER_WRITE))))
