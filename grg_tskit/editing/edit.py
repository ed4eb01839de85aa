"""Collect changes to a graph's mutations as new rows and the sample sets that they need."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from ..core.aliases import SampleIds
from ..core.arrays import Array, distinct_ids, rows_of_runs
from ..core.errors import InputError, warn, whole_number
from ..core.tables import (
    MAX_POSITION,
    MAX_REF_BYTES,
    NO_ALT,
    NULL,
    UNKNOWN_TIME,
    Mutations,
    Tables,
    code_alleles,
    to_bytes,
)
from ..remapping.patching import LARGE_MUTATIONS, Patcher
from ..remapping.targets import POOR, TargetList, Targets
from ..topology.subgraph import samples_under

SiteKey = tuple[int, str]
#: The row, REF and ALT of one of the graph's mutations.
_Row = tuple[int, str, str]
_COLUMNS = "position", "ref", "alt", "node", "missing"


@dataclass(frozen=True, eq=False)
class Update:
    """Add the mutation (position, REF, ALT), or replace its carriers.

    `missing` replaces the samples with no call at the site. By default they stay as they are,
    except that a carrier has a call.
    """

    #: The site's position.
    position: int
    #: The site's REF allele.
    ref: str
    #: The mutation's allele.
    alt: str
    #: All the samples that carry it, as ids, a mask, or names of individuals or populations.
    carriers: SampleIds
    #: All the samples with no call at the site, in the same way.
    missing: SampleIds | None = None


def checked_site(position: Any, alleles: list[Any]) -> int:
    """Check a position and its alleles, REF first. Return the position."""
    if not (type(position) is int and 0 <= position <= MAX_POSITION):
        position = whole_number("a position", position, 0, MAX_POSITION)
    try:
        encoded = list(map(to_bytes, alleles))
    except AttributeError:
        encoded = []
    if not encoded:
        raise InputError(f"the alleles at position {position} must be strings, not {alleles!r}")
    if len(set(encoded)) < len(alleles):
        raise InputError(f"the alleles at position {position} must differ, but are {alleles!r}")
    if len(encoded[0]) > MAX_REF_BYTES:
        raise InputError(
            f"REF at position {position} is longer than the {MAX_REF_BYTES:,} bytes a .grg holds"
        )
    return position


def _site_rows(rows: list[_Row], ref: str) -> dict[int, str]:
    return {row: alt for row, other, alt in rows if other == ref}


def _contradiction(rows: list[_Row], position: int, ref: str, alts: list[str]) -> str | None:
    if not rows or len(ref) != 1 or (alts and 1 not in map(len, alts)):
        return None
    refs = [r for _, r, alt in rows if len(r) == len(alt) == 1]
    if not refs or ref in refs:
        return None
    return f"the SNV at position {position} has REF {ref!r}, but the graph's is {refs[0]!r}"


class Edit:
    """Takes either `Update`s or whole sites, and then `finish`."""

    def __init__(self, tables: Tables) -> None:
        self._topology, self._old = tables.topology, tables.mutations
        self._targets = TargetList(tables.topology.num_samples)
        self._patcher = Patcher(self._topology) if len(self._old) >= LARGE_MUTATIONS else None
        # Single entries come several times quicker from a memoryview than from an array.
        self._view = {name: getattr(self._old, name).data for name in _COLUMNS}
        self._first = self._topology.num_nodes
        self._dropped: set[int] = set()
        #: Each mutation's node, and its first row in the graph or NULL.
        self._rows: dict[tuple[int, str, str], tuple[int, int]] = {}
        self._missing: dict[SiteKey, int] = {}  # the missingness node of each site that changes
        self._stated_missing: dict[SiteKey, Array] = {}
        self._left_missing: dict[SiteKey, Array] = {}
        self._contradictions: list[str] = []

    def _node(self, position: int, samples: Array, old_node: int = NULL) -> int:
        if len(samples) == 0:
            return NULL
        if self._patcher is not None and old_node != NULL:
            pieces, cover = self._patcher.cover(old_node, samples)
            if cover != POOR:
                return self._first + self._targets.add_cover(position, pieces, cover)
        return self._first + self._targets.add(position, samples)

    def _rows_at(self, position: int) -> list[_Row]:
        view, alleles, found = self._view, self._old.alleles, []
        row = bisect_left(positions := view["position"], position)
        while row < len(positions) and positions[row] == position:
            found.append((row, alleles[view["ref"][row]], alleles[view["alt"][row]]))
            row += 1
        return found

    def _put(self, position: int, ref: str, alt: str, carriers: Array, old: dict[int, str]) -> None:
        row = next((row for row in old if old[row] == alt), NULL)
        old_node = NULL if row == NULL else self._view["node"][row]
        self._rows[position, ref, alt] = self._node(position, carriers, old_node), row

    def replace_site(
        self, place: str, position: int, ref: str, alts: dict[str, Array], missing: Array
    ) -> None:
        """Put these carriers and missing calls in the place of all that the site had."""
        if (position, ref) in self._missing:
            raise InputError(
                f"{place}: the site at position {position} with REF {ref!r} is repeated"
            )
        if cause := _contradiction(rows := self._rows_at(position), position, ref, list(alts)):
            raise InputError(
                f"{place}: {cause}. If the graph is polarized and the updates are not, "
                "apply them before polarizing"
            )
        self._dropped.update(old := _site_rows(rows, ref))
        old_node = self._view["missing"][min(old)] if old else NULL
        self._missing[position, ref] = self._node(position, missing, old_node)
        if len(missing) and not alts:
            alts = {NO_ALT: missing[:0]}
        for alt, carriers in alts.items():
            self._put(position, ref, alt, carriers, old)

    def update(self, update: Update) -> None:
        if not isinstance(update, Update):
            raise InputError(
                f"updates must be grg_tskit.Update objects, not {type(update).__name__}"
            )
        position = checked_site(update.position, [update.ref, update.alt])
        ref, alt, count = str(update.ref), str(update.alt), self._topology.num_samples
        name, site = f"{position} {ref!r}>{alt!r}", (position, ref)
        if (position, ref, alt) in self._rows:
            raise InputError(f"there are two updates to the mutation {name}")
        carriers = distinct_ids(f"the carriers of {name}", update.carriers, count)
        if cause := _contradiction(rows := self._rows_at(position), position, ref, [alt]):
            self._contradictions.append(cause)
        for row, other in (old := _site_rows(rows, ref)).items():
            if other == alt or (other == NO_ALT and self._view["node"][row] == NULL):
                self._dropped.add(row)
        self._put(position, ref, alt, carriers, old)
        if update.missing is not None:
            missing = np.sort(distinct_ids(f"the missing calls of {name}", update.missing, count))
            if len(both := np.intersect1d(missing, carriers)):
                raise InputError(f"sample {both[0]} both carries {name} and is missing")
            if not np.array_equal(self._stated_missing.setdefault(site, missing), missing):
                raise InputError(
                    f"two updates at position {position} differ in their missing calls"
                )
        if old and site not in self._left_missing:
            nodes = {self._view["missing"][row] for row in old} - {NULL}
            if nodes:
                under = [samples_under(self._topology, node) for node in nodes]
                self._left_missing[site] = np.unique(np.concatenate(under))
        if site in self._left_missing:
            self._left_missing[site] = np.setdiff1d(self._left_missing[site], carriers)

    def finish(self) -> tuple[Mutations, Targets]:
        """The graph's mutations after the edit, as `map_edit` takes them."""
        if self._contradictions:
            warn(
                f"{self._contradictions[0]}, so the update makes a second site there "
                f"({len(self._contradictions):,} such updates)"
            )
        node, missing = self._old.node.copy(), self._old.missing.copy()
        for (position, ref), samples in (self._left_missing | self._stated_missing).items():
            rows = list(_site_rows(self._rows_at(position), ref))
            old_node = self._view["missing"][rows[0]] if rows else NULL
            missing[rows] = self._missing[position, ref] = self._node(position, samples, old_node)
        keys = list(self._rows)
        new_node, row = np.array(list(self._rows.values()), np.int32).reshape(-1, 2).T
        new_missing = np.array([self._missing.get(key[:2], NULL) for key in keys], np.int32)
        # A mutation that the graph has keeps its row and its time, so corrections move no row.
        is_old = row != NULL
        node[row[is_old]], missing[row[is_old]] = new_node[is_old], new_missing[is_old]
        edited = replace(self._old, node=node, missing=missing)
        if gone := self._dropped.difference(row.tolist()):
            edited = edited.take(np.delete(np.arange(len(edited)), list(gone)))
        if keys := list(compress(keys, (~is_old).tolist())):
            position_of = np.array([key[0] for key in keys], np.int64)
            alleles, codes = code_alleles([allele for key in keys for allele in key[1:]])
            nodes = new_node[~is_old], new_missing[~is_old]
            time = np.full(len(keys), UNKNOWN_TIME, np.uint32)
            added = Mutations(position_of, codes[0::2], codes[1::2], *nodes, time, alleles)
            edited = Mutations.join([edited, added])
        return edited, self._targets.finish()

    def positions(self) -> Array:
        return np.array([key[0] for key in self._rows], np.int64)


def crowded_sites(mutations: Mutations, positions: Array) -> Array:
    """The sites at these positions that have several mutations."""
    positions = np.sort(positions)
    starts, ends = (mutations.position.searchsorted(positions, side) for side in ("left", "right"))
    several = np.flatnonzero((ends - starts > 1) & (np.diff(positions, prepend=NULL) > 0))
    if len(several) == 0:
        return several
    offsets = mutations.site_offsets
    bounds = offsets.searchsorted(np.column_stack([starts, ends])[several].ravel())
    sites, _ = rows_of_runs(bounds, 2 * np.arange(len(several)))
    return sites[offsets[sites + 1] - offsets[sites] > 1]
