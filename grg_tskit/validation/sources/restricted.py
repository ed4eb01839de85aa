"""A part of a source: some of its samples, or a region, with what the options say of them."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array, unpack_bits, words_for
from ..blocks import Batch, Block, Source, Stated
from ..graph_sites import GraphSource


class RestrictedSource:
    def __init__(
        self,
        source: Source,
        samples: Array | None,
        region: tuple[int, int] | None,
        overrides: Stated,
    ) -> None:
        if samples is not None and isinstance(source, GraphSource):
            source = source.with_short_calls_of(samples)
        self._source, self._samples, self._given = source, samples, overrides
        self._left, self._right = region or (0, 2**63 - 1)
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
        overrides = {
            name: value
            for name, value in self._given._asdict().items()
            if value is not None and name != "labels"
        }
        return stated._replace(**overrides)

    def _inside(self, position: Array) -> Array:
        return (position >= self._left) & (position < self._right)

    def _narrowed(self, block: Block) -> Block:
        if self._samples is None:
            return block
        flags = unpack_bits(block.rows, self._source.num_samples)[:, self._samples]
        rows = np.zeros((len(flags), 8 * words_for(self.num_samples)), np.uint8)
        rows[:, : (self.num_samples + 7) // 8] = np.packbits(flags, axis=1, bitorder="little")
        return block._replace(rows=rows.view(np.uint64))

    def _batch(self, batch: Batch, summed: bool) -> Batch:
        block = batch.block.take(np.flatnonzero(self._inside(batch.block.position)))
        return Batch(
            block if summed else self._narrowed(block),
            lambda positions: map(self._narrowed, batch.decode(positions)),
            batch.unsure[self._inside(batch.unsure)],
            batch.unordered,
        )

    def _stream(self, stream: Iterator[Batch], summed: bool) -> Iterator[Batch]:
        return (self._batch(b, summed) for b in stream if self._inside(b.block.position).any())

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        wide = keys
        if keys is not None and self._samples is not None:  # The others add nothing to a sum.
            wide = np.zeros((self._source.num_samples, 3), np.uint64)
            wide[self._samples] = keys
        for streams in self._source.rounds(threads, wide):
            yield [self._stream(stream, keys is not None) for stream in streams]
