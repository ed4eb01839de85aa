"""What all commands share: outputs that appear together, their names, flags, and summaries."""

import json
import logging
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import cli

import grg_tskit as gt
from grg_tskit.formats.outputs import replacing, together

POLARIZE = "polarize in.grg out.grg --ancestral in.fa --report r.tsv --plot s.png"
SIMULATE = "simulate out.trees --individuals 2 --length 1e4 --seed 1 --ancestral out.fa"


def contents():
    return {str(path): path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def full(*_, **__):
    raise gt.FileAccessError("the disk is full")


@pytest.mark.parametrize(
    ("line", "last_step"),
    [
        (POLARIZE, "grg_tskit.graph.write_grg"),
        (SIMULATE, "grg_tskit.formats.tree_sequences.trees_reader.write_tree_sequence"),
        ("sfs in.grg --plot s.png", "grg_tskit.formats.text.tsv.tsv_lines"),
    ],
)
def test_a_failed_command_changes_no_file(folder, monkeypatch, line, last_step):
    for name in ("r.tsv", "out.fa"):
        Path(name).write_text("old")
    before = contents()
    monkeypatch.setattr(last_step, full)
    ran = cli(f"{line} --force")
    assert (ran.status, "disk is full" in ran.err, contents()) == (2, True, before)


def test_a_failed_plot_leaves_no_report_in_python(folder, monkeypatch):
    before = contents()
    monkeypatch.setattr("grg_tskit.edits.site_outcomes.save_figure", full)
    with pytest.raises(gt.FileAccessError):
        gt.polarize("in.grg", "in.fa", report="r.tsv", plot="s.png")
    assert contents() == before


def test_no_output_appears_if_one_cannot(folder):
    before = contents()
    with pytest.raises(gt.FileAccessError, match="it is a folder"), together() as batch:
        for name in ("in.fa", "new", "last"):
            with replacing(batch.joined_by(name)) as file:
                file.write(b"new")
        os.mkdir("last")
    assert contents() == before | {"last": False}


@pytest.mark.parametrize(
    ("line", "name"), [(POLARIZE, "out.grg"), ("split in.grg . --window 1e4", "in.split_0.grg")]
)
def test_the_slower_of_two_runs_to_one_file_fails(folder, monkeypatch, line, name):
    before, dump = contents(), gt.GRG.dump

    def overtaken(grg, path):
        dump(grg, path)
        Path(name).write_bytes(b"theirs")

    with monkeypatch.context() as patch:
        patch.setattr(gt.GRG, "dump", overtaken)
        ran = cli(line)
    assert (ran.status, ran.out, contents()) == (2, "", before | {name: b"theirs"})
    assert f"{name} already exists" in ran.err
    os.remove(name)
    assert cli(line).status == 0
    assert gt.load(name).num_sites and not list(folder.glob(".*"))


@pytest.mark.parametrize(
    "ending", ["pgen", "BED", "grg", "zarr", "bcf", "bcf.gz", "vcf.bz2", "vcf.zst"]
)
def test_vcf_is_not_written_under_another_formats_name(folder, grg, ending):
    with pytest.raises(gt.InputError, match="this output is VCF"):
        grg.write_vcf(f"out.{ending}")
    if ending not in ("pgen", "zarr", "bcf"):
        assert "this output is VCF" in cli(f"export absent.grg out.{ending}").err


@pytest.mark.parametrize(
    "line",
    [
        "convert in.grg out.trees",
        "convert in.grg out.grg.gz",
        "flip-workload in.grg out.fa.xz",
        "simulate out.vcf --individuals 2 --length 10",
        "polarize in.grg out.grg --ancestral in.fa --report r.xlsx",
    ],
)
def test_nor_are_the_other_outputs(folder, line):
    ran = cli(line)
    assert (ran.status, "this output is" in ran.err) == (2, True)


@pytest.mark.parametrize("name", ["out", "out.txt", "out.gz", "a.grg.vcf.bgz"])
def test_a_name_that_promises_nothing_else_is_taken(folder, grg, name):
    grg.write_vcf(name, contig="22")
    assert gt.from_vcf(name).num_sites == grg.num_sites


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        ("--region 5-15 --region=16-25", 2),
        ("--isolated-as-missing --no-isolated-as-missing", 2),
        ("-f --force -vv", 0),
    ],
)
def test_a_repeated_flag_loses_no_value(folder, flags, status):
    ran = cli(f"convert in.trees out.grg {flags}")
    assert (ran.status, "is given 2 times" in ran.err) == (status, status == 2)


def test_a_summary_ends_with_how_the_tables_were_read(folder, monkeypatch):
    def reading(source, contig):
        for line in ("a: column 2", "b: column 3", "a: column 2"):
            logging.getLogger("grg_tskit.readings").info(line)
        return gt.load(source)

    monkeypatch.setattr("grg_tskit.cli.querying.graph_in", reading)
    lines = ["a: column 2", "b: column 3"]
    ran = cli("info in.grg -v")
    assert (ran.out.splitlines()[-2:], (ran.out + ran.err).count(lines[0])) == (lines, 1)
    assert json.loads(cli("info in.grg --json").out)["readings"] == lines
    ran = cli("sfs in.grg")
    assert (ran.err.splitlines()[-2:], "column" in ran.out) == (lines, False)


def test_a_huge_joint_spectrum_is_refused(folder):
    populations = {f"tsk_{i}": f"P{i // 25}" for i in range(125)}
    calls = np.arange(250)[None] % 2
    gt.from_genotypes(calls, [1], [("A", "C")], populations=populations).dump("five.grg")
    ran = cli("sfs five.grg " + " ".join(f"--population=P{i}" for i in range(5)))
    assert (ran.status, ran.out) == (2, "")
    assert "345,025,251 lines, and the limit is 50,000,000" in ran.err


@pytest.mark.subprocess
def test_a_reader_that_leaves_early_still_gets_the_plot(folder):
    read, write = os.pipe()
    os.close(read)
    line = [sys.executable, "-m", "grg_tskit", "sfs", "in.grg", "--plot", "s.png"]
    status = subprocess.run(line, stdout=write).returncode
    os.close(write)
    assert (status, Path("s.png").read_bytes()[:4]) == (141, b"\x89PNG")
