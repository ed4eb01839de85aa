"""Correct the carriers of variants, and add new ones."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..conversion.inputs import GraphLike, as_grg, loaded
from ..core.aliases import (
    SiteAlleles,
)
from ..core.arrays import Array, unpack_bits
from ..core.errors import InputError, warn
from ..core.individuals import is_named, sample_ids
from ..core.origin import Piece
from ..core.paths import PathLike
from ..core.progress import share_bar
from ..core.tables import Samples, Tables
from ..formats.contigs import contig_option
from ..formats.site_reader import UpdateReader, in_any_order
from ..graph import GRG
from ..remapping.engine import finish_edit, map_edit
from ..remapping.options import Options, RemapOptions, checked_options, shows_options
from ..topology.coalescences import with_coalescences
from ..topology.decoding import Decoder
from ..validation.entry import open_source
from ..validation.outcomes import Rules
from ..validation.updated_source import (
    Change,
    UpdatedSource,
    array_changes,
    mutation_changes,
    vcf_changes,
)
from .edit import Edit, Update, checked_site, crowded_sites
from .result import RemapResult, proved


def _read_vcf(
    path: PathLike, tables: Tables, contig: str | None, options: Options, sort: bool
) -> tuple[Edit, str | None, Callable[[], Iterator[Change]]]:
    """The edit that a VCF makes, its contig, and a way to read it again for the proof."""
    again = partial(UpdateReader, path, tables, contig, options.threads, sort=sort)
    edit, reader = Edit(tables), again()
    with share_bar(options.progress, "Reading") as advance:
        for calls in reader.blocks(advance):
            for site, (start, end) in enumerate(pairwise(calls.offsets.tolist())):
                ref, *alts = alleles = calls.alleles[start:end].tolist()
                position = checked_site(calls.position[site], alleles)
                missing, *carriers = map(
                    np.flatnonzero, unpack_bits(calls.rows[start:end], reader.num_samples)
                )
                place = reader.cohort.place(calls.number[site])
                edit.replace_site(
                    place, position, ref, dict(zip(alts, carriers, strict=True)), missing
                )
    reader.warn_of_oddities()
    return edit, reader.contig, lambda: vcf_changes(again(audit=True))


def _as_lists(genotypes: Any, positions: Any, alleles: Any) -> tuple[Array, list, list[list]]:
    if positions is None or alleles is None:
        raise InputError("genotypes needs positions and alleles")
    try:
        return np.asanyarray(genotypes), list(positions), [list(listed) for listed in alleles]
    except (TypeError, ValueError):
        raise InputError("genotypes, positions and alleles each need one entry a site") from None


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


def _add_array(
    edit: Edit, num_samples: int, genotypes: Array, positions: list, alleles: list[list]
) -> None:
    if genotypes.shape != (len(positions), num_samples) or len(alleles) != len(positions):
        raise InputError(
            f"genotypes has shape {genotypes.shape} and there are {len(alleles):,} lists of "
            f"alleles, but there are {len(positions):,} positions and {num_samples:,} samples"
        )
    if genotypes.size and genotypes.dtype.kind not in "iub":
        raise InputError(f"genotypes must be integers, not {genotypes.dtype}")
    for index, (row, listed) in enumerate(zip(genotypes, alleles, strict=True)):
        while listed and listed[-1] is None:
            listed.pop()
        position, place = checked_site(positions[index], listed), f"genotypes, row {index}"
        calls = np.ma.filled(row.astype(np.int64), -1)
        if calls.min() < -1 or calls.max() >= len(listed):
            raise InputError(f"{place}: a call is not -1 or an index into {len(listed)} alleles")
        alts = {str(alt): np.flatnonzero(calls == i) for i, alt in enumerate(listed[1:], 1)}
        edit.replace_site(place, position, str(listed[0]), alts, np.flatnonzero(calls == -1))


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


def _in_wider_whole(piece: Piece | None, positions: Array) -> Piece | None:
    return piece and piece._replace(whole_range=_widened(piece.whole_range, positions))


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
    progress = options.progress
    has_array = any(argument is not None for argument in (genotypes, positions, alleles))
    if (updates is None) != has_array:
        raise InputError("give either updates, or genotypes with positions and alleles")
    contig, original = contig_option(contig), loaded(grg) if validate else grg
    before = tables = as_grg(original, progress, contig)._tables
    edit, count = Edit(tables), tables.topology.num_samples
    changes: Callable[[], Iterator[Change]]
    if has_array:
        form, array = "genotypes", _as_lists(genotypes, positions, alleles)
        _add_array(edit, count, *array)
        changes = partial(array_changes, *array)
    elif isinstance(updates, str | os.PathLike):
        edit, named, changes = in_any_order(partial(_read_vcf, updates, tables, contig, options))
        form, contig = "vcf", named or contig
    elif isinstance(updates, Iterable):
        by_id = (_by_id(update, tables.samples) for update in updates)
        form, updates = "updates", list(by_id) if validate else by_id
        for update in updates:
            edit.update(update)
        changes = partial(mutation_changes, updates, count)
    else:
        raise InputError(
            f"updates must be a list of Updates or a path, not {type(updates).__name__}"
        )
    if coalescences and tables.coalescences is None:
        tables = with_coalescences(tables, progress)
    changed = edit.positions()
    origin = tables.origin._replace(piece=_in_wider_whole(tables.origin.piece, changed))
    tables = replace(tables, bp_range=_widened(tables.bp_range, changed), origin=origin)
    tables = tables.named(contig).after(
        "remap",
        updates=form,
        coalescences=bool(coalescences),
        batch_size=options.batch_size,
        window=options.window,
    )
    edited, stats = finish_edit(map_edit(tables, *edit.finish(), options))
    if form == "updates":
        _warn_of_overlaps(edited, changed)
    validation = None
    if validate:
        if not isinstance(original, GRG):  # The conversion is part of this call's work.
            proved(before, partial(open_source, original, before, contig=contig), Rules(), options)
        validation = proved(edited, lambda: UpdatedSource(before, changes()), Rules(), options)
    return RemapResult(GRG(edited), stats, validation=validation)
