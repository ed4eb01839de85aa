"""What every job that needs ancestral alleles is given: a source that has them by contig."""

import contextlib
from collections.abc import Iterator
from functools import lru_cache
from typing import Protocol, TypeVar

from ..core.paths import PathLike
from .by_contig import ancestors_in
from .kinds import NO_SUCH_CONTIG, read_ancestral
from .lookup import Ancestral

_Alleles = TypeVar("_Alleles", covariant=True)


class AncestralSource(Protocol[_Alleles]):
    def for_contig(self, name: str | None) -> _Alleles:
        """What it has of this contig. None is that of a graph which does not know its own."""


class _Reading:
    def __init__(self, read: object) -> None:
        self.for_contig = lru_cache(1)(read)  # type: ignore[arg-type,var-annotated]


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
        yield _Reading(lambda known: read_ancestral(given, contig, known, any_contig))
        return
    with ancestors_in(given, scratch) as read:
        yield _Reading(lambda name: read(name) or NO_SUCH_CONTIG)
