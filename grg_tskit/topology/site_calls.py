"""From a site's decoded bits to its calls: alleles, heterozygotes and short calls."""

import numpy as np

from ..core.arrays import Array, pack_bits, words_for
from ..core.labels import Labels, set_samples
from ..core.tables import NO_ALT, Tables
from .decoding import Decoder

MISSING = -1


def without_placeholder(alleles: tuple[str, ...], rows: Array) -> tuple[tuple[str, ...], Array]:
    """A decoded site less the ALT that only holds its missing calls."""
    if NO_ALT not in alleles[1:] or rows[index := alleles.index(NO_ALT, 1)].any():
        return alleles, rows
    return alleles[:index] + alleles[index + 1 :], np.delete(rows, index, axis=0)


def genotypes_of(flags: Array) -> tuple[Array, bool]:
    """A decoded site's allele indexes, and whether a sample has two ALTs. The later one wins."""
    genotypes = flags[1].astype(np.int32) if len(flags) > 1 else np.zeros(flags.shape[1], np.int32)
    overlap = False
    for allele in range(2, len(flags)):
        overlap = overlap or bool(genotypes[flags[allele]].any())
        genotypes[flags[allele]] = allele
    genotypes[flags[0]] = MISSING
    return genotypes, overlap


def has_heterozygotes(tables: Tables) -> bool:
    """Whether anyone's haplotypes differ at some site. If not, the graph says nothing of phase."""
    count, ploidy = tables.topology.num_samples, tables.samples.ploidy
    if ploidy == 1:
        return False
    mutations, done = tables.mutations, 0
    absent = mutations.by_site(mutations.absent)
    sites = np.arange(len(mutations.site_position))
    for block in Decoder(tables).blocks(sites):
        for site in range(len(block.position)):
            exists = np.ones(count, bool)
            if absent is not None:
                exists[set_samples(absent.entry(done + site))] = False
            rows = block.site_flags(site, count)
            has, lacks = (
                (flags & exists).reshape(len(rows), -1, ploidy).any(axis=2)
                for flags in (rows, ~rows)
            )
            if (has & lacks).any():
                return True
        done += len(block.position)
    return False


def absent_sets(sets: Labels | None, sites: int, tables: Tables) -> tuple[Array, Array]:
    """Some sites' distinct sets as bits, and each site's row. A call keeps its first haplotype."""
    num_samples = tables.topology.num_samples
    entries, index = sets.entries() if sets else ([b""], np.zeros(sites, np.int64))
    bits = np.empty((len(entries) - 1, words_for(num_samples)), np.uint64)
    for row, samples in enumerate(map(set_samples, entries[1:])):
        flags = np.zeros(num_samples, bool)
        flags[samples[samples % tables.samples.ploidy != 0]] = True
        bits[row] = pack_bits(flags)
    return bits, index - 1
