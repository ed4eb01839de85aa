"""The kinds of flag, and the flags that several commands share."""

import contextlib
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import click

from .streams import INPUT, NAMES

Decorator = Callable[[Any], Any]


def integer(text: Any) -> int:
    """Also takes the forms 1e6 and 200_000."""
    for parse in (int, float):
        with contextlib.suppress(ValueError, OverflowError):
            if (number := parse(text)) == int(number):
                return int(number)
    raise click.BadParameter(f"{text!r} is not a whole number")


class Region(tuple[int, int]):
    """The half-open pair that Python takes. It may have been typed with its contig."""

    contig: str | None = None


def region(text: str) -> Region:
    """`A-B` counts from 1 and includes B."""
    contig, _, bounds = text.rpartition(":")
    if not (found := re.fullmatch(r"([^-]+)-([^-]*)", bounds.replace(",", ""))):
        raise click.BadParameter(f"{text!r} is neither A-B nor CONTIG:A-B")
    first, last = (integer(end or 2**63 - 2) for end in found.groups())
    if last < first:
        raise click.BadParameter(f"{text!r} ends before it starts")
    pair = Region((first, last + 1))
    pair.contig = contig or None
    return pair


def count_or_all(text: str) -> int | None:
    if text != "all" and not text.isdecimal():
        raise click.BadParameter(f"{text!r} is neither a whole number nor 'all'")
    return None if text == "all" else int(text)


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
    return {n: v for n, v in values.items() if context.get_parameter_source(n) is not default}


def contig(text: str) -> Decorator:
    return click.option("--contig", metavar="NAME", help=text)


def population(text: str) -> Decorator:
    return value("--population", "NAME", str, text, multiple=True)


def contigs(
    text: str = "The contig to read from files that have several. Repeat it for more.",
) -> Decorator:
    return value("--contig contigs", "NAME", str, text, multiple=True)


threads = value("--threads", "N", integer, "By default one a core.")
flip_fraction = click.option(
    "--flip-fraction", default=0.1, show_default=True, help="The share of the sites to flip."
)


scheduler = value("--scheduler", "ADDRESS", str, "Do the work on the Dask cluster at this address.")
running = all_of(threads, scheduler, contigs())
coalescences = flag(
    "--coalescences",
    "Compute the counts that grapp's GWAS needs; in a genome, on the diploid contigs.",
)
remapping = all_of(
    coalescences,
    value(
        "--batch-size", "N", integer, "How many sample sets share a traversal; by default 1,024."
    ),
    value("--window", "BP", integer, "The base pairs in one task; by default 200,000."),
    value(
        "--dense-threshold",
        "F",
        float,
        "The share of the samples from which a set is a bitset; by default 0.125.",
    ),
    flag("--count-visits", "Count the node visits that give the overlap factor."),
)
choosing = all_of(
    value("--individuals", "NAMES", NAMES, "Only these: a file of names, or a few with commas."),
    flag("--pass-only", "Only the variants whose FILTER is PASS or `.`."),
)
populations = file("--populations", "A table of name and population.")
reading = all_of(
    choosing,
    populations,
    value("--region", "[CONTIG:]A-B", region, "Only positions A to B, both included."),
    value(
        "--ploidy", "P", integer, "For an input without individuals: each run of P samples is one."
    ),
    file("--individual-names", "Name the individuals from a text file, one a line, or from a VCF."),
)
conditions = all_of(
    choosing,
    value("--exclude", "NAMES", NAMES, "Leave out these: a file of names, or a few with commas."),
    population("Only the samples of this population. Repeat it for several."),
    value(
        "--region",
        "[CONTIG:]A-B",
        region,
        "Only A to B, both included. Repeat it for several.",
        multiple=True,
    ),
    value("--regions", "BED", INPUT, "Only the intervals of a BED file."),
    value("--ids", "NAMES", NAMES, "Only the variants with these IDs: a file, or a few."),
    flag("--resolved", "Only the sites that have an ancestral allele."),
    flag("--snvs", "Only the sites whose alleles are all single letters."),
    flag("--biallelic", "Only the sites that have one ALT."),
    value("--max-missing", "F", float, "The greatest share of a site's haplotypes with no call."),
    value("--min-frequency", "F", float, "The least share of a site's calls that is not REF."),
    value("--max-frequency", "F", float, "The greatest share of a site's calls that is not REF."),
    value("--maf", "F", float, "Both bounds at once: F, and 1 - F."),
    value("--min-hwe", "P", float, "The least p-value in the exact test of Hardy-Weinberg."),
    value("--max-r2", "F", float, "Prune, so that no two sites that are near have a higher r²."),
    value("--ld-window", "BP", integer, "How near that is; by default 200,000."),
    value(
        "--max-individual-missing", "F", float, "Leave out whoever lacks a greater share of calls."
    ),
    value("--max-kinship", "K", float, "Leave out a few people, so that no two are closer."),
    flag("--keep-sites", "Keep the mutations that none of the chosen samples carries."),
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
        file(
            "--ancestral",
            "A FASTA or a tar of them, a VCF with INFO/AA, a table, or a tree sequence.",
        ),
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
