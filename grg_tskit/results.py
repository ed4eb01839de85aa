"""What the edits that remap return."""

from dataclasses import dataclass

from .core.arrays import Array
from .core.display import Rows, Summarised, left_out_rows
from .core.origin import lines_left_out
from .core.paths import PathLike
from .edits.site_outcomes import SiteOutcomes
from .graph import GRG
from .remapping.engine import RemapStats
from .validation.result import ValidationResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RemapResult(Summarised):
    """The edited graph, and the work that it took."""

    #: The edited graph.
    grg: GRG
    #: What the remapper did. New samples change every node's id, so then all count as added.
    stats: RemapStats
    #: The sites that matched with their alleles in the other order, as those of a `.bed` may.
    num_swapped: int = 0
    #: The individuals that `add_individuals` added.
    num_added: int = 0

    @property
    def validation(self) -> ValidationResult | None:
        """The strict validation, which passed, if `validate=True` asked for one."""
        return self.grg.validation

    @property
    def new_nodes(self) -> range:
        """The nodes of `grg` that the edit made: all, if it was joined or factored after that."""
        return range(self.grg.num_nodes - self.stats.nodes_added, self.grg.num_nodes)

    def draw_svg(self, path: PathLike | None = None) -> str:
        """Draw a small result with its new nodes coloured.

        :param path: Also write the drawing to this file.
        :return: The SVG text, which a notebook shows as a picture.
        """
        return self.grg.draw_svg(path, highlight=self.new_nodes)

    def _size_rows(self) -> Rows:
        grg, stats = self.grg, self.stats
        rows: Rows = [("Nodes", grg.num_nodes), ("Edges", grg.num_edges)]
        if not self.num_added:
            rows = [
                *left_out_rows(lines_left_out(grg._tables.origin)),
                ("Nodes", f"{grg.num_nodes:,} (+{stats.nodes_added:,} -{stats.nodes_removed:,})"),
                ("Edges", f"{grg.num_edges:,} (+{stats.edges_added:,} -{stats.edges_removed:,})"),
                ("Remapping", f"{stats.seconds['remapping']:.2f} s"),
            ]
        return [*rows, ("Validation", "passed, strict")] if self.validation else rows

    def _summary(self) -> tuple[str, Rows]:
        sites: Rows = [("Sites", self.grg.num_sites)]
        if self.num_swapped:
            sites.append(("Sites with swapped alleles", self.num_swapped))
        if self.num_added:
            people = f"{self.grg.num_individuals:,} (+{self.num_added:,})"
            return "Grown GRG", [("Individuals", people), *sites, *self._size_rows()]
        rows = [("Sets mapped", self.stats.num_sets), *sites, ("Mutations", self.grg.num_mutations)]
        return "Remapped GRG", [*rows, *self._size_rows()]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PolarizeResult(RemapResult):
    """The polarized graph, the work that it took, and the outcome at each site."""

    #: The outcome at each site of the input.
    sites: SiteOutcomes
    #: For each of the input's mutations, its id in the result, or -1 if it was dropped.
    mutation_map: Array
    #: For each of them, -1 if its ALT became REF, so that an effect size changes sign, or else 1.
    mutation_sign: Array

    def _summary(self) -> tuple[str, Rows]:
        rows: Rows = [("Sites", len(self.sites)), *self.sites.counts().items()]
        return "Polarized GRG", [*rows, ("Sites kept", self.grg.num_sites), *self._size_rows()]
