"""What `remap` should give: its input graph, with the updates laid over it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.tables import NO_ALT, Tables
from ...formats.cohorts.line_reader import LineReader
from ..blocks import Batch, PackedSite, batch_of_bits, decoded_sites, gathered, packed, sites_at
from ..graph_sites import GraphSites, GraphSource, spread_unphased
from ..traversal import Walker
from .joined_lines import cohort_sites


class Change(NamedTuple):
    """Changes the sites of one position, which it is given by REF."""

    position: int
    apply: Callable[[dict[str, PackedSite]], None]


def replacing_sites(sites: Sequence[PackedSite]) -> Change:
    """A site with neither an ALT nor a missing call is removed."""

    def apply(held: dict[str, PackedSite]) -> None:
        for site in sites:
            held[site.alleles[0]] = site
            if len(site.rows) == 1 and not site.rows[0].any():
                del held[site.alleles[0]]

    return Change(sites[0].position, apply)


def cohort_changes(reader: LineReader, phased: bool) -> Iterator[Change]:
    width = (reader.num_samples + 7) // 8
    for calls in cohort_sites(reader, any_order=not phased):
        rows = calls.rows.view(np.uint8)[:, :width]
        spans = zip(calls.position.tolist(), calls.offsets, calls.offsets[1:], strict=False)
        sites = [PackedSite(at, list(calls.alleles[a:b]), list(rows[a:b])) for at, a, b in spans]
        for _, together in groupby(sites, lambda site: site.position):
            yield replacing_sites(list(together))


def _rows_by_position(positions: Iterable[Any]) -> dict[int, list[int]]:
    rows = defaultdict(list)
    for row, position in enumerate(positions):
        rows[int(position)].append(row)
    return rows


def mutation_changes(given: Iterable[Any], num_samples: int) -> Iterator[Change]:
    updates = list(given)

    def row_of(samples: Any) -> Array:
        flags = np.zeros(num_samples, bool)
        ids = np.array(list(samples))
        flags[ids if ids.dtype == bool else ids.astype(int)] = True
        return packed(flags)

    def change(position: int, here: list[Any]) -> Change:
        def apply(held: dict[str, PackedSite]) -> None:
            for update in sorted(here, key=lambda update: update.missing is not None):
                old = held.get(update.ref, PackedSite(position, [update.ref], [row_of([])]))
                alts = dict(zip(old.alleles[1:], old.rows[1:], strict=True))
                if NO_ALT in alts and not alts[NO_ALT].any():
                    del alts[NO_ALT]
                alts[update.alt] = row_of(update.carriers)
                missing = old.rows[0] & ~alts[update.alt]
                if update.missing is not None:
                    missing = row_of(update.missing)
                held[update.ref] = PackedSite(
                    position, [update.ref, *alts], [missing, *alts.values()]
                )

        return Change(position, apply)

    for position, rows in _rows_by_position(update.position for update in updates).items():
        yield change(position, [updates[row] for row in rows])


class UpdatedSource(GraphSource):
    def __init__(self, tables: Tables, changes: Iterable[Change]) -> None:
        super().__init__(tables)
        self._changes = iter(changes)

    def _changed(self, graph: GraphSites, untouched: Array) -> Iterator[list[PackedSite]]:
        walker, width = Walker(self.tables.topology), (self.num_samples + 7) // 8
        while changes := list(islice(self._changes, decoded_sites(self.num_samples))):
            sites = sites_at(graph.position, np.sort([change.position for change in changes]))
            untouched[sites] = False
            old = graph.decode(walker, sites, spread=False)
            held: dict[int, dict[str, PackedSite]] = defaultdict(dict)
            for index, position in enumerate(old.position.tolist()):
                rows = old.rows[old.offsets[index] : old.offsets[index + 1]].view(np.uint8)
                site = PackedSite(position, old.site_alleles(index), list(rows[:, :width]))
                held[position][site.alleles[0]] = site
            for change in changes:
                change.apply(held[change.position])
                yield list(held[change.position].values())

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        graph, samples = GraphSites(self.tables, keys), self.tables.samples
        untouched = np.ones(len(graph.position), bool)

        def changed() -> Iterator[Batch]:
            for block in gathered(self._changed(graph, untouched), self.num_samples):
                if not samples.phased:
                    spread_unphased(block, self.num_samples, samples.ploidy)
                yield batch_of_bits(block, keys, {})

        yield [changed()]
        yield self.streams(graph, np.flatnonzero(untouched), threads, keys is not None)
