"""Sites whose ALTs differ in their missing calls, as those of two lines of a VCF can.

A mutation's missingness node has the samples of which it is not known whether they have its ALT.
The ALTs of a site that agree on those are a *line*. Nearly every site is one line. At the others,
a sample's genotype is any ALT that it has, or else missing if some line has no call for it.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array, rows_of_runs, run_offsets
from ..core.tables import Mutations, Tables
from .decoding import Decoder, block_edges, has_several_missing_nodes


def line_numbers(tables: Tables) -> Array | None:
    """Each mutation's line within its site, from 0. None if every site is one line."""
    mutations = tables.mutations
    offsets = mutations.site_offsets
    if len(offsets) > len(mutations) or not mutations.has_missing:
        return None
    sites = np.flatnonzero(has_several_missing_nodes(mutations))
    line = np.zeros(len(mutations), np.int32)
    for span in block_edges(np.diff(offsets)[sites], tables.topology.num_samples):
        rows, runs = rows_of_runs(offsets, sites[slice(*span)])
        some = mutations.take(rows)
        # Two nodes can have the same samples. Repeats of one mutation share their missing calls.
        alts = run_offsets(some.position, some.ref, some.alt)
        alt_of_row = alts.searchsorted(np.arange(len(rows)), "right") - 1
        missing = Decoder(tables).fill(some.missing, alt_of_row, len(alts) - 1)
        for own in np.split(np.arange(len(rows)), runs[1:-1]):
            seen: dict[bytes, int] = {}
            sets = missing[alt_of_row[own]]
            line[rows[own]] = [seen.setdefault(bits.tobytes(), len(seen)) for bits in sets]
    return line if line.any() else None


def sites_with_several_lines(tables: Tables) -> Array:
    if (line := line_numbers(tables)) is None:
        return np.empty(0, np.int64)
    return np.unique(tables.mutations.site_offsets.searchsorted(np.flatnonzero(line), "right") - 1)


@dataclass(frozen=True, eq=False)
class LineMutations(Mutations):
    """Mutations in which each line stands as a site. They are only read, and never stored."""

    line: Array = field(kw_only=True, metadata={"holds": "values"})
    #: Each one's row in the graph.
    row: Array = field(kw_only=True, metadata={"holds": "values"})

    @cached_property
    def site_offsets(self) -> Array:
        return run_offsets(self.position, self.ref, self.line)


def by_line(tables: Tables) -> Tables:
    """The graph with a site for each line. There a carrier of another line's ALT has REF."""
    mutations = tables.mutations
    if isinstance(mutations, LineMutations) or (line := line_numbers(tables)) is None:
        return tables
    row = np.arange(len(line))
    lines = LineMutations(**mutations.columns(), alleles=mutations.alleles, line=line, row=row)
    order = np.lexsort((line, mutations.ref, mutations.position))
    return replace(tables, mutations=lines.take(order))
