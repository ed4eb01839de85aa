"""What adding individuals should give: both inputs side by side, by the validator's own rules."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import (
    Array,
    index_in,
    pack_bits,
    run_of_rows,
    run_offsets,
    unpack_bits,
    words_for,
)
from ...core.individuals import population_names
from ...core.labels import Labels, digests_of, ids_of, set_bytes, set_samples, to_bytes
from ...core.tables import LABELS, NO_ALT, NULL, Tables
from ..blocks import SUMMED_SITES, Batch, Block, Stated, decoded_sites, sites_at
from ..graph_sites import GraphSites
from ..screening import alike
from ..traversal import Walker

_LINE = slice(LABELS.index("source_ref"))
_SOURCE_REF, _ABSENT = LABELS.index("source_ref"), LABELS.index("absent")


class _Side(NamedTuple):
    """One input's sites at some positions, in rows that have room for all the result's samples."""

    block: Block
    everyone: Array  # the row of all its samples
    absent: Labels | None  # by site


class _Alleles(NamedTuple):
    """Who has each allele of some of the result's sites. The label NULL is for no call."""

    site: Array
    label: Array
    rows: Array


def _source_refs(block: Block) -> Array:
    assert block.notes is not None
    entries = list(map(to_bytes, block.alleles))
    digest = digests_of(Labels.of(~np.arange(len(entries)), entries), len(entries))
    found = index_in(digest, block.notes[block.offsets[:-1], _SOURCE_REF])
    return np.where(found == NULL, block.labels[block.offsets[:-1]], found)


class JoinedSource:
    is_graph, complete, by_name = True, True, False

    def __init__(self, graph: Tables, batch: Tables, as_ref: bool) -> None:
        self._inputs, self._as_ref = (graph, batch), as_ref
        first, ploidy = graph.topology.num_samples, graph.samples.ploidy
        individual, slot = np.divmod(np.arange(batch.topology.num_samples), batch.samples.ploidy)
        self._ids = np.arange(first), first + individual * ploidy + slot
        self.num_samples = first + int(individual[-1] + 1) * ploidy
        self._padding = np.setdiff1d(np.arange(first, self.num_samples), self._ids[1])

    def stated(self) -> Stated:
        (graph, batch), names = (tables.samples for tables in self._inputs), None
        if graph.individual_ids and batch.individual_ids:
            names = graph.individual_ids + batch.individual_ids
        ours, theirs = population_names(graph), population_names(batch)
        listed = [*ours, *(name for name in theirs if name not in ours)]
        population, nodes = np.full((2, self.num_samples), NULL)
        population[self._ids[0]] = graph.population
        population[self._ids[1]] = np.array([*map(listed.index, theirs), NULL])[batch.population]
        for ids, samples in zip(self._ids, (graph, batch), strict=True):
            nodes[ids] = ids_of(samples.source_node, len(ids))
        texts = (
            *graph.populations,
            *(batch.populations[theirs.index(n)] for n in listed[len(ours) :]),
        )
        origin = self._inputs[0].origin
        return Stated(
            graph.ploidy,
            graph.phased,
            names,
            texts,
            population,
            origin.contig,
            origin.contig_length,
            nodes,
        )

    def _row_of(self, ids: Array, keys: Array | None) -> Array:
        return (
            pack_bits(np.isin(np.arange(self.num_samples), ids))
            if keys is None
            else keys[ids].sum(axis=0)
        )

    def _side(
        self, sites: GraphSites, ids: Array, positions: Array, keys: Array | None
    ) -> tuple[_Side, Array]:
        """Also the positions whose sums say nothing."""
        here, mutations = sites_at(sites.position, positions), sites.tables.mutations
        if keys is not None:
            block, unsure = sites.summed(here)
        else:
            block, unsure = sites.decode(Walker(sites.tables.topology), here), here[:0]
            flags = np.zeros((len(block.rows), 64 * words_for(self.num_samples)), bool)
            flags[:, ids] = unpack_bits(block.rows, len(ids))
            block = block._replace(
                rows=np.packbits(flags, axis=1, bitorder="little").view(np.uint64)
            )
        absent = mutations.absent and mutations.absent[mutations.site_offsets[here]]
        return _Side(
            block._replace(notes=sites.noted(here).notes), self._row_of(ids, keys), absent
        ), unsure

    def _alleles(
        self, side: _Side, home: Array, source_ref: Array, summed: bool
    ) -> Iterator[_Alleles]:
        block, first = side.block, side.block.offsets[:-1]
        labels = block.labels.copy()
        labels[first] = NULL
        yield _Alleles(home[run_of_rows(block.offsets)], labels, block.rows)
        if len(first):
            held = (np.add if summed else np.bitwise_or).reduceat(block.rows, first)
            yield _Alleles(home, block.labels[first], side.everyone - held)
        lacked = np.setdiff1d(np.arange(len(source_ref)), home)
        label = source_ref[lacked] if self._as_ref else np.full(len(lacked), NULL)
        yield _Alleles(lacked, label, np.tile(side.everyone, (len(lacked), 1)))

    def _absent(self, sides: Sequence[_Side], homes: Sequence[Array], count: int) -> Array:
        if not (len(self._padding) or any(side.absent for side in sides)):
            return np.zeros(count, np.uint64)
        parts = [[self._padding if self._as_ref else self._padding[:0]] for _ in range(count)]
        for side, home, ids in zip(sides, homes, self._ids, strict=True):
            for index, site in enumerate(home.tolist()):
                own = ids[set_samples(side.absent.entry(index) if side.absent else b"")]
                parts[site] += [own, self._padding] if side is sides[1] else [own]
        entries = [set_bytes(np.unique(np.concatenate(part))) for part in parts]
        return digests_of(Labels.of_entries(entries), count)

    def _joined(self, graph: _Side, batch: _Side, padding: Array, summed: bool) -> Block:
        ours, theirs = blocks = alike(graph.block, batch.block)
        sides, width = (
            (graph._replace(block=ours), batch._replace(block=theirs)),
            len(ours.alleles) + 1,
        )
        refs, sources = [b.labels[b.offsets[:-1]] for b in blocks], list(map(_source_refs, blocks))
        place = ours.position.searchsorted(theirs.position) * width + sources[1]
        place[~np.isin(theirs.position, ours.position)] = NULL
        own = ours.position.searchsorted(ours.position) * width
        home = index_in(own + sources[0], place)
        home = np.where(home == NULL, index_in(own + refs[0], place), home)
        new = home == NULL
        home[new] = len(own) + np.arange(new.sum())
        homes, first_notes = (
            (np.arange(len(own)), home),
            [b.notes[b.offsets[:-1]] for b in blocks if b.notes is not None],
        )
        columns = [b.position for b in blocks], refs, sources, first_notes
        position, ref, source_ref, site_notes = (np.concatenate([a, b[new]]) for a, b in columns)
        site_notes[:, _ABSENT] = self._absent(sides, homes, len(ref))

        sites = np.arange(len(ref))
        parts = [
            part
            for pair in zip(sides, homes, strict=True)
            for part in self._alleles(*pair, source_ref, summed)
        ]
        parts.append(_Alleles(sites, np.full(len(ref), NULL), np.tile(padding, (len(ref), 1))))
        site, label, rows = map(np.concatenate, zip(*parts, strict=True))
        is_placeholder = np.append(np.array(ours.alleles, object) == NO_ALT, False)[label]
        kept = (label != ref[site]) & (~is_placeholder | rows.any(axis=1))
        keys, row = np.unique((site * width + label + 1)[kept], return_inverse=True)
        np.add.at(joined := np.zeros((len(keys), rows.shape[1]), np.uint64), row, rows[kept])
        site, label = keys // width, keys % width - 1

        notes = site_notes[site]
        notes[:, _LINE] = 0
        for block, home_of, own_ref, own_source in reversed(
            list(zip(blocks, homes, refs, sources, strict=True))
        ):
            assert block.notes is not None
            alts = np.delete(np.arange(len(block.labels)), block.offsets[:-1])
            at = run_of_rows(block.offsets)[alts]
            line = np.where(block.labels[alts] == own_source[at], own_ref[at], block.labels[alts])
            line = np.where(line == ref[home_of[at]], own_source[at], line)
            row = index_in(keys, home_of[at] * width + line + 1)
            given, row = block.notes[alts[row != NULL], _LINE], row[row != NULL]
            notes[row, _LINE] = np.where(given == 0, notes[row, _LINE], given)
        offsets, labels = (
            run_offsets(site),
            np.where(label == NULL, ref[site], label).astype(np.int32),
        )
        is_site = (np.diff(offsets) > 1) | joined[offsets[:-1]].any(axis=1)
        order = np.argsort(position, kind="stable")
        return Block(position, offsets, labels, ours.alleles, joined, notes).take(
            order[is_site[order]]
        )

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        pairs = list(zip(self._inputs, self._ids, strict=True))
        graphs = [GraphSites(tables, None if keys is None else keys[ids]) for tables, ids in pairs]

        def block(positions: Array, keys: Array | None) -> tuple[Block, Array]:
            (graph, some), (batch, more) = (
                self._side(g, ids, positions, keys)
                for g, ids in zip(graphs, self._ids, strict=True)
            )
            padding = self._row_of(self._padding, keys)
            return self._joined(graph, batch, padding, keys is not None), np.append(some, more)

        def runs(positions: Array, most: int) -> Iterator[Array]:
            return (positions[at : at + most] for at in range(0, len(positions), most))

        def decode(positions: Array) -> Iterator[Block]:
            return (
                block(run, None)[0] for run in runs(positions, decoded_sites(8 * self.num_samples))
            )

        def stream(positions: Array) -> Iterator[Batch]:
            most = decoded_sites(8 * self.num_samples) if keys is None else SUMMED_SITES
            for joined, unsure in (block(run, keys) for run in runs(positions, most)):
                if len(joined.position):
                    yield Batch(joined, decode, unsure, {})

        yield [
            stream(part)
            for part in np.array_split(np.union1d(*(g.position for g in graphs)), threads)
        ]
