"""The kinds of flag, and the flags that several commands share."""

import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import click

from .streams import INPUT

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


REGION, COUNT_OR_ALL = _Region(), _CountOrAll()
ABSENT = click.Choice(["missing", "ref"])


def flag(name: str, text: str, default: bool = False) -> Decorator:
    return click.option(name, is_flag=True, default=default, help=text)


def value(name: str, metavar: str, kind: Any, text: str, **more: Any) -> Decorator:
    return click.option(*name.split(), metavar=metavar, type=kind, help=text, **more)


def file(name: str, text: str, **more: Any) -> Decorator:
    return value(name, "FILE", INPUT, text, **more)


def all_of(*decorators: Decorator) -> Decorator:
    """Several flags as one, in this order."""
    return lambda command: reduce(lambda made, add: add(made), reversed(decorators), command)


def typed(values: dict[str, Any]) -> dict[str, Any]:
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
ancestral = file(
    "--ancestral", "A FASTA or a tar of them, a VCF with INFO/AA, a table, or a tree sequence."
)
force = click.option("--force", "-f", is_flag=True, help="Replace an output that exists.")
threads = value("--threads", "N", WHOLE, "By default one a core.")
resolved = flag("--resolved", "Only the sites whose ancestral allele a polarization found.")
flip_fraction = click.option(
    "--flip-fraction", default=0.1, show_default=True, help="The share of the sites to flip."
)


running = all_of(
    threads,
    value("--scheduler", "ADDRESS", str, "Do the work on the Dask cluster at this address."),
    contigs,
)
coalescences = flag(
    "--coalescences",
    "Compute the counts that grapp's GWAS needs; in a genome, on the diploid contigs.",
)
remapping = all_of(
    coalescences,
    value("--batch-size", "N", WHOLE, "How many sample sets share a traversal; by default 1,024."),
    value("--window", "BP", WHOLE, "The base pairs in one task; by default 200,000."),
    value(
        "--dense-threshold",
        "F",
        float,
        "The share of the samples from which a set is a bitset; by default 0.125.",
    ),
    flag("--count-visits", "Count the node visits that give the overlap factor."),
)
choosing = all_of(
    file("--individuals", "Only these individuals, one name a line."),
    flag("--pass-only", "Only the variants whose FILTER is PASS or `.`."),
)
populations = file("--populations", "A table of name and population.")
reading = all_of(
    choosing,
    populations,
    value("--region", "A-B", REGION, "Only positions A to B, both included."),
    value(
        "--ploidy", "P", WHOLE, "For an input without individuals: each run of P samples is one."
    ),
    file("--individual-names", "Name the individuals from a text file, one a line, or from a VCF."),
)
all_sites = flag(
    "--all-sites",
    "The cohort has its invariant sites too, as lines or as gVCF blocks. The bases that a line "
    "with some call covers are then the callable ones.",
)
isolated_as_missing = flag(
    "--isolated-as-missing/--no-isolated-as-missing",
    "Whether a tree sequence's isolated sample is a missing call, as in tskit.",
    default=True,
)
allow_mismatch = flag("--allow-mismatch", "Go ahead even if a source seems not to fit the sites.")
ZERO_BASED = "Position p is the letter at index p, not the p-th letter."


def polarizing(can_overrule: bool) -> Decorator:
    """A command that takes a graph's own rules by default gets a `--no-` form of each."""

    def rule(name: str, text: str) -> Decorator:
        return flag(f"--{name}/--no-{name}" if can_overrule else f"--{name}", text)

    return all_of(
        ancestral,
        value(
            "--outgroup",
            "NAME",
            str,
            "Instead of --ancestral, an individual or population that is the outgroup. Repeat it "
            "for several, or list them after IN and OUT.",
            multiple=True,
        ),
        flag(
            "--ref-is-ancestral",
            "Instead of --ancestral: another tool has polarized the input, so each site's REF is "
            "its ancestral allele.",
        ),
        rule(
            "indels", "Also polarize other sites than SNVs, where the source names whole alleles."
        ),
        rule("zero-based", ZERO_BASED),
        rule("high-confidence", "Lower-case letters are unknown."),
        value("--min-probability", "PROB", float, "A site with a lower `AA_prob` is unknown."),
        flag("--drop-unresolved", "The `unknown`, `not_snv` and `mismatch` sites go."),
        allow_mismatch,
    )
