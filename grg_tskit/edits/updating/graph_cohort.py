"""Another graph's sites as the lines of a cohort."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, pack_bits, rows_of_runs, run_of_rows, run_offsets, unpack_bits
from ...core.errors import SampleMismatch
from ...core.individuals import default_names
from ...core.labels import set_samples, texts_of
from ...core.tables import NO_ALT, Samples, Tables
from ...formats.cohorts.calls import Calls, Cohort, Lines, blank_lines
from ...formats.contigs import LineFilter
from ...topology.decoding import Decoder, block_edges


def _match_by_order(ours: tuple[str, ...] | None, theirs: tuple[str, ...] | None) -> bool:
    """The names that conversion makes up count only if the other side uses them too."""
    if ours is None or theirs is None:
        return True
    return set(ours).isdisjoint(theirs) and any(n == default_names(len(n)) for n in (ours, theirs))


@dataclass
class GraphCohort(Cohort):
    """A line for each of `sites`, as updates to a graph that has the samples `target`."""

    label: str
    tables: Tables
    target: Samples
    sites: Array
    #: For each of its sites, whether it goes by its source REF, which undoes a flip.
    by_source_ref: Array

    def __post_init__(self) -> None:
        samples, count = self.tables.samples, self.tables.topology.num_samples
        self.as_given = _match_by_order(self.target.individual_ids, samples.individual_ids)
        if self.as_given and count != (wanted := len(self.target.population)):
            raise SampleMismatch(
                f"{self.label}: {count:,} samples for the graph's {wanted:,}. Without individual "
                "names, samples are matched by order"
            )
        self.ploidy = self.target.ploidy if self.as_given and samples.phased else samples.ploidy
        names = samples.individual_ids if self.ploidy == samples.ploidy else None
        self.names = names or default_names(count // self.ploidy)

    @property
    def provisional_refs(self) -> bool:
        return self.tables.origin.provisional_refs

    def place(self, number: int | None) -> str:
        if number is None:
            return self.label
        return f"{self.label}, position {self.tables.mutations.site_position[number]}"

    def _calls(self, sites: Array, bits: Array) -> Calls:
        """`bits` has a row for each site's missing calls, and then one for each of its ALTs."""
        whole, count = self.tables.mutations, self.tables.topology.num_samples
        ids, runs = rows_of_runs(whole.site_offsets, sites)
        firsts = run_offsets(run_of_rows(runs), whole.alt[ids])[:-1]
        starts = firsts.searchsorted(runs)
        rows = whole.take(ids[np.insert(firsts, starts[:-1], runs[:-1])])
        sizes, position = np.diff(starts) + 1, whole.site_position[sites]
        alts = rows.text(rows.alt).tolist()
        calls = blank_lines(position, sites, sizes, alts, self.ploidy, len(self.names)).calls
        calls = calls._replace(
            identifier=texts_of(rows.identifier, len(rows)),
            filter=texts_of(rows.filter, len(rows)),
            extent=texts_of(rows.extent, len(rows)),
            rows=bits,
        )
        alleles, first = calls.alleles, calls.offsets[:-1]
        alleles[first] = rows.text(rows.ref[first])
        source_refs = texts_of(rows.source_ref, len(rows))
        for site in np.flatnonzero(self.by_source_ref[sites]):
            start, end = calls.offsets[site : site + 2]
            for row in start + np.flatnonzero(alleles[start:end] == source_refs[start]):
                bits[row] = pack_bits(~unpack_bits(np.bitwise_or.reduce(bits[start:end]), count))
                alleles[[start, row]] = alleles[[row, start]]
        if rows.absent:
            for site in np.flatnonzero(rows.absent.coded.codes[first]):
                flags = np.zeros(count, bool)
                flags[set_samples(rows.absent.entry(first[site]))] = True
                calls.absent[site] = pack_bits(flags)
        if self.target.phased and not self.tables.samples.phased:
            for row, site in enumerate(run_of_rows(calls.offsets)):
                has, lacks = (
                    unpack_bits(part & ~calls.absent[site], count).reshape(-1, self.ploidy).any(1)
                    for part in (bits[row], ~bits[row])
                )
                calls.unphased[site] |= pack_bits((has & lacks).repeat(self.ploidy))
        keep = (alleles != NO_ALT) | bits.any(axis=1)
        keep[first] = True
        return calls.keep_rows(keep)

    def lines(self, select: LineFilter, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        tables, decoder = self.tables, Decoder(self.tables)
        sizes = np.diff(tables.mutations.site_offsets)[self.sites] + 1
        for start, stop in block_edges(sizes, tables.topology.num_samples):
            sites = self.sites[start:stop]
            bits = decoder.decode(sites)[0].bits
            share = len(sites) / len(self.sites)
            yield Lines(self._calls(sites, bits), self.ploidy, [], [], {}, share, {})
