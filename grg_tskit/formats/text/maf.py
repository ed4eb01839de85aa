"""Read a multiple alignment in UCSC's MAF, in a stream."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from ...core.errors import FileFormatError
from ...core.individuals import BLANKS
from ...core.paths import PathLike
from ...core.tables import MAX_POSITION
from .side_tables import read_lines

_ROW = re.compile(r"s (\S+) ([0-9]{1,18}) ([0-9]{1,18}) ([+-]) ([0-9]{1,18})")
_LETTERS = re.compile(r"[A-Za-z*.-]+")
_COMPLEMENT = bytes.maketrans(b"ACGTRYKMacgtrykm", b"TGCAYRMKtgcayrmk")
#: A genome, a dot and a contig. Either may have dots of its own: the genome goes on after an
#: initial, and over a version or a species' word, as in `Q.alba.chr1` and `GCF_000999999.2.chr1`.
_NAME = re.compile(
    r"""((?:[A-Z]\.(?=[^.]+\.))?[^.]+
    (?:\.(?:v|p|hap)?\d+(?=\.) | \.(?!chr|scaf|contig|ctg)[a-z]+(?=\.(?!\d+$)))*)
    \.(.+)""",
    re.VERBOSE,
)
#: A contig alone, by its accession and version.
_ACCESSION = re.compile(r"[A-Z]{1,6}_?[A-Z]*\d{6,}\.\d+")
#: So many blocks tell whether the rows name only contigs.
_FIRST_BLOCKS = 1000


class AlignedBlock(NamedTuple):
    """On the reference's forward strand."""

    contig: str
    start: int  # from 0
    size: int
    reference: bytes  # with its gaps
    rows: dict[str, bytes]  # by species


class _Row(NamedTuple):
    number: int  # of its line
    species: str  # or else all of a name that has only one part
    contig: str
    start: int  # on the forward strand
    size: int
    is_reversed: bool
    text: bytes


def is_maf(path: PathLike) -> bool:
    for _, line in read_lines(path):
        first = line.split()[0].strip(BLANKS)
        if first == "##maf" or not first.startswith(("#", "track")):
            return first in ("##maf", "a")
    return False


def _row(path: PathLike, number: int, fields: list[str]) -> _Row:
    found = _ROW.fullmatch(" ".join(fields[:-1]))
    if not found or not _LETTERS.fullmatch(text := fields[-1]):
        raise FileFormatError(
            f"{path}, line {number}: expected `s`, a name, a start, a size, a strand, the "
            "sequence's length and letters"
        )
    parts = None if _ACCESSION.fullmatch(found[1]) else _NAME.fullmatch(found[1])
    (species, contig), is_reversed = parts.groups() if parts else found.group(1, 1), found[4] == "-"
    start, size, total = map(int, found.group(2, 3, 5))
    if len(text) - text.count("-") != size:  # A dot is a gap, unless the size counts it.
        text = text.replace(".", "-")
    if len(text) - text.count("-") != size or not start + size <= total <= MAX_POSITION:
        raise FileFormatError(
            f"{path}, line {number}: its letters are not {size:,}, or end beyond its sequence. The "
            "file may be truncated"
        )
    start = total - start - size if is_reversed else start
    return _Row(number, species, contig, start, size, is_reversed, text.encode())


def _agreed(first: bytes, second: bytes) -> bytes:
    """Two copies of one species count only where they have the same letter."""
    pairs = zip(first.upper(), second.upper(), strict=True)
    return bytes(one if one == other else ord("N") for one, other in pairs)


def _block(path: PathLike, rows: list[_Row], reference: str) -> AlignedBlock:
    first, texts = rows[0], dict[str, bytes]()
    if first.species != reference and first.species != first.contig:
        raise FileFormatError(
            f"{path}, line {first.number}: the block starts with {first.species!r}, and the first "
            f"with {reference!r}. Each must start with the cohort's reference, as after `mafOrder`"
        )

    def forward(text: bytes) -> bytes:
        return text[::-1].translate(_COMPLEMENT) if first.is_reversed else text

    for row in rows[1:]:
        if len(row.text) != len(first.text):
            raise FileFormatError(
                f"{path}, line {row.number}: it is not as long as its block's first"
            )
        if row.species != first.species:
            text = forward(row.text)
            texts[row.species] = _agreed(texts[row.species], text) if row.species in texts else text
    return AlignedBlock(first.contig, first.start, first.size, forward(first.text), texts)


def _rows_by_block(path: PathLike) -> Iterator[list[_Row]]:
    """A line's first letter is its kind. Other kinds than `a` and `s` hold no bases."""
    rows = list[_Row]()
    for number, line in read_lines(path):
        kind, *_ = fields = line.strip(BLANKS).split()
        if kind == "s":
            rows.append(_row(path, number, fields))
        elif kind == "a" and rows:
            yield rows
            rows = []
        elif not re.fullmatch(r"[a-z]|track|#.*", kind):
            raise FileFormatError(
                f"{path}, line {number}: no line of a MAF starts with {kind[:20]!r}"
            )
    if rows:
        yield rows


def _are_pairs_of_contigs(blocks: list[list[_Row]]) -> bool:
    bare = [[row.species == row.contig for row in rows] for rows in blocks]
    return all(len(flags) == 2 and flags[0] for flags in bare) and [True, True] in bare


def maf_blocks(path: PathLike) -> Iterator[AlignedBlock]:
    """A block's first row is the reference.

    lastz and LAST align two genomes and name only their contigs. The file then names the second.
    """
    first = list(islice(rest := _rows_by_block(path), _FIRST_BLOCKS))
    is_pairwise = _are_pairs_of_contigs(first)
    for rows in chain(first, rest):
        if is_pairwise and len(rows) == 2:
            rows = [rows[0], rows[1]._replace(species=str(path))]
        yield _block(path, rows, first[0][0].species)
