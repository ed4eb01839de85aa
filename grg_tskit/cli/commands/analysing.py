"""The commands that summarise the genotypes."""

from typing import Any

import click

from .. import options
from ..genomes import whole_genome
from ..streams import INPUT, PLOT_OUT, graph_in
from ..summaries import finish, wants_json
from .reading import print_blocks
from .root import cli


@cli.command()
@click.argument("source", metavar="IN", type=INPUT)
@options.population("Compute for this population. Repeat it to compare each pair too.")
@click.option("--window", type=options.WHOLE, metavar="BP", help="Print a line for each window.")
@options.flag("--resolved", "For H, only the sites whose ancestral allele a polarization found.")
@click.option("--plot", metavar="STATS.png", type=PLOT_OUT, help="Also draw the windows.")
@options.input_contig
@options.force
def stats(source: Any, population: Any, window: int | None, plot: str | None, **given: Any) -> None:
    """Print diversity, Tajima's D, Fay and Wu's H, divergence and Fst as TSV."""
    from ...editing.plotting import check_plot
    from ..scans import Scan

    if plot is not None:
        if window is None:
            raise click.UsageError("--plot draws along the genome, so it needs --window")
        check_plot(plot)
    data = whole_genome(source, given) or graph_in(source, given["contig"])
    scan = Scan(data, list(dict.fromkeys(population or ())), window, given["resolved"])
    if plot is not None:
        scan.plot(plot)
    if wants_json():
        return finish("", columns=scan.columns())
    print_blocks(scan.tsv())
