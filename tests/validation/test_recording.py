"""The proof takes a cohort's fingerprints while the builder reads it."""

from dataclasses import replace

import numpy as np
import pytest
from cohorts import write_cohort
from conftest import quietly

import grg_tskit as gt
from grg_tskit.core.arrays import pack_bits
from grg_tskit.edits import polarize as polarization
from grg_tskit.formats.vcf.vcf_reader import Vcf
from grg_tskit.validation import proof
from grg_tskit.validation.sources import cohort as recorded

LINES = [
    "1 5 A C 0|1 .|. 1|1",
    "1 7 A C 1|0 0|1 0|0",
    "1 7 A G 1|0 1|0 0|0",
    "1 7 AT A 0|0 1|0 0|1",
    "1 8 A C,G 2|1 0|0 0|2",
    "1 9 A C 0|0 0|0 0|0",
]


@pytest.fixture
def readings(monkeypatch):
    def lines(*arguments):
        counted.append(1)
        return read(*arguments)

    counted, read = [], Vcf.lines
    monkeypatch.setattr(Vcf, "lines", lines)
    monkeypatch.setattr(proof, "SMALL_CALLS", 0)
    return counted


@pytest.mark.parametrize("mark", "|/")
@pytest.mark.parametrize("size", [0, 1 << 20])
def test_a_right_result_is_proved_from_one_reading(tmp_path, readings, mark, size, monkeypatch):
    monkeypatch.setattr(recorded, "STRETCH_BYTES", size)
    path = write_cohort(tmp_path / "a.vcf", "a b c", *(line.replace("|", mark) for line in LINES))
    result = quietly(gt.polarize, path, {5: "C", 7: "A", 8: "G", 9: "C"}, validate=True)
    assert (result.validation.method, len(readings)) == ("fingerprint", 1)


@pytest.mark.parametrize("row", range(7))
def test_a_wrong_one_is_named_with_its_samples(tmp_path, readings, row, monkeypatch):
    def spoiled(edit):
        tables, stats = finish(edit)
        node = tables.mutations.node.copy()
        node[row] = 4
        return replace(tables, mutations=replace(tables.mutations, node=node)), stats

    finish = polarization.finish_edit
    monkeypatch.setattr(polarization, "finish_edit", spoiled)
    path = write_cohort(tmp_path / "a.vcf", "a b c", *LINES)
    with pytest.raises(gt.ValidationError, match=r"but not in the (graph|source): sample"):
        quietly(gt.polarize, path, {5: "C"}, validate=True)


@pytest.mark.parametrize("share", [0.01, 0.1, 0.9])
def test_the_sums_are_products(share):
    random = np.random.default_rng(1)
    flags, keys = (
        random.random((9, 640)) < share,
        random.integers(2**64, size=(4, 640), dtype=np.uint64),
    )
    recorded._add_keys(
        np.array(list(map(pack_bits, flags))), keys, sums := np.empty((9, 6), np.uint64)
    )
    assert np.array_equal(sums[:, [0, 1, 3, 4]], flags.astype(np.uint64) @ keys.T)
    assert np.array_equal(sums[:, 2], flags.sum(axis=1))
