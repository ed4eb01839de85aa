"""Correct the carriers of variants, and add new ones."""

import functools
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...conversion.input_options import InputOptions
from ...conversion.inputs import Input, open_input
from ...core.arrays import Array, rows_of_spans, unpack_bits
from ...core.display import abridged
from ...core.errors import InputError, warn
from ...core.individuals import is_named, sample_ids
from ...core.progress import share_bar
from ...core.tables import NO_ALT, NULL, Mutations, Samples, Tables
from ...formats.cohorts.arrays import ArrayCohort
from ...formats.cohorts.calls import Calls, Cohort
from ...formats.cohorts.line_reader import in_any_order
from ...formats.cohorts.opening import open_cohort
from ...formats.cohorts.sample_matching import match_samples
from ...formats.files import file_kind, is_genome
from ...options import RemapOptions
from ...remapping.engine import finish_edit, map_edit
from ...topology.coalescences import counted_if
from ...topology.decoding import Decoder
from ..claims import Claim, IsInput, IsUpdated, if_converted
from ..edit import Edited, Inputs
from ..result import RemappingEdit, covering
from .changes import Changes
from .differing import differing_sites, paired
from .graph_cohort import GraphCohort
from .site_calls import SiteCalls
from .update import Update, checked_site
from .update_reader import UpdateReader, named_samples


class GenotypeArray(NamedTuple):
    genotypes: Any
    positions: Any
    alleles: Any


class _Collected(NamedTuple):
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


def _from_cohort(
    cohort: Cohort, tables: Tables, options: InputOptions, is_partial: bool, sort: bool
) -> _Collected:
    only = named_samples(cohort, tables.samples) if is_partial else None
    again = functools.partial(UpdateReader, cohort, tables, only, options, sort=sort)
    changes, reader = Changes(tables), again()
    samples = np.arange(reader.num_samples) if only is None else np.flatnonzero(only)
    with share_bar(options.progress, "Reading") as advance:
        for calls in reader.sites(advance):
            for site, position in enumerate(calls.position.tolist()):
                new = _site_calls(calls, site, samples)
                checked_site(position, [new.ref, *new.alts])
                changes.replace_site(cohort.place(calls.number[site]), position, new, only)
    form = "genotypes" if isinstance(cohort, ArrayCohort) else "vcf"
    return _Collected(changes, form, functools.partial(again, audit=True), reader.contig)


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
    other = opened.check_contig().beside(tables.origin.contig, label).tables()
    samples = tables.samples
    pairing = paired(tables.mutations, other.mutations)
    sites = np.arange(len(pairing.home))
    whole = GraphCohort(label, other, samples, sites, pairing.by_source_ref)
    if is_partial and whole.as_given:
        raise InputError(f"{label}: partial needs individual names, in the graph and the updates")
    only = named_samples(whole, samples) if is_partial else None
    only = None if only is None or only.all() else only
    again = functools.partial(UpdateReader, whole, tables, only, options, audit=True)
    column, slot, _ = again().layout
    # Calls of another ploidy, or without the graph's phase, are for the reader to take or refuse.
    fits = len(column) == other.topology.num_samples and slot.max() < whole.ploidy
    if fits and (other.samples.phased or not samples.phased):
        origin = np.full(tables.topology.num_samples, NULL)
        origin[slice(None) if only is None else only] = column * whole.ploidy + slot
        sites = differing_sites(tables, other, pairing, origin)
    changes = _from_cohort(
        replace(whole, sites=sites), tables, options, only is not None, False
    ).changes
    contig = tables.origin.contig or other.origin.contig
    return _Collected(changes, "graph", other, contig, tuple(if_converted(other, opened)))


def _from_updates(updates: Any, tables: Tables, keep: bool) -> _Collected:
    if not isinstance(updates, Iterable):
        raise InputError(
            f"updates must be a list of Updates or a path, not {type(updates).__name__}"
        )
    changes, updates = Changes(tables), (_by_id(update, tables.samples) for update in updates)
    for update in (updates := list(updates) if keep else updates):
        changes.update(update)
    return _Collected(changes, "updates", updates)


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
            before = opened.tables()
            return before, _from_graph(updates, before, reading, is_partial, validate)
        if isinstance(updates, str | os.PathLike):
            match, cohort = named_samples if is_partial else match_samples, open_cohort(updates)
            opened.check_early(functools.partial(match, cohort))
            read = functools.partial(_from_cohort, cohort, before := opened.tables(), reading)
            return before, in_any_order(functools.partial(read, is_partial))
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
        tables = covering(before, changed := found.changes.positions())
        tables = tables.named(found.contig or opened.options.contig)
        tables = tables.after("remap", updates=found.form)
        counts = inputs.counts(options.coalescences, before)
        edited, stats = finish_edit(map_edit(tables, *found.changes.finish(), options, counts))
        if found.form == "updates":
            _warn_of_overlaps(edited, changed)
        claim = IsUpdated(edited, before, found.updates, options.partial)
        return Edited(edited, [*found.claims, *if_converted(before, opened), claim], stats)
