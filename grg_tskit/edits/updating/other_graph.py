"""Another graph as the updates: find the sites that differ, and read those as a cohort's lines."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import (
    Array,
    index_in,
    pack_bits,
    rows_of_runs,
    run_of_rows,
    run_offsets,
    unpack_bits,
)
from ...core.errors import InputError, SampleMismatch
from ...core.labels import digests_of, set_samples, text_at, texts_of
from ...core.tables import (
    LINE_LABELS,
    NO_ALT,
    NULL,
    Mutations,
    Samples,
    Tables,
    Topology,
    default_names,
)
from ...formats.cohorts.calls import Calls, Cohort, Lines, blank_lines
from ...formats.contigs import LineFilter
from ...topology.decoding import Decoder, block_edges
from ...topology.sums import add_up, sample_fingerprints
from ...topology.variants import absent_sets, heterozygous
from ..site_matching import SiteMatcher, find_sites, site_rows, with_same_alleles


class Pairing(NamedTuple):
    """The mutations of two graphs, with one list of alleles."""

    ours: Mutations
    theirs: Mutations
    home: Array  # for each of their sites, ours that it names, or NULL
    by_source_ref: Array  # whether only its source REF names that site


def paired(graph: Mutations, other: Mutations, label: str) -> Pairing:
    """A site goes by its source REF, or else by its REF, as its line in a VCF would."""
    graph, other = with_same_alleles(graph, other)
    home = find_sites(graph, other.site_position, other.site_source_ref)
    left = np.flatnonzero((home == NULL) & (other.site_ref != other.site_source_ref))
    home[left] = find_sites(graph, other.site_position[left], other.site_ref[left])
    ours, theirs = SiteMatcher(graph), SiteMatcher(other)
    for site in left[home[left] != NULL].tolist():
        position, ref = int(other.site_position[site]), other.alleles[other.site_ref[site]]
        alts = set(site_rows(ours.rows_at(position), ref).values()) - {NO_ALT}
        if theirs.meets_flipped_indel(theirs.rows_at(position), ref, alts):
            raise InputError(
                f"{label}: a flip gave the indel at position {position} the REF of another of the "
                f"graph's variants, {ref!r}, which it would replace. Unpolarize the updates first"
            )
    by_source_ref = home != NULL
    for refs in (graph.site_ref, graph.site_source_ref):
        by_source_ref &= np.append(refs, NULL)[home] != other.site_ref
    return Pairing(graph, other, home, by_source_ref)


class _Sums:
    """The sums of the samples' keys: a row for each ALT, and two for each site."""

    def __init__(self, topology: Topology, mutations: Mutations, keys: Array) -> None:
        sums = np.zeros((topology.num_nodes + 1, 2), np.uint64)  # The last row is that of NULL.
        sums[: len(keys)] = keys
        add_up(topology, sums[:-1])
        carried, missing = sums[mutations.node], sums[mutations.missing]
        first = mutations.site_offsets[:-1]
        site = run_of_rows(mutations.site_offsets)
        rows = run_offsets(site, mutations.alt)[:-1]
        self.site, self.alt = site[rows], mutations.alt[rows]
        self.carried, self.missing = np.add.reduceat(carried, rows), missing[first]
        self.with_ref = keys.sum(axis=0) - np.add.reduceat(carried, first) - self.missing
        columns = mutations.identifier, mutations.filter, mutations.extent
        self.labels = np.column_stack([digests_of(c, len(mutations))[rows] for c in columns])
        self.absent = np.zeros_like(self.missing)
        if absent := mutations.by_site(mutations.absent):
            entries, index = absent.entries()
            self.absent = np.array([keys[set_samples(e)].sum(axis=0) for e in entries])[index]
        #: Sites whose rows disagree on who is missing have no one sum.
        self.unsure = site[(missing != self.missing[site]).any(axis=1)]


def differing_sites(graph: Tables, other: Tables, pairing: Pairing, origin: Array) -> Array:
    """The other's sites that the graph lacks, or has with other alleles, calls, IDs or FILTERs.

    `origin` has the other's id of each of the graph's samples, or NULL for one that keeps its
    calls. Sets are compared by 128-bit sums of random keys.
    """
    (mine, others, home, _), samples = pairing, graph.samples
    found, is_named = np.flatnonzero(home != NULL), origin != NULL
    if len(found) == 0:
        return np.arange(len(home))
    run = 1 if samples.phased else samples.ploidy  # so many samples have no order, and one key
    keys = sample_fingerprints(len(origin) // run).repeat(run, axis=0)
    keys[~is_named] = 0
    their_keys = np.empty((other.topology.num_samples, 2), np.uint64)
    their_keys[origin[is_named]] = keys[is_named]
    ours, theirs = _Sums(graph.topology, mine, keys), _Sums(other.topology, others, their_keys)

    # In the graph's orientation, their REF takes the place and the labels of the ALT that is ours.
    ref, is_partial = mine.site_ref[home], not is_named.all()
    is_turned, is_ref = ref != others.site_ref, theirs.alt == ref[theirs.site]
    alt = np.where(is_ref, others.site_ref[theirs.site], theirs.alt)
    carried = np.where(is_ref[:, None], theirs.with_ref[theirs.site], theirs.carried)
    width = len(mine.alleles)
    row = index_in(ours.site * width + ours.alt, home[theirs.site] * width + alt)
    is_wrong = (row == NULL) | (carried != ours.carried[row]).any(axis=1)
    is_wrong |= ((theirs.labels != 0) & (theirs.labels != ours.labels[row])).any(axis=1)
    is_left = np.ones(len(ours.alt), bool)
    is_left[row[row != NULL]] = False
    if is_partial:  # An ALT that only the other individuals have stays.
        is_left &= ours.carried.any(axis=1)
    # An update removes a site that has neither an ALT nor a missing call.
    is_bare = mine.alt_is(NO_ALT) & (mine.node == NULL) & (mine.missing == NULL)
    bare = run_of_rows(mine.site_offsets)[is_bare]

    differs = np.isin(home, np.concatenate([[NULL], ours.site[is_left], ours.unsure, bare]))
    differs |= np.bincount(home[found], minlength=len(mine.site_ref))[home] > 1
    differs |= is_turned & ~np.isin(np.arange(len(home)), theirs.site[is_ref])
    differs |= (theirs.missing != ours.missing[home]).any(axis=1)
    differs |= (theirs.absent != ours.absent[home]).any(axis=1)
    differs[theirs.site[is_wrong]] = differs[theirs.unsure] = True
    return np.flatnonzero(differs)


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
        self.names, self.contigs = names or default_names(count // self.ploidy), {}

    @property
    def provisional_refs(self) -> bool:
        return self.tables.origin.provisional_refs

    def place(self, number: int | None) -> str:
        if number is None:
            return self.label
        return f"{self.label}, position {self.tables.mutations.site_position[number]}"

    def _calls(self, sites: Array) -> Calls:
        whole, count = self.tables.mutations, self.tables.topology.num_samples
        position, offsets, texts, bits, _, row_of = Decoder(self.tables).decode(sites)
        # Each row of the block has the labels of its first mutation, and REF those of the next row.
        ids, _ = rows_of_runs(whole.site_offsets, sites)
        rows = whole.take(ids[row_of.searchsorted(np.arange(len(texts)))])
        blank = blank_lines(position, sites, np.diff(offsets), texts, self.ploidy, len(self.names))
        labels: Any = {name: texts_of(getattr(rows, name), len(rows)) for name in LINE_LABELS}
        calls = blank.calls._replace(rows=bits, **labels)
        alleles, first = calls.alleles, offsets[:-1]
        for site in np.flatnonzero(self.by_source_ref[sites]):
            start, end = offsets[site : site + 2]
            source_ref = text_at(rows.source_ref, start)
            for row in start + np.flatnonzero(alleles[start:end] == source_ref):
                bits[row] = pack_bits(~unpack_bits(np.bitwise_or.reduce(bits[start:end]), count))
                alleles[[start, row]] = alleles[[row, start]]
        absent, index = absent_sets(self.tables, sites)
        calls.absent[:] = absent[index]
        if self.target.phased and not (samples := self.tables.samples).phased:
            for row, site in enumerate(run_of_rows(offsets)):
                has, exists = bits[[row]], ~calls.absent[site]
                calls.unphased[[site]] |= heterozygous(has & exists, ~has & exists, samples)
        keep = (alleles != NO_ALT) | bits.any(axis=1)
        keep[first] = True
        return calls.keep_rows(keep)

    def lines(self, select: LineFilter, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        sizes = np.diff(self.tables.mutations.site_offsets)[self.sites] + 1
        for start, stop in block_edges(sizes, self.tables.topology.num_samples):
            calls, share = self._calls(self.sites[start:stop]), (stop - start) / len(self.sites)
            yield Lines(calls, self.ploidy, [], {}, share, {})
