"""Decode the genotypes of a block of sites: rare alleles one by one, the rest in one pass."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from ..core.arrays import (
    Array,
    any_in_run,
    offsets_of,
    pack_bits,
    rows_of_runs,
    run_of_rows,
    run_offsets,
    unpack_bits,
    words_for,
)
from ..core.individuals import make_room
from ..core.jit import ZERO, at, bit, kernel
from ..core.tables import NULL, SPANNING, Mutations, Tables, Topology
from ..core.threads import map_in_order
from .masks import masks_under, transpose_into
from .subgraph import subgraph_under

_BLOCK_BYTES = 64 << 20
#: A subgraph is walked if it has at most one node for this many samples.
_WALKED_SHARE = 32
_Result = TypeVar("_Result")


class SiteBlock(NamedTuple):
    """Some sites' genotypes, as one row of sample bits an allele.

    A site's first row is labelled with REF but holds the missing calls: REF's own samples are
    whoever is in no row. The other rows are the distinct ALTs.
    """

    position: Array  # one a site
    offsets: Array  # each site's first row, then the number of rows
    alleles: list[str]  # one a row
    bits: Array  # rows by words
    sites: Array  # their ids in the graph
    row: Array  # that of each of their mutations

    def site_alleles(self, site: int) -> tuple[str, ...]:
        return tuple(self.alleles[self.offsets[site] : self.offsets[site + 1]])

    def site_flags(self, site: int, num_samples: int) -> Array:
        return unpack_bits(self.bits[self.offsets[site] : self.offsets[site + 1]], num_samples)

    def overlapping(self) -> Array:
        """The sites at which some sample is in two rows."""
        sites = np.flatnonzero(np.diff(offsets_of(self.bits.any(axis=1))[self.offsets]) > 1)
        rows, runs = rows_of_runs(self.offsets, sites)
        bits = self.bits[rows]
        listed = np.add.reduceat(np.bitwise_count(bits).sum(axis=1), runs[:-1])
        return sites[listed > np.bitwise_count(np.bitwise_or.reduceat(bits, runs[:-1])).sum(axis=1)]

    def keep_last_alts(self) -> None:
        """Leave each sample in one row of a site: the missing calls, or else its last ALT."""
        for site in self.overlapping():
            first, end = self.offsets[site : site + 2]
            taken = self.bits[first].copy()
            for row in self.bits[end - 1 : first : -1]:
                row &= ~taken
                taken |= row

    def stars_to_missing(self) -> None:
        """Whoever has `*` has no call: the deletion is counted at its own site."""
        if SPANNING in self.alleles:
            first, site = self.offsets[:-1], run_of_rows(self.offsets)
            stars, uncalled = np.array(self.alleles, object) == SPANNING, self.bits[first]
            stars[first] = False
            np.bitwise_or.at(uncalled, site[stars], self.bits[stars])
            self.bits[:] &= ~uncalled[site]
            self.bits[first] = uncalled


def spread_alleles(flags: Array) -> None:
    """Move the alleles that share a haplotype apart. `flags` is rows by individuals by ploidy."""
    taken = np.zeros_like(flags[0])
    for row in [*range(1, len(flags)), 0]:
        # No ALT moves onto a missing call, such as the haplotype that a male lacks on X.
        make_room(taken | (flags[0] & ~flags[row]), flags[row], True)
        taken |= flags[row]


def spread_unphased(block: SiteBlock, num_samples: int, ploidy: int) -> None:
    """Only dosage counts without phase, and GRGL can put both ALTs of `1/2` on one haplotype."""
    for site in block.overlapping():
        flags = block.site_flags(site, num_samples)
        spread_alleles(flags.reshape(len(flags), -1, ploidy))
        block.bits[block.offsets[site] : block.offsets[site + 1]] = pack_bits(flags)


def has_several_missing_nodes(mutations: Mutations) -> Array:
    """For each site, whether its mutations differ in their missingness nodes."""
    offsets, missing = mutations.site_offsets, mutations.missing
    return any_in_run(missing != missing[offsets[:-1]].repeat(np.diff(offsets)), offsets)


def block_rows(num_samples: int) -> int:
    return int(np.clip(_BLOCK_BYTES * 8 // num_samples, 64, 4096))


def block_edges(rows_per_site: Array, num_samples: int) -> Iterator[tuple[int, int]]:
    """Cut the sites into runs of about as many rows as one block should have."""
    return pairwise(run_offsets(np.cumsum(rows_per_site) // block_rows(num_samples)).tolist())


@kernel
def _walk_small(
    topology: Topology, roots: Array, rows: Array, queue: Array, bits: Array, walked: Array
) -> None:
    """Set each root's samples, but give up where `queue` overflows or there may be a diamond."""
    num_samples, offsets, children = topology
    for index in range(len(roots)):
        queue[0], row = roots[index], bits[rows[index]]
        done, count = 0, int(roots[index] != NULL)
        while done < count:
            node = queue[at(done)]
            start, end = offsets[at(node)], offsets[at(node + 1)]
            if node < num_samples and row[at(node >> 6)] & bit(node) == ZERO:
                row[at(node >> 6)] |= bit(node)
            elif start == end or count + end - start > len(queue):
                break
            for edge in range(start, end):
                queue[at(count)] = children[at(edge)]
                count += 1
            done += 1
        walked[index] = done == count


class Decoder:
    """Decodes sites of one graph. It gives the right sets even where there are diamonds."""

    def __init__(self, tables: Tables) -> None:
        self._mutations, self._samples = tables.mutations, tables.samples
        self._topology = tables.topology

    def fill(self, roots: Array, rows: Array, num_rows: int) -> Array:
        """OR the samples under each root into its row."""
        topology = self._topology
        bits = np.zeros((num_rows, words_for(topology.num_samples)), np.uint64)
        walked = np.empty(len(roots), bool)
        queue = np.empty(topology.num_samples // _WALKED_SHARE + 1, np.int32)
        _walk_small(topology, roots, rows, queue, bits, walked)
        if len(rest := np.flatnonzero(~walked)):
            part = subgraph_under(topology, roots[rest])
            masks = masks_under(part.topology, part.roots, np.arange(len(rest)), len(rest))
            transpose_into(masks.bits[: topology.num_samples], rows[rest], bits)
        return bits

    def decode(self, sites: Array) -> SiteBlock:
        ids, runs = rows_of_runs(self._mutations.site_offsets, sites)
        mutations, site = self._mutations.take(ids), run_of_rows(runs)
        # Repeats of one mutation share a row.
        row = run_of_rows(run_offsets(site, mutations.alt)) + site + 1
        offsets = np.append(row[runs[:-1]] - 1, row[-1] + 1 if len(row) else 0)
        labels = np.empty(offsets[-1], np.int32)
        labels[row], labels[offsets[site]] = mutations.alt, mutations.ref

        roots = np.concatenate([mutations.node, mutations.missing])
        bits = self.fill(roots, np.concatenate([row, offsets[site]]), len(labels))
        if len(mutations) > len(sites):  # Whoever has one line's ALT has a genotype.
            for index in np.flatnonzero(has_several_missing_nodes(mutations)):
                first, end = offsets[index : index + 2]
                bits[first] &= ~np.bitwise_or.reduce(bits[first + 1 : end])
        alleles = [mutations.alleles[label] for label in labels.tolist()]
        block = SiteBlock(mutations.position[runs[:-1]], offsets, alleles, bits, sites, row)
        if not self._samples.phased:
            spread_unphased(block, self._topology.num_samples, self._samples.ploidy)
        return block

    def map(
        self, work: Callable[[SiteBlock], _Result], sites: Array | None = None, threads: int = 1
    ) -> Iterator[_Result]:
        """The work's result for one block after another: of these sites, or else of all."""
        offsets = self._mutations.site_offsets
        sites = np.arange(len(offsets) - 1) if sites is None else sites
        spans = block_edges(offsets[sites + 1] - offsets[sites] + 1, self._topology.num_samples)
        parts = [sites[start:stop] for start, stop in spans]
        return map_in_order(lambda some: work(self.decode(some)), parts, threads)

    def blocks(self, sites: Array | None = None) -> Iterator[SiteBlock]:
        return self.map(lambda block: block, sites)
