"""Collect lists of samples as targets, each in its smallest form."""

import numpy as np

from ..core.arrays import Array, offsets_of, pack_bits, rows_of_spans, words_for
from ..core.tables import NULL, Topology
from .patching import Patcher
from .targets import FAIR, FEW, POOR, Targets

#: Lists wait until they have this many samples in all, and are then put in their form together.
WAITING_SAMPLES = 1 << 16


class TargetList:
    def __init__(self, topology: Topology) -> None:
        self._num_samples, self._patcher = topology.num_samples, Patcher(topology)
        self._positions: list[int] = []
        self._waiting: list[Array] = []
        self._old_nodes: list[int] = []
        self._num_waiting = 0
        #: Blocks of four rows: whether each is a complement, its members, its row, and its cover.
        self._blocks = [np.empty((4, 0), np.int64)]
        self._members = bytearray()
        self._packed = bytearray()

    def add(self, position: int, samples: Array, old_node: int = NULL) -> int:
        """Add a set of distinct samples and return its index, or NULL if it is empty.

        The array must not change afterwards. `old_node` may have nearly the same samples.
        """
        if len(samples) == 0:
            return NULL
        self._positions.append(position)
        self._waiting.append(samples)
        self._old_nodes.append(old_node)
        self._num_waiting += len(samples)
        if self._num_waiting >= WAITING_SAMPLES:
            self._take_waiting()
        return len(self._positions) - 1

    def _take_waiting(self) -> None:
        count, members = self._num_samples, np.concatenate(self._waiting, dtype=np.int32)
        lengths = np.fromiter(map(len, self._waiting), np.int64, len(self._waiting))
        starts = offsets_of(lengths)[:-1]
        cover = self._patcher.patch(np.array(self._old_nodes), starts, lengths, members)
        is_long = (cover == POOR) & (32 * lengths > count)
        cover[(cover == POOR) & ~is_long & (lengths <= FEW)] = FAIR
        complement, row = is_long & (32 * (count - lengths) <= count), np.full(len(cover), NULL)
        for index in np.flatnonzero(is_long).tolist():
            flags = np.zeros(count, bool)
            flags[self._waiting[index]] = True
            if complement[index]:
                lengths[index] = len(others := np.flatnonzero(~flags))
                members[starts[index] : starts[index] + len(others)] = others
            else:
                lengths[index], row[index] = 0, len(self._packed) // (8 * words_for(count))
                self._packed += pack_bits(flags).tobytes()
        self._members += members[rows_of_spans(starts, lengths)[0]].tobytes()
        self._blocks.append(np.array([complement, lengths, row, cover]))
        self._waiting, self._old_nodes, self._num_waiting = [], [], 0

    def finish(self) -> Targets:
        if self._waiting:
            self._take_waiting()
        complement, lengths, packed_row, cover = np.concatenate(self._blocks, axis=1)
        return Targets(
            np.array(self._positions, np.int64),
            complement.astype(bool),
            offsets_of(lengths),
            np.frombuffer(self._members, np.int32),
            packed_row,
            np.frombuffer(self._packed, np.uint64).reshape(-1, words_for(self._num_samples)),
            cover,
        )
