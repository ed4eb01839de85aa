"""A user's type checker, and Python itself, know every public function's keywords and result."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest

import grg_tskit as gt
from grg_tskit import testing
from grg_tskit.cli.commands import cli

CALLS = {
    f"{prefix}.{name}": function
    for prefix, owner in (("gt", gt), ("testing", testing), ("grg", gt.GRG))
    for name in getattr(owner, "__all__", dir(owner))
    if inspect.isfunction(function := getattr(owner, name)) and name[0] != "_"
}
#: The packages of these results have no types of their own.
FOREIGN = {"grg.linear_operator", "grg.to_pygrgl", "grg.to_tree_sequence", "gt.simulate"}


def call(name, *more):
    """With a stand-in of any type for each argument that is required."""
    parameters = inspect.signature(CALLS[name]).parameters.values()
    needed = (p for p in parameters if p.default is p.empty and p.name not in ("self", "options"))
    return f"{name}({', '.join([*(f'{p.name}=x' for p in needed), *more])})"


@pytest.mark.subprocess
def test_mypy_knows_every_keyword_and_result(tmp_path):
    edits = [name for name, f in CALLS.items() if "folder" in inspect.signature(f).parameters]
    edits.remove("gt.load_genome")
    revealed = [*map(call, CALLS), *(call(name, "folder='g'") for name in edits)]
    lines = [
        "from typing import Any; import grg_tskit as gt; from grg_tskit import testing",
        "def use(grg: gt.GRG, x: Any) -> None:",
        *(f"    {call(name, 'misspelt=1')}" for name in CALLS),
        *(f"    reveal_type({line})" for line in revealed),
    ]
    (tmp_path / "program.py").write_text("\n".join(lines))
    line, root = [sys.executable, "-m", "mypy", tmp_path / "program.py"], Path(__file__).parents[1]
    said = subprocess.run(line, capture_output=True, text=True, cwd=root).stdout
    assert said.count('Unexpected keyword argument "misspelt"') == len(CALLS)
    types = re.findall(r'Revealed type is "(.*)"', said)
    results = dict(zip(CALLS, types, strict=False))
    assert {name for name, result in results.items() if result == "Any"} <= FOREIGN
    assert results["gt.polarize"].endswith("PolarizeResult") and results["gt.subset"].endswith(
        "GRG"
    )
    assert [kind.rpartition(".")[2] for kind in types[len(CALLS) :]] == ["Genome"] * len(edits)


@pytest.mark.parametrize("name", [name for name in CALLS if name.startswith("gt.")])
def test_a_misspelt_keyword_is_a_type_error(name, grg):
    assert not hasattr(CALLS[name], "__signature__")
    with pytest.raises(TypeError, match="misspelt"):
        eval(call(name, "misspelt=1"), {"gt": gt, "x": grg})


@pytest.mark.parametrize(
    "name",
    [
        "add",
        "convert",
        "infer-ancestral",
        "optimize",
        "polarize",
        "remap",
        "subset",
        "unpolarize",
        "validate",
    ],
)
def test_each_flag_is_a_keyword(name):
    function = getattr(gt, {"add": "add_individuals"}.get(name, name.replace("-", "_")))
    parameters = inspect.signature(function).parameters
    [options] = parameters["options"].annotation.__args__
    flags = {p.name for p in cli.commands[name].params if isinstance(p, click.Option)}
    # In Python, the conditions that every command takes are a call of `subset`.
    flags -= {p.name for p in cli.commands[name].params if getattr(p, "hidden", False)}
    own = {"all_contigs", "force", "json", "verbose"}
    assert flags - own <= {*parameters, *options.__optional_keys__}
