"""`GRG`, the object that users hold."""

import copy
import os
import tempfile
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from .building import subsetting
from .core.aliases import Ids, Intervals, PygrglGRG, SampleIds, SampleSets, TreeSequence, TreesLike
from .core.arrays import Array, distinct_ids, read_only, run_of_rows
from .core.display import Rows, abridged
from .core.errors import InputError, import_extra, whole_number
from .core.individuals import population_id, sample_ids
from .core.labels import floats_of, ids_of, texts_of
from .core.origin import Provenance, describe
from .core.paths import PathLike
from .core.tables import NOT_COUNTED, UNKNOWN_TIME, Samples, Tables
from .formats.contigs import Contig
from .formats.grg.grg_reader import read_grg
from .formats.grg.grg_writer import sections, write_grg
from .formats.outputs import replacing
from .methods import Methods
from .stats import drawing, linkage
from .stats.callable_bases import callable_bases
from .stats.choices import membership_of
from .topology.coalescences import with_coalescences
from .topology.counts import AlleleCounts, count_by_line
from .topology.subgraph import samples_under
from .topology.variants import Variant, variants

if TYPE_CHECKING:
    from .edits.edit import Edit
    from .validation.result import ValidationResult

_TSKIT_UNKNOWN_TIME = np.uint64(0x7FF874736B697421).view(np.float64)


class GRG(Methods):
    """An immutable genotype representation graph.

    Get one from `load`, `from_tree_sequence`, `from_vcf` or `from_genotypes`. Samples are nodes 0
    to `num_samples - 1`, and a mutation's carriers are the samples under its node. Mutations are
    sorted by position, REF and ALT; a site is the mutations that share a position and a REF.

    Wherever samples are listed, give their ids, a boolean mask over them, or names. The name of
    an individual or of a population stands for all its samples.
    """

    __slots__ = ("_tables", "_validation")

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

    @property
    def num_samples(self) -> int:
        """The number of haplotypes."""
        return self._tables.topology.num_samples

    @property
    def num_populations(self) -> int:
        """The number of populations, counting any that have no sample."""
        return len(self._tables.samples.populations)

    @property
    def num_nodes(self) -> int:
        """The number of nodes, counting the samples."""
        return self._tables.topology.num_nodes

    @property
    def num_edges(self) -> int:
        """The number of edges, which sets the cost of most work on the graph."""
        return len(self._tables.topology.children)

    @property
    def num_sites(self) -> int:
        """The number of different pairs of position and REF."""
        return len(self._tables.mutations.site_offsets) - 1

    @property
    def num_mutations(self) -> int:
        """The number of mutations: as a rule, one for each ALT of each site."""
        return len(self._tables.mutations)

    @property
    def ploidy(self) -> int:
        """Each run of this many samples is one individual."""
        return self._tables.samples.ploidy

    @property
    def phased(self) -> bool:
        """Whether the order of an individual's samples means anything."""
        return self._tables.samples.phased

    @property
    def has_missing_data(self) -> bool:
        """Whether any sample lacks a call at any site."""
        return self._tables.mutations.has_missing

    @property
    def has_coalescences(self) -> bool:
        """Whether the graph holds the counts that grapp's GWAS needs."""
        return self._tables.coalescences is not None

    @property
    def bp_range(self) -> tuple[int, int]:
        """The half-open range that the graph was built for. GRGL's need not cover the sites."""
        return self._tables.bp_range

    @property
    def sequence_length(self) -> int:
        """The end of `bp_range`, or one past the last site if that is further."""
        return max(self.bp_range[1], int(self.mutations_position.max(initial=-1)) + 1)

    @property
    def callable_intervals(self) -> Array | None:
        """The half-open (left, right) rows that statistics count, or None if they are not known."""
        return callable_bases(self._tables).intervals if self._tables.coverage.is_known else None

    @property
    def contig(self) -> str | None:
        """The chromosome, if an option or an input named it."""
        return self._tables.origin.contig

    @property
    def contig_length(self) -> int | None:
        """The length in a VCF's `##contig` line, or a tree sequence's `sequence_length`."""
        return self._tables.origin.contig_length

    @property
    def provenances(self) -> tuple[Provenance, ...]:
        """A record of each step that made the graph, oldest first, in tskit's provenance schema."""
        return tuple(copy.deepcopy(self._tables.origin.provenances))

    @property
    def samples_population(self) -> Array:
        """Each sample's population, or -1."""
        return read_only(self._tables.samples.population)

    @property
    def samples_source_node(self) -> Array:
        """Each sample's node in the tree sequence that the graph was made from, or -1."""
        return ids_of(self._tables.samples.source_node, self.num_samples)

    @property
    def sites_position(self) -> Array:
        """Each site's position, in ascending order."""
        return read_only(self._tables.mutations.site_position)

    @property
    def sites_ref(self) -> Array:
        """Each site's REF allele, as an array of strings."""
        return self._tables.mutations.text(self._tables.mutations.site_ref)

    @property
    def sites_source_ref(self) -> Array:
        """Each site's REF before any polarization."""
        mutations = self._tables.mutations
        former = texts_of(mutations.by_site(mutations.source_ref), self.num_sites)
        return np.where(mutations.is_flipped[mutations.site_offsets[:-1]], former, self.sites_ref)

    @property
    def sites_ancestral(self) -> Array:
        """Each site's ancestral allele, or the empty string if no polarization has resolved it."""
        mutations = self._tables.mutations
        return texts_of(mutations.by_site(mutations.ancestral), self.num_sites)

    @property
    def sites_ancestral_probability(self) -> Array:
        """The probability of each site's ancestral allele, or NaN if its source gave none."""
        mutations = self._tables.mutations
        return floats_of(mutations.by_site(mutations.ancestral_probability), self.num_sites)

    @property
    def sites_source_id(self) -> Array:
        """Each site's id in the tree sequence that the graph was made from, or -1."""
        mutations = self._tables.mutations
        return ids_of(mutations.by_site(mutations.source_id), self.num_sites)

    @property
    def mutations_identifier(self) -> Array:
        """The ID of each mutation's VCF line, or the empty string."""
        return texts_of(self._tables.mutations.identifier, self.num_mutations)

    @property
    def mutations_filter(self) -> Array:
        """The FILTER of each mutation's VCF line, or the empty string."""
        return texts_of(self._tables.mutations.filter, self.num_mutations)

    @property
    def mutations_site(self) -> Array:
        """The id of each mutation's site."""
        return run_of_rows(self._tables.mutations.site_offsets)

    @property
    def mutations_position(self) -> Array:
        """Each mutation's position, in ascending order."""
        return read_only(self._tables.mutations.position)

    @property
    def mutations_ref(self) -> Array:
        """Each mutation's REF allele, as an array of strings."""
        return self._tables.mutations.text(self._tables.mutations.ref)

    @property
    def mutations_alt(self) -> Array:
        """Each mutation's ALT allele, as an array of strings."""
        return self._tables.mutations.text(self._tables.mutations.alt)

    @property
    def mutations_node(self) -> Array:
        """Each mutation's node, or -1 if nobody carries it."""
        return read_only(self._tables.mutations.node)

    @property
    def mutations_missing_node(self) -> Array:
        """The node above the samples that have no call at each mutation's site, or -1."""
        return read_only(self._tables.mutations.missing)

    @property
    def mutations_time(self) -> Array:
        """Whole generations, or `tskit.UNKNOWN_TIME`, which is a NaN."""
        time = self._tables.mutations.time
        return np.where(time == UNKNOWN_TIME, _TSKIT_UNKNOWN_TIME, time)

    @property
    def nodes_coalescences(self) -> Array:
        """For each node, how many diploids have their haplotypes under two different children.

        It is -1 where that is not counted; `with_coalescences` counts them all.
        """
        if (counts := self._tables.coalescences) is None:
            return np.full(self.num_nodes, -1, np.int64)
        return np.where(counts == NOT_COUNTED, -1, counts.astype(np.int64))

    def children(self, node: int) -> Array:
        """The nodes just below a node. No two of them share a sample.

        :param node: The node's id.
        :return: Their ids, which are all below its own. A sample has none.
        """
        _, offsets, children = self._tables.topology
        node = whole_number("node", node, 0, self.num_nodes - 1)
        return read_only(children[offsets[node] : offsets[node + 1]])

    @property
    def edges_parent(self) -> Array:
        """Each edge's parent node, in ascending order."""
        return run_of_rows(self._tables.topology.offsets)

    @property
    def edges_child(self) -> Array:
        """Each edge's child node, whose id is below its parent's."""
        return read_only(self._tables.topology.children)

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

    def variants(
        self,
        *,
        samples: SampleIds | None = None,
        left: float | None = None,
        right: float | None = None,
    ) -> Iterator[Variant]:
        """Go through the genotypes one site at a time.

        :param samples: Only these samples, in this order.
        :param left: Start at this position.
        :param right: Stop before this position.
        :return: An iterator of `Variant`, in order of position.
        """
        chosen = None if samples is None else sample_ids("samples", samples, self._tables.samples)
        interval = [-np.inf if left is None else left, np.inf if right is None else right]
        sites = np.flatnonzero(subsetting.in_intervals(self.sites_position, [interval]))
        subsetting.refuse_if_moved_across(self._tables, np.array(interval, float))
        return variants(self._tables, sites, chosen)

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

    def allele_counts(self, sample_sets: SampleSets | None = None) -> AlleleCounts:
        """Count each mutation's carriers, and its line's REF and missing calls.

        :param sample_sets: Count within each of these sets of samples, or named populations.
        :return: One row a mutation and, if there is a list of sets, one column a set.
        """
        membership, sets_are_listed = membership_of(self._tables.samples, sample_sets)
        counts = count_by_line(self._tables, membership)
        return counts if sets_are_listed else AlleleCounts(*(column[:, 0] for column in counts))

    def ld_matrix(
        self, sample_sets: SampleSets | None = None, *, sites: Ids | Sequence[Ids] | None = None
    ) -> Array:
        """r² between sites, as in tskit, or of dosages if the graph is unphased.

        More than 100 million pairs are refused.

        Each pair uses the samples that are called at both, and is NaN if a site does not vary
        among those. With more than two alleles, each pair of them counts by its frequency.

        :param sample_sets: Measure within each of these sets of samples, or named populations.
        :param sites: Site ids or a mask, or a list of two such, for the rows and the columns. By
            default all the sites.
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
        edited = subsetting.keep_mutations(self._tables, keep).thinned(not keep.all())
        return GRG(edited.after("delete_mutations", num_deleted=int(np.sum(~keep))))

    def _edited(self, edit: "Edit", validate: bool) -> "GRG":
        from .runner.runner import run_in_memory  # A graph that is only read needs no runner.

        made = run_in_memory(edit, self._tables, validate)
        return GRG(made.tables, made.validation)

    def keep_intervals(self, intervals: Intervals, *, validate: bool = False) -> "GRG":
        """A graph of the sites in some intervals.

        :param intervals: (left, right) pairs. Each includes its left end and not its right.
        :param validate: Prove the result, as for any edit.
        :return: The new graph, with the same `bp_range`.
        """
        from .edits.subset import KeepIntervals

        return self._edited(
            KeepIntervals(intervals=subsetting.checked_intervals(intervals)), validate
        )

    def keep_samples(
        self, samples: SampleIds, *, filter_sites: bool = True, validate: bool = False
    ) -> "GRG":
        """A graph of some of the samples.

        :param samples: The samples to keep, in their new order.
        :param filter_sites: Drop the mutations that none of them carries, but for a flipped
            site's source REF.
        :param validate: Prove the result, as for any edit.
        :return: The new graph. It is haploid if individuals were split.
        """
        from .edits.subset import KeepSamples

        kept = sample_ids("samples", samples, self._tables.samples)
        return self._edited(KeepSamples(samples=kept, filter_sites=bool(filter_sites)), validate)

    def with_coalescences(self, *, progress: bool = False) -> "GRG":
        """The same graph, with the counts that grapp's GWAS needs. It must be diploid.

        :param progress: Show progress bars.
        :return: The new graph.
        """
        return GRG(with_coalescences(self._tables, progress).after("with_coalescences"))

    def dump(self, file_or_path: PathLike) -> None:
        """Write a `.grg` file. An existing file is replaced only once the new one is whole.

        :param file_or_path: The path to write, under tskit's name for it. An open file is refused.
        """
        write_grg(self._tables, file_or_path)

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
            node or in order. Trees that the genotypes plainly do not fit are refused.
        :return: A `tskit.TreeSequence`, with `sites_ancestral` as its ancestral states. A site
            without one has the genealogy's, or else `?`.
        """
        from .formats.tree_sequences import trees_writer  # tskit is slow to import.

        return trees_writer.to_tree_sequence(self._tables, genealogy, samples)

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
