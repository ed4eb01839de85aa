"""The commands that summarise the genotypes, or print a line a mutation or individual."""

import functools
import io
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import click

import grg_tskit as gt

from ...core.display import printable
from ...core.paths import PathLike
from .. import flags
from ..choosing import takes_conditions
from ..flags import integer, value
from ..group import cli
from ..querying import (
    json_columns,
    json_rows,
    open_contigs,
    print_blocks,
    print_spectrum,
    print_tables,
)
from ..streams import INPUT, PLOT_OUT, finish, on_terminal, tell, wants_json

MAX_LINES = 50_000_000
Names = tuple[str, ...]
Data: TypeAlias = "gt.GRG | gt.Genome"
Chosen = list[str] | None
source_argument = click.argument("source", metavar="IN", type=INPUT)


def query(command: Callable[..., None]) -> click.Command:
    """Add a command that is given IN already open, and the names of a genome's chosen contigs."""

    @functools.wraps(command)
    def opening(source: PathLike, contigs: Names, **given: Any) -> None:
        data, chosen = open_contigs(source, contigs, given.get("plot"))
        if given.pop("all_populations", False):
            given["population"] = _every_population(data, given["population"])
        command(data, chosen, **given)

    return takes_conditions(cli.command()(source_argument(flags.contigs()(opening))))


def _populations(text: str) -> flags.Decorator:
    every = flags.flag("--all-populations", "As if --population named each one of the study.")
    return flags.all_of(flags.population(text), every)


def _every_population(data: Data, given: Names) -> Names:
    from ...core.individuals import in_study

    if given:
        raise click.UsageError("give --population or --all-populations, not both")
    present = set(data._samples().population[in_study(data._samples())].tolist())
    if not (names := [n for at, n in enumerate(data.population_names) if at in present]):
        raise gt.InputError("nobody has a population; give them with `convert --populations`")
    return tuple(names)


@query
@_populations("Compute for this population. Repeat it to compare each pair too.")
@value("--window", "BP", integer, "Print a line for each window.")
@value("--step", "BP", integer, "Slide the window by so many base pairs.")
@value("--callable", "BED|all", str, "The bases at which a variant would have been found.")
@click.option(
    "--fst",
    type=click.Choice(["tskit", "hudson", "weir-cockerham"]),
    default="hudson",
    help="The estimator; by default Hudson's. tskit's gives about half as much as the others.",
)
@flags.flag("--resolved", "Refuse a graph with no ancestral allele, whose H is otherwise NA.")
@click.option("--plot", metavar="STATS.png", type=PLOT_OUT, help="Also draw the windows.")
def stats(data: Data, chosen: Chosen, population: Names, **keywords: Any) -> None:
    """Print diversity, Tajima's D, Fay and Wu's H, divergence and Fst as TSV."""
    from ...formats.text.tsv import tsv_lines

    table = data.stats_table(population or None, contigs=chosen, **keywords)
    if wants_json():
        return finish("", columns=json_columns(table))
    print_blocks(tsv_lines(table, [table.values()]))


def _check_size(names: Sequence[str], sizes: Sequence[int]) -> None:
    if len(sizes) > 1 and (lines := math.prod(size + 1 for size in sizes)) > MAX_LINES:
        raise gt.InputError(
            f"the joint spectrum of {', '.join(names)} would print {lines:,} lines, and the limit "
            f"is {MAX_LINES:,}. Name fewer populations, use --project, or print each one's "
            "own with --marginal"
        )


@query
@_populations("Count in this population. Repeat it for a joint spectrum.")
@flags.flag("--folded", "Count the minor allele. Without ancestral alleles that is the default.")
@flags.flag("--resolved", "Only the sites whose ancestral allele a polarization found.")
@flags.flag("--expected", "Share each site between k and n - k by its ancestral probability.")
@click.option(
    "--project",
    multiple=True,
    type=integer,
    metavar="N...",
    help="Project down to N samples, or to one N for each population. List them after IN. "
    "Sites with fewer calls are left out.",
)
@click.option(
    "--format",
    type=click.Choice(["tsv", "dadi"]),
    default="tsv",
    help="By default tsv. dadi is also for moments.",
)
@value("--callable", "BED|all", str, "The bases at which a variant would have been found.")
@flags.flag("--marginal", "Print each population's own spectrum, and not the joint one.")
@click.option("--plot", metavar="SFS.png", type=PLOT_OUT, help="Also draw the spectrum.")
def sfs(data: Data, chosen: Chosen, population: Names, **given: Any) -> None:
    """Print the site frequency spectrum, as TSV or for dadi."""
    import numpy as np

    from ...stats import spectra
    from ...stats.choices import Population, membership_of
    from ...stats.direction import HOW_TO_POLARIZE

    names, project, plot = population or ("all",), given["project"], given["plot"]
    contigs, folded = data._chosen(chosen, callable=given["callable"]), given["folded"]
    sets, dadi = list(map(Population, population)) or None, io.BytesIO()
    options = spectra.SpectrumOptions(
        polarised=given["expected"] and not folded,
        resolved=given["resolved"],
        project=project or None,
        expected=given["expected"],
        unfold_if_known=not folded,
        with_invariant=True,
    )
    if given["marginal"]:
        if plot is not None or given["format"] == "dadi" or len(project) > 1:
            raise click.UsageError("--marginal prints TSV alone, and takes one size to --project")
        alone: list[Any] = [[one] for one in sets or ()] or [None]
        each = [spectra.named_spectrum(contigs, one, options, None) for one in alone]
        is_folded = each[0].is_folded
    else:
        if len(names) > 1:
            sizes = (
                project or membership_of(contigs[0].load().samples, sets)[0].sum(axis=1).tolist()
            )
            _check_size(names, sizes * len(names) if len(sizes) == 1 else sizes)
        make = (
            functools.partial(spectra.write_dadi, dadi)
            if given["format"] == "dadi"
            else spectra.named_spectrum
        )
        sites, _, is_folded = make(contigs, sets, options, plot)
    if is_folded and not folded:
        tell(f"The spectrum is folded, since the graph has no ancestral alleles; {HOW_TO_POLARIZE}")
    if given["marginal"]:
        tables = (
            {"population": np.full(len(s), name, object), "copies": np.arange(len(s)), "sites": s}
            for s, [name], _ in each
        )
        print_tables("spectra", tables, 15, folded=is_folded)
    elif wants_json():
        finish("", populations=names, folded=is_folded, spectrum=sites.tolist())
    elif given["format"] == "dadi":
        print_blocks([dadi.getvalue()])
    else:
        print_spectrum(names, sites)


@query
@_populations("Count in this population, and not in the whole study. Repeat it for several.")
@flags.flag("--hwe", "Add the p-value of the exact test of Hardy-Weinberg.")
def freq(data: Data, chosen: Chosen, population: Names, hwe: bool) -> None:
    """Print each mutation's allele counts as TSV."""
    # A genome's whole table would be huge.
    graphs = [data] if isinstance(data, gt.GRG) else (data[name] for name in chosen or data)
    print_tables("mutations", (grg.frequency_table(population or None, hwe=hwe) for grg in graphs))


@query
def individuals(data: Data, chosen: Chosen) -> None:
    """Print each individual's counts of genotypes as TSV."""
    print_tables("individuals", [data.individual_table(contigs=chosen)])


@query
@value("--min-kinship", "K", float, "Only pairs this close; by default 0.0442.", default=0.0442)
@flags.threads
def kinship(data: Data, chosen: Chosen, **keywords: Any) -> None:
    """Print the pairs of relatives as TSV."""
    print_tables("pairs", [data.kinship_table(contigs=chosen, progress=on_terminal(), **keywords)])


@query
@click.option("--id", "identifier", metavar="ID", help="The mutations that have this ID.")
@click.option("--position", type=integer, metavar="P", help="The mutations at this position.")
def carriers(data: Data, chosen: Chosen, identifier: str | None, position: int | None) -> None:
    """Print the individuals who carry a variant as TSV."""
    print_tables("carriers", [data.carrier_table(id=identifier, position=position, contigs=chosen)])


@query
@click.option(
    "--components",
    type=click.IntRange(1),
    metavar="K",
    help="How many; by default 10, or one an individual if those are fewer.",
)
@click.option("--plot", metavar="PCA.png", type=PLOT_OUT, help="Also draw the first four.")
@click.option(
    "--format",
    type=click.Choice(["tsv", "plink"]),
    default="tsv",
    help="By default tsv. plink is a file of covariates for PLINK 2 and grapp.",
)
@flags.threads
def pca(data: Data, chosen: Chosen, components: int | None, format: str, **keywords: Any) -> None:
    """Print each individual's principal components as TSV."""
    from ...formats.text.tsv import covariate_lines
    from ...stats.result_tables import names_table

    count = components or min(10, data.num_individuals - len(data._samples().outgroups)) or 1
    result = data.pca(count, contigs=chosen, random_seed=1, **keywords)
    factors = {f"PC{k}": column for k, column in enumerate(result.factors.T, 1)}
    if format == "plink" and not wants_json():
        return print_blocks(covariate_lines(names_table(data._samples())["individual"], factors))
    print_tables(
        "individuals",
        [names_table(data._samples()) | factors],
        eigenvalues=result.eigenvalues.tolist(),
        variance_explained=result.variance_explained.tolist(),
    )


#: The flags that only some statistics take.
_ONLY_FOR = {
    "genetic_map": ("ihs", "xpehh"),
    "cutoff": ("ihs", "xpehh"),
    "window": ("h12",),
    "step": ("h12",),
}


def _window_line(row: dict[str, Any], extreme: float) -> str:
    contig = "" if row["contig"] == "." else f"{printable(row['contig'])}:"
    place = f"  {contig}{row['left']:,}-{row['right'] - 1:,}"
    if "H12" in row:
        return f"{place}  H12 is {row['H12']:.3g}"
    return f"{place}  {row['extreme']:,} of {row['sites']:,} scores are past {extreme}"


@query
@click.option(
    "--statistic",
    type=click.Choice(["ihs", "nsl", "xpehh", "xpnsl", "h12"], case_sensitive=False),
    required=True,
    help="ihs and nsl need ancestral alleles, and xpehh and xpnsl two populations.",
)
@_populations("Scan this population. Give two for xpehh and xpnsl.")
@flags.file("--map genetic_map", "A genetic map as HapMap or PLINK writes it, or a folder of them.")
@value(
    "--min-frequency", "F", float, "The least frequency of a site's rarer allele; by default 0.05."
)
@value("--cutoff", "F", float, "The EHH at which an integral ends; by default 0.05.")
@value("--window", "SITES", integer, "For h12, the sites in a window; by default 400.")
@value("--step", "SITES", integer, "For h12, the sites between two windows; by default 50.")
@click.option("--plot", metavar="SCAN.png", type=PLOT_OUT, help="Also draw the scores.")
@flags.threads
@flags.scheduler
def scan(data: Data, chosen: Chosen, statistic: str, population: Names, **given: Any) -> None:
    """Print a scan for selection as TSV, and name its strongest windows."""
    from ...stats import scans
    from ...stats.choices import Population

    for name, statistics in _ONLY_FOR.items():
        if given[name] is not None and statistic not in statistics:
            flag = name.removeprefix("genetic_")
            raise click.UsageError(f"--{flag} is for {' and '.join(statistics)}, not {statistic}")
    sets = list(map(Population, dict.fromkeys(population))) or None
    table = scans.scan_contigs(
        statistic, data._chosen(chosen), sets, given | {"progress": on_terminal()}
    )
    strongest = json_rows(scans.strongest_windows(table))
    print_tables("windows" if statistic == "h12" else "sites", [table], strongest=strongest)
    if not wants_json():
        scored = sum(map(math.isfinite, table.get("score", ())))
        none = f"{scored:,} sites have a score, and none is past {scans.EXTREME}"
        tell("The strongest windows:" if strongest else none)
        for row in strongest:
            tell(_window_line(row, scans.EXTREME))
