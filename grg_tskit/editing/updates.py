"""Correct the carriers of variants, and add new ones."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..checking import proved
from ..conversion.input_options import InputOptions, input_options
from ..conversion.inputs import GraphLike, open_input
from ..core.aliases import SiteAlleles
from ..core.arrays import Array, unpack_bits
from ..core.errors import InputError, warn
from ..core.individuals import is_named, sample_ids
from ..core.paths import PathLike
from ..core.progress import share_bar
from ..core.tables import Samples, Tables
from ..formats.cohorts.arrays import ArrayCohort
from ..formats.cohorts.calls import Cohort
from ..formats.cohorts.line_reader import in_any_order
from ..formats.cohorts.opening import open_cohort
from ..formats.cohorts.sample_matching import match_samples
from ..graph import GRG
from ..remapping.engine import finish_edit, map_edit
from ..remapping.options import RemapOptions, checked_options, shows_options
from ..topology.decoding import Decoder
from ..validation.outcomes import Rules
from ..validation.sources.updated import Change, UpdatedSource, cohort_changes, mutation_changes
from .edit import Edit, Update, checked_site, crowded_sites
from .result import RemapResult
from .update_reader import UpdateReader


class _Collected(NamedTuple):
    edit: Edit
    changes: Callable[[], Iterator[Change]]  # the proof's own reading of the updates
    contig: str | None = None


def _from_cohort(cohort: Cohort, tables: Tables, options: InputOptions, sort: bool) -> _Collected:
    again = partial(UpdateReader, cohort, tables, options.contig, options.threads, sort=sort)
    edit, reader = Edit(tables), again()
    with share_bar(options.progress, "Reading") as advance:
        for calls in reader.sites(advance):
            for site, (start, end) in enumerate(pairwise(calls.offsets.tolist())):
                ref, *alts = alleles = calls.alleles[start:end].tolist()
                position = checked_site(calls.position[site], alleles)
                missing, *carriers = map(
                    np.flatnonzero, unpack_bits(calls.rows[start:end], reader.num_samples)
                )
                alleles = dict(zip(alts, carriers, strict=True))
                edit.replace_site(cohort.place(calls.number[site]), position, ref, alleles, missing)
    phased = tables.samples.phased
    return _Collected(edit, lambda: cohort_changes(again(audit=True), phased), reader.contig)


def _from_updates(updates: Iterable[Update], tables: Tables, keep: bool) -> _Collected:
    if not isinstance(updates, Iterable):
        raise InputError(
            f"updates must be a list of Updates or a path, not {type(updates).__name__}"
        )
    edit, updates = Edit(tables), (_by_id(update, tables.samples) for update in updates)
    for update in (updates := list(updates) if keep else updates):
        edit.update(update)
    return _Collected(edit, partial(mutation_changes, updates, tables.topology.num_samples))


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


def _warn_of_overlaps(tables: Tables, positions: Array) -> None:
    overlapping: list[int] = []
    sites = crowded_sites(tables.mutations, positions)
    for block in Decoder(tables).blocks(sites) if len(sites) else ():
        overlapping += block.position[block.overlapping()].tolist()
    if overlapping:
        warn(
            f"at {len(overlapping):,} sites, first at position {overlapping[0]}, a sample now has "
            "two ALTs, or an ALT and a missing call; an Update leaves the other ALTs as they are"
        )


def _widened(bp_range: tuple[int, int], positions: Array) -> tuple[int, int]:
    start, end = bp_range
    if start >= end or len(positions) == 0:
        return bp_range
    return min(start, int(positions.min())), max(end, int(positions.max()) + 1)


def _covering(tables: Tables, positions: Array) -> Tables:
    """The graph with a range that has these positions, and so has the whole if it is a piece."""
    piece = tables.origin.piece
    piece = piece and piece._replace(whole_range=_widened(piece.whole_range, positions))
    origin = tables.origin._replace(piece=piece)
    return replace(tables, bp_range=_widened(tables.bp_range, positions), origin=origin)


@shows_options
def remap(
    grg: GraphLike,
    updates: Iterable[Update] | PathLike | None = None,
    *,
    genotypes: ArrayLike | None = None,
    positions: Iterable[int] | None = None,
    alleles: SiteAlleles | None = None,
    contig: str | None = None,
    coalescences: bool = False,
    validate: bool = False,
    **remapper: Unpack[RemapOptions],
) -> RemapResult:
    """Add mutations or replace their carriers, reusing the graph's nodes where they fit.

    :param grg: A `GRG`, or any other input.
    :param updates: A list of `Update`, or the path of a VCF or BCF whose lines replace sites.
    :param genotypes: Instead of `updates`, an array of sites by samples that replaces whole
        sites. It indexes each site's `alleles`, REF first, and -1 is a missing call.
    :param positions: The position of each row of `genotypes`.
    :param alleles: The alleles of each row of `genotypes`.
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
    if isinstance(updates, str | os.PathLike):
        opened.check_early(partial(match_samples, cohort := open_cohort(updates)))
    before = opened.tables()
    if updates is None:
        if positions is None or alleles is None:
            raise InputError("genotypes needs positions and alleles")
        form, array = "genotypes", ArrayCohort(genotypes, positions, alleles, before.samples.ploidy)
        if len(array.names) * array.ploidy != (count := before.topology.num_samples):
            raise InputError(f"genotypes must have a shape that fits the graph's {count:,} samples")
        found = in_any_order(partial(_from_cohort, array, before, reading))
    elif isinstance(updates, str | os.PathLike):
        form, found = "vcf", in_any_order(partial(_from_cohort, cohort, before, reading))
    else:
        form, found = "updates", _from_updates(updates, before, validate)
    tables = _covering(before, changed := found.edit.positions())
    tables = tables.named(found.contig or reading.contig).after("remap", updates=form)
    edited, stats = finish_edit(map_edit(tables, *found.edit.finish(), options, bool(coalescences)))
    if form == "updates":
        _warn_of_overlaps(edited, changed)
    validation = None
    if validate:
        if opened.is_converted:
            proved(before, opened.source, Rules(), reading)
        validation = proved(
            edited, lambda _: UpdatedSource(before, found.changes()), Rules(), reading
        )
    return RemapResult(GRG(edited), stats, validation=validation)
