import glob
import json
import os
import resource
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

import pytest
import tskit
import tszip
from conftest import cli

import grg_tskit as gt
from grg_tskit.core import signals

COMMAND = [sys.executable, "-m", "grg_tskit"]


def process(line, limit=None, **options):
    def restrict():
        if limit:
            resource.setrlimit(limit[0], (limit[1], limit[1]))

    return subprocess.run(
        [*COMMAND, *line.split()], capture_output=True, text=True, preexec_fn=restrict, **options
    )


def test_the_main_job(folder, ts, drawn):
    tszip.compress(ts, "named_wrongly.grg")
    assert cli("convert named_wrongly.grg a.grg --coalescences").status == 0
    ran = cli("polarize a.grg b.grg --ancestral in.fa --report r.tsv --plot s.png --count-visits")
    assert ran.status == 0
    assert [line for line in ran.err.splitlines() if not line.startswith("Compiling")] == []
    assert all(word in ran.out for word in ("already", "flipped", "mismatch", "Overlap factor"))
    before, after = (stairs.get_data().values for stairs in drawn[0].axes[0].patches)
    assert before[0] > after[0] and before[-1] < after[-1]  # Rare variants were flipped.
    info = json.loads(cli("info b.grg --json").out)
    assert info["has_coalescences"]
    assert len(Path("r.tsv").read_text().splitlines()) == 1 + info["num_sites"]
    assert cli("validate b.grg --source in.trees --ancestral in.fa").status == 0
    failed = cli("validate a.grg --source in.trees --ancestral in.fa --json")
    assert (failed.status, json.loads(failed.out)["differences"][0]["kind"]) == (1, "ancestral")


@pytest.mark.subprocess
def test_export_remap_split_and_merge(folder):
    for line in (
        "convert in.grg counted.grg --coalescences",
        "export in.grg a.vcf.gz --ancestral in.fa",
        "remap counted.grg a.grg --updates a.vcf.gz",
        "split a.grg pieces --window 1e3",
        "split a.grg pieces --window 1e4 --force",
        "merge b.grg pieces/a.split_0.grg pieces/a.split_10000.grg",
        "validate b.grg --source a.vcf.gz",
    ):
        assert cli(line).status == 0, line
    assert len(os.listdir("pieces")) == 2
    assert gt.load("b.grg").has_coalescences
    assert cli("split a.grg pieces --window 1e3").status == 2
    assert "is a piece" in cli("merge pieces/a.split_0.grg pieces/a.split_10000.grg -f").err
    assert process("export in.grg -").stdout.startswith("##fileformat=VCF")


def test_simulate(folder):
    assert (
        cli("simulate s.trees --individuals 20 --length 1e5 --seed 3 --ancestral s.fa").status == 0
    )
    ts = tskit.load("s.trees")
    assert ts.population(ts.node(0).population).metadata["name"] == "EUR"
    assert ts.equals(gt.simulate(20, length=100_000, seed=3), ignore_provenance=True)
    assert gt.polarize(ts, "s.fa").sites.counts()["flipped"] == round(ts.num_sites / 10)
    assert gt.simulate(2, species="EscCol", length=100, seed=1).num_samples == 2
    assert (
        gt.simulate(
            2, model="OutOfAfrica_3G09", population="CHB", contig="chr1", length=99
        ).num_samples
        == 4
    )


def test_demo():
    ran = cli("demo")
    assert (ran.status, ran.err) == (0, "")
    assert "Validation passed" in ran.out


@pytest.mark.subprocess
def test_help_imports_nothing_heavy():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    assert "polarize" in ran.stdout
    assert not any(name in ran.stderr for name in (" numba", " numpy", " tskit"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("convert absent.trees out.grg", "absent.trees: cannot read"),
        ("convert in.fa out.grg", "not a .grg, .trees, .tsz, VCF"),
        ("convert . out.grg", "cannot read"),
        ("convert absent.trees in.grg", "in.grg already exists; pass --force"),
        ("convert absent.trees no/out.grg", "no/out.grg: cannot write"),
        ("convert in.trees . --force", "folder"),
        ("polarize in.grg out.grg", "--ancestral"),
        ("polarize in.grg out.grg --ancestral ACGT", "ACGT: cannot read"),
        ("polarize in.grg out.grg --ancestral in.grg", "not a FASTA"),
        ("polarize in.grg out.grg --ancestral in.fa --zero-based --report r.tsv", "leave out"),
        ("polarize in.grg out.grg --ancestral in.fa --batch-size 0", "at least 1"),
        ("polarize in.grg out.grg --ancestral in.fa --report out.grg", "two outputs"),
        ("polarize in.grg out.grg --ancestral in.fa --plot s.txt", ".png"),
        ("remap in.grg out.grg --updates in.fa", "in.fa: not a"),
        ("validate in.grg --source in.fa", "not a .grg"),
        ("export in.grg out.bgen", "cannot write that format"),
        ("convert in.trees out.vcf", "export"),
        ("merge out.grg in.grg in.grg", "clash"),
        ("split in.grg pieces --window 0", "at least 1"),
        ("simulate out.trees --individuals 2 --species Dragon", "HomSap"),
        ("simulate out.trees --individuals 2 --population X", "AFR, EUR"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(folder, line, cause):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    ran = cli(line)
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert cause in ran.err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_warnings_are_one_line_on_stderr(folder, workload):
    Path("short.fa").write_text(f">1\n{workload.sequence[:9000]}")
    ran = cli("polarize in.grg out.grg --ancestral short.fa")
    assert (ran.status, ran.err.count("\n")) == (0, 1)
    assert ran.err.startswith("warning: short.fa:")


def test_the_output_may_be_the_input(folder, grg):
    assert cli("polarize in.grg in.grg --ancestral in.fa --force").status == 0
    assert gt.load("in.grg") == gt.polarize(grg, "in.fa").grg


@pytest.mark.subprocess
@pytest.mark.parametrize("offset", [16, 24, 32, 40, 128])
def test_a_huge_count_is_refused_under_a_memory_cap(folder, offset):
    data = bytearray(Path("in.grg").read_bytes())
    struct.pack_into("<Q", data, offset, 2**31 - 4)
    Path("bad.grg").write_bytes(data)
    ran = process("info bad.grg", (resource.RLIMIT_AS, 4 << 30))
    assert (ran.returncode, ran.stderr.count("\n")) == (2, 1)
    assert "damaged" in ran.stderr


@pytest.mark.subprocess
def test_a_full_disk_leaves_the_old_file(folder):
    gt.load("in.grg")  # Cache the kernels first, so that the output is the only write.
    Path("out.grg").write_text("old")
    ran = process("convert in.grg out.grg --force", (resource.RLIMIT_FSIZE, 5000))
    assert (ran.returncode, Path("out.grg").read_text()) == (2, "old")
    assert "out.grg: cannot write" in ran.stderr
    assert not list(folder.glob(".*"))


@pytest.mark.subprocess
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_during_a_write_leaves_the_old_file(folder, number):
    tree = tskit.Tree.generate_star(20_000, span=10**5).tree_sequence
    updates = [gt.Update(position, "A", "G", []) for position in range(1, 50_000)]
    gt.remap(tree, updates).grg.dump("long.grg")
    Path("out.vcf.gz").write_text("old")
    line = [*COMMAND, "export", "long.grg", "out.vcf.gz", "--force"]
    with subprocess.Popen(
        line, stderr=subprocess.PIPE, text=True, preexec_fn=_hear_ctrl_c
    ) as running:
        while running.poll() is None and not any(map(_size, glob.glob(".out*/*"))):
            time.sleep(0.01)
        running.send_signal(number)
        assert "Traceback" not in running.communicate()[1]
    assert running.returncode == -number
    assert Path("out.vcf.gz").read_text() == "old"
    assert number == signal.SIGKILL or not list(folder.glob(".*"))


@pytest.mark.subprocess
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("line", ["export in.grg -", "validate in.grg --json"])
def test_a_full_standard_output(folder, line):
    with open("/dev/full", "w") as full:
        ran = subprocess.run([*COMMAND, *line.split()], stdout=full, stderr=subprocess.PIPE)
    assert (ran.returncode, ran.stderr.count(b"\n")) == (2, 1)


def test_only_the_command_lets_signals_kill_a_long_call():
    before = {number: signal.getsignal(number) for number in signal.valid_signals()}
    with signals.killable():
        assert signal.getsignal(signal.SIGINT) is not signal.SIG_DFL
    signals.clean_up_on_signals()
    try:
        with signals.killable():
            assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
        assert callable(signal.getsignal(signal.SIGTERM))
    finally:
        for number, handler in before.items():
            if signal.getsignal(number) != handler:
                signal.signal(number, handler)


def _hear_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _size(path):
    try:
        return os.path.getsize(path)
    except FileNotFoundError:
        return 0


@pytest.mark.subprocess
def test_a_read_only_install_runs(folder):
    """With no cache folder that can be written, kernels compile in memory."""
    no_cache = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserWideCacheLocator", "XDG_CACHE_HOME": os.devnull}
    ran = process("info in.grg --json", env=os.environ | no_cache)
    assert json.loads(ran.stdout)["num_samples"] == 300


@pytest.mark.subprocess
def test_a_disabled_jit_is_named(folder):
    ran = process("convert in.trees out.grg", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert (ran.returncode, ran.stderr.count("\n")) == (2, 1)
    assert "NUMBA_DISABLE_JIT is set" in ran.stderr
