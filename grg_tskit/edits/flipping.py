"""Decide what polarization does at each site, and make the flipped sites' rows and sample sets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..ancestral.lookup import Lookup
from ..core.arrays import Array, any_in_run, offsets_of, rows_of_runs, run_of_rows
from ..core.errors import InputError
from ..core.labels import Labels, overlaid, texts_of
from ..core.settings import Polarizing, Remapping
from ..core.tables import (
    LINE_LABELS,
    NULL,
    SITE_LABELS,
    UNKNOWN_TIME,
    Mutations,
    Tables,
    code_alleles,
)
from ..remapping.engine import RemapStats, finish_edit, map_edit
from ..remapping.targets import Targets, node_targets
from ..topology.decoding import Decoder, spread_unphased
from ..topology.lines import sites_with_several_lines
from .site_matching import SiteMatcher
from .site_outcomes import ALREADY, FLIPPED, MISMATCH, NOT_SNV, UNKNOWN


def _shared_with_a_neighbour(mutations: Mutations, ancestral: Lookup, site: int) -> bool:
    """Whether another site at the position has the ancestral allele, so a flip could join them."""
    rows = SiteMatcher(mutations).rows_at(int(mutations.site_position[site]))
    own_ref = mutations.alleles[mutations.site_ref[site]]
    theirs = (allele for _, ref, alt in rows if ref != own_ref for allele in (ref, alt))
    return ancestral.texts[ancestral.codes[site]].upper() in map(str.upper, theirs)


def cannot_become_ref(tables: Tables, rows: Array) -> Array:
    """Flag those of these rows, one a site in order, whose ALT a flip would lose calls of.

    REF is stored as having no ALT and no missing call. So it cannot share a haplotype with an ALT,
    nor have a call where another line of its site has none.
    """
    mutations, offsets = tables.mutations, tables.mutations.site_offsets
    sites = offsets.searchsorted(rows, "right") - 1
    flags = np.isin(sites, sites_with_several_lines(tables))
    for block in Decoder(tables).blocks(sites[offsets[sites + 1] - offsets[sites] > 1]):
        for site in block.overlapping():
            index, (first, end) = sites.searchsorted(block.sites[site]), block.offsets[site:][:2]
            own = block.site_alleles(site).index(mutations.alleles[mutations.alt[rows[index]]], 1)
            others = np.delete(block.bits[first:end], [0, own], axis=0)
            flags[index] |= np.any(others & block.bits[first + own])
    return flags


def classify(tables: Tables, ancestral: Lookup, rules: Polarizing) -> tuple[Array, Array]:
    """Each site's outcome and, for each flipped site, the first row with the ancestral ALT."""
    mutations = tables.mutations
    is_ref, is_alt = ancestral.matches(mutations)
    outcome = np.full(len(is_ref), MISMATCH, np.uint8)
    outcome[any_in_run(is_alt, mutations.site_offsets)] = FLIPPED
    outcome[is_ref] = ALREADY
    outcome[~mutations.site_is_snv & ~(rules.indels & np.asarray(ancestral.whole))] = NOT_SNV
    for site in np.flatnonzero(~mutations.site_is_snv & np.isin(outcome, (FLIPPED, MISMATCH))):
        if _shared_with_a_neighbour(mutations, ancestral, int(site)):
            outcome[site] = NOT_SNV
    outcome[~ancestral.known(rules.high_confidence, rules.min_probability)] = UNKNOWN
    matching = np.flatnonzero(is_alt)
    sites = np.flatnonzero(outcome == FLIPPED)
    chosen = matching[np.searchsorted(matching, mutations.site_offsets[sites])]
    stays = cannot_become_ref(tables, chosen)
    outcome[sites[stays]] = NOT_SNV
    return outcome, chosen[~stays]


def _also_not_ref(tables: Tables, sites: Array) -> dict[int, Array]:
    """By site, the unphased haplotypes that hold an allele which is stored on their partner."""
    count = tables.topology.num_samples
    as_stored = replace(tables, samples=replace(tables.samples, phased=True))
    found = {}
    for block in Decoder(as_stored).blocks(sites):
        taken = {index: block.site_flags(index, count).any(axis=0) for index in block.overlapping()}
        spread_unphased(block, count, tables.samples.ploidy)
        for index, before in taken.items():
            after = block.site_flags(index, count).any(axis=0)
            found[int(block.sites[index])] = np.flatnonzero(after & ~before)
    return found


def cannot_flip(position: int) -> InputError:
    return InputError(
        f"the site at position {position} needs another REF, but its ALTs differ in their missing "
        "calls or share a haplotype, which a flip would lose. Give both sides the same REF there, "
        "as by unpolarizing first, or leave that position out"
    )


def former_refs(tables: Tables, flipped: Array) -> Targets:
    """The carriers of each old REF: everyone with a call and no ALT."""
    mutations = tables.mutations
    rows, offsets = rows_of_runs(mutations.site_offsets, flipped)
    nodes = np.column_stack([mutations.node[rows], mutations.missing[rows]]).ravel()
    members, offsets = nodes[nodes != NULL], offsets_of(nodes != NULL)[2 * offsets]
    can_overlap = (np.diff(offsets) > 1) & (not tables.samples.phased)
    if can_overlap.any() and (extra := _also_not_ref(tables, flipped[can_overlap])):
        target = np.repeat(flipped.searchsorted(list(extra)), list(map(len, extra.values())))
        members = np.insert(members, offsets[target], np.concatenate(list(extra.values())))
        offsets = offsets + offsets_of(np.bincount(target, minlength=len(flipped)))
    everyone_else = np.ones(len(flipped), bool)
    return node_targets(mutations.site_position[flipped], everyone_else, offsets, members)


def _flipped_labels(mutations: Mutations, rows: Array, leader: Array) -> dict[str, Any]:
    """The labels once the site of each of these rows has its leader's ALT as REF."""
    count, was_flipped = len(mutations), mutations.is_flipped[rows]
    # The source REF's mutation has the ID of whichever allele is REF, so the two trade theirs.
    trading = mutations.is_source_ref[rows]
    labels = {name: getattr(mutations, name) for name in LINE_LABELS}
    if trading.any():
        origin = np.arange(count)
        origin[rows[trading]], origin[leader[trading]] = leader[trading], rows[trading]
        labels = {name: column and column[origin] for name, column in labels.items()}
    changed = ~was_flipped | mutations.is_source_ref[leader]
    former = mutations.allele_labels(np.where(was_flipped, NULL, mutations.ref[rows])[changed])
    return labels | {"source_ref": overlaid(mutations.source_ref, count, rows[changed], former)}


class Flipped(NamedTuple):
    mutations: Mutations
    new_row: Array  # each old row's, or NULL
    sign: Array  # for each old row, -1 if its carriers are now those who do not have it


def flip(mutations: Mutations, flipped: Array, chosen: Array, first: int, keep: Array) -> Flipped:
    """Swap REF with the ALT of each chosen row, whose node is numbered from `first`.

    `flipped` has the sites of those rows. `keep` flags the rows that stay, and is changed.
    """
    rows, offsets = rows_of_runs(mutations.site_offsets, flipped)
    leader = chosen[run_of_rows(offsets)]
    swapped = mutations.alt[rows] == mutations.alt[leader]
    ref, alt = mutations.ref.copy(), mutations.alt.copy()
    node, time = mutations.node.copy(), mutations.time.copy()
    ref[rows] = mutations.alt[leader]
    alt[rows[swapped]] = mutations.ref[rows[swapped]]
    node[rows[swapped]], time[rows[swapped]] = NULL, UNKNOWN_TIME
    node[chosen] = first + np.arange(len(chosen))
    # A repeat of the chosen mutation goes, unless it holds missing calls of its own.
    missing = mutations.missing[rows]
    has_own_missing = (missing != NULL) & (missing != mutations.missing[leader])
    spare = swapped & (rows != leader) & ~has_own_missing
    keep[rows[spare]] = False
    labels = _flipped_labels(mutations, rows, leader)
    edited = replace(mutations, ref=ref, alt=alt, node=node, time=time, **labels)
    order = edited.order()
    kept = np.flatnonzero(keep) if order is None else order[keep[order]]
    new_row, sign = np.full(len(keep), NULL, np.int32), np.ones(len(keep), np.int8)
    new_row[kept], sign[rows[swapped]] = np.arange(len(kept)), -1
    new_row[rows[spare]] = new_row[leader[spare]]
    return Flipped(edited if order is None and keep.all() else edited.take(kept), new_row, sign)


def uncarried(
    position: Array, refs: Sequence[str], alts: Sequence[str], labels: dict[str, Labels | None]
) -> Mutations:
    """New mutations, which have no carrier, missing call or time yet."""
    alleles, codes = code_alleles([*refs, *alts])
    (ref, alt), nobody = codes.reshape(2, -1), np.full(len(position), NULL, np.int32)
    time = np.full(len(position), UNKNOWN_TIME, np.uint32)
    return Mutations(position, ref, alt, nobody, nobody, time, alleles, **labels)


def with_alts(mutations: Mutations, sites: Array, alts: Sequence[str]) -> Mutations:
    """Give each of these sites one more ALT, which nobody carries."""
    if len(sites) == 0:
        return mutations
    rows = mutations.take(mutations.site_offsets[sites])
    labels = {name: getattr(rows, name) for name in SITE_LABELS}
    added = uncarried(rows.position, rows.text(rows.ref).tolist(), alts, labels)
    return Mutations.join([mutations, replace(added, missing=rows.missing)])


def with_source_refs(mutations: Mutations) -> Mutations:
    """Give a flipped site its source REF as an ALT again, if that was deleted."""
    first = mutations.site_offsets[:-1]
    has_it = any_in_run(mutations.is_source_ref, mutations.site_offsets)
    lost = np.flatnonzero(mutations.is_flipped[first] & ~has_it)
    texts = texts_of(mutations.source_ref and mutations.source_ref[first[lost]], len(lost))
    return with_alts(mutations, lost, texts.tolist())


def flip_rows(
    tables: Tables, rows: Array, options: Remapping, coalescences: bool = False
) -> tuple[Tables, RemapStats]:
    """The graph in which each of these rows' ALT is REF. Of several at a site, the first counts."""
    mutations, keep = tables.mutations, np.ones(len(tables.mutations), bool)
    site_of_row = mutations.site_offsets.searchsorted(rows, "right") - 1
    sites, first = np.unique(site_of_row, return_index=True)
    for row in rows[first][cannot_become_ref(tables, rows[first])][:1]:
        raise cannot_flip(mutations.position[row])
    edited = flip(mutations, sites, rows[first], tables.topology.num_nodes, keep).mutations
    return finish_edit(map_edit(tables, edited, former_refs(tables, sites), options, coalescences))
