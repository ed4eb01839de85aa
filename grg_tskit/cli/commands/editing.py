"""The commands that write graphs, and the one that checks them."""

import sys
from typing import Any

import click

import grg_tskit as gt

from ...core import options as declared
from ...core.origin import PolarizedBy
from ...core.paths import PathLike
from ...formats.files import is_genome
from .. import options
from ..group import DIFFERENCES_FOUND, Command
from ..options import WHOLE, Decorator
from ..streams import EDITED, GRAPH_OUT, INPUT, VCF_OUT, on_terminal, writes_genome
from ..summaries import finish, save
from .root import cli

_output = click.argument("output", metavar="OUT.grg", type=GRAPH_OUT)


def _contig_options(contigs: tuple[str, ...]) -> dict[str, object]:
    if len(contigs) > 1:
        return {"contigs": contigs}
    return {"contig": contigs[0]} if contigs else {}


def _edit(
    name: str,
    function: str,
    job: type[declared.EditJob],
    text: str,
    *inputs: Decorator,
    negated: tuple[str, ...] = (),
) -> None:
    """Add the command that calls a public function. `inputs` are the flags of its other files."""

    def command(
        source: PathLike,
        output: str,
        contigs: tuple[str, ...],
        all_contigs: bool,
        force: bool,
        **flags: object,
    ) -> None:
        keywords = options.typed(flags) | _contig_options(contigs)
        if job is declared.PolarizeOptions and not keywords.keys() & {"ancestral", "outgroup"}:
            raise click.UsageError("Missing option '--ancestral', or --outgroup")
        if writes_genome():
            keywords |= {"folder": output, "force": force}
        save(getattr(gt, function)(source, progress=on_terminal(), **keywords), output)

    decorators: tuple[Decorator, ...] = (
        cli.command(name, help=text, context_settings={"allow_extra_args": True}),
        click.argument("source", metavar="IN", type=EDITED),
        _output,
        *inputs,
        options.flags(job, negated=negated),
        options.contigs,
        options.flag(
            "--all-contigs", "Take every contig of IN, which may be a folder. OUT is then a folder."
        ),
        options.force,
    )
    decorated: Any = command
    for decorator in reversed(decorators):
        decorated = decorator(decorated)


def _file(name: str, text: str) -> Decorator:
    return click.option(name, metavar="FILE", type=INPUT, required=True, help=text)


_edit(
    "convert",
    "convert",
    declared.ConvertOptions,
    "Make a graph of a tree sequence or a cohort, or relabel a graph.",
)
_edit(
    "polarize",
    "polarize",
    declared.PolarizeOptions,
    "Make the ancestral allele REF.",
    options.ancestral,
)
_edit(
    "unpolarize",
    "unpolarize",
    declared.UnpolarizeOptions,
    "Give each flipped site its source's REF again.",
)
_edit(
    "remap",
    "remap",
    declared.RemapOptions,
    "Apply corrections and new variants from a VCF, BCF, graph or trees.",
    _file("--updates", "Sites to replace or add."),
)
_edit(
    "add",
    "add_individuals",
    declared.AddOptions,
    "Add individuals to a graph. New sites are polarized by the graph's own rules.",
    _file("--batch", "The new individuals."),
    options.ancestral,
    negated=PolarizedBy._fields,
)
_edit(
    "optimize",
    "optimize",
    declared.OptimizeOptions,
    "Make a graph smaller, with the same genotypes.",
)
_edit("subset", "subset", declared.SubsetOptions, "Keep some of the individuals and sites.")


@cli.command(context_settings={"allow_extra_args": True})
@click.argument("grg", metavar="GRG", type=INPUT)
@click.option("--source", metavar="IN", type=INPUT, help="The input to compare it with.")
@options.ancestral
@options.flags(declared.ValidateOptions, negated=PolarizedBy._fields)
@options.contigs
def validate(grg: PathLike, contigs: tuple[str, ...], **flags: object) -> None:
    """Check a graph or a genome, and its genotypes against their source."""
    keywords = options.typed(flags) | _contig_options(contigs)
    result: Any = gt.validate(grg, progress=on_terminal(), **keywords)
    finish(result, **result.asdict())
    if not result.ok:
        sys.exit(DIFFERENCES_FOUND)


@cli.command("infer-ancestral", context_settings={"allow_extra_args": True})
@click.argument("source", metavar="IN", type=INPUT)
@click.argument("output", metavar="OUT.vcf[.gz]", type=VCF_OUT)
@options.flags(declared.InferOptions)
@options.contigs
@options.force
def infer_ancestral(
    source: PathLike, output: str, contigs: tuple[str, ...], force: bool, **flags: object
) -> None:
    """Infer each SNV's ancestral allele and its probability from outgroups, for `polarize`."""
    from ..querying import json_rows

    keywords = options.typed(flags) | _contig_options(contigs)
    found: Any = gt.infer_ancestral(source, progress=on_terminal(), **keywords)
    found.write_vcf(output)
    finish(found, **found._counts(), outgroups=json_rows(found.outgroup_table()))


@cli.command()
@click.argument("source", metavar="IN", type=INPUT)
@click.argument("folder")
@click.option("--window", type=WHOLE, metavar="BP", required=True, help="Base pairs a piece.")
@options.contig("The contig to read, if IN has several.")
@options.force
def split(source: Any, folder: str, window: int, contig: str | None, force: bool) -> None:
    """Cut a graph into one file for each window that has a mutation."""
    if folder == "-":
        raise click.UsageError("the pieces are several files, so they need a folder")
    from ..piece_files import write_pieces

    count = write_pieces(source, folder, window, contig, force, on_terminal())
    finish(f"Wrote {count:,} pieces to {folder}", num_pieces=count, folder=folder)


class _Merge(Command):
    def check_first(self, **params: Any) -> None:
        from ..piece_files import check_not_a_piece

        for genome in filter(is_genome, (params["output"], *params["pieces"])):
            raise click.UsageError(
                f"{genome} is a genome, but merge joins graphs of one contig. To make a genome of "
                "graphs, put them in a folder and run `convert --all-contigs`"
            )
        check_not_a_piece(**params)


@cli.command(cls=_Merge)
@_output
@click.argument("pieces", metavar="PIECE...", type=EDITED, nargs=-1, required=True)
@options.force
def merge(output: str, pieces: tuple[Any, ...], force: bool) -> None:
    """Join graphs that have the same samples and different sites."""
    save(gt.merge(pieces, progress=on_terminal()), output)
