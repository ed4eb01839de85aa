import json
from pathlib import Path

import numpy as np
import pygrgl
import pytest
import twins

import grg_tskit as gt
from grg_tskit import testing

NODES = [[0, 1], [2, 3], [6, 7]]
ROWS = [(10, "A", "G", 8), (20, "C", "T", 6, 5), (30, "A", "C", 7)]
NAMES = ("ann", "bo", "cy")


def graph(rows=ROWS, nodes=NODES, **options):
    return twins.make_grg(6, nodes, rows, ploidy=2, names=NAMES, **options)


def found(result):
    return [(d.kind, d.position, d.samples) for d in result.differences]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([*ROWS[:2], (30, "A", "C", 2)], [("carriers", 30, (3,))]),
        ([*ROWS[:2], (30, "A", "C", 8)], [("carriers", 30, (0, 1))]),
        ([*ROWS[:2], (30, "T", "C", 7)], [("ref", 30, ()), ("carriers", 30, (0, 1, 4, 5))]),
        ([*ROWS[:2], (30, "A", "G", 7)], [("carriers", 30, (2, 3))] * 2),
        (
            [*ROWS[:2], (30, "C", "A", 7)],
            [("carriers", 30, (0, 1, 4, 5)), ("carriers", 30, (2, 3))],
        ),
        (ROWS[:2], [("lost_site", 30, (2, 3))]),
        ([*ROWS, (40, "A", "C", 4)], [("extra_site", 40, (4,))]),
        ([*ROWS, (30, "AT", "A", 4)], [("extra_site", 30, (4,))]),
        ([ROWS[0], (20, "C", "T", 6), ROWS[2]], [("missing", 20, (5,))]),
        ([(10, "A", "G", 8, 4), *ROWS[1:]], [("missing", 10, (4,))]),
        ([(10, "A", "G", 8, 3), *ROWS[1:]], [("missing", 10, (3,))] * 2),
    ],
)
def test_each_fault_is_found_and_named(rows, expected):
    result = gt.validate(graph(rows), graph())
    assert found(result) == expected
    with pytest.raises(gt.ValidationError, match=f"position {expected[0][1]}"):
        result.raise_if_failed()


def test_faults_of_structure():
    assert gt.validate(graph(), graph()).ok
    diamond = graph(nodes=[[0, 1], [2, 3], [1, 6, 7]])
    assert found(gt.validate(diamond, graph())) == [("diamond", 10, ())]
    assert found(gt.validate(graph(nodes=[*NODES, [4, 5]]))) == [("unreachable", None, ())]
    assert gt.validate(graph(counts=[1, 1, 0])).ok
    assert found(gt.validate(graph(counts=[1, 1, 1]))) == [("coalescences", 10, ())]
    assert found(gt.validate(graph(), twins.make_grg(9, [], []))) == [("samples", None, ())]


@pytest.mark.parametrize("num_samples", [4, 1000])
def test_a_small_diamond_is_found_among_few_or_many_samples(num_samples):
    grg = twins.make_grg(num_samples, [[0, 1], [1, num_samples]], [(5, "A", "G", num_samples + 1)])
    assert found(gt.validate(grg)) == [("diamond", 5, ())]


def test_ref_is_checked_against_the_ancestral_source(grg, ts, workload):
    result = gt.validate(grg, ts, ancestral=workload.sequence)
    assert result.num_differences == len(workload.positions)
    assert found(result) == [("ancestral", p, ()) for p in workload.positions[:20]]
    assert found(gt.validate(grg, ancestral="N" + workload.sequence)) == [("coordinates", None, ())]
    assert json.loads(json.dumps(result.asdict()))["ok"] is False


@pytest.mark.parametrize("seed", range(12))
def test_one_wrong_call_anywhere_is_found(grg, ts, workload, seed):
    random = np.random.default_rng(seed)
    polarized = gt.polarize(grg, workload.sequence).grg
    variant = list(polarized.variants())[random.integers(grg.num_sites)]
    sample, calls = random.choice([0, 63, 64, 299, random.integers(300)]), variant.genotypes.copy()
    calls[sample] = -1 if seed % 3 == 0 else calls[sample] == 0
    wrong = gt.remap(
        polarized, genotypes=[calls], positions=[variant.position], alleles=[variant.alleles]
    )
    for source in (ts, grg):
        differences = found(gt.validate(wrong.grg, source))
        assert {d[1:] for d in differences} == {(variant.position, (sample,))}


def test_lost_phase_and_lost_empty_sites_are_found():
    assert found(gt.validate(graph(phased=False), graph())) == [("samples", None, ())]
    fuller = graph([*ROWS, (40, "A", "C", -1)])
    assert found(gt.validate(graph(), fuller)) == [("empty_site", 40, ())]
    testing.assert_same_genotypes(graph(nodes=[*NODES, [4, 5]]), fuller)


def test_unphased_graphs_are_compared_by_dosage():
    first, second = (graph([(1, "A", "G", node)], [], phased=False) for node in (0, 1))
    assert gt.validate(first, second).ok
    assert not gt.validate(first, graph([(1, "A", "G", 2)], [], phased=False)).ok
    assert not gt.validate(graph([(1, "A", "G", 0)], []), graph([(1, "A", "G", 1)], [])).ok


def test_assertions_take_graphs_paths_and_pygrgl_objects(folder, grg, ts):
    wrong = gt.remap(grg, [gt.Update(20_001, "A", "T", [5])]).grg
    for load in (gt.load, str, pygrgl.load_immutable_grg, pygrgl.load_mutable_grg):
        testing.assert_matches_source(load("in.grg"), ts)
        testing.assert_same_genotypes(grg, load("in.grg"))
        testing.assert_well_formed(load("in.grg"))
        with pytest.raises(AssertionError, match=r"position 20001: .* sample 5 \(tsk_2\)"):
            testing.assert_same_genotypes(wrong, load("in.grg"))
        with pytest.raises(AssertionError, match="position 20001"):
            testing.assert_matches_source(load("in.grg"), wrong)


def test_grgls_own_conversion_matches_its_source():
    path = str(Path(__file__).parents[1] / "data" / "source.trees")
    testing.assert_matches_source(pygrgl.grg_from_trees(path), path)


def test_a_pygrgl_diamond_is_not_well_formed():
    broken = pygrgl.MutableGRG(4, 2)
    low, high = broken.make_node(), broken.make_node()
    for parent, child in [(low, 0), (low, 1), (high, low), (high, 1)]:
        broken.connect(parent, child)
    broken.add_mutation(pygrgl.Mutation(7, "G", "A"), high)
    with pytest.raises(AssertionError, match=r"position 7: .*two paths"):
        testing.assert_well_formed(broken)


@pytest.mark.parametrize(("most", "listed"), [(20, 20), (None, 30), (25, 25), (99, 30), (0, 0)])
def test_max_differences(most, listed, tmp_path):
    ours, theirs = (graph([(at, "A", "C", node) for at in range(30)], [[2, 3]]) for node in (6, 2))
    result = gt.validate(ours, theirs, **({} if most == 20 else {"max_differences": most}))
    assert result.num_differences == 30
    assert [d.position for d in result.differences] == list(range(listed))
    with pytest.raises(gt.InputError, match="max_differences"):
        gt.validate(ours, theirs, max_differences=-1)
