"""Split a graph by position, and merge pieces again."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from itertools import islice, pairwise
from typing import Any, NamedTuple

import deflate
import numpy as np

from ..building.sources import tables_of
from ..core.arrays import Array, run_of_rows, run_offsets
from ..core.bases import joined_callable
from ..core.display import abridged, logged, progress_bar
from ..core.errors import InputError, warn
from ..core.origin import Origin, Piece
from ..core.tables import MAX_POSITION, Mutations, Tables
from ..formats.contigs import may_be
from ..formats.grg.grg_writer import sections
from ..topology.coalescences import counted_if, ready_to_edit
from ..topology.compaction import compact
from ..topology.subgraph import subgraph_under
from ..topology.union import Union
from .edit import Edit, Edited, EditInputs


class Place(NamedTuple):
    """Where a graph belongs."""

    name: str
    bp_range: tuple[int, int]
    piece: Piece | None


def _covering(ranges: Iterable[tuple[int, int]]) -> tuple[int, int]:
    ends = [end for left, right in ranges if left < right for end in (left, right)]
    return min(ends, default=0), max(ends, default=0)


def _by_split(places: list[Place]) -> dict[tuple[str, int], list[tuple[str, Piece]]]:
    groups = defaultdict(list)
    for name, _, piece in places:
        if piece is not None:
            groups[piece.split, piece.total].append((name, piece))
    return groups


def _outermost(piece: Piece) -> str:
    return piece.split if piece.parent is None else _outermost(piece.parent)


def _doubled(group: list[tuple[str, Piece]]) -> list[str]:
    seen: dict[int, str] = {}
    for name, piece in group:
        if piece.number in seen:
            both = f"{seen[piece.number]} and {name}"
            return [f"A piece is doubled: {both} are both number {piece.number + 1} of their split"]
        seen[piece.number] = name
    return []


def _missing(group: list[tuple[str, Piece]]) -> str:
    (name, piece), present = group[0], {piece.number for _, piece in group}
    absent = list(islice((n + 1 for n in range(piece.total) if n not in present), 9))
    more = " and more" * (len(absent) > 8)
    return (
        f"The split of {name} has {piece.total:,} pieces, of which {piece.total - len(present):,} "
        f"are missing: number {abridged(absent[:8])}{more} from the left"
    )


def reassembled(places: list[Place]) -> tuple[Place, list[str]]:
    """Where the merged graph belongs, and a sentence for each thing that is amiss."""
    problems, whole_again = [], False
    splits = {_outermost(piece): name for name, _, piece in reversed(places) if piece}
    if len(splits) > 1:
        first, second, *_ = splits.values()
        problems.append(f"{first} is a piece from another split than {second}")
    # A whole set of pieces stands for the graph that was split, which may be a piece in turn.
    while whole := [
        group
        for (_, total), group in _by_split(places).items()
        if len({piece.number for _, piece in group}) == total
    ]:
        group, whole_again = whole[0], True
        name, piece = group[0]
        problems += _doubled(group)
        places = [p for p in places if p.piece is None or p.piece.split != piece.split]
        ranges = {piece.whole_range for _, piece in group}
        places.append(
            Place(name, _covering(ranges) if len(ranges) > 1 else piece.whole_range, piece.parent)
        )
    if len(places) == 1 and whole_again:
        return places[0], problems
    for group in _by_split(places).values():
        problems += [*_doubled(group), _missing(group)]
    return Place("", _covering(place.bp_range for place in places), None), problems


def pieces_of(tables: Tables, window: int, progress: bool) -> Iterator[Tables]:
    tables = ready_to_edit(tables)
    counts = tables.coalescences
    # A graph without mutations still gives one piece, so that its samples are not lost.
    bounds = run_offsets(tables.mutations.position // window) if len(tables.mutations) else [0, 0]
    checksum = reduce(lambda crc, section: deflate.crc32(section, crc), sections(tables), 0)
    origin = tables.origin.after("split", window=window)
    first = Piece(0, len(bounds) - 1, tables.bp_range, f"{checksum:08x}-{window}", origin.piece)
    with progress_bar(progress, "Splitting", first.total, "pieces") as advance:
        for number, (start, end) in enumerate(pairwise(bounds)):
            rows = tables.mutations.take(slice(start, end))
            # Nothing is spliced out, so that merging finds the nodes that pieces have in common.
            part = subgraph_under(tables.topology, np.concatenate([rows.node, rows.missing]))
            left = int(rows.position[0]) // window * window if len(rows) else 0
            right = min(left + window, MAX_POSITION + 1)
            if len(rows) and left <= rows.position[-1] < tables.bp_range[1]:
                right = min(right, tables.bp_range[1])
            if (bases := origin.callable) is not None:
                # A window with no site has no piece, so its bases go with the piece before it.
                after = tables.mutations.position[end : end + 1] // window * window
                bases = bases.between(left if number else 0, int(after.min(initial=MAX_POSITION)))
            yield Tables(
                part.topology,
                replace(rows, node=part.roots[: len(rows)], missing=part.roots[len(rows) :]),
                tables.samples,
                None if counts is None else counts[part.nodes],
                (left, right),
                origin._replace(piece=first._replace(number=number), callable=bases),
            )
            advance(1)


def _sample_difference(first: Tables, other: Tables) -> str | None:
    ours, theirs = first.samples, other.samples
    same = {
        "number": first.topology.num_samples == other.topology.num_samples,
        "ploidy": ours.ploidy == theirs.ploidy,
        "phasing": ours.phased == theirs.phased,
        "individual names": ours.individual_ids == theirs.individual_ids,
        "outgroups": ours.outgroups == theirs.outgroups,
        "populations": ours.populations == theirs.populations
        and np.array_equal(ours.population, theirs.population),
    }
    return next((name for name, equal in same.items() if not equal), None)


def _check_sites(parts: list[Mutations], names: list[str]) -> None:
    """Pieces may share a position only as an indel does with a SNV."""
    position = np.concatenate([part.site_position for part in parts])
    offsets = np.cumsum([0, *(len(part.site_position) for part in parts)])
    piece, order = run_of_rows(offsets), np.argsort(position, kind="stable")
    runs = run_offsets(position[order])
    for run in np.flatnonzero(piece[order[runs[:-1]]] != piece[order[runs[1:] - 1]]):
        owners: dict[str | None, int] = {}
        for index in order[runs[run] : runs[run + 1]]:
            part, site = parts[piece[index]], index - offsets[piece[index]]
            for key in [part.alleles[part.site_ref[site]], *[None] * int(part.site_is_snv[site])]:
                if (owner := owners.setdefault(key, piece[index])) != piece[index]:
                    raise InputError(
                        f"{names[owner]} and {names[piece[index]]} clash: "
                        f"both have a site at position {position[index]}"
                    )


def _new_counts(counts: Array, new_id: Array, first: int) -> Array:
    """The counts of the nodes that a piece added to the union, from `first` on."""
    _, origin = np.unique(new_id, return_index=True)
    return counts[origin[new_id[origin] >= first]]


def _same_contig(ours: str | None, theirs: str | None, name: str) -> str | None:
    if ours and theirs and not may_be(theirs, ours):
        raise InputError(
            f"{name} is of contig {theirs!r}, but others are of {ours!r}, and a graph holds one"
        )
    return ours or theirs


def _joined_origin(origins: list[Origin], contig: str | None) -> Origin:
    """The pieces' contig, and each step that any of them went through."""
    records = list(origins[0].provenances)
    for origin in origins:
        records += [record for record in origin.provenances if record not in records]
    moved_by = max(origin.moved_by for origin in origins)
    length = next((origin.contig_length for origin in origins if origin.contig_length), None)
    rules = next((origin.polarized_by for origin in origins if origin.polarized_by), None)
    joined = Origin(contig, tuple(records), None, moved_by, length, rules)._replace(
        provisional_refs=any(origin.provisional_refs for origin in origins),
        is_filtered=any(origin.is_filtered for origin in origins),
        has_all_sites=any(origin.has_all_sites for origin in origins),
        is_region=any(origin.is_region for origin in origins),
    )
    return joined.after("merge", num_pieces=len(origins))


class Merge(Edit):
    keeps_counts = False  # A piece with no node has them, whatever the others have.

    #: All the pieces, as they were given. The runner reads the first.
    pieces: list[Any]

    def apply(self, first: Tables, inputs: EditInputs) -> Edited:
        first, pieces, progress = ready_to_edit(first), self.pieces, inputs.job.progress
        names = [
            str(piece) if isinstance(piece, str | os.PathLike) else f"piece {index}"
            for index, piece in enumerate(pieces)
        ]
        union = Union(first.topology.num_samples)
        counts = [np.zeros(first.topology.num_samples, np.uint32)]
        parts: list[Mutations] = []
        places: list[Place] = []
        all_counted, origins, contig = True, [], None
        with logged("Merging"), progress_bar(progress, "Merging", len(pieces), "pieces") as advance:
            for index, name in enumerate(names):
                tables = ready_to_edit(tables_of(pieces[index])) if index else first
                origins.append(tables.origin)
                contig = _same_contig(contig, tables.origin.contig, name)
                if difference := _sample_difference(first, tables):
                    raise InputError(f"the samples of {name} and {names[0]} differ in {difference}")
                before = union.topology.num_nodes
                new_id = union.add(tables.topology)
                parts.append(tables.mutations.renumbered(new_id))
                if tables.coalescences is None:
                    all_counted = False
                elif tables.topology.num_nodes > tables.topology.num_samples:
                    counts.append(_new_counts(tables.coalescences, new_id, before))
                places.append(Place(name, tables.bp_range, tables.origin.piece))
                advance(1)
        whole, problems = reassembled(places)
        try:
            _check_sites(parts, names)
        except InputError as error:
            raise InputError(". ".join([str(error), *problems])) from None
        for problem in problems:
            warn(problem)
        are_regions = all(origin.is_region and origin.piece is None for origin in origins)
        ranges = [place.bp_range for place in places]
        bases = joined_callable([origin.callable for origin in origins], ranges, are_regions)
        origin = _joined_origin(origins, contig)._replace(piece=whole.piece, callable=bases)
        merged, _ = compact(
            Tables(
                union.topology,
                Mutations.join(parts),
                first.samples,
                np.concatenate(counts) if all_counted else None,
                whole.bp_range,
                origin.filtered(bool(problems)),
            )
        )
        return Edited(counted_if(len(counts) > 1, merged, progress), None)
