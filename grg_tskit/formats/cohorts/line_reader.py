"""Read one contig of a cohort, a block of lines at a time, in the order of a graph's samples."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ...core.arrays import Array, any_in_run, pack_bits, run_of_rows, unpack_bits
from ...core.coverage import Coverage
from ...core.display import abridged
from ...core.errors import FileFormatError, InputError, SampleMismatch, collected
from ...core.tables import NULL, Samples, code_alleles
from ..contigs import LineFilter, by_exact_name, plain_name
from .calls import (
    NO_SET,
    PHASE_FIELDS,
    UNSEEN,
    Calls,
    Cohort,
    Lines,
    phased_heterozygotes,
    with_samples,
)
from .coverage import Covering, has_invariant_line

HINT = (
    "If the graph is of trees that lack these individuals, convert them with --individual-names "
    "and, if need be, --ploidy"
)


class Layout(NamedTuple):
    """Where each sample is: an individual's column, and a place in its calls."""

    column: Array
    slot: Array
    ploidy: int

    @staticmethod
    def of_columns(columns: Sequence[int] | Array, ploidy: int) -> "Layout":
        return Layout(np.repeat(columns, ploidy), np.tile(np.arange(ploidy), len(columns)), ploidy)


def _place_of(name: str, column: dict[str, int], num_slots: int) -> tuple[int, int] | None:
    """A haploid graph calls the haplotypes of one individual `name_0`, `name_1` and so on."""
    if name in column:
        return column[name], 0
    stem, _, slot = name.rpartition("_")
    is_haplotype = stem in column and slot.isascii() and slot.isdigit() and int(slot) < num_slots
    return (column[stem], int(slot)) if is_haplotype else None


def match_samples(cohort: Cohort, samples: Samples, chosen: Sequence[int] | None = None) -> Layout:
    """By name, or by order if either has no names. Only the `chosen` columns count."""
    ids, ploidy, where = samples.individual_ids, samples.ploidy, cohort.place(None)
    columns = range(len(cohort.names)) if chosen is None else chosen
    if ids is None or cohort.as_given:
        if len(columns) * ploidy != len(samples.population):
            count = samples.num_individuals
            raise SampleMismatch(
                f"{where}: {len(columns):,} samples for the graph's {count:,} individuals. {HINT}"
            )
        return Layout.of_columns(columns, ploidy)
    column = {cohort.names[index]: index for index in columns}
    places = [_place_of(name, column, len(ids) if ploidy == 1 else 0) for name in ids]
    found = [place for place in places if place is not None]
    used = {index for index, _ in found}
    absent = abridged([name for name, place in zip(ids, places, strict=True) if place is None], 4)
    unknown = abridged([name for name, index in column.items() if index not in used], 4)
    if absent or unknown or len(set(found)) != len(ids):
        lacks = {"it": absent, "the graph": unknown}
        cause = "; ".join(f"{who} lacks {names}" for who, names in lacks.items() if names)
        cause = cause or "the graph repeats a name"
        if absent and not unknown:
            cause += ". To update only some individuals, use `remap --partial`"
        raise SampleMismatch(
            f"{where}: the samples are not the graph's individuals: {cause}. {HINT}"
        )
    column_of, slot = np.array(found).T
    return Layout(column_of, slot, 1) if ploidy == 1 else Layout.of_columns(column_of, ploidy)


_Result = TypeVar("_Result")
_UNSORTED_BLOCK_BITS = 1 << 24
#: A block is gathered until it has so many lines or bytes of rows. Each costs some hundred calls
#: of NumPy, during which the other threads wait for Python.
_BLOCK_LINES, _BLOCK_BYTES = 1024, 2 << 20
#: The base pairs before a region in which a line is looked for first.
_FIRST_REACH = 10_000
_LOWER_CASE_BASES = re.compile("[ACGTN]*[acgtn][ACGTNacgtn]*")


class Unsorted(FileFormatError):
    """A line's position is below that of the line before it."""


def check_sorted(cohort: Cohort, position: Array, number: Array, before: Array) -> None:
    """`before` has the position that each of these lines follows."""
    for line in np.flatnonzero(position < before)[:1]:
        raise Unsorted(
            f"{cohort.place(number[line])}: position {position[line]} comes after "
            f"{before[line]}, so the sites are not sorted. {cohort.how_to_sort}"
        )


def in_any_order(read: Callable[[bool], _Result]) -> _Result:
    """Call `read(False)`, and if that meets an unsorted file, `read(True)`, which sorts it."""
    try:
        return by_exact_name(partial(read, False))
    except Unsorted:
        return by_exact_name(partial(read, True))


def _only(lines: Lines, flags: Array) -> Lines:
    if flags.all():
        return lines
    kept = np.flatnonzero(flags).tolist()
    sets = {new: lines.phase_sets[old] for new, old in enumerate(kept) if old in lines.phase_sets}
    return lines._replace(calls=lines.calls.take(np.array(kept, int)), phase_sets=sets)


class _Arrangement(NamedTuple):
    """How the haplotypes of a cohort's lines become the graph's samples."""

    origin: Array | None  # each sample's haplotype or NULL; None if all stay where they are
    spare: Array | None  # flags: the chosen individuals' haplotypes that are no sample


class LineReader:
    """With `sort`, it holds the whole contig, at a bit a call. Otherwise it streams."""

    def __init__(
        self,
        cohort: Cohort,
        select: LineFilter,
        layout: Layout,
        threads: int,
        *,
        sort: bool = False,
        audit: bool = False,
        alleles: Iterable[str] = (),
        pass_only: bool = False,
        keeps_ref_sites: bool = False,
        all_sites: bool = False,
    ) -> None:
        self.cohort, self._select, self.layout = cohort, select, layout
        self._threads, self._sort, self._audit = threads, sort, audit
        self._pass_only, self.keeps_ref_sites = pass_only, keeps_ref_sites
        # Bases in VCF have no case, so they take that of the graph's `alleles`.
        self._keeps_case = any(map(_LOWER_CASE_BASES.fullmatch, alleles))
        self._arrangements: dict[tuple[int, int], _Arrangement] = {}
        self.without_gt: list[int] = []
        self.unplaced: list[int] = []
        self.covering, select.needs_reads = Covering(all_sites, pass_only), all_sites
        #: Each line that the cohort gave is in a block, or is counted here by why it is not.
        self.num_lines, self.left_out = 0, Counter[str]()
        self._names_sets = any(key in cohort.declared.format_types for key in PHASE_FIELDS)
        self._first_set = np.zeros(len(cohort.names), np.uint64)
        self._has_several_sets = np.zeros(len(cohort.names), bool)
        #: These are known once the last block has been read.
        self.contig: str | None = None
        self.num_unphased, self.has_phased_heterozygote = 0, False

    @property
    def num_samples(self) -> int:
        return len(self.layout.column)

    @property
    def has_phase_sets(self) -> bool:
        """Whether an individual is phased only within each of several stretches."""
        return bool(self._has_several_sets[self.layout.column].any())

    @property
    def phased(self) -> bool | None:
        """Whether whole haplotypes are known. None if there is no heterozygote to tell by."""
        if self.num_unphased or self.has_phase_sets:
            return False
        return self.has_phased_heterozygote or None

    def coverage(self, contig: str | None) -> Coverage:
        """What the lines say of the bases, once they are read. It may reach past the region."""
        if self.covering.all_sites:
            with collected(False, False):  # The region's own reading has given the file's warnings.
                self._cover_from_before(contig)
        return self.covering.finish()

    def _cover_from_before(self, contig: str | None) -> None:
        """The lines before a region may reach into it.

        A gVCF's block ends before the next invariant line, so it looks back until it has met one.
        """
        left, reach, has_met = self._select.left, _FIRST_REACH, False
        while left > 0 and not has_met:
            whole = self.cohort.opened_whole()
            select = whole.selection(contig, region=(max(left - reach, 0), left))
            select.needs_reads = True
            for lines in whole.lines(select, 1, 1, False):
                self.covering.add(lines, self._in_layout(self._passed(lines)), self.num_samples)
                has_met |= has_invariant_line(lines.calls)
            left, reach = select.left, 100 * reach

    def refuse(
        self, number: int, individuals: Array, cause: str, error: type[InputError] = InputError
    ) -> None:
        """Raise for the first flagged individual of the graph, if there is one."""
        if individuals.any():
            column = self.layout.column[individuals.argmax() * self.layout.ploidy]
            raise error(f"{self.cohort.blame(number, column)} {cause}")

    def _arrangement(self, width: int) -> _Arrangement:
        """For lines of ploidy `width`. It is kept, since a wide file's blocks have few lines."""
        (column, slot, ploidy), count = self.layout, len(self.cohort.names)
        if (width, ploidy) not in self._arrangements:
            origin = np.where(slot < width, column * width + slot, NULL)
            spare = np.zeros((count, width), bool)
            spare[column] = True
            spare[column[slot < width], slot[slot < width]] = False
            is_same = np.array_equal(origin, np.arange(count * width))
            found = _Arrangement(None if is_same else origin, spare if spare.any() else None)
            self._arrangements[width, ploidy] = found
        return self._arrangements[width, ploidy]

    def _check_lines(self, lines: Lines, calls: Calls) -> None:
        """Refuse what this use of the lines cannot take. `calls` has them in the graph's order."""
        column, _, ploidy = self.layout
        if (spare := self._arrangement(lines.ploidy).spare) is not None:
            called = ~lines.calls.rows[lines.calls.offsets[:-1]] & pack_bits(spare.ravel())
            for line in np.flatnonzero(called.any(axis=1))[:1]:
                longer = np.any(unpack_bits(called[line], spare.size).reshape(spare.shape), axis=1)
                cause = f"has a call of another ploidy than the graph's {ploidy}. {HINT}"
                self.refuse(calls.number[line], longer[column[::ploidy]], cause, SampleMismatch)

    def _note_phase_sets(self, lines: Lines) -> None:
        self._names_sets = True
        plain = np.setdiff1d(np.arange(len(lines.calls.position)), list(lines.phase_sets))
        count = len(self.cohort.names)
        unnamed = NO_SET * phased_heterozygotes(lines.calls.take(plain), count, lines.ploidy)
        for sets in (unnamed, *lines.phase_sets.values()):
            np.copyto(self._first_set, sets, where=self._first_set == 0)
            self._has_several_sets |= (sets != 0) & (sets != self._first_set)

    def _passed(self, lines: Lines) -> Lines:
        return _only(lines, lines.calls.passes) if self._pass_only else lines

    def _in_layout(self, lines: Lines) -> Calls:
        if (origin := self._arrangement(lines.ploidy).origin) is None:
            return lines.calls
        return with_samples(lines.calls, origin, len(self.cohort.names) * lines.ploidy)

    def _arranged(self, lines: Lines) -> Calls:
        calls, ploidy = self._in_layout(lines), self.layout.ploidy
        self._check_lines(lines, calls)
        if calls.unphased.max(initial=0):
            self.num_unphased += -(-int(np.bitwise_count(calls.unphased).sum()) // ploidy)
        if lines.phase_sets or self._names_sets:
            self._note_phase_sets(lines)
        if ploidy > 1 and not self.has_phased_heterozygote:
            found = phased_heterozygotes(calls, self.num_samples // ploidy, ploidy)
            self.has_phased_heterozygote = bool(found.any())
        return calls

    def _placed(self, lines: Lines) -> Lines:
        """Without PLINK's unplaced markers, which would otherwise be joined as one site."""
        if not self.cohort.is_from_plink:
            return lines
        is_placed = (lines.calls.position > 0) & (plain_name(lines.contig) != "0")
        self.unplaced += (numbers := lines.calls.number[~is_placed].tolist())
        self.left_out += Counter(unplaced=len(numbers))
        return _only(lines, is_placed)

    def _lines(self, advance: Callable[[float], object]) -> Iterator[Calls]:
        least = int(self.layout.slot.max()) + 1
        for lines in self.cohort.lines(self._select, least, self._threads, self._audit):
            placed = self._placed(lines)
            calls = self._arranged(self._passed(placed))
            self.without_gt += lines.without_gt
            self.num_lines += len(lines.calls.position) + len(lines.without_gt)
            filtered = len(placed.calls.position) - len(calls.position)
            self.left_out += Counter(no_gt=len(lines.without_gt), filtered=filtered)
            self.covering.add(placed, calls, self.num_samples)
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
            check_sorted(self.cohort, calls.position, calls.number, before)
            last = calls.position[-1]
            yield calls

    def _tidied(self, lines: Calls) -> Calls:
        """Spell the alleles one way, and drop gVCF's unseen allele where nobody has it."""
        if self.cohort.as_given:
            return lines
        alleles, codes = code_alleles(lines.alleles.tolist())
        first = lines.offsets[:-1]
        if empty := [code for code, allele in enumerate(alleles) if allele in ("", ".")]:
            number = lines.number[run_of_rows(lines.offsets)[np.isin(codes, empty).argmax()]]
            raise InputError(f"{self.cohort.place(number)}: REF or one of the ALTs is empty")
        if not self._keeps_case and any(map(_LOWER_CASE_BASES.fullmatch, alleles)):
            spelled = [a.upper() if _LOWER_CASE_BASES.fullmatch(a) else a for a in alleles]
            lines = lines._replace(alleles=np.array(spelled, object)[codes])
        unseen = np.array([allele in UNSEEN for allele in alleles], bool)[codes]
        if not unseen.any():
            return lines
        unseen[first] = False
        kept = lines.keep_rows(~unseen | lines.rows.any(axis=1))
        # A block of reference calls is not a site, so its missing calls are not a site's.
        is_site = (np.diff(kept.offsets) > 1) | ~any_in_run(unseen, lines.offsets)
        if self.covering.all_sites:  # But a graph of all sites has them, at the block's first base.
            is_site |= lines.rows[first].any(axis=1)
        self.left_out += Counter(reference_block=int((~is_site).sum()))
        return kept.take(np.flatnonzero(is_site))

    def blocks(self, advance: Callable[[float], object] = float) -> Iterator[Calls]:
        """Blocks with all their positions' lines. `advance` is told each share of the file."""
        held, num_lines, num_bytes = list[Calls](), 0, 0
        for calls in self._in_order(self._lines(advance)):
            if num_lines >= _BLOCK_LINES or num_bytes >= _BLOCK_BYTES:
                # The block's last position may have more lines in this part.
                cut = int(calls.position.searchsorted(held[-1].position[-1], "right"))
                if cut < len(calls.position):
                    held += [calls.between(0, cut)] if cut else []
                    block, held, num_lines, num_bytes = Calls.join(held), [], 0, 0
                    yield self._tidied(block)
                    calls = calls.between(cut, len(calls.position))
                    del block
            held.append(calls)
            num_lines, num_bytes = num_lines + len(calls.position), num_bytes + calls.rows.nbytes
        if held:
            yield self._tidied(Calls.join(held))
