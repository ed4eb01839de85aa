"""Flags: those that the jobs' options declare, and a few that several commands share."""

import re
from collections.abc import Callable
from typing import Any

import click

from ..core.options import Local, Option, Options
from .streams import INPUT, PLOT_OUT, TSV_OUT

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


class _Region(click.ParamType):
    """`A-B` counts from 1 and includes B. It becomes the half-open pair that Python takes."""

    name = "region"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[int, int]:
        found = re.fullmatch(r"([^-:]+)-([^-:]*)", value.replace(",", ""))
        if not found:
            self.fail(f"{value!r} is not A-B; name a chromosome with --contig", param, ctx)
        first, last = (WHOLE.convert(end or 2**63 - 2, param, ctx) for end in found.groups())
        if last < first:
            self.fail(f"{value!r} ends before it starts", param, ctx)
        return first, last + 1


class _CountOrAll(click.ParamType):
    name = "count"

    def convert(self, value: Any, param: Any, ctx: Any) -> int | None:
        if value != "all" and not value.isdecimal():
            self.fail(f"{value!r} is neither a whole number nor 'all'", param, ctx)
        return None if value == "all" else int(value)


#: How a value is parsed, by its metavar. Any other metavar lists the choices.
_TYPES: dict[str, Any] = {
    **dict.fromkeys(("N", "P", "BP"), WHOLE),
    **dict.fromkeys(("FILE", "BED"), INPUT),
    **dict.fromkeys(("NAME", "ADDRESS"), str),
    **dict.fromkeys(("F", "PROB"), float),
    "A-B": _Region(),
    "N|all": _CountOrAll(),
    "SITES.tsv": TSV_OUT,
    "SFS.png": PLOT_OUT,
}


def flag(name: str, text: str) -> Decorator:
    return click.option(name, is_flag=True, help=text)


def _declared_flag(name: str, option: Option, can_be_negated: bool) -> Decorator:
    spelling, text = option.flag or name.replace("_", "-"), f"{option.help or option.described}."
    if option.metavar is None:
        negation = f"/--no-{spelling}" if can_be_negated or option.default else ""
        return click.option(
            f"--{spelling}{negation}", is_flag=True, default=option.default, help=text
        )
    metavar = option.metavar.removesuffix("...")
    return click.option(
        f"--{spelling}",
        name,
        type=_TYPES.get(metavar) or click.Choice(metavar.split("|")),
        metavar=metavar,
        multiple=metavar != option.metavar,
        help=text,
    )


def flags(options: type[Options], only: str = "", negated: tuple[str, ...] = ()) -> Decorator:
    """Those of all these options, or `only` of some. The `negated` also get a `--no-` form."""

    def decorate(command: Any) -> Any:
        for name, option in reversed(options.declared().items()):
            has_flag = option.metavar is not None or isinstance(option.default, bool)
            if has_flag and name not in ("progress", "force") and name in (only.split() or [name]):
                command = _declared_flag(name, option, name in negated)(command)
        return command

    return decorate


def typed(values: dict[str, object]) -> dict[str, object]:
    """The flags that were typed. The function has its own defaults for the others."""
    context = click.get_current_context()
    default = click.core.ParameterSource.DEFAULT
    found = {n: v for n, v in values.items() if context.get_parameter_source(n) is not default}
    if context.args:  # `--outgroup A B` leaves B among the arguments.
        if not isinstance(names := found.get("outgroup"), tuple):
            raise click.UsageError(f"Got unexpected extra argument ({context.args[0]})")
        found["outgroup"] = (*names, *context.args)
    return found


def contig(text: str) -> Decorator:
    return click.option("--contig", metavar="NAME", help=text)


def population(text: str) -> Decorator:
    return click.option(
        "--population",
        multiple=True,
        metavar="NAME",
        callback=lambda context, param, names: names or None,
        help=text,
    )


contigs = click.option(
    "--contig",
    "contigs",
    multiple=True,
    metavar="NAME",
    help="The contig to read from files that have several. Repeat it for more.",
)
ancestral = click.option(
    "--ancestral",
    metavar="FILE",
    type=INPUT,
    help="A FASTA or a tar of them, a VCF with INFO/AA, a table, or a tree sequence.",
)
force = click.option("--force", "-f", is_flag=True, help="Replace an output that exists.")
threads = flags(Local)
resolved = flag("--resolved", "Only the sites whose ancestral allele a polarization found.")
flip_fraction = click.option(
    "--flip-fraction", default=0.1, show_default=True, help="The share of the sites to flip."
)
