"""What programs written against an earlier release rely on. It may grow, and never shrink."""

import builtins
import inspect
import json
import typing
from pathlib import Path

import pytest
import surface

import grg_tskit as gt

RELEASED = json.loads((Path(__file__).parent / "data" / "public_surface.json").read_text())
TODAY = surface.describe()
FUNCTIONS = {name: item for name, item in surface.callables() if inspect.isfunction(item)}
VARIADIC = "VAR_POSITIONAL", "VAR_KEYWORD"


@pytest.mark.parametrize("name", RELEASED["arguments"])
def test_released_arguments_remain(name):
    today = {argument: rest for argument, *rest in TODAY["arguments"][name]}
    for index, (argument, kind, default) in enumerate(RELEASED["arguments"][name]):
        assert argument in today
        assert today[argument][0] in (kind, "POSITIONAL_OR_KEYWORD")
        assert default in (None, today[argument][1]), argument
        assert kind == "KEYWORD_ONLY" or kind in VARIADIC or list(today)[index] == argument
    for argument in today.keys() - {argument for argument, *_ in RELEASED["arguments"][name]}:
        kind, default = today[argument]
        assert default is not None or kind in VARIADIC, f"{argument} is new, and has no default"


@pytest.mark.parametrize("name", RELEASED["classes"])
def test_released_classes_remain(name):
    released, today = RELEASED["classes"][name], TODAY["classes"][name]
    exported = {cls.__name__ for cls in surface.CLASSES.values()}
    for base in released["bases"]:
        if base in exported or base == "Mapping" or hasattr(builtins, base):
            assert base in today["bases"]
    assert released["members"].items() <= today["members"].items()
    if "tuple" in released["bases"]:  # Programs unpack it, so it cannot grow either.
        assert len(TODAY["arguments"][name]) == len(RELEASED["arguments"][name])


def assert_takes_as_much(today, released):
    assert today.get("values") == released.get("values")
    assert released["required"] or not today["required"]
    assert today["repeats"] or not released["repeats"]
    if "choices" in today:
        assert "choices" in released and set(released["choices"]) <= set(today["choices"])


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_released_commands_remain(name):
    released, today = RELEASED["commands"][name], TODAY["commands"][name]
    for index, argument in enumerate(released["arguments"]):
        assert_takes_as_much(today["arguments"][index], argument)
    for flag, option in released["flags"].items():
        assert_takes_as_much(today["flags"][flag], option)
    new = today["arguments"][len(released["arguments"]) :]
    new += [option for flag, option in today["flags"].items() if flag not in released["flags"]]
    assert not any(parameter["required"] for parameter in new)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_signatures_name_their_types(name):
    hints = typing.get_type_hints(FUNCTIONS[name])
    if FUNCTIONS[name].__module__.startswith("grg_tskit.statistics."):
        del hints["return"]  # As in tskit, it is a number or an array, by the arguments.
    assert [argument for argument, hint in hints.items() if hint is typing.Any] in ([], ["options"])


def test_an_unknown_option_is_a_type_error(grg):
    with pytest.raises(TypeError, match="batchsize"):
        gt.remap(grg, [], batchsize=1)
