"""How to read a source, and what to call its samples."""

import contextlib
import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from typing import Any, TypeVar

from ..core.aliases import Ids, Names, PositionTransform
from ..core.errors import InputError, whole_number
from ..core.labels import to_bytes
from ..core.options import Options, checked, incidental
from ..core.paths import PathLike
from ..core.tables import MAX_ID_BYTES, MAX_PLOIDY
from ..formats.files import as_path, is_stream
from ..formats.registry import COHORTS, file_kind, open_cohort
from ..formats.text.name_tables import NewNames, PopulationTable

_Table = TypeVar("_Table")


def list_or_table(what: str, given: Any, table: Callable[[PathLike], _Table]) -> list[Any] | _Table:
    """An option that lists individuals, or names a cohort or a table that does."""
    if isinstance(given, str | os.PathLike):
        if isinstance(given, str) and not os.path.exists(given):
            raise InputError(f"{what} must be a list, or a file's path; there is no file {given!r}")
        if not is_stream(as_path(given)) and file_kind(given) in COHORTS:
            return list(open_cohort(given).names)
        return table(given)
    if not isinstance(given, Iterable):
        raise InputError(f"{what} must be a list, or a file's path, not {type(given).__name__}")
    return list(given)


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


def _new_names(what: str, given: Names) -> tuple[str, ...] | NewNames:
    listed = list_or_table(what, given, NewNames)
    return listed if isinstance(listed, NewNames) else checked_names(listed)


def _populations(_: str, given: Any) -> PopulationTable:
    if isinstance(given, str | os.PathLike):
        return PopulationTable(given)
    pairs = list(given.items()) if hasattr(given, "items") else [(None, None)]
    if not all(isinstance(n, str) and isinstance(p, str | numbers.Integral) for n, p in pairs):
        raise InputError("populations must map each name to a population, or be a file's path")
    return PopulationTable({str(name): str(population) for name, population in pairs})


class Reading(Options):
    """The files that the options name are read by now.

    New names come first, so `populations` and a selection's `individuals` go by those.
    """

    ploidy: int | None = checked(None, partial(whole_number, minimum=1, maximum=MAX_PLOIDY))
    individual_names: tuple[str, ...] | NewNames | None = checked(None, _new_names)
    populations: PopulationTable | None = checked(None, _populations)
    all_sites: bool = False
    #: These four are for a tree sequence.
    samples: Ids | None = None
    isolated_as_missing: bool = True
    position_transform: PositionTransform | None = None
    drop_times: bool = False
    #: For an array, which does not say so itself: whether its calls are phased.
    phased: bool | None = None
    #: A site at which everyone has REF gets a mutation with no ALT, which says that it was called.
    keeps_ref_sites: bool = False
    #: Whether the contig that is asked for replaces the name that a graph has.
    renames: bool = False
    warns_of_lost_phase: bool = True
    #: Whether each file of a folder gets all the individuals that any of them has.
    widens: bool = True
    threads: int = incidental(1)
    progress: bool = incidental(False)

    @property
    def relabels(self) -> bool:
        return any(o is not None for o in (self.ploidy, self.individual_names, self.populations))

    def new_names(self, names: Sequence[str]) -> tuple[str, ...] | None:
        """The names that replace all of a source's own, if it gets any."""
        if isinstance(self.individual_names, NewNames):
            return checked_names(self.individual_names.replacing(names))
        return self.individual_names

    def population_of(self, names: Sequence[str] | None) -> dict[str, str] | None:
        """Read the table against all of a source's names, once they are the new ones."""
        return None if self.populations is None else self.populations.of(names or ())
