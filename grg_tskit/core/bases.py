"""Sets of base pairs, such as those at which a graph's genotypes could be called."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array

_END = 2**62  # stands for any greater bound, and leaves room for sums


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
        pairs = np.asarray(intervals).reshape(-1, 2).clip(0, _END)
        whole = np.ceil(pairs) if pairs.dtype.kind == "f" else pairs
        lefts, rights = np.sort(whole.astype(np.int64), axis=0).T
        ends = np.sort(np.concatenate([lefts, rights]), kind="stable")
        is_inside = lefts.searchsorted(ends, "right") - rights.searchsorted(ends, "right") >= depth
        return Bases(ends[np.diff(is_inside, prepend=False)])

    @staticmethod
    def union(parts: Iterable["Bases"]) -> "Bases":
        return Bases.of(np.concatenate([np.empty(0, np.int64), *(p.bounds for p in parts)]))

    def __and__(self, other: "Bases") -> "Bases":
        return Bases.of(np.concatenate([self.bounds, other.bounds]), depth=2)

    def between(self, left: int, right: int) -> "Bases":
        """It costs little more than the intervals that it keeps."""
        first, last = self.bounds.searchsorted([min(left, _END), min(right, _END)])
        return Bases(self.bounds[first & ~1 : last + 1 & ~1]) & Bases.of([left, min(right, _END)])

    @property
    def intervals(self) -> Array:
        return self.bounds.reshape(-1, 2)

    def has(self, positions: Array) -> Array:
        return self.bounds.searchsorted(positions, "right") % 2 == 1

    def count_between(self, breaks: Array) -> Array:
        """The bases from each of some increasing positions up to the next."""
        lefts, rights = self.intervals.T
        whole = rights.searchsorted(breaks, "right")  # the intervals that end by each position
        before = np.append(0, np.cumsum(rights - lefts))[whole]
        return np.diff(before + np.maximum(breaks - np.append(lefts, _END)[whole], 0))


def joined_callable(
    parts: list[Bases | None], ranges: list[tuple[int, int]], are_regions: bool = False
) -> Bases | None:
    """The callable bases of graphs with these ranges, once they are one graph.

    Between regions nothing was read. Between other ranges there was just no site.
    """
    joined = Bases.union(part or Bases.of(own) for part, own in zip(parts, ranges, strict=True))
    has_gaps = are_regions and len(joined.intervals) > 1
    return joined if has_gaps or any(parts) else None
