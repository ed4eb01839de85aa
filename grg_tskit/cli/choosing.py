"""`subset`'s conditions on any command, which then gives what it would give of that subset."""

from typing import Any

import click

import grg_tskit as gt

from ..core.signals import scratch_folder
from ..formats.registry import COHORTS, file_kind
from . import flags
from .streams import check_inputs_are_spared, on_terminal

#: The keywords that say how IN is read, which a subset must wait for.
_READING = (
    *("individuals", "pass_only", "region", "populations", "ploidy", "individual_names"),
    *("all_sites", "isolated_as_missing", "drop_times"),
)
_RUNNING = "threads", "scheduler", "contig", "contigs", "validate"
#: The commands whose line for a person must not depend on who else is chosen.
_KEEPING_SITES = "individuals", "kinship", "carriers"


def takes_conditions(command: click.Command) -> click.Command:
    """Add the conditions that are not flags of the command's own. Its help only points to them."""

    def note(context: click.Context, option: click.Parameter, value: Any) -> None:
        if (
            context.get_parameter_source(option.name or "")
            is not click.core.ParameterSource.DEFAULT
        ):
            context.meta.setdefault("conditions", {})[option.name] = value

    own = {param.name for param in command.params}
    for option in flags.conditions(click.Command(None)).params:
        if option.name not in own:
            option.hidden, option.expose_value, option.callback = True, False, note
            command.params.append(option)
    command.epilog = "It also takes the conditions of `subset`, such as --region and --maf."
    return command


def conditions() -> dict[str, Any]:
    return dict(click.get_current_context().meta.get("conditions", {}))


def take_contig_of_region(context: click.Context) -> None:
    """`--region 20:A-B` stands for `--contig 20 --region A-B`."""
    params = context.params
    given = params.get("region") or context.meta.get("conditions", {}).get("region") or ()
    regions = [given] if isinstance(given, flags.Region) else given
    if not (named := [region.contig for region in regions if region.contig]):
        return
    from ..formats.contigs import may_be  # It brings NumPy, which `--help` must not wait for.

    chosen = [*params.get("contigs", ()), *filter(None, [params.get("contig")])]
    if not all(may_be(name, named[0]) for name in named + chosen):
        raise click.UsageError("--region is for one contig; for several, give --regions a BED file")
    name, first = "contigs" if "contigs" in params else "contig", (chosen or named)[0]
    params[name] = (first,) if name == "contigs" else first
    context.set_parameter_source(name, click.core.ParameterSource.COMMANDLINE)


def scratch_genome() -> Any:
    """A folder that goes when the command ends."""
    return click.get_current_context().with_resource(scratch_folder()) / "genome"


def narrowed(source: Any, keywords: dict[str, Any], as_genome: bool) -> Any:
    """IN, or its subset if a condition was typed. It removes the keywords that it spends."""
    if not (chosen := conditions()):
        return source
    if click.get_current_context().command.name in _KEEPING_SITES:
        chosen["keep_sites"] = True
    if as_genome:
        check_inputs_are_spared()
    run: Any = {name: keywords[name] for name in _RUNNING if name in keywords}
    reading = {name: keywords.pop(name) for name in _READING if name in keywords}
    if "keep_sites" in chosen and "individuals" in reading and file_kind(source) not in COHORTS:
        chosen["individuals"] = reading.pop("individuals")  # Only a cohort's reader keeps sites.
    for step, options in (gt.convert, reading), (gt.subset, chosen):
        if options:
            folder = scratch_genome() if as_genome else None
            source = step(source, folder=folder, progress=on_terminal(), **run, **options)
    return source
