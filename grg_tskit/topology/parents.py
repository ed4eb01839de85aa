"""Turn a graph's edges over, for the algorithms that climb."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.jit import at, kernel
from ..core.tables import Topology


class Parents(NamedTuple):
    offsets: Array
    nodes: Array  # each node's in ascending order


@kernel
def _list_parents(topology: Topology, up: Parents, twins: Array) -> None:
    """The offsets start as zeros, and are one place late until the edges have been filled in."""
    num_samples, offsets, children = topology
    for child in children:
        up.offsets[at(child + 2)] += 1
    for node in range(2, len(up.offsets)):
        up.offsets[node] += up.offsets[node - 1]
    for node in range(num_samples, len(offsets) - 1):
        for edge in range(offsets[node], offsets[node + 1]):
            child = at(children[at(edge)] + 1)
            place = at(up.offsets[child])
            up.nodes[place] = node
            up.offsets[child] += 1
            if len(twins):
                twins[0, at(edge)], twins[1, place] = place, edge


def parents_of(topology: Topology, twins: Array | None = None) -> Parents:
    """The two rows of `twins` get each edge down's index among the edges up, and the reverse."""
    up = Parents(np.zeros(topology.num_nodes + 2, np.int64), np.empty_like(topology.children))
    _list_parents(topology, up, np.empty((0, 0), np.int32) if twins is None else twins)
    return up
