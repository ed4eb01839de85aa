"""One pass over an ancestral source of any kind, which gives it as parts that each name a contig.

A graph holds the parts of its own contig, and a genome spools them all. Both then choose among
the parts, and join them, by the same rules.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import chain, islice
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..core.aliases import TreesLike
from ..core.display import abridged
from ..core.errors import FileFormatError, InputError
from ..core.paths import PathLike
from ..core.tables import MAX_POSITION
from ..formats.contigs import check_same_contig, choose_contig, chromosome_in, may_be
from ..formats.files import as_path, contig_by_name, is_stream, reading
from ..formats.registry import COHORTS, file_kind, files_in, open_cohort
from ..formats.text.site_tables import ancestral_entries
from ..formats.tree_sequences.trees_reader import as_tree_sequence, coded_states, site_positions
from .annotations import from_statements
from .archive import FASTA_NAME, fasta_members, is_archive, unpacked
from .fasta import fasta_records, is_fasta, joined_records
from .fasta_headers import Header
from .lookup import Ancestral, AncestralAlleles, AncestralSequence, Lookup, gathered

_ROWS_AT_ONCE = 1 << 16
#: Ensembl puts these beside its sequences.
_NOTES = "README", "CHECKSUMS", "summary"


class SourcePart(NamedTuple):
    """A FASTA record, a tree sequence, or some rows of one contig."""

    kind: str  # fasta, table, annotations or trees
    path: str
    contig: str | None  # None in a table with no column of contigs
    content: Any
    header: Header | None = None
    #: The contig in its file's name, which counts if the header has only a bare word.
    file_contig: str | None = None
    member: str = ""  # its file's name in an archive

    def name_for(self, wanted: str | None) -> str:
        """Its contig, or another of its names if that is the one asked for."""
        if self.header is not None and self.header.name == wanted:
            return self.header.name
        names = [name for name in (self.contig, self.file_contig) if name is not None]
        return next((name for name in names if wanted and may_be(name, wanted)), self.contig or "")


_Filter = Callable[[SourcePart], bool]


def _by_contig(rows: Iterator[Any], key: Callable[[Any], Any]) -> Iterator[tuple[Any, list[Any]]]:
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        grouped = defaultdict(list)
        for row in some:
            grouped[key(row)].append(row)
        yield from grouped.items()


def _records(
    path: PathLike, file: BinaryIO, file_contig: str | None, is_wanted: _Filter
) -> Iterator[SourcePart]:
    def part_of(header: Header, letters: bytearray | None = None) -> SourcePart:
        other = None if chromosome_in(header.contig) else file_contig
        return SourcePart("fasta", str(path), header.contig, letters, header, other)

    for header, letters in fasta_records(path, file, lambda header: is_wanted(part_of(header))):
        yield part_of(header, letters)


def _parts_of(
    path: PathLike, file_contig: str | None, is_wanted: _Filter, is_read: Callable[[str], bool]
) -> Iterator[SourcePart]:
    # A pipe can be read only once, so there is no looking at it first.
    kind = "fasta" if is_stream(as_path(path)) else file_kind(path)
    if kind in COHORTS:
        cohort = open_cohort(path, kind)
        lines = cohort.annotations(cohort.all_contigs(), "AA")
        for contig, rows in _by_contig(lines, attrgetter("contig")):
            yield SourcePart("annotations", str(path), contig, rows)
    elif kind in ("trees", "tsz"):
        yield SourcePart("trees", str(path), contig_by_name(path), os.fspath(path))
    elif kind == "grg":
        raise FileFormatError(f"{path}: a graph is not a FASTA file or another ancestral source")
    elif kind == "other" and is_archive(path):
        with unpacked(path) as archive:
            for name, member_contig, member in fasta_members(archive):
                if is_read(member_contig):
                    records = _records(path, member, member_contig, is_wanted)
                    yield from (part._replace(member=name) for part in records)
    elif kind == "fasta" or is_fasta(path):
        with reading(path, unzip=True) as file:
            yield from _records(path, file, file_contig, is_wanted)
    else:
        for contig, rows in _by_contig(ancestral_entries(path), itemgetter(0)):
            _, positions, alleles = zip(*rows, strict=True)
            yield SourcePart("table", str(path), contig, (np.array(positions, np.int64), alleles))


def scan(
    source: PathLike, is_wanted: _Filter = lambda part: True, named_after: str | None = None
) -> Iterator[SourcePart]:
    """The parts of a file, an archive or a folder. A part that is not wanted has no content.

    With `named_after`, only the FASTA files that have that contig in their names are read.
    """

    def is_read(file_contig: str | None) -> bool:
        return named_after is None or may_be(file_contig or "", named_after)

    file_of: dict[tuple[str | None, str | None], str] = {}
    for path in files_in(source):
        in_folder = path is not source
        found = FASTA_NAME.fullmatch(Path(path).name) if in_folder else None
        file_contig = found[1] if found else None
        if in_folder and (Path(path).name.startswith(_NOTES) or not is_read(file_contig)):
            continue
        for part in _parts_of(path, file_contig, is_wanted, is_read):
            other = file_of.setdefault((part.contig, part.file_contig), part.path)
            if other != part.path:
                raise InputError(f"contig {part.contig!r} is in both {other} and {path}")
            if part.contig is None and in_folder:
                raise InputError(f"{path}: in a folder, a table needs a column of contigs")
            yield part if is_wanted(part) else part._replace(content=None)


def chosen(
    source: PathLike, parts: list[SourcePart], contig: str | None, known: str | None
) -> list[SourcePart]:
    """The parts of the one contig that `choose_contig` finds among them."""
    named = [(part.name_for(contig or known), part) for part in parts]
    # The regions or the rows of one contig go by one name. Two whole records never do.
    records = [name for name, part in named if part.header and not part.header.is_region]
    others = dict.fromkeys(name for name, part in named if not part.header or part.header.is_region)
    members = {part.member: None for name, part in named if name == (contig or known)}
    if len(members) > 1 and records.count(contig or known or "") > 1:
        raise InputError(
            f"{source}: contig {contig or known!r} is in {abridged(members)}; unpack one"
        )
    meant = choose_contig(source, [*records, *others], contig, known)
    return [part for name, part in named if name == meant]


def from_trees(source: TreesLike) -> AncestralAlleles:
    ts = as_tree_sequence(source)
    alleles, codes, _ = coded_states(ts.tables)
    positions = np.append(site_positions(ts.sites_position, None), MAX_POSITION + 1)
    lookup = Lookup(np.append(codes, len(alleles)), (*alleles, ""), whole=True)
    name = "the tree sequence" if ts is source else str(source)
    return AncestralAlleles(positions, lookup, {}, name)


def joined(parts: list[SourcePart]) -> Ancestral:
    """What the parts of one contig say together."""
    kind, path, contig, *_ = parts[0]
    contents = [part.content for part in parts]
    if kind == "fasta":
        records = [(part.header, part.content) for part in parts if part.header and part.content]
        if not records:
            raise FileFormatError(f"{path}: contig {contig!r} has no sequence")
        return AncestralSequence(path, contig, joined_records(path, records), False)
    if kind == "trees":
        return from_trees(contents[0])
    if kind == "annotations":
        return from_statements(path, chain.from_iterable(contents))._replace(contig=contig)
    positions, alleles = zip(*contents, strict=True)
    stated = Lookup.of(list(chain(*alleles)), whole=True)
    found = gathered(np.concatenate(positions), stated, {}, path, must_agree=True)
    return found._replace(contig=contig)


def read_contig(source: PathLike, contig: str | None, known: str | None = None) -> Ancestral:
    """The contig that is named, or else the only one, or else the one that is `known`.

    Little else is held in memory. No index is read or written.
    """
    wanted, first = contig or known, list[str | None]()

    def is_meant(part: SourcePart) -> bool:
        return wanted is not None and may_be(part.name_for(wanted), wanted)

    def is_wanted(part: SourcePart) -> bool:
        if not first:
            first.append(part.contig)
        # The first may prove to be the only one, and a sequence's name need not be a chromosome's.
        may_be_only = contig is None and (known is None or part.kind == "fasta")
        return part.contig is None or is_meant(part) or (may_be_only and part.contig == first[0])

    parts: list[SourcePart] = []
    if wanted and (os.path.isdir(source) or (os.path.isfile(source) and is_archive(source))):
        parts = list(filter(is_meant, scan(source, is_meant, named_after=wanted)))
    parts = parts or list(scan(source, is_wanted))
    if not parts:
        raise FileFormatError(f"{source}: not a FASTA file, and as a table it has no positions")
    if parts[0].contig is not None:
        parts = chosen(source, parts, contig, known)
    if parts[0].content is None:
        check_same_contig(source, parts[0].contig, known)
    return joined(parts)
