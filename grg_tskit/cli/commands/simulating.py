"""The commands that make up data."""

import time
from pathlib import Path
from typing import Any

import click

import grg_tskit as gt

from ...core.signals import scratch_folder
from .. import flags
from ..choosing import narrowed, takes_conditions
from ..flags import integer
from ..group import cli
from ..streams import (
    FASTA_OUT,
    INPUT,
    TREES_OUT,
    edit_fields,
    finish,
    graph_in,
    on_terminal,
    say,
    tell,
    wants_json,
)


@cli.command()
def demo() -> None:
    """Simulate a small cohort, then convert, polarize and prove it in one step."""
    started, length = time.perf_counter(), 1_000_000
    show = (lambda _: None) if wants_json() else say
    show("The first run also compiles the numba kernels; later runs find them cached.")
    with scratch_folder() as folder:
        fasta, path = Path(folder, "ancestor.fa"), Path(folder, "polarized.grg")
        ts = gt.simulate(500, length=length, seed=1, ancestral=fasta)
        show(f"Simulated {ts.num_samples:,} haplotypes and {ts.num_sites:,} sites in {length:,} bp")
        show("$ grg-tskit polarize sim.trees polarized.grg --ancestral ancestor.fa --validate")
        result = gt.polarize(ts, fasta, validate=True)
        result.grg.dump(path)
        show(f"{result}\n{result.validation}\nThe file has {path.stat().st_size:,} bytes")
    finish(f"Done in {time.perf_counter() - started:.1f} s", **edit_fields(result))


def _sample_sizes(populations: tuple[str, ...], each: int | None) -> int | dict[str, int]:
    sizes: dict[str, int] = {}
    for name, colon, count in (text.partition(":") for text in populations):
        if name in sizes:
            raise click.UsageError(f"--population {name} is given twice")
        if not colon and each is None:
            raise click.UsageError(f"give a count, as in --population {name}:100, or --individuals")
        sizes[name] = integer(count if colon else each)
    if sizes:
        return sizes
    if each is None:
        raise click.UsageError("Missing option '--individuals', or --population NAME:COUNT")
    return each


@cli.command()
@click.argument("output", metavar="OUT.trees", type=TREES_OUT)
@click.option("--individuals", type=integer, help="How many to sample from each population.")
@click.option("--species", default="HomSap", show_default=True, help="A stdpopsim species.")
@click.option("--model", help="Its demographic model; for humans OutOfAfrica_2T12.")
@click.option(
    "--population",
    multiple=True,
    metavar="NAME[:COUNT]",
    help="A population to sample; EUR if the model has it. Repeat it for several.",
)
@flags.contig("The chromosome; for humans 22.")
@click.option("--length", type=integer, help="Base pairs; by default the whole chromosome.")
@click.option("--left", type=integer, help="Start at this position, keeping the coordinates.")
@click.option("--right", type=integer, help="End before this position.")
@click.option("--genetic-map", metavar="ID", help="A recombination map, which is downloaded.")
@click.option("--seed", type=integer, help="By default a random one, which is printed.")
@click.option(
    "--ancestral", metavar="OUT.fa", type=FASTA_OUT, help="Also write a made-up ancestor."
)
@flags.flip_fraction
def simulate(
    output: str,
    individuals: int | None,
    population: tuple[str, ...],
    seed: int | None,
    **simulating: Any,
) -> None:
    """Simulate a tree sequence with stdpopsim."""
    sizes = _sample_sizes(population, individuals)
    from ...formats.tree_sequences.trees_reader import write_tree_sequence
    from ...simulation import random_seed

    seed = random_seed() if seed is None else seed
    if on_terminal():
        tell("Simulating; a whole chromosome can take many minutes")
    ts = gt.simulate(sizes, seed=seed, **simulating)
    write_tree_sequence(ts, output)
    span = (simulating["right"] or ts.sequence_length) - (simulating["left"] or 0)
    finish(
        f"Simulated {ts.num_samples:,} haplotypes and {ts.num_sites:,} sites "
        f"in {span:,.0f} bp, with seed {seed}",
        num_samples=ts.num_samples,
        num_sites=ts.num_sites,
        span=int(span),
        seed=seed,
    )


@takes_conditions
@cli.command("flip-workload")
@click.argument("source", metavar="IN", type=INPUT)
@click.argument("output", metavar="OUT.fa", type=FASTA_OUT)
@flags.flip_fraction
@click.option("--seed", type=integer, default=1, show_default=True, help="It chooses the sites.")
@flags.contig("The record's name, and the contig to read if IN has several.")
def flip_workload(
    source: Any, output: str, flip_fraction: float, seed: int, contig: str | None
) -> None:
    """Write an ancestral sequence that flips a known share of the sites."""
    from ...simulation import flip_workload

    grg = graph_in(narrowed(source, {"contig": contig}, False), contig)
    workload = flip_workload(grg, flip_fraction=flip_fraction, seed=seed)
    workload.write_fasta(output, contig=contig or grg.contig)
    letters, flips = len(workload.sequence), len(workload.positions)
    finish(
        f"Wrote {letters:,} letters, which flip {flips:,} sites",
        num_letters=letters,
        num_flipped=flips,
    )
