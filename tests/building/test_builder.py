"""The builder and the factoring beside their twin, which is the list of sets that they got."""

import numpy as np
import pytest
import twins

import grg_tskit as gt
from grg_tskit.building import builder
from grg_tskit.building.builder import Builder
from grg_tskit.core.arrays import pack_bits
from grg_tskit.remapping import engine
from grg_tskit.topology import factoring
from grg_tskit.topology.bicliques import hoist
from grg_tskit.topology.sums import node_sizes


def related_sets(random, count):
    """Clades of a tree that drifts, with some sets that fit no tree."""
    order, flags = random.permutation(count), np.zeros((300, count), bool)
    for row in flags:
        start = random.integers(count)
        row[order[start : start + random.integers(count + 1)]] = True
        row ^= random.random(count) < random.choice([0, 0, 0, 0.02, 0.5])
        order = np.roll(order, random.integers(2))
    return flags


@pytest.mark.parametrize("count", [1, 2, 7, 64, 65, 200])
def test_each_set_gets_its_node_however_they_come(count):
    random = np.random.default_rng(count)
    flags, results = related_sets(random, count), []
    rows, is_missing = np.array([pack_bits(row) for row in flags]), random.random(300) < 0.2
    for step in (300, 7):
        built = Builder(count)
        for start in range(0, 300, step):
            built.add(rows[start : start + step], is_missing[start : start + step])
        topology, nodes = built.finish()
        sets = twins.sample_sets(topology)
        assert [sets[node] for node in nodes] == [set(np.flatnonzero(row)) for row in flags]
        results.append((topology.children.tolist(), nodes.tolist()))
    assert results[0] == results[1]


def test_nested_sets_take_a_few_edges_each():
    flags = np.tri(60, dtype=int)[np.random.default_rng(1).permutation(60)]
    assert gt.from_genotypes(flags, range(1, 61), [("A", "C")] * 60).num_edges <= 3 * 60


@pytest.mark.parametrize("is_down", [True, False])
@pytest.mark.parametrize(("least", "reach"), [(2, 1), (2, 8), (3, 4)])
def test_a_round_of_factoring_keeps_every_nodes_samples(case, is_down, least, reach):
    topology, new_id = hoist(case.topology, is_down, least, reach)
    sets = twins.sample_sets(topology)
    assert [sets[node] for node in new_id] == case.sets[:-1]
    assert len(topology.children) <= len(case.topology.children)


def test_shared_children_get_one_parent():
    internal = [[*range(6), extra] for extra in (6, 7, 8)]
    grg = twins.make_grg(9, internal, [(node, "A", "C", node) for node in (9, 10, 11)])
    assert (grg.num_edges, gt.optimize(grg, validate=True).num_edges) == (21, 6 + 3 * 2)


@pytest.mark.parametrize("run_edges", [300, 400_000])
def test_optimize_keeps_all_but_the_edges(ts, run_edges, monkeypatch):
    monkeypatch.setattr(factoring, "RUN_EDGES", run_edges)
    monkeypatch.setattr(factoring, "RUN_EDGES_A_SAMPLE", 0)
    grg = gt.from_tree_sequence(ts, coalescences=True)
    smaller = gt.optimize(grg, validate=True, threads=2)
    assert smaller == gt.optimize(grg, threads=1)
    assert smaller.num_edges < grg.num_edges
    assert twins.sites_of(smaller) == twins.sites_of(grg)
    assert smaller._tables.coalescences.tolist() == twins.coalescences(smaller._tables.topology)
    assert np.array_equal(smaller.mutations_time, grg.mutations_time)


@pytest.mark.filterwarnings("ignore::grg_tskit.GRGWarning")
def test_optimize_takes_awkward_graphs(awkward):
    grg = gt.from_tree_sequence(awkward)
    assert twins.sites_of(gt.optimize(grg, validate=True)) == twins.sites_of(grg)


@pytest.mark.filterwarnings("ignore::grg_tskit.GRGWarning")
def test_optimize_on_the_unified_genealogy(shared):
    grg = gt.from_tree_sequence(shared("unified_genealogy_2q_108Mb-110Mb.tsz"))
    assert gt.optimize(grg, validate=True).num_edges <= 0.6 * grg.num_edges


@pytest.mark.parametrize("threads", [1, 3])
def test_a_graph_is_built_in_runs(ts, threads, monkeypatch):
    sites = ts.genotype_matrix(), ts.sites_position, [variant.alleles for variant in ts.variants()]
    whole = gt.from_genotypes(*sites)
    monkeypatch.setattr(factoring, "RUN_EDGES", 0)
    monkeypatch.setattr(factoring, "RUN_EDGES_A_SAMPLE", 1)
    grg = gt.from_genotypes(*sites, threads=threads)
    assert twins.sites_of(grg) == twins.sites_of(whole) and grg != whole
    assert grg == gt.from_genotypes(*sites, threads=2)
    assert gt.validate(grg, ts, strict=False).ok


@pytest.mark.parametrize("wide", [0, 2, 4, 100])
@pytest.mark.parametrize("nearly_all", [0, 0.5, 1])
def test_each_way_to_write_a_node_keeps_its_samples(wide, nearly_all, monkeypatch):
    monkeypatch.setattr(builder, "WIDE", wide)
    monkeypatch.setattr(builder, "NEARLY_ALL", nearly_all)
    monkeypatch.setattr(builder, "SPARE_EDGES", 0)
    random = np.random.default_rng(wide)
    flags = related_sets(random, 70) ^ (random.random((300, 1)) < 0.4)
    (built := Builder(70)).add(pack_bits(flags), np.zeros(300, bool))
    topology, nodes = built.finish()
    sets = twins.sample_sets(topology)
    assert [sets[node] for node in nodes] == [set(np.flatnonzero(row)) for row in flags]
    sizes = np.append(node_sizes(topology), 0)  # which would count a sample under a diamond twice
    assert sizes[nodes].tolist() == flags.sum(axis=1).tolist()


def test_a_wide_node_is_not_copied_for_each_sample_that_leaves_it():
    flags = np.ones((100, 2000), int)
    flags[:, 1000:] = 0
    flags[:, :100] = 1 - np.tri(100, dtype=int)
    topology = gt.from_genotypes(flags, range(1, 101), ["AC"] * 100)
    assert topology.num_edges < 1000 + 3 * 100


def test_a_set_of_nearly_everyone_costs_what_its_complement_does(ts):
    flags = ts.genotype_matrix() > 0
    sites = ts.sites_position, ["AC"] * ts.num_sites
    plain = gt.from_genotypes(flags.astype(int), *sites).num_edges
    flags[::10] ^= True
    assert gt.from_genotypes(flags.astype(int), *sites, validate=True).num_edges < 1.4 * plain


def test_flips_in_a_wide_graph_share_their_siblings(monkeypatch):
    monkeypatch.setattr(engine, "FEW_EDGES", 0)
    flags = np.zeros((3, 4000), int)
    flags[0, :3000] = flags[1, 0] = flags[2, 3500] = 1
    grg = gt.from_genotypes(flags, [1, 2, 3], ["AC"] * 3, coalescences=True)
    result = gt.polarize(grg, "ACC", validate=True)
    assert result.grg.num_edges < 4020 and result.grg.has_coalescences
    assert (result.stats.edges_added, result.stats.edges_removed) == (result.grg.num_edges, 3000)
