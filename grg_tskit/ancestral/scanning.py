"""One pass over an ancestral source of any kind, which gives it as parts that each name a contig.

A graph holds the parts of its own contig, and a genome spools them all. Both then choose among
the parts, and join them, by the same rules.
"""

import bz2
import contextlib
import gzip
import lzma
import os
import re
import tarfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby, islice
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..core.aliases import TreesLike
from ..core.display import abridged
from ..core.errors import FileFormatError, GRGError, InputError
from ..core.paths import PathLike
from ..core.tables import MAX_POSITION
from ..formats.cohorts.calls import UNSEEN, Annotation, Cohort
from ..formats.contigs import check_same_contig, choose_contig, chromosome_in, may_be
from ..formats.files import GZIP_MAGIC, as_path, contig_by_name, is_stream, reading
from ..formats.registry import COHORTS, file_kind, files_in, open_cohort
from ..formats.text.site_tables import ancestral_entries, probability_in
from ..formats.tree_sequences.trees_reader import as_tree_sequence, coded_states, site_positions
from .fasta import Header, fasta_records, is_fasta, joined_records
from .lookup import (
    Ancestral,
    AncestralAlleles,
    AncestralSequence,
    Lookup,
    SiteAllele,
    agreed,
    gathered,
)

_CODECS: dict[bytes, Any] = {GZIP_MAGIC: gzip, b"BZ": bz2, b"\xfd7": lzma}
#: A FASTA file, with its chromosome last in its name. macOS adds files that start with a dot.
FASTA_NAME = re.compile(
    r"(?:.*/)?(?![.])(?:[^/]*_)?([^/_]+)\.(?:fa|fasta|fna)(\.gz)?", re.IGNORECASE
)


@contextlib.contextmanager
def unpacked(path: PathLike) -> Iterator[Any]:
    with reading(path) as file:
        codec = _CODECS.get(file.read(2))
        file.seek(0)
        try:
            yield codec.open(file) if codec else file
        except GRGError:
            raise
        except (tarfile.TarError, EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise FileFormatError(f"{path}: damaged or truncated ({error})") from error


def is_archive(path: PathLike) -> bool:
    with unpacked(path) as file:
        return file.read(262)[257:] == b"ustar"


def fasta_members(file: Any) -> Iterator[tuple[str, str, BinaryIO]]:
    """Each FASTA file's name, the chromosome in that, and its content."""
    with tarfile.open(fileobj=file, mode="r|", bufsize=1 << 16) as archive:
        for member in archive:
            if member.isfile() and (found := FASTA_NAME.fullmatch(member.name)):
                text: Any = archive.extractfile(member)
                yield member.name, found[1], _CODECS[GZIP_MAGIC].open(text) if found[2] else text


def _trimmed_allele(fields: list[str], alleles: list[str]) -> str:
    """Read 1000 Genomes' `ancestral|REF|ALT|type`, whose alleles are spelled without context."""
    ancestral, spellings = fields[0], [fields[1], *fields[2].split(",")]
    if ancestral in ("", "?", ".") or "N" in ancestral.upper():
        return ""
    matching = [n for n, text in enumerate(spellings) if text.upper() == ancestral.upper()]
    if not matching:
        return "|".join(fields[:3])  # a third allele, which so matches none
    if len(matching) > 1 or (matching[0] and len(spellings) != len(alleles)):
        return ""
    allele = alleles[matching[0]].upper()
    return allele if ancestral == ancestral.upper() else allele.lower()


class _Statement(NamedTuple):
    """Which of a line's alleles is ancestral. They are in upper case, REF first."""

    alleles: list[str]
    ancestral: str
    is_whole: bool  # or else it is the base at the position
    probability: float


def _statement(label: str, line: Annotation) -> _Statement:
    alleles = [allele for allele in line.alleles if allele not in UNSEEN]
    fields, upper = line.value.split("|"), [allele.upper() for allele in alleles]
    is_snv = all(len(text) == 1 for text in alleles)
    probability = probability_in(line.probability, label, f"position {line.position}")
    if len(fields) <= 2 or fields[1] == "":
        return _Statement(upper, fields[0], not is_snv and len(fields) == 1, probability)
    if not is_snv and len(upper[0]) == 1 and fields[2].count(",") + 2 != len(alleles):
        upper = [upper[0], *(alt for alt in upper[1:] if len(alt) != 1)]  # It is of the indels.
    return _Statement(upper, _trimmed_allele(fields, alleles), not is_snv, probability)


def _of_site(statements: list[_Statement]) -> SiteAllele:
    """The allele that several lines with one REF leave standing, with their least probability."""
    known = [line for line in statements if agreed([line.ancestral])]
    others = [line.ancestral for line in known if line.ancestral.upper() != line.alleles[0]]
    winner = agreed(others or [line.ancestral for line in known])
    rivals = [line.ancestral for line in known if winner.upper() in line.alleles[1:]]
    losers = [line.ancestral for line in known if line.ancestral.upper() != winner.upper()]
    if any(allele != allele.upper() for allele in losers):
        winner = winner.lower()  # One unsure line makes the verdict unsure.
    least = np.fmin.reduce([line.probability for line in statements])
    weighed = {allele for line in known for allele in line.alleles}
    return SiteAllele(winner and agreed([winner, *rivals]), least, weighed)


def from_annotations(cohort: Cohort, contig: str | None, known: str | None) -> AncestralAlleles:
    """One contig of a cohort. With an index, no other contig is read."""
    select = cohort.selection(contig, known, same_contig=False)
    found = from_statements(cohort.label, cohort.annotations(select, "AA"))
    chosen = select.finish()
    if not found.by_site and len(found.positions) == 1:  # which is the one that no site has
        where = f" on contig {chosen}" if chosen else ""
        raise InputError(f"{cohort}: no line{where} has INFO/AA, so it names no ancestral allele")
    return found._replace(contig=chosen)


def from_statements(label: str, annotations: Iterable[Annotation]) -> AncestralAlleles:
    positions, letters, chances = [], [], []
    stated: dict[tuple[int, str], list[_Statement]] = defaultdict(list)
    for position, lines in groupby(annotations, lambda line: line.position):
        statements = [_statement(label, line) for line in lines]
        refs = {line.alleles[0] for line in statements if line.is_whole}
        for line in statements:
            if not line.is_whole:
                positions.append(position)
                letters.append(line.ancestral)
                chances.append(line.probability)
            if line.alleles[0] in refs and (line.is_whole or {*map(len, line.alleles)} == {1}):
                stated[position, line.alleles[0]].append(line)
    by_site = {(position, ref, False): _of_site(lines) for (position, ref), lines in stated.items()}
    for (position, _, _), own in list(by_site.items()):  # A polarized graph has the winner as REF.
        by_site.setdefault((position, own.allele.upper(), False), own)
    has_any = not np.isnan([*chances, *(own.probability for own in by_site.values())]).all()
    listed = Lookup.of(letters, False, np.array(chances, np.float32) if has_any else None)
    return gathered(np.array(positions, np.int64), listed, by_site, label)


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
            _, positions, alleles, chances = zip(*rows, strict=True)
            content = np.array(positions, np.int64), alleles, np.array(chances, np.float32)
            yield SourcePart("table", str(path), contig, content)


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
    positions, alleles, each = zip(*contents, strict=True)
    chances = np.concatenate(each)
    stated = Lookup.of(list(chain(*alleles)), True, None if np.isnan(chances).all() else chances)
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
