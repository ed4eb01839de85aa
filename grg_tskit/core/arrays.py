"""Small NumPy helpers: ragged arrays, bit sets and id arguments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Array = NDArray[Any]


def offsets_of(lengths: Any) -> Array:
    """Where each run starts when runs of these lengths are laid end to end, then the total."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def run_offsets(*columns: Array) -> Array:
    """The offsets of the runs of rows that are equal in every column."""
    first = np.zeros(len(columns[0]) + 1, bool)
    first[[0, -1]] = True
    for column in columns:
        first[1:-1] |= column[1:] != column[:-1]
    return np.flatnonzero(first)


def run_of_rows(offsets: Array) -> Array:
    """For each row, the run that holds it."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def rows_of_spans(starts: Array, lengths: Array) -> tuple[Array, Array]:
    """The rows of spans that may lie anywhere, and the offsets of those spans among them."""
    packed = offsets_of(lengths)
    return np.repeat(starts - packed[:-1], lengths) + np.arange(packed[-1]), packed


def rows_of_runs(offsets: Array, runs: Array) -> tuple[Array, Array]:
    """The rows of the given runs, and the offsets of those runs among them."""
    starts = offsets[runs]
    return rows_of_spans(starts, offsets[runs + 1] - starts)


def any_in_run(flags: Array, offsets: Array) -> Array:
    """For each run, whether any of its rows is flagged."""
    return np.diff(offsets_of(flags)[offsets]) > 0


def index_in(keys: Array, wanted: Array) -> Array:
    """Where each wanted key first is among the keys, or -1."""
    order = np.append(np.argsort(keys, kind="stable"), -1)
    found = order[keys[order[:-1]].searchsorted(wanted)]
    return np.where(np.append(keys, keys[:1])[found] == wanted, found, -1) if len(keys) else found


def words_for(bits: int) -> int:
    return (bits + 63) // 64


def pack_bits(flags: Array) -> Array:
    """One bit a flag along the last axis, in 64-bit words."""
    data = np.packbits(flags, axis=-1, bitorder="little")
    words = np.zeros((*data.shape[:-1], (data.shape[-1] + 7) // 8), np.uint64)
    words.view(np.uint8)[..., : data.shape[-1]] = data
    return words


def unpack_bits(words: Array, count: int) -> Array:
    """The flags that `pack_bits` packed, along the last axis."""
    return np.unpackbits(words.view(np.uint8), axis=-1, count=count, bitorder="little").view(bool)


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def distinct_ids(name: str, values: Any, count: int) -> Array:
    """Check an argument that lists different ids below `count`, or is a mask. Keep its order."""
    try:
        ids = np.asarray(values if isinstance(values, np.ndarray) else list(values))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of integer ids, not {values!r}") from None
    if ids.dtype.kind == "b" and ids.size:
        if ids.shape != (count,):
            raise InputError(
                f"{name} must be integer ids or {count:,} flags, not {ids.size:,} flags"
            )
        return np.flatnonzero(ids).astype(np.int32)
    if ids.ndim != 1 or (ids.size and ids.dtype.kind not in "iu"):
        raise InputError(f"{name} must be a flat list of integer ids, not {ids.dtype} {ids.shape}")
    if 0 < ids.size <= 32:  # A few are checked several times sooner in Python.
        few = set(ids.tolist())
        if len(few) == ids.size and min(few) >= 0 and max(few) < count:
            return ids.astype(np.int32)
    is_ascending = ids.size < 2 or not np.count_nonzero(ids[1:] <= ids[:-1])
    ordered = ids if is_ascending else np.sort(ids)
    if ids.size and (ordered[0] < 0 or ordered[-1] >= count):
        bad = ordered[0] if ordered[0] < 0 else ordered[-1]
        raise InputError(f"{name}: {bad} is out of range (0 to {count - 1})")
    if not is_ascending and len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        hint = ". A mask must be boolean" if ids.size == count > 2 and ordered[-1] <= 1 else ""
        raise InputError(f"{name}: {repeated[0]} is repeated{hint}")
    return ids.astype(np.int32)


def with_room(array: Array, used: int, more: int) -> Array:
    """The array, or a longer one with the same first `used` rows, that has room for `more`."""
    if used + more <= len(array):
        return array
    larger = np.empty((2 * (used + more), *array.shape[1:]), array.dtype)
    larger[:used] = array[:used]
    return larger
