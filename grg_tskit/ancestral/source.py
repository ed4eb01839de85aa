"""Open an ancestral source of any kind, as one that gives its alleles by contig."""

import contextlib
import os
import pickle
import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import IO, Any, Generic, TypeVar

import numpy as np

from ..core.display import logged
from ..core.errors import InputError
from ..core.paths import PathLike
from ..core.tables import MAX_POSITION
from ..formats.cohorts.calls import Cohort
from ..formats.contigs import (
    ContigNames,
    by_exact_name,
    check_same_contig,
    choose_contig,
    chromosome_in,
    plain_name,
)
from ..formats.files import as_path, is_stream
from ..formats.outputs import write_errors
from ..formats.registry import COHORTS, file_kind, files_in, open_cohort
from ..formats.vcf.outgroup_lines import outgroups_in
from .fasta import Stretch, parse_header
from .lookup import (
    NO_ALLELES,
    Ancestral,
    AncestralAlleles,
    AncestralSequence,
    HeldSource,
    Lookup,
    gathered,
)
from .scanning import SourcePart, chosen, from_annotations, from_trees, joined, read_contig, scan

_SEQUENCE = re.compile(r"[ACGTUNRYSWKMBDHVXacgtunryswkmbdhvx.*?-]*|[0-9Nn.-]*")
_LONGEST_PATH = 4096
#: Classes that stand for a sequence, by name so as not to import them, and the field that has it.
_SEQUENCE_FIELDS = {"ReferenceSequence": "data", "FlipWorkload": "sequence"}


def from_lists(positions: Iterable[object], alleles: Iterable[object]) -> AncestralAlleles:
    try:
        exact = np.asarray(positions if isinstance(positions, np.ndarray) else list(positions))
        texts = ["" if allele is None else allele for allele in alleles]
    except (TypeError, ValueError):
        raise InputError("ancestral must pair a list of positions with a list of alleles") from None
    if exact.shape != (len(texts),):
        raise InputError(f"ancestral has {exact.size:,} positions but {len(texts):,} alleles")
    if not all(isinstance(text, str) for text in texts):
        raise InputError("ancestral alleles must be strings, or None where unknown")
    if exact.dtype.kind not in "iuf" or not np.all(
        (exact == np.floor(exact)) & (exact >= 0) & (exact <= MAX_POSITION)
    ):
        raise InputError("ancestral positions must be whole numbers, as in grg.sites_position")
    stated = Lookup.of(list(map(str, texts)), whole=True)
    return gathered(exact.astype(np.int64), stated, {}, must_agree=True)


def _is_sequence(text: str) -> bool:
    """Whether a string is the letters themselves, and not a path."""
    if os.path.isfile(text) or os.path.isdir(text):
        return False
    return len(text) > _LONGEST_PATH or "\n" in text or bool(_SEQUENCE.fullmatch(text))


def _read(source: Any, contig: str | None, known: str | None) -> Ancestral:
    if field := _SEQUENCE_FIELDS.get(type(source).__name__):
        source = getattr(source, field).encode()
    elif isinstance(source, str) and _is_sequence(source):
        source = source.rstrip().encode(errors="replace")
    if isinstance(source, str | os.PathLike):
        # A lone tree sequence fits any contig, and a lone cohort may have an index.
        is_lone = not is_stream(as_path(source)) and files_in(source) == [source]
        kind = file_kind(source) if is_lone else None
        if kind in ("trees", "tsz"):
            return from_trees(source)
        if kind not in COHORTS:
            return read_contig(source, contig, known)
        source = open_cohort(source, kind)
    if isinstance(source, Cohort):
        return by_exact_name(lambda: from_annotations(source, contig, known))
    if isinstance(source, HeldSource):
        names: Any = list(source._contigs)
        meant = None if names == [None] else choose_contig("the inference", names, contig, known)
        return source._alleles_of(meant)
    if type(source).__name__ == "TreeSequence":
        return from_trees(source)
    if isinstance(source, bytes | bytearray):
        if not source or not _SEQUENCE.fullmatch(source.decode("latin-1")):
            raise InputError(
                "the ancestral sequence is empty or is not all bases; give a FASTA by its path"
            )
        letters = Stretch(0, np.frombuffer(source, np.uint8))
        return AncestralSequence("the ancestral sequence", None, letters, False)
    if isinstance(source, Mapping):
        return from_lists(source.keys(), source.values())
    if isinstance(source, tuple | list) and len(source) == 2:
        return from_lists(*source)
    raise InputError(
        "ancestral must be a path, a sequence, a tree sequence, a mapping from position to "
        f"allele, or (positions, alleles), not {type(source).__name__}"
    )


@logged("Reading the ancestral alleles")
def read_for_graph(
    source: object, contig: str | None, known: str | None, any_contig: bool
) -> Ancestral:
    """Read any kind of source, for a graph whose contig may be `known`."""
    found = _read(source, contig, known)
    if not any_contig:
        label = found.name if isinstance(source, HeldSource) else source
        check_same_contig(label, contig_named(found, None), known, ", or pass --allow-mismatch")
    return found


def counted_from(ancestral: Ancestral | None, zero_based: bool, is_stated: bool = True) -> Any:
    """The source with its letters counted from 0 or from 1. Only a sequence has that choice."""
    if isinstance(ancestral, AncestralSequence):
        return ancestral._replace(zero_based=zero_based)
    if zero_based and is_stated and ancestral is not None and not ancestral.lacks_contig:
        raise InputError("zero_based applies to a sequence, not to positions with their alleles")
    return ancestral


def contig_named(ancestral: Ancestral, option: str | None) -> str | None:
    """The contig that the option names, or else the source."""
    if option is not None:
        return parse_header(option).contig if ":" in option else option
    if isinstance(ancestral, AncestralSequence):
        return chromosome_in(ancestral.contig or "")
    return ancestral.contig


_Part = TypeVar("_Part")


@dataclass
class _Stored(Generic[_Part]):
    """Some parts in a spool. They are loaded one at a time, but a worker is sent them all."""

    file: IO[bytes]
    places: list[int]

    def __iter__(self) -> Iterator[_Part]:
        for place in self.places:
            self.file.seek(place)
            yield pickle.load(self.file)

    def __reduce__(self) -> tuple[type, tuple[list[_Part]]]:
        return list, (list(self),)


class Spool(Generic[_Part]):
    """The parts of a source in a temporary file, by contig. All are added before any is read."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        #: Where in the file each contig's parts start.
        self.contigs: dict[str, list[int]] = defaultdict(list)

    def add(self, part: _Part, contigs: Iterable[str]) -> None:
        for contig in contigs:
            self.contigs[contig].append(self._file.tell())
        pickle.dump(part, self._file, pickle.HIGHEST_PROTOCOL)

    def parts_of(self, contig: str | None) -> Iterable[_Part]:
        return _Stored(self._file, [] if contig is None else self.contigs.get(contig, []))


def within(ancestral: Ancestral, region: tuple[int, int] | None) -> Ancestral:
    """A worker's share of a sequence. The extra letters at each end show if it is off by one."""
    if region is None or not isinstance(ancestral, AncestralSequence):
        return ancestral
    whole = ancestral.letters
    first, end = (max(at - whole.start, 0) for at in (region[0] - 2, region[1] + 2))
    share = Stretch(whole.start + first, whole.letters[first:end].copy())
    return ancestral._replace(letters=share, whole_extent=(whole.start, whole.end))


_Alleles = TypeVar("_Alleles")


@dataclass(frozen=True)
class AncestralSource(Generic[_Alleles]):
    #: The alleles of one contig. The name is None for a graph that does not know its own.
    for_contig: Callable[[str | None], _Alleles]


def _outgroups_of(source: Any) -> frozenset[str]:
    """Those that an inference or a VCF's header names. In a folder, any file may name them."""
    if isinstance(source, HeldSource):
        return frozenset(source._outgroup_names)
    if isinstance(source, Cohort):
        return outgroups_in(source.header)
    is_path = isinstance(source, str | os.PathLike) and os.path.exists(source)
    if not is_path or is_stream(as_path(source)):
        return frozenset()
    cohorts = (open_cohort(path) for path in files_in(source) if file_kind(path) in COHORTS)
    return frozenset().union(*map(_outgroups_of, cohorts))


def _held_contig(source: HeldSource, names: ContigNames, contig: str | None) -> Ancestral:
    if name := names.find(contig or ""):
        return source._alleles_of(name)
    return NO_ALLELES._replace(name="the inference", lacks_contig=True)


def _spooled_contig(path: PathLike, spool: Spool[SourcePart], contig: str | None) -> Ancestral:
    if parts := list(spool.parts_of(plain_name(contig or ""))):
        return joined(chosen(path, parts, contig, None))
    return NO_ALLELES._replace(name=str(path), lacks_contig=True)


@logged("Reading the ancestral alleles")
def _spool_all(path: PathLike, file: IO[bytes]) -> Spool[SourcePart]:
    """Read a whole source once, and file each part under every contig that it may be of."""
    spool = Spool[SourcePart](file)
    for part in scan(path):
        if part.contig is None:
            raise InputError(f"{path}: for a genome, a table needs a column of contigs")
        spool.add(part, {plain_name(part.contig), plain_name(part.file_contig or part.contig)})
    if not spool.contigs:
        raise InputError(f"{path} names no ancestral allele")
    return spool


@contextlib.contextmanager
def open_ancestral(
    given: object,
    *,
    is_genome: bool,
    contig: str | None = None,
    any_contig: bool = False,
    scratch: PathLike | None = None,
) -> Iterator[AncestralSource[Ancestral]]:
    """Open any kind of source.

    A genome's is read once, into a temporary file in the folder `scratch`, and a contig that it
    lacks gets alleles with `lacks_contig`. For one graph, `contig` chooses among the source's
    contigs, and another contig than the graph's is refused unless `any_contig`.
    """
    read: Callable[[str | None], Ancestral]
    with contextlib.ExitStack() as stack:
        if not is_genome:
            read = partial(read_for_graph, given, contig, any_contig=any_contig)
        elif isinstance(given, HeldSource):
            names = ContigNames("the inference", filter(None, given._contigs))
            read = partial(_held_contig, given, names)
        elif isinstance(given, str | os.PathLike):
            with write_errors(scratch or tempfile.gettempdir()):
                spool = _spool_all(given, stack.enter_context(tempfile.TemporaryFile(dir=scratch)))
            read = partial(_spooled_contig, given, spool)
        else:
            raise InputError("for a genome, ancestral must be the path of a file or of a folder")
        outgroups = _outgroups_of(given)
        # The last contig is kept, since each piece of a contig asks for it again.
        yield AncestralSource(lru_cache(1)(lambda name: read(name)._replace(outgroups=outgroups)))
