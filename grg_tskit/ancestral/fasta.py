"""Read one contig of a FASTA file in a stream, and write one."""

import codecs
import re
import string
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.errors import FileFormatError, InputError
from ..core.paths import PathLike
from ..core.tables import MAX_POSITION
from ..formats.contigs import choose_contig, may_be
from ..formats.files import reading, wide_encoding
from ..formats.outputs import replacing
from ..formats.text.bgzf import compressed
from .fasta_headers import Header, parse_header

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


def fasta_records(path: PathLike, file: BinaryIO) -> Iterator[Header | bytes]:
    """Each record's header, followed by pieces of its raw lines, as bytes."""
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
                yield _parsed(header)
                header = None
    if header is not None:
        yield _parsed(header)


def _parsed(header: bytes) -> Header:
    return parse_header(_MARKS.sub(b" ", header).decode("utf-8", "replace"))


def append_letters(where: str, sequence: bytearray, lines: bytes) -> None:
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


class Stretches(NamedTuple):
    """The parts of a contig that a file has, in order. They count from 0 and do not overlap."""

    starts: Array
    offsets: Array  # where each is in `letters`, then the number of letters
    letters: Array

    @staticmethod
    def whole(letters: bytes | bytearray, start: int = 0) -> "Stretches":
        bounds = np.array([0, len(letters)])
        return Stretches(np.array([start]), bounds, np.frombuffer(letters, np.uint8))

    def at(self, index: Array) -> Array:
        """The letters at these indexes of the contig, and 0 where there is none."""
        part = (self.starts.searchsorted(index, "right") - 1).clip(0) if len(self.starts) > 1 else 0
        within = index - self.starts[part]
        inside = (within >= 0) & (within < np.diff(self.offsets)[part])
        found = np.zeros(len(index), np.uint8)
        found[inside] = self.letters[(within + self.offsets[part])[inside]]
        return found


def joined_records(label: object, records: list[tuple[Header, bytearray]]) -> Stretches:
    placed = [(h.offset(f"{label}: {h.name!r}", len(text)), text) for h, text in records]
    if max(start + len(text) for start, text in placed) > MAX_POSITION:
        raise FileFormatError(f"{label}: a region lies beyond position {MAX_POSITION:,}")
    if len(placed) == 1:
        return Stretches.whole(placed[0][1], placed[0][0])
    starts, offsets, letters, end = [], [], bytearray(), -1
    for start, text in sorted(placed, key=lambda pair: pair[0]):
        if start > end:
            starts.append(end := start)
            offsets.append(len(letters))
        shared = letters[len(letters) - (end - start) :][: len(text)]
        if shared != text[: len(shared)]:
            raise FileFormatError(f"{label}: two regions overlap at {start + 1:,}, and differ")
        letters += text[len(shared) :]
        end = max(end, start + len(text))
    bounds = np.array([*offsets, len(letters)])
    return Stretches(np.array(starts), bounds, np.frombuffer(letters, np.uint8))


def read_fasta_stream(
    label: Any, files: Iterable[BinaryIO], contig: str | None, known: str | None
) -> tuple[str, Stretches]:
    """One contig's name and letters, from the records of some open files."""
    headers: list[Header] = []
    held: list[tuple[Header, bytearray]] = []
    sequence = None
    for piece in chain.from_iterable(fasta_records(label, file) for file in files):
        if isinstance(piece, Header):
            headers.append(piece)
            wanted, sequence = contig or known or headers[0].contig, None
            is_first = contig is None and piece.contig == headers[0].contig
            if is_first or piece.name == wanted or may_be(piece.contig, wanted):
                held.append((piece, sequence := bytearray()))
        elif sequence is not None:
            append_letters(f"{label}: contig {headers[-1].name!r}", sequence, piece)
        elif not headers and _MARKS.sub(b"", piece).strip():
            break
    if not headers:
        raise FileFormatError(f"{label}: not a FASTA file: it does not start with a '>' line")
    # The regions of one contig go by one name. Two whole records never do.
    regions = dict.fromkeys(header.contig for header in headers if header.is_region)
    names = [*(header.name for header in headers if not header.is_region), *regions]
    name = contig
    if contig in names or not any(header.name == contig for header in headers):
        name = choose_contig(label, names, contig, known)
    chosen = [(h, text) for h, text in held if name in (h.name, h.is_region and h.contig) and text]
    if not chosen:
        raise FileFormatError(f"{label}: contig {name!r} has no sequence")
    return chosen[0][0].contig, joined_records(label, chosen)


def is_fasta(path: PathLike) -> bool:
    with reading(path, unzip=True) as file:
        return _MARKS.sub(b"", next(_chunks(path, file))).lstrip().startswith(b">")


def read_fasta(
    path: PathLike, contig: str | None, known: str | None = None
) -> tuple[str, Stretches]:
    """The name of one contig, and its letters. No index is read or written."""
    with reading(path, unzip=True) as file:
        return read_fasta_stream(path, [file], contig, known)


def write_fasta(path: PathLike, name: str, sequence: str) -> None:
    if name.split() != [name] or not name.isprintable():
        raise InputError(f"a FASTA record cannot have the name {name!r}")

    def pieces() -> Iterator[bytes]:
        yield f">{name}\n".encode()
        for start in range(0, len(sequence), block := _LINE_WIDTH * 10_000):
            starts = range(start, min(start + block, len(sequence)), _LINE_WIDTH)
            yield "".join(f"{sequence[s : s + _LINE_WIDTH]}\n" for s in starts).encode()

    with replacing(path) as file:
        file.writelines(compressed(pieces()) if str(path).endswith(".gz") else pieces())
