"""What each step must carry on: a symbolic ALT's END, a filter, and a withdrawal."""

import warnings
from functools import partial
from pathlib import Path

import pytest
from cohorts import write_cohort
from conftest import cli, quietly

import grg_tskit as gt
from grg_tskit.building import subsetting
from grg_tskit.edits import add as adding

vcf = partial(write_cohort, columns="POS REF ALT FILTER INFO")


@pytest.fixture(autouse=True)
def _inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def exported(data):
    data.write_vcf("out.vcf")
    rows = (line.split() for line in Path("out.vcf").read_text().splitlines() if line[0] != "#")
    return [" ".join([row[1], *row[3:5], row[7], *row[9:]]) for row in rows]


def test_an_extent_outlasts_every_edit():
    lines = (
        "5 A G . AA=G 0|1 0|0",
        "10 A <DEL> . END=500 0|1 .|.",
        "20 C <INS> . SVLEN=7;CN=2 1|1 0|1",
    )
    source = vcf("a.vcf", "a b", *lines)
    gt.polarize(source, source, validate=True).grg.dump("a.grg")
    grg = gt.remap("a.grg", [gt.Update(10, "A", "<DEL>", [0])], validate=True).grg
    grg = gt.unpolarize(gt.merge(gt.split(grg, window=8)), validate=True).grg
    grg = gt.subset(grg, region=(10, 30), individuals=["b", "a"], validate=True)
    right = ["10 A <DEL> END=500 .|. 1|0", "20 C <INS> END=20;SVLEN=7;CN=2 0|1 1|1"]
    assert exported(grg) == right
    assert "##INFO=<ID=CN," in Path("out.vcf").read_text()
    Path("out.vcf").rename("again.vcf")
    assert exported(gt.convert("again.vcf", folder="genome", validate=True)) == right


@pytest.mark.parametrize("form", ["bcf", "vcz"])
def test_an_end_comes_from_every_form(form):
    lines = "5 A <DEL> . END=9 1|0 0|0 0|0", "7 A <INV> . . 0|0 0|1 0|0"
    grg = gt.from_vcf(vcf(f"a.{form}", "a b c", *lines))
    assert [line.split()[3] for line in exported(grg)] == ["END=9", "."]


def test_the_proof_sees_another_end():
    grg = gt.from_vcf(vcf("a.vcf", "a", "10 A <DEL> . END=500 0|1"))
    assert not gt.validate(grg, vcf("b.vcf", "a", "10 A <DEL> . END=501 0|1"), strict=True)


@pytest.mark.parametrize("as_graph", [False, True])
def test_updates_bring_their_end(as_graph):
    first = vcf("a.vcf", "a b", "10 A <DEL> . END=500 0|1 1|1")
    new = vcf("u.vcf", "a b", "10 A <DEL> . END=90 0|1 1|1", "20 C <DUP> . END=70 0|1 0|0")
    grg = gt.remap(first, gt.from_vcf(new) if as_graph else new, validate=True).grg
    assert exported(grg) == ["10 A <DEL> END=90 0|1 1|1", "20 C <DUP> END=70 0|1 0|0"]
    with pytest.raises(gt.InputError, match="two alleles"):
        gt.remap(first, vcf("p.vcf", "a", "10 A <DEL> . END=90 0|1"), partial=True)


@pytest.mark.parametrize("both", [False, True])
def test_two_deletions_are_not_fused(both, monkeypatch):
    first = vcf("a.vcf", "a", "10 A <DEL> . END=500 0|1")
    batch = vcf("b.vcf", "z", "10 A <DEL> . END=90 1|0", *["10 A <DEL> . END=500 0|1"][:both])
    grown = quietly(gt.add_individuals, first, batch, validate=True).grg
    right = ["10 A <DEL:END90> END=90 0|0 1|0", f"10 A <DEL> END=500 0|1 0|{int(both)}"]
    assert exported(grown) == right
    monkeypatch.setattr(adding, "named_as_in", lambda graph, batch: batch)
    with pytest.raises(gt.ValidationError):
        quietly(gt.add_individuals, first, batch, validate=True)


LINES = "10 A G . AA=A 0|1 1|0", "20 C T q10 . 1|1 .|."
FILTERS = {
    "frequency": lambda path: gt.subset(path, max_frequency=0.9),
    "region": lambda path: gt.subset(path, region=(1, 15)),
    "read_region": lambda path: gt.from_vcf(path, region=(1, 15)),
    "pass_only": lambda path: gt.from_vcf(path, pass_only=True),
    "unresolved": lambda path: gt.polarize(path, path, drop_unresolved=True).grg,
    "intervals": lambda path: gt.from_vcf(path).keep_intervals([(1, 15)]),
    "deleted": lambda path: gt.from_vcf(path).delete_mutations([1]),
    "samples": lambda path: gt.from_vcf(path).keep_samples([2, 3]),
    "piece": lambda path: gt.split(path, window=15)[0],
}


@pytest.mark.parametrize("step", FILTERS)
def test_what_was_filtered_out_is_not_filled_in(step):
    quietly(FILTERS[step], vcf("a.vcf", "a b", *LINES)).dump("a.grg")
    other, count = vcf("z.vcf", "y z", *LINES), gt.load("a.grg").num_samples
    for pair, own in (("a.grg", other), slice(count)), ((other, "a.grg"), slice(4, None)):
        grown = gt.add_individuals(*pair, absent="ref", validate=True).grg
        assert grown.genotype_matrix()[1, own].tolist() == [-1] * count


def test_a_male_is_not_filled_in_where_his_ploidy_is_in_doubt():
    first = vcf("a.vcf", "m", "10 A G . . 0|1", "30 A G . . 1", "50 A G . . 1")
    batch = vcf("z.vcf", "f", *(f"{position} A G . . 0|1" for position in (5, 20, 40, 60)))
    lines = exported(gt.add_individuals(first, batch, absent="ref", validate=True).grg)
    assert [line.split()[-2] for line in lines] == ["0|0", "0|1", "0|.", "1", "0", "1", "0"]


def test_a_filter_that_dropped_nothing_is_forgotten():
    source = vcf("a.vcf", "a b", "10 A G . . 0|1 1|0", "20 C T . . 0|0 0|1")
    gt.subset(gt.from_vcf(source, pass_only=True), snvs=True, individuals=["a"]).dump("a.grg")
    with warnings.catch_warnings(action="error"):
        assert (
            gt.add_individuals("a.grg", vcf("z.vcf", "y z", *LINES), absent="ref").grg.num_sites
            == 2
        )


def test_a_genome_remembers_its_filter():
    vcf("a.vcf", "a b", *LINES), vcf("z.vcf", "y z", *LINES)
    gt.convert("a.vcf", folder="a", pass_only=True)
    assert cli("add a out --batch z.vcf --absent ref --validate").status == 0
    [grown] = gt.load_genome("out").values()
    assert grown.genotype_matrix()[1, :4].tolist() == [-1] * 4


@pytest.mark.parametrize("mark", "|/")
def test_a_withdrawn_allele_goes_although_it_is_ref(mark, monkeypatch):
    lines = (
        "10 A G . AA=G 0|0 0|0 0|1",
        "20 A G,T . AA=G 0|2 .|. 1|1",
        "30 A G . AA=G 1|1 1|1 0|1",
        "40 A G . AA=G 0|0 .|. 0|1",
    )
    source = vcf("a.vcf", "a b gone", *(line.replace("|", mark) for line in lines))
    grg = gt.polarize(source, source).grg
    right = ["20 A T . 0|1 .|.", "30 G A AA=G 0|0 0|0"]
    left = gt.subset(grg, exclude=["gone"], validate=True)
    assert exported(left) == [line.replace("|", mark) for line in right]
    assert gt.subset(grg, exclude=["gone"], keep_sites=True, validate=True).num_sites == 4
    monkeypatch.setattr(subsetting, "without_uncarried_refs", lambda tables: tables)
    with pytest.raises(gt.ValidationError):
        gt.subset(grg, exclude=["gone"], validate=True)


def test_a_polarized_vcf_says_that_it_has_no_source_refs():
    first, new = vcf("a.vcf", "a", "10 A G . . 0|1"), vcf("u.vcf", "a", "20 C T . AA=T 0|1")
    gt.polarize(new, new).grg.write_vcf("flipped.vcf")
    with pytest.warns(gt.GRGWarning, match="at 1 positions, first 20, `unpolarize`"):
        gt.remap(first, "flipped.vcf")
    with pytest.warns(gt.GRGWarning, match="at 1 positions, first 20, `unpolarize`"):
        gt.add_individuals(vcf("b.vcf", "b", "10 A G . . 0|1"), "flipped.vcf")
    assert gt.remap(gt.polarize(new, new).grg, "flipped.vcf").grg.sites_source_ref == ["C"]


@pytest.mark.parametrize(
    "line", ["10 A <NON_REF> . END=100 .|. 0|0", "18 ACGT A . . .|. 0|1", "20 AC A . . .|. 0|1"]
)
def test_no_call_is_filled_in_under_a_line_without_one(line):
    first, other = (
        vcf("a.vcf", "a", "20 A G . . 0|1"),
        vcf("z.vcf", "y z", "5 A G . . 0|1 0|0", line),
    )
    for pair, own in ((first, other), slice(2, 6)), ((other, first), slice(4)):
        grown = gt.add_individuals(*pair, absent="ref", validate=True).grg
        [site] = (v for v in grown.variants() if (v.position, v.alleles[0]) == (20, "A"))
        assert site.genotypes[own].tolist() == [-1, -1, 0, 0]


def test_those_left_out_leave_neither_a_name_nor_the_ends_of_their_variants():
    source = vcf("a.vcf", "a W", "5 A G . . 0|0 0|1", "9 A G . . 0|1 0|0", "77 A G . . 0|0 0|1")
    assert gt.subset(gt.convert(source), exclude=["W"], validate=True).bp_range == (9, 10)
    kept = gt.convert(source, individuals=["a"], populations={"a": "W", "W": "W"}, validate=True)
    assert kept.population_names == ("pop_0",)
