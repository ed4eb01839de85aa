"""The checksum, the contig and the provenance records."""

import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pygrgl
import pytest
import tskit
import twins
from conftest import cli, quietly

import grg_tskit as gt


def with_payload(payload):
    body = twins.without_footer(data := Path("in.grg").read_bytes())
    body += payload + struct.pack("<Q", len(payload))
    Path("a.grg").write_bytes(body + struct.pack("<I", zlib.crc32(body)) + data[-8:])
    return "a.grg"


def test_no_damaged_copy_loads(tmp_path):
    twins.make_grg(4, [[0, 1]], [(1, "A", "G", 4)]).dump(path := tmp_path / "a.grg")
    whole, random = path.read_bytes(), np.random.default_rng(1)
    ends = [*range(96), *range(8 * len(whole) - 160, 8 * len(whole))]
    flips = [[bit] for bit in range(8 * len(whole))]
    flips += [random.choice(ends, random.integers(2, 5), replace=False) for _ in range(600)]
    for bits in flips:
        data = bytearray(whole)
        for bit in bits:
            data[bit // 8] ^= 1 << bit % 8
        path.write_bytes(data)
        for use in (gt.load, gt.validate):
            with pytest.raises(gt.FileFormatError, match="damaged"):
                use(path)
    for length in range(len(twins.without_footer(whole)) + 1, len(whole)):
        path.write_bytes(whole[:length])
        with pytest.raises(gt.FileFormatError, match="damaged"):
            gt.load(path)


def test_a_later_footer_loads_and_a_malformed_one_does_not(folder, grg):
    later = gt.load(with_payload(b'{"version": 9, "contig": "X", "new": [1]}'))
    assert (later, later.contig, later.provenances) == (grg, "X", ())
    for payload in (b"", b"[]", b"\xff", b'{"contig": 5}', b'{"provenances": 1}', b'{"piece": {}}'):
        with pytest.raises(gt.FileFormatError, match="footer"):
            gt.load(with_payload(payload))
    assert "Step 1" in str(gt.load(with_payload(b'{"provenances": [{"software": 3}]}')))


def test_grgl_drops_the_footer_and_the_file_still_loads(folder, grg):
    pygrgl.save_grg(pygrgl.load_immutable_grg("in.grg"), "a.grg")
    assert gt.load("a.grg").provenances == ()
    assert gt.validate("a.grg", grg, strict=True).ok


def test_each_step_leaves_a_record_that_names_no_path_or_thread_count(folder):
    assert (
        cli("polarize in.trees a.grg --ancestral in.fa --high-confidence --threads 1").status == 0
    )
    assert (
        cli(f"polarize in.grg b.grg --ancestral {folder}/in.fa --high-confidence --validate").status
        == 0
    )
    assert Path("a.grg").read_bytes() == Path("b.grg").read_bytes()
    edited = gt.remap("a.grg", [gt.Update(1, "A", "C", [0])]).grg.with_coalescences()
    edited = edited.delete_mutations([1]).keep_intervals([(0, np.inf)]).keep_samples([0, 1])
    gt.merge(gt.split(edited, window=5000)).dump("c.grg")
    records = json.loads(cli("info c.grg --json").out)["provenances"]
    assert [record["parameters"]["command"] for record in records] == [
        *("from_tree_sequence", "polarize", "remap", "with_coalescences", "delete_mutations"),
        *("keep_intervals", "keep_samples", "split", "merge"),
    ]
    for record in records:
        tskit.validate_provenance(record)
    assert records[1]["software"]["version"] == gt.__version__
    assert "polarize(ancestral=sequence, high_confidence=True" in cli("info c.grg").out


def test_the_contig_is_remembered_and_exported(folder, grg, workload):
    assert gt.polarize(grg, "in.fa").grg.contig == "22"
    assert gt.polarize(grg, workload.sequence, contig="chr22").grg.contig == "chr22"
    assert cli("convert in.trees a.grg --contig chr22").status == 0
    Path("two.fa").write_text(f">21\nACGT\n>22\n{workload.sequence}\n")
    assert cli("polarize a.grg b.grg --ancestral two.fa").status == 0
    assert cli("export b.grg b.vcf").err == ""
    assert Path("b.vcf").read_text().splitlines()[-1].startswith("chr22\t")
    assert quietly(gt.remap, grg.keep_intervals([]), "b.vcf").grg.contig == "chr22"
    assert "does not know its contig" in cli("export in.grg c.vcf").err


def test_files_of_another_chromosome_are_refused(folder, ts, grg):
    grg.write_vcf("a.vcf", contig="chr22")
    assert cli("convert in.grg a.grg --contig 7 --validate").status == 0
    for line in (
        "polarize a.grg b.grg --ancestral in.fa",
        "polarize a.grg b.grg --ancestral in.fa --contig 22",
        "validate a.grg --ancestral in.fa",
        "validate a.grg --source a.vcf",
        "remap a.grg b.grg --updates a.vcf",
        "export a.grg b.vcf --ancestral in.fa",
    ):
        ran = cli(line)
        assert ran.status == 2
        assert "22'" in ran.err and "'7'" in ran.err
    assert gt.polarize("a.grg", "in.fa", allow_mismatch=True).grg.contig == "7"
    with pytest.raises(gt.InputError, match="contig '22'"):
        gt.merge([gt.load("a.grg").keep_intervals([]), gt.polarize(grg, "in.fa").grg])


def test_a_name_that_is_no_chromosome_is_neither_kept_nor_refused(folder, ts, grg, workload):
    Path("word.fa").write_text(f">ancestor\n{workload.sequence}\n")
    assert gt.polarize(grg, "word.fa").grg.contig is None
    polarized = gt.polarize(gt.polarize(grg, "in.fa").grg, "word.fa").grg
    Path("tskit.vcf").write_text(ts.as_vcf())
    cli("export in.grg ours.vcf")
    assert gt.validate(polarized, "tskit.vcf").ok and gt.validate(polarized, "ours.vcf").ok
