"""The options that say how to read any input: which part of it, and who its samples are."""

import contextlib
import math
import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from typing import Any, TypeVar

from ..core.aliases import Individuals, Names
from ..core.errors import InputError, whole_number
from ..core.individuals import named_ids
from ..core.labels import to_bytes
from ..core.options import Converting, Options
from ..core.paths import PathLike
from ..core.tables import MAX_ID_BYTES, MAX_PLOIDY, MAX_POSITION
from ..formats.cohorts.calls import Cohort
from ..formats.files import as_path, file_kind, is_stream
from ..formats.registry import COHORTS, open_cohort
from ..formats.text.name_tables import NameList, NewNames, PopulationTable

_Table = TypeVar("_Table")


class Settled(dict[str, str]):
    def __init__(self, given: Any) -> None:
        self._table = PopulationTable(given)

    def settle(self, names: Sequence[str]) -> None:
        self.clear()
        self.update(self._table.of(names))


class InputOptions(Converting):
    """The options, with the files that they name read.

    New names come first, so `individuals` and `populations` go by those.
    """

    individual_names: tuple[str, ...] | NewNames | None = None  # type: ignore[assignment]
    individuals: Any = None  # a `NameList`, or a list of names, ids or flags
    #: It has its entries once `named` has been called.
    populations: Settled | None = None
    region: tuple[int, int] | None = None
    #: A site at which everyone has REF gets a mutation with no ALT, which says that it was called.
    keeps_ref_sites: bool = False
    renames: bool = False  # whether `contig` replaces the name that the input has
    #: `from_vcf` does not, since whoever calls it gets the graph and can see that it is unphased.
    warns_of_lost_phase: bool = True

    @property
    def alters(self) -> bool:
        """Whether they choose a part of the input, or label its samples."""
        labels = self.ploidy, self.individual_names, self.populations
        choices = (*labels, self.individuals, self.region)
        return self.pass_only or any(option is not None for option in choices)

    def named(self, names: Sequence[str]) -> tuple[str, ...] | None:
        """Read the tables against all of an input's names, and give its new ones if it gets any."""
        new = self.individual_names
        if isinstance(new, NewNames):
            new = new.replacing(names)
            checked_names(new)
        if self.populations is not None and (new is None or len(new) == len(names) or not names):
            self.populations.settle(new or names)
        return new

    def recorded(self) -> dict[str, Any]:
        """What a provenance record says of them."""
        return {
            "ploidy": self.ploidy,
            "individual_names": self.individual_names is not None,
            "individuals": self.individuals is not None,
            "populations": self.populations is not None,
            "pass_only": self.pass_only,
            "region": self.region and list(self.region),
            **({"all_sites": True} if self.all_sites else {}),
        }


def _listed(what: str, given: Any, table: Callable[[PathLike], _Table]) -> list[Any] | _Table:
    if isinstance(given, str | os.PathLike):
        if isinstance(given, str) and not os.path.exists(given):
            raise InputError(f"{what} must be a list, or a file's path; there is no file {given!r}")
        if not is_stream(as_path(given)) and file_kind(given) in COHORTS:
            return list(open_cohort(given).names)
        return table(given)
    if not isinstance(given, Iterable):
        raise InputError(f"{what} must be a list, or a file's path, not {type(given).__name__}")
    return list(given)


def individual_list(what: str, given: Individuals) -> list[Any] | NameList:
    listed = _listed(what, given, NameList)
    if listed == [] and what == "individuals":
        raise InputError("individuals is empty, and a GRG needs at least one")
    return listed


def _new_names(given: Names) -> tuple[str, ...] | NewNames:
    listed = _listed("individual_names", given, NewNames)
    return listed if isinstance(listed, NewNames) else checked_names(listed)


@lru_cache(1)  # Each contig of a genome has the same.
def _are_plain(names: tuple[Any, ...]) -> bool:
    if {*map(type, names)} != {str} or len({*names} - {""}) < len(names):
        return False
    return 4 * max(map(len, names)) <= MAX_ID_BYTES


def checked_names(names: Iterable[Any], what: str = "individual_names") -> tuple[str, ...]:
    names, seen = tuple(names), set()
    with contextlib.suppress(TypeError):  # The loop says what is wrong.
        if _are_plain(names):
            return names
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"{what} must be a list of strings")
        if name in seen:
            raise InputError(f"{what} must all differ, but {str(name)!r} is repeated")
        if not 0 < len(to_bytes(name)) <= MAX_ID_BYTES:
            raise InputError(
                f"individual name {name[:30]!r} takes {len(to_bytes(name)):,} bytes, "
                f"but a .grg holds ids of 1 to {MAX_ID_BYTES}"
            )
        seen.add(name)
    return tuple(map(str, names))


def _populations(given: Any) -> Settled:
    if isinstance(given, str | os.PathLike):
        return Settled(given)
    pairs = list(given.items()) if hasattr(given, "items") else [(None, None)]
    if not all(isinstance(n, str) and isinstance(p, str | numbers.Integral) for n, p in pairs):
        raise InputError("populations must map each name to a population, or be a file's path")
    return Settled({str(name): str(population) for name, population in pairs})


def checked_region(given: Any) -> tuple[int, int]:
    try:
        left, right = (math.ceil(min(end, MAX_POSITION + 1)) for end in given)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"region must be (left, right), not {given!r}") from None
    if not 0 <= left < right:
        raise InputError(f"region must have 0 <= left < right, but is {given!r}")
    return left, right


def input_options(options: Options) -> InputOptions:
    """Take those of a job's options that say how to read, and read the files that they name."""
    values = {n: getattr(options, n) for n in Converting.declared() if n in options.declared()}
    readers: dict[str, Callable[[Any], Any]] = {
        "individual_names": _new_names,
        "individuals": partial(individual_list, "individuals"),
        "ploidy": partial(whole_number, "ploidy", minimum=1, maximum=MAX_PLOIDY),
        "populations": _populations,
        "region": checked_region,
    }
    for name, read in readers.items():
        if values.get(name) is not None:
            values[name] = read(values[name])
    return InputOptions(**values)


def chosen_columns(cohort: Cohort, options: InputOptions) -> list[int] | None:
    """Give a cohort's individuals their new names, and find those that the options choose."""
    if not cohort.names:
        raise InputError(f"{cohort.label} has no samples, and a GRG needs at least one")
    if (names := options.named(cohort.names)) is not None:
        if len(names) != len(cohort.names):
            raise InputError(
                f"{len(names):,} individual_names for {len(cohort.names):,} individuals"
            )
        cohort.names = names
    if options.individuals is None:
        return None
    return named_ids("individuals", options.individuals, cohort.names, len(cohort.names)).tolist()
