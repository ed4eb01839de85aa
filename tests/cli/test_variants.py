"""`freq`, `carriers` and `pca`, read back as their users read them."""

import io
import subprocess
from pathlib import Path

import genomes
import numpy as np
import pandas as pd
import pytest
from cohorts import ALL_COLUMNS, write_cohort
from conftest import cli, needs, quietly

import grg_tskit as gt


def table(line):
    ran = cli(line)
    assert ran.status == 0, ran.err
    return pd.read_csv(io.StringIO(ran.out), sep="\t")


@pytest.fixture
def genome(folder):
    body = [*genomes.lines("1"), *genomes.lines("Y", ["{}"])]
    body[0] = body[0].replace("rs0", '=a"b;rs99')
    write_cohort(folder / "in.vcf", genomes.NAMES, *body, columns=ALL_COLUMNS)
    Path("people").write_text("".join(f"s{i}\t{'PQ'[i // 4]}\n" for i in range(6)))
    return quietly(gt.convert, "in.vcf", folder="g", populations="people")


@needs("bcftools")
def test_freq_is_that_of_bcftools(genome):
    found = table("freq g --population P --population Q")
    for name, people in ("P", "s0,s1,s2,s3"), ("Q", "s4,s5"):
        line = f"bcftools view -s {people} in.vcf | bcftools query -f '%CHROM %POS %ALT %AC %AN\n'"
        lines = subprocess.check_output(line, shell=True, text=True).splitlines()
        ours = found[["contig", "position", "alt", f"{name}_count", f"{name}_called"]]
        # Two lines at one position are one site, whose missing calls they share.
        ours = {" ".join(map(str, row)) for row in ours.to_numpy() if row[1] != 50_000_000}
        assert ours == {line for line in lines if " 50000000 " not in line}
    assert found["id"][0] == "'=a\"b;rs99"


def test_freq_gives_the_ancestral_allele(folder):
    assert cli("polarize in.grg out.grg --ancestral in.fa").status == 0
    found, grg = table("freq out.grg"), gt.load("out.grg")
    assert list(found["ancestral"]) == [a or "." for a in grg.sites_ancestral[grg.mutations_site]]
    assert list(found["all_count"]) == list(grg.allele_counts().alt)


def test_carriers(genome):
    found = table("carriers g --id rs99")
    assert found[["individual", "population", "copies"]][:2].to_numpy().tolist() == [
        ["s0", "P", 1],
        ["s1", "P", 2],
    ]
    assert found.equals(table("carriers g --position 5 --contig 1"))
    assert table("carriers g --position 9")["copies"].sum() == sum(
        grg.allele_counts().alt[1] for grg in genome.values()
    )


@pytest.mark.parametrize(
    "line",
    [
        "carriers in.grg",
        "carriers in.grg --id rs1",
        "carriers in.grg --position 1e30",
        "freq in.grg --population nobody",
        "pca in.grg --components 1 --plot p.png",
        "pca in.grg --components 151",
    ],
)
def test_bad_input(folder, line):
    assert cli(line)[:2] == (2, "")


def test_pca(genome, monkeypatch, drawn):
    found = table("pca g --components 2 --plot p.svg")
    np.testing.assert_allclose(found[["PC1", "PC2"]], genome.pca(2).factors, atol=1e-7)
    assert list(found["population"]) == list("PPPPQQ")
    assert "% of variance" in Path("p.svg").read_text()
    points = np.concatenate([marks.get_offsets() for marks in drawn[0].axes[0].collections])
    np.testing.assert_allclose(points, found[["PC1", "PC2"]], atol=1e-7)
