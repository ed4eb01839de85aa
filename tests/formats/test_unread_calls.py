"""Calls without reads, and the ways in which a reference block is written."""

import numpy as np
import pytest
from cohorts import write_cohort

import grg_tskit as gt
from grg_tskit.core.arrays import unpack_bits
from grg_tskit.formats.vcf import bcf_kernels, vcf_kernels
from grg_tskit.formats.vcf.bcf_reader import Bcf
from grg_tskit.formats.vcf.vcf_reader import Vcf
from grg_tskit.formats.vcz.vcz_reader import VcfZarr

READERS = {".vcf": Vcf, ".bcf": Bcf, ".vcz": VcfZarr}
in_each_format = pytest.mark.parametrize("ending", READERS)


def write(path, people, *lines, depth="Integer"):
    kinds = {"MIN_DP": depth, "LEN": "Integer", "DPI": "Integer"}
    header = "".join(
        f'##FORMAT=<ID={key},Number=1,Type={kind},Description="">\n' for key, kind in kinds.items()
    )
    return write_cohort(path, people, *lines, columns="POS ALT INFO FORMAT", header=header)


def read(path, needs_reads=False):
    """Each line's alleles, block end, and bits."""
    cohort, found = READERS[path.suffix](path), []
    select = cohort.selection(None)
    select.needs_reads = needs_reads
    for lines in cohort.lines(select, 3, 1, True):
        for line in range(len(lines.calls.position)):
            calls = lines.calls.between(line, line + 1)
            rows = [*calls.rows, *calls.unphased, *calls.absent]
            bits = [unpack_bits(row, 3 * len(cohort.names)).tolist() for row in rows]
            has_set = np.flatnonzero(lines.phase_sets.get(line, [])).tolist()
            end = lines.block_ends.get(int(calls.number[0]))
            found.append((calls.alleles.tolist(), end, bits, has_set))
    return found


@in_each_format
def test_a_call_without_reads_is_read_as_if_it_were_missing(ending, tmp_path):
    random, given, meant = np.random.default_rng(1), [], []
    for position in range(1, 31):
        alt, alleles = [(".", "0."), ("<NON_REF>", "0."), ("C,G", "012.")][position % 3]
        keys = random.permutation(["DP", "MIN_DP", "DPI", "PS"])[: random.integers(5)].tolist()
        start = (
            f"{position} {alt} {f'END={position}' if '<' in alt else '.'} {':'.join(['GT', *keys])}"
        )
        calls = [[start], [start]]
        for _ in range(40):
            call, mark = random.choice([*alleles], random.integers(1, 4)), random.choice([*"|/"])
            depths = ["0", "0", ".", "7", "10", "300", "70000"][: 5 + position % 4]
            values = random.choice(depths, max(len(keys) - (random.random() < 0.2), 0)).tolist()
            is_unread = {("DP", "0"), ("MIN_DP", "0")} & {*zip(keys, values, strict=False)}
            calls[0].append(":".join([mark.join(call), *values]))
            calls[1].append(":".join([mark.join("." * len(call) if is_unread else call), *values]))
        given.append(" ".join(calls[0]))
        meant.append(" ".join(calls[1]))
    people = [f"i{n}" for n in range(40)]
    path = write(tmp_path / f"a{ending}", people, *given)
    assert read(path, needs_reads=True) == read(write(tmp_path / f"b{ending}", people, *meant))
    assert read(path, needs_reads=True) != read(path)


@in_each_format
@pytest.mark.parametrize(
    ("depth", "zero", "more"), [("Float", "0.0", "0.5"), ("String", "0", "10")]
)
def test_a_depth_of_another_type(ending, depth, zero, more, tmp_path):
    line = f"5 C . GT:MIN_DP 0/1:{zero} 0/1:{more} 0/1:."
    path = write(tmp_path / f"a{ending}", "a b c", line, depth=depth)
    assert read(path, True) == read(write(tmp_path / "b.vcf", "a b c", "5 C . GT ./. 0/1 0/1"))


@pytest.mark.parametrize(("ending", "kernels"), [(".vcf", vcf_kernels), (".bcf", bcf_kernels)])
def test_the_audit_notices_a_depth_that_was_missed(ending, kernels, tmp_path, monkeypatch):
    monkeypatch.setattr(kernels, "read_integers", lambda *_: None)
    with pytest.raises(gt.GRGError, match="our parser disagrees with htslib"):
        read(write(tmp_path / f"a{ending}", "a b", "5 C . GT:DP 0/0:0 0/1:9"), needs_reads=True)


@in_each_format
def test_a_star_is_a_block_if_it_has_an_end_and_no_carrier(ending, tmp_path):
    lines = "1 * END=9 GT 0|0 .|.", "10 * END=10 GT 0|1 0|0", "11 * . GT 0|0 0|0"
    path = write(tmp_path / f"a{ending}", "a b", *lines, "12 C,* END=12 GT 0|1 0|0")
    expected = [(["A", "<*>"], 9), (["A", "*"], None), (["A", "*"], None), (["A", "C", "*"], None)]
    assert [line[:2] for line in read(path)] == expected
    assert gt.convert(path, validate=True).sites_position.tolist() == [10, 11, 12]


@in_each_format
def test_a_blocks_length_may_be_in_its_calls(ending, tmp_path):
    lines = "1 <*> . GT:LEN 0/0:300 ./.:300", "301 <*> . GT:LEN 0/0:1 0/0:.", "302 C . GT 0/1 0/0"
    path = write(tmp_path / f"a{ending}", "a b", *lines, "303 <DEL> . GT:LEN 0/1:50 0/0:.")
    assert [line[1] for line in read(path)] == [300, None, None, None]


@in_each_format
@pytest.mark.parametrize("other", ["0/0:4", "."])
def test_blocks_of_different_lengths_are_refused(ending, other, tmp_path):
    path = write(
        tmp_path / f"a{ending}", "a b", f"1 <*> END=9 GT:LEN 0/0:9 {other}", "5 C . GT . 0/1"
    )
    with pytest.raises(gt.InputError, match=r"different lengths \(FORMAT/LEN\)"):
        gt.convert(path)
