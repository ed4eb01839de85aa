"""The validator's own reading of an outgroup, from the source's genotypes."""

from collections.abc import Iterator

import numpy as np

from ..ancestral.lookup import AncestralAlleles
from ..ancestral.outgroup import from_shared
from ..core.arrays import Array
from .blocks import COUNT, Block, Source, batch_of_bits


def _counted(source: Source, keys: Array, threads: int) -> Iterator[Block]:
    for batch in (b for streams in source.rounds(threads, keys) for s in streams for b in s):
        yield batch.block.take(np.flatnonzero(~np.isin(batch.block.position, batch.unsure)))
        for block in batch.decode(np.unique(batch.unsure)) if len(batch.unsure) else ():
            yield batch_of_bits(block, keys, {}).block


def shared_alleles(source: Source, samples: Array, threads: int) -> AncestralAlleles:
    keys = np.zeros((source.num_samples, 3), np.uint64)
    keys[samples, 0] = keys[:, COUNT] = 1
    columns = [(np.empty(0, np.int64), np.empty(0, object), np.empty(0, object))]
    for block in _counted(source, keys, threads):
        first, copies = block.offsets[:-1], block.rows[:, 0].astype(np.int64)
        called, texts = len(samples) - copies[first], np.array([*block.alleles, ""], object)
        copies[first] = 0
        alts = np.add.reduceat((copies > 0).astype(int), first)
        held = np.maximum.reduceat(np.where(copies > 0, block.labels, -1), first)
        is_fixed = (alts == 1) & (np.add.reduceat(copies, first) == called)
        label = np.where(is_fixed, held, np.where(alts == 0, block.labels[first], -1))
        label[called <= 0] = -1
        columns.append((block.position, texts[block.labels[first]], texts[label]))
    return from_shared(*map(np.concatenate, zip(*columns, strict=True)))
