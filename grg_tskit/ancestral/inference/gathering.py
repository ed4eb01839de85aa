"""Read a contig's evidence, and check that each outgroup fits the cohort and can be trusted."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...building.sources import Inputs
from ...core.arrays import Array
from ...core.errors import Finding, InputError, note
from ...core.individuals import samples_of
from ...core.paths import PathLike
from ...core.settings import Options, checked, names_given, one_of
from ...core.tables import Samples, Tables
from ..coordinates import Fit, slip_in
from ..lookup import outgroup_samples
from .evidence import MINOR, MISSING, OTHER, Pairs, base_counts, base_indexes, masks_of
from .haplotypes import NUM_TERMS, haplotype_terms
from .inference_result import InferredSites
from .model import Evidence
from .outgroup_calls import called_letters
from .outgroup_letters import BASES, LINES_REF, OWN_BASES, ContigLetters

#: With fewer sites that an outgroup covers, the fit rests much on its start.
_FEW_SITES = 500
#: Without third alleles, it takes so many sites of at most this frequency to see outgroups mislead.
_FEW_RARE, _VERY_RARE = 200, 0.05
#: Unfiltered calls have several times this share of rare SNVs, which are what trains the model.
_LEAST_RARE_SHARE = 0.03
#: An outgroup shares polymorphism if its divergence is under so many times the ingroup's diversity.
_NEAR, _RARE = 4, 0.1
#: One that shares polymorphism has a common allele more than this share as often as the ingroup.
_SELDOM = 0.8
#: A count is taken to be sure down to so many standard deviations below it.
_DOUBT, _LINKED_DOUBT = 2, 3
#: An outgroup has REF at most of the ingroup's sites, but in a file of its variants at nearly none.
_FEW_REFS = 0.25
_NUM_BASES = np.array([mask.bit_count() for mask in range(16)])


@dataclass(frozen=True)
class OutgroupFit(Fit):
    """An outgroup's letters are held to the sites as an ancestral source's are."""

    #: The file's contigs, for the error if it has none of the cohort's sites.
    has: str = ""

    @property
    def kind(self) -> Hashable:
        return OutgroupFit, self.name

    def warnings(self) -> Iterator[str]:
        return iter(())

    def job_refusal(self) -> InputError | None:
        if (refusal := self.refusal()) is None and self.num_sites and not self.has_any_allele:
            cause = f"it has no letter at any of the {self.num_sites:,} SNVs of the ingroup"
            advice = "it must be of the cohort's contigs, in the cohort's coordinates"
            more = f". It has contig {self.has}; {advice}" if self.has else ""
            return InputError(f"{self.name}: {cause}{more}")
        return refusal


def fit_of(
    name: str, alleles: Array, masks: Array, is_sequence: bool, zero_based: bool, is_forced: bool
) -> OutgroupFit:
    """How well one outgroup fits the sites, whose bases are the masks in `alleles`.

    `masks` has the outgroup's in three rows: at the sites, one position earlier, and one later.
    """
    refs = (masks & LINES_REF) >> 4
    letters = masks if is_sequence else refs  # A VCF may list only where it differs.
    known, hits, listed = letters != 0, letters & alleles != 0, refs != 0
    moved = 1 if zero_based else 2
    return OutgroupFit(
        name,
        is_forced,
        num_sites=len(alleles),
        has_any_allele=bool(np.any(masks[0] & OWN_BASES)),
        known=int(known[0].sum()),
        hits=int(hits[0].sum()),
        is_sequence=is_sequence,
        zero_based=zero_based,
        known_if_moved=int(known[moved].sum()) * is_sequence,
        hits_if_moved=int(hits[moved].sum()) * is_sequence,
        gained=int(np.sum(hits[moved] & ~hits[0])) * is_sequence,
        listed=int(listed[0].sum()),
        listed_if_raised=int(listed[1].sum()),
        listed_if_lowered=int(listed[2].sum()),
    )


@dataclass(frozen=True)
class ListedCalls(Finding):
    """The calls that some outgroups have at the ingroup's sites, and those that are only REF."""

    label: str
    total: int
    only_ref: int
    how_to_fill: str

    @staticmethod
    def of(label: str, letters: Array, refs: Array, how_to_fill: str) -> "ListedCalls":
        total, only_ref = int(np.sum(letters != 0)), int(np.sum(letters == refs))
        return ListedCalls(label, total, only_ref, how_to_fill)

    @property
    def kind(self) -> Hashable:
        return ListedCalls, self.label

    def job_refusal(self) -> InputError | None:
        if self.only_ref >= _FEW_REFS * self.total:
            return None
        return InputError(
            f"{self.label} seems to hold only variants: of its {self.total:,} calls at the "
            f"ingroup's SNVs, {self.only_ref:,} are REF. If the other sites are REF, "
            f"{self.how_to_fill}. Otherwise call the outgroup at all of the cohort's sites"
        )


def _at_least(counts: Array, doubt: float) -> Array:
    return (counts - doubt * np.sqrt(counts)).clip(0)


def _more_minor(pairs: Pairs, chosen: Array, share: float) -> tuple[Array, Array]:
    """How much oftener each outgroup has the chosen pairs' minor alleles than `share` times their
    frequency, and how far that may be off.

    Neighbouring sites are linked, so the doubt comes from the scatter of ten stretches.
    """
    found = []
    for states in pairs.states.T:
        is_counted = chosen & (states != MISSING)
        has_minor, drawn = states[is_counted] == MINOR, share * pairs.frequency[is_counted]
        sums = [part.sum() for part in np.array_split(has_minor - drawn, 10)]
        variance = max(len(sums) * np.var(sums, ddof=1), has_minor.sum(), drawn.sum())
        found.append((sum(sums), _LINKED_DOUBT * np.sqrt(variance)))
    excess, doubt = np.transpose(found)
    return excess, doubt


def shares_nothing(pairs: Pairs) -> Array:
    """Whether each outgroup has the common minor alleles far too seldom to be drawing on them."""
    excess, doubt = _more_minor(pairs, pairs.frequency >= _RARE, _SELDOM)
    return excess + doubt < 0


def remoteness(pairs: Pairs, position: Array, apart: Array, doubt: float = 0) -> Array:
    """Each outgroup's divergence, as a multiple of the ingroup's diversity.

    There are four signs of it, and since a filter can erase any, the largest counts. Two are the
    rows of `apart`, each lowered by `doubt` standard deviations.

    - Its fixed differences, at the sites where the ingroup has one base.
    - Its third alleles at the ingroup's SNVs, to which at most two in three mutations lead.
    - If there is no third allele at all, how often it has a rare allele.
    - That it `shares_nothing`.
    """
    fixed, thirds = _at_least(apart, doubt)
    frequency, is_called = pairs.frequency, pairs.states != MISSING
    calls, differences = pairs.num_major + pairs.num_minor, 2 * frequency * (1 - frequency)
    diversity = differences * calls / (calls - 1)
    by_fixed = fixed + np.einsum("p,pk->k", differences, is_called)
    by_fixed /= np.einsum("p,pk->k", diversity, is_called).clip(1)

    divergence = 1.5 * thirds / is_called.sum(axis=0).clip(1)
    if not apart[1].any():
        is_rare = frequency < _RARE
        excess = np.subtract(*_more_minor(pairs, is_rare, 1))
        divergence = 2 * excess / is_called[is_rare].sum(axis=0).clip(1)
    # Those two are per base near a SNV, so the diversity must be too. The median gap passes over
    # what was not called, and the ingroup's own third alleles tell of hot spots.
    gaps = np.diff(position)
    by_gaps = np.log(2) / np.median(gaps[gaps > 0]) if np.any(gaps > 0) else 1
    density = max(by_gaps, 3 * _at_least(np.sum(~pairs.is_first), _DOUBT) / len(position))
    by_divergence = divergence / (density * diversity.mean())
    return np.max([by_fixed, by_divergence, _NEAR * shares_nothing(pairs)], axis=0)


def _rare_share(pairs: Pairs) -> float:
    """Of the pairs that are very rare, or else as rare as so few samples allow.

    Inbred lines have nearly every allele twice, so there the rarest have two copies. An allele that
    an outgroup has does not count: a filter that counted the outgroups leaves only those.
    """
    fewest = 2 if np.mean(pairs.num_minor % 2) < 1 / 4 else 1
    is_rare = (pairs.frequency < _VERY_RARE) | (pairs.num_minor <= fewest)
    return float(np.mean(is_rare & ~(pairs.states == MINOR).any(axis=1)))


def check_limits(pairs: Pairs, position: Array, apart: Array) -> None:
    """Refuse what cannot be calibrated. Only a further outgroup can judge a near one."""
    is_covered = pairs.is_first & (pairs.states != MISSING).any(axis=1)
    if (count := int(is_covered.sum())) < _FEW_SITES:
        raise InputError(
            f"the outgroups cover only {count:,} of the ingroup's SNVs, and honest probabilities "
            f"need {_FEW_SITES:,}. Infer from more of the genome at once"
        )
    if _rare_share(pairs.take(pairs.is_first)) < _LEAST_RARE_SHARE:
        raise InputError(
            f"next to no SNV has a frequency under {_VERY_RARE:.0%}, but the rare variants train "
            "the model. Give calls that were not filtered by frequency, and filter after polarizing"
        )
    if shares_nothing(pairs).any():
        return
    if (least := remoteness(pairs, position, apart, _DOUBT).max()) < _NEAR:
        raise InputError(
            f"the furthest outgroup's divergence may be only {least:.1f} times the ingroup's "
            f"diversity. Under {_NEAR} it can share the ingroup's polymorphism, and no probability "
            "would be honest. Add a further outgroup. If it is far, give more of the genome, and "
            "keep the sites with a third allele and those at which only the outgroup differs"
        )
    if OTHER not in pairs.states and np.sum(pairs.frequency[is_covered] <= _VERY_RARE) < _FEW_RARE:
        raise InputError(
            f"no outgroup has a third allele, and under {_FEW_RARE} SNVs have a frequency of "
            f"{_VERY_RARE:.0%} or less, so nothing shows how often the outgroups mislead. Give "
            "calls that were not filtered to two alleles, or by frequency"
        )


def _source_refs(tables: Tables) -> Array:
    """Each site's REF before any flip, as a place in `BASES`, or else one past the last."""
    mutations = tables.mutations
    return np.append(base_indexes(mutations.alleles), len(BASES))[mutations.site_source_ref]


def _differences(ingroup: Array, masks: Array) -> Array:
    """For each outgroup, the sites with a base that the ingroup lacks. A heterozygote's is half."""
    sites, outgroups = np.nonzero(lacking := masks & ~ingroup[:, None])
    shares = _NUM_BASES[lacking[sites, outgroups]] / _NUM_BASES[masks[sites, outgroups]]
    return np.bincount(outgroups, shares, masks.shape[1])


def _outgroup_names(samples: Samples, ingroup: Array, files: Sequence[ContigLetters]) -> list[str]:
    """A FASTA has no name but its path. A namesake of someone in the ingroup must not mark them."""
    is_ingroup = dict(zip(samples.names, ingroup[:: samples.ploidy].tolist(), strict=True))
    of_files = (name for file in files for name in file.names if name != file.label)
    return [name for name in (*is_ingroup, *of_files) if not is_ingroup.get(name)]


class ContigEvidence(NamedTuple):
    sites: InferredSites  # still without their ancestral alleles
    evidence: Evidence
    apart: Array  # each outgroup's fixed differences from the ingroup, and then its third alleles
    outgroup_names: list[str]  # of individuals


class Inference(Options):
    """The options of `infer_ancestral`."""

    outgroup: Sequence[str] = checked((), lambda *given: list(dict.fromkeys(names_given(*given))))
    outgroup_files: Sequence[PathLike] = checked((), names_given)
    haplotypes: bool = True
    absent: str = checked("missing", one_of("missing", "ref"))
    zero_based: bool = False
    allow_mismatch: bool = False
    plot: PathLike | None = None
    #: The names that `outgroup` had, and that chose among the outgroups of a file.
    of_files: Sequence[str] = ()

    def _membership(self, samples: Samples) -> Array:
        """Flags: the ingroup, and then each named outgroup, by samples."""
        flags = np.zeros((1 + len(self.outgroup), len(samples.population)), bool)
        for own, name in zip(flags[1:], self.outgroup, strict=True):
            own[outgroup_samples(samples, [name])] = True
        if both := [name for name in self.of_files if name in samples.individual_index]:
            raise InputError(f"--outgroup {both[0]} is both in the cohort and in an outgroup file")
        if flags.sum(axis=0).max() > 1:
            raise InputError("an individual is in two of the outgroups; name each only once")
        flags[0] = ~flags.any(axis=0)
        flags[0, samples_of(np.array(samples.outgroups, int), samples.ploidy)] = False
        if not flags[0].any():
            raise InputError("everyone is an outgroup, so there is no ingroup")
        return flags

    def _from_file(self, file: ContigLetters, sites: InferredSites) -> Array:
        """Sites by the file's outgroups: the masks."""
        is_moved = self.zero_based and file.is_sequence
        masks = file.at(*(sites.position + is_moved + shift for shift in (0, -1, 1)))
        alleles, refs = sites.alleles | 1 << sites.ref, (1 << sites.ref)[:, None]
        fills_in = self.absent == "ref" and any(file.parts)  # A contig with no line was not called.
        letters = called_letters(masks[0], refs, fills_in and not file.is_sequence)
        has_any = bool(called_letters(masks[0], refs, False).any())  # One outgroup is enough.
        for name, own in zip(file.names, masks.transpose(2, 0, 1), strict=True):
            label = name if name == file.label else f"{file.label}, {name}"
            fit = fit_of(label, alleles, own, file.is_sequence, is_moved, self.allow_mismatch)
            slip = slip_in(sites.position, own[0] != 0, own[0] & alleles != 0) * file.is_sequence
            note(replace(fit, has=file.contigs, has_any_allele=has_any, slip=slip))
        if not file.is_sequence and self.absent == "missing":
            note(ListedCalls.of(file.label, letters, refs, "pass --absent ref"))
        return letters

    def gather(self, inputs: Inputs[list[ContigLetters]]) -> ContigEvidence:
        first, files = inputs.first, inputs.ancestral or ()
        first.check_contig()
        first.check_samples_early(self._membership)
        tables = first.read()
        membership, refs = self._membership(tables.samples), _source_refs(tables)
        counts = base_counts(tables, membership)
        num_bases = np.count_nonzero(counts[:, 0], axis=1)
        varying = np.flatnonzero((num_bases > 1) & (refs < len(BASES)))
        invariant = masks_of(counts[num_bases == 1])
        counts, position = counts[varying], tables.mutations.site_position[varying]
        contig, alleles = tables.origin.contig or first.contig, masks_of(counts[:, 0], 0)
        columns = position, refs[varying].astype(np.uint8), alleles, position[:0], position[:0]
        sites = InferredSites(contig, tables.origin.contig_length, *columns)

        named = masks_of(counts[:, 1:])
        for name, own in zip(self.outgroup, named.T, strict=True):
            note(fit_of(f"outgroup {name}", alleles, np.array([own] * 3), False, False, True))
            note(ListedCalls.of(f"outgroup {name}", own, 1 << sites.ref, "use `bcftools merge -0`"))
        masks = np.hstack([named, *(self._from_file(file, sites) for file in files)])
        pairs = Pairs.of(counts[:, 0], masks)
        common, terms = np.empty(0, np.int64), np.empty((0, NUM_TERMS), np.float32)
        if self.haplotypes and len(varying):
            ingroup = np.flatnonzero(membership[0, :: tables.samples.ploidy])
            common, terms = haplotype_terms(tables, ingroup, varying, pairs, inputs.job.threads)
        apart = np.zeros((2, masks.shape[1]))  # A file's fixed differences are not looked for.
        apart[0, : len(self.outgroup)] = _differences(invariant[:, 0], invariant[:, 1:])
        apart[1] = _differences(alleles, masks)
        names = _outgroup_names(tables.samples, membership[0], files)
        return ContigEvidence(sites, Evidence(pairs, common, terms), apart, names)
