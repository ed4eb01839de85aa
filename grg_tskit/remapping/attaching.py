"""The paper's method upside down: give each of many new samples the parents that fit it.

A node fits a sample that has every mutation at or above the node. The largest candidates are those
with most mutations above them, and two overlap if they have an ancestor in common.
"""

from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, unpack_bits, words_for
from ..core.jit import ONE, ZERO, at, helper, kernel
from ..core.tables import NULL, Topology
from ..core.threads import map_in_order
from ..topology.parents import Parents, parents_of
from ..topology.sums import add_up, flow_down

#: So many words of sample bits are found in one pass up a graph.
_SLAB_WORDS = 8


class _Batch(NamedTuple):
    """A word of new samples. A mask has a bit for each."""

    fits: Array  # a mask a node
    taken: Array  # a mask a node: the samples that are under it by now
    queue: Array


@kernel
def _discover(topology: Topology, roots: Array, carriers: Array, fits: Array) -> None:
    """A node's mask is the AND of its parents' masks and its own mutations' carriers."""
    num_samples, offsets, children = topology
    for index in range(len(roots)):
        if roots[index] != NULL:
            fits[at(roots[index])] &= carriers[index]
    for node in range(len(fits) - 1, num_samples - 1, -1):
        for edge in range(offsets[node], offsets[node + 1]):
            fits[at(children[at(edge)])] &= fits[node]


@helper
def _claim(above: Parents, batch: _Batch, node: int) -> Any:
    """Put under a node the samples that it fits and that no ancestor has yet. Return them."""
    free, queue = batch.fits[at(node)], batch.queue
    queue[0], done, count = node, 0, 1
    while done < count:
        free &= ~batch.taken[at(queue[at(done)])]
        start, end = above.offsets[at(queue[at(done)])], above.offsets[at(queue[at(done)] + 1)]
        if free == ZERO or count + end - start > len(queue):  # Only a diamond overflows it.
            return ZERO
        for edge in range(start, end):
            queue[at(count)], count = above.nodes[at(edge)], count + 1
        done += 1
    for index in range(count):
        batch.taken[at(queue[index])] |= free
    return free


@kernel
def _cover(above: Parents, ranked: Array, batch: _Batch, nodes: Array, masks: Array) -> int:
    """List the nodes that get new children, each with their mask, and return their number."""
    count = 0
    for node in ranked:
        if batch.fits[at(node)] != ZERO:
            nodes[at(count)], masks[at(count)] = node, _claim(above, batch, np.int64(node))
            count += masks[at(count)] != ZERO
    return count


def _ranked(topology: Topology, roots: Array) -> Array:
    """The inner nodes, from the one with most mutations at or above it."""
    count, first = topology.num_nodes, topology.num_samples
    weights = np.bincount(roots[roots != NULL], minlength=count).astype(float)
    flow_down(topology, weights)
    # Of two nodes with one weight, the higher has the fewer ancestors to walk.
    ranked = np.argsort(weights[first:].clip(max=2**31 - 1).astype(np.int32), kind="stable")[::-1]
    return (first + ranked).astype(np.int32)


def find_parents(topology: Topology, roots: Array, carriers: Array, threads: int) -> Array:
    """The new edges, as parent << 32 | the sample's bit.

    `carriers` has a row for each word of samples and a column a root. What the edges explain is
    taken out of it.
    """
    ranked, above, count = _ranked(topology, roots), parents_of(topology), topology.num_nodes

    def attach(word: int) -> Array:
        fits = np.full(count, np.bitwise_or.reduce(carriers[word]))
        batch = _Batch(fits, np.zeros(count + 1, np.uint64), np.empty(count, np.int32))
        _discover(topology, roots, carriers[word], fits)
        nodes, masks = np.empty(count, np.int64), np.empty(count, np.uint64)
        found = _cover(above, ranked, batch, nodes, masks)
        carriers[word] &= ~batch.taken[roots]  # NULL is the last entry.
        row, slot = np.nonzero(unpack_bits(masks[:found, None], 64))
        return nodes[row] << 32 | 64 * word + slot

    return np.concatenate(list(map_in_order(attach, range(len(carriers)), threads)))


def carriers_under(topology: Topology, roots: Array, samples: Array) -> Array:
    """Which of these samples, among which NULL is nobody, each root has: words by roots."""
    carriers = np.empty((words_for(len(samples)), len(roots)), np.uint64)
    for first in range(0, len(carriers), _SLAB_WORDS):
        slab = samples[64 * first : 64 * (first + _SLAB_WORDS)]
        bits = np.zeros((topology.num_nodes + 1, words_for(len(slab))), np.uint64)
        slots = np.flatnonzero(slab != NULL)
        bits[slab[slots], slots >> 6] = ONE << (slots & 63).astype(np.uint64)
        add_up(topology, bits[:-1])  # Without diamonds, to add bits is to join them.
        carriers[first : first + _SLAB_WORDS] = bits[roots].T
    return carriers
