"""Counts that need an individual's haplotypes together: by individual, and by allele."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, pack_bits, run_of_rows
from ..core.errors import InputError
from ..core.individuals import in_study
from ..core.jit import ONE, ZERO, at, bit, kernel, lowest_bit
from ..core.tables import NULL, SPANNING, Tables
from ..core.threads import thread_count
from ..topology.coalescences import sums_over_both
from ..topology.counts import AlleleCounts
from ..topology.decoding import Decoder, SiteBlock
from ..topology.sums import count_above, node_sizes, sum_above
from ..topology.variants import absent_sets
from .direction import ancestral_codes
from .dosages import whole_calls


class IndividualCounts(NamedTuple):
    """The first three count sites, and `derived` copies."""

    heterozygous: Array
    homozygous_alt: Array
    missing: Array
    derived: Array
    #: The sites at which they would be heterozygous if their alleles were drawn at random.
    expected: Array


class _Rows(NamedTuple):
    """A block of sites, whose first rows hold the missing calls."""

    offsets: Array
    bits: Array
    is_derived: Array  # by row; a site's first stands for its REF
    absent: Array  # rows of bits: the haplotypes that short calls lack
    absent_row: Array  # one a site
    expected: Array  # each site's heterozygosity


@kernel
def _count_rows(rows: _Rows, ploidy: int, counts: IndividualCounts) -> None:
    """It visits only those who are in some row, so a derived REF is counted as a loss."""
    offsets, bits, is_derived, absent, absent_row, expected = rows
    for site in range(len(absent_row)):
        first, end, done = offsets[site], offsets[site + 1], -1
        for word in range(bits.shape[1]):
            listed = ZERO
            for row in range(first, end):
                listed |= bits[at(row), word]
            while listed != ZERO:
                who = (64 * word + lowest_bit(listed)) // ploidy
                listed &= listed - ONE
                if who == done:
                    continue
                done, called, lacks, lowest, highest = who, 0, False, end, first
                for sample in range(who * ploidy, (who + 1) * ploidy):
                    place, allele = at(sample >> 6), first
                    if bits[at(first), place] & bit(sample) != ZERO:
                        lacks |= absent[absent_row[site], place] & bit(sample) == ZERO
                        counts.derived[who] -= is_derived[first]
                        continue
                    for row in range(first + 1, end):
                        allele = row if bits[at(row), place] & bit(sample) != ZERO else allele
                    counts.derived[who] += is_derived[allele] - is_derived[first]
                    called, lowest, highest = called + 1, min(lowest, allele), max(highest, allele)
                if called < ploidy:
                    counts.expected[who] -= expected[site]
                if lacks:
                    counts.missing[who] += 1
                elif lowest != highest:
                    counts.heterozygous[who] += 1
                elif called > 1 and lowest != first:
                    counts.homozygous_alt[who] += 1


def _heterozygosity(tables: Tables, block: SiteBlock) -> Array:
    """For each site, the chance that two alleles drawn from the study's whole calls differ."""
    bits, first = block.bits, block.offsets[:-1]
    called = whole_calls(pack_bits(in_study(tables.samples)) & ~bits[first], tables.samples)
    copies = np.bitwise_count(bits & called[run_of_rows(block.offsets)]).sum(axis=1, dtype=float)
    total = np.bitwise_count(called).sum(axis=1, dtype=float)
    copies[first] = total - np.add.reduceat(copies, first)
    return (total**2 - np.add.reduceat(copies**2, first)) / total.clip(1) ** 2


def _count_from_bits(tables: Tables, sites: Array, counts: IndividualCounts) -> None:
    mutations, ploidy = tables.mutations, tables.samples.ploidy
    ancestral = ancestral_codes(mutations)[mutations.site_offsets[:-1]]
    texts = np.array([*mutations.alleles, None], object)  # The last is one that no mutation has.
    for block in Decoder(tables).blocks(sites):
        block.keep_last_alts()
        counts.expected[:] += (expected := _heterozygosity(tables, block)).sum()
        codes = ancestral[block.sites][run_of_rows(block.offsets)]
        alleles = np.array(block.alleles, object)
        is_derived = (codes != NULL) & (alleles != texts[codes]) & (alleles != SPANNING)
        absent = absent_sets(tables, block.sites)
        rows = _Rows(block.offsets, block.bits, is_derived.astype(np.int64), *absent, expected)
        _count_rows(rows, ploidy, counts)
        counts.derived[:] += ploidy * is_derived[block.offsets[:-1]].sum()


def individual_counts(tables: Tables) -> IndividualCounts:
    """Sums over the nodes above each haplotype, and above both, give all that a plain site adds.

    Sums cannot tell how two nodes share an individual. So a site with several ALTs or with half a
    call, or any site of a polyploid, is counted from the sets of its carriers.
    """
    topology, mutations, ploidy = tables.topology, tables.mutations, tables.samples.ploidy
    count, first = topology.num_samples, mutations.site_offsets[:-1]
    sizes = np.append(node_sizes(topology), 0)
    ancestral = ancestral_codes(mutations)[first]
    is_plain = (np.diff(mutations.site_offsets) == 1) & ~mutations.alt_is(SPANNING)[first]
    is_plain &= ((ancestral == NULL) | (ancestral == mutations.ref[first])) & (ploidy <= 2)
    whole_numbers = np.zeros((4, count // ploidy), np.int64)
    counts = IndividualCounts._make([*whole_numbers, np.zeros(count // ploidy)])
    if ploidy == 2 and mutations.has_missing:
        pairs = np.append(sums_over_both(topology).pairs, 0)
        is_plain &= 2 * pairs[mutations.missing[first]] == sizes[mutations.missing[first]]
    if is_plain.any():
        node, resolved = mutations.node[first[is_plain]], ancestral[is_plain] != NULL
        missing, study = mutations.missing[first[is_plain]], in_study(tables.samples)
        among = np.append(node_sizes(topology, study), 0) if tables.samples.outgroups else sizes
        share = among[node] / (study.sum() - among[missing]).clip(1)
        counts.expected[:] = (expected := 2 * share * (1 - share)).sum()
        if missing.max() != NULL:
            counts.missing[:] = count_above(topology, missing)[:count:ploidy]
            counts.expected[:] -= sum_above(topology, missing, expected)[:count:ploidy]
        counts.derived[:] = (
            count_above(topology, node[resolved])[:count].reshape(-1, ploidy).sum(axis=1)
        )
        if ploidy == 2:
            both = sums_over_both(topology, above := count_above(topology, node)).sums
            counts.homozygous_alt[:] = both
            counts.heterozygous[:] = above[:count].reshape(-1, 2).sum(axis=1) - 2 * both
    if not is_plain.all():
        _count_from_bits(tables, np.flatnonzero(~is_plain), counts)
    return counts


def copies_and_heterozygotes(tables: Tables, membership: Array) -> AlleleCounts:
    """A column for each set with an allele's copies, then one for each with its heterozygotes.

    An individual counts as missing unless both its haplotypes have a call, other than `*`. REF is
    left out at a site of two alleles, where it mirrors the ALT: PLINK 2 gives such a site one term.
    """
    if tables.samples.ploidy != 2 or np.any(membership[:, ::2] != membership[:, 1::2]):
        where = f", on contig {tables.origin.contig!r} too" if tables.origin.contig else ""
        raise InputError(
            f"Weir and Cockerham's Fst needs sets of whole diploid individuals{where}; "
            "Hudson's takes any samples"
        )
    offsets, num_sets = tables.mutations.site_offsets, len(membership)
    counts = AlleleCounts(*np.zeros((3, len(tables.mutations), 2 * num_sets), np.int64))
    firsts = [pack_bits(flags & (np.arange(len(flags)) % 2 == 0)) for flags in membership]

    def count(block: SiteBlock) -> None:
        block.keep_last_alts()
        block.stars_to_missing()
        own, site = slice(*offsets[block.sites[[0, -1]] + [0, 1]]), run_of_rows(block.offsets)
        bits, first, row = block.bits, block.offsets[:-1], block.row
        called = ~(bits[first] | bits[first] >> ONE)
        bits[first] = ~np.bitwise_or.reduceat(bits, first)  # which is REF
        one = (bits ^ bits >> ONE) & called[site]
        two = (bits & bits >> ONE) & called[site]
        is_biallelic = np.bincount(site, np.array(block.alleles, object) != SPANNING) == 2
        one[first[is_biallelic]] = two[first[is_biallelic]] = ZERO
        for column, chosen in enumerate(firsts):
            ones, twos, known = (np.bitwise_count(b & chosen).sum(1) for b in (one, two, called))
            for place, values in (column, ones + 2 * twos), (column + num_sets, ones):
                counts.alt[own, place] = values[row]
                counts.ref[own, place] = values[first[site[row]]]
                counts.missing[own, place] = membership[column].sum() - 2 * known[site[row]]

    list(Decoder(tables).map(count, threads=min(thread_count(), 4)))
    return counts
