"""What the commands do when their input or their output is a genome."""

from typing import Any

import click

from .summaries import finish


def refuse(given: dict[str, Any], *names: str) -> None:
    """Take out the options that are for one contig."""
    for name in names:
        if given.pop(name, None):
            raise click.UsageError(f"--{name.replace('_', '-')} is for one contig, not a genome")


def finish_genome(genome: Any) -> None:
    finish(genome, contigs=genome.summaries)
