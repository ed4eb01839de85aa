"""`remap` with a graph or a tree sequence as the updates."""

import subprocess
import sys

import msprime
import numpy as np
import pytest
from cohorts import write_cohort
from conftest import quietly

import grg_tskit as gt
from grg_tskit.edits.updating import collecting, other_graph

NAMES = ["ann", "bob", "cyd", "dee", "eve"]
ANCESTRAL = {position: "AC"[position % 3 == 0] for position in range(1, 40)}
CHANGED = {3: "1|1", 4: "1|1", 6: ".|.", 9: "1"}


@pytest.fixture(autouse=True)
def _in_tmp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cohort(changed=(), order=range(5), sites=range(1, 31), polarized=False, name="rs", sep="|"):
    lines = []
    for at in sites:
        rng, alt = np.random.default_rng(at), "C,G" if at % 4 == 0 else "C"
        pairs = rng.integers(0, alt.count(",") + 2, (4, 2))
        calls = [rng.choice([f"{a}|{b}", ".|.", f"{a}"], p=[0.7, 0.2, 0.1]) for a, b in pairs]
        calls = [dict(changed).get(at, "0|1"), *calls]
        listed = " ".join(calls[i].replace("|", sep) for i in order)
        lines.append(f"{at} {name if at == 12 else 'rs'}{at} {alt} {listed}")
    people = [NAMES[i] for i in order]
    write_cohort("in.vcf", people, *lines, columns="POS ID ALT", CHROM="22", FILTER="PASS")
    if polarized:
        return quietly(gt.polarize, "in.vcf", ANCESTRAL, allow_mismatch=True).grg
    return quietly(gt.from_vcf, "in.vcf")


def text(grg):
    grg.write_vcf("out.vcf")
    with open("out.vcf") as file:
        return file.read()


@pytest.mark.parametrize("sep", "|/")
@pytest.mark.parametrize("order", [range(5), [4, 2, 0, 1, 3], [3, 0]])
@pytest.mark.parametrize("theirs", [False, True])
@pytest.mark.parametrize("ours", [False, True])
def test_it_means_what_the_vcf_does(ours, theirs, order, sep):
    grg, how = cohort(polarized=ours, sep=sep), {"partial": len(order) < 5, "validate": True}
    same = gt.remap(grg, cohort(order=order, polarized=theirs, sep=sep), **how)
    assert same.stats.num_sets == 0
    assert text(same.grg) == text(grg)
    other = cohort(CHANGED, order, [*range(2, 31), 41], theirs, "new", sep)
    result = gt.remap(grg, other, **how)
    assert text(result.grg) == text(gt.remap(grg, "in.vcf", **how).grg) != text(grg)
    assert 0 < result.stats.num_sets <= 15


@pytest.mark.parametrize("change", [{"changed": {3: "1|1"}}, {"name": "new"}, {"sites": [50]}])
def test_the_proof_catches_a_skipped_site(monkeypatch, change):
    monkeypatch.setattr(collecting, "differing_sites", lambda *_: np.empty(0, int))
    with pytest.raises(gt.ValidationError):
        gt.remap(cohort(polarized=True), cohort(**change), validate=True)


def test_trees():
    ts = msprime.sim_ancestry(5, sequence_length=60, recombination_rate=0.02, random_seed=1)
    ts = msprime.sim_mutations(ts, rate=0.2, random_seed=1)
    grg = gt.from_tree_sequence(ts)
    assert gt.remap(grg, ts, validate=True).stats.num_sets == 0
    tables, gone = ts.dump_tables(), grg.sites_position[0]
    tables.mutations.keep_rows(ts.sites_position[ts.mutations_site] != gone)
    tables.tree_sequence().dump("a.trees")
    result = gt.remap(grg, "a.trees", validate=True)
    assert result.grg.sites_position.tolist() == grg.sites_position[1:].tolist()
    named = gt.from_tree_sequence(ts, individual_names=NAMES)
    assert gt.remap(named, ts, validate=True).stats.num_sets == 0
    with pytest.raises(gt.InputError, match="4 samples for the graph's 10"):
        gt.remap(named, ts.simplify(range(4)))
    with pytest.raises(gt.InputError, match="partial needs individual names"):
        gt.remap(named, ts, partial=True)


def test_refusals():
    with pytest.raises(gt.InputError, match="unphased"):
        gt.remap(cohort(), cohort(sep="/"))
    with pytest.raises(gt.InputError, match="--partial"):
        gt.remap(cohort(), cohort(order=[0, 1]))


@pytest.mark.subprocess
def test_commands():
    cohort(polarized=True).dump("a.grg")
    cohort(dict.fromkeys(range(31), "1|1")).dump("b.grg")

    def run(line):
        command = [sys.executable, "-m", "grg_tskit", *line.split()]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    listed = run("validate a.grg --source b.grg --max-differences all")
    assert "position 30" in listed.stdout + listed.stderr
    assert run("remap a.grg c.grg --updates b.grg --validate").returncode == 0
    assert gt.validate("c.grg", "b.grg")


def test_the_proof_matches_names_by_itself(monkeypatch):
    monkeypatch.setattr(other_graph, "_match_by_order", lambda *_: True)
    with pytest.raises(gt.ValidationError):
        gt.remap(cohort(), cohort(order=[4, 2, 0, 1, 3]), validate=True)


def test_a_flipped_indel_replaces_itself_and_not_the_snv_with_its_ref():
    def graph(indel, snv=None):
        rows, alleles = [indel], [["CA", "C"]]
        if snv:
            rows, alleles = [*rows, snv], [*alleles, ["C", "T"]]
        return gt.from_genotypes(rows, [5] * len(rows), alleles, contig="22")

    flipped = gt.polarize(graph([1, 1, 0, 1]), {5: "C"}, indels=True).grg
    assert flipped._tables.mutations.is_flipped.all()
    result = gt.remap(graph([0, 1, 0, 0], [1, 0, 0, 0]), flipped, validate=True).grg
    assert text(result) == text(graph([1, 1, 0, 1], [1, 0, 0, 0]))


def test_alleles_are_spelled_as_from_a_vcf():
    graph = gt.from_genotypes([[0, 1]], [1], [["A", "C"]])
    alleles = [["a", "c", "<*>"], ["G", "<*>"]]
    result = gt.remap(graph, gt.from_genotypes([[1, 0], [0, 0]], [1, 2], alleles), validate=True)
    assert [(v.position, v.states().tolist()) for v in result.grg.variants()] == [(1, ["C", "A"])]
