"""Genotype calls as rows of bits, which is what every reader of a cohort gives."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import chain, pairwise
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...core.arrays import (
    Array,
    offsets_of,
    pack_bits,
    rows_of_runs,
    run_of_rows,
    run_offsets,
    words_for,
)
from ...core.errors import FileFormatError, GRGError
from ...core.jit import ONE, ZERO, at, bit, kernel, lowest_bit
from ...core.labels import Labels, digests_of
from ...core.tables import NULL
from ..contigs import SORT_A_VCF, AllContigs, LineFilter, choose_contig, may_be, plain_name
from ..vcf.declarations import declared_in

MISSING, ABSENT = -1, -2
#: The phase set of all the phased calls that name none.
NO_SET = np.uint64(2)
PHASE_FIELDS, DEPTH_FIELDS = ("PS", "PSL"), ("DP", "MIN_DP")
#: In a gVCF these stand for any allele that is not listed.
UNSEEN = "<NON_REF>", "<*>"
#: The rows that are made at once. A line with many ALTs takes far more as rows than as text.
BATCH_BYTES = 4 << 20
_Read = TypeVar("_Read")


class Calls(NamedTuple):
    """Lines of a VCF, or whole sites, with one row of haplotype bits an allele.

    The first row of each is labelled with REF, but holds the haplotypes that have no call.
    """

    offsets: Array  # each one's first row, then the number of rows
    position: Array
    number: Array  # the line or record, for errors
    unphased: Array  # bits: the haplotypes of the heterozygotes whose order is not known
    absent: Array  # bits: the haplotypes that a short call lacks, which also have no call
    #: The rest have an entry a row.
    alleles: Array  # strings
    identifier: Array  # strings: the line's ID, or the empty one
    filter: Array  # the same for FILTER
    extent: Array  # what tells a symbolic ALT from another of its name, or None
    rows: Array

    @property
    def passes(self) -> Array:
        """Flags for the lines that failed no filter."""
        filters = self.filter[self.offsets[:-1]]
        return (filters == "") | (filters == "PASS")

    def _taken(self, offsets: Array, lines: Array | slice, rows: Array | slice) -> "Calls":
        by_line, by_row = self[1:_BY_ROW], self[_BY_ROW:]
        return Calls(offsets, *(c[lines] for c in by_line), *(c[rows] for c in by_row))

    def take(self, chosen: Array) -> "Calls":
        rows, offsets = rows_of_runs(self.offsets, chosen)
        return self._taken(offsets, chosen, rows)

    def between(self, start: int, end: int) -> "Calls":
        offsets = self.offsets[start : end + 1]
        return self._taken(offsets - offsets[0], slice(start, end), slice(*offsets[[0, -1]]))

    def keep_rows(self, keep: Array) -> "Calls":
        return self._taken(offsets_of(keep)[self.offsets], slice(None), keep)

    def as_site(
        self, origins: Sequence[int], alleles: Sequence[str], flags: Iterable[Array]
    ) -> "Calls":
        """One site in the place of these lines, whose rows stand for those in `origins`."""
        return self._taken(np.array([0, len(origins)]), slice(1), np.array(origins))._replace(
            unphased=np.bitwise_or.reduce(self.unphased)[None],
            absent=np.bitwise_and.reduce(self.absent)[None],
            alleles=np.array(alleles, object),
            rows=np.array([pack_bits(row.ravel()) for row in flags]),
        )

    @staticmethod
    def join(parts: Sequence["Calls"]) -> "Calls":
        if len(parts) == 1:
            return parts[0]
        lengths = (part._replace(offsets=np.diff(part.offsets)) for part in parts)
        joined = Calls(*map(np.concatenate, zip(*lengths, strict=True)))
        return joined._replace(offsets=offsets_of(joined.offsets))


def labels_of(calls: Calls, rows: Array) -> dict[str, Labels | None]:
    """The columns of `Mutations` that some rows of whole sites give."""
    absent = Labels.of_sets(calls.absent)
    return {
        "identifier": Labels.of_identifiers(calls.identifier[rows].tolist()),
        "filter": Labels.of_entries(calls.filter[rows].tolist()),
        "extent": Labels.of_entries(calls.extent[rows].tolist()),
        "absent": absent and absent[run_of_rows(calls.offsets)[rows]],
    }


_BY_ROW = Calls._fields.index("alleles")


class Lines(NamedTuple):
    """A stretch of a file. Individual `i` has the haplotypes from `i * ploidy`."""

    calls: Calls
    ploidy: int
    without_gt: list[int]  # the numbers of the selected lines of `contig` that have no GT
    #: By line with `PS` or `PSL`, each individual's phase set; 0 but for a phased heterozygote.
    phase_sets: dict[int, Array]
    share: float  # of the file
    #: By `Calls.number`, the last position of a line that has no ALT but gVCF's unseen one.
    block_ends: dict[int, int]
    contig: str = ""  # that of all its lines, of which perhaps none has calls


class Annotation(NamedTuple):
    position: int
    alleles: list[str]  # REF first
    value: str
    contig: str
    probability: str | None = None  # the value of the same key with `_prob` after it


class Cohort(ABC):
    """A file or an array of calls. Each reading starts from its beginning."""

    label: str
    names: tuple[str, ...]
    first_contig = ""  # that of its first line
    #: Its header, without the contigs, of which there can be so many that a search would be slow.
    header = ""
    declared = declared_in("")
    #: Those that its header lists. A reading may add one that it did not.
    contigs: dict[str, None]
    lengths: Mapping[str, int] = {}
    lists_all_contigs = False
    ploidy = 1  # the least that its graph can have
    as_given = False  # whether its alleles are any text, without the meanings that VCF gives some
    #: What an error says to do with an unsorted file of this format.
    how_to_sort = SORT_A_VCF
    #: The contig that each of the file's codes stands for, where that is not its name.
    contig_codes: Mapping[str, str] = {}

    def __str__(self) -> str:
        return self.label

    def take_header(self, text: str) -> None:
        try:
            self.declared = declared_in(text)
        except ValueError as error:
            raise FileFormatError(f"{self.label}: cannot read the header: {error}") from None
        self.header, self.lengths = re.sub(r"\n##contig=<.*", "", text), self.declared.lengths
        self.contigs = dict.fromkeys(self.declared.contigs.values())

    @cached_property
    def is_from_plink(self) -> bool:
        """If so, chromosome 0 and position 0 mean that a marker's place is not known."""
        return "\n##source=PLINK" in self.header

    def opened_whole(self) -> "Cohort":
        """The file that it is a piece of, if it is one."""
        return self

    def contig_length(self, contig: str | None) -> int | None:
        return self.lengths.get(contig or "")

    @property
    def provisional_refs(self) -> bool:
        """Whether a REF may be either allele, and not the reference genome's."""
        return False

    def contigs_with_lines(self) -> list[str]:
        """Every contig of a file that has a line, in the file's order, sorted or not."""
        raise NotImplementedError

    def line_counts(self) -> dict[str, int]:
        """Each contig's lines, with or without GT. It refuses what cannot be read by regions."""
        raise NotImplementedError

    def blame(self, number: int, individual: int) -> str:
        return f"{self.place(number)}: sample {self.names[individual]!r}"

    def contig_meant(self, name: str | None) -> str | None:
        """A contig also answers to the code that the file has for it, as X does to PLINK's 23."""
        return name and self.contig_codes.get(plain_name(name), name)

    def selection(self, contig: str | None, known: str | None = None, **more: Any) -> LineFilter:
        contig, known = self.contig_meant(contig), self.contig_meant(known)
        listed = self.contigs if self.lists_all_contigs and contig not in self.contigs else ()
        if contig and listed and not any(may_be(name, contig) for name in listed):
            choose_contig(self.label, listed, contig)  # which refuses it
        return LineFilter(self.label, self.contigs, self.header, contig, known, **more)

    def all_contigs(self, skipped: Container[str] = ()) -> LineFilter:
        return AllContigs(self.label, skipped, self.how_to_sort)

    @abstractmethod
    def place(self, number: int | None) -> str:
        """Where a line is, or with None the list of samples."""

    @abstractmethod
    def lines(self, select: LineFilter, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        """The selected lines, at no less than this ploidy. To `audit` is to hold a random few to
        a second parser."""

    def annotations(self, select: LineFilter, key: str) -> Iterator[Annotation]:
        """The selected lines that have this INFO key."""
        return iter(())


def read_once(read: Callable[..., _Read], keep: int = 1) -> Callable[..., _Read]:
    """Each piece of a genome opens its files anew, so a process keeps what it last read of them.

    The arguments of `read` are paths, and its result is kept while those files stay as they are.
    """
    kept = lru_cache(keep)(lambda versions, *paths: read(*paths))
    version = attrgetter("st_ino", "st_size", "st_ctime_ns")
    return lambda *paths: kept(tuple(map(version, map(os.stat, paths))), *paths)


class PloidyGrew(Exception):
    """A call has more alleles than there is room for, so the work must start again."""

    def __init__(self, ploidy: int) -> None:
        self.ploidy = ploidy


def batches(counts: Array, haplotypes: int, *contigs: Array) -> list[slice]:
    """Cut lines, which have `counts` alleles, into batches whose rows take little memory.

    `contigs` numbers each line's contig, so that no batch spans two.
    """
    ends = run_offsets(np.cumsum(counts) * (8 * words_for(haplotypes)) // BATCH_BYTES, *contigs)
    return [slice(*pair) for pair in pairwise(ends.tolist())]


def blank_lines(
    position: Array,
    number: Array,
    counts: Array,
    alleles: list[str],
    ploidy: int,
    individuals: int,
    identifiers: Sequence[str] = (),
    filters: Sequence[str] = (),
) -> Lines:
    """Lines at which everybody has REF. `counts` has the number of alleles of each."""
    width = words_for(ploidy * individuals)
    unphased, absent = np.zeros((2, len(position), width), np.uint64)
    labels = (np.array(texts or [""] * len(position), object) for texts in (identifiers, filters))
    identifier, verdict = (column.repeat(counts) for column in labels)
    rows, extent = np.zeros((len(alleles), width), np.uint64), np.empty(len(alleles), object)
    by_row = np.array(alleles, object), identifier, verdict, extent, rows
    calls = Calls(offsets_of(counts), position, number, unphased, absent, *by_row)
    return Lines(calls, ploidy, [], {}, 0.0, {})


def read_batches(
    cohort: Cohort, spans: list[slice], contigs: list[str], read: Callable[[slice], Lines]
) -> Iterator[Lines]:
    """Read the first batch, which as a rule is all, on this thread, and the rest when asked for.

    A batch that fails gives empty lines of its contig before it raises. So the contig before it
    is seen to be whole, and the error is laid to the right one.
    """

    def failing(contig: str, error: GRGError) -> Iterator[Lines]:
        none = np.empty(0, np.int64)
        yield blank_lines(none, none, none, [], 1, len(cohort.names))._replace(contig=contig)
        raise error

    def attempt(span: slice, contig: str) -> Iterable[Lines]:
        try:
            return [read(span)._replace(contig=contig)]
        except GRGError as error:
            return failing(contig, error)

    results = map(attempt, spans, contigs)
    return chain(next(results), chain.from_iterable(results) if len(spans) > 1 else ())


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
    """The same calls, of `count` haplotypes, for those in `origin`, where NULL is an absent one."""
    target = np.full(count + 1, NULL)
    target[origin] = np.arange(len(origin))

    def moved(bits: Array) -> Array:
        _move_bits(bits, target, new := np.zeros((len(bits), words_for(len(origin))), np.uint64))
        return new

    rows, lacking = moved(calls.rows), pack_bits(origin == NULL)
    rows[calls.offsets[:-1]] |= lacking
    unphased, absent = moved(calls.unphased), moved(calls.absent) | lacking
    return calls._replace(unphased=unphased, absent=absent, rows=rows)


@kernel
def _flag_heterozygotes(
    offsets: Array, rows: Array, unphased: Array, ploidy: int, flags: Array
) -> None:
    for line in range(len(unphased)):
        missing = rows[offsets[line]]
        for row in range(offsets[line] + 1, offsets[line + 1]):
            for word in range(rows.shape[1]):
                carriers = rows[row, word] & ~unphased[line, word]
                while carriers != ZERO:
                    individual = (64 * word + lowest_bit(carriers)) // ploidy
                    carriers &= carriers - ONE
                    for other in range(individual * ploidy, (individual + 1) * ploidy):
                        alike = rows[row, at(other >> 6)] | missing[at(other >> 6)]
                        flags[individual] |= alike & bit(other) == ZERO


def phased_heterozygotes(calls: Calls, individuals: int, ploidy: int) -> Array:
    """Flag the individuals that, on some line, have an ALT and another allele in a known order."""
    flags = np.zeros(individuals, bool)
    _flag_heterozygotes(calls.offsets, calls.rows, calls.unphased, ploidy, flags)
    return flags


def _set_name(values: Iterable[object]) -> str:
    """A missing value is a dot or nothing in text, and negative as a number."""
    names = {name for value in values for name in str(value).split(",") if name[:1] not in ".-"}
    return ",".join(sorted(names))


def numbered_phase_sets(fields: Iterable[Array], genotypes: Array, unordered: Array) -> Array:
    """A line's entry in `Lines.phase_sets`, from each individual's `PS` and `PSL`."""
    differs = ((genotypes != genotypes[:, :1]) & (genotypes != ABSENT)).any(axis=1)
    numbers = np.where(differs & ~unordered, NO_SET, ZERO)
    for values in fields:
        listed = values.reshape(len(numbers), -1)[unnamed := numbers == NO_SET].tolist()
        digests = digests_of(Labels.of_entries(list(map(_set_name, listed))), len(listed))
        numbers[unnamed] = np.where(digests == 0, NO_SET, digests)
    return numbers
