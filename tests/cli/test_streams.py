"""Outputs never harm inputs, `-` is a stream, and a signal leaves nothing behind."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import cli

import grg_tskit as gt


def process(line, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.run([sys.executable, "-m", "grg_tskit", *line.split()], **options)


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize(
    ("victim", "line"),
    [
        ("in.grg", "polarize in.grg out.grg --ancestral in.fa --report same"),
        ("in.fa", "polarize in.grg same --ancestral in.fa"),
        ("in.trees", "convert in.trees same"),
        ("in.fa", "convert in.trees same --individual-names in.fa"),
        ("in.grg", "export in.grg same"),
        ("in.fa", "remap in.grg same --updates in.fa"),
        ("in.trees", "flip-workload in.trees same"),
    ],
)
def test_no_output_replaces_an_input_of_another_kind(folder, link, victim, line):
    link(victim, "same")
    before = Path(victim).read_bytes()
    for force in ("", "--force"):
        ran = cli(f"{line} {force}")
        assert (ran.status, "would destroy" in ran.err, "--force" in ran.err) == (2, True, False)
    assert Path(victim).read_bytes() == before


def test_nor_in_python(folder, grg):
    with pytest.raises(gt.InputError, match="would destroy"):
        gt.polarize("in.grg", "in.fa", report="in.grg")
    with pytest.raises(gt.InputError, match="would destroy"):
        grg.write_vcf("in.fa", ancestral="in.fa")


@pytest.mark.subprocess
def test_a_pipeline_of_graphs(folder, grg, workload):
    first = process("convert - -", input=Path("in.trees").read_bytes())
    second = process("polarize - /dev/stdout --ancestral in.fa --validate", input=first.stdout)
    assert b"Samples" in first.stderr and b"flipped" in second.stderr
    Path("out.grg").write_bytes(second.stdout)
    assert gt.load("out.grg") == gt.polarize(grg, workload.sequence).grg


@pytest.mark.subprocess
@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("validate in.grg --source in.trees", 0),
        ("validate in.grg --ancestral in.fa", 1),
        ("export in.grg - --contig 1", 141),
        ("--help", 141),
    ],
)
def test_a_closed_pipe_keeps_the_verdict(folder, line, status):
    read, write = os.pipe()
    os.close(read)
    ran = process(line, stdout=write)
    os.close(write)
    assert (ran.returncode, ran.stderr) == (status, b"")


@pytest.mark.subprocess
@pytest.mark.parametrize("name", ["SIGHUP", "SIGQUIT", "SIGUSR1", "SIGXCPU", "SIGALRM"])
def test_every_signal_removes_the_temporary_file(tmp_path, name):
    code = f"""
import signal
from grg_tskit.core.signals import clean_up_on_signals
from grg_tskit.formats.outputs import replacing
clean_up_on_signals()
with replacing("out") as file:
    signal.raise_signal(signal.{name})
"""
    ran = subprocess.run([sys.executable, "-c", code], cwd=tmp_path)
    assert (ran.returncode, os.listdir(tmp_path)) == (-getattr(signal, name), [])


def test_verbose_logs_each_phase(folder):
    for line in ("-v polarize in.trees a.grg", "polarize in.trees b.grg -v"):
        ran = cli(f"{line} --ancestral in.fa --validate")
        phases = [
            text.partition(":")[0] for text in ran.err.splitlines() if text.endswith((" s", "ing"))
        ]
        assert {"Converting", "Remapping", "Validating"} <= set(phases)
    assert "Remapping" not in cli("polarize in.trees c.grg --ancestral in.fa").err


@pytest.mark.subprocess
def test_a_cache_that_cannot_be_written_only_costs_time(folder):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024))

    settings = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
    ran = process("info in.grg", env=settings, preexec_fn=limit)
    assert (ran.returncode, b"Compiling" in ran.stderr) == (0, True)


def test_a_fault_of_our_own_is_not_a_failed_validation(folder, monkeypatch):
    monkeypatch.setattr(gt, "validate", lambda *_, **__: 1 / 0)
    ran = cli("validate in.grg")
    assert ran.status == 70 and "ZeroDivisionError" in ran.err
