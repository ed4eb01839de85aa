"""The public functions. Each imports its own work, so that a command waits for no other's."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, TypeAlias, Unpack, overload

from numpy.typing import ArrayLike

from .ancestral.inference.inference_result import InferenceResult
from .building.reading import Reading
from .building.selection import Selection
from .building.sources import Excerpt, TreeSource, is_source
from .core.aliases import (
    AncestralLike,
    Individuals,
    Intervals,
    Names,
    Populations,
    PygrglGRG,
    Region,
    SiteAlleles,
    TreeSequence,
    TreesLike,
)
from .core.errors import InputError, check_keywords, whole_number
from .core.paths import PathLike
from .core.settings import Job, Polarizing
from .edits.convert import Convert
from .edits.edit import Edit
from .edits.updating.update import Update
from .formats.array_cohort import ArrayCohort
from .formats.files import is_genome
from .formats.registry import cohort_kind
from .genome import Genome, load_genome
from .graph import GRG
from .options import (
    AncestralOptions,
    CohortOptions,
    CountingOptions,
    EditOptions,
    ReadOptions,
    RemapperOptions,
    RunOptions,
    TreeOptions,
)
from .results import PolarizeResult, RemapResult
from .runner.mapping import results_by_contig
from .runner.planning import Plan, one_contig_error
from .runner.runner import run
from .validation.result import ValidationResult

#: A graph, ours or pygrgl's, a tree sequence, or the path of either or of a cohort.
GraphLike: TypeAlias = GRG | PygrglGRG | TreeSequence | PathLike
_SIDE_TABLES = {"exclude", "ids", "individual_names", "individuals", "populations", "regions"}


def _job(options: Mapping[str, Any], declared: Any, folder: PathLike | None = None) -> Job:
    check_keywords(options, declared)
    named = (options[name] for name in options.keys() & _SIDE_TABLES)
    files = tuple(value for value in named if isinstance(value, str | os.PathLike))
    return Job.of(options, folder=folder, is_genome=folder is not None, side_files=files)


def _run(edit: Edit, plan: Plan, ancestral: Any = None, kind: type = GRG) -> Any:
    """The result, which is of this kind unless it is a genome."""
    made = run(edit, plan, ancestral, isinstance(edit, Polarizing) and edit.allow_mismatch)
    if made is None:
        return load_genome(plan.job.folder or "")
    grg = GRG(made.tables, made.validation)
    return grg if kind is GRG else kind(grg=grg, stats=made.stats, **edit.told(made.details))


def _path_or(given: object, name: str) -> str:
    return str(given) if isinstance(given, str | os.PathLike) else name


class ConvertOptions(CountingOptions, ReadOptions, TreeOptions, total=False):
    all_sites: bool
    drop_times: bool


@overload
def convert(
    source: GraphLike, *, folder: None = None, **options: Unpack[ConvertOptions]
) -> GRG: ...
@overload
def convert(
    source: GraphLike, *, folder: PathLike, **options: Unpack[ConvertOptions]
) -> Genome: ...
def convert(
    source: GraphLike, *, folder: PathLike | None = None, **options: Unpack[ConvertOptions]
) -> GRG | Genome:
    """Make a graph of any input, or choose from a graph and label it anew.

    :param source: A tree sequence, a graph, or the path of either or of a cohort such as a VCF.
        If it names no contig, or is a graph, it takes the name that `contig` gives.
    :param folder: Convert every contig, and write a genome here.
    :param all_sites: The cohort has its invariant sites too, as lines or as gVCF blocks. The bases
        that a line with some call covers are then the callable ones.
    :param drop_times: Store the time of every mutation of a tree sequence as unknown.
    :param options: The `CountingOptions`, `ReadOptions` and `TreeOptions`.
    :return: The graph.
    """
    job = _job(options, ConvertOptions, folder)
    return _run(Convert(), Plan(job, Excerpt.of(source, job, options, renames=True)))


def from_vcf(path: PathLike, **options: Unpack[ConvertOptions]) -> GRG:
    """Build a graph with the genotypes that htslib reads from a sorted cohort.

    :param path: A VCF, plain or compressed, a BCF, a VCF Zarr store, PLINK's `.pgen` or `.bed`,
        or an IGD file. No index is needed.
    :param options: Those of `convert`.
    :return: The graph. It is unphased if any heterozygote is.
    """
    _job(options, ConvertOptions)
    cohort_kind(path)  # which refuses any other input
    return convert(path, folder=None, **options)


def from_tree_sequence(ts: TreesLike, **options: Unpack[ConvertOptions]) -> GRG:
    """Convert a tree sequence to a graph with the genotypes that `ts.variants()` gives.

    :param ts: A `tskit.TreeSequence`, or the path of a `.trees` or `.tsz` file.
    :param options: Those of `convert`.
    :return: The graph. By default its individuals have the names that `ts.write_vcf` gives.
    """
    job = _job(options, ConvertOptions)
    source = TreeSource(ts, Reading.of(options, renames=True))
    return _run(Convert(), Plan(job, Excerpt(source, job.contig, Selection.of(options))))


def from_genotypes(
    genotypes: ArrayLike,
    positions: ArrayLike,
    alleles: SiteAlleles,
    *,
    phased: bool = True,
    **options: Unpack[ConvertOptions],
) -> GRG:
    """Build a graph from an array of genotypes, which is read one block of sites at a time.

    :param genotypes: Sites by samples, or sites by individuals by ploidy. Each entry indexes its
        site's `alleles`, and -1 or a masked entry is a missing call.
    :param positions: Each site's position, in ascending order.
    :param alleles: Each site's alleles, REF first.
    :param phased: Whether the order of an individual's samples means anything.
    :param options: Those of `convert`. `ploidy` is by default 2, or the length of the third axis.
    :return: The graph. By default its individuals are `tsk_0`, `tsk_1` and so on.
    """
    job = _job(options, ConvertOptions)
    cohort = ArrayCohort(genotypes, positions, alleles, options.pop("ploidy", None))
    return _run(Convert(), Plan(job, Excerpt.of(cohort, job, options, phased=phased)))


class PolarizeOptions(RemapperOptions, ReadOptions, AncestralOptions, total=False):
    all_sites: bool
    report: PathLike | None
    plot: PathLike | None


@overload
def polarize(
    grg: GraphLike,
    ancestral: AncestralLike | None = None,
    *,
    folder: None = None,
    **options: Unpack[PolarizeOptions],
) -> PolarizeResult: ...
@overload
def polarize(
    grg: GraphLike,
    ancestral: AncestralLike | None = None,
    *,
    folder: PathLike,
    **options: Unpack[PolarizeOptions],
) -> Genome: ...
def polarize(
    grg: GraphLike,
    ancestral: AncestralLike | None = None,
    *,
    folder: PathLike | None = None,
    **options: Unpack[PolarizeOptions],
) -> PolarizeResult | Genome:
    """Make the ancestral allele REF. No haplotype's allele changes.

    :param grg: A `GRG`, a tree sequence, or the path of either or of a cohort such as a VCF.
    :param ancestral: The path of a FASTA, a tar archive of them, a VCF with `INFO/AA`, a table or
        a tree sequence; or a sequence, a tree sequence, a mapping from position to allele, or
        `(positions, alleles)`. For a genome it is a file that names its contigs, or a folder of
        them, and a contig that it lacks is left unresolved. The outgroups of an inference, or of
        its VCF, become the graph's.
    :param folder: Edit every contig, and write a genome here.
    :param all_sites: As for `convert`.
    :param report: Write each site's outcome to this TSV file.
    :param plot: Draw the frequency spectrum before and after in this image file.
    :param options: The `RemapperOptions`, `ReadOptions` and `AncestralOptions`.
    :return: The polarized graph, and the outcome at each site.
    """
    from .edits.polarize import Polarize

    job = _job(options, PolarizeOptions, folder)
    edit = Polarize.of(options, ancestral=ancestral)
    if ancestral is None and not edit.reads_own_alleles:
        raise InputError(
            "ancestral is None, as the reference_sequence of a tree sequence without one is. "
            "Give an ancestral source, an outgroup, or ref_is_ancestral"
        )
    return _run(edit, Plan(job, Excerpt.of(grg, job, options)), ancestral, PolarizeResult)


@overload
def unpolarize(
    grg: GraphLike, *, folder: None = None, **options: Unpack[RemapperOptions]
) -> RemapResult: ...
@overload
def unpolarize(
    grg: GraphLike, *, folder: PathLike, **options: Unpack[RemapperOptions]
) -> Genome: ...
def unpolarize(
    grg: GraphLike, *, folder: PathLike | None = None, **options: Unpack[RemapperOptions]
) -> RemapResult | Genome:
    """Make each site's REF the one that its source had. No haplotype's allele changes.

    :param grg: A `GRG`, or any other input.
    :param folder: Edit every contig, and write a genome here.
    :param options: The `RemapperOptions`.
    :return: The graph, which still has its `sites_ancestral`, and the work that it took.
    """
    from .edits.unpolarize import Unpolarize

    job = _job(options, RemapperOptions, folder)
    return _run(Unpolarize(), Plan(job, Excerpt.of(grg, job)), kind=RemapResult)


class RemapOptions(RemapperOptions, total=False):
    genotypes: ArrayLike | None
    positions: Iterable[int] | None
    alleles: SiteAlleles | None
    partial: bool


_Updates: TypeAlias = Iterable[Update] | GraphLike | None


@overload
def remap(
    grg: GraphLike,
    updates: _Updates = None,
    *,
    folder: None = None,
    **options: Unpack[RemapOptions],
) -> RemapResult: ...
@overload
def remap(
    grg: GraphLike, updates: _Updates = None, *, folder: PathLike, **options: Unpack[RemapOptions]
) -> Genome: ...
def remap(
    grg: GraphLike,
    updates: _Updates = None,
    *,
    folder: PathLike | None = None,
    **options: Unpack[RemapOptions],
) -> RemapResult | Genome:
    """Add mutations or replace their carriers, reusing the graph's nodes where they fit.

    :param grg: A `GRG`, or any other input.
    :param updates: A list of `Update`, or the path of a VCF or BCF whose lines replace sites. A
        flipped site goes by its REF or by its source REF, and stays polarized. Another graph or
        a tree sequence, or the path of one, counts as its VCF, and only the sites that differ are
        remapped. A genome's contig that the updates lack is unchanged.
    :param folder: Edit every contig, and write a genome here.
    :param genotypes: Instead of `updates`, an array of sites by samples that replaces whole
        sites. It indexes each site's `alleles`, REF first, and -1 is a missing call.
    :param positions: The position of each row of `genotypes`.
    :param alleles: The alleles of each row of `genotypes`.
    :param partial: The updates name only some of the individuals. The others keep their calls,
        and have none at a new site.
    :param options: The `RemapperOptions`.
    :return: The edited graph, and the work that it took.
    """
    from .edits.remap import Remap
    from .edits.updating.collecting import GenotypeArray

    job, second = _job(options, RemapOptions, folder), None
    array = GenotypeArray(*map(options.get, GenotypeArray._fields))
    if (updates is None) != any(part is not None for part in array):
        raise InputError("give either updates, or genotypes with positions and alleles")
    listed = array if updates is None else updates
    if job.is_genome or is_source(listed):
        second = Excerpt.of(listed, job, keeps_ref_sites=True, widens=False)
    edit = Remap.of(options, label=_path_or(updates, "the updates"))
    edit = edit if second else replace(edit, listed=listed)
    return _run(edit, Plan(job, Excerpt.of(grg, job), second), kind=RemapResult)


class AddOptions(CountingOptions, AncestralOptions, total=False):
    ancestral: AncestralLike | None
    populations: Populations | None
    absent: Literal["missing", "ref"]


@overload
def add_individuals(
    grg: GraphLike, batch: GraphLike, *, folder: None = None, **options: Unpack[AddOptions]
) -> RemapResult: ...
@overload
def add_individuals(
    grg: GraphLike, batch: GraphLike, *, folder: PathLike, **options: Unpack[AddOptions]
) -> Genome: ...
def add_individuals(
    grg: GraphLike,
    batch: GraphLike,
    *,
    folder: PathLike | None = None,
    **options: Unpack[AddOptions],
) -> RemapResult | Genome:
    """Add a batch of individuals after the graph's own. A polarized graph stays polarized.

    The rules of a polarization apply to the sites that are new to the graph. If `zero_based`,
    `high_confidence` or `indels` is left out, it is as when the graph was polarized. An `outgroup`
    is of the batch's individuals.

    :param grg: A `GRG`, or any other input.
    :param batch: Any input with other individuals. It may name a flipped site by either REF. For
        a genome it must have the same contigs.
    :param folder: Edit every contig, and write a genome here.
    :param ancestral: A source as for `polarize`, for the sites that are new to the graph.
    :param populations: The population of each of the batch's individuals, or a table of them.
    :param absent: Where only one of the two has a site, the other's calls are `missing`, as by
        default and in `bcftools merge`, or else the source's `ref`.
    :param options: The `CountingOptions` and `AncestralOptions`.
    :return: The grown graph.
    """
    from .edits.add import Add

    job, ancestral = _job(options, AddOptions, folder), options.get("ancestral")
    sources = ancestral, options.get("outgroup"), options.get("ref_is_ancestral") or None
    polarizes, label = any(own is not None for own in sources), _path_or(batch, "the batch")
    edit = Add.of(options, ancestral=ancestral, polarizes=polarizes, label=label)
    plan = Plan(job, Excerpt.of(grg, job), Excerpt.of(batch, job, options, keeps_ref_sites=True))
    return _run(edit, plan, ancestral, RemapResult)


class OptimizeOptions(EditOptions, total=False):
    rounds: int


@overload
def optimize(grg: GraphLike, *, folder: None = None, **options: Unpack[OptimizeOptions]) -> GRG: ...
@overload
def optimize(grg: GraphLike, *, folder: PathLike, **options: Unpack[OptimizeOptions]) -> Genome: ...
def optimize(
    grg: GraphLike, *, folder: PathLike | None = None, **options: Unpack[OptimizeOptions]
) -> GRG | Genome:
    """Give shared children and shared parents a node of their own, so that fewer edges remain.

    :param grg: A `GRG`, or any other input.
    :param folder: Edit every contig, and write a genome here.
    :param rounds: Rounds of re-attaching the samples, an eighth of them at a time. That is slow,
        and gives the smallest graphs. By default 0.
    :param options: The `EditOptions`.
    :return: A graph with the same mutations, genotypes and samples, and with coalescence counts
        if `grg` has them.
    """
    from .edits.optimize import Optimize

    job = _job(options, OptimizeOptions, folder)
    return _run(Optimize.of(options), Plan(job, Excerpt.of(grg, job)))


class SubsetOptions(EditOptions, CohortOptions, total=False):
    exclude: Individuals | None
    population: str | int | Iterable[str | int] | None
    region: Region | Iterable[Region] | None
    regions: Intervals | PathLike | None
    ids: Names | None
    resolved: bool
    snvs: bool
    biallelic: bool
    max_missing: float | None
    min_frequency: float
    max_frequency: float
    maf: float
    min_hwe: float
    max_r2: float
    ld_window: int
    max_individual_missing: float | None
    max_kinship: float | None
    keep_sites: bool


@overload
def subset(grg: GraphLike, *, folder: None = None, **options: Unpack[SubsetOptions]) -> GRG: ...
@overload
def subset(grg: GraphLike, *, folder: PathLike, **options: Unpack[SubsetOptions]) -> Genome: ...
def subset(
    grg: GraphLike, *, folder: PathLike | None = None, **options: Unpack[SubsetOptions]
) -> GRG | Genome:
    """Keep the individuals and the sites that meet all the conditions given.

    A site stays or goes whole. Its place, ID, FILTER and ancestral allele are judged first. Then
    the samples are chosen, and its alleles and calls are judged as those samples leave them.
    The outgroups count in no frequency, test or r², and are never left out for a rule on people.

    :param grg: A `GRG`, or any other input. A genome's contig with no site left stays, empty.
    :param folder: Edit every contig, and write a genome here.
    :param exclude: Leave out these individuals, given as for `individuals`.
    :param population: Keep only the samples of this population, or of these.
    :param region: Keep only the sites from `left` up to, but not including, `right`, or those in
        any of several such pairs. The graph's range narrows to fit.
    :param regions: Keep only the sites in a BED file's rows, or in these half-open intervals.
    :param ids: Keep only the sites at which an ALT has one of these IDs: a list, or a file.
    :param resolved: Keep only the sites that have an ancestral allele.
    :param snvs: Keep only the sites whose alleles are all single letters.
    :param biallelic: Keep only the sites that have one ALT.
    :param max_missing: The greatest share of a site's haplotypes with no call; by default 1.
    :param min_frequency: The least share of a site's calls that is not REF; by default 0.
    :param max_frequency: The greatest share of a site's calls that is not REF; by default 1.
    :param maf: Both of those bounds at once: this frequency, and 1 less it.
    :param min_hwe: The least p-value of any allele in the exact test of Hardy-Weinberg.
    :param max_r2: Prune last, so that no two sites within `ld_window` have a higher r² of dosages.
    :param ld_window: In base pairs; by default 200,000.
    :param max_individual_missing: Leave out whoever has no call at a greater share of the sites.
    :param max_kinship: Leave out as few people as it can, so that no two have a higher kinship.
    :param keep_sites: Keep the mutations that none of the chosen samples carries.
    :param options: The `EditOptions` and `CohortOptions`.
    :return: The graph. If samples were chosen, it lacks the mutations that none of them carries,
        except for a flipped site's source REF.
    """
    from .edits.subset import Subset
    from .runner.sifting import with_people_judged

    job, edit = _job(options, SubsetOptions, folder), Subset.of(options)
    if job.is_genome and edit.region:
        raise one_contig_error("region")
    if options.get("ld_window") is not None and options.get("max_r2") is None:
        raise InputError("ld_window is the reach of max_r2, so it needs that")
    first = Excerpt.of(grg, job)
    return _run(with_people_judged(edit, first, job), Plan(job, first))


def split(grg: GraphLike, *, window: int, progress: bool = False) -> list[GRG]:
    """One graph for each window of `window` base pairs, counted from 0, that has a mutation.

    :param grg: A `GRG`, or any other input.
    :param window: The base pairs in one piece.
    :param progress: Show progress bars.
    :return: The pieces, from left to right. Each remembers its place, for `merge`.
    """
    return list(each_piece(grg, window, Job(progress=progress)))


def each_piece(grg: GraphLike, window: int, job: Job) -> Iterable[GRG]:
    from .edits.split_and_merge import pieces_of

    window = whole_number("window", window, 1)
    [(_, pieces)] = results_by_contig(
        lambda inputs: pieces_of(inputs.first.read(), window, job.progress),
        job,
        Excerpt.of(grg, job),
    )
    return map(GRG, pieces)


def merge(pieces: Iterable[GraphLike], *, progress: bool = False) -> GRG:
    """Join graphs, or their files, that have the same samples and different sites.

    Nodes with the same samples under them become one. The pieces of a split give the whole
    back, and a split with a piece missing is refused.

    :param pieces: The graphs, or their paths, in any order.
    :param progress: Show progress bars.
    :return: The joined graph.
    """
    from .edits.split_and_merge import Merge

    if isinstance(pieces, str | os.PathLike) or not isinstance(pieces, Iterable):
        raise InputError("pieces must be a list of graphs or of paths")
    if not (pieces := list(pieces)):
        raise InputError("there are no pieces to merge")
    job = Job(progress=progress)
    return _run(Merge(pieces=pieces), Plan(job, Excerpt.of(pieces[0], job)))


class ValidateOptions(RunOptions, ReadOptions, TreeOptions, AncestralOptions):
    pass


def validate(
    grg: GraphLike,
    source: GraphLike | None = None,
    *,
    ancestral: AncestralLike | None = None,
    strict: bool = False,
    method: Literal["auto", "decode", "fingerprint"] = "auto",
    max_differences: int | None = 20,
    **options: Unpack[ValidateOptions],
) -> ValidationResult:
    """Check a graph's invariants, and that every haplotype has its source's allele at every site.

    The options say how the graph was made, so give them as they were given to `polarize` and to
    the conversion. If `zero_based`, `high_confidence` or `indels` is left out, it is as when the
    graph was polarized.

    :param grg: A `GRG`, a `Genome`, or the path of either.
    :param source: A tree sequence, a `GRG`, or the path of either or of a cohort such as a VCF.
        For a genome it is a file, a folder of files or a genome, with the same contigs.
    :param ancestral: As for `polarize`. REF must be the ancestral allele wherever it can be.
    :param strict: Pass only the one result that the source and the options determine.
    :param method: `decode` compares every call, and `fingerprint` compares random sums of them.
        `auto` takes the quicker, and never checks less than `decode`.
    :param max_differences: How many differences to list of each contig, or None for all. All are
        counted.
    :param options: The `RunOptions`, `ReadOptions`, `TreeOptions` and `AncestralOptions`.
    :return: What was found. It is true if nothing was.
    """
    from .runner.mapping import validate_contigs
    from .validation.driver import Validation

    job = _job(options, ValidateOptions)
    job = replace(job, is_genome=job.contigs is not None or (is_genome(grg) and job.contig is None))
    checks = Validation.of(
        options, ancestral=ancestral, strict=strict, method=method, max_differences=max_differences
    )
    if strict and source is None:
        raise InputError("strict needs the source, which is what determines the right result")
    given = {name for name, value in options.items() if value is not None and value is not False}
    if source is None and given & ReadOptions.__optional_keys__:
        raise InputError("the options that choose a part of the source, or label it, need a source")
    if checks.drop_unresolved and ancestral is None and not checks.reads_own_alleles:
        raise InputError(
            "drop_unresolved needs the ancestral source, to tell which sites may be gone"
        )
    second = None if source is None else Excerpt.of(source, job, options)
    return validate_contigs(checks, Plan(job, Excerpt.of(grg, job), second), ancestral)


class InferOptions(RunOptions, CohortOptions, total=False):
    populations: Populations | None
    outgroup: Iterable[str] | None
    outgroup_files: Iterable[PathLike] | PathLike | None
    haplotypes: bool
    absent: Literal["missing", "ref"]
    zero_based: bool
    allow_mismatch: bool
    plot: PathLike | None


def infer_ancestral(source: GraphLike, **options: Unpack[InferOptions]) -> InferenceResult:
    """Find the allele of the ingroup's common ancestor, and how sure it is, at each SNV.

    The ingroup is everyone who is not an outgroup, here or in the graph. One model is fitted over
    all the contigs, and it needs no invariant sites. Too few sites, or outgroups that are all too
    near, are refused.

    :param source: Any input, with any number of contigs, or a genome.
    :param populations: Each individual's population by name, or a table of the two.
    :param outgroup: Individuals or populations of the input, each of which is one outgroup. A
        name that one of the `outgroup_files` has chooses among that file's outgroups.
    :param outgroup_files: Files in the cohort's coordinates. A FASTA is one outgroup, and so is
        each individual of a VCF or BCF, and each species of a MAF but its first.
    :param haplotypes: Also weigh what the haplotypes around a site say, as by default.
    :param absent: What the outgroups of a VCF have at a site that it lacks: `missing`, as by
        default, or the cohort's `ref`. A file of variants alone needs `ref`.
    :param zero_based: Position p is at index p of a FASTA or MAF, as in tskit.
    :param allow_mismatch: Go ahead even if a file seems not to fit the sites.
    :param plot: Draw the spectrum, and how sure the sites are, in this image file.
    :param options: The `RunOptions` and `CohortOptions`.
    :return: An ancestral source for `polarize`, which can also write itself as a VCF.
    """
    from .ancestral.inference.fitting import infer

    return infer(source, _job(options, InferOptions), options, results_by_contig)
