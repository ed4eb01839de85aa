"""What the common variants around a site say of which of its two alleles is derived.

Near the site, the carriers of the derived allele are a clade. Each term below is a sign of that,
and is positive if the carriers of the minor allele are the ones that show it.

- They are more alike than the others.
- Fewer variants vary among them alone.
- They all have the derived alleles of the branches above theirs, which some others have too.
- They all have the derived alleles of their own branch, which no others have.

The last two need the neighbours' own directions, for which the outgroups' vote is good enough.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...building.subsetting import keep_samples, keep_sites
from ...core.arrays import Array, pack_bits, run_of_rows
from ...core.individuals import samples_of
from ...core.jit import helper, kernel, popcount
from ...core.tables import Tables
from ...core.threads import map_in_order
from ...topology.decoding import Decoder
from ...topology.variants import heterozygous
from .evidence import MAJOR, MINOR, Pairs, base_indexes

#: A site is common from this frequency up, and is compared with so many on either side.
_COMMON, _NEIGHBOURS = 0.01, 100
#: More individuals add little, so a larger ingroup is thinned to these.
_MOST_INDIVIDUALS = 1000
_SITES_AT_ONCE = 4096
#: A combination of alleles is absent if under this share of a side has it, which allows for errors.
_NEARLY_NONE = 0.02
#: For each side of a site, in the order of the list above.
_DIVERSITY, _OWN_VARIANTS, _ABOVE, _OWN_BRANCH = range(4)
#: Each sum is taken twice: with half the weight at the first of these distances, counted in common
#: sites, and at the second.
_REACHES = 4, 40
NUM_TERMS = 4 * len(_REACHES)
#: Added to the sums before their ratio is taken.
_FLOORS = np.array([0.05, 0.5, 0.3, 0.3])


class _Common(NamedTuple):
    """A run of common sites, with a row of sample bits each."""

    minor: Array
    major: Array
    unphased: Array  # the haplotypes of the heterozygotes whose order is not known
    minor_is_derived: Array  # a chance


@helper
def _add_side(
    sums: Array, own: tuple[float, float], other: tuple[float, float], derived: float, weight: float
) -> None:
    """`own` has the shares of one side with a neighbour's major and minor allele."""
    sums[_DIVERSITY] += weight * own[0] * own[1]
    is_fixed_there = min(other[0], other[1]) < _NEARLY_NONE
    sums[_OWN_VARIANTS] += weight * (min(own[0], own[1]) >= _NEARLY_NONE and is_fixed_there)
    for allele in range(2):
        if own[1 - allele] < _NEARLY_NONE:  # The whole side has this allele.
            term = _OWN_BRANCH if other[allele] < _NEARLY_NONE else _ABOVE
            sums[term] += weight * (derived if allele else 1 - derived)


@kernel
def _sum_neighbours(sites: _Common, start: int, weights: Array, sums: Array) -> None:
    """`sums` is sites from `start`, by reaches, by the minor and the major side, by terms."""
    minor, major, unphased = sites.minor, sites.major, sites.unphased
    for site in range(start, start + len(sums)):
        for other in range(max(site - _NEIGHBOURS, 0), min(site + _NEIGHBOURS + 1, len(minor))):
            both = minor_only = other_only = neither = unsure = 0
            for word in range(minor.shape[1]):
                # Only who is heterozygous at both sites hides which alleles go together.
                hidden = unphased[site, word] & unphased[other, word]
                ours, theirs = minor[site, word] & ~hidden, major[site, word] & ~hidden
                both += popcount(ours & minor[other, word])
                minor_only += popcount(ours & major[other, word])
                other_only += popcount(theirs & minor[other, word])
                neither += popcount(theirs & major[other, word])
                unsure += popcount(hidden)
            num_minor, num_major = both + minor_only + unsure / 2, other_only + neither + unsure / 2
            if other == site or num_minor == 0 or num_major == 0:
                continue
            first = minor_only / num_minor, both / num_minor
            second = neither / num_major, other_only / num_major
            for reach in range(len(weights)):
                weight, derived = weights[reach, abs(other - site)], sites.minor_is_derived[other]
                _add_side(sums[site - start, reach, 0], first, second, derived, weight)
                _add_side(sums[site - start, reach, 1], second, first, derived, weight)


def _voted(pairs: Pairs) -> Array:
    """The chance that the minor allele is derived, by the outgroups or else by its frequency."""
    votes = (pairs.states == MAJOR).sum(axis=1) - (pairs.states == MINOR).sum(axis=1)
    return np.where(votes == 0, 1 - pairs.frequency, votes > 0)


def _decoded(tables: Tables, pairs: Pairs, first: int) -> _Common:
    """The rows of these pairs, whose sites in the graph are numbered from `first`."""
    count, samples = tables.topology.num_samples, tables.samples
    block = Decoder(tables).decode(first + np.arange(len(pairs.site)))
    bits, starts, site = block.bits, block.offsets[:-1], run_of_rows(block.offsets)
    bits[starts] = ~np.bitwise_or.reduceat(bits, starts) & pack_bits(np.ones(count, bool))
    base = base_indexes(tuple(block.alleles))
    minor, major = (
        np.bitwise_or.reduceat(bits * (base == wanted[site])[:, None], starts)
        for wanted in (pairs.minor, pairs.major)
    )
    unphased = np.zeros_like(minor) if samples.phased else heterozygous(minor, major, samples)
    return _Common(minor, major, unphased, _voted(pairs))


def haplotype_terms(
    tables: Tables, ingroup: Array, sites: Array, pairs: Pairs, threads: int
) -> tuple[Array, Array]:
    """The pairs that are common, and a row of terms from -1 to 1 for each.

    `ingroup` has its individuals, and `sites` the graph's site for each that the pairs number.
    """
    rows = np.flatnonzero(pairs.is_first & (pairs.frequency >= _COMMON))
    is_common = np.zeros(len(tables.mutations.site_position), bool)
    is_common[sites[pairs.site[rows]]] = True
    chosen = samples_of(ingroup[:: -(-len(ingroup) // _MOST_INDIVIDUALS)], tables.samples.ploidy)
    common = keep_samples(keep_sites(replace(tables, coalescences=None), is_common), chosen, False)
    weights = 1 / (1 + (np.arange(_NEIGHBOURS + 1) / np.array(_REACHES)[:, None]) ** 2)

    def terms(start: int) -> Array:
        first, end = max(start - _NEIGHBOURS, 0), min(start + _SITES_AT_ONCE, len(rows))
        decoded = _decoded(common, pairs.take(rows[first : end + _NEIGHBOURS]), first)
        sums = np.zeros((end - start, len(_REACHES), 2, len(_FLOORS)))
        _sum_neighbours(decoded, start - first, weights, sums)
        sums += _FLOORS
        # This is tanh of half the log of their ratio.
        contrast = (sums[:, :, 0] - sums[:, :, 1]) / sums.sum(axis=2) * [-1, -1, 1, 1]
        return contrast.reshape(-1, NUM_TERMS).astype(np.float32)

    parts = map_in_order(terms, range(0, len(rows), _SITES_AT_ONCE), threads)
    return rows, np.concatenate([np.empty((0, NUM_TERMS), np.float32), *parts])
