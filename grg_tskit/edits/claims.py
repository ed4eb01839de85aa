"""What an edit claims of a graph, as plain data. The proof checks it by code of its own."""

from collections.abc import Callable
from typing import NamedTuple

from ..ancestral.lookup import Ancestral
from ..building.inputs import Input
from ..core.arrays import Array
from ..core.options import Polarizing
from ..core.site_filters import SiteFilters
from ..core.tables import Tables
from ..formats.cohorts.line_reader import LineReader
from .updating.update import Update


class IsInput(NamedTuple):
    """It has the calls of an input, polarized by these rules if there are any."""

    tables: Tables
    opened: Input
    rules: Polarizing | None = None
    ancestral: Ancestral | None = None  # None for an outgroup, which the proof reads itself


class IsUnpolarized(NamedTuple):
    tables: Tables
    before: Tables


class IsSubset(NamedTuple):
    tables: Tables
    before: Tables
    samples: Array | None  # those that are kept, in their new order
    filters: SiteFilters
    drops_uncarried: bool
    drops_uncarried_refs: bool = False  # those that a flip made REF


class IsJoin(NamedTuple):
    """It has the individuals of `before`, and then those of `batch`."""

    tables: Tables
    before: Tables
    batch: Tables
    absent_is_ref: bool = False
    drops_unresolved: bool = False


class IsUpdated(NamedTuple):
    tables: Tables
    before: Tables
    #: A list, a way to read a cohort of them afresh, or another graph.
    updates: list[Update] | Callable[[], LineReader] | Tables
    is_partial: bool


Claim = IsInput | IsUnpolarized | IsSubset | IsJoin | IsUpdated


def if_converted(tables: Tables, opened: Input) -> list[Claim]:
    """A graph that was made here on the way has to be proved too. A stored one is the truth."""
    return [IsInput(tables, opened)] if opened.is_converted else []
