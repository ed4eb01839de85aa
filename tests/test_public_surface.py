"""What programs written against an earlier release rely on."""

import inspect
import json
import typing
from pathlib import Path

import pytest

import grg_tskit as gt
from grg_tskit import testing
from grg_tskit.cli.commands import cli

RELEASED = json.loads((Path(__file__).parent / "data" / "public_surface.json").read_text())


def public_callables():
    for module in (gt, testing):
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isfunction(item):
                yield name, item
            for member, method in vars(item).items() if inspect.isclass(item) else ():
                if inspect.isfunction(method) and not member.startswith("_"):
                    yield f"{name}.{member}", method


CALLABLES = dict(public_callables())


@pytest.mark.parametrize("name", RELEASED["arguments"])
def test_released_arguments_remain(name):
    found = inspect.signature(CALLABLES[name]).parameters
    for index, (argument, kind, default) in enumerate(RELEASED["arguments"][name]):
        assert found[argument].kind.name == kind
        assert default is None or repr(found[argument].default) == default
        assert kind != "POSITIONAL_OR_KEYWORD" or list(found)[index] == argument


def test_released_classes_and_flags_remain():
    for name, (bases, members) in RELEASED["classes"].items():
        item = getattr(gt, name, None) or getattr(testing, name)
        assert set(bases) <= {base.__name__ for base in item.__mro__}
        assert set(members) <= {*dir(item), *getattr(item, "__dataclass_fields__", ())}
    for command, flags in RELEASED["flags"].items():
        options = cli.commands[command].params
        assert set(flags) <= {flag for o in options for flag in o.opts + o.secondary_opts}


@pytest.mark.parametrize("name", CALLABLES)
def test_signatures_name_their_types(name):
    hints = typing.get_type_hints(CALLABLES[name])
    assert [argument for argument, hint in hints.items() if hint is typing.Any] in ([], ["options"])


def test_an_unknown_option_is_a_type_error(grg):
    with pytest.raises(TypeError, match="batchsize"):
        gt.remap(grg, [], batchsize=1)
