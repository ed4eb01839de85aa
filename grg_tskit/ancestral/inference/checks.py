"""Whether each outgroup fits the cohort, and is far enough from it to be trusted."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, warn
from ...core.findings import Finding
from ..coordinates import Fit
from .evidence import MINOR, MISSING, OTHER, Pairs
from .outgroup_letters import OWN_BASES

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
