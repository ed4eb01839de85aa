"""`GRG`, the object that users hold."""

import copy
from collections.abc import Iterator
from itertools import starmap, zip_longest

import numpy as np

from .ancestral.sources import read_ancestral
from .core.aliases import AncestralLike, Ids, Intervals, Output, SampleSets
from .core.arrays import Array, distinct_ids, read_only, run_of_rows
from .core.display import Rows, Summarised, abridged
from .core.errors import InputError, whole_number
from .core.individuals import population_name
from .core.origin import Provenance, describe
from .core.paths import PathLike
from .core.tables import NULL, UNKNOWN_TIME, Tables
from .core.threads import thread_count
from .formats.contigs import contig_option
from .formats.grg_reader import read_grg
from .formats.grg_writer import sections, write_grg
from .formats.outputs import check_not_an_input, replacing
from .queries import counts, drawing, export, genotypes, subsetting
from .topology.coalescences import with_coalescences
from .topology.subgraph import samples_under

_TSKIT_UNKNOWN_TIME = np.uint64(0x7FF874736B697421).view(np.float64)


class GRG(Summarised):
    """An immutable genotype representation graph.

    Get one from `load` or `from_tree_sequence`. Samples are nodes 0 to `num_samples - 1`, and a
    mutation's carriers are the samples under its node. Mutations are sorted by position, REF and
    ALT; a site is the mutations that share a position and a REF.
    """

    __slots__ = ("_tables",)

    def __init__(self, tables: Tables) -> None:
        if not isinstance(tables, Tables):
            raise InputError("get a GRG from grg_tskit.load or grg_tskit.from_tree_sequence")
        self._tables = tables

    @property
    def num_samples(self) -> int:
        return self._tables.topology.num_samples

    @property
    def num_individuals(self) -> int:
        return self.num_samples // self.ploidy

    @property
    def num_populations(self) -> int:
        return len(self._tables.samples.populations)

    @property
    def num_nodes(self) -> int:
        return self._tables.topology.num_nodes

    @property
    def num_edges(self) -> int:
        return len(self._tables.topology.children)

    @property
    def num_sites(self) -> int:
        return len(self._tables.mutations.site_offsets) - 1

    @property
    def num_mutations(self) -> int:
        return len(self._tables.mutations)

    @property
    def ploidy(self) -> int:
        """Each run of this many samples is one individual."""
        return self._tables.samples.ploidy

    @property
    def phased(self) -> bool:
        return self._tables.samples.phased

    @property
    def has_missing_data(self) -> bool:
        return bool(np.any(self._tables.mutations.missing != NULL))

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
    def provenances(self) -> tuple[Provenance, ...]:
        """A record of each step that made the graph, oldest first, in tskit's provenance schema."""
        return copy.deepcopy(self._tables.origin.provenances)

    @property
    def individual_names(self) -> tuple[str, ...] | None:
        return self._tables.samples.individual_ids

    @property
    def population_names(self) -> tuple[str, ...]:
        """The `name` in each population's JSON metadata, or else its text, or else `pop_N`."""
        return tuple(starmap(population_name, enumerate(self._tables.samples.populations)))

    @property
    def samples_population(self) -> Array:
        """Each sample's population, or -1."""
        return read_only(self._tables.samples.population)

    @property
    def sites_position(self) -> Array:
        return read_only(self._tables.mutations.site_position)

    @property
    def sites_ref(self) -> Array:
        return self._tables.mutations.text(self._tables.mutations.site_ref)

    @property
    def mutations_site(self) -> Array:
        return run_of_rows(self._tables.mutations.site_offsets)

    @property
    def mutations_position(self) -> Array:
        return read_only(self._tables.mutations.position)

    @property
    def mutations_ref(self) -> Array:
        return self._tables.mutations.text(self._tables.mutations.ref)

    @property
    def mutations_alt(self) -> Array:
        return self._tables.mutations.text(self._tables.mutations.alt)

    @property
    def mutations_node(self) -> Array:
        """Each mutation's node, or -1 if nobody carries it."""
        return read_only(self._tables.mutations.node)

    @property
    def mutations_time(self) -> Array:
        """Whole generations, or `tskit.UNKNOWN_TIME`, which is a NaN."""
        time = self._tables.mutations.time
        return np.where(time == UNKNOWN_TIME, _TSKIT_UNKNOWN_TIME, time)

    @property
    def edges_parent(self) -> Array:
        return run_of_rows(self._tables.topology.offsets)

    @property
    def edges_child(self) -> Array:
        return read_only(self._tables.topology.children)

    def samples(self, population: int | str | None = None) -> Array:
        """The ids of all the samples, or of those in a population, given by id or name."""
        if population is None:
            return np.arange(self.num_samples, dtype=np.int32)
        if isinstance(population, str):
            if self.population_names.count(population) != 1:
                raise InputError(
                    f"no single population is named {population!r}; "
                    f"the graph has {abridged(self.population_names) or 'none'}"
                )
            population = self.population_names.index(population)
        index = whole_number("population", population, NULL, self.num_populations - 1)
        return np.flatnonzero(self.samples_population == index).astype(np.int32)

    def carriers(self, mutation: int) -> Array:
        """The samples that carry a mutation, in ascending order."""
        row = whole_number("mutation", mutation, 0, self.num_mutations - 1)
        return samples_under(self._tables.topology, self._tables.mutations.node[row])

    def variants(
        self,
        *,
        samples: Ids | None = None,
        left: float | None = None,
        right: float | None = None,
    ) -> Iterator[genotypes.Variant]:
        """The genotypes of each site from `left` up to, but not including, `right`."""
        chosen = None if samples is None else distinct_ids("samples", samples, self.num_samples)
        interval = [-np.inf if left is None else left, np.inf if right is None else right]
        sites = np.flatnonzero(subsetting.in_intervals(self.sites_position, [interval]))
        return genotypes.variants(self._tables, sites, chosen)

    def genotype_matrix(self, *, samples: Ids | None = None) -> Array:
        """Sites by samples, as in tskit: 0 is REF, 1 and up the site's ALTs, -1 a missing call."""
        chosen = None if samples is None else distinct_ids("samples", samples, self.num_samples)
        width = self.num_samples if chosen is None else len(chosen)
        matrix = np.empty((self.num_sites, width), np.int32)
        for variant in self.variants(samples=chosen):
            matrix[variant.index] = variant.genotypes
        return matrix

    def allele_counts(self, sample_sets: SampleSets | None = None) -> counts.AlleleCounts:
        """Counts with one row a mutation and, if `sample_sets` is given, one column a set."""
        return counts.allele_counts(self._tables, sample_sets)

    def allele_frequency_spectrum(
        self,
        sample_sets: SampleSets | None = None,
        *,
        polarised: bool = False,
        span_normalise: bool = True,
    ) -> Array:
        """The site frequency spectrum, joint over `sample_sets`, with tskit's defaults.

        A missing call counts towards no allele, and folding is among the called samples.
        """
        spectrum = counts.frequency_spectrum(self._tables, sample_sets, polarised)
        (start, end), position = self.bp_range, self.mutations_position
        if len(position) and not start <= position[0] <= position[-1] < end:
            start, end = position[0], position[-1] + 1
        return spectrum / max(end - start, 1) if span_normalise else spectrum

    def delete_mutations(self, mutation_ids: Ids) -> "GRG":
        """A graph without these mutations. Their carriers then have REF."""
        keep = np.ones(self.num_mutations, bool)
        keep[distinct_ids("mutation_ids", mutation_ids, self.num_mutations)] = False
        edited = subsetting.keep_mutations(self._tables, keep)
        return GRG(edited.after("delete_mutations", num_deleted=int(np.sum(~keep))))

    def keep_intervals(self, intervals: Intervals) -> "GRG":
        """A graph of the sites in these half-open (left, right) intervals."""
        keep = subsetting.in_intervals(self.mutations_position, intervals)
        edited = subsetting.keep_mutations(self._tables, keep)
        return GRG(edited.after("keep_intervals", intervals=subsetting.recorded(intervals)))

    def keep_samples(self, samples: Ids, *, filter_sites: bool = True) -> "GRG":
        """A graph of these samples, in this order, less the mutations that none of them carries."""
        kept = distinct_ids("samples", samples, self.num_samples)
        edited = subsetting.keep_samples(self._tables, kept, bool(filter_sites))
        return GRG(
            edited.after("keep_samples", num_kept=len(kept), filter_sites=bool(filter_sites))
        )

    def with_coalescences(self, *, progress: bool = False) -> "GRG":
        """The same graph, with the counts that grapp's GWAS needs. It must be diploid."""
        return GRG(with_coalescences(self._tables, progress).after("with_coalescences"))

    def dump(self, path: PathLike) -> None:
        """Write a `.grg` file. An existing file is replaced only once the new one is whole."""
        write_grg(self._tables, path)

    def write_vcf(
        self,
        output: Output,
        *,
        contig: str | None = None,
        ancestral: AncestralLike | None = None,
        zero_based: bool = False,
        allow_mismatch: bool = False,
        threads: int | None = None,
        progress: bool = False,
    ) -> None:
        """Write VCF to an open file or a path, bgzipped if the path ends in `.gz`.

        `contig` names CHROM, by default after the graph's. `ancestral` adds `AA` to the SNVs; it,
        `zero_based` and `allow_mismatch` are as for `polarize`.
        """
        contig, source = contig_option(contig), None
        check_not_an_input(output, [ancestral])
        if ancestral is not None:
            source = read_ancestral(ancestral, contig, zero_based, self.contig, allow_mismatch)
        count = thread_count(threads)
        export.write_vcf(self._tables, output, source, contig, allow_mismatch, count, progress)

    def draw_svg(self, path: PathLike | None = None, *, highlight: Ids = ()) -> str:
        """Draw a small graph with its mutations, colouring the nodes in `highlight`."""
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
        position = self.mutations_position
        return "GRG", [
            ("Samples", self.num_samples),
            ("Sites", self.num_sites),
            ("Nodes", self.num_nodes),
            ("Edges", self.num_edges),
            ("Mutations", self.num_mutations),
            ("Contig", self.contig or "unknown"),
            ("Positions", f"{position[0]:,} to {position[-1]:,}" if len(position) else "none"),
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
    """Read a `.grg` file of version 5.x, from this package or from GRGL."""
    return GRG(read_grg(path))
