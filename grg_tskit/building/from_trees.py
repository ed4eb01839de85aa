"""Tree sequence to GRG."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.aliases import TreesLike
from ..core.arrays import Array, any_in_run
from ..core.coverage import Coverage
from ..core.display import logged, progress_bar
from ..core.errors import FileFormatError, InputError, warn
from ..core.labels import Labels, ids_of, to_bytes
from ..core.origin import Origin
from ..core.tables import (
    MAX_POSITION,
    MAX_REF_BYTES,
    NO_ALT,
    NULL,
    UNKNOWN_TIME,
    Mutations,
    Tables,
    code_alleles,
)
from ..formats.tree_sequences.trees_reader import (
    UNKNOWN_STATE,
    contig_of,
    is_export,
    marks_unknown_states,
    sample_nodes,
    site_positions,
    stated_ancestors,
    stored_facts,
    transformed,
)
from ..topology.compaction import compact
from .isolation import uncalled_in_trees
from .reading import Reading, tree_samples
from .sweep import Found, sweep
from .tree_columns import TreeColumns, Unsound, read_columns


def _with_refs(columns: TreeColumns) -> tuple[TreeColumns, Array]:
    """The columns with each site's REF as its state at the roots, and whether that is ancestral."""
    sites, is_marked = columns.sites, marks_unknown_states(columns.nodes)
    is_known = (stated_ancestors(columns.alleles, sites.ancestral) != NULL) & (
        is_marked is not False
    )
    if is_marked and UNKNOWN_STATE in columns.alleles:
        is_unknown = sites.ancestral == columns.alleles.index(UNKNOWN_STATE)
        rooted, ref = (
            np.flatnonzero(is_unknown & (np.diff(sites.offsets) > 0)),
            sites.ancestral.copy(),
        )
        ref[rooted] = sites.derived[sites.offsets[rooted]]
        columns = columns._replace(sites=sites._replace(ancestral=ref))
    return columns, is_known


def _allele_times(columns: TreeColumns, found: Found, rows: Array) -> Array:
    """For each allele, the whole generations of its oldest mutation that some sample inherits."""
    if len(rows) == 0:
        return np.empty(0, np.uint32)
    times = np.where(found.carried, columns.time[columns.sites.by_allele], -np.inf)
    oldest = np.maximum.reduceat(times, rows)
    if len(outside := oldest[(oldest < 0) | (oldest >= UNKNOWN_TIME)]):
        raise InputError(
            f"a mutation has time {outside[0]:g}, but a .grg holds times from 0 to "
            f"{UNKNOWN_TIME - 1:,}; convert with --drop-times to store them all as unknown"
        )
    return np.where(np.isnan(oldest), UNKNOWN_TIME, oldest).astype(np.uint32)


def _mutation_table(columns: TreeColumns, positions: Array, found: Found, timed: bool) -> Mutations:
    sites, alleles = columns.sites, columns.alleles
    rows = np.flatnonzero(found.node != NULL)
    site = columns.site[rows]
    ref = sites.ancestral[site]
    too_long = np.array([len(to_bytes(allele)) > MAX_REF_BYTES for allele in alleles], bool)[ref]
    if too_long.any():
        raise InputError(
            f"the ancestral state of site {site[too_long][0]} is longer than the "
            f"{MAX_REF_BYTES:,} bytes that a .grg holds"
        )
    if timed:
        time = _allele_times(columns, found, rows)
    else:
        time = np.full(len(rows), UNKNOWN_TIME, np.uint32)
    alt = sites.derived[sites.by_allele[rows]]
    return Mutations(
        positions[site],
        ref,
        alt,
        found.node[rows],
        found.missing[site],
        time,
        alleles,
        source_id=Labels.of_ids(site),
    )


def _ref_sites(columns: TreeColumns, positions: Array, found: Found) -> Mutations:
    """A mutation with no ALT for each site at which nobody has one."""
    sites = np.flatnonzero(~any_in_run(found.node != NULL, columns.sites.offsets))
    alleles, codes = code_alleles([*columns.alleles, NO_ALT])
    ref, alt = codes[columns.sites.ancestral[sites]], np.full(len(sites), codes[-1])
    nobody, time = np.full(len(sites), NULL, np.int32), np.full(len(sites), UNKNOWN_TIME, np.uint32)
    rows = positions[sites], ref, alt, nobody, found.missing[sites], time
    return Mutations(*rows, alleles, source_id=Labels.of_ids(sites))


def _warn_of_rounding(moved: int, moved_by: float, length: float, span: int) -> None:
    changes = []
    if moved:
        changes.append(f"{moved:,} sites moved, in order, by up to {moved_by:.3g}")
    if span > length:
        changes.append(
            f"the span grew from {length:.12g} to {span:,}, which leaves no value per base"
        )
    if changes:
        warn(
            f"a .grg holds whole-number positions, so {', and '.join(changes)}; "
            "position_transform= overrides this"
        )


def convert_trees(ts: TreesLike, reading: Reading, contig: str | None = None) -> Tables:
    """All the individuals and sites. Without `contig`, the trees may say which they are of."""
    transform, as_missing = reading.position_transform, reading.isolated_as_missing
    columns, is_ancestral = _with_refs(read_columns(ts, reading.samples))
    nodes, exact = sample_nodes(columns.nodes, reading.samples), columns.position
    positions = site_positions(exact, transform)
    in_graph, length = (
        partial(transformed, exact, positions, transform),
        columns.nodes.sequence_length,
    )
    uncalled = uncalled_in_trees(columns.attached if as_missing else None, nodes, length, in_graph)
    if (moved := in_graph(np.array([length]))) is not None:
        length = float(moved[0])
    moved_by = float(np.abs(positions - exact).max(initial=0)) if transform is None else 0.0
    whole_length = math.ceil(min(length, MAX_POSITION))
    end = max(whole_length, int(positions.max(initial=0)) + 1)
    if transform is None and len(exact):
        _warn_of_rounding(int(np.count_nonzero(positions != exact)), moved_by, length, end)
    # Trees that we wrote lack their graph's bases, and a span that grew has none to count.
    coverage = Coverage()
    if uncalled is not None and not is_export(columns.nodes) and (transform or end == length):
        coverage = Coverage(uncalled, is_known=True, as_tskit=not as_missing)
    sample_columns = tree_samples(columns.nodes, nodes, reading)
    with (
        logged("Converting"),
        progress_bar(reading.progress, "Converting", len(exact), "sites") as advance,
    ):
        try:
            topology, found = sweep(columns, nodes, as_missing, advance)
        except Unsound:
            raise FileFormatError(
                f"{ts}: cannot load the tree sequence: a node has two parents in one tree"
            ) from None
    mutations = _mutation_table(columns, positions, found, not reading.drop_times)
    if reading.keeps_ref_sites:
        mutations = Mutations.join([mutations, _ref_sites(columns, positions, found)])
    ancestral = np.where(
        is_ancestral[ids_of(mutations.source_id, len(mutations))], mutations.ref, NULL
    )
    mutations = replace(mutations, ancestral=mutations.allele_labels(ancestral))
    contig = contig or contig_of(columns.nodes)
    stored = stored_facts(columns.nodes)  # Such trees end with their sites, and not their contig.
    contig_length = stored.get("contig_length") if stored else whole_length
    del columns, found, exact, in_graph, ancestral  # Compaction needs the memory.
    origin = Origin(contig, moved_by=moved_by, contig_length=contig_length).after(
        "from_tree_sequence",
        samples=None if reading.samples is None else len(nodes),
        ploidy=reading.ploidy,
        individual_names=reading.individual_names is not None,
        isolated_as_missing=as_missing,
        position_transform=transform is not None,
        drop_times=reading.drop_times,
        coalescences=False,  # Counting them is a step of its own.
    )
    tables = Tables(topology, mutations, sample_columns, None, (0, end), origin, coverage)
    del topology, mutations
    tables, _ = compact(tables, threads=reading.threads)
    return tables
