"""Build, polarize and prove one piece of a contig, here or on a worker, and join the pieces."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..ancestral.coordinates import ALL_UNKNOWN
from ..ancestral.lookup import Ancestral
from ..ancestral.sources import AncestralOptions
from ..checking import proved
from ..conversion.input_options import InputOptions
from ..conversion.inputs import open_input
from ..core.arrays import Array
from ..core.errors import collected_warnings
from ..core.origin import Origin
from ..core.paths import PathLike
from ..core.tables import Mutations, Tables, Topology
from ..editing.polarization import looked_up, map_flips
from ..formats.cohorts.parts import Part
from ..remapping.engine import finish_edit
from ..remapping.options import Options
from ..topology.coalescences import counted_if
from ..topology.factoring import Assembly
from ..validation.joins import check_join, seals
from ..validation.outcomes import Rules


class Recipe(NamedTuple):
    """What is done with each piece."""

    reading: InputOptions
    how: AncestralOptions | None  # None to convert
    remapper: Options
    coalescences: bool
    #: If a proof is wanted, the seed of the keys with which the join is checked.
    seed: int | None


class Piece(NamedTuple):
    tables: Tables
    outcomes: dict[str, int]
    warnings: list[str]
    has_phase_sets: bool
    has_phase: bool  # whether a heterozygote is phased
    seal: bytes


def make(
    source: Part | PathLike, contig: str, ancestral: Ancestral | None, recipe: Recipe
) -> Piece:
    reading, how, remapper, coalescences, seed = recipe
    reading, validate = replace(reading, contig=contig, renames=True), seed is not None
    outcomes, rules, seal = {}, Rules(), b""
    with collected_warnings() as warnings:
        opened = open_input(source, reading, keep=validate)
        if how is None:
            tables = opened.tables()
        else:
            tables, lookup, rules = looked_up(opened, replace(how, ancestral=ancestral), validate)
            mapped, told = map_flips(tables, lookup, how, False, remapper)
            tables, outcomes = finish_edit(mapped)[0], told["sites"].counts()
        tables = counted_if(coalescences and tables.samples.ploidy == 2, tables, False)
        if seed is not None:
            proved(tables, opened, rules._replace(is_part=True), reading)
            [seal] = seals(tables, seed, [len(tables.mutations)])
    if isinstance(source, Part):
        return Piece(tables, outcomes, warnings, source.has_phase_sets, source.has_phase, seal)
    return Piece(tables, outcomes, warnings, False, False, seal)


def _whole_origin(origins: list[Origin]) -> Origin:
    read, *later = origins[0].provenances
    count = sum(origin.provenances[0]["parameters"]["unphased_calls"] for origin in origins)
    first = (
        origins[0]
        ._replace(provenances=(read,))
        .amended(unphased_calls=count, num_pieces=len(origins))
    )
    return first._replace(provenances=(*first.provenances, *later))


def joined(
    pieces: Iterable[Piece], seed: int | None, in_one_go: Callable[[], Piece]
) -> Piece | None:
    """The contig, if it has lines. Some ploidies and phases need it built in one go."""
    parts, assembly, counts = list[Piece](), None, list[Array]()
    for piece in pieces:  # Each one's edges go before the next comes.
        if len(parts) == 1:
            assembly = Assembly(parts[0].tables.topology.num_samples)
            parts[0] = _moved(parts[0], assembly, counts)
        parts.append(piece if assembly is None else _moved(piece, assembly, counts))
        del piece
    if assembly is None:
        return parts[0] if parts else None
    tables, phased = [part.tables for part in parts], all(p.tables.samples.phased for p in parts)
    if len({t.samples.ploidy for t in tables}) > 1 or (
        phased and any(p.has_phase_sets for p in parts)
    ):
        return in_one_go()
    outcomes, sizes = Counter[str](), [len(t.mutations) for t in tables]
    for part in parts:
        outcomes.update(part.outcomes)
    told = (
        part.warnings for part, size in zip(parts, sizes, strict=True) if size or not any(sizes)
    )
    is_known = outcomes["unknown"] < outcomes.total()
    warnings = [text for text in chain(*told) if not (is_known and text == ALL_UNKNOWN)]
    if not phased and any(p.has_phase and p.tables.samples.phased for p in parts):
        warnings.append("a part of it is unphased, so the whole graph is, and its phase is lost")
    ends = [end for t in tables if t.bp_range[0] < t.bp_range[1] for end in t.bp_range] or [0]
    expected, samples = [part.seal for part in parts], replace(tables[0].samples, phased=phased)
    origin, mutations = (
        _whole_origin([t.origin for t in tables]),
        Mutations.join([t.mutations for t in tables], sort=False),
    )
    del parts, tables, part
    at_samples = np.zeros(len(samples.population), np.uint32)
    coalescences = np.concatenate([at_samples, *counts]) if counts else None
    whole = Tables(assembly.finish(), mutations, samples, coalescences, (ends[0], ends[-1]), origin)
    if seed is not None:
        check_join(whole, seed, sizes, expected)
    return Piece(whole, dict(outcomes), warnings, False, False, b"")


def _moved(piece: Piece, assembly: Assembly, counts: list[Array]) -> Piece:
    """Give a piece's nodes to the whole, and its mutations their ids there."""
    topology, mutations = piece.tables.topology, piece.tables.mutations
    count = topology.num_samples
    new_id = assembly.add(topology, np.arange(count), np.arange(topology.num_nodes))
    if piece.tables.coalescences is not None:
        counts.append(piece.tables.coalescences[count:])
    bare = Topology(count, np.zeros(1, np.int64), np.empty(0, np.int32))
    return piece._replace(
        tables=replace(piece.tables, topology=bare, mutations=mutations.renumbered(new_id))
    )
