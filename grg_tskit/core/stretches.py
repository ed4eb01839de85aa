"""A set of samples for every base of a contig, such as those who have no call there.

A set is a Python integer with a bit for each sample, and arrays of sets hold objects. The set of
all samples is always -1, so that a mask needs no sample count and takes no room.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Array, pack_bits, run_offsets, unpack_bits, words_for
from .bases import END, Bases
from .labels import Labels, entries_of, set_bytes, set_samples

NOBODY, EVERYONE = 0, -1
#: The flags that are unpacked at once.
_MOST_FLAGS = 1 << 24


def sets_of(rows: Array, count: int) -> Array:
    """From rows of bits, for `count` samples."""
    known = {(1 << count) - 1: EVERYONE}
    numbers = (int.from_bytes(row.tobytes(), "little") for row in rows)
    return np.array([known.setdefault(number, number) for number in numbers], object)


def set_of(samples: Array, count: int) -> int:
    flags = np.zeros((1, count), bool)
    flags[0, samples] = True
    return int(sets_of(pack_bits(flags), count)[0])


def distinct(sets: Iterable[int], count: int) -> tuple[Array, Array]:
    """A row of bits for each different set, and each set's row. Rows 0 and 1 are none and all."""
    known = {NOBODY: 0, EVERYONE: 1}
    index = np.fromiter((known.setdefault(one, len(known)) for one in sets), np.int64)
    everyone, size = (1 << count) - 1, 8 * words_for(count)
    data = bytearray().join((one & everyone).to_bytes(size, "little") for one in known)
    return np.frombuffer(data, np.uint64).reshape(len(known), -1), index


def among(sets: Array, count: int, samples: Array) -> Array:
    """The sets with only these samples, numbered in their order. Sample -1 is in every set."""
    rows, index = distinct(sets, count)
    parts = []
    for some in np.array_split(rows, len(rows) * count // _MOST_FLAGS + 1):
        flags = np.pad(unpack_bits(some, count), [(0, 0), (0, 1)], constant_values=True)
        parts.append(sets_of(pack_bits(flags[:, samples]), len(samples)))
    return np.concatenate(parts)[index]


def from_labels(labels: Labels | None, size: int, count: int) -> Array:
    """The sets of a column of `size` rows."""
    entries, index = entries_of(labels, size)
    return np.array([set_of(set_samples(entry), count) for entry in entries], object)[index]


def to_labels(sets: Array, count: int) -> Labels | None:
    rows, index = distinct(sets, count)
    entries = [set_bytes(np.flatnonzero(unpack_bits(row, count))) for row in rows]
    return Labels.of(np.where(index == 0, 0, ~index), entries)


@dataclass(frozen=True, eq=False)
class Stretches:
    #: They increase from 0. A stretch lasts until the next starts, and the last has no end.
    starts: Array
    sets: Array  # neighbours differ

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Stretches)
            and np.array_equal(self.starts, other.starts)
            and np.array_equal(self.sets, other.sets)
        )

    def __hash__(self) -> int:
        return hash(self.starts.tobytes())

    @staticmethod
    def of(starts: Array, sets: Array) -> "Stretches":
        """Stretches that are empty go, and neighbours with one set become one."""
        is_real = np.diff(starts.clip(max=END), append=END) > 0
        changes = run_offsets(sets[is_real])[:-1]
        return Stretches(starts[is_real][changes], sets[is_real][changes])

    @staticmethod
    def over(bases: Bases, inside: int = EVERYONE) -> "Stretches":
        starts = np.append(0, bases.bounds)
        return Stretches.of(starts, np.array([NOBODY, inside], object)[np.arange(len(starts)) % 2])

    def at(self, positions: Array) -> Array:
        return self.sets[self.starts.searchsorted(positions, "right") - 1]

    def where(self, flags: Array) -> Bases:
        """The bases of the flagged stretches."""
        changes = np.diff(flags, prepend=False, append=False)
        return Bases(np.append(self.starts, END)[changes])

    def combined(self, other: "Stretches", change: Callable[[Array, Array], Array]) -> "Stretches":
        starts = np.union1d(self.starts, other.starts)
        return Stretches.of(starts, change(self.at(starts), other.at(starts)))

    def __or__(self, other: "Stretches") -> "Stretches":
        return self if other is NOWHERE else self.combined(other, operator.or_)

    def __and__(self, other: "Stretches") -> "Stretches":
        return self if self is NOWHERE else self.combined(other, operator.and_)

    def with_sets(self, positions: Array, sets: Array) -> "Stretches":
        """With other sets at some single bases, which are in increasing order."""
        starts = np.unique(np.concatenate([self.starts, positions, positions + 1]))
        changed = self.at(starts)
        changed[starts.searchsorted(positions)] = sets
        return Stretches.of(starts, changed)

    def among(self, count: int, samples: Array) -> "Stretches":
        return Stretches.of(self.starts, among(self.sets, count, samples))

    def beside(self, count: int, other: "Stretches", more: int) -> "Stretches":
        """Its own `count` samples, and then `more` of another."""

        def joined(ours: Array, theirs: Array) -> Array:
            sets, differ = ours.copy(), (ours != theirs) | (ours > 0)
            sets[differ] = ours[differ] & (1 << count) - 1 | (theirs[differ] & last) << count
            return sets

        last = (1 << more) - 1
        return self.combined(other, joined)


NOWHERE = Stretches(np.zeros(1, np.int64), np.array([NOBODY], object))
EVERYWHERE = Stretches(np.zeros(1, np.int64), np.array([EVERYONE], object))


def folded(
    parts: Sequence[Stretches], join: Callable[[Stretches, Stretches], Stretches]
) -> Stretches:
    """Join many, half by half, so that no stretch is copied often."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return join(folded(parts[:half], join), folded(parts[half:], join))
