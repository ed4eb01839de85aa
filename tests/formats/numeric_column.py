"""Run by test_columns.py, in a process where `Mutations` declares one more column, of floats."""

import sys
from dataclasses import replace
from importlib.machinery import SourceFileLoader
from pathlib import Path

import numpy as np
import pytest

BEFORE = "    source_id: Labels | None ="
DECLARATION = '    score: Labels | None = _labels("site", "floats", "the score")\n'
get_code = SourceFileLoader.get_code


def with_declaration(loader, name):
    if name != "grg_tskit.core.tables":
        return get_code(loader, name)
    source = loader.get_source(name).replace(BEFORE, DECLARATION + BEFORE)
    return compile(source, loader.path, "exec")


SourceFileLoader.get_code = with_declaration

import grg_tskit as gt  # noqa: E402
from grg_tskit.core.labels import Labels, floats_of  # noqa: E402
from grg_tskit.edits import add as adding  # noqa: E402

SCORES = {1: 0.0, 2: np.nan, 3: -1.5, 4: 0.95}


def with_scores(tables, scores):
    values = np.array([scores[position] for position in tables.mutations.position.tolist()])
    return replace(tables, mutations=replace(tables.mutations, score=Labels.of_floats(values)))


def scored(scores, names=("ann", "bob")):
    genotypes, alleles = [[0, 1, 2, -1]] * len(scores), [["A", "C", "G"]] * len(scores)
    grg = gt.from_genotypes(genotypes, list(scores), alleles, ploidy=2, individual_names=names)
    return gt.GRG(with_scores(grg._tables, scores))


def check(grg, scores):
    mutations = grg._tables.mutations
    assert grg.sites_position.tolist() == list(scores)
    expected = np.float32([scores[position] for position in mutations.position.tolist()])
    np.testing.assert_array_equal(floats_of(mutations.score, len(mutations)), expected, strict=True)


path = Path(sys.argv[1]) / "scored.grg"
scored(SCORES).dump(path)
assert b'"f4"' in path.read_bytes()
check(grg := gt.load(path), SCORES)
check(gt.subset(grg, individuals=[0], validate=True), SCORES)
check(grg.keep_intervals([[3, 5]]), {3: -1.5, 4: 0.95})
check(grg := gt.polarize(grg, dict.fromkeys(SCORES, "C"), validate=True).grg, SCORES)
check(gt.unpolarize(grg, validate=True).grg, SCORES)
updates = [gt.Update(4, "A", "T", [0]), gt.Update(9, "A", "T", [0])]
check(gt.remap(grg, updates, validate=True).grg, SCORES | {9: np.nan})
batch = scored({4: 0.5, 7: 0.25}, ["cyd", "dee"])
check(gt.add_individuals(grg, batch, validate=True).grg, SCORES | {7: 0.25})

nudged = gt.GRG(with_scores(grg._tables, SCORES | {4: np.nextafter(np.float32(0.95), 1)}))
assert gt.validate(grg, grg, strict=True)
assert not gt.validate(nudged, grg, strict=True)
join = adding.joined_mutations


def forgetful(*arguments):
    joined = join(*arguments)
    return joined._replace(mutations=replace(joined.mutations, score=None))


adding.joined_mutations = forgetful
with pytest.raises(gt.ValidationError, match="wrong about the score"):
    gt.add_individuals(grg, batch, validate=True)
