"""A part of a source: as the reading options take it, or as a subset must leave it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import (
    Array,
    any_in_run,
    offsets_of,
    pack_bits,
    rows_of_runs,
    run_of_rows,
    unpack_bits,
)
from ...core.individuals import population_name
from ...core.labels import Labels, digests_of, entries_of, set_bytes, set_samples, taken, to_text
from ...core.settings import SiteFilters
from ...core.tables import NO_ALT, NULL, POLARIZED_LABELS, Mutations, Tables
from ..blocks import (
    COUNT,
    NOTE,
    Batch,
    Block,
    Stated,
    Truth,
    count_listed,
    entry_digests,
    sites_at,
)
from ..graph_sites import GraphSites, GraphTruth
from ..quality import is_in_study, thinned_sites
from ..traversal import totals
from .lines import carried_lines, passing_lines


def _with_short_calls_of(tables: Tables, kept: Array) -> Tables:
    """The same graph, whose notes number the absent haplotypes as they are among `kept`."""

    def among_kept(entry: bytes) -> bytes | None:
        return set_bytes(np.flatnonzero(np.isin(kept, set_samples(entry)))) or None

    absent = tables.mutations.absent and tables.mutations.absent.mapped(among_kept)
    return replace(tables, mutations=replace(tables.mutations, absent=absent))


def _without_labels_of_others(stated: Stated, kept: Array) -> Stated:
    """A population loses its label if all its members are left out, or one who has that name."""
    assert stated.population is not None
    labels, names = list(stated.populations or ()), stated.names or ()
    staying = {names[at] for at in (kept // (stated.ploidy or 1)).tolist() if names}
    gone, before, after = set(names) - staying, set(stated.population), stated.population[kept]
    for number, label in enumerate(labels):
        if population_name(number, label) in gone or (number in before and number not in after):
            labels[number] = ""
    return stated._replace(population=after, populations=stated.populations and tuple(labels))


class RestrictedTruth:
    def __init__(
        self, source: Truth, samples: Array | None, region: tuple[int, int] | None, given: Stated
    ) -> None:
        if samples is not None and isinstance(source, GraphTruth):
            source = GraphTruth(_with_short_calls_of(source.tables, samples))
        self._source, self.samples, self._given = source, samples, given
        self._region = region or (0, 2**63 - 1)
        self.num_samples = source.num_samples if samples is None else len(samples)
        self.is_graph, self.by_name = source.is_graph, source.by_name
        self.complete = source.complete and samples is None

    def stated(self) -> Stated:
        stated = self._source.stated()
        if self.samples is not None and stated.population is not None:
            stated = _without_labels_of_others(stated, self.samples)
        if self.samples is not None and stated.source_node is not None:
            stated = stated._replace(source_node=stated.source_node[self.samples])
        if self._given.ploidy not in (None, stated.ploidy):
            stated = stated._replace(names=None)
        given = {name: value for name, value in self._given._asdict().items() if value is not None}
        return stated._replace(**given)._replace(labels=stated.labels, is_export=stated.is_export)

    def _kept(self, block: Block) -> Block:
        """The sites and alleles that stay."""
        left, right = self._region
        return block.take(np.flatnonzero((block.position >= left) & (block.position < right)))

    def _narrowed(self, bits: Block) -> Block:
        if self.samples is None:
            return bits
        count, kept = self._source.num_samples, self.samples
        return bits.with_samples(lambda rows: pack_bits(unpack_bits(rows, count)[..., kept]))

    def _batch(self, batch: Batch, summed: bool) -> Batch:
        def decode(positions: Array) -> Iterator[Block]:
            return (self._narrowed(self._kept(bits)) for bits in batch.decode(positions))

        block = self._kept(batch.block)
        return Batch(block if summed else self._narrowed(block), decode)

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        wide = keys
        if keys is not None and self.samples is not None:  # The others add nothing to a sum.
            wide = np.zeros((self._source.num_samples, 3), np.uint64)
            wide[self.samples] = keys
        for streams in self._source.rounds(threads, wide):
            changed = ((self._batch(batch, keys is not None) for batch in s) for s in streams)
            yield [(batch for batch in stream if len(batch.block.position)) for stream in changed]


def _listed_digests(labels: Labels | None, ids: frozenset[str]) -> Array:
    """The digest of every ID that is listed, or that has a listed one between its semicolons."""
    texts = list(ids)
    if labels is not None:
        _, offsets, pool = labels.coded
        for entry in np.unique(offsets.searchsorted(np.flatnonzero(pool == ord(";")), "right")):
            text = to_text(pool[offsets[entry - 1] : offsets[entry]].tobytes())
            if not ids.isdisjoint(text.split(";")):
                texts.append(text)
    return np.append(entry_digests(texts), digests_of(Labels.of_identifiers(texts), len(texts)))


def fails_a_filter(tables: Tables) -> Array:
    """For each site, whether any of its lines does, or an added batch's invariant one."""
    mutations, failed = tables.mutations, tables.coverage.failed
    fails = ~np.isin(digests_of(mutations.filter, len(mutations)), entry_digests(["", "PASS"]))
    fails |= failed.sets[failed.starts.searchsorted(mutations.position, "right") - 1] != 0
    return any_in_run(fails, mutations.site_offsets)


def listed_sites(tables: Tables, filters: SiteFilters) -> Tables:
    """The same nodes, with only the sites whose place and columns meet the conditions."""
    mutations = tables.mutations
    count, position, sites = len(mutations), mutations.position, mutations.site_offsets
    fails = np.zeros(count, bool)
    for bounds in filters.intervals:
        begun, ended = (np.sort(ends).searchsorted(position, "right") for ends in bounds.T)
        fails |= begun == ended
    if filters.pass_only:
        fails |= fails_a_filter(tables)[run_of_rows(sites)]
    if filters.resolved:
        fails |= digests_of(mutations.ancestral, count) == 0
    stays = ~any_in_run(fails, sites)
    if filters.thins:
        stays &= thinned_sites(tables, filters)
    if filters.ids is not None:
        wanted = _listed_digests(mutations.identifier, filters.ids)
        stays &= any_in_run(np.isin(digests_of(mutations.identifier, count), wanted), sites)
    return replace(tables, mutations=mutations.take(stays[run_of_rows(sites)]))


def _counted(tables: Tables, is_kept: Array, needs_ref: bool) -> tuple[Block, Array]:
    """All the sites, with each row's number of kept samples, and each site's that are in a row."""
    graph = GraphSites(tables, np.repeat(is_kept.astype(np.uint64)[:, None], 3, axis=1))
    block = graph.read(np.arange(len(graph.position)), summed=True)
    counts, unsure = block.rows[:, COUNT].astype(np.int64), block.unsure
    listed = np.add.reduceat(counts, block.first)
    if needs_ref:  # A sample can be in two rows, and sums would count it twice.
        unsure = np.append(unsure, graph.position[np.add.reduceat(counts > 0, block.first) > 1])
    mask = pack_bits(is_kept)
    for decoded in graph.decode_at(np.unique(unsure)):
        sites, bits = sites_at(graph.position, decoded.position), decoded.rows & mask
        counts[rows_of_runs(block.offsets, sites)[0]] = np.bitwise_count(bits).sum(axis=1)
        listed[sites] = count_listed(decoded._replace(rows=bits))[1]
    return block._replace(rows=counts), listed


def _short_calls(mutations: Mutations, is_kept: Array) -> Array:
    entries, index = entries_of(mutations.absent, len(mutations))
    sizes = np.array([is_kept[set_samples(entry)].sum() for entry in entries])
    return sizes[index[mutations.site_offsets[:-1]]]


def _wanted_rows(
    tables: Tables, is_kept: Array, filters: SiteFilters, trims: bool
) -> tuple[Array, Array]:
    """The offsets of a block of all the sites, and which of its rows the subset must have."""
    if not len(tables.mutations):
        return np.zeros(1, np.int64), np.zeros(0, bool)
    block, listed = _counted(tables, is_kept, filters.frequency != (0, 1))
    offsets, first, alleles = block.offsets, block.first, list(block.alleles)
    source_ref = block.notes[:, NOTE["source_ref"]]
    was_ref = (source_ref != 0) & (source_ref == entry_digests(alleles)[block.labels])
    wanted = (block.rows > 0) | was_ref | (not trims)
    is_real = np.array([allele != NO_ALT for allele in alleles])[block.labels]
    wanted[first] = False
    stays = any_in_run(wanted, offsets)
    is_alt = wanted & is_real
    wanted[first] = True
    if filters.biallelic:
        stays &= np.add.reduceat(is_alt, first) == 1
    if filters.snvs:
        is_base = np.array([len(allele) == 1 and allele != "*" for allele in alleles])[block.labels]
        stays &= any_in_run(is_alt, offsets) & ~any_in_run(wanted & ~is_base, offsets)
    short = _short_calls(tables.mutations, is_kept)
    by_row = totals(tables.topology, is_kept, capped=True)[tables.mutations.missing].astype(int)
    worst = np.maximum.reduceat(by_row, tables.mutations.site_offsets[:-1])
    stays &= (worst - short) / np.maximum(is_kept.sum() - short, 1) <= filters.max_missing
    if filters.frequency != (0, 1):
        study = is_kept & np.repeat(is_in_study(tables), tables.samples.ploidy)
        if not study.any():
            study = is_kept
        elif study.sum() < is_kept.sum():
            block, listed = _counted(tables, study, needs_ref=True)
        missing = block.rows[first]
        frequency = (listed - missing) / np.maximum(study.sum() - missing, 1)
        stays &= (frequency >= filters.frequency[0]) & (frequency <= filters.frequency[1])
    return offsets, wanted & stays[run_of_rows(offsets)]


def wanted_sites(tables: Tables, is_kept: Array, filters: SiteFilters, trims: bool) -> Array:
    """For each site, whether the subset must have it."""
    tables = carried_lines(tables, is_kept) if trims else tables
    offsets, wanted = _wanted_rows(tables, is_kept, filters, trims)
    return any_in_run(wanted, offsets)


def _unflipped_where_nobody_has_ref(tables: Tables, is_kept: Array) -> Tables:
    """At those sites the source REF is REF again, and the other allele an ALT without carriers."""
    old = tables.mutations
    if old.source_ref is None:
        return tables
    ref, alt, node = old.ref.copy(), old.alt.copy(), old.node.copy()
    remembering = np.arange(len(old))
    nobody_has_ref = _counted(tables, is_kept, needs_ref=True)[1] == is_kept.sum()
    site = run_of_rows(old.site_offsets)
    for row in np.flatnonzero(nobody_has_ref[site] & old.is_source_ref).tolist():
        rows = slice(*old.site_offsets[site[row] : site[row] + 2])
        ref[rows], remembering[rows] = old.alt[row], NULL
        alt[row], node[row] = old.ref[row], NULL
    remembered: dict[str, Any] = {n: taken(getattr(old, n), remembering) for n in POLARIZED_LABELS}
    new = replace(old, ref=ref, alt=alt, node=node, **remembered)
    return replace(tables, mutations=new.sorted())


class FilteredTruth(RestrictedTruth):
    """With `trims`, it lacks the ALTs that none of the samples has, except for a source REF.

    With `withdraws`, it also lacks such an allele if a flip has made it REF.
    """

    def __init__(
        self,
        tables: Tables,
        samples: Array | None,
        filters: SiteFilters,
        trims: bool,
        withdraws: bool = False,
    ) -> None:
        tables, given = listed_sites(passing_lines(tables, samples, filters), filters), Stated()
        is_kept = np.full(tables.topology.num_samples, samples is None)
        if samples is not None:
            is_kept[samples] = True
            ploidy, names = tables.samples.ploidy, tables.samples.individual_ids
            owners = samples[::ploidy] // ploidy
            if np.array_equal(samples // ploidy, owners.repeat(ploidy)):
                given = Stated(names=names and tuple(names[owner] for owner in owners.tolist()))
            else:  # A population can split individuals, and then no call is short.
                given = Stated(ploidy=int(np.bincount(samples // ploidy).min()))
                tables = replace(tables, mutations=replace(tables.mutations, absent=None))
        if trims:
            tables = carried_lines(tables, is_kept)
        if withdraws:
            tables = _unflipped_where_nobody_has_ref(tables, is_kept)
        self._position = tables.mutations.site_position
        self._offsets, self._wanted = _wanted_rows(tables, is_kept, filters, trims)
        super().__init__(GraphTruth(tables), samples, None, given)
        self.complete = True

    def _kept(self, block: Block) -> Block:
        sites = sites_at(self._position, block.position)
        wanted = self._wanted[rows_of_runs(self._offsets, sites)[0]]
        sizes = np.add.reduceat(wanted, block.first)
        return block.part(sizes > 0, wanted, offsets_of(sizes[sizes > 0]))
