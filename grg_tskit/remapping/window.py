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
from ..core.tables import NULL, Topology
from ..topology.masks import Masks
from ..topology.sums import node_sizes
from .cover import cover
from .discovery import count_visits, discover
from .sample_sets import Room, grown, room_for_sets, sample_sets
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

    def __init__(self, topology: Topology, dense_threshold: float, room: Room) -> None:
        self.topology, self.sizes = topology, node_sizes(topology)
        self._sets = sample_sets(topology, self.sizes, dense_threshold, room)
        self._forest: Array | None = None
        self._lacks = np.full(topology.num_nodes, NULL, np.int32)  # see `cover_from_forest`

    def _spanning_forest(self) -> Array:
        if self._forest is None:
            count, offsets, _ = self.topology
            if np.all(offsets[count + 1 :] > offsets[count:-1]):  # Every node has samples.
                shape = self.topology.num_nodes, 1
                compatible = Masks(np.ones(shape, np.uint64), np.ones(shape[0], bool))
            else:
                no_nodes = np.zeros(2, np.int64), np.empty(0, np.int32)
                everyone = node_targets(np.zeros(1, np.int64), np.ones(1, bool), *no_nodes)
                compatible = discover(self.topology, everyone)
            self._forest = spanning_forest(self.topology, cover(self._sets, compatible, 1)[0])
        return self._forest

    def add(self, usual: Targets, nearly_all: Targets, tally: Tally) -> Array:
        """Append the nodes of a batch. Return that of each target, the usual ones first."""
        nodes, masks = np.empty(0, np.int32), np.empty((0, 0), np.uint64)
        lacks = np.empty(0, np.int32)
        if first := usual.num_targets:
            with timed(tally, "discovery"):
                compatible = discover(self.topology, usual)
            with timed(tally, "cover"):
                nodes, masks = cover(self._sets, compatible, first)
            del compatible
        if nearly_all.num_targets:
            with timed(tally, "cover"):
                forest = self._spanning_forest()
                *more, lacks = cover_from_forest(self._sets, forest, nearly_all, first, self._lacks)
                masks = np.pad(masks, [(0, 0), (0, more[1].shape[1] - masks.shape[1])])
                nodes, masks = np.concatenate([nodes, more[0]]), np.concatenate([masks, more[1]])
                del more
        with timed(tally, "sharing"):
            new = build_nodes(nodes, masks, first + len(lacks), self.topology.num_nodes)
            self.topology = self.topology.extended([(new.offsets, new.children)])
            self.sizes = node_sizes(self.topology, self.sizes)
            self._sets = grown(self._sets, self.topology, self.sizes)
            self._lacks = np.pad(self._lacks, (0, len(new.offsets) - 1), constant_values=NULL)
            self._lacks[new.attachment[first:]] = lacks
        return new.attachment


def map_window(
    task: WindowTask, stop: threading.Event | None = None, room: Room | None = None
) -> tuple[NewNodes, Tally]:
    """The nodes to append to the task's subgraph, and the node of each target."""
    room = room_for_sets(task.topology) if room is None else room
    mapper = _Mapper(_writable(task.topology), task.dense_threshold, room)
    targets = _writable(task.targets)
    num_samples, tally = task.topology.num_samples, Tally()
    attachment = np.empty(targets.num_targets, np.int32)
    sizes = targets.rough_sizes(mapper.sizes, num_samples)
    nearly_all = targets.complement & ((num_samples - sizes) * RARITY < num_samples)
    # Small sets go first: a later batch can build on a subset, never on a superset.
    order = np.lexsort((sizes, nearly_all))
    for start in range(0, len(order), task.batch_size):
        if stop is not None and stop.is_set():
            raise CancelledError
        batch = order[start : start + task.batch_size]
        if task.count_visits:
            compatible = discover(mapper.topology, targets.take(batch))
            shared, separate = count_visits(mapper.topology, compatible.bits)
            tally.update(shared_visits=shared, separate_visits=separate)
            del compatible
        rare = nearly_all[batch]
        attachment[batch] = mapper.add(targets.take(batch[~rare]), targets.take(batch[rare]), tally)
        tally["batches"] += 1
    offsets = mapper.topology.offsets[task.topology.num_nodes :]
    children = mapper.topology.children[offsets[0] :].copy()
    return NewNodes(offsets - offsets[0], children, attachment), tally
