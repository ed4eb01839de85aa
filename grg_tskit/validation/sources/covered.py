"""The callable bases that trees have, and those that a subset or an addition must leave."""

from functools import partial

import numpy as np

from ...core.aliases import Ids, PositionTransform, TreeSequence
from ...core.arrays import Array
from ...core.bases import END
from ...core.coverage import FLAGS, STRETCHES, Coverage
from ...core.settings import SiteFilters
from ...core.stretches import EVERYONE, NOBODY, Stretches
from ...core.tables import NULL, Mutations, Tables
from ...formats.tree_sequences.trees_reader import (
    is_export,
    sample_nodes,
    site_positions,
    transformed,
)
from ..bases import Expected, each, flags_of, has_alt, set_of_flags
from ..claims import IsJoin, IsSubset
from .filtered import fails_a_filter, listed_sites, wanted_sites
from .lines import passing_lines


def _spans(mutations: Mutations, sites: Array) -> Array:
    starts, refs = mutations.site_position[sites], mutations.text(mutations.site_source_ref[sites])
    return np.column_stack([starts, starts + np.fromiter(map(len, refs), np.int64)])


def _is_sparse(expected: Expected, max_missing: float) -> Array:
    def judge(uncalled: int, absent: int) -> bool:
        missing, exists = flags_of(uncalled, expected.count), ~flags_of(absent, expected.count)
        return bool((missing & exists).sum() / max(exists.sum(), 1) > max_missing)

    return each(judge, expected.sets["uncalled"], expected.sets["absent"]).astype(bool)


def of_subset(expected: Expected, claim: IsSubset, graph: Tables) -> Expected:
    """`expected` is what the claim's input has."""
    _, samples, filters = claim[:3]
    before = passing_lines(claim.before, samples, filters)
    for bounds in filters.intervals:
        expected.mark("dropped" if claim.keeps_bases else "uncalled", bounds, inside=False)
    picks = filters.ids is not None or filters.resolved or filters.frequency != (0, 1)
    picks |= filters.min_hwe > 0 or filters.max_r2 < 1
    expected.flags["is_thinned"] |= picks
    expected.flags["is_known"] |= claim.is_masked
    out, is_kept = [], np.full(expected.count, samples is None)
    if samples is not None:
        is_kept[samples] = True
        expected.keep(samples)
        if graph.samples.ploidy != before.samples.ploidy:
            expected.sets["absent"][:] = NOBODY
    if filters.pass_only:
        out.append(expected.bases_with(expected.sets["failed"] == EVERYONE))
    if filters.pass_only and not expected.flags["has_all_sites"]:
        out.append(_spans(before.mutations, fails_a_filter(before)))
    of_kind = SiteFilters(snvs=filters.snvs, biallelic=filters.biallelic)
    for wanted in of_kind, SiteFilters(max_missing=filters.max_missing):
        if wanted != SiteFilters():
            listed = listed_sites(before, filters)
            sites = partial(wanted_sites, listed, is_kept, trims=claim.drops_uncarried)
            gone = sites(SiteFilters()) & ~sites(wanted)
            if wanted is of_kind:  # An invariant line is of no kind.
                gone &= has_alt(listed.mutations)
            out.append(_spans(listed.mutations, gone))
    if filters.max_missing < 1:
        out.append(expected.bases_with(_is_sparse(expected, filters.max_missing)))
    if out:
        expected.take_out(np.concatenate(out), graph.mutations)
    if picks and samples is None:
        positions = before.mutations.site_position[has_alt(before.mutations)]
        expected.mark(
            "dropped", np.setdiff1d(positions, graph.mutations.position)[:, None] + [0, 1]
        )
    return expected


def of_join(claim: IsJoin, graph: Tables) -> Expected:
    sides = claim.before, claim.batch
    ours, theirs = map(Expected.of, sides)
    ours.align(theirs)
    flags = {name: ours.flags[name] and theirs.flags[name] for name in FLAGS}
    flags["is_thinned"] = claim.drops_unresolved
    for side, own in zip(sides, (ours, theirs), strict=True):
        lacked = np.setdiff1d(graph.mutations.site_position, side.mutations.site_position)
        was_called = own.uncalled_at(lacked) != EVERYONE
        is_filled = claim.absent_is_ref or own.flags["has_all_sites"]
        flags["is_thinned"] |= own.flags["is_thinned"] or (was_called.any() and not is_filled)
    ploidy, short = claim.batch.samples.ploidy, graph.samples.ploidy - claim.batch.samples.ploidy

    def both(first: int, second: int) -> int:
        added = flags_of(second, theirs.count).reshape(-1, ploidy)
        padded = np.pad(added, [(0, 0), (0, short)], constant_values=True)
        return set_of_flags(np.append(flags_of(first, ours.count), padded))

    failed = ours.sets["failed"] | theirs.sets["failed"]
    ours.sets = {name: each(both, ours.sets[name], theirs.sets[name]) for name in STRETCHES}
    ours.sets["failed"], ours.flags, ours.count = failed, flags, graph.topology.num_samples
    return ours


def _isolated(ts: TreeSequence, nodes: Array) -> tuple[list[float], list[int]]:
    """Where each tree starts, and which of these nodes it leaves alone."""
    start, end = ts.edges_left.min(initial=ts.sequence_length), ts.edges_right.max(initial=0)
    with_parent = np.bincount(ts.edges_child, ts.edges_right - ts.edges_left, ts.num_nodes)
    if start < end and np.allclose(with_parent[nodes], end - start, rtol=1e-12, atol=0):
        return [0, start, end], [EVERYONE, NOBODY, EVERYONE]
    sets = [
        set_of_flags((tree.parent_array[nodes] == NULL) & (tree.left_child_array[nodes] == NULL))
        for tree in ts.trees()
    ]
    return ts.breakpoints(as_array=True)[:-1].tolist(), sets


def of_trees(
    ts: TreeSequence, samples: Ids | None, as_missing: bool, transform: PositionTransform | None
) -> Expected:
    nodes = sample_nodes(ts, samples)
    starts, sets = _isolated(ts, nodes) if as_missing else ([0], [NOBODY])
    positions = site_positions(ts.sites_position, transform)
    moved = transformed(
        ts.sites_position, positions, transform, np.append(starts, ts.sequence_length)
    )
    has_grown = ts.sequence_length % 1 or positions.max(initial=0) >= ts.sequence_length
    is_whole = not is_export(ts) and (transform or not has_grown)
    if moved is None or np.any(np.diff(moved, prepend=0) < 0) or not is_whole:
        return Expected(Coverage(), len(nodes))
    points = np.ceil(np.append(0, moved).clip(max=END)).astype(np.int64)
    uncalled = Stretches(points, np.array([EVERYONE, *sets, EVERYONE], object))
    coverage = Coverage(uncalled, is_known=True, as_tskit=not as_missing)
    return Expected(coverage, len(nodes))
