"""Individuals' calls as rows of bits, for what compares pairs: of people, or of sites."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, pack_bits, run_of_rows
from ..core.individuals import in_study
from ..core.jit import ONE
from ..core.labels import texts_of
from ..core.tables import Tables
from ..core.threads import map_in_order
from ..formats.contigs import plain_name
from ..topology.counts import SPANNING
from ..topology.decoding import Decoder, block_edges
from ..topology.variants import absent_sets

#: The bits of the first haplotypes of diploids.
FIRSTS = np.uint64(0x5555555555555555)


def is_autosome(name: str | None, ploidy: int) -> bool:
    """Whether everyone has two copies of a contig, as far as its name and its calls tell."""
    return ploidy == 2 and plain_name(name or "") not in ("x", "y", "z", "w", "mt")


def whole_diploids(bits: Array) -> Array:
    """Only the bits of those who have both."""
    firsts = bits & (bits >> ONE) & FIRSTS
    return firsts | firsts << ONE


class Dosages(NamedTuple):
    """A row of sample bits a site. The outgroups have no calls here."""

    #: The samples of those who have a whole call.
    called: Array
    #: Those of them that have another allele than the one that is compared against.
    other: Array


def dosage_blocks(tables: Tables, against_ref: bool, threads: int) -> Iterator[Dosages]:
    """Of all the sites of haploids or diploids. As in PLINK, a haploid call is a homozygote.

    A site's alleles are told only from its source's REF, which no flip changes, or else from its
    commonest allele. A `*` is no call.
    """
    mutations, decoder = tables.mutations, Decoder(tables)
    study, short = pack_bits(in_study(tables.samples)), mutations.by_site(mutations.absent)
    was_ref = texts_of(mutations.by_site(mutations.source_ref), len(mutations.site_position))

    def decode(span: tuple[int, int]) -> Dosages:
        block, _ = decoder.decode(sites := np.arange(*span))
        block.keep_last_alts()
        bits, first, site = block.bits, block.offsets[:-1], run_of_rows(block.offsets)
        stars = np.flatnonzero(np.array(block.alleles, object) == SPANNING)
        np.bitwise_or.at(bits, first[site[stars]], bits[stars])
        if short is not None:
            sets, index = absent_sets(short[sites], len(sites), tables)
            absent = np.vstack([sets, np.zeros_like(study)])[index[site]]
            bits = (bits & ~absent) | ((bits << ONE) & absent)
        called: Array = study & ~bits[first]
        if tables.samples.ploidy == 2:
            called = whole_diploids(called)
        is_listed = bits[first + 1]  # Most sites have one ALT.
        later = np.flatnonzero(np.arange(len(bits)) > first[site] + 1)
        np.bitwise_or.at(is_listed, site[later], bits[later])
        other = is_listed & called
        for index in np.unique(site[later]):
            rows = bits[first[index] : block.offsets[index + 1]] & called[index]
            rows[0] = called[index] & ~other[index]
            if against_ref:
                row = np.argmax([a == was_ref[sites[index]] for a in block.site_alleles(index)])
            else:
                row = np.bitwise_count(rows).sum(axis=1).argmax()
            other[index] = called[index] & ~rows[row]
        return Dosages(called, other)

    spans = list(block_edges(np.diff(mutations.site_offsets) + 1, tables.topology.num_samples))
    return map_in_order(decode, spans, threads)
