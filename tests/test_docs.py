"""The manual's code and the scripts in simulations/ run, and the reference is whole."""

import inspect
import json
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from conftest import cli

import grg_tskit as gt
from grg_tskit import testing

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    found = re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert found
    return found


def script(name, *arguments):
    line = [sys.executable, ROOT / "simulations" / name, *map(str, arguments)]
    ran = subprocess.run(line, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.mark.parametrize("page", ["tutorial", "editing", "validating"])
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        exec("\n".join(blocks(f"docs/{page}.md", "python")), {})


def test_the_readme_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in blocks("README.md", "console")[0].splitlines():
        assert cli(line.removeprefix("grg-tskit")).status == 0
    exec(blocks("README.md", "python")[0], {})


def test_the_reference_names_everything_public():
    words = set(re.findall(r"\w+", (ROOT / "docs/reference.md").read_text()))
    names = {*gt.__all__, *testing.__all__, *(name for name in dir(gt.GRG) if name[0] != "_")}
    for item in (getattr(gt, name) for name in gt.__all__):
        names |= set(inspect.signature(item).parameters) if inspect.isfunction(item) else set()
    assert names - words == set()


def test_the_pipeline(tmp_path):
    arguments = tmp_path, "--contigs", 21, 22, "--individuals", 20, "--length", 50_000
    assert script("pipeline.py", *arguments).count("validated") == 2
    assert json.loads((tmp_path / "chr21.json").read_text())["validation"]["ok"]
    assert gt.load(tmp_path / "chr22.grg").has_coalescences
    assert script("pipeline.py", *arguments).count("already done") == 2


def test_the_papers_experiments(tmp_path):
    assert "map_mutations" in script("paper_experiments.py", "--quick", "--cache", tmp_path)
    runs = json.loads((tmp_path / "paper.json").read_text())["400"]["batches"]
    assert runs["1"]["overlap"] == 1 < runs["1024"]["overlap"]
    assert (tmp_path / "paper.png").stat().st_size > 0
