"""Write reference.md and flags.md from the docstrings and the commands.

Run `python docs/generate.py` after changing either. A test fails while a page is stale.
"""

import inspect
import re
from functools import cached_property
from pathlib import Path

import click

import grg_tskit as gt
from grg_tskit import testing
from grg_tskit.cli.commands import cli
from grg_tskit.methods import Methods

NOTICE = "<!-- Written by docs/generate.py. Change that or the code, and run it again. -->"

REFERENCE = """\
# Python reference

These are the public names. Each entry is its docstring, which `help(grg_tskit.polarize)` shows too.
What the other pages show keeps working in later releases.

Wherever a function takes a graph, it also takes a pygrgl graph, a tree sequence, or the path of a
`.grg`, `.trees` or `.tsz` file, or of a [cohort](cohorts.md) such as a VCF. Graphs and results
print as tables, in notebooks too. Two graphs are `==` when they would make the same file, but for
its [footer](format.md#what-a-file-remembers)."""

ERRORS = """\
## Errors and warnings

| class | also a | raised when |
|---|---|---|
| `GRGError` | | the base of all the errors; itself for a missing extra or a lost cluster |
| `InputError` | `ValueError` | an argument or a dataset cannot be used |
| `FileFormatError` | `InputError` | a file is damaged or of the wrong kind |
| `FileAccessError` | `OSError` | a file cannot be read or written; its `errno` says why |
| `ValidationError` | `AssertionError` | `validate=True`, `raise_if_failed` or an assertion finds \
differences |

A result that may not be what you meant comes with a `GRGWarning`."""

FLAGS = """\
# Every flag

This is what `grg-tskit COMMAND --help` says of each command. [Commands](commands.md) explains what
they have in common: files, pipes, JSON and exit statuses."""

# A name goes in the first section that has it, or a prefix of its module.
SECTIONS = {
    "Making a graph": ("convert", "from_", "simulation"),
    "The graph": ("graph",),
    "Results of queries": ("stats", "topology"),
    "Whole genomes": ("genome",),
    "Validating": ("validat",),
    "Inferring": ("infer", "ancestral"),
    "Editing": ("",),
}
FIELD = re.compile(r"^:(?:param )?(\w+):", re.MULTILINE)
COMMENTED = re.compile(r"((?:^ *#: .*\n)+) *(?:self\.)?(\w+)", re.MULTILINE)


def one_line(text):
    return " ".join(text.split())


def escaped(text):
    """Outside code, Markdown would take these characters for markup."""
    return re.sub(r"(`[^`]*`)|([*<])", lambda found: found[1] or "\\" + found[2], text)


def table(heading, rows):
    lines = [" | ".join(one_line(cell).replace("|", r"\|") for cell in row) for row in rows]
    if lines:
        yield "\n".join([f"| {heading} | meaning |", "|---|---|", *(f"| {x} |" for x in lines)])


def call(name, function):
    """The signature without its types, which each Python prints in its own way."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return f"`{name}{inspect.Signature(bare)}`"


def docstring(item):
    text, *fields = FIELD.split(escaped(inspect.getdoc(item) or ""))
    described = dict(zip(fields[::2], fields[1::2], strict=True))
    result = described.pop("return", None)
    yield text.strip()
    yield from table("argument", [(f"`{name}`", said) for name, said in described.items()])
    if result:
        yield f"**Returns:** {one_line(result)}"


def function_entry(name, function, level="###"):
    yield f"{level} `{name}`"
    yield call(name, function)
    yield from docstring(function)


def members(cls):
    """Each public method, and the description of each attribute, with the bases' first."""
    found = {}
    for base in reversed(cls.__mro__):
        if not base.__module__.startswith("grg_tskit"):
            continue
        comments = COMMENTED.findall(inspect.getsource(base))
        found |= {name: one_line(comment.replace("#:", "")) for comment, name in comments}
        for name in inspect.get_annotations(base):
            found.setdefault(name, "")
        for name, value in vars(base).items():
            if isinstance(value, property | cached_property):
                found[name] = inspect.getdoc(value) or ""
            elif inspect.isfunction(function := inspect.unwrap(value)):
                found[name] = function
    return {name: member for name, member in found.items() if not name.startswith("_")}


def member_entries(prefix, found, level="####"):
    attributes = [(f"`{n}`", escaped(m)) for n, m in found.items() if isinstance(m, str)]
    yield from table("attribute", attributes)
    for name, member in found.items():
        if not isinstance(member, str):
            yield from function_entry(prefix + name, member, level)


def shared_members():
    of_genome = members(gt.Genome)
    return {n: m for n, m in members(gt.GRG).items() if callable(m) and of_genome.get(n) is m}


def class_entry(name, cls):
    yield f"### `{name}`"
    if cls is gt.Update:  # The one class that users make themselves.
        yield call(name, cls)
    yield from docstring(cls)
    found = members(cls)
    if cls in (gt.GRG, gt.Genome):
        yield "It also has the [methods of graphs and genomes](#methods-of-graphs-and-genomes)."
        shared = shared_members()
        found = {n: m for n, m in found.items() if n not in shared}
    yield from member_entries(f"{name}.", found)


def entries(items):
    """Functions before classes, and each kind by name."""
    for name in sorted(items, key=lambda name: (inspect.isclass(items[name]), name)):
        entry = class_entry if inspect.isclass(items[name]) else function_entry
        yield from entry(name, items[name])


def section_of(item):
    module = item.__module__.removeprefix("grg_tskit.")
    name = item.__name__ if module == "api" else module
    return next(title for title, prefixes in SECTIONS.items() if name.startswith(prefixes))


def reference():
    yield REFERENCE
    public = {name: getattr(gt, name) for name in gt.__all__}
    listed = {n: item for n, item in public.items() if callable(item) and f"`{n}`" not in ERRORS}
    for title in SECTIONS:
        if items := {name: item for name, item in listed.items() if section_of(item) == title}:
            yield f"## {title}"
            yield from entries(items)
        if "GRG" in items:
            yield "## Methods of graphs and genomes"
            yield from docstring(Methods)
            yield from member_entries("", shared_members(), "###")
    yield "## Shared options"
    yield f"{gt.options.__doc__} These groups are in `grg_tskit.options`."
    for name, group in vars(gt.options).items():
        if name.endswith("Options"):
            yield f"### `{name}`"
            yield from docstring(group)
    yield ERRORS
    yield "## `grg_tskit.testing`"
    yield from entries({name: getattr(testing, name) for name in testing.__all__})


def argument_usage(argument):
    name = argument.metavar or argument.name.upper() + ("..." if argument.nargs == -1 else "")
    return name if argument.required or name.startswith("[") else f"[{name}]"


def option_row(option):
    """Made from the option's attributes, since click's own help changes with its release."""
    usage = ", ".join([*option.opts, *option.secondary_opts])
    takes_value = not (option.is_flag or option.count)
    if takes_value:
        choices = "|".join(getattr(option.type, "choices", ()))
        usage += " " + (option.metavar or choices or option.type.name.split()[0].upper())
    notes = [escaped(option.help or "")]
    default = option.show_default if isinstance(option.show_default, str) else option.default
    if takes_value and option.show_default and isinstance(default, str | int | float):
        notes.append(f"Default: {default}.")
    if option.required:
        notes.append("Required.")
    return f"`{usage}`", " ".join(notes)


def option_rows(command):
    return [option_row(p) for p in command.params if isinstance(p, click.Option) and not p.hidden]


def flags():
    yield FLAGS
    context = click.Context(cli)
    commands = {name: cli.get_command(context, name) for name in sorted(cli.list_commands(context))}
    rows = {name: option_rows(command) for name, command in commands.items() if not command.hidden}
    common = [row for row in next(iter(rows.values())) if all(row in own for own in rows.values())]
    yield "`grg-tskit --version` prints the release. Every command takes these:"
    yield from table("flag", common)
    for name, own in rows.items():
        command = commands[name]
        arguments = [argument_usage(p) for p in command.params if isinstance(p, click.Argument)]
        yield f"## {name}"
        yield f"`{' '.join(['grg-tskit', name, '[OPTIONS]', *arguments])}`"
        for paragraph in inspect.cleandoc(command.help or "").split("\f")[0].split("\n\n"):
            is_verbatim = paragraph.startswith("\b")
            yield f"```{paragraph[1:]}\n```" if is_verbatim else escaped(paragraph)
        yield from table("flag", [row for row in own if row not in common])


def pages():
    """The text of each generated page, by its file's name."""
    blocks = {"reference.md": reference(), "flags.md": flags()}
    return {name: "\n\n".join([NOTICE, *filter(None, b)]) + "\n" for name, b in blocks.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, encoding="utf-8")
