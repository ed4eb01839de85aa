"""The keywords that several public functions share. None always stands for the default."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import TypedDict

from .core.aliases import Ids, Individuals, Names, Populations, PositionTransform, Region
from .core.paths import PathLike


class WorkOptions(TypedDict, total=False):
    """Where a job runs, and on which contigs of a genome.

    :param threads: By default one a core.
    :param progress: Show progress bars.
    :param executor: Do the work here, at most twice `threads` tasks at once.
    :param scheduler: Do the work on the Dask cluster at this address.
    :param contigs: Of a genome, only these contigs.
    """

    threads: int | None
    progress: bool
    executor: Executor | None
    scheduler: str | None
    contigs: Iterable[str] | None


class RunOptions(WorkOptions, total=False):
    """The `WorkOptions` of a job that reads files.

    :param contig: The contig to read from files that have several.
    """

    contig: str | int | None


class ScanOptions(WorkOptions, total=False):
    """What every scan for selection takes, besides the `WorkOptions`.

    :param min_frequency: Haplotypes are made of the biallelic SNVs whose rarer allele has at least
        this frequency in the set, or in the two sets together; by default 0.05.
    :param plot: Also draw the scores along the genome, in this `.png`, `.svg` or `.pdf` file.
    """

    min_frequency: float | None
    plot: PathLike | None


class EditOptions(RunOptions, total=False):
    """What every edit takes, besides the `RunOptions`.

    Given a `folder`, an edit takes every contig of its input, which may be a file, a folder of
    files or a genome, and writes a genome there. Its result is then that `Genome`.

    :param force: Replace a genome that is in `folder`.
    :param resume: Finish the run that was cut off in the genome's folder.
    :param validate: Prove the result strictly against the inputs, or else raise `ValidationError`
        before any file is written.
    """

    force: bool
    resume: bool
    validate: bool


class CountingOptions(EditOptions, total=False):
    """The `EditOptions`, and one more.

    :param coalescences: Compute the counts that grapp's GWAS needs; in a genome, on the diploid
        contigs.
    """

    coalescences: bool


class RemapperOptions(CountingOptions, total=False):
    """The `CountingOptions`, and how the remapper portions its work.

    :param batch_size: How many sample sets share one traversal; by default 1,024.
    :param window: The base pairs in one task; by default 200,000.
    :param dense_threshold: The share of the samples from which a set is a bitset; by default 0.125.
    :param count_visits: Count the node visits that give the overlap factor.
    """

    batch_size: int | None
    window: int | None
    dense_threshold: float | None
    count_visits: bool


class CohortOptions(TypedDict, total=False):
    """Who and what to take of an input.

    :param individuals: Take only these individuals, in this order: names, ids, a mask, or a file
        of names.
    :param pass_only: Take only the variants whose FILTER is PASS or `.`. A graph's site, and any
        site in `subset`, stays only if that is so for every ALT.
    """

    individuals: Individuals | None
    pass_only: bool


class ReadOptions(CohortOptions, total=False):
    """The `CohortOptions`, a region, and labels for the samples.

    :param region: Take only the sites from `left` up to, but not including, `right`.
    :param populations: Each individual's population by name, or a table of the two.
    :param ploidy: For an input without individuals: each run of this many samples is one.
    :param individual_names: New names for the input's individuals, or a text file or a VCF that
        has them.
    """

    region: Region | None
    populations: Populations | None
    ploidy: int | None
    individual_names: Names | None


class TreeOptions(TypedDict, total=False):
    """How to read a tree sequence.

    :param samples: The nodes that are samples 0, 1, ...; by default `ts.samples()`.
    :param isolated_as_missing: Whether an isolated sample is a missing call, as by default and in
        tskit.
    :param position_transform: Maps the array of site positions to increasing whole numbers. A
        second call, with the sequence length behind them, gives the end of `bp_range`.
    """

    samples: Ids | None
    isolated_as_missing: bool
    position_transform: PositionTransform | None


class AncestralOptions(TypedDict, total=False):
    """The rules of a polarization.

    :param outgroup: Instead of `ancestral`, the individuals whose shared allele is ancestral.
        The graph remembers them as its `outgroups`.
    :param ref_is_ancestral: Instead of `ancestral`: another tool has polarized the input, so each
        site's REF is its ancestral allele.
    :param indels: Also polarize sites that are not SNVs, where the source names whole alleles.
    :param zero_based: Position p is the letter at index p, not the p-th letter.
    :param high_confidence: Lower-case letters are unknown.
    :param min_probability: A site is unknown unless the source's `AA_prob` is at least this.
    :param drop_unresolved: The `unknown`, `not_snv` and `mismatch` sites go.
    :param allow_mismatch: Go ahead even if the ancestral source seems not to fit the sites.
    """

    outgroup: Iterable[str] | Ids | None
    ref_is_ancestral: bool
    indels: bool | None
    zero_based: bool | None
    high_confidence: bool | None
    min_probability: float | None
    drop_unresolved: bool
    allow_mismatch: bool
