"""The exact test of Hardy-Weinberg proportions, of each allele against all the others."""

import numpy as np

from ..core.arrays import Array, any_in_run
from ..core.errors import InputError
from ..core.individuals import in_study
from ..core.jit import kernel
from ..core.tables import SPANNING, Tables
from ..topology.counts import AlleleCounts, count_by_line
from .individual_counts import copies_and_heterozygotes

#: Chances that differ by less than this share are equal but for rounding.
_TIE = 1e-9


@kernel
def _exact_tests(people: Array, copies: Array, heterozygotes: Array, found: Array) -> None:
    """The chance of so many heterozygotes, or of any number that is no likelier.

    Each chance is taken relative to that of the observed number, from its neighbour's.
    """
    for row in range(len(found)):
        tail = total = 1.0
        for way in (-1, 1):
            mixed, chance = float(heterozygotes[row]), 1.0
            with_it = (copies[row] - mixed) / 2
            without = people[row] - mixed - with_it
            while 1e-20 < chance < np.inf:
                if way < 0:
                    chance *= mixed * (mixed - 1) / (4 * (with_it + 1) * (without + 1))
                else:
                    chance *= 4 * with_it * without / ((mixed + 2) * (mixed + 1))
                mixed, with_it, without = mixed + 2 * way, with_it - way, without - way
                total += chance
                tail += chance if chance <= 1 + _TIE else 0.0
        found[row] = tail / total if people[row] else np.nan


def _p_values(counts: AlleleCounts, allele: Array, membership: Array) -> Array:
    """`allele` is the `alt` or the `ref` of the counts. The result is mutations by sets."""
    sets = len(membership)
    people = (membership.sum(axis=1) - counts.missing[:, :sets]) // 2
    found = np.empty(people.shape)
    _exact_tests(
        people.ravel(), allele[:, :sets].flatten(), allele[:, sets:].flatten(), found.ravel()
    )
    return found


def _is_tested(tables: Tables, membership: Array) -> bool:
    """Haploids have no proportions to test."""
    ploidy = tables.samples.ploidy
    if ploidy > 2 or (ploidy == 2 and np.any(membership[:, ::2] != membership[:, 1::2])):
        raise InputError("the test of Hardy-Weinberg needs sets of whole diploid individuals")
    return ploidy == 2


def alt_p_values(tables: Tables, membership: Array) -> Array:
    """For each mutation and set, among those who have two alleles there."""
    if not _is_tested(tables, membership):
        return np.full((len(tables.mutations), len(membership)), np.nan)
    counts = count_by_line(tables, membership, copies_and_heterozygotes)
    found = _p_values(counts, counts.alt, membership)
    return np.where(tables.mutations.alt_is(SPANNING)[:, None], np.nan, found)


def sites_in_proportion(tables: Tables, least: float) -> Array:
    """Flags for the sites at which no allele, REF included, has a lower p-value in the study."""
    if not _is_tested(tables, study := in_study(tables.samples)[None]):
        return np.ones(len(tables.mutations.site_position), bool)
    counts = copies_and_heterozygotes(tables, study)
    lowest = np.minimum(*(_p_values(counts, allele, study)[:, 0] for allele in counts[:2]))
    return ~any_in_run(lowest < least * (1 - _TIE), tables.mutations.site_offsets)
