"""Fingerprints and the validator's traversal against their definitions, and `validate=True`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import twins
from conftest import AWKWARD, cli, quietly

import grg_tskit as gt
from grg_tskit import testing
from grg_tskit.building import from_trees as tree_sequence
from grg_tskit.core.arrays import offsets_of, pack_bits, unpack_bits
from grg_tskit.edits import polarize as polarization
from grg_tskit.edits import remap as updates
from grg_tskit.validation import proof
from grg_tskit.validation.blocks import Block, batch_of_bits, random_keys
from grg_tskit.validation.sources import trees
from grg_tskit.validation.traversal import Groups, Walker, totals


@pytest.mark.parametrize("missing", [True, False])
def test_the_sweep_gives_the_sums_of_tskits_genotypes(awkward, missing, monkeypatch):
    monkeypatch.setattr(trees, "SUMMED_SITES", 17)
    samples = np.random.default_rng(1).permutation(awkward.samples())[:9]
    keys, source = (
        random_keys(len(samples), 1),
        trees.TreeTruth(awkward, samples, missing, None),
    )
    found = []
    for block in (batch.block for stream in next(source.rounds(3, keys)) for batch in stream):
        for site in range(len(block.position)):
            rows = block.rows[block.offsets[site] : block.offsets[site + 1]].tolist()
            found.append(dict(zip([None, *block.site_alleles(site)[1:]], rows, strict=True)))
    expected = [
        {a: keys[v.genotypes == i].sum(axis=0).tolist() for i, a in indexes}
        for v in awkward.variants(samples=samples, isolated_as_missing=missing)
        for indexes in [[(-1, None), *list(enumerate(v.alleles[: v.num_alleles]))[1:]]]
    ]
    assert found == expected


def test_sums_of_nodes_and_of_bits(case):
    keys = random_keys(case.num_samples, 1)
    expected = np.array([keys[list(samples)].sum(axis=0) for samples in case.sets])
    assert np.array_equal(totals(case.topology, keys[:, 0], False), expected[:, 0])
    bits = np.array([pack_bits(np.isin(range(case.num_samples), list(s))) for s in case.sets])
    block = Block(np.empty(0), None, None, (), bits)
    assert np.array_equal(batch_of_bits(block, keys).block.rows, expected)


@pytest.mark.parametrize("size", [0, 10**6], ids=["walked", "masked"])
def test_groups_give_their_samples_pairs_and_overlaps(case, size):
    members = [
        case.random.integers(-1, len(case.sizes), case.random.integers(4)) for _ in range(600)
    ]
    offsets, nodes = offsets_of(list(map(len, members))), np.concatenate(members).astype(np.int32)
    bits = np.zeros((600, (case.num_samples + 63) // 64), np.uint64)
    groups, even = Groups(offsets, nodes, np.full(600, size)), case.num_samples % 2 == 0
    visit = Walker(case.topology).visit(groups, even, (np.arange(600), bits))
    for index, flags in enumerate(unpack_bits(bits, case.num_samples)):
        listed = [sample for node in members[index] for sample in case.sets[node]]
        assert set(np.flatnonzero(flags)) == set(listed)
        assert visit.twice[index] == (len(listed) > len(set(listed)))
        assert not even or visit.pairs[index] == np.sum(flags[0::2] & flags[1::2])


@pytest.mark.parametrize("method", ["decode", "fingerprint"])
@pytest.mark.parametrize("drop", [False, True])
def test_awkward_polarizations_pass_strictly(awkward, method, drop):
    grg = quietly(gt.from_tree_sequence, awkward)
    letters = np.random.default_rng(1).choice(list("ACGTacN"), grg.num_sites).tolist()
    options = {"ancestral": (grg.sites_position, letters), "drop_unresolved": drop}
    result = quietly(gt.polarize, grg, validate=True, **options).grg
    quietly(testing.assert_matches_source, result, awkward, strict=True, method=method, **options)


def test_fingerprints_decode_only_the_spot_checks(grg, ts, workload, monkeypatch):
    decoded, blocks = [], trees._Decoder.blocks
    monkeypatch.setattr(trees, "SPOT_CHECKS", 10)
    monkeypatch.setattr(
        trees._Decoder, "blocks", lambda self, at: decoded.extend(at) or blocks(self, at)
    )
    polarized = gt.polarize(grg, workload.sequence).grg
    assert gt.validate(polarized, ts, method="fingerprint", threads=1).ok
    assert 5 <= len(decoded) <= 10


def test_a_sweep_that_strays_from_tskit_is_an_error(grg, ts, monkeypatch):
    monkeypatch.setattr(trees.TreeSums, "fill", lambda *arguments: None)
    with pytest.raises(gt.GRGError, match="disagree with tskit"):
        gt.validate(grg, ts, method="fingerprint")


def test_auto_checks_all_that_sums_cannot_show_and_fingerprint_says_that_it_samples(monkeypatch):
    monkeypatch.setattr(proof, "SMALL_CALLS", 0)
    monkeypatch.setattr(proof, "SAMPLED_SITES", 0)
    rows = [(1, "A", "G", 5), (2, "A", "G", 4, 0)]
    faulty = twins.make_grg(4, [[0, 1], [1, 4]], rows, ploidy=2, counts=[2, 0])
    for source in (None, faulty):
        result = gt.validate(faulty, source)
        assert (result.method, result.sampled) == ("fingerprint", ())
        assert {d.kind for d in result.differences} == {"diamond", "missing", "coalescences"}
        result = gt.validate(faulty, source, method="fingerprint")
        assert result.sampled == ("diamonds", "coalescences")
        assert result.ok and "Only sampled" in str(result)


@pytest.mark.parametrize("method", ["decode", "fingerprint"])
def test_flips_for_no_reason_are_counted_and_fail_only_strictly(grg, ts, workload, method):
    polarized = gt.polarize(grg, workload.sequence).grg
    loose, strict = (gt.validate(polarized, ts, strict=s, method=method) for s in (False, True))
    assert loose.ok and "no given reason" in str(loose)
    assert loose.num_unexplained_refs == strict.num_differences == len(workload.positions)
    assert gt.validate(polarized, ts, ancestral=workload.sequence).num_unexplained_refs == 0
    testing.assert_same_genotypes(polarized, grg)
    with pytest.raises(AssertionError, match="no ancestral source"):
        testing.assert_same_genotypes(polarized, grg, strict=True)
    with pytest.raises(gt.InputError, match="needs the source"):
        gt.validate(grg, strict=True)


def test_strict_checks_the_counts_under_missing_calls():
    grg = twins.make_grg(4, [[0, 1]], [(1, "A", "G", 2, 4)], ploidy=2, counts=[0])
    testing.assert_well_formed(grg)
    with pytest.raises(AssertionError, match="1 individuals with no call"):
        testing.assert_well_formed(grg, strict=True)


def test_every_form_of_update_is_proved(folder):
    ts = AWKWARD["isolated_samples"]
    grg = gt.from_tree_sequence(ts, coalescences=True)
    last = list(grg.variants())[-1]
    listed = [
        gt.Update(last.position, "A", "TT", iter([1])),
        gt.Update(301, "A", "C", {0, 2}, missing=[3]),
        gt.Update(301, "AT", "A", []),
    ]
    assert gt.remap(ts, iter(listed), validate=True).validation.strict
    array = {"positions": [last.position, 7], "alleles": ["A", "CGT"]}
    result = gt.remap(grg, genotypes=[[0] * 12, [2, -1, 1] * 4], validate=True, **array)
    assert result.validation.ok
    result.grg.keep_intervals([(0, 150)]).write_vcf("u.vcf", contig="1")
    assert gt.remap(grg, "u.vcf", validate=True).validation.ok
    assert gt.remap(grg, []).validation is None


@pytest.mark.parametrize(
    "line",
    [
        "convert in.trees out.grg",
        "polarize in.trees out.grg --ancestral in.fa --report r.tsv --plot s.png",
        "polarize in.grg out.grg --ancestral in.fa",
        "remap in.grg out.grg --updates u.vcf",
    ],
)
def test_a_wrong_result_exits_1_and_writes_nothing(folder, grg, line, monkeypatch):
    def spoiled(function):
        def call(*arguments, **options):
            tables, more = function(*arguments, **options)
            node = tables.mutations.node.copy()
            node[7] = node[7] == 0
            return replace(tables, mutations=replace(tables.mutations, node=node)), more

        return call

    grg.keep_intervals([(0, 900)]).write_vcf("u.vcf", contig="22")
    before = set(folder.iterdir())
    with monkeypatch.context() as patch:
        patch.setattr(polarization, "finish_edit", spoiled(polarization.finish_edit))
        patch.setattr(updates, "finish_edit", spoiled(updates.finish_edit))
        if line.startswith("convert"):
            patch.setattr(tree_sequence, "compact", spoiled(tree_sequence.compact))
        ran = cli(f"{line} --validate")
    assert (ran.status, set(folder.iterdir())) == (1, before)
    assert f"position {grg.mutations_position[7]}:" in ran.err
    assert "passed" in cli(f"{line} --validate").out
    assert Path("out.grg").exists()


@pytest.mark.parametrize("strict", [False, True])
def test_counts_too_large_to_add_up_are_wrong_and_not_left_out(strict):
    rows, counts = [(1, "A", "G", 6)], [2**32 - 2, 2**32 - 2, 0]
    grg = twins.make_grg(4, [[0, 1], [2, 3], [4, 5]], rows, ploidy=2, counts=counts)
    found = gt.validate(grg, grg, strict=strict).differences
    assert [difference.kind for difference in found] == ["coalescences"]


@pytest.mark.parametrize("ancestral", ["A", "N" * 20_000, {10**6: "A"}, "acgt" * 5_000])
@pytest.mark.parametrize("with_source", [False, True])
def test_no_check_passes_on_no_evidence(ts, grg, ancestral, with_source):
    options = {"ancestral": ancestral, "high_confidence": True, "allow_mismatch": True}
    result = quietly(gt.validate, grg, ts if with_source else None, strict=with_source, **options)
    assert [difference.kind for difference in result.differences] == ["coordinates"]
    with pytest.raises(gt.ValidationError, match="proves nothing"):
        quietly(gt.polarize, ts, validate=True, drop_unresolved=with_source, **options)
