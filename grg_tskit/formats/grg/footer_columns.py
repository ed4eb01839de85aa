"""The binary columns of the footer. See docs/format.md."""

import contextlib
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import deflate
import numpy as np

from ...core.arrays import Array, offsets_of
from ...core.bases import Bases
from ...core.labels import Coded, Labels, floats_of, narrowest, set_samples
from ...core.paths import PathLike
from ...core.tables import DECLARED, LABELS, Tables
from .layout import damaged

#: Each column's name in a file, by its field of `Mutations`.
NAMES = {name: f"mutations_{name}" for name in LABELS}
SOURCE_NODES = "samples_source_node"
CALLABLE = "callable_bounds"
_KINDS = {NAMES[name]: DECLARED[name]["kind"] for name in LABELS} | {SOURCE_NODES: "ids"}
_PARTS = "", ".lengths", ".bytes"  # a column's codes, then its pool
_TYPES = "i1", "i2", "i4", "i8", "u1"
#: DEFLATE cannot make data smaller than this share.
_MOST_GAIN = 1032


class Stored(NamedTuple):
    name: str
    type: str
    length: int  # the number of values
    encoding: str  # raw, deflate or delta
    data: bytes


def _stored(name: str, values: Array, encoding: str) -> Stored:
    if encoding == "delta":
        values = narrowest(np.diff(values, prepend=values.dtype.type(0)))
    data = values.tobytes() if encoding == "raw" else deflate.deflate_compress(values, 1)
    return Stored(name, values.dtype.str[1:], len(values), encoding, bytes(data))


def _encoded(name: str, labels: Labels | None) -> Iterator[Stored]:
    if labels is not None and labels.stored is not None:
        yield from labels.stored
    elif labels is not None and _KINDS[name] == "floats":
        yield _stored(name, floats_of(labels, len(labels.coded.codes)), "deflate")
    elif labels is not None:
        if _KINDS[name] == "identifiers":  # rs numbers are random, so they do not compress.
            codes, offsets, pool = labels.in_row_order()
            encoding = "raw" if codes.itemsize == 4 else "deflate"
        elif len(labels.coded.offsets) > 1:
            (codes, offsets, pool), encoding = (labels.mapped() or labels).coded, "deflate"
        else:
            (codes, offsets, pool), encoding = labels.coded, "delta"
        yield _stored(name, narrowest(codes), encoding)
        if len(offsets) > 1:
            yield _stored(name + _PARTS[1], narrowest(np.diff(offsets)), "deflate")
            yield _stored(name + _PARTS[2], pool, "deflate")


def encoded(tables: Tables) -> list[Stored]:
    columns = {NAMES[name]: labels for name, labels in tables.mutations.columns("labels").items()}
    columns[SOURCE_NODES] = tables.samples.source_node
    parts = [part for name, labels in columns.items() for part in _encoded(name, labels)]
    if (bases := tables.origin.callable) is not None:
        parts.append(_stored(CALLABLE, bases.bounds, "delta" if len(bases.bounds) else "raw"))
    return parts


def _values(part: Stored) -> Array:
    size, data = part.length * np.dtype(part.type).itemsize, bytearray(part.data)
    if part.encoding != "raw":
        can_fit = 0 < size <= _MOST_GAIN * len(data)
        data = deflate.deflate_decompress(data, size) if can_fit else bytearray()
    if len(data) != size:
        raise ValueError
    values = np.frombuffer(data, f"<{part.type}")
    return np.cumsum(values, dtype=np.int64) if part.encoding == "delta" else values


def _is_sound(name: str, coded: Coded, samples: int) -> bool:
    codes, offsets, pool = coded
    lowest, highest = int(codes.min(initial=0)), int(codes.max(initial=0))
    if np.any(np.diff(offsets) < 0) or offsets[-1] != len(pool) or -lowest >= len(offsets):
        return False
    if _KINDS[name] == "ids":
        return lowest == 0 and highest < 2**31
    entries = Labels(coded).entries()[0] if _KINDS[name] == "sets" else []
    is_outside = any(set_samples(entry).max(initial=0) >= samples for entry in entries)
    return not is_outside and (highest == 0 or _KINDS[name] == "identifiers")


def _decoded(path: str, parts: list[Stored], samples: int) -> Coded:
    name = parts[0].name
    with contextlib.suppress(ValueError, deflate.DeflateError):
        codes, lengths, pool = [*map(_values, parts), *[np.empty(0, np.uint8)] * 2][:3]
        if _KINDS[name] == "floats":
            if len(parts) == 1 and codes.dtype.kind == "f" and (labels := Labels.of_floats(codes)):
                return labels.coded
            raise ValueError
        if _KINDS[name] == "identifiers":
            codes = narrowest(np.where(codes < 0, -np.cumsum(codes < 0, dtype=np.int64), codes))
        if pool.itemsize == 1 and codes.dtype.kind == "i":
            coded = Coded(codes, offsets_of(lengths), pool.view(np.uint8))
            if _is_sound(name, coded, samples):
                return coded
    raise damaged(path, f"its column {name} cannot be read")


def _is_known(part: Stored, types: tuple[str, ...]) -> bool:
    return part.type in types and part.encoding in ("raw", "deflate", "delta")


def callable_bases(path: PathLike, found: Mapping[str, Stored]) -> Bases | None:
    if (part := found.get(CALLABLE)) is None:
        return None
    with contextlib.suppress(ValueError, deflate.DeflateError):
        if _is_known(part, _TYPES) and part.length % 2 == 0:
            bounds = _values(part).astype(np.int64)
            if (bases := Bases(bounds)) == Bases.of(bounds):
                return bases
    raise damaged(path, f"its column {CALLABLE} cannot be read")


def column(
    path: PathLike, found: Mapping[str, Stored], name: str, count: int, samples: int
) -> Labels | None:
    """A column of `count` rows, which is decoded when it is first asked for."""
    if not (parts := [found[name + part] for part in _PARTS if name + part in found]):
        return None
    types = ("f4",) if _KINDS[name] == "floats" else _TYPES
    is_known = all(_is_known(part, types) for part in parts)
    if not is_known or len(parts) == 2 or (parts[0].name, parts[0].length) != (name, count):
        raise damaged(path, f"its column {name} cannot be read")
    return Labels(partial(_decoded, str(path), parts, samples), parts)
