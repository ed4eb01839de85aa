"""Read one contig of a FASTA file in a stream, and write one."""

import codecs
import re
import string
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ..core.arrays import Array
from ..core.errors import FileFormatError
from ..core.paths import PathLike
from .contigs import choose_contig, may_be
from .files import reading, replacing, wide_encoding

_CHUNK_BYTES = 1 << 20
_MAX_HEADER_BYTES = 1 << 20
_LINE_WIDTH = 60
_LETTERS = (string.ascii_letters + ".-*?").encode()
_BLANKS = string.whitespace.encode()
#: Invisible marks that editors leave: a no-break space, a zero-width space, a byte-order mark
#: (files are often joined end to end) and the DOS end-of-file byte.
_MARKS = re.compile(b"\xc2\xa0|\xe2\x80\x8b|\xef\xbb\xbf|\x1a")
_LINE_END = re.compile(b"[\r\n]")
#: Drops to zero every byte that cannot be in a sequence.
_KEEP_LETTERS = bytes(byte if byte in _LETTERS else 0 for byte in range(256))


def _chunks(path: PathLike, file: BinaryIO) -> Iterator[bytes]:
    """The file as UTF-8, in pieces that do not end inside a character."""
    chunk = file.read(_CHUNK_BYTES)
    encoding = wide_encoding(chunk)
    errors = "strict" if encoding else "surrogateescape"
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")(errors)
    try:
        while chunk:
            yield decoder.decode(chunk).encode("utf-8", errors)
            chunk = file.read(_CHUNK_BYTES)
        yield decoder.decode(b"", final=True).encode("utf-8", errors)
    except UnicodeError:
        raise FileFormatError(f"{path}: not a FASTA file, or damaged {encoding} text") from None


def _records(path: PathLike, file: BinaryIO) -> Iterator[str | bytes]:
    """Each contig's name, as a string, followed by pieces of its raw lines, as bytes."""
    header: bytes | None = None
    for chunk in _chunks(path, file):
        place = 0
        while place < len(chunk):
            if header is None:
                mark = chunk.find(b">", place)
                yield chunk[place:] if mark < 0 else chunk[place:mark]
                if mark < 0:
                    break
                header, place = b"", mark + 1
            line_end = _LINE_END.search(chunk, place)
            end = line_end.start() if line_end else len(chunk)
            header, place = header + chunk[place:end], end
            if len(header) > _MAX_HEADER_BYTES:
                raise FileFormatError(f"{path}: not a FASTA file: a '>' line has no end")
            if line_end:
                yield _name(header)
                header = None
    if header is not None:
        yield _name(header)


def _name(header: bytes) -> str:
    return "".join(_MARKS.sub(b" ", header).decode("utf-8", "replace").split()[:1])


def _append_letters(where: str, sequence: bytearray, lines: bytes) -> None:
    letters = lines.translate(_KEEP_LETTERS, _BLANKS)
    if 0 in letters:
        raw = _MARKS.sub(b"", lines).translate(None, _BLANKS)
        letters = raw.translate(_KEEP_LETTERS)
        if (bad := letters.find(0)) >= 0:
            raise FileFormatError(
                f"{where} has {raw[bad : bad + 4].decode('utf-8', 'replace')[0]!a} after "
                f"{len(sequence) + bad:,} letters, which is not a sequence letter"
            )
    sequence += letters


def read_fasta(path: PathLike, contig: str | None, known: str | None = None) -> tuple[str, Array]:
    """The name of one contig, and its letters as bytes. No index is read or written."""
    names: list[str] = []
    held: dict[str, bytearray] = {}
    sequence = None
    with reading(path, unzip=True) as file:
        for piece in _records(path, file):
            if isinstance(piece, str):
                names.append(piece)
                wanted = (contig is None and len(names) == 1) or may_be(
                    piece, contig or known or ""
                )
                sequence = held.setdefault(piece, bytearray()) if wanted else None
            elif sequence is not None:
                _append_letters(f"{path}: contig {names[-1]!r}", sequence, piece)
            elif not names and _MARKS.sub(b"", piece).strip():
                break
    if not names:
        raise FileFormatError(f"{path}: not a FASTA file: it does not start with a '>' line")
    name = choose_contig(path, names, contig, known)
    if not held[name]:
        raise FileFormatError(f"{path}: contig {name!r} has no sequence")
    return name, np.frombuffer(held[name], np.uint8)


def write_fasta(path: PathLike, name: str, sequence: str) -> None:
    block = _LINE_WIDTH * 10_000
    with replacing(path) as file:
        file.write(f">{name}\n".encode())
        for start in range(0, len(sequence), block):
            starts = range(start, min(start + block, len(sequence)), _LINE_WIDTH)
            file.write("".join(f"{sequence[s : s + _LINE_WIDTH]}\n" for s in starts).encode())
