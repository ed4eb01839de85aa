"""The ancestral states of trees: into a graph, through its edits, and out again."""

from dataclasses import replace
from pathlib import Path

import msprime
import numpy as np
import pysam
import pytest
import tskit
import zarr
from cohorts import write_cohort
from conftest import quietly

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


def assert_same_calls(grg, trees):
    for ours, theirs in zip(grg.variants(), trees.variants(), strict=True):
        assert np.array_equal(ours.states("."), theirs.states("."))


@pytest.fixture
def mixed(tmp_path):
    """ALT is ancestral at 10 and REF at 20. Nothing is known of the rest."""
    lines = "10 AA=C 1|1 1|0", "20 AA=A 0|1 0|0", "30 . 1|1 .|0", "40 . .|. .|.", "50 . 1|1 1|1"
    source = write_cohort(tmp_path / "a.vcf", "a b", *lines, columns="POS INFO")
    return gt.unpolarize(gt.polarize(source, source).grg).grg


@pytest.mark.parametrize("has_genealogy", [False, True])
def test_exported_trees_have_the_ancestral_allele_or_none(mixed, has_genealogy, caplog):
    genealogy = (
        msprime.sim_ancestry(2, sequence_length=60, random_seed=1) if has_genealogy else None
    )
    with caplog.at_level("INFO"):
        trees = mixed.to_tree_sequence(genealogy)
    assert "3 of 5 sites have no ancestral allele" in caplog.text
    assert [site.ancestral_state for site in trees.sites()] == ["C", "A", "?", "?", "?"]
    assert_same_calls(mixed, trees)
    resolved = trees.delete_sites([2, 3, 4])
    spectrum = resolved.allele_frequency_spectrum(polarised=True, span_normalise=False)
    assert spectrum.tolist() == [0, 2, 0, 0, 0]
    for method in "decode", "fingerprint":
        assert gt.validate(mixed, trees, method=method).ok
    again = gt.convert(trees, validate=True)
    assert again.sites_ancestral.tolist() == ["C", "A", "", ""]  # Nobody has an ALT at 40.
    assert [variant.alleles[0] for variant in again.variants()] == list("CAAA")


def test_trees_without_a_direction_give_tskits_other_statistics(ts):
    alleles = [variant.alleles for variant in ts.variants()]
    grg = gt.from_genotypes(ts.genotype_matrix(), ts.sites_position.astype(int), alleles)
    trees = grg.to_tree_sequence()
    assert {site.ancestral_state for site in trees.sites()} == {"?"}
    assert_same_calls(grg, trees)
    for name in "diversity", "segregating_sites", "allele_frequency_spectrum":
        ours, theirs = (getattr(each, name)(span_normalise=False) for each in (trees, ts))
        assert ours == pytest.approx(theirs)
    assert gt.validate(grg, trees, strict=True).ok
    again = gt.convert(trees.simplify(), validate=True)
    assert not any(again.sites_ancestral)
    assert_same_calls(
        again, trees.delete_sites(np.setdiff1d(range(ts.num_sites), again.sites_source_id))
    )


def test_a_genealogy_keeps_its_own_state_where_the_graph_knows_none(trees):
    trees = trees.delete_sites([site.id for site in trees.sites() if len(site.mutations) > 1])
    alleles = [variant.alleles[::-1] for variant in trees.variants()]
    grg = gt.from_genotypes(1 - trees.genotype_matrix(), trees.sites_position.astype(int), alleles)
    grg.to_tree_sequence(trees).tables.assert_equals(trees.tables, ignore_provenance=True)


@pytest.mark.parametrize("name", ["a.vcf.gz", "a.bcf", "a.vcz"])
def test_aa_is_the_ancestral_allele_or_missing(mixed, tmp_path, name, caplog):
    with caplog.at_level("INFO"):
        mixed.export(path := tmp_path / name)
    assert "3 sites have no ancestral allele" in caplog.text
    if name == "a.vcz":
        found = zarr.open_group(path, mode="r")["variant_AA"][:].tolist()
    else:
        found = [line.info.get("AA", ".") for line in pysam.VariantFile(str(path))]
    assert found == ["C", "A", ".", ".", "."]


@pytest.fixture(scope="module")
def study():
    """Three people in P, and one in Q whose every trace says `secret`."""
    demography = msprime.Demography.island_model([1, 1], 0.5)
    demography["pop_0"].name, demography["pop_1"].name = "P", "secretQ"
    demography = msprime.Demography(
        demography.populations, migration_matrix=demography.migration_matrix
    )
    ts = msprime.sim_ancestry(
        {"P": 3, "secretQ": 1},
        demography=demography,
        sequence_length=500,
        recombination_rate=0.002,
        record_migrations=True,
        random_seed=1,
    )
    tables = msprime.sim_mutations(ts, rate=0.01, random_seed=1).dump_tables()
    tables.metadata_schema = tables.individuals.metadata_schema = (
        tskit.MetadataSchema.permissive_json()
    )
    tables.metadata = {"people": "secret"}
    tables.individuals.packset_metadata(
        [b'{"name":"%s"}' % n for n in (b"a", b"b", b"c", b"secret")]
    )
    tables.individuals[0] = tables.individuals[0].replace(parents=[3, 1])
    tables.nodes.packset_metadata([b"secret" if n in (6, 7) else b"x" for n in range(ts.num_nodes)])
    return tables.tree_sequence()


LEAVING_OUT = {
    "exclude": lambda grg: gt.subset(grg, exclude=["secret"]),
    "individuals": lambda grg: gt.subset(grg, individuals=["a", "b", "c"]),
    "populations": lambda grg: gt.subset(grg, population="P"),
    "keep_samples": lambda grg: grg.keep_samples(range(6), filter_sites=False),
}


@pytest.mark.parametrize("way", LEAVING_OUT)
def test_whoever_is_left_out_leaves_no_trace(study, way, tmp_path):
    whole = gt.convert(study, individual_names=["a", "b", "c", "secret"], contig="1")
    rest = quietly(LEAVING_OUT[way], whole)
    quietly(rest.export, tmp_path / "a.vcf")
    for number, genealogy in enumerate([None, study]):
        (trees := rest.to_tree_sequence(genealogy)).dump(tmp_path / f"{number}.trees")
        assert_same_calls(rest, trees)
        assert gt.validate(rest, trees, strict=True).ok
        assert [person.metadata["name"] for person in trees.individuals()] == list("abc")
    assert not any(b"secret" in path.read_bytes() for path in tmp_path.iterdir())
    assert trees.individual(0).parents.tolist() == [-1, 1] and trees.node(0).metadata == b"x"
    assert not np.isin([6, 7], np.append(trees.edges_child, trees.mutations_node)).any()
    for tree in trees.trees():
        assert all(tree.num_samples(mutation.node) for mutation in tree.mutations())
    assert trees.diversity(mode="branch") == pytest.approx(study.diversity(range(6), mode="branch"))


def test_a_struct_of_someone_left_out_can_still_be_read(trees):
    tables, number = trees.dump_tables(), {"type": "integer", "binaryFormat": "i"}
    schema = {"codec": "struct", "type": "object", "properties": {"id": number}}
    tables.nodes.metadata_schema = tskit.MetadataSchema(schema)
    tables.nodes.packset_metadata([b"\7\0\0\0"] * trees.num_nodes)
    found = gt.convert(trees).keep_samples(range(6)).to_tree_sequence(tables.tree_sequence())
    assert [found.node(node).metadata["id"] for node in range(8)] == [7] * 6 + [0] * 2


@pytest.mark.parametrize("samples", [None, range(40)])
def test_the_trees_of_other_people_are_refused(samples):
    options = {"sequence_length": 1e4, "recombination_rate": 1e-4}
    own, other = (msprime.sim_ancestry(20, random_seed=seed, **options) for seed in (1, 2))
    grg = gt.convert(msprime.sim_mutations(own, rate=1e-3, random_seed=1))
    with pytest.raises(gt.InputError, match="do not fit"):
        grg.to_tree_sequence(other, samples=samples)


@pytest.mark.parametrize("name", ["a.vcf.gz", "a.bcf"])
def test_a_file_for_indexing_cannot_have_position_zero(tmp_path, name):
    with pytest.raises(gt.InputError, match="position 0"):
        gt.from_genotypes([[0, 1]], [0], ["AC"], contig="1").export(tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["out.vcf", "out.bcf"])
def test_the_header_names_the_outgroups(tmp_path, name):
    grg = gt.convert(write_cohort(tmp_path / "a.vcf", "a o p", "1 5 A C 0|1 1|1 1|1"))
    samples = replace(grg._tables.samples, outgroups=(1, 2))
    gt.GRG(replace(grg._tables, samples=samples)).export(tmp_path / name)
    header = str(pysam.VariantFile(str(tmp_path / name)).header).splitlines()
    assert [line for line in header if "outgroup" in line] == [
        f"##grg_tskit_outgroup={n}" for n in "op"
    ]
