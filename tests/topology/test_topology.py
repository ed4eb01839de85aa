"""Each graph kernel against its definition."""

import msprime
import numpy as np
import pytest
import twins

import grg_tskit as gt
from grg_tskit.core.arrays import pack_bits, unpack_bits
from grg_tskit.topology.coalescences import count_coalescences
from grg_tskit.topology.compaction import compact
from grg_tskit.topology.decoding import Decoder
from grg_tskit.topology.masks import transpose_into
from grg_tskit.topology.subgraph import order_samples, samples_under, subgraph_under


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
    block = Decoder(grg._tables).decode(np.arange(grg.num_sites))
    found = [set(np.flatnonzero(row)) for row in unpack_bits(block.bits, case.num_samples)]
    assert found == [case.sets[node] for row in rows for node in (row[4], row[3])]


def test_sizes_and_walks(case):
    assert case.sizes.tolist() == [len(samples) for samples in case.sets[:-1]]
    for node in range(-1, case.topology.num_nodes, 7):
        assert samples_under(case.topology, node).tolist() == sorted(case.sets[node])


def test_subgraphs(case):
    for _ in range(3):
        roots = case.random.integers(-1, case.topology.num_nodes, 6)
        part = subgraph_under(case.topology, roots)
        reached = {*range(case.num_samples), *roots.tolist()} - {-1}
        for node in range(case.topology.num_nodes - 1, -1, -1):
            reached.update(twins.children_of(case.topology, node) if node in reached else ())
        assert part.nodes.tolist() == sorted(reached)
        part = order_samples(part)
        found = [set(part.nodes[list(s)]) for s in twins.sample_sets(part.topology)]
        assert found[:-1] == [case.sets[node] for node in part.nodes]
        assert [found[root] for root in part.roots] == [case.sets[root] for root in roots]


def test_coalescence_counts(case):
    assert count_coalescences(case.topology).tolist() == twins.coalescences(case.topology)


@pytest.mark.parametrize("threads", [1, 3])
def test_compaction_keeps_carriers_and_counts(case, threads, monkeypatch):
    monkeypatch.setattr("grg_tskit.topology.compaction.NODES_A_JOB", 7)
    nodes = case.random.integers(-1, case.topology.num_nodes, 25)
    counts = twins.coalescences(case.topology)[case.num_samples :]
    rows = [(position, "A", "G", node) for position, node in enumerate(nodes)]
    grg = twins.make_grg(case.num_samples, case.internal, rows, counts=counts)
    smaller = gt.GRG(compact(grg._tables, threads=threads)[0])
    assert twins.sites_of(smaller) == twins.sites_of(grg)
    assert smaller.num_edges < grg.num_edges
    assert smaller._tables.coalescences.tolist() == twins.coalescences(smaller._tables.topology)
    assert gt.validate(smaller).ok


def test_coalescence_counts_over_several_slabs():
    ts = msprime.sim_ancestry(600, sequence_length=1e4, recombination_rate=2e-4, random_seed=1)
    grg = gt.from_tree_sequence(msprime.sim_mutations(ts, rate=1e-2, random_seed=1))
    assert grg.num_samples > 2 * 512
    topology = grg._tables.topology
    assert count_coalescences(topology).tolist() == twins.coalescences(topology)


def test_coalescence_counts_along_a_chain_of_thousands_of_nodes():
    count = 6000
    # Each node adds one sample to the one before it, so every second node completes an individual.
    internal = [[0, 1], *([sample, count + sample - 2] for sample in range(2, count))]
    topology = twins.make_grg(count, internal, [])._tables.topology
    assert count_coalescences(topology)[count:].tolist() == [s % 2 for s in range(1, count)]
