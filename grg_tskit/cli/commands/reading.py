"""The commands that read a graph and tell of it."""

from collections import Counter
from pathlib import Path
from typing import Any

import click

import grg_tskit as gt

from ...core.paths import PathLike
from ...formats.files import is_genome
from ...formats.registry import FORMATS
from .. import flags
from ..choosing import narrowed, takes_conditions
from ..group import cli
from ..querying import json_rows, open_contigs, print_tables
from ..streams import (
    EXPORT_OUT,
    INPUT,
    finish,
    graph_fields,
    graph_in,
    names_trees,
    on_terminal,
    wants_json,
)
from .analysing import Chosen, Data, Names, query, source_argument

_ENDINGS = ", ".join(each.endings[0] for each in FORMATS if each.writer)


def _check_for_trees(source: PathLike, contigs: Names, writing: dict[str, Any]) -> None:
    for name in sorted(flags.typed(writing).keys() - {"threads"}):
        raise click.UsageError(f"--{name.replace('_', '-')} is for VCF, and not for trees")
    if len(contigs) > 1 or (is_genome(source) and not contigs):
        raise click.UsageError("a tree sequence holds one contig, so choose it with --contig")


@takes_conditions
@cli.command(help=f"Write the genotypes as {_ENDINGS}, .vcf.gz or .trees, by the name of OUT.")
@source_argument
@click.argument("output", metavar="OUT", type=EXPORT_OUT)
@flags.value("--genealogy", "TREES", INPUT, "For OUT.trees: put the sites on these trees.")
@flags.file(
    "--samples",
    "With --genealogy: its name for each individual, or else its node for each sample, one a line "
    "in the graph's order.",
)
@flags.file("--ancestral", "A source as for polarize, for INFO/AA.")
@flags.contigs(
    "The contig to read from files that have several, and the name in CHROM. Repeat it for more "
    "contigs, which keep their names."
)
@flags.flag("--zero-based", flags.ZERO_BASED)
@flags.allow_mismatch
@flags.flag("--split-alleles", "Write a line for each ALT.")
@flags.value(
    "--compression-level", "N", int, "For .gz and .bcf, from 0 to 12; by default 6.", default=6
)
@flags.threads
def export(
    source: PathLike,
    output: str,
    genealogy: PathLike | None,
    samples: PathLike | None,
    contigs: Names,
    **writing: Any,
) -> None:
    contig, note = contigs[0] if len(contigs) == 1 else None, ""
    if samples is not None and genealogy is None:
        raise click.UsageError("--samples names the nodes of a genealogy, so it needs --genealogy")
    if names_trees(output):
        from ...building.selection import individual_list
        from ...formats.tree_sequences.trees_reader import write_tree_sequence

        _check_for_trees(source, contigs, writing)
        data, chosen = graph_in(narrowed(source, {"contig": contig}, False), contig), None
        listed: Any = None if samples is None else individual_list("samples", samples)
        write_tree_sequence(data.to_tree_sequence(genealogy, samples=listed), output)
        if genealogy is None:
            note = ", on trees that are not a genealogy"
    elif genealogy is not None:
        raise click.UsageError("--genealogy needs an output whose name ends in .trees")
    else:
        data, chosen = open_contigs(source, contigs)
        data.export(output, contig=contig, contigs=chosen, progress=on_terminal(), **writing)
    if isinstance(data, gt.GRG):
        sites = data.num_sites
    else:
        summaries = data.summaries
        sites = sum(summaries[name]["num_sites"] for name in chosen or data)
    finish(
        f"Exported {sites:,} sites of {data.num_individuals:,} individuals{note}",
        num_sites=sites,
        num_individuals=data.num_individuals,
    )


@query
@flags.flag("--list-individuals", "Print each individual's name and population as TSV.")
@flags.flag("--list-populations", "Print each population's name and size as TSV.")
def info(data: Data, chosen: Chosen, list_individuals: bool, list_populations: bool) -> None:
    """Describe a graph or a genome."""
    import numpy as np

    from ...formats.grg.manifest import read_manifest
    from ...stats.result_tables import names_table

    if isinstance(data, gt.Genome) and chosen and chosen != list(data):
        folder = Path(data)
        data = gt.Genome(folder, [e for e in read_manifest(folder) if e.contig in chosen])
    tables, people = {}, names_table(data._samples())
    if list_individuals:
        tables["individuals"] = people
    if list_populations:
        sizes = Counter(dict.fromkeys(data.population_names, 0))
        sizes.update(people["population"].tolist())
        tables["populations"] = {
            "population": np.array(list(sizes), object),
            "individuals": np.array(list(sizes.values())),
        }
    if wants_json():
        if isinstance(data, gt.GRG):
            fields = graph_fields(data)
        else:
            fields = {"contigs": {c: s | graph_fields(data[c]) for c, s in data.summaries.items()}}
        finish("", **fields, **{key: json_rows(table) for key, table in tables.items()})
    elif tables:
        for key, table in tables.items():
            print_tables(key, [table])
    else:
        finish(data)
