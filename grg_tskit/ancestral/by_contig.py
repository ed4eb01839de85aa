"""Hand out a source one contig at a time, without holding the other contigs in memory."""

import pickle
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Generic, TypeVar

from .fasta import Stretches
from .lookup import Ancestral, AncestralSequence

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
    starts, _, letters = ancestral.letters
    if len(starts) > 1:
        return ancestral
    start, count = int(starts[0]), len(letters)
    first, end = (min(max(at - start, 0), count) for at in (region[0] - 2, region[1] + 2))
    share = Stretches.whole(letters[first:end].tobytes(), start + first)
    return ancestral._replace(letters=share, whole_extent=(start, start + count))
