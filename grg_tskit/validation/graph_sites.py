"""A graph's sites as blocks, whether it is the one under test or the source."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..core.arrays import Array, any_in_run, pack_bits, rows_of_runs, run_of_rows, run_offsets
from ..core.individuals import make_room
from ..core.labels import ids_of
from ..core.tables import Samples, Tables
from . import blocks
from .blocks import COUNT, SUMMED_SITES, Batch, Block, Stated, decoded_sites, in_runs, sites_at
from .traversal import Groups, Walker, totals


def spread_unphased(block: Block, samples: Samples) -> None:
    """Without phase, move alleles that share a haplotype onto its free partners."""
    if samples.phased or not len(block.position):
        return
    listed, held = blocks.count_listed(block)
    for site in np.flatnonzero(listed > held).tolist():
        rows = block.rows[block.offsets[site] : block.offsets[site + 1]]
        flags = block.site_flags(site, len(samples.population))
        flags = flags.reshape(len(rows), -1, samples.ploidy)
        for row in [*range(2, len(rows)), 0]:
            uncalled = flags[0] & ~flags[row]  # which is not free for an ALT
            make_room(np.logical_or.reduce(flags[1 : row or None]) | uncalled, flags[row], True)
            rows[row] = pack_bits(flags[row].ravel())


def as_batches(bits: Iterable[Block], samples: Samples, keys: Array | None) -> Iterator[Batch]:
    """Blocks of sample bits as a source gives them, for a graph with these samples."""
    for block in bits:
        if len(block.position):
            spread_unphased(block, samples)
            yield blocks.batch_of_bits(block, keys)


def _one_each(nodes: Array, sizes: Array) -> Groups:
    return Groups(np.arange(len(nodes) + 1), nodes, sizes.astype(np.int64))


class GraphSites:
    """Holds the size, and with keys the fingerprint, of each mutation and of its missing calls."""

    def __init__(self, tables: Tables, keys: Array | None) -> None:
        self.tables, self.position = tables, tables.mutations.site_position
        topology, mutations = tables.topology, tables.mutations
        self.has_missing = mutations.has_missing
        self.walker = Walker(topology)
        columns = np.ones((1, topology.num_samples), np.uint64) if keys is None else keys.T
        self._carried = np.empty((len(mutations), len(columns)), np.uint64)
        self._missing = np.empty((len(mutations) * self.has_missing, len(columns)), np.uint64)
        for index, column in enumerate(columns):
            sums = totals(topology, column, capped=keys is None or index == COUNT)
            self._carried[:, index] = sums[mutations.node]
            self._missing[:, index] = sums[mutations.missing[: len(self._missing)]]
            del sums

    def carriers(self, ids: Array) -> Groups:
        """A group for each of these mutations."""
        return _one_each(self.tables.mutations.node[ids], self._carried[ids, -1])

    def missing(self, ids: Array) -> Groups:
        sizes = self._missing[ids, -1] if self.has_missing else np.zeros(len(ids))
        return _one_each(self.tables.mutations.missing[ids], sizes)

    def _layout(self, sites: Array, width: int) -> tuple[Block, Array, Array, Array]:
        """An empty block; the sites' mutations; the row of each; and each site's first."""
        mutations = self.tables.mutations
        ids, runs = rows_of_runs(mutations.site_offsets, sites)
        site, alt = run_of_rows(runs), mutations.alt[ids]
        # Each site has a row for REF, and then one for each ALT, which its repeats share.
        row = 1 + site + run_of_rows(run_offsets(site, alt))
        offsets = np.append(row[runs[:-1]] - 1, row.max(initial=-1) + 1)
        labels = np.empty(offsets[-1], np.int32)
        labels[row], labels[offsets[:-1]] = alt, mutations.site_ref[sites]
        rows = np.zeros((len(labels), width), np.uint64)
        return Block(self.position[sites], offsets, labels, mutations.alleles, rows), ids, row, runs

    def noted(self, sites: Array) -> Block:
        """The sites with their notes, and with rows of no width."""
        block, ids, row, runs = self._layout(sites, 0)
        origin = np.empty(len(block.labels), np.int64)
        origin[row[::-1]], origin[block.first] = ids[::-1], ids[runs[:-1]]
        labels = self.tables.mutations.columns("labels")
        taken = {name: column and column[origin] for name, column in labels.items()}
        return block._replace(notes=blocks.notes_of(taken, len(origin)))

    def summed(self, sites: Array) -> Block:
        """The sites' fingerprints. A row with several nodes has none, so its position is unsure."""
        block, ids, row, runs = self._layout(sites, 3)
        block.rows[row] = self._carried[ids]
        unsure = np.append(row[1:] == row[:-1], False)[: len(row)]
        if self.has_missing:
            block.rows[block.first] = self._missing[ids[runs[:-1]]]
            nodes = self.tables.mutations.missing[ids]
            unsure |= nodes != nodes[runs[run_of_rows(runs)]]
        return block._replace(unsure=block.position[any_in_run(unsure, runs)])

    def _with_own_missing(self, block: Block, ids: Array, row: Array, runs: Array) -> Block:
        nodes, found = self.tables.mutations.missing[ids], {}
        for site in np.flatnonzero(any_in_run(nodes != nodes[runs[run_of_rows(runs)]], runs)):
            (first, end), own = block.offsets[site : site + 2], slice(*runs[site : site + 2])
            block.rows[first] &= ~np.bitwise_or.reduce(block.rows[first + 1 : end])
            sets = np.zeros_like(block.rows[first + 1 : end])
            self.walker.visit(self.missing(ids[own]), into=(row[own] - first - 1, sets))
            if np.any(sets != sets[0]):
                ref, *alts = block.site_alleles(int(site))
                found[int(block.position[site]), ref] = dict(zip(alts, sets, strict=True))
            else:
                block.rows[first] = sets[0]
        return block._replace(own_missing=found)

    def decode(self, sites: Array, spread: bool = True) -> Block:
        block, ids, row, runs = self._layout(sites, (self.tables.topology.num_samples + 63) // 64)
        self.walker.visit(self.carriers(ids), into=(row, block.rows))
        if self.has_missing:
            self.walker.visit(self.missing(ids), into=(block.first[run_of_rows(runs)], block.rows))
            block = self._with_own_missing(block, ids, row, runs)
        if spread:
            spread_unphased(block, self.tables.samples)
        return block

    def decode_all(self, sites: Array) -> Iterator[Block]:
        most = decoded_sites(self.tables.topology.num_samples)
        return map(self.decode, in_runs(sites, self.position, most))

    def decode_at(self, positions: Array) -> Iterator[Block]:
        return self.decode_all(sites_at(self.position, positions))

    def read(self, sites: Array, summed: bool, spread: bool = True) -> Block:
        """The sites' fingerprints or sample bits, with their notes."""
        block = self.summed(sites) if summed else self.decode(sites, spread)
        return block._replace(notes=self.noted(sites).notes)

    def streams(self, sites: Array, threads: int, summed: bool) -> list[Iterator[Batch]]:
        """The sites as a source gives them, shared out among the threads."""
        most = SUMMED_SITES if summed else decoded_sites(self.tables.topology.num_samples)

        def stream(part: Array) -> Iterator[Batch]:
            for run in in_runs(part, self.position, most):
                yield Batch(self.read(run, summed), self.decode_at)

        return list(map(stream, in_runs(sites, self.position, max(-(-len(sites) // threads), 1))))


class GraphTruth:
    is_graph, complete, by_name = True, True, False

    def __init__(self, tables: Tables) -> None:
        self.tables, self.num_samples = tables, tables.topology.num_samples

    def stated(self) -> Stated:
        samples, origin = self.tables.samples, self.tables.origin
        columns = self.tables.mutations.columns("labels")
        return Stated(samples.ploidy, samples.phased, samples.individual_ids)._replace(
            populations=samples.populations or None,
            population=samples.population,
            contig=origin.contig,
            contig_length=origin.contig_length,
            source_node=ids_of(samples.source_node, self.num_samples),
            labels=frozenset(name for name, column in columns.items() if column),
            has_tree_states=origin.polarized_by is None,
        )

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        graph = GraphSites(self.tables, keys)
        yield graph.streams(np.arange(len(graph.position)), threads, keys is not None)
