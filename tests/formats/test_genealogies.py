"""Who goes on which node of a genealogy, and which trees a graph can go onto."""

from pathlib import Path

import numpy as np
import pytest
import tskit
from conftest import cli

import grg_tskit as gt

pytestmark = pytest.mark.filterwarnings("error::grg_tskit.GRGWarning")
ORDER = np.random.default_rng(1).permutation(150)
NODES = (2 * ORDER[:, None] + [0, 1]).ravel()


def cohort(ts, names, nodes=NODES):
    """A graph that knows nothing of the trees, with its people in another order."""
    calls = ts.genotype_matrix(samples=nodes).reshape(ts.num_sites, -1, 2)
    alleles = [variant.alleles for variant in ts.variants()]
    return gt.from_genotypes(calls, ts.sites_position.astype(int), alleles, individual_names=names)


def named(ts):
    tables = ts.dump_tables()
    tables.individuals.metadata_schema = tskit.MetadataSchema.permissive_json()
    tables.individuals.packset_metadata([b'{"name":"p%d"}' % n for n in range(150)])
    return tables.tree_sequence()


def assert_lands_on(grg, trees, nodes):
    for ours, theirs in zip(grg.variants(), trees.variants(samples=nodes), strict=True):
        assert np.array_equal(ours.states(), theirs.states())


@pytest.mark.parametrize("count", [150, 40])
@pytest.mark.parametrize("stem", ["tsk_", "p"])
def test_by_name(ts, stem, count):
    grg = cohort(ts, [f"{stem}{n}" for n in ORDER[:count]], NODES[: 2 * count])
    assert_lands_on(grg, grg.to_tree_sequence(named(ts)), NODES[: 2 * count])


def test_where_names_cannot_settle_it(ts, folder):
    grg = cohort(ts, [f"x{n}" for n in ORDER])
    with pytest.raises(gt.InputError, match="do not fit"):
        grg.to_tree_sequence(ts)
    grg.dump("a.grg")
    for given in NODES, [f"tsk_{n}" for n in ORDER]:
        assert_lands_on(grg, grg.to_tree_sequence(ts, samples=given), NODES)
        Path("who.txt").write_text("".join(f"{one}\n" for one in given))
        assert cli("export a.grg a.trees --genealogy in.trees --samples who.txt -f").status == 0
        assert_lands_on(grg, tskit.load("a.trees"), NODES)
    for given, cause in (
        (NODES[:4], "4 nodes"),
        (NODES + 1, "not a sample"),
        (["who"], "named who"),
    ):
        with pytest.raises(gt.InputError, match=cause):
            grg.to_tree_sequence(ts, samples=given)
    with pytest.raises(gt.InputError, match="named stranger"):
        cohort(ts, ["stranger", *(f"p{n}" for n in ORDER[1:])]).to_tree_sequence(named(ts))


@pytest.mark.parametrize("count", [300, 60])
def test_simplified_trees(ts, grg, count):
    part = grg.keep_samples(NODES[:count])
    assert_lands_on(part, part.to_tree_sequence(ts.simplify(NODES[:count])), np.arange(count))


def test_simplified_trees_and_another_order(ts, grg):
    part = gt.subset(grg, individuals=range(59, 19, -1))
    trees = part.to_tree_sequence(ts.simplify(range(40, 120)))
    assert_lands_on(part, trees, part.samples_source_node - 40)


def test_a_region_and_trees_without_sites(ts, grg):
    part = gt.subset(grg, region=(5000, 9000))
    cut = ts.keep_intervals([(5000, 9000)], simplify=False)
    for genealogy in ts, cut, ts.delete_sites(range(ts.num_sites)):
        trees = part.to_tree_sequence(genealogy)
        assert trees.tables.edges == cut.tables.edges
        assert_lands_on(part, trees, ts.samples())
