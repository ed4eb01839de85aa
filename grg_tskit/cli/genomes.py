"""What the commands do when their input or their output is a genome."""

from functools import partial
from typing import Any

import click

import grg_tskit as gt

from ..formats.files import is_genome
from .streams import on_terminal
from .summaries import finish


def refuse(given: dict[str, Any], *names: str, hint: str = "") -> None:
    """Take out the options that are for one contig."""
    for name in names:
        if given.pop(name, None):
            raise click.UsageError(
                f"--{name.replace('_', '-')} is for one contig, not a genome{hint}"
            )


def finish_genome(genome: Any) -> None:
    finish(genome, contigs=genome.summaries)


def whole_genome(source: Any, given: dict[str, Any]) -> Any:
    """The genome, if the input is one and no contig is chosen. `contig` is then taken out."""
    if given["contig"] is not None or not is_genome(source):
        return None
    refuse(given, "contig", "region", "count_visits", hint="; choose one with --contig")
    return gt.load_genome(source)


def save_each(genome: Any, output: str, force: bool, given: dict[str, Any]) -> None:
    """Do the current command to every contig."""
    from ..running import steps

    edits: dict[str | None, Any] = {
        "unpolarize": partial(steps.edit_genome, step=steps.diploid_counts(gt.unpolarize)),
        "optimize": partial(steps.edit_genome, step=gt.optimize),
        "subset": steps.subset_genome,
        "remap": steps.remap_genome,
        "add": steps.add_to_genome,
    }
    edit = edits[click.get_current_context().command.name]
    finish_genome(edit(genome, output, force, progress=on_terminal(), **given))
