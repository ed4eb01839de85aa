"""Give a contig all of a genome's individuals, in their order, as when Y lacks the females."""

from dataclasses import replace

import numpy as np

from ..building.sources import Excerpt
from ..building.subsetting import keep_samples
from ..core.display import abridged
from ..core.errors import warn
from ..core.individuals import individual_ids, samples_of
from ..core.stretches import EVERYWHERE, NOWHERE
from ..core.tables import NULL, Samples, Tables, Topology
from ..topology.coalescences import counted_if
from ..topology.compaction import compact
from ..validation.claims import Claim, IsInput, IsJoin, IsSubset
from .add import grown


def _without_calls(tables: Tables, names: list[str]) -> Tables:
    """A graph of these individuals that has no site."""
    count = len(names) * tables.samples.ploidy
    population = np.full(count, NULL, np.int32)
    samples = Samples(tables.samples.ploidy, tables.samples.phased, population, (), tuple(names))
    topology = Topology(count, np.zeros(count + 1, np.int64), np.empty(0, np.int32))
    coverage = replace(tables.coverage, uncalled=EVERYWHERE, absent=NOWHERE, dropped=NOWHERE)
    no_sites = tables.mutations.take(slice(0))
    return Tables(topology, no_sites, samples, None, tables.bp_range, coverage=coverage)


def widened(excerpt: Excerpt, everyone: tuple[str, ...]) -> list[tuple[Tables, Claim]]:
    """Each graph that is made on the way, with its claim. The last has everyone."""
    before = tables = excerpt.read()
    steps: list[tuple[Tables, Claim]] = []
    if excerpt.source.is_converted:
        steps.append((before, IsInput(excerpt)))
    if lacking := [name for name in everyone if name not in before.samples.individual_index]:
        warn(
            f"its file lacks {len(lacking):,} of the genome's individuals, who get missing calls "
            f"there: {abridged(lacking, 4)}"
        )
        others = _without_calls(before, lacking)
        tables = compact(grown(before, others, False, excerpt.source.reading.threads))[0]
        tables = counted_if(before.coalescences is not None, tables, False)
        steps.append((tables, IsJoin(before, others)))
    order = samples_of(
        individual_ids("the genome", everyone, tables.samples), tables.samples.ploidy
    )
    ordered = replace(keep_samples(tables, order, filter_sites=False), origin=before.origin)
    return [*steps, (ordered, IsSubset(tables, order))]
