"""Compare every site of a source with the graph: quickly first, and closely where in doubt."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, any_in_run, pack_bits
from ..core.jit import ZERO, helper, kernel
from ..core.tables import NO_ALT, NULL
from ..core.threads import run_together
from .blocks import LACKING, Batch, Block, Truth, alike, sites_at, with_own_missing
from .comparison import Comparison
from .fields import NoteCheck, check_fields
from .graph_sites import GraphSites
from .outcomes import Rules
from .result import Differences

_CROWDED = -2


class _Coded(NamedTuple):
    position: Array
    offsets: Array
    labels: Array
    rows: Array


class _Pairs(NamedTuple):
    partner: Array  # for each source site the graph's, NULL, or _CROWDED if the position has more
    agrees: Array  # for each source site, whether every sample has the same allele in both
    kept: Array  # for each source row, whether the graph's site has its allele


@helper
def _rows_equal(first: Array, second: Array) -> bool:
    differing = ZERO
    for word in range(len(first)):
        differing |= first[word] ^ second[word]
    return differing == ZERO


@helper
def _site_agrees(
    graph: _Coded, ours: int, source: _Coded, theirs: int, summed: bool, scratch: Array, kept: Array
) -> bool:
    """`scratch` holds a row of everyone, a row of nobody, and a row to work in."""
    start, end = graph.offsets[ours], graph.offsets[ours + 1]
    first, last = source.offsets[theirs], source.offsets[theirs + 1]
    agrees, matched = _rows_equal(graph.rows[start], source.rows[first]), 0
    for row in range(first, last):
        found = start
        while found < end and graph.labels[found] != source.labels[row]:
            found += 1
        kept[row] = found < end
        matched += found < end
        if row > first and source.labels[row] == source.labels[first]:
            agrees = False
        if found == start:
            continue
        expected = source.rows[row]
        if row == first:  # The source's REF is whoever is in none of its rows.
            expected = scratch[2]
            for word in range(len(expected)):
                expected[word] = scratch[0, word]
            for other in range(first, last):
                for word in range(len(expected)):
                    taken = source.rows[other, word]
                    expected[word] = expected[word] - taken if summed else expected[word] & ~taken
        agrees &= _rows_equal(expected, graph.rows[found] if found < end else scratch[1])
    return agrees and matched == end - start


@kernel
def _pair(graph: _Coded, source: _Coded, summed: bool, scratch: Array, pairs: _Pairs) -> None:
    ours, count = 0, len(source.position)
    for theirs in range(count):
        position, start = source.position[theirs], ours
        while ours < len(graph.position) and graph.position[ours] == position:
            ours += 1
        before = theirs > 0 and source.position[theirs - 1] == position
        after = theirs + 1 < count and source.position[theirs + 1] == position
        if before or after or ours > start + 1:
            pairs.partner[theirs] = _CROWDED
        elif ours > start:
            pairs.partner[theirs] = start
            pairs.agrees[theirs] = _site_agrees(
                graph, start, source, theirs, summed, scratch, pairs.kept
            )


class GenotypeCheck:
    """With keys it compares fingerprints, and without them sample bits."""

    def __init__(
        self, graph: GraphSites, source: Truth, rules: Rules, differences: Differences
    ) -> None:
        self._graph, self._source, self._rules = graph, source, rules
        self._differences = differences
        self._comparison = Comparison(differences, source, rules, graph.tables.samples)
        self._notes = NoteCheck(graph, rules, source.stated().has_tree_states)
        self._everyone = pack_bits(np.ones(source.num_samples, bool))
        self._seen = np.zeros(len(graph.position), bool)
        #: The graph's sites that fingerprints settled, so that they were not decoded.
        self.settled = np.zeros(len(graph.position), bool)
        #: Whether the source has any site, and any with a known ancestral allele.
        self.has_sites = self.has_known = False

    def _screen(self, ours: Block, theirs: Block, everyone: Array, summed: bool) -> Array:
        """Clear the sites that plainly agree, and return the positions that need a closer look."""
        ours, theirs = alike(ours, theirs)
        rules, complete = self._rules, self._source.complete
        count, first, offsets = len(theirs.position), theirs.first, theirs.offsets
        pairs = _Pairs(np.full(count, NULL), np.zeros(count, bool), np.zeros(offsets[-1], bool))
        coded = (_Coded(np.array(b.position), b.offsets, b.labels, b.rows) for b in (ours, theirs))
        _pair(*coded, summed, np.array([everyone, 0 * everyone, everyone]), pairs)

        carried = np.bitwise_or.reduce(theirs.rows, axis=1) != 0
        carried[first] = False
        is_placeholder = np.array([allele == NO_ALT for allele in theirs.alleles], bool)
        counted = carried | pairs.kept | (complete & ~is_placeholder[theirs.labels])
        counted[first] = True
        outcomes = rules.outcomes(theirs, counted)
        if outcomes.known.any():
            self.has_known = True
        dropped = rules.drop_unresolved & ~outcomes.resolved
        optional = ~any_in_run(carried, offsets) & (not complete)
        unsure = ours.unsure, theirs.unsure, with_own_missing(ours), with_own_missing(theirs)
        is_sure = ~np.isin(theirs.position, np.concatenate(unsure))
        agrees = pairs.agrees & is_sure
        if rules.strict:
            agrees &= ~dropped & ~any_in_run(counted & ~pairs.kept, offsets)
        cleared = agrees | (is_sure & (pairs.partner == NULL) & (dropped | optional))

        # A site can have the right genotypes and the wrong REF.
        sites = np.flatnonzero(agrees)
        found = ours.labels[ours.offsets[pairs.partner[sites]]]
        refs = np.column_stack([found, theirs.labels[first[sites]], outcomes.ref[sites]])
        wrong = found != outcomes.ref[sites]
        # Only its calls tell whether a site of several ALTs was right not to flip.
        in_doubt = wrong & (found == refs[:, 1]) & (np.diff(offsets)[sites] > 2) & rules.strict
        cleared[sites[in_doubt]], wrong[in_doubt] = False, False
        texts = np.array(theirs.alleles, object)[refs[wrong]].tolist()
        for position, own in zip(theirs.position[sites[wrong]].tolist(), texts, strict=True):
            self._comparison.note_ref(position, *own)
        return np.unique(theirs.position[~cleared])

    def _compare_bits(self, theirs: Block) -> None:
        ours = self._graph.decode(sites_at(self._graph.position, theirs.position))
        self._comparison.compare(ours, theirs, self._screen(ours, theirs, self._everyone, False))

    def _follow(self, stream: Iterator[Batch], keys: Array | None) -> Iterator[int]:
        """Compare each batch, and yield the number of the graph's sites that it covers."""
        graph = self._graph
        for block, decode in stream:
            sites = sites_at(graph.position, block.position)
            self._seen[sites] = self.has_sites = True
            self._notes.compare(sites, block)
            if keys is None:
                self._compare_bits(block)
            else:
                doubtful = self._screen(graph.summed(sites), block, keys.sum(axis=0), True)
                self.settled[sites] = True
                self.settled[sites_at(graph.position, doubtful)] = False
                for bits in decode(doubtful) if len(doubtful) else ():
                    self._compare_bits(bits)
            yield len(sites)

    def run(self, keys: Array | None, threads: int, advance: Callable[[int], object]) -> None:
        for streams in self._source.rounds(threads, keys):
            run_together([map(advance, self._follow(stream, keys)) for stream in streams])
        for block in self._graph.decode_all(np.flatnonzero(~self._seen)):
            self._comparison.compare(block, block.take(LACKING), np.unique(block.position))
            advance(len(block.position))
        self._notes.report(self._source.stated(), self._differences)
        check_fields(self._graph.tables, self._source, self._rules, self._differences)
