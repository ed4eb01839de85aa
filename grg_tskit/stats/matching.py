"""How far haplotypes match on one side of each site, by the positional Burrows-Wheeler transform.

The haplotypes are kept sorted by their alleles, read backward from the last site. Each allele's
carriers are then neighbours, and a pair's match starts at the latest start between the two. So a
site costs one pass over the haplotypes, and no pair is ever visited.
"""

from typing import NamedTuple, Self

import numpy as np

from ..core.arrays import Array
from ..core.jit import ZERO, at, bit, helper, kernel

#: Matches are first told apart only over so many sites, since EHH mostly decays sooner.
_FIRST_REACH = 256


class Sorted(NamedTuple):
    """Haplotypes in the order of their alleles so far, and the kernels' scratch space."""

    samples: Array
    #: The step from which each one matches the one before it.
    starts: Array
    spare: Array  # two rows
    #: For each step, the pairs whose match starts there.
    pairs_from: Array

    @classmethod
    def of(cls, samples: Array, num_sites: int) -> Self:
        zeros = np.zeros((3, len(samples)), np.int32)
        return cls(samples.astype(np.int32), zeros[0], zeros[1:], np.zeros(num_sites + 1, np.int64))


@helper
def _sort_by(row: Array, step: int, order: Sorted) -> int:
    """Move the carriers of this row behind the others. Return the number of those others."""
    samples, starts, spare, _ = order
    kept = moved = 0
    kept_start = moved_start = step + 1
    for place in range(len(samples)):
        sample, start = samples[place], starts[place]
        kept_start, moved_start = max(kept_start, start), max(moved_start, start)
        if row[at(sample >> 6)] & bit(sample) == ZERO:
            samples[at(kept)], starts[at(kept)] = sample, kept_start
            kept, kept_start = kept + 1, 0
        else:
            spare[0, at(moved)], spare[1, at(moved)] = sample, moved_start
            moved, moved_start = moved + 1, 0
    for place in range(moved):
        samples[at(kept + place)], starts[at(kept + place)] = spare[0, place], spare[1, place]
    return kept


@kernel
def advance(bits: Array, sites: Array, first: int, stop: int, order: Sorted) -> None:
    """Take these steps. Step k reads row `sites[k]` of `bits`."""
    for step in range(first, stop):
        _sort_by(bits[sites[step]], step, order)


@helper
def _count_pairs(order: Sorted, low: int, high: int, horizon: int) -> float:
    """Add up the pairs of these places by where their match starts, if that is past `horizon`.

    A start is that of every pair around it, out to the nearest later start on each side. The stack
    holds those whose right side is still open. Return the sum of the counted pairs' starts.
    """
    _, starts, spare, pairs_from = order
    stack, depth, total = spare[0], 0, 0.0
    stack[0] = low
    for place in range(low + 1, high + 1):
        start = starts[at(place)] if place < high else len(pairs_from)
        if start > horizon:
            while depth > 0 and starts[at(stack[at(depth)])] < start:
                closed, depth = np.int64(stack[at(depth)]), depth - 1
                pairs = (closed - stack[at(depth)]) * (place - closed)
                pairs_from[at(starts[at(closed)])] += pairs
                total += float(pairs) * starts[at(closed)]
            if place < high:
                depth += 1
                stack[at(depth)] = place
    return total


@helper
def _integral(order: Sorted, low: int, high: int, step: int, gaps: Array, cutoff: float) -> float:
    """The area under EHH, out to the first site at which it is at most `cutoff`.

    It is NaN if that lies past the contig's end, or across a gap that is NaN.
    """
    pairs = (high - low) * (high - low - 1) // 2
    reach, horizon = _FIRST_REACH, 1
    while horizon > 0:
        horizon, reach = max(step - reach, 0), 4 * reach
        order.pairs_from[horizon : step + 2] = 0
        _count_pairs(order, low, high, horizon)
        matching, area = pairs - order.pairs_from[step + 1], 0.0
        if matching / pairs <= cutoff:
            return area
        for start in range(step, horizon, -1):
            before, matching = matching, matching - order.pairs_from[start]
            area += gaps[start - 1] * (before + matching) / (2 * pairs)
            if matching / pairs <= cutoff or np.isnan(area):
                return area
    return np.nan


class Side(NamedTuple):
    """One direction along a contig, and what is measured in it."""

    #: The row of the bits for each step.
    sites: Array
    #: The distance from each step's site to the next.
    gaps: Array
    #: The EHH at which an integral ends. If it is NaN, the mean match in sites is measured.
    cutoff: float
    #: Whether each allele's haplotypes are measured apart, or all together.
    by_allele: bool


@kernel
def measure(bits: Array, side: Side, first: int, stop: int, order: Sorted, found: Array) -> None:
    """Take these steps, and fill each site's row of `found`: the others, then the carriers."""
    count = len(order.samples)
    for step in range(first, stop):
        site = side.sites[step]
        others = _sort_by(bits[site], step, order)
        bounds = (0, others if side.by_allele else count, count)
        for group in range(1 + side.by_allele):
            low, high = bounds[group], bounds[group + 1]
            if high - low < 2:
                found[site, group] = np.nan
            elif np.isnan(side.cutoff):
                pairs = (high - low) * (high - low - 1) // 2
                found[site, group] = step + 1 - _count_pairs(order, low, high, 0) / pairs
            else:
                found[site, group] = _integral(order, low, high, step, side.gaps, side.cutoff)
