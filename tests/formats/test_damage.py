"""Corrupt input gets a clear error. Set FUZZ_ROUNDS for a longer run."""

import gzip
import io
import os
import re
from pathlib import Path

import numpy as np
import pytest
import twins
from conftest import AWKWARD, quietly

import grg_tskit as gt
from grg_tskit.ancestral.scanning import read_contig

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "400"))


def damaged(data, random):
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        place, kind = int(random.integers(len(data))), random.integers(8)
        if kind == 0:
            del data[place : place + int(random.integers(1, 9))]
        elif kind == 1:
            data[place:place] = random.bytes(int(random.integers(1, 9)))
        elif kind == 2:
            data[place : place + 4] = [b"\xff" * 4, bytes(4), b"\xff\xff\xff\x7f"][
                random.integers(3)
            ]
        else:
            data[place] ^= 1 << int(random.integers(8 if kind == 3 else 3))
    return bytes(data)


def uses_of(grg):
    flips = dict(zip(grg.mutations_position.tolist(), grg.mutations_alt, strict=True))
    return [
        grg.genotype_matrix,
        grg.allele_counts,
        lambda: grg.allele_frequency_spectrum(callable=[(0, 1000)]),
        grg.with_coalescences,
        lambda: [grg.carriers(row) for row in range(grg.num_mutations)],
        lambda: gt.validate(grg, grg),
        lambda: gt.validate(gt.polarize(grg, flips, threads=1, batch_size=9).grg, grg),
        lambda: gt.remap(grg, [gt.Update(1, "AA", "C", [0])], threads=1),
        lambda: gt.merge(gt.split(grg, window=100)),
        lambda: grg.keep_samples([0]),
        lambda: grg.write_vcf(io.StringIO()),
        lambda: (str(grg), grg.draw_svg()),
    ]


def exercise(grg):
    """Use a graph in every way. Return the errors, which must all be ours."""
    errors = []
    for use in uses_of(grg):
        try:
            quietly(use)
        except gt.GRGError as error:
            errors.append(str(error))
    return errors


@pytest.fixture
def whole(tmp_path):
    """With no checksum, so that damage gets past it."""
    grg = gt.from_tree_sequence(AWKWARD["isolated_samples"], coalescences=True)
    grg = grg.keep_intervals([(100, 140)])
    gt.remap(grg, [gt.Update(1, "ACGTACGT", "A", [0, 3])]).grg.dump(tmp_path / "a.grg")
    return twins.without_footer((tmp_path / "a.grg").read_bytes())


def test_every_truncation_is_refused(whole, tmp_path):
    for length in range(len(whole)):
        (tmp_path / "a.grg").write_bytes(whole[:length])
        with pytest.raises(gt.FileFormatError, match=r"a\.grg"):
            gt.load(tmp_path / "a.grg")


def test_fuzzed_graphs(whole, tmp_path):
    random, loaded = np.random.default_rng(1), 0
    for index in range(ROUNDS):
        edges_only = damaged(whole[136:200], random)
        data = whole[:136] + edges_only + whole[200:] if index % 4 == 0 else damaged(whole, random)
        (tmp_path / "a.grg").write_bytes(data)
        try:
            grg = quietly(gt.load, tmp_path / "a.grg")
        except gt.FileFormatError as error:
            assert "\n" not in str(error)
            continue
        loaded += 1
        exercise(grg)
    assert 0 < loaded < ROUNDS


def test_fuzzed_fasta(tmp_path):
    random, refused = np.random.default_rng(2), 0
    text = ">1 one\nACGTNacgt\nAC\n>2\nGG-.\n"
    forms = [text.encode(), text.encode("utf-16"), gzip.compress(text.encode(), mtime=0)]
    for index in range(3 * ROUNDS):
        Path(tmp_path, "a.fa").write_bytes(damaged(forms[index % 3], random))
        try:
            letters = read_contig(tmp_path / "a.fa", "1").letters
        except gt.InputError:
            refused += 1
        else:
            assert re.fullmatch(rb"[A-Za-z.*?-]+", letters.letters.tobytes())
    assert 0 < refused < 3 * ROUNDS


@pytest.mark.parametrize("seed", range(max(ROUNDS // 20, 1)))
def test_random_graphs_with_diamonds_and_empty_nodes(seed):
    random, count = np.random.default_rng(seed), 300
    internal = [
        random.choice(count + n, random.integers(4), replace=False).tolist() for n in range(80)
    ]
    internal += [[count + n, *random.integers(count, count + 80, 2).tolist()] for n in range(40)]
    rows = [(p, "A", "G", node) for p, node in enumerate(random.integers(count + 120, size=70), 1)]
    errors = exercise(twins.make_grg(count, internal, rows, ploidy=2))
    assert all("diamond" in error or "drawing" in error for error in errors)


@pytest.mark.parametrize("base", [[0, 1], []], ids=["over_samples", "over_nothing"])
def test_a_tower_of_diamonds_does_not_run_away(base):
    tower = [base, base] + [[4 + n - n % 2, 5 + n - n % 2] for n in range(400)]
    grg = twins.make_grg(4, tower, [(1, "A", "G", 405), (2, "A", "G", 0)], ploidy=2)
    assert any("diamond" in error for error in exercise(grg))
    assert "diamond" in [difference.kind for difference in gt.validate(grg).differences]
