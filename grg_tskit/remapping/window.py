"""Map one window's targets, batch by batch. This is the task that a thread or a worker runs."""

import contextlib
import threading
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.phases import work_clock
from ..core.tables import Topology
from ..topology.masks import Masks
from ..topology.sums import node_sizes
from .cover import cover, sample_sets
from .discovery import count_visits, discover
from .sharing import NewNodes, build_nodes
from .spanning import RARITY, cover_from_forest, spanning_forest
from .targets import Targets, node_targets

#: Seconds by phase, and counts.
Tally = Counter[str]


class WindowTask(NamedTuple):
    topology: Topology  # the subgraph under the window's mutations
    targets: Targets
    batch_size: int
    dense_threshold: float
    count_visits: bool


@contextlib.contextmanager
def timed(tally: Any, phase: str) -> Iterator[None]:
    start = work_clock()
    yield
    tally[phase] += work_clock() - start


def _writable(columns: Any) -> Any:
    """Arrays can reach a worker read-only, for which numba would compile everything again."""
    return columns._make(
        np.require(column, requirements=["C", "A", "W"])
        if isinstance(column, np.ndarray)
        else column
        for column in columns
    )


class _Mapper:
    """A window's subgraph, which grows with each batch."""

    def __init__(self, topology: Topology, dense_threshold: float) -> None:
        self.topology, self.sizes = topology, node_sizes(topology)
        self._dense_threshold = dense_threshold
        self._sets = sample_sets(topology, self.sizes, dense_threshold, None)
        self._forest: Array | None = None

    def _spanning_forest(self) -> Array:
        if self._forest is None:
            no_nodes = np.zeros(2, np.int64), np.empty(0, np.int32)
            everyone = node_targets(np.zeros(1, np.int64), np.ones(1, bool), *no_nodes)
            roots, _ = cover(self._sets, discover(self.topology, everyone), 1)
            self._forest = spanning_forest(self.topology, roots)
        return self._forest

    def covers(self, compatible: Masks, nearly_all: Array) -> tuple[Array, Array]:
        """The nodes and masks of a batch's covers. The flagged targets come last in it."""
        parts = []
        if not nearly_all.all():
            parts.append(cover(self._sets, compatible, int(np.sum(~nearly_all))))
        if nearly_all.any():
            forest = self._spanning_forest()
            parts.append(cover_from_forest(forest, self.sizes, compatible.bits, nearly_all))
        nodes, masks = map(np.concatenate, zip(*parts, strict=True))
        return nodes, masks

    def append(self, new: NewNodes) -> None:
        self.topology = self.topology.extended([(new.offsets, new.children)])
        self.sizes = node_sizes(self.topology, self.sizes)
        self._sets = sample_sets(self.topology, self.sizes, self._dense_threshold, self._sets)


def map_window(task: WindowTask, stop: threading.Event | None = None) -> tuple[NewNodes, Tally]:
    """The nodes to append to the task's subgraph, and the node of each target."""
    mapper, targets = (
        _Mapper(_writable(task.topology), task.dense_threshold),
        _writable(task.targets),
    )
    num_samples, tally = task.topology.num_samples, Tally()
    attachment = np.empty(targets.num_targets, np.int32)
    sizes = targets.rough_sizes(mapper.sizes, num_samples)
    nearly_all = (num_samples - sizes) * RARITY < num_samples
    # Small sets go first: a later batch can build on a subset, never on a superset.
    order = np.argsort(sizes, kind="stable")
    for start in range(0, len(order), task.batch_size):
        if stop is not None and stop.is_set():
            raise CancelledError
        batch = order[start : start + task.batch_size]
        with timed(tally, "discovery"):
            compatible = discover(mapper.topology, targets.take(batch))
        if task.count_visits:
            shared, separate = count_visits(mapper.topology, compatible.bits)
            tally.update(shared_visits=shared, separate_visits=separate)
        with timed(tally, "cover"):
            nodes, masks = mapper.covers(compatible, nearly_all[batch])
            del compatible
        with timed(tally, "sharing"):
            new = build_nodes(nodes, masks, len(batch), mapper.topology.num_nodes)
            mapper.append(new)
        attachment[batch] = new.attachment
        tally["batches"] += 1
    offsets = mapper.topology.offsets[task.topology.num_nodes :]
    children = mapper.topology.children[offsets[0] :].copy()
    return NewNodes(offsets - offsets[0], children, attachment), tally
