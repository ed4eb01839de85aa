"""`GRG`, the object that users hold."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from .building import subsetting
from .core.aliases import (
    Ids,
    Intervals,
    PygrglGRG,
    SampleIds,
    SampleSets,
    TreeSequence,
    TreesLike,
)
from .core.arrays import Array, distinct_ids
from .core.display import Rows, abridged
from .core.errors import InputError, import_extra, whole_number
from .core.individuals import population_id, sample_ids
from .core.origin import describe
from .core.paths import PathLike
from .core.tables import Samples, Tables
from .formats.contigs import Contig
from .formats.grg.grg_reader import read_grg
from .formats.grg.grg_writer import sections, write_grg
from .formats.outputs import replacing
from .stats import drawing, linkage
from .stats.columns import Columns
from .stats.methods import Statistics
from .stats.sample_sets import allele_counts
from .stats.spectra import extent
from .stats.tskit_calls import like_tskit, sites_or_sets_first
from .topology import counts
from .topology import variants as genotypes
from .topology.coalescences import with_coalescences
from .topology.subgraph import samples_under

if TYPE_CHECKING:
    from .validation.result import ValidationResult


class GRG(Columns, Statistics):
    """An immutable genotype representation graph.

    Get one from `load`, `from_tree_sequence`, `from_vcf` or `from_genotypes`. Samples are nodes 0
    to `num_samples - 1`, and a mutation's carriers are the samples under its node. Mutations are
    sorted by position, REF and ALT; a site is the mutations that share a position and a REF.

    Wherever samples are listed, give their ids, a boolean mask over them, or names. The name of
    an individual or of a population stands for all its samples.
    """

    __slots__ = ("_validation",)

    def __init__(self, tables: Tables, validation: "ValidationResult | None" = None) -> None:
        if not isinstance(tables, Tables):
            raise InputError("get a GRG from grg_tskit.load or grg_tskit.from_tree_sequence")
        self._tables, self._validation = tables, validation

    @property
    def validation(self) -> "ValidationResult | None":
        """The strict validation that it passed, if it was just made with `validate=True`."""
        return self._validation

    def _contigs(self) -> list[Contig]:
        sizes = self.ploidy, self.phased, self.num_mutations, self.num_edges
        return [Contig(self.contig, lambda: self._tables, *sizes)]

    def _samples(self) -> Samples:
        return self._tables.samples

    @like_tskit
    def samples(self, population: int | str | None = None) -> Array:
        """The ids of all the samples, or of those in a population.

        :param population: A population's id or name; -1 for the samples that have none.
        :return: The ids, in ascending order.
        """
        if population is None:
            return np.arange(self.num_samples, dtype=np.int32)
        index = population_id(population, self._tables.samples)
        return np.flatnonzero(self.samples_population == index).astype(np.int32)

    def carriers(self, mutation: int) -> Array:
        """The samples that carry a mutation.

        :param mutation: The mutation's id.
        :return: Their ids, in ascending order.
        """
        row = whole_number("mutation", mutation, 0, self.num_mutations - 1)
        return samples_under(self._tables.topology, self._tables.mutations.node[row])

    @like_tskit
    def variants(
        self,
        *,
        samples: SampleIds | None = None,
        left: float | None = None,
        right: float | None = None,
    ) -> Iterator[genotypes.Variant]:
        """Go through the genotypes one site at a time.

        :param samples: Only these samples, in this order.
        :param left: Start at this position.
        :param right: Stop before this position.
        :return: An iterator of `Variant`, in order of position.
        """
        chosen = None if samples is None else sample_ids("samples", samples, self._tables.samples)
        interval = [-np.inf if left is None else left, np.inf if right is None else right]
        sites = np.flatnonzero(subsetting.in_intervals(self.sites_position, [interval]))
        subsetting.warn_if_moved_across(self._tables, np.array(interval, float))
        return genotypes.variants(self._tables, sites, chosen)

    @like_tskit
    def genotype_matrix(self, *, samples: SampleIds | None = None) -> Array:
        """All the genotypes as one array, as in tskit. It takes 4 bytes a call.

        :param samples: Only these samples, in this order.
        :return: Sites by samples: 0 is REF, 1 and up the site's ALTs, and -1 a missing call.
        """
        chosen = None if samples is None else sample_ids("samples", samples, self._tables.samples)
        width = self.num_samples if chosen is None else len(chosen)
        matrix = np.empty((self.num_sites, width), np.int32)
        for variant in self.variants(samples=chosen):
            matrix[variant.index] = variant.genotypes
        return matrix

    def allele_counts(self, sample_sets: SampleSets | None = None) -> counts.AlleleCounts:
        """Count each mutation's carriers, and its site's REF and missing calls.

        :param sample_sets: Count within each of these sets of samples, or named populations.
        :return: One row a mutation and, if there is a list of sets, one column a set.
        """
        return allele_counts(self._tables, sample_sets)

    @sites_or_sets_first
    @like_tskit
    def ld_matrix(
        self, sites: Ids | Sequence[Ids] | None = None, *, sample_sets: SampleSets | None = None
    ) -> Array:
        """r² between sites, as in tskit. More than 100 million pairs are refused.

        Each pair uses the samples that are called at both, and is NaN if a site does not vary
        among those. With more than two alleles, each pair of them counts by its frequency.

        :param sites: Site ids or a mask, or a list of two such, for the rows and the columns. By
            default all the sites. Give it by name, since tskit's first argument is `sample_sets`.
        :param sample_sets: Measure within each of these sets of samples, or named populations.
        :return: An array of sites by sites, after an axis of sets if there is a list of them.
        """
        return linkage.ld_matrix(self._tables, sites, sample_sets)

    def delete_mutations(self, mutation_ids: Ids) -> "GRG":
        """A graph without these mutations. Their carriers then have REF.

        :param mutation_ids: The mutations' ids, or a mask over all of them.
        :return: The new graph.
        """
        keep = np.ones(self.num_mutations, bool)
        keep[distinct_ids("mutation_ids", mutation_ids, self.num_mutations)] = False
        edited = subsetting.keep_mutations(self._tables, keep)
        return GRG(edited.after("delete_mutations", num_deleted=int(np.sum(~keep))))

    @like_tskit
    def keep_intervals(self, intervals: Intervals) -> "GRG":
        """A graph of the sites in some intervals.

        :param intervals: (left, right) pairs. Each includes its left end and not its right.
        :return: The new graph, with the same `bp_range`.
        """
        return GRG(subsetting.keep_intervals(self._tables, intervals))

    def keep_samples(self, samples: SampleIds, *, filter_sites: bool = True) -> "GRG":
        """A graph of some of the samples.

        :param samples: The samples to keep, in their new order.
        :param filter_sites: Drop the mutations that none of them carries, but for a flipped
            site's source REF.
        :return: The new graph. It is haploid if individuals were split.
        """
        kept = sample_ids("samples", samples, self._tables.samples)
        return GRG(subsetting.keep_samples(self._tables, kept, bool(filter_sites)))

    def with_coalescences(self, *, progress: bool = False) -> "GRG":
        """The same graph, with the counts that grapp's GWAS needs. It must be diploid.

        :param progress: Show progress bars.
        :return: The new graph.
        """
        return GRG(with_coalescences(self._tables, progress).after("with_coalescences"))

    @like_tskit
    def dump(self, path: PathLike) -> None:
        """Write a `.grg` file. An existing file is replaced only once the new one is whole.

        :param path: The file to write.
        """
        write_grg(self._tables, path)

    def to_pygrgl(self) -> PygrglGRG:
        """Copy the graph for grapp and pygrgl, with the same ids of samples and mutations.

        :return: An immutable `pygrgl.GRG`.
        """
        pygrgl = import_extra("pygrgl", "grgl")
        with tempfile.TemporaryDirectory() as folder:
            self.dump(path := os.path.join(folder, "graph.grg"))
            return pygrgl.load_immutable_grg(path)

    def to_tree_sequence(
        self, genealogy: TreesLike | None = None, *, samples: SampleIds | None = None
    ) -> TreeSequence:
        """A tree sequence whose `variants()` give the graph's calls, missing ones too.

        The graph must be phased, with one site a position and one allele a sample.

        :param genealogy: Trees of these samples, or their path. They are kept, and only the sites
            whose calls or ancestral state differ get new mutations, by parsimony. Without them,
            the trees only store the genotypes, and are no genealogy.
        :param samples: The genealogy's node for each of the graph's samples, or its name for each
            of the graph's individuals. By default they are matched by name, or else by source
            node or in order. There is a warning if the genotypes plainly do not fit the trees.
        :return: A `tskit.TreeSequence`, with REF as each site's ancestral state.
        """
        from .formats.tree_sequences.trees_writer import (
            to_tree_sequence,  # tskit is slow to import.
        )

        return to_tree_sequence(self._tables, genealogy, samples)

    @like_tskit
    def draw_svg(self, path: PathLike | None = None, *, highlight: Ids = ()) -> str:
        """Draw a graph of at most 300 nodes and 300 mutations.

        :param path: Also write the drawing to this file.
        :param highlight: The nodes to colour.
        :return: The SVG text, which a notebook shows as a picture.
        """
        marked = distinct_ids("highlight", highlight, self.num_nodes)
        svg = drawing.draw(self._tables, set(marked.tolist()))
        if path is not None:
            with replacing(path) as file:
                file.write(svg.encode())
        return svg

    def __eq__(self, other: object) -> bool:
        """Whether the two graphs would make the same file, but for its footer."""
        if not isinstance(other, GRG):
            return NotImplemented
        pairs = zip_longest(sections(self._tables), sections(other._tables), fillvalue=b"")
        return all(bytes(ours) == bytes(theirs) for ours, theirs in pairs)

    @property
    def callable_intervals(self) -> Array | None:
        """The half-open (left, right) rows that statistics count, or None for the whole range."""
        bases = self._tables.origin.callable
        return None if bases is None else bases.between(*extent(self._tables)).intervals

    def _unphased_note(self) -> str:
        steps = (step.get("parameters") for step in self._tables.origin.provenances)
        counts = [step.get("unphased_calls") for step in steps if isinstance(step, dict)]
        count = next((count for count in counts if isinstance(count, int)), 0)
        return f", for {count:,} unphased heterozygote{'s' * (count > 1)}" if count else ""

    def _summary(self) -> tuple[str, Rows]:
        position, intervals = self.mutations_position, self.callable_intervals
        return "GRG", [
            ("Samples", self.num_samples),
            ("Sites", self.num_sites),
            ("Nodes", self.num_nodes),
            ("Edges", self.num_edges),
            ("Mutations", self.num_mutations),
            ("Contig", self.contig or "unknown"),
            ("Positions", f"{position[0]:,} to {position[-1]:,}" if len(position) else "none"),
            *([] if intervals is None else [("Callable bases", int(np.diff(intervals).sum()))]),
            ("Individuals", self.num_individuals),
            ("Names", abridged(self.individual_names or (), 3) or "none"),
            ("Ploidy", self.ploidy),
            ("Phased", self.phased or f"no{self._unphased_note()}"),
            ("Populations", abridged(self.population_names) or "none"),
            ("Missing calls", self.has_missing_data),
            ("Coalescence counts", self.has_coalescences),
            *((f"Step {n}", describe(step)) for n, step in enumerate(self.provenances, 1)),
        ]


def load(path: PathLike) -> GRG:
    """Read a `.grg` file of version 5.x, from this package or from GRGL.

    :param path: The file to read.
    :return: The graph.
    """
    return GRG(read_grg(path))
