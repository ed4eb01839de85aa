"""Read a FASTA file in a stream, with the stretch that each header names, and write one."""

import re
import string
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.errors import FileFormatError, InputError
from ..core.labels import to_bytes
from ..core.paths import PathLike
from ..core.tables import MAX_POSITION
from ..formats.contigs import short_name
from ..formats.files import decoded, reading
from ..formats.outputs import replacing
from ..formats.text.bgzf import compressed

_NUMBER = r"\d[\d,]{0,20}"
#: samtools, bedtools and NCBI. The star keeps out the names of HLA alleles, such as `A*01:02`.
_CUT = re.compile(
    rf"(?:.*::)?(?P<contig>[^*]+):(?P<c>c)?(?P<start>{_NUMBER})(?:-(?P<end>{_NUMBER})?)?"
    r"(?P<strand>\([-+.]?\)|/rc)?"
)
_ENSEMBL = re.compile(r"[^:]*:[^:]*:([^:]+):(\d{1,18}):(\d{1,18}):(-?1)")
_UCSC = re.compile(r"\srange=(\S+)")


class Header(NamedTuple):
    name: str  # its first word
    contig: str
    start: int = 1  # as written
    end: int | None = None
    shift: int = 0  # where the record that this one was cut from starts
    reverse: bool = False
    is_ensembl: bool = False

    @property
    def is_region(self) -> bool:
        return self.start != 1 or (self.contig != self.name and not self.is_ensembl)

    def offset(self, where: str, length: int) -> int:
        """How many of the contig's letters come before the record's `length` letters."""
        if self.reverse:
            raise FileFormatError(f"{where} is of the reverse strand; cut the forward one")
        span = length if self.end is None else self.end - self.start + 1
        if self.is_ensembl:  # It pads chromosome Y to its whole length, whatever the header says.
            return max(self.start - 1, 0) if length <= span else 0
        if length > span:
            raise FileFormatError(f"{where} has {length:,} letters, more than its name says")
        # bedtools counts from 0 and leaves out the end. samtools counts from 1 and includes it,
        # but stops at the end of the contig.
        return self.shift + self.start - (self.start > 0 and length != span - 1)


def _named(name: str) -> Header:
    if found := _ENSEMBL.fullmatch(name):
        return Header(name, found[1], int(found[2]), int(found[3]), 0, found[4] != "1", True)
    if short_name(name) != name or not (found := _CUT.fullmatch(name)):
        return Header(name, short_name(name))
    whole = _named(found["contig"].strip("{}"))
    start, end = (text and int(text.replace(",", "")) for text in found.group("start", "end"))
    reverse = whole.reverse or bool(found["c"]) or found["strand"] in ("(-)", "/rc")
    shift = whole.shift + max(whole.start - 1, 0)
    return Header(name, whole.contig, int(start), int(end) if end else None, shift, reverse)


def parse_header(line: str) -> Header:
    name, *words = line.split() or [""]
    if len(name) > 500:
        return Header(name, name)
    if (header := _named(name)).contig != name:
        return header
    if found := _UCSC.search(line[:1000]):
        return _named(found[1])._replace(name=name, reverse="strand=-" in words)
    stated = next((word for word in words if _ENSEMBL.fullmatch(word)), None)
    return header if stated is None else _named(stated)._replace(name=name, contig=name)


CHUNK_BYTES = 1 << 20
_MAX_HEADER_BYTES = 1 << 20
_LINE_WIDTH = 60
_LETTERS = (string.ascii_letters + ".-*?").encode()
_BLANKS = string.whitespace.encode() + b"\x1a"  # and DOS's end of file
#: Invisible marks that editors leave: a no-break space, a zero-width space and a byte-order mark
#: (files are often joined end to end).
_MARKS = re.compile("[\xa0\u200b\ufeff]")
#: Drops to zero every byte that cannot be in a sequence.
_KEEP_LETTERS = bytes(byte if byte in _LETTERS else 0 for byte in range(256))


def _texts(file: BinaryIO) -> Iterator[str]:
    for text in decoded(file, CHUNK_BYTES):
        yield text if text.isascii() else _MARKS.sub(" ", text)


def _pieces(path: PathLike, file: BinaryIO) -> Iterator[Header | str]:
    """Each record's header, followed by pieces of its lines."""
    texts = _texts(file)
    for text in texts:
        while text.rfind(">") > text.rfind("\n") and (more := next(texts, "")):
            if len(text) - text.rfind("\n") > CHUNK_BYTES + _MAX_HEADER_BYTES:
                raise FileFormatError(f"{path}: not a FASTA file: a '>' line has no end")
            text += more
        # Lines and headers alternate. Most pieces have no header, and `in` tells that sooner.
        for at, part in enumerate(re.split(">(.*)", text) if ">" in text else [text]):
            yield parse_header(to_bytes(part).decode(errors="replace")) if at % 2 else part


def _letters(lines: bytes) -> bytes:
    """A character that is no letter comes after a zero, to be refused if its contig is used."""
    letters = lines.translate(_KEEP_LETTERS, _BLANKS)
    if (bad := letters.find(0)) >= 0:
        return letters[: bad + 1] + lines.translate(None, _BLANKS)[bad : bad + 4]
    return letters


def fasta_records(
    path: PathLike, file: BinaryIO, is_wanted: Callable[[Header], bool]
) -> Iterator[tuple[Header, bytearray]]:
    """Each record's header, and its letters if it is wanted."""
    header, letters, is_held = None, bytearray(), False
    for piece in _pieces(path, file):
        if isinstance(piece, Header):
            if header is not None:
                yield header, letters
            header, letters, is_held = piece, bytearray(), is_wanted(piece)
        elif is_held:
            letters += _letters(to_bytes(piece))
        elif header is None and piece.strip():
            break
    if header is None:
        raise FileFormatError(f"{path}: not a FASTA file: it does not start with a '>' line")
    yield header, letters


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
    for header, text in records:
        if (bad := text.find(0)) >= 0:
            raise FileFormatError(
                f"{label}: contig {header.name!r} has "
                f"{text[bad + 1 : bad + 5].decode('utf-8', 'replace')[0]!a} after {bad:,} letters, "
                "which is not a sequence letter"
            )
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


def is_fasta(path: PathLike) -> bool:
    with reading(path, unzip=True) as file:
        return next(_texts(file)).lstrip().startswith(">")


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
