"""Take part of a graph: some of its individuals, and the sites that meet some conditions."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..building import filtering, subsetting
from ..building.input_options import checked_region, individual_list
from ..core.aliases import Names
from ..core.arrays import Array
from ..core.bases import Bases
from ..core.display import abridged
from ..core.errors import InputError, warn
from ..core.findings import Finding, Requirement, note
from ..core.individuals import individual_ids, population_names, samples_of
from ..core.options import SubsetOptions
from ..core.site_filters import SiteFilters
from ..core.tables import NULL, Samples, Tables
from ..formats.contigs import ContigNames
from ..formats.text.site_lists import bed_intervals, listed_ids
from .claims import IsSubset, if_converted
from .edit import Edit, Edited, Inputs


@dataclass(frozen=True)
class SitesLeft(Finding):
    count: int

    def job_warnings(self) -> Iterator[str]:
        if self.count == 0:
            yield "no site meets the conditions, so the subset has none"


class _People(NamedTuple):
    individuals: Any = None
    exclude: Any = None
    population: Any = None

    def listed(self, samples: Samples) -> Array | None:
        """The individuals that the two lists leave, in order."""
        chosen = None
        if self.individuals is not None:
            chosen = individual_ids("individuals", self.individuals, samples)
        if self.exclude is not None:
            if chosen is None:
                chosen = np.arange(len(samples.population) // samples.ploidy)
            chosen = chosen[~np.isin(chosen, individual_ids("exclude", self.exclude, samples))]
            if len(chosen) == 0:
                raise InputError("exclude leaves nobody, and a GRG needs at least one individual")
        return chosen

    def steps(self, samples: Samples) -> list[Array]:
        """The samples that the lists keep, and those of them that the population keeps."""
        chosen = self.listed(samples)
        steps = [] if chosen is None else [samples_of(chosen, samples.ploidy)]
        if self.population is not None:
            inside = subsetting.in_populations(samples, self.population)
            steps.append(np.flatnonzero(np.isin(steps[0], inside)) if steps else inside)
        return steps

    def forgotten(self, samples: Samples) -> Samples:
        """A population can bear a person's name, as a PLINK family often does."""
        if self.exclude is None or (names := samples.individual_ids) is None:
            return samples
        gone = {names[at] for at in individual_ids("exclude", self.exclude, samples).tolist()}
        if gone.isdisjoint(labels := population_names(samples)):
            return samples
        warn("a population had the name of an excluded individual, so it now goes by its number")
        pairs = zip(labels, samples.populations, strict=True)
        return replace(samples, populations=tuple("" if n in gone else text for n, text in pairs))


def _region_list(given: Any) -> list[tuple[int, int]]:
    if given is None:
        return []
    parts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else given
    is_several = isinstance(parts, list) and parts and isinstance(parts[0], Iterable)
    return list(map(checked_region, parts if is_several else [given]))


def _id_set(given: Names) -> frozenset[str]:
    if isinstance(given, str) and not os.path.exists(given):
        raise InputError(f"ids must be a list, or a file's path; there is no file {given!r}")
    listed: Any = listed_ids(given) if isinstance(given, str | os.PathLike) else given
    texts = list(listed) if isinstance(listed, Iterable) else [listed]
    if not all(isinstance(text, str) for text in texts):
        raise InputError("ids must be a list of strings, or a file's path")
    if not (ids := frozenset(";".join(texts).split(";")) - {"", "."}):
        raise InputError("ids has no ID in it")
    return ids


def _kept(
    tables: Tables, steps: list[Array], filters: SiteFilters, trims: bool, withdraws: bool
) -> Tables:
    for bounds in filters.intervals:
        subsetting.warn_if_moved_across(tables, bounds.ravel())
        tables = replace(tables, origin=tables.origin.narrowed(Bases.of(bounds)))
    if not (keep := filtering.meets_as_listed(tables.mutations, filters)).all():
        filtering.note_dropped_bases(tables, keep)
        tables = filtering.keep_sites(tables, keep)
    for samples in steps:
        tables = subsetting.keep_samples(tables, samples, trims)
    if withdraws:
        tables = filtering.without_uncarried_refs(tables)
    if not (recorded := filters.recorded()):
        return tables
    keep = filtering.meets_as_called(tables, filters)
    filtering.note_dropped_bases(tables, keep)
    return filtering.keep_sites(tables, keep).after("subset", **recorded)


class Subset(Edit[SubsetOptions]):
    def __init__(self, options: SubsetOptions) -> None:
        super().__init__(options)
        limits = options.min_frequency, options.max_frequency
        if limits[0] > limits[1]:
            raise InputError(f"min_frequency, {limits[0]}, is above max_frequency, {limits[1]}")
        self._pairs = _region_list(options.region)
        chosen, excluded = options.individuals, options.exclude
        self._people = _People(
            None if chosen is None else individual_list("individuals", chosen),
            None if excluded is None else individual_list("exclude", excluded),
            options.population,
        )
        intervals, self._bed = list[Array](), dict[str, Array]()
        if isinstance(options.regions, str | os.PathLike):
            self._bed = bed_intervals(options.regions)
        elif options.regions is not None:
            intervals.append(subsetting.checked_intervals(options.regions))
        self._bed_contigs = ContigNames(str(options.regions), self._bed)
        self._bed_listed = abridged(self._bed, 30)
        self._filters = SiteFilters(
            tuple(intervals),
            None if options.ids is None else _id_set(options.ids),
            options.pass_only,
            options.resolved,
            options.snvs,
            options.biallelic,
            options.max_missing,
            limits,
        )

    def _bed_rows(self, contig: str | None) -> Array:
        path = self.options.regions
        if contig is None:
            raise InputError(
                f"{path} has regions of {abridged(self._bed)}, but the input does not say which "
                "contig it is of; name that with --contig"
            )
        name = self._bed_contigs.find(contig)
        cause = f"{path} has no contig {contig!r}; it has {self._bed_listed}"
        note(Requirement("regions", name is not None, cause))
        return np.empty((0, 2)) if name is None else self._bed[name]

    def apply(self, inputs: Inputs) -> Edited:
        options, people, pairs = self.options, self._people, self._pairs
        opened = inputs.opened.check_contig()
        opened.check_early(people.steps)
        intervals = list(self._filters.intervals)
        if len(pairs) > 1:
            intervals.insert(0, np.array(pairs, float))
        if self._bed:
            intervals.append(self._bed_rows(opened.contig or opened.options.contig))
        filters = self._filters._replace(intervals=tuple(intervals))
        if options.resolved and opened.is_converted:
            raise InputError("only a polarized graph has resolved sites; polarize the input first")
        # Only everyone's calls tell which lines without an ALT are sites of the whole cohort.
        hull = (min(pairs)[0], max(right for _, right in pairs)) if pairs else None
        narrowed = opened.while_reading((_People() if options.keep_sites else people).listed, hull)
        before = (opened := narrowed or opened).tables()
        if options.resolved:
            cause = "no site of the graph has an ancestral allele; polarize it first"
            note(Requirement("resolved", before.is_polarized, cause))
        if filters.ids:
            cause = "no site of the input has an ID, so ids can match none"
            note(Requirement("ids", before.mutations.identifier is not None, cause))
        claims = if_converted(before, opened)
        if opened.options.individuals is None:
            steps = people.steps(before.samples)
            before = replace(before, samples=people.forgotten(before.samples))
        else:  # A cohort keeps all its lines, whoever carries them.
            has_uncarried = NULL in before.mutations.node
            steps = [np.arange(before.topology.num_samples)] if has_uncarried else []
        part = subsetting.keep_region(before, hull) if hull and not narrowed else before
        trims = not options.keep_sites and any(choice is not None for choice in people)
        withdraws = trims and people.exclude is not None
        part = part.named(opened.options.contig)
        part = _kept(part, steps, filters, not options.keep_sites, withdraws)
        note(SitesLeft(len(part.mutations.site_position)))
        kept = None if not steps else steps[0] if len(steps) == 1 else steps[0][steps[1]]
        if len(pairs) == 1:
            filters = filters._replace(intervals=(*intervals, np.array(pairs, float)))
        return Edited(part, [*claims, IsSubset(part, before, kept, filters, trims, withdraws)])
