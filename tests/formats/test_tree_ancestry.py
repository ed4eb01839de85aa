"""The ancestral states of trees: into a graph, through its edits, and out again."""

from dataclasses import replace
from pathlib import Path

import msprime
import numpy as np
import pytest
from cohorts import write_cohort

import grg_tskit as gt
from grg_tskit.core.labels import Labels, texts_of
from grg_tskit.formats.grg.migration import with_tree_ancestry

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module")
def trees():
    ts = msprime.sim_ancestry(4, sequence_length=200, recombination_rate=0.002, random_seed=1)
    return msprime.sim_mutations(ts.delete_intervals([(0, 1)]), rate=0.02, random_seed=1)


def states(ts, grg):
    return [ts.site(int(site)).ancestral_state for site in grg.sites_source_id]


def with_columns(grg, **columns):
    return replace(grg._tables, mutations=replace(grg._tables.mutations, **columns))


def ancestors(tables):
    mutations = tables.mutations
    return texts_of(mutations.by_site(mutations.ancestral), len(mutations.site_ref)).tolist()


@pytest.mark.parametrize("method", ["decode", "fingerprint"])
def test_a_graph_has_its_trees_states(trees, tmp_path, method):
    gt.convert(trees, validate=True).dump(tmp_path / "a.grg")
    grg = gt.load(tmp_path / "a.grg")
    assert grg.sites_ancestral.tolist() == states(trees, grg)
    assert gt.validate(grg, trees, strict=True, method=method).ok
    assert np.sum(grg.individual_table()["derived"]) == (trees.genotype_matrix() > 0).sum()
    assert gt.subset(grg, resolved=True).num_sites == grg.num_sites


def test_a_state_that_names_no_allele_is_not_known(trees):
    tables = trees.dump_tables()
    tables.sites[0] = tables.sites[0].replace(ancestral_state="N")
    grg = gt.convert(tables.tree_sequence(), validate=True)
    assert grg.sites_ancestral.tolist() == ["", *states(trees, grg)[1:]]


def test_the_states_of_an_early_export_were_only_refs(trees):
    tables = trees.dump_tables()
    tables.provenances.add_row('{"parameters": {"command": "to_tree_sequence"}}')
    assert not any(gt.convert(tables.tree_sequence().simplify(), validate=True).sites_ancestral)


def test_a_stored_graph_gets_its_states_by_its_site_ids(trees, tmp_path):
    grg = gt.convert(trees)
    assert ancestors(with_tree_ancestry(with_columns(grg, ancestral=None))) == states(trees, grg)
    free = min(set(range(1, 200)) - set(grg.sites_position.tolist()))
    batch = write_cohort(tmp_path / "b.vcf", "z", f"1 {free} A C 0|1")
    named = gt.convert(trees, individual_names=list("abcd"))
    grown = gt.add_individuals(named, batch, validate=True).grg
    assert grown.sites_ancestral.tolist().count("") == 1
    stored = with_columns(grown, ancestral=None)
    assert ancestors(with_tree_ancestry(stored)) == grown.sites_ancestral.tolist()
    assert not any(
        ancestors(with_tree_ancestry(with_columns(grown, ancestral=None, source_id=None)))
    )


def test_a_stored_graph_without_columns_gets_them_by_its_steps(trees):
    grg = gt.subset(gt.convert(trees), min_frequency=0.2)
    stored = with_columns(grg, ancestral=None, source_id=None)
    assert ancestors(with_tree_ancestry(stored)) == states(trees, grg)
    for step in "remap", "merge", "another_tools":
        assert not any(ancestors(with_tree_ancestry(stored.after(step))))


def test_a_stored_polarized_graph_keeps_what_its_source_resolved(trees):
    polarized = gt.polarize(trees, "A" * 200, zero_based=True, allow_mismatch=True).grg
    resolved = ["A" if ref == "A" else "" for ref in polarized.mutations_ref]
    stored = with_columns(polarized, ancestral=Labels.of_entries(resolved))
    assert ancestors(with_tree_ancestry(stored)) == ancestors(stored)


@pytest.mark.parametrize("path", sorted(DATA.glob("*.grg")), ids=lambda path: path.name)
def test_no_file_in_the_data_says_that_it_is_from_trees_alone(path):
    tables = gt.load(path)._tables
    assert ancestors(with_tree_ancestry(tables)) == ancestors(tables)
