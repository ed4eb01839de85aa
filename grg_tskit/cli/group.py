"""The `grg-tskit` group, and what its commands share: `-v`, `--json`, and early checks."""

import contextlib
import logging
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import click

import grg_tskit as gt

from ..core.display import logger, notices, readings
from ..formats.outputs import together
from ..formats.registry import readable_formats
from .streams import batch_outputs, check_files, tell, writes_genome

DIFFERENCES_FOUND = 1


class _Handler(logging.Handler):
    def __init__(self, take: Callable[[str], None]) -> None:
        super().__init__()
        self._take = take

    def emit(self, record: logging.LogRecord) -> None:
        self._take(record.getMessage())


@contextlib.contextmanager
def _heard(
    source: logging.Logger, take: Callable[[str], None], propagate: bool = True
) -> Iterator[None]:
    handler, level, propagated = _Handler(take), source.level, source.propagate
    source.addHandler(handler)
    source.setLevel(logging.INFO)
    source.propagate = propagated and propagate
    try:
        yield
    finally:
        source.removeHandler(handler)
        source.setLevel(level)
        source.propagate = propagated


def _switch(name: str, *more: str, text: str) -> Callable[[Any], Any]:
    """A flag that goes in the context's `meta`, so that no command has to pass it on."""

    def note(context: click.Context, _: Any, value: bool) -> None:
        context.meta[name] = value or context.meta.get(name)

    return click.option(
        f"--{name}", *more, is_flag=True, expose_value=False, callback=note, help=text
    )


verbose = _switch("verbose", "-v", text="Log each phase with its time.")
_as_json = _switch("json", text="Print the summary as one JSON object.")


class Command(click.Command):
    def check_first(self, **params: Any) -> None:
        """For a command whose files can be wrong in a way that `check_files` would misname."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        verbose(_as_json(self))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """click would keep the last value of a repeated flag, and drop the others unseen."""
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for param, uses in Counter(given).items():
            if uses > 1 and isinstance(param, click.Option) and not ctx.resilient_parsing:
                is_switch = param.is_flag and not param.secondary_opts
                if not (param.multiple or is_switch):
                    names = " or ".join([*param.opts, *param.secondary_opts])
                    raise click.UsageError(f"{names} is given {uses} times, but takes one value")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        ctx.meta["readings"] = []
        with (
            ctx.scope(cleanup=False),
            _heard(logger if ctx.meta.get("verbose") else notices, tell),
            _heard(readings, ctx.meta["readings"].append, propagate=False),
            together(force=ctx.params.get("force", False)) as ctx.meta["outputs"],
        ):
            if not writes_genome():
                self.check_first(**ctx.params)
                check_files()
                batch_outputs(ctx.meta["outputs"])
            return super().invoke(ctx)


class Group(click.Group):
    command_class = Command


_HELP = f"""Make genotype representation graphs of trees and cohorts, edit them, and prove them.

IN is a .grg, a .trees or .tsz file, a cohort as {readable_formats()}, or the folder of a genome.
A file named - is standard input or output. The exit status is 0 for success, 1 when validation
finds differences, and 2 for bad input.
"""
cli = Group("cli", help=_HELP, context_settings={"help_option_names": ["-h", "--help"]})
click.version_option(gt.__version__)(verbose(cli))
