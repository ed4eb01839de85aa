"""Make a graph smaller by giving shared children, and shared parents, a node of their own.

Nodes that are close in id are close on the chromosome, and share the most. So the graph is cut
into runs of nodes, and each is factored on its own. That keeps the time linear and uses threads.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.display import logged, progress_bar
from ..core.tables import NULL, Tables, Topology, check_node_count
from ..core.threads import map_in_order
from .bicliques import hoist
from .compaction import compact, compacted

#: A run has about this many edges, or this many for each sample if that is more.
RUN_EDGES, RUN_EDGES_A_SAMPLE = 400_000, 8


class Effort(NamedTuple):
    rounds: Sequence[int]  # how many children, and then parents, a pair must share in each
    reach: int
    most_parents: int  # A round that asks for more than this looks at children alone.


QUICK, THOROUGH = Effort((8, 4, 2), 2, 2), Effort((16, 8, 5, 3, 2, 2, 2), 8, 16)
#: For a graph with missing calls, whose scattered sets `QUICK` leaves with many more edges.
CAREFUL = Effort((16, 8, 5, 3, 2, 2), 3, 8)

#: For a graph that was factored before a few edges were added.
LIGHT = Effort((8, 3, 2), 3, 8)


class _Run(NamedTuple):
    start: int
    end: int
    leaves: Array  # the nodes before it that are children of its own


def run_edges(num_samples: int) -> int:
    return max(RUN_EDGES, RUN_EDGES_A_SAMPLE * num_samples)


def _runs(topology: Topology, needed: Array) -> list[_Run]:
    """Cut the graph, and flag as needed the nodes that a later run has as children."""
    count, offsets, children = topology
    parts = -(-len(children) // run_edges(count))
    cuts = offsets.searchsorted(np.linspace(0, len(children), parts + 1)[1:-1].astype(np.int64))
    runs = []
    for start, end in pairwise([count, *cuts.clip(count).tolist(), topology.num_nodes]):
        below = children[offsets[start] : offsets[end]]
        below = np.sort(below[below < start])
        runs.append(_Run(start, end, below[np.diff(below, prepend=NULL) > 0]))
        needed[runs[-1].leaves] = True
    return runs


def _cut_out(topology: Topology, run: _Run) -> Topology:
    """The run as a graph whose samples are its leaves."""
    offsets, count = topology.offsets[run.start : run.end + 1], len(run.leaves)
    local = np.empty(run.end, np.int32)  # Only the pages that get written take memory.
    local[run.leaves] = np.arange(count)
    local[run.start :] = np.arange(count, count + run.end - run.start)
    children = local[topology.children[offsets[0] : offsets[-1]]]
    return Topology(
        count, np.concatenate([np.zeros(count, np.int64), offsets - offsets[0]]), children
    )


def factor(part: Topology, roots: Array, effort: Effort) -> tuple[Topology, Array]:
    """A run with fewer edges, and the new ids of its roots."""
    part, _, new_id = compacted(part, [roots])
    roots = np.append(new_id, np.int32(NULL))[roots].clip(NULL)
    for least in effort.rounds:
        for is_down in (True, False) if least <= effort.most_parents else (True,):
            part, new_id = hoist(part, is_down, least, effort.reach)
            roots = np.append(new_id, np.int32(NULL))[roots]
            part, _, new_id = compacted(part, [roots])
            roots = np.append(new_id, np.int32(NULL))[roots]
    return part, roots


class Assembly:
    """Joins runs, each a graph whose samples are nodes that came before it."""

    def __init__(self, num_samples: int) -> None:
        self._num_samples = self._count = num_samples
        self._blocks: list[tuple[Array, Array]] = []

    def add(self, part: Topology, leaves: Array, roots: Array) -> Array:
        """Given the ids here of the run's samples, return those of its roots."""
        check_node_count(total := self._count + part.num_nodes - part.num_samples)
        ids = np.concatenate([leaves, np.arange(self._count, total), [NULL]], dtype=np.int32)
        self._blocks.append((part.offsets[part.num_samples :].copy(), ids[part.children]))
        self._count = total
        return ids[roots]

    def finish(self) -> Topology:
        """Each block goes as soon as it is copied, so the graph is never held twice."""
        offsets, node = np.zeros(self._count + 1, np.int64), self._count
        children = np.empty(edge := sum(len(block[1]) for block in self._blocks), np.int32)
        while self._blocks:
            starts, listed = self._blocks.pop()
            node, edge = node - len(starts) + 1, edge - len(listed)
            offsets[node : node + len(starts)] = starts + edge
            children[edge : edge + len(listed)] = listed
        return Topology(self._num_samples, offsets, children)


@logged("Factoring")
def factored(tables: Tables, effort: Effort, threads: int, progress: bool) -> Tables:
    """The same carriers with fewer edges, and without coalescence counts."""
    topology, mutations = tables.topology, tables.mutations
    needed = np.zeros(topology.num_nodes + 1, bool)  # The last entry takes NULL.
    needed[mutations.node] = needed[mutations.missing] = True
    runs = _runs(topology, needed)

    def cut_and_factor(run: _Run) -> tuple[Array, Topology, Array]:
        kept = np.flatnonzero(needed[run.start : run.end])
        return run.start + kept, *factor(_cut_out(topology, run), kept + len(run.leaves), effort)

    assembly = Assembly(topology.num_samples)
    new_id = np.arange(topology.num_nodes, dtype=np.int32)
    with progress_bar(progress, "Factoring", len(runs), "runs") as advance:
        for run, (kept, part, roots) in zip(
            runs, map_in_order(cut_and_factor, runs, threads), strict=True
        ):
            new_id[kept] = assembly.add(part, new_id[run.leaves], roots)
            advance(1)
    joined = replace(
        tables,
        topology=assembly.finish(),
        mutations=mutations.renumbered(new_id),
        coalescences=None,
    )
    return compact(joined)[0]
