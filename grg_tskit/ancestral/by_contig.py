"""An ancestral source for a whole genome. It is read once, into a temporary file."""

import contextlib
import os
import pickle
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO

from ..core.errors import InputError
from ..core.phases import logged
from ..formats.contigs import plain_name
from .fasta import Stretches
from .lookup import Ancestral, AncestralSequence
from .scanning import Part, chosen, joined, scan


class Ancestors:
    def __init__(self, source: object, spool: IO[bytes]) -> None:
        if not isinstance(source, str | os.PathLike):
            raise InputError("for a genome, ancestral must be the path of a file or of a folder")
        self._source, self._spool = source, spool
        #: The parts that may be of each contig. Their content is its place in the spool.
        self._parts: dict[str, list[Part]] = defaultdict(list)
        with logged("Reading the ancestral alleles"):
            for part in scan(source, lambda part: True):
                if part.contig is None:
                    raise InputError(f"{source}: for a genome, a table needs a column of contigs")
                for name in {plain_name(part.contig), plain_name(part.file_contig or part.contig)}:
                    self._parts[name].append(part._replace(content=spool.tell()))
                pickle.dump(part.content, spool, pickle.HIGHEST_PROTOCOL)
        if not self._parts:
            raise InputError(f"{source} names no ancestral allele")

    def _loaded(self, part: Part) -> Part:
        self._spool.seek(part.content)
        return part._replace(content=pickle.load(self._spool))

    def of(self, contig: str, zero_based: bool) -> Ancestral | None:
        """None if the source lacks the contig."""
        if not (parts := self._parts.get(plain_name(contig))):
            return None
        found = joined([self._loaded(part) for part in chosen(self._source, parts, contig, None)])
        if isinstance(found, AncestralSequence):
            return found._replace(zero_based=zero_based)
        if zero_based:
            raise InputError("zero_based applies to a sequence, not to positions with alleles")
        return found


@contextlib.contextmanager
def ancestors_in(source: object, zero_based: bool) -> Iterator[Callable[[str], Ancestral | None]]:
    """Each contig's ancestral alleles, or None if there is no source or it lacks the contig."""
    if source is None:
        yield lambda contig: None
        return
    with tempfile.TemporaryFile() as spool:
        yield partial(Ancestors(source, spool).of, zero_based=zero_based)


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
