"""Individuals' calls as rows of bits, for what compares pairs: of people, or of sites."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, pack_bits, run_of_rows, unpack_bits
from ..core.jit import ONE
from ..core.labels import text_at
from ..core.tables import Samples, Tables
from ..formats.contigs import plain_name
from ..topology.decoding import Decoder, SiteBlock
from ..topology.variants import absent_sets, heterozygous

#: The bits of the first haplotypes of diploids.
FIRSTS = np.uint64(0x5555555555555555)


def is_autosome(name: str | None, ploidy: int) -> bool:
    """Whether everyone has two copies of a contig, as far as its name and its calls tell."""
    return ploidy == 2 and plain_name(name or "") not in ("x", "y", "z", "w", "mt")


def whole_calls(bits: Array, samples: Samples) -> Array:
    """Only the bits of the individuals who have all theirs."""
    if samples.ploidy > 2:
        return bits & ~heterozygous(bits, ~bits, samples)
    firsts = bits & (bits >> ONE) & FIRSTS
    return firsts | firsts << ONE if samples.ploidy == 2 else bits


class Dosages(NamedTuple):
    """A row of sample bits a site."""

    #: The samples of those who have a whole call.
    called: Array
    #: Those of them that have another allele than the one that is compared against.
    other: Array


def dosage_blocks(
    tables: Tables, among: Array, against_ref: bool, threads: int, sites: Array | None = None
) -> Iterator[Dosages]:
    """Of the flagged samples. As in PLINK, a haploid call is a homozygote.

    A site's alleles are told only from its source's REF, which no flip changes, or else from its
    commonest allele. A `*` is no call.
    """
    mutations, chosen, ploidy = tables.mutations, pack_bits(among), tables.samples.ploidy

    def dosages(block: SiteBlock) -> Dosages:
        block.keep_last_alts()
        block.stars_to_missing()
        bits, first, site = block.bits, block.offsets[:-1], run_of_rows(block.offsets)
        if mutations.absent is not None:
            sets, index = absent_sets(tables, block.sites)
            is_haploid = unpack_bits(sets, len(among))[:, 1::ploidy]
            for row in np.flatnonzero(index[site]):
                calls, who = unpack_bits(bits[row], len(among)), is_haploid[index[site[row]]]
                calls[who.repeat(ploidy)] = calls[::ploidy][who].repeat(ploidy)
                bits[row] = pack_bits(calls)
        called = whole_calls(chosen & ~bits[first], tables.samples)
        is_listed = bits[first + 1]  # Most sites have one ALT.
        later = np.flatnonzero(np.arange(len(bits)) > first[site] + 1)
        np.bitwise_or.at(is_listed, site[later], bits[later])
        other = is_listed & called
        for place in np.unique(site[later]).tolist():
            rows = bits[first[place] : block.offsets[place + 1]] & called[place]
            rows[0] = called[place] & ~other[place]
            if against_ref:
                was_ref = text_at(mutations.source_ref, mutations.site_offsets[block.sites[place]])
                row = np.argmax([allele == was_ref for allele in block.site_alleles(place)])
            else:
                row = np.bitwise_count(rows).sum(axis=1).argmax()
            other[place] = called[place] & ~rows[row]
        return Dosages(called, other)

    return Decoder(tables).map(dosages, sites, threads)
