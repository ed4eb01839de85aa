"""Split a graph by position, and merge pieces again."""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import islice, pairwise
from typing import Any, NamedTuple

import deflate
import numpy as np

from ..building.sources import tables_of
from ..core.arrays import Array, run_of_rows, run_offsets
from ..core.bases import END, Bases, hull_of
from ..core.coverage import joined_coverage
from ..core.display import abridged, logged, progress_bar
from ..core.errors import InputError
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


def _by_split(places: list[Place]) -> dict[tuple[str, int], list[tuple[str, Piece]]]:
    groups = defaultdict(list)
    for name, _, piece in places:
        if piece is not None:
            groups[piece.split, piece.total].append((name, piece))
    return groups


def _refuse_doubled(group: list[tuple[str, Piece]]) -> None:
    seen: dict[int, str] = {}
    for name, piece in group:
        if piece.number in seen:
            both = f"{seen[piece.number]} and {name} are both number {piece.number + 1}"
            raise InputError(f"a piece is doubled: {both} of their split")
        seen[piece.number] = name


def _missing(group: list[tuple[str, Piece]]) -> str:
    (name, piece), present = group[0], {piece.number for _, piece in group}
    absent = list(islice((n + 1 for n in range(piece.total) if n not in present), 9))
    more = " and more" * (len(absent) > 8)
    return (
        f"the split of {name} has {piece.total:,} pieces, of which {piece.total - len(present):,} "
        f"are missing: number {abridged(absent[:8])}{more} from the left. To merge only some, "
        "take each out of its split with `subset --region`"
    )


def reassembled(places: list[Place]) -> Place:
    """Where the merged graph belongs. A split must be there whole, or not at all."""
    # A whole set of pieces stands for the graph that was split, which may be a piece in turn.
    while len(places) > 1 or (places[0].piece and places[0].piece.total == 1):
        groups = sorted(
            _by_split(places).values(), key=lambda group: group[0][1].total - len(group)
        )
        if not groups:
            return Place("", hull_of(place.bp_range for place in places), None)
        _refuse_doubled(group := groups[0])
        name, piece = group[0]
        if len(group) < piece.total:
            raise InputError(_missing(group))
        places = [p for p in places if p.piece is None or p.piece.split != piece.split]
        ranges = {piece.whole_range for _, piece in group}
        whole = hull_of(ranges) if len(ranges) > 1 else piece.whole_range
        places.append(Place(name, whole, piece.parent))
    return places[0]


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
            # A window with no site has no piece, so its bases go with the piece before it.
            after = tables.mutations.position[end : end + 1] // window * window
            own = Bases.of([left if number else 0, int(after.min(initial=END))])
            yield Tables(
                part.topology,
                replace(rows, node=part.roots[: len(rows)], missing=part.roots[len(rows) :]),
                tables.samples,
                None if counts is None else counts[part.nodes],
                (left, right),
                origin._replace(piece=first._replace(number=number)),
                tables.coverage.piece(own),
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
    is_provisional = any(origin.provisional_refs for origin in origins)
    joined = Origin(contig, tuple(records), None, moved_by, length, rules, is_provisional)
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
        all_counted, origins, coverages, contig = True, [], [], None
        with logged("Merging"), progress_bar(progress, "Merging", len(pieces), "pieces") as advance:
            for index, name in enumerate(names):
                tables = ready_to_edit(tables_of(pieces[index])) if index else first
                origins.append(tables.origin)
                coverages.append(tables.coverage)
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
        whole = reassembled(places)
        _check_sites(parts, names)
        merged, _ = compact(
            Tables(
                union.topology,
                Mutations.join(parts),
                first.samples,
                np.concatenate(counts) if all_counted else None,
                whole.bp_range,
                _joined_origin(origins, contig)._replace(piece=whole.piece),
                joined_coverage(coverages, [place.bp_range for place in places]),
            )
        )
        return Edited(counted_if(len(counts) > 1, merged, progress), None)
