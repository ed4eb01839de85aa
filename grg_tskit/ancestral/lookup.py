"""What every kind of source becomes: something that gives each site its ancestral allele."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, offsets_of, run_of_rows, run_offsets
from ..core.errors import InputError
from ..core.individuals import individual_ids, samples_of
from ..core.tables import MAX_POSITION, NO_ALT, Mutations, Samples, code_alleles
from .fasta import Stretch

_NO_ALLELE = {"", *"NRYSWKMBDHVX.-*?"}

#: A site's position, its REF, and whether it is a SNV.
SiteKey = tuple[int, str, bool]


class Sites(NamedTuple):
    position: Array
    ref: Array  # an index into `alleles`
    alleles: tuple[str, ...]
    is_snv: Array
    alts: Callable[[int], Array]  # a site's, as indexes into `alleles`

    @staticmethod
    def of(mutations: Mutations) -> "Sites":
        def alts(site: int) -> Array:
            return mutations.alt[slice(*mutations.site_offsets[site : site + 2])]

        columns = mutations.site_position, mutations.site_ref, mutations.alleles
        return Sites(*columns, mutations.site_is_snv, alts)


class Lookup(NamedTuple):
    """The ancestral allele of some sites. It is the empty string where there is none."""

    codes: Array
    texts: tuple[str, ...]
    #: Where the text is a whole allele, and not only the base at the site's position.
    whole: Array | bool = False
    #: In 32 bits, with NaN for an allele without one. It is None if the source gives none at all.
    probability: Array | None = None

    @staticmethod
    def of(alleles: Sequence[str], whole: bool, probability: Array | None = None) -> "Lookup":
        return Lookup(np.arange(len(alleles)), tuple(alleles), whole, probability)

    @staticmethod
    def join(parts: "Sequence[Lookup]") -> "Lookup":
        texts, code = code_alleles([text for part in parts for text in part.texts])
        starts = offsets_of([len(part.texts) for part in parts])
        codes = [code[start:][part.codes] for part, start in zip(parts, starts, strict=False)]
        return Lookup(np.concatenate(codes), texts)

    def known(self, high_confidence: bool, min_probability: float | None = None) -> Array:
        flags = [
            text.upper() not in _NO_ALLELE and not (high_confidence and text != text.upper())
            for text in self.texts
        ]
        known = np.array(flags, bool)[self.codes]
        if min_probability:
            least = np.float32(min_probability)
            known &= self.probability is not None and self.probability >= least
        return known

    def matches(self, mutations: Mutations) -> tuple[Array, Array]:
        """Given one allele a site: the sites where it is REF, and the mutations where it is ALT."""
        _, folded = code_alleles([text.upper() for text in self.texts + mutations.alleles])
        ancestral, allele = folded[self.codes], folded[len(self.texts) :]
        by_row = ancestral.repeat(np.diff(mutations.site_offsets))
        return allele[mutations.site_ref] == ancestral, allele[mutations.alt] == by_row


class AncestralSequence(NamedTuple):
    name: str
    contig: str | None
    letters: Stretch
    zero_based: bool
    #: If `letters` is only a worker's share of them: the start and the end of them all.
    whole_extent: tuple[int, int] | None = None
    lacks_contig: bool = False
    outgroups: frozenset[str] = frozenset()

    def at(self, sites: Sites) -> Lookup:
        """Code 0 is for a site that the sequence has no letter for."""
        letters = self.letters.at(sites.position - (not self.zero_based))
        is_used = np.zeros(256, bool)
        is_used[letters] = is_used[0] = True
        codes = (np.cumsum(is_used) - 1).astype(np.uint8)[letters]
        return Lookup(codes, ("", *map(chr, np.flatnonzero(is_used)[1:].tolist())))


class SiteAllele(NamedTuple):
    """The whole ancestral allele of one site, which overrules the allele of its position."""

    allele: str
    probability: float = np.nan
    #: The alleles that it was chosen among, if known. It says nothing of a site with another ALT.
    weighed: set[str] | None = None


class AncestralAlleles(NamedTuple):
    positions: Array  # ascending, and ending with one that no site has
    alleles: Lookup  # ending with the empty string
    by_site: Mapping[SiteKey, SiteAllele]
    #: The file that they are from. Only a file's alleles are held to the sites'.
    name: str | None = None
    contig: str | None = None
    lacks_contig: bool = False
    #: Whether it lists nothing, and gives each site its own REF.
    is_ref: bool = False
    #: The individuals from whom the source's alleles were inferred, on any of its contigs.
    outgroups: frozenset[str] = frozenset()

    def at(self, sites: Sites) -> Lookup:
        if self.is_ref:
            return Lookup(sites.ref, sites.alleles, whole=True)
        index = np.searchsorted(self.positions, sites.position)
        index[self.positions[index] != sites.position] = -1
        codes, whole = self.alleles.codes[index], np.full(len(index), self.alleles.whole)
        chances = None if self.alleles.probability is None else self.alleles.probability[index]
        code_of = {text: code for code, text in enumerate(self.alleles.texts)}
        for site in np.flatnonzero(~sites.is_snv | whole).tolist() if self.by_site else ():
            key = int(sites.position[site]), sites.alleles[sites.ref[site]], sites.is_snv[site]
            if key not in self.by_site:
                continue
            allele, probability, weighed = self.by_site[key]
            if weighed is not None:
                alts = {sites.alleles[code].upper() for code in sites.alts(site)} - {NO_ALT}
                allele = allele if alts <= weighed else ""
            codes[site], whole[site] = code_of[allele], True
            if chances is not None:
                chances[site] = probability
        return Lookup(codes, self.alleles.texts, whole, chances)


Ancestral = AncestralSequence | AncestralAlleles


class HeldSource:
    """A source in memory that may have several contigs."""

    _contigs: Mapping[str | None, object]
    _outgroup_names: tuple[str, ...]

    def _alleles_of(self, contig: str | None) -> AncestralAlleles:
        raise NotImplementedError


def agreed(alleles: Sequence[str]) -> str:
    """The allele that several statements name, passing over those that name none."""
    known = [allele for allele in alleles if allele.upper() not in _NO_ALLELE]
    return max(known) if len({allele.upper() for allele in known}) == 1 else ""


def gathered(
    positions: Array,
    stated: Lookup,
    by_site: Mapping[SiteKey, SiteAllele],
    name: str | None = None,
    must_agree: bool = False,
) -> AncestralAlleles:
    """The source that states these alleles at these positions, which may be in any order.

    A position with two different alleles has none, or with `must_agree` is refused. A position
    with several probabilities gets the least.
    """
    texts, codes = code_alleles([*stated.texts, *(own.allele for own in by_site.values()), ""])
    order = np.argsort(positions, kind="stable")
    ordered = np.append(positions[order], MAX_POSITION + 1)
    listed = np.append(codes[stated.codes[order]], codes[-1])
    runs = run_offsets(ordered)
    distinct, first = ordered[runs[:-1]], listed[runs[:-1]]
    for run in np.unique(run_of_rows(runs)[listed != np.repeat(first, np.diff(runs))]).tolist():
        rivals = [texts[code] for code in listed[runs[run] : runs[run + 1]]]
        if must_agree and not agreed(rivals) and any(agreed([text]) for text in rivals):
            label = name or "ancestral"
            raise InputError(f"{label} gives position {distinct[run]} two different alleles")
        first[run] = texts.index(agreed(rivals))
    chances = stated.probability
    if chances is not None:
        chances = np.fmin.reduceat(np.append(chances[order], np.float32("nan")), runs[:-1])
    return AncestralAlleles(distinct, Lookup(first, texts, stated.whole, chances), by_site, name)


NO_ALLELES = gathered(np.empty(0, np.int64), Lookup.of([], whole=True), {})
REF_ALLELES = NO_ALLELES._replace(is_ref=True)


def outgroup_samples(samples: Samples, outgroup: Iterable[str] | Iterable[int] | str) -> Array:
    listed = [outgroup] if isinstance(outgroup, str) else outgroup
    individuals = individual_ids("outgroup", listed, samples)
    if len(individuals) == 0:
        raise InputError("outgroup names no individual")
    return samples_of(individuals, samples.ploidy)


def from_shared(positions: Array, refs: Array, alleles: Array) -> AncestralAlleles:
    """Given each site's position, its REF, and the outgroup's allele or the empty string."""
    order = np.argsort(positions, kind="stable")
    sizes = np.diff(run_offsets(positions[order]))
    crowded = order[np.repeat(sizes > 1, sizes)]
    by_site = {
        (int(positions[site]), column[site], is_snv): SiteAllele(alleles[site])
        for column in (alleles, refs)  # A polarized graph has the first as REF.
        for site in crowded.tolist()
        for is_snv in (False, True)
    }
    return gathered(positions, Lookup.of(alleles.tolist(), whole=True), by_site)
