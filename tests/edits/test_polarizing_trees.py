"""A graph from trees knows its ancestral alleles, but was not polarized."""

from dataclasses import replace

import numpy as np
import pytest

import grg_tskit as gt
from grg_tskit.core.labels import Labels

OPTIONS = {"zero_based": True, "allow_mismatch": True}


@pytest.mark.parametrize("is_converted", [False, True])
def test_the_first_source_replaces_the_trees_states(ts, is_converted):
    source, length = gt.convert(ts) if is_converted else ts, int(ts.sequence_length)
    first = gt.polarize(source, "A" * length, validate=True, **OPTIONS).grg
    assert set(first.sites_ancestral) == {"A", ""}
    assert gt.validate(first, source, ancestral="A" * length, strict=True, **OPTIONS).ok
    restored = gt.unpolarize(first, validate=True).grg
    assert restored.sites_ancestral.tolist() == first.sites_ancestral.tolist()
    assert gt.validate(restored, source, strict=True).ok
    second = gt.polarize(first, "C" * length, validate=True, **OPTIONS).grg
    assert set(second.sites_ancestral) == {"A", "C", ""}


def test_unpolarizing_keeps_the_trees_states(ts):
    with pytest.warns(match="remembers no polarization"):
        same = gt.unpolarize(grg := gt.convert(ts), validate=True).grg
    assert all(same.sites_ancestral) and np.all(same.sites_ancestral == grg.sites_ancestral)


@pytest.mark.parametrize("method", ["decode", "fingerprint"])
def test_the_proof_sees_a_wrong_state(ts, method):
    tables = gt.convert(ts)._tables
    wrong = replace(tables.mutations, ancestral=Labels.of_entries(["A"] * len(tables.mutations)))
    result = gt.validate(gt.GRG(replace(tables, mutations=wrong)), ts, strict=True, method=method)
    assert "wrong about the ancestral allele" in str(result.differences[0])
