"""An ancestral source for a whole genome. It is read once, into a temporary file."""

import os
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, islice
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import IO, Any, BinaryIO, NamedTuple

from ..core.errors import FileFormatError, InputError
from ..core.paths import PathLike
from ..core.phases import logged
from ..formats.cohorts.calls import Annotation
from ..formats.cohorts.opening import COHORTS, open_cohort
from ..formats.contigs import AllContigs, choose_contig, chromosome_in, plain_name
from ..formats.files import contig_by_name, file_kind, files_in, reading
from ..formats.text.site_tables import ancestral_entries
from .annotations import from_statements
from .archive import FASTA_NAME, fasta_members, is_archive, unpacked
from .fasta import Stretches, append_letters, fasta_records, is_fasta, joined_records
from .fasta_headers import Header
from .listed import from_trees, one_allele_each
from .lookup import Ancestral, AncestralSequence

_ROWS_AT_ONCE = 1 << 16
_Reader = Callable[[str, str, Iterator[Any]], Ancestral | None]


def _sequence(label: str, contig: str, pieces: Iterator[Header | bytes]) -> Ancestral | None:
    records: list[tuple[Header, bytearray]] = []
    for piece in pieces:
        if isinstance(piece, Header):
            records.append((piece, bytearray()))
        else:
            append_letters(f"{label}: contig {contig!r}", records[-1][1], piece)
    if not (records := [record for record in records if record[1]]):
        return None
    return AncestralSequence(label, contig, joined_records(label, records), False)


def _table(label: str, contig: str, rows: Iterator[tuple[str, int, str]]) -> Ancestral:
    _, positions, alleles = zip(*rows, strict=True)
    return one_allele_each(positions, list(alleles), label)._replace(name=label)


def _annotated(label: str, contig: str, lines: Iterator[Annotation]) -> Ancestral | None:
    return from_statements(label, lines)


def _trees(label: str, contig: str, paths: Iterator[PathLike]) -> Ancestral:
    return from_trees(next(paths))


class _Stored(NamedTuple):
    label: str
    read: _Reader
    places: list[int]


class Ancestors:
    def __init__(self, source: object, spool: IO[bytes]) -> None:
        if not isinstance(source, str | os.PathLike):
            raise InputError("for a genome, ancestral must be the path of a file or of a folder")
        self._source, self._spool = source, spool
        self._stored: dict[str, dict[str, _Stored]] = defaultdict(dict)
        with logged("Reading the ancestral alleles"):
            for path in files_in(source):
                if path is source or not Path(path).name.startswith(
                    ("README", "CHECKSUMS", "summary")
                ):
                    self._take(path, path is not source)
        if not self._stored:
            raise InputError(f"{source} names no ancestral allele")

    def _store(self, path: PathLike, read: _Reader, contig: str | None, items: list[Any]) -> None:
        if contig is None:
            raise InputError(f"{path}: for a genome, a table needs a column of contigs")
        stored = self._stored[plain_name(contig)].setdefault(contig, _Stored(str(path), read, []))
        if stored.label != str(path):
            raise InputError(f"contig {contig!r} is in both {stored.label} and {path}")
        stored.places.append(self._spool.tell())
        pickle.dump(items, self._spool)

    def _rows(self, path: PathLike, read: _Reader, rows: Iterable[Any], key: Any) -> None:
        for contig, own in groupby(rows, key):
            while some := list(islice(own, _ROWS_AT_ONCE)):
                self._store(path, read, contig, some)

    def _fasta(self, path: PathLike, file: BinaryIO, named: str | None) -> None:
        """A header with a bare word leaves it to the file's name to say which contig it is."""
        contig = None
        for piece in fasta_records(path, file):
            if isinstance(piece, Header):
                contig = chromosome_in(piece.contig) or named or piece.contig
            if contig is not None and piece:
                self._store(path, _sequence, contig, [piece])

    def _take(self, path: PathLike, is_member: bool) -> None:
        if (kind := file_kind(path)) in COHORTS:
            lines = open_cohort(path, kind).annotations(AllContigs(str(path)), "AA")
            self._rows(path, _annotated, lines, attrgetter("contig"))
        elif kind in ("trees", "tsz"):
            self._store(path, _trees, contig_by_name(path), [os.fspath(path)])
        elif kind == "grg":
            raise FileFormatError(f"{path}: a graph is not an ancestral source")
        elif is_archive(path):
            with unpacked(path) as archive:
                for _, chromosome, member in fasta_members(archive):
                    self._fasta(path, member, chromosome_in(chromosome))
        elif is_fasta(path):
            named = FASTA_NAME.fullmatch(Path(path).name) if is_member else None
            with reading(path, unzip=True) as file:
                self._fasta(path, file, chromosome_in(named[1]) if named else None)
        else:
            self._rows(path, _table, ancestral_entries(path), itemgetter(0))

    def _items(self, places: list[int]) -> Iterator[Any]:
        for place in places:
            self._spool.seek(place)
            yield from pickle.load(self._spool)

    def of(self, contig: str, zero_based: bool) -> Ancestral | None:
        """None if the source lacks the contig."""
        if not (spellings := self._stored.get(plain_name(contig))):
            return None
        label, read, places = spellings[choose_contig(self._source, list(spellings), contig)]
        found = read(label, contig, self._items(places))
        if isinstance(found, AncestralSequence):
            return found._replace(zero_based=zero_based)
        if zero_based:
            raise InputError("zero_based applies to a sequence, not to positions with alleles")
        return found


def within(ancestral: Ancestral, region: tuple[int, int] | None) -> Ancestral:
    """Less to send to a worker. A letter more at each end shows a source that is off by one."""
    if region is None or not isinstance(ancestral, AncestralSequence):
        return ancestral
    starts, _, letters = ancestral.letters
    first, end = max(region[0] - 2 - int(starts[0]), 0), region[1] + 2 - int(starts[0])
    if len(starts) > 1 or end <= 0 or first >= len(letters):
        return ancestral
    return ancestral._replace(
        letters=Stretches.whole(letters[first:end].tobytes(), starts[0] + first)
    )
