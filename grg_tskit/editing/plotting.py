"""Plot frequency spectra."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, import_extra
from ..core.paths import PathLike
from ..formats.files import as_path
from ..formats.outputs import check_output, replacing
from ..graph import GRG

_FORMATS = ("png", "svg", "pdf")
_BINS = 60


def check_plot(path: PathLike) -> str:
    """Fail now if the plot could not be written later. Return its format."""
    kind = as_path(path).suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    import_extra("matplotlib", "plot")
    check_output(path)
    return kind


def spectrum(grg: GRG) -> Array:
    return grg.allele_frequency_spectrum(polarised=True, span_normalise=False)


def _save(figure: Any, path: PathLike) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=check_plot(path), dpi=150)


def plot_spectra(path: PathLike, before: Array, after: Array) -> None:
    """A wrong REF turns a rare allele into a common one, so it shows as a rise on the right."""
    figure = import_extra("matplotlib.figure", "plot").Figure((6.4, 4), layout="constrained")
    axes = figure.subplots()
    num_samples = max(len(before) - 1, 2)
    edges = np.unique(np.linspace(1, num_samples, _BINS + 1).round().astype(int))
    tallest = 0.0
    for label, sites, style in (("before", before, "--"), ("after", after, "-")):
        counts = np.add.reduceat(sites[:num_samples], edges[:-1])
        axes.stairs(
            counts, (edges - 0.5) / num_samples, label=label, linestyle=style, baseline=None
        )
        tallest = max(tallest, counts.max())
    axes.set(xlim=(0, 1), xlabel="ALT allele frequency", ylabel="Mutations")
    axes.set(title="Frequency spectrum before and after polarization")
    if tallest > 0:
        axes.set_yscale("log")
    axes.legend(frameon=False)
    _save(figure, path)


def _draw_one(axes: Any, sites: Array, name: str) -> None:
    axes.stairs(sites, np.arange(len(sites) + 1) - 0.5, fill=True)
    axes.set_xlabel(name, parse_math=False)
    axes.set(ylabel="Sites", yscale="log" if sites.any() else "linear")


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
    _save(figure, path)
