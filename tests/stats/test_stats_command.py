import io
import json
from pathlib import Path

import genomes
import numpy as np
import pandas as pd
import pytest
from conftest import cli, quietly

import grg_tskit as gt


def table(line):
    ran = cli(line)
    assert ran.status == 0, ran.err
    return pd.read_csv(io.StringIO(ran.out), sep="\t")


def test_the_columns_are_tskits_values(folder, ts):
    both = "--population pop_0 --population pop_1"
    found = table(f"stats in.grg {both} --window 6e3 --plot a.svg --fst tskit")
    sets, windows = [ts.samples(0), ts.samples(1)], [0, 6_000, 12_000, 18_000, 20_000]
    assert [*found.left, found.right.iloc[-1]] == windows
    for name, expected in {
        "pi.pop_1": ts.diversity(sets[1], windows),
        "segregating_sites.pop_0": ts.segregating_sites(sets[0], windows, span_normalise=False),
        "Tajimas_D.pop_0": ts.Tajimas_D(sets[0], windows),
        "divergence.pop_0.pop_1": ts.divergence(sets, windows=windows),
        "Fst.pop_0.pop_1": ts.Fst(sets, windows=windows),
    }.items():
        np.testing.assert_allclose(found[name], expected)
    assert "pop_0 vs pop_1" in Path("a.svg").read_text()


def test_a_genome_with_empty_windows_and_a_formula_for_a_name(folder):
    lines = genomes.lines("1") + genomes.lines("=Y", ["{}"])
    genome = quietly(gt.convert, genomes.write(folder / "a.vcf.gz", lines), folder="genome")
    assert table("stats genome")["pi.all"].isna().all()
    Path("mask.bed").write_text("1\t0\t200000000\n=Y\t0\t200000000\n")
    [found] = table("stats genome --callable mask.bed")["pi.all"]
    assert found == pytest.approx(genome.diversity(span_normalise=False) / 4e8, abs=0, rel=1e-6)
    found = table("stats genome --window 5e7 --plot a.png")
    assert set(found.contig) == {"1", "'=Y"}
    columns = json.loads(cli("stats genome --window 5e7 --json").out)["columns"]
    undefined = [value is None for value in columns["Tajimas_D.all"]]
    assert any(undefined) and found["Tajimas_D.all"].isna().tolist() == undefined
    assert table("stats genome --contig 1").contig.tolist() == [1]


@pytest.mark.parametrize("flags", ["--window 0", "--plot a.png", "--population no"])
def test_bad_flags(folder, flags):
    assert cli(f"stats in.grg {flags}")[:2] == (2, "")
