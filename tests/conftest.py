import contextlib
import gc
import io
import os
import shutil
import signal
import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import msprime
import pytest
from random_cases import Case

import grg_tskit as gt
from grg_tskit import testing
from grg_tskit.cli import run

SHARED = Path(__file__).parents[2] / "shared" / "data"
AWKWARD = testing.awkward_tree_sequences()


def pytest_configure(config):
    # Under nohup, or in the background, children would inherit signals that are ignored.
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)
    # Idle BLAS threads spin, in the workers and in every process that a test starts.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if config.getoption("numprocesses", None):  # Each worker would compile every kernel.
        # If it fails, the tests say why better than an error here could.
        subprocess.run([sys.executable, "-m", "grg_tskit", "compile"], stdout=subprocess.DEVNULL)


def pytest_collection_modifyitems(items):
    """The slow tests go first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.get_closest_marker("subprocess") is None)
    # The modules and the tests live to the end, so the collector need not look at them again.
    gc.freeze()
    gc.set_threshold(20_000)


def needs(program):
    """Marks a test that runs a real tool as its oracle."""
    absent = pytest.mark.skipif(shutil.which(program) is None, reason=f"{program} is not installed")
    return lambda test: pytest.mark.subprocess(absent(test))


def quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gt.GRGWarning)
        return function(*args, **options)


@pytest.fixture(params=AWKWARD)
def awkward(request):
    return AWKWARD[request.param]


@pytest.fixture(params=range(10))
def case(request):
    return Case(request.param)


@pytest.fixture(scope="session")
def ts():
    """300 haplotypes in two populations, which is enough for the spanning forest to be used."""
    demography = msprime.Demography.island_model([1, 1], 0.5)
    ancestry = msprime.sim_ancestry(
        {0: 90, 1: 60},
        demography=demography,
        sequence_length=20_000,
        recombination_rate=1e-4,
        random_seed=1,
    )
    return msprime.sim_mutations(ancestry, rate=6e-4, random_seed=2)


@pytest.fixture(scope="session")
def grg(ts):
    return gt.from_tree_sequence(ts)


@pytest.fixture(scope="session")
def workload(grg):
    return testing.flip_workload(grg, flip_fraction=0.4)


@pytest.fixture
def folder(tmp_path, monkeypatch, ts, grg, workload):
    """The working directory, with in.trees, in.grg and in.fa."""
    monkeypatch.chdir(tmp_path)
    ts.dump("in.trees")
    grg.dump("in.grg")
    Path("in.fa").write_text(f">22\n{workload.sequence}\n")
    return tmp_path


@pytest.fixture
def drawn(monkeypatch):
    """The figures that are saved."""
    from matplotlib.figure import Figure

    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda *a, **k: figures.append(a[0]) or save(*a, **k))
    return figures


@pytest.fixture
def shared():
    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"the public file {name} is not beside the checkout")
        return SHARED / name

    return find


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def cli(line):
    """Run a command in this process."""
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(action="always", category=gt.GRGWarning),
        pytest.raises(SystemExit) as stop,
    ):
        run(line.split())
    return Ran(stop.value.code, out.getvalue(), err.getvalue())
