"""Map a corrected mutation from its old node alone, if only a few of its calls change.

That walks the old carriers once, where the remapper would cut out the mutation's whole window.
"""

import numpy as np

from ..core.arrays import Array
from ..core.jit import at, helper, kernel
from ..core.tables import NULL, Topology
from .targets import FAIR, GOOD, POOR

#: A set that gains or loses more samples than this may have a better cover elsewhere.
MOST_CHANGES = 16
#: Below this many mutations the remapper is quick anyway, and it finds every exact match.
LARGE_MUTATIONS = 2048


@helper
def _patch(
    topology: Topology, top: int, samples: Array, flags: Array, lists: Array
) -> tuple[int, int]:
    """List the largest subtrees of `top` within the set, then its other samples.

    Return their number, or NULL if the set is not close to the node's, and the samples lost.
    """
    num_samples, offsets, children = topology
    # `above` is the place in the queue of each node's parent. A node is `broken` if it has a
    # sample that the set has lost. The flags are all false between calls.
    wanted, broken, pieces, queue, above = flags[0], flags[1], lists[0], lists[1], lists[2]
    for sample in samples:
        wanted[at(sample)] = True
    queue[0], above[0] = top, NULL
    done, count, kept, lost = 0, 1, 0, 0
    room = min(len(queue), 3 * (len(samples) + MOST_CHANGES))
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
    is_close = done == count and max(lost, len(samples) - kept) <= min(MOST_CHANGES, kept + 2)
    is_close &= count + MOST_CHANGES < len(pieces)
    pieces[0], found = top, int(lost == 0)
    for index in range(1, count if lost else 0):
        pieces[at(found)] = queue[index]
        found += broken[at(above[index])] and not broken[index]
    for index in range(count if lost else 0):
        broken[index] = False
    for sample in samples:
        if wanted[at(sample)] and is_close:
            pieces[at(found)], found = sample, found + 1
        wanted[at(sample)] = False
    return found if is_close else NULL, lost


@kernel
def _patch_each(
    topology: Topology,
    tops: Array,
    starts: Array,
    lengths: Array,
    members: Array,
    flags: Array,
    lists: Array,
    cover: Array,
) -> None:
    for index in range(len(tops)):
        if tops[index] == NULL:
            continue
        samples = members[starts[index] : starts[index] + lengths[index]]
        count, lost = _patch(topology, tops[index], samples, flags, lists)
        if count != NULL:
            cover[index] = FAIR if lost else GOOD
        if 0 <= count <= len(samples):  # Nodes without samples can make it longer than the list.
            for piece in range(count):
                samples[piece] = lists[0, piece]
            lengths[index] = count


class Patcher:
    def __init__(self, topology: Topology) -> None:
        self._topology, room = topology, 3 * (topology.num_samples + MOST_CHANGES)
        self._scratch = np.zeros((2, room), bool), np.empty((3, room), np.int32)

    def patch(self, tops: Array, starts: Array, lengths: Array, members: Array) -> Array:
        """Where a span of samples is close to its top's, shorten it in place to disjoint nodes.

        Return how good each cover is. Where samples were lost, the window may have nodes that
        group what is left.
        """
        cover = np.full(len(tops), POOR)
        if np.any(tops != NULL):
            _patch_each(self._topology, tops, starts, lengths, members, *self._scratch, cover)
        return cover
