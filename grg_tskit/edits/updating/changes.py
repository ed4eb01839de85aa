"""Collect changes to a graph's mutations as new rows and the sample sets that they need."""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from itertools import chain, compress
from typing import Any

import numpy as np

from ...core.arrays import Array, distinct_ids
from ...core.errors import InputError, warn
from ...core.labels import Labels, overlaid, set_bytes, set_samples, taken, to_text
from ...core.tables import (
    LINE_LABELS,
    MAX_POSITION,
    NO_ALT,
    NULL,
    POLARIZED_LABELS,
    SITE_LABELS,
    UNKNOWN_TIME,
    Mutations,
    Tables,
    code_alleles,
)
from ...remapping.patching import LARGE_MUTATIONS
from ...remapping.target_list import TargetList
from ...remapping.targets import Targets
from ...topology.subgraph import samples_under
from ..site_matching import Rows, SiteMatcher, other_snv_ref, site_rows
from ..spellings import Spellings, Suffixes, joined_filter, padding, swaps, with_suffix
from ..symbolic_names import check_same_extents
from .listed_calls import SiteCalls
from .update import Update, are_distinct, checked_site

_SiteKey = tuple[int, str]
#: A mutation's position, REF and ALT.
_Key = tuple[int, str, str]


def _name(key: _Key) -> str:
    return "{} {!r}>{!r}".format(*key)


def _contradiction(position: int, ref: str, graph_ref: str) -> str:
    return f"the SNV at position {position} has REF {ref!r}, but the graph's is {graph_ref!r}"


def _first_rows(matcher: SiteMatcher, keys: list[_Key]) -> Array:
    """The first row of each mutation's site, or NULL."""
    sites = (site_rows(matcher.rows_at(position), ref) for position, ref, _ in keys)
    return np.array([min(rows, default=NULL) for rows in sites])


def _spellings(updates: list[Update]) -> Spellings:
    sites: Spellings = {}
    for update in updates:
        sites.setdefault(update.ref, set()).update({update.alt} - {NO_ALT})
    return sites


class Changes:
    """Takes either `Update`s or whole sites, and then `finish`."""

    def __init__(self, tables: Tables, provisional_refs: bool = False) -> None:
        """`provisional_refs` is said of the updates."""
        self.either_order = provisional_refs or tables.origin.provisional_refs
        self.num_swapped, self.adds_sites = 0, False
        #: Another graph's mutations, whose source REF and ancestral allele a new site takes.
        self.polarized: Mutations | None = None
        self._topology, self._old, self._samples = tables.topology, tables.mutations, tables.samples
        self._targets = TargetList(tables.topology)
        self._patches = len(self._old) >= LARGE_MUTATIONS
        self._seen = np.zeros(tables.topology.num_samples, bool)
        self._sound_alleles: set[tuple[str, str]] = set()
        # Single entries come several times quicker from a memoryview than from an array.
        self._view = {name: getattr(self._old, name).data for name in ("node", "missing")}
        self._matcher = SiteMatcher(self._old)
        self._first = self._topology.num_nodes
        self._dropped: set[int] = set()
        #: Each mutation's node, and its first row in the graph or NULL.
        self._rows: dict[_Key, tuple[int, int]] = {}
        self._missing: dict[_SiteKey, int] = {}  # the missingness node of each site that changes
        self._stated_missing: dict[_SiteKey, Array] = {}
        self._left_missing: dict[_SiteKey, Array] = {}
        self._contradictions: list[str] = []
        self._names: dict[_Key, tuple[str, ...]] = {}
        self._absent: dict[_SiteKey, Array] = {}
        #: The flipped sites that `Update`s name by their source REF, in that orientation.
        self._turned: dict[_SiteKey, SiteCalls] = {}
        self._turned_keys: set[_Key] = set()

    def _node(self, position: int, samples: Array, old_node: int = NULL) -> int:
        index = self._targets.add(position, samples, old_node if self._patches else NULL)
        return NULL if index == NULL else self._first + index

    def _put(self, key: _Key, carriers: Array, row: int) -> None:
        old_node = NULL if row == NULL else self._view["node"][row]
        self._rows[key] = self._node(key[0], carriers, old_node), row

    def _calls(self, position: int, ref: str) -> SiteCalls:
        """A site as the graph has it. Nobody has a call at one that it lacks."""
        none, rows = np.empty(0, np.int64), site_rows(self._matcher.rows_at(position), ref)
        if not rows:
            return SiteCalls(ref, {}, np.arange(len(self._seen)), none, {})

        def under(column: str, some: Iterable[int]) -> Array:
            nodes = {self._view[column][row] for row in some}
            return reduce(np.union1d, (samples_under(self._topology, n) for n in nodes), none)

        alts = {alt: under("node", (r for r in rows if rows[r] == alt)) for alt in rows.values()}
        alts = {alt: ids for alt, ids in alts.items() if alt != NO_ALT or len(ids)}
        return SiteCalls(ref, alts, under("missing", rows), self._old_absent(min(rows)), {})

    def _old_absent(self, row: int) -> Array:
        return set_samples(self._old.absent.entry(row) if self._old.absent else b"")

    def _old_filter(self, row: int) -> str:
        return to_text(self._old.filter.entry(row)) if row != NULL and self._old.filter else ""

    def has_other_ref(self, position: int, ref: str) -> bool:
        """Only then may the graph write one of this REF's variants in another way."""
        matcher = self._matcher
        rows = matcher.rows_at(position)
        return any((matcher.source_ref(row) or other) != ref for row, other, _ in rows)

    def pad(self, place: str | None, position: int, theirs: Spellings) -> Suffixes:
        """Pad the graph's sites to fit the updates at a position, and say how to pad those.

        `place` is that of a line, or None for `Update`s.
        """
        theirs = self._matcher.not_by_flipped_ref(position, theirs, place)
        ours, suffixes = padding(self._matcher.spellings(position), theirs, self.either_order)
        self._matcher.pad(position, ours, self._topology, place or "updates")
        return suffixes

    def swapped(self, place: str, position: int, theirs: Spellings) -> dict[str, str]:
        """By REF, the graph's REF for the padded updates that have its alleles in another order."""
        if not self.either_order:
            return {}
        found = swaps(self._matcher.spellings(position), theirs, place)
        self.num_swapped += len(found)
        rows = self._matcher.rows_at(position)
        by_source_ref = {self._matcher.source_ref(row) or ref: ref for row, ref, _ in rows}
        return {ref: by_source_ref[ours] for ref, ours in found.items()}

    def replace_site(
        self, place: str, position: int, calls: SiteCalls, only: Array | None, home: str | None
    ) -> None:
        """Put these calls in the place of all that the site had, or of `only` the flagged ones.

        `home` is the graph's REF of the site, if that is known.
        """
        rows = self._matcher.rows_at(position)
        ref = self._matcher.graph_ref(rows, calls.ref) if home is None else home
        old = site_rows(rows, ref)
        self.adds_sites |= not old
        source_ref = self._matcher.source_ref(min(old)) if old else None
        if (position, ref) in self._missing:
            raise InputError(f"{place}: the site at position {position} is named by both its REFs")
        if snv_ref := other_snv_ref(rows, ref, calls.alts):
            cause = _contradiction(position, ref, snv_ref)
            raise InputError(
                f"{place}: {cause}. If the graph is polarized and has forgotten its source REFs, "
                "apply the updates before polarizing"
            )
        if home is None and self._matcher.meets_flipped_indel(rows, calls.ref, calls.alts):
            raise InputError(
                f"{place}: a flip gave the indel at position {position} this line's REF, {ref!r}, "
                "so the two would become one site. Unpolarize the graph first"
            )
        if only is not None:
            check_same_extents(place, self._old, old, calls.names)
            calls = calls.over(self._calls(position, ref).turned(calls.ref, self._samples), only)
        is_gone = not calls.alts and not len(calls.missing) and calls.ref == (source_ref or ref)
        calls = calls if is_gone else calls.turned(ref, self._samples)
        self._dropped.update(old)
        old_node = self._view["missing"][min(old)] if old else NULL
        self._missing[position, ref] = self._node(position, calls.missing, old_node)
        self._absent[position, ref] = calls.absent
        alts = calls.alts
        if not is_gone and (source_ref is not None or not alts):
            alts = {NO_ALT if source_ref is None else source_ref: calls.missing[:0]} | alts
        # The FILTER of a line without an ALT is that of the whole site.
        bare_row = next((row for row in old if old[row] == NO_ALT), NULL)
        _, of_line, _ = calls.names.get(NO_ALT, ("", "", ""))
        of_site = joined_filter(self._old_filter(bare_row), of_line)
        for alt, carriers in alts.items():
            row = next((row for row in old if old[row] == alt), NULL)
            self._put((position, ref, alt), carriers, row)
            identifier, failed, extent = calls.names.get(alt, ("", "", ""))
            if only is not None:  # Some old calls stay.
                failed = reduce(joined_filter, (self._old_filter(row), failed, of_site))
            if identifier or failed or extent:
                self._names[position, ref, alt] = identifier, failed, extent

    def _update_turned(self, key: _Key, ref: str, carriers: Array, missing: Any) -> None:
        """An update that names the site whose REF is `ref` by another allele, as its source REF."""
        position, source_ref, alt = key
        if (calls := self._turned.get((position, ref))) is None:
            calls = self._calls(position, ref).turned(source_ref, self._samples)
        alts = calls.alts
        if alt == ref and self._samples.phased:  # Once it is REF again, another ALT would hide it.
            alts = {other: np.setdiff1d(ids, carriers) for other, ids in alts.items()}
        if missing is not None:
            self._state_missing(key, missing, carriers)
        self._turned_keys.add(key)
        left = np.setdiff1d(calls.missing, carriers)
        self._turned[position, ref] = calls._replace(alts=alts | {alt: carriers}, missing=left)

    def _finish_turned(self) -> None:
        updated = {key[:2] for key in self._rows} if self._turned else set()
        for (position, ref), calls in self._turned.items():
            if (position, ref) in updated:
                raise InputError(f"updates name the site at position {position} by both its REFs")
            missing = self._stated_missing.pop((position, calls.ref), calls.missing)
            calls = calls._replace(missing=missing, absent=np.intersect1d(calls.absent, missing))
            self.replace_site("updates", position, calls, None, ref)

    def _labelled(self, mutations: Mutations, keys: list[_Key], rows: Array) -> Mutations:
        """Give the rows of these mutations the ID, FILTER and short calls that came for them."""
        labels, count = mutations.columns("labels"), len(mutations)
        for part, name in enumerate(LINE_LABELS if self._names else ()):
            texts = [self._names[key][part] if key in self._names else "" for key in keys]
            code = Labels.of_identifiers if name == "identifier" else Labels.of_entries
            given = rows[np.array(list(map(bool, texts)), bool)]
            labels[name] = overlaid(labels[name], count, given, code(list(filter(None, texts))))
        sets = {site: set_bytes(np.sort(ids)) for site, ids in self._absent.items()}
        if mutations.absent or any(sets.values()):
            pairs = [
                (row, sets[key[:2]]) for key, row in zip(keys, rows, strict=True) if key[:2] in sets
            ]
            new = Labels.of_entries([entry for _, entry in pairs])
            changed = np.array([row for row, _ in pairs], np.int64)
            labels["absent"] = overlaid(mutations.absent, count, changed, new)
        return replace(mutations, **labels)

    def _added(self, keys: list[_Key], node: Array, missing: Array) -> Mutations:
        """New mutations, with what the graph remembers of their sites."""
        position = np.array([key[0] for key in keys], np.int64)
        alleles, codes = code_alleles([allele for key in keys for allele in key[1:]])
        time = np.full(len(keys), UNKNOWN_TIME, np.uint32)
        labels = {n: c for n, c in self._old.columns("labels").items() if c and n in SITE_LABELS}
        if labels or self.polarized:
            old_rows = _first_rows(self._matcher, keys)
            labels = {name: taken(column, old_rows) for name, column in labels.items()}
        if self.polarized:
            new = np.flatnonzero(old_rows == NULL)
            their_rows = _first_rows(SiteMatcher(self.polarized), keys)[new]
            for name in POLARIZED_LABELS:
                brought = taken(getattr(self.polarized, name), their_rows)
                labels[name] = overlaid(labels.get(name), len(keys), new, brought)
        added = Mutations(
            position, codes[0::2], codes[1::2], node, missing, time, alleles, **labels
        )
        return self._labelled(added, keys, np.arange(len(keys)))

    def _key(self, update: Update) -> _Key:
        """Check an update's mutation. Most have a plain position, and alleles that came before."""
        position, ref, alt = key = update.position, update.ref, update.alt
        is_plain = type(position) is int and type(ref) is type(alt) is str
        if not (is_plain and 0 <= position <= MAX_POSITION and (ref, alt) in self._sound_alleles):
            key = checked_site(position, [ref, alt]), str(ref), str(alt)
            self._sound_alleles.add(key[1:])
        if key in self._rows or key in self._turned_keys:
            raise InputError(f"there are two updates to the mutation {_name(key)}")
        return key

    def _ids(self, what: str, key: _Key, given: Any) -> Array:
        """A checked copy of a list of samples."""
        is_plain = type(given) is np.ndarray and given.ndim == 1 and given.dtype.kind == "i"
        if is_plain and are_distinct(ids := given.astype(np.int64), self._seen):
            return ids
        return distinct_ids(f"the {what} of {_name(key)}", given, len(self._seen))

    def _state_missing(self, key: _Key, given: Any, carriers: Array) -> None:
        missing = np.sort(self._ids("missing calls", key, given))
        if len(both := np.intersect1d(missing, carriers)):
            raise InputError(f"sample {both[0]} both carries {_name(key)} and is missing")
        if not np.array_equal(self._stated_missing.setdefault(key[:2], missing), missing):
            raise InputError(f"two updates at position {key[0]} differ in their missing calls")

    def update(self, updates: Iterable[Update]) -> None:
        """Those that may need padding or a swap wait, since that depends on their neighbours."""
        waiting: dict[int, list[Update]] = {}
        for update in updates:
            if not isinstance(update, Update):
                raise InputError(
                    f"updates must be grg_tskit.Update objects, not {type(update).__name__}"
                )
            position, ref, _ = key = self._key(update)
            carriers, missing = self._ids("carriers", key, update.carriers), update.missing
            rows = self._matcher.rows_at(position)
            if not rows or (len(ref) == 1 and rows[0][1] == ref == rows[-1][1]):
                self._update(key, rows, ref, carriers, missing)
            else:
                missing = None if missing is None else self._ids("missing calls", key, missing)
                waiting.setdefault(position, []).append(Update(*key, carriers, missing))
        done = {key[0] for key in self._rows} if waiting else set()
        for position, here in waiting.items():
            before = self._matcher.rows_at(position)
            suffixes = self.pad(None, position, _spellings(here))
            rows = self._matcher.rows_at(position)
            if position in done and rows != before:
                raise InputError(f"updates pad the site at position {position} in two ways")
            for index, update in enumerate(here):
                suffix = suffixes.get(update.ref, "")
                alt = with_suffix(update.alt, suffix)
                here[index] = replace(update, ref=update.ref + suffix, alt=alt)
            homes = self.swapped(f"updates, position {position}", position, _spellings(here))
            for update in here:
                home = homes.get(update.ref, self._matcher.graph_ref(rows, update.ref))
                self._update(self._key(update), rows, home, update.carriers, update.missing)

    def _update(self, key: _Key, rows: Rows, home: str, carriers: Any, missing: Any) -> None:
        """`home` is the graph's REF of the site."""
        position, ref, alt = key
        if home != ref:
            return self._update_turned(key, home, carriers, missing)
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
        if own_row == NULL and (snv_ref := other_snv_ref(rows, ref, [alt])):
            self._contradictions.append(_contradiction(position, ref, snv_ref))
        self._put(key, carriers, own_row)
        if missing is not None:
            self._state_missing(key, missing, carriers)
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
        self._finish_turned()
        unpadded, self._old = self._old, self._matcher.padded()
        node, missing = self._old.node.copy(), self._old.missing.copy()
        others: dict[_Key, int] = {}  # the rows of sites whose short calls may have changed
        for (position, ref), samples in (self._left_missing | self._stated_missing).items():
            rows = list(alts := site_rows(self._matcher.rows_at(position), ref))
            if rows and self._old.absent:
                self._absent[position, ref] = np.intersect1d(self._old_absent(rows[0]), samples)
                others |= {(position, ref, alt): row for row, alt in alts.items()}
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
        if self._absent:
            changed = [*compress(keys, is_old.tolist()), *others]
            edited = self._labelled(
                edited, changed, np.array([*row[is_old], *others.values()], int)
            )
        if gone := self._dropped.difference(row.tolist()):
            edited = edited.take(np.delete(np.arange(len(edited)), list(gone)))
        if keys := list(compress(keys, (~is_old).tolist())):
            added = self._added(keys, new_node[~is_old], new_missing[~is_old])
            edited = Mutations.join([edited, added])
        elif self._old is not unpadded:
            edited = edited.sorted()
        return edited, self._targets.finish()

    def positions(self) -> Array:
        return np.array([key[0] for key in (*self._rows, *self._turned)], np.int64)
