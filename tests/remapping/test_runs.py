"""Covers by runs have exactly their samples, and are chosen only where holes move about."""

from itertools import groupby

import numpy as np
import pytest

import grg_tskit as gt
from grg_tskit.core.arrays import pack_bits
from grg_tskit.remapping import engine, runs


def slow_width(row):
    lengths = ((value, len(list(run))) for value, run in groupby(row))
    return sum(min(length, 2) if value == 255 else length for value, length in lengths if value)


@pytest.mark.parametrize("count", [1, 7, 8, 64, 65, 333, 1024])
def test_each_cover_has_its_samples_once(count):
    random, under = np.random.default_rng(count), [[sample] for sample in range(count)]
    covers = runs.RunCovers(pack_bits(np.ones(count, bool)).nbytes, count)
    for _ in range(3):
        flags = (
            random.random((35, count)) < np.tile([0, 0.01, 0.5, 0.9, 0.99, 0.999, 1], 5)[:, None]
        )
        rows = np.array([pack_bits(row) for row in flags]).view(np.uint8)
        widths = runs._widths(rows)
        assert widths.tolist() == list(map(slow_width, rows.tolist()))
        new = covers.add(rows, int(widths.sum()))
        for children in np.split(new.children, new.offsets[1:])[:-1]:
            under.append([sample for child in children for sample in under[child]])
        found = [sorted(under[node]) if node >= 0 else [] for node in new.attachment]
        assert found == [np.flatnonzero(row).tolist() for row in flags]


@pytest.fixture
def by_runs(monkeypatch):
    """How many targets of each edit took runs."""
    counts = []

    def counted(*arguments):
        found = runs.cover_by_runs(*arguments)
        counts.append(sum(len(group) for group, _ in found))
        return found

    monkeypatch.setattr(engine, "cover_by_runs", counted)
    monkeypatch.setattr(runs, "block_rows", lambda _: 64)
    return counts


def cohort(ts, missing, phased=True):
    calls = np.where(missing, -1, ts.genotype_matrix().reshape(ts.num_sites, -1, 2))
    alleles = [variant.alleles for variant in ts.variants()]
    assert max(map(len, alleles)) > 2
    grg = gt.from_genotypes(calls, ts.sites_position, alleles, phased=phased)
    return grg, dict(zip(grg.mutations_position, grg.mutations_alt, strict=True))


@pytest.mark.parametrize("phased", [True, False])
@pytest.mark.parametrize("per_call", [1, 2])
def test_scattered_holes_take_runs(ts, by_runs, phased, per_call):
    missing = np.random.default_rng(1).random((ts.num_sites, ts.num_individuals, per_call)) < 0.05
    grg, ancestral = cohort(ts, missing, phased)
    options = {"coalescences": phased or per_call == 1, "window": 5000}
    result = gt.polarize(grg, ancestral, validate=True, threads=1, **options)
    assert by_runs[0] > result.stats.num_sets / 2
    stats = result.stats
    assert result.grg.num_edges == grg.num_edges + stats.edges_added - stats.edges_removed
    assert gt.polarize(grg, ancestral, threads=3, **options).grg == result.grg
    assert gt.unpolarize(result.grg, validate=True).validation.ok


def test_holes_that_stay_put_do_not(ts, by_runs):
    missing = np.zeros((ts.num_individuals, 2), bool)
    missing[::2, 1] = True
    gt.polarize(*cohort(ts, missing), validate=True)
    assert by_runs == [0]
