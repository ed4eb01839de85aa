"""From decoded bits to genotypes site by site, in the shape that tskit gives them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, pack_bits, read_only, unpack_bits, words_for
from ..core.display import Rows, Summarised, abridged
from ..core.errors import InputError, warn
from ..core.labels import entries_of, set_samples
from ..core.tables import NO_ALT, Samples, Tables
from .decoding import Decoder

MISSING = -1


class SiteGenotypes(NamedTuple):
    site: int
    alleles: tuple[str, ...]  # without the ALT that only holds the missing calls
    genotypes: Array
    #: Whether a sample has two ALTs. The later one is then its genotype.
    has_overlap: bool


def site_genotypes(tables: Tables, sites: Array, samples: Array | None) -> Iterator[SiteGenotypes]:
    for block in Decoder(tables).blocks(sites):
        for index, site in enumerate(block.sites.tolist()):
            alleles = block.site_alleles(index)
            flags = block.site_flags(index, tables.topology.num_samples)
            if NO_ALT in alleles[1:] and not flags[row := alleles.index(NO_ALT, 1)].any():
                alleles, flags = alleles[:row] + alleles[row + 1 :], np.delete(flags, row, axis=0)
            flags = flags if samples is None else flags[:, samples]
            genotypes, has_overlap = flags[1:2].sum(axis=0, dtype=np.int32), False
            for allele in range(2, len(flags)):
                has_overlap = has_overlap or bool(genotypes[flags[allele]].any())
                genotypes[flags[allele]] = allele
            genotypes[flags[0]] = MISSING
            yield SiteGenotypes(site, alleles, genotypes, has_overlap)


def heterozygous(has: Array, lacks: Array, samples: Samples) -> Array:
    """Given rows of bits for who has and who lacks an allele: the samples of those who do both."""
    flags = unpack_bits(np.array([has, lacks]), len(samples.population))
    by_person: Array = flags.reshape(2, len(has), -1, samples.ploidy).max(axis=3)
    return pack_bits((by_person[0] & by_person[1]).repeat(samples.ploidy, axis=1))


def has_heterozygotes(tables: Tables) -> bool:
    """Whether anyone's haplotypes differ at some site. If not, the graph says nothing of phase."""
    for block in Decoder(tables).blocks() if tables.samples.ploidy > 1 else ():
        absent, index = absent_sets(tables, block.sites)
        for site, rows in enumerate(np.split(block.bits, block.offsets[1:-1])):
            exists = ~absent[index[site]]
            if heterozygous(rows & exists, ~rows & exists, tables.samples).any():
                return True
    return False


def absent_sets(tables: Tables, sites: Array) -> tuple[Array, Array]:
    """The haplotypes that short calls lack, as rows of bits, and each of these sites' row.

    Row 0 is nobody. A call keeps its first haplotype.
    """
    mutations, count = tables.mutations, tables.topology.num_samples
    sets = mutations.absent and mutations.absent[mutations.site_offsets[sites]]
    entries, index = entries_of(sets, len(sites))
    bits = np.zeros((len(entries), words_for(count)), np.uint64)
    for row, samples in enumerate(map(set_samples, entries[1:]), 1):
        flags = np.zeros(count, bool)
        flags[samples[samples % tables.samples.ploidy != 0]] = True
        bits[row] = pack_bits(flags)
    return bits, index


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
    num_samples, has_warned = tables.topology.num_samples, False
    listed = read_only(np.arange(num_samples, dtype=np.int32) if samples is None else samples)
    for site, alleles, genotypes, has_overlap in site_genotypes(tables, sites, samples):
        position = int(tables.mutations.site_position[site])
        if has_overlap and not has_warned:
            has_warned = True
            warn(
                f"some samples carry two ALTs of one site, first at position {position}; "
                "genotypes show the later ALT, and carriers() shows both"
            )
        shown = (*alleles, None) if genotypes.min(initial=0) == MISSING else alleles
        yield Variant(Site(site, position, alleles[0]), shown, genotypes, listed)
