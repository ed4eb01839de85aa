"""The commands. Each checks its outputs, calls one function, and prints."""

import json
import os
import re
import sys
from typing import Any

import click

import grg_tskit as gt

from ..formats.files import check_outputs
from . import options
from .options import WHOLE

DIFFERENCES_FOUND = 1
_INFO_FIELDS = (
    *("num_samples", "num_individuals", "ploidy", "phased", "num_sites", "num_mutations"),
    *("num_nodes", "num_edges", "bp_range", "population_names"),
    *("has_missing_data", "has_coalescences", "contig", "provenances"),
)


def _on_terminal() -> bool:
    return sys.stderr.isatty()


def _check_graph_output(output: str, force: bool, *others: str | None) -> None:
    if output.lower().endswith((".vcf", ".vcf.gz", ".bcf")):
        raise click.UsageError(f"{output}: this command writes a .grg; `export` writes VCF")
    check_outputs([output, *others], force)


def _save_edit(result: Any, output: str) -> None:
    result.grg.dump(output)
    click.echo(result if result.stats.node_visits is None else f"{result}\n{result.stats}")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(gt.__version__)
def cli() -> None:
    """Convert tree sequences to genotype representation graphs, edit them, and validate them.

    IN is a .grg, .trees or .tsz file. The exit status is 0 for success, 1 when validation finds
    differences, and 2 for bad input.
    """


@cli.command()
def demo() -> None:
    """Simulate a small cohort, then convert, polarize and prove it in one step."""
    from .demo import run_demo

    run_demo(click.echo)


@cli.command()
@click.argument("output", metavar="OUT.trees")
@click.option("--individuals", type=WHOLE, required=True, help="How many individuals to sample.")
@click.option("--species", default="HomSap", show_default=True, help="A stdpopsim species.")
@click.option("--model", help="Its demographic model; for humans OutOfAfrica_2T12.")
@click.option("--population", help="The population to sample; EUR if the model has it.")
@click.option("--contig", help="The chromosome whose rates are used; for humans 22.")
@click.option("--length", type=WHOLE, help="Base pairs; by default the whole chromosome.")
@click.option("--seed", type=WHOLE, help="By default a random one, which is printed.")
@click.option("--ancestral", metavar="OUT.fa", help="Also write a made-up ancestral sequence.")
@click.option("--flip-fraction", default=0.1, show_default=True, help="Its share of flipped sites.")
@options.force
def simulate(output: str, force: bool, seed: int | None, **given: Any) -> None:
    """Simulate a tree sequence with stdpopsim."""
    if output.endswith(".tsz"):
        raise click.UsageError(f"{output}: name it .trees, and compress it with tszip")
    check_outputs([output, given["ancestral"]], force)
    from ..formats.trees import write_tree_sequence
    from ..simulation import random_seed

    seed = random_seed() if seed is None else seed
    if _on_terminal():
        click.echo("Simulating; a whole chromosome can take many minutes", err=True)
    ts = gt.simulate(seed=seed, **given)
    write_tree_sequence(ts, output)
    click.echo(
        f"Simulated {ts.num_samples:,} haplotypes and {ts.num_sites:,} sites "
        f"in {ts.sequence_length:,.0f} bp, with seed {seed}"
    )


@cli.command()
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT.grg")
@options.coalescences
@options.isolated
@options.flag("--drop-times", "Store every mutation's time as unknown.")
@click.option("--contig", metavar="NAME", help="The chromosome, for the graph to remember.")
@options.validate
@options.force
def convert(source: str, output: str, force: bool, validate: bool, **given: Any) -> None:
    """Convert a tree sequence to a graph, or add counts to a graph."""
    _check_graph_output(output, force)
    from ..conversion.inputs import converted, loaded

    original = loaded(source)
    grg = converted(original, progress=_on_terminal(), **given)
    validation = None
    if validate:
        reading = {"isolated_as_missing": given["isolated_as_missing"]}
        if isinstance(original, gt.GRG):  # A new name for its contig is no difference.
            original = converted(original, contig=given["contig"])
        validation = gt.validate(grg, original, strict=True, progress=_on_terminal(), **reading)
        validation.raise_if_failed()
    del original
    grg.dump(output)
    click.echo(grg if validation is None else f"{grg}\n{validation}")


@cli.command()
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT.grg")
@options.ancestral(True, "The FASTA's contig, if it has several.")
@options.unresolved
@click.option("--report", metavar="SITES.tsv", help="Write each site's outcome.")
@click.option("--plot", metavar="SFS.png", help="Draw the frequency spectrum before and after.")
@options.coalescences
@options.validate
@options.remapper
@options.force
def polarize(source: str, output: str, force: bool, **given: Any) -> None:
    """Make the ancestral allele REF."""
    _check_graph_output(output, force, given["report"], given["plot"])
    result = gt.polarize(source, progress=_on_terminal(), **given)
    _save_edit(result, output)


@cli.command()
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT.grg")
@click.option("--updates", metavar="VCF", required=True, help="Sites to replace or add.")
@click.option("--contig", metavar="NAME", help="The VCF's contig, if it has several.")
@options.coalescences
@options.validate
@options.remapper
@options.force
def remap(source: str, output: str, force: bool, **given: Any) -> None:
    """Apply corrections and new variants from a VCF or BCF."""
    _check_graph_output(output, force)
    _save_edit(gt.remap(source, progress=_on_terminal(), **given), output)


@cli.command()
@click.argument("grg", metavar="GRG")
@click.option("--source", metavar="IN", help="A tree sequence, graph, VCF or BCF to compare with.")
@options.flag("--strict", "Pass only the one result that the source and the options determine.")
@click.option(
    "--method",
    type=click.Choice(["auto", "decode", "fingerprint"]),
    default="auto",
    help="Compare every call, or random sums of them. By default the quicker, checking no less.",
)
@options.threads
@options.ancestral(False, "The contig of the FASTA and of the VCF.")
@options.unresolved
@options.isolated
@options.as_json
def validate(grg: str, as_json: bool, **given: Any) -> None:
    """Check a graph, and its genotypes against their source."""
    result = gt.validate(grg, progress=_on_terminal(), **given)
    click.echo(json.dumps(result.asdict(), indent=2) if as_json else result)
    if not result.ok:
        sys.exit(DIFFERENCES_FOUND)


@cli.command()
@click.argument("source", metavar="GRG")
@click.argument("output", metavar="OUT.vcf[.gz]")
@options.ancestral(False, "The name in CHROM, and the FASTA's contig.")
@options.force
def export(source: str, output: str, force: bool, **given: Any) -> None:
    """Write the genotypes as VCF; to standard output if OUT is -."""
    check_outputs([None if output == "-" else output], force)
    from ..conversion.inputs import as_grg

    grg = as_grg(source, _on_terminal())
    grg.write_vcf(sys.stdout.buffer if output == "-" else output, progress=_on_terminal(), **given)
    summary = f"Exported {grg.num_sites:,} sites of {grg.num_individuals:,} individuals"
    click.echo(summary, err=output in ("-", "/dev/stdout"))


@cli.command()
@click.argument("source", metavar="GRG")
@options.as_json
def info(source: str, as_json: bool) -> None:
    """Describe a graph."""
    from ..conversion.inputs import as_grg

    grg = as_grg(source, _on_terminal())
    fields = {name: getattr(grg, name) for name in _INFO_FIELDS}
    click.echo(json.dumps(fields, indent=2) if as_json else grg)


@cli.command()
@click.argument("source", metavar="GRG")
@click.argument("folder")
@click.option("--window", type=WHOLE, metavar="BP", required=True, help="Base pairs a piece.")
@options.force
def split(source: str, folder: str, window: int, force: bool) -> None:
    """Cut a graph into one file for each window that has a mutation."""
    from ..editing.pieces import write_pieces

    count = write_pieces(source, folder, window, force, _on_terminal())
    click.echo(f"Wrote {count:,} pieces to {folder}")


@cli.command()
@click.argument("output", metavar="OUT.grg")
@click.argument("pieces", metavar="PIECE...", nargs=-1, required=True)
@options.force
def merge(output: str, pieces: tuple[str, ...], force: bool) -> None:
    """Join graphs that have the same samples and different sites."""
    # With OUT forgotten, a shell pattern puts a piece in its place.
    if re.search(r"\.split_\d+\.grg$", output) and os.path.exists(output):
        raise click.UsageError(f"{output} is a piece, but the first argument must be the output")
    _check_graph_output(output, force)
    grg = gt.merge(pieces, progress=_on_terminal())
    grg.dump(output)
    click.echo(grg)
