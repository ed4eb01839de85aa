"""Apply an edit: cut the targets into windows, map each, and append the new nodes in order."""

import threading
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, run_offsets, words_for
from ..core.display import Rows, Summarised, logged, progress_bar
from ..core.settings import Remapping
from ..core.tables import NULL, Mutations, Tables, Topology, check_node_count
from ..core.threads import FEW_EDGES, release_freed_memory
from ..topology.coalescences import count_coalescences, counted_if, ready_to_edit
from ..topology.compaction import compact
from ..topology.factoring import LIGHT, RUN_EDGES_A_SAMPLE, Effort, factored
from ..topology.subgraph import order_samples, subgraph_under
from .cover import room_for_sets
from .patching import LARGE_MUTATIONS
from .runs import cover_by_runs
from .sharing import NewNodes
from .targets import GOOD, POOR, Targets
from .window import Tally, WindowTask, map_window, timed
from .workers import in_order, open_workers

#: A window is not cut out to save fewer edges than one for so many of its mutations.
MUTATIONS_AN_EDGE = 16
#: A wide graph that an edit has grown by this factor is factored again.
_MUCH_GROWN = 1.15
PHASES = ("extraction", "discovery", "cover", "sharing", "remapping", "assembly")


@dataclass(frozen=True, repr=False)
class RemapStats(Summarised):
    """What the remapper did.

    `seconds` has the wall time of `remapping` and of the `assembly` of the result. Within
    remapping, `extraction`, `discovery`, `cover` and `sharing` are summed over the workers.
    The visits are None unless `count_visits=True` was passed.
    """

    #: The number of sample sets that needed a node.
    num_sets: int
    #: The number of windows that had such a set.
    num_windows: int
    #: The number of batches, over all the windows.
    num_batches: int
    #: The number of nodes that the edit made.
    nodes_added: int
    #: The number of edges that the edit made.
    edges_added: int
    #: The number of the input's nodes that are gone.
    nodes_removed: int
    #: The number of the input's edges that are gone.
    edges_removed: int
    #: The time of each phase.
    seconds: dict[str, float]
    #: How many nodes discovery visited, over all the batches.
    node_visits: int | None
    #: How many it would have visited with one set a batch.
    unbatched_node_visits: int | None

    @staticmethod
    def _summed(pieces: "list[RemapStats]") -> "RemapStats":
        totals: dict[str, Any] = {}
        for name, first in vars(pieces[0]).items():
            values = [getattr(piece, name) for piece in pieces]
            if isinstance(first, dict):
                totals[name] = {phase: sum(value[phase] for value in values) for phase in first}
            else:
                totals[name] = None if first is None else sum(values)
        return RemapStats(**totals)

    @property
    def overlap_factor(self) -> float | None:
        """How many of a batch's mutations reach the average visited node."""
        if not self.node_visits or self.unbatched_node_visits is None:
            return None
        return self.unbatched_node_visits / self.node_visits

    def _summary(self) -> tuple[str, Rows]:
        rows: Rows = [
            ("Sets mapped", self.num_sets),
            ("Windows", self.num_windows),
            ("Batches", self.num_batches),
            ("Nodes", f"+{self.nodes_added:,} -{self.nodes_removed:,}"),
            ("Edges", f"+{self.edges_added:,} -{self.edges_removed:,}"),
            ("Remapping", f"{self.seconds['remapping']:.3f} s; summed over workers:"),
            *((f"  {phase}", f"{self.seconds[phase]:.3f} s") for phase in PHASES[:4]),
            ("Assembly", f"{self.seconds['assembly']:.3f} s"),
        ]
        if self.overlap_factor is not None:
            rows.append(("Overlap factor", f"{self.overlap_factor:.1f}"))
        return "Remapper", rows


class _Windows:
    """The windows that are worth remapping, each cut out as the subgraph under its mutations."""

    def __init__(self, tables: Tables, targets: Targets, options: Remapping) -> None:
        self._tables, self._targets, self._options = tables, targets, options
        #: The graph's ids of a window's nodes and the time to cut it, until its result is back.
        self._in_flight: dict[int, tuple[Array, Tally]] = {}
        order, position = np.flatnonzero(targets.cover != GOOD), targets.position
        order = order[np.argsort(position[order], kind="stable")]
        spans = pairwise(run_offsets(position[order] // options.window).tolist())
        #: The targets of each window that is worth cutting out.
        self.groups = list(filter(self._is_worth_cutting, (order[a:b] for a, b in spans)))

    def _rows(self, group: Array) -> slice:
        """The graph's mutations in the window of these targets."""
        width = self._options.window
        left = int(self._targets.position[group[0]]) // width * width
        right = min(left + width, np.iinfo(np.int64).max)
        return slice(*self._tables.mutations.position.searchsorted([left, right]))

    def _is_worth_cutting(self, group: Array) -> bool:
        """A large window whose targets all have fair covers would save too few edges."""
        targets, rows = self._targets, self._rows(group)
        if POOR in targets.cover[group]:
            return True
        listed = np.sum(targets.offsets[group + 1] - targets.offsets[group])
        return bool(rows.stop - rows.start < max(LARGE_MUTATIONS, MUTATIONS_AN_EDGE * listed))

    def _cut(self, window: int) -> WindowTask:
        options, mutations, group = self._options, self._tables.mutations, self.groups[window]
        tally = Tally()
        with timed(tally, "extraction"):
            targets, rows = self._targets.take(group), self._rows(group)
            # The first roots set the order of the samples, and the middle's suits the whole best.
            middle_first = np.roll(mutations.node[rows], (rows.start - rows.stop) // 2)
            roots = [middle_first, mutations.missing[rows], targets.members]
            part = order_samples(subgraph_under(self._tables.topology, np.concatenate(roots)))
            members = part.roots[len(part.roots) - len(targets.members) :]
        self._in_flight[window] = part.nodes, tally
        return WindowTask(
            part.topology,
            targets.renumbered(members, part.nodes[: part.topology.num_samples]),
            options.batch_size,
            options.dense_threshold,
            options.count_visits,
        )

    def mapped(self) -> Iterator[tuple[Array, NewNodes, Tally]]:
        """For each window in order: the graph's ids of its nodes, the nodes to add, and the work.

        Our own threads cut out their windows themselves. Other workers are sent them ready cut.
        """
        topology, windows, local = self._tables.topology, range(len(self.groups)), threading.local()
        with open_workers(self._options) as workers:

            def cut_and_map(window: int) -> tuple[NewNodes, Tally]:
                if not hasattr(local, "room"):
                    local.room = room_for_sets(topology)
                return map_window(self._cut(window), workers.stop, local.room)

            def submit(window: int) -> Future[tuple[NewNodes, Tally]]:
                if workers.stop is None:
                    return workers.executor.submit(map_window, self._cut(window))
                return workers.executor.submit(cut_and_map, window)

            is_quick = workers.stop is not None and len(topology.children) < FEW_EDGES
            results = map(cut_and_map, windows) if is_quick else in_order(workers, submit, windows)
            for window, (new, mapping) in enumerate(results):
                nodes, cutting = self._in_flight.pop(window)
                yield nodes, new, cutting + mapping


def _map_targets(tables: Tables, targets: Targets, options: Remapping, tally: Tally) -> NewNodes:
    """The nodes to append to the graph, and the node of each target."""
    attachment = np.empty(targets.num_targets, np.int32)
    # A target that comes with a cover gets that node, which is dropped if a window does better.
    has_cover, listed = targets.cover != POOR, np.diff(targets.offsets)
    ready = targets.take(np.flatnonzero(has_cover))
    blocks, count = [(ready.offsets, ready.members)], tables.topology.num_nodes + ready.num_targets
    attachment[has_cover] = np.arange(tables.topology.num_nodes, count)
    with (
        logged("Remapping"),
        timed(tally, "remapping"),
        progress_bar(options.progress, "Remapping", targets.num_targets, "sets") as advance,
    ):
        cover = targets.cover.copy()
        with timed(tally, "cover"):
            for group, new in cover_by_runs(tables, targets, options.window, count):
                blocks.append((new.offsets, new.children))
                attachment[group], cover[group] = new.attachment, GOOD
                count += len(new.offsets) - 1
        windows = _Windows(tables, targets._replace(cover=cover), options)
        advance(targets.num_targets - sum(map(len, windows.groups)))
        for (nodes, new, work), group in zip(windows.mapped(), windows.groups, strict=True):
            added = len(new.offsets) - 1
            check_node_count(count + added)
            graph_id = np.concatenate(
                [nodes, np.arange(count, count + added), [NULL]], dtype=np.int32
            )
            blocks.append((new.offsets, graph_id[new.children]))
            edges = np.append(0, np.diff(new.offsets))[(new.attachment + 1 - len(nodes)).clip(0)]
            better = ~has_cover[group] | (edges <= listed[group])
            attachment[group[better]] = graph_id[new.attachment[better]]
            count += added
            tally.update(work, windows=1)
            advance(len(group))
    _, offsets, children = Topology(0, np.zeros(1, np.int64), attachment[:0]).extended(blocks)
    return NewNodes(offsets, children, attachment)


class MappedEdit(NamedTuple):
    """An edited graph before compaction, which has its new nodes apart.

    It keeps no old mutations, so a caller can let those go before `finish_edit` copies the graph.
    """

    tables: Tables
    new: NewNodes
    tally: Tally
    options: Remapping


def map_edit(
    tables: Tables, mutations: Mutations, targets: Targets, options: Remapping, coalescences: bool
) -> MappedEdit:
    """Give a graph new mutations, in which node `num_nodes + i` stands for target `i`.

    The graph's last step is this edit, and gains the options that shape its result.
    """
    tables = counted_if(coalescences, tables, options.progress)
    origin = tables.origin.amended(
        coalescences=coalescences, batch_size=options.batch_size, window=options.window
    )
    tables = ready_to_edit(replace(tables, origin=origin))
    first, tally = tables.topology.num_nodes, Tally(sets=targets.num_targets)
    check_node_count(first + targets.num_targets)
    new = _map_targets(tables, targets, options, tally)
    with timed(tally, "assembly"):
        counts = tables.coalescences
        if counts is not None:
            whole = tables.topology.extended([(new.offsets, new.children)])
            part = subgraph_under(whole, np.arange(first, whole.num_nodes))
            added = count_coalescences(part.topology, options.progress)[part.roots]
            counts = np.concatenate([counts, added])
        node, missing = mutations.node.copy(), mutations.missing.copy()
        for column in (node, missing):
            rows = np.flatnonzero(column >= first)
            column[rows] = new.attachment[column[rows] - first]
    mutations = replace(mutations, node=node, missing=missing)
    edited = replace(tables, mutations=mutations, coalescences=counts)
    return MappedEdit(edited, new, tally, options)


def finish_edit(edit: MappedEdit) -> tuple[Tables, RemapStats]:
    """The compact result, whose last nodes are the new ones, and the work done."""
    tally, old = edit.tally, edit.tables.topology
    with timed(tally, "assembly"):
        if len(old.children) >= FEW_EDGES:  # The copy that follows is the peak of the edit.
            release_freed_memory()
        result, new_id = compact(edit.tables, more=edit.new[:2], threads=edit.options.threads)
    first_new = int(new_id[: old.num_nodes].max()) + 1
    old_edges_kept = int(result.topology.offsets[first_new])
    stats = RemapStats(
        num_sets=tally["sets"],
        num_windows=tally["windows"],
        num_batches=tally["batches"],
        nodes_added=result.topology.num_nodes - first_new,
        edges_added=len(result.topology.children) - old_edges_kept,
        nodes_removed=old.num_nodes - first_new,
        edges_removed=len(old.children) - old_edges_kept,
        seconds={phase: float(tally[phase]) for phase in PHASES},
        node_visits=tally["shared_visits"] if edit.options.count_visits else None,
        unbatched_node_visits=tally["separate_visits"] if edit.options.count_visits else None,
    )
    # Among very many samples nodes are wide, and a flip copies their children.
    least, most = _MUCH_GROWN * len(old.children), RUN_EDGES_A_SAMPLE * old.num_samples
    if max(least, FEW_EDGES) < len(result.topology.children) < most:
        smaller = refactored(result, LIGHT)
        return smaller, all_new(stats, result.topology, smaller.topology)
    return result, stats


def refactored(tables: Tables, effort: Effort) -> Tables:
    return counted_if(tables.coalescences is not None, factored(tables, effort, 1, False), False)


def all_new(stats: RemapStats, old: Topology, new: Topology) -> RemapStats:
    """For an edit whose result, `old`, has become a graph in which no node is the input's own."""
    return replace(
        stats,
        nodes_added=new.num_nodes - new.num_samples,
        edges_added=len(new.children),
        nodes_removed=stats.nodes_removed - stats.nodes_added + old.num_nodes - old.num_samples,
        edges_removed=stats.edges_removed - stats.edges_added + len(old.children),
    )


def rebuilt(old: Topology, new: Topology, num_sets: int, seconds: float) -> RemapStats:
    """For an edit that makes the whole graph anew, and has no windows."""
    times = dict.fromkeys(PHASES, 0.0) | {"remapping": seconds}
    stats = RemapStats(num_sets, 1, words_for(num_sets), 0, 0, 0, 0, times, None, None)
    return all_new(stats, old, new)
