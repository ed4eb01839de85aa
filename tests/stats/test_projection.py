from pathlib import Path

import genomes
import numpy as np
import pytest
from conftest import cli
from scipy.stats import hypergeom

import grg_tskit as gt

BOTH = ["pop_0", "pop_1"]
COUNTS = {"polarised": True, "span_normalise": False}


@pytest.mark.parametrize("polarised", [False, True])
def test_the_full_size_changes_nothing(grg, polarised):
    how = {"polarised": polarised, "windows": [0, 5_000, 20_000]}
    found = grg.allele_frequency_spectrum(BOTH, project=[180, 120], **how)
    np.testing.assert_allclose(found, grg.allele_frequency_spectrum(BOTH, **how))


def test_windows_are_projected_apart(grg):
    found = grg.allele_frequency_spectrum(project=7, windows=[0, 5_000, 20_000], **COUNTS)
    whole = grg.allele_frequency_spectrum(windows=[0, 5_000, 20_000], **COUNTS)
    chances = hypergeom.pmf(np.arange(8), 300, np.arange(301)[:, None], 7)
    np.testing.assert_allclose(found, whole @ chances)


def test_missing_calls_and_contigs_that_differ_in_ploidy(tmp_path):
    sites = range(1, 80)
    lines = genomes.lines("1", positions=sites) + genomes.lines("Y", ["{}"], positions=sites)
    source = genomes.write(tmp_path / "a.vcf.gz", lines)
    genome = gt.polarize(source, ref_is_ancestral=True, folder=tmp_path / "genome")
    sets, expected = [["s0", "s2", "s3", "s5"], ["s1", "s4"], ["s4", "s5"]], np.zeros((4, 2, 2))
    for grg in genome.values():
        alt, ref, _ = grg.allele_counts(sets)
        for x, n, varies in zip(alt, alt + ref, grg.allele_counts().ref > 0, strict=True):
            if np.all(n >= [3, 1, 1]) and varies:
                each = [hypergeom.pmf(range(m + 1), n[i], x[i], m) for i, m in enumerate([3, 1, 1])]
                expected += np.einsum("i,j,k", *each)
    with pytest.warns(gt.GRGWarning, match="too few calls"):
        found = genome.allele_frequency_spectrum(sets, project=[3, 1, 1], **COUNTS)
    np.testing.assert_allclose(found, expected)
    with pytest.raises(gt.InputError, match="'Y': cannot project"):
        genome.allele_frequency_spectrum(project=8)
    assert "ploidy" in cli(f"sfs {tmp_path}/genome --format dadi").err


@pytest.mark.parametrize("project", [0, 2.5, "2", [], [2, 2, 2], [2, 121], [[1], [1, 2]]])
def test_bad_sizes(grg, project):
    with pytest.raises(gt.InputError, match="project"):
        grg.allele_frequency_spectrum(BOTH, project=project)


@pytest.mark.parametrize("sizes", [[9], [10], [6, 8], [5, 8]])
def test_moments_reads_the_file_and_projects_alike(folder, sizes):
    moments = pytest.importorskip("moments")

    def read(flags):
        chosen = "".join(f" --population {name}" for name in BOTH[: len(sizes)])
        Path("a.fs").write_text(cli(f"sfs in.trees --format dadi{chosen} {flags}").out)
        return moments.Spectrum.from_file("a.fs")

    whole, project = read(""), f"--project {' '.join(map(str, sizes))}"
    for flags, expected in [
        (project, whole.project(sizes)),
        (f"{project} --folded", whole.project(sizes).fold()),
        ("--folded", whole.fold()),
    ]:
        found = read(flags)
        assert (found.folded, found.pop_ids) == (expected.folded, BOTH[: len(sizes)])
        np.testing.assert_array_equal(found.mask, expected.mask)
        np.testing.assert_allclose(found.compressed(), expected.compressed(), atol=1e-9)


@pytest.mark.parametrize("flags", ["7", "--project 4 x", "--project 4 4", "--project 301"])
def test_bad_flags(folder, flags):
    assert cli(f"sfs in.grg {flags}")[:2] == (2, "")
