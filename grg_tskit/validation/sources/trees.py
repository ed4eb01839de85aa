"""A tree sequence as the source. The truth is what tskit decodes.

Every node holds the sum of the keys under it, and an edge's change is carried up to the root. An
allele's sum is that under each of its mutations, less that under the mutations directly below.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...core.aliases import Ids, PositionTransform, TreeSequence
from ...core.arrays import Array, offsets_of, pack_bits, read_only, run_of_rows
from ...core.errors import GRGError, InputError
from ...core.individuals import population_name
from ...core.jit import ALL_BITS, ONE, at, helper, kernel, prefetch
from ...core.labels import Labels
from ...core.tables import MAX_PLOIDY, MAX_POSITION, NULL
from ...formats.tree_sequences import trees_reader
from ...formats.tree_sequences.trees_reader import NO_ANCESTOR, UNKNOWN_STATE, is_export
from .. import blocks
from ..blocks import SUMMED_SITES, Batch, Block, PackedSite, Stated, batch_of_bits

#: All zero for a node that is not in the tree, so untouched pages take no memory.
_NODE = np.dtype(
    [
        *((name, np.uint64) for name in ("low", "high", "count")),
        ("above", np.int32),  # the parent plus one
        ("below", np.int32),  # the number of children
    ]
)


class _Edges(NamedTuple):
    left: Array
    right: Array
    parent: Array
    child: Array
    by_left: Array
    by_right: Array


class SiteRows(NamedTuple):
    """Where the sums of a run of sites go."""

    position: Array  # as in the tree sequence
    first_row: Array  # each site's row of missing calls
    offsets: Array  # each site's first mutation
    node: Array  # one a mutation
    gains: Array  # one a mutation: the row of its state, or NULL for the ancestral state
    loses: Array  # one a mutation: the row of the state that it replaces, or NULL
    is_top: Array  # one a mutation: whether there is none above it


@helper
def _add(total: Array, entry: Any, sign: int) -> None:
    total[0] += sign * entry.low
    total[1] += sign * entry.high
    total[2] += sign * entry.count


@helper
def _is_isolated(entry: Any) -> bool:
    return entry.above == 0 and entry.below == 0


@helper
def _change(tree: Array, isolated: Array, parent: int, child: int, adding: bool) -> None:
    upper, lower = tree[at(parent)], tree[at(child)]
    for entry in (upper, lower):
        if _is_isolated(entry):
            _add(isolated, entry, ALL_BITS)
    upper.below += 1 if adding else -1
    lower.above = parent + 1 if adding else 0
    sign = ONE if adding else ALL_BITS
    low, high, count = sign * lower.low, sign * lower.high, sign * lower.count
    while parent != NULL:
        entry = tree[at(parent)]
        entry.low += low
        entry.high += high
        entry.count += count
        parent = entry.above - 1
    for entry in (upper, lower):
        if _is_isolated(entry):
            _add(isolated, entry, ONE)


@kernel
def _build(tree: Array, isolated: Array, edges: _Edges, position: float) -> None:
    """The table has the youngest parents first, so no sum has far to climb."""
    for edge in range(len(edges.left)):
        if edges.left[edge] <= position < edges.right[edge]:
            _change(tree, isolated, edges.parent[edge], edges.child[edge], np.bool_(True))


@helper
def _look_ahead(tree: Array, edges: _Edges, order: Array, index: int) -> None:
    """Edges come in no order of memory, so fetch some that come later, and then their nodes."""
    if index + 16 < len(order):
        far, near = order[at(index + 16)], at(order[at(index + 8)])
        prefetch(edges.left, far)
        prefetch(edges.right, far)
        prefetch(edges.parent, far)
        prefetch(edges.child, far)
        prefetch(tree, edges.parent[near])
        prefetch(tree, edges.child[near])


@kernel
def _sweep(
    tree: Array,
    isolated: Array,
    edges: _Edges,
    done: Array,
    previous: float,
    sites: SiteRows,
    as_missing: bool,
    rows: Array,
) -> None:
    """`done` counts the edges that begin, and those that end, at or before `previous`."""
    left, right, parent, child, by_left, by_right = edges
    for site in range(len(sites.position)):
        position = sites.position[site]
        while done[1] < len(left) and right[at(by_right[done[1]])] <= position:
            _look_ahead(tree, edges, by_right, done[1])
            edge = at(by_right[done[1]])
            if left[edge] <= previous:
                _change(tree, isolated, parent[edge], child[edge], np.bool_(False))
            done[1] += 1
        while done[0] < len(left) and left[at(by_left[done[0]])] <= position:
            _look_ahead(tree, edges, by_left, done[0])
            edge = at(by_left[done[0]])
            if position < right[edge]:
                _change(tree, isolated, parent[edge], child[edge], np.bool_(True))
            done[0] += 1
        previous, missing = position, rows[sites.first_row[site]]
        for column in range(len(missing) if as_missing else 0):
            missing[column] = isolated[column]
        for mutation in range(sites.offsets[site], sites.offsets[site + 1]):
            entry = tree[at(sites.node[mutation])]
            if sites.gains[mutation] != NULL:
                _add(rows[sites.gains[mutation]], entry, ONE)
            if sites.loses[mutation] != NULL:
                _add(rows[sites.loses[mutation]], entry, ALL_BITS)
            if as_missing and sites.is_top[mutation] and _is_isolated(entry):
                _add(missing, entry, ALL_BITS)


class TreeSums:
    """Starts at the tree at `position`, and only moves right."""

    def __init__(
        self, ts: TreeSequence, samples: Array, keys: Array, position: float, as_missing: bool
    ) -> None:
        columns = ts.edges_left, ts.edges_right, ts.edges_parent, ts.edges_child
        orders = ts.indexes_edge_insertion_order, ts.indexes_edge_removal_order
        self._edges = edges = _Edges(*map(read_only, columns + orders))
        self._tree = np.zeros(ts.num_nodes, _NODE)
        for column, name in enumerate(("low", "high", "count")):
            self._tree[name][samples] = keys[:, column]
        self._isolated, self._position, self._as_missing = keys.sum(axis=0), position, as_missing
        ends = (edges.by_left, edges.left), (edges.by_right, edges.right)
        self._done = np.array([bisect_right(order, position, key=x.item) for order, x in ends])
        _build(self._tree, self._isolated, edges, position)

    def fill(self, sites: SiteRows, rows: Array) -> None:
        state = self._tree, self._isolated, self._edges, self._done, self._position
        _sweep(*state, sites, self._as_missing, rows)
        self._position = sites.position[-1]


#: So many random sites are also decoded by tskit, and the sweep's sums must be theirs.
SPOT_CHECKS = 300
#: Reaching a tree costs far more than decoding a site, so they come from two random stretches.
_STRETCH = 4000
#: From this many edges away, a new tree is built instead of moving the last one.
_FAR_EDGES = 500_000

#: Fingerprints by position and allele.
_Sums = dict[int, dict[str, list[int]]]


def _notes(sites: Array, ancestral: Array) -> Array:
    """The notes of rows that belong to these sites. `ancestral` has a digest for every site."""
    notes = blocks.notes_of({"source_id": Labels.of_ids(sites)}, len(sites))
    notes[:, blocks.NOTE["ancestral"]] = ancestral[sites]
    return notes


def _ancestral_digests(ts: TreeSequence) -> Array:
    """What a note holds for each site's ancestral state, or 0 if the trees know none."""
    if trees_reader.marks_unknown_states(ts) is False:
        return np.zeros(ts.num_sites, np.uint64)
    alleles, ancestral, _ = trees_reader.coded_states(ts.tables)
    digests = blocks.allele_digests(alleles)
    digests[[allele in NO_ANCESTOR for allele in alleles]] = 0
    return digests[ancestral]


def _with_refs_as_states(ts: TreeSequence) -> TreeSequence:
    """Where an export knew no ancestral state, the site's first mutation gives its REF."""
    if not trees_reader.marks_unknown_states(ts):
        return ts
    tables = ts.dump_tables()
    tables.sites.packset_ancestral_state(
        [
            site.mutations[0].derived_state
            if site.ancestral_state == UNKNOWN_STATE and site.mutations
            else site.ancestral_state
            for site in ts.sites()
        ]
    )
    return tables.tree_sequence()


class _Decoder:
    """Has tskit decode sites. One for each thread."""

    def __init__(
        self, ts: TreeSequence, nodes: Array, positions: Array, as_missing: bool, ancestral: Array
    ) -> None:
        self._ts, self._nodes, self._positions, self._as_missing = ts, nodes, positions, as_missing
        self._ancestral, self._variant, self._site = ancestral, None, 0

    def _sites(self, sites: Array) -> Iterator[list[PackedSite]]:
        import tskit

        ts, nobody = self._ts, pack_bits(np.zeros(len(self._nodes), bool))
        far = _FAR_EDGES * ts.num_sites / max(ts.num_edges, 1)
        # Unless it is given samples, tskit takes quadratic time over an export's wide nodes.
        is_all = np.array_equal(self._nodes, ts.samples()) and not is_export(ts)
        chosen = None if is_all else self._nodes
        for site in sites.tolist():
            if (variant := self._variant) is None or site - self._site > far:
                variant = self._variant = None  # which frees the old tree first
                variant = self._variant = tskit.Variant(ts, chosen, self._as_missing)
            self._site = site
            variant.decode(site)
            alleles, genotypes, rows = list(variant.alleles), variant.genotypes, [nobody]
            if alleles[-1] is None:
                alleles.pop()
                rows = [pack_bits(genotypes == tskit.MISSING_DATA)]
            rows += [pack_bits(genotypes == allele) for allele in range(1, len(alleles))]
            del genotypes  # It is a view that would keep the tree.
            notes = _notes(np.full(len(rows), site), self._ancestral)
            yield [PackedSite(self._positions[site], alleles, np.array(rows), notes)]

    def blocks(self, positions: Array) -> Iterator[Block]:
        import tskit

        sites = self._sites(self._positions.searchsorted(positions))
        try:
            yield from blocks.gathered(sites, len(self._nodes))
        except (tskit.LibraryError, UnicodeError) as error:
            raise InputError(f"tskit cannot decode the source's genotypes: {error}") from error


def _random_sites(count: int) -> Array:
    random, width = np.random.default_rng(), min(_STRETCH, count)
    starts = random.integers(count - width + 1, size=2)
    return np.union1d(*(start + random.permutation(width)[: SPOT_CHECKS // 2] for start in starts))


def _by_allele(block: Block) -> _Sums:
    rows = np.split(block.rows, block.offsets[1:-1])
    return {
        position: dict(zip(block.site_alleles(site), rows[site].tolist(), strict=True))
        for site, position in enumerate(block.position.tolist())
    }


def _stated_ploidy(individual: Array) -> int | None:
    """The size of the individuals, if all samples are in adjacent runs of that size."""
    if NULL in individual:
        return None
    size = int(np.count_nonzero(individual == individual[0]))
    owners = individual[::size]
    regular = np.array_equal(np.repeat(owners, size), individual) and size <= MAX_PLOIDY
    return size if regular and np.bincount(owners).max() == 1 else None


class TreeTruth:
    is_graph = complete = by_name = False

    def __init__(
        self,
        ts: TreeSequence,
        samples: Ids | None,
        isolated_as_missing: bool,
        position_transform: PositionTransform | None,
    ) -> None:
        self._ancestral, ts = _ancestral_digests(ts), _with_refs_as_states(ts)
        self._ts, self._nodes = ts, trees_reader.sample_nodes(ts, samples)
        self._positions = trees_reader.site_positions(ts.sites_position, position_transform)
        self._is_transformed = position_transform is not None
        self._as_missing, self.num_samples = bool(isolated_as_missing), len(self._nodes)
        self._decoder = partial(
            _Decoder, ts, self._nodes, self._positions, self._as_missing, self._ancestral
        )

    def stated(self) -> Stated:
        ts = self._ts
        ploidy = _stated_ploidy(ts.nodes_individual[self._nodes])
        stated = Stated(ploidy, phased=True, is_export=is_export(ts), has_tree_states=True)
        # Trees that were written from a graph are not where its ids and its length came from.
        if not stated.is_export:
            labels = frozenset(["source_id", "ancestral"])
            stated = stated._replace(source_node=self._nodes, labels=labels)
            if not self._is_transformed:
                length = math.ceil(min(ts.sequence_length, MAX_POSITION))
                stated = stated._replace(contig_length=length)
        population = ts.nodes_population[self._nodes]
        populations = None if np.all(population == NULL) else trees_reader.population_metadata(ts)
        unused = np.setdiff1d(np.arange(len(populations or ())), population).tolist()
        names = [population_name(*pair) for pair in enumerate(populations or ())]
        if stated.is_export and any(names[index] == f"pop_{index}" for index in unused):
            populations = None  # An export drops the name of a population whose people are gone.
        return stated._replace(populations=populations, population=population)

    def _layout(self, start: int, end: int, states: tuple) -> tuple[Block, SiteRows]:
        """An empty block for a run of sites, and where each of their mutations goes in it."""
        ts, (alleles, ancestral, derived) = self._ts, states
        first, last = ts.mutations_site.searchsorted(np.array([start, end], np.int32))
        site = ts.mutations_site[first:last].astype(np.int64) - start
        ancestral, derived = ancestral[start:end], derived[first:last]
        is_alt = derived != ancestral[site]
        pairs, pair = np.unique((site * len(alleles) + derived)[is_alt], return_inverse=True)
        pair_site, pair_allele = np.divmod(pairs, len(alleles))
        offsets = offsets_of(1 + np.bincount(pair_site, minlength=end - start))
        pair_row = 1 + pair_site + np.arange(len(pairs))
        labels = ancestral[run_of_rows(offsets)]
        labels[pair_row] = pair_allele
        gains = np.full(len(site) + 1, NULL)  # The last entry is for no mutation.
        gains[:-1][is_alt] = pair_row[pair]
        above = ts.mutations_parent[first:last]
        sites = SiteRows(
            ts.sites_position[start:end].copy(),
            offsets,
            offsets_of(np.bincount(site, minlength=end - start)),
            ts.mutations_node[first:last].copy(),
            gains,
            gains[np.where(above == NULL, NULL, above - first)],
            above == NULL,
        )
        rows = np.zeros((len(labels), 3), np.uint64)
        notes = _notes(start + run_of_rows(offsets), self._ancestral)
        return Block(self._positions[start:end], offsets, labels, alleles, rows, notes), sites

    def _summed(
        self, sums: TreeSums, states: tuple, spots: Array, expected: _Sums, start: int, end: int
    ) -> Iterator[Batch]:
        decoder = self._decoder()
        for left in range(start, end, SUMMED_SITES):
            right = min(left + SUMMED_SITES, end)
            block, sites = self._layout(left, right, states)
            sums.fill(sites, block.rows)
            checked = block.take(spots[(spots >= left) & (spots < right)] - left)
            for position, found in _by_allele(checked).items():
                if found != expected[position]:
                    raise GRGError(
                        "the fingerprints of the source disagree with tskit's genotypes at "
                        f"position {position}, so they prove nothing; use --method decode"
                    )
            yield Batch(block, decoder.blocks)

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        # Each stream has a tree of its own, and tskit decodes on one core, so more gain little.
        count = self._ts.num_sites
        size = max(-(-count // min(threads, 2 if keys is None else 8)), 1)
        parts = [(start, min(start + size, count)) for start in range(0, count, size)]
        if keys is None:
            decoded = (self._decoder().blocks(self._positions[slice(*part)]) for part in parts)
            yield [(batch_of_bits(block, None) for block in stream) for stream in decoded]
            return
        ts, spots = self._ts, _random_sites(count)
        expected: _Sums = {}
        for block in self._decoder().blocks(self._positions[spots]):
            expected |= _by_allele(batch_of_bits(block, keys).block)
        states, streams = trees_reader.coded_states(ts.tables), []
        for start, end in parts:
            sums = TreeSums(ts, self._nodes, keys, ts.sites_position[start], self._as_missing)
            streams.append(self._summed(sums, states, spots, expected, start, end))
        yield streams
