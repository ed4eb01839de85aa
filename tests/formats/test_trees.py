"""A graph goes back to trees, and shows enough of itself for an algorithm of one's own."""

import msprime
import numpy as np
import pytest
import tskit
import twins
from click.testing import CliRunner
from conftest import AWKWARD

import grg_tskit as gt
from grg_tskit.cli.commands import cli
from grg_tskit.formats.tree_sequences.trees_writer import moves_for

pytestmark = pytest.mark.filterwarnings("ignore::grg_tskit.GRGWarning")


@pytest.fixture(scope="module")
def ts():
    trees = msprime.sim_ancestry(30, sequence_length=5000, recombination_rate=2e-3, random_seed=1)
    return msprime.sim_mutations(trees, rate=4e-3, random_seed=1)


def flipped(grg):
    pairs = zip(grg.mutations_position.tolist(), grg.mutations_alt, strict=True)
    alleles = {position: alt for position, alt in list(pairs)[::2] if alt in set("ACGT")}
    return gt.polarize(grg, alleles, allow_mismatch=True).grg if alleles else grg


def with_holes(ts):
    calls = ts.genotype_matrix()
    calls[np.random.default_rng(1).random(calls.shape) < 0.1] = -1
    alleles = [variant.alleles for variant in ts.variants()]
    return gt.from_genotypes(
        calls.reshape(len(calls), -1, 2), ts.sites_position.astype(int), alleles
    )


def checked(grg, genealogy=None):
    trees = grg.to_tree_sequence(genealogy)
    for ours, theirs in zip(grg.variants(), trees.variants(samples=trees.samples()), strict=True):
        assert np.array_equal(ours.states("."), theirs.states("."))
    states = [site.ancestral_state for site in trees.sites()]
    for state, ancestral, variant in zip(states, grg.sites_ancestral, grg.variants(), strict=True):
        if ancestral:
            assert state == ancestral
        elif variant.alleles[0]:  # SLiM's ancestral allele is empty.
            assert state == "?" or (genealogy is not None and state == variant.alleles[0])
    gt.validate(grg, trees, strict=True).raise_if_failed()
    return trees


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_inputs(name):
    grg = gt.from_tree_sequence(AWKWARD[name])
    for each in (grg, flipped(grg)):
        checked(each)
        assert checked(each, AWKWARD[name]).tables.edges == AWKWARD[name].tables.edges


def test_only_changed_sites_change(ts):
    grg = gt.from_tree_sequence(ts)
    ts = ts.delete_sites(np.setdiff1d(np.arange(ts.num_sites), grg.sites_source_id))
    grg = gt.from_tree_sequence(ts)
    checked(grg, ts).tables.assert_equals(ts.tables, ignore_provenance=True)
    polarized = flipped(grg)
    for old, new in zip(ts.sites(), checked(polarized, ts).sites(), strict=True):
        stays = old.ancestral_state == new.ancestral_state
        assert stays == ([m.time for m in old.mutations] == [m.time for m in new.mutations])


def test_corrected_added_and_removed_sites(ts):
    grg = gt.from_tree_sequence(ts)
    free = int(np.setdiff1d(np.arange(1, 99), ts.sites_position)[0])
    old = int(grg.mutations_position[5]), grg.mutations_ref[5], grg.mutations_alt[5]
    updates = [gt.Update(*old, [1, 7, 30]), gt.Update(free, "A", "C", [2, 9])]
    grg = gt.remap(grg, updates).grg.delete_mutations([20, 21])
    for each in (grg, grg.keep_samples(range(10, 40))):
        checked(each)
        checked(each, ts)


@pytest.mark.parametrize("name", ["plain", "every_node_a_sample", "internal_samples"])
def test_missing_calls(name):
    grg = with_holes(trees := AWKWARD[name].simplify(AWKWARD[name].samples()[:8], keep_unary=True))
    for each in (grg, flipped(grg)):
        checked(each)
        checked(each, trees)


def test_stored_trees_say_what_they_are(ts):
    grg = gt.from_tree_sequence(ts, individual_names=[f"é{n}" for n in range(30)])
    trees = checked(grg)
    assert not trees.metadata["is_genealogy"] and trees.time_units == "uncalibrated"
    assert tuple(one.metadata["name"] for one in trees.individuals()) == grg.individual_names
    assert trees.population(0).metadata == ts.population(0).metadata


def test_no_more_edges_than_grgl(ts, tmp_path):
    pygrgl = pytest.importorskip("pygrgl")
    for grg in (plain := gt.from_tree_sequence(ts), flipped(plain)):
        pygrgl.grg_to_trees(grg.to_pygrgl(), path := str(tmp_path / "grgl.trees"))
        assert grg.to_tree_sequence().num_edges <= tskit.load(path).num_edges


def test_moves_against_a_full_walk(ts):
    grg, parent, expected = flipped(gt.from_tree_sequence(ts)), {}, []
    nodes = grg.mutations_node[grg.mutations_node >= 0]
    for row, top in enumerate(nodes):
        below = [top]
        for node in below:
            for child in grg.children(node):
                if parent.get(child) != node:
                    expected.append([row, child, node])
                parent[child] = node
                below.append(child)
    assert sorted(moves_for(grg._tables.topology, nodes).tolist()) == sorted(expected)


def test_refusals(ts):
    with pytest.raises(gt.InputError, match="two ALTs at 5"):
        twins.make_grg(3, [[0, 1]], [(5, "A", "C", 3), (5, "A", "G", 1)]).to_tree_sequence()
    calls, alleles = np.array([[[0, 1]], [[1, 0]]]), [("A", "C"), ("AT", "A")]
    with pytest.raises(gt.InputError, match="one site a position"):
        gt.from_genotypes(calls, [5, 5], alleles).to_tree_sequence()
    with pytest.raises(gt.InputError, match="unphased"):
        gt.from_genotypes(calls, [5, 6], alleles, phased=False).to_tree_sequence()
    with pytest.raises(gt.InputError, match="2 samples, the genealogy 60"):
        gt.from_genotypes(calls, [5, 6], alleles).to_tree_sequence(ts)
    with pytest.raises(gt.InputError, match="made from"):
        gt.from_tree_sequence(ts).to_tree_sequence(AWKWARD["plain"])
    with pytest.raises(gt.InputError, match="genealogy has none there"):
        gt.from_tree_sequence(ts, position_transform=lambda x: x + 5000).to_tree_sequence(ts)


def test_command(ts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ts.dump("in.trees")
    flipped(gt.from_tree_sequence(ts)).dump("a.grg")
    for line, works in {
        "a.trees": True,
        "b.trees --genealogy in.trees": True,
        "in.trees --genealogy in.trees -f": False,
        "c.vcf --genealogy in.trees": False,
        "c.trees --split-alleles": False,
        "c.tsz": False,
    }.items():
        assert (CliRunner().invoke(cli, f"export a.grg {line}").exit_code == 0) == works, line
    assert gt.validate("a.grg", "a.trees", strict=True)
    assert tskit.load("b.trees").tables.edges == ts.tables.edges


def test_children_missing_nodes_and_coalescences(ts):
    grg = with_holes(ts)
    assert np.all(grg.nodes_coalescences == -1)
    grg, under = grg.with_coalescences(), [{sample} for sample in range(grg.num_samples)]
    for node in range(grg.num_samples, grg.num_nodes):
        parts = [under[child] for child in grg.children(node)]
        under.append(set().union(*parts))
        pairs = [sum(s % 2 and s - 1 in part for s in part) for part in (under[-1], *parts)]
        assert grg.nodes_coalescences[node] == pairs[0] - sum(pairs[1:])
    under.append(set())
    for node, calls in zip(
        grg.mutations_missing_node, grg.genotype_matrix()[grg.mutations_site], strict=True
    ):
        assert under[node] == set(np.flatnonzero(calls == -1))
    with pytest.raises(gt.InputError):
        grg.children(-1)


def test_a_region_of_exported_trees_has_the_allowances_of_an_export(tmp_path):
    grg = gt.from_genotypes([[0, 1, 1, 0], [1, 1, 0, 0]], [5, 9], [("A", "C", "G")] * 2)
    assert gt.validate(
        gt.subset(grg, region=(0, 7)), grg.to_tree_sequence(), region=(0, 7), strict=True
    ).ok
