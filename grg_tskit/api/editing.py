"""Edit a graph or a genome."""

from collections.abc import Iterable
from dataclasses import replace

from numpy.typing import ArrayLike

from ..building.inputs import GraphLike
from ..core.aliases import AncestralLike, SiteAlleles
from ..core.errors import InputError
from ..core.options import (
    AddOptions,
    OptimizeOptions,
    PolarizeOptions,
    RemapOptions,
    SubsetOptions,
    UnpolarizeOptions,
)
from ..core.paths import PathLike
from ..edits.add import Add
from ..edits.edit_result import RemapResult
from ..edits.optimize import Optimize
from ..edits.polarize import Polarize, PolarizeResult
from ..edits.remap import Remap
from ..edits.subset import Subset
from ..edits.unpolarize import Unpolarize
from ..edits.updating.collecting import GenotypeArray
from ..edits.updating.update import Update
from ..genome import Genome
from ..graph import GRG
from ..runner.runner import run
from .signatures import public


@public()
def polarize(
    grg: GraphLike, ancestral: AncestralLike | None = None, *, options: PolarizeOptions
) -> PolarizeResult:
    """Make the ancestral allele REF. No haplotype's allele changes.

    :param grg: A `GRG`, a tree sequence, or the path of either or of a cohort such as a VCF.
    :param ancestral: The path of a FASTA, a tar archive of them, a VCF with `INFO/AA`, a table or
        a tree sequence; or a sequence, a tree sequence, a mapping from position to allele, or
        `(positions, alleles)`. For a genome it is a file that names its contigs, or a folder of
        them, and a contig that it lacks is left unresolved.
    :return: The polarized graph, and the outcome at each site.
    """
    return run(Polarize(options, ancestral), grg)


@public(without="contig region")
def polarize_genome(
    source: PathLike,
    folder: PathLike,
    ancestral: PathLike | None = None,
    *,
    options: PolarizeOptions,
) -> Genome:
    """The same as `polarize` with `folder`.

    :param source: A file with any number of contigs, a folder of files, or a genome.
    :param folder: Where the genome is written.
    :param ancestral: A file as for `polarize` that names its contigs, or a folder of them.
    :return: The genome, whose `summaries` have each contig's outcomes.
    """
    return run(Polarize(replace(options, folder=folder), ancestral), source)


@public()
def unpolarize(grg: GraphLike, *, options: UnpolarizeOptions) -> RemapResult:
    """Make each site's REF the one that its source had. No haplotype's allele changes.

    :param grg: A `GRG`, or any other input.
    :return: The graph, which still has its `sites_ancestral`, and the work that it took.
    """
    return run(Unpolarize(options), grg)


@public()
def remap(
    grg: GraphLike,
    updates: Iterable[Update] | GraphLike | None = None,
    *,
    genotypes: ArrayLike | None = None,
    positions: Iterable[int] | None = None,
    alleles: SiteAlleles | None = None,
    options: RemapOptions,
) -> RemapResult:
    """Add mutations or replace their carriers, reusing the graph's nodes where they fit.

    :param grg: A `GRG`, or any other input.
    :param updates: A list of `Update`, or the path of a VCF or BCF whose lines replace sites. A
        flipped site goes by its REF or by its source REF, and stays polarized. Another graph or
        a tree sequence, or the path of one, counts as its VCF, and only the sites that differ are
        remapped. A genome's contig that the updates lack is unchanged.
    :param genotypes: Instead of `updates`, an array of sites by samples that replaces whole
        sites. It indexes each site's `alleles`, REF first, and -1 is a missing call.
    :param positions: The position of each row of `genotypes`.
    :param alleles: The alleles of each row of `genotypes`.
    :return: The edited graph, and the work that it took.
    """
    array = GenotypeArray(genotypes, positions, alleles)
    if (updates is None) != any(part is not None for part in array):
        raise InputError("give either updates, or genotypes with positions and alleles")
    return run(Remap(options, array if updates is None else updates), grg)


@public()
def add_individuals(
    grg: GraphLike, batch: GraphLike, *, ancestral: AncestralLike | None = None, options: AddOptions
) -> RemapResult:
    """Add a batch of individuals after the graph's own. A polarized graph stays polarized.

    The options of `polarize` apply to the sites that are new to the graph. If `zero_based`,
    `high_confidence` or `indels` is left out, it is as when the graph was polarized.
    `populations` and `outgroup` are of the batch's individuals.

    :param grg: A `GRG`, or any other input.
    :param batch: Any input with other individuals. It may name a flipped site by either REF. For
        a genome it must have the same contigs.
    :param ancestral: A source as for `polarize`, for the sites that are new to the graph.
    :return: The grown graph.
    """
    return run(Add(options, batch, ancestral), grg)


@public()
def optimize(grg: GraphLike, *, options: OptimizeOptions) -> GRG:
    """Give shared children and shared parents a node of their own, so that fewer edges remain.

    :param grg: A `GRG`, or any other input.
    :return: A graph with the same mutations, genotypes and samples, and with coalescence counts
        if `grg` has them.
    """
    return run(Optimize(options), grg)


@public()
def subset(grg: GraphLike, *, options: SubsetOptions) -> GRG:
    """Keep the individuals and the sites that meet all the conditions given.

    A site stays or goes whole. Its place, ID, FILTER and ancestral allele are judged first. Then
    the samples are chosen, and its alleles and calls are judged as those samples leave them.

    :param grg: A `GRG`, or any other input. A genome's contig with no site left stays, empty.
    :return: The graph. If samples were chosen, it lacks the mutations that none of them carries,
        except for a flipped site's source REF.
    """
    return run(Subset(options), grg)
