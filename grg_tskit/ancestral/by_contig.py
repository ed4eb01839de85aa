"""An ancestral source for a whole genome. It is read once, into a temporary file."""

import contextlib
import os
import pickle
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import IO

from ..core.errors import InputError
from ..core.paths import PathLike
from ..core.progress import logged
from ..formats.contigs import ContigNames, plain_name
from ..formats.outputs import write_errors
from .fasta import Stretches
from .lookup import Ancestral, AncestralSequence, HeldSource
from .scanning import SourcePart, chosen, joined, scan


class Ancestors:
    def __init__(self, source: object, spool: IO[bytes]) -> None:
        if not isinstance(source, str | os.PathLike):
            raise InputError("for a genome, ancestral must be the path of a file or of a folder")
        self._source, self._spool = source, spool
        #: The parts that may be of each contig. Their content is its place in the spool.
        self._parts: dict[str, list[SourcePart]] = defaultdict(list)
        with logged("Reading the ancestral alleles"):
            for part in scan(source, lambda part: True):
                if part.contig is None:
                    raise InputError(f"{source}: for a genome, a table needs a column of contigs")
                for name in {plain_name(part.contig), plain_name(part.file_contig or part.contig)}:
                    self._parts[name].append(part._replace(content=spool.tell()))
                pickle.dump(part.content, spool, pickle.HIGHEST_PROTOCOL)
        if not self._parts:
            raise InputError(f"{source} names no ancestral allele")

    def _loaded(self, part: SourcePart) -> SourcePart:
        self._spool.seek(part.content)
        return part._replace(content=pickle.load(self._spool))

    def of(self, contig: str) -> Ancestral | None:
        """None if the source lacks the contig."""
        if not (parts := self._parts.get(plain_name(contig))):
            return None
        return joined([self._loaded(part) for part in chosen(self._source, parts, contig, None)])


@contextlib.contextmanager
def ancestors_in(
    source: object, scratch: PathLike | None = None
) -> Iterator[Callable[[str], Ancestral | None]]:
    """Each contig's ancestral alleles, from a temporary file in the folder `scratch`."""
    if isinstance(source, HeldSource):
        names = ContigNames("the inference", filter(None, source._contig_names()))
        yield lambda contig: source._alleles_of(name) if (name := names.find(contig)) else None
        return
    with contextlib.ExitStack() as stack:
        with write_errors(scratch or tempfile.gettempdir()):
            ancestors = Ancestors(source, stack.enter_context(tempfile.TemporaryFile(dir=scratch)))
        yield ancestors.of


def within(ancestral: Ancestral, region: tuple[int, int] | None) -> Ancestral:
    """Less to send to a worker. A letter more at each end shows a source that is off by one."""
    if region is None or not isinstance(ancestral, AncestralSequence):
        return ancestral
    starts, _, letters = ancestral.letters
    if len(starts) > 1:
        return ancestral
    start, count = int(starts[0]), len(letters)
    first, end = (min(max(at - start, 0), count) for at in (region[0] - 2, region[1] + 2))
    share = Stretches.whole(letters[first:end].tobytes(), start + first)
    return ancestral._replace(letters=share, whole_extent=(start, start + count))
