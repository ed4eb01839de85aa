"""Map a corrected mutation from its old node alone, if only a few of its calls change.

That walks the old carriers once, where the remapper would cut out the mutation's whole window.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.jit import at, kernel
from ..core.tables import NULL, Topology

#: A set that gains or loses more samples than this may have a better cover elsewhere.
MOST_CHANGES = 16
#: Below this many mutations the remapper is quick anyway, and it finds every exact match.
LARGE_MUTATIONS = 2048


class _Scratch(NamedTuple):
    wanted: Array  # a flag a sample, all false between uses
    queue: Array  # the nodes under the old one
    above: Array  # the place in the queue of each one's parent
    broken: Array  # whether it has a sample that the set has lost; all false between uses
    pieces: Array


@kernel
def _patch(topology: Topology, top: int, samples: Array, scratch: _Scratch) -> int:
    """List the largest subtrees of `top` within the set, then its other samples.

    Return their number, or NULL if the set is not close to the node's.
    """
    num_samples, offsets, children = topology
    wanted, queue, above, broken, pieces = scratch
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
    pieces[0], found = top, int(lost == 0)
    for index in range(1, count if lost else 0):
        pieces[at(found)] = queue[index]
        found += broken[at(above[index])] and not broken[index]
    for index in range(count if lost else 0):
        broken[index] = False
    for sample in samples:
        if wanted[at(sample)]:
            wanted[at(sample)], pieces[at(found)], found = False, sample, found + 1
    return found if is_close else NULL


class Patcher:
    def __init__(self, topology: Topology) -> None:
        self._topology, room = topology, 3 * (topology.num_samples + MOST_CHANGES)
        queue, above = np.empty((2, room), np.int32)
        wanted, broken = np.zeros((2, room), bool)
        self._scratch = _Scratch(wanted, queue, above, broken, np.empty(2 * room, np.int32))

    def pieces(self, node: int, samples: Array) -> Array | None:
        """Disjoint nodes that have just these samples, until the next call; or None."""
        count = _patch(self._topology, node, samples.astype(np.int32, copy=False), self._scratch)
        return None if count == NULL else self._scratch.pieces[:count]
