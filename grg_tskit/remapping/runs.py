"""Cover "everyone but these" by runs of samples, where missing calls leave scattered holes.

Each hole breaks every node above it, so a greedy cover pays many edges for it, and finds them
slowly. In the samples' own order a hole only ends one run and starts another.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, pack_bits, run_of_rows, run_offsets
from ..core.jit import at, helper, highest_bit, kernel, lowest_bit
from ..core.tables import NULL, Tables, check_node_count
from ..topology.decoding import Decoder, block_rows
from ..topology.sums import node_sizes
from .sharing import NewNodes
from .targets import POOR, Targets

#: About what a greedy cover pays for a sample that was not missing at the flip before. A small
#: cohort has fewer nodes above a sample, and pays less.
_EDGES_A_HOLE = 14
#: A window gives up this share of what runs save it, if then it need not be cut out.
_SPARE = 0.25
_FULL = 0xFF


class _Table(NamedTuple):
    """The nodes that covers share, by bytes of eight samples: each id plus one, or 0 until made."""

    patterns: Array  # by byte and its value
    spans: Array  # by level and byte: from it to the middle of its block of `2 << level` bytes


class _Output(NamedTuple):
    first: int  # the id of the first node
    made: Array  # one entry: the number of nodes so far
    offsets: Array
    children: Array


@helper
def _add_pair(out: _Output, one: int, other: int) -> int:
    index = out.made[0]
    start = out.offsets[index]
    out.children[start], out.children[start + 1] = one, other
    out.offsets[index + 1], out.made[0] = start + 2, index + 1
    return out.first + index


@helper
def _pattern(table: _Table, out: _Output, byte: int, value: int) -> int:
    """The node of some of a byte's samples: the lowest of them, and the pattern of the others."""
    known = table.patterns[at(byte)]
    while known[at(value)] == 0:
        part = value
        while part & (part - 1) and known[at(part & (part - 1))] == 0:
            part &= part - 1
        node, rest = 8 * byte + lowest_bit(np.uint64(part)), part & (part - 1)
        if rest:
            node = _add_pair(out, node, known[at(rest)] - 1)
        known[at(part)] = node + 1
    return known[at(value)] - 1


@helper
def _span(table: _Table, out: _Output, level: int, inner: int, outer: int) -> int:
    """The node of the bytes from `inner`, which is beside the middle of a block, to `outer`."""
    known, step, byte = table.spans[level], 1 if outer > inner else -1, outer
    while known[byte] == 0 and byte != inner:
        byte -= step
    while known[outer] == 0:
        if known[byte] == 0:
            node = _pattern(table, out, byte, _FULL)
            if byte != inner:
                node = _add_pair(out, node, known[byte - step] - 1)
            known[byte] = node + 1
        byte += step
    return known[outer] - 1


@kernel
def _cover_rows(rows: Array, table: _Table, out: _Output, parts: Array, attachment: Array) -> None:
    for index in range(len(rows)):
        row, width, byte = rows[index], 0, 0
        while byte < len(row):
            value, last = np.int64(row[at(byte)]), byte
            while value == _FULL and last + 1 < len(row) and row[at(last + 1)] == _FULL:
                last += 1
            if last > byte:
                level = highest_bit(np.uint64(byte ^ last))
                middle = last >> level << level
                parts[width] = _span(table, out, level, middle - 1, byte)
                parts[width + 1] = _span(table, out, level, middle, last)
                width += 2
            elif value:
                parts[at(width)] = _pattern(table, out, byte, value)
                width += 1
            byte = last + 1
        attachment[index] = parts[0] if width else NULL
        if width > 1:
            node = out.made[0]
            for part in range(width):
                out.children[at(out.offsets[node] + part)] = parts[part]
            out.offsets[node + 1], out.made[0] = out.offsets[node] + width, node + 1
            attachment[index] = out.first + node


def _widths(rows: Array) -> Array:
    """The parts of each row's cover: one a byte with samples, but none for the inside of a run."""
    full = rows == _FULL
    is_part = rows != 0
    is_part[:, 1:-1] &= ~(full[:, :-2] & full[:, 1:-1] & full[:, 2:])
    return np.bitwise_count(np.packbits(is_part, axis=1)).sum(axis=1, dtype=np.int64)


class RunCovers:
    """Makes nodes, numbered from `first`, for rows of sample bits that are viewed as bytes."""

    def __init__(self, num_bytes: int, first: int) -> None:
        self.next_node, levels = first, num_bytes.bit_length()
        self._table = _Table(
            np.zeros((num_bytes, _FULL + 1), np.int32), np.zeros((levels, num_bytes), np.int32)
        )
        self.table_edges = 2 * self._table.spans.size

    def add(self, rows: Array, parts: int) -> NewNodes:
        """`parts` is the sum of the rows' widths."""
        patterns, spans = self._table
        pairs = spans.size + min(patterns.size, 7 * (parts + len(patterns)))
        check_node_count(self.next_node + pairs + len(rows))
        offsets = np.zeros(pairs + len(rows) + 1, np.int64)
        children = np.empty(2 * pairs + parts, np.int32)
        out = _Output(self.next_node, np.zeros(1, np.int64), offsets, children)
        attachment = np.empty(len(rows), np.int32)
        _cover_rows(rows, self._table, out, np.empty(len(patterns), np.int32), attachment)
        count = int(out.made[0])
        self.next_node += count
        return NewNodes(offsets[: count + 1].copy(), children[: offsets[count]].copy(), attachment)


def _with_new_holes(tables: Tables, targets: Targets) -> tuple[Array, Array]:
    """The complements that lack a missingness node which no earlier one does, and those nodes."""
    missing = tables.mutations.missing
    is_missing = np.zeros(tables.topology.num_nodes, bool)
    is_missing[missing[missing != NULL]] = True
    members = np.flatnonzero(is_missing[targets.members])
    owner = targets.offsets.searchsorted(members, "right") - 1
    last = run_offsets(owner)[1:] - 1
    owner, nodes = owner[last], targets.members[members[last]]
    fits = (targets.complement & (targets.cover == POOR) & (targets.packed_row == NULL))[owner]
    fresh = np.sort(np.unique(nodes[fits], return_index=True)[1])
    return owner[fits][fresh], nodes[fits][fresh]


def _cheaper(saving: Array, window: Array) -> Array:
    """Flag the targets that save edges, and all those of a window in which the rest lose few."""
    window = run_of_rows(run_offsets(window))
    gain, loss = (np.bincount(window, side.clip(0)) for side in (saving, -saving))
    return (saving > 0) | (loss < _SPARE * gain)[window]


def cover_by_runs(
    tables: Tables, targets: Targets, window: int, first: int
) -> list[tuple[Array, NewNodes]]:
    """Blocks of the targets for which runs are the cheaper cover, with nodes from `first` on."""
    holed, missing = _with_new_holes(tables, targets)
    if len(holed) < 2:
        return []
    count, fill = tables.topology.num_samples, Decoder(tables).fill
    everyone, found = pack_bits(np.ones(count, bool)), list[tuple[Array, NewNodes]]()
    covers, step = RunCovers(everyone.nbytes, first), block_rows(count) // 2
    sizes = targets.rough_sizes(node_sizes(tables.topology), count).clip(0)
    edges_a_hole = min(_EDGES_A_HOLE, max(2 * (count >> 7).bit_length(), 2))
    for start in range(0, len(holed), step):
        block = holed[start : start + step]
        # The first flip is compared with the second, or holes that never move would count as new.
        nodes = np.append(missing[abs(start - 1)], missing[start : start + step])
        holes = fill(nodes, np.arange(len(nodes)), len(nodes))
        new_holes = np.bitwise_count(holes[1:] & ~holes[:-1]).sum(axis=1, dtype=np.int64)
        # A set that is far from both nobody and everybody has too many runs to be worth decoding.
        rough = np.minimum(sizes[block], count - sizes[block]).clip(max=everyone.nbytes)
        hopeful = np.flatnonzero(2 * edges_a_hole * new_holes >= rough)
        # A hole costs nothing where the target would have lacked the sample anyway.
        greedy = (edges_a_hole * new_holes * sizes[block] // count)[hopeful]
        chosen = targets.take(block[hopeful])
        owner = run_of_rows(chosen.offsets)
        others = chosen.members != nodes[1:][hopeful][owner]
        lacking = fill(chosen.members[others], owner[others], len(hopeful)) | holes[1:][hopeful]
        rows = (everyone & ~lacking).view(np.uint8)
        widths = _widths(rows)
        taken = _cheaper(greedy - widths, chosen.position // window)
        saving = int((greedy - widths)[taken].sum())
        if saving * (len(holed) - start) > (0 if found else covers.table_edges * len(block)):
            found.append((block[hopeful[taken]], covers.add(rows[taken], int(widths[taken].sum()))))
    return found
