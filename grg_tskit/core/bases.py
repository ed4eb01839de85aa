"""Sets of base pairs, such as those at which a graph's genotypes could be called."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array

END = 2**62  # stands for any greater bound, and leaves room for sums


@dataclass(frozen=True, eq=False)
class Bases:
    #: The left and right ends of one half-open interval after another. They strictly increase.
    bounds: Array

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bases) and np.array_equal(self.bounds, other.bounds)

    def __hash__(self) -> int:
        return hash(self.bounds.tobytes())

    @staticmethod
    def of(intervals: ArrayLike, depth: int = 1) -> "Bases":
        """The positions that lie in at least `depth` of some half-open intervals."""
        pairs = np.asarray(intervals).reshape(-1, 2).clip(0, END)
        whole = np.ceil(pairs) if pairs.dtype.kind == "f" else pairs
        lefts, rights = np.sort(whole.astype(np.int64), axis=0).T
        ends = np.sort(np.concatenate([lefts, rights]), kind="stable")
        is_inside = lefts.searchsorted(ends, "right") - rights.searchsorted(ends, "right") >= depth
        return Bases(ends[np.diff(is_inside, prepend=False)])

    @staticmethod
    def union(parts: Iterable["Bases"]) -> "Bases":
        return Bases.of(np.concatenate([np.empty(0, np.int64), *(p.bounds for p in parts)]))

    @staticmethod
    def at(positions: Array) -> "Bases":
        return Bases.of(np.column_stack([positions, positions + 1]))

    def __and__(self, other: "Bases") -> "Bases":
        return Bases.of(np.concatenate([self.bounds, other.bounds]), depth=2)

    def __invert__(self) -> "Bases":
        return Bases.of(np.concatenate([[0], self.bounds, [END]]))

    @property
    def intervals(self) -> Array:
        return self.bounds.reshape(-1, 2)

    def count_between(self, breaks: Array) -> Array:
        """The bases from each of some increasing positions up to the next."""
        lefts, rights = self.intervals.T
        whole = rights.searchsorted(breaks, "right")  # the intervals that end by each position
        before = np.append(0, np.cumsum(rights - lefts))[whole]
        return np.diff(before + np.maximum(breaks - np.append(lefts, END)[whole], 0))


def range_of(positions: Array) -> tuple[int, int]:
    """The half-open range of some positions. With none it is empty."""
    return (int(positions.min()), int(positions.max()) + 1) if len(positions) else (0, 0)


def hull_of(ranges: Iterable[tuple[int, int]]) -> tuple[int, int]:
    """The range that covers all of these that are not empty."""
    ends = [end for left, right in ranges if left < right for end in (left, right)]
    return min(ends, default=0), max(ends, default=0)
