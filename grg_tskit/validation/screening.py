"""Clear the sites at which a graph and its source plainly agree, by fingerprints or by bits."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, any_in_run
from ..core.jit import ZERO, helper, kernel
from ..core.tables import NO_ALT, NULL, code_alleles
from .blocks import Block, Source
from .outcomes import Rules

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


class Screened(NamedTuple):
    doubtful: Array  # the positions that need a closer look
    #: Sites with the right genotypes and the wrong REF: position, REF, the source's and the right.
    wrong_refs: list[tuple[int, str, str, str]]
    num_known: int  # the sites that have an ancestral allele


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


def alike(first: Block, second: Block) -> tuple[Block, Block]:
    """The two blocks with one list of alleles, which has few that neither uses."""
    texts: list[str] = []
    labels = []
    for block in (first, second):
        used, label = np.arange(len(block.alleles)), block.labels
        if len(used) > len(label) // 16:
            used, label = np.unique(label, return_inverse=True)
        labels.append(label + len(texts))
        texts += [block.alleles[index] for index in used.tolist()]
    alleles, codes = code_alleles(texts)
    return (
        first._replace(labels=codes[labels[0]], alleles=alleles),
        second._replace(labels=codes[labels[1]], alleles=alleles),
    )


def screen(
    graph: Block, block: Block, source: Source, rules: Rules, everyone: Array, summed: bool
) -> Screened:
    """`graph` has the graph's sites at the positions of the source's `block`."""
    graph, block = alike(graph, block)
    count, first = len(block.position), block.offsets[:-1]
    pairs = _Pairs(np.full(count, NULL), np.zeros(count, bool), np.zeros(len(block.rows), bool))
    scratch = np.array([everyone, 0 * everyone, everyone])
    coded = (_Coded(np.array(b.position), b.offsets, b.labels, b.rows) for b in (graph, block))
    _pair(*coded, summed, scratch, pairs)

    carried = np.bitwise_or.reduce(block.rows, axis=1) != 0
    carried[first] = False
    is_placeholder = np.array([allele == NO_ALT for allele in block.alleles])[block.labels]
    counted = carried | pairs.kept | (source.complete & ~is_placeholder)
    counted[first] = True
    outcomes = rules.outcomes(block, counted)
    dropped = rules.drop_unresolved & ~outcomes.resolved
    optional = ~any_in_run(carried, block.offsets) & (not source.complete)
    agrees = pairs.agrees
    if rules.strict:
        agrees = agrees & ~dropped & ~any_in_run(counted & ~pairs.kept, block.offsets)
    cleared = agrees | ((pairs.partner == NULL) & (dropped | optional))

    sites = np.flatnonzero(agrees)
    refs = graph.labels[graph.offsets[pairs.partner[sites]]], block.labels[first[sites]]
    labels = np.column_stack([*refs, outcomes.ref[sites]])
    wrong = labels[:, 0] != labels[:, 2]
    texts = np.array(block.alleles, object)[labels[wrong]]
    wrong_refs = list(zip(block.position[sites[wrong]].tolist(), *texts.T, strict=True))
    return Screened(np.unique(block.position[~cleared]), wrong_refs, int(outcomes.known.sum()))
