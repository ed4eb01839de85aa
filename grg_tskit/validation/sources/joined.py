"""What adding individuals should give: both inputs side by side, by the validator's own rules.

Nothing is flipped here. Each input says who has each allele, its REF included, and the lists of
one allele are added up. The result's REF is then the one allele that is left out.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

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
from ...core.individuals import population_names
from ...core.labels import entries_of, ids_of, samples_at, set_bytes, set_samples
from ...core.tables import NO_ALT, NULL, Tables, Topology
from .. import blocks
from ..bases import flags_of
from ..blocks import LINE_NOTES, NOTE, SUMMED_SITES, Batch, Block, Stated, decoded_sites, sites_at
from ..graph_sites import GraphSites
from .respelled import Filters, alleles_at, spelled_alike, turned_round


class _Sites(NamedTuple):
    position: Array
    ref: Array
    source_ref: Array  # REF itself, if the site is not flipped
    notes: Array


class _Side(NamedTuple):
    """One input's sites at some positions, in rows that have room for all the result's samples."""

    block: Block
    sites: _Sites
    home: Array  # each site's index among the result's
    everyone: Array  # the row of all its samples
    lacked: Array  # the result's sites that it does not have
    kind: Array  # for each of those, an index into `kinds`
    kinds: list[tuple[Array, Array]]  # the ids that have no call, and those of them that are absent


def _sites_of(block: Block) -> _Sites:
    ref, notes = block.labels[block.first], block.notes[block.first]
    source_ref = index_in(blocks.allele_digests(block.alleles), notes[:, NOTE["source_ref"]])
    return _Sites(block.position, ref, np.where(source_ref == NULL, ref, source_ref), notes)


def _matched(graph: _Sites, batch: _Sites, named: Array, width: int) -> tuple[_Sites, Array]:
    """The result's sites, which are the graph's and then the new, and which each of the batch's is.

    Each of the batch's has `named` an allele: the source REF of the graph's site, or else its REF.
    """
    ours, theirs = (graph.position.searchsorted(side.position) * width for side in (graph, batch))
    wanted = np.where(np.isin(batch.position, graph.position), theirs + named, NULL)
    home = index_in(ours + graph.source_ref, wanted)
    home = np.where(home == NULL, index_in(ours + graph.ref, wanted), home)
    is_new = home == NULL
    home[is_new] = len(ours) + np.arange(is_new.sum())
    columns = (np.concatenate([old, new[is_new]]) for old, new in zip(graph, batch, strict=True))
    return _Sites(*columns), home


def _holders(
    side: _Side, source_ref: Array, keys: Array | None, row_of: Callable[..., Array]
) -> Iterator[tuple[Array, Array, Array]]:
    """Sites of the result, an allele of each or NULL for no call, and the side's samples with it.

    At a site that the side lacks, its samples have no call or else that site's source REF.
    """
    block, first = side.block, side.block.first
    labels = block.labels.copy()
    labels[first] = NULL
    yield side.home[block.site_of_row], labels, block.rows
    if len(first):  # Whoever is in no row has the side's REF.
        listed = (np.bitwise_or if keys is None else np.add).reduceat(block.rows, first)
        yield side.home, side.sites.ref, side.everyone - listed
    if len(side.lacked):
        missing = np.array([row_of(ids, keys) for ids, _ in side.kinds])[side.kind]
        yield side.lacked, np.full(len(missing), NULL), missing
        yield side.lacked, source_ref[side.lacked], side.everyone - missing


def _between_sites(
    tables: Tables, as_ref: bool, positions: Array, ids: Array
) -> tuple[Array, list[tuple[Array, Array]]]:
    """The `kind` and the `kinds` of a side that has no site at these positions."""
    coverage, mutations = tables.coverage, tables.mutations
    if not as_ref:
        return np.zeros(len(positions), int), [(ids, ids[:0])]
    told = coverage.uncalled, coverage.dropped, coverage.absent
    columns = [own.starts.searchsorted(positions, "right") - 1 for own in told]
    short = None if coverage.has_all_sites else mutations.by_site(mutations.absent)
    entries, index = entries_of(short, 1)
    before = mutations.site_position.searchsorted(positions, "right") - 1
    after = mutations.site_position.searchsorted(positions)
    columns += [index.take(sites, mode="clip") for sites in (before, after)]
    (listed, kind), kinds = np.unique(np.column_stack(columns), axis=0, return_inverse=True), []
    for *stretches, left, right in listed.tolist():
        sets = (own.sets[at] for own, at in zip(told, stretches, strict=True))
        uncalled, dropped, absent = (flags_of(one, len(ids)) for one in sets)
        beside = np.append(set_samples(entries[left]), set_samples(entries[right]))
        times_short = np.bincount(beside, minlength=len(ids))
        kinds.append(
            (ids[uncalled | dropped | (times_short > 0)], ids[absent | (times_short == 2)])
        )
    kind = kind.ravel()
    if mutations.has_missing and not coverage.has_all_sites:
        for at, missing in _missing_around(tables, positions):
            uncalled, absent = kinds[kind[at]]
            kind[at] = len(kinds)
            kinds.append((np.union1d(uncalled, ids[missing]), absent))
    return kind, kinds


def _missing_around(tables: Tables, positions: Array) -> Iterator[tuple[int, Array]]:
    """For each missingness node of a site whose REF covers one of the positions: which, and who."""
    mutations, reach = tables.mutations, max(map(len, tables.mutations.alleles))
    first, last = (mutations.position.searchsorted(positions - by, "right") for by in (reach, 0))
    for at in np.flatnonzero(first < last).tolist():
        near = mutations.take(slice(first[at], last[at]))
        lengths = np.array(list(map(len, near.text(near.site_source_ref))))
        covers = (near.site_position + lengths > positions[at])[run_of_rows(near.site_offsets)]
        for node in set(near.missing[covers].tolist()) - {NULL}:
            yield at, _samples_under(tables.topology, node)


def _samples_under(topology: Topology, node: int) -> Array:
    nodes, found = np.array([node]), []
    while len(nodes):
        found.append(nodes[nodes < topology.num_samples])
        nodes = np.unique(topology.children[rows_of_runs(topology.offsets, nodes)[0]])
    return np.concatenate(found)


def _lines(side: _Side, result_ref: Array) -> tuple[Array, Array, Array]:
    """For each of a side's ALTs: its site in the result, the ALT there that has its ID and FILTER,
    and those. At a flipped site, the source REF has the ones of the allele that is now REF.
    """
    block = side.block
    rows = np.delete(np.arange(len(block.labels)), block.first)
    site, alt = block.site_of_row[rows], block.labels[rows]
    home, source_ref = side.home[site], side.sites.source_ref[site]
    source_alt = np.where(alt == source_ref, side.sites.ref[site], alt)
    result_alt = np.where(source_alt == result_ref[home], source_ref, source_alt)
    return home, result_alt, block.notes[rows, LINE_NOTES]


def has_heterozygote(tables: Tables) -> bool:
    """Whether two haplotypes of anyone differ. Those that a short call lacks do not count."""
    graph, count = GraphSites(tables, None), tables.topology.num_samples
    absent, site = tables.mutations.by_site(tables.mutations.absent), 0
    for block in graph.decode_all(np.arange(len(graph.position))):
        for index in range(len(block.position)):
            flags = block.site_flags(index, count).astype(np.int8) * 2 - 1
            flags[:, samples_at(absent, site)] = 0
            if np.any(np.ptp(flags.reshape(-1, tables.samples.ploidy), axis=1) == 2):
                return True
            site += 1
    return False


class JoinedTruth:
    """Where one input lacks a site, its samples have no call, or with `as_ref` the source REF
    wherever they were called. An input of all sites has that in any case.

    With `drops_unresolved`, a site that only the batch has needs an ancestral allele to stay.
    """

    is_graph, complete, by_name = True, True, False

    def __init__(
        self, graph: Tables, batch: Tables, as_ref: bool, drops_unresolved: bool = False
    ) -> None:
        graph, batch = spelled_alike(graph, batch)
        self._filters = Filters(graph.mutations.filter, batch.mutations.filter)
        self._inputs = graph, batch
        self._as_ref = [as_ref or side.coverage.has_all_sites for side in self._inputs]
        self._drops_unresolved = drops_unresolved
        first, ploidy = graph.topology.num_samples, graph.samples.ploidy
        individual, slot = np.divmod(np.arange(batch.topology.num_samples), batch.samples.ploidy)
        #: The result's ids of each input's samples.
        self._ids = np.arange(first), first + individual * ploidy + slot
        self.num_samples = first + int(individual[-1] + 1) * ploidy
        #: The samples that a batch of a smaller ploidy lacks. They never have a call.
        self._padding = np.setdiff1d(np.arange(first, self.num_samples), self._ids[1])
        self._phased = graph.samples.phased
        if self._phased and not batch.samples.phased and batch.samples.ploidy > 1:
            self._phased = has_heterozygote(graph)  # Only without one is there no phase to lose.

    def stated(self) -> Stated:
        """Populations with one name are one, and the batch's others follow the graph's."""
        (graph, batch), names = (tables.samples for tables in self._inputs), None
        if graph.individual_ids and batch.individual_ids:
            names = graph.individual_ids + batch.individual_ids
        ours, theirs = population_names(graph), population_names(batch)
        added = [name for name in theirs if name not in ours]
        populations = (*graph.populations, *(batch.populations[theirs.index(n)] for n in added))
        population, nodes = np.full((2, self.num_samples), NULL)
        population[self._ids[0]] = graph.population
        new_id = np.array([*map([*ours, *added].index, theirs), NULL])
        population[self._ids[1]] = new_id[batch.population]
        for ids, samples in zip(self._ids, (graph, batch), strict=True):
            nodes[ids] = ids_of(samples.source_node, len(ids))
        contig = self._inputs[0].origin.contig, self._inputs[0].origin.contig_length
        return Stated(graph.ploidy, self._phased, names, populations, population, *contig, nodes)

    def _row_of(self, ids: Array, keys: Array | None) -> Array:
        if keys is None:
            return pack_bits(np.isin(np.arange(self.num_samples), ids))
        return keys[ids].sum(axis=0)

    def _read(self, graph: GraphSites, ids: Array, positions: Array, summed: bool) -> Block:
        """One input's sites at these positions. Its samples have these `ids` in the result."""
        block = graph.read(sites_at(graph.position, positions), summed)
        if summed:
            return block

        def widened(rows: Array) -> Array:
            flags = np.zeros((*rows.shape[:-1], self.num_samples), bool)
            flags[..., ids] = unpack_bits(rows, len(ids))
            return pack_bits(flags)

        return block.with_samples(widened)

    def _short_calls(self, sides: Sequence[_Side], count: int) -> Array:
        """For each site, a digest of what short calls lack: each input's own, and the padding
        wherever the batch has calls.
        """
        inputs = [tables.mutations for tables in self._inputs]
        is_short = any(len(absent) for side in sides for _, absent in side.kinds)
        if not (len(self._padding) or is_short or any(mutations.absent for mutations in inputs)):
            return np.zeros(count, np.uint64)
        has_calls = np.isin(np.arange(count), sides[1].home) | self._as_ref[1]
        lacked = [[self._padding if flag else self._padding[:0]] for flag in has_calls]
        for mutations, side, ids in zip(inputs, sides, self._ids, strict=True):
            for home, kind in zip(side.lacked, side.kind, strict=True):
                lacked[home].append(side.kinds[kind][1])
            if absent := mutations.absent:
                sites = sites_at(mutations.site_position, side.block.position)
                for home, row in zip(side.home, mutations.site_offsets[sites], strict=True):
                    lacked[home].append(ids[set_samples(absent.entry(row))])
        return blocks.entry_digests([set_bytes(np.unique(np.concatenate(own))) for own in lacked])

    def _rows(
        self, sides: Sequence[_Side], sites: _Sites, keys: Array | None
    ) -> tuple[Array, Array, Array]:
        """The result's rows in order: each one's site, its ALT or NULL for no call, its samples."""
        count, alleles = len(sites.ref), sides[0].block.alleles
        no_call = np.full(count, NULL)
        parts = [
            part for side in sides for part in _holders(side, sites.source_ref, keys, self._row_of)
        ]
        # The padding also gives every site its first row, that of the missing calls.
        padding = np.tile(self._row_of(self._padding, keys), (count, 1))
        parts.append((np.arange(count), no_call, padding))
        site, allele, rows = map(np.concatenate, zip(*parts, strict=True))
        is_placeholder = np.append(np.array(alleles, object) == NO_ALT, False)[allele]
        kept = (allele != sites.ref[site]) & (~is_placeholder | rows.any(axis=1))
        width = len(alleles) + 1
        pairs, row = np.unique((site * width + allele + 1)[kept], return_inverse=True)
        # The inputs share no sample, so adding their bits is taking their union.
        np.add.at(joined := np.zeros((len(pairs), rows.shape[1]), np.uint64), row, rows[kept])
        return pairs // width, pairs % width - 1, joined

    def _named(self, ours: _Sites, theirs: _Sites, alleles: tuple[str, ...]) -> Array:
        """The batch's source REFs, but the graph's where provisional ones are in another order."""
        named, (graph, batch) = theirs.source_ref.copy(), self._inputs
        if not (graph.origin.provisional_refs or batch.origin.provisional_refs):
            return named
        start, end = (ours.position.searchsorted(theirs.position, s) for s in ("left", "right"))
        is_plain = (end == start + 1) & (np.append(ours.source_ref, NULL)[start] == named)
        code = {allele: index for index, allele in enumerate(alleles)}
        for site in np.flatnonzero((end > start) & ~is_plain):
            here = (alleles_at(side.mutations, theirs.position[site]) for side in self._inputs)
            if (home := turned_round(*here).get(alleles[named[site]])) is not None:
                named[site] = code[home]
        return named

    def _note_lines(
        self, notes: Array, sides: Sequence[_Side], refs: Array, site: Array, alt: Array
    ) -> None:
        """Give the result's rows their IDs and FILTERs. An ID of the graph's comes first."""
        alleles, column = sides[0].block.alleles, NOTE["filter"]
        width, has_no_alt = len(alleles) + 1, np.array(alleles, object) == NO_ALT
        # A line without an ALT gives its FILTER to every ALT of its site.
        of_site, notes[:, LINE_NOTES] = np.zeros(len(refs), np.uint64), 0
        for side in sides:
            line_site, line_alt, digests = _lines(side, refs)
            bare = line_site[is_bare := has_no_alt[line_alt]]
            of_site[bare] = self._filters.each(of_site[bare], digests[is_bare, column])
            row = index_in(site * width + alt, line_site * width + line_alt)
            digests, row = digests[row != NULL], row[row != NULL]
            earlier = notes[row, LINE_NOTES]
            notes[row, LINE_NOTES] = np.where(earlier == 0, digests, earlier)
            notes[row, column] = self._filters.each(earlier[:, column], digests[:, column])
        row = np.flatnonzero(alt != NULL)
        notes[row, column] = self._filters.each(notes[row, column], of_site[site[row]])

    def _own_missing(self, sides: Sequence[_Side], block: Block) -> blocks.OwnMissing:
        """Each side keeps an ALT's missing calls. For one that it lacks, it has its first's."""
        found: dict[tuple[int, str], dict[str, Array]] = {}
        for side in sides:
            for (position, ref), own in side.block.own_missing.items():
                here = sites_at(side.block.position, np.array([position]))
                home = next(side.home[s] for s in here if side.block.site_alleles(s)[0] == ref)
                (ref, *alts), shared = block.site_alleles(home), block.rows[block.offsets[home]]
                sets = found.setdefault((position, ref), dict.fromkeys(alts, shared))
                for alt in alts:
                    sets[alt] = sets[alt] & ~side.everyone | own.get(alt, next(iter(own.values())))
        return found

    def _joined(self, graph: Block, batch: Block, keys: Array | None) -> Block:
        graph, batch = blocks.alike(graph, batch)
        ours, theirs, width = _sites_of(graph), _sites_of(batch), len(graph.alleles) + 1
        sites, home = _matched(ours, theirs, self._named(ours, theirs, graph.alleles), width)
        sides = []
        for at, own in enumerate([(graph, ours, np.arange(len(ours.ref))), (batch, theirs, home)]):
            lacked, ids = np.setdiff1d(np.arange(len(sites.ref)), own[2]), self._ids[at]
            between = _between_sites(
                self._inputs[at], self._as_ref[at], sites.position[lacked], ids
            )
            sides.append(_Side(*own, self._row_of(ids, keys), lacked, *between))
        sites.notes[:, NOTE["absent"]] = self._short_calls(sides, len(sites.ref))
        site, alt, rows = self._rows(sides, sites, keys)
        notes = sites.notes[site]
        self._note_lines(notes, sides, sites.ref, site, alt)

        # A site needs an ALT or a missing call.
        offsets = run_offsets(site)
        stays = (np.diff(offsets) > 1) | rows[offsets[:-1]].any(axis=1)
        if self._drops_unresolved:
            new = slice(len(ours.ref), None)
            stays[new] &= sites.notes[new, NOTE["ancestral"]] != 0
        labels = np.where(alt == NULL, sites.ref[site], alt).astype(np.int32)
        block = Block(sites.position, offsets, labels, graph.alleles, rows, notes)
        block = block._replace(own_missing=self._own_missing(sides, block))
        order = np.argsort(sites.position, kind="stable")
        return block.take(order[stays[order]])._replace(
            unsure=np.append(graph.unsure, batch.unsure)
        )

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        inputs = [
            (GraphSites(tables, None if keys is None else keys[ids]), ids)
            for tables, ids in zip(self._inputs, self._ids, strict=True)
        ]

        def batches(positions: Array, keys: Array | None) -> Iterator[Batch]:
            summed = keys is not None
            most = SUMMED_SITES if summed else decoded_sites(8 * self.num_samples)
            for run in blocks.in_steps(positions, most):
                ours, theirs = (self._read(graph, ids, run, summed) for graph, ids in inputs)
                block = self._joined(ours, theirs, keys)
                if len(block.position):
                    yield Batch(block, decode)

        def decode(positions: Array) -> Iterator[Block]:
            return (batch.block for batch in batches(positions, None))

        positions = np.union1d(*(graph.position for graph, _ in inputs))
        yield [batches(part, keys) for part in np.array_split(positions, threads)]
