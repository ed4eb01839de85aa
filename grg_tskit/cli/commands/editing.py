"""The commands that write graphs."""

from typing import Any

import click

import grg_tskit as gt

from ...formats.files import is_genome
from .. import options
from ..genomes import finish_genome, refuse, save_each, whole_genome
from ..options import WHOLE
from ..streams import EDITED, INPUT, PLOT_OUT, TSV_OUT, check_files, on_terminal, writes_genome
from ..summaries import finish, save_edit, save_graph
from .root import cli

_PASSED = "Validation passed, strict"


def _takes_all(given: dict[str, Any], *names: str) -> bool:
    """Whether the output is a genome. If not, the options that need one are taken out."""
    del given["all_contigs"]
    for name in () if writes_genome() else names:
        if given.pop(name):
            raise click.UsageError(f"--{name} needs --all-contigs")
    return writes_genome()


@cli.command()
@options.source
@options.output
@options.contig("The contig to read, and for the graph to remember.")
@options.reading
@options.coalescences
@options.isolated
@options.flag("--drop-times", "Store every mutation's time as unknown.")
@options.validate
@options.threads
@options.genome
@options.scheduler
@options.force
def convert(
    source: Any, output: str, force: bool, validate: bool, coalescences: bool, **given: Any
) -> None:
    """Make a graph of a tree sequence or a cohort, or relabel a graph."""
    if _takes_all(given, "resume", "scheduler"):
        refuse(given, "contig", "region")
        given |= {"force": force, "validate": validate, "coalescences": coalescences}
        return finish_genome(gt.convert_genome(source, output, progress=on_terminal(), **given))
    from ...checking import proved
    from ...conversion.input_options import input_options
    from ...conversion.inputs import open_input
    from ...validation.outcomes import Rules

    reading = input_options(renames=True, progress=on_terminal(), **given)
    grg = gt.GRG((opened := open_input(source, reading, keep=validate)).tables())
    if coalescences:
        grg = grg.with_coalescences(progress=reading.progress)
    validation = proved(grg._tables, opened, Rules(), reading) if validate else None
    save_graph(grg, output, validation)


@cli.command(context_settings={"allow_extra_args": True})
@options.source
@options.output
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
@options.genome
@options.force
def polarize(source: Any, output: str, force: bool, **given: Any) -> None:
    """Make the ancestral allele REF."""
    options.take_more_names(given)
    if given["ancestral"] is None and given["outgroup"] is None:
        raise click.UsageError("Missing option '--ancestral', or --outgroup")
    if _takes_all(given, "resume"):
        refuse(given, "contig", "region", "report", "plot", "count_visits")
        genome = gt.polarize_genome(source, output, force=force, progress=on_terminal(), **given)
        return finish_genome(genome)
    save_edit(gt.polarize(source, progress=on_terminal(), **given), output)


@cli.command()
@options.source
@options.output
@options.input_contig
@options.coalescences
@options.validate
@options.remapper
@options.force
def unpolarize(source: Any, output: str, force: bool, **given: Any) -> None:
    """Give each flipped site its source's REF again."""
    if genome := whole_genome(source, given):
        return save_each(genome, output, force, given)
    save_edit(gt.unpolarize(source, progress=on_terminal(), **given), output)


@cli.command()
@options.source
@options.output
@click.option(
    "--updates", metavar="FILE", type=INPUT, required=True, help="Sites to replace or add."
)
@options.flag("--partial", "The updates name only some individuals; the others keep their calls.")
@options.contig("The contig to read from files that have several.")
@options.coalescences
@options.validate
@options.remapper
@options.force
def remap(source: Any, output: str, force: bool, **given: Any) -> None:
    """Apply corrections and new variants from a VCF, BCF, graph or trees."""
    if genome := whole_genome(source, given):
        return save_each(genome, output, force, given)
    save_edit(gt.remap(source, progress=on_terminal(), **given), output)


@cli.command()
@options.source
@options.output
@options.input_contig
@click.option(
    "--rounds",
    type=WHOLE,
    default=0,
    metavar="N",
    help="Also take the samples out and add them back, N times.",
)
@options.validate
@options.threads
@options.force
def optimize(source: Any, output: str, force: bool, **given: Any) -> None:
    """Make a graph smaller, with the same genotypes."""
    if genome := whole_genome(source, given):
        return save_each(genome, output, force, given)
    grg = gt.optimize(source, progress=on_terminal(), **given)
    save_graph(grg, output, given["validate"] and _PASSED)


@cli.command()
@options.source
@options.output
@options.individuals
@click.option(
    "--exclude", type=INPUT, metavar="FILE", help="Not these individuals, one name a line."
)
@options.population("Only this population. Repeat it for several.")
@options.regions
@click.option(
    "--ids", type=INPUT, metavar="FILE", help="Only the variants with these IDs, one a line."
)
@options.flag("--snvs", "Only the sites at which every allele is one letter.")
@options.flag("--biallelic", "Only the sites with one ALT.")
@options.pass_only
@options.resolved
@click.option("--max-missing", type=float, metavar="F", help="The greatest share of missing calls.")
@click.option("--min-frequency", default=0.0, metavar="F", help="The least share of ALT calls.")
@click.option("--max-frequency", default=1.0, metavar="F", help="The greatest share of ALT calls.")
@options.flag("--keep-sites", "Keep the sites at which nobody who is left has an ALT.")
@options.input_contig
@options.validate
@options.threads
@options.force
def subset(source: Any, output: str, force: bool, **given: Any) -> None:
    """Keep some of the individuals and sites."""
    if genome := whole_genome(source, given):
        return save_each(genome, output, force, given)
    grg = gt.subset(source, progress=on_terminal(), **given)
    save_graph(grg, output, given["validate"] and _PASSED)


@cli.command()
@click.argument("source", metavar="IN", type=INPUT)
@click.argument("folder")
@click.option("--window", type=WHOLE, metavar="BP", required=True, help="Base pairs a piece.")
@options.input_contig
@options.force
def split(source: Any, folder: str, window: int, contig: str | None, force: bool) -> None:
    """Cut a graph into one file for each window that has a mutation."""
    if folder == "-":
        raise click.UsageError("the pieces are several files, so they need a folder")
    from ..piece_files import write_pieces

    count = write_pieces(source, folder, window, contig, force, on_terminal())
    finish(f"Wrote {count:,} pieces to {folder}", num_pieces=count, folder=folder)


@cli.command()
@options.output
@click.argument("pieces", metavar="PIECE...", type=EDITED, nargs=-1, required=True)
@options.force
def merge(output: str, pieces: tuple[Any, ...], force: bool) -> None:
    """Join graphs that have the same samples and different sites."""
    for genome in filter(is_genome, (output, *pieces)):
        raise click.UsageError(
            f"{genome} is a genome, but merge joins graphs of one contig. To make a genome of "
            "graphs, put them in a folder and run `convert --all-contigs`"
        )
    from ..piece_files import check_not_a_piece

    check_not_a_piece(output, pieces, force)
    check_files()
    grg = gt.merge(pieces, progress=on_terminal())
    save_graph(grg, output)


merge.checks_files_itself = True  # type: ignore[attr-defined]


@cli.command()
@options.source
@options.output
@click.option("--batch", metavar="FILE", type=INPUT, required=True, help="The new individuals.")
@click.option(
    "--absent",
    type=click.Choice(["missing", "ref"]),
    default="missing",
    help="The calls of one input at a site that only the other has; by default missing.",
)
@click.option("--ancestral", metavar="FILE", type=INPUT, help="Polarize the new sites by this.")
@options.populations
@options.contig("The contig to read from files that have several.")
@options.coalescences
@options.validate
@options.threads
@options.force
def add(source: Any, output: str, force: bool, **given: Any) -> None:
    """Add individuals to a graph."""
    if genome := whole_genome(source, given):
        return save_each(genome, output, force, given)
    save_edit(gt.add_individuals(source, progress=on_terminal(), **given), output)
