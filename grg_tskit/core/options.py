"""Every option of the jobs, declared once: its type, default, check, meaning and flag.

`api/` makes the public signatures and docstrings of these classes, and `cli/` the flags. A job
gets one checked object, which is also an object of each group that its class inherits. So that
`--help` stays quick, this module imports nothing heavy.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self, dataclass_transform

from .errors import InputError, contig_option, fraction, whole_number
from .origin import PolarizedBy
from .paths import PathLike
from .threads import thread_count

if TYPE_CHECKING:
    from .aliases import Ids, Individuals, Intervals, Names, Populations, PositionTransform, Region


class Option(NamedTuple):
    default: Any
    meaning: str
    check: Callable[[str, Any], Any] | None = None
    #: What the command line calls the value, which also says how to parse it. A switch needs
    #: none. Any other option that has none has no flag.
    metavar: str | None = None
    #: The flag's help, if `meaning` speaks of Python's values.
    help: str | None = None
    #: What None stands for, or a function that gives it.
    fallback: Any = None
    #: Whether the result's bytes can depend on it, so that `resume` must see the same value.
    shapes_result: bool = True
    #: The flag, if that is not its name, as where each use of it gives one item of a list.
    flag: str | None = None

    @property
    def may_name_file(self) -> bool:
        """Whether a text that is given for it is the path of an input."""
        return self.metavar in ("FILE", "BED")

    @property
    def described(self) -> str:
        is_number = isinstance(self.fallback, int | float)
        return f"{self.meaning}; by default {self.fallback:,}" if is_number else self.meaning


def option(*details: Any, **more: Any) -> Any:
    declared = Option(*details, **more)
    return field(default=declared.default, metadata={"option": declared})


_positive = partial(whole_number, minimum=1)
_incidental = partial(option, shapes_result=False)


def _one_of(*choices: str) -> Callable[[str, Any], str]:
    def check(name: str, value: Any) -> str:
        if value not in choices:
            raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
        return value

    return check


def _executor(name: str, value: Any) -> Executor:
    if not callable(getattr(value, "submit", None)):
        raise InputError(f"{name} must be a concurrent.futures.Executor, not {value!r}")
    return value


def _address(name: str, value: Any) -> str:
    if not (isinstance(value, str) and value.strip()):
        raise InputError(f"{name} must be the address of a Dask scheduler, not {value!r}")
    return value


@dataclass_transform(frozen_default=True, kw_only_default=True)
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Options:
    """A subclass is a frozen dataclass, whose values are checked when it is made."""

    #: The names of the options that the caller gave.
    given: frozenset[str] = frozenset()

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)

    @classmethod
    def declared(cls) -> dict[str, Option]:
        return {f.name: f.metadata["option"] for f in fields(cls) if f.metadata}

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            value, fallback = getattr(self, name), declared.fallback
            if isinstance(declared.default, bool):
                value = bool(value)
            elif value is None and declared.default is None:
                value = fallback() if callable(fallback) else fallback
            elif declared.check is not None:
                value = declared.check(name, value)
            elif isinstance(value, Iterator):  # Each contig reads it again.
                value = list(value)
            object.__setattr__(self, name, value)


class Local(Options):
    threads: int = _incidental(None, "By default one a core", _positive, "N", fallback=thread_count)
    progress: bool = _incidental(False, "Show progress bars")


class Distributed(Local):
    executor: Executor | None = _incidental(
        None, "Do the work here, at most twice `threads` tasks at once", _executor
    )
    scheduler: str | None = _incidental(
        None, "Do the work on the Dask cluster at this address", _address, "ADDRESS"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.executor is not None and self.scheduler is not None:
            raise InputError("give an executor or a scheduler, not both")


class Remapping(Distributed):
    """docs/performance.md has the measurements behind the defaults."""

    batch_size: int = option(
        None, "How many sample sets share one traversal", _positive, "N", fallback=1024
    )
    window: int = option(None, "The base pairs in one task", _positive, "BP", fallback=200_000)
    dense_threshold: float = _incidental(
        None, "The share of the samples from which a set is a bitset", fraction, "F", fallback=1 / 8
    )
    count_visits: bool = _incidental(False, "Count the node visits that give the overlap factor")


class OneContig(Local):
    contig: str | None = option(
        None,
        "The contig to read from files that have several",
        lambda _, value: contig_option(value),
    )


class Populating(Options):
    populations: Populations | None = option(
        None,
        "Each individual's population by name, or a table of the two",
        metavar="FILE",
        help="A table of name and population",
    )


class Choosing(Options):
    individuals: Individuals | None = option(
        None,
        "Take only these individuals, in this order: names, ids, a mask, or a file of names",
        metavar="FILE",
        help="Only these individuals, one name a line",
    )
    pass_only: bool = option(
        False,
        "Take only the variants whose FILTER is PASS or `.`. A graph's site, and any site in "
        "`subset`, stays only if that is so for every ALT",
    )


class Reading(Populating, Choosing, OneContig):
    region: Region | None = option(
        None,
        "Take only the sites from `left` up to, but not including, `right`",
        metavar="A-B",
        help="Only positions A to B, both included",
    )
    ploidy: int | None = option(
        None, "For an input without individuals: each run of this many samples is one", metavar="P"
    )
    individual_names: Names | None = option(
        None,
        "New names for the input's individuals, or a text file or a VCF that has them",
        metavar="FILE",
        help="Name the individuals from a text file, one a line, or from a VCF",
    )


class FindingCallable(Options):
    all_sites: bool = option(
        False,
        "The cohort has its invariant sites too, as lines or as gVCF blocks. The bases that a line "
        "with some call covers are then the callable ones",
    )


class ReadingTrees(Options):
    samples: Ids | None = option(
        None, "A tree sequence's nodes that are samples 0, 1, ...; by default `ts.samples()`"
    )
    isolated_as_missing: bool = option(
        True, "Whether a tree sequence's isolated sample is a missing call, as in tskit"
    )
    position_transform: PositionTransform | None = option(
        None,
        "Maps the array of a tree sequence's site positions to increasing whole numbers. A second "
        "call, with the sequence length behind them, gives the end of `bp_range`",
    )


class Converting(Reading, FindingCallable, ReadingTrees):
    drop_times: bool = option(False, "Store every mutation's time as unknown")


class Polarizing(Options):
    outgroup: Iterable[str] | Ids | None = option(
        None,
        "Instead of `ancestral`, the individuals whose shared allele is ancestral",
        metavar="NAME...",
        help="Instead of --ancestral, an individual or population that is the outgroup. Repeat "
        "it for several, or list them after IN and OUT",
    )
    indels: bool = option(
        False, "Also polarize sites that are not SNVs, where the source names whole alleles"
    )
    zero_based: bool = option(False, "Position p is the letter at index p, not the p-th letter")
    high_confidence: bool = option(False, "Lower-case letters are unknown")
    min_probability: float | None = option(
        None, "A site is unknown unless the source's `AA_prob` is at least this", fraction, "PROB"
    )
    drop_unresolved: bool = option(False, "The `unknown`, `not_snv` and `mismatch` sites go")
    allow_mismatch: bool = option(
        False, "Go ahead even if the ancestral source seems not to fit the sites"
    )

    def check_source(self, ancestral: object) -> None:
        if self.outgroup is not None and ancestral is not None:
            raise InputError("give an ancestral source or an outgroup, not both")
        if self.outgroup is not None and self.zero_based:
            raise InputError("zero_based applies to a sequence, not to an outgroup")

    def or_remembered(self, rules: PolarizedBy | None) -> Self:
        """With a graph's own rules in the place of those that the caller left out."""
        remembered = (rules or PolarizedBy())._asdict()
        return replace(self, **{n: v for n, v in remembered.items() if n not in self.given})


class Counting(Options):
    coalescences: bool = option(
        False, "Compute the counts that grapp's GWAS needs; in a genome, on the diploid contigs"
    )


class Job(Distributed, OneContig):
    contigs: Iterable[str] | None = option(None, "Of a genome, only these contigs")


class EditJob(Job):
    folder: PathLike | None = _incidental(
        None,
        "Take every contig of the input, which may be a file, a folder of files or a genome, and "
        "write a genome here. The result is then that `Genome`",
    )
    force: bool = _incidental(False, "Replace a genome that is in `folder`")
    resume: bool = _incidental(False, "Finish the run that was cut off in the genome's folder")
    validate: bool = option(
        False,
        "Prove the result strictly against the inputs, or else raise `ValidationError` before any "
        "file is written",
        help="Prove the result strictly first. A failure exits 1 and writes nothing",
    )


class ConvertOptions(EditJob, Counting, Converting):
    pass


class PolarizeOptions(Remapping, EditJob, Counting, Reading, FindingCallable, Polarizing):
    report: PathLike | None = _incidental(
        None, "Write each site's outcome to this TSV file", metavar="SITES.tsv"
    )
    plot: PathLike | None = _incidental(
        None, "Draw the frequency spectrum before and after in this image file", metavar="SFS.png"
    )


class UnpolarizeOptions(Remapping, EditJob, Counting):
    pass


class RemapOptions(Remapping, EditJob, Counting):
    partial: bool = option(
        False,
        "The updates name only some of the individuals. The others keep their calls, and have "
        "none at a new site",
    )


class AddOptions(EditJob, Counting, Polarizing, Populating):
    absent: Literal["missing", "ref"] = option(
        "missing",
        "Where only one of the two has a site, the other's calls are `missing`, as by default and "
        "in `bcftools merge`, or else the source's `ref`",
        _one_of("missing", "ref"),
        "missing|ref",
    )


class OptimizeOptions(EditJob):
    rounds: int = option(
        0,
        "So many times, first take out an eighth of the samples after another, and add them back. "
        "It is slow, and gives the smallest graphs",
        partial(whole_number, minimum=0, maximum=1000),
        "N",
    )


class SubsetOptions(EditJob, Choosing):
    exclude: Individuals | None = option(
        None, "Leave out these individuals, given as for `individuals`", metavar="FILE"
    )
    population: str | int | Iterable[str | int] | None = option(
        None, "Keep only the samples of this population, or of these", metavar="NAME..."
    )
    region: Region | Iterable[Region] | None = option(
        None,
        "Keep only the sites from `left` up to, but not including, `right`, or those in any of "
        "several such pairs. The graph's range narrows to fit",
        metavar="A-B...",
        help="Only positions A to B, both included. Repeat it for several",
    )
    regions: Intervals | PathLike | None = option(
        None,
        "Keep only the sites in a BED file's rows, or in these half-open intervals",
        metavar="BED",
        help="Only the intervals of a BED file",
    )
    ids: Names | None = option(
        None,
        "Keep only the sites at which an ALT has one of these IDs: a list, or a file",
        metavar="FILE",
        help="Only the variants with these IDs, one a line",
    )
    resolved: bool = option(False, "Keep only the sites that have an ancestral allele")
    snvs: bool = option(False, "Keep only the sites whose alleles are all single letters")
    biallelic: bool = option(False, "Keep only the sites that have one ALT")
    max_missing: float = option(
        None, "The greatest share of a site's haplotypes with no call", fraction, "F", fallback=1.0
    )
    min_frequency: float = option(
        0.0, "The least share of its calls that is not REF", fraction, "F"
    )
    max_frequency: float = option(1.0, "The greatest such share", fraction, "F")
    keep_sites: bool = option(False, "Keep the mutations that none of the chosen samples carries")


class InferOptions(Job, Populating, Choosing):
    outgroup: Iterable[str] | None = option(
        None,
        "Individuals or populations of the input, each of which is one outgroup",
        metavar="NAME...",
        help="An individual or a population of IN that is an outgroup. Repeat it for several, or "
        "list them after IN and OUT",
    )
    outgroup_files: Iterable[PathLike] | None = option(
        None,
        "Files in the cohort's coordinates. A FASTA is one outgroup, and so is each individual of "
        "a VCF or BCF, and each species of a MAF but its first",
        metavar="FILE...",
        flag="outgroup-file",
    )
    haplotypes: bool = option(True, "Also weigh what the haplotypes around a site say")
    absent: Literal["missing", "ref"] = option(
        "missing",
        "What the outgroups of a VCF have at a site that it lacks: `missing`, as by default, or "
        "the cohort's `ref`",
        _one_of("missing", "ref"),
        "missing|ref",
    )
    zero_based: bool = option(False, "Position p is at index p of a FASTA or MAF, as in tskit")
    allow_mismatch: bool = option(False, "Go ahead even if a file seems not to fit the sites")
    plot: PathLike | None = _incidental(
        None, "Draw the spectrum, and how sure the sites are, in this image file", metavar="SFS.png"
    )


class ValidateOptions(Job, Reading, ReadingTrees, Polarizing):
    strict: bool = option(
        False, "Pass only the one result that the source and the options determine"
    )
    method: Literal["auto", "decode", "fingerprint"] = option(
        "auto",
        "`decode` compares every call, and `fingerprint` compares random sums of them. `auto`, the "
        "default, takes the quicker, and never checks less than `decode`",
        _one_of("auto", "decode", "fingerprint"),
        "auto|decode|fingerprint",
    )
    max_differences: int | None = option(
        20,
        "How many differences to list of each contig, or None for all. All are counted",
        lambda name, value: value if value is None else whole_number(name, value, 0),
        "N|all",
        "How many differences to list of each contig; by default 20",
    )
