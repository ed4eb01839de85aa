"""The proof's own reader of each kind of source."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..building import sources
from ..building.sample_table import relabelled, tree_samples
from ..building.sources import Excerpt
from ..core.arrays import Array
from ..core.errors import GRGWarning
from ..core.individuals import individual_ids, samples_of
from ..core.site_filters import SiteFilters
from ..core.tables import Samples, Tables
from ..formats.cohorts.line_reader import LineReader
from ..formats.cohorts.sample_matching import match_samples
from ..formats.tree_sequences.trees_reader import as_tree_sequence, sample_nodes
from .blocks import Source, Stated
from .graph_sites import GraphSource
from .sources.cohort import CohortSource
from .sources.filtered import listed_sites
from .sources.recorded import MustRead, RecordedSource, Recording
from .sources.restricted import RestrictedSource
from .sources.trees import TreeSource


def prepare_for_proof(source: sources.Source) -> None:
    """Have what is read for an edit kept, whole or else as fingerprints, so it is read once."""
    source.is_kept = True
    if isinstance(source, sources.CohortSource):
        source.observer = Recording()


def _restricted(whole: Source, samples: Samples, excerpt: Excerpt) -> Source:
    reading, selection = excerpt.source.reading, excerpt.selection
    names, kept = samples.individual_ids, None
    populations = reading.population_of(names)
    if selection.individuals is not None:
        chosen = individual_ids("individuals", selection.individuals, samples)
        names = names and tuple(names[index] for index in chosen.tolist())
        kept = samples_of(chosen, samples.ploidy)
    is_named = reading.individual_names is not None or selection.individuals is not None
    stated = Stated(reading.ploidy, names=names if is_named else None)
    stated = stated.with_populations(populations, names, samples.ploidy)
    return RestrictedSource(whole, kept, selection.hull, stated)


def _of_graph(source: sources.GraphSource, excerpt: Excerpt) -> Source:
    tables = source.loaded()
    if excerpt.selection.pass_only:
        tables = listed_sites(tables, SiteFilters(pass_only=True))
    if source.reading.renames and excerpt.contig:
        tables = replace(tables, origin=tables.origin._replace(contig=excerpt.contig))
    if not excerpt.is_altered:
        return GraphSource(tables)
    return _restricted(GraphSource(tables), relabelled(tables.samples, source.reading), excerpt)


def _of_trees(excerpt: Excerpt) -> Source:
    ts, reading = as_tree_sequence(excerpt.source.given), excerpt.source.reading
    whole = TreeSource(ts, reading.samples, reading.isolated_as_missing, reading.position_transform)
    if not excerpt.is_altered:
        return whole
    with warnings.catch_warnings(action="ignore", category=GRGWarning):
        samples = tree_samples(ts, sample_nodes(ts, reading.samples), reading)
    return _restricted(whole, samples, excerpt)


def _of_cohort(
    source: sources.CohortSource, excerpt: Excerpt, graph: Tables, sort: bool, exact: bool
) -> CohortSource:
    cohort, reading, selection = source.cohort, source.reading, excerpt.selection
    cohort.names, columns, samples = source.names, source.columns(selection), graph.samples
    layout = match_samples(cohort, samples, columns)
    reader = LineReader(
        cohort,
        cohort.selection(excerpt.contig, graph.origin.contig, region=selection.hull),
        layout,
        reading.threads,
        sort=sort,
        audit=True,
        alleles=graph.mutations.alleles,
        pass_only=selection.pass_only,
        keeps_ref_sites=reading.keeps_ref_sites,
        keeps_blocks=graph.origin.has_all_sites,
    )
    names = source.names if columns is None else tuple(source.names[c] for c in columns)
    is_split = layout.ploidy == 1 and layout.slot.any()  # The graph names haplotypes.
    stated = Stated(reading.ploidy, names=None if is_split else names).with_populations(
        source.populations, samples.individual_ids, samples.ploidy
    )
    return CohortSource(reader, samples, stated, exact)


def reader_of(excerpt: Excerpt, graph: Tables, sort: bool = False, exact: bool = True) -> Source:
    """A fresh reader, for the proof of `graph`.

    If that is the `exact` result of a conversion and an edit, it must also have the alleles that
    nobody carries.
    """
    if isinstance(source := excerpt.source, sources.CohortSource):
        return _of_cohort(source, excerpt, graph, sort, exact)
    if isinstance(source, sources.GraphSource):
        return _of_graph(source, excerpt)
    return _of_trees(excerpt)


def recorded_reader(excerpt: Excerpt, graph: Tables) -> tuple[Callable[[], Source], Array] | None:
    """A reader of the fingerprints that were taken while building, if any were, and their keys."""
    source = excerpt.source
    if not isinstance(source, sources.CohortSource) or not isinstance(source.observer, Recording):
        return None
    recording, source.observer = source.observer, None
    if len(keys := recording.finish(graph.samples.phased)) != graph.topology.num_samples:
        return None

    def reader() -> Source:
        # The proof finds each sample by its name, and the builder has to have done the same.
        fresh = _of_cohort(source, excerpt, graph, sort=False, exact=True)
        if not np.array_equal(fresh.reader.layout[:2], recording.reader.layout[:2]):
            raise MustRead
        return RecordedSource(fresh, recording, keys)

    return reader, keys
