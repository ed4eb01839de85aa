"""A graph claims no more of its ancestral alleles than it was told, or than the data can show."""

from pathlib import Path

import pytest
from cohorts import write_cohort
from conftest import cli

import grg_tskit as gt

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
