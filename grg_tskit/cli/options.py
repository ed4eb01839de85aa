"""Options that several commands share."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from ..remapping.options import OPTIONS

Decorator = Callable[[Any], Any]


class _WholeNumber(click.ParamType):
    """Also takes the forms 1e6 and 200_000."""

    name = "integer"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        for parse in (int, float):
            try:
                if (number := parse(value)) == int(number):
                    return int(number)
            except (ValueError, OverflowError):
                continue
        self.fail(f"{value!r} is not a whole number", param, ctx)


WHOLE = _WholeNumber()


def _together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def flag(name: str, text: str) -> Decorator:
    return click.option(name, is_flag=True, help=text)


force = click.option("--force", "-f", is_flag=True, help="Replace an output that exists.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
coalescences = flag("--coalescences", "Compute the counts that grapp's GWAS needs.")
validate = flag(
    "--validate", "Prove the result strictly first. A failure exits 1 and writes nothing."
)
threads = click.option("--threads", type=WHOLE, metavar="N", help="By default one a core.")
isolated = click.option(
    "--isolated-as-missing/--no-isolated-as-missing",
    default=True,
    help="Whether a tree sequence's isolated samples are missing calls, as by default.",
)


def ancestral(required: bool, contig_help: str) -> Decorator:
    return _together(
        click.option(
            "--ancestral",
            metavar="FASTA",
            type=Path,  # A bare string could be taken for a sequence.
            required=required,
            help="The ancestral sequence.",
        ),
        click.option("--contig", metavar="NAME", help=contig_help),
        flag("--zero-based", "Position p is the letter at index p, not the p-th letter."),
        flag("--allow-mismatch", "Go ahead even if the sequence seems not to fit the sites."),
    )


unresolved = _together(
    flag("--high-confidence", "Lower-case letters are unknown."),
    flag("--drop-unresolved", "The unknown, not_snv and mismatch sites are dropped."),
)


def _remapper_flags() -> Iterator[Decorator]:
    for name, (kind, option) in OPTIONS.items():
        spelling = f"--{name.replace('_', '-')}"
        if option.metavar == "":
            yield flag(spelling, option.help)
        elif option.metavar is not None:
            parse = {int | None: WHOLE, float | None: float}.get(kind, str)
            yield click.option(spelling, type=parse, metavar=option.metavar, help=option.help)


remapper = _together(*_remapper_flags())
