"""The plot of a polarization."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.paths import PathLike
from ..core.tables import Tables
from ..formats.figures import new_figure, save_figure
from ..stats.spectra import SpectrumOptions, Unresolved, spectrum_by_window

_BINS = 60


def spectrum(tables: Tables) -> Array:
    """Of ALTs, which the plot does not call derived, so unresolved sites need no warning."""
    options = SpectrumOptions(polarised=True)
    return spectrum_by_window(tables, None, None, options, Unresolved(False))[0][0]


def summed_spectra(spectra: Sequence[Array]) -> Array:
    """A contig with fewer samples, such as Y, adds its sites at the nearest frequencies."""
    total = np.zeros(max(map(len, spectra)))
    for sites in spectra:
        np.add.at(total, np.linspace(0, len(total) - 1, len(sites)).round().astype(int), sites)
    return total


def plot_spectra(path: PathLike, before: Array, after: Array) -> None:
    """A wrong REF turns a rare allele into a common one, so it shows as a rise on the right."""
    figure = new_figure(6.4, 4)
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
