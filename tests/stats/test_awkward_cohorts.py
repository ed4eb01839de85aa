"""Statistics and spectra of sex chromosomes, `*`, several ALTs, and tiny or many sets."""

import io
import tracemalloc

import msprime
import numpy as np
import pytest
from cohorts import write_cohort
from conftest import cli, quietly

import grg_tskit as gt

X = ["X 10 A G 0|1 0|0 0", "X 20 A G 0|1 0|1 1", "X 30 A G 1|1 1|1 0"]


@pytest.fixture
def vcf(tmp_path):
    def write(*lines):
        """Each line is CHROM, POS, REF, ALT, perhaps INFO, and three calls."""
        rows = [line.split() for line in lines]
        full = [" ".join([*r[:4], r[4] if len(r) > 7 else ".", *r[-3:]]) for r in rows]
        return write_cohort(tmp_path / "in.vcf", "a b c", *full, columns="CHROM POS REF ALT INFO")

    return write


def by_ref(source):
    return gt.polarize(source, ref_is_ancestral=True).grg


def dadi(data, **options):
    data.write_dadi(text := io.StringIO(), **options)
    return [float(cell) for cell in text.getvalue().splitlines()[1].split()]


def test_dadi_counts_the_haplotypes_that_exist(vcf):
    grg = by_ref(vcf(*X))
    assert dadi(grg, polarised=True) == [0, 1, 0, 1, 1, 0]
    assert dadi(grg) == [0, 2, 1, 0, 0, 0]
    with_diploid_end = by_ref(vcf("X 5 A G 0|0 0|0 0|1", *X))
    assert dadi(with_diploid_end, polarised=True) == pytest.approx([1 / 6, 11 / 6, 0, 1, 1, 0])
    like_y = by_ref(vcf("1 5 A G . 0 1", "1 6 A G . 1 0"))
    assert dadi(like_y, polarised=True) == [0, 2, 0]


def test_a_genome_refuses_to_leave_out_x(vcf, tmp_path):
    source = vcf("1 5 A G 0|1 0|0 0|0", *X)
    genome = gt.polarize(source, ref_is_ancestral=True, folder=tmp_path / "g")
    with pytest.raises(gt.InputError, match=r"leave out 3 of 4 variable sites.*--project 5 "):
        dadi(genome, polarised=True)
    assert dadi(genome, polarised=True, project=5) == pytest.approx([1 / 6, 11 / 6, 0, 1, 1, 0])
    assert dadi(genome, polarised=True, contigs=["X"]) == [0, 1, 0, 1, 1, 0]


@pytest.mark.parametrize("polarised", [False, True])
def test_each_site_that_is_left_out_is_counted_once(vcf, polarised):
    resolved = [f"1 {position} A G AA=A 0|1 0|0 0|0" for position in range(7, 15)]
    source = vcf("1 5 A C,G AA=A 0|1 2|2 .|.", "1 6 A G 0|1 0|0 0|0", *resolved)
    grg = quietly(gt.polarize, source, source).grg
    with pytest.warns(gt.GRGWarning, match="1 of 10 variable sites, for too few calls"):
        found = grg.allele_frequency_spectrum(
            project=6, resolved=True, polarised=polarised, span_normalise=False
        )
    assert found.tolist() == [0, 8, 0, 0, 0, 0, 0]
    grg.dump(path := source.with_suffix(".grg"))
    errors = cli(f"sfs {path} --format dadi --resolved").err
    assert "1 of 10 variable sites, for too few calls" in errors
    assert "1 of 10 variable sites, for no ancestral allele" in errors


def test_a_folded_file_is_the_fold_of_the_unfolded_one(vcf):
    grg = by_ref(vcf("1 10 A C,G 0|1 1|2 2|2"))
    assert dadi(grg, polarised=True) == [0, 0, 1, 1, 0, 0, 0]
    assert dadi(grg) == [0, 0, 1, 1, 0, 0, 0]
    assert grg.allele_frequency_spectrum(span_normalise=False).tolist()[:4] == [0, 0.5, 0.5, 0.5]


def test_a_spanning_deletion_is_a_missing_call(vcf):
    deletion = "1 10 TCA T 0|1 0|0 1|0"
    starred = by_ref(vcf(deletion, "1 11 C G,* 0|2 0|1 2|1", "1 12 A * 0|1 0|0 1|0"))
    missing = by_ref(vcf(deletion, "1 11 C G 0|. 0|1 .|1", "1 12 A T 0|. 0|0 .|0"))
    assert starred.segregating_sites(span_normalise=False) == pytest.approx(2)
    for call in (
        lambda x: [x.diversity(span_normalise=False), x.Tajimas_D(), x.Fst([[0, 2, 3], [1, 4, 5]])],
        lambda x: x.Fay_Wus_H(span_normalise=False),
        lambda x: x.allele_frequency_spectrum(span_normalise=False, project=4),
        lambda x: x.allele_frequency_spectrum(span_normalise=False, polarised=True, project=4),
        lambda x: x.ld_matrix(sites=[0, 1]),
    ):
        np.testing.assert_allclose(call(starred), call(missing))
    without = starred.delete_mutations(starred.mutations_alt == "*")
    np.testing.assert_allclose(starred.pca(2).eigenvalues, without.pca(2).eigenvalues)
    assert starred.allele_counts().alt[starred.mutations_alt == "*"].tolist() == [2, 2]


def test_undefined_ratios_are_nan(vcf):
    grg = gt.from_vcf(vcf("1 10 A C,G 0|1 2|0 0|0", "1 20 A C 0|1 0|0 0|0"))
    assert np.isnan(grg.Tajimas_D([[0], [0, 1], [0, 1, 2], [0, 3, 4, 5]])).all()
    assert np.isnan(grg.Fst([[0, 3], [4, 5]]))


def test_every_pair_of_many_sets_takes_little_memory(ts, grg):
    sets = np.arange(300).reshape(150, 2).tolist()
    pairs = np.transpose(np.triu_indices(150, 1))
    grg.diversity()  # Loads the kernels.
    tracemalloc.start()
    try:
        found = grg.Fst(sets, pairs)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 16 * len(pairs) * grg.num_mutations * 2
    assert np.allclose(found[::500], ts.Fst(sets, pairs[::500].tolist()), equal_nan=True)


def test_conversion_says_how_the_span_changed():
    ancestry = msprime.sim_ancestry(5, random_seed=1)
    ts = msprime.sim_mutations(ancestry, rate=5, discrete_genome=False, random_seed=1)
    with pytest.warns(gt.GRGWarning, match="span grew from 1 to"):
        grg = gt.from_tree_sequence(ts)
    assert grg.diversity(span_normalise=False) == pytest.approx(ts.diversity(span_normalise=False))
    with pytest.raises(gt.InputError, match="no value per base"):
        grg.diversity()


def test_a_workload_says_that_it_cannot_flip_zeros_and_ones():
    ancestry = msprime.sim_ancestry(5, sequence_length=1000, random_seed=1)
    ts = msprime.sim_mutations(ancestry, rate=0.01, model="binary", random_seed=1)
    with pytest.warns(gt.GRGWarning, match="flips nothing.*'0', '1'"):
        assert len(gt.testing.flip_workload(ts).positions) == 0


def test_a_flip_moves_a_score_once_for_each_call(vcf):
    source = vcf("X 10 A G AA=G 0|1 .|. 1", "X 20 C T AA=C 0|1 0|0 1")
    before, result = gt.from_vcf(source), gt.polarize(source, source)
    effects = np.array([0.5, 2.0])
    moved = result.grg.linear_operator(by_individual=True) @ (effects * result.mutation_sign)
    moved -= before.linear_operator(by_individual=True) @ effects
    assert moved.tolist() == [-1, 0, -0.5]


def test_polarizing_a_real_cohort_adds_to_the_top_of_its_spectrum(shared):
    source = shared("1000g_chr5_chr7_with_AA.vcf.gz")
    before = quietly(gt.from_vcf, source, contig="5")
    after = quietly(gt.polarize, before, source).grg
    counts = [grg.allele_counts().alt / grg.num_samples for grg in (before, after)]
    common = [np.sum((share > 0.9) & (share < 1)) for share in counts]
    assert common == [4, 94]
