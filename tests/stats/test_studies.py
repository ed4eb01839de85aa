"""Names for samples, windowed spectra, and the `subset` and `sfs` commands."""

import io
from pathlib import Path

import numpy as np
import pytest
from conftest import cli

import grg_tskit as gt


@pytest.mark.parametrize("polarised", [False, True])
@pytest.mark.parametrize("span_normalise", [False, True])
def test_windows_agree_with_tskit(ts, grg, polarised, span_normalise):
    sets = [ts.samples(0)[:7], ts.samples(1)[:4]]
    windows = [0, grg.sites_position[3], 9_000.5, 20_000]
    options = {"windows": windows, "polarised": polarised, "span_normalise": span_normalise}
    expected = ts.allele_frequency_spectrum(sets, **options)
    assert np.allclose(grg.allele_frequency_spectrum(sets, **options), expected)
    options["windows"] = windows[1:3]
    assert np.allclose(grg.allele_frequency_spectrum(sets, **options), expected[1:2])


def test_a_window_for_each_site(grg):
    each = grg.allele_frequency_spectrum(windows="sites", span_normalise=False)
    assert len(each) == grg.num_sites
    assert np.array_equal(each.sum(axis=0), grg.allele_frequency_spectrum(span_normalise=False))


@pytest.mark.parametrize("windows", [[], [5], [5, 5], [9, 1], [0, np.nan], "trees", 7, [[0, 1]]])
def test_bad_windows(grg, windows):
    with pytest.raises(gt.InputError, match="windows must be"):
        grg.allele_frequency_spectrum(windows=windows)


def test_names_stand_for_samples(grg):
    by_id = grg.allele_counts([grg.samples(1), grg.samples(0)]).alt
    assert np.array_equal(grg.allele_counts(["pop_1", "pop_0"]).alt, by_id)
    assert np.array_equal(grg.allele_counts(["pop_1", grg.samples_population == 0]).alt, by_id)
    assert np.array_equal(grg.allele_counts("pop_1").alt, by_id[:, 0])
    names, ids = ["tsk_4", "tsk_1"], [8, 9, 2, 3]
    assert np.array_equal(grg.allele_counts(names).alt, grg.allele_counts(ids).alt)
    assert np.array_equal(grg.genotype_matrix(samples=iter(names)), grg.genotype_matrix()[:, ids])
    assert grg.keep_samples(np.array(names)) == grg.keep_samples(ids)
    assert grg.keep_samples("pop_1") == grg.keep_samples(grg.samples(1))
    mask = np.isin(np.arange(grg.num_samples), ids)
    edits = [
        gt.remap(grg, [gt.Update(30_000, "A", "C", carriers, missing)], validate=True).grg
        for carriers, missing in ((ids, [0, 1]), (names, "tsk_0"), (mask, iter([0, 1])))
    ]
    assert edits[0] == edits[1] == edits[2]


def test_a_population_stands_for_its_individuals(grg):
    ids = grg.samples("pop_1")[::2] // 2
    assert gt.subset(grg, individuals=["pop_1"]) == gt.subset(grg, individuals=ids)
    by_name, by_id = (gt.polarize(grg, outgroup=o, validate=True).sites for o in ("pop_1", ids))
    assert list(by_name) == list(by_id)
    assert 0 < by_name.counts()["unknown"] < grg.num_sites


def test_a_subset_is_the_same_from_a_cohort_and_from_its_graph(grg, tmp_path):
    grg.write_vcf(vcf := tmp_path / "in.vcf", contig="1")
    a, b = (gt.subset(source, individuals=["tsk_3", "tsk_1"]) for source in (vcf, gt.from_vcf(vcf)))
    assert a.mutations_position.tolist() == b.mutations_position.tolist()
    with pytest.warns(gt.GRGWarning, match="no site meets"):
        gt.subset(grg, region=(10**8, 10**9))


def test_names_that_do_not_serve(grg):
    with pytest.raises(gt.InputError, match="'pop_0' has no samples"):
        grg.keep_samples("pop_1").allele_counts(["pop_1", "pop_0"])
    with pytest.raises(gt.InputError, match="mask must be boolean"):
        grg.keep_samples((grg.samples_population == 0).astype(int))
    for names in ["nobody"], ["tsk_0", 3]:
        with pytest.raises(gt.InputError, match="no individual or population is named"):
            grg.keep_samples(names)
    twice = gt.from_genotypes(
        np.array([[0, 1]]), [1], [("A", "C")], individual_names=["x"], populations={"x": "x"}
    )
    with pytest.raises(gt.InputError, match="an individual and a population"):
        twice.keep_samples(["x"])


def test_subset(folder, grg):
    Path("who.txt").write_text("".join(f"tsk_{n}\n" for n in range(149, 59, -1)))
    line = "--individuals who.txt --population pop_1 --region 1000-15000"
    assert cli(f"subset in.grg out.grg {line} --min-frequency 0.1 --max-frequency 0.5").status == 0
    out = gt.load("out.grg")
    assert out.individual_names == tuple(f"tsk_{n}" for n in range(149, 89, -1))
    expected = {
        v.position: v.states().tolist()
        for v in grg.variants(samples=out.individual_names, left=1000, right=15001)
        if 0.1 <= np.mean(v.genotypes > 0) <= 0.5
    }
    assert expected and {v.position: v.states().tolist() for v in out.variants()} == expected
    assert cli("subset in.grg a.grg --population none").status == 2
    assert "above" in cli("subset in.grg a.grg --min-frequency 0.6 --max-frequency 0.5").err


def test_a_frequency_is_of_a_whole_site_among_its_calls():
    calls = np.array([[1, 2, 2, 0], [1, 0, 0, 0], [1, 0, -1, -1]])
    grg = gt.from_genotypes(calls, [1, 2, 3], [("A", "C", "G"), ("A", "C"), ("A", "C")])
    assert np.array_equal(gt.subset(grg, min_frequency=0.5).genotype_matrix(), calls[[0, 2]])


@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.parametrize("names", [[], ["pop_1"], ["pop_1", "pop_0"]])
def test_sfs_agrees_with_tskit(folder, ts, names, folded, monkeypatch, drawn):
    flags = "".join(f" --population {name}" for name in names) + " --folded" * folded
    ran = cli(f"sfs in.trees --plot sfs.png{flags}")
    sets = [ts.samples(int(name[-1])) for name in names] or None
    expected = ts.allele_frequency_spectrum(sets, polarised=not folded, span_normalise=False)
    assert ran.out.splitlines()[0].split("\t") == [*(names or ["all"]), "sites"]
    rows = np.loadtxt(io.StringIO(ran.out), skiprows=1)
    assert np.array_equal(rows[:, :-1], list(np.ndindex(expected.shape)))
    expected.flat[0] += ts.sequence_length - ts.num_sites
    assert np.array_equal(rows[:, -1], expected.ravel())
    expected.flat[[0, -1]] = 0  # which the plot leaves out
    assert Path("sfs.png").exists()
    axes = drawn[0].axes[0]
    allele = "Minor" if folded else "Derived"
    labels = [f"{allele} allele count, {name}" for name in names or ["all"]]
    if len(names) == 2:
        assert np.array_equal(axes.images[0].get_array().filled(0).T, expected)
        assert [axes.get_xlabel(), axes.get_ylabel()] == labels
    else:
        end = (len(expected) + 1) // 2 if folded else -1
        assert np.array_equal(axes.patches[0].get_data().values, expected[1:end])
        assert [axes.get_xlabel(), axes.get_ylabel()] == [*labels, "Sites"]


@pytest.mark.parametrize("source", ["in.trees", "in.grg", "in.vcf"])
def test_flip_workload_gives_any_input_its_flips(folder, grg, source):
    grg.write_vcf("in.vcf", contig="7")
    made = cli(f"flip-workload {source} made.fa --flip-fraction 0.25 --seed 3")
    flipped = gt.polarize(source, "made.fa", validate=True).sites.counts()["flipped"]
    assert flipped > 100 and f"flip {flipped} sites" in made.out


@pytest.mark.parametrize("name", ["ann ", "a\u3000b", "ann\u00a0", "a\u200cb"])
def test_names_with_spaces_are_exported(tmp_path, name):
    grg = gt.from_genotypes([[0, 1, 1, 0]], [1], [("A", "C")], individual_names=[name, "bob"])
    grg.write_vcf(tmp_path / "a.vcf", contig="1")
    assert gt.from_vcf(tmp_path / "a.vcf").individual_names == (name, "bob")
