"""Batched candidate discovery: one bottom-up pass finds every target's reusable nodes."""

import numpy as np

from ..core.arrays import Array, pack_bits, run_of_rows
from ..core.jit import ONE, ZERO, at, bit, kernel, lowest_bit, popcount
from ..core.tables import NULL, Topology
from ..topology.masks import Masks, masks_under
from .targets import Targets


@kernel
def _seed_samples(
    num_samples: int, packed_row: Array, packed: Array, complement: Array, compatible: Masks
) -> None:
    """Add the packed rows to the samples' masks, and invert the bits of the complements."""
    bits, active = compatible
    for word in range(packed.shape[1] if len(packed) else 0):
        for target in range(len(packed_row)):
            samples = ZERO if packed_row[target] == NULL else packed[packed_row[target], word]
            while samples != ZERO:
                bits[at(64 * word + lowest_bit(samples)), at(target >> 6)] |= bit(target)
                samples &= samples - ONE
    for sample in range(num_samples):
        mask, any_set = bits[sample], ZERO
        for word in range(len(mask)):
            mask[word] ^= complement[word]
            any_set |= mask[word]
        active[sample] = any_set != ZERO


@kernel
def _intersect_children(topology: Topology, compatible: Masks) -> None:
    """A node is compatible with a target exactly when all its children are.

    A node with no compatible target prunes its parents, whose masks are then never computed.
    """
    num_samples, offsets, children = topology
    bits, active = compatible
    for node in range(num_samples, len(active)):
        start, end = offsets[node], offsets[node + 1]
        edge = start
        while edge < end and active[at(children[at(edge)])]:
            edge += 1
        mask = bits[node]
        if edge < end or start == end:
            if active[node]:
                mask[:] = ZERO
                active[node] = False
            continue
        first, last = bits[at(children[at(start)])], bits[at(children[at(end - 1)])]
        for word in range(len(mask)):
            mask[word] = first[word] & last[word]
        for edge in range(start + 1, end - 1):
            below = bits[at(children[at(edge)])]
            for word in range(len(mask)):
                mask[word] &= below[word]
        any_set = ZERO
        for word in range(len(mask)):
            any_set |= mask[word]
        active[node] = any_set != ZERO


def discover(topology: Topology, batch: Targets) -> Masks:
    """Bit `i` of a node's mask says that all its samples are in target `i`."""
    sets = run_of_rows(batch.offsets)
    compatible = masks_under(topology, batch.members, sets, batch.num_targets)
    complement = pack_bits(batch.complement)
    _seed_samples(topology.num_samples, batch.packed_row, batch.packed, complement, compatible)
    _intersect_children(topology, compatible)
    return compatible


@kernel
def count_visits(topology: Topology, bits: Array) -> tuple[int, int]:
    """The nodes that one shared traversal reaches, and their total over one traversal a target.

    A target's traversal reaches its samples and the parents of its compatible nodes.
    """
    num_samples, offsets, children = topology
    shared, separate = 0, 0
    for node in range(len(bits)):
        targets = 0
        for word in range(bits.shape[1]):
            reaching = bits[node, word] if node < num_samples else np.uint64(0)
            for edge in range(offsets[node], offsets[node + 1]):
                reaching |= bits[at(children[at(edge)]), word]
            targets += popcount(reaching)
        shared += targets > 0
        separate += targets
    return shared, separate
