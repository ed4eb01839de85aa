"""Commands and queries on a polarized genome with missing calls and a haploid contig."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from cohorts import write_cohort

import grg_tskit as gt
from grg_tskit.cli.group import cli as commands

pytestmark = pytest.mark.filterwarnings("ignore::grg_tskit.GRGWarning")

LINES = [
    "1 2 rs1 A C 0|1 1|1 0|1",
    "1 4 rs2 A G 0|1 .|. 0|0",
    "2 3 . A T 1|1 0|1 0|0",
    "2 5 . A C 0|0 0|1 .|.",
    "Y 2 . A G 1 0 .",
]


def vcf(path, lines, names="a b c"):
    write_cohort(path, names, *lines, columns="CHROM POS ID REF ALT")


def run(line):
    result = CliRunner().invoke(commands, line.split(), catch_exceptions=False)
    return result.exit_code, result.stdout


def made(line):
    assert run(line)[0] == 0
    return gt.load_genome("out")


def calls(genome):
    return {
        contig: [
            (v.position, [v.alleles[g] if g >= 0 else None for g in v.genotypes])
            for v in grg.variants()
        ]
        for contig, grg in genome.items()
    }


@pytest.fixture
def genome(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vcf("in.vcf", LINES)
    Path("anc.fa").write_text(">1\nACAAAA\n>2\nAAAANA\n")
    Path("people").write_text("a\tP\nb\tP\nc\tQ\n")
    return gt.polarize("in.vcf", "anc.fa", folder="g", populations="people")


def test_spectrum_is_the_sum(genome):
    for sets in (None, ["P", ["b", "c"]], [["a", "c"]]):
        query = {"sample_sets": sets, "project": 2}
        each = [genome[c].allele_frequency_spectrum(**query, span_normalise=False) for c in "12"]
        mask = {contig: [(1, 101)] for contig in "12"}
        found = genome.allele_frequency_spectrum(**query, contigs=[1, 2], callable=mask)
        assert np.allclose(found, sum(each) / 200)
    with pytest.raises(gt.InputError, match="Choose contigs"):
        genome.allele_frequency_spectrum()
    for option in "polarised", "resolved":
        with pytest.raises(gt.InputError, match="polarize it first"):
            genome.allele_frequency_spectrum(contigs="Y", **{option: True})
    printed = run("sfs g --contig 1 --contig 2 --folded --project 4 --json")[1]
    assert sum(json.loads(printed)["spectrum"]) == pytest.approx(4)


def test_operator(genome):
    how = {"by_individual": True, "standardize": True}
    dense = np.vstack([g.linear_operator(**how).T @ np.eye(3) for g in genome.values()]).T
    operator = genome.linear_operator(**how)
    assert np.allclose(operator @ np.eye(5), dense)
    assert np.allclose(operator.T @ np.arange(3), dense.T @ np.arange(3))
    assert np.allclose(operator @ np.arange(5), dense @ np.arange(5))
    with pytest.raises(gt.InputError, match="ploidy"):
        genome.linear_operator()


def test_export(genome):
    assert run("export g out.vcf.gz --ancestral anc.fa")[0] == 0
    assert calls(gt.convert("out.vcf.gz", folder="back")) == calls(genome)
    assert run("validate back --source out.vcf.gz --strict")[0] == 0
    if shutil.which("bcftools"):
        done = subprocess.run(
            ["bcftools", "view", "-Ob", "-o", "a.bcf", "out.vcf.gz"], capture_output=True
        )
        assert (done.returncode, done.stderr) == (0, b"")
        assert run("validate g --source a.bcf")[0] == 0


@pytest.mark.parametrize("command", ["unpolarize --coalescences", "optimize"])
def test_edits_keep_the_calls(genome, command):
    assert calls(made(f"{command} g out --validate")) == calls(genome)
    with pytest.raises(gt.GRGError, match="pass --force"):
        run(f"{command} g out")
    with pytest.raises(gt.GRGError, match="is an input"):
        run(f"{command} g g --force")


@pytest.mark.parametrize(
    ("option", "sites"),
    [("--regions r.bed", [0, 1, 0]), ("--ids ids", [1, 0, 0]), ("--resolved", [2, 1, 0])],
)
def test_subset(genome, option, sites):
    Path("r.bed").write_text("chr2\t2\t3\n")
    Path("ids").write_text("rs2\n")
    assert [g.num_sites for g in made(f"subset g out --validate {option}").values()] == sites
    assert run("export out out.vcf")[0] == 0
    with pytest.raises(gt.InputError, match="--region is for one contig"):
        run("subset g other --region 1-3")


def test_remap(genome):
    vcf("new.vcf", ["chr2 9 . A G 0|1 0|0 0|0"])
    out = made("remap g out --updates new.vcf --validate")
    assert out["1"] == genome["1"]
    assert out["2"].num_sites == 3
    assert run("remap g again --updates out --validate")[0] == 0
    assert calls(gt.load_genome("again")) == calls(out)
    vcf("new.vcf", ["3 9 . A G 0|1 0|0 0|0"])
    with pytest.raises(gt.InputError, match="which the genome lacks"):
        run("remap g other --updates new.vcf")


def test_add(genome):
    vcf("more.vcf", LINES, "d e f")
    gt.convert("more.vcf", folder="more")
    for batch in ("more.vcf --ancestral anc.fa", "more"):
        out = made(f"add g out -f --validate --batch {batch}")
        assert calls(out) == {c: [(p, g * 2) for p, g in own] for c, own in calls(genome).items()}
    vcf("more.vcf", LINES[:4], "d e f")
    with pytest.raises(gt.InputError, match="only the genome has"):
        run("add g other --batch more.vcf")
    assert not Path("other").exists()


def test_validate(genome):
    assert run("validate g")[0] == run("validate g --source g")[0] == 0
    assert run("validate g --source in.vcf --ancestral anc.fa --strict")[0] == 0
    Path("other.fa").write_text(">7\nAAAA\n")
    assert run("validate g --ancestral other.fa")[0] == 1
    for lines in (LINES[:4], [*LINES, "Z 2 . A G 1 0 0"], [*LINES[:4], "Y 2 . A G 1 1 ."]):
        vcf("other.vcf", lines)
        status, text = run("validate g --source other.vcf")
        assert status == 1
        assert "contig" in text


def test_one_contig_is_a_graph(genome):
    assert json.loads(run("info g --json")[1])["contigs"]["Y"]["num_samples"] == 3
    assert run("optimize g 2.grg --contig chr2")[0] == 0
    assert gt.load("2.grg") == gt.optimize(genome, contig="2")
    assert run("split g pieces --window 3 --contig 1")[0] == 0
    assert run("flip-workload g w.fa --contig 1")[0] == 0
    assert run("merge m.grg g")[0] == 2
    for function in (gt.optimize, gt.load):
        with pytest.raises(gt.InputError, match="is a genome"):
            function("g")


@pytest.mark.parametrize("lost", ["Y.grg", "genome.json"])
@pytest.mark.parametrize("line", ["info g", "info g --contig 1", "optimize g out", "sfs g"])
def test_a_broken_genome_is_refused(genome, lost, line):
    Path("g", lost).unlink()
    with pytest.raises(gt.FileFormatError, match=r"not whole|unfinished"):
        run(line)
