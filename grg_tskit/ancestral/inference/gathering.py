"""Read a contig's evidence, and check that each outgroup fits the cohort and can be trusted."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...building.sources import Inputs
from ...core.arrays import Array
from ...core.errors import Finding, InputError, note, warn
from ...core.individuals import default_names
from ...core.paths import PathLike
from ...core.settings import Options, checked, names_given, one_of
from ...core.tables import Samples, Tables
from ..coordinates import Fit
from ..lookup import outgroup_samples
from .evidence import MINOR, MISSING, OTHER, Pairs, base_counts, base_indexes, masks_of
from .haplotypes import NUM_TERMS, haplotype_terms
from .inference_result import InferredSites
from .model import Evidence
from .outgroup_letters import BASES, MOST_OUTGROUPS, OWN_BASES, ContigLetters, Letters

#: With fewer sites that an outgroup covers, the fit rests much on its start.
_FEW_SITES = 1000
#: An outgroup shares polymorphism if its divergence is under so many times the ingroup's diversity.
_NEAR, _RARE = 4, 0.1
#: A file in which under this share of the sites has only REF calls lists no invariant ones.
_FEW_INVARIANT = 0.01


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
            return InputError(f"{self.name}: {cause}{self.has}")
        return refusal


def fit_of(
    name: str, alleles: Array, masks: Array, is_sequence: bool, zero_based: bool, is_forced: bool
) -> OutgroupFit:
    """How well one outgroup fits the sites, whose bases are the masks in `alleles`.

    `masks` has the outgroup's in three rows: at the sites, one position earlier, and one later.
    """
    letters = masks if is_sequence else masks >> 4  # A VCF may list only where it differs.
    known, hits, listed = letters != 0, letters & alleles != 0, masks > OWN_BASES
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
class ListedSites(Finding):
    """The sites of an outgroups' VCF, and those of them at which they all have REF."""

    label: str
    total: int
    invariant: int

    @property
    def kind(self) -> Hashable:
        return ListedSites, self.label

    def job_warnings(self) -> Iterator[str]:
        if self.invariant < _FEW_INVARIANT * self.total:
            yield (
                f"{self.label} seems to hold only the sites at which an outgroup differs from the "
                "reference. The others count as missing, which biases the result. If the outgroups "
                "have REF there, pass --absent ref"
            )


def remoteness(pairs: Pairs, span: int) -> Array:
    """Each outgroup's differences a base pair, as a multiple of the ingroup's diversity.

    They are seen in its third alleles. At a transversion, that is the site's transition or its
    other transversion. At a transition it is either transversion. If there is no third allele at
    all, they may have been filtered out. How often it has a rare allele then gives a lower bound.
    """
    rates, frequency = [], pairs.frequency
    for is_own in pairs.is_transition, ~pairs.is_transition:
        states = pairs.states[is_own]
        rates.append(((states == OTHER).sum(axis=0) + 0.5) / ((states != MISSING).sum(axis=0) + 1))
    divergence = rates[0] / 2 + rates[1]
    if OTHER not in pairs.states and (is_rare := frequency < _RARE).any():
        states = pairs.states[is_rare]
        excess = (states == MINOR) - frequency[is_rare, None] * (states != MISSING)
        least = excess.sum(axis=0) - 2 * np.sqrt((states == MINOR).sum(axis=0))
        divergence = np.maximum(divergence, 2 * least / ((states != MISSING).sum(axis=0) + 1))
    return divergence / (np.sum(2 * frequency * (1 - frequency)) / span)


def warn_of_limits(pairs: Pairs, distances: Array) -> None:
    """A nearer outgroup is judged by a further one, but nothing can judge the furthest."""
    if (count := int(np.sum(pairs.is_first & (pairs.states != MISSING).any(axis=1)))) < _FEW_SITES:
        warn(
            f"the outgroups cover only {count:,} sites, and the model needs about {_FEW_SITES:,}. "
            "So the probabilities rest on cautious defaults; infer from more of the genome at once"
        )
    elif distances.max() < _NEAR:
        warn(
            f"the furthest outgroup's divergence is only about {distances.max():.1f} times the "
            "ingroup's diversity. It may share the ingroup's polymorphism, and the probabilities "
            "are then rough. Add a further outgroup"
        )


def _source_refs(tables: Tables) -> Array:
    """Each site's REF before any flip, as a place in `BASES`, or else one past the last."""
    mutations = tables.mutations
    return np.append(base_indexes(mutations.alleles), len(BASES))[mutations.site_source_ref]


def outgroups_of_cohort(label: str, absent: str, inputs: Inputs[None]) -> Letters:
    """Each individual of another cohort is an outgroup."""

    def check_size(samples: Samples) -> None:
        if (count := len(samples.population) // samples.ploidy) > MOST_OUTGROUPS:
            raise InputError(
                f"{label} has {count:,} individuals, and each is an outgroup, but the limit is "
                f"{MOST_OUTGROUPS}. Keep a few with `bcftools view -s`"
            )

    inputs.first.check_samples_early(check_size)
    tables = inputs.first.read()
    check_size(samples := tables.samples)
    count, is_snv = len(samples.population) // samples.ploidy, tables.mutations.site_is_snv
    membership = np.eye(count, dtype=bool).repeat(samples.ploidy, axis=1)
    masks = masks_of(base_counts(tables, membership))[is_snv]
    refs = np.array([1, 2, 4, 8, OWN_BASES], np.uint8)[_source_refs(tables)[is_snv]]
    if absent == "missing":
        is_invariant = np.bitwise_or.reduce(masks, axis=1) == refs
        note(ListedSites(label, len(masks), int(is_invariant.sum())))
    names = samples.individual_ids or default_names(count)
    by_name = dict(zip(names, masks.T | refs << 4, strict=True))
    positions = tables.mutations.site_position[is_snv]
    return Letters(positions, np.ones_like(positions), by_name)


class ContigEvidence(NamedTuple):
    sites: InferredSites  # still without their ancestral alleles
    evidence: Evidence
    span: int  # from its first site to its last


class Inference(Options):
    """The options of `infer_ancestral`."""

    outgroup: Sequence[str] = checked((), lambda *given: list(dict.fromkeys(names_given(*given))))
    outgroup_files: Sequence[PathLike] = checked((), names_given)
    haplotypes: bool = True
    absent: str = checked("missing", one_of("missing", "ref"))
    zero_based: bool = False
    allow_mismatch: bool = False
    plot: PathLike | None = None
    #: By a file's label, what to add to the error if it has none of the sites.
    contents: Mapping[str, str] = field(default_factory=dict)

    def _membership(self, samples: Samples) -> Array:
        """Flags: the ingroup, and then each named outgroup, by samples."""
        flags = np.zeros((1 + len(self.outgroup), len(samples.population)), bool)
        for own, name in zip(flags[1:], self.outgroup, strict=True):
            own[outgroup_samples(samples, [name])] = True
        if flags.sum(axis=0).max() > 1:
            raise InputError("an individual is in two of the outgroups; name each only once")
        flags[0] = ~flags.any(axis=0)
        if not flags[0].any():
            raise InputError("everyone is an outgroup, so there is no ingroup")
        return flags

    def _from_file(self, file: ContigLetters, sites: InferredSites) -> Array:
        """Sites by the file's outgroups: the masks."""
        is_moved = self.zero_based and file.is_sequence
        masks = file.at(*(sites.position + is_moved + shift for shift in (0, -1, 1)))
        for name, own in zip(file.names, masks.transpose(2, 0, 1), strict=True):
            label = name if name == file.label else f"{file.label}, {name}"
            fit = fit_of(
                label,
                sites.alleles | 1 << sites.ref,
                own,
                file.is_sequence,
                is_moved,
                self.allow_mismatch,
            )
            note(replace(fit, has=self.contents[file.label]))
        if self.absent == "ref" and not file.is_sequence:
            masks[0] = np.where(masks[0] == 0, (1 << sites.ref)[:, None], masks[0])
        return masks[0] & OWN_BASES

    def gather(self, inputs: Inputs[list[ContigLetters]]) -> ContigEvidence:
        first, files = inputs.first, inputs.ancestral or ()
        first.check_contig()
        first.check_samples_early(self._membership)
        tables = first.read()
        membership, refs = self._membership(tables.samples), _source_refs(tables)
        counts = base_counts(tables, membership)
        varying = np.flatnonzero((np.count_nonzero(counts[:, 0], axis=1) > 1) & (refs < len(BASES)))
        counts, position = counts[varying], tables.mutations.site_position[varying]
        contig, alleles = tables.origin.contig or first.contig, masks_of(counts[:, 0], 0)
        columns = position, refs[varying].astype(np.uint8), alleles, position[:0], position[:0]
        sites = InferredSites(contig, tables.origin.contig_length, *columns)

        named = masks_of(counts[:, 1:])
        for name, own in zip(self.outgroup, named.T, strict=True):
            note(fit_of(f"outgroup {name}", alleles, np.array([own] * 3), False, False, True))
        masks = np.hstack([named, *(self._from_file(file, sites) for file in files)])
        pairs = Pairs.of(counts[:, 0], masks)
        common, terms = np.empty(0, np.int64), np.empty((0, NUM_TERMS), np.float32)
        if self.haplotypes and len(varying):
            ingroup = np.flatnonzero(membership[0, :: tables.samples.ploidy])
            common, terms = haplotype_terms(tables, ingroup, varying, pairs, inputs.job.threads)
        span = int(np.ptp(position)) + 1 if len(position) else 0
        return ContigEvidence(sites, Evidence(pairs, common, terms), span)
