"""A signal stops the command and leaves no file, even where an exception would be dropped."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import contextlib, ctypes, signal, sys, time, weakref
from grg_tskit.cli import entry
from grg_tskit.core.signals import uninterrupted
from grg_tskit.formats.outputs import replacing

def send(*_):
    signal.raise_signal({number})

class Finalized:
    __del__ = send

def swallowed():
    with contextlib.suppress(BaseException):
        send()

def command(*_, **__):
    with replacing("out") as file:
        file.write(b"new")
        {steps}

signal.signal(signal.SIGINT, signal.default_int_handler)
entry.cli.main = command
entry.main()
"""
STOPS = signal.SIGINT, signal.SIGTERM


def python(code, folder):
    line = [sys.executable, "-c", code]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=120)


@pytest.mark.subprocess
@pytest.mark.parametrize("number", STOPS)
@pytest.mark.parametrize(
    "steps",
    [
        "Finalized()",
        "Finalized(); time.sleep(20); print('went on')",
        "weakref.finalize(set(), send); time.sleep(20); print('went on')",
        "ctypes.CFUNCTYPE(None)(send)(); time.sleep(20); print('went on')",
        "swallowed()",
        "swallowed(); raise ImportError",
        "with uninterrupted(): send()",
    ],
)
def test_a_dropped_exception_still_stops_the_command(tmp_path, steps, number):
    (tmp_path / "out").write_text("old")
    ran = python(PROGRAM.format(number=int(number), steps=steps), tmp_path)
    assert (ran.returncode, ran.stdout, ran.stderr) == (-number, "", "")
    assert (os.listdir(tmp_path), (tmp_path / "out").read_text()) == (["out"], "old")


@pytest.mark.subprocess
@pytest.mark.parametrize("number", STOPS)
def test_a_signal_that_leaves_a_lock_taken_still_ends_the_command(tmp_path, number):
    steps = (
        "import threading; from grg_tskit.core.threads import in_background; "
        "lock = threading.Lock(); lock.acquire(); in_background(lock.acquire); send()"
    )
    ran = python(PROGRAM.format(number=int(number), steps=steps), tmp_path)
    assert (ran.returncode, ran.stderr, os.listdir(tmp_path)) == (-number, "", [])


@pytest.mark.subprocess
def test_a_signal_while_llvm_asks_for_a_cached_kernel(folder):
    code = """
import glob, signal, sys
from numba.core.codegen import CPUCodeLibrary
from grg_tskit.cli import entry

fetch = CPUCodeLibrary._object_getbuffer_hook

def interrupted(module):
    if (kernel := fetch(module)) is not None and glob.glob(".out*"):
        signal.raise_signal(signal.SIGTERM)
    return kernel

CPUCodeLibrary._object_getbuffer_hook = interrupted
sys.argv[1:] = ["export", "in.grg", "out.vcf", "--contig", "1", "--force"]
entry.main()
"""
    python(code.replace("signal.raise_signal", "print"), folder)  # Fills the cache.
    Path("out.vcf").write_text("old")
    ran = python(code, folder)
    assert (ran.returncode, ran.stderr) == (-signal.SIGTERM, "")
    assert Path("out.vcf").read_text() == "old" and not list(folder.glob(".*"))
