"""The linear operator beside the dense matrix that it stands for."""

import numpy as np
import pygrgl
import pytest
import twins
from conftest import quietly
from scipy.sparse.linalg import svds

import grg_tskit as gt


def dense(grg, by_individual, standardize):
    """One column at a time, from the carriers and the missing calls."""
    missing = quietly(grg.genotype_matrix) == -1
    group = grg.ploidy if by_individual else 1
    matrix = np.zeros((grg.num_samples, grg.num_mutations))
    for mutation, (column, site) in enumerate(zip(matrix.T, grg.mutations_site, strict=True)):
        called = ~missing[site]
        column[grg.carriers(mutation)] = 1
        column[~called] = 0
        if standardize:
            p = column.sum() / max(called.sum(), 1)
            column[called] = (column[called] - p) / np.sqrt(group * p * (1 - p)) if 0 < p < 1 else 0
    return matrix.reshape(grg.num_samples // group, group, -1).sum(axis=1)


def check(grg):
    random = np.random.default_rng(1)
    for by_individual, standardize in np.ndindex(2, 2):
        operator = grg.linear_operator(by_individual=by_individual, standardize=standardize)
        matrix = dense(grg, by_individual, standardize)
        for ours, theirs in (operator, matrix), (operator.T, matrix.T):
            for columns in (), (1,), (3,), (19,):
                vectors = random.normal(size=(theirs.shape[1], *columns))
                np.testing.assert_allclose(ours @ vectors, theirs @ vectors, atol=1e-7)


def test_awkward_trees(awkward):
    check(quietly(gt.from_tree_sequence, awkward))


def test_a_site_whose_missing_calls_hide_a_carrier():
    calls = [[0, 1, 1, 2, 2, -1, 0, 0], [1, 1, 1, 1, -1, -1, 1, 1]]
    grg = gt.from_genotypes(np.array(calls), [5, 9], [("A", "C", "G"), ("A", "T")])
    check(grg)
    rows = [(5, "A", "C", 1, 9), (5, "A", "G", 8, 9)]
    check(twins.make_grg(8, [[3, 4], [3, 7]], rows, ploidy=2))


def test_threads_and_types_do_not_change_the_result(grg):
    vectors = np.random.default_rng(1).integers(5, size=(grg.num_mutations, 20))
    one, two = (grg.linear_operator(standardize=True, threads=count) for count in (1, 2))
    assert np.array_equal(one @ vectors, two @ np.asfortranarray(vectors, np.float32))
    assert np.allclose(one @ (1j * vectors), 1j * (one @ vectors))
    with pytest.raises(ValueError, match="mismatch"):
        one @ vectors[1:]


def test_svds_finds_the_singular_values(grg):
    found = svds(grg.linear_operator(by_individual=True, standardize=True), k=3)[1]
    assert np.allclose(np.sort(found), np.linalg.svd(dense(grg, True, True))[1][2::-1])


def test_pygrgl_gets_the_same_matrix(grg):
    vectors = np.random.default_rng(1).normal(size=(2, grg.num_samples))
    theirs = pygrgl.matmul(grg.to_pygrgl(), vectors, pygrgl.TraversalDirection.UP)
    assert np.allclose(theirs, vectors @ grg.linear_operator())
