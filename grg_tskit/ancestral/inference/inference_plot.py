"""The plot of an inference: the spectrum with and without it, and how sure the sites are."""

import numpy as np

from ...core.arrays import Array
from ...core.paths import PathLike
from ...formats.figures import COLOURS, new_figure, save_figure
from .evidence import MAJOR, MINOR, MISSING, Pairs

_MOST_BINS = 40
_LEVELS = 0, 0.6, 0.8, 0.9, 0.95, 0.99, 0.999, 1.1
_LEVEL_NAMES = "under\n0.6", "0.6", "0.8", "0.9", "0.95", "0.99", "0.999"


def _edges(pairs: Pairs) -> Array:
    """Frequency bins that each span equally many allele counts of a fully called site."""
    size = int(np.max(pairs.num_minor + pairs.num_major))
    edges = np.arange(0.5, size, -(-(size - 1) // _MOST_BINS)) / size
    return np.append(edges[: max(len(edges) - 1, 1)], 1)


def plot_inference(
    path: PathLike, pairs: Pairs, minor_is_derived: Array, minor_is_alt: Array, probability: Array
) -> None:
    figure, frequency = new_figure(9.6, 3.8), pairs.frequency
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    is_called = pairs.states != MISSING
    for_minor, for_major = (
        ((pairs.states == state) | ~is_called).all(axis=1) & is_called.any(axis=1)
        for state in (MAJOR, MINOR)
    )
    scale = len(frequency) / max(np.sum(for_minor | for_major), 1)
    agreed = scale * for_minor, scale * for_major
    spectra = [
        ("ALT taken as derived", (minor_is_alt, ~minor_is_alt), "0.45", ":"),
        ("Where the outgroups agree, scaled to all sites", agreed, COLOURS[1], "--"),
        ("Expected, by the inference", (minor_is_derived, 1 - minor_is_derived), COLOURS[0], "-"),
    ]
    edges = _edges(pairs)
    for label, (minor, major), colour, style in spectra:
        weights = np.concatenate([minor, major], dtype=float)
        sites, _ = np.histogram(np.concatenate([frequency, 1 - frequency]), edges, weights=weights)
        # The last bin can be wider than the others.
        sites *= (edges[1] - edges[0]) / np.diff(edges.clip(max=1 - edges[0]))
        left.stairs(sites, edges, baseline=None, label=label, color=colour, linestyle=style, lw=1.5)
    left.set(xlim=(0, 1), xlabel="Derived allele frequency", ylabel="Sites", yscale="log")
    left.legend(frameon=False)
    shares = np.histogram(probability, np.array(_LEVELS, np.float32))[0] / len(probability)
    bars = right.bar(_LEVEL_NAMES, 100 * shares, color=COLOURS[0])
    right.bar_label(bars, fmt="%.1f")
    right.set(xlabel="Probability of the inferred allele, from", ylabel="Sites (%)")
    for axes in left, right:
        axes.spines[["top", "right"]].set_visible(False)
    save_figure(figure, path)
