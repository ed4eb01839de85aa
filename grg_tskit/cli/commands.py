"""The commands. Each calls one function, and prints."""

import sys
from typing import Any

import click

import grg_tskit as gt

from ..core.display import printable
from ..formats.outputs import publish
from . import options
from .group import DIFFERENCES_FOUND, Group, verbose
from .options import WHOLE
from .streams import (
    EDITED,
    FASTA_OUT,
    GRAPH_OUT,
    INPUT,
    PLOT_OUT,
    TREES_OUT,
    TSV_OUT,
    VCF_OUT,
    check_files,
    finish,
    on_terminal,
    readings,
    say,
    tell,
)

_INFO_FIELDS = (
    *("num_samples", "num_individuals", "ploidy", "phased", "num_sites", "num_mutations"),
    *("num_nodes", "num_edges", "bp_range", "population_names"),
    *("has_missing_data", "has_coalescences", "contig", "provenances"),
)
_source = click.argument("source", metavar="IN", type=EDITED)
_output = click.argument("output", metavar="OUT.grg", type=GRAPH_OUT)
_contig = options.contig("The contig to read, if IN has several.")


def _save_edit(result: Any, output: str) -> None:
    result.grg.dump(output)
    finish(result if result.stats.node_visits is None else f"{result}\n{result.stats}")


def _graph(source: Any, contig: str | None = None) -> Any:
    from ..conversion.inputs import graph_of

    return graph_of(source, contig=contig, progress=on_terminal())


@click.group(cls=Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(gt.__version__)
@verbose
def cli() -> None:
    """Make genotype representation graphs of trees and cohorts, edit them, and prove them.

    IN is a .grg, a .trees or .tsz file, a VCF, a BCF or a VCF Zarr store. A file named - is
    standard input or output. The exit status is 0 for success, 1 when validation finds
    differences, and 2 for bad input.
    """


@cli.command()
def demo() -> None:
    """Simulate a small cohort, then convert, polarize and prove it in one step."""
    from .demo import run_demo

    run_demo(say)


def _sample_sizes(populations: tuple[str, ...], each: int | None) -> int | dict[str, int]:
    sizes: dict[str, int] = {}
    for name, colon, count in (text.partition(":") for text in populations):
        if name in sizes:
            raise click.UsageError(f"--population {name} is given twice")
        if not colon and each is None:
            raise click.UsageError(f"give a count, as in --population {name}:100, or --individuals")
        sizes[name] = WHOLE.convert(count if colon else each, None, None)
    if sizes:
        return sizes
    if each is None:
        raise click.UsageError("Missing option '--individuals', or --population NAME:COUNT")
    return each


@cli.command()
@click.argument("output", metavar="OUT.trees", type=TREES_OUT)
@click.option("--individuals", type=WHOLE, help="How many to sample from each population.")
@click.option("--species", default="HomSap", show_default=True, help="A stdpopsim species.")
@click.option("--model", help="Its demographic model; for humans OutOfAfrica_2T12.")
@click.option(
    "--population",
    multiple=True,
    metavar="NAME[:COUNT]",
    help="A population to sample; EUR if the model has it. Repeat it for several.",
)
@options.contig("The chromosome; for humans 22.")
@click.option("--length", type=WHOLE, help="Base pairs; by default the whole chromosome.")
@click.option("--left", type=WHOLE, help="Start at this position, keeping the coordinates.")
@click.option("--right", type=WHOLE, help="End before this position.")
@click.option("--genetic-map", metavar="ID", help="A recombination map, which is downloaded.")
@click.option("--seed", type=WHOLE, help="By default a random one, which is printed.")
@click.option(
    "--ancestral", metavar="OUT.fa", type=FASTA_OUT, help="Also write a made-up ancestor."
)
@options.flip_fraction
@options.force
def simulate(output: str, force: bool, seed: int | None, **given: Any) -> None:
    """Simulate a tree sequence with stdpopsim."""
    sizes = _sample_sizes(given.pop("population"), given.pop("individuals"))
    from ..formats.trees import write_tree_sequence
    from ..simulation import random_seed

    seed = random_seed() if seed is None else seed
    if on_terminal():
        tell("Simulating; a whole chromosome can take many minutes")
    ts = gt.simulate(sizes, seed=seed, **given)
    write_tree_sequence(ts, output)
    span = (given["right"] or ts.sequence_length) - (given["left"] or 0)
    finish(
        f"Simulated {ts.num_samples:,} haplotypes and {ts.num_sites:,} sites "
        f"in {span:,.0f} bp, with seed {seed}"
    )


@cli.command("flip-workload")
@click.argument("source", metavar="IN", type=INPUT)
@click.argument("output", metavar="OUT.fa", type=FASTA_OUT)
@options.flip_fraction
@click.option("--seed", type=WHOLE, default=1, show_default=True, help="It chooses the sites.")
@options.contig("The record's name, and the contig to read if IN has several.")
@options.force
def flip_workload(source: Any, output: str, force: bool, contig: str | None, **given: Any) -> None:
    """Write an ancestral sequence that flips a known share of the sites."""
    from ..simulation import flip_workload

    workload = flip_workload(grg := _graph(source, contig), **given)
    workload.write_fasta(output, contig=contig or grg.contig)
    finish(
        f"Wrote {len(workload.sequence):,} letters, which flip {len(workload.positions):,} sites"
    )


@cli.command()
@_source
@_output
@options.contig("The contig to read, and for the graph to remember.")
@options.reading
@options.coalescences
@options.isolated
@options.flag("--drop-times", "Store every mutation's time as unknown.")
@options.validate
@options.threads
@options.force
def convert(
    source: Any, output: str, force: bool, validate: bool, coalescences: bool, **given: Any
) -> None:
    """Make a graph of a tree sequence or a cohort, or relabel a graph."""
    from ..checking import proved
    from ..conversion.input_options import input_options
    from ..conversion.inputs import open_input
    from ..validation.outcomes import Rules

    reading = input_options(renames=True, progress=on_terminal(), **given)
    grg = gt.GRG((opened := open_input(source, reading, keep=validate)).tables())
    if coalescences:
        grg = grg.with_coalescences(progress=reading.progress)
    validation = proved(grg._tables, opened.source, Rules(), reading) if validate else None
    grg.dump(output)
    finish(grg if validation is None else f"{grg}\n{validation}")


@cli.command(context_settings={"allow_extra_args": True})
@_source
@_output
@options.ancestral("The contig to read from files that have several.")
@options.polarizing
@click.option("--report", metavar="SITES.tsv", type=TSV_OUT, help="Write each site's outcome.")
@click.option(
    "--plot", metavar="SFS.png", type=PLOT_OUT, help="Draw the spectrum before and after."
)
@options.reading
@options.coalescences
@options.validate
@options.remapper
@options.force
def polarize(source: Any, output: str, force: bool, **given: Any) -> None:
    """Make the ancestral allele REF."""
    _take_more_names(given)
    if given["ancestral"] is None and given["outgroup"] is None:
        raise click.UsageError("Missing option '--ancestral', or --outgroup")
    _save_edit(gt.polarize(source, progress=on_terminal(), **given), output)


@cli.command()
@_source
@_output
@_contig
@options.coalescences
@options.validate
@options.remapper
@options.force
def unpolarize(source: Any, output: str, force: bool, **given: Any) -> None:
    """Give each flipped site its source's REF again."""
    _save_edit(gt.unpolarize(source, progress=on_terminal(), **given), output)


def _take_more_names(given: dict[str, Any]) -> None:
    """`--outgroup A B` leaves B among the arguments."""
    if more := click.get_current_context().args:
        if given["outgroup"] is None:
            raise click.UsageError(f"Got unexpected extra argument ({more[0]})")
        given["outgroup"] += tuple(more)


@cli.command()
@_source
@_output
@click.option(
    "--updates", metavar="VCF", type=INPUT, required=True, help="Sites to replace or add."
)
@options.flag("--partial", "The updates name only some individuals; the others keep their calls.")
@options.contig("The contig to read from files that have several.")
@options.coalescences
@options.validate
@options.remapper
@options.force
def remap(source: Any, output: str, force: bool, **given: Any) -> None:
    """Apply corrections and new variants from a VCF or BCF."""
    _save_edit(gt.remap(source, progress=on_terminal(), **given), output)


@cli.command()
@_source
@_output
@_contig
@options.validate
@options.threads
@options.force
def optimize(source: Any, output: str, force: bool, **given: Any) -> None:
    """Make a graph smaller, with the same genotypes."""
    grg = gt.optimize(source, progress=on_terminal(), **given)
    grg.dump(output)
    finish(f"{grg}\nValidation passed, strict" if given["validate"] else grg)


@cli.command(context_settings={"allow_extra_args": True})
@click.argument("grg", metavar="GRG", type=INPUT)
@click.option("--source", metavar="IN", type=INPUT, help="The input to compare it with.")
@options.flag("--strict", "Pass only the one result that the source and the options determine.")
@click.option(
    "--method",
    type=click.Choice(["auto", "decode", "fingerprint"]),
    default="auto",
    help="Compare every call, or random sums of them. By default the quicker, checking no less.",
)
@options.threads
@options.ancestral("The contig to read from files that have several.")
@options.polarizing
@options.reading
@options.isolated
@options.as_json
def validate(grg: Any, as_json: bool, **given: Any) -> None:
    """Check a graph, and its genotypes against their source."""
    _take_more_names(given)
    result = gt.validate(grg, progress=on_terminal(), **given)
    finish(result.asdict() if as_json else result)
    if not result.ok:
        sys.exit(DIFFERENCES_FOUND)


@cli.command()
@click.argument("source", metavar="IN", type=INPUT)
@click.argument("output", metavar="OUT.vcf[.gz]", type=VCF_OUT)
@options.ancestral("The name in CHROM, and the contig to read from files that have several.")
@click.option(
    "--compression-level", default=6, metavar="N", help="For .gz, from 0 to 12; by default 6."
)
@options.threads
@options.force
def export(source: Any, output: str, force: bool, **given: Any) -> None:
    """Write the genotypes as VCF."""
    grg = _graph(source, given["contig"])
    grg.write_vcf(output, progress=on_terminal(), **given)
    finish(f"Exported {grg.num_sites:,} sites of {grg.num_individuals:,} individuals")


@cli.command()
@_source
@_output
@options.individuals
@options.population("Only this population. Repeat it for several.")
@options.region
@click.option("--min-frequency", default=0.0, metavar="F", help="The least share of ALT calls.")
@click.option("--max-frequency", default=1.0, metavar="F", help="The greatest share of ALT calls.")
@_contig
@options.force
def subset(source: Any, output: str, force: bool, **given: Any) -> None:
    """Keep some of the individuals and sites."""
    grg = gt.subset(source, progress=on_terminal(), **given)
    grg.dump(output)
    finish(grg)


@cli.command()
@click.argument("source", metavar="IN", type=INPUT)
@options.population("Count in this population. Repeat it for a joint spectrum.")
@options.flag("--folded", "Count the minor allele, and not the ALT.")
@click.option("--plot", metavar="SFS.png", type=PLOT_OUT, help="Also draw the spectrum.")
@_contig
@options.force
def sfs(source: Any, population: Any, folded: bool, plot: str | None, **given: Any) -> None:
    """Print the site frequency spectrum as TSV."""
    from ..editing.plotting import check_plot
    from .spectra import check_size, plot_joint, spectrum_tsv

    if plot is not None:
        check_plot(plot)
    grg, names = _graph(source, given["contig"]), population or ["all"]
    sets = population and [grg.samples(name) for name in population]
    if empty := [name for name, ids in zip(names, sets or (), strict=False) if len(ids) == 0]:
        raise gt.InputError(f"{source}: population {empty[0]!r} has no samples")
    check_size(names, [len(ids) for ids in sets or ()])
    sites = grg.allele_frequency_spectrum(sets, polarised=not folded, span_normalise=False)
    if plot is not None:
        plot_joint(plot, sites, names, folded)
    try:
        for lines in spectrum_tsv(names, sites):
            click.echo(lines.decode(errors="replace"), nl=False)
    except BrokenPipeError:  # A reader such as `head` has seen enough, but the plot is wanted.
        publish()
        raise
    for line in readings():
        tell(printable(line))


@cli.command()
@click.argument("source", metavar="IN", type=INPUT)
@_contig
@options.as_json
def info(source: Any, contig: str | None, as_json: bool) -> None:
    """Describe a graph."""
    grg = _graph(source, contig)
    finish({name: getattr(grg, name) for name in _INFO_FIELDS} if as_json else grg)


@cli.command()
@click.argument("source", metavar="IN", type=INPUT)
@click.argument("folder")
@click.option("--window", type=WHOLE, metavar="BP", required=True, help="Base pairs a piece.")
@_contig
@options.force
def split(source: Any, folder: str, window: int, contig: str | None, force: bool) -> None:
    """Cut a graph into one file for each window that has a mutation."""
    if folder == "-":
        raise click.UsageError("the pieces are several files, so they need a folder")
    from .piece_files import write_pieces

    count = write_pieces(source, folder, window, contig, force, on_terminal())
    finish(f"Wrote {count:,} pieces to {folder}")


@cli.command()
@_output
@click.argument("pieces", metavar="PIECE...", type=EDITED, nargs=-1, required=True)
@options.force
def merge(output: str, pieces: tuple[Any, ...], force: bool) -> None:
    """Join graphs that have the same samples and different sites."""
    from .piece_files import check_not_a_piece

    check_not_a_piece(output, pieces, force)
    check_files()
    grg = gt.merge(pieces, progress=on_terminal())
    grg.dump(output)
    finish(grg)


merge.checks_files_itself = True  # type: ignore[attr-defined]
