"""A command's files and streams, and its summary: in words, or with `--json` as one object."""

import contextlib
import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import asdict
from typing import IO, Any

import click

from ..core.display import printable
from ..core.paths import NamedPath
from ..formats.files import is_genome, is_stream, reading
from ..formats.outputs import check_not_an_input, check_outputs, descriptor, same_file
from ..formats.registry import check_name, export_files, export_format, file_kind, promises

_STDOUT = "/dev/stdout"


def _spooled(source: IO[bytes], name: str, context: click.Context) -> NamedPath:
    """Readers go back and forth, so a pipe is copied to a file, which Linux need not name."""
    unnamed = os.path.isdir("/proc/self/fd")
    file = context.with_resource(
        (tempfile.TemporaryFile if unnamed else tempfile.NamedTemporaryFile)()
    )
    shutil.copyfileobj(source, file, 1 << 20)
    file.flush()
    return NamedPath(f"/proc/self/fd/{file.fileno()}" if unnamed else file.name, name)


class InputPath(click.ParamType):
    name = "file"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if value == "-":
            if sys.stdin is None or sys.stdin.isatty() or ctx.meta.get("stdin is read"):
                self.fail("- is standard input, but nothing is left to read there", param, ctx)
            ctx.meta["stdin is read"] = True
            return _spooled(sys.stdin.buffer, "stdin", ctx)
        if is_stream(value) and not same_file(value, os.devnull):
            with reading(value) as pipe:
                return _spooled(pipe, value, ctx)
        return NamedPath(value, value)


class _Names(InputPath):
    """A file of names, or else a few names between commas. A mistyped path stays a path."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if os.path.exists(value) or re.search(r"^-$|/|\.(txt|[ct]sv|list|keep|fam|gz|.cf)$", value):
            return super().convert(value, param, ctx)
        return [name.strip() for name in value.split(",") if name.strip()]


class Output(click.ParamType):
    """`kind` is what is written there, or None if the name chooses the format."""

    name = "file"

    def __init__(self, kind: str | None, is_text: bool = False) -> None:
        self.kind, self._is_text = kind, is_text

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        path = _STDOUT if value == "-" else value
        if descriptor(path) == 1 or (is_stream(path) and same_file(path, _STDOUT)):
            if not self._is_text and os.isatty(1):
                self.fail("this output is binary, so pipe it or name a file", param, ctx)
            ctx.meta["stdout is taken"] = True
        return path


def names_trees(path: str) -> bool:
    return promises(path, "a tree sequence") or promises(path, "a tszip file")


#: The command's graph may replace an `EDITED` input, if that is a graph.
INPUT, EDITED = InputPath(), InputPath()
NAMES = _Names()
GRAPH_OUT, TREES_OUT = Output("a graph"), Output("a tree sequence")
#: `export` writes another format instead, if the name says so.
EXPORT_OUT, FASTA_OUT, TSV_OUT = (Output(kind, is_text=True) for kind in ("VCF", "FASTA", "TSV"))
VCF_OUT = Output("VCF", is_text=True)
PLOT_OUT = Output(None)


def _values(context: click.Context, kind: type) -> Iterator[tuple[Any, Any]]:
    given = context.params | context.meta.get("conditions", {})
    for param in context.command.params:
        value = given.get(param.name or "")
        if isinstance(param.type, kind) and value is not None:
            yield from ((param, v) for v in (value if isinstance(value, tuple) else [value]))


def writes_genome() -> bool:
    """The runner then checks the files, and publishes them itself."""
    given = click.get_current_context().params
    if "all_contigs" not in given:  # Only the edits have that flag.
        return False
    count = len(given["contigs"])
    return given["all_contigs"] or count > 1 or (not count and is_genome(given["source"]))


def _replaces_graph(path: str, source: Any) -> bool:
    return same_file(path, source) and os.path.isfile(source) and file_kind(source) == "grg"


def check_files() -> None:
    """Refuse, before the work, an output that cannot be written or that would destroy an input.

    The outputs then wait for each other, whichever function writes them.
    """
    context, paths = click.get_current_context(), list[Any]()
    outputs = list(_values(context, Output))
    for output, path in outputs:
        may_replace = EDITED if output.type is GRAPH_OUT else None
        inputs = [
            source
            for role, source in _values(context, InputPath)
            if not (role.type is may_replace and _replaces_graph(path, source))
        ]
        files = [path, *export_files(path)[1:]] if output.type is EXPORT_OUT else [path]
        check_outputs(files, inputs=inputs)
        paths += files
    check_outputs(paths)
    for output, path in outputs:
        kind, is_export = output.type.kind, output.type is EXPORT_OUT
        if is_export and names_trees(path):
            check_name(path, "a tree sequence")
        elif kind and (not is_export or export_format(path).name == "vcf"):
            check_name(path, kind)
        context.params[output.name] = context.meta["outputs"].joined_by(path)
    # Last, since --force is no advice where something else is wrong.
    check_outputs(paths, is_forced())


def check_inputs_are_spared() -> None:
    """For a genome's job that is given a copy of IN, and so cannot tell what the inputs are."""
    context = click.get_current_context()
    for output, path in _values(context, Output):
        given = (source for _, source in _values(context, InputPath))
        in_place = output.type is GRAPH_OUT and is_genome(path)
        check_not_an_input(path, [s for s in given if not (in_place and same_file(s, path))])


def is_forced() -> bool:
    return click.get_current_context().meta.get("force", False)


def publish() -> None:
    click.get_current_context().meta["outputs"].publish()


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def silence(stream: Any) -> None:
    """Let a stream that has failed drop what it holds, so that it does not fail again at exit."""
    with contextlib.suppress(OSError, ValueError, AttributeError), open(os.devnull, "wb") as null:
        os.dup2(null.fileno(), stream.fileno())


def tell(message: object) -> None:
    """Write to standard error. If nobody listens, that is no reason to stop."""
    try:
        click.echo(message, err=True)
    except OSError:
        silence(sys.stderr)


def say(summary: object) -> None:
    """Print a summary, on standard error if the data goes to standard output."""
    if click.get_current_context().meta.get("stdout is taken"):
        return tell(summary)
    try:
        click.echo(summary)
    except BrokenPipeError:  # The reader has seen enough, and the status is still the work's.
        silence(sys.stdout)


def graph_in(source: Any, contig: str | None) -> Any:
    from ..building.sources import tables_of
    from ..graph import GRG

    return GRG(tables_of(source, contig, on_terminal()))


_GRAPH_FIELDS = (
    *("num_samples", "num_individuals", "ploidy", "phased", "num_sites", "num_mutations"),
    *("num_nodes", "num_edges", "bp_range", "population_names"),
    *("has_missing_data", "has_coalescences", "contig", "contig_length", "provenances"),
)


def wants_json() -> bool:
    return bool(click.get_current_context().meta.get("json"))


def readings() -> list[str]:
    """What the command has noted so far of how it read its tables, each line once."""
    return list(dict.fromkeys(click.get_current_context().meta["readings"]))


def finish(summary: object, /, **fields: Any) -> None:
    """Put the outputs in place, and only then report success. `fields` are for `--json`."""
    publish()
    if wants_json():
        say(json.dumps(fields | {"readings": readings()}, indent=2))
    else:
        say("\n".join([str(summary), *map(printable, readings())]))


def graph_fields(grg: Any) -> dict[str, Any]:
    return {name: getattr(grg, name) for name in _GRAPH_FIELDS}


def edit_fields(result: Any) -> dict[str, Any]:
    fields = graph_fields(result.grg) | {"validated": result.validation is not None}
    fields["stats"] = asdict(result.stats)
    if hasattr(result, "sites"):
        fields["outcomes"] = result.sites.counts()
    return fields


def save(result: Any, output: str) -> None:
    """Write what an edit returned, unless it is a genome and so is written, and tell of it."""
    if hasattr(result, "summaries"):
        return finish(result, contigs=result.summaries)
    if hasattr(result, "grg"):
        result.grg.dump(output)
        summary = result if result.stats.node_visits is None else f"{result}\n{result.stats}"
        return finish(summary, **edit_fields(result))
    result.dump(output)
    summary = result if result.validation is None else f"{result}\n{result.validation}"
    finish(summary, **graph_fields(result), validated=bool(result.validation))
