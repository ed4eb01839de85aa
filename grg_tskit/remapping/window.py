"""Map one window's targets, batch by batch. This is the task that a thread or a worker runs."""

import contextlib
import threading
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.tables import Topology
from ..topology.sums import node_sizes
from .cover import Room, cover, room_for_sets, sample_sets
from .discovery import count_visits, discover
from .sharing import NewNodes, build_nodes
from .spanning import RARITY, cover_from_forest, spanning_forest
from .targets import Targets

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
    start = perf_counter()
    yield
    tally[phase] += perf_counter() - start


def _writable(column: Array) -> Array:
    """Arrays can reach a worker read-only, for which numba would compile everything again."""
    return np.require(column, requirements=["C", "A", "W"])


def _stacked(narrow: Array, wide: Array) -> Array:
    masks = np.zeros((len(narrow) + len(wide), wide.shape[1]), np.uint64)
    masks[: len(narrow), : narrow.shape[1]], masks[len(narrow) :] = narrow, wide
    return masks


class _Mapper:
    """A window's subgraph and its nodes' sample sets, which grow with each batch."""

    def __init__(self, topology: Topology, dense_threshold: float, room: Room) -> None:
        self.sets = sample_sets(topology, node_sizes(topology), dense_threshold, room)
        self._forest: Array | None = None

    def _cover_greedily(
        self, targets: Targets, wants_forest: bool, tally: Tally
    ) -> tuple[Array, Array]:
        """The roots of the forest are the cover of all the samples, so that is one more target."""
        count = targets.num_targets
        targets = targets.and_everyone() if wants_forest else targets
        if targets.num_targets == 0:
            return np.empty(0, np.int32), np.empty((0, 0), np.uint64)
        with timed(tally, "discovery"):
            compatible = discover(self.sets.topology, targets)
        with timed(tally, "cover"):
            nodes, masks = cover(self.sets, compatible, targets.num_targets)
            if not wants_forest:
                return nodes, masks
            flag = np.uint64(1 << (count & 63))
            self._forest = spanning_forest(self.sets.topology, nodes[masks[:, -1] & flag != 0])
            masks[:, -1] &= ~flag
            used = masks.any(axis=1)
            return nodes[used], masks[used]

    def add(self, usual: Targets, nearly_all: Targets, tally: Tally) -> Array:
        """Append the nodes of a batch. Return that of each target, the usual ones first."""
        first, topology, sizes = usual.num_targets, self.sets.topology, self.sets.sizes
        wants_forest = self._forest is None and nearly_all.num_targets > 0
        nodes, masks = self._cover_greedily(usual, wants_forest, tally)
        if self._forest is not None and nearly_all.num_targets:
            with timed(tally, "cover"):
                more = cover_from_forest(topology, sizes, self._forest, nearly_all, first)
                nodes, masks = np.concatenate([nodes, more[0]]), _stacked(masks, more[1])
                del more
        with timed(tally, "sharing"):
            new = build_nodes(nodes, masks, first + nearly_all.num_targets, topology.num_nodes)
            topology = topology.extended([(new.offsets, new.children)])
            sizes, spans = node_sizes(topology, sizes), np.zeros((len(new.offsets) - 1, 2), "u4")
            spans = np.concatenate([self.sets.spans, spans])
            self.sets = self.sets._replace(topology=topology, sizes=sizes, spans=spans)
        return new.attachment


def map_window(
    task: WindowTask, stop: threading.Event | None = None, room: Room | None = None
) -> tuple[NewNodes, Tally]:
    """The nodes to append to the task's subgraph, and the node of each target."""
    room = room_for_sets(task.topology) if room is None else room
    num_samples, offsets, children = task.topology
    topology = Topology(num_samples, _writable(offsets), _writable(children))
    mapper, tally = _Mapper(topology, task.dense_threshold, room), Tally()
    targets = Targets._make(map(_writable, task.targets))
    attachment = np.empty(targets.num_targets, np.int32)
    sizes = targets.rough_sizes(mapper.sets.sizes, num_samples)
    nearly_all = targets.complement & ((num_samples - sizes) * RARITY < num_samples)
    # Small sets go first: a later batch can build on a subset, never on a superset.
    order = np.lexsort((sizes, nearly_all))
    for start in range(0, len(order), task.batch_size):
        if stop is not None and stop.is_set():
            raise CancelledError
        batch = order[start : start + task.batch_size]
        if task.count_visits:
            compatible = discover(mapper.sets.topology, targets.take(batch))
            shared, separate = count_visits(mapper.sets.topology, compatible.bits)
            tally.update(shared_visits=shared, separate_visits=separate)
            del compatible
        rare = nearly_all[batch]
        attachment[batch] = mapper.add(targets.take(batch[~rare]), targets.take(batch[rare]), tally)
        tally["batches"] += 1
    offsets = mapper.sets.topology.offsets[task.topology.num_nodes :]
    children = mapper.sets.topology.children[offsets[0] :].copy()
    return NewNodes(offsets - offsets[0], children, attachment), tally
