"""The commands that print a line for each mutation or individual."""

from collections.abc import Iterator
from typing import Any

import click

import grg_tskit as gt

from ...formats.files import is_genome
from .. import options
from ..streams import INPUT, PLOT_OUT, graph_in
from .root import cli

_source = click.argument("source", metavar="IN", type=INPUT)
_contigs = click.option(
    "--contig",
    multiple=True,
    metavar="NAME",
    help="The contig to read, if IN has several. Repeat it for several of a genome.",
)


def _graphs(source: Any, contigs: tuple[str, ...]) -> Iterator[Any]:
    if is_genome(source):
        genome = gt.load_genome(source)
        return (genome[name] for name in genome._chosen(contigs or None, False))
    if len(contigs) > 1:
        raise click.UsageError("only a genome takes --contig more than once")
    return iter([graph_in(source, next(iter(contigs), None))])


@cli.command()
@_source
@options.population("Count in this population, and not in all the samples. Repeat it for several.")
@_contigs
def freq(source: Any, population: Any, contig: tuple[str, ...]) -> None:
    """Print each mutation's allele counts as TSV."""
    from ..variant_tables import frequencies, print_tables

    print_tables("mutations", (frequencies(grg, population) for grg in _graphs(source, contig)))


@cli.command()
@_source
@click.option("--id", "identifier", metavar="ID", help="The mutations that have this ID.")
@click.option("--position", type=options.WHOLE, metavar="P", help="The mutations at this position.")
@_contigs
def carriers(
    source: Any, identifier: str | None, position: int | None, contig: tuple[str, ...]
) -> None:
    """Print the individuals who carry a variant as TSV."""
    from ..variant_tables import carriers_of, print_tables

    if (identifier is None) == (position is None):
        raise click.UsageError("give either --id or --position")
    graphs = _graphs(source, contig)
    if not (found := [table for g in graphs for table in carriers_of(g, identifier, position)]):
        what = f"is at position {position}" if identifier is None else f"has the ID {identifier!r}"
        raise gt.InputError(f"{source}: no mutation {what}")
    print_tables("carriers", found)


@cli.command()
@_source
@click.option(
    "--components",
    type=click.IntRange(1),
    metavar="K",
    help="How many; by default 10, or one an individual if those are fewer.",
)
@click.option("--plot", metavar="PCA.png", type=PLOT_OUT, help="Also draw the first four.")
@_contigs
@options.threads
@options.force
def pca(source: Any, components: int | None, plot: str | None, **given: Any) -> None:
    """Print each individual's principal components as TSV."""
    from ...editing.plotting import check_plot
    from ..variant_tables import individuals, plot_components, print_tables

    if plot is not None:
        check_plot(plot)
        if components == 1:
            raise click.UsageError("--plot needs at least 2 components")
    data, how = next(_graphs(source, given["contig"])), {"threads": given["threads"]}
    table, count = individuals(data), components or min(10, data.num_individuals)
    if is_genome(source):
        data, how["contigs"] = gt.load_genome(source), given["contig"] or None
    result = data.pca(count, random_seed=1, **how)
    if plot is not None:
        plot_components(plot, result, table["population"])
    print_tables(
        "individuals",
        [table | {f"PC{k}": column for k, column in enumerate(result.factors.T, 1)}],
        eigenvalues=result.eigenvalues.tolist(),
        variance_explained=result.variance_explained.tolist(),
    )
