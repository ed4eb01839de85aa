"""What an edit returns."""

from dataclasses import dataclass

from ..core.display import Rows, Summarised
from ..core.paths import PathLike
from ..graph import GRG
from ..remapping.engine import RemapStats


@dataclass(frozen=True, eq=False, repr=False)
class RemapResult(Summarised):
    """The edited graph, and the work that it took."""

    grg: GRG
    stats: RemapStats

    @property
    def new_nodes(self) -> range:
        """The nodes of `grg` that the edit made."""
        return range(self.grg.num_nodes - self.stats.nodes_added, self.grg.num_nodes)

    def draw_svg(self, path: PathLike | None = None) -> str:
        """Draw a small result with its new nodes coloured."""
        return self.grg.draw_svg(path, highlight=self.new_nodes)

    def _size_rows(self) -> Rows:
        grg, stats = self.grg, self.stats
        return [
            ("Nodes", f"{grg.num_nodes:,} (+{stats.nodes_added:,} -{stats.nodes_removed:,})"),
            ("Edges", f"{grg.num_edges:,} (+{stats.edges_added:,} -{stats.edges_removed:,})"),
            ("Remapping", f"{stats.seconds['remapping']:.2f} s"),
        ]

    def _summary(self) -> tuple[str, Rows]:
        return "Remapped GRG", [
            ("Sets mapped", self.stats.num_sets),
            ("Sites", self.grg.num_sites),
            ("Mutations", self.grg.num_mutations),
            *self._size_rows(),
        ]
