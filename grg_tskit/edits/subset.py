"""Take part of a graph: some of its individuals, and the sites that meet some conditions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..building import subsetting
from ..building.selection import Bed, Selection
from ..building.sources import CohortSource, Excerpt
from ..core.arrays import Array
from ..core.errors import Finding, InputError, Requirement, note
from ..core.settings import SiteFilters
from ..core.tables import NULL, Tables
from ..formats.grg.manifest import Mask
from ..stats.choices import studied_individuals
from ..stats.hardy_weinberg import sites_in_proportion
from ..stats.pruning import unlinked_sites
from ..validation.claims import IsSubset
from .edit import Edit, Edited, EditInputs


@dataclass(frozen=True)
class SitesLeft(Finding):
    count: int

    def job_warnings(self) -> Iterator[str]:
        if self.count == 0:
            yield "no site meets the conditions, so the subset has none"


def _thinned(tables: Tables, filters: SiteFilters, threads: int) -> Tables:
    studied_individuals(tables.samples)  # which refuses a study of nobody
    if tables.samples.ploidy > 2:
        raise InputError("min_hwe and max_r2 are for haploids and diploids")
    if filters.min_hwe > 0:
        tables = subsetting.keep_sites(tables, sites_in_proportion(tables, filters.min_hwe))
    if filters.max_r2 < 1:
        stays = unlinked_sites(tables, filters.max_r2, filters.ld_window, threads)
        tables = subsetting.keep_sites(tables, stays)
    return tables.thinned().after("subset", **filters.recorded())


class Subset(Edit, Selection):
    """Its `details` are the samples that it kept of those that were read, or None for all."""

    def mask(self) -> Mask | None:
        return self.regions.rows if isinstance(self.regions, Bed) else None

    def before_reading(self, inputs: EditInputs) -> Excerpt:
        """A cohort's reader can skip the other individuals, and what lies outside the regions."""
        first = inputs.first
        first.check_samples_early(self.sample_steps)
        self.site_filters(first.own_contig or first.contig)  # which refuses the wrong BED file
        if self.resolved and isinstance(first.source, CohortSource):
            raise InputError("only a polarized graph has resolved sites; polarize the input first")
        if not isinstance(first.source, CohortSource):
            return first
        # Only everyone's calls tell which lines without an ALT are sites of the whole cohort.
        everyone = first.source.samples(first.selection)
        chosen = None if self.keep_sites else self.listed_individuals(everyone)
        early = Selection(individuals=chosen, region=(self.hull,) if self.hull else ())
        return first._replace(selection=early)

    def apply(self, before: Tables, inputs: EditInputs) -> Edited:
        early = inputs.first.selection
        if self.resolved:
            cause = "no site of the graph has an ancestral allele; polarize it first"
            note(Requirement("resolved", before.is_polarized, cause))
        if self.ids:
            cause = "no site of the input has an ID, so ids can match none"
            note(Requirement("ids", before.mutations.identifier is not None, cause))
        if early.individuals is None:
            steps = self.sample_steps(before.samples)
        else:  # A cohort keeps all its lines, whoever carries them.
            has_uncarried = NULL in before.mutations.node
            steps = [np.arange(before.topology.num_samples)] if has_uncarried else []
        filters = self.site_filters(before.origin.contig or inputs.first.contig)
        rest = replace(self, region=()) if early.region else self
        part = rest.applied(before, steps, filters)
        kept = None if not steps else steps[0] if len(steps) == 1 else steps[0][steps[1]]
        if len(self.region) == 1:
            filters = filters._replace(intervals=(*filters.intervals, np.array(self.region, float)))
        withdraws = self.drops_uncarried and self.exclude is not None
        claim = IsSubset(before, kept, filters, self.drops_uncarried, withdraws)
        claim = claim._replace(is_masked=self.regions is not None)
        edited = Edited(part, claim, details=kept)
        last = SiteFilters(min_hwe=self.min_hwe, max_r2=self.max_r2, ld_window=self.ld_window)
        if last.thins:
            thinned, premises = _thinned(part, last, inputs.job.threads), ((part, claim),)
            edited = Edited(thinned, IsSubset(part, None, last), details=kept, premises=premises)
        rules = {name: getattr(self, name) for name in ("max_individual_missing", "max_kinship")}
        if given := {name: value for name, value in rules.items() if value is not None}:
            edited = edited._replace(tables=edited.tables.after("subset", **given))
        note(SitesLeft(len(edited.tables.mutations.site_position)))
        return edited


class KeepSamples(Edit):
    """As in tskit, it takes samples, and so may split individuals."""

    samples: Array
    filter_sites: bool

    def apply(self, before: Tables, inputs: EditInputs) -> Edited:
        part = subsetting.keep_samples(before, self.samples, self.filter_sites)
        return Edited(part, IsSubset(before, self.samples, drops_uncarried=self.filter_sites))


class KeepIntervals(Edit):
    """As in tskit, the range stays as it is."""

    intervals: Array

    def apply(self, before: Tables, inputs: EditInputs) -> Edited:
        part = subsetting.keep_intervals(before, self.intervals)
        claim = IsSubset(before, None, SiteFilters((self.intervals,)))
        return Edited(part, claim._replace(keeps_bases=before.coverage.as_tskit))
