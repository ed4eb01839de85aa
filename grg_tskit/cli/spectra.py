"""A spectrum as the `sfs` command prints and draws it."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, import_extra
from ..core.paths import PathLike
from ..editing.plotting import save_figure
from ..formats.text.tsv import ROWS_PER_WRITE, tsv_cell

MAX_LINES = 50_000_000


def check_size(names: Sequence[str], sizes: Sequence[int]) -> None:
    if len(sizes) > 1 and (lines := math.prod(size + 1 for size in sizes)) > MAX_LINES:
        raise InputError(
            f"the joint spectrum of {', '.join(names)} would print {lines:,} lines, and the limit "
            f"is {MAX_LINES:,}. Name fewer populations, use --project, or take a `subset`; "
            "in Python, allele_counts gives each mutation's count in every population"
        )


def spectrum_tsv(names: Sequence[str], sites: Array) -> Iterator[bytes]:
    """A line for each cell of a spectrum, in blocks: its index on each axis, then its value."""
    yield b"\t".join([*map(tsv_cell, names), b"sites\n"])
    line = b"%d\t" * sites.ndim + b"%.15g\n"
    for start in range(0, sites.size, ROWS_PER_WRITE):
        cells = np.arange(start, min(start + ROWS_PER_WRITE, sites.size))
        columns = [*np.unravel_index(cells, sites.shape), sites.ravel()[cells]]
        yield b"".join(line % row for row in zip(*(c.tolist() for c in columns), strict=True))


def spectrum_dadi(names: Sequence[str], sites: Array, folded: bool) -> Iterator[bytes]:
    """The shape, the cells and the mask, a line each. dadi halves a folded tie."""
    if unfit := [name for name in names if '"' in name or not name.isprintable()]:
        raise InputError(f"dadi's format cannot hold the name {unfit[0]!r}")
    copies, total = sum(np.indices(sites.shape, sparse=True)), sum(sites.shape) - sites.ndim
    masked = (copies == 0) | (copies == total)
    if folded:
        sites = (sites + np.flip(sites)) * (1 + np.sign(total - 2 * copies)) / 2
        masked |= 2 * copies > total
    heading = [*map(str, sites.shape), "folded" if folded else "unfolded"]
    yield " ".join([*heading, *(f'"{name}"' for name in names)]).encode() + b"\n"
    for cells in sites.ravel(), np.ravel(masked):
        for start in range(0, len(cells), ROWS_PER_WRITE):
            block = cells[start : start + ROWS_PER_WRITE].tolist()
            yield b" " * (start > 0) + b" ".join(b"%.15g" % cell for cell in block)
        yield b"\n"


def _draw_one(axes: Any, sites: Array, name: str) -> None:
    axes.stairs(sites, np.arange(len(sites) + 1) - 0.5, fill=True)
    axes.set_xlabel(name, parse_math=False)
    axes.set(ylabel="Sites", yscale="log" if sites.any() else "linear")
    if sites.max() > 1 > sites[sites > 0].min(initial=1) * 10:  # A projection has long tails.
        axes.set_ylim(bottom=0.1)


def _draw_two(axes: Any, sites: Array, names: Sequence[str]) -> None:
    scale = {"norm": "log", "vmin": 0.5, "vmax": max(sites.max(), 1)}
    image = axes.imshow(np.ma.masked_equal(sites.T, 0), origin="lower", aspect="auto", **scale)
    axes.figure.colorbar(image, label="Sites")
    axes.set_xlabel(names[0], parse_math=False)
    axes.set_ylabel(names[1], parse_math=False)


def plot_joint(path: PathLike, sites: Array, names: Sequence[str], folded: bool) -> None:
    """A histogram for one population, and otherwise a heat map for each pair of them."""
    pairs = list(combinations(range(sites.ndim), 2))
    columns = min(len(pairs), 3) or 1
    rows = -(-len(pairs) // columns) or 1
    figure = import_extra("matplotlib.figure", "plot").Figure(
        (5.4 * columns, 4.2 * rows), layout="constrained"
    )
    labels = [f"{'Minor' if folded else 'ALT'} allele count, {name}" for name in names]
    if not pairs:
        _draw_one(figure.subplots(), sites, labels[0])
    for panel, pair in enumerate(pairs, 1):
        others = tuple(axis for axis in range(sites.ndim) if axis not in pair)
        axes = figure.add_subplot(rows, columns, panel)
        _draw_two(axes, sites.sum(axis=others), [labels[axis] for axis in pair])
    save_figure(figure, path)
