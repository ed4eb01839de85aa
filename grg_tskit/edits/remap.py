"""Correct the carriers of variants, and add new ones."""

import functools
import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..building.input_options import InputOptions
from ..building.inputs import Input, open_input
from ..core.arrays import Array, rows_of_spans, run_offsets, unpack_bits
from ..core.display import abridged
from ..core.errors import InputError, warn
from ..core.findings import note
from ..core.individuals import is_named, sample_ids
from ..core.options import RemapOptions
from ..core.progress import progress_bar
from ..core.tables import NO_ALT, NULL, Mutations, Samples, Tables
from ..formats.array_cohort import ArrayCohort
from ..formats.cohorts.calls import Calls, Cohort
from ..formats.cohorts.line_reader import in_any_order
from ..formats.cohorts.sample_matching import match_samples
from ..formats.files import file_kind, is_genome
from ..formats.registry import open_cohort
from ..graph import GRG
from ..remapping.engine import finish_edit, map_edit
from ..topology.coalescences import counted_if
from ..topology.decoding import Decoder
from ..topology.site_calls import has_heterozygotes
from .claims import Claim, IsInput, IsUpdated, if_converted
from .edit import Edited, Inputs
from .edit_result import RemappingEdit, RemapResult, covering
from .filling import note_unknown_source_refs
from .site_matching import in_either_order, padded_alike
from .spellings import Spellings, Swaps, with_suffix
from .updating.changes import Changes
from .updating.differing import differing_sites, paired
from .updating.graph_cohort import GraphCohort
from .updating.listed_calls import SiteCalls
from .updating.update import Update, checked_site
from .updating.update_reader import NeedsPhase, UpdateReader, named_samples


class GenotypeArray(NamedTuple):
    genotypes: Any
    positions: Any
    alleles: Any


class _Collected(NamedTuple):
    tables: Tables  # the graph that the changes are to
    changes: Changes
    form: str  # of the updates, for the provenance
    updates: Any  # as `IsUpdated` has them
    contig: str | None = None
    claims: tuple[Claim, ...] = ()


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


def _from_cohort(
    cohort: Cohort, tables: Tables, options: InputOptions, is_partial: bool, sort: bool
) -> _Collected:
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
    return _Collected(tables, changes, form, functools.partial(again, audit=True), reader.contig)


def _is_graph(given: Any) -> bool:
    """Whether it is a graph, ours or pygrgl's, or a tree sequence, or the path of one."""
    if isinstance(given, str | os.PathLike):
        return is_genome(given) or file_kind(given) in ("grg", "trees", "tsz")
    return any(kind.__name__ in ("GRG", "TreeSequence") for kind in type(given).__mro__)


def _from_graph(
    given: Any, tables: Tables, options: InputOptions, is_partial: bool, validate: bool
) -> _Collected:
    """Only the sites that differ are edited, but the proof reads them all."""
    label = os.fspath(given) if isinstance(given, str | os.PathLike) else "the updates"
    opened = open_input(given, replace(options, keeps_ref_sites=True), keep=validate)
    as_read = opened.check_contig().beside(tables.origin.contig, label).tables()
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
    found = _from_cohort(replace(whole, sites=sites), tables, options, is_partial, False)
    if other.mutations.source_ref or other.mutations.ancestral:
        found.changes.polarized = other.mutations
    contig = tables.origin.contig or other.origin.contig
    claims = tuple(if_converted(as_read, opened))
    return _Collected(found.tables, found.changes, "graph", as_read, contig, claims)


def _from_updates(updates: Any, tables: Tables, keep: bool) -> _Collected:
    if not isinstance(updates, Iterable):
        raise InputError(
            f"updates must be a list of Updates or a path, not {type(updates).__name__}"
        )
    changes, updates = Changes(tables), (_by_id(update, tables.samples) for update in updates)
    changes.update(updates := list(updates) if keep else updates)
    return _Collected(tables, changes, "updates", updates)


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


def _warn_of_overlaps(tables: Tables, positions: Array) -> None:
    overlapping: list[int] = []
    sites = _crowded_sites(tables.mutations, positions)
    for block in Decoder(tables).blocks(sites) if len(sites) else ():
        overlapping += block.position[block.overlapping()].tolist()
    if overlapping:
        warn(
            f"at {len(overlapping):,} sites, first at position {overlapping[0]}, a sample now has "
            "two ALTs, or an ALT and a missing call; an Update leaves the other ALTs as they are"
        )


def _from_array(array: GenotypeArray, tables: Tables, options: InputOptions) -> _Collected:
    if array.positions is None or array.alleles is None:
        raise InputError("genotypes needs positions and alleles")
    cohort = ArrayCohort(*array, tables.samples.ploidy)
    if len(cohort.names) * cohort.ploidy != (count := tables.topology.num_samples):
        raise InputError(f"genotypes must have a shape that fits the graph's {count:,} samples")
    return in_any_order(functools.partial(_from_cohort, cohort, tables, options, False))


def _in_any_phase(read: Callable[[Tables], _Collected], graph: Tables) -> tuple[Tables, _Collected]:
    """A graph with no heterozygote has no phase to lose, so it takes unphased updates."""
    try:
        return graph, read(graph)
    except NeedsPhase:
        if has_heterozygotes(graph):
            raise
    return graph, read(replace(graph, samples=replace(graph.samples, phased=False)))


class Remap(RemappingEdit[RemapOptions]):
    def check_pairing(self, only_first: list[str], only_second: list[str]) -> None:
        if only_second:
            raise InputError(
                f"{self.second} has updates on contig {abridged(only_second)}, "
                "which the genome lacks"
            )

    def _read(self, opened: Input, updates: Any) -> tuple[Tables, _Collected]:
        """Read the graph, and what the updates change in it."""
        is_partial, validate, reading = self.options.partial, self.options.validate, opened.options
        if _is_graph(updates):
            return _in_any_phase(
                lambda graph: _from_graph(updates, graph, reading, is_partial, validate),
                opened.tables(),
            )
        if isinstance(updates, str | os.PathLike):
            match, cohort = named_samples if is_partial else match_samples, open_cohort(updates)
            opened.check_early(functools.partial(match, cohort))

            def read(graph: Tables) -> _Collected:
                return in_any_order(
                    functools.partial(_from_cohort, cohort, graph, reading, is_partial)
                )

            before, found = _in_any_phase(read, opened.tables())
            note_unknown_source_refs(cohort, found.changes.positions(), before)
            return before, found
        if is_partial:
            raise InputError("partial needs a file of updates, which names its individuals")
        before = opened.tables()
        if isinstance(updates, GenotypeArray):
            return before, _from_array(updates, before, reading)
        return before, _from_updates(updates, before, validate)

    def apply(self, inputs: Inputs) -> Edited:
        options, opened = self.options, inputs.opened.check_contig()
        if inputs.second is None:  # The updates lack this contig of a genome.
            tables = opened.tables().named(opened.options.contig)
            tables = counted_if(inputs.counts(options.coalescences, tables), tables, False)
            return Edited(tables, [IsInput(tables, opened)])
        before, found = self._read(opened, inputs.second)
        tables = covering(found.tables, changed := found.changes.positions())
        tables = tables.named(found.contig or opened.options.contig)
        tables = tables.after("remap", updates=found.form)
        counts = inputs.counts(options.coalescences, before)
        edited, stats = finish_edit(map_edit(tables, *found.changes.finish(), options, counts))
        if found.form == "updates":
            _warn_of_overlaps(edited, changed)
        claim = IsUpdated(edited, before, found.updates, options.partial)
        if swaps := found.changes.num_swapped:
            note(Swaps(swaps))
        return Edited(edited, [*found.claims, *if_converted(before, opened), claim], stats, swaps)

    def result(self, grg: GRG, edited: Edited) -> RemapResult:
        return replace(super().result(grg, edited), num_swapped=edited.details)
