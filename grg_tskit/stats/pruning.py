"""Pruning by linkage: from left to right, a site stays unless one that stayed is too like it."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.individuals import in_study
from ..core.jit import ONE, ZERO, helper, kernel, popcount
from ..core.tables import Tables
from .dosages import FIRSTS, dosage_blocks


class _Sites(NamedTuple):
    position: Array
    called: Array
    other: Array
    #: For each site: the individuals who have a call, the sum of their dosages, and of the squares.
    sums: Array
    stays: Array


@helper
def _partners(word: np.uint64, firsts: np.uint64) -> np.uint64:
    """Each haplotype's bit in the place of its partner's. Haploids have no `firsts`."""
    return ((word & firsts) << ONE) | ((word >> ONE) & firsts)


@helper
def _sums_among(row: Array, mask: Array, own: Array, firsts: np.uint64) -> tuple[int, int, int]:
    """Those of `_Sites.sums`, among the individuals of `mask` who are also in `own`."""
    count = total = twice = 0
    for word in range(len(row)):
        kept = row[word] & mask[word]
        count += popcount(mask[word] & own[word])
        total += popcount(kept)
        twice += popcount(kept & _partners(kept, firsts))
    return count if firsts == ZERO else count // 2, total, total + twice


@helper
def _is_linked(sites: _Sites, i: int, j: int, everyone: int, firsts: np.uint64, r2: float) -> bool:
    _, called, other, sums, _ = sites
    n, x, xx, y, yy = sums[i, 0], sums[i, 1], sums[i, 2], sums[j, 1], sums[j, 2]
    if n < everyone or sums[j, 0] < everyone:
        n, x, xx = _sums_among(other[i], called[j], called[i], firsts)
        n, y, yy = _sums_among(other[j], called[i], called[j], firsts)
    left, right, xy = other[i], other[j], 0
    for word in range(len(left)):
        xy += popcount(left[word] & right[word])
        xy += popcount(left[word] & _partners(right[word], firsts))
    return float(n * xy - x * y) ** 2 > r2 * (float(n * xx - x * x) * float(n * yy - y * y))


@kernel
def _prune(
    sites: _Sites, kept: Array, count: int, everyone: int, firsts: np.uint64, r2: float, window: int
) -> int:
    """The first `count` sites have stayed. List those that join them in `kept`, and count all.

    A site whose dosages do not vary is like no other, so it stays without being listed.
    """
    for site in range(count, len(sites.position)):
        called = sites.called[site]
        sums = _sums_among(sites.other[site], called, called, firsts)
        sites.sums[site, 0], sites.sums[site, 1], sites.sums[site, 2] = sums
        varies = sums[0] * sums[2] > sums[1] ** 2
        stays, back = True, count - 1 if varies else -1
        while stays and back >= 0 and sites.position[site] - sites.position[kept[back]] <= window:
            stays = not _is_linked(sites, site, kept[back], everyone, firsts, r2)
            back -= 1
        kept[count], sites.stays[site] = site, stays
        count += stays and varies
    return count


def unlinked_sites(tables: Tables, max_r2: float, window: int, threads: int) -> Array:
    """Flags for the sites that stay. Only those of the last window are held."""
    samples, position = tables.samples, tables.mutations.site_position
    everyone = samples.num_individuals - len(samples.outgroups)
    firsts, stays = FIRSTS if samples.ploidy == 2 else ZERO, np.zeros(len(position), bool)
    held, done = None, 0
    for block in dosage_blocks(tables, in_study(samples), False, threads):
        size = len(block.called)
        sums, flags = np.zeros((size, 3), np.int64), np.zeros(size, bool)
        sites = _Sites(position[done : done + size], *block, sums, flags)
        if held is not None:
            sites = _Sites(*map(np.concatenate, zip(held, sites, strict=True)))
        kept, old = np.arange(len(sites.position)), len(sites.position) - size
        kept = kept[: _prune(sites, kept, old, everyone, firsts, max_r2, window)]
        stays[done : done + size] = sites.stays[old:]
        kept = kept[sites.position[-1] - sites.position[kept] <= window]
        held, done = _Sites(*(column[kept] for column in sites)), done + size
    return stays
