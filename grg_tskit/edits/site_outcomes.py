"""What polarization did at each site: as a table, as a report and as a plot."""

import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..ancestral.lookup import Lookup
from ..core.arrays import Array, offsets_of, read_only, rows_of_runs
from ..core.display import Rows, Summarised
from ..core.labels import Labels, texts_of
from ..core.paths import PathLike
from ..core.tables import NO_ALT
from ..formats.figures import new_figure, save_figure
from ..formats.outputs import replacing
from ..formats.text.tsv import coded_rows

OUTCOMES = ("already", "flipped", "unknown", "not_snv", "mismatch")
ALREADY, FLIPPED, UNKNOWN, NOT_SNV, MISMATCH = range(len(OUTCOMES))


class SiteOutcome(NamedTuple):
    position: int
    old_ref: str
    new_ref: str
    ancestral: str
    outcome: str


class SiteNames(NamedTuple):
    """The columns of the input that name its sites in a report."""

    contig: str | None
    offsets: Array  # each site's first mutation, then the number of mutations
    alt: Lookup  # one a mutation
    identifier: Labels | None

    def take(self, sites: Array) -> "SiteNames":
        rows, offsets = rows_of_runs(self.offsets, sites)
        alt = Lookup(self.alt.codes[rows], self.alt.texts)
        return SiteNames(self.contig, offsets, alt, self.identifier and self.identifier[rows])

    def columns(self) -> list[tuple[Array, Sequence[str]]]:
        """The contig, the IDs and the ALTs, as codes and texts."""
        alts = np.array(self.alt.texts, object)[self.alt.codes]
        return [
            (np.zeros(len(self.offsets) - 1, np.int8), [self.contig or ""]),
            _joined(texts_of(self.identifier, len(alts)), self.offsets, ";", ""),
            _joined(alts, self.offsets, ",", NO_ALT),
        ]


def _joined(texts: Array, offsets: Array, separator: str, nothing: str) -> tuple[Array, list[str]]:
    """Each site's distinct texts. An ID can itself be a list."""
    listed, code, codes = texts.tolist(), dict[str, int](), []
    for start, end in pairwise(offsets.tolist()):
        text = listed[start]
        if end - start > 1:
            parts = dict.fromkeys(separator.join(listed[start:end]).split(separator))
            text = separator.join(part for part in parts if part != nothing) or nothing
        codes.append(code.setdefault(text, len(code)))
    return np.array(codes, np.int64), list(code)


@dataclass(frozen=True, eq=False, repr=False)
class SiteOutcomes(Summarised):
    """One row for each site of the input graph. Read it by column, by row or by iterating."""

    _position: Array
    _columns: tuple[Lookup, ...]
    _names: SiteNames

    def _text(self, column: int) -> Array:
        codes, texts = self._columns[column][:2]
        return np.array(texts, object)[codes]

    @property
    def position(self) -> Array:
        """Each site's position."""
        return read_only(self._position)

    @property
    def old_ref(self) -> Array:
        """Each site's REF in the input."""
        return self._text(0)

    @property
    def new_ref(self) -> Array:
        """Each site's REF in the result."""
        return self._text(1)

    @property
    def ancestral(self) -> Array:
        """The allele as its source spells it, or the empty string if the source has none."""
        return self._text(2)

    @property
    def outcome(self) -> Array:
        """`already`, `flipped`, `unknown`, `not_snv` or `mismatch`."""
        return self._text(3)

    def counts(self) -> dict[str, int]:
        """Count the sites with each outcome.

        :return: A dictionary by outcome.
        """
        counts = np.bincount(self._columns[3].codes, minlength=len(OUTCOMES))
        return dict(zip(OUTCOMES, counts.tolist(), strict=True))

    def write_tsv(self, path: PathLike) -> None:
        """Write the table with a header line, and with the input's `contig`, `id` and `alt`.

        :param path: The file to write.
        """
        write_report(path, self._rows())

    def _rows(self) -> Iterator[bytes]:
        columns = [*(column[:2] for column in self._columns), *self._names.columns()]
        return coded_rows(self._position, columns)

    def __len__(self) -> int:
        return len(self._position)

    def __getitem__(self, site: Any) -> Any:
        """One row, or the table of those that a slice, a mask or a list picks."""
        if not isinstance(site, numbers.Integral):
            columns = tuple(Lookup(codes[site], texts) for codes, texts, *_ in self._columns)
            names = self._names.take(np.arange(len(self))[site])
            return SiteOutcomes(self._position[site], columns, names)
        cells = (texts[codes[int(site)]] for codes, texts, *_ in self._columns)
        return SiteOutcome(int(self._position[int(site)]), *cells)

    def __iter__(self) -> Iterator[SiteOutcome]:
        return map(SiteOutcome, self._position.tolist(), *map(self._text, range(4)))

    def _summary(self) -> tuple[str, Rows]:
        return "Site outcomes", [("Sites", len(self)), *self.counts().items()]


def write_report(path: PathLike, rows: Iterable[bytes]) -> None:
    with replacing(path) as file:
        file.write("\t".join([*SiteOutcome._fields, "contig", "id", "alt"]).encode() + b"\n")
        file.writelines(rows)


def joined_outcomes(pieces: Sequence[SiteOutcomes]) -> SiteOutcomes:
    """The outcomes of a whole contig, from those of its pieces."""
    contigs, offsets, alts, identifiers = zip(*(piece._names for piece in pieces), strict=True)
    names = SiteNames(
        contigs[0],
        offsets_of(np.concatenate([np.diff(own) for own in offsets])),
        Lookup.join(alts),
        Labels.join(identifiers, [len(alt.codes) for alt in alts]),
    )
    *texts, outcomes = zip(*(piece._columns for piece in pieces), strict=True)
    outcome = Lookup(np.concatenate([own.codes for own in outcomes]), OUTCOMES)
    position = np.concatenate([piece._position for piece in pieces])
    return SiteOutcomes(position, (*map(Lookup.join, texts), outcome), names)


_BINS = 60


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
    for label, sites, style in (("ALT, before", before, "--"), ("derived, after", after, "-")):
        counts = np.add.reduceat(sites[:num_samples], edges[:-1])
        axes.stairs(
            counts, (edges - 0.5) / num_samples, label=label, linestyle=style, baseline=None
        )
        tallest = max(tallest, counts.max())
    axes.set(xlim=(0, 1), xlabel="Allele frequency", ylabel="Mutations")
    if tallest > 0:
        axes.set_yscale("log")
    axes.legend(frameon=False)
    save_figure(figure, path)
