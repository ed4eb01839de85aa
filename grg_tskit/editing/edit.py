"""Collect changes to a graph's mutations as new rows and the sample sets that they need."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import Any

import numpy as np

from ..core.aliases import SampleIds
from ..core.arrays import Array, distinct_ids, rows_of_spans
from ..core.errors import InputError, warn, whole_number
from ..core.jit import kernel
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
from ..remapping.patching import LARGE_MUTATIONS
from ..remapping.target_list import TargetList
from ..remapping.targets import Targets
from ..topology.subgraph import samples_under

_SiteKey = tuple[int, str]
#: A mutation's position, REF and ALT.
_Key = tuple[int, str, str]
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


@kernel
def _are_distinct(ids: Array, seen: Array) -> bool:
    """Whether these are different indexes of `seen`, which is all false between calls."""
    count = 0
    while count < len(ids) and 0 <= ids[count] < len(seen) and not seen[ids[count]]:
        seen[ids[count]] = True
        count += 1
    for index in range(count):
        seen[ids[index]] = False
    return count == len(ids)


def _name(key: _Key) -> str:
    return "{} {!r}>{!r}".format(*key)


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
        self._targets = TargetList(tables.topology)
        self._patches = len(self._old) >= LARGE_MUTATIONS
        self._seen = np.zeros(tables.topology.num_samples, bool)
        self._sound_alleles: set[tuple[str, str]] = set()
        # Single entries come several times quicker from a memoryview than from an array.
        self._view = {name: getattr(self._old, name).data for name in _COLUMNS}
        self._first = self._topology.num_nodes
        self._dropped: set[int] = set()
        #: Each mutation's node, and its first row in the graph or NULL.
        self._rows: dict[_Key, tuple[int, int]] = {}
        self._missing: dict[_SiteKey, int] = {}  # the missingness node of each site that changes
        self._stated_missing: dict[_SiteKey, Array] = {}
        self._left_missing: dict[_SiteKey, Array] = {}
        self._contradictions: list[str] = []

    def _node(self, position: int, samples: Array, old_node: int = NULL) -> int:
        index = self._targets.add(position, samples, old_node if self._patches else NULL)
        return NULL if index == NULL else self._first + index

    def _rows_at(self, position: int) -> list[_Row]:
        view, alleles, found = self._view, self._old.alleles, []
        row = bisect_left(positions := view["position"], position)
        while row < len(positions) and positions[row] == position:
            found.append((row, alleles[view["ref"][row]], alleles[view["alt"][row]]))
            row += 1
        return found

    def _put(self, key: _Key, carriers: Array, row: int) -> None:
        old_node = NULL if row == NULL else self._view["node"][row]
        self._rows[key] = self._node(key[0], carriers, old_node), row

    def replace_site(
        self, place: str, position: int, ref: str, alts: dict[str, Array], missing: Array
    ) -> None:
        """Put these carriers and missing calls in the place of all that the site had."""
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
            row = next((row for row in old if old[row] == alt), NULL)
            self._put((position, ref, alt), carriers, row)

    def _key(self, update: Update) -> _Key:
        """Check an update's mutation. Most have a plain position, and alleles that came before."""
        position, ref, alt = key = update.position, update.ref, update.alt
        is_plain = type(position) is int and type(ref) is type(alt) is str
        if not (is_plain and 0 <= position <= MAX_POSITION and (ref, alt) in self._sound_alleles):
            key = checked_site(position, [ref, alt]), str(ref), str(alt)
            self._sound_alleles.add(key[1:])
        if key in self._rows:
            raise InputError(f"there are two updates to the mutation {_name(key)}")
        return key

    def _ids(self, what: str, key: _Key, given: Any) -> Array:
        """A checked copy of a list of samples."""
        is_plain = type(given) is np.ndarray and given.ndim == 1 and given.dtype.kind == "i"
        if is_plain and _are_distinct(ids := given.astype(np.int64), self._seen):
            return ids
        return distinct_ids(f"the {what} of {_name(key)}", given, len(self._seen))

    def _state_missing(self, key: _Key, given: Any, carriers: Array) -> None:
        missing = np.sort(self._ids("missing calls", key, given))
        if len(both := np.intersect1d(missing, carriers)):
            raise InputError(f"sample {both[0]} both carries {_name(key)} and is missing")
        if not np.array_equal(self._stated_missing.setdefault(key[:2], missing), missing):
            raise InputError(f"two updates at position {key[0]} differ in their missing calls")

    def update(self, update: Update) -> None:
        if not isinstance(update, Update):
            raise InputError(
                f"updates must be grg_tskit.Update objects, not {type(update).__name__}"
            )
        position, ref, alt = key = self._key(update)
        carriers, rows = self._ids("carriers", key, update.carriers), self._rows_at(position)
        own_row, missing_nodes = NULL, set()
        for row, their_ref, their_alt in rows:
            if their_ref != ref:
                continue
            if their_alt == alt and own_row == NULL:
                own_row = row
            if their_alt == alt or (their_alt == NO_ALT and self._view["node"][row] == NULL):
                self._dropped.add(row)
            if (node := self._view["missing"][row]) != NULL:
                missing_nodes.add(node)
        if own_row == NULL and (cause := _contradiction(rows, position, ref, [alt])):
            self._contradictions.append(cause)
        self._put(key, carriers, own_row)
        if update.missing is not None:
            self._state_missing(key, update.missing, carriers)
        if missing_nodes:
            if (site := key[:2]) not in self._left_missing:
                under = [samples_under(self._topology, node) for node in missing_nodes]
                self._left_missing[site] = np.unique(np.concatenate(under))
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
        new_node, row = np.fromiter(chain(*self._rows.values()), np.int32).reshape(-1, 2).T
        new_missing = np.full(len(keys), NULL, np.int32)
        if self._missing:
            new_missing[:] = [self._missing.get(key[:2], NULL) for key in keys]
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
    first, last = offsets.searchsorted([starts[several], ends[several]])
    sites, _ = rows_of_spans(first, last - first)
    return sites[offsets[sites + 1] - offsets[sites] > 1]
