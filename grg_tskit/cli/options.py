"""Options that several commands share."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import click

from ..remapping.options import OPTIONS
from .streams import EDITED, GRAPH_OUT, INPUT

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


def contig(text: str) -> Decorator:
    return click.option("--contig", metavar="NAME", help=text)


input_contig = contig("The contig to read, if IN has several.")
source = click.argument("source", metavar="IN", type=EDITED)
output = click.argument("output", metavar="OUT.grg", type=GRAPH_OUT)


def take_more_names(given: dict[str, Any]) -> None:
    """`--outgroup A B` leaves B among the arguments."""
    if more := click.get_current_context().args:
        if given["outgroup"] is None:
            raise click.UsageError(f"Got unexpected extra argument ({more[0]})")
        given["outgroup"] += tuple(more)


def _none_if_empty(context: click.Context, param: Any, values: tuple[Any, ...]) -> Any:
    return values or None


def population(text: str) -> Decorator:
    return click.option(
        "--population", multiple=True, metavar="NAME", callback=_none_if_empty, help=text
    )


def ancestral(contig_help: str) -> Decorator:
    return _together(
        click.option(
            "--ancestral",
            metavar="FILE",
            type=INPUT,
            help="A FASTA or a tar of them, a VCF with INFO/AA, a table, or a tree sequence.",
        ),
        contig(contig_help),
        flag("--zero-based", "Position p is the letter at index p, not the p-th letter."),
        flag("--allow-mismatch", "Go ahead even if the source seems not to fit the sites."),
    )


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


region = click.option(
    "--region", type=_Region(), metavar="A-B", help="Only positions A to B, both included."
)
regions = _together(
    click.option(
        "--region",
        type=_Region(),
        multiple=True,
        metavar="A-B",
        callback=_none_if_empty,
        help="Only positions A to B, both included. Repeat it for several.",
    ),
    click.option("--regions", type=INPUT, metavar="BED", help="Only the intervals of a BED file."),
)
pass_only = flag("--pass-only", "Only the variants whose FILTER is PASS or '.'.")
resolved = flag("--resolved", "Only the sites whose ancestral allele a polarization found.")
individuals = click.option(
    "--individuals", type=INPUT, metavar="FILE", help="Only these individuals, one name a line."
)
populations = click.option(
    "--populations", type=INPUT, metavar="FILE", help="A table of name and population."
)
reading = _together(
    region,
    pass_only,
    individuals,
    populations,
    click.option(
        "--ploidy",
        type=WHOLE,
        metavar="P",
        help="Each P samples are one individual, if IN has none.",
    ),
    click.option(
        "--individual-names",
        type=INPUT,
        metavar="FILE",
        help="Name the individuals from a text file, one a line, or from a VCF.",
    ),
)
flip_fraction = click.option(
    "--flip-fraction", default=0.1, show_default=True, help="The share of the sites to flip."
)
polarizing = _together(
    click.option(
        "--outgroup",
        multiple=True,
        metavar="NAME",
        callback=_none_if_empty,
        help="Instead of --ancestral, an individual or population that is the outgroup. "
        "Repeat it for several, or list them after IN and OUT.",
    ),
    flag("--indels", "Also polarize sites that are not SNVs, if the source names whole alleles."),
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


genome = _together(
    flag("--all-contigs", "Take every contig of IN, which may be a folder. OUT is then a folder."),
    flag("--resume", "With --all-contigs, keep the contigs that an earlier run finished."),
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="With --all-contigs, do the work on this Dask cluster."
)
