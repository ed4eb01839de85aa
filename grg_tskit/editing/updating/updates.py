"""Correct the carriers of variants, and add new ones."""

import functools
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ...checking import proved
from ...conversion.input_options import InputOptions, input_options
from ...conversion.inputs import GraphLike, open_input
from ...core.aliases import SiteAlleles
from ...core.arrays import Array, rows_of_spans, unpack_bits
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
from ...graph import GRG
from ...remapping.engine import finish_edit, map_edit
from ...remapping.options import RemapOptions, checked_options, shows_options
from ...topology.decoding import Decoder
from ...validation.outcomes import Rules
from ...validation.sources.updated import (
    Change,
    UpdatedSource,
    cohort_changes,
    graph_changes,
    mutation_changes,
)
from ..result import RemapResult, covering
from .differing import differing_sites, paired
from .edit import Edit
from .graph_cohort import GraphCohort
from .site_calls import SiteCalls
from .update import Update, checked_site
from .update_reader import UpdateReader, named_samples


class _Collected(NamedTuple):
    edit: Edit
    changes: Callable[[], Iterator[Change]]  # the proof's own reading of the updates
    contig: str | None = None


def _site_calls(calls: Calls, site: int, samples: Array) -> SiteCalls:
    """`samples` has the graph's id of each of the reader's."""
    rows = slice(*calls.offsets[site : site + 2])
    bits = np.concatenate([calls.absent[site : site + 1], calls.rows[rows]])
    absent, missing, *carriers = (samples[flags] for flags in unpack_bits(bits, len(samples)))
    ref, *alts = calls.alleles[rows].tolist()
    first, *pairs = zip(calls.identifier[rows], calls.filter[rows], strict=True)
    names = dict(zip(alts, pairs, strict=True)) or {NO_ALT: first}
    return SiteCalls(ref, dict(zip(alts, carriers, strict=True)), missing, absent, names)


def _from_cohort(
    cohort: Cohort, tables: Tables, options: InputOptions, is_partial: bool, sort: bool
) -> _Collected:
    only = named_samples(cohort, tables.samples) if is_partial else None
    again = functools.partial(UpdateReader, cohort, tables, only, options, sort=sort)
    edit, reader = Edit(tables), again()
    samples = np.arange(reader.num_samples) if only is None else np.flatnonzero(only)
    with share_bar(options.progress, "Reading") as advance:
        for calls in reader.sites(advance):
            for site, position in enumerate(calls.position.tolist()):
                new = _site_calls(calls, site, samples)
                checked_site(position, [new.ref, *new.alts])
                edit.replace_site(cohort.place(calls.number[site]), position, new, only)
    return _Collected(
        edit, lambda: cohort_changes(again(audit=True), tables.samples), reader.contig
    )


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
    if validate and opened.is_converted:
        proved(other, opened, Rules(), options)
    edit = _from_cohort(replace(whole, sites=sites), tables, options, only is not None, False).edit
    contig = tables.origin.contig or other.origin.contig
    return _Collected(edit, lambda: graph_changes(other, tables, is_partial), contig)


def _from_updates(updates: Any, tables: Tables, keep: bool) -> _Collected:
    if not isinstance(updates, Iterable):
        raise InputError(
            f"updates must be a list of Updates or a path, not {type(updates).__name__}"
        )
    edit, updates = Edit(tables), (_by_id(update, tables.samples) for update in updates)
    for update in (updates := list(updates) if keep else updates):
        edit.update(update)
    return _Collected(edit, functools.partial(mutation_changes, updates, tables.samples))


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


@shows_options
def remap(
    grg: GraphLike,
    updates: Iterable[Update] | GraphLike | None = None,
    *,
    genotypes: ArrayLike | None = None,
    positions: Iterable[int] | None = None,
    alleles: SiteAlleles | None = None,
    partial: bool = False,
    contig: str | None = None,
    coalescences: bool = False,
    validate: bool = False,
    **remapper: Unpack[RemapOptions],
) -> RemapResult:
    """Add mutations or replace their carriers, reusing the graph's nodes where they fit.

    :param grg: A `GRG`, or any other input.
    :param updates: A list of `Update`, or the path of a VCF or BCF whose lines replace sites. A
        flipped site goes by its REF or by its source REF, and stays polarized. Another graph or
        a tree sequence, or the path of one, counts as its VCF, and only the sites that differ are
        remapped.
    :param genotypes: Instead of `updates`, an array of sites by samples that replaces whole
        sites. It indexes each site's `alleles`, REF first, and -1 is a missing call.
    :param positions: The position of each row of `genotypes`.
    :param alleles: The alleles of each row of `genotypes`.
    :param partial: The updates name only some of the individuals. The others keep their calls,
        and have none at a new site.
    :param contig: The contig to read from files that have several.
    :param coalescences: Compute the counts that grapp's GWAS needs, if the graph has none.
    :param validate: Prove the result strictly against `grg` and the updates, or else raise
        `ValidationError`.
    :return: The edited graph, and the work that it took.
    """
    options = checked_options("remap", remapper)
    has_array = any(argument is not None for argument in (genotypes, positions, alleles))
    if (updates is None) != has_array:
        raise InputError("give either updates, or genotypes with positions and alleles")
    reading = input_options(contig=contig, threads=options.threads, progress=options.progress)
    opened = open_input(grg, reading, keep=validate).check_contig()
    is_graph = _is_graph(updates)
    if isinstance(updates, str | os.PathLike) and not is_graph:
        match = named_samples if partial else match_samples
        opened.check_early(functools.partial(match, cohort := open_cohort(updates)))
    elif partial and not is_graph:
        raise InputError("partial needs a file of updates, which names its individuals")
    before = opened.tables()
    if updates is None:
        if positions is None or alleles is None:
            raise InputError("genotypes needs positions and alleles")
        form, array = "genotypes", ArrayCohort(genotypes, positions, alleles, before.samples.ploidy)
        if len(array.names) * array.ploidy != (count := before.topology.num_samples):
            raise InputError(f"genotypes must have a shape that fits the graph's {count:,} samples")
        found = in_any_order(functools.partial(_from_cohort, array, before, reading, False))
    elif is_graph:
        form, found = "graph", _from_graph(updates, before, reading, bool(partial), validate)
    elif isinstance(updates, str | os.PathLike):
        form, found = (
            "vcf",
            in_any_order(functools.partial(_from_cohort, cohort, before, reading, bool(partial))),
        )
    else:
        form, found = "updates", _from_updates(updates, before, validate)
    tables = covering(before, changed := found.edit.positions())
    tables = tables.named(found.contig or reading.contig).after("remap", updates=form)
    edited, stats = finish_edit(map_edit(tables, *found.edit.finish(), options, bool(coalescences)))
    if form == "updates":
        _warn_of_overlaps(edited, changed)
    validation = None
    if validate:
        if opened.is_converted:
            proved(before, opened, Rules(), reading)
        validation = proved(
            edited, lambda: UpdatedSource(before, found.changes()), Rules(), reading
        )
    return RemapResult(GRG(edited), stats, validation=validation)
