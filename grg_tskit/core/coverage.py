"""Which bases of a contig were looked at, and in whom. A value per base is divided by them."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Array
from .bases import Bases
from .stretches import EVERYONE, NOWHERE, Stretches, folded

STRETCHES = "uncalled", "absent", "failed", "dropped"
FLAGS = "is_known", "is_thinned", "has_all_sites", "as_tskit"


@dataclass(frozen=True)
class Coverage:
    #: Who has no call. A base is callable unless that is everyone.
    uncalled: Stretches = NOWHERE
    #: Those of them that a short call lacks, as a male lacks a second X.
    absent: Stretches = NOWHERE
    #: Everyone, at the bases whose lines all failed a filter. Most such lines are no site.
    failed: Stretches = NOWHERE
    #: Who may have had another call than REF, at a site that the graph no longer has.
    dropped: Stretches = NOWHERE
    #: If not, `uncalled` has only what regions, filters and invariant lines rule out.
    is_known: bool = False
    #: Whether a step picked among the variants, so that no number of bases fits those left.
    is_thinned: bool = False
    #: Whether it is from lines for all the bases, so that each call between the sites is known.
    has_all_sites: bool = False
    #: Whether every base counts as it does in tskit, also one that `keep_intervals` has emptied.
    as_tskit: bool = False
    #: Only during a query: the bases that its mask has on the genome's contigs with no line.
    elsewhere: int = 0

    @property
    def callable(self) -> Bases:
        return self.uncalled.where(self.uncalled.sets != EVERYONE)

    def without(self, bases: Bases) -> "Coverage":
        """These bases are no longer callable."""
        if not len(bases.bounds):
            return self
        dropped = self.dropped & Stretches.over(~bases)
        return replace(self, uncalled=self.uncalled | Stretches.over(bases), dropped=dropped)

    def within(self, bases: Bases) -> "Coverage":
        """All other bases are no longer callable."""
        return replace(self.without(~bases), failed=self.failed & Stretches.over(bases))

    def piece(self, bases: Bases) -> "Coverage":
        """It keeps nothing at all of the other bases."""
        return replace(self.within(bases), absent=self.absent & Stretches.over(bases))

    def masked(self, bases: Bases) -> "Coverage":
        """The user says that these bases were looked at, and no others."""
        return replace(self.within(bases), is_known=True)

    def lacking(self, positions: Array) -> "Coverage":
        """Sites at these positions are gone."""
        is_callable = self.uncalled.at(positions) != EVERYONE
        gone = Stretches.over(Bases.at(positions[is_callable]))
        return replace(self, dropped=self.dropped | gone)

    def thinned(self, does_pick: bool = True) -> "Coverage":
        return replace(self, is_thinned=self.is_thinned or does_pick)

    def among(self, count: int, samples: Array) -> "Coverage":
        """Of only these of its `count` samples. Sample -1 is a haplotype that does not exist."""
        uncalled, absent, dropped = (
            own.among(count, samples) for own in (self.uncalled, self.absent, self.dropped)
        )
        return replace(self, uncalled=uncalled, absent=absent, dropped=dropped)

    def beside(self, count: int, other: "Coverage", more: int) -> "Coverage":
        """Of its own `count` samples, and then of `more` others."""
        return Coverage(
            self.uncalled.beside(count, other.uncalled, more),
            self.absent.beside(count, other.absent, more),
            self.failed | other.failed,
            self.dropped.beside(count, other.dropped, more),
            **_joined_flags([self, other]),
        )

    @staticmethod
    def join(parts: Sequence["Coverage"], are_gaps: bool = False) -> "Coverage":
        """Of the same samples, in graphs that become one. A call in any of them counts.

        With `are_gaps`, each has only the gaps that its own lines make, so all of those count.
        """
        return Coverage(
            folded([part.uncalled for part in parts], operator.or_ if are_gaps else operator.and_),
            folded([part.absent for part in parts], operator.or_),
            folded([part.failed for part in parts], operator.or_),
            folded([part.dropped for part in parts], operator.or_),
            **_joined_flags(parts),
        )


def _joined_flags(parts: Sequence[Coverage]) -> dict[str, bool]:
    flags = {name: all(getattr(part, name) for part in parts) for name in FLAGS}
    return flags | {"is_thinned": any(part.is_thinned for part in parts)}


def _with_gaps(coverage: Coverage, bp_range: tuple[int, int]) -> tuple[int, int]:
    """A block with missing calls can lie beyond the outermost sites."""
    ends = [*coverage.uncalled.starts[1:].tolist(), *(bp_range if bp_range[1] else ())]
    return min(ends, default=0), max(ends, default=0)


def joined_coverage(parts: Sequence[Coverage], ranges: Sequence[tuple[int, int]]) -> Coverage:
    """One whose bases are not known speaks for its own range, and on up to the next range."""
    ranges = list(map(_with_gaps, parts, ranges))
    lefts, bounded = np.unique([left for left, _ in ranges]), []
    for part, (left, right) in zip(parts, ranges, strict=True):
        later = lefts[lefts.searchsorted(left, "right") :]
        own = left if left > lefts[0] else 0, max(right, later[0]) if len(later) else np.inf
        bounded.append(part if part.is_known else part.within(Bases.of(own)))
    return Coverage.join(bounded)
