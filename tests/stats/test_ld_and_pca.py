"""r² against tskit and a twin, and principal components against a dense SVD."""

import itertools

import numpy as np
import pytest
from conftest import quietly

import grg_tskit as gt
from grg_tskit.stats import components, linkage


def cohort(individuals, ploidy=2, sites=60, **options):
    shape, shares = (sites, individuals, ploidy), [0.1, 0.55, 0.3, 0.05]
    calls = np.random.default_rng(ploidy).choice([-1, 0, 1, 2], shape, p=shares)
    calls[0], calls[1] = 1, -1
    return gt.from_genotypes(calls, np.arange(1, sites + 1), [("A", "C", "G")] * sites, **options)


def r2(first, second):
    called = (first >= 0) & (second >= 0)
    first, second = first[called], second[called]
    if min(len(set(first)), len(set(second))) < 2:
        return np.nan
    pairs = itertools.product(*([g == allele for allele in set(g)] for g in (first, second)))
    return sum(np.mean(a & b) * np.corrcoef(a, b)[0, 1] ** 2 for a, b in pairs)


def test_ld_is_tskits(ts, grg):
    sites = np.flatnonzero([len({m.derived_state for m in s.mutations}) > 1 for s in ts.sites()])
    assert len(sites) and grg.num_sites == ts.num_sites
    for chosen in None, [sites.tolist(), [0, 1, 5]]:
        expected = ts.ld_matrix(sites=chosen)
        known = np.isfinite(expected)
        assert known.mean() > 0.9
        np.testing.assert_allclose(grg.ld_matrix(sites=chosen)[known], expected[known], atol=1e-12)


def test_ld_uses_the_samples_called_at_both(monkeypatch):
    monkeypatch.setattr(linkage, "SITES_AT_ONCE", 4)
    monkeypatch.setattr(linkage, "BYTES_AT_ONCE", 1)
    grg = cohort(7, sites=15)
    order = np.random.default_rng(1).permutation(grg.num_sites)
    calls = grg.genotype_matrix()[order]
    expected = [[r2(first, second) for second in calls] for first in calls]
    np.testing.assert_allclose(grg.ld_matrix(sites=order), expected, atol=1e-12)
    assert grg.ld_matrix(sites=[]).shape == (0, 0)


def test_refusals(grg, monkeypatch):
    monkeypatch.setattr(linkage, "MAX_PAIRS", 9)
    for sites in None, 3, [-1], [[0], [1], [2]]:
        with pytest.raises(gt.InputError):
            grg.ld_matrix(sites=sites)
    for graph, count in (grg, 0), (grg, 151), (cohort(1), 1), (cohort(3, sites=2), 1):
        with pytest.raises(gt.InputError):
            graph.pca(count)


def check(result, *graphs):
    columns = []
    for grg in graphs:
        calls = grg.genotype_matrix()
        for mutation, site in enumerate(grg.mutations_site):
            called, x = calls[site] >= 0, np.isin(grg.samples(), grg.carriers(mutation))
            p = x.sum() / max(called.sum(), 1)
            scaled = called * (x - p) / np.sqrt(grg.ploidy * p * (1 - p) or np.inf)
            columns.append(scaled.reshape(-1, grg.ploidy).sum(axis=1))
    u, s, _ = np.linalg.svd(np.transpose(columns), full_matrices=False)
    count = len(result.eigenvalues)
    u = u[:, :count] * np.sign(u[abs(u).round(7).argmax(axis=0), range(len(s))][:count])
    np.testing.assert_allclose(result.factors, u, atol=1e-4)
    np.testing.assert_allclose(result.eigenvalues, s[:count] ** 2 / len(columns), rtol=1e-6)
    share, error = s[:count] ** 2 / np.sum(s**2), 0.03 if len(u) > 256 else 1e-9
    np.testing.assert_allclose(result.variance_explained, share, rtol=error)


@pytest.mark.parametrize(("individuals", "count"), [(2, 1), (5, 4), (300, 5)])
def test_pca_with_missing_calls(individuals, count):
    grg = cohort(individuals)
    check(result := grg.pca(count, random_seed=1), grg)
    assert np.array_equal(result.factors, grg.pca(count, random_seed=1).factors)


def test_pca_of_a_polarized_graph(grg, workload):
    polarized = gt.polarize(grg, workload.sequence).grg
    check(polarized.pca(4), polarized)


@pytest.mark.parametrize("held", [0, 1 << 30])
def test_pca_of_a_genome_with_a_haploid_contig(tmp_path, monkeypatch, held):
    monkeypatch.setattr(components, "HELD_BYTES", held)
    (tmp_path / "in").mkdir()
    for contig, ploidy in ("1", 2), ("Y", 1):
        cohort(300, ploidy).write_vcf(tmp_path / "in" / f"{contig}.vcf", contig=contig)
    genome = quietly(gt.convert, tmp_path / "in", folder=tmp_path / "g")
    check(genome.pca(3, random_seed=1), *genome.values())
    check(genome.pca(3, contigs=["Y"], random_seed=1), genome["Y"])
