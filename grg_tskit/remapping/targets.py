"""The sample sets that an edit needs nodes for."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, offsets_of, pack_bits, rows_of_runs, unpack_bits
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

    def and_everyone(self) -> "Targets":
        """These targets, and then one that has all the samples."""
        return self._replace(
            position=np.append(self.position, 0),
            complement=np.append(self.complement, True),
            offsets=np.append(self.offsets, self.offsets[-1]),
            packed_row=np.append(self.packed_row, NULL),
            cover=np.append(self.cover, POOR),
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
