"""The commands that read a graph and tell of it."""

import sys
from collections.abc import Iterable
from typing import Any

import click

import grg_tskit as gt

from ...core.display import printable
from ...formats.files import is_genome
from ...formats.outputs import publish
from .. import options
from ..genomes import whole_genome
from ..group import DIFFERENCES_FOUND
from ..streams import (
    EXPORT_OUT,
    INPUT,
    PLOT_OUT,
    graph_in,
    names_trees,
    on_terminal,
    tell,
)
from ..summaries import (
    finish,
    graph_fields,
    readings,
    wants_json,
)
from .root import cli


def _count_or_all(context: click.Context, option: click.Parameter, text: str) -> int | None:
    if text != "all" and not text.isdecimal():
        raise click.BadParameter(f"{text!r} is neither a whole number nor 'all'")
    return None if text == "all" else int(text)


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
@click.option(
    "--max-differences",
    default="20",
    metavar="N|all",
    callback=_count_or_all,
    help="How many differences to list; by default 20.",
)
@options.threads
@options.ancestral("The contig to read from files that have several.")
@options.polarizing
@options.reading
@options.isolated
def validate(grg: Any, **given: Any) -> None:
    """Check a graph, and its genotypes against their source."""
    options.take_more_names(given)
    check: Any = gt.validate
    if genome := whole_genome(grg, given):
        from ...running.steps import validate_genome

        grg, check = genome, validate_genome
    result = check(grg, progress=on_terminal(), **given)
    finish(result, **result.asdict())
    if not result.ok:
        sys.exit(DIFFERENCES_FOUND)


def _export_trees(source: Any, output: str, genealogy: Any, given: dict[str, Any]) -> None:
    from ...formats.trees import write_tree_sequence

    source_of = click.get_current_context().get_parameter_source
    for name in sorted(given.keys() - {"contig", "threads"}):
        if source_of(name) is click.core.ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--{name.replace('_', '-')} is for VCF, and not for trees")
    if is_genome(source) and given["contig"] is None:
        raise click.UsageError("a tree sequence holds one contig, so choose it with --contig")
    grg = graph_in(source, given["contig"])
    write_tree_sequence(grg.to_tree_sequence(genealogy), output)
    note = ", on trees that are not a genealogy" if genealogy is None else ""
    finish(
        f"Exported {grg.num_sites:,} sites of {grg.num_individuals:,} individuals{note}",
        num_sites=grg.num_sites,
        num_individuals=grg.num_individuals,
    )


@cli.command()
@click.argument("source", metavar="IN", type=INPUT)
@click.argument("output", metavar="OUT.vcf[.gz]|OUT.trees", type=EXPORT_OUT)
@click.option(
    "--genealogy", metavar="TREES", type=INPUT, help="For OUT.trees: put the sites on these trees."
)
@options.ancestral("The name in CHROM, and the contig to read from files that have several.")
@options.flag("--split-alleles", "Write a line for each ALT.")
@click.option(
    "--compression-level", default=6, metavar="N", help="For .gz, from 0 to 12; by default 6."
)
@options.threads
@options.force
def export(source: Any, output: str, genealogy: Any, force: bool, **given: Any) -> None:
    """Write the genotypes as VCF, or as a tree sequence."""
    if names_trees(output):
        return _export_trees(source, output, genealogy, given)
    if genealogy is not None:
        raise click.UsageError("--genealogy needs an output whose name ends in .trees")
    genome = whole_genome(source, given)
    grg = genome or graph_in(source, given["contig"])
    grg.write_vcf(output, progress=on_terminal(), **given)
    sites = sum(s["num_sites"] for s in genome.summaries.values()) if genome else grg.num_sites
    individuals = (next(iter(genome.values())) if genome else grg).num_individuals
    finish(
        f"Exported {sites:,} sites of {individuals:,} individuals",
        num_sites=sites,
        num_individuals=individuals,
    )


def print_blocks(blocks: Iterable[bytes]) -> None:
    try:
        for lines in blocks:
            click.echo(lines.decode(errors="replace"), nl=False)
    except BrokenPipeError:  # A reader such as `head` has seen enough, but the plot is wanted.
        publish()
        raise
    for line in readings():
        tell(printable(line))


@cli.command(context_settings={"allow_extra_args": True})
@click.argument("source", metavar="IN", type=INPUT)
@options.population("Count in this population. Repeat it for a joint spectrum.")
@options.flag("--folded", "Count the minor allele, and not the ALT.")
@options.resolved
@click.option(
    "--project",
    multiple=True,
    type=options.WHOLE,
    metavar="N...",
    help="Project down to N samples, or to one N for each population. List them after IN. "
    "Sites with fewer calls are left out.",
)
@click.option(
    "--format",
    type=click.Choice(["tsv", "dadi"]),
    default="tsv",
    help="By default tsv. dadi is also for moments, and without --project it leaves out the "
    "sites with missing calls.",
)
@click.option("--plot", metavar="SFS.png", type=PLOT_OUT, help="Also draw the spectrum.")
@click.option(
    "--contig",
    multiple=True,
    metavar="NAME",
    help="The contig to read, if IN has several. Repeat it for several of a genome.",
)
@options.force
def sfs(source: Any, population: Any, folded: bool, plot: str | None, **given: Any) -> None:
    """Print the site frequency spectrum, as TSV or for dadi."""
    from ...editing.plotting import check_plot
    from ..spectra import check_size, plot_joint, spectrum_dadi, spectrum_tsv

    context, for_dadi = click.get_current_context(), given["format"] == "dadi"
    if context.args and not given["project"]:
        raise click.UsageError(f"Got unexpected extra argument ({context.args[0]})")
    project = [*given["project"], *(options.WHOLE.convert(n, None, context) for n in context.args)]
    if plot is not None:
        check_plot(plot)
    contigs, names = given["contig"], population or ["all"]
    if len(contigs) > 1 and not is_genome(source):
        raise click.UsageError("only a genome takes --contig more than once")
    genome = gt.load_genome(source) if is_genome(source) else None
    grg = graph_in(source, next(iter(contigs or genome or ()), None))
    sets = population and [grg.samples(name) for name in population]
    if empty := [name for name, ids in zip(names, sets or (), strict=False) if len(ids) == 0]:
        raise gt.InputError(f"{source}: population {empty[0]!r} has no samples")
    sizes = [len(ids) for ids in sets or [range(grg.num_samples)]]
    check_size(names, project * len(names) if len(project) == 1 else project or sizes)
    if for_dadi and not project:  # Its models take every site to have the same number of calls.
        project = sizes
        if genome:
            genome._chosen(contigs or None, one_ploidy=True)
    how: Any = {"polarised": not folded, "span_normalise": False, "resolved": given["resolved"]}
    how["project"] = project or None
    if genome:
        del grg
        sites = genome.allele_frequency_spectrum(population, contigs=contigs or None, **how)
    else:
        sites = grg.allele_frequency_spectrum(sets, **how)
    if plot is not None:
        plot_joint(plot, sites, names, folded)
    if wants_json():
        return finish("", populations=names, folded=folded, spectrum=sites.tolist())
    print_blocks(spectrum_dadi(names, sites, folded) if for_dadi else spectrum_tsv(names, sites))


@cli.command()
@click.argument("source", metavar="IN", type=INPUT)
@options.input_contig
def info(source: Any, contig: str | None) -> None:
    """Describe a graph or a genome."""
    if genome := whole_genome(source, {"contig": contig}):
        each = genome.summaries
        for name in each if wants_json() else ():
            each[name] |= graph_fields(genome[name])
        return finish(genome, contigs=each)
    grg = graph_in(source, contig)
    finish(grg, **graph_fields(grg))
