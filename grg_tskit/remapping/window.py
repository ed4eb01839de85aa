"""Map one window's targets, batch by batch. This is the task that a thread or a worker runs."""

import contextlib
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import numpy as np

from ..tables import Topology
from ..topology.masks import sample_rows
from ..topology.sums import node_sizes
from .cover import cover, sample_sets
from .discovery import count_visits, discover
from .sharing import NewNodes, build_nodes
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
    start = time.perf_counter()
    yield
    tally[phase] += time.perf_counter() - start


def _writable(columns: Any) -> Any:
    """Arrays can reach a worker read-only, for which numba would compile everything again."""
    return columns._make(
        np.require(column, requirements="CAW") if isinstance(column, np.ndarray) else column
        for column in columns
    )


def map_window(task: WindowTask, stop: threading.Event | None = None) -> tuple[NewNodes, Tally]:
    """The nodes to append to the task's subgraph, and the node of each target."""
    topology, targets = _writable(task.topology), _writable(task.targets)
    num_samples, first_new = topology.num_samples, topology.num_nodes
    tally: Tally = Counter()
    attachment = np.empty(targets.num_targets, np.int32)
    sizes, sets = node_sizes(topology), None
    # Small sets go first: a later batch can build on a subset, never on a superset.
    order = np.argsort(targets.rough_sizes(sizes, num_samples), kind="stable")
    for start in range(0, len(order), task.batch_size):
        if stop is not None and stop.is_set():
            raise CancelledError
        batch = order[start : start + task.batch_size]
        with timed(tally, "discovery"):
            compatible = discover(topology, targets.take(batch))
        if task.count_visits:
            shared, separate = count_visits(topology, compatible.bits)
            tally.update(shared_visits=shared, separate_visits=separate)
        with timed(tally, "cover"):
            carriers = sample_rows(compatible.bits[:num_samples], np.arange(len(batch)), len(batch))
            sizes = node_sizes(topology, sizes)
            sets = sample_sets(topology, sizes, task.dense_threshold, sets)
            nodes, masks = cover(sets, compatible, carriers)
            del compatible, carriers
        with timed(tally, "sharing"):
            new = build_nodes(nodes, masks, len(batch), topology.num_nodes)
            topology = topology.extended([(new.offsets, new.children)])
        attachment[batch] = new.attachment
        tally["batches"] += 1
    offsets = topology.offsets[first_new:]
    children = topology.children[offsets[0] :].copy()
    return NewNodes(offsets - offsets[0], children, attachment), tally
