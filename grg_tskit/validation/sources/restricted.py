"""A part of a source: some of its samples, or a region, with what the options say of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, pack_bits, unpack_bits
from ...core.labels import set_bytes, set_samples
from ...core.tables import Tables
from ..blocks import Batch, Block, Source, Stated
from ..graph_sites import GraphSource


def _with_short_calls_of(tables: Tables, kept: Array) -> Tables:
    """The same graph, whose notes number the absent haplotypes as they are among `kept`."""

    def among_kept(entry: bytes) -> bytes | None:
        return set_bytes(np.flatnonzero(np.isin(kept, set_samples(entry)))) or None

    absent = tables.mutations.absent and tables.mutations.absent.mapped(among_kept)
    return replace(tables, mutations=replace(tables.mutations, absent=absent))


class RestrictedSource:
    def __init__(
        self, source: Source, samples: Array | None, region: tuple[int, int] | None, given: Stated
    ) -> None:
        if samples is not None and isinstance(source, GraphSource):
            source = GraphSource(_with_short_calls_of(source.tables, samples))
        self._source, self._samples, self._given = source, samples, given
        self._region = region or (0, 2**63 - 1)
        self.num_samples = source.num_samples if samples is None else len(samples)
        self.is_graph, self.by_name = source.is_graph, source.by_name
        self.complete = source.complete and samples is None

    def stated(self) -> Stated:
        stated = self._source.stated()
        if self._samples is not None and stated.population is not None:
            stated = stated._replace(population=stated.population[self._samples])
        if self._samples is not None and stated.source_node is not None:
            stated = stated._replace(source_node=stated.source_node[self._samples])
        if self._given.ploidy not in (None, stated.ploidy):
            stated = stated._replace(names=None)
        given = {name: value for name, value in self._given._asdict().items() if value is not None}
        return stated._replace(**given)._replace(labels=stated.labels)

    def _kept(self, block: Block) -> Block:
        """The sites and alleles that stay."""
        left, right = self._region
        return block.take(np.flatnonzero((block.position >= left) & (block.position < right)))

    def _narrowed(self, bits: Block) -> Block:
        if self._samples is None:
            return bits
        flags = unpack_bits(bits.rows, self._source.num_samples)[:, self._samples]
        return bits._replace(rows=pack_bits(flags))

    def _batch(self, batch: Batch, summed: bool) -> Batch:
        def decode(positions: Array) -> Iterator[Block]:
            return (self._narrowed(self._kept(bits)) for bits in batch.decode(positions))

        block = self._kept(batch.block)
        return Batch(block if summed else self._narrowed(block), decode)

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        wide = keys
        if keys is not None and self._samples is not None:  # The others add nothing to a sum.
            wide = np.zeros((self._source.num_samples, 3), np.uint64)
            wide[self._samples] = keys
        for streams in self._source.rounds(threads, wide):
            changed = ((self._batch(batch, keys is not None) for batch in s) for s in streams)
            yield [(batch for batch in stream if len(batch.block.position)) for stream in changed]
