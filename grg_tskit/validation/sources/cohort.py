"""A cohort as the source. Its lines are joined into sites, by the rules in docs/cohorts.md."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...core.arrays import Array, unpack_bits
from ...core.labels import to_bytes
from ...core.tables import Samples, code_alleles
from ...formats.cohorts.calls import Calls, labels_of
from ...formats.cohorts.line_reader import LineReader
from ...formats.cohorts.symbolic import name_suffix
from ..blocks import Batch, Block, Stated, notes_of
from ..graph_sites import as_batches


def _first_free(taken: Array, copies: Array) -> Array:
    """Flag so many of each individual's haplotypes that are not taken."""
    return ~taken & ((~taken).cumsum(axis=1) <= copies[:, None])


def _labels(lines: Calls) -> Iterator[str]:
    """Each row's allele. A symbolic ALT is renamed if its name is in use for another."""
    ends: dict[str, str | None] = {}
    for start, end in pairwise(lines.offsets.tolist()):
        yield lines.alleles[start]
        for number in range(1, end - start):
            alt, extent = lines.alleles[start + number], lines.extent[start + number]
            if alt.startswith("<") and alt in lines.alleles[start + 1 : start + number].tolist():
                alt = f"{alt[:-1]}:{number}>"
            if alt.startswith("<") and ends.setdefault(alt, extent) != extent:
                alt = alt[:-1] + name_suffix(extent)
            yield alt


def _site(lines: Calls, count: int, ploidy: int, any_order: bool) -> Calls:
    def flags(bits: Array) -> Array:
        return unpack_bits(bits, count).reshape(-1, ploidy)

    labels, unphased = list(_labels(lines)), np.bitwise_or.reduce(lines.unphased)
    loose, nobody = flags(unphased)[:, 0] | any_order, flags(0 * unphased)
    exists = ~flags(np.bitwise_and.reduce(lines.absent))
    alts: dict[str, Array] = {}
    taken, starred, claimed = nobody, nobody, nobody.sum(axis=1)
    for start, end in pairwise(lines.offsets.tolist()):
        for row in range(start + 1, end):
            alt, has = labels[row], flags(lines.rows[row])
            copies, old = has.sum(axis=1), alts.get(alt, nobody)
            if alt == "*" and end - start > 2 and len(lines.position) > 1:
                on_line = flags(np.bitwise_or.reduce(lines.rows[start + 1 : end])).sum(axis=1)
                starred, claimed = starred | has, np.maximum(claimed, on_line)
            elif alt in alts:
                by_dosage = loose & (alt not in labels[start + 1 : row])
                larger = np.where((copies > old.sum(axis=1))[:, None], has, old)
                alts[alt] = np.where(by_dosage[:, None], larger, old | has)
            elif alt != labels[0]:
                alts[alt] = has
    for alt, has in alts.items():
        copies = has.sum(axis=1)
        moves = loose & (taken & has).any(axis=1) & (copies <= (exists & ~taken).sum(axis=1))
        alts[alt] = np.where(moves[:, None], _first_free(taken | ~exists, copies), has)
        taken = taken | alts[alt]
    unexplained = _first_free(taken | ~exists, claimed - taken.sum(axis=1))
    if (stars := np.where(loose[:, None], unexplained, starred & ~taken)).any():
        alts["*"] = alts.get("*", nobody) | stars
    missing = flags(np.bitwise_or.reduce(lines.rows[lines.offsets[:-1]])) & ~taken & ~stars
    alts = {alt: alts[alt] for alt in sorted(alts, key=to_bytes)}  # as a graph has them
    origins = [0, *map(labels.index, alts)]
    return lines.as_site(origins, [labels[0], *alts], [missing, *alts.values()])


def joined_sites(lines: Calls, reader: LineReader, any_order: bool = False) -> Calls:
    """With `any_order`, even phased calls count only by their dosage."""
    position, first, sizes = lines.position, lines.offsets[:-1], np.diff(lines.offsets)
    alt_is_ref = (sizes == 2) & (lines.alleles[first] == lines.alleles[first + sizes - 1])
    suspect = (sizes > 2) | alt_is_ref
    suspect |= np.isin(position, position[1:][position[1:] == position[:-1]])
    groups = defaultdict(list)
    for line in np.flatnonzero(suspect).tolist():
        groups[position[line], lines.alleles[first[line]]].append(line)
    joined, alone = [], np.ones(len(position), bool)
    for line, *others in groups.values():
        if others or len(set(lines.alleles[first[line] :][: sizes[line]])) < sizes[line]:
            alone[group := np.array([line, *others])] = False
            layout = reader.num_samples, reader.layout.ploidy
            joined.append(_site(lines.take(group), *layout, any_order))
    if joined:
        lines = Calls.join([lines.take(np.flatnonzero(alone)), *joined])
        lines = lines.take(np.argsort(lines.position, kind="stable"))
    return lines


def block_of(lines: Calls, reader: LineReader, seen: set[str]) -> Block:
    """The sites of some lines. The columns that they have are added to `seen`."""
    calls = joined_sites(lines, reader)
    # A line with neither an ALT nor a missing call is no site.
    is_site = np.diff(calls.offsets) > 1
    if not (is_site.all() or reader.keeps_ref_sites):
        calls = calls.take(np.flatnonzero(is_site | calls.rows[calls.offsets[:-1]].any(axis=1)))
    alleles, labels = code_alleles(calls.alleles.tolist())
    columns = labels_of(calls, np.arange(len(labels)))
    seen.update(name for name, column in columns.items() if column)
    notes = notes_of(columns, len(labels))
    return Block(calls.position, calls.offsets, labels, alleles, calls.rows, notes, calls.unphased)


class CohortSource:
    is_graph, by_name = False, True

    def __init__(
        self, reader: LineReader, samples: Samples, stated: Stated, complete: bool
    ) -> None:
        self.reader, self.samples, self._stated = reader, samples, stated
        self.num_samples, self.complete = reader.num_samples, complete
        self.labels = set[str]()

    def stated(self) -> Stated:
        contig, labels = self.reader.contig, frozenset(self.labels)
        stated = self._stated._replace(phased=self.reader.phased, labels=labels)
        length = self.reader.cohort.contig_length(contig)
        return stated._replace(contig=contig, contig_length=length)

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        blocks = (block_of(lines, self.reader, self.labels) for lines in self.reader.blocks())
        yield [as_batches(blocks, self.samples, keys)]
