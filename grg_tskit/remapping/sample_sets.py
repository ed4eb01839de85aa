"""The samples under each candidate, which the cover tests against what it has taken."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, words_for
from ..core.jit import ONE, ZERO, at, kernel
from ..core.tables import Topology

ROOM_BYTES = 256 << 20


class Room(NamedTuple):
    """Entries for sets. It starts with one for each sample, and serves one window after another."""

    word: Array
    bits: Array


class SampleSets(NamedTuple):
    """A node's set is a span of entries, which is empty if the set has not been made.

    A sparse set lists its non-zero words, which are few because relatives have neighbouring ids.
    A dense set has the bits of every word, in order, and is known by its length.
    """

    topology: Topology
    sizes: Array
    dense_from: int  # the smallest size that is kept dense
    spans: Array  # each node's first entry, and the one after its last
    word: Array
    bits: Array


def room_for_sets(topology: Topology) -> Room:
    """Only the part that gets used takes memory. To use it again spares clearing new pages."""
    samples = np.arange(topology.num_samples, dtype=np.uint64)
    most = 2 * topology.num_nodes * words_for(len(samples))
    count = len(samples) + min(ROOM_BYTES // 12, most)
    index = np.uint16 if len(samples) <= 64 << 16 else np.uint32
    room = Room(np.empty(count, index), np.empty(count, np.uint64))
    room.word[: len(samples)], room.bits[: len(samples)] = samples >> 6, ONE << (samples & 63)
    return room


def sample_sets(topology: Topology, sizes: Array, dense_threshold: float, room: Room) -> SampleSets:
    """The sets of a graph, of which only the samples' are made yet."""
    count, spans = topology.num_samples, np.zeros((topology.num_nodes, 2), np.uint32)
    spans[:count, 0], spans[:count, 1] = np.arange(count), np.arange(1, count + 1)
    return SampleSets(topology, sizes, int(np.ceil(dense_threshold * count)), spans, *room)


@kernel
def _join_children(sets: SampleSets, wanted: Array, used: int, bitset: Array) -> None:
    (num_samples, offsets, children), sizes, dense_from, spans, word, bits = sets
    width = len(bitset)
    for node in range(num_samples, len(wanted)):
        if not wanted[at(node)] or spans[at(node), 1] != 0:
            continue
        if used + width >= len(word):
            return
        end, is_dense = used, sizes[at(node)] >= dense_from
        for edge in range(offsets[at(node)], offsets[at(node + 1)]):
            child = at(children[at(edge)])
            first, last = spans[child, 0], spans[child, 1]
            if last - first == width:
                is_dense = True
                for index in range(width):
                    bitset[index] |= bits[at(first + index)]
                continue
            for entry in range(first, last):
                place = word[at(end)] = word[at(entry)]
                end += bitset[place] == ZERO
                bitset[place] |= bits[at(entry)]
        if is_dense or end - used == width:
            end = used + width
            for index in range(width):
                word[at(used + index)] = index
        for entry in range(used, end):
            place = word[at(entry)]
            bits[at(entry)], bitset[place] = bitset[place], ZERO
        spans[at(node), 0], spans[at(node), 1], used = used, end, end


def make_sets(sets: SampleSets, wanted: Array) -> None:
    """Make these nodes' sets, bottom up, while there is room. Their children must be among them."""
    bitset = np.zeros(words_for(sets.topology.num_samples), np.uint64)
    _join_children(sets, wanted, int(sets.spans.max()), bitset)
