"""Join the edited pieces of a contig into one graph, and prove that none was harmed on the way."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ..building.from_calls import CohortRead, OtherPloidy
from ..core.arrays import Array
from ..core.bases import joined_callable
from ..core.findings import Finding, summed
from ..core.origin import Origin
from ..core.tables import NULL, Mutations, Tables, Topology
from ..core.threads import release_freed_memory
from ..edits.edit import Edit, Edited
from ..remapping.engine import RemapStats
from ..topology.factoring import Assembly
from ..validation.result import summed_results
from ..validation.seals import check_join, seals
from .applying import EditedPiece


def _nodes_between(topology: Topology, start: int, end: int) -> Topology:
    """These nodes, as a graph whose samples are all the nodes before them."""
    first, last = topology.offsets[[start, end]]
    offsets = np.concatenate([np.zeros(start, np.int64), topology.offsets[start : end + 1] - first])
    return Topology(start, offsets, topology.children[first:last].copy())


class _Nodes:
    """Takes each piece's nodes as it comes, so that the graph is never held twice.

    As in any edited graph, the nodes that the edit made come last. So those wait for the end.
    """

    def __init__(self, num_samples: int, seed: int | None) -> None:
        self._assembly, self._seed = Assembly(num_samples), seed
        self._waiting: list[tuple[Topology, Array]] = []
        #: The coalescence counts of the nodes that the pieces had before the edit, and of the new.
        self._counts: tuple[list[Array], list[Array]] = [np.zeros(num_samples, np.uint32)], []

    def take(self, piece: EditedPiece) -> EditedPiece:
        """Return the piece without its edges."""
        tables, stats = piece.edited.tables, piece.edited.stats
        if self._seed is not None and not piece.seal:
            piece = piece._replace(seal=seals(tables, self._seed, [len(tables.mutations)])[0])
        count, total = tables.topology.num_samples, tables.topology.num_nodes
        first_new = total - (stats.nodes_added if stats else 0)
        old = _nodes_between(tables.topology, count, first_new)
        ids = self._assembly.add(old, np.arange(count), np.arange(first_new))
        self._waiting.append((_nodes_between(tables.topology, first_new, total), ids))
        if tables.coalescences is not None:
            self._counts[0].append(tables.coalescences[count:first_new])
            self._counts[1].append(tables.coalescences[first_new:])
        bare = Topology(count, np.zeros(1, np.int64), np.empty(0, np.int32))
        return piece._replace(edited=piece.edited._replace(tables=replace(tables, topology=bare)))

    def finish(self, pieces: list[Mutations]) -> tuple[Topology, Mutations, Array | None]:
        for index, mutations in enumerate(pieces):
            new, ids = self._waiting.pop(0)
            ids = self._assembly.add(new, ids, np.append(np.arange(new.num_nodes), NULL))
            pieces[index] = mutations.renumbered(ids)
        counts = np.concatenate(list(chain(*self._counts))) if self._counts[1] else None
        return self._assembly.finish(), Mutations.join(pieces, sort=False), counts


def _whole_origin(first: Origin, findings: list[Finding], num_pieces: int) -> Origin:
    """The first piece's, with the whole contig's counts in the record of the reading."""
    [read] = (finding for finding in findings if isinstance(finding, CohortRead))
    reading, *later = first.provenances
    whole = first._replace(provenances=(reading,)).amended(**read.recorded(), num_pieces=num_pieces)
    return first._replace(provenances=(*whole.provenances, *later))


def _can_be_joined(pieces: list[EditedPiece]) -> bool:
    samples = [piece.edited.tables.samples for piece in pieces]
    compares_sets = all(s.phased for s in samples) and any(p.names_phase_sets for p in pieces)
    return len({s.ploidy for s in samples}) == 1 and not compares_sets


def _whole(
    edit: Edit[Any], pieces: list[EditedPiece], nodes: _Nodes, seed: int | None
) -> EditedPiece:
    findings = summed(chain.from_iterable(piece.findings for piece in pieces))
    each = [piece.edited for piece in pieces]
    first, sizes = each[0], [len(edited.tables.mutations) for edited in each]
    ranges = [edited.tables.bp_range for edited in each]
    ends = [end for left, right in ranges if left < right for end in (left, right)] or ranges[0]
    topology, mutations, counts = nodes.finish([edited.tables.mutations for edited in each])
    release_freed_memory()
    origin = _whole_origin(first.tables.origin, findings, len(pieces))
    tables = Tables(
        topology,
        mutations,
        replace(first.tables.samples, phased=all(edited.tables.samples.phased for edited in each)),
        counts,
        (min(ends), max(ends)),
        origin._replace(callable=joined_callable([e.tables.origin.callable for e in each], ranges)),
    ).filtered(any(edited.tables.origin.is_filtered for edited in each))
    stats = first.stats and RemapStats._summed([edited.stats for edited in each if edited.stats])
    details = None if first.details is None else edit.join_details(each)
    validation = None
    if seed is not None:
        check_join(tables, seed, sizes, [piece.seal for piece in pieces])
        validation = summed_results([piece.validation for piece in pieces if piece.validation])
    return EditedPiece(Edited(tables, [], stats, details), findings, validation)


def joined(
    edit: Edit[Any],
    coming: Iterable[EditedPiece],
    seed: int | None,
    in_one_go: Callable[[], EditedPiece],
) -> EditedPiece:
    """The contig. It is made in one go if its pieces differ in ploidy, or have phase sets."""
    pieces, nodes = list[EditedPiece](), None
    try:
        for piece in coming:
            if piece.failure is not None:
                return piece
            if len(pieces) == 1:
                nodes = _Nodes(piece.edited.tables.topology.num_samples, seed)
                pieces[0] = nodes.take(pieces[0])
            pieces.append(piece if nodes is None else nodes.take(piece))
            del piece
    except OtherPloidy:  # The ploidy that was stated may be that of another piece.
        return in_one_go()
    if len(pieces) == 1:
        return pieces[0]
    return _whole(edit, pieces, nodes, seed) if nodes and _can_be_joined(pieces) else in_one_go()
