"""Pieces merge back to the whole, and `merge` says when they do not make one."""

import os
from pathlib import Path

import pytest
from conftest import cli

import grg_tskit as gt
from grg_tskit.cli import piece_files


@pytest.fixture(scope="module")
def whole(ts):
    return gt.from_tree_sequence(
        ts.keep_intervals([(4_000, 12_000)]), contig="22", coalescences=True
    )


def fields(grg):
    names = "bp_range", "contig", "ploidy", "individual_names", "population_names"
    return [getattr(grg, name) for name in (*names, "has_coalescences")]


def test_polarized_pieces_from_files_make_the_polarized_whole(whole, workload, tmp_path):
    paths = []
    for piece in gt.split(whole, window=1_500):
        paths.append(tmp_path / f"{len(paths)}.grg")
        gt.polarize(piece, workload.sequence).grg.dump(paths[-1])
    merged, expected = gt.merge(paths[::-1]), gt.polarize(whole, workload.sequence).grg
    assert fields(merged) == fields(expected)
    assert merged.allele_frequency_spectrum() == pytest.approx(expected.allele_frequency_spectrum())
    gt.testing.assert_same_genotypes(merged, expected, strict=True)


def test_pieces_of_pieces(whole):
    first, *rest = gt.split(whole, window=3_000)
    parts = gt.split(first, window=500)
    assert fields(gt.merge([*parts, *rest])) == fields(whole)
    assert fields(gt.merge([gt.merge(parts), *rest])) == fields(whole)


@pytest.mark.parametrize("gone", [0, 2, -1])
def test_a_missing_piece(whole, gone):
    pieces = gt.split(whole, window=1_500)
    number = gone % len(pieces) + 1
    del pieces[gone]
    with pytest.raises(gt.InputError, match=f"missing: number {number} "):
        gt.merge(pieces)


def test_a_doubled_piece_and_one_from_another_split(whole):
    pieces = gt.split(whole, window=1_500)
    with pytest.raises(gt.InputError, match="doubled"):
        gt.merge([*pieces, pieces[1]])
    other = gt.split(whole.delete_mutations([0]), window=1_500)
    with pytest.raises(gt.InputError, match="missing"):
        gt.merge([*pieces[:-1], other[-1]])


@pytest.mark.parametrize("force", ["", "--force"])
def test_merge_without_its_output(folder, whole, force):
    names = [f"job{n}.grg" for n in range(3)]
    for name, piece in zip(names, gt.split(whole, window=3_000), strict=True):
        piece.dump(name)
    before = Path(names[0]).read_bytes()
    ran = cli(f"merge {' '.join(names)} {force}")
    assert (ran.status, "is a piece" in ran.err, "--force" in ran.err) == (2, True, False)
    assert Path(names[0]).read_bytes() == before
    assert cli(f"merge all.grg {' '.join(names)}").status == 0
    assert "--force" in cli(f"merge all.grg {' '.join(names)}").err


def test_an_interrupted_split_leaves_nothing(folder, monkeypatch):
    def two_then_stop(*arguments):
        yield from list(each_piece(*arguments))[:2]
        raise KeyboardInterrupt

    each_piece = piece_files.each_piece
    monkeypatch.setattr(piece_files, "each_piece", two_then_stop)
    assert cli("split in.grg pieces --window 2000").status == 130
    assert not os.path.exists("pieces")
