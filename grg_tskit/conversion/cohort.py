"""A cohort's calls to GRG."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.aliases import Individuals, Names, Populations, Region, SiteAlleles
from ..core.arrays import Array, run_of_rows, unpack_bits
from ..core.errors import InputError, warn
from ..core.labels import Labels, to_bytes
from ..core.origin import Origin
from ..core.paths import PathLike
from ..core.phases import logged
from ..core.progress import share_bar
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
from ..formats.cohorts.arrays import ArrayCohort
from ..formats.cohorts.calls import Calls, Cohort, Lines, PloidyGrew, labels_of
from ..formats.cohorts.line_reader import LineReader
from ..formats.cohorts.opening import open_cohort
from ..formats.cohorts.sample_matching import Layout
from ..formats.contigs import by_exact_name
from ..graph import GRG
from ..queries.subsetting import closed
from ..topology.coalescences import counted_if
from ..topology.compaction import compact
from ..validation.sources.recorded import Recording
from .builder import Builder
from .input_options import InputOptions, checked_names, chosen_columns, input_options
from .line_merging import Merging
from .samples import populated


class _Reader(LineReader):
    """Takes its ploidy from the first lines. If it grows later, the work must start again."""

    _has_begun = False

    def _arranged(self, lines: Lines) -> Calls:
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
        return super()._arranged(lines)


class _Collector:
    """Collects the rows of the mutation table, and hands their sample sets to a builder."""

    def __init__(self, reader: LineReader, threads: int) -> None:
        self._builder, self._place = Builder(reader.num_samples, threads), reader.cohort.place
        self._keeps_ref_sites = reader.keeps_ref_sites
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

    def add(self, calls: Calls) -> None:
        first, site, code = calls.offsets[:-1], run_of_rows(calls.offsets), self._coded(calls)
        is_missing, has_samples = np.zeros(len(site), bool), calls.rows.max(axis=1) > 0
        is_missing[first] = True
        self._builder.add(calls.rows[has_samples], is_missing[has_samples])
        sets = np.where(has_samples, self._num_sets + np.cumsum(has_samples) - 1, NULL)
        self._num_sets += int(has_samples.sum())
        # A site with missing calls and no ALT gets a mutation that nobody carries, to hold them.
        is_bare = (np.diff(calls.offsets) == 1)[site]
        rows = np.flatnonzero(~is_missing | (is_bare & (has_samples | self._keeps_ref_sites)))
        own, is_real = first[site[rows]], ~is_missing[rows]
        alt, carriers = np.where(is_real, code[rows], 0), np.where(is_real, sets[rows], NULL)
        columns = (column.astype(np.int32) for column in (code[own], alt, carriers, sets[own]))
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
        covered = (int(position[0]), int(position[-1]) + 1) if len(position) else (0, 0)
        return Tables(topology, mutations.sorted(), samples, None, covered)


class Chosen(NamedTuple):
    """The individuals that the options take from a cohort, as far as its header tells."""

    columns: Sequence[int]
    samples: Samples  # one an individual


def choose(cohort: Cohort, chosen: list[int] | None, options: InputOptions) -> Chosen:
    columns = chosen or range(len(cohort.names))
    names = checked_names(
        [cohort.names[c] for c in chosen] if chosen else cohort.names, "the sample names"
    )
    samples = Samples(1, True, np.full(len(names), NULL, np.int32), (), names)
    return Chosen(columns, populated(samples, options.populations))


def _read(
    cohort: Cohort, chosen: Chosen, options: InputOptions, recording: Recording | None
) -> tuple[Tables, LineReader]:
    """The graph, which is not yet compact."""
    columns, ploidy = chosen.columns, cohort.ploidy
    while True:
        select = cohort.selection(options.contig, region=options.region)
        reader = _Reader(
            cohort,
            select,
            Layout.of_columns(columns, ploidy),
            options.threads,
            pass_only=options.pass_only,
            keeps_ref_sites=options.keeps_ref_sites,
            audit=recording is not None,
        )
        sites, merging = None, Merging(reader)
        if recording is not None:
            recording.start(reader)
        try:
            with share_bar(options.progress, "Building") as advance:
                for lines in reader.blocks(advance):
                    if recording is not None:
                        recording.add(lines)
                    (sites := sites or _Collector(reader, options.threads)).add(
                        merging.sites(lines)
                    )
            merging.warn()
            break
        except PloidyGrew as grew:
            ploidy = grew.ploidy
    if options.ploidy not in (None, ploidy := reader.layout.ploidy):
        raise InputError(f"{cohort} has ploidy {ploidy}, so it cannot be {options.ploidy}")
    population, phased = np.repeat(chosen.samples.population, ploidy), reader.phased is not False
    samples = replace(chosen.samples, ploidy=ploidy, phased=phased, population=population)
    return (sites or _Collector(reader, options.threads)).finish(samples), reader


def build(
    cohort: Cohort,
    options: InputOptions,
    chosen: Chosen | None = None,
    hidden: bool = False,
    recording: Recording | None = None,
) -> Tables:
    """A build is `hidden` within another step, so a loss of phase gets a warning."""
    chosen = chosen or choose(cohort, chosen_columns(cohort, options), options)
    with logged("Reading and building"):
        tables, reader = by_exact_name(partial(_read, cohort, chosen, options, recording))
    if reader.has_phase_sets:
        warn(
            f"{cohort.label}: an individual has calls in several phase sets (PS), which are not "
            "phased with each other, so the graph is unphased"
        )
    elif hidden and reader.num_unphased and reader.has_phased_heterozygote:
        warn(
            f"{cohort}: {reader.num_unphased:,} heterozygous calls are unphased, so the whole "
            "graph is unphased, and the phase of the others is lost"
        )
    if "\n##FORMAT=<ID=LEN," in cohort.header and tables.mutations.has_missing:
        warn(f"{cohort}: a call that is left out inside a reference block (LEN) is read as missing")
    if not len(tables.mutations) and not cohort.as_given:
        warn(f"{cohort.label} has no variant{' in the region' * bool(options.region)}")
    length = cohort.contig_length(reader.contig or cohort.first_contig)
    origin = Origin(reader.contig or options.contig, contig_length=length).after(
        "from_genotypes" if cohort.as_given else "from_vcf",
        **options.recorded(),
        unphased_calls=reader.num_unphased,
    )
    tables = replace(tables, origin=origin, bp_range=closed(options.region, tables.bp_range))
    return compact(tables, threads=options.threads)[0]


def from_vcf(
    path: PathLike,
    *,
    contig: str | None = None,
    region: Region | None = None,
    pass_only: bool = False,
    individuals: Individuals | None = None,
    populations: Populations | None = None,
    individual_names: Names | None = None,
    coalescences: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> GRG:
    """Build a graph with the genotypes that htslib reads from a sorted cohort.

    :param path: A VCF, plain or compressed, a BCF, a VCF Zarr store, PLINK's `.pgen` or `.bed`,
        or an IGD file. No index is needed.
    :param contig: The contig to read, if the file has several.
    :param region: Take only the sites from `left` up to, but not including, `right`.
    :param pass_only: Take only the lines whose FILTER is PASS or `.`.
    :param individuals: Take only these individuals, in this order. It can be a file of names.
    :param populations: Each individual's population by name, or a table of the two.
    :param individual_names: New names for the file's individuals, or a file of them.
    :param coalescences: Compute the counts that grapp's GWAS needs.
    :param threads: By default one a core.
    :param progress: Show progress bars.
    :return: The graph. It is unphased if any heterozygote is.
    """
    options = input_options(
        individual_names=individual_names,
        individuals=individuals,
        populations=populations,
        region=region,
        pass_only=pass_only,
        contig=contig,
        threads=threads,
        progress=progress,
    )
    tables = build(open_cohort(path), options)
    return GRG(counted_if(coalescences, tables, progress))


def from_genotypes(
    genotypes: ArrayLike,
    positions: ArrayLike,
    alleles: SiteAlleles,
    *,
    ploidy: int | None = None,
    phased: bool = True,
    individual_names: Names | None = None,
    populations: Populations | None = None,
    contig: str | None = None,
    coalescences: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> GRG:
    """Build a graph from an array of genotypes, which is read one block of sites at a time.

    :param genotypes: Sites by samples, or sites by individuals by ploidy. Each entry indexes its
        site's `alleles`, and -1 or a masked entry is a missing call.
    :param positions: Each site's position, in ascending order.
    :param alleles: Each site's alleles, REF first.
    :param ploidy: Each run of this many samples is one individual; by default 2, or the length
        of the array's third axis.
    :param phased: Whether the order of an individual's samples means anything.
    :param individual_names: One name an individual; by default `tsk_0`, `tsk_1` and so on.
    :param populations: Each individual's population by name, or a table of the two.
    :param contig: The name of the chromosome, for the graph to remember.
    :param coalescences: Compute the counts that grapp's GWAS needs.
    :param threads: By default one a core.
    :param progress: Show progress bars.
    :return: The graph.
    """
    cohort = ArrayCohort(genotypes, positions, alleles, ploidy)
    options = input_options(
        individual_names=individual_names,
        populations=populations,
        contig=contig,
        threads=threads,
        progress=progress,
    )
    tables = build(cohort, options)
    tables = replace(tables, samples=replace(tables.samples, phased=bool(phased)))
    return GRG(counted_if(coalescences, tables, progress))
