"""Kinship, pruning, Hardy-Weinberg and the rates by person, beside plain twins and PLINK 2."""

import io
import itertools
import subprocess
from fractions import Fraction
from math import factorial
from pathlib import Path

import msprime
import numpy as np
import pandas as pd
import pytest
from cohorts import write_cohort
from conftest import cli, needs, quietly

import grg_tskit as gt
from grg_tskit.edits import subset as subset_edit
from grg_tskit.runner import sifting
from grg_tskit.stats import kinship
from grg_tskit.topology import decoding

NAMES = [f"p{who}" for who in range(40)]
ALL = -np.inf


def drawn_calls(seed):
    """Sites by people by two. 1 repeats 0, 4 is a child of 2 and 3, and 5 lacks many calls."""
    random = np.random.default_rng(seed)
    ts = msprime.sim_ancestry(
        40, sequence_length=2e5, recombination_rate=1e-7, population_size=1e4, random_seed=seed
    )
    calls = msprime.sim_mutations(ts, 1e-8, random_seed=seed).genotype_matrix()
    calls = calls.clip(0, 1).reshape(len(calls), -1, 2)
    calls[:, 1], calls[:, 4] = calls[:, 0], calls[:, 2:4, 0]
    calls[::9][random.random(calls[::9].shape) < 0.6] = 2
    calls[3::25, 8:] = 0, 1
    calls[len(calls) // 2 :][random.random(calls[len(calls) // 2 :].shape[:2]) < 0.03] = -1
    calls[::3, 5] = -1
    return calls


def write(path, contigs, separator="|"):
    def text(call):
        return separator.join(str(a).replace("-1", ".") for a in call if a != -2)

    lines = [
        " ".join([f"{name} {100 * site + 1} A C{',G' * int(row.max() > 1)}", *map(text, row)])
        for name, calls in contigs.items()
        for site, row in enumerate(calls)
    ]
    return write_cohort(path, NAMES, *lines)


@pytest.fixture(params=["|", "/"])
def study(request, tmp_path, monkeypatch):
    """Two autosomes and an X, with blocks so small that everything crosses their ends."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(kinship, "_SITES", 100)
    monkeypatch.setattr(kinship, "_PEOPLE", 16)
    monkeypatch.setattr(decoding, "block_rows", lambda _: 64)
    contigs = {"1": drawn_calls(1), "2": drawn_calls(2), "X": drawn_calls(3)}
    contigs["X"][:, 20:, 1] = -2
    write("in.vcf", contigs, request.param)
    return contigs, quietly(gt.convert, "in.vcf", folder="g")


def dosages(calls):
    return np.where(calls.min(axis=2) < 0, np.nan, (calls > 0).sum(axis=2))


def king(x, y):
    x, y = (d[~np.isnan(x + y)] for d in (x, y))
    fewer = min(np.sum(x == 1), np.sum(y == 1))
    return 0.5 - np.sum((x - y) ** 2) / (4 * fewer), np.mean(abs(x - y) == 2)


def exact_test(dosage):
    people, copies = len(dosage), int(dosage.sum())

    def chance(mixed):
        twice = (copies - mixed) // 2
        ways = factorial(mixed) * factorial(twice) * factorial(people - mixed - twice)
        return Fraction(2**mixed, ways)

    every = list(map(chance, range(copies % 2, min(copies, 2 * people - copies) + 1, 2)))
    return float(sum(c for c in every if c <= chance(int(np.sum(dosage == 1)))) / sum(every))


def test_kinship_is_kings_over_the_autosomes(study):
    contigs, genome = study
    both = dosages(np.concatenate([contigs["1"], contigs["2"]]))
    pairs, found = list(itertools.combinations(range(40), 2)), genome.kinship_table(ALL)
    assert list(zip(found["first"], found["second"], strict=True)) == [
        (NAMES[i], NAMES[j]) for i, j in pairs
    ]
    expected = np.array([king(both[:, i], both[:, j]) for i, j in pairs])
    np.testing.assert_allclose(np.column_stack([found["kinship"], found["ibs0"]]), expected)
    assert len(genome.kinship_table()["first"]) == np.sum(expected[:, 0] >= 0.0442)
    with pytest.raises(gt.InputError, match="no sex chromosome"):
        genome["X"].kinship_table()


def test_the_exact_test_is_of_each_alt_among_the_diploid_calls(study):
    contigs, genome = study
    for name in "1", "X":
        found = genome.frequency_table(contigs=[name], hwe=True)
        for position, alt, p in zip(found["position"], found["alt"], found["all_hwe"], strict=True):
            calls = contigs[name][position // 100]
            copies = (calls[calls.min(axis=1) >= 0] == "ACG".index(alt)).sum(axis=1)
            assert p == pytest.approx(exact_test(copies))


def test_inbreeding_and_missing_rates(study):
    contigs, genome = study
    calls = np.concatenate([contigs["1"], contigs["2"]])
    called = calls.min(axis=2) >= 0
    shares = [(calls == allele).sum(axis=(1, 2)) / (2 * called.sum(axis=1)) for allele in range(3)]
    expected = (1 - np.square(shares).sum(axis=0)) @ called
    found = genome.individual_table()
    np.testing.assert_allclose(
        found["inbreeding"], 1 - (np.ptp(calls, axis=2) > 0).sum(0) / expected
    )
    everywhere = np.concatenate(list(contigs.values()))
    np.testing.assert_allclose(found["missing_rate"], (everywhere[:, :, 0] == -1).mean(axis=0))
    assert np.isnan(genome["X"].individual_table()["inbreeding"]).all()


def test_pruning_keeps_each_site_that_is_unlike_those_kept_before_it(study):
    contigs, genome = study
    pruned = gt.subset(genome, folder="out", max_r2=0.2, ld_window=3000, validate=True)
    for name, calls in contigs.items():
        calls, kept = np.where(calls == -2, calls[:, :, :1], calls), {}
        for site, row in enumerate(calls):
            major = np.bincount(row[row >= 0]).argmax()
            own = pd.Series(np.where(row[:, 0] < 0, np.nan, (row != major).sum(axis=1)))
            with np.errstate(invalid="ignore", divide="ignore"):
                if not any(
                    own.corr(d) ** 2 > 0.2 + 1e-12 for at, d in kept.items() if site - at <= 30
                ):
                    kept[site] = own
        assert 10 < len(kept) < len(calls)
        assert pruned[name].sites_position.tolist() == [100 * site + 1 for site in kept]


def test_haploids_are_pruned_and_have_no_test_of_proportions():
    calls = [[0, 0, 1, 1], [1, 1, 0, -1], [0, 1, 0, 1]]
    grg = gt.from_genotypes(calls, [1, 2, 3], [("A", "C")] * 3, ploidy=1)
    assert gt.subset(grg, max_r2=0.5, min_hwe=0.9, validate=True).sites_position.tolist() == [1, 3]
    assert np.isnan(grg.frequency_table(hwe=True)["all_hwe"]).all()


def test_every_rule_at_once_on_a_polarized_genome_with_an_outgroup(study):
    polarized = quietly(gt.polarize, study[1], folder="p", outgroup=["p0"])
    rules = {"maf": 0.05, "min_hwe": 1e-3, "max_individual_missing": 0.2, "max_kinship": 0.2}
    kept = gt.subset(polarized, folder="out", exclude=["p9"], max_r2=0.5, validate=True, **rules)
    assert kept.outgroups == ("p0",)
    assert {"p0", "p1", "p2", "p3", "p4", "p5", "p9"} & {*kept.individual_names} <= {
        "p0",
        "p1",
        "p2",
        "p3",
    }
    assert "p1" in kept.individual_names  # Its twin is no part of the study.
    table = kept.frequency_table(hwe=True)
    assert table["all_hwe"].min() >= 1e-3
    assert quietly(gt.subset, "in.vcf", folder="v", validate=True, **rules).num_individuals < 38


def test_no_two_who_stay_are_closer_and_few_go(study):
    kept = gt.subset(study[1], folder="out", max_kinship=0.177, validate=True)
    assert not len(kept.kinship_table(0.1771)["first"])
    assert {"p0", "p2", "p3"} <= {*kept.individual_names}
    assert not {"p1", "p4"} & {*kept.individual_names}


def test_polarizing_changes_no_kinship_and_half_calls_count_as_missing():
    calls = drawn_calls(1)
    position, alleles = np.arange(len(calls)), [("A", "C", "G")] * len(calls)
    grg = gt.from_genotypes(calls, position, alleles)
    flipped = gt.polarize(grg, dict.fromkeys(position.tolist(), "C"), allow_mismatch=True).grg
    assert (
        flipped.kinship_table(ALL)["kinship"].tolist() == grg.kinship_table(ALL)["kinship"].tolist()
    )
    for most in 0, 0.1:
        gt.subset(flipped, max_kinship=most, validate=True)
    calls[:, :, 0] = calls[:, :, 0].clip(0)
    halves = gt.from_genotypes(calls, position, alleles).individual_table()
    np.testing.assert_allclose(halves["inbreeding"], grg.individual_table()["inbreeding"])


def test_frequencies_are_the_studys_and_not_the_outgroups():
    calls = [[0, 0, 0, 0, 1, 1], [0, 1, 0, 0, 0, 0], [0, 0, 0, 1, 0, 0]]
    grg = gt.polarize(gt.from_genotypes(calls, [1, 2, 3], [("A", "C")] * 3), outgroup=["tsk_2"]).grg
    assert gt.subset(grg, maf=0.25, validate=True).sites_position.tolist() == [2, 3]


def with_one_changed(function, old):
    def spoilt(*arguments):
        flags = function(*arguments)
        flags[np.flatnonzero(flags == old)[-1]] = not old
        return flags

    return spoilt


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize(
    ("module", "name", "rule"),
    [
        (subset_edit, "unlinked_sites", {"max_r2": 0.2}),
        (subset_edit, "sites_in_proportion", {"min_hwe": 1e-3}),
        (sifting, "_unrelated", {"max_kinship": 0.177}),
        (sifting, "_well_called", {"max_individual_missing": 0.2}),
    ],
)
def test_the_proof_notices_one_too_many_or_too_few(module, name, rule, old, monkeypatch):
    calls = drawn_calls(1)
    grg = gt.from_genotypes(calls, 100 * np.arange(len(calls)), [("A", "C", "G")] * len(calls))
    gt.subset(grg, validate=True, **rule)
    monkeypatch.setattr(module, name, with_one_changed(getattr(module, name), old))
    with pytest.raises(gt.ValidationError):
        gt.subset(grg, validate=True, **rule)


def plink(flags, ending):
    line = f"plink2 --vcf in.vcf --allow-extra-chr --set-all-var-ids @:#:$r:$a --out plink {flags}"
    subprocess.run(
        [*line.split(), "--new-id-max-allele-len", "999"], check=True, capture_output=True
    )
    return pd.read_csv(f"plink.{ending}", sep="\t", header=None if "prune" in ending else 0)


@needs("plink2")
@pytest.mark.parametrize("name", ["birch_with_outgroups", "1000g_chr5_chr7_with_AA"])
def test_each_value_is_plinks(name, shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    genome = quietly(gt.convert, shared(f"{name}.vcf.gz"), folder="g", individuals=range(379))
    genome.export("in.vcf")
    theirs, ours = plink("--make-king-table", "kin0"), pd.DataFrame(genome.kinship_table(ALL))
    both = theirs.merge(ours, left_on=["IID2", "#IID1"], right_on=["first", "second"])
    assert len(both) == len(theirs)
    np.testing.assert_allclose(both["kinship"], both["KINSHIP"], 1e-5, 1e-9)
    # One site of the 1000 Genomes is two lines to PLINK. For 230 pairs of birches, release
    # 2.00a3.5 counts more sites than both have a call at.
    assert np.isclose(both["ibs0"], both["IBS0"], 2.1e-4, 0).mean() > 0.996
    people = genome.individual_table()
    np.testing.assert_allclose(people["inbreeding"], plink("--het", "het")["F"], 1e-5)
    np.testing.assert_allclose(people["missing_rate"], plink("--missing", "smiss")["F_MISS"], 1e-5)
    theirs, ours = plink("--hardy", "hardy"), pd.DataFrame(genome.frequency_table(hwe=True))
    theirs["allele"] = theirs["AX"].where(
        theirs["A1"] == theirs["ID"].str.split(":").str[2], theirs["A1"]
    )
    theirs["site"] = theirs["ID"].str.split(":").str[:3].str.join(":")
    ours["site"] = ours["contig"] + ":" + ours["position"].astype(str) + ":" + ours["ref"]
    both = theirs.merge(ours, left_on=["site", "allele"], right_on=["site", "alt"])
    assert len(both) > 0.99 * len(ours)
    np.testing.assert_allclose(both["all_hwe"], both["P"], 1e-5)

    def kept(**rule):
        return gt.subset(genome, folder="out", force=True, **rule)

    def sites(subset):
        return sum(summary["num_sites"] for summary in subset.summaries.values())

    theirs = plink("--maf 0.01 --rm-dup force-first --indep-pairwise 200kb 0.2", "prune.in")
    assert sites(kept(maf=0.01, max_r2=0.2, validate=True)) >= 0.95 * len(theirs)
    theirs = plink("--king-cutoff 0.0884", "king.cutoff.in.id")
    assert kept(max_kinship=0.0884, validate=True).num_individuals >= 0.95 * len(theirs)
    theirs = plink("--mind 0.02 --write-samples", "id")
    assert list(kept(max_individual_missing=0.02).individual_names) == theirs["#IID"].tolist()


unphased = pytest.mark.parametrize("study", ["/"], indirect=True)
CONDITIONS = "--exclude p3,p7 --maf 0.1 --max-r2 0.5"


@pytest.mark.parametrize("command", ["stats", "freq --hwe", "individuals", "kinship", "pca"])
@unphased
def test_a_query_gives_what_it_would_of_the_subset(study, command):
    assert cli(f"subset g part {CONDITIONS}").status == 0
    expected = cli(f"{command} part")
    assert expected.status == 0
    assert cli(f"{command} in.vcf {CONDITIONS}").out == expected.out != cli(f"{command} in.vcf").out
    assert cli(f"subset g part.grg --contig 2 --region 1-9000 {CONDITIONS}").status == 0
    assert (
        cli(f"{command} g --region chr2:1-9,000 {CONDITIONS}").out == cli(f"{command} part.grg").out
    )


def test_a_persons_line_does_not_depend_on_who_else_is_chosen(study):
    def table(line):
        return pd.read_table(io.StringIO(cli(line).out), index_col=0)

    own = ["heterozygous", "homozygous_alt", "missing", "missing_rate"]
    expected = table("individuals g").loc[["p5"], own]
    assert table("individuals g --individuals p5")[own].equals(expected)
    pair = table("kinship g --min-kinship -9 --individuals p2,p4").to_numpy().tolist()
    assert pair[0] in table("kinship g --min-kinship -9").loc["p2"].to_numpy().tolist()
    uncarried = 100 * np.flatnonzero(dosages(study[0]["1"])[:, 7] == 0)[0] + 1
    assert table(f"carriers g --contig 1 --position {uncarried} --individuals p7").empty


@pytest.mark.parametrize("source", ["in.vcf", "one.grg"])
@pytest.mark.parametrize("command", ["convert", "polarize --ref-is-ancestral", "optimize"])
@unphased
def test_every_edit_keeps_the_sites_if_asked(study, source, command):
    study[1]["1"].dump("one.grg")
    line = f"{command} {source} out.grg --contig 1 --individuals p5 --keep-sites --validate"
    assert cli(line).status == 0
    assert gt.load("out.grg").num_sites == study[1]["1"].num_sites


@unphased
def test_edits_exports_and_proofs_take_the_conditions_too(study):
    for line in [
        f"subset g part {CONDITIONS}",
        "polarize part expected --outgroup p0",
        f"polarize in.vcf found --all-contigs --outgroup p0 --validate {CONDITIONS}",
        f"validate part --source in.vcf --strict {CONDITIONS}",
        "export expected expected.vcf --individuals p1,p0",
        "export found found.vcf --individuals p1,p0",
    ]:
        assert cli(line).status == 0, line
    assert Path("found.vcf").read_text() == Path("expected.vcf").read_text()
    assert "FORMAT\tp1\tp0\n" in Path("found.vcf").read_text()
    assert cli("validate part --source in.vcf --strict --maf 0.3").status != 0
    assert "No such file" in cli("freq g --individuals people.txt").err
    assert "for one contig" in cli("freq g --region 1:1-9 --region 2:1-9").err
    before = Path("in.vcf").read_bytes()
    assert (
        cli("polarize in.vcf x --all-contigs --outgroup p0 --maf 0.1 --report in.vcf -f").status
        == 2
    )
    assert Path("in.vcf").read_bytes() == before


@unphased
def test_split_merge_and_a_workload_take_the_conditions_too(study):
    conditions = f"--region 2:1-20000 {CONDITIONS}"
    for line in [
        f"subset g part.grg {conditions}",
        f"split g chosen --window 5000 {conditions}",
        "split g all --window 5000 --contig 2",
        f"flip-workload g found.fa {conditions}",
        "flip-workload part.grg expected.fa",
    ]:
        assert cli(line).status == 0, line
    assert Path("found.fa").read_text() == Path("expected.fa").read_text()
    for folder, flags in ("chosen", ""), ("all", conditions):
        pieces = " ".join(map(str, Path(folder).glob("*.grg")))
        assert cli(f"merge {folder}.grg {pieces} {flags}").status == 0
        assert gt.validate(f"{folder}.grg", "part.grg", strict=True).ok


@unphased
def test_every_population_at_once(study):
    gt.convert("g", folder="named", populations={n: "AB"[at % 2] for at, n in enumerate(NAMES)})
    for command in "stats named", "sfs named --project 10 --contig 1":
        both = cli(f"{command} --population A --population B")
        assert (both.status, both.out) == (0, cli(f"{command} --all-populations").out)
    found = cli("sfs named --project 10 --all-populations --marginal").out.splitlines()
    alone = cli("sfs named --project 10 --population B").out.splitlines()
    assert found[12:] == [f"B\t{line}" for line in alone[1:]]
    assert "nobody has a population" in cli("stats g --all-populations").err
    assert "Populations  A, B" in cli("info named").out


def test_a_spectrum_has_its_invariant_cell_where_the_callable_bases_are_known(tmp_path, drawn):
    lines = (
        "1 3 A C 0|1 0|0",
        "1 4 A . 0|0 0|0",
        "1 5 A . 0|0 ./.",
        "1 6 A C 1|1 1|1",
        "1 7 A C 1|1 0|1",
    )
    vcf = write_cohort(tmp_path / "a.vcf", "a b", *lines, lengths={"1": 100})
    gt.polarize(vcf, ref_is_ancestral=True, all_sites=True).grg.dump(stored := tmp_path / "a.grg")

    def cells(line):
        return [float(row.split()[1]) for row in cli(f"sfs {line}").out.splitlines()[1:]]

    assert cells(f"{stored} --plot {tmp_path / 'a.png'}") == [2, 1, 0, 1, 0]
    axes = drawn[-1].axes[0]
    assert axes.get_xlabel().startswith("Derived")
    assert axes.patches[0].get_data().values.tolist() == [1, 0, 1]
    assert cells(f"{vcf}") == [0, 2, 0, 0, 0]
    assert cells(f"{vcf} --callable all") == [97, 2, 0, 0, 0]
    assert cells(f"{stored} --maf 0.1")[0] == 0
    assert "lacks the invariant bases" in cli(f"sfs {stored} --maf 0.1").err
    assert gt.load(stored).write_dadi(io.BytesIO(), polarised=True, project=2)[0] == pytest.approx(
        3.5
    )


@needs("plink2")
@unphased
def test_the_components_are_covariates_for_plink_and_grapp(study):
    from grapp.assoc import read_plink_covariates

    Path("pcs.txt").write_text(cli("pca g --components 2 --format plink").out)
    expected = study[1].pca(2, random_seed=1).factors
    values, names = read_plink_covariates("pcs.txt", return_indivs=True)
    assert names == NAMES
    np.testing.assert_allclose(values, expected, 1e-6)
    cli("export g one.pgen --contig 1")
    line = "plink2 --pfile one --covar pcs.txt --write-covar --out plink"
    subprocess.run(line.split(), check=True, capture_output=True)
    np.testing.assert_allclose(pd.read_csv("plink.cov", sep="\t")[["PC1", "PC2"]], expected, 1e-4)
