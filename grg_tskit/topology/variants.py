"""From decoded bits to genotypes site by site, in the shape that tskit gives them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, pack_bits, read_only, words_for
from ..core.display import Rows, Summarised, abridged
from ..core.errors import InputError, warn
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


class Site(NamedTuple):
    id: int
    position: int
    ref: str

    @property
    def ancestral_state(self) -> str:
        """REF, under tskit's name for it."""
        return self.ref


@dataclass(frozen=True, eq=False, repr=False)
class Variant(Summarised):
    """One site's genotypes, like a `tskit.Variant`.

    `genotypes` index `alleles`, whose first is REF. A missing call is -1, and `alleles` then
    ends with None.
    """

    #: The site's `id`, `position` and `ref`, which is also called `ancestral_state`.
    site: Site
    #: REF, then the ALTs in byte order, which need not be tskit's order.
    alleles: tuple[str | None, ...]
    #: Each sample's index into `alleles`.
    genotypes: Array
    #: The ids of the samples that `genotypes` is for.
    samples: Array

    @property
    def position(self) -> int:
        """The site's position."""
        return self.site.position

    @property
    def index(self) -> int:
        """The site's id."""
        return self.site.id

    @property
    def has_missing_data(self) -> bool:
        """Whether any of the samples has no call."""
        return self.alleles[-1] is None

    @property
    def num_missing(self) -> int:
        """The number of samples with no call."""
        return int(np.count_nonzero(self.genotypes == MISSING))

    @property
    def num_alleles(self) -> int:
        """The number of alleles, not counting None."""
        return len(self.alleles) - self.has_missing_data

    def counts(self) -> Counter[str | None]:
        """Count the samples with each allele.

        :return: A `Counter` by allele, with None for missing calls if there are any.
        """
        counts = np.bincount(self.genotypes % len(self.alleles), minlength=len(self.alleles))
        return Counter(dict(zip(self.alleles, counts.tolist(), strict=True)))

    def frequencies(self, remove_missing: bool = False) -> dict[str | None, float]:
        """The share of the samples with each allele.

        :param remove_missing: Count only the samples that have a call.
        :return: A dictionary by allele.
        """
        counts = self.counts()
        if remove_missing:
            counts.pop(None, None)
        total = counts.total()
        return {allele: count / total if total else np.nan for allele, count in counts.items()}

    def states(self, missing_data_string: str = "N") -> Array:
        """Each sample's allele as a string.

        :param missing_data_string: What stands for a missing call.
        :return: An array of strings.
        """
        if self.has_missing_data and missing_data_string in self.alleles:
            raise InputError(f"{missing_data_string!r} is an allele; pass missing_data_string=")
        names = [missing_data_string if allele is None else allele for allele in self.alleles]
        return np.array(names)[self.genotypes]

    def _summary(self) -> tuple[str, Rows]:
        return "Variant", [
            ("Site", self.site.id),
            ("Position", self.position),
            ("Alleles", abridged(map(repr, self.alleles[: self.num_alleles]))),
            ("Samples", len(self.samples)),
            ("Missing calls", self.num_missing),
        ]


def variants(tables: Tables, sites: Array, samples: Array | None) -> Iterator[Variant]:
    num_samples = tables.topology.num_samples
    listed = read_only(np.arange(num_samples, dtype=np.int32) if samples is None else samples)
    ids, warned = iter(sites.tolist()), False
    for block in Decoder(tables).blocks(sites):
        for index, position in enumerate(block.position.tolist()):
            alleles, flags = without_placeholder(
                block.site_alleles(index), block.site_flags(index, num_samples)
            )
            if samples is not None:
                flags = flags[:, samples]
            genotypes, overlap = genotypes_of(flags)
            if overlap and not warned:
                warned = True
                warn(
                    f"some samples carry two ALTs of one site, first at position {position}; "
                    "genotypes show the later ALT, and carriers() shows both"
                )
            site = Site(next(ids), position, alleles[0])
            yield Variant(site, (*alleles, None) if flags[0].any() else alleles, genotypes, listed)
