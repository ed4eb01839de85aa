"""Open an input of any kind. Nothing after `open_input` asks which kind it has."""

import os
import sys
import tempfile
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..core.aliases import PygrglGRG, TreeSequence
from ..core.arrays import Array
from ..core.errors import FileFormatError, GRGWarning, InputError
from ..core.individuals import individual_ids, samples_of
from ..core.paths import PathLike
from ..core.site_filters import SiteFilters
from ..core.tables import Samples, Tables
from ..formats.cohorts.calls import Cohort
from ..formats.cohorts.line_reader import LineReader
from ..formats.cohorts.sample_matching import match_samples
from ..formats.contigs import check_same_contig
from ..formats.files import as_path, file_kind, is_genome
from ..formats.grg.footer import peek_origin
from ..formats.grg.manifest import graph_file
from ..formats.outputs import same_file
from ..formats.registry import COHORTS, open_cohort
from ..formats.tree_sequences.trees_reader import as_tree_sequence, sample_nodes
from ..graph import GRG, load
from ..validation.blocks import Source, Stated
from ..validation.graph_sites import GraphSource
from ..validation.sources.cohort import CohortSource
from ..validation.sources.filtered import listed_sites
from ..validation.sources.recorded import MustRead, RecordedSource, Recording
from ..validation.sources.restricted import RestrictedSource
from ..validation.sources.trees import TreeSource
from .filtering import keep_sites, meets_as_listed, note_dropped_bases
from .from_calls import Chosen, build, choose
from .from_trees import convert_trees
from .input_options import InputOptions, chosen_columns
from .sample_table import populated, relabelled, sample_table
from .subsetting import keep_region, keep_samples

#: A graph, ours or pygrgl's, a tree sequence, or the path of either or of a cohort.
GraphLike: TypeAlias = GRG | PygrglGRG | TreeSequence | PathLike


class Input(ABC):
    #: Whether its graph is made here, so that a proof has to go back to the input itself.
    is_converted = True
    #: The cohort that it reads, if it is one.
    cohort: Cohort | None = None

    def __init__(self, given: Any, options: InputOptions, keep: bool = False) -> None:
        self._given, self.options, self._keep = given, options, keep

    @property
    def contig(self) -> str | None:
        """The contig that it remembers, or that will be read from it."""
        return None

    def check_contig(self) -> "Input":
        """For a step whose `contig` can mean no other file than this."""
        check_same_contig("the input that you ask for", self.options.contig, self.contig)
        return self

    def beside(self, contig: str | None, label: object) -> "Input":
        """The input as one that goes with a graph of this contig."""
        check_same_contig(label, self.contig, contig)
        return self

    def check_early(self, check: Callable[[Samples], object]) -> None:
        """If a header names the individuals, check them before the lines are read."""
        return

    def while_reading(
        self, choose: Callable[[Samples], Array | None], region: tuple[int, int] | None
    ) -> "Input | None":
        """The input with only the chosen individuals and the region, if it can skip the rest."""
        return None

    def if_same(self, other: Any) -> Any:
        """The input as it is already open, if `other` names the same file, and else `other`."""
        return other

    def recorded(self, graph: Tables) -> tuple[Callable[[], Source], Array] | None:
        """A source whose fingerprints were taken by `tables`, if they were, and their keys."""
        return None

    @abstractmethod
    def tables(self) -> Tables:
        """Its graph, as the options choose and label it."""

    @abstractmethod
    def source(self, graph: Tables, *, sort: bool = False, exact: bool = True) -> Source:
        """A fresh reader for the proof of `graph`. If that is the `exact` result of `tables` and an
        edit, it must also have the alleles that nobody carries."""


class _Whole(Input):
    """An input that is loaded whole and then narrowed. With `keep` it is loaded only once."""

    def _narrowed(self, tables: Tables) -> Tables:
        options = self.options
        if options.region is not None:
            tables = keep_region(tables, options.region)
        if options.individuals is not None:
            chosen = individual_ids("individuals", options.individuals, tables.samples)
            tables = keep_samples(tables, samples_of(chosen, tables.samples.ploidy))
        if options.populations is not None:
            samples = populated(tables.samples, options.populations)
            tables = replace(tables, samples=samples).after("convert", populations=True)
        return tables

    def _restricted(self, source: Source, whole: Samples) -> Source:
        options, names, samples = self.options, whole.individual_ids, None
        if options.individuals is not None:
            chosen = individual_ids("individuals", options.individuals, whole)
            names = names and tuple(names[index] for index in chosen.tolist())
            samples = samples_of(chosen, whole.ploidy)
        stated = _stated(options, names, whole.ploidy)
        return RestrictedSource(source, samples, options.region, stated)


def _stated(options: InputOptions, names: tuple[str, ...] | None, ploidy: int) -> Stated:
    """What the options say of the individuals that have these names."""
    is_named = options.individual_names is not None or options.individuals is not None
    stated = Stated(options.ploidy, names=names if is_named else None)
    return stated.with_populations(options.populations, names, ploidy)


class _Graph(_Whole):
    is_converted = False

    @property
    def contig(self) -> str | None:
        given = self._given
        return given.contig if isinstance(given, GRG) else peek_origin(given).contig

    def _loaded(self) -> Tables:
        grg = self._given if isinstance(self._given, GRG) else load(self._given)
        if self._keep:
            self._given = grg
        return grg._tables

    def _contig_of(self, tables: Tables) -> str | None:
        return (self.options.contig if self.options.renames else None) or tables.origin.contig

    def tables(self) -> Tables:
        tables, options = self._loaded(), self.options
        samples, contig = relabelled(tables.samples, options), self._contig_of(tables)
        if samples is not tables.samples or contig != tables.origin.contig:
            named = options.individual_names is not None
            origin = tables.origin._replace(contig=contig).after(
                "convert", contig=contig, ploidy=options.ploidy, individual_names=named
            )
            counts = tables.coalescences if samples.ploidy == tables.samples.ploidy else None
            tables = replace(tables, samples=samples, origin=origin, coalescences=counts)
        if options.pass_only and tables.mutations.filter:
            passes = meets_as_listed(tables.mutations, SiteFilters(pass_only=True))
            note_dropped_bases(tables, passes)
            tables = keep_sites(tables, passes).after("convert", pass_only=True)
        return self._narrowed(tables)

    def source(self, graph: Tables, *, sort: bool = False, exact: bool = True) -> Source:
        tables = self._loaded()
        if self.options.pass_only:
            tables = listed_sites(tables, SiteFilters(pass_only=True))
        source = GraphSource(
            replace(tables, origin=tables.origin._replace(contig=self._contig_of(tables)))
        )
        if not self.options.alters:
            return source
        return self._restricted(source, relabelled(tables.samples, self.options))


class _Trees(_Whole):
    def tables(self) -> Tables:
        if self._keep:
            self._given = as_tree_sequence(self._given)
        tables = convert_trees(self._given, self.options)
        return self._narrowed(tables.named(self.options.contig if self.options.renames else None))

    def source(self, graph: Tables, *, sort: bool = False, exact: bool = True) -> Source:
        ts, options = as_tree_sequence(self._given), self.options
        reading = options.samples, options.isolated_as_missing, options.position_transform
        source = TreeSource(ts, *reading)
        if not options.alters:
            return source
        with warnings.catch_warnings(action="ignore", category=GRGWarning):
            whole = sample_table(ts, sample_nodes(ts, options.samples), options)
        return self._restricted(source, whole)


class _Cohort(Input):
    def __init__(self, path: PathLike, kind: str, options: InputOptions, keep: bool) -> None:
        super().__init__(path, options, keep)
        self._recording = Recording() if keep else None
        self._cohort, self._kind = open_cohort(path, kind), kind
        self.cohort = self._cohort
        self._cohort.selection(options.contig)  # which refuses one that it cannot have

    @property
    def contig(self) -> str | None:
        select = self._cohort.selection(None)
        if first := self._cohort.first_contig:
            select.start_with(first)
            select.note([first])
        return self.options.contig or select.finish()

    def beside(self, contig: str | None, label: object) -> "Input":
        if self.options.contig is None and contig is not None and self.contig is not None:
            self.options = replace(self.options, contig=contig)
            self._cohort.selection(contig)
        return super().beside(contig, label)

    def if_same(self, other: Any) -> Any:
        return self._cohort if same_file(other, self._given) else other

    @cached_property
    def _columns(self) -> list[int] | None:
        return chosen_columns(self._cohort, self.options)  # It renames, so it is called once.

    @cached_property
    def _chosen(self) -> Chosen:
        return choose(self._cohort, self._columns, self.options)

    def check_early(self, check: Callable[[Samples], object]) -> None:
        check(self._chosen.samples)

    def while_reading(
        self, choose: Callable[[Samples], Array | None], region: tuple[int, int] | None
    ) -> "Input | None":
        chosen = choose(self._chosen.samples)
        listed = None if chosen is None else chosen.tolist()
        options = replace(self.options, individuals=listed, region=region)
        return _Cohort(self._given, self._kind, options, self._keep)

    def tables(self) -> Tables:
        return build(self._cohort, self.options, self._chosen, self._recording)

    def recorded(self, graph: Tables) -> tuple[Callable[[], Source], Array] | None:
        recording, self._recording = self._recording, None
        if (
            recording is None
            or len(keys := recording.finish(graph.samples.phased)) != graph.topology.num_samples
        ):
            return None

        def source() -> Source:
            # The proof finds each sample by its name, and the builder has to have done the same.
            fresh = self.source(graph)
            if not np.array_equal(fresh.reader.layout[:2], recording.reader.layout[:2]):
                raise MustRead
            return RecordedSource(fresh, recording, keys)

        return source, keys

    def source(self, graph: Tables, *, sort: bool = False, exact: bool = True) -> CohortSource:
        cohort, options, samples = self._cohort, self.options, graph.samples
        chosen = self._columns
        select = cohort.selection(options.contig, graph.origin.contig, region=options.region)
        layout, alleles = match_samples(cohort, samples, chosen), graph.mutations.alleles
        reader = LineReader(
            cohort,
            select,
            layout,
            options.threads,
            sort=sort,
            audit=True,
            alleles=alleles,
            pass_only=options.pass_only,
            keeps_ref_sites=options.keeps_ref_sites,
            keeps_blocks=graph.origin.has_all_sites,
        )
        names = cohort.names if chosen is None else tuple(cohort.names[c] for c in chosen)
        is_split = layout.ploidy == 1 and layout.slot.any()  # The graph names haplotypes.
        stated = _stated(options, samples.individual_ids, samples.ploidy)
        return CohortSource(
            reader, samples, stated._replace(names=None if is_split else names), exact
        )


def _from_pygrgl(graph: Any) -> GRG:
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "a.grg")
        # Unsimplified, so that validation sees its faults.
        sys.modules["pygrgl"].save_grg(graph, path, allow_simplify=False)
        return load(path)


def _is_a(source: object, module: str, name: str) -> bool:
    """It imports nothing to tell."""
    return module in sys.modules and isinstance(source, getattr(sys.modules[module], name))


def open_input(source: GraphLike | Cohort, options: InputOptions, *, keep: bool = False) -> Input:
    """With `keep`, what it reads is kept for the proof: whole, or else as fingerprints."""
    if is_genome(source):
        source = graph_file(as_path(source), options.contig)
    kind = file_kind(source) if isinstance(source, str | os.PathLike) else None
    if options.all_sites and kind not in COHORTS and not isinstance(source, Cohort):
        raise InputError(
            "--all-sites (all_sites in Python) needs a cohort such as a VCF, whose lines say which "
            "bases were called. For other inputs, give a mask with `subset --regions`"
        )
    if kind in ("trees", "tsz") or _is_a(source, "tskit", "TreeSequence"):
        return _Trees(source, options, keep)
    given = options.samples is not None or options.position_transform is not None
    if given or options.drop_times or not options.isolated_as_missing:
        raise InputError(
            "samples, position_transform, --drop-times and --no-isolated-as-missing need a tree "
            "sequence as the source"
        )
    if kind in COHORTS or isinstance(source, Cohort):
        return _Cohort(source, kind, options, keep)  # type: ignore[arg-type]
    if kind == "grg" or isinstance(source, GRG):
        return _Graph(source, options, keep)
    if _is_a(source, "pygrgl", "GRG"):
        return _Graph(_from_pygrgl(source), options, keep)
    if kind is not None:
        raise FileFormatError(
            f"{source}: not a .grg, .trees, .tsz, VCF, BCF, VCF Zarr, PGEN, PLINK bed or IGD file"
        )
    hint = "; pass its .grg" if hasattr(source, "grg") else ""
    raise InputError(
        f"expected a GRG, a tree sequence or a path, not {type(source).__name__}{hint}"
    )


def graph_of(source: GraphLike, contig: str | None = None, progress: bool = False) -> GRG:
    """For a step that has no proof, and so no further use for its input."""
    return GRG(open_input(source, InputOptions(contig=contig, progress=progress)).tables())
