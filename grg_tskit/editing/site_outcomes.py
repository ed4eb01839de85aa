"""What polarization did at each site."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..ancestral.lookup import Lookup
from ..core.arrays import Array, read_only
from ..core.display import Rows, Summarised
from ..core.paths import PathLike
from ..formats.text.tsv import write_tsv

OUTCOMES = ("already", "flipped", "unknown", "not_snv", "mismatch")
ALREADY, FLIPPED, UNKNOWN, NOT_SNV, MISMATCH = range(len(OUTCOMES))


class SiteOutcome(NamedTuple):
    position: int
    old_ref: str
    new_ref: str
    ancestral: str
    outcome: str


@dataclass(frozen=True, eq=False, repr=False)
class SiteOutcomes(Summarised):
    """One row for each site of the input graph. Read it by column, by row or by iterating."""

    _position: Array
    _columns: tuple[Lookup, ...]

    def _text(self, column: int) -> Array:
        codes, texts, _ = self._columns[column]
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
        """Write the table with a header line.

        :param path: The file to write.
        """
        write_tsv(path, SiteOutcome._fields, self._position, [c[:2] for c in self._columns])

    def __len__(self) -> int:
        return len(self._position)

    def __getitem__(self, site: Any) -> Any:
        """One row, or the table of those that a slice, a mask or a list picks."""
        if not isinstance(site, numbers.Integral):
            columns = tuple(Lookup(codes[site], texts) for codes, texts, _ in self._columns)
            return SiteOutcomes(self._position[site], columns)
        cells = (texts[codes[int(site)]] for codes, texts, _ in self._columns)
        return SiteOutcome(int(self._position[int(site)]), *cells)

    def __iter__(self) -> Iterator[SiteOutcome]:
        return map(SiteOutcome, self._position.tolist(), *map(self._text, range(4)))

    def _summary(self) -> tuple[str, Rows]:
        return "Site outcomes", [("Sites", len(self)), *self.counts().items()]
