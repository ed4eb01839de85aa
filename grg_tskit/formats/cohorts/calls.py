"""Genotype calls as rows of bits, which is what every reader of a cohort gives."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array, offsets_of, rows_of_runs, words_for
from ...core.errors import InputError
from ...core.jit import ONE, ZERO, at, bit, kernel, lowest_bit
from ...core.tables import NULL
from ..contigs import Selection

MISSING, ABSENT = -1, -2
#: The phase set of all the phased calls that name none.
NO_SET = 2


class Calls(NamedTuple):
    """Lines of a VCF, or whole sites, with one row of haplotype bits an allele.

    The first row of each is labelled with REF, but holds the haplotypes that have no call.
    """

    position: Array
    number: Array  # the line or record, for errors
    extent: Array  # objects: where a symbolic ALT ends, or None
    unphased: Array  # a row each: the haplotypes of the heterozygotes whose order is not known
    offsets: Array  # each one's first row, then the number of rows
    alleles: Array  # a string a row
    rows: Array

    def take(self, chosen: Array) -> "Calls":
        rows, offsets = rows_of_runs(self.offsets, chosen)
        position, number, extent, unphased = (column[chosen] for column in self[:4])
        return Calls(
            position, number, extent, unphased, offsets, self.alleles[rows], self.rows[rows]
        )

    def keep_rows(self, keep: Array) -> "Calls":
        offsets = offsets_of(keep)[self.offsets]
        return self._replace(offsets=offsets, alleles=self.alleles[keep], rows=self.rows[keep])

    @staticmethod
    def join(parts: Sequence["Calls"]) -> "Calls":
        if len(parts) == 1:
            return parts[0]
        lengths = (part._replace(offsets=np.diff(part.offsets)) for part in parts)
        joined = Calls(*map(np.concatenate, zip(*lengths, strict=True)))
        return joined._replace(offsets=offsets_of(joined.offsets))


class Lines(NamedTuple):
    """A stretch of a file. Individual `i` has the haplotypes from `i * ploidy`."""

    calls: Calls
    ploidy: int
    short: Array  # for each line, an individual whose call has fewer alleles than that, or NULL
    contigs: list[str]  # all that the stretch has, whether selected or not
    without_gt: list[int]  # the numbers of the lines that were left out for having no GT
    #: By line with `PS`, each individual's phase set; 0 unless it is a phased heterozygote.
    phase_sets: dict[int, Array]
    share: float  # of the file


class Annotation(NamedTuple):
    position: int
    alleles: list[str]  # REF first
    value: str


class Cohort(ABC):
    """A file or an array of calls. Each reading starts from its beginning."""

    label: str
    names: tuple[str, ...]
    first_contig = ""  # that of its first line
    header = ""
    ploidy = 1  # the least that its graph can have
    as_given = False  # whether its alleles are any text, without the meanings that VCF gives some

    def __str__(self) -> str:
        return self.label

    @cached_property
    def contigs(self) -> tuple[str, ...]:
        """Those that its header lists."""
        return tuple(re.findall(r"^##contig=<ID=([^,>]*)", self.header, re.MULTILINE))

    def blame(self, number: int, individual: int) -> str:
        return f"{self.place(number)}: sample {self.names[individual]!r}"

    def selection(self, contig: str | None, known: str | None = None, **more: Any) -> Selection:
        return Selection(self.label, self.contigs, self.header, contig, known, **more)

    @abstractmethod
    def place(self, number: int | None) -> str:
        """Where a line is, or with None the list of samples."""

    @abstractmethod
    def lines(self, select: Selection, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        """The selected lines, at no less than this ploidy. To `audit` is to hold a random few to
        a second parser."""

    def annotations(self, select: Selection, key: str) -> Iterator[Annotation]:
        """The selected lines that have this INFO key."""
        return iter(())


class PloidyGrew(Exception):
    """A call has more alleles than there is room for, so the work must start again."""

    def __init__(self, ploidy: int) -> None:
        self.ploidy = ploidy


def blank_lines(
    position: Array, number: Array, counts: Array, alleles: list[str], ploidy: int, individuals: int
) -> Lines:
    """Lines at which everybody has REF. `counts` has the number of alleles of each."""
    width, offsets = words_for(ploidy * individuals), offsets_of(counts)
    unphased, rows = (np.zeros((n, width), np.uint64) for n in (len(position), offsets[-1]))
    extent = np.full(len(position), None, object)
    calls = Calls(position, number, extent, unphased, offsets, np.array(alleles, object), rows)
    return Lines(calls, ploidy, np.full(len(position), NULL), [], [], {}, 0.0)


@kernel
def _pack(
    genotypes: Array,
    unordered: Array,
    ploidy: int,
    offsets: Array,
    rows: Array,
    unphased: Array,
    short: Array,
) -> tuple[int, int]:
    """Return the first line and individual with an allele that the line lacks, or NULL twice."""
    width = genotypes.shape[2]
    for line in range(len(genotypes)):
        first, count = offsets[line], offsets[line + 1] - offsets[line]
        for individual in range(genotypes.shape[1]):
            call, start = genotypes[line, individual], individual * ploidy
            differs, called, lacks = False, False, False
            for slot in range(ploidy):
                allele = int(np.int64(call[slot])) if slot < width else ABSENT
                if allele >= count or allele < ABSENT:
                    return line, individual
                if allele != 0:
                    rows[first + max(allele, 0), at((start + slot) >> 6)] |= bit(start + slot)
                differs |= allele != ABSENT and allele != call[0]
                called |= allele >= 0
                lacks |= allele == ABSENT
            if lacks and called and short[line] == NULL:
                short[line] = individual
            if differs and unordered[line, individual]:
                for sample in range(start, start + ploidy):
                    unphased[line, at(sample >> 6)] |= bit(sample)
    return NULL, NULL


def fill_lines(
    lines: Lines, start: int, genotypes: Array, unordered: Array, cohort: Cohort
) -> None:
    """Set the calls of the lines from `start`, given as lines by individuals by ploidy.

    `unordered` flags the calls without phase.
    """
    calls, span = lines.calls, slice(start, start + len(genotypes))
    if genotypes.shape[2] > lines.ploidy:
        raise PloidyGrew(genotypes.shape[2])
    given = (np.require(array, requirements=["C", "W"]) for array in (genotypes, unordered))
    targets = calls.offsets[start:], calls.rows, calls.unphased[span], lines.short[span]
    line, individual = _pack(*given, lines.ploidy, *targets)
    if line != NULL:
        alts = np.diff(calls.offsets)[start + line] - 1
        where = cohort.blame(int(calls.number[start + line]), individual)
        raise InputError(f"{where} has an allele beyond the {alts} in ALT, by its index")


@kernel
def _move_bits(rows: Array, target: Array, moved: Array) -> None:
    for row in range(len(rows)):
        for word in range(rows.shape[1]):
            samples = rows[row, word]
            while samples != ZERO:
                sample = target[at(64 * word + lowest_bit(samples))]
                if sample != NULL:
                    moved[row, at(sample >> 6)] |= bit(sample)
                samples &= samples - ONE


def with_samples(calls: Calls, origin: Array, count: int) -> Calls:
    """The same calls, of `count` haplotypes, for those in `origin` and in that order."""
    if np.array_equal(origin, np.arange(count)):
        return calls
    target = np.full(count, NULL)
    target[origin] = np.arange(len(origin))
    old = calls.unphased, calls.rows
    unphased, rows = (np.zeros((len(bits), words_for(len(origin))), np.uint64) for bits in old)
    _move_bits(calls.unphased, target, unphased)
    _move_bits(calls.rows, target, rows)
    return calls._replace(unphased=unphased, rows=rows)


def numbered_phase_sets(values: Array, genotypes: Array, unordered: Array) -> Array:
    """A line's entry in `Lines.phase_sets`, from each individual's `PS` as a number or as text."""
    differs = ((genotypes != genotypes[:, :1]) & (genotypes != ABSENT)).any(axis=1)
    is_phased = differs & ~unordered
    numbers = np.zeros(len(values), np.int64)
    distinct, index = np.unique(values[is_phased], return_inverse=True)
    # A missing value is a dot or nothing in text, and negative as a number.
    codes = [NO_SET if text[:1] in ".-" else hash(text) | 1 for text in map(str, distinct)]
    numbers[is_phased] = np.array(codes, np.int64)[index]
    return numbers
