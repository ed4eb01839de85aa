"""Collect what each kind of update changes in a graph: a cohort, a graph, an array or a list."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array, rows_of_spans, run_offsets, unpack_bits
from ...core.errors import InputError, warn
from ...core.individuals import is_named, sample_ids
from ...core.progress import progress_bar
from ...core.tables import NO_ALT, NULL, Mutations, Samples, Tables
from ...formats.array_cohort import ArrayCohort
from ...formats.cohorts.calls import Calls, Cohort
from ...formats.cohorts.line_reader import in_any_order
from ...topology.decoding import Decoder
from ...topology.site_calls import has_heterozygotes
from ..site_matching import in_either_order, padded_alike
from ..spellings import Spellings, with_suffix
from .changes import Changes
from .differing import differing_sites, paired
from .graph_cohort import GraphCohort
from .listed_calls import SiteCalls
from .update import Update, checked_site
from .update_reader import NeedsPhase, Reading, UpdateReader, named_samples


class GenotypeArray(NamedTuple):
    genotypes: Any
    positions: Any
    alleles: Any


class Collected(NamedTuple):
    tables: Tables  # the graph that the changes are to
    changes: Changes
    form: str  # of the updates, for the provenance
    updates: Any  # as `IsUpdated` has them
    contig: str | None = None


def _site_calls(calls: Calls, site: int, samples: Array) -> SiteCalls:
    """`samples` has the graph's id of each of the reader's."""
    rows = slice(*calls.offsets[site : site + 2])
    bits = np.concatenate([calls.absent[site : site + 1], calls.rows[rows]])
    absent, missing, *carriers = (samples[flags] for flags in unpack_bits(bits, len(samples)))
    ref, *alts = calls.alleles[rows].tolist()
    first, *pairs = zip(calls.identifier[rows], calls.filter[rows], calls.extent[rows], strict=True)
    names = dict(zip(alts, pairs, strict=True)) or {NO_ALT: first}
    return SiteCalls(ref, dict(zip(alts, carriers, strict=True)), missing, absent, names)


def _spellings(calls: Calls, start: int, end: int) -> Spellings:
    """Those of a run of lines or sites."""
    sites: Spellings = {}
    for first, last in pairwise(calls.offsets[start : end + 1].tolist()):
        sites.setdefault(calls.alleles[first], set()).update(calls.alleles[first + 1 : last])
    return sites


def _padded(cohort: Cohort, changes: Changes, lines: Calls) -> Calls:
    """The lines, with the padding that they share with the graph from now on."""
    if isinstance(cohort, GraphCohort):  # It was padded as a whole.
        return lines
    alleles, refs = lines.alleles.copy(), lines.alleles[lines.offsets[:-1]].tolist()
    for start, end in pairwise(run_offsets(lines.position).tolist()):
        position = int(lines.position[start])
        if any(changes.has_other_ref(position, ref) for ref in refs[start:end]):
            place = cohort.place(lines.number[start])
            suffixes = changes.pad(place, position, _spellings(lines, start, end))
            for line in range(start, end):
                rows, suffix = slice(*lines.offsets[line : line + 2]), suffixes.get(refs[line], "")
                alleles[rows] = [with_suffix(allele, suffix) for allele in alleles[rows]]
    return lines._replace(alleles=alleles)


def _only_named(cohort: Cohort, samples: Samples, is_partial: bool) -> Array | None:
    """The samples that the updates are of, or None if that is all of them."""
    only = named_samples(cohort, samples) if is_partial else None
    return None if only is None or only.all() else only


def from_cohort(
    cohort: Cohort, tables: Tables, options: Reading, is_partial: bool, sort: bool
) -> Collected:
    only = _only_named(cohort, tables.samples, is_partial)
    again = functools.partial(UpdateReader, cohort, tables, only, options, sort=sort)
    changes, reader = Changes(tables, cohort.provisional_refs), again()
    samples = np.arange(reader.num_samples) if only is None else np.flatnonzero(only)
    with progress_bar(options.progress, "Reading") as advance:
        for calls in reader.sites(advance, functools.partial(_padded, cohort, changes)):
            for start, end in pairwise(run_offsets(calls.position).tolist()):
                position, homes = int(calls.position[start]), {}
                if changes.either_order:
                    place = cohort.place(calls.number[start])
                    homes = changes.swapped(place, position, _spellings(calls, start, end))
                for site in range(start, end):
                    new, place = _site_calls(calls, site, samples), cohort.place(calls.number[site])
                    checked_site(position, [new.ref, *new.alts])
                    changes.replace_site(place, position, new, only, homes.get(new.ref))
    if cohort.provisional_refs and changes.adds_sites:
        tables = replace(tables, origin=tables.origin._replace(provisional_refs=True))
    form = "genotypes" if isinstance(cohort, ArrayCohort) else "vcf"
    return Collected(tables, changes, form, functools.partial(again, audit=True), reader.contig)


def from_graph(
    as_read: Tables, label: str, tables: Tables, options: Reading, is_partial: bool
) -> Collected:
    """Only the sites that differ are edited, but the proof reads them all."""
    tables, other = padded_alike(tables, as_read, label)
    samples = tables.samples
    pairing = paired(tables.mutations, other.mutations, label)
    sites = np.arange(len(pairing.home))
    whole = GraphCohort(label, other, samples, sites, pairing.by_source_ref)
    if is_partial and whole.as_given:
        raise InputError(f"{label}: partial needs individual names, in the graph and the updates")
    only = _only_named(whole, samples, is_partial)
    again = functools.partial(UpdateReader, whole, tables, only, options, audit=True)
    column, slot, _ = again().layout
    # Calls of another ploidy, or without the graph's phase, are for the reader to take or refuse.
    fits = len(column) == other.topology.num_samples and slot.max() < whole.ploidy
    if fits and (other.samples.phased or not samples.phased):
        origin = np.full(tables.topology.num_samples, NULL)
        origin[slice(None) if only is None else only] = column * whole.ploidy + slot
        sites = differing_sites(tables, other, pairing, origin)
        if in_either_order(tables, other):  # Whether a site is swapped depends on its neighbours.
            positions = other.mutations.site_position
            sites = np.flatnonzero(np.isin(positions, positions[sites]))
    found = from_cohort(replace(whole, sites=sites), tables, options, is_partial, False)
    if other.mutations.source_ref or other.mutations.ancestral:
        found.changes.polarized = other.mutations
    contig = tables.origin.contig or other.origin.contig
    return Collected(found.tables, found.changes, "graph", as_read, contig)


def from_updates(updates: Any, tables: Tables, keep: bool) -> Collected:
    if not isinstance(updates, Iterable):
        raise InputError(
            f"updates must be a list of Updates or a path, not {type(updates).__name__}"
        )
    changes, updates = Changes(tables), (_by_id(update, tables.samples) for update in updates)
    changes.update(updates := list(updates) if keep else updates)
    return Collected(tables, changes, "updates", updates)


def _is_ids(given: Any) -> bool:
    return type(given) is np.ndarray and given.dtype.kind == "i"


def _by_id(update: Update, samples: Samples) -> Update:
    """The same update, with ids in the place of names, and of iterators, which read only once."""
    if not isinstance(update, Update) or (update.missing is None and _is_ids(update.carriers)):
        return update
    lists: dict[str, Any] = {}
    for field in ("carriers", "missing"):
        given = getattr(update, field)
        if given is not None and (hasattr(given, "__next__") or is_named(given)):
            lists[field] = sample_ids(f"the {field} at position {update.position}", given, samples)
    return replace(update, **lists) if lists else update


def _crowded_sites(mutations: Mutations, positions: Array) -> Array:
    """The sites at these positions that have several mutations."""
    positions = np.sort(positions)
    starts, ends = (mutations.position.searchsorted(positions, side) for side in ("left", "right"))
    several = np.flatnonzero((ends - starts > 1) & (np.diff(positions, prepend=NULL) > 0))
    if len(several) == 0:
        return several
    offsets = mutations.site_offsets
    first, last = offsets.searchsorted([starts[several], ends[several]])
    sites, _ = rows_of_spans(first, last - first)
    return sites[offsets[sites + 1] - offsets[sites] > 1]


def warn_of_overlaps(tables: Tables, positions: Array) -> None:
    overlapping: list[int] = []
    sites = _crowded_sites(tables.mutations, positions)
    for block in Decoder(tables).blocks(sites) if len(sites) else ():
        overlapping += block.position[block.overlapping()].tolist()
    if overlapping:
        warn(
            f"at {len(overlapping):,} sites, first at position {overlapping[0]}, a sample now has "
            "two ALTs, or an ALT and a missing call; an Update leaves the other ALTs as they are"
        )


def from_array(array: GenotypeArray, tables: Tables, options: Reading) -> Collected:
    if array.positions is None or array.alleles is None:
        raise InputError("genotypes needs positions and alleles")
    cohort = ArrayCohort(*array, tables.samples.ploidy)
    if len(cohort.names) * cohort.ploidy != (count := tables.topology.num_samples):
        raise InputError(f"genotypes must have a shape that fits the graph's {count:,} samples")
    return in_any_order(functools.partial(from_cohort, cohort, tables, options, False))


def in_any_phase(read: Callable[[Tables], Collected], graph: Tables) -> tuple[Tables, Collected]:
    """A graph with no heterozygote has no phase to lose, so it takes unphased updates."""
    try:
        return graph, read(graph)
    except NeedsPhase:
        if has_heterozygotes(graph):
            raise
    return graph, read(replace(graph, samples=replace(graph.samples, phased=False)))
