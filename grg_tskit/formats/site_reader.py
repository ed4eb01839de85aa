"""Read one contig of a cohort, a block of sites at a time, in the order of a graph's samples."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from ..core.arrays import Array, pack_bits, run_of_rows, unpack_bits
from ..core.errors import FileFormatError, InputError, SampleMismatch, warn
from ..core.paths import PathLike
from ..core.tables import NULL, Tables
from .array_cohort import ArrayCohort
from .calls import NO_SET, Calls, Cohort, Lines, with_samples
from .contigs import Selection
from .files import file_kind, reading
from .htslib import Bcf
from .line_merging import LOWER_CASE_BASES, Merging
from .sample_matching import HINT, Layout, match_samples
from .vcf import Vcf
from .vcf_zarr import VcfZarr

_Result = TypeVar("_Result")
_UNSORTED_BLOCK_BITS = 1 << 24


class Unsorted(FileFormatError):
    """A line's position is below that of the line before it."""


def open_cohort(path: PathLike) -> Cohort:
    if (kind := file_kind(path)) == "zarr":
        return VcfZarr(path)
    if kind != "vcf":
        raise FileFormatError(f"{path}: not a VCF or BCF: it does not start with ##fileformat=VCF")
    with reading(path, unzip=True) as file:
        is_binary = file.read(3) == b"BCF"
    return Bcf(path) if is_binary else Vcf(path)


def first_contig(cohort: Cohort) -> str | None:
    """The chromosome of the first line, if the file names one."""
    select = Selection(cohort.label, cohort.contigs, cohort.header, None)
    if cohort.names:
        next(cohort.lines(select, 1, 1, False), None)
    return select.finish()


def in_any_order(read: Callable[[bool], _Result]) -> _Result:
    """Call `read(False)`, and if that meets an unsorted file, `read(True)`, which sorts it."""
    try:
        return read(False)
    except Unsorted:
        return read(True)


def _heterozygotes(calls: Calls, num_samples: int, ploidy: int) -> Array:
    """Flag the individuals that, on some line, have an ALT and also another allele."""
    first = calls.offsets[:-1]
    carried = np.delete(calls.rows, first, axis=0)
    called = ~np.delete(calls.rows[first[run_of_rows(calls.offsets)]], first, axis=0)
    shape = len(carried), num_samples // ploidy, ploidy
    carries, lacks = (
        unpack_bits(rows, num_samples).reshape(shape).any(axis=2)
        for rows in (carried, called & ~carried)
    )
    return np.any(carries & lacks, axis=0)


class SiteReader:
    """With `sort`, it holds the whole contig, at a bit a call. Otherwise it streams."""

    def __init__(
        self,
        cohort: Cohort,
        select: Selection,
        layout: Layout,
        threads: int,
        *,
        sort: bool = False,
        audit: bool = False,
    ) -> None:
        self.cohort, self._select, self._layout = cohort, select, layout
        self._threads, self._sort, self._audit = threads, sort, audit
        self.num_samples = len(layout.column)
        self._merging = Merging(self.num_samples, layout.ploidy, cohort.place)
        self._merging.as_given = isinstance(cohort, ArrayCohort)
        self._without_gt: list[int] = []
        self._names_sets = "##FORMAT=<ID=PS," in cohort.header
        self._first_set = np.zeros(len(cohort.names), np.int64)
        self._has_several_sets = np.zeros(len(cohort.names), bool)
        #: These are known once the last block has been read.
        self.contig: str | None = None
        self.num_unphased, self.has_short_calls, self._has_heterozygote = 0, False, False

    @property
    def has_phase_sets(self) -> bool:
        """Whether an individual is phased only within each of several stretches."""
        return bool(self._has_several_sets[self._layout.column].any())

    @property
    def phased(self) -> bool | None:
        """Whether whole haplotypes are known. None if there is no heterozygote to tell by."""
        if self.num_unphased or self.has_phase_sets:
            return False
        return self._has_heterozygote or None

    def _refuse(
        self, number: int, individuals: Array, cause: str, error: type[InputError] = InputError
    ) -> None:
        """Raise for the first flagged individual of the graph, if there is one."""
        if individuals.any():
            column = self._layout.column[individuals.argmax() * self._layout.ploidy]
            name = self.cohort.names[column]
            raise error(f"{self.cohort.place(number)}: sample {name!r} {cause}")

    def _check_lines(self, lines: Lines, calls: Calls) -> None:
        """Refuse what this use of the lines cannot take. `calls` has them in the graph's order."""
        column, slot, ploidy = self._layout
        spare = np.zeros((len(self.cohort.names), lines.ploidy), bool)
        spare[column] = True
        spare[column, slot] = False
        if spare.any():
            called = ~lines.calls.rows[lines.calls.offsets[:-1]] & pack_bits(spare.ravel())
            for line in np.flatnonzero(called.any(axis=1))[:1]:
                longer = unpack_bits(called[line], spare.size).reshape(spare.shape).any(axis=1)
                cause = f"has a call of another ploidy than the graph's {ploidy}. {HINT}"
                self._refuse(
                    calls.number[line], np.take(longer, column[::ploidy]), cause, SampleMismatch
                )

    def _note_phase_sets(self, lines: Lines) -> None:
        self._names_sets = True
        plain = np.setdiff1d(np.arange(len(lines.short)), list(lines.phase_sets))
        count = len(self.cohort.names) * lines.ploidy
        unnamed = NO_SET * _heterozygotes(lines.calls.take(plain), count, lines.ploidy)
        for sets in (unnamed, *lines.phase_sets.values()):
            self._first_set = np.where(self._first_set == 0, sets, self._first_set)
            self._has_several_sets |= (sets != 0) & (sets != self._first_set)

    def _arranged(self, lines: Lines) -> Calls:
        column, slot, ploidy = self._layout
        count = len(self.cohort.names) * lines.ploidy
        calls = with_samples(lines.calls, column * lines.ploidy + slot, count)
        self._check_lines(lines, calls)
        self._without_gt += lines.without_gt
        self.has_short_calls |= bool(np.any(lines.short != NULL))
        self.num_unphased += int(np.bitwise_count(calls.unphased).sum()) // ploidy
        if lines.phase_sets or self._names_sets:
            self._note_phase_sets(lines)
        if ploidy > 1 and not self._has_heterozygote:
            self._has_heterozygote = bool(_heterozygotes(calls, self.num_samples, ploidy).any())
        return calls

    def _lines(self, advance: Callable[[float], object]) -> Iterator[Calls]:
        least = int(self._layout.slot.max()) + 1
        for lines in self.cohort.lines(self._select, least, self._threads, self._audit):
            calls = self._arranged(lines)
            advance(lines.share)
            if len(calls.position):
                yield calls
        self.contig = self._select.finish()

    def _in_order(self, parts: Iterator[Calls]) -> Iterator[Calls]:
        if self._sort and (held := list(parts)):
            whole = Calls.join(held)
            order = np.argsort(whole.position, kind="stable")
            size = _UNSORTED_BLOCK_BITS // self.num_samples + 1
            yield from (whole.take(order[at : at + size]) for at in range(0, len(order), size))
        last = 0
        for calls in parts:
            before = np.append(last, calls.position[:-1])
            for line in np.flatnonzero(calls.position < before)[:1]:
                raise Unsorted(
                    f"{self.cohort.place(calls.number[line])}: position {calls.position[line]} "
                    f"comes after {before[line]}, so the sites are not sorted. `bcftools sort` "
                    "sorts a VCF"
                )
            last = calls.position[-1]
            yield calls

    def blocks(self, advance: Callable[[float], object] = float) -> Iterator[Calls]:
        """Blocks of sites in order. `advance` is told each share of the file that is read."""
        held: list[Calls] = []
        for calls in self._in_order(self._lines(advance)):
            # The lines at the last position wait, since the next part may have more of them.
            cut, count = calls.position.searchsorted(calls.position[-1]), len(calls.position)
            if cut or (held and held[0].position[0] != calls.position[0]):
                yield self._merging.sites(Calls.join([*held, calls.take(np.arange(cut))]))
                held = []
            held.append(calls.take(np.arange(cut, count)))
        if held:
            yield self._merging.sites(Calls.join(held))

    def warn_of_oddities(self) -> None:
        """Say what was read in a way that may be unexpected."""
        notes = {
            "have no GT, and were left out": self._without_gt,
            "repeat a symbolic ALT, which so got a longer name": self._merging.renamed,
            "repeat an allele of their site, and were read as that allele": self._merging.repeated,
        }
        for note, numbers in notes.items():
            if numbers:
                place = self.cohort.place(numbers[0])
                warn(f"{place}: {len(numbers):,} lines, first this one, {note}")


class MatchedReader(SiteReader):
    """Reads a cohort whose samples are a graph's."""

    def __init__(
        self,
        cohort: Cohort,
        graph: Tables,
        contig: str | None,
        threads: int,
        *,
        sort: bool,
        audit: bool = False,
        region: tuple[int, int] | None = None,
        chosen: list[int] | None = None,
    ) -> None:
        select = Selection(
            cohort.label, cohort.contigs, cohort.header, contig, graph.origin.contig, region
        )
        layout = match_samples(cohort, graph, chosen)
        super().__init__(cohort, select, layout, threads, sort=sort, audit=audit)
        #: The cohort's names in its own order, unless the graph has split its individuals.
        self.names = None if layout.slot.any() and layout.ploidy == 1 else cohort.names
        if chosen is not None and self.names:
            self.names = tuple(self.names[column] for column in chosen)
        # Bases in VCF have no case, so they take the graph's.
        self._merging.keep_case = any(map(LOWER_CASE_BASES.fullmatch, graph.mutations.alleles))


class UpdateReader(MatchedReader):
    """Refuses the calls that a graph could not take as they are."""

    def __init__(
        self,
        path: PathLike,
        graph: Tables,
        contig: str | None,
        threads: int,
        *,
        sort: bool,
        audit: bool = False,
    ) -> None:
        super().__init__(open_cohort(path), graph, contig, threads, sort=sort, audit=audit)
        self._graph_is_phased = graph.samples.phased
        steps = (record.get("parameters") for record in graph.origin.provenances)
        self._takes_short_calls = self._layout.ploidy == 1 or any(
            isinstance(step, dict) and step.get("short_calls") for step in steps
        )
        self._merging.refuse, self._merging.unordered = self._refuse, not graph.samples.phased

    def _check_lines(self, lines: Lines, calls: Calls) -> None:
        super()._check_lines(lines, calls)
        ploidy = self._layout.ploidy
        for number in lines.without_gt[:1]:
            raise InputError(f"{self.cohort.place(number)}: FORMAT does not start with GT")
        if not self._takes_short_calls and lines.ploidy == ploidy:
            for line in np.flatnonzero(lines.short != NULL)[:1]:
                flagged = self._layout.column[::ploidy] == lines.short[line]
                cause = f"has a call of another ploidy than the graph's {ploidy}"
                self._refuse(calls.number[line], flagged, cause)
        if self._graph_is_phased:
            for line in np.flatnonzero(calls.unphased.any(axis=1))[:1]:
                flagged = unpack_bits(calls.unphased[line], self.num_samples)[::ploidy]
                cause = "is an unphased heterozygote or half call, but the graph is phased"
                self._refuse(calls.number[line], flagged, cause)

    def warn_of_oddities(self) -> None:
        super().warn_of_oddities()
        if self._graph_is_phased and self.has_phase_sets:
            warn(
                f"{self.cohort.label}: an individual has calls in several phase sets (PS), which "
                "are not phased with each other, but they were read as the graph's haplotypes"
            )
