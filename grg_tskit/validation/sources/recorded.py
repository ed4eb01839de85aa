"""Take a cohort's fingerprints while the builder reads it, so that the proof need not read again.

The keys are drawn before the graph exists, and nothing that builds or edits it sees them.
"""

import pickle
from collections.abc import Iterator, Sequence

import numpy as np
from zlib_ng import zlib_ng

from ...core.arrays import Array, offsets_of
from ...core.jit import ONE, ZERO, at, kernel, lowest_bit, popcount
from ...core.tables import Samples
from ...formats.cohorts.calls import Calls
from ...formats.cohorts.line_reader import LineReader
from ..blocks import COUNT, LACKING, Batch, Block, alike, count_listed, random_keys, sites_at
from ..graph_sites import spread_unphased
from ..proof import is_large
from .cohort import CohortSource, block_of

#: Blocks wait until there are so many bytes of them, and are then deflated as one.
STRETCH_BYTES = 1 << 20
_FEW_BITS = 6


class MustRead(Exception):
    """The fingerprints differ, so the calls themselves are needed to say how."""


def _tangled(block: Block) -> Array:
    """The sites that share a position, or at which a sample is in two rows."""
    position = block.position
    flags = np.isin(position, position[1:][position[1:] == position[:-1]])
    if len(several := np.flatnonzero(np.diff(block.offsets) > 2)):
        listed, held = count_listed(block.take(several))
        flags[several] |= listed > held
    return np.flatnonzero(flags)


def _joined(blocks: Sequence[Block]) -> Block:
    position, offsets, labels, alleles, *columns = zip(*alike(*blocks), strict=True)
    starts = offsets_of(np.concatenate([np.diff(own) for own in offsets]))
    joined = map(np.concatenate, columns)
    return Block(np.concatenate(position), starts, np.concatenate(labels), alleles[0], *joined)


class Recording:
    """Most of what it holds is zeros, so it holds it deflated."""

    def start(self, reader: LineReader) -> None:
        self.reader, self.labels = reader, set[str]()
        self._stretches: list[bytes] = []
        # Each block's sums, by haplotype and then by individual, and the sample bits of its sites
        # that sums cannot settle even where the graph is right.
        self._waiting: list[tuple[Block, Block]] = []
        self._first, self._num_calls = list[Calls](), 0
        self._keys = np.empty((0, 4), np.uint64)  # a sample's own, and then its individual's

    def add(self, lines: Calls) -> None:
        """The proof decodes a small cohort, so the first lines wait until this one is large."""
        self._num_calls += len(lines.position) * self.reader.num_samples
        if not is_large(self._num_calls):
            return self._first.append(lines._replace(rows=lines.rows.copy()))
        for part in (*self._first, lines):
            self._take(part)
        self._first = []

    def _take(self, lines: Calls) -> None:
        count, ploidy = self.reader.num_samples, self.reader.layout.ploidy
        if len(self._keys) != count:
            self._keys = np.hstack([random_keys(count, run)[:, :COUNT] for run in (1, ploidy)])
            self._columns = np.pad(self._keys, [(0, -count % 64), (0, 0)]).T.copy()
        block = block_of(lines, self.reader, self.labels)
        if len(block.position):
            sums = np.empty((len(block.rows), 6), np.uint64)
            _add_keys(block.rows, self._columns, sums)
            summed = block._replace(rows=sums, unphased=LACKING)
            self._waiting.append((summed, block.take(_tangled(block))))
            if sum(part.rows.nbytes for pair in self._waiting for part in pair) > STRETCH_BYTES:
                self._pack()

    def _pack(self) -> None:
        if self._waiting:
            data = pickle.dumps([_joined(blocks) for blocks in zip(*self._waiting, strict=True)])
            self._stretches.append(zlib_ng.compress(data, 1))
            self._waiting = []

    def finish(self, phased: bool) -> Array:
        """The keys for a graph with or without phase. A small cohort has none."""
        self._pack()
        return np.insert(self._keys[:, :2] if phased else self._keys[:, 2:], COUNT, 1, axis=1)

    def batches(self, samples: Samples, part: int, parts: int) -> Iterator[Batch]:
        for packed in self._stretches[part::parts]:
            block, bits = pickle.loads(zlib_ng.decompress(packed))
            spread_unphased(bits, samples)

            def decode(positions: Array, bits: Block = bits) -> list[Block]:
                if not np.isin(positions, bits.position).all():
                    raise MustRead
                return [bits.take(sites_at(bits.position, positions))]

            rows = np.ascontiguousarray(block.rows[:, :3] if samples.phased else block.rows[:, 3:])
            yield Batch(block._replace(rows=rows, unsure=bits.position), decode)


@kernel
def _add_keys(bits: Array, keys: Array, sums: Array) -> None:
    """`keys` has a row for each of its four words, with a column for every bit."""
    for row in range(len(bits)):
        low, high, shared_low, shared_high, count = ZERO, ZERO, ZERO, ZERO, 0
        for word in range(bits.shape[1]):
            samples = bits[row, word]
            if samples == ZERO:
                continue
            count += popcount(samples)
            if popcount(samples) > _FEW_BITS:  # All 64 at once, in vector instructions.
                for slot in range(64):
                    mask, sample = ZERO - (samples >> np.uint64(slot) & ONE), at(64 * word + slot)
                    low, high = low + (keys[0, sample] & mask), high + (keys[1, sample] & mask)
                    shared_low += keys[2, sample] & mask
                    shared_high += keys[3, sample] & mask
                continue
            while samples != ZERO:
                sample, samples = at(64 * word + lowest_bit(samples)), samples & (samples - ONE)
                low, high = low + keys[0, sample], high + keys[1, sample]
                shared_low += keys[2, sample]
                shared_high += keys[3, sample]
        sums[row, 0], sums[row, 1], sums[row, 2] = low, high, count
        sums[row, 3], sums[row, 4], sums[row, 5] = shared_low, shared_high, count


class RecordedSource(CohortSource):
    """Reads the cohort again only for other keys than the recording's."""

    def __init__(self, fresh: CohortSource, recording: Recording, keys: Array) -> None:
        super().__init__(fresh.reader, fresh.samples, fresh.stated(), fresh.complete)
        self._recording, self._keys = recording, keys

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        if keys is not self._keys:
            yield from super().rounds(threads, keys)
            return
        self.reader, self.labels = self._recording.reader, self._recording.labels
        yield [self._recording.batches(self.samples, part, threads) for part in range(threads)]
