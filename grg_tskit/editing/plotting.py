"""Plot frequency spectra."""

from dataclasses import replace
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
    """Of ALTs, which the plot does not call derived, so unresolved sites need no warning."""
    tables = grg._tables
    grg = GRG(replace(tables, mutations=replace(tables.mutations, ancestral=None)))
    return grg.allele_frequency_spectrum(polarised=True, span_normalise=False)


def save_figure(figure: Any, path: PathLike) -> None:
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
    save_figure(figure, path)
