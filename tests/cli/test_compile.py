"""After `compile`, nothing compiles. These reuse whatever the cache already has."""

import os
import subprocess
import sys

import pytest
from conftest import cli
from far_outgroup import write_far_outgroup

from grg_tskit.cli import commands, warm_up

pytestmark = pytest.mark.subprocess

UNCACHED = """
import importlib, pkgutil, numba, grg_tskit
names = [found.name for found in pkgutil.walk_packages(grg_tskit.__path__, "grg_tskit.")]
modules = [importlib.import_module(name) for name in names if not name.endswith("__main__")]
values = [value for module in modules for value in vars(module).values()]
kernels = {value for value in values if isinstance(value, numba.core.dispatcher.Dispatcher)}
assert len(kernels) > 50
print(*sorted(k.py_func.__qualname__ for k in kernels if not k._cache._cache_file._load_index()))
"""
# One process runs them all, since it says that it is compiling whichever command is the cause.
COMMANDS = """
import sys
from grg_tskit.cli import run
for line in sys.argv[1:]:
    print("$", line, file=sys.stderr)
    try:
        run(line.split())
    except SystemExit as stop:
        assert stop.code == 0, line
"""
FOR_EACH_INPUT = [
    "convert {} out.grg -f --validate --coalescences",
    "validate out.grg --source {} --method fingerprint",
    "validate out.grg --source {} --method decode",
    "polarize {} out.grg -f --ancestral c.fa --allow-mismatch --validate --report r.tsv",
    "unpolarize out.grg back.grg -f --validate",
    "export out.grg out.vcf.gz -f --split-alleles",
]
OTHERS = [
    "kinship in.grg",
    "scan in.grg --statistic ihs",
    "scan in.trees --statistic h12 --window 9",
    "freq in.grg --hwe --max-r2 0.5 --min-hwe 1e-6",
    "demo",
    "simulate s.trees --individuals 20 --length 1e5 --seed 1",
    "flip-workload in.grg out.fa",
    "polarize in.grg out.grg -f --ancestral in.fa --count-visits --coalescences --validate",
    "polarize in.trees out.grg -f --ancestral in.fa --dense-threshold 0.5 --threads 1",
    "sfs in.grg --population pop_0 --population pop_1",
    "stats in.grg --population pop_0 --population pop_1 --window 5000",
    "subset in.trees out.grg -f --population pop_0 --validate",
    "convert a.vcf.gz a.grg --individuals names.txt --pass-only --region 2-50 --validate",
    "convert a.vcf.gz a.grg -f",
    "polarize a.grg out.grg -f --outgroup n1 --allow-mismatch --drop-unresolved --validate",
    "remap a.grg out.grg -f --updates a.vcf --validate",
    "subset a.grg few.grg --individuals names.txt --region 1-50 --validate",
    "subset a.grg out.grg -f --ids ids.txt --max-missing 0.5 --max-frequency 0.9 --validate",
    "export few.grg few.vcf",
    "export in.grg stored.trees",
    "export in.grg back.trees --genealogy in.trees",
    "remap a.grg out.grg -f --updates few.vcf --partial --validate",
    "subset a.grg rest.grg --exclude names.txt",
    "add rest.grg out.grg -f --batch few.vcf --validate",
    "add rest.grg out.grg -f --batch few.grg --absent ref --ancestral a.vcf --validate",
    "optimize few.grg out.grg -f --rounds 1 --validate",
    "optimize a.grg out.grg -f --validate",
    "split a.grg pieces --window 1000",
    "convert a.grg left.grg --region 1-99",
    "convert a.grg right.grg --region 100-",
    "merge out.grg left.grg right.grg -f",
    "validate a.grg --source out.grg",
    "sfs a.vcf --folded --project 2000",
    "infer-ancestral far.vcf aa.vcf --outgroup out",
    "infer-ancestral far_unphased.vcf aa.vcf -f --outgroup out",
    "stats a.vcf",
    "individuals a.vcf",
    "export a.vcf exported.bcf",
    "export a.vcf exported.pgen",
    "export a.vcf exported.vcz",
    "convert a.vcf.gz all.grg --all-sites --validate",
    "info a.grg",
    "freq a.grg",
    "carriers a.grg --id rs2",
    "pca in.grg",
    "pca a.grg --components 2",
]


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


@pytest.fixture(scope="module")
def compiled(worker_id):
    if worker_id == "master":  # Before workers start, `pytest_configure` has run it.
        ran = cli("compile")
        assert ran.status == 0, ran.err


def test_every_kernel_is_cached(compiled):
    ran = python("-c", UNCACHED)
    assert (ran.returncode, ran.stdout.split()) == (0, []), ran.stderr


def test_no_command_compiles(compiled, folder):
    assert {line.split()[0] for line in FOR_EACH_INPUT + OTHERS} == {*commands.cli.commands} - {
        "compile"
    }
    inputs = [*warm_up.write_cohorts(), *warm_up.write_trees()]
    write_far_outgroup("far.vcf"), write_far_outgroup("far_unphased.vcf", "/")
    (folder / "c.fa").write_text(f">1\n{'CAAA' * 1000}\n")
    (folder / "names.txt").write_text("n7\nn3\nn4\n")
    (folder / "ids.txt").write_text("rs2\nrs30\n")
    lines = [line.format(name) for name in inputs for line in FOR_EACH_INPUT] + OTHERS
    ran = python("-c", COMMANDS, *lines)
    assert ran.returncode == 0, ran.stderr
    assert "Compiling" not in ran.stderr, ran.stderr


def test_it_says_when_there_is_nowhere_to_cache(tmp_path):
    (tmp_path / "file").touch()
    only_there = {
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    if not hasattr(pytest.importorskip("numba").config, "CACHE_LOCATOR_CLASSES"):
        pytest.skip("this numba always falls back to another folder")
    ran = python("-m", "grg_tskit", "compile", env=os.environ | only_there)
    assert ran.returncode == 2
    assert "Set NUMBA_CACHE_DIR" in ran.stderr
