"""Statistics along a genome, as the `stats` command prints and draws them."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, import_extra, whole_number
from ..core.paths import PathLike
from ..editing.plotting import save_figure
from ..formats.text.tsv import ROWS_PER_WRITE, tsv_cell
from ..queries.spectra import extent

MAX_WINDOWS = 10_000_000
_LABELS = {
    "pi": "π per bp",
    "Tajimas_D": "Tajima's $D$",
    "Fay_Wus_H": "Fay and Wu's $H$\nper bp",
    "divergence": "Divergence\nper bp",
    "Fst": r"$F_\mathrm{ST}$",
}
#: Okabe and Ito's, which the colour-blind can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def _breaks(grg: Any, window: int | None) -> Array:
    """The ends of the span, and the multiples of `window` between them."""
    left, right = extent(grg._tables)
    if window is None:
        return np.array([left, right])
    inner = range((left // whole_number("--window", window, 1) + 1) * window, right, window)
    if len(inner) >= MAX_WINDOWS:
        raise InputError(f"--window {window} makes more than {MAX_WINDOWS:,} windows of a contig")
    return np.array([left, *inner, right])


def _cell(value: str | float | None) -> bytes:
    if isinstance(value, str):
        return tsv_cell(value)
    return b"NA" if value is None else b"%.15g" % value


class Scan:
    """The statistics of a graph or a genome, each as an array of windows by sets or by pairs."""

    def __init__(self, data: Any, names: list[str], window: int | None, resolved: bool) -> None:
        is_genome = isinstance(data, Mapping)
        first = next(iter(data.values())) if is_genome else data
        if empty := [name for name in names if len(first.samples(name)) == 0]:
            raise InputError(f"population {empty[0]!r} has no samples")
        windows: Any = None
        self.breaks: dict[str | None, Array] = {}  # A whole genome has none.
        if not is_genome:
            windows = self.breaks[data.contig] = _breaks(data, window)
        elif window is not None:
            windows = self.breaks = {contig: _breaks(data[contig], window) for contig in data}
        sets, pairs = names or None, list(combinations(range(len(names)), 2))
        found = {
            "pi": data.diversity(sets, windows),
            "segregating_sites": data.segregating_sites(sets, windows, span_normalise=False),
            "Tajimas_D": data.Tajimas_D(sets, windows),
            "Fay_Wus_H": data.Fay_Wus_H(sets, windows, resolved=resolved),
        }
        found["segregating_sites"] = np.round(found["segregating_sites"], 4)  # a sum of fractions
        self.groups = {key: [[name] for name in names or ["all"]] for key in found}
        for key in ("divergence", "Fst") if pairs else ():
            found[key] = getattr(data, key)(sets, pairs, windows)
            self.groups[key] = [[names[i], names[j]] for i, j in pairs]
        self.values = {key: np.reshape(found[key], (-1, len(self.groups[key]))) for key in found}

    def columns(self) -> dict[str, list[Any]]:
        """What is undefined is None."""
        table: dict[str, list[Any]] = {"contig": [], "left": [], "right": []}
        for contig, breaks in (self.breaks or {None: np.array([None, None])}).items():
            table["contig"] += [contig] * (len(breaks) - 1)
            table["left"] += breaks[:-1].tolist()
            table["right"] += breaks[1:].tolist()
        for key, groups in self.groups.items():
            for group, values in zip(groups, self.values[key].T, strict=True):
                name = ".".join([key, *group])
                while name in table:  # Names with dots in them can make two pairs alike.
                    name += "_"
                table[name] = [value if math.isfinite(value) else None for value in values.tolist()]
        return table

    def tsv(self) -> Iterator[bytes]:
        table = self.columns()
        yield b"\t".join(map(tsv_cell, table)) + b"\n"
        for start in range(0, len(table["left"]), ROWS_PER_WRITE):
            rows = zip(*(c[start : start + ROWS_PER_WRITE] for c in table.values()), strict=True)
            yield b"".join(b"\t".join(map(_cell, row)) + b"\n" for row in rows)

    def plot(self, path: PathLike) -> None:
        """A panel for each statistic. Several contigs lie end to end."""
        keys = [key for key in _LABELS if key in self.values]
        figure = import_extra("matplotlib.figure", "plot").Figure(
            (7.2, 0.5 + 1.4 * len(keys)), layout="constrained"
        )
        contigs, first = list(self.breaks), next(iter(self.breaks.values()))
        unit, scale = ("Mb", 1e6) if first[-1] >= 2e6 else ("kb", 1e3)
        spans = [np.diff(breaks) for breaks in self.breaks.values()]
        edges = np.cumsum(np.concatenate([first[:1], *spans])) / scale
        ends = edges[np.cumsum([0, *map(len, spans)])]
        for key, axes in zip(keys, figure.subplots(len(keys), sharex=True), strict=True):
            is_pair = len(self.groups[key][0]) == 2
            lines = []
            for index, values in enumerate(self.values[key].T):
                turn, colour = divmod(index + is_pair * len(self.groups["pi"]), len(_COLOURS))
                style = {"color": _COLOURS[colour], "ls": ("-", "--", ":")[turn % 3], "lw": 1}
                lines += axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), **style)
            if key in ("Tajimas_D", "Fay_Wus_H"):
                axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
            for left, right in zip(ends[1::2], ends[2::2], strict=False):
                axes.axvspan(left, right, color="0.94", linewidth=0, zorder=-1)
            if key in ("pi", "divergence"):
                labels = [" vs ".join(group) for group in self.groups[key]]
                columns = min(len(lines), 3 if is_pair else 6)
                place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
                legend = axes.legend(lines, labels, ncols=columns, frameon=False, **place)
                for text in legend.get_texts():
                    text.set_parse_math(False)
            axes.set(
                ylabel=_LABELS[key], xlim=ends[[0, -1]] + np.array([-0.01, 0.01]) * np.ptp(ends)
            )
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
