"""What the runner asks of an edit, which knows one contig and nothing of folders or workers."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

from ..ancestral.lookup import Ancestral
from ..building.sources import Excerpt, Inputs
from ..core.arrays import Array
from ..core.bases import hull_of, range_of
from ..core.paths import PathLike
from ..core.settings import Options
from ..core.tables import Tables
from ..formats.grg.manifest import Mask
from ..remapping.engine import RemapStats
from ..validation.claims import Claim

EditInputs = Inputs[Ancestral]


class Edited(NamedTuple):
    tables: Tables
    #: What the proof must find true of `tables`.
    claim: Claim | None
    stats: RemapStats | None = None
    #: Whatever else the edit's result and its reports need.
    details: Any = None
    #: Each graph that was made of a second input, and what the proof must find true of it.
    premises: tuple[tuple[Tables, Claim], ...] = ()


class Edit(Options):
    """An edit's own options, and what it does with them. It is sent to each worker.

    The runner reads the input, proves that conversion, names the result's contig, and counts the
    coalescences that the result lacks.
    """

    #: Whether the edit stands in for the conversion. Its claim is then of the source itself, and
    #: it can edit each stretch of a contig alone, so that a cohort may come in pieces.
    is_conversion: ClassVar[bool] = False
    #: Whether it is the remapper's windows that go to workers, which then need no shared files.
    sends_windows: ClassVar[bool] = False
    #: Whether the result has coalescence counts if the first input has.
    keeps_counts: ClassVar[bool] = True

    def check_pairing(self, only_first: list[str], only_second: list[str]) -> None:
        """Refuse the contigs that only one of the two inputs has, if they will not do."""

    def before_reading(self, inputs: EditInputs) -> Excerpt:
        """Refuse what a cohort's header already shows to be wrong. Return what is to be read."""
        return inputs.first

    def apply(self, tables: Tables, inputs: EditInputs) -> Edited:
        """`inputs.job.coalescences` is set only if this contig is to have them."""
        raise NotImplementedError

    def join_details(self, details: list[Any], sizes: list[int]) -> Any:
        """Those of a contig, from those of its pieces, which have so many mutations."""
        return None

    def told(self, details: Any) -> dict[str, Any]:
        """The fields of the public result, besides its graph and its statistics."""
        return details or {}

    def mask(self) -> Mask | None:
        """The callable bases that it gives, if those may name contigs that have no graph."""
        return None

    def reports(self) -> dict[str, PathLike]:
        """The files that it writes beside the graph, by a name for each."""
        return {}

    def check_reports(self) -> None:
        """Fail now if one could not be written later."""

    def report_share(self, name: str, tables: Tables, details: Any) -> bytes:
        """One contig's share of a report."""
        raise NotImplementedError

    def write_report(self, name: str, path: PathLike, shares: Iterable[bytes]) -> None:
        raise NotImplementedError


def _widened(bp_range: tuple[int, int], positions: Array) -> tuple[int, int]:
    return hull_of([bp_range, range_of(positions)]) if bp_range[0] < bp_range[1] else bp_range


def covering(tables: Tables, positions: Array) -> Tables:
    """The graph with a range that has these positions, and so has the whole if it is a piece."""
    piece = tables.origin.piece
    piece = piece and piece._replace(whole_range=_widened(piece.whole_range, positions))
    origin = tables.origin._replace(piece=piece)
    return replace(tables, bp_range=_widened(tables.bp_range, positions), origin=origin)
