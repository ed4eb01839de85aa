"""The sizes, labels and columns that a `GRG` shows."""

import copy

import numpy as np

from ..core.arrays import Array, read_only, run_of_rows
from ..core.display import Summarised
from ..core.errors import whole_number
from ..core.labels import floats_of, ids_of, texts_of
from ..core.origin import Provenance
from ..core.tables import NOT_COUNTED, UNKNOWN_TIME, Tables
from .tskit_calls import Provenances

_TSKIT_UNKNOWN_TIME = np.uint64(0x7FF874736B697421).view(np.float64)


class Columns(Summarised):
    __slots__ = ("_tables",)
    _tables: Tables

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
        return Provenances(copy.deepcopy(self._tables.origin.provenances))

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
