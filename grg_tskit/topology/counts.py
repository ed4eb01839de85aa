"""Allele counts, from one pass over the graph."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, pack_bits, rows_of_runs, run_of_rows
from ..core.tables import SPANNING, Tables
from ..core.threads import FEW_EDGES, in_background, thread_count
from .decoding import Decoder, SiteBlock
from .lines import LineMutations, by_line
from .sums import add_up, node_sizes


class AlleleCounts(NamedTuple):
    """For each mutation, the samples with its ALT, with its site's REF, and with no call."""

    #: The number of samples that carry the mutation.
    alt: Array
    #: The number that have its site's REF.
    ref: Array
    #: The number that have no call at its site.
    missing: Array


def _recount_by_decoding(
    tables: Tables, membership: Array, counts: AlleleCounts, variants_only: bool, one_each: bool
) -> None:
    """Where a site has several mutations their carriers can overlap, so sums will not do."""
    offsets = tables.mutations.site_offsets

    def recount(block: SiteBlock) -> None:
        mutations, runs = rows_of_runs(offsets, block.sites)
        site, first = run_of_rows(runs), block.offsets[:-1]
        if one_each:
            block.keep_last_alts()
        if variants_only:
            block.stars_to_missing()
        not_ref = np.bitwise_or.reduceat(block.bits, first)
        for column, chosen in enumerate(map(pack_bits, membership)):
            in_row = np.bitwise_count(block.bits & chosen).sum(axis=1)
            counts.alt[mutations, column] = in_row[block.row]
            counts.missing[mutations, column] = in_row[first[site]]
            counts.ref[mutations, column] = np.bitwise_count(chosen & ~not_ref).sum(axis=1)[site]

    sites = np.flatnonzero(np.diff(offsets) > 1)
    list(Decoder(tables).map(recount, sites, min(thread_count(), 4)))


def count_in(
    tables: Tables, membership: Array, variants_only: bool = False, one_each: bool = False
) -> AlleleCounts:
    """With `variants_only` a `*` counts as a missing call: its deletion is counted elsewhere.

    With `one_each`, a sample that carries two ALTs of a site counts only for its genotype.
    """
    topology, mutations = tables.topology, tables.mutations
    sizes = in_background(node_sizes, topology, now=len(topology.children) < FEW_EDGES)
    under = np.zeros((topology.num_nodes + 1, len(membership)), np.int32)  # NULL is the last row
    under[: topology.num_samples] = membership.T
    add_up(topology, under[:-1])
    sizes.result()  # refuses a graph whose sums have overflowed
    alt, missing = (
        under.take(c, axis=0).astype(np.int64) for c in (mutations.node, mutations.missing)
    )
    as_missing = mutations.alt_is(SPANNING) & variants_only
    missing[as_missing] += alt[as_missing]
    alt[as_missing] = 0
    counts = AlleleCounts(alt, membership.sum(axis=1) - alt - missing, missing)
    _recount_by_decoding(tables, membership, counts, variants_only, one_each)
    return counts


def count_by_line(
    tables: Tables, membership: Array, count: Callable[[Tables, Array], AlleleCounts] = count_in
) -> AlleleCounts:
    """Each mutation's counts with its own line's missing calls, as bcftools and PLINK give them."""
    counts = count(lines := by_line(tables), membership)
    if lines is tables:
        return counts
    assert isinstance(lines.mutations, LineMutations)
    order = np.argsort(lines.mutations.row)
    return AlleleCounts(*(column[order] for column in counts))


def count_alleles(tables: Tables, samples: Array | None = None) -> AlleleCounts:
    """The counts among these samples, or among all."""
    membership = np.zeros((1, tables.topology.num_samples), bool)
    membership[0, slice(None) if samples is None else samples] = True
    return AlleleCounts(*(column[:, 0] for column in count_in(tables, membership)))
