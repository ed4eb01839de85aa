"""The sample sets that an edit needs nodes for."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, offsets_of, pack_bits, rows_of_runs, unpack_bits, words_for
from ..core.tables import NULL

#: A poor cover needs its window, a fair one uses it if that is cut out anyway, a good one does not.
POOR, FAIR, GOOD = range(3)
FEW = 16


class Targets(NamedTuple):
    """Target `i` is the samples under its `members` or in its packed row, or else all the rest.

    So a complement is never listed, and no set takes more than a bit a sample.
    """

    position: Array
    complement: Array  # bool
    offsets: Array  # each target's first member
    members: Array  # int32 node ids
    packed_row: Array  # a row of `packed`, or NULL
    packed: Array  # rows by words of sample bits
    cover: Array  # how good a cover its members are already

    @property
    def num_targets(self) -> int:
        return len(self.position)

    def take(self, chosen: Array) -> "Targets":
        members, offsets = rows_of_runs(self.offsets, chosen)
        rows = self.packed_row[chosen]
        has_row = rows != NULL
        return Targets(
            self.position[chosen],
            self.complement[chosen],
            offsets,
            self.members[members],
            np.where(has_row, np.cumsum(has_row) - 1, NULL),
            self.packed[rows[has_row]],
            self.cover[chosen],
        )

    def renumbered(self, members: Array, old_sample: Array) -> "Targets":
        """The same sets in a subgraph, given the members' ids there and its samples' old ids."""
        packed = np.empty_like(self.packed)
        for index, row in enumerate(self.packed):
            packed[index] = pack_bits(unpack_bits(row, len(old_sample))[old_sample])
        return self._replace(members=members, packed=packed)

    def rough_sizes(self, node_sizes: Array, num_samples: int) -> Array:
        """The size of each target, exact unless its members overlap."""
        sizes = np.diff(offsets_of(node_sizes[self.members])[self.offsets])
        in_rows = np.bitwise_count(self.packed).sum(axis=1, dtype=np.int64)
        sizes += np.append(in_rows, 0)[self.packed_row]
        return np.where(self.complement, num_samples - sizes, sizes)


def node_targets(position: Array, complement: Array, offsets: Array, members: Array) -> Targets:
    """Targets that are given by nodes alone."""
    no_rows = np.full(len(position), NULL, np.int64)
    packed, cover = np.empty((0, 1), np.uint64), np.full(len(position), POOR)
    return Targets(position, complement, offsets, members, no_rows, packed, cover)


class TargetList:
    """Collects lists of samples, each in its smallest form."""

    def __init__(self, num_samples: int) -> None:
        self._num_samples = num_samples
        #: Each one's position, whether it is a complement, its members, its row, and its cover.
        self._rows: list[tuple[int, bool, int, int, int]] = []
        self._members = bytearray()
        self._packed = bytearray()

    def _add_members(self, position: int, nodes: Array, complement: bool, cover: int) -> int:
        self._rows.append((position, complement, len(nodes), NULL, cover))
        self._members += nodes.astype(np.int32, copy=False).tobytes()
        return len(self._rows) - 1

    def add_cover(self, position: int, nodes: Array, cover: int) -> int:
        """Add the set that some disjoint nodes make up, and return its index."""
        return self._add_members(position, nodes, False, cover)

    def add(self, position: int, samples: Array) -> int:
        """Add a set of distinct samples and return its index, or NULL if it is empty."""
        if len(samples) == 0:
            return NULL
        if 32 * len(samples) <= self._num_samples:
            return self._add_members(
                position, samples, False, FAIR if len(samples) <= FEW else POOR
            )
        flags = np.zeros(self._num_samples, bool)
        flags[samples] = True
        if 32 * (self._num_samples - len(samples)) <= self._num_samples:
            return self._add_members(position, np.flatnonzero(~flags), True, POOR)
        row = len(self._packed) // (8 * words_for(self._num_samples))
        self._rows.append((position, False, 0, row, POOR))
        self._packed += pack_bits(flags).tobytes()
        return len(self._rows) - 1

    def finish(self) -> Targets:
        columns = np.array(self._rows, np.int64).reshape(-1, 5).T.copy()
        position, complement, lengths, packed_row, cover = columns
        return Targets(
            position,
            complement.astype(bool),
            offsets_of(lengths),
            np.frombuffer(self._members, np.int32),
            packed_row,
            np.frombuffer(self._packed, np.uint64).reshape(-1, words_for(self._num_samples)),
            cover,
        )
