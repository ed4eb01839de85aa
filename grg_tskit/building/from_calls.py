"""A cohort's calls to GRG."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..core.arrays import Array, run_of_rows, unpack_bits
from ..core.bases import Bases, hull_of, range_of
from ..core.display import logged, progress_bar
from ..core.errors import Finding, InputError, note
from ..core.labels import Labels, to_bytes
from ..core.origin import Origin
from ..core.tables import (
    LABELS,
    MAX_REF_BYTES,
    NO_ALT,
    NULL,
    UNKNOWN_TIME,
    Mutations,
    Samples,
    Tables,
    code_alleles,
)
from ..core.threads import FEW_EDGES, release_freed_memory
from ..formats.cohorts.calls import Calls, Cohort, Lines, PloidyGrew, labels_of
from ..formats.cohorts.line_reader import Layout, LineReader
from ..formats.contigs import EXPORTED, by_exact_name
from ..formats.pieces import CohortPiece
from ..topology.compaction import compact
from ..topology.factoring import CAREFUL, QUICK, factored
from .builder import Builder
from .line_merging import Merging, OwnMissing
from .reading import Reading
from .selection import Selection
from .site_filters import failed_bases
from .subsetting import closed, without_bases

#: Why a line is left out: it has no GT, fails a filter, is a gVCF's block, has only REF calls, or
#: is a marker that PLINK has no place for.
_CAUSES = "no_gt", "filtered", "reference_block", "no_variant", "unplaced"
_GIVE_A_MASK = "Leave out --all-sites, and give the callable bases with `subset --regions`"


class OtherPloidy(InputError):
    """The lines have another ploidy than the one that was stated."""


class _Reader(LineReader):
    """Takes its ploidy from the first lines. If it grows later, the work must start again."""

    _has_begun = False

    def _arranged(self, lines: Lines) -> Calls:
        self._grow_for(lines)
        return super()._arranged(lines)

    def _in_layout(self, lines: Lines) -> Calls:
        if not self._has_begun:  # A region inside a block has only the lines before it.
            self._grow_for(lines)
        return super()._in_layout(lines)

    def _grow_for(self, lines: Lines) -> None:
        columns, ploidy = self.layout.column[:: self.layout.ploidy], self.layout.ploidy
        if lines.ploidy > ploidy:  # Padding, and those who are left out, do not count.
            unused = np.bitwise_and.reduce(lines.calls.absent)
            flags = unpack_bits(unused, len(self.cohort.names) * lines.ploidy)
            slots = np.flatnonzero(~flags.reshape(-1, lines.ploidy)[columns].all(axis=0))
            ploidy = max(ploidy, int(slots.max(initial=0)) + 1)
        if ploidy > self.layout.ploidy:
            if self._has_begun:
                raise PloidyGrew(ploidy)
            self.layout = Layout.of_columns(columns, ploidy)
        self._has_begun |= len(lines.calls.position) > 0


class _Collector:
    """Collects the rows of the mutation table, and hands their sample sets to a builder."""

    def __init__(self, reader: LineReader) -> None:
        self._builder, self._place = Builder(reader.num_samples), reader.cohort.place
        self._reader = reader
        self._codes: dict[str, int] = {NO_ALT: 0}
        self._columns = [(np.empty(0, np.int64), *np.empty((4, 0), np.int32))]
        self._num_sets, self._labels = 0, list[dict[str, Labels | None]]()

    def _coded(self, calls: Calls) -> Array:
        alleles, codes = code_alleles(calls.alleles.tolist())
        too_long = np.array([len(to_bytes(allele)) > MAX_REF_BYTES for allele in alleles], bool)
        for site in np.flatnonzero(too_long[codes[calls.offsets[:-1]]])[:1]:
            raise InputError(
                f"{self._place(calls.number[site])}: REF is longer than the {MAX_REF_BYTES:,} "
                "bytes that a .grg holds"
            )
        return np.array([self._codes.setdefault(a, len(self._codes)) for a in alleles], np.int32)[
            codes
        ]

    def _own_sets(self, calls: Calls, own_missing: OwnMissing, missing: Array) -> None:
        """Give the ALTs of sites with several lines their own sets in `missing`."""
        refs = calls.alleles[calls.offsets[:-1]]
        for (position, ref), own in own_missing.items():
            start, end = calls.position.searchsorted([position, position + 1])
            first = calls.offsets[start + refs[start:end].tolist().index(ref)]
            sets, index = np.unique(list(own.values()), axis=0, return_inverse=True)
            numbers = self._added(sets, np.ones(len(sets), bool))
            missing[first + 1 : first + 1 + len(own)] = numbers[index.ravel()]

    def _added(self, rows: Array, is_missing: Array) -> Array:
        """Hand the rows to the builder, and return each one's set, or NULL if it is empty."""
        has_samples = np.bitwise_or.reduce(rows, axis=1) > 0
        self._builder.add(rows[has_samples], is_missing[has_samples])
        sets = np.where(has_samples, self._num_sets + np.cumsum(has_samples) - 1, NULL)
        self._num_sets += int(has_samples.sum())
        return sets

    def add(self, calls: Calls, own_missing: OwnMissing) -> None:
        first, site, code = calls.offsets[:-1], run_of_rows(calls.offsets), self._coded(calls)
        is_missing = np.zeros(len(site), bool)
        is_missing[first] = True
        sets = self._added(calls.rows, is_missing)
        self._own_sets(calls, own_missing, missing := sets[first[site]])
        # A site with missing calls and no ALT gets a mutation that nobody carries, to hold them.
        is_bare = (np.diff(calls.offsets) == 1)[site]
        is_kept = (sets != NULL) | self._reader.keeps_ref_sites
        self._reader.left_out["no_variant"] += int(np.sum(is_bare & ~is_kept))
        rows = np.flatnonzero(~is_missing | (is_bare & is_kept))
        own, is_real = first[site[rows]], ~is_missing[rows]
        alt, carriers = np.where(is_real, code[rows], 0), np.where(is_real, sets[rows], NULL)
        columns = (column.astype(np.int32) for column in (code[own], alt, carriers, missing[rows]))
        self._columns.append((calls.position[site[rows]], *columns))
        self._labels.append(labels_of(calls, rows))

    def finish(self, samples: Samples) -> Tables:
        topology, nodes = self._builder.finish()
        position, ref, alt, carriers, missing = map(
            np.concatenate, zip(*self._columns, strict=True)
        )
        (alleles, code), node = code_alleles(list(self._codes)), np.append(nodes, np.int32(NULL))
        time = np.full(len(position), UNKNOWN_TIME, np.uint32)
        lengths = [len(columns[0]) for columns in self._columns[1:]]
        labels = {
            name: Labels.join([part.get(name) for part in self._labels], lengths) for name in LABELS
        }
        mutations = Mutations(
            position, code[ref], code[alt], node[carriers], node[missing], time, alleles, **labels
        )
        return Tables(topology, mutations.sorted(), samples, None, range_of(position))


class Observer(Protocol):
    """Is shown a cohort's lines as they go to the builder."""

    def start(self, reader: LineReader) -> None: ...

    def add(self, lines: Calls) -> None: ...


def _read(
    cohort: Cohort,
    columns: Sequence[int],
    samples: Samples,
    contig: str | None,
    selection: Selection,
    reading: Reading,
    observer: Observer | None,
) -> tuple[Tables, LineReader]:
    """The graph, which is not yet compact."""
    ploidy = cohort.ploidy
    while True:
        select = cohort.selection(contig, region=selection.hull)
        reader = _Reader(
            cohort,
            select,
            Layout.of_columns(columns, ploidy),
            reading.threads,
            pass_only=selection.pass_only,
            keeps_ref_sites=reading.keeps_ref_sites,
            all_sites=reading.all_sites,
            audit=observer is not None,
        )
        sites, merging = None, Merging(reader)
        if observer is not None:
            observer.start(reader)
        try:
            with progress_bar(reading.progress, "Building") as advance:
                for lines in reader.blocks(advance):
                    if observer is not None:
                        observer.add(lines)
                    (sites := sites or _Collector(reader)).add(
                        merging.sites(lines), merging.own_missing
                    )
            merging.warn()
            break
        except PloidyGrew as grew:
            ploidy = grew.ploidy
    coverage = reader.coverage(reader.contig or contig)
    if reading.ploidy not in (None, ploidy := reader.layout.ploidy):
        raise OtherPloidy(f"{cohort} has ploidy {ploidy}, so it cannot be {reading.ploidy}")
    population = np.repeat(samples.population, ploidy)
    phased = reader.phased is not False if reading.phased is None else bool(reading.phased)
    samples = replace(samples, ploidy=ploidy, phased=phased, population=population)
    tables = (sites or _Collector(reader)).finish(samples)
    return replace(tables, coverage=coverage), reader


@dataclass(frozen=True)
class CohortRead(Finding):
    """What became of a cohort's lines, and what they said of phase."""

    label: str
    num_lines: int
    #: Those that were left out, by cause. The rest were built.
    no_gt: int
    filtered: int
    reference_block: int
    no_variant: int
    unphased_calls: int
    has_phased_heterozygote: bool
    has_phase_sets: bool
    warns_of_lost_phase: bool
    has_variants: bool
    is_of_region: bool
    unplaced: int = 0  # also left out

    @property
    def kind(self) -> Hashable:
        return CohortRead, self.label

    def _left_out(self) -> dict[str, dict[str, int]]:
        counts = {cause: getattr(self, cause) for cause in _CAUSES if getattr(self, cause)}
        return {"lines_left_out": counts} if counts else {}

    def recorded(self) -> dict[str, Any]:
        """What the graph's provenance says of it."""
        return {"unphased_calls": self.unphased_calls, **self._left_out()}

    def summary(self) -> dict[str, Any]:
        return {"num_lines": self.num_lines, **self._left_out()}

    def warnings(self) -> Iterator[str]:
        if self.has_phase_sets:
            yield (
                f"{self.label}: an individual has calls in several phase sets (PS), which are not "
                "phased with each other, so the graph is unphased"
            )
        elif self.warns_of_lost_phase and self.unphased_calls and self.has_phased_heterozygote:
            yield (
                f"{self.label}: {self.unphased_calls:,} heterozygous calls are unphased, so the "
                "whole graph is unphased, and the phase of the others is lost"
            )
        if not self.has_variants:
            yield f"{self.label} has no variant{' in the region' if self.is_of_region else ''}"


@dataclass(frozen=True)
class InvariantLines(Finding):
    """Without any, only the variants would be callable, and π would be far too high."""

    are_found: bool

    def job_refusal(self) -> InputError | None:
        cause = "--all-sites found no invariant line and no gVCF block, but only variants"
        return None if self.are_found else InputError(f"{cause}. {_GIVE_A_MASK}")


def _covered(tables: Tables, reader: LineReader, selection: Selection) -> Tables:
    """With its callable bases. Those of a region are the whole contig's, cut to it."""
    if (region := selection.hull) is not None:
        tables = replace(tables, coverage=tables.coverage.within(Bases.of(region)))
    if selection.pass_only:
        tables = without_bases(tables, failed_bases(tables))
    covered = tables.bp_range
    if reader.covering.all_sites and len(bounds := tables.coverage.callable.bounds):
        covered = hull_of([covered, (int(bounds[0]), int(bounds[-1]))])
    if reader.covering.all_sites and reader.num_lines:
        note(InvariantLines(reader.covering.has_invariant_line))
    return replace(tables, bp_range=closed(region, covered))


def build(
    cohort: Cohort,
    columns: Sequence[int],
    samples: Samples,
    contig: str | None,
    selection: Selection,
    reading: Reading,
    observer: Observer | None = None,
) -> Tables:
    """The graph of the individuals in these columns, for each of whom `samples` has one."""
    if reading.all_sites and EXPORTED in cohort.header:
        raise InputError(
            f"{cohort} was exported by grg-tskit, so it lacks the invariant lines that --all-sites "
            f"needs. Use the graph that it came from. Or else: {_GIVE_A_MASK}"
        )
    read = partial(_read, cohort, columns, samples, contig, selection, reading, observer)
    with logged("Reading and building"):  # A piece is read again only with its whole pass.
        tables, reader = read() if isinstance(cohort, CohortPiece) else by_exact_name(read)
    if len(tables.topology.children) > FEW_EDGES:
        release_freed_memory()
    found = CohortRead(
        cohort.label,
        reader.num_lines,
        **{cause: reader.left_out[cause] for cause in _CAUSES},
        unphased_calls=reader.num_unphased,
        has_phased_heterozygote=reader.has_phased_heterozygote,
        has_phase_sets=reader.has_phase_sets,
        warns_of_lost_phase=reading.warns_of_lost_phase,
        has_variants=len(tables.mutations) > 0 or cohort.as_given,
        is_of_region=selection.hull is not None,
    )
    note(found)
    length = cohort.contig_length(reader.contig or cohort.first_contig)
    origin = Origin(reader.contig or contig, contig_length=length)
    origin = origin._replace(provisional_refs=cohort.provisional_refs).after(
        "from_genotypes" if cohort.as_given else "from_vcf",
        ploidy=reading.ploidy,
        individual_names=reading.individual_names is not None,
        individuals=selection.individuals is not None,
        populations=reading.populations is not None,
        pass_only=selection.pass_only,
        region=selection.hull and list(selection.hull),
        **({"all_sites": True} if reading.all_sites else {}),
        **found.recorded(),
    )
    tables = _covered(replace(tables, origin=origin), reader, selection)
    effort = CAREFUL if tables.mutations.has_missing else QUICK
    return factored(compact(tables, threads=reading.threads)[0], effort, reading.threads, False)
