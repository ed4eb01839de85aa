"""Describe the public surface of whichever grg-tskit is imported.

At a release, `python tests/surface.py > tests/data/public_surface.json` records it.
"""

import dataclasses
import inspect
import json

import click

import grg_tskit as gt
from grg_tskit import testing
from grg_tskit.cli.commands import cli

EXPORTS = {name: getattr(gt, name) for name in gt.__all__} | {
    f"testing.{name}": getattr(testing, name) for name in testing.__all__
}
CLASSES = {name: item for name, item in EXPORTS.items() if inspect.isclass(item)}


def fields_of(cls):
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls) if not field.name.startswith("_")]
    return list(getattr(cls, "_fields", ()))


def members_of(cls):
    """Whether each is called or read. Inherited ones count, but not those of builtin classes."""
    members = dict.fromkeys(fields_of(cls), "attribute")
    for base in reversed(cls.__mro__):
        if base.__module__ == "builtins":
            continue
        for name in [*inspect.get_annotations(base), *vars(base)]:
            is_method = inspect.isroutine(getattr(cls, name, None)) and not hasattr(
                vars(base).get(name),
                "attrname",  # a cached property
            )
            if not name.startswith("_") or (is_method and name in OPERATORS):
                members[name] = "method" if is_method else "attribute"
    return dict(sorted(members.items()))


OPERATORS = {
    f"__{name}__" for name in ("bool", "contains", "eq", "getitem", "iter", "len", "repr", "str")
} | {"_repr_html_"}


def callables():
    """Every function, public method, and constructor of a class with fields."""
    for name, item in EXPORTS.items():
        if name not in CLASSES or fields_of(item):
            yield name, item
        if name in CLASSES:
            for member, kind in members_of(item).items():
                if kind == "method" and not member.startswith("_"):
                    yield f"{name}.{member}", getattr(item, member)


def arguments_of(function):
    """Each argument's name, kind, and the repr of its default, in order."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def parameter_of(parameter):
    found = {"required": parameter.required, "repeats": parameter.multiple or parameter.nargs < 0}
    if isinstance(parameter, click.Option):
        found["values"] = 0 if parameter.is_flag else parameter.nargs
    if isinstance(parameter.type, click.Choice):
        found["choices"] = list(parameter.type.choices)
    return found


def command_of(command):
    parameters = command.get_params(click.Context(command, parent=cli.make_context("", ["info"])))
    return {
        "arguments": [parameter_of(p) for p in parameters if isinstance(p, click.Argument)],
        "flags": {
            flag: parameter_of(p)
            for p in parameters
            if isinstance(p, click.Option)
            for flag in sorted(p.opts + p.secondary_opts)
        },
    }


def describe():
    return {
        "arguments": {name: arguments_of(function) for name, function in callables()},
        "classes": {
            name: {"bases": [base.__name__ for base in cls.__mro__[1:]], "members": members_of(cls)}
            for name, cls in CLASSES.items()
        },
        "commands": {
            name: command_of(command) for name, command in {"": cli, **cli.commands}.items()
        },
    }


if __name__ == "__main__":
    sections = [
        f' "{section}": {{\n'
        + ",\n".join(f'  "{name}": {json.dumps(entry)}' for name, entry in sorted(entries.items()))
        + "\n }"
        for section, entries in describe().items()
    ]
    print("{\n" + ",\n".join(sections) + "\n}")
