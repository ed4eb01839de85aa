"""Draw statistics, spectra and principal components."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.display import printable
from ..core.paths import PathLike
from ..formats.outputs import COLOURS, new_figure, save_figure

_LABELS = {
    "pi": "π per bp",
    "Tajimas_D": "Tajima's $D$",
    "Fay_Wus_H": "Fay and Wu's $H$\nper bp",
    "divergence": "Divergence\nper bp",
    "Fst": r"$F_\mathrm{ST}$",
}
_MARKERS = "os^Dv<>P"


def plot_scan(
    path: PathLike,
    windows_of: dict[str | None, Array],
    groups: dict[str, list[list[str]]],
    columns: dict[str, Array],
    fst_title: str,
) -> None:
    """A panel a statistic, with a line for each of its groups. Several contigs lie end to end."""
    keys = [key for key in _LABELS if key in columns]
    figure = new_figure(7.2, 0.5 + 1.4 * len(keys))
    # A sliding window's value is drawn over the stretch that is nearest to it.
    breaks_of = [
        np.concatenate([rows[:1, 0], (rows[:-1, 1] + rows[1:, 0]) / 2, rows[-1:, 1]])
        for rows in windows_of.values()
    ]
    contigs, first = list(windows_of), breaks_of[0]
    unit, scale = ("Mb", 1e6) if first[-1] >= 2e6 else ("kb", 1e3)
    spans = [np.diff(breaks) for breaks in breaks_of]
    edges = np.cumsum(np.concatenate([first[:1], *spans])) / scale
    ends = edges[np.cumsum([0, *map(len, spans)])]
    for key, axes in zip(keys, figure.subplots(len(keys), sharex=True), strict=True):
        is_pair = len(groups[key][0]) == 2
        lines = []
        for index, values in enumerate(columns[key].T):
            turn, colour = divmod(index + is_pair * len(groups["pi"]), len(COLOURS))
            style = {"color": COLOURS[colour], "ls": ("-", "--", ":")[turn % 3], "lw": 1}
            lines += axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), **style)
        if key in ("Tajimas_D", "Fay_Wus_H"):
            axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
        for left, right in zip(ends[1::2], ends[2::2], strict=False):
            axes.axvspan(left, right, color="0.94", linewidth=0, zorder=-1)
        if key in ("pi", "divergence"):
            labels = [" vs ".join(group) for group in groups[key]]
            across = min(len(lines), 3 if is_pair else 6)
            place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
            legend = axes.legend(lines, labels, ncols=across, frameon=False, **place)
            for text in legend.get_texts():
                text.set_parse_math(False)
        label = _LABELS[key] + f"\n({fst_title})" * (key == "Fst")
        axes.set(ylabel=label, xlim=ends[[0, -1]] + np.array([-0.01, 0.01]) * np.ptp(ends))
        axes.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
        axes.spines[["top", "right"]].set_visible(False)
    if len(contigs) > 1:
        axes.set_xticks((ends[:-1] + ends[1:]) / 2, contigs, parse_math=False)
        axes.tick_params(axis="x", labelrotation=90 * (len(contigs) > 10))
        axes.set_xlabel("Contig")
    else:
        where = f" on {contigs[0]}" if contigs[0] else ""
        axes.set_xlabel(f"Position{where} ({unit})", parse_math=False)
    figure.align_ylabels()
    save_figure(figure, path)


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
    figure = new_figure(5.4 * columns, 4.2 * rows)
    labels = [f"{'Minor' if folded else 'Derived'} allele count, {name}" for name in names]
    if not pairs:
        _draw_one(figure.subplots(), sites, labels[0])
    for panel, pair in enumerate(pairs, 1):
        others = tuple(axis for axis in range(sites.ndim) if axis not in pair)
        axes = figure.add_subplot(rows, columns, panel)
        _draw_two(axes, sites.sum(axis=others), [labels[axis] for axis in pair])
    save_figure(figure, path)


def plot_components(path: PathLike, factors: Array, shares: Array, populations: Array) -> None:
    """PC1 against PC2, and beside it PC3 against PC4 if there are so many."""
    panels, size = min(len(shares) // 2, 2), len(populations)
    names = list(dict.fromkeys(populations))
    columns = -(-len(names) // 16)
    figure = new_figure(4.2 * panels + 1.1 * columns, 4)
    area = float(np.clip(12_000 / size, 3, 20))
    for panel, axes in enumerate(figure.subplots(1, panels, squeeze=False)[0]):
        marks = [
            axes.scatter(
                *factors[populations == name, 2 * panel : 2 * panel + 2].T,
                s=area,
                color=COLOURS[index % len(COLOURS)],
                marker=_MARKERS[index % len(_MARKERS)],
                alpha=0.75,
                linewidths=0,
                rasterized=size > 20_000,
            )
            for index, name in enumerate(names)
        ]
        x, y = (
            f"PC{k + 1} ({100 * shares[k]:#.2g}% of variance)".replace(".%", "%")
            for k in (2 * panel, 2 * panel + 1)
        )
        axes.set(xlabel=x, ylabel=y)
        axes.locator_params(nbins=6)
        axes.spines[["top", "right"]].set_visible(False)
    if names != ["."]:
        labels = ["none" if name == "." else printable(name) for name in names]
        style = {"frameon": False, "ncols": columns, "markerscale": (36 / area) ** 0.5}
        legend = figure.legend(
            marks, labels, loc="outside right center", title="Population", **style
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    save_figure(figure, path)
