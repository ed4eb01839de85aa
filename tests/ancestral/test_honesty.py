"""A graph claims no more of its ancestral alleles than it was told, or than the data can show."""

import sys
from pathlib import Path

import numpy as np
import pytest
from cohorts import in_format, write_cohort
from conftest import cli, quietly

import grg_tskit as gt

sys.path.append(str(Path(__file__).parents[2] / "simulations"))
import inferring as benchmark

INGROUP = [f"in{n}" for n in range(20)]
pytestmark = pytest.mark.usefixtures("here")
SITES = "10 A G 1|1 1|0", "20 C T,G 0|2 .|1", "20 CA C 0|0 0|1", "30 AT A 0|1 1|1", "40 N A 0|1 0|0"


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cohort(path="c.vcf", contigs="1", people="a b"):
    return write_cohort(path, people, *(f"{c} {site}" for c in contigs for site in SITES))


@pytest.mark.parametrize("path", ["c.vcf", "c.bcf"])
def test_ref_is_ancestral_at_every_site_that_names_one(path):
    result = gt.polarize(cohort(path), ref_is_ancestral=True, validate=True)
    assert result.grg.sites_ancestral.tolist() == ["A", "C", "CA", "AT", ""]
    assert result.sites.outcome.tolist() == [*["already"] * 4, "unknown"]
    plain = gt.convert(path)
    assert (result.grg.genotype_matrix() == plain.genotype_matrix()).all()
    assert gt.validate(result.grg, path, ref_is_ancestral=True, strict=True).ok


def test_the_proof_sees_an_ancestral_allele_that_is_not_ref():
    for source in {10: "G"}, {10: "A"}:
        other = gt.polarize(cohort(), source).grg
        assert not gt.validate(other, "c.vcf", ref_is_ancestral=True, strict=True).ok


def test_ref_is_ancestral_on_a_genome_and_in_a_batch():
    cohort("c.vcf.gz", "12")
    assert cli("polarize c.vcf.gz g --all-contigs --ref-is-ancestral --validate")[0] == 0
    batch = write_cohort("b.vcf", "z", "1 5 GT G 0|1", "2 5 GT G 0|1")
    grown = gt.add_individuals("g", batch, ref_is_ancestral=True, validate=True, folder="h")
    for contig in "12":
        assert grown[contig].sites_ancestral.tolist() == ["GT", "A", "C", "CA", "AT", ""]


@pytest.mark.parametrize("other", [{"ancestral": {10: "A"}}, {"outgroup": ["a"]}])
def test_ref_is_ancestral_takes_no_other_source(other):
    with pytest.raises(gt.GRGError, match="not both"):
        gt.polarize(cohort(), ref_is_ancestral=True, **other)


@pytest.mark.parametrize("text", ["7\t10\tA\n", ">7\nACGT\n>8\nACGT\n"])
def test_a_source_with_none_of_the_contigs_is_refused(text):
    Path("source").write_text(text)
    with pytest.raises(gt.GRGError, match="contig"):
        gt.polarize(cohort(), "source")
    with pytest.raises(gt.GRGError, match="source has none of the input's contigs"):
        gt.polarize(cohort(contigs="12"), "source", folder="g")
    with pytest.raises(gt.GRGError):
        gt.load_genome("g")
    gt.convert("c.vcf", folder="h")
    with pytest.raises(gt.GRGError, match="source has none of the input's contigs"):
        gt.add_individuals("h", cohort("b.vcf", "12", "y z"), ancestral="source", folder="i")


def test_a_site_at_zero_shows_that_a_few_sites_count_from_zero():
    grg = gt.from_genotypes([[0, 1]] * 4, [0, 2, 3, 5], [("A", "G")] * 4)
    with pytest.raises(gt.InputError, match="--zero-based"):
        gt.polarize(grg, "ATGACA")


# Who served as an outgroup


def test_polarizing_by_an_outgroup_marks_it():
    path = write_cohort("o.vcf", "a o b p", *(f"{c} 5 A G 0|1 1|1 0|0 1|1" for c in "12"))
    groups = {"a": "in", "b": "in", "o": "far", "p": "far"}
    genome = gt.polarize(path, outgroup="far", populations=groups, folder="g", validate=True)
    assert genome.outgroups == genome["2"].outgroups == ("o", "p")
    first = gt.polarize(path, outgroup=[3], contig="1", validate=True).grg
    assert first.outgroups == ("p",)
    assert gt.polarize(first, outgroup=["o"]).grg.outgroups == ("o", "p")
    batch = write_cohort("b.vcf", "c q", "1 9 A G 0|1 1|1")
    assert gt.add_individuals(first, batch, outgroup=["q"], validate=True).grg.outgroups == (
        "p",
        "q",
    )


def test_haplotypes_that_become_an_individual_stay_an_outgroup():
    grg = gt.from_genotypes([[0, 1, 1, 1]], [5], [("A", "G")], ploidy=1)
    assert gt.convert(gt.polarize(grg, outgroup=[2, 3]).grg, ploidy=2).outgroups == ("tsk_1",)


@pytest.fixture(scope="module")
def far(tmp_path_factory):
    path = tmp_path_factory.mktemp("far") / "far.vcf"
    benchmark.simulate(benchmark.Case((2.9e6, 6.2e6)), 400_000, 1, path)
    return path


@pytest.mark.parametrize(
    "names",
    [("out0", "out1"), ("<ID=a,b>", ' 50%25 "é" '), ("a\tb\r\n", "\udcff\u2028"), ("a%20b", "a b")],
)
def test_an_inference_marks_its_outgroups_by_any_name(far, names):
    grg = gt.convert(far, individual_names=[*INGROUP, *names])
    found = gt.infer_ancestral(grg, outgroup=names)
    found.write_vcf("aa.vcf")
    assert Path("aa.vcf").read_text().count("\n##grg_tskit_outgroup=") == 2
    for source in found, "aa.vcf", in_format("aa.vcf", "aa.bcf"):
        assert gt.polarize(grg, source).grg.outgroups == names
    assert gt.polarize(grg, "aa.vcf", individuals=[0, 1, 21]).grg.outgroups == names[1:]


def test_every_contig_is_marked_also_one_that_the_source_lacks(far):
    groups = dict.fromkeys(INGROUP, "in") | {"out0": "far", "out1": "far"}
    found = gt.infer_ancestral(far, outgroup="far", populations=groups)
    Path("sources").mkdir()
    found.write_vcf("sources/aa.vcf.gz")
    path = write_cohort("c.vcf", "out1 in0 out0", *(f"{c} 5 A G 1|1 0|1 1|1" for c in "12"))
    for n, source in enumerate([found, "sources/aa.vcf.gz", "sources"]):
        genome = quietly(gt.polarize, path, source, folder=f"g{n}")
        assert [genome[contig].outgroups for contig in "12"] == [("out1", "out0")] * 2


def test_a_files_outgroups_are_named_but_not_a_namesake_in_the_ingroup(far):
    gt.convert(far, individuals=["out0", "out1"]).write_vcf("o.vcf")
    ingroup = gt.convert(
        far, individual_names=["out1", *INGROUP[1:], "x", "y"], individuals=range(20)
    )
    found = gt.infer_ancestral(ingroup, outgroup_files=["o.vcf"], absent="ref")
    assert gt.polarize(far, found).grg.outgroups == ("out0",)


def test_an_earlier_outgroup_is_not_in_the_ingroup(far):
    marked = gt.polarize(far, outgroup=["out1"]).grg
    found = gt.infer_ancestral(marked, outgroup=["out0"])
    alone = gt.infer_ancestral(far, outgroup=["out0"], individuals=[*INGROUP, "out0"])
    assert np.array_equal(found.site_table()["probability"], alone.site_table()["probability"])


# Probabilities


def measured(case, length, seeds=1):
    """The shares that are right and claimed, and the top tenth; or None if all are refused."""
    [(_, sites, right, claimed, _, _, top, _)] = benchmark.accuracy(
        {"": case}, Path(), length, seeds
    )
    return (float(right[:-1]), float(claimed[:-1]), float(top)) if sites else None


@pytest.mark.parametrize("all_variants", [False, True])
@pytest.mark.parametrize("split", [2_000, 20_000, 40_000])
def test_a_lone_near_outgroup_is_refused(split, all_variants):
    assert measured(benchmark.Case((split,), all_variants=all_variants), 700_000) is None


def test_a_run_of_linked_rare_alleles_does_not_make_it_look_far():
    assert measured(benchmark.Case((2_000,)), 400_000, seeds=8) is None


def test_fixed_differences_show_that_an_outgroup_is_far():
    right, claimed, _ = measured(
        benchmark.Case((1.5e5,), all_variants=True, biallelic=True), 1_000_000
    )
    assert claimed == pytest.approx(right, abs=1)


def test_a_small_ingroup_needs_third_alleles():
    few = {"outgroup": ["out0"], "individuals": [*INGROUP[:3], "out0"]}
    case = benchmark.Case((2.9e6,), all_variants=True)
    benchmark.simulate(case._replace(biallelic=True), 700_000, 1, path := Path("a.vcf"))
    with pytest.raises(gt.InputError, match="no outgroup has a third allele"):
        gt.infer_ancestral(path, **few)
    benchmark.simulate(case, 700_000, 1, path)
    assert gt.infer_ancestral(path, **few).site_table()["probability"].mean() > 0.9


def test_uncalled_stretches_do_not_make_a_near_outgroup_look_far():
    benchmark.simulate(benchmark.Case((2e4,)), 4_000_000, 1, path := Path("near.vcf"))
    lines = [line.split("\t") for line in path.read_text().splitlines()[1:]]
    for line in lines[3:]:  # as in an exome
        line[1] = str(int(line[1]) + int(line[1]) // 20_000 * 2_000_000)
    path.write_text(
        "##fileformat=VCFv4.2\n" + "".join("\t".join(line) + "\n" for line in lines[1:])
    )
    with pytest.raises(gt.InputError, match="share the ingroup's polymorphism"):
        gt.infer_ancestral(path, outgroup=["out0"])


def test_growth_does_not_inflate_the_top_of_the_spectrum():
    case = benchmark.CASES["the second case, with growth"]
    right, claimed, top = measured(case, 2_000_000, seeds=3)
    assert claimed == pytest.approx(right, abs=1) and 0.75 <= top <= 1.25


def test_a_cohort_without_its_transitions_keeps_the_top_of_the_spectrum():
    right, claimed, top = measured(benchmark.CASES["the same, without transitions"], 2_000_000)
    assert claimed == pytest.approx(right, abs=1) and 0.75 <= top <= 1.25


def test_inferring_takes_a_region_and_says_why_an_outgroup_is_not_found(far):
    assert cli(f"infer-ancestral {far} a.vcf --outgroup out0 out1 --region 1-300000").status == 0
    assert 290_000 < int(Path("a.vcf").read_text().splitlines()[-1].split()[1]) <= 300_000
    for flags in "--outgroup out0,out1", "--outgroup out0 --individuals in0,in1":
        assert "among --individuals" in cli(f"infer-ancestral {far} b.vcf {flags}").err


def test_a_filter_that_counted_the_outgroups_is_refused_in_a_small_cohort_too():
    benchmark.simulate(benchmark.Case((4e5, 1.2e6), haplotypes=20), 2_000_000, 2, Path("a.vcf"))
    assert (
        "train the model" in cli("infer-ancestral a.vcf b.vcf --outgroup out0 out1 --maf 0.1").err
    )
