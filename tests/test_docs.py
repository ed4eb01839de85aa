"""The manual's code and the scripts in simulations/ run, and the reference is whole."""

import contextlib
import inspect
import io
import json
import os
import re
import runpy
import subprocess
import sys
import typing
import warnings
from collections.abc import Mapping
from pathlib import Path

import pytest
from conftest import AWKWARD

import grg_tskit as gt
from grg_tskit import testing
from grg_tskit.methods import Methods

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(
    r"(?<!<!-- not run -->\n)^```(python|console)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)
PAGES = [p for p in (ROOT / "README.md", *ROOT.glob("docs/*.md")) if EXAMPLE.search(p.read_text())]
PUBLIC = {name: getattr(module, name) for module in (gt, testing) for name in module.__all__}


def script(name, *arguments):
    line = [sys.executable, ROOT / "simulations" / name, *map(str, arguments)]
    ran = subprocess.run(line, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def output_of(language, code, names):
    if language == "python":
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, names)
        return printed.getvalue()
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    line, environment = ["bash", "-eo", "pipefail", "-c", code], os.environ | {"PATH": path}
    ran = subprocess.run(line, capture_output=True, text=True, env=environment)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def tokens(text):
    """Words and numbers. Times vary, and the size of a graph is not a promise."""
    text = re.sub(r"(?m)^( +(?:Nodes|Edges|Remapping) ).*|grg-tskit [\d.]+", r"\1", text)
    found = re.findall(r"[A-Za-z_]\w*|-?\d+(?:,\d{3})*\.?\d*(?:e[-+]\d+)?", text)
    return [float(t.replace(",", "")) if re.match(r"[-\d]", t) else t for t in found]


def test_a_wrong_number_in_an_example_is_noticed():
    assert tokens("[1 0 0 -1]") != pytest.approx(tokens("[1 0 0 1]"), abs=1e-4)
    assert tokens("  Edges  1,024 (+3)\n  Sites 7") == tokens("  Edges  998\n  Sites 7")


@pytest.mark.subprocess
@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.stem)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch, shared):
    monkeypatch.chdir(tmp_path)
    Path("docs").symlink_to(ROOT / "docs")
    names = {}
    with warnings.catch_warnings():
        for example in EXAMPLE.finditer(page.read_text()):
            language, code, shown = example.groups()
            for name in re.findall(r"(?:1000g|birch)_\w+\.vcf\.gz", code):
                if not Path(name).exists():
                    Path(name).symlink_to(shared(name))
            found = output_of(language, code, names)
            assert shown is None or tokens(found) == pytest.approx(tokens(shown), abs=1e-4)


def test_the_generated_pages_are_current():
    for name, text in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]().items():
        stored = (ROOT / "docs" / name).read_text(encoding="utf-8")
        assert stored == text, "run python docs/generate.py"


def test_the_reference_names_everything_public():
    page = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    names = {name.split(".")[-1] for name, _ in documented_items()}
    assert names - set(re.findall(r"`(?:\w+\.)?(\w+)`", page)) == set()


def test_the_awkward_cases_are_listed():
    section = (ROOT / "docs/format.md").read_text().split("## Awkward tree sequences")[1]
    listed = re.findall(r"^\| `(\w+)`", section, re.MULTILINE)
    assert listed == list(AWKWARD)


def documented_items():
    for name, item in PUBLIC.items():
        yield name, item
        for member, value in inspect.getmembers(item) if inspect.isclass(item) else ():
            is_ours = member[0] != "_" and not hasattr(Mapping, member)
            if is_ours and (inspect.isfunction(value) or isinstance(value, property)):
                yield f"{name}.{member}", value


def described(item):
    return set(re.findall(r":param (\w+):", item.__doc__))


def test_docstrings_give_every_argument_and_result():
    groups = [group for name, group in vars(gt.options).items() if name.endswith("Options")]
    of_functions, of_methods = set().union(*map(described, groups)), described(Methods)
    for name, item in documented_items():
        assert item.__doc__, name
        if inspect.isfunction(item):
            signature = inspect.signature(item)
            taken = set(signature.parameters) - {"self"}
            shared = of_methods if hasattr(Methods, item.__name__) else set()
            if "options" in taken:
                [keywords] = typing.get_args(signature.parameters["options"].annotation)
                taken |= keywords.__optional_keys__
                shared = shared | of_functions | {"options"}
                if re.search(r":param options: Those of `\w+`", item.__doc__):
                    shared |= keywords.__optional_keys__
            assert taken - shared <= described(item) <= taken, name
            assert (":return:" in item.__doc__) == (signature.return_annotation is not None), name


@pytest.mark.subprocess
def test_the_pipeline(tmp_path):
    arguments = tmp_path, "--contigs", 21, 22, "--individuals", 20, "--length", 50_000
    assert script("pipeline.py", *arguments).count("validated") == 2
    assert json.loads((tmp_path / "chr21.json").read_text())["validation"]["ok"]
    assert gt.load(tmp_path / "chr22.grg").has_coalescences
    assert script("pipeline.py", *arguments).count("already done") == 2


@pytest.mark.subprocess
def test_the_papers_experiments(tmp_path):
    assert "map_mutations" in script("paper_experiments.py", "--quick", "--cache", tmp_path)
    runs = json.loads((tmp_path / "paper.json").read_text())["400"]["batches"]
    assert runs["1"]["overlap"] == 1 < runs["1024"]["overlap"]
    assert (tmp_path / "paper.png").stat().st_size > 0
