"""What the sweep needs of a tree sequence, in the order that it needs it."""

import contextlib
import os
from typing import Any, NamedTuple

import numpy as np

from ..core.aliases import Ids, TreeSequence, TreesLike
from ..core.arrays import Array, distinct_ids, offsets_of, read_only
from ..core.display import logged
from ..core.jit import at, kernel, prefetch
from ..core.signals import killable
from ..core.threads import in_background
from ..formats.registry import file_kind
from ..formats.tree_sequences.trees_reader import as_tree_sequence, coded_states
from .isolation import Spans, attached

#: Loading a tree sequence makes tskit walk all its trees, which takes half as long as converting
#: them. From this size a file is loaded as tables, and what the genotypes rest on is checked here.
LARGE_BYTES = 8 << 20
_AHEAD = 16


class TreeSites(NamedTuple):
    ancestral: Array  # allele codes
    offsets: Array  # each site's first mutation
    node: Array  # one a mutation
    derived: Array  # allele codes, one a mutation
    by_allele: Array  # the mutations, each site's sorted by allele


class TreeColumns(NamedTuple):
    nodes: TreeSequence  # for its nodes, individuals and populations alone
    #: Rows of site, parent and child: the edges that are in a site's tree and not in the tree of
    #: the site before it, and the reverse.
    inserted: Array
    removed: Array
    sites: TreeSites
    alleles: tuple[str, ...]
    position: Array  # one a site
    site: Array  # one a mutation
    time: Array  # one a mutation
    attached: Spans


class _Edges(NamedTuple):
    left: Array
    right: Array
    parent: Array
    child: Array


class Unsound(Exception):
    """The tables are not a tree sequence. tskit can say why."""


@kernel
def _list_changes(
    edges: _Edges, order: Array, inserting: bool, position: Array, seen: Array, changes: Array
) -> int:
    """Return the number of changes, or -1 unless the order has each edge once and is sorted."""
    ends = edges.left if inserting else edges.right
    count, site, last = 0, 0, 0.0
    for index in range(len(order)):
        later = order[min(index + _AHEAD, len(order) - 1)]
        prefetch(edges.left, later)
        prefetch(edges.right, later)
        prefetch(edges.parent, later)
        prefetch(edges.child, later)
        edge = at(order[index])
        if edge >= len(seen) or seen[edge] or ends[edge] < last:
            return -1
        seen[edge], last = True, ends[edge]
        while site < len(position) and position[at(site)] < last:
            site += 1
        covered = site if inserting else site - 1
        if site < len(position) and covered >= 0:
            row = changes[at(count)]
            row[0], row[1], row[2] = site, edges.parent[edge], edges.child[edge]
            count += edges.left[edge] <= position[at(covered)] < edges.right[edge]
    return count


def _changes(edges: _Edges, order: Array, inserting: bool, position: Array) -> Array:
    seen, changes = np.zeros(len(order), bool), np.empty((len(order), 3), np.int32)
    if (count := _list_changes(edges, read_only(order), inserting, position, seen, changes)) < 0:
        raise Unsound
    return changes[:count]


@kernel
def _edges_are_sound(edges: _Edges, time: Array, length: float) -> bool:
    for edge in range(len(edges.left)):
        parent, child = at(edges.parent[edge]), at(edges.child[edge])
        if max(parent, child) >= len(time) or not time[parent] > time[child]:
            return False
        if not 0 <= edges.left[edge] < edges.right[edge] <= length:
            return False
    return True


def _check(tables: Any, edges: _Edges, position: Array, site: Array, node: Array) -> None:
    """The order of the edges is checked as they are listed, and their overlaps by the sweep."""
    time, length = read_only(tables.nodes.time), tables.sequence_length
    sound = (
        _edges_are_sound(edges, time, length)
        and np.all(np.diff(position, append=length) > 0)
        and np.all(position[:1] >= 0)
        and np.all(np.diff(site, prepend=0, append=len(position) - 1) >= 0)
        and np.all(node.view(np.uint32) < len(time))
        and np.all(tables.mutations.parent < np.arange(len(node), dtype=np.int32))
        and not np.any(tables.mutations.time < time[node])
    )
    if not sound:
        raise Unsound


def _columns(tables: Any, ts: TreeSequence | None, samples: Ids | None) -> TreeColumns:
    edges = _Edges(*(read_only(getattr(tables.edges, name)) for name in _Edges._fields))
    position, mutations, order = read_only(tables.sites.position), tables.mutations, tables.indexes
    site, node, time = mutations.site, read_only(mutations.node), mutations.time
    inserting = in_background(_changes, edges, order.edge_insertion_order, True, position)
    removing = in_background(_changes, edges, order.edge_removal_order, False, position)
    if ts is None:
        _check(tables, edges, position, site, node)
    is_sample = (tables.nodes.flags & 1).astype(bool)
    if samples is not None:
        is_sample = np.isin(
            np.arange(len(is_sample)), distinct_ids("samples", samples, len(is_sample))
        )
    spans = in_background(attached, *edges, is_sample)
    alleles, ancestral, derived = coded_states(tables)
    offsets = offsets_of(np.bincount(site, minlength=len(position)))
    by_allele = np.argsort(site * np.int64(len(alleles)) + derived, kind="stable")
    sites = TreeSites(ancestral, offsets, node, derived, by_allele)
    inserted, removed, attachments = inserting.result(), removing.result(), spans.result()
    if ts is None:
        tables.drop_index()
        for table in (tables.edges, tables.sites, mutations, tables.migrations):
            table.clear()
        ts = tables.tree_sequence()
    return TreeColumns(ts, inserted, removed, sites, alleles, position, site, time, attachments)


def read_columns(source: TreesLike, samples: Ids | None = None) -> TreeColumns:
    import tskit

    is_file = isinstance(source, str | os.PathLike) and file_kind(source) == "trees"
    if is_file and os.path.getsize(source) >= LARGE_BYTES:
        failures = Unsound, tskit.TskitException, EOFError, OSError, ValueError
        with contextlib.suppress(*failures), logged("Loading the trees"):
            with killable():
                tables = tskit.TableCollection.load(os.fspath(source))
            if tables.has_index():
                return _columns(tables, None, samples)
    ts = as_tree_sequence(source)
    return _columns(ts.tables, ts, samples)
