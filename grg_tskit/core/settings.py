"""A job's options once they are checked. The top-level `options.py` says what each one means."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, NamedTuple, Self, dataclass_transform

from .arrays import Array
from .errors import InputError, contig_option, fraction, whole_number
from .origin import PolarizedBy
from .paths import PathLike
from .threads import thread_count


class SiteFilters(NamedTuple):
    #: These judge a site as the input has it. It must lie in an interval of each array.
    intervals: tuple[Array, ...] = ()
    ids: frozenset[str] | None = None
    pass_only: bool = False
    resolved: bool = False
    #: These judge what the kept samples leave of it.
    snvs: bool = False
    biallelic: bool = False
    max_missing: float = 1.0
    frequency: tuple[float, float] = (0.0, 1.0)
    #: These are a step of their own, which follows the others.
    min_hwe: float = 0.0
    max_r2: float = 1.0
    ld_window: int = 0

    @property
    def thins(self) -> bool:
        return self.min_hwe > 0 or self.max_r2 < 1

    @property
    def picks(self) -> bool:
        """Whether it chooses among the variants, so that no bases fit those that are left."""
        return self.ids is not None or self.resolved or self.frequency != (0, 1) or self.thins

    def recorded(self) -> dict[str, Any]:
        """What a provenance record says of those that are on. Lists are only counted."""
        switches = "pass_only", "resolved", "snvs", "biallelic"
        active = {
            "num_intervals": [len(bounds) for bounds in self.intervals],
            "num_ids": len(self.ids or ()),
            **{name: getattr(self, name) for name in switches},
        }
        active = {name: value for name, value in active.items() if value}
        if self.max_missing < 1:
            active["max_missing"] = self.max_missing
        if self.frequency != (0, 1):
            active["min_frequency"], active["max_frequency"] = self.frequency
        if self.min_hwe > 0:
            active["min_hwe"] = self.min_hwe
        if self.max_r2 < 1:
            active["max_r2"], active["ld_window"] = self.max_r2, self.ld_window
        return active


#: Takes an option's name and its value as given. It refuses the value, or returns it ready for use.
Check = Callable[[str, Any], Any]
positive = partial(whole_number, minimum=1)


def checked(default: Any, check: Check) -> Any:
    return field(default=default, metadata={"check": check})


def incidental(default: Any, check: Check | None = None) -> Any:
    """An option that no result's bytes depend on, so that `resume` takes any value of it."""
    return field(default=default, compare=False, metadata={"check": check} if check else {})


def one_of(*choices: str) -> Check:
    def check(name: str, value: Any) -> str:
        if value not in choices:
            raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
        return value

    return check


@dataclass_transform(frozen_default=True, kw_only_default=True)
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Options:
    """A subclass is a frozen dataclass, which `of` makes from a public function's keywords."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)

    @classmethod
    def of(cls, keywords: Mapping[str, Any], **more: Any) -> Self:
        """Take and check the keywords that are this class's. None stands for the default."""
        keywords, values = {**keywords, **more}, {}
        for own in fields(cls):
            if (value := keywords.get(own.name)) is None:
                continue
            if isinstance(value, Iterator):  # Each contig reads it again.
                value = list(value)
            if isinstance(own.default, bool):
                value = bool(value)
            values[own.name] = own.metadata["check"](own.name, value) if own.metadata else value
        return cls(**values)


def _executor(name: str, value: Any) -> Executor:
    if not callable(getattr(value, "submit", None)):
        raise InputError(f"{name} must be a concurrent.futures.Executor, not {value!r}")
    return value


def _address(name: str, value: Any) -> str:
    if not (isinstance(value, str) and value.strip()):
        raise InputError(f"{name} must be the address of a Dask scheduler, not {value!r}")
    return value


def names_given(_: str, value: Any) -> list[Any]:
    """One name, or one path, will do for a list of them."""
    return [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)


class Remapping(Options):
    """Where work runs, and in what portions. docs/performance.md has the defaults' reasons."""

    threads: int = field(default_factory=thread_count, compare=False, metadata={"check": positive})
    progress: bool = incidental(False)
    executor: Executor | None = incidental(None, _executor)
    scheduler: str | None = incidental(None, _address)
    batch_size: int = checked(1024, positive)
    window: int = checked(200_000, positive)
    dense_threshold: float = incidental(1 / 8, fraction)
    count_visits: bool = incidental(False)

    def __post_init__(self) -> None:
        if self.executor is not None and self.scheduler is not None:
            raise InputError("give an executor or a scheduler, not both")

    @property
    def has_workers(self) -> bool:
        return self.executor is not None or self.scheduler is not None


class Job(Remapping):
    """What the runner sees to, whichever the work is."""

    #: Whether the job takes every contig of its input, or all of `contigs`, and not just one.
    is_genome: bool = False
    contig: str | None = checked(None, lambda _, value: contig_option(value))
    contigs: list[Any] | None = checked(None, names_given)
    folder: PathLike | None = incidental(None)
    force: bool = incidental(False)
    resume: bool = incidental(False)
    validate: bool = False
    coalescences: bool = False
    #: The files that the options name, which must not be written over.
    side_files: tuple[object, ...] = incidental(())


class Polarizing(Options):
    outgroup: Iterable[str] | Iterable[int] | None = None
    ref_is_ancestral: bool = False
    indels: bool = False
    zero_based: bool = False
    high_confidence: bool = False
    min_probability: float | None = checked(None, fraction)
    drop_unresolved: bool = False
    allow_mismatch: bool = False
    #: Those of the rules that a graph remembers which the caller gave, and so overruled.
    given: frozenset[str] = frozenset()

    @classmethod
    def of(cls, keywords: Mapping[str, Any], **more: Any) -> Self:
        """`more` has the `ancestral` source, which must fit the other options."""
        if keywords.get("ref_is_ancestral"):  # It speaks of whole alleles, at every kind of site.
            keywords = {**keywords, "indels": True}
        given = frozenset(name for name in PolarizedBy._fields if keywords.get(name) is not None)
        rules = super().of(keywords, given=given, **more)
        sources = {
            "an ancestral source": more.get("ancestral") is not None,
            "an outgroup": rules.outgroup is not None,
            "ref_is_ancestral": rules.ref_is_ancestral,
        }
        if len(named := [name for name, is_given in sources.items() if is_given]) > 1:
            raise InputError(f"give {named[0]} or {named[1]}, not both")
        if rules.reads_own_alleles and rules.zero_based:
            raise InputError(f"zero_based applies to a sequence, not to {named[0]}")
        return rules

    @property
    def reads_own_alleles(self) -> bool:
        """Whether the input itself says which alleles are ancestral, so that it needs no source."""
        return self.outgroup is not None or self.ref_is_ancestral

    def or_remembered(self, rules: PolarizedBy | None) -> Self:
        """With a graph's own rules in the place of those that the caller left out."""
        remembered = (rules or PolarizedBy())._asdict()
        return replace(self, **{n: v for n, v in remembered.items() if n not in self.given})
