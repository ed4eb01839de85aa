"""The forms that updates come in: an `Update`, or a cohort's sites as lists of samples."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ...building.line_merging import Merging, OwnMissing
from ...core.aliases import SampleIds
from ...core.arrays import Array, unpack_bits
from ...core.display import abridged
from ...core.errors import InputError, whole_number
from ...core.jit import kernel
from ...core.labels import to_bytes
from ...core.settings import Job
from ...core.tables import MAX_POSITION, MAX_REF_BYTES, Samples, Tables
from ...formats.cohorts.calls import NO_SET, Calls, Cohort, Lines
from ...formats.cohorts.line_reader import LineReader, match_samples
from ...topology.decoding import spread_alleles
from ...topology.variants import has_heterozygotes
from ..flipping import cannot_flip


class SiteCalls(NamedTuple):
    ref: str
    alts: dict[str, Array]
    missing: Array
    absent: Array  # those of the missing that a short call lacks
    #: The ID, FILTER and extent that come with an ALT. An empty one leaves the graph's as it is.
    labels: dict[str, tuple[str, ...]]
    #: Each ALT's missing calls, in the place of `missing`, if the site has several lines.
    own_missing: Mapping[str, Array] = {}

    def missing_for(self, alt: str) -> Array:
        """An ALT that the site lacks has the missing calls of its first."""
        own = self.own_missing
        return own.get(alt, own[min(own, key=to_bytes)]) if own else self.missing

    def _without_overlaps(self, samples: Samples) -> "SiteCalls":
        """Without phase, two alleles that are stored on one haplotype belong on two."""
        if samples.phased:
            return self
        alts = sorted(self.alts, key=to_bytes)
        flags = np.zeros((1 + len(alts), len(samples.population)), bool)
        for row, ids in zip(flags, (self.missing, *map(self.alts.get, alts)), strict=True):
            row[ids] = True
        spread_alleles(flags.reshape(len(flags), -1, samples.ploidy))
        missing, *carriers = map(np.flatnonzero, flags)
        return self._replace(alts=dict(zip(alts, carriers, strict=True)), missing=missing)

    def with_ref(self, ref: str, samples: Samples, position: int) -> "SiteCalls":
        """The same calls with another REF. The old one takes the new one's ID and FILTER."""
        if ref == self.ref:
            return self
        _, alts, missing, absent, labels, own = self._without_overlaps(samples)
        others = [ids for alt, ids in alts.items() if alt != ref and ref in alts]
        if own or any(np.isin(ids, alts[ref]).any() for ids in others):
            raise cannot_flip(position)
        has_ref = np.ones(len(samples.population), bool)
        has_ref[np.concatenate([missing, *alts.values()])] = False
        alts = {alt: ids for alt, ids in alts.items() if alt != ref}
        labels = {self.ref if alt == ref else alt: line for alt, line in labels.items()}
        return SiteCalls(ref, alts | {self.ref: np.flatnonzero(has_ref)}, missing, absent, labels)

    def laid_over(self, old: "SiteCalls", is_named: Array) -> "SiteCalls":
        """These calls for the flagged samples, and for the rest those of a site with this REF."""

        def joined(new: Array, kept: Array) -> Array:
            return np.concatenate([new, kept[~is_named[kept]]])

        none = self.missing[:0]
        alts = {
            a: joined(self.alts.get(a, none), old.alts.get(a, none)) for a in old.alts | self.alts
        }
        missing, absent = joined(self.missing, old.missing), joined(self.absent, old.absent)
        own = {alt: joined(self.missing_for(alt), old.missing_for(alt)) for alt in alts}
        own = own if self.own_missing or old.own_missing else {}
        return self._replace(alts=alts, missing=missing, absent=absent, own_missing=own)


def named_samples(cohort: Cohort, samples: Samples) -> Array:
    """Flag the samples of the individuals that a partial update names."""
    if unknown := [name for name in cohort.names if name not in samples.individual_index]:
        raise InputError(
            f"{cohort.place(None)}: the graph has no individual {abridged(unknown, 4)}"
        )
    if not cohort.names:
        raise InputError(f"{cohort} has no samples")
    flags = np.zeros(samples.num_individuals, bool)
    flags[[samples.individual_index[name] for name in cohort.names]] = True
    return flags.repeat(samples.ploidy)


class NeedsPhase(InputError):
    """A phased graph was given heterozygotes that are not phased with its haplotypes."""


class UpdateReader(LineReader):
    """Refuses the calls that a graph could not take as they are."""

    def __init__(
        self, cohort: Cohort, graph: Tables, is_partial: bool, job: Job, **reading: bool
    ) -> None:
        select, samples = cohort.selection(job.contig, graph.origin.contig), graph.samples
        #: Flags for the samples that the updates are of, or None if that is all of them.
        self.only: Array | None = None
        if is_partial and not (only := named_samples(cohort, samples)).all():
            self.only = only
            names = tuple(compress(samples.individual_ids or (), only[:: samples.ploidy]))
            samples = replace(samples, population=samples.population[only], individual_ids=names)
        layout, alleles = match_samples(cohort, samples), graph.mutations.alleles
        super().__init__(cohort, select, layout, job.threads, alleles=alleles, **reading)
        self._graph, self._graph_is_phased = graph, graph.samples.phased
        # A graph that was built from short calls, as on X, has missing ones.
        self._takes_short_calls = layout.ploidy == 1 or graph.mutations.has_missing

    def _check_lines(self, lines: Lines, calls: Calls) -> None:
        super()._check_lines(lines, calls)
        ploidy = self.layout.ploidy
        if not self._takes_short_calls and calls.absent.any():
            short = unpack_bits(calls.absent, self.num_samples)[:, ploidy - 1 :: ploidy]
            short &= ~unpack_bits(calls.rows[calls.offsets[:-1]], self.num_samples)[:, ::ploidy]
            for line in np.flatnonzero(short.any(axis=1))[:1]:
                cause = f"has a call of another ploidy than the graph's {ploidy}"
                self.refuse(calls.number[line], short[line], cause)
        if self._graph_is_phased:
            for line in np.flatnonzero(calls.unphased.any(axis=1))[:1]:
                flagged = unpack_bits(calls.unphased[line], self.num_samples)[::ploidy]
                cause = "is an unphased heterozygote or half call, but the graph is phased"
                self.refuse(calls.number[line], flagged, cause, NeedsPhase)

    def sites(
        self, advance: Callable[[float], object], pad: Callable[[Calls], Calls]
    ) -> Iterator[tuple[Calls, OwnMissing]]:
        """Lines are padded before they are merged, since that may give two of them one REF."""
        merging = Merging(self, unordered=not self._graph_is_phased)
        for lines in self.blocks(advance):
            yield merging.sites(pad(lines)), merging.own_missing
        merging.warn()
        if self._graph_is_phased:
            self._check_phase_sets()

    def _check_phase_sets(self) -> None:
        """A named set is phased within itself, and not with any other heterozygote."""
        sets = self._first_set[self.layout.column]
        is_named = (sets != 0) & (sets != NO_SET)
        if self.has_phase_sets or (is_named.any() and has_heterozygotes(self._graph)):
            raise NeedsPhase(
                f"{self.cohort.label} has calls that are phased only within their phase sets (PS), "
                "but the graph is phased throughout. Phase them with the graph's calls. If they "
                "are already, drop the sets with `bcftools annotate -x FORMAT/PS,FORMAT/PSL`"
            )


@dataclass(frozen=True, eq=False)
class Update:
    """Add the mutation (position, REF, ALT), or replace its carriers.

    `missing` replaces the samples with no call at the site. By default they stay as they are,
    except that a carrier has a call. Where a site's ALTs differ in their missing calls, only this
    ALT's change. A flipped site can be named by its source REF too.
    """

    #: The site's position.
    position: int
    #: The site's REF allele.
    ref: str
    #: The mutation's allele.
    alt: str
    #: All the samples that carry it, as ids, a mask, or names of individuals or populations.
    carriers: SampleIds
    #: All the samples with no call at the site, in the same way.
    missing: SampleIds | None = None


def checked_site(position: Any, alleles: list[Any]) -> int:
    """Check a position and its alleles, REF first. Return the position."""
    if not (type(position) is int and 0 <= position <= MAX_POSITION):
        position = whole_number("a position", position, 0, MAX_POSITION)
    try:
        encoded = list(map(to_bytes, alleles))
    except AttributeError:
        encoded = []
    if not encoded:
        raise InputError(f"the alleles at position {position} must be strings, not {alleles!r}")
    if len(set(encoded)) < len(alleles):
        raise InputError(f"the alleles at position {position} must differ, but are {alleles!r}")
    if len(encoded[0]) > MAX_REF_BYTES:
        raise InputError(
            f"REF at position {position} is longer than the {MAX_REF_BYTES:,} bytes a .grg holds"
        )
    return position


@kernel
def are_distinct(ids: Array, seen: Array) -> bool:
    """Whether these are different indexes of `seen`, which is all false between calls."""
    count = 0
    while count < len(ids) and 0 <= ids[count] < len(seen) and not seen[ids[count]]:
        seen[ids[count]] = True
        count += 1
    for index in range(count):
        seen[ids[index]] = False
    return count == len(ids)
