"""Allele counts and frequency spectra, from one pass over the graph."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..core.aliases import SampleSets
from ..core.arrays import Array, distinct_ids, pack_bits, rows_of_runs, run_of_rows, run_offsets
from ..core.errors import InputError
from ..core.tables import Tables
from ..topology.decoding import Decoder, block_edges
from ..topology.sums import add_up, node_sizes


class AlleleCounts(NamedTuple):
    """For each mutation, the samples with its ALT, with its site's REF, and with no call."""

    alt: Array
    ref: Array
    missing: Array


def _nested(sample_sets: Any) -> tuple[SampleSets | None, bool]:
    """A list of sets, and whether it came as one: as in tskit, a flat list is a single set."""
    if sample_sets is None:
        return None, False
    if not isinstance(sample_sets, Iterable):
        raise InputError("sample_sets must be a list of lists of samples")
    listed = list(sample_sets)
    return ([listed], False) if listed and np.isscalar(listed[0]) else (listed, True)


def _membership(num_samples: int, sample_sets: SampleSets | None) -> Array:
    """Flags, sets by samples."""
    if sample_sets is None:
        return np.ones((1, num_samples), bool)
    sets = [distinct_ids("a sample set", samples, num_samples) for samples in sample_sets]
    if not sets or not all(map(len, sets)):
        raise InputError("sample_sets must hold at least one set, and no empty one")
    flags = np.zeros((len(sets), num_samples), bool)
    for index, samples in enumerate(sets):
        flags[index, samples] = True
    return flags


def _recount_by_decoding(tables: Tables, membership: Array, counts: AlleleCounts) -> None:
    """Where a site has several mutations their carriers can overlap, so sums will not do."""
    offsets, decoder = tables.mutations.site_offsets, Decoder(tables)
    sites = np.flatnonzero(np.diff(offsets) > 1)
    for start, stop in block_edges(np.diff(offsets)[sites] + 1, membership.shape[1]):
        block, row = decoder.decode(sites[start:stop])
        mutations, runs = rows_of_runs(offsets, sites[start:stop])
        site, first = run_of_rows(runs), block.offsets[:-1]
        not_ref = np.bitwise_or.reduceat(block.bits, first)
        for column, flags in enumerate(membership):
            chosen = pack_bits(flags)
            in_row = np.bitwise_count(block.bits & chosen).sum(axis=1)
            counts.alt[mutations, column] = in_row[row]
            counts.missing[mutations, column] = in_row[first[site]]
            counts.ref[mutations, column] = np.bitwise_count(chosen & ~not_ref).sum(axis=1)[site]


def _count(tables: Tables, membership: Array) -> AlleleCounts:
    topology, mutations = tables.topology, tables.mutations
    node_sizes(topology)  # refuses a graph whose sums would overflow
    under = np.zeros((topology.num_nodes + 1, len(membership)), np.int32)  # NULL is the last row
    under[: topology.num_samples] = membership.T
    add_up(topology, under[:-1])
    alt, missing = under[mutations.node].astype(np.int64), under[mutations.missing].astype(np.int64)
    counts = AlleleCounts(alt, membership.sum(axis=1) - alt - missing, missing)
    _recount_by_decoding(tables, membership, counts)
    return counts


def allele_counts(tables: Tables, sample_sets: SampleSets | None) -> AlleleCounts:
    sample_sets, nested = _nested(sample_sets)
    counts = _count(tables, _membership(tables.topology.num_samples, sample_sets))
    return counts if nested else AlleleCounts(*(c[:, 0] for c in counts))


def _folded(counts: Array, called: Array) -> Array:
    """Each row or its mirror image, whichever has fewer copies. Ties fall as in tskit."""
    excess = np.cumsum(2 * counts - called, axis=1)[:, ::-1]
    deciding = excess[np.arange(len(excess)), np.argmax(excess != 0, axis=1)]
    return np.where(deciding[:, None] > 0, called - counts, counts)


def frequency_spectrum(tables: Tables, sample_sets: SampleSets | None, polarised: bool) -> Array:
    """The joint spectrum of the sets, not normalised by span."""
    num_samples, mutations = tables.topology.num_samples, tables.mutations
    membership = _membership(num_samples, _nested(sample_sets)[0])
    sizes = membership.sum(axis=1)
    if np.prod(sizes + 1.0) > 2**31:
        raise InputError(f"a joint spectrum of sets of sizes {sizes.tolist()} is too large to hold")
    if sample_sets is not None:
        membership = np.vstack([membership, np.ones(num_samples, bool)])
    counts = _count(tables, membership)  # The last column is over all the samples.
    rows = run_offsets(mutations.position, mutations.ref, mutations.alt)[:-1]
    copies, missing = counts.alt[rows], counts.missing[rows]
    if not polarised:
        sites = mutations.site_offsets[:-1]
        copies = np.vstack([copies, counts.ref[sites]])
        missing = np.vstack([missing, counts.missing[sites]])
    fixed_at = num_samples if polarised else num_samples - missing[:, -1]
    segregating = (copies[:, -1] > 0) & (copies[:, -1] < fixed_at)
    copies, missing = copies[segregating, : len(sizes)], missing[segregating, : len(sizes)]
    if not polarised:
        copies = _folded(copies, sizes - missing)
    spectrum = np.zeros(sizes + 1)
    np.add.at(spectrum, tuple(copies.T), 1 if polarised else 0.5)
    return spectrum
