"""What every command shares: `-v`, and the check of its files before it runs."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

import click

from ..core.phases import logger, notices
from .streams import check_files, tell

DIFFERENCES_FOUND = 1


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextlib.contextmanager
def _shown(source: logging.Logger) -> Iterator[None]:
    handler, level = _Handler(), source.level
    source.addHandler(handler)
    source.setLevel(logging.INFO)
    try:
        yield
    finally:
        source.removeHandler(handler)
        source.setLevel(level)


def _note_verbose(context: click.Context, _: Any, value: bool) -> None:
    context.meta["verbose"] = value or context.meta.get("verbose")


verbose = click.option(
    "--verbose",
    "-v",
    is_flag=True,
    expose_value=False,
    callback=_note_verbose,
    help="Log each phase with its time.",
)


class Command(click.Command):
    #: Set by a command that has a check of its own to make first.
    checks_files_itself = False

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        verbose(self)

    def invoke(self, ctx: click.Context) -> Any:
        with ctx.scope(cleanup=False), _shown(logger if ctx.meta.get("verbose") else notices):
            if not self.checks_files_itself:
                check_files()
            return super().invoke(ctx)


class ClosedPipe(Exception):
    """Passes through click, which gives a closed pipe the status of a failed validation."""


@contextlib.contextmanager
def _pipe_watched() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError as error:
        raise ClosedPipe from error


class Group(click.Group):
    command_class = Command

    @_pipe_watched()
    def make_context(self, *arguments: Any, **options: Any) -> click.Context:
        return super().make_context(*arguments, **options)

    @_pipe_watched()
    def invoke(self, ctx: click.Context) -> Any:
        return super().invoke(ctx)
