"""The file format, in both directions with GRGL, and grapp on our output."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pygrgl
import pytest
import twins
from conftest import AWKWARD, quietly
from grapp.assoc import linear_assoc_no_covar
from grapp.linalg import PCs

import grg_tskit as gt
from grg_tskit import testing

DATA = Path(__file__).parents[1] / "data"
UP = pygrgl.TraversalDirection.UP


def grgl(*arguments):
    subprocess.run(
        [Path(sys.executable).with_name("grg"), *arguments], check=True, capture_output=True
    )


def sites_in_pygrgl(path):
    graph, sites = pygrgl.load_immutable_grg(str(path)), {}

    def under(node):
        found, pending = set(), [] if node == pygrgl.INVALID_NODE else [node]
        while pending:
            node = pending.pop()
            pending += graph.get_down_edges(node)
            found |= {node} if node < graph.num_samples else set()
        return found

    for row, node, missing in graph.get_mutation_node_miss():
        mutation = graph.get_mutation_by_id(row)
        site = sites.setdefault((mutation.position, mutation.ref_allele), {None: set()})
        site[mutation.allele] = site.get(mutation.allele, set()) | under(node)
        site[None] |= under(missing)
    return sites


def test_edges_are_written_as_the_format_says(grg, tmp_path):
    wide = twins.make_grg(20_000, [list(range(200)), [0, 19_999, 20_000 - 17_000]], [])
    for graph in (grg, wide):
        graph.dump(tmp_path / "a.grg")
        lists = [twins.children_of(graph._tables.topology, n) for n in range(graph.num_nodes)]
        assert twins.edges_in_file((tmp_path / "a.grg").read_bytes()) == lists
        assert np.array_equal(gt.load(tmp_path / "a.grg").edges_child, graph.edges_child)


@pytest.mark.parametrize("name", sorted(set(AWKWARD) - {"caterpillar"}))
def test_pygrgl_sees_the_same_carriers(name, tmp_path):
    grg = quietly(gt.from_tree_sequence, AWKWARD[name])
    grg = quietly(gt.polarize, grg, dict.fromkeys(grg.sites_position, "G")).grg
    grg.dump(tmp_path / "a.grg")
    assert sites_in_pygrgl(tmp_path / "a.grg") == twins.sites_of(grg)


def test_pygrgl_sees_every_section_and_we_read_its_copy(folder, grg):
    grg.with_coalescences().dump("a.grg")
    theirs = pygrgl.load_immutable_grg("a.grg")
    assert (theirs.ploidy, theirs.is_phased, theirs.has_individual_coals) == (2, True, True)
    assert tuple(map(theirs.get_individual_id, range(150))) == grg.individual_names
    assert list(map(theirs.get_population_id, range(300))) == grg.samples_population.tolist()
    assert [theirs.get_mutation_by_id(m).time for m in range(9)] == grg.mutations_time[:9].tolist()
    pygrgl.save_grg(theirs, "b.grg")
    ours = gt.load("b.grg")
    assert (ours.individual_names, ours.population_names) == (
        grg.individual_names,
        grg.population_names,
    )
    testing.assert_same_genotypes(ours, grg)


def test_we_load_what_grgl_converts_and_splits(folder, workload):
    grgl("convert", "in.trees", "theirs.grg")
    assert twins.sites_of(gt.load("theirs.grg")) == sites_in_pygrgl("theirs.grg")
    testing.assert_same_genotypes(gt.polarize("theirs.grg", workload.sequence).grg, "theirs.grg")
    grgl("split", "in.grg", "-s", "3000", "-o", "pieces")
    pieces = list(Path("pieces").glob("*.grg"))
    assert len(pieces) > 5
    testing.assert_matches_source(gt.merge(pieces), "in.trees")


def test_an_unphased_file_from_pygrgl(tmp_path):
    theirs = pygrgl.MutableGRG(4, 2, phased=False)
    theirs.add_mutation(pygrgl.Mutation(1, "G", "A"), 2)
    pygrgl.save_grg(theirs, str(tmp_path / "a.grg"))
    gt.polarize(tmp_path / "a.grg", "G").grg.dump(tmp_path / "b.grg")
    assert not pygrgl.load_immutable_grg(str(tmp_path / "b.grg")).is_phased
    assert sites_in_pygrgl(tmp_path / "b.grg") == {(1, "G"): {"A": {0, 1, 3}, None: set()}}


@pytest.mark.parametrize("version", ["5.0", "5.1", "5.3"])
def test_files_of_older_grgl_releases(version):
    grg = gt.load(DATA / f"grgl_{version}.grg")
    assert (DATA / f"grgl_{version}.grg").read_bytes()[8:12] == bytes([5, 0, int(version[2]), 0])
    assert np.array_equal(
        grg.mutations_time, gt.from_tree_sequence(DATA / "source.trees").mutations_time
    )
    workload = testing.flip_workload(grg, flip_fraction=0.5)
    result = gt.polarize(grg, workload.sequence).grg
    testing.assert_matches_source(result, DATA / "source.trees", ancestral=workload.sequence)


def test_alleles_keep_every_byte(tmp_path):
    grg = twins.make_grg(1, [], [(1, "A\0", "\0", 0), (2, "\udcff", "", 0), (3, "", "1234567", 0)])
    grg.dump(tmp_path / "a.grg")
    assert twins.sites_of(gt.load(tmp_path / "a.grg")) == twins.sites_of(grg)


def test_a_graph_of_bare_samples_keeps_its_counts(grg, tmp_path):
    grg.with_coalescences().keep_intervals([]).dump(tmp_path / "a.grg")
    assert gt.remap(tmp_path / "a.grg", [gt.Update(1, "A", "G", [0, 1])]).grg.has_coalescences
    assert not gt.merge([tmp_path / "a.grg", grg]).has_coalescences


def test_other_versions(folder, grg):
    data = bytearray(twins.without_footer(Path("in.grg").read_bytes()))
    data[10] = 2
    Path("a.grg").write_bytes(data)
    assert gt.load("a.grg") == grg
    data[10] = 9
    Path("a.grg").write_bytes(data)
    assert gt.load("a.grg") == grg
    Path("a.grg").write_bytes(data + b"new section")
    with pytest.raises(gt.FileFormatError, match="adds a section of 11 bytes"):
        gt.load("a.grg")
    data[8] = 4
    Path("a.grg").write_bytes(data)
    with pytest.raises(gt.FileFormatError, match=r"version 4\.9"):
        gt.load("a.grg")


@pytest.mark.parametrize("name", ["ours_5.3.grg", "ours_5.3_footer_1.grg"])
def test_a_stored_file_of_ours_opens_whole(name, tmp_path):
    grg = gt.load(DATA / name)
    assert twins.sites_of(grg) == {
        (0, "A"): {"G": {0, 1, 2}, "T": {3}, None: {5}},
        (2**40, "ACGTACGT"): {"é": {0, 1}, "": set(), None: set()},
    }
    assert (grg.individual_names, grg.population_names) == (("a", "b", "ç"), ("pop_0",))
    assert grg._tables.coalescences.tolist() == twins.coalescences(grg._tables.topology)
    grg.dump(tmp_path / "a.grg")
    written = (tmp_path / "a.grg").read_bytes()
    assert twins.without_footer(written) == (DATA / "ours_5.3.grg").read_bytes()
    if "footer" in name:
        assert gt.load(tmp_path / "a.grg")._tables.origin == grg._tables.origin
        assert grg._tables.origin.piece == (1, 3, (0, 2**41), "0123abcd", None)
    steps = [step["parameters"] for step in grg.provenances]
    remembered = "chrç", [{"command": "split", "window": 2**40}]
    assert (grg.contig, steps) == (remembered if "footer" in name else (None, []))


def test_a_constructed_file_with_missing_calls(shared, tmp_path):
    path = shared("grgl_constructed_missing.grg")
    grg = gt.load(path)
    assert twins.sites_of(grg) == sites_in_pygrgl(path)
    letters = dict(zip(grg.mutations_position.tolist(), grg.mutations_alt, strict=True))
    gt.polarize(grg, letters).grg.dump(tmp_path / "a.grg")
    assert (
        sites_in_pygrgl(tmp_path / "a.grg") == twins.polarized(twins.sites_of(grg), 400, letters)[0]
    )
    result = gt.load(tmp_path / "a.grg")
    assert result.has_missing_data
    assert result.individual_names == grg.individual_names
    assert result._tables.coalescences.tolist() == twins.coalescences(result._tables.topology)


@pytest.fixture
def analysed(grg, workload, tmp_path):
    """A polarized file in pygrgl, and its dosages: individuals by mutations."""
    result = gt.polarize(grg.with_coalescences(), workload.sequence).grg
    result = result.delete_mutations(np.flatnonzero(result.allele_counts().alt % 300 == 0))
    result.dump(tmp_path / "a.grg")
    carriers = [
        np.bincount(result.carriers(m) // 2, minlength=150) for m in range(result.num_mutations)
    ]
    return pygrgl.load_immutable_grg(str(tmp_path / "a.grg")), np.array(carriers, float).T


def test_xtx(analysed):
    graph, dosage = analysed
    product = pygrgl.matmul(graph, np.ones((1, 300)), UP, init="xtx")
    assert np.array_equal(product[0], (dosage**2).sum(axis=0))


def test_grapp_gwas(analysed):
    graph, dosage = analysed
    trait = np.random.default_rng(1).normal(size=150)
    slopes = [np.polyfit(column, trait, 1)[0] for column in dosage.T]
    assert np.allclose(linear_assoc_no_covar(graph, trait)["BETA"], slopes)


def test_grapp_pca(analysed):
    graph, dosage = analysed
    frequency = dosage.mean(axis=0) / 2
    scaled = (dosage - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency))
    expected = np.linalg.svd(scaled, full_matrices=False)[0][:, :3]
    found = PCs(graph, 3).to_numpy()[:, -3:].astype(float)
    assert np.allclose(
        np.abs(expected.T @ (found / np.linalg.norm(found, axis=0))), np.eye(3), atol=1e-6
    )
