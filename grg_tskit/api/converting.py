"""Make a graph, or a genome, of any input."""

from dataclasses import replace

from numpy.typing import ArrayLike

from ..building.from_calls import build
from ..building.from_trees import convert_trees
from ..building.input_options import input_options
from ..building.inputs import GraphLike
from ..core.aliases import SiteAlleles, TreesLike
from ..core.options import ConvertOptions
from ..core.paths import PathLike
from ..edits.convert import Convert
from ..formats.array_cohort import ArrayCohort
from ..formats.registry import cohort_kind
from ..genome import Genome
from ..graph import GRG
from ..runner.runner import run
from ..topology.coalescences import counted_if
from .signatures import public

_COMMON = "individual_names coalescences contig threads progress"


@public()
def convert(source: GraphLike, *, options: ConvertOptions) -> GRG:
    """Make a graph of any input, or choose from a graph and label it anew.

    :param source: A tree sequence, a graph, or the path of either or of a cohort such as a VCF.
        If it names no contig, or is a graph, it takes the name that `contig` gives.
    :return: The graph.
    """
    return run(Convert(options), source)


@public(without="contig region samples position_transform")
def convert_genome(source: PathLike, folder: PathLike, *, options: ConvertOptions) -> Genome:
    """The same as `convert` with `folder`.

    :param source: A file with any number of contigs, a folder of files, or a genome.
    :param folder: Where the genome is written.
    :return: The genome.
    """
    return run(Convert(replace(options, folder=folder)), source)


@public(only=f"region pass_only all_sites individuals populations {_COMMON}")
def from_vcf(path: PathLike, *, options: ConvertOptions) -> GRG:
    """Build a graph with the genotypes that htslib reads from a sorted cohort.

    :param path: A VCF, plain or compressed, a BCF, a VCF Zarr store, PLINK's `.pgen` or `.bed`,
        or an IGD file. No index is needed.
    :return: The graph. It is unphased if any heterozygote is.
    """
    cohort_kind(path)  # which refuses any other input
    return run(Convert(options, warns_of_lost_phase=False), path)


@public(only=f"samples ploidy isolated_as_missing position_transform drop_times {_COMMON}")
def from_tree_sequence(ts: TreesLike, *, options: ConvertOptions) -> GRG:
    """Convert a tree sequence to a graph with the genotypes that `ts.variants()` gives.

    :param ts: A `tskit.TreeSequence`, or the path of a `.trees` or `.tsz` file.
    :return: The graph. By default its individuals have the names that `ts.write_vcf` gives.
    """
    tables = convert_trees(ts, input_options(options), options.coalescences).named(options.contig)
    return GRG(counted_if(options.coalescences, tables, options.progress))


@public(only=f"populations {_COMMON}")
def from_genotypes(
    genotypes: ArrayLike,
    positions: ArrayLike,
    alleles: SiteAlleles,
    *,
    ploidy: int | None = None,
    phased: bool = True,
    options: ConvertOptions,
) -> GRG:
    """Build a graph from an array of genotypes, which is read one block of sites at a time.

    :param genotypes: Sites by samples, or sites by individuals by ploidy. Each entry indexes its
        site's `alleles`, and -1 or a masked entry is a missing call.
    :param positions: Each site's position, in ascending order.
    :param alleles: Each site's alleles, REF first.
    :param ploidy: Each run of this many samples is one individual; by default 2, or the length
        of the array's third axis.
    :param phased: Whether the order of an individual's samples means anything.
    :return: The graph. By default its individuals are `tsk_0`, `tsk_1` and so on.
    """
    tables = build(ArrayCohort(genotypes, positions, alleles, ploidy), input_options(options))
    tables = replace(tables, samples=replace(tables.samples, phased=bool(phased)))
    return GRG(counted_if(options.coalescences, tables, options.progress))
