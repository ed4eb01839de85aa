"""Which part of which contig a FASTA record holds, as the tools that cut regions say it."""

import re
from typing import NamedTuple

from ..core.errors import FileFormatError
from ..formats.contigs import short_name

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
