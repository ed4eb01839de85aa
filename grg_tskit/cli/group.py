"""The `grg-tskit` group, and what its commands share: some switches, and early checks."""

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
from .choosing import take_contig_of_region
from .streams import Output, check_files, is_forced, tell, writes_genome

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
        context.meta[name] = value or context.meta.get(name, False)

    return click.option(
        f"--{name}", *more, is_flag=True, expose_value=False, callback=note, help=text
    )


verbose = _switch("verbose", "-v", text="Log each phase with its time.")
force = _switch("force", "-f", text="Replace an output that exists.")
_as_json = _switch("json", text="Print the summary as one JSON object.")
#: `--outgroup A B` leaves B among the arguments. These flags take all that are left over.
_LISTS = "outgroup", "project"


class Command(click.Command):
    allow_extra_args = True

    def check_first(self, **params: Any) -> None:
        """For a command whose files can be wrong in a way that `check_files` would misname."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if any(isinstance(param.type, Output) for param in self.params):
            force(self)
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
        extra = super().parse_args(ctx, args)
        take_contig_of_region(ctx)
        for param in self.params:
            if param.name in _LISTS and ctx.params.get(param.name):
                ctx.params[param.name] += param.type_cast_value(ctx, extra)
                return []
        if extra and not ctx.resilient_parsing:
            raise click.UsageError(f"Got unexpected extra argument ({extra[0]})")
        return []

    def invoke(self, ctx: click.Context) -> Any:
        ctx.meta["readings"] = []
        with (
            ctx.scope(cleanup=False),
            _heard(logger if ctx.meta.get("verbose") else notices, tell),
            _heard(readings, ctx.meta["readings"].append, propagate=False),
            together(force=is_forced()) as ctx.meta["outputs"],
        ):
            if not writes_genome():
                self.check_first(**ctx.params)
                check_files()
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
