"""Collect what each kind of update changes in a graph: a cohort, a graph, an array or a list."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...building.line_merging import OwnMissing
from ...core.arrays import Array, rows_of_spans, run_offsets, unpack_bits
from ...core.display import progress_bar
from ...core.errors import InputError
from ...core.individuals import is_named, sample_ids
from ...core.settings import Job
from ...core.tables import NO_ALT, NULL, Samples, Tables
from ...formats.array_cohort import ArrayCohort
from ...formats.cohorts.calls import Calls, Cohort
from ...formats.cohorts.line_reader import in_any_order
from ...topology.decoding import Decoder
from ...topology.lines import LineMutations, by_line
from ...topology.variants import has_heterozygotes
from ..site_matching import in_either_order, padded_alike
from ..spellings import Spellings, spellings_of, with_suffix
from .changes import Changes
from .other_graph import GraphCohort, differing_sites, paired
from .update import NeedsPhase, SiteCalls, Update, UpdateReader, checked_site


class GenotypeArray(NamedTuple):
    genotypes: Any
    positions: Any
    alleles: Any


class Collected(NamedTuple):
    tables: Tables  # the graph that the changes are to
    changes: Changes
    form: str  # of the updates, for the provenance
    updates: Any  # for the proof, as `IsUpdated` has them
    contig: str | None = None


def _site_calls(calls: Calls, own_missing: OwnMissing, site: int, samples: Array) -> SiteCalls:
    """`samples` has the graph's id of each of the reader's."""
    rows = slice(*calls.offsets[site : site + 2])
    bits = np.concatenate([calls.absent[site : site + 1], calls.rows[rows]])
    absent, missing, *carriers = (samples[flags] for flags in unpack_bits(bits, len(samples)))
    ref, *alts = calls.alleles[rows].tolist()
    first, *lines = zip(calls.identifier[rows], calls.filter[rows], calls.extent[rows], strict=True)
    labels = dict(zip(alts, lines, strict=True)) or {NO_ALT: first}
    own = own_missing.get((int(calls.position[site]), ref), {})
    own = {alt: samples[unpack_bits(row, len(samples))] for alt, row in own.items()}
    return SiteCalls(ref, dict(zip(alts, carriers, strict=True)), missing, absent, labels, own)


def _spellings(calls: Calls, start: int, end: int) -> Spellings:
    """The alleles of a run of lines or sites."""
    spans = pairwise(calls.offsets[start : end + 1].tolist())
    return spellings_of((calls.alleles[first], calls.alleles[first:last]) for first, last in spans)


def _padded(cohort: Cohort, changes: Changes, lines: Calls) -> Calls:
    """The lines, with the padding that they share with the graph from now on."""
    if isinstance(cohort, GraphCohort):  # It was padded as a whole.
        return lines
    alleles, refs = lines.alleles.copy(), lines.alleles[lines.offsets[:-1]].tolist()
    for start, end in pairwise(run_offsets(lines.position).tolist()):
        position = int(lines.position[start])
        # Only under another REF can the graph write one of these variants in another way.
        our_refs = changes.matcher.by_source_ref(position).keys()
        if our_refs and len(our_refs | refs[start:end]) > 1:
            place = cohort.place(lines.number[start])
            suffixes = changes.pad(place, position, _spellings(lines, start, end))
            for line in range(start, end):
                rows, suffix = slice(*lines.offsets[line : line + 2]), suffixes.get(refs[line], "")
                alleles[rows] = [with_suffix(allele, suffix) for allele in alleles[rows]]
    return lines._replace(alleles=alleles)


def from_cohort(
    cohort: Cohort, tables: Tables, job: Job, is_partial: bool, sort: bool
) -> Collected:
    again = functools.partial(UpdateReader, cohort, tables, is_partial, job, sort=sort)
    changes, reader = Changes(tables, cohort.provisional_refs), again()
    samples = np.arange(reader.num_samples) if reader.only is None else np.flatnonzero(reader.only)
    with progress_bar(job.progress, "Reading") as advance:
        for calls, own_missing in reader.sites(
            advance, functools.partial(_padded, cohort, changes)
        ):
            for start, end in pairwise(run_offsets(calls.position).tolist()):
                position, homes = int(calls.position[start]), {}
                if changes.either_order:
                    place = cohort.place(calls.number[start])
                    homes = changes.swapped(place, position, _spellings(calls, start, end))
                for site in range(start, end):
                    new = _site_calls(calls, own_missing, site, samples)
                    place = cohort.place(calls.number[site])
                    checked_site(position, [new.ref, *new.alts])
                    changes.replace_site(place, position, new, reader.only, homes.get(new.ref))
    if cohort.provisional_refs and changes.adds_sites:
        tables = replace(tables, origin=tables.origin._replace(provisional_refs=True))
    form = "genotypes" if isinstance(cohort, ArrayCohort) else "vcf"
    return Collected(tables, changes, form, functools.partial(again, audit=True), reader.contig)


def from_graph(
    as_read: Tables, label: str, job: Job, is_partial: bool, tables: Tables
) -> Collected:
    """Only the sites that differ are edited, but the proof reads them all."""
    tables, other = padded_alike(tables, as_read, label)
    other = by_line(other)
    pairing = paired(tables.mutations, other.mutations, label)
    sites = np.arange(len(pairing.home))
    whole = GraphCohort(label, other, tables.samples, sites, pairing.by_source_ref)
    if is_partial and whole.as_given:
        raise InputError(f"{label}: partial needs individual names, in the graph and the updates")
    reader = UpdateReader(whole, tables, is_partial, job)
    column, slot, _ = reader.layout
    # Calls of another ploidy, or without the graph's phase, are for the reader to take or refuse.
    fits = len(column) == other.topology.num_samples and slot.max() < whole.ploidy
    if fits and (other.samples.phased or not tables.samples.phased):
        origin = np.full(tables.topology.num_samples, NULL)
        origin[slice(None) if reader.only is None else reader.only] = column * whole.ploidy + slot
        sites = differing_sites(tables, other, pairing, origin)
        # Whether a site is swapped depends on its neighbours, and its lines replace it together.
        if in_either_order(tables, other) or isinstance(other.mutations, LineMutations):
            positions = other.mutations.site_position
            sites = np.flatnonzero(np.isin(positions, positions[sites]))
    found = from_cohort(replace(whole, sites=sites), tables, job, is_partial, False)
    if other.mutations.source_ref or other.mutations.ancestral:
        found.changes.polarized = other.mutations
    contig = tables.origin.contig or other.origin.contig
    return found._replace(form="graph", updates=as_read, contig=contig)


def from_updates(updates: Any, tables: Tables, keep: bool) -> Collected:
    if not isinstance(updates, Iterable):
        raise InputError(
            f"updates must be a list of Updates or a path, not {type(updates).__name__}"
        )
    if keep:  # for the proof
        updates = [_by_id(update, tables.samples) for update in updates]
    changes = Changes(tables)
    changes.update(updates)
    return Collected(tables, changes, "updates", updates)


def _by_id(update: Update, samples: Samples) -> Update:
    """The same update, with ids in the place of names, and of iterators, which read only once."""
    for field in ("carriers", "missing") if isinstance(update, Update) else ():
        given = getattr(update, field)
        if given is not None and (hasattr(given, "__next__") or is_named(given)):
            ids: Any = sample_ids(f"the {field} at position {update.position}", given, samples)
            update = replace(update, **{field: ids})
    return update


def refuse_overlaps(tables: Tables, positions: Array) -> None:
    """Only a site with several mutations can have a sample twice, so only those are decoded."""
    mutations, positions = tables.mutations, np.sort(positions)
    starts, ends = (mutations.position.searchsorted(positions, side) for side in ("left", "right"))
    is_crowded = (ends - starts > 1) & (np.diff(positions, prepend=NULL) > 0)
    if not is_crowded.any():
        return
    crowded = mutations.take(rows_of_spans(starts[is_crowded], (ends - starts)[is_crowded])[0])
    sites = np.flatnonzero(np.diff(crowded.site_offsets) > 1)
    for block in Decoder(replace(tables, mutations=crowded)).blocks(sites):
        for position in block.position[block.overlapping()][:1]:
            raise InputError(
                f"the updates leave a sample with two ALTs, or an ALT and a missing call, at "
                f"position {position}. An Update keeps the other ALTs' carriers, so update those "
                "too, or replace the whole site from a VCF or an array"
            )


def from_array(array: GenotypeArray, tables: Tables, job: Job) -> Collected:
    if array.positions is None or array.alleles is None:
        raise InputError("genotypes needs positions and alleles")
    cohort = ArrayCohort(*array, tables.samples.ploidy)
    if len(cohort.names) * cohort.ploidy != (count := tables.topology.num_samples):
        raise InputError(f"genotypes must have a shape that fits the graph's {count:,} samples")
    return in_any_order(functools.partial(from_cohort, cohort, tables, job, False))


def in_any_phase(read: Callable[[Tables], Collected], graph: Tables) -> Collected:
    """A graph with no heterozygote has no phase to lose, so it takes unphased updates."""
    try:
        return read(graph)
    except NeedsPhase:
        if has_heterozygotes(graph):
            raise
    return read(replace(graph, samples=replace(graph.samples, phased=False)))
