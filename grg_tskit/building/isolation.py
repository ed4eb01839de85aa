"""The callable bases of trees: a sample has no call where it has neither parent nor child."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, pack_bits
from ..core.bases import END
from ..core.jit import ONE
from ..core.stretches import EVERYONE, NOBODY, Stretches, sets_of


class Spans(NamedTuple):
    """Over each, a sample node has an edge. Those of a node may overlap."""

    node: Array | None  # None for one span that every sample has
    left: Array
    right: Array


def attached(left: Array, right: Array, parent: Array, child: Array, is_sample: Array) -> Spans:
    """From the edges. As a rule every sample has a parent all along, so that one span will do."""
    own = np.flatnonzero(is_sample[child])
    nodes, start, end = np.flatnonzero(is_sample), left.min(initial=np.inf), right.max(initial=0)
    lengths = np.bincount(child[own], right[own] - left[own], len(is_sample))[nodes]
    if len(own) and np.all(lengths > (end - start) * (1 - 1e-12)):
        return Spans(None, np.array([start]), np.array([end]))
    over = np.flatnonzero(is_sample[parent])
    edges = np.append(own, over)
    return Spans(np.append(child[own], parent[over]), left[edges], right[edges])


def isolated(spans: Spans, nodes: Array, length: float) -> tuple[Array, Array]:
    """The starts of stretches, in the trees' own units, and which of these nodes are isolated."""
    if spans.node is None:
        return np.array([0, *spans.left, *spans.right]), np.array(
            [EVERYONE, NOBODY, EVERYONE], object
        )
    sample = np.full(max(nodes.max(), spans.node.max(initial=0)) + 1, -1)
    sample[nodes] = np.arange(len(nodes))
    own = sample[spans.node] >= 0
    who, ends = np.tile(sample[spans.node[own]], 2), np.append(spans.left[own], spans.right[own])
    step = np.repeat([1, -1], own.sum())
    order = np.lexsort((-step, ends, who))
    depth = np.cumsum(step[order])
    # A sample gets its first edge, or loses its last.
    turns = order[depth == (step[order] > 0)]
    starts = np.unique(np.concatenate([[0, length], ends[turns]]))
    everyone = pack_bits(np.ones(len(nodes), bool))
    changes = np.zeros((len(starts), len(everyone)), np.uint64)
    bits = ONE << (who[turns] & 63).astype(np.uint64)
    np.bitwise_xor.at(changes, (starts.searchsorted(ends[turns]), who[turns] >> 6), bits)
    return starts, sets_of(np.bitwise_xor.accumulate(changes) ^ everyone, len(nodes))


def uncalled_in_trees(
    spans: Spans | None, nodes: Array, length: float, in_graph: Callable[[Array], Array | None]
) -> Stretches | None:
    """Without `spans` everyone is called. `in_graph` turns positions into the graph's, or fails."""
    starts, sets = np.array([0, length]), np.array([NOBODY, EVERYONE], object)
    if spans is not None:
        starts, sets = isolated(spans, nodes, length)
    if (moved := in_graph(starts)) is None or np.any(np.diff(moved, prepend=0) < 0):
        return None
    whole = np.ceil(moved.clip(max=END)).astype(np.int64)
    return Stretches.of(np.append(0, whole), np.append(EVERYONE, sets))
