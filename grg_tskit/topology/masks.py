"""Bit-parallel masks: a row of words a node, with one bit for each of many sample sets."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, words_for
from ..core.jit import ZERO, at, bit, helper, kernel
from ..core.tables import Topology

#: This many samples fill one cache line of a set's row.
_TILE_SAMPLES = 512


class Masks(NamedTuple):
    bits: Array  # nodes by words
    active: Array  # one a node: false only if its row is all zero


@kernel
def _push_down(topology: Topology, roots: Array, sets: Array, masks: Masks) -> None:
    num_samples, offsets, children = topology
    bits, active = masks
    for index in range(len(roots)):
        bits[roots[index], sets[index] >> 6] |= bit(sets[index])
        active[roots[index]] = True
    for node in range(len(bits) - 1, num_samples - 1, -1):
        if active[node]:
            above = bits[node]
            for edge in range(offsets[node], offsets[node + 1]):
                child = at(children[at(edge)])
                active[child] = True
                below = bits[child]
                for word in range(len(above)):
                    below[word] |= above[word]


def masks_under(topology: Topology, roots: Array, sets: Array, count: int) -> Masks:
    """Set bit `sets[i]`, of `count`, in every node under `roots[i]`."""
    masks = Masks(
        np.zeros((topology.num_nodes, words_for(count)), np.uint64),
        np.zeros(topology.num_nodes, bool),
    )
    _push_down(topology, roots, sets, masks)
    return masks


@helper
def _transpose(tile: Array) -> None:
    """Transpose the 64 x 64 bit matrix in each column, by swapping ever smaller quadrants."""
    width, low = 32, np.uint64(0xFFFFFFFF)
    while width > 0:
        shift, run = np.uint64(width), width * (len(tile) >> 6)
        for start in range(0, len(tile), 2 * run):
            upper, lower = tile[start : start + run], tile[start + run : start + 2 * run]
            for word in range(run):
                swap = ((upper[word] >> shift) ^ lower[word]) & low
                upper[word] ^= swap << shift
                lower[word] ^= swap
        width >>= 1
        low ^= low << np.uint64(width)


@kernel
def _gather_rows(flat: Array, words: int, rows: Array, bits: Array, tile: Array) -> None:
    square = 64 * words
    for first in range(0, bits.shape[1], _TILE_SAMPLES // 64):
        source = flat[first * square : first * square + len(tile)]
        for index in range(len(source)):
            tile[index] = source[index]
        tile[len(source) :] = ZERO
        count = min(_TILE_SAMPLES // 64, bits.shape[1] - first)
        for word in range(count):
            _transpose(tile[word * square : (word + 1) * square])
        for index in range(len(rows)):
            row, place = bits[rows[index]], (index & 63) * words + (index >> 6)
            for word in range(count):
                row[at(first + word)] |= tile[at(word * square + place)]


def transpose_into(sample_masks: Array, rows: Array, bits: Array) -> None:
    """Turn a mask of sets a sample into rows of sample bits. Set `i` is ORed into `rows[i]`."""
    words = sample_masks.shape[1]
    _gather_rows(
        sample_masks.ravel(), words, rows, bits, np.empty(_TILE_SAMPLES * words, np.uint64)
    )
