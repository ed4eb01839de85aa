"""Each step of the remapper, and each graph kernel, against its definition."""

import numpy as np
import pytest
import twins

import grg_tskit as gt
from grg_tskit.core.arrays import offsets_of, pack_bits, unpack_bits
from grg_tskit.remapping import cover as covering
from grg_tskit.remapping.discovery import count_visits, discover
from grg_tskit.remapping.sharing import build_nodes
from grg_tskit.remapping.spanning import cover_from_forest, spanning_forest
from grg_tskit.remapping.targets import TargetList, node_targets
from grg_tskit.remapping.window import WindowTask, map_window
from grg_tskit.topology.coalescences import count_coalescences
from grg_tskit.topology.compaction import compact
from grg_tskit.topology.decoding import Decoder
from grg_tskit.topology.masks import transpose_into
from grg_tskit.topology.subgraph import Extractor, order_samples, samples_under
from grg_tskit.topology.sums import node_sizes


class Case:
    """A random graph, and random targets as sets and in the remapper's form."""

    def __init__(self, seed, num_targets=70):
        self.random = random = np.random.default_rng(seed)
        self.num_samples = count = [5, 64, 65, 130, 600][seed % 5]
        self.internal = twins.random_internal_nodes(random, count, 200)
        self.topology = twins.topology_of(count, self.internal)
        self.sets, self.sizes = twins.sample_sets(self.topology), node_sizes(self.topology)
        everyone = frozenset(range(count))
        members = [
            random.integers(len(self.sizes), size=random.integers(4)) for _ in range(num_targets)
        ]
        complement = random.random(num_targets) < 0.5
        unions = [frozenset().union(*(self.sets[node] for node in nodes)) for nodes in members]
        self.wanted = [everyone - u if c else u for u, c in zip(unions, complement, strict=True)]
        self.targets = node_targets(
            np.zeros(num_targets, np.int64),
            complement,
            offsets_of([len(nodes) for nodes in members]),
            np.concatenate(members).astype(np.int32),
        )
        if seed % 2:  # Listed samples, short lists as members and long ones packed.
            self.wanted = [wanted or frozenset([0]) for wanted in self.wanted]
            listed = TargetList(count)
            for wanted in self.wanted:
                listed.add(0, np.array(sorted(wanted)))
            self.targets = listed.finish()

    def columns(self, nodes, masks):
        """For each target, the nodes whose mask has its bit."""
        flags = unpack_bits(masks, len(self.wanted))
        return [set(nodes[column].tolist()) for column in flags.T]

    def cover(self, threshold=0.125):
        sets = covering.sample_sets(self.topology, self.sizes, threshold, None)
        return covering.cover(sets, discover(self.topology, self.targets), len(self.wanted))


@pytest.fixture(params=range(10))
def case(request):
    return Case(request.param)


@pytest.mark.parametrize("batch", [1, 63, 64, 65, 200])
@pytest.mark.parametrize("seed", range(4))
def test_candidates_in_a_batch_are_the_candidates_alone(seed, batch):
    case = Case(seed, batch)
    nodes = np.arange(case.topology.num_nodes)
    together = case.columns(nodes, discover(case.topology, case.targets).bits)
    for index, target in enumerate(case.wanted):
        alone = discover(case.topology, case.targets.take(np.array([index])))
        assert together[index] == set(nodes[alone.active]) == twins.candidates(case.sets, target)


def test_visits(case):
    each = [twins.visited(case.topology, case.sets, target) for target in case.wanted]
    counted = count_visits(case.topology, discover(case.topology, case.targets).bits)
    assert counted == (len(set().union(*each)), sum(map(len, each)))


@pytest.mark.parametrize("threshold", [0, 1 / 32, 0.3, 1])
@pytest.mark.parametrize("cache_bytes", [1, 2000, 1 << 20])
def test_the_cover_is_the_greedy_one(case, threshold, cache_bytes, monkeypatch):
    monkeypatch.setattr(covering, "_CACHE_BYTES", cache_bytes)
    expected = [twins.greedy_cover(case.sets, target) for target in case.wanted]
    assert case.columns(*case.cover(threshold)) == expected


def test_a_forest_cover_is_an_exact_match_or_the_highest_compatible_nodes(case):
    roots = sorted(twins.greedy_cover(case.sets, frozenset(range(case.num_samples))))
    parent = spanning_forest(case.topology, np.array(roots))
    bits, flagged = discover(case.topology, case.targets).bits, case.random.random(70) < 0.7
    covers = case.columns(*cover_from_forest(parent, case.sizes, bits, flagged))

    def highest(node, target):
        if case.sets[node] <= target:
            return {node}
        return set().union(*(highest(c, target) for c in twins.children_of(case.topology, node)))

    for target, chosen, is_flagged in zip(case.wanted, covers, flagged, strict=True):
        if not is_flagged or not target:
            assert chosen == set()
        elif target in case.sets:
            assert chosen == {case.sets.index(target)}
        else:
            assert chosen == set().union(*(highest(root, target) for root in roots))


def test_sharing_keeps_every_set_and_never_adds_edges(case):
    nodes, masks = case.cover()
    new = build_nodes(nodes, masks, len(case.wanted), case.topology.num_nodes)
    sets = twins.sample_sets(case.topology.extended([(new.offsets, new.children)]))
    assert [sets[node] for node in new.attachment] == case.wanted
    assert len(set(new.attachment)) == len(set(case.wanted))
    unshared = sum(len(chosen) for chosen in case.columns(nodes, masks) if len(chosen) > 1)
    assert len(new.children) <= unshared


def test_sharing_gives_a_common_part_one_node():
    flags = np.vstack([np.ones((20, 10), bool), np.eye(10, dtype=bool)])
    masks = np.array([pack_bits(row) for row in flags])
    new = build_nodes(np.arange(30, dtype=np.int32), masks, 10, 30)
    assert np.diff(new.offsets).tolist() == [20] + [2] * 10


@pytest.mark.parametrize("batch", [1, 63, 64, 65, 1024])
def test_a_window_maps_every_target_exactly(case, batch):
    new, tally = map_window(WindowTask(case.topology, case.targets, batch, 0.1, False))
    sets = twins.sample_sets(case.topology.extended([(new.offsets, new.children)]))
    assert [sets[node] for node in new.attachment] == case.wanted
    assert tally["batches"] == -(-70 // batch)


@pytest.mark.parametrize("shape", [(1, 1), (64, 64), (65, 130), (1100, 70), (513, 3)])
def test_transposition(shape):
    flags = np.random.default_rng(1).random(shape) < 0.3
    masks = np.array([pack_bits(row) for row in flags])
    rows = np.zeros((shape[1], -(-shape[0] // 64)), np.uint64)
    transpose_into(masks, np.arange(shape[1]), rows)
    assert np.array_equal(unpack_bits(rows, shape[0]), flags.T)


def test_decoding(case):
    rows = [(node, "A", "G", node, node // 2) for node in range(case.topology.num_nodes)]
    grg = twins.make_grg(case.num_samples, case.internal, rows)
    block, _ = Decoder(grg._tables).decode(np.arange(grg.num_sites))
    found = [set(np.flatnonzero(row)) for row in unpack_bits(block.bits, case.num_samples)]
    assert found == [case.sets[node] for row in rows for node in (row[4], row[3])]


def test_sizes_and_walks(case):
    assert case.sizes.tolist() == [len(samples) for samples in case.sets[:-1]]
    for node in range(-1, case.topology.num_nodes, 7):
        assert samples_under(case.topology, node).tolist() == sorted(case.sets[node])


def test_subgraphs(case):
    extractor = Extractor(case.topology)
    for _ in range(3):
        roots = case.random.integers(-1, case.topology.num_nodes, 6)
        part = extractor.under(roots)
        order_samples(part)
        found = [set(part.nodes[list(s)]) for s in twins.sample_sets(part.topology)]
        assert found[:-1] == [case.sets[node] for node in part.nodes]
        assert [found[root] for root in part.roots] == [case.sets[root] for root in roots]


def test_coalescence_counts(case):
    assert count_coalescences(case.topology).tolist() == twins.coalescences(case.topology)


def test_compaction_keeps_carriers_and_counts(case):
    nodes = case.random.integers(-1, case.topology.num_nodes, 25)
    counts = twins.coalescences(case.topology)[case.num_samples :]
    rows = [(position, "A", "G", node) for position, node in enumerate(nodes)]
    grg = twins.make_grg(case.num_samples, case.internal, rows, counts=counts)
    smaller = gt.GRG(compact(grg._tables)[0])
    assert twins.sites_of(smaller) == twins.sites_of(grg)
    assert smaller.num_edges < grg.num_edges
    assert smaller._tables.coalescences.tolist() == twins.coalescences(smaller._tables.topology)
    assert gt.validate(smaller).ok
