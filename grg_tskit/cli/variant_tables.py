"""What `freq`, `carriers` and `pca` print and draw."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import click
import numpy as np

from ..core.arrays import Array
from ..core.display import printable
from ..core.errors import InputError, import_extra
from ..core.labels import to_bytes, to_text
from ..editing.plotting import save_figure
from ..formats.outputs import publish
from ..formats.text.tsv import ROWS_PER_WRITE, tsv_cell
from ..graph import GRG
from ..statistics.components import PCAResult
from .streams import tell
from .summaries import finish, readings, wants_json

#: Columns by name. Texts are arrays of objects.
Table = dict[str, Array]
_NEEDS_CARE = re.compile(r'[-=+@\t\r\n"]')
# Okabe and Ito's, which colour-blind readers can tell apart.
_COLOURS = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000"
_MARKERS = "os^Dv<>P"


def _cells(column: Array) -> list[Any]:
    values = column.tolist()
    if column.dtype == object and _NEEDS_CARE.search("".join(values)):
        cell = {text: to_text(tsv_cell(text)) for text in set(values)}
        return list(map(cell.get, values))
    return values


def _lines(tables: Iterable[Table]) -> Iterator[str]:
    for index, table in enumerate(tables):
        if index == 0:
            yield "\t".join(_cells(np.array(list(table), object))) + "\n"
        columns = list(table.values())
        line = "\t".join("%.8g" if c.dtype == float else "%s" for c in columns) + "\n"
        for at in range(0, len(columns[0]), ROWS_PER_WRITE):
            cells = [_cells(column[at : at + ROWS_PER_WRITE]) for column in columns]
            yield "".join(map(line.__mod__, zip(*cells, strict=True)))


def print_tables(key: str, tables: Iterable[Table], **fields: Any) -> None:
    """Print them as one TSV, or with `--json` as a list of rows under `key`."""
    if wants_json():
        rows = [
            dict(zip(table, row, strict=True))
            for table in tables
            for row in zip(*(column.tolist() for column in table.values()), strict=True)
        ]
        return finish("", **{key: rows}, **fields)
    publish()  # A reader such as `head` may leave early, but the plot is wanted.
    for text in _lines(tables):
        click.echo(to_bytes(text).decode(errors="replace"), nl=False)
    for line in readings():
        tell(printable(line))


def _or_dot(texts: Array) -> Array:
    return np.where(texts == "", ".", texts).astype(object)


def _mutations(grg: GRG, rows: Array | slice) -> Table:
    position = grg.mutations_position[rows]
    return {
        "contig": np.full(len(position), grg.contig or ".", object),
        "position": position,
        "id": _or_dot(grg.mutations_identifier[rows]),
        "ref": grg.mutations_ref[rows],
        "alt": grg.mutations_alt[rows],
    }


def individuals(grg: GRG) -> Table:
    names = grg.individual_names or [f"tsk_{index}" for index in range(grg.num_individuals)]
    populations = np.array([*grg.population_names, "."], object)
    return {
        "individual": np.array(names, object),
        "population": populations[grg.samples_population[:: grg.ploidy]],
    }


def frequencies(grg: GRG, populations: Sequence[str] | None) -> Table:
    names = list(dict.fromkeys(populations or ["all"]))
    sets = [grg.samples(name if populations else None) for name in names]
    if empty := [name for name, ids in zip(names, sets, strict=True) if len(ids) == 0]:
        raise InputError(f"population {empty[0]!r} has no samples")
    counts, table = grg.allele_counts(sets), _mutations(grg, slice(None))
    table["ancestral"] = _or_dot(grg.sites_ancestral)[grg.mutations_site]
    for index, name in enumerate(names):
        table[f"{name}_count"] = counts.alt[:, index]
        table[f"{name}_called"] = len(sets[index]) - counts.missing[:, index]
    return table


def carriers_of(grg: GRG, identifier: str | None, position: int | None) -> Iterator[Table]:
    """A table for each mutation that matches. A VCF's ID can be several, between semicolons."""
    if identifier is None:
        rows = np.flatnonzero(grg.mutations_position == position)
    else:
        texts = grg.mutations_identifier
        rows = np.flatnonzero([t != "" and identifier in (t, *t.split(";")) for t in texts])
    for row in rows.tolist():
        who, copies = np.unique(grg.carriers(row) // grg.ploidy, return_counts=True)
        people = {name: column[who] for name, column in individuals(grg).items()}
        yield _mutations(grg, np.full(len(who), row)) | people | {"copies": copies}


def plot_components(path: str, result: PCAResult, populations: Array) -> None:
    """PC1 against PC2, and beside it PC3 against PC4 if there are so many."""
    panels, size = min(len(result.eigenvalues) // 2, 2), len(populations)
    names = list(dict.fromkeys(populations))
    columns = -(-len(names) // 16)
    figure = import_extra("matplotlib.figure", "plot").Figure(
        (4.2 * panels + 1.1 * columns, 4), layout="constrained"
    )
    area = float(np.clip(12_000 / size, 3, 20))
    for panel, axes in enumerate(figure.subplots(1, panels, squeeze=False)[0]):
        marks = [
            axes.scatter(
                *result.factors[populations == name, 2 * panel : 2 * panel + 2].T,
                s=area,
                color=_COLOURS[index % len(_COLOURS)],
                marker=_MARKERS[index % len(_MARKERS)],
                alpha=0.75,
                linewidths=0,
                rasterized=size > 20_000,
            )
            for index, name in enumerate(names)
        ]
        x, y = (
            f"PC{k + 1} ({100 * result.variance_explained[k]:#.2g}% of variance)".replace(".%", "%")
            for k in (2 * panel, 2 * panel + 1)
        )
        axes.set(xlabel=x, ylabel=y)
        axes.locator_params(nbins=6)
        axes.spines[["top", "right"]].set_visible(False)
    if names != ["."]:
        labels = ["none" if name == "." else printable(name) for name in names]
        how = {"frameon": False, "ncols": columns, "markerscale": (36 / area) ** 0.5}
        legend = figure.legend(marks, labels, loc="outside right center", title="Population", **how)
        for text in legend.get_texts():
            text.set_parse_math(False)
    save_figure(figure, path)
