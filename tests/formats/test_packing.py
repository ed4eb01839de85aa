"""Arrays of calls, as words and as single calls, beside their twin in plain NumPy."""

import subprocess

import numpy as np
import pytest
from conftest import needs, quietly

import grg_tskit as gt
from grg_tskit.core.labels import Labels, texts_of


def random_calls(seed, sites=60, individuals=150):
    """Rare and common alleles, with a few second ALTs and missing calls."""
    random = np.random.default_rng(seed)
    calls = (random.random((sites, individuals, 2)) < random.random((sites, 1, 1)) ** 8).astype(
        "i1"
    )
    calls[::7, 70], calls[::5, 40, 0] = -1, 2
    return calls


@pytest.mark.parametrize("dtype", ["i1", "i4"])
def test_an_array_comes_back(dtype):
    calls = random_calls(1).astype(dtype)
    grg = gt.from_genotypes(calls, range(1, 61), ["ACG"] * 60)
    assert np.array_equal(grg.genotype_matrix(), calls.reshape(60, -1))


@needs("plink2")
@pytest.mark.parametrize("phased", [True, False])
def test_a_pgens_lists_and_dense_rows_are_its_vcfs_calls(tmp_path, monkeypatch, phased):
    import pgenlib

    monkeypatch.chdir(tmp_path)
    grg = gt.from_genotypes(random_calls(2), range(1, 61), ["ACG"] * 60, phased=phased, contig="1")
    grg.write_vcf("a.vcf")
    line = "plink2 --threads 1 --memory 700 --vcf a.vcf --make-pgen --out a"
    subprocess.run(line.split(), check=True, capture_output=True)
    with pgenlib.PvarReader(b"a.pvar") as pvar, pgenlib.PgenReader(b"a.pgen", pvar=pvar) as pgen:
        assert 10 < sum(map(pgen.has_sparse, range(60))) < 50
    assert gt.validate(quietly(gt.convert, "a.pgen"), "a.vcf", strict=True).ok


def test_identifiers_come_back():
    texts = ["rs1", "", "rs01", "rs", "rs1x", "é", "rs" + "9" * 18, "rs" + "9" * 19, "Rs2", "r/5"]
    labels = Labels.of_identifiers(texts)
    assert texts_of(labels, len(texts)).tolist() == texts
    assert labels.coded.codes[labels.coded.codes > 0].tolist() == [1, 10**18 - 1]
