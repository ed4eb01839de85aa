"""What an edit claims of a graph, as plain data. The proof checks it by code of its own."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..ancestral.lookup import Ancestral
from ..building.sources import Excerpt
from ..core.arrays import Array
from ..core.settings import Polarizing, SiteFilters
from ..core.tables import Tables
from ..formats.cohorts.line_reader import LineReader


class IsInput(NamedTuple):
    """The graph has the calls of a source, polarized by these rules if there are any."""

    excerpt: Excerpt
    rules: Polarizing | None = None
    ancestral: Ancestral | None = None  # None for an outgroup, which the proof reads itself


class IsSame(NamedTuple):
    """The graph has the calls of another, and perhaps its source's REF at each flipped site."""

    before: Tables
    is_unpolarized: bool = False


class IsSubset(NamedTuple):
    before: Tables
    samples: Array | None  # those that are kept, in their new order
    filters: SiteFilters = SiteFilters()
    drops_uncarried: bool = False
    drops_uncarried_refs: bool = False  # those that a flip made REF
    is_masked: bool = False  # whether the intervals are the user's word on what was called
    keeps_bases: bool = False  # whether the bases outside them stay callable, as in tskit


class IsJoin(NamedTuple):
    """The graph has the individuals of `before`, and then those of `batch`."""

    before: Tables
    batch: Tables
    absent_is_ref: bool = False
    drops_unresolved: bool = False


class IsUpdated(NamedTuple):
    before: Tables
    #: A list of `Update`, a way to read a cohort of them afresh, or another graph.
    updates: list[Any] | Callable[[], LineReader] | Tables
    is_partial: bool
    positions: Array  # those of the sites that changed


Claim = IsInput | IsSame | IsSubset | IsJoin | IsUpdated
