"""Turn a batch's covers into nodes, giving a shared parent to what many covers use together.

The targets of a batch cannot reuse each other's nodes, and the complements of rare variants have
nearly the same cover. Without this step each would pay for all of it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, offsets_of, rows_of_runs, rows_of_spans
from ..core.jit import ONE, ZERO, at, helper, kernel, lowest_bit, popcount
from ..core.tables import NULL

#: A node takes as many bytes of a file as several edges, so it has to save that many.
_MIN_SAVING = 4
#: How many other rows one row is compared with in a round.
_REACH = 256
#: Each round accepts groups that are used by this share of the last round's number of targets.
_RELAXATION = 0.7


class NewNodes(NamedTuple):
    offsets: Array
    children: Array
    attachment: Array  # the node of each target, old or new, or NULL if the target is empty


class _Rows(NamedTuple):
    """The nodes in use, then the shared nodes, each with the targets that use it directly."""

    node: Array
    masks: Array
    users: Array  # the number of bits in the mask
    offsets: Array  # of the shared nodes
    children: Array  # of the shared nodes
    first_shared: int  # a row
    first_node: int  # the id of that row's node


@helper
def _list_by_target(rows: _Rows, count: int, least: int, ends: Array, listed: Array) -> None:
    """For each target, in order, its rows among the first `count` with at least `least` users.

    `ends` comes with the start of each target's list.
    """
    for row in range(count):
        if rows.users[row] < least:
            continue
        for word in range(rows.masks.shape[1]):
            targets = rows.masks[row, word]
            while targets != ZERO:
                target = at(64 * word + lowest_bit(targets))
                targets &= targets - ONE
                listed[at(ends[target])] = row
                ends[target] += 1


@helper
def _nth_bit(mask: Array, rank: int) -> int:
    word = 0
    while popcount(mask[word]) <= rank:
        rank -= popcount(mask[word])
        word += 1
    bits = mask[word]
    for _ in range(rank):
        bits &= bits - ONE
    return 64 * word + lowest_bit(bits)


@helper
def _gather_group(rows: _Rows, row: int, others: Array, least: int, new: int, group: Array) -> int:
    """Grow a group from `row` while `least` targets use all of it. They become row `new`."""
    common = rows.masks[new]
    for word in range(len(common)):
        common[word] = rows.masks[row, word]
    rows.users[new] = rows.users[row]
    low, high = 0, len(others)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if others[middle] <= row else (low, middle)
    group[0] = row
    width = 1
    for step in range(low, low + min(_REACH, len(others) - 1)):
        other = others[at(step if step < len(others) else step - len(others))]
        if rows.users[at(other)] < least:
            continue
        mask, both = rows.masks[at(other)], 0
        for word in range(len(common)):
            both += popcount(common[word] & mask[word])
        if both >= least:
            for word in range(len(common)):
                common[word] &= mask[word]
            rows.users[new] = both
            group[width] = other
            width += 1
    return width


@helper
def _share_round(
    rows: _Rows, count: int, least: int, starts: Array, ends: Array, listed: Array, group: Array
) -> int:
    """Give a parent to groups of rows that `least` targets use together. Return the new count."""
    for row in range(count):
        if rows.users[row] < least or count == len(rows.node):
            continue
        # Any target that uses the row lists its likely partners. Vary it between rounds.
        target = _nth_bit(rows.masks[row], (row + least) % rows.users[row])
        others = listed[starts[target] : ends[target]]
        width = _gather_group(rows, row, others, least, count, group)
        users = rows.users[count]
        if width * users - width - users < _MIN_SAVING:
            continue
        shared = count - rows.first_shared
        for index in range(width):
            member = group[index]
            rows.children[rows.offsets[shared] + index] = rows.node[member]
            rows.users[member] -= users
            for word in range(rows.masks.shape[1]):
                rows.masks[member, word] &= ~rows.masks[count, word]
        rows.offsets[shared + 1] = rows.offsets[shared] + width
        rows.node[count] = rows.first_node + shared
        count += 1
    return count


@kernel
def _count_uses(masks: Array, users: Array, lengths: Array) -> None:
    """Count the targets of each row, and the rows of each target."""
    for row in range(len(masks)):
        users[row] = 0
        for word in range(masks.shape[1]):
            targets = masks[row, word]
            users[row] += popcount(targets)
            while targets != ZERO:
                lengths[at(64 * word + lowest_bit(targets))] += 1
                targets &= targets - ONE


@kernel
def _share_in_rounds(
    rows: _Rows, least: int, starts: Array, ends: Array, listed: Array, group: Array
) -> int:
    """Return the number of rows, and leave in each target's list those that it still uses."""
    count = rows.first_shared
    while True:
        for target in range(len(starts)):
            ends[target] = starts[target]
        _list_by_target(rows, count, least, ends, listed)
        if least == 1:
            return count
        count = _share_round(rows, count, least, starts, ends, listed, group)
        least = int(least * _RELAXATION)


def _share(
    nodes: Array, masks: Array, num_targets: int, first_node: int
) -> tuple[Array, Array, Array, Array]:
    """The offsets and children of the shared nodes, then those of what is left of each cover."""
    count, room = len(nodes), 2 * len(nodes) + num_targets
    users, lengths = np.empty(room, np.int32), np.zeros(num_targets, np.int64)
    _count_uses(masks, users, lengths)
    total = int(lengths.sum())
    rows = _Rows(
        np.empty(room, np.int32),
        np.empty((room, masks.shape[1]), np.uint64),
        users,
        np.zeros(room, np.int64),
        np.empty(total, np.int32),
        count,
        first_node,
    )
    rows.node[:count], rows.masks[:count] = nodes, masks
    starts = offsets_of(lengths)[:-1]  # Sharing only shortens a list, so each keeps its place.
    ends, listed = np.empty_like(starts), np.empty(total, np.int32)
    most, group = int(users[:count].max(initial=1)), np.empty(_REACH + 1, np.int32)
    count = _share_in_rounds(rows, most, starts, ends, listed, group)
    left, packed = rows_of_spans(starts, ends - starts)
    offsets = rows.offsets[: count - len(nodes) + 1]
    return offsets, rows.children[: offsets[-1]], packed, rows.node[listed[left]]


def build_nodes(nodes: Array, masks: Array, num_targets: int, first_node: int) -> NewNodes:
    """The nodes, numbered from `first_node`, that realise the covers which `cover` returns."""
    offsets, children, starts, parts = _share(nodes, masks, num_targets, first_node)
    widths = np.diff(starts)
    seen: dict[bytes, int] = {}
    text = parts.tobytes()
    bounds = enumerate(pairwise((starts * parts.itemsize).tolist()))
    first_equal = np.array([seen.setdefault(text[a:b], target) for target, (a, b) in bounds])
    built = np.flatnonzero((widths > 1) & (first_equal == np.arange(num_targets)))

    attachment = np.full(num_targets, NULL, np.int32)
    attachment[widths == 1] = parts[starts[:-1][widths == 1]]
    attachment[built] = first_node + len(offsets) - 1 + np.arange(len(built))
    return NewNodes(
        offsets_of(np.concatenate([np.diff(offsets), widths[built]])),
        np.concatenate([children, parts[rows_of_runs(starts, built)[0]]]),
        attachment[first_equal],
    )
