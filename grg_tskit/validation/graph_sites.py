"""A graph's sites as blocks, whether it is the one under test or the source."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..core.arrays import (
    Array,
    any_in_run,
    pack_bits,
    rows_of_runs,
    run_of_rows,
    run_offsets,
    words_for,
)
from ..core.individuals import make_room
from ..core.labels import ids_of, set_bytes, set_samples
from ..core.tables import Tables
from .blocks import (
    COUNT,
    SUMMED_SITES,
    Batch,
    Block,
    Stated,
    decoded_sites,
    in_parts,
    in_runs,
    notes_of,
    sites_at,
)
from .traversal import Groups, Walker, one_each, totals


def spread_unphased(block: Block, num_samples: int, ploidy: int) -> None:
    """Move alleles that share a haplotype onto its free partners, since only dosage counts."""
    listed = np.add.reduceat(np.bitwise_count(block.rows).sum(axis=1), block.offsets[:-1])
    held = np.bitwise_count(np.bitwise_or.reduceat(block.rows, block.offsets[:-1])).sum(axis=1)
    for site in np.flatnonzero(listed > held).tolist():
        rows = block.rows[block.offsets[site] : block.offsets[site + 1]]
        flags = block.site_flags(site, num_samples).reshape(len(rows), -1, ploidy)
        for row in [*range(2, len(rows)), 0]:
            uncalled = flags[0] & ~flags[row]  # which is not free for an ALT
            make_room(np.logical_or.reduce(flags[1 : row or None]) | uncalled, flags[row], True)
            rows[row] = pack_bits(flags[row].ravel())


class GraphSites:
    """Holds the size, and with keys the fingerprint, of each mutation and of its missing calls."""

    def __init__(self, tables: Tables, keys: Array | None) -> None:
        self.tables, self.position = tables, tables.mutations.site_position
        topology, mutations = tables.topology, tables.mutations
        self.has_missing = mutations.has_missing
        columns = np.ones((1, topology.num_samples), np.uint64) if keys is None else keys.T
        self._carried = np.empty((len(mutations), len(columns)), np.uint64)
        self._missing = np.empty((len(mutations) * self.has_missing, len(columns)), np.uint64)
        for index, column in enumerate(columns):
            sums = totals(topology, column, capped=keys is None or index == COUNT)
            self._carried[:, index] = sums[mutations.node]
            self._missing[:, index] = sums[mutations.missing[: len(self._missing)]]
            del sums

    def carriers(self, ids: Array) -> Groups:
        return one_each(self.tables.mutations.node[ids], self._carried[ids, -1])

    def missing(self, ids: Array) -> Groups:
        sizes = self._missing[ids, -1] if self.has_missing else np.zeros(len(ids))
        return one_each(self.tables.mutations.missing[ids], sizes)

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
        origin[row[::-1]], origin[block.offsets[:-1]] = ids[::-1], ids[runs[:-1]]
        labels = self.tables.mutations.columns("labels")
        taken = {name: column and column[origin] for name, column in labels.items()}
        return block._replace(notes=notes_of(taken, len(origin)))

    def summed(self, sites: Array) -> tuple[Block, Array]:
        """The sites' fingerprints, and the positions where a row has several nodes, so has none."""
        block, ids, row, runs = self._layout(sites, 3)
        block.rows[row] = self._carried[ids]
        unsure = np.append(row[1:] == row[:-1], False)[: len(row)]
        if self.has_missing:
            missing = self._missing[ids]
            first = block.rows[block.offsets[:-1]] = missing[runs[:-1]]
            unsure |= (missing != first[run_of_rows(runs)]).any(axis=1)
        return block, block.position[any_in_run(unsure, runs)]

    def decode(self, walker: Walker, sites: Array, spread: bool = True) -> Block:
        count, samples = self.tables.topology.num_samples, self.tables.samples
        block, ids, row, runs = self._layout(sites, words_for(count))
        walker.visit(self.carriers(ids), into=(row, block.rows))
        if self.has_missing:
            walker.visit(self.missing(ids), into=(block.offsets[run_of_rows(runs)], block.rows))
        if spread and not samples.phased and len(sites):
            spread_unphased(block, count, samples.ploidy)
        return block

    def decode_all(self, walker: Walker, sites: Array) -> Iterator[Block]:
        most = decoded_sites(self.tables.topology.num_samples)
        return (self.decode(walker, run) for run in in_runs(sites, self.position, most))


class GraphSource:
    is_graph, complete, by_name = True, True, False

    def __init__(self, tables: Tables) -> None:
        self.tables, self.num_samples = tables, tables.topology.num_samples

    def stated(self) -> Stated:
        samples = self.tables.samples
        stated = Stated(samples.ploidy, samples.phased, samples.individual_ids)
        if samples.populations:
            stated = stated._replace(populations=samples.populations, population=samples.population)
        origin, columns = self.tables.origin, self.tables.mutations.columns("labels")
        return stated._replace(
            contig=origin.contig,
            contig_length=origin.contig_length,
            source_node=ids_of(samples.source_node, self.num_samples),
            labels=frozenset(name for name, column in columns.items() if column),
        )

    def with_short_calls_of(self, kept: Array) -> "GraphSource":
        """The same graph, whose notes number the absent haplotypes as they are among `kept`."""

        def among_kept(entry: bytes) -> bytes | None:
            return set_bytes(np.flatnonzero(np.isin(kept, set_samples(entry)))) or None

        absent = self.tables.mutations.absent
        mutations = replace(self.tables.mutations, absent=absent and absent.mapped(among_kept))
        return GraphSource(replace(self.tables, mutations=mutations))

    def _stream(self, graph: GraphSites, part: Array, summed: bool) -> Iterator[Batch]:
        walker = Walker(self.tables.topology)

        def decode(positions: Array) -> Iterator[Block]:
            return graph.decode_all(walker, sites_at(graph.position, positions))

        for sites in in_runs(
            part, graph.position, SUMMED_SITES if summed else decoded_sites(self.num_samples)
        ):
            block, unsure = (
                graph.summed(sites) if summed else (graph.decode(walker, sites), sites[:0])
            )
            yield Batch(block._replace(notes=graph.noted(sites).notes), decode, unsure, {})

    def streams(
        self, graph: GraphSites, sites: Array, threads: int, summed: bool
    ) -> list[Iterator[Batch]]:
        return [
            self._stream(graph, part, summed) for part in in_parts(sites, graph.position, threads)
        ]

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        graph = GraphSites(self.tables, keys)
        yield self.streams(graph, np.arange(len(graph.position)), threads, keys is not None)
