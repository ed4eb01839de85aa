"""Take part of a graph: some of its individuals, and the sites that meet some conditions."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..checking import proved
from ..conversion.input_options import checked_region, individual_list, input_options
from ..conversion.inputs import GraphLike, open_input
from ..core.aliases import Individuals, Intervals, Names, Region
from ..core.arrays import Array
from ..core.errors import InputError, fraction, warn
from ..core.individuals import individual_ids, population_names, samples_of
from ..core.paths import PathLike
from ..core.tables import NULL, Samples, Tables
from ..formats.text.site_lists import bed_intervals, listed_ids
from ..graph import GRG
from ..queries import filtering, subsetting
from ..site_filters import SiteFilters
from ..validation.outcomes import Rules
from ..validation.sources.filtered import FilteredSource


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


def _kept(tables: Tables, steps: list[Array], filters: SiteFilters, trims: bool) -> Tables:
    for bounds in filters.intervals:
        subsetting.warn_if_moved_across(tables, bounds.ravel())
    if not (keep := filtering.meets_as_listed(tables.mutations, filters)).all():
        tables = filtering.keep_sites(tables, keep)
    for samples in steps:
        tables = subsetting.keep_samples(tables, samples, trims)
    if not (recorded := filters.recorded()):
        return tables
    keep = filtering.meets_as_called(tables, filters)
    return filtering.keep_sites(tables, keep).after("subset", **recorded)


def subset(
    grg: GraphLike,
    *,
    individuals: Individuals | None = None,
    exclude: Individuals | None = None,
    population: str | int | Iterable[str | int] | None = None,
    region: Region | Iterable[Region] | None = None,
    regions: Intervals | PathLike | None = None,
    ids: Names | None = None,
    pass_only: bool = False,
    resolved: bool = False,
    snvs: bool = False,
    biallelic: bool = False,
    max_missing: float | None = None,
    min_frequency: float = 0.0,
    max_frequency: float = 1.0,
    keep_sites: bool = False,
    contig: str | None = None,
    validate: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> GRG:
    """Keep the individuals and the sites that meet all the conditions given.

    A site stays or goes whole. Its place, ID, FILTER and ancestral allele are judged first. Then
    the samples are chosen, and its alleles and calls are judged as those samples leave them.

    :param grg: A `GRG`, or any other input.
    :param individuals: Keep only these, in this order: names, ids, a mask, or a file of names.
    :param exclude: Leave out these individuals, given likewise.
    :param population: Keep only the samples of this population, or of these.
    :param region: Keep only the sites from `left` up to, but not including, `right`, or those in
        any of several such pairs. The graph's range narrows to fit.
    :param regions: Keep only the sites in a BED file's rows, or in these half-open intervals.
    :param ids: Keep only the sites at which an ALT has one of these IDs: a list, or a file.
    :param pass_only: Keep only the sites at which every ALT's FILTER is PASS, or is not given.
    :param resolved: Keep only the sites that have an ancestral allele.
    :param snvs: Keep only the sites whose alleles are all single letters.
    :param biallelic: Keep only the sites that have one ALT.
    :param max_missing: Keep only the sites at which at most this share of haplotypes has no call.
    :param min_frequency: Keep only the sites at which at least this share of calls is not REF.
    :param max_frequency: Keep only the sites at which at most this share of calls is not REF.
    :param keep_sites: Keep the mutations that none of the chosen samples carries.
    :param contig: The contig to read. A graph that knows its own must be of that one.
    :param validate: Prove the result strictly against `grg` and the conditions, or else raise
        `ValidationError`.
    :param threads: By default one a core.
    :param progress: Show progress bars.
    :return: The graph. If samples were chosen, it lacks the mutations that none of them carries,
        except for a flipped site's source REF.
    """
    limits = fraction("min_frequency", min_frequency), fraction("max_frequency", max_frequency)
    if limits[0] > limits[1]:
        raise InputError(f"min_frequency, {limits[0]}, is above max_frequency, {limits[1]}")
    most_missing = 1.0 if max_missing is None else fraction("max_missing", max_missing)
    pairs = _region_list(region)
    hull = (min(pairs)[0], max(right for _, right in pairs)) if pairs else None
    options = input_options(
        individuals=individuals, contig=contig, threads=threads, progress=progress
    )
    people = _People(
        options.individuals,
        None if exclude is None else individual_list("exclude", exclude),
        list(population) if isinstance(population, Iterator) else population,
    )
    opened = open_input(grg, replace(options, individuals=None), keep=validate).check_contig()
    opened.check_early(people.steps)
    intervals = [np.array(pairs, float)] * (len(pairs) > 1)
    if isinstance(regions, str | os.PathLike):
        intervals.append(bed_intervals(regions, opened.contig or options.contig))
    elif regions is not None:
        intervals.append(subsetting.checked_intervals(regions))
    wanted = None if ids is None else _id_set(ids)
    switches = bool(pass_only), bool(resolved), bool(snvs), bool(biallelic)
    filters = SiteFilters(tuple(intervals), wanted, *switches, most_missing, limits)
    if resolved and opened.is_converted:
        raise InputError("only a polarized graph has resolved sites; polarize the input first")

    # Only everyone's calls tell which lines without an ALT are sites of the whole cohort.
    narrowed = opened.while_reading((_People() if keep_sites else people).listed, hull)
    before = (opened := narrowed or opened).tables()
    if resolved and before.mutations.ancestral is None:
        raise InputError("no site of the graph has an ancestral allele; polarize it first")
    if wanted and before.mutations.identifier is None:
        raise InputError("no site of the input has an ID, so ids can match none")
    if validate and opened.is_converted:
        proved(before, opened, Rules(), options)
    if opened.options.individuals is None:
        steps = people.steps(before.samples)
        before = replace(before, samples=people.forgotten(before.samples))
    else:  # A cohort keeps all its lines, whoever carries them.
        steps = [np.arange(before.topology.num_samples)] * (NULL in before.mutations.node)
    part = subsetting.keep_region(before, hull) if hull and not narrowed else before
    part = _kept(part.named(options.contig), steps, filters, not keep_sites)
    if validate:
        kept = None if not steps else steps[0] if len(steps) == 1 else steps[0][steps[1]]
        if len(pairs) == 1:
            filters = filters._replace(intervals=(*intervals, np.array(pairs, float)))
        trims = not keep_sites and any(choice is not None for choice in people)
        proved(part, lambda: FilteredSource(before, kept, filters, trims), Rules(), options)
    if not len(part.mutations):
        warn("no site meets the conditions, so the subset has none")
    return GRG(part)
