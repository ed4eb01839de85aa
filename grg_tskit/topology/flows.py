"""Pass real numbers up or down the graph, for one vector or for a cache line of them."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from ..core.arrays import Array
from ..core.jit import at, kernel
from ..core.tables import Topology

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
