"""Pass numbers up or down the graph: sums over the samples under each node, and real vectors."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ..core.arrays import Array
from ..core.errors import diamond_error
from ..core.jit import at, kernel
from ..core.tables import Topology


@kernel
def _count_samples(topology: Topology, first: int, sizes: Array) -> bool:
    num_samples, offsets, children = topology
    for node in range(first, len(sizes)):
        size = 0
        for edge in range(offsets[node], offsets[node + 1]):
            size += sizes[at(children[at(edge)])]
        if size > num_samples:
            return False
        sizes[node] = size
    return True


def node_sizes(topology: Topology, known: Array | None = None) -> Array:
    """The number of samples under each node, given those of the first nodes if `known`.

    No size is above the number of samples, which bounds every walk from a node to its samples.
    """
    sizes = np.ones(topology.num_nodes, np.int32)
    first = topology.num_samples
    if known is not None:
        first = len(known)
        sizes[:first] = known
    if not _count_samples(topology, first, sizes):
        raise diamond_error()
    return sizes


@kernel
def add_up(topology: Topology, values: Array) -> None:
    """Add to each node's row of `values` the totals of its children."""
    num_samples, offsets, children = topology
    for node in range(num_samples, len(values)):
        for edge in range(offsets[node], offsets[node + 1]):
            child = at(children[at(edge)])
            for column in range(values.shape[1]):
                values[at(node), at(column)] += values[child, at(column)]


def sample_fingerprints(num_samples: int) -> Array:
    """A random 128-bit number for each sample, as two words that are summed separately.

    Two different sets of samples have equal sums with probability 2**-128. The seed is fixed,
    but no output depends on it.
    """
    return np.random.PCG64(1).random_raw(2 * num_samples).reshape(num_samples, 2)


#: The columns of a two-dimensional array of values.
LANES = 8


@intrinsic
def _add_row(context: Any, values: Any, target: Any, source: Any) -> Any:
    """`values[target] += values[source]` as one vector operation, which numba does not find."""
    if values.dtype != numba.float64 or values.layout != "C":
        return None
    row = ir.VectorType(ir.DoubleType(), LANES) if values.ndim == 2 else ir.DoubleType()

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = context.make_array(signature.args[0])(context, builder, args[0]).data
        to, of = (builder.gep(builder.bitcast(start, row.as_pointer()), [i]) for i in args[1:])
        total = builder.fadd(builder.load(to, align=8), builder.load(of, align=8))
        builder.store(total, to, align=8)
        return context.get_dummy_value()

    return numba.void(values, numba.int64, numba.int64), generate


@kernel
def flow_up(topology: Topology, values: Array) -> None:
    """Add to each node's values those of all the nodes under it."""
    num_samples, offsets, children = topology
    for node in range(num_samples, len(offsets) - 1):
        for edge in range(offsets[at(node)], offsets[at(node + 1)]):
            _add_row(values, node, children[at(edge)])


@kernel
def flow_down(topology: Topology, values: Array) -> None:
    """Add to each node's values those of all the nodes above it."""
    num_samples, offsets, children = topology
    for node in range(len(offsets) - 2, num_samples - 1, -1):
        for edge in range(offsets[at(node)], offsets[at(node + 1)]):
            _add_row(values, children[at(edge)], node)


def sum_above(topology: Topology, nodes: Array, weights: Array | None = None) -> Array:
    """For each node, the weight of those of these that are that node or above it."""
    totals = np.bincount(nodes + 1, weights, topology.num_nodes + 1)[1:].astype(float)  # less NULL
    flow_down(topology, totals)
    return totals


def count_above(topology: Topology, nodes: Array) -> Array:
    return sum_above(topology, nodes).astype(np.int64)
