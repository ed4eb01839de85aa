"""Work out what a graph knows, from a file that was written before graphs stored it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.bases import Bases
from ...core.coverage import Coverage
from ...core.labels import overlaid
from ...core.origin import Origin
from ...core.stretches import EVERYWHERE
from ...core.tables import Tables
from ...topology.sums import count_above
from ..tree_sequences.trees_reader import stated_ancestors

#: The steps that bring in no site from elsewhere, and change no REF.
_KEEPING_REFS = (
    "convert",
    "delete_mutations",
    "keep_intervals",
    "keep_samples",
    "optimize",
    "split",
    "subset",
    "unpolarize",
    "with_coalescences",
)
#: An individual with this many derived alleles shows that having none is no chance.
_CLEARLY_DERIVED = 20


def _steps(origin: Origin) -> list[dict[str, Any]]:
    steps = (record.get("parameters") for record in origin.provenances)
    return [step if isinstance(step, dict) else {} for step in steps]


def _is_wholly_from_trees(origin: Origin) -> bool:
    commands = [step.get("command") for step in _steps(origin)]
    return commands[:1] == ["from_tree_sequence"] and all(c in _KEEPING_REFS for c in commands[1:])


def with_tree_ancestry(tables: Tables) -> Tables:
    """Give each site that came from trees its ancestral state, which conversion made its REF.

    A polarized graph keeps what its source resolved, and no more. A file with no site ids has only
    its steps to tell where its sites came from, and one with no footer has nothing.
    """
    mutations = tables.mutations
    if tables.origin.polarized_by is not None:
        return tables
    if mutations.source_id is not None:
        is_from_trees = mutations.source_id.coded.codes != 0
    elif _is_wholly_from_trees(tables.origin):
        is_from_trees = np.ones(len(mutations), bool)
    else:
        return tables
    if mutations.ancestral is not None:  # A polarized batch brought these.
        is_from_trees &= mutations.ancestral.coded.codes == 0
    rows = np.flatnonzero(is_from_trees & ~mutations.is_flipped)
    states = mutations.allele_labels(stated_ancestors(mutations.alleles, mutations.ref[rows]))
    ancestral = overlaid(mutations.ancestral, len(mutations), rows, states)
    return replace(tables, mutations=replace(mutations, ancestral=ancestral))


def _may_have_dropped(step: dict[str, Any]) -> bool:
    """Whether a record is of a step that drops sites. Few say if it did drop any."""
    return step.get("command") in ("subset", "keep_intervals") or any(
        step.get(name) for name in ("pass_only", "drop_unresolved", "num_deleted")
    )


def _has_empty_stretch(tables: Tables) -> bool:
    """Whether the sites leave a gap that chance would hardly make, as trees with empty flanks do.

    Sites come in clusters, so two of them count as one draw.
    """
    left, right = tables.bp_range
    gaps = np.diff(tables.mutations.site_position, prepend=left, append=right)
    share = min(gaps.max() / max(right - left, 1), 1)
    return bool(len(gaps) * (1 - share) ** (len(gaps) / 2) < 0.01)


def _coverage(tables: Tables, flags: Mapping[str, bool], bases: Bases | None) -> Coverage:
    """What the footer's flags, steps and bases make sure of. Anything else leaves no value."""
    steps, coverage = _steps(tables.origin), Coverage()
    is_region = flags.get("is_region", any(step.get("region") for step in steps))
    has_all_sites = flags.get("has_all_sites", False)
    if has_all_sites and bases is not None and bases & Bases.of(tables.mutations.spans) == bases:
        has_all_sites, bases = False, None  # `--all-sites` was given a file of variants.

    def took_its_bases_out(step: dict[str, Any]) -> bool:
        if step.get("command") == "subset":
            return bases is not None and step.keys() == {"command", "num_intervals"}
        return (is_region and "intervals" in step) or (has_all_sites and "all_sites" in step)

    may_be_thinned = (_may_have_dropped(step) and not took_its_bases_out(step) for step in steps)
    is_thinned = any(may_be_thinned) or any("num_added" in step for step in steps)
    # A block's missing calls were kept for its first base alone.
    is_thinned |= has_all_sites and tables.mutations.has_missing
    if flags.get("is_filtered", any(map(_may_have_dropped, steps))) or is_thinned:
        coverage = Coverage(dropped=EVERYWHERE)
    # The bases of `--all-sites` include those without reads, so they are only a bound.
    is_known = bases is not None and not has_all_sites and any("num_intervals" in s for s in steps)
    as_tskit = bool(steps) and steps[0].get("isolated_as_missing") is False
    is_of_trees = bool(steps) and steps[0].get("command") == "from_tree_sequence"
    if is_of_trees and not (tables.origin.moved_by or steps[0].get("position_transform")):
        is_known |= as_tskit or not (tables.mutations.has_missing or _has_empty_stretch(tables))
    if is_of_trees or is_region or (tables.origin.piece and bases is None):
        coverage = coverage.within(Bases.of(tables.bp_range))
    coverage = coverage if bases is None else coverage.within(bases)
    return replace(
        coverage,
        is_known=is_known,
        is_thinned=is_thinned,
        has_all_sites=has_all_sites,
        as_tskit=as_tskit,
    )


def _with_outgroups(tables: Tables) -> Tables:
    """An outgroup has no derived allele. If that leaves doubt about who was one, everyone is."""
    if not any(step.get("ancestral") == "outgroup" for step in _steps(tables.origin)):
        return tables
    mutations, samples = tables.mutations, tables.samples
    is_resolved = mutations.allele_codes(mutations.ancestral, len(mutations)) == mutations.ref
    derived = count_above(tables.topology, mutations.node[is_resolved])[: len(samples.population)]
    derived = derived.reshape(-1, samples.ploidy).sum(axis=1)
    sources = {step.get("ancestral") for step in _steps(tables.origin)} - {None}
    is_clear = sources == {"outgroup"} and not np.any((derived > 0) & (derived < _CLEARLY_DERIVED))
    outgroups = np.flatnonzero((derived == 0) | (not is_clear))
    return replace(tables, samples=replace(samples, outgroups=tuple(outgroups.tolist())))


def migrated(tables: Tables, flags: Mapping[str, bool], bases: Bases | None) -> Tables:
    """For a file whose footer is older than version 5, or that has none."""
    coverage = _coverage(tables, flags, bases)
    return replace(_with_outgroups(with_tree_ancestry(tables)), coverage=coverage)
