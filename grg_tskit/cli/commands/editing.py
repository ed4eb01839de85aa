"""The commands that write graphs, and the one that checks them."""

from typing import Any

import click

import grg_tskit as gt

from ...core.paths import PathLike
from ...formats.files import is_genome
from .. import flags
from ..choosing import conditions, narrowed, takes_conditions
from ..flags import Decorator, file, flag, integer, value
from ..group import DIFFERENCES_FOUND, Command, cli, force
from ..querying import json_rows
from ..streams import (
    EDITED,
    GRAPH_OUT,
    INPUT,
    PLOT_OUT,
    TSV_OUT,
    VCF_OUT,
    finish,
    is_forced,
    on_terminal,
    save,
    writes_genome,
)

_output = click.argument("output", metavar="OUT.grg", type=GRAPH_OUT)
_SOURCES = {"ancestral", "outgroup", "ref_is_ancestral"}


def _keywords(given: dict[str, Any]) -> dict[str, Any]:
    """What a public function is to get of the flags."""
    keywords: dict[str, Any] = flags.typed(given) | {"progress": on_terminal()}
    if len(keywords.get("contigs", ())) == 1:
        [keywords["contig"]] = keywords.pop("contigs")
    return keywords


def _edit(name: str, function: str, text: str, *own_flags: Decorator) -> None:
    """Add the command that calls a public function."""

    @cli.command(name, help=text)
    @click.argument("source", metavar="IN", type=EDITED)
    @_output
    @flags.all_of(*own_flags)
    @flag("--validate", "Prove the result strictly first. A failure exits 1 and writes nothing.")
    @flags.running
    @flag("--all-contigs", "Take every contig of IN, which may be a folder. OUT is then a folder.")
    @flag("--resume", "Finish the run that was cut off in the genome's folder.")
    def command(source: PathLike, output: str, all_contigs: bool, **given: Any) -> None:
        keywords = _keywords(given)
        if name == "polarize" and not keywords.keys() & _SOURCES:
            raise click.UsageError("Missing option '--ancestral', --outgroup or --ref-is-ancestral")
        folder = output if writes_genome() else None
        source = narrowed(source, keywords, folder is not None)
        save(getattr(gt, function)(source, folder=folder, force=is_forced(), **keywords), output)

    if name != "subset":
        takes_conditions(command)


_edit(
    "convert",
    "convert",
    "Make a graph of a tree sequence or a cohort, or relabel a graph.",
    flags.reading,
    flags.all_sites,
    flags.isolated_as_missing,
    flag("--drop-times", "Store every mutation's time as unknown."),
    flags.coalescences,
)
_edit(
    "polarize",
    "polarize",
    "Make the ancestral allele REF.",
    flags.polarizing(can_overrule=False),
    value("--report", "SITES.tsv", TSV_OUT, "Write each site's outcome to this TSV file."),
    value("--plot", "SFS.png", PLOT_OUT, "Draw the frequency spectrum before and after."),
    flags.reading,
    flags.all_sites,
    flags.remapping,
)
_edit("unpolarize", "unpolarize", "Give each flipped site its source's REF again.", flags.remapping)
_edit(
    "remap",
    "remap",
    "Apply corrections and new variants from a VCF, BCF, graph or trees.",
    file("--updates", "Sites to replace or add.", required=True),
    flag(
        "--partial",
        "The updates name only some of the individuals. The others keep their calls, and have "
        "none at a new site.",
    ),
    flags.remapping,
)
_edit(
    "add",
    "add_individuals",
    "Add individuals to a graph. New sites are polarized by the graph's own rules.",
    file("--batch", "The new individuals.", required=True),
    value(
        "--absent",
        "missing|ref",
        flags.ABSENT,
        "Where only one of the two has a site, the other's calls are `missing`, as by default and "
        "in `bcftools merge`, or else the source's `ref`.",
    ),
    flags.populations,
    flags.polarizing(can_overrule=True),
    flags.coalescences,
)
_edit(
    "optimize",
    "optimize",
    "Make a graph smaller, with the same genotypes.",
    value(
        "--rounds", "N", integer, "Slow rounds of re-attaching samples, which shrink it further."
    ),
)
_edit("subset", "subset", "Keep some of the individuals and sites.", flags.conditions)


@takes_conditions
@cli.command()
@click.argument("grg", metavar="GRG", type=INPUT)
@click.option("--source", metavar="IN", type=INPUT, help="The input to compare it with.")
@flag("--strict", "Pass only the one result that the source and the options determine.")
@value(
    "--method",
    "auto|decode|fingerprint",
    click.Choice(["auto", "decode", "fingerprint"]),
    "`decode` compares every call, and `fingerprint` compares random sums of them. `auto`, the "
    "default, takes the quicker, and never checks less than `decode`.",
)
@value(
    "--max-differences",
    "N|all",
    flags.count_or_all,
    "How many differences to list of each contig; by default 20.",
)
@flags.polarizing(can_overrule=True)
@flags.reading
@flags.isolated_as_missing
@flags.running
def validate(grg: PathLike, **given: Any) -> None:
    """Check a graph or a genome, and its genotypes against their source."""
    keywords = _keywords(given)
    if conditions():
        if "source" not in keywords:
            raise click.UsageError("the conditions choose from a --source, so they need one")
        keywords["validate"] = True  # The subset is what the graph is held to, so it is proved.
        whole = is_genome(grg) and "contig" not in keywords
        keywords["source"] = narrowed(keywords["source"], keywords, whole)
        del keywords["validate"]
    result = gt.validate(grg, **keywords)
    finish(result, **result.asdict())
    if not result.ok:
        click.get_current_context().exit(DIFFERENCES_FOUND)


@takes_conditions
@cli.command("infer-ancestral")
@click.argument("source", metavar="IN", type=INPUT)
@click.argument("output", metavar="OUT.vcf[.gz]", type=VCF_OUT)
@value(
    "--outgroup",
    "NAME",
    str,
    "An individual or a population of IN that is an outgroup. Repeat it for several, or list them "
    "after IN and OUT.",
    multiple=True,
)
@file(
    "--outgroup-file outgroup_files",
    "A file in the cohort's coordinates. A FASTA is one outgroup, and so is each individual of a "
    "VCF or BCF, and each species of a MAF but its first. Repeat it for several.",
    multiple=True,
)
@flag("--haplotypes/--no-haplotypes", "Also weigh what the haplotypes around a site say.", True)
@value(
    "--absent",
    "missing|ref",
    flags.ABSENT,
    "What the outgroups of a VCF have at a site that it lacks: `missing`, as by default, or the "
    "cohort's `ref`. A file of variants alone needs `ref`.",
)
@flag("--zero-based", flags.ZERO_BASED)
@flags.allow_mismatch
@value("--plot", "SFS.png", PLOT_OUT, "Draw the spectrum, and how sure the sites are.")
@flags.choosing
@flags.populations
@flags.running
def infer_ancestral(source: PathLike, output: str, **given: Any) -> None:
    """Infer each SNV's ancestral allele and its probability from outgroups, for `polarize`."""
    keywords = _keywords(given)
    is_one_contig = "contig" in keywords or "region" in conditions()
    source = narrowed(source, keywords, as_genome=not is_one_contig)
    found = gt.infer_ancestral(source, **keywords)
    found.write_vcf(output)
    finish(found, **found._counts(), outgroups=json_rows(found.outgroup_table()))


@takes_conditions
@cli.command()
@click.argument("source", metavar="IN", type=INPUT)
@click.argument("folder")
@click.option("--window", type=integer, metavar="BP", required=True, help="Base pairs a piece.")
@flags.contig("The contig to read, if IN has several.")
@force
def split(source: Any, folder: str, window: int, contig: str | None) -> None:
    """Cut a graph into one file for each window that has a mutation."""
    if folder == "-":
        raise click.UsageError("the pieces are several files, so they need a folder")
    from ..piece_files import write_pieces

    count = write_pieces(source, folder, window, contig, is_forced(), on_terminal())
    finish(f"Wrote {count:,} pieces to {folder}", num_pieces=count, folder=folder)


class _Merge(Command):
    def check_first(self, **params: Any) -> None:
        from ..piece_files import check_not_a_piece

        for genome in filter(is_genome, (params["output"], *params["pieces"])):
            raise click.UsageError(
                f"{genome} is a genome, but merge joins graphs of one contig. To make a genome of "
                "graphs, put them in a folder and run `convert --all-contigs`"
            )
        check_not_a_piece(params["output"], params["pieces"], is_forced())


@takes_conditions
@cli.command(cls=_Merge)
@_output
@click.argument("pieces", metavar="PIECE...", type=EDITED, nargs=-1, required=True)
def merge(output: str, pieces: tuple[Any, ...], contig: str | None = None) -> None:
    """Join graphs that have the same samples and different sites."""
    whole = gt.merge(pieces, progress=on_terminal())
    save(narrowed(whole, {"contig": contig}, False), output)  # `--region` may name the contig.
