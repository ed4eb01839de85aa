"""An input is opened once, and what a graph says of its past decides nothing."""

import os
import sys
from dataclasses import replace

import pytest
from cohorts import write_cohort
from conftest import cli, quietly

import grg_tskit as gt

OPENED = []
sys.addaudithook(lambda event, details: event == "open" and OPENED and OPENED.append(details[0]))


@pytest.mark.parametrize(
    "line",
    [
        "in.vcf.gz out.grg --ancestral in.fa",
        "in.vcf.gz out.grg --ancestral in.vcf.gz",
        "in.vcf.gz out.grg --outgroup tsk_0",
        "in.trees out.grg --ancestral in.fa",
        "in.grg out.grg --ancestral in.fa",
    ],
)
def test_a_proved_polarization_opens_its_input_at_most_six_times(folder, grg, line):
    quietly(grg.write_vcf, "in.vcf.gz", ancestral="in.fa")
    OPENED[:] = [None]
    assert cli(f"polarize {line} --validate").status == 0
    paths, OPENED[:] = [os.fspath(p) for p in OPENED if isinstance(p, str | os.PathLike)], []
    assert 0 < paths.count(line.split()[0]) <= 6


def without_a_past(grg):
    return gt.GRG(replace(grg._tables, origin=grg._tables.origin._replace(provenances=())))


def test_equal_graphs_get_one_verdict(tmp_path):
    path = write_cohort(tmp_path / "a.vcf", "a b c", "X 5 A C 0|1 1 0", "X 6 A G 0|0 0 0")
    grg = gt.from_vcf(path).delete_mutations([1])
    for graph in (grg, without_a_past(grg)):
        assert gt.validate(graph, path, strict=True).ok
        assert gt.remap(graph, path, validate=True).grg.num_sites == 2


def test_an_edits_own_proof_wants_the_alleles_that_nobody_carries(tmp_path, monkeypatch):
    def losing(tables, **_):
        return [gt.GRG(tables).delete_mutations([1])._tables]

    path = write_cohort(tmp_path / "a.vcf", "a b c", "1 5 A C 0|1 1|1 0|0", "1 6 A G 0|0 0|0 0|0")
    monkeypatch.setattr("grg_tskit.building.from_calls.compact", losing)
    with pytest.raises(gt.ValidationError, match="position 6"):
        gt.optimize(path, validate=True)
