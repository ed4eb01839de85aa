"""The haplotypes that a scan compares: those of a contig's common biallelic SNVs, a bit a call."""

from typing import NamedTuple

import numpy as np

from ..core.aliases import SampleSets
from ..core.arrays import Array, rows_of_runs, run_of_rows, run_offsets, words_for
from ..core.errors import InputError
from ..core.tables import NULL, Mutations, Tables
from ..topology.counts import count_in
from ..topology.decoding import Decoder, SiteBlock
from .choices import existing, membership_of
from .direction import ancestral_codes


class Haplotypes(NamedTuple):
    #: A row a site: that of the ALT whose carriers are in `bits`.
    mutations: Mutations
    bits: Array
    #: The samples of each set.
    sets: list[Array]
    #: For each site, whether the ALT is the derived allele, and the frequency of that. The
    #: frequency is NaN where neither allele is known to be ancestral.
    is_derived: Array
    frequency: Array
    #: The sites that only a missing call kept out.
    num_left_out: int


def _carriers(tables: Tables, rows: Array, sites: Array, threads: int) -> Array:
    """The bits of these mutations, which are one each of these sites."""
    bits = np.empty((len(rows), words_for(tables.topology.num_samples)), np.uint64)

    def take(block: SiteBlock) -> None:
        block.keep_last_alts()
        own = sites.searchsorted(block.sites)
        listed, _ = rows_of_runs(tables.mutations.site_offsets, block.sites)
        bits[own] = block.bits[block.row[listed.searchsorted(rows[own])]]

    list(Decoder(tables).map(take, sites, threads))
    return bits


def common_haplotypes(
    tables: Tables, sample_sets: SampleSets | None, min_frequency: float, threads: int
) -> Haplotypes:
    """A site counts if the sets together have two alleles there, and each is one letter."""
    mutations = tables.mutations
    membership = membership_of(tables.samples, sample_sets)[0] & existing(tables)
    if membership.sum(axis=1).min() < 2:
        raise InputError("a scan compares haplotypes, so each set needs at least two")
    everyone = np.logical_or.reduce(membership)
    counts = count_in(tables, everyone[None], variants_only=True, one_each=True)
    alt, ref, missing = (column[:, 0] for column in counts)
    site = run_of_rows(mutations.site_offsets)
    rows = run_offsets(site, mutations.alt)[:-1]  # Repeats of a mutation are one allele.
    rows = rows[alt[rows] > 0]
    runs = run_offsets(site[rows])
    first, rows = rows[runs[:-1]], rows[runs[1:] - 1]
    other = np.where(ref[rows] > 0, mutations.ref[rows], mutations.alt[first])
    copies, called = alt[rows], everyone.sum() - missing[rows]
    is_letter = np.array([len(allele) == 1 for allele in mutations.alleles], bool)
    is_common = (np.diff(runs) + (ref[rows] > 0) == 2) & is_letter[mutations.ref[rows]]
    is_common &= is_letter[other] & is_letter[mutations.alt[rows]]
    is_common &= np.minimum(copies, called - copies) / called >= min_frequency
    is_kept = is_common & (missing[rows] == 0)
    rows, other, copies = rows[is_kept], other[is_kept], copies[is_kept]

    ancestral = ancestral_codes(kept := mutations.take(rows))
    derived = np.select(
        [ancestral == other, ancestral == kept.alt], [copies, everyone.sum() - copies], NULL
    )
    return Haplotypes(
        kept,
        _carriers(tables, rows, site[rows], threads),
        list(map(np.flatnonzero, membership)),
        ancestral == other,
        np.where(derived == NULL, np.nan, derived / everyone.sum()),
        int(is_common.sum() - len(rows)),
    )
