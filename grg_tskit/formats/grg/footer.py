"""The footer that follows GRGL's sections: a checksum, and the graph's origin."""

import json
import os
import struct
from collections.abc import Iterable, Iterator
from typing import Any

import deflate

from ...core.errors import FileFormatError
from ...core.origin import Origin, Piece
from ...core.paths import PathLike
from ..files import FOOTER_MAGIC, reading, resembles

_VERSION = 1
#: The payload's length, the CRC-32 of every byte before the CRC, and the magic.
_TAIL = struct.Struct("<QI8s")
_UNSUMMED = 4 + len(FOOTER_MAGIC)


def _piece_fields(piece: Piece) -> dict[str, Any]:
    number, count, whole_range, split, parent = piece
    fields = {"number": number, "count": count, "range": whole_range, "split": split}
    return fields if parent is None else fields | {"parent": _piece_fields(parent)}


def _payload(origin: Origin) -> bytes:
    fields: dict[str, Any] = {
        "version": _VERSION,
        "contig": origin.contig,
        "provenances": origin.provenances,
    }
    if origin.piece is not None:
        fields["piece"] = _piece_fields(origin.piece)
    if origin.moved_by:
        fields["moved_by"] = origin.moved_by
    return json.dumps(fields, separators=(",", ":")).encode()


def with_footer(sections: Iterable[Any], origin: Origin) -> Iterator[Any]:
    checksum, payload = 0, _payload(origin)
    for section in sections:
        checksum = deflate.crc32(section, checksum)
        yield section
    summed = payload + struct.pack("<Q", len(payload))
    yield summed + struct.pack("<I", deflate.crc32(summed, checksum)) + FOOTER_MAGIC


def _damaged(path: PathLike, cause: str) -> FileFormatError:
    return FileFormatError(f"{path}: damaged .grg file: {cause}")


def _typed(value: Any, kind: Any) -> Any:
    if not isinstance(value, kind):
        raise TypeError
    return value


def _piece(part: Any) -> Piece | None:
    if part is None:
        return None
    number, count, left, right = (
        _typed(value, int) for value in (part["number"], part["count"], *part["range"])
    )
    if not (0 <= number < count and 0 <= min(left, right) <= max(left, right) < 2**64):
        raise ValueError
    return Piece(
        number, count, (left, right), _typed(part["split"], str), _piece(part.get("parent"))
    )


def _origin(path: PathLike, payload: bytes) -> Origin:
    try:
        fields = _typed(json.loads(payload), dict)
        piece = _piece(fields.get("piece"))
        records = tuple(_typed(record, dict) for record in fields.get("provenances", ()))
        if not 0 <= (moved_by := _typed(fields.get("moved_by", 0), int | float)) < 2**64:
            raise ValueError
        return Origin(_typed(fields.get("contig"), str | None), records, piece, float(moved_by))
    except (ValueError, TypeError, KeyError, RecursionError):
        raise _damaged(path, "its footer cannot be parsed") from None


def split_footer(path: PathLike, data: memoryview) -> tuple[int, Origin]:
    """Check a file's sum. Return the length of its sections, and its origin."""
    if len(data) < _TAIL.size or not resembles(data[-8:].tobytes(), FOOTER_MAGIC):
        return len(data), Origin()
    length, checksum, magic = _TAIL.unpack(data[-_TAIL.size :])
    start = len(data) - _TAIL.size - length
    if magic != FOOTER_MAGIC or start < 0 or deflate.crc32(data[:-_UNSUMMED]) != checksum:
        raise _damaged(path, "its checksum does not match, so it has changed since it was written")
    return start, _origin(path, data[start : start + length].tobytes())


def peek_origin(path: PathLike) -> Origin:
    """What a footer says, without reading or checking the rest of the file."""
    with reading(path) as file:
        end = file.seek(0, os.SEEK_END) - _TAIL.size
        file.seek(max(end, 0))
        length, _, magic = _TAIL.unpack(file.read().rjust(_TAIL.size))
        if magic != FOOTER_MAGIC or length > end:
            return Origin()
        file.seek(end - length)
        return _origin(path, file.read(length))
