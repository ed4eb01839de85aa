"""What a subset must leave of the sites whose ALTs differ in their missing calls."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, any_in_run, run_of_rows, unpack_bits
from ...core.labels import samples_at, texts_of
from ...core.settings import SiteFilters
from ...core.tables import Tables
from ..graph_sites import GraphSites
from ..traversal import totals


def passing_lines(tables: Tables, kept: Array | None, filters: SiteFilters) -> Tables:
    """Without the lines that fail on quality or kind. If all do, their site is judged whole."""
    mutations, count = tables.mutations, tables.topology.num_samples
    offsets, site = mutations.site_offsets, run_of_rows(mutations.site_offsets)
    suspect = np.unique(site[mutations.missing != mutations.missing[offsets[site]]])
    if not len(suspect) or not (filters.pass_only or filters.snvs or filters.max_missing < 1):
        return tables
    kept, stays = np.arange(count) if kept is None else kept, np.ones(len(mutations), bool)
    sites = iter(suspect)
    for block in GraphSites(tables, None).decode_all(suspect):
        for index, position in enumerate(block.position.tolist()):
            rows = slice(*offsets[next(sites) :][:2])
            ref, some = block.site_alleles(index)[0], mutations.take(rows)
            if not (own := block.own_missing.get((position, ref))):
                continue
            exists = np.setdiff1d(kept, samples_at(some.absent, 0))
            alts, failed = some.text(some.alt), set()
            for alt, verdict in zip(alts, texts_of(some.filter, len(some)), strict=True):
                share = unpack_bits(own[alt], count)[exists].sum() / max(len(exists), 1)
                if (
                    share > filters.max_missing
                    or (filters.pass_only and verdict not in ("", "PASS"))
                    or (filters.snvs and (len(ref) != 1 or len(alt) != 1 or alt == "*"))
                ):
                    failed.add(own[alt].tobytes())
            if any(passes := [own[alt].tobytes() not in failed for alt in alts]):
                stays[rows] = passes
    return replace(tables, mutations=mutations.take(stays))


def carried_lines(tables: Tables, is_kept: Array) -> Tables:
    """Without the ALTs that nobody has beside another, whose missing calls no longer count."""
    mutations, offsets = tables.mutations, tables.mutations.site_offsets
    if len(offsets) > len(mutations) or not mutations.has_missing:
        return tables
    carriers = totals(tables.topology, is_kept, capped=True)[mutations.node]
    stays = (carriers > 0) | mutations.is_source_ref
    stays |= ~any_in_run(stays, offsets)[run_of_rows(offsets)]
    return replace(tables, mutations=mutations.take(stays))
