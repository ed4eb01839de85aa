"""Tree sequence to GRG."""

import math

import numpy as np

from ..core.aliases import Ids, Names, PositionTransform, TreeSequence, TreesLike
from ..core.arrays import Array, offsets_of, read_only
from ..core.errors import InputError, warn
from ..core.origin import Origin
from ..core.phases import logged
from ..core.progress import progress_bar
from ..core.tables import (
    MAX_POSITION,
    MAX_REF_BYTES,
    NULL,
    UNKNOWN_TIME,
    Mutations,
    Tables,
    to_bytes,
)
from ..formats.contigs import contig_option
from ..formats.input_options import input_options
from ..formats.trees import as_tree_sequence, coded_states, sample_nodes, site_positions
from ..graph import GRG
from ..topology.coalescences import with_coalescences
from ..topology.compaction import compact
from .samples import sample_table
from .sweep import Edges, Found, Sites, sweep


def _read_sites(ts: TreeSequence) -> tuple[Sites, tuple[str, ...]]:
    alleles, ancestral, derived = coded_states(ts)
    site = ts.mutations_site.astype(np.int64)
    columns = Sites(
        read_only(ts.sites_position),
        ancestral,
        offsets_of(np.bincount(site, minlength=ts.num_sites)),
        read_only(ts.mutations_node),
        derived,
        np.argsort(site * len(alleles) + derived, kind="stable"),
    )
    return columns, alleles


def _read_edges(ts: TreeSequence) -> Edges:
    spans = ts.edges_left, ts.edges_right, ts.edges_parent, ts.edges_child
    order = ts.indexes_edge_insertion_order, ts.indexes_edge_removal_order
    return Edges(*map(read_only, (*spans, *order)))


def _allele_times(ts: TreeSequence, sites: Sites, found: Found, rows: Array) -> Array:
    """For each allele, the whole generations of its oldest mutation that some sample inherits."""
    if len(rows) == 0:
        return np.empty(0, np.uint32)
    times = np.where(found.carried, ts.mutations_time[sites.by_allele], -np.inf)
    oldest = np.maximum.reduceat(times, rows)
    if len(outside := oldest[(oldest < 0) | (oldest >= UNKNOWN_TIME)]):
        raise InputError(
            f"a mutation has time {outside[0]:g}, but a .grg holds times from 0 to "
            f"{UNKNOWN_TIME - 1:,}; convert with --drop-times to store them all as unknown"
        )
    return np.where(np.isnan(oldest), UNKNOWN_TIME, oldest).astype(np.uint32)


def _mutation_table(
    ts: TreeSequence,
    sites: Sites,
    alleles: tuple[str, ...],
    positions: Array,
    found: Found,
    timed: bool,
) -> Mutations:
    rows = np.flatnonzero(found.node != NULL)
    site = ts.mutations_site[rows]
    ref = sites.ancestral[site]
    too_long = np.array([len(to_bytes(allele)) > MAX_REF_BYTES for allele in alleles], bool)[ref]
    if too_long.any():
        raise InputError(
            f"the ancestral state of site {site[too_long][0]} is longer than the "
            f"{MAX_REF_BYTES:,} bytes that a .grg holds"
        )
    if timed:
        time = _allele_times(ts, sites, found, rows)
    else:
        time = np.full(len(rows), UNKNOWN_TIME, np.uint32)
    alt = sites.derived[sites.by_allele[rows]]
    return Mutations(
        positions[site], ref, alt, found.node[rows], found.missing[site], time, alleles
    )


def from_tree_sequence(
    ts: TreesLike,
    *,
    samples: Ids | None = None,
    ploidy: int | None = None,
    individual_names: Names | None = None,
    isolated_as_missing: bool = True,
    position_transform: PositionTransform | None = None,
    drop_times: bool = False,
    coalescences: bool = False,
    contig: str | None = None,
    progress: bool = False,
) -> GRG:
    """Convert a tree sequence to a graph with the genotypes that `ts.variants()` gives.

    :param ts: A `tskit.TreeSequence`, or the path of a `.trees` or `.tsz` file.
    :param samples: The nodes that become samples 0, 1, ...; by default `ts.samples()`.
    :param ploidy: For trees without individuals: each run of this many samples is one.
    :param individual_names: One name an individual, or the path of a text file or a VCF that has
        them; by default those of `ts.write_vcf`.
    :param isolated_as_missing: Whether an isolated sample is a missing call, as in tskit.
    :param position_transform: Maps the array of site positions to increasing whole numbers.
    :param drop_times: Store every mutation's time as unknown.
    :param coalescences: Compute the counts that grapp's GWAS needs.
    :param contig: The name of the chromosome, for the graph to remember.
    :param progress: Show progress bars.
    :return: The graph.
    """
    options = input_options(ploidy, individual_names)
    contig, ts = contig_option(contig), as_tree_sequence(ts)
    nodes = sample_nodes(ts, samples)
    positions = site_positions(ts, position_transform)
    if position_transform is None and (moved := np.count_nonzero(positions != ts.sites_position)):
        warn(
            f"a .grg holds whole-number positions, so {moved:,} sites moved, in order, by up to "
            f"{np.abs(positions - ts.sites_position).max():.3g}; position_transform= overrides this"
        )
    sample_columns = sample_table(ts, nodes, options)
    sites, alleles = _read_sites(ts)
    with (
        logged("Converting"),
        progress_bar(progress, "Converting", ts.num_sites, "sites") as advance,
    ):
        topology, found = sweep(
            ts.num_nodes, nodes, _read_edges(ts), sites, bool(isolated_as_missing), advance
        )
    mutations = _mutation_table(ts, sites, alleles, positions, found, not drop_times)
    end = max(math.ceil(min(ts.sequence_length, MAX_POSITION)), int(positions.max(initial=0)) + 1)
    origin = Origin(contig).after(
        "from_tree_sequence",
        samples=None if samples is None else len(nodes),
        ploidy=options.ploidy,
        individual_names=individual_names is not None,
        isolated_as_missing=bool(isolated_as_missing),
        position_transform=position_transform is not None,
        drop_times=bool(drop_times),
        coalescences=bool(coalescences),
    )
    tables, _ = compact(Tables(topology, mutations, sample_columns, None, (0, end), origin))
    return GRG(with_coalescences(tables, progress) if coalescences else tables)
