"""What the reader and the writer share: the layout, and our footer. See docs/format.md."""

import contextlib
import json
import os
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import deflate
import numpy as np

from ...core.arrays import Array, offsets_of, pack_bits, words_for
from ...core.bases import END
from ...core.coverage import FLAGS, STRETCHES
from ...core.errors import FileFormatError
from ...core.labels import Coded, Labels, floats_of, narrowest, set_samples
from ...core.origin import Origin, Piece, PolarizedBy
from ...core.paths import PathLike
from ...core.stretches import NOWHERE, Stretches, distinct, sets_of
from ...core.tables import DECLARED, LABELS, Tables
from ..files import FOOTER_MAGIC, reading, resembles

MAJOR, MINOR = 5, 3
VERSION = 5  # of the footer
#: Magic; major, minor, ploidy, populations; samples, mutations, nodes, edges, range, flags.
HEADER = struct.Struct("<8s4H7Q56x")
HAS_INDIVIDUAL_IDS, UNPHASED, HAS_MISSING = 1, 2, 4
NO_NODE = 0x7FFFFFFF
NO_POPULATION = 0xFFFF
#: REF and ALT together fit in the record when they take this many bytes or fewer.
SHORT_ALLELE_BYTES = 7
MUTATION = np.dtype(
    [("alleles", "<u8"), ("position", "<u8"), ("time", "<u4"), ("ref_bytes", "<u2"), ("pad", "<u2")]
)


def damaged(path: PathLike, cause: str) -> FileFormatError:
    return FileFormatError(f"{path}: damaged .grg file: {cause}")


#: Each column's name in a file, by its field of `Mutations`.
NAMES = {name: f"mutations_{name}" for name in LABELS}
SOURCE_NODES = "samples_source_node"
#: Those that footers 3 and 4 had in the place of `Coverage`.
OLD_FLAGS = "is_filtered", "is_region"
OUTGROUPS = "individuals_outgroup"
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
    if tables.samples.outgroups:
        parts.append(_stored(OUTGROUPS, np.array(tables.samples.outgroups), "delta"))
    for name in STRETCHES:
        if (own := getattr(tables.coverage, name)) != NOWHERE:
            rows, index = distinct(own.sets, tables.topology.num_samples)
            parts.append(_stored(f"{name}_starts", own.starts, "delta"))
            parts.append(_stored(f"{name}_set", narrowest(index), "deflate"))
            parts.append(_stored(f"{name}_sets", rows.view(np.uint8).ravel(), "deflate"))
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


def increasing(path: PathLike, found: Mapping[str, Stored], name: str, end: int) -> Array:
    """A column of numbers from 0 to below `end`, each above the last. It is empty if not stored."""
    if (part := found.get(name)) is None:
        return np.empty(0, np.int64)
    with contextlib.suppress(ValueError, deflate.DeflateError):
        if _is_known(part, _TYPES):
            values = _values(part).astype(np.int64)
            if np.all(np.diff(values, prepend=-1, append=end) > 0):
                return values
    raise damaged(path, f"its column {name} cannot be read")


def stretches(path: PathLike, found: Mapping[str, Stored], name: str, samples: int) -> Stretches:
    if not len(starts := increasing(path, found, f"{name}_starts", END)):
        return NOWHERE
    with contextlib.suppress(ValueError, LookupError, deflate.DeflateError):
        parts = found[f"{name}_set"], found[f"{name}_sets"]
        if starts[0] == 0 and all(_is_known(part, _TYPES) for part in parts):
            index, data = map(_values, parts)
            rows = data.view(np.uint64).reshape(-1, words_for(samples))
            sets = sets_of(rows & pack_bits(np.ones(samples, bool)), samples)
            return Stretches.of(starts, sets[index.reshape(len(starts))])
    raise damaged(path, f"its column {name}_sets cannot be read")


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


#: The payload's length, the CRC-32 of every byte before the CRC, and the magic.
_TAIL = struct.Struct("<QI8s")
_UNSUMMED = 4 + len(FOOTER_MAGIC)


def _piece_fields(piece: Piece) -> dict[str, Any]:
    number, count, whole_range, split, parent = piece
    fields = {"number": number, "count": count, "range": whole_range, "split": split}
    return fields if parent is None else fields | {"parent": _piece_fields(parent)}


def _payload(tables: Tables, columns: list[dict[str, Any]]) -> bytes:
    origin = tables.origin
    fields: dict[str, Any] = {
        "version": VERSION,
        "contig": origin.contig,
        "provenances": origin.provenances,
    }
    optional = {
        "piece": origin.piece and _piece_fields(origin.piece),
        "moved_by": origin.moved_by or None,
        "contig_length": origin.contig_length,
        "polarized_by": origin.polarized_by and origin.polarized_by.stated(),
        "provisional_refs": bool(origin.provisional_refs) or None,
        **{name: bool(getattr(tables.coverage, name)) or None for name in FLAGS},
        "columns": columns or None,
    }
    fields |= {key: value for key, value in optional.items() if value is not None}
    return json.dumps(fields, separators=(",", ":")).encode()


def with_footer(
    sections: Iterable[Any], tables: Tables, columns: Callable[[], list[Stored]]
) -> Iterator[Any]:
    checksum, offset, listed = 0, 0, []
    for section in sections:
        checksum, offset = deflate.crc32(section, checksum), offset + memoryview(section).nbytes
        yield section
    for column in columns():
        described = column._asdict()
        data = described.pop("data")
        listed.append(described | {"offset": offset, "size": len(data)})
        checksum, offset = deflate.crc32(data, checksum), offset + len(data)
        yield data
    payload = _payload(tables, listed)
    summed = payload + struct.pack("<Q", len(payload))
    yield summed + struct.pack("<I", deflate.crc32(summed, checksum)) + FOOTER_MAGIC


def _typed(value: Any, kind: Any) -> Any:
    if not isinstance(value, kind):
        raise TypeError
    return value


def _piece(fields: Any) -> Piece | None:
    if fields is None:
        return None
    number, count = _typed(fields["number"], int), _typed(fields["count"], int)
    left, right = (_typed(value, int) for value in fields["range"])
    if not (0 <= number < count and 0 <= min(left, right) <= max(left, right) < 2**64):
        raise ValueError
    split, parent = _typed(fields["split"], str), _piece(fields.get("parent"))
    return Piece(number, count, (left, right), split, parent)


@contextlib.contextmanager
def _parsed(path: PathLike, payload: bytes) -> Iterator[dict[str, Any]]:
    try:
        yield _typed(json.loads(payload), dict)
    except (ValueError, TypeError, KeyError, RecursionError):
        raise damaged(path, "its footer cannot be parsed") from None


def _columns(fields: dict[str, Any], data: memoryview) -> tuple[int, dict[str, Stored]]:
    """Where the columns start in the bytes before the payload, and each by its name."""
    start, found = len(data), {}
    for entry in _typed(fields.get("columns", []), list):
        offset, size = _typed(entry["offset"], int), _typed(entry["size"], int)
        if not 0 <= offset <= offset + size <= len(data):
            raise ValueError
        name, length = _typed(entry["name"], str), _typed(entry.get("length", 0), int)
        stored = data[offset : offset + size].tobytes()
        found[name] = Stored(name, entry["type"], length, entry.get("encoding"), stored)
        start = min(start, offset)
    return start, found


def _polarized_by(fields: dict[str, Any], records: Iterable[dict[str, Any]]) -> PolarizedBy | None:
    """Before version 3 the rules stood only in the record of the step, so they move from there."""
    rules = fields.get("polarized_by")
    if fields.get("version") in (1, 2):
        for record in records:
            step = record.get("parameters")
            if isinstance(step, dict) and step.get("command") == "polarize":
                rules = step
    if rules is None:
        return None
    switches = (_typed(rules, dict).get(name) is True for name in PolarizedBy._fields[:-1])
    return PolarizedBy(*switches, _typed(rules.get("min_probability"), float | None))  # type: ignore[call-arg]


def _origin(fields: dict[str, Any]) -> Origin:
    piece = _piece(fields.get("piece"))
    records = tuple(_typed(record, dict) for record in fields.get("provenances", ()))
    if not 0 <= (moved_by := _typed(fields.get("moved_by", 0), int | float)) < 2**64:
        raise ValueError
    contig, length = fields.get("contig"), _typed(fields.get("contig_length"), int | None)
    rules = _polarized_by(fields, records)
    is_provisional = _typed(fields.get("provisional_refs", False), bool)
    contig = _typed(contig, str | None)
    return Origin(contig, records, piece, float(moved_by), length, rules, is_provisional)


class Footer(NamedTuple):
    """Without one, a file has version 0."""

    length: int  # of the sections before it
    columns: Mapping[str, Stored] = {}
    origin: Origin = Origin()
    version: int = 0
    flags: Mapping[str, bool] = {}


def split_footer(path: PathLike, data: memoryview) -> Footer:
    """Check a file's sum, and read its footer."""
    if len(data) < _TAIL.size or not resembles(data[-8:].tobytes(), FOOTER_MAGIC):
        return Footer(len(data))
    length, checksum, magic = _TAIL.unpack(data[-_TAIL.size :])
    start = len(data) - _TAIL.size - length
    if magic != FOOTER_MAGIC or start < 0 or deflate.crc32(data[:-_UNSUMMED]) != checksum:
        raise damaged(path, "its checksum does not match, so it has changed since it was written")
    with _parsed(path, data[start : start + length].tobytes()) as fields:
        flags = {key: _typed(fields[key], bool) for key in (*FLAGS, *OLD_FLAGS) if key in fields}
        version = _typed(fields.get("version", 1), int)
        return Footer(*_columns(fields, data[:start]), _origin(fields), version, flags)


def is_undamaged(path: PathLike) -> bool:
    """Whether a file of ours still has the bytes that it was written with."""
    with reading(path) as file:
        data = memoryview(file.read())
    return len(data) >= _TAIL.size and (
        _TAIL.unpack(data[-_TAIL.size :])[1:] == (deflate.crc32(data[:-_UNSUMMED]), FOOTER_MAGIC)
    )


def peek_origin(path: PathLike) -> Origin:
    """What a footer says, without its columns, and without checking the rest of the file."""
    with reading(path) as file:
        end = file.seek(0, os.SEEK_END) - _TAIL.size
        file.seek(max(end, 0))
        length, _, magic = _TAIL.unpack(file.read().rjust(_TAIL.size))
        if magic != FOOTER_MAGIC or length > end:
            return Origin()
        file.seek(end - length)
        with _parsed(path, file.read(length)) as fields:
            return _origin(fields)
