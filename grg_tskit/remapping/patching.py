"""A shortcut for small corrections: patch a mutation's old node.

That walks the old carriers once, where the remapper would cut out the mutation's whole window.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.jit import at, helper, kernel
from ..core.tables import NULL, Topology
from .targets import FAIR, GOOD, POOR

#: A set that gains or loses more samples than this may have a better cover elsewhere.
MOST_CHANGES = 16
#: Below this many mutations the remapper is quick anyway, and it finds every exact match.
LARGE_MUTATIONS = 2048


class _Walk(NamedTuple):
    """A breadth-first walk under a node. The flags are all false between walks."""

    wanted: Array  # by sample: it is in the set, and has not been met
    broken: Array  # by place in the queue: the node has a sample that the set has lost
    queue: Array
    above: Array  # by place in the queue: the place of the node's parent
    pieces: Array  # the cover


@helper
def _walk_down(topology: Topology, top: int, room: int, walk: _Walk) -> tuple[bool, int, int, int]:
    """Return whether it got to the end, the nodes queued, and the samples kept and lost."""
    num_samples, offsets, children = topology
    wanted, broken, queue, above, _ = walk
    queue[0], above[0] = top, NULL
    done, count, kept, lost = 0, 1, 0, 0
    while done < count and lost <= MOST_CHANGES:
        node = queue[at(done)]
        if node >= num_samples:
            start, end = offsets[at(node)], offsets[at(node + 1)]
            if count + end - start > room:
                break
            for edge in range(start, end):
                queue[at(count)], above[at(count)] = children[at(edge)], done
                count += 1
        elif wanted[at(node)]:
            wanted[at(node)], kept = False, kept + 1
        else:  # A sample that a diamond leads to again is left out too.
            index, lost = done, lost + 1
            while index != NULL and not broken[at(index)]:
                broken[at(index)], index = True, above[at(index)]
        done += 1
    return done == count, count, kept, lost


@helper
def _list_unbroken(walk: _Walk, count: int) -> int:
    """List the largest subtrees that lost no sample, and return their number."""
    walk.pieces[0], found = walk.queue[0], int(not walk.broken[0])
    if found == 0:
        for index in range(1, count):
            walk.pieces[at(found)] = walk.queue[index]
            found += walk.broken[at(walk.above[index])] and not walk.broken[index]
        for index in range(count):
            walk.broken[index] = False
    return found


@helper
def _patch(topology: Topology, top: int, samples: Array, walk: _Walk) -> tuple[int, int]:
    """List the largest subtrees of `top` within the set, then its other samples.

    Return their number, or NULL if the set is not close to the node's, and the samples lost.
    """
    for sample in samples:
        walk.wanted[at(sample)] = True
    room = min(len(walk.queue), 3 * (len(samples) + MOST_CHANGES))
    is_close, count, kept, lost = _walk_down(topology, top, room, walk)
    is_close &= max(lost, len(samples) - kept) <= min(MOST_CHANGES, kept + 2)
    is_close &= count + MOST_CHANGES < len(walk.pieces)
    found = _list_unbroken(walk, count)
    for sample in samples:
        if walk.wanted[at(sample)] and is_close:
            walk.pieces[at(found)], found = sample, found + 1
        walk.wanted[at(sample)] = False
    return found if is_close else NULL, lost


@kernel
def _patch_each(
    topology: Topology,
    tops: Array,
    starts: Array,
    lengths: Array,
    members: Array,
    walk: _Walk,
    cover: Array,
) -> None:
    for index in range(len(tops)):
        if tops[index] == NULL:
            continue
        samples = members[starts[index] : starts[index] + lengths[index]]
        count, lost = _patch(topology, tops[index], samples, walk)
        if count != NULL:
            cover[index] = FAIR if lost else GOOD
        if 0 <= count <= len(samples):  # Nodes without samples can make it longer than the list.
            for piece in range(count):
                samples[piece] = walk.pieces[piece]
            lengths[index] = count


class Patcher:
    def __init__(self, topology: Topology) -> None:
        self._topology, room = topology, 3 * (topology.num_samples + MOST_CHANGES)
        self._walk = _Walk(*np.zeros((2, room), bool), *np.empty((3, room), np.int32))

    def patch(self, tops: Array, starts: Array, lengths: Array, members: Array) -> Array:
        """Where a span of samples is close to its top's, shorten it in place to disjoint nodes.

        Return how good each cover is. Where samples were lost, the window may have nodes that
        group what is left.
        """
        cover = np.full(len(tops), POOR)
        if np.any(tops != NULL):
            _patch_each(self._topology, tops, starts, lengths, members, self._walk, cover)
        return cover
