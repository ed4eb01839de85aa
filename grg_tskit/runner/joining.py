"""Join the edited pieces of a contig into one graph, and prove that none was harmed on the way."""

from dataclasses import replace
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from ..building.from_calls import CohortRead, OtherPloidy
from ..core.arrays import Array
from ..core.bases import hull_of
from ..core.coverage import Coverage
from ..core.errors import Finding, summed
from ..core.origin import Origin
from ..core.stretches import EVERYONE, NOBODY
from ..core.tables import NULL, Mutations, Tables, Topology
from ..core.threads import FEW_EDGES, release_freed_memory
from ..edits.edit import Edit
from ..remapping.engine import RemapStats, all_new, refactored
from ..topology.factoring import QUICK, Assembly
from ..validation.result import ValidationResult, summed_results
from ..validation.seals import check_join, seals
from .applying import Done
from .scheduling import ContigWork


class Proved(NamedTuple):
    """What an edit made of a piece, or of a whole contig."""

    tables: Tables
    stats: RemapStats | None
    details: Any
    #: The proof that it passed, if one was wanted.
    validation: ValidationResult | None
    #: A hash of what a proved piece says, which the joined graph must say too. A piece that was
    #: not sent anywhere gets it only if it is to be joined.
    seal: bytes = b""

    def sealed(self, seed: int | None) -> "Proved":
        if seed is None or self.seal:
            return self
        return self._replace(seal=seals(self.tables, seed, [len(self.tables.mutations)])[0])


class _Nodes:
    """Takes each piece's nodes as it comes, so that the graph is never held twice."""

    def __init__(self, num_samples: int, seed: int | None) -> None:
        self.assembly, self._seed = Assembly(num_samples), seed
        self.counts = [np.zeros(num_samples, np.uint32)]

    def take(self, done: Done[Proved]) -> Done[Proved]:
        """Return the piece without its edges, and with the ids that its nodes have in the whole."""
        piece = done.result.sealed(self._seed)
        tables, count = piece.tables, piece.tables.topology.num_samples
        nodes = np.append(np.arange(tables.topology.num_nodes), NULL)
        ids = self.assembly.add(tables.topology, nodes[:count], nodes)
        if tables.coalescences is not None:
            self.counts.append(tables.coalescences[count:])
        bare = Topology(count, np.zeros(1, np.int64), np.empty(0, np.int32))
        tables = replace(tables, topology=bare, mutations=tables.mutations.renumbered(ids))
        return done._replace(result=piece._replace(tables=tables))


def _whole_origin(first: Origin, findings: list[Finding], num_pieces: int) -> Origin:
    """The first piece's, with the whole contig's counts in the record of the reading."""
    [read] = (finding for finding in findings if isinstance(finding, CohortRead))
    reading, *later = first.provenances
    whole = first._replace(provenances=(reading,)).amended(**read.recorded(), num_pieces=num_pieces)
    return first._replace(provenances=(*whole.provenances, *later))


def _line_bounds(coverage: Coverage) -> Array:
    """The ends of the stretches that a piece's own lines tell of. A region's are not among them."""
    uncalled, without_line = coverage.uncalled, EVERYONE if coverage.has_all_sites else NOBODY
    has_line = uncalled.sets != without_line
    has_line[[0, -1]] &= uncalled.sets[[0, -1]] != EVERYONE
    return np.append(uncalled.where(has_line).bounds, coverage.failed.starts[1:])


def _reaches_into(coverage: Coverage, later: Tables) -> bool:
    """Whether a line lies over one of a later piece, so that neither knows who has a call there."""
    starts = np.append(later.mutations.position[:1], _line_bounds(later.coverage))
    return bool(np.any(starts < _line_bounds(coverage).max(initial=0)))


def _can_be_joined(pieces: list[Done[Proved]]) -> bool:
    samples = [piece.result.tables.samples for piece in pieces]
    compares_sets = all(s.phased for s in samples) and any(p.names_phase_sets for p in pieces)
    graphs = pairwise(piece.result.tables for piece in pieces)
    overlaps = any(_reaches_into(earlier.coverage, later) for earlier, later in graphs)
    return len({s.ploidy for s in samples}) == 1 and not compares_sets and not overlaps


def _whole(edit: Edit, pieces: list[Done[Proved]], nodes: _Nodes, seed: int | None) -> Done[Proved]:
    findings = summed(chain.from_iterable(piece.findings for piece in pieces))
    each = [piece.result for piece in pieces]
    first, sizes = each[0], [len(edited.tables.mutations) for edited in each]
    ranges = [edited.tables.bp_range for edited in each]
    whole_range = hull_of(ranges) if any(left < right for left, right in ranges) else ranges[0]
    topology = nodes.assembly.finish()
    mutations = Mutations.join([edited.tables.mutations for edited in each], sort=False)
    counts = np.concatenate(nodes.counts) if len(nodes.counts) > 1 else None
    release_freed_memory()
    origin = _whole_origin(first.tables.origin, findings, len(pieces))
    coverages = [edited.tables.coverage for edited in each]
    coverage = Coverage.join(coverages, are_gaps=not coverages[0].has_all_sites)
    samples = replace(first.tables.samples, phased=all(one.tables.samples.phased for one in each))
    tables = Tables(topology, mutations, samples, counts, whole_range, origin, coverage)
    stats = first.stats and RemapStats._summed([edited.stats for edited in each if edited.stats])
    details = first.details and edit.join_details([edited.details for edited in each], sizes)
    if len(topology.children) < FEW_EDGES:  # Then the pieces have much of their nodes in common.
        tables = refactored(tables, QUICK)
    stats = stats and all_new(stats, topology, tables.topology)
    validation = None
    if seed is not None:
        check_join(tables, seed, [one.tables for one in each], [one.seal for one in each])
        validation = summed_results([edited.validation for edited in each if edited.validation])
    return Done(Proved(tables, stats, details, validation), findings)


def joined(edit: Edit, seed: int | None, contig: ContigWork) -> Done[Proved]:
    """The contig. It is made in one go if its pieces overlap, or differ in ploidy or phase sets."""
    pieces, nodes = list[Done[Proved]](), None
    try:
        for piece in contig.pieces:
            if piece.failure is not None:
                return piece
            if len(pieces) == 1:
                nodes = _Nodes(piece.result.tables.topology.num_samples, seed)
                pieces[0] = nodes.take(pieces[0])
            pieces.append(piece if nodes is None else nodes.take(piece))
            del piece
    except OtherPloidy:  # The ploidy that was stated may be that of another piece.
        return contig.in_one_go()
    if len(pieces) == 1:
        return pieces[0]
    if nodes and _can_be_joined(pieces):
        return _whole(edit, pieces, nodes, seed)
    return contig.in_one_go()
