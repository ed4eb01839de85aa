"""Which part of a source to take: some individuals, and the sites that meet some conditions."""

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..core.aliases import Individuals, Names
from ..core.arrays import Array
from ..core.bases import Bases
from ..core.display import abridged
from ..core.errors import InputError, Requirement, fraction, note, real_number
from ..core.individuals import individual_ids, samples_of
from ..core.settings import Options, SiteFilters, checked, positive
from ..core.tables import MAX_POSITION, Samples, Tables
from ..formats.contigs import ContigNames
from ..formats.text.name_tables import NameList
from ..formats.text.site_tables import bed_intervals, listed_ids
from . import site_filters, subsetting
from .reading import list_or_table


def individual_list(what: str, given: Individuals) -> list[Any] | NameList:
    listed = list_or_table(what, given, NameList)
    if listed == [] and what == "individuals":
        raise InputError("individuals is empty, and a GRG needs at least one")
    return listed


def _region(given: Any) -> tuple[int, int]:
    try:
        left, right = (math.ceil(min(end, MAX_POSITION + 1)) for end in given)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"region must be (left, right), not {given!r}") from None
    if not 0 <= left < right:
        raise InputError(f"region must have 0 <= left < right, but is {given!r}")
    return left, right


def _region_list(_: str, given: Any) -> tuple[tuple[int, int], ...]:
    parts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else given
    is_several = isinstance(parts, list) and parts and isinstance(parts[0], Iterable)
    return tuple(map(_region, parts if is_several else [given]))


def _id_set(_: str, given: Names) -> frozenset[str]:
    if isinstance(given, str) and not os.path.exists(given):
        raise InputError(f"ids must be a list, or a file's path; there is no file {given!r}")
    listed: Any = listed_ids(given) if isinstance(given, str | os.PathLike) else given
    texts = list(listed) if isinstance(listed, Iterable) else [listed]
    if not all(isinstance(text, str) for text in texts):
        raise InputError("ids must be a list of strings, or a file's path")
    if not (ids := frozenset(";".join(texts).split(";")) - {"", "."}):
        raise InputError("ids has no ID in it")
    return ids


class Bed:
    def __init__(self, path: Any) -> None:
        self._path, self.rows = str(path), bed_intervals(path)
        self._contigs, self._listed = ContigNames(str(path), self.rows), abridged(self.rows, 30)

    def intervals_of(self, contig: str | None) -> Array:
        if contig is None:
            raise InputError(
                f"{self._path} has regions of {abridged(self.rows)}, but the input does not say "
                "which contig it is of; name that with --contig"
            )
        name = self._contigs.find(contig)
        cause = f"{self._path} has no contig {contig!r}; it has {self._listed}"
        note(Requirement("regions", name is not None, cause))
        return np.empty((0, 2)) if name is None else self.rows[name]


def _intervals(_: str, given: Any) -> Bed | Array:
    is_file = isinstance(given, str | os.PathLike)
    return Bed(given) if is_file else subsetting.checked_intervals(given)


class Selection(Options):
    """The files that the options name are read by now. A cohort's reader applies some early."""

    #: Each is a `NameList`, or a list of names, ids or flags.
    individuals: Any = checked(None, individual_list)
    exclude: Any = checked(None, individual_list)
    population: str | int | Iterable[str | int] | None = None
    region: tuple[tuple[int, int], ...] = checked((), _region_list)
    regions: Bed | Array | None = checked(None, _intervals)
    ids: frozenset[str] | None = checked(None, _id_set)
    pass_only: bool = False
    resolved: bool = False
    snvs: bool = False
    biallelic: bool = False
    max_missing: float = checked(1.0, fraction)
    min_frequency: float = checked(0.0, fraction)
    max_frequency: float = checked(1.0, fraction)
    maf: float = checked(0.0, fraction)
    min_hwe: float = checked(0.0, fraction)
    max_r2: float = checked(1.0, fraction)
    ld_window: int = checked(200_000, positive)
    #: These two are settled over all the contigs first, as a choice of `individuals`.
    max_individual_missing: float | None = checked(None, fraction)
    max_kinship: float | None = checked(None, real_number)
    keep_sites: bool = False

    def __post_init__(self) -> None:
        if self.maf > 0.5:
            raise InputError(f"maf is the rarer allele's frequency, so at most 0.5, not {self.maf}")
        if (least := self.min_frequency) > self.max_frequency:
            raise InputError(
                f"min_frequency, {least}, is above max_frequency, {self.max_frequency}"
            )

    @cached_property
    def hull(self) -> tuple[int, int] | None:
        """The one region that covers all of `region`."""
        if not self.region:
            return None
        return min(self.region)[0], max(right for _, right in self.region)

    @property
    def drops_uncarried(self) -> bool:
        choices = self.individuals, self.exclude, self.population
        return not self.keep_sites and any(choice is not None for choice in choices)

    def listed_individuals(self, samples: Samples) -> Array | None:
        """The individuals that `individuals` and `exclude` leave, in order."""
        chosen = None
        if self.individuals is not None:
            chosen = individual_ids("individuals", self.individuals, samples)
        if self.exclude is not None:
            if chosen is None:
                chosen = np.arange(samples.num_individuals)
            chosen = chosen[~np.isin(chosen, individual_ids("exclude", self.exclude, samples))]
            if len(chosen) == 0:
                raise InputError("exclude leaves nobody, and a GRG needs at least one individual")
        return chosen

    def sample_steps(self, samples: Samples) -> list[Array]:
        """The samples that the lists keep, and those of them that the population keeps."""
        chosen = self.listed_individuals(samples)
        steps = [] if chosen is None else [samples_of(chosen, samples.ploidy)]
        if self.population is not None:
            inside = subsetting.in_populations(samples, self.population)
            steps.append(np.flatnonzero(np.isin(steps[0], inside)) if steps else inside)
        return steps

    def site_filters(self, contig: str | None) -> SiteFilters:
        """The conditions on a contig's sites, once it has been cut to the `hull`."""
        intervals = [np.array(self.region, float)] if len(self.region) > 1 else []
        if isinstance(self.regions, Bed):
            intervals.append(self.regions.intervals_of(contig))
        elif self.regions is not None:
            intervals.append(self.regions)
        return SiteFilters(
            tuple(intervals),
            self.ids,
            self.pass_only,
            self.resolved,
            self.snvs,
            self.biallelic,
            self.max_missing,
            (max(self.min_frequency, self.maf), min(self.max_frequency, round(1 - self.maf, 15))),
        )

    def applied(self, tables: Tables, steps: list[Array], filters: SiteFilters) -> Tables:
        """Judge the sites as they are listed, choose the samples, and judge what those leave."""
        if self.hull is not None:
            tables = subsetting.keep_region(tables, self.hull)
        kept = reduce(np.take, steps, np.arange(tables.topology.num_samples))
        tables = site_filters.without_failed_lines(tables, kept, filters)
        keep, taken_out = site_filters.is_picked(tables.mutations, filters), list[Bases]()
        for bounds in filters.intervals:
            subsetting.refuse_if_moved_across(tables, bounds.ravel())
            keep &= subsetting.in_intervals(tables.mutations.site_position, bounds)
            coverage = tables.coverage.within(Bases.of(bounds))
            is_known = coverage.is_known or self.regions is not None
            tables = replace(tables, coverage=replace(coverage, is_known=is_known))
        if filters.pass_only:
            keep &= (passes := site_filters.passes(tables))
            taken_out.append(site_filters.failed_bases(tables))
            if not tables.coverage.has_all_sites:  # Then only its sites tell of the lines.
                taken_out.append(site_filters.bases_of(tables.mutations, ~passes))
        if not keep.all():
            tables = subsetting.keep_sites(tables, keep)
        for samples in steps:
            tables = subsetting.keep_samples(tables, samples, not self.keep_sites)
        if self.drops_uncarried and self.exclude is not None:
            tables = subsetting.without_uncarried_refs(tables)
        if not (recorded := filters.recorded()):
            return tables
        keep, is_out, picks = site_filters.meets_as_called(tables, filters)
        taken_out.append(site_filters.bases_of(tables.mutations, is_out))
        if filters.max_missing < 1:
            taken_out.append(site_filters.too_sparse_bases(tables, filters.max_missing))
        tables = subsetting.without_bases(
            subsetting.keep_sites(tables, keep), Bases.union(taken_out)
        )
        return tables.thinned(picks).after("subset", **recorded)
