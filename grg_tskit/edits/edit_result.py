"""What an edit returns."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from ..core.arrays import Array
from ..core.display import Rows, Summarised, left_out_rows
from ..core.origin import lines_left_out
from ..core.paths import PathLike
from ..core.tables import Tables
from ..graph import GRG
from ..remapping.engine import RemapStats
from .edit import Edit, Edited, JobOptions

if TYPE_CHECKING:
    from ..validation.result import ValidationResult


@dataclass(frozen=True, eq=False, repr=False)
class RemapResult(Summarised):
    """The edited graph, and the work that it took."""

    #: The edited graph.
    grg: GRG
    #: What the remapper did.
    stats: RemapStats
    #: The strict validation, which passed, if `validate=True` asked for one.
    validation: "ValidationResult | None" = field(default=None, kw_only=True)
    #: The sites that matched with their alleles in the other order, as those of a `.bed` may.
    num_swapped: int = field(default=0, kw_only=True)

    @property
    def new_nodes(self) -> range:
        """The nodes of `grg` that the edit made."""
        return range(self.grg.num_nodes - self.stats.nodes_added, self.grg.num_nodes)

    def draw_svg(self, path: PathLike | None = None) -> str:
        """Draw a small result with its new nodes coloured.

        :param path: Also write the drawing to this file.
        :return: The SVG text, which a notebook shows as a picture.
        """
        return self.grg.draw_svg(path, highlight=self.new_nodes)

    def _swap_rows(self) -> Rows:
        return [("Sites with swapped alleles", self.num_swapped)] if self.num_swapped else []

    def _size_rows(self) -> Rows:
        grg, stats = self.grg, self.stats
        return [
            *left_out_rows(lines_left_out(grg._tables.origin)),
            ("Nodes", f"{grg.num_nodes:,} (+{stats.nodes_added:,} -{stats.nodes_removed:,})"),
            ("Edges", f"{grg.num_edges:,} (+{stats.edges_added:,} -{stats.edges_removed:,})"),
            ("Remapping", f"{stats.seconds['remapping']:.2f} s"),
            *([("Validation", "passed, strict")] if self.validation else []),
        ]

    def _summary(self) -> tuple[str, Rows]:
        return "Remapped GRG", [
            ("Sets mapped", self.stats.num_sets),
            ("Sites", self.grg.num_sites),
            *self._swap_rows(),
            ("Mutations", self.grg.num_mutations),
            *self._size_rows(),
        ]


class RemappingEdit(Edit[JobOptions]):
    """An edit that tells what the remapper did."""

    def result(self, grg: GRG, edited: Edited) -> RemapResult:
        assert edited.stats is not None
        return RemapResult(grg, edited.stats, validation=grg.validation)


def _widened(bp_range: tuple[int, int], positions: Array) -> tuple[int, int]:
    start, end = bp_range
    if start >= end or len(positions) == 0:
        return bp_range
    return min(start, int(positions.min())), max(end, int(positions.max()) + 1)


def covering(tables: Tables, positions: Array) -> Tables:
    """The graph with a range that has these positions, and so has the whole if it is a piece."""
    piece = tables.origin.piece
    piece = piece and piece._replace(whole_range=_widened(piece.whole_range, positions))
    origin = tables.origin._replace(piece=piece)
    return replace(tables, bp_range=_widened(tables.bp_range, positions), origin=origin)
