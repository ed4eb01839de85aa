"""A genome answers as its graphs do, and Python as the command line does."""

import io
import json
from pathlib import Path

import genomes
import numpy as np
import pandas as pd
import pytest
from conftest import cli, quietly

import grg_tskit as gt
from grg_tskit.stats import site_statistics

SETS = ["P", "Q"]
QUERIES = {
    **{
        name: lambda data, name=name, **options: getattr(data, name)(SETS, **options)
        for name in (
            *("diversity", "segregating_sites", "Tajimas_D", "Fay_Wus_H", "divergence", "Fst"),
            *("f2", "stats_table", "frequency_table"),
        )
    },
    "spectrum": lambda data, **options: data.allele_frequency_spectrum(SETS, project=1, **options),
    "f3": lambda data, **options: data.f3(SETS, (0, 1, 1), **options),
    "f4": lambda data, **options: data.f4(SETS, (0, 1, 0, 1), **options),
    "own": lambda data, **options: data.sample_count_stat(
        SETS, lambda x, n: x * (n - x), 2, with_called=True, **options
    ),
    "dadi": lambda data, **options: data.write_dadi(io.StringIO(), SETS, project=1, **options),
    "carriers": lambda data, **options: data.carrier_table(position=9, **options),
    "operator": lambda data, **options: data.linear_operator(**options) @ np.arange(8),
    "pca": lambda data, **options: data.pca(2, **options).factors,
}


@pytest.fixture
def genome(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    body = [*genomes.lines("1"), *genomes.lines("2"), *genomes.lines("Y", ["{}"])]
    genomes.write(tmp_path / "in.vcf", body)
    Path("people").write_text("".join(f"s{i}\t{'PQ'[i // 4]}\n" for i in range(6)))
    quietly(gt.polarize, "in.vcf", ref_is_ancestral=True, folder="p", populations="people")
    return gt.subset("p", regions=[(1, 200_000_000)], folder="g")


def printed(line):
    ran = cli(line)
    assert ran.status == 0, ran.err
    return ran.out


@pytest.mark.parametrize("query", QUERIES.values(), ids=QUERIES)
def test_a_chosen_contig_answers_as_its_graph(genome, query):
    np.testing.assert_equal(query(genome, contigs=["chr2"]), query(genome["2"]))
    with pytest.raises(gt.InputError, match="no contig '1'"):
        query(genome["2"], contigs=["1"])


def test_windows_and_contigs_together(genome):
    windows = {"2": [0, 10, 1e9], "1": [0, 1e9]}
    each = [
        genome[name].allele_frequency_spectrum(windows=windows[name], project=6) for name in "12"
    ]
    np.testing.assert_equal(
        genome.allele_frequency_spectrum(windows=windows, project=6), np.vstack(each)
    )
    found = genome.diversity(windows=windows, contigs=["2"])
    np.testing.assert_equal(found, genome["2"].diversity(windows=windows["2"]))
    with pytest.raises(gt.InputError, match="each chosen contig"):
        genome.diversity(windows=windows, contigs=["Y"])


@pytest.mark.parametrize("sets", [[0, 1], [[0, 1], "Q"], np.arange(2), range(2), [True] * 6])
def test_ids_are_refused_across_ploidies(genome, sets):
    for query in genome.diversity, genome.Tajimas_D, genome.Fay_Wus_H:
        with pytest.raises(gt.InputError, match="differ in ploidy"):
            query(sets)
    with pytest.raises(gt.InputError, match="differ in ploidy"):
        genome.allele_frequency_spectrum(sets, project=1)


def test_names_work_across_ploidies_and_ids_within_one(genome):
    def pi(data, sets, **options):
        return data.diversity(sets, span_normalise=False, **options)

    names = ["s0", "s1"]
    assert pi(genome, names) == pytest.approx(sum(pi(grg, names) for grg in genome.values()))
    assert pi(genome, range(4), contigs=["1", "2"]) == pi(genome, names, contigs=["1", "2"])


def test_stats_loads_and_counts_each_contig_once(genome, monkeypatch):
    calls, load, count = [], gt.Genome.__getitem__, site_statistics.count_in
    monkeypatch.setattr(gt.Genome, "__getitem__", lambda *a: calls.append("load") or load(*a))
    monkeypatch.setattr(
        site_statistics, "count_in", lambda *a, **k: calls.append("count") or count(*a, **k)
    )
    printed("stats g --population P --population Q --window 5e7 --plot s.svg")
    assert calls == ["load", "count"] * 3


def test_python_gives_what_the_commands_print(genome):
    both = "--population P --population Q --contig 2 --contig 1"
    for line, table in {
        f"stats g {both} --window 5e7": genome.stats_table(SETS, window=5e7, contigs=[1, 2]),
        f"freq g {both}": genome.frequency_table(SETS, contigs=[1, 2]),
        "carriers g --id rs1": genome.carrier_table(id="rs1"),
        "individuals g": genome.individual_table(),
    }.items():
        found = pd.read_csv(io.StringIO(printed(line)), sep="\t", dtype={"contig": str})
        pd.testing.assert_frame_equal(found, pd.DataFrame(table), check_dtype=False, atol=0)
    with pytest.raises(gt.InputError, match="leave out 11 of 16"):
        genome.write_dadi("a.fs", SETS, contigs=[1, 2], polarised=True)
    genome.write_dadi("a.fs", SETS, contigs=[1, 2], polarised=True, project=1, plot="a.svg")
    assert Path("a.fs").read_text() == printed(f"sfs g {both} --format dadi --project 1")
    assert "Derived allele count, Q" in Path("a.svg").read_text()


@pytest.mark.parametrize(
    "line",
    ["stats {}", "sfs {} --project 6", "freq {}", "carriers {} --id rs1", "pca {} --plot p.png -f"],
)
def test_several_contigs_of_a_cohort_or_a_folder(genome, line):
    Path("files").mkdir()
    for name in "123":
        genomes.write(Path(f"files/{name}.vcf"), genomes.lines(name))
    printed("convert files plain --all-contigs")
    found = {
        printed(f"{line.format(s)} --contig 2 --contig 1") for s in ("in.vcf", "files", "plain")
    }
    assert len(found) == 1 and printed(f"{line.format('plain')} --contig 1") not in found


def test_export_and_info_of_some_contigs(genome):
    assert "14 sites" in printed("export g a.vcf --contig Y --contig 1")
    lines = [line for line in Path("a.vcf").read_text().splitlines() if line[0] != "#"]
    assert {line.split("\t")[0] for line in lines} == {"1", "Y"}
    assert cli("export g a.trees --contig Y --contig 1").status == 2
    fields = json.loads(printed("info g --contig Y --contig 1 --list-populations --json"))
    assert list(fields["contigs"]) == ["1", "Y"]
    assert [tuple(row.values()) for row in fields["populations"]] == [("P", 4), ("Q", 2)]
    assert (genome.num_individuals, genome.population_names) == (6, ("P", "Q"))
    assert genome.individual_names == tuple(genomes.NAMES)


def test_a_population_may_have_an_individuals_name(genome):
    grg = quietly(gt.from_vcf, "in.vcf", contig="1", populations=dict.fromkeys(genomes.NAMES, "s0"))
    grg.dump("a.grg")
    assert list(grg.frequency_table(["s0"])["s0_count"]) == list(grg.allele_counts().alt)
    line = "sfs a.grg --project 6"
    assert printed(f"{line} --population s0") == printed(line).replace("all", "s0")


def test_a_polarization_that_resolved_nothing_gives_no_direction(genome):
    grg = quietly(gt.polarize, "in.vcf", {5: "N"}, contig="1", allow_mismatch=True).grg
    for query in grg.Fay_Wus_H, lambda **o: grg.allele_frequency_spectrum(polarised=True, **o):
        for resolved in False, True:
            with pytest.raises(gt.InputError, match="polarize"):
                query(resolved=resolved)


def test_a_contig_without_heterozygotes_claims_no_phase(tmp_path):
    lines = genomes.lines("1", ["{}/{}"]) + genomes.lines("2") + genomes.lines("M", ["{0}/{0}"])
    genome = quietly(gt.convert, genomes.write(tmp_path / "a.vcf", lines), folder=tmp_path / "g")
    for contig, is_phased in ("1", False), ("2", True), ("M", False):
        genome.write_vcf(text := io.StringIO(), contigs=[contig])
        assert ("|" in text.getvalue()) == is_phased
