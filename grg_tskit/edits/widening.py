"""Give a contig all of a genome's individuals, in their order, as when Y lacks the females."""

from dataclasses import replace

import numpy as np

from ..building.inputs import Input
from ..building.subsetting import keep_samples
from ..core.display import abridged
from ..core.errors import warn
from ..core.individuals import individual_ids, samples_of
from ..core.site_filters import SiteFilters
from ..core.tables import NULL, Samples, Tables, Topology
from ..topology.coalescences import counted_if
from ..topology.compaction import compact
from .add import grown
from .claims import IsJoin, IsSubset, if_converted
from .edit import Edited


def _without_calls(tables: Tables, names: list[str]) -> Tables:
    """A graph of these individuals that has no site."""
    count = len(names) * tables.samples.ploidy
    population = np.full(count, NULL, np.int32)
    samples = Samples(tables.samples.ploidy, tables.samples.phased, population, (), tuple(names))
    topology = Topology(count, np.zeros(count + 1, np.int64), np.empty(0, np.int32))
    return Tables(topology, tables.mutations.take(slice(0)), samples, None, tables.bp_range)


def widened(opened: Input, everyone: tuple[str, ...]) -> Edited:
    before = tables = opened.tables()
    claims = if_converted(before, opened)
    if lacking := [name for name in everyone if name not in before.samples.individual_index]:
        warn(
            f"its file lacks {len(lacking):,} of the genome's individuals, who get missing calls "
            f"there: {abridged(lacking, 4)}"
        )
        others = _without_calls(before, lacking)
        tables = compact(grown(before, others, False, opened.options.threads))[0]
        tables = counted_if(before.coalescences is not None, tables, False)
        claims.append(IsJoin(tables, before, others))
    order = samples_of(
        individual_ids("the genome", everyone, tables.samples), tables.samples.ploidy
    )
    ordered = replace(keep_samples(tables, order, filter_sites=False), origin=before.origin)
    return Edited(ordered, [*claims, IsSubset(ordered, tables, order, SiteFilters(), False)])
