"""Draw statistics and scans along the genome, spectra and principal components."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from ..core.arrays import Array, run_offsets
from ..core.display import printable
from ..core.errors import import_extra
from ..core.paths import PathLike
from ..formats.figures import COLOURS, new_figure, save_figure

_LABELS = {
    "pi": "π per bp",
    "Tajimas_D": "Tajima's $D$",
    "Fay_Wus_H": "Fay and Wu's $H$\nper bp",
    "divergence": "Divergence\nper bp",
    "Fst": r"$F_\mathrm{ST}$",
}
_MARKERS = "os^Dv<>P"


def _side_by_side(
    panels: Sequence[Any], extents: dict[Any, Array]
) -> list[Callable[[Array], Array]]:
    """Lay the contigs along one axis, each with its own positions. Return each one's way to it."""
    lefts, rights = np.array(list(extents.values()), float).T
    whole = max((rights - lefts).sum(), 1)
    unit, scale = ("Mb", 1e6) if rights.max() >= 2e6 else ("kb", 1e3)
    gap = min(0.02, 0.2 / len(lefts)) * whole
    ends = np.cumsum(rights - lefts + gap) - gap
    shifts, axes = ends - rights, panels[-1]
    for panel in panels:
        for left, right in np.column_stack([lefts + shifts, ends])[1::2]:
            panel.axvspan(left - gap / 2, right + gap / 2, color="0.95", linewidth=0, zorder=-1)
    axes.set_xlim(-gap / 2, ends[-1] + gap / 2)
    # Every contig has the same step between ticks, and none so near its end as to meet the next's.
    locator = import_extra("matplotlib.ticker", "plot").MaxNLocator(12, steps=[1, 2, 5, 10])
    step = np.diff(locator.tick_values(0, whole))[0]
    places, labels = list[float](), list[str]()
    for left, right, shift in zip(lefts, rights, shifts, strict=True):
        for tick in np.arange(np.ceil(left / step - 0.02), right // step + 1) * step:
            if not places or tick + shift - places[-1] > 0.4 * step:
                places.append(tick + shift)
                labels.append(f"{abs(tick) / scale:.10g}")
    axes.set_xticks(places, labels)
    names = ["" if name in (None, ".") else printable(name) for name in extents]
    where = f" on {names[0]}" if len(names) == 1 and names[0] else ""
    axes.set_xlabel(f"Position{where} ({unit})", parse_math=False)
    if len(names) > 1:
        is_wide, above = (
            (rights - lefts > whole / 100) | (len(names) <= 10),
            panels[0].secondary_xaxis("top"),
        )
        middles = (shifts + (lefts + rights) / 2)[is_wide]
        above.set_xticks(middles, np.array(names)[is_wide], parse_math=False)
        above.tick_params(length=0, labelsize="small", labelrotation=90 * (len(middles) > 10))
        above.spines["top"].set_visible(False)
    return [partial(np.add, shift) for shift in shifts]


def plot_scores(path: PathLike, table: dict[str, Array], title: str, extreme: float) -> None:
    """A scan's scores, with the extreme ones in colour, or else the H12 of its windows."""
    is_h12, runs = "H12" in table, run_offsets(table["contig"])
    position = (table["left"] + table["right"]) / 2 if is_h12 else table["position"]
    parts = {table["contig"][first]: slice(first, end) for first, end in pairwise(runs)}
    axes = (figure := new_figure(7.2, 2.8)).subplots()
    ways = _side_by_side([axes], {name: position[rows][[0, -1]] for name, rows in parts.items()})
    for rows, way in zip(parts.values(), ways, strict=True):
        x, y = way(position[rows]), table["H12" if is_h12 else "score"][rows]
        if is_h12:
            axes.plot(x, y, color=COLOURS[0], linewidth=1, marker="." * (len(x) == 1))
            continue
        for shown, colour in (np.abs(y) <= extreme, "0.65"), (np.abs(y) > extreme, COLOURS[1]):
            axes.plot(x[shown], y[shown], ".", color=colour, ms=3, mew=0, rasterized=True)
    if is_h12:
        axes.set(ylabel=title, ylim=(0, None))
    else:
        axes.set_ylabel(f"Standardized {title}")
        for level in (-extreme, extreme):
            axes.axhline(level, color="0.3", linewidth=0.6, linestyle="--")
    save_figure(figure, path)


def plot_windows(
    path: PathLike,
    windows_of: dict[str | None, Array],
    groups: dict[str, list[list[str]]],
    columns: dict[str, Array],
    fst_title: str,
) -> None:
    """A panel a statistic, with a line for each of its groups."""
    keys = [key for key in _LABELS if key in columns]
    figure = new_figure(7.2, 0.5 + 1.4 * len(keys))
    panels = figure.subplots(len(keys), sharex=True)
    ways = _side_by_side(panels, {name: rows.flat[[0, -1]] for name, rows in windows_of.items()})
    # A sliding window's value is drawn over the stretch that is nearest to it.
    breaks_of = [
        np.concatenate([rows[:1, 0], (rows[:-1, 1] + rows[1:, 0]) / 2, rows[-1:, 1]])
        for rows in windows_of.values()
    ]
    steps = [way(breaks).repeat(2)[1:-1] for way, breaks in zip(ways, breaks_of, strict=True)]
    joins = np.cumsum(list(map(len, steps)))[:-1]  # A NaN at each lifts the pen.
    edges = np.insert(np.concatenate(steps), joins, np.nan)
    for key, axes in zip(keys, panels, strict=True):
        is_pair = len(groups[key][0]) == 2
        lines = []
        for index, values in enumerate(columns[key].T):
            turn, colour = divmod(index + is_pair * len(groups["pi"]), len(COLOURS))
            style = {"color": COLOURS[colour], "ls": ("-", "--", ":")[turn % 3], "lw": 1}
            lines += axes.plot(edges, np.insert(values.repeat(2), joins, np.nan), **style)
        if key in ("Tajimas_D", "Fay_Wus_H"):
            axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
        if key in ("pi", "divergence"):
            labels = [" vs ".join(group) for group in groups[key]]
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
            across = -(-len(lines) // 7)
            legend = axes.legend(lines, labels, ncols=across, frameon=False, **place)
            for text in legend.get_texts():
                text.set_parse_math(False)
        axes.set_ylabel(_LABELS[key] + f"\n({fst_title})" * (key == "Fst"))
        axes.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
    figure.align_ylabels()
    save_figure(figure, path)


def dadi_mask(sites: Array, folded: bool) -> Array:
    """Flags for the cells of the sites that do not vary, and for a folded half."""
    copies, total = sum(np.indices(sites.shape, sparse=True)), sum(sites.shape) - sites.ndim
    return np.asarray((copies == 0) | (copies == total) | (folded & (2 * copies > total)))


def _draw_one(axes: Any, sites: Array, name: str, folded: bool) -> None:
    end = max((len(sites) + 1) // 2 if folded else len(sites) - 1, 2)
    axes.stairs(sites[1:end], np.arange(1, end + 1) - 0.5, fill=True, color=COLOURS[0])
    axes.locator_params(axis="x", integer=True)
    axes.set_xlabel(name, parse_math=False)
    least = sites[sites > 0].min(initial=np.inf)
    axes.set(ylabel="Sites", yscale="log" if sites.max() > 50 * least else "linear")
    if sites.max() > 5 and least < 0.1:  # A projection has long tails.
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
        _draw_one(figure.subplots(), sites * ~dadi_mask(sites, folded), labels[0], folded)
    for panel, pair in enumerate(pairs, 1):
        others = tuple(axis for axis in range(sites.ndim) if axis not in pair)
        axes, joint = figure.add_subplot(rows, columns, panel), sites.sum(axis=others)
        joint[dadi_mask(joint, folded and not others)] = 0
        _draw_two(axes, joint, [labels[axis] for axis in pair])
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
    if names != ["."]:
        labels = ["none" if name == "." else printable(name) for name in names]
        style = {"frameon": False, "ncols": columns, "markerscale": (36 / area) ** 0.5}
        legend = figure.legend(
            marks, labels, loc="outside right center", title="Population", **style
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    save_figure(figure, path)
