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
_LONGEST_CONTIG = 1 << 33
_LETTERS = (string.ascii_letters + ".-*?").encode()
_BLANKS = string.whitespace.encode()
#: Drops to zero every byte that cannot be in a sequence.
_KEEP_LETTERS = bytes(byte if byte in _LETTERS else 0 for byte in range(256))


def _pieces(path: PathLike, file: BinaryIO) -> Iterator[Header | str]:
    """Each record's header, followed by pieces of its lines."""
    texts = decoded(file, CHUNK_BYTES)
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


class Stretch(NamedTuple):
    """The part of a contig that a file has."""

    start: int  # counted from 0
    letters: Array  # 0 between the regions, if the file has several

    @property
    def end(self) -> int:
        return self.start + len(self.letters)

    def at(self, index: Array) -> Array:
        """The letters at these indexes of the contig, and 0 where there is none."""
        inside = (index >= self.start) & (index < self.end)
        found = np.zeros(len(index), np.uint8)
        found[inside] = self.letters[index[inside] - self.start]
        return found


def joined_records(label: object, records: list[tuple[Header, bytearray]]) -> Stretch:
    for header, text in records:
        if (bad := text.find(0)) >= 0:
            raise FileFormatError(
                f"{label}: contig {header.name!r} has "
                f"{text[bad + 1 : bad + 5].decode('utf-8', 'replace')[0]!a} after {bad:,} letters, "
                "which is not a sequence letter"
            )
    regions = [
        Stretch(header.offset(f"{label}: {header.name!r}", len(text)), np.frombuffer(text, "u1"))
        for header, text in records
    ]
    first, end = min(region.start for region in regions), max(region.end for region in regions)
    if end > (limit := min(first + _LONGEST_CONTIG, MAX_POSITION)):
        raise FileFormatError(f"{label}: a region lies beyond position {limit:,}")
    if len(regions) == 1:
        return regions[0]
    letters = np.zeros(end - first, np.uint8)
    for start, own in regions:
        place = letters[start - first :][: len(own)]
        if np.any((place != 0) & (place != own)):
            raise FileFormatError(f"{label}: two regions overlap from {start + 1:,}, and differ")
        place[:] = own
    return Stretch(first, letters)


def is_fasta(path: PathLike) -> bool:
    with reading(path, unzip=True) as file:
        return next(decoded(file, CHUNK_BYTES)).lstrip().startswith(">")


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
