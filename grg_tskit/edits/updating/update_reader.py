"""Read the sites of a cohort that replace a graph's."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...building.line_merging import Merging
from ...core.arrays import Array, unpack_bits
from ...core.display import abridged
from ...core.errors import InputError, warn
from ...core.tables import Samples, Tables
from ...formats.cohorts.calls import Calls, Cohort, Lines
from ...formats.cohorts.line_reader import LineReader
from ...formats.cohorts.sample_matching import match_samples


def named_samples(cohort: Cohort, samples: Samples) -> Array:
    """Flag the samples of the individuals that a partial update names."""
    if unknown := [name for name in cohort.names if name not in samples.individual_index]:
        raise InputError(
            f"{cohort.place(None)}: the graph has no individual {abridged(unknown, 4)}"
        )
    if not cohort.names:
        raise InputError(f"{cohort} has no samples")
    flags = np.zeros(len(samples.population) // samples.ploidy, bool)
    flags[[samples.individual_index[name] for name in cohort.names]] = True
    return flags.repeat(samples.ploidy)


class Reading(NamedTuple):
    """How to read the updates."""

    contig: str | None
    threads: int
    progress: bool


class NeedsPhase(InputError):
    """An unphased heterozygote was given for a phased graph."""


class UpdateReader(LineReader):
    """Refuses the calls that a graph could not take as they are."""

    def __init__(
        self, cohort: Cohort, graph: Tables, is_partial: bool, options: Reading, **reading: bool
    ) -> None:
        select, samples = cohort.selection(options.contig, graph.origin.contig), graph.samples
        #: Flags for the samples that the updates are of, or None if that is all of them.
        self.only: Array | None = None
        if is_partial and not (only := named_samples(cohort, samples)).all():
            self.only = only
            names = tuple(compress(samples.individual_ids or (), only[:: samples.ploidy]))
            samples = replace(samples, population=samples.population[only], individual_ids=names)
        layout, alleles = match_samples(cohort, samples), graph.mutations.alleles
        super().__init__(cohort, select, layout, options.threads, alleles=alleles, **reading)
        self._graph_is_phased = graph.samples.phased
        # A graph that was built from short calls, as on X, has missing ones.
        self._takes_short_calls = layout.ploidy == 1 or graph.mutations.has_missing

    def _check_lines(self, lines: Lines, calls: Calls) -> None:
        super()._check_lines(lines, calls)
        ploidy = self.layout.ploidy
        if not self._takes_short_calls and calls.absent.any():
            short = unpack_bits(calls.absent, self.num_samples)[:, ploidy - 1 :: ploidy]
            short &= ~unpack_bits(calls.rows[calls.offsets[:-1]], self.num_samples)[:, ::ploidy]
            for line in np.flatnonzero(short.any(axis=1))[:1]:
                cause = f"has a call of another ploidy than the graph's {ploidy}"
                self.refuse(calls.number[line], short[line], cause)
        if self._graph_is_phased:
            for line in np.flatnonzero(calls.unphased.any(axis=1))[:1]:
                flagged = unpack_bits(calls.unphased[line], self.num_samples)[::ploidy]
                cause = "is an unphased heterozygote or half call, but the graph is phased"
                self.refuse(calls.number[line], flagged, cause, NeedsPhase)

    def sites(
        self, advance: Callable[[float], object], pad: Callable[[Calls], Calls]
    ) -> Iterator[Calls]:
        """Lines are padded before they are merged, since that may give two of them one REF."""
        merging = Merging(self, unordered=not self._graph_is_phased)
        yield from (merging.sites(pad(lines)) for lines in self.blocks(advance))
        merging.warn()
        if self._graph_is_phased and self.has_phase_sets:
            warn(
                f"{self.cohort.label}: an individual has calls in several phase sets (PS), which "
                "are not phased with each other, but they were read as the graph's haplotypes"
            )
