"""Direction, missing calls, outgroups and phase: each query is right with no options."""

import io
import json
import logging
from dataclasses import replace

import numpy as np
import pytest
from cohorts import write_cohort
from conftest import cli, quietly
from matplotlib.axes import Axes

import grg_tskit as gt
from grg_tskit.core.labels import Labels
from grg_tskit.stats import components, linkage

COUNTS = {"span_normalise": False}
UNFOLDED = {"polarised": True, **COUNTS}


@pytest.fixture
def vcf(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *lines: write_cohort("in.vcf", *lines, columns="CHROM POS REF ALT INFO")


def random_calls(people=8, sites=60, ploidy=2, alleles=3, missing=0.0):
    random = np.random.default_rng(people)
    calls = random.integers(alleles, size=(sites, people, ploidy))
    calls *= random.random(calls.shape) < random.uniform(0.3, 1.2, (sites, 1, 1))
    calls[random.random((sites, people)) < missing] = -1
    return calls


def graph_of(calls, **options):
    alleles = [("A", "C", "G")[: calls.max() + 1]] * len(calls)
    return gt.from_genotypes(calls, np.arange(1, len(calls) + 1), alleles, **options)


def with_ancestral(grg, letters):
    """No edit makes an ancestral allele that is none of a site's own, but a subset can."""
    tables, codes = grg._tables, np.array(["NACGT".index(letter) for letter in letters])
    column = Labels.of(-codes[grg.mutations_site], [b"A", b"C", b"G", b"T"])
    return gt.GRG(replace(tables, mutations=replace(tables.mutations, ancestral=column)))


def with_outgroups(grg, *who):
    return gt.GRG(replace(grg._tables, samples=replace(grg._tables.samples, outgroups=who)))


def test_every_allele_but_the_ancestral_one_is_derived(caplog):
    calls, letters = random_calls(), "ACGTN" * 12
    grg, sets = with_ancestral(graph_of(calls), letters), [range(6), range(6, 16)]
    joint, h, copies, lost = np.zeros((7, 11)), 0, 0, 0
    for row, letter in zip(calls.reshape(60, 16), letters, strict=True):
        if letter == "N":
            lost += len(set(row)) > 1
            continue
        h += (row[:, None] != row).sum() / (16 * 15)
        for allele in set(row):
            if "ACG"[allele] != letter and (x := (has := row == allele).sum()) < 16:
                joint[has[:6].sum(), has[6:].sum()] += 1
                h, copies = h - 2 * x * x / (16 * 15), copies + x
    with caplog.at_level(logging.INFO, "grg_tskit.notices"):
        assert grg.Fay_Wus_H(**COUNTS) == pytest.approx(h)
        assert np.array_equal(grg.allele_frequency_spectrum(sets, **UNFOLDED), joint)
    assert [f"leaves out {lost} " in line for line in caplog.messages] == [True, True]
    assert np.array_equal(grg.write_dadi(io.StringIO(), sets, polarised=True), joint)
    own = grg.sample_count_stat([range(16)], lambda x: x * (x < 16), 1, **UNFOLDED)
    assert own.tolist() == [copies]
    pair = grg.allele_frequency_spectrum(project=1, **UNFOLDED)
    assert pair[1] == pytest.approx(copies / 16)


def test_which_allele_is_ref_changes_nothing():
    letters = {position: "ACGN"[position % 4] for position in range(1, 61)}
    grg = graph_of(random_calls(missing=0.05))
    polarized = gt.polarize(grg, letters, allow_mismatch=True).grg
    for query in (
        lambda x: x.Fay_Wus_H(windows=[0, 30, 70], **COUNTS),
        lambda x: x.allele_frequency_spectrum(project=8, **UNFOLDED),
        lambda x: x.individual_table()["derived"],
    ):
        np.testing.assert_allclose(query(gt.unpolarize(polarized).grg), query(polarized))


def test_without_ancestral_alleles_there_is_no_direction(vcf):
    grg = gt.convert(vcf("a b", "1 10 A G . 1|1 1|0", "1 20 A G . 1|1 0|1"))
    for query in (
        lambda: grg.Fay_Wus_H(**COUNTS),
        lambda: grg.allele_frequency_spectrum(**UNFOLDED),
        lambda: grg.write_dadi("a.fs", polarised=True),
        lambda: grg.sample_count_stat([[0, 1]], lambda x: x * (2 - x), 1, **UNFOLDED),
    ):
        with pytest.raises(gt.InputError, match="polarize"):
            query()
    assert np.isnan(grg.stats_table(callable=[(10, 21)])["Fay_Wus_H.all"]).all()
    assert cli("stats in.vcf --resolved").status == 2
    assert cli("individuals in.vcf").out.splitlines()[1].split("\t")[5] == "NA"
    assert json.loads(cli("individuals in.vcf --json").out)["individuals"][0]["derived"] is None
    ran = cli("sfs in.vcf --format dadi")
    assert ran.out.startswith('5 folded "all"\n0 2 0 0 0\n') and "is folded" in ran.err
    assert json.loads(cli("sfs in.vcf --json").out)["folded"]
    assert "is folded" not in cli("sfs in.vcf --folded").err


def test_a_contig_without_ancestral_alleles_is_left_out(vcf):
    source = vcf("a b", "1 10 A G . 1|1 1|0", "2 10 A G AA=A 1|1 0|1", "3 10 A G . 0|1 0|0")
    genome = quietly(gt.polarize, source, source, folder="g")
    ran = cli("sfs g --format dadi")
    assert ran.out.startswith('5 unfolded "all"\n0 0 0 1 0\n') and "2 of 3" in ran.err
    h = genome.Fay_Wus_H(windows=dict.fromkeys("123", (0, 20)), **COUNTS)
    np.testing.assert_allclose(h, [np.nan, -1, np.nan])
    assert genome.Fay_Wus_H(**COUNTS) == pytest.approx(-1)


def singletons(count):
    return [f"1 {100 + index} A G AA=A 0|1 0|0 0|0" for index in range(count)]


@pytest.mark.parametrize("polarised", [False, True])
def test_a_fixed_site_with_a_missing_call_is_no_polymorphism(vcf, polarised):
    source = vcf("a b c", "1 10 A G AA=A 1|1 1|1 .|.", *singletons(2))
    grg, how = gt.polarize(source, source).grg, {"polarised": polarised, **COUNTS}
    assert grg.allele_frequency_spectrum(**how).tolist() == [0, 2, 0, 0, 0, 0, 0]
    assert grg.allele_frequency_spectrum(project=4, **how)[2:].tolist() == [0, 0, 0]
    assert grg.segregating_sites(**COUNTS) == pytest.approx(2)


def test_a_spectrum_may_lose_a_tenth_of_its_sites(vcf):
    gaps = "1 10 A G . 0|1 0|0 .|.", "1 11 A G . 0|1 .|. .|."
    with pytest.warns(gt.GRGWarning, match="2 of 20 variable sites"):
        found = gt.convert(vcf("a b c", *gaps, *singletons(18))).allele_frequency_spectrum(**COUNTS)
    assert found.tolist() == [0, 18, 0, 0, 0, 0, 0]
    grg = gt.convert(vcf("a b c", *gaps, *singletons(17)))
    for project in None, 5:
        with pytest.raises(gt.InputError, match=r"2 of 19 .* --project 4 "):
            grg.allele_frequency_spectrum(project=project, **COUNTS)
    with pytest.raises(gt.InputError, match="--project 2 2 "):
        grg.allele_frequency_spectrum([["a"], ["b", "c"]], **COUNTS)
    with pytest.raises(gt.InputError, match="No projection"):
        grg.allele_frequency_spectrum(["c"], **COUNTS)
    with pytest.warns(gt.GRGWarning, match="1 of 19"):
        grg.allele_frequency_spectrum(project=4, **COUNTS)


def test_a_male_has_one_x_in_every_spectrum(vcf):
    grg = gt.convert(vcf("f m", "X 10 A G . 0|1 0", "X 20 A G . 1|1 0"))
    assert grg.allele_frequency_spectrum(**COUNTS).tolist() == [0, 2, 0, 0]


@pytest.mark.parametrize("phased", [True, False])
def test_outgroups_are_in_no_default_set(phased):
    calls = random_calls(alleles=2, missing=0.01)
    calls[:5], calls[:5, 2], calls[7:30, 5] = 0, 1, -1
    whole = gt.polarize(graph_of(calls, phased=phased), ref_is_ancestral=True).grg
    grg, rest = with_outgroups(whole, 2, 5), [0, 1, 2, 3, 6, 7, 8, 9, 12, 13, 14, 15]
    study = whole.keep_samples(rest, filter_sites=False)
    for query in (
        lambda x: [x.diversity(**COUNTS), x.Tajimas_D(), x.Fay_Wus_H(**COUNTS)],
        lambda x: quietly(x.allele_frequency_spectrum, **UNFOLDED),
        lambda x: quietly(x.allele_frequency_spectrum, [range(4)], **COUNTS),
        lambda x: x.stats_table()["segregating_sites.all"],
        lambda x: x.frequency_table()["all_called"],
        lambda x: x.allele_counts(),
        lambda x: x.ld_matrix(),
    ):
        np.testing.assert_allclose(query(grg), query(study))
    assert grg.diversity(range(16), **COUNTS) == whole.diversity(**COUNTS)
    assert len(grg.individual_table()["derived"]) == 8
    with pytest.raises(gt.InputError, match="everyone"):
        with_outgroups(whole, *range(8)).Tajimas_D()


@pytest.mark.parametrize("by_individual", [False, True])
def test_the_study_standardizes_the_operator(by_individual):
    calls = random_calls(alleles=2, missing=0.1)
    calls[:5], calls[:5, 0] = 0, 1
    calls[:, 1] = calls[:, 0]  # an outgroup's twin in the study
    calls[:5, 1] = 0
    grg = with_outgroups(graph_of(calls), 0)
    found, expected = (
        x.linear_operator(by_individual=by_individual, standardize=True) @ np.eye(x.num_mutations)
        for x in (grg, grg.keep_samples(range(2, 16), filter_sites=False))
    )
    rows = 1 if by_individual else 2
    np.testing.assert_allclose(found[rows:], expected, atol=1e-12)
    np.testing.assert_allclose(found[:rows], expected[:rows], atol=1e-12)
    with pytest.raises(gt.InputError, match="everyone"):
        with_outgroups(grg, *range(8)).linear_operator(standardize=True)


def test_the_spectra_of_a_polarization_are_of_the_study(tmp_path, monkeypatch):
    calls = [[0, 1, 0, 0, 1, 1], [0, 0, 0, 0, 1, 1], [1, 1, 0, 0, 0, 0]]
    names = ["a", "b", "chimp"]
    grg = gt.from_genotypes(calls, [1, 2, 3], ["AC"] * 3, individual_names=names)
    drawn, stairs = [], Axes.stairs

    def noted(axes, counts, *edges, **style):
        drawn.append(counts.tolist())
        return stairs(axes, counts, *edges, **style)

    monkeypatch.setattr(Axes, "stairs", noted)
    quietly(gt.polarize, grg, outgroup=["chimp"], plot=tmp_path / "a.png")
    quietly(gt.polarize, grg, outgroup=names, plot=tmp_path / "b.png")
    assert drawn == [[1, 1, 0], [0, 1, 1], [0], [0]]


@pytest.mark.parametrize("probes", [256, 4])
def test_outgroups_take_no_part_in_components(probes, monkeypatch, tmp_path):
    monkeypatch.setattr(components, "_PROBES", probes)
    calls = random_calls(people=20, missing=0.1)
    calls[:5], calls[:5, 0] = 0, 1
    grg = with_outgroups(graph_of(calls), 0)
    found, expected = (x.pca(2, random_seed=1) for x in (grg, grg.keep_samples(range(2, 40))))
    assert np.isnan(found.factors[0]).all()
    np.testing.assert_allclose(found.factors[1:], expected.factors, atol=1e-6)
    np.testing.assert_allclose(found.eigenvalues, expected.eigenvalues)
    grg.dump(tmp_path / "a.grg")
    ran = cli(f"pca {tmp_path}/a.grg --json --plot {tmp_path}/a.png")
    assert json.loads(ran.out)["individuals"][0]["PC1"] is None


@pytest.mark.parametrize("ploidy", [2, 3])
def test_unphased_ld_is_the_correlation_of_dosages(ploidy, monkeypatch):
    monkeypatch.setattr(linkage, "SITES_AT_ONCE", 4)
    monkeypatch.setattr(linkage, "BYTES_AT_ONCE", 1)
    calls = random_calls(people=29, sites=10, ploidy=ploidy, alleles=2, missing=0.2)
    calls[1, 3, 0], calls[9] = -1, 1
    dosages = np.ma.masked_where((calls < 0).any(axis=2), calls.sum(axis=2))
    expected = np.full((10, 10), np.nan)
    for i, j in np.ndindex(9, 9):
        expected[i, j] = np.corrcoef(np.ma.compress_cols(dosages[[i, j]]))[0, 1] ** 2
    grg = graph_of(calls, phased=False)
    np.testing.assert_allclose(grg.ld_matrix(), expected, atol=1e-12)
    with pytest.raises(gt.InputError, match="whole individuals"):
        grg.ld_matrix([0, 1, 2, 3, 4])


def test_a_dosage_is_of_all_but_the_commonest_allele():
    calls = random_calls(people=80, sites=20, missing=0.2)
    calls[::2] = np.array([2, 0, 1, -1])[calls[::2]]
    major = np.array([np.bincount(site[site >= 0]).argmax() for site in calls])
    two_alleles = np.where(calls < 0, -1, calls != major[:, None, None])
    found, expected = (graph_of(each, phased=False).ld_matrix() for each in (calls, two_alleles))
    np.testing.assert_allclose(found, expected)


def test_a_haploid_calls_dosage_is_a_homozygotes(vcf):
    def r2(one, none, star):
        lines = f"X 1 A G . 0/1 0/0 {one} {none} 1/1", f"X 2 A G,* . 0/1 0/1 {one} {none} {star}"
        return gt.convert(vcf("a b c d e", *lines)).ld_matrix()

    np.testing.assert_allclose(r2("1", "0", "0/2"), r2("1/1", "0/0", "./."))


def test_a_tables_fst_is_hudsons(grg):
    both = ["pop_0", "pop_1"]
    table = grg.stats_table(both)
    assert table["Fst.pop_0.pop_1"][0] == pytest.approx(grg.Fst(both, method="hudson"))
    assert table["Fst_method"][0] == "hudson" and grg.Fst(both) == grg.Fst(both, method="tskit")


def test_weir_and_cockerham_take_a_star_for_a_missing_call(vcf):
    def fst(line):
        source = vcf("a b c x y z", "1 5 A G . 0/0 0/0 0/1 1/1 1/1 0/1", f"1 9 C {line}")
        return gt.convert(source).Fst([list("abc"), list("xyz")], method="weir-cockerham")

    assert fst("T,* . 0/1 0/1 2/1 0/1 0/1 0/0") == pytest.approx(fst("T . 0/1 0/1 . 0/1 0/1 0/0"))
