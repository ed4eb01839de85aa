"""What every job that needs ancestral alleles is given: a source that has them by contig."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import IO, Protocol, TypeVar

from ..core.errors import InputError
from ..core.paths import PathLike
from ..core.progress import logged
from ..formats.contigs import ContigNames, plain_name
from ..formats.outputs import write_errors
from .by_contig import Spool
from .kinds import from_lists, read_for_graph
from .lookup import Ancestral, HeldSource
from .scanning import SourcePart, chosen, joined, scan

_Alleles = TypeVar("_Alleles", covariant=True)
#: What a genome's source has for a contig that it lacks.
_NO_SUCH_CONTIG = from_lists([], [])._replace(lacks_contig=True)


class AncestralSource(Protocol[_Alleles]):
    def for_contig(self, name: str | None) -> _Alleles:
        """The alleles of one contig. The name is None for a graph that does not know its own."""


class _OpenSource:
    """Keeps the last contig that was read, since each piece of a contig asks for it again."""

    def __init__(self, read: Callable[[str | None], Ancestral]) -> None:
        self.for_contig = lru_cache(1)(read)


def _held_contig(source: HeldSource, names: ContigNames, contig: str | None) -> Ancestral:
    name = names.find(contig or "")
    return source._alleles_of(name) if name else _NO_SUCH_CONTIG


def _spooled_contig(path: PathLike, spool: Spool[SourcePart], contig: str | None) -> Ancestral:
    parts = list(spool.parts_of(plain_name(contig or "")))
    return joined(chosen(path, parts, contig, None)) if parts else _NO_SUCH_CONTIG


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
    if not is_genome:
        yield _OpenSource(partial(read_for_graph, given, contig, any_contig=any_contig))
    elif isinstance(given, HeldSource):
        names = ContigNames("the inference", filter(None, given._contig_names()))
        yield _OpenSource(partial(_held_contig, given, names))
    elif isinstance(given, str | os.PathLike):
        with contextlib.ExitStack() as stack:
            with write_errors(scratch or tempfile.gettempdir()):
                spool = _spool_all(given, stack.enter_context(tempfile.TemporaryFile(dir=scratch)))
            yield _OpenSource(partial(_spooled_contig, given, spool))
    else:
        raise InputError("for a genome, ancestral must be the path of a file or of a folder")
