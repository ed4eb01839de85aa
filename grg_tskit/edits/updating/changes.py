"""Collect changes to a graph's mutations as new rows and the sample sets that they need."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import reduce
from itertools import chain, compress

import numpy as np

from ...core.aliases import SampleIds
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.individuals import sample_ids
from ...core.labels import Labels, overlaid, samples_at, set_bytes, taken, text_at
from ...core.tables import (
    LINE_LABELS,
    MAX_POSITION,
    NO_ALT,
    NULL,
    POLARIZED_LABELS,
    SITE_LABELS,
    Mutations,
    Tables,
)
from ...remapping.patching import LARGE_MUTATIONS
from ...remapping.target_list import TargetList
from ...remapping.targets import Targets
from ...topology.lines import sites_with_several_lines
from ...topology.subgraph import samples_under
from ..flipping import uncarried
from ..site_matching import Rows, SiteMatcher, check_same_extents, other_snv_ref, site_rows
from ..spellings import (
    Spellings,
    Suffixes,
    joined_filter,
    padding,
    spellings_of,
    swaps,
    with_suffix,
)
from .update import SiteCalls, Update, are_distinct, checked_site

_SiteKey = tuple[int, str]
#: A mutation's position, REF and ALT.
_Key = tuple[int, str, str]
#: An update's REF, ALT, carriers and missing calls, once they have been checked.
_Checked = tuple[str, str, Array, Array | None]


def _name(key: _Key) -> str:
    return "{} {!r}>{!r}".format(*key)


def _check_snv_ref(place: str, position: int, rows: Rows, ref: str, alts: Collection[str]) -> None:
    if snv_ref := other_snv_ref(rows, ref, alts):
        raise InputError(
            f"{place}: the SNV at position {position} has REF {ref!r}, but the graph's is "
            f"{snv_ref!r}. If the graph is polarized and has forgotten its source REFs, apply the "
            "updates before polarizing"
        )


def _first_rows(matcher: SiteMatcher, keys: list[_Key]) -> Array:
    """The first row of each mutation's site, or NULL."""
    sites = (site_rows(matcher.rows_at(position), ref) for position, ref, _ in keys)
    return np.array([min(rows, default=NULL) for rows in sites])


def _spellings(updates: list[_Checked]) -> Spellings:
    return spellings_of((ref, [alt]) for ref, alt, _, _ in updates)


class Changes:
    """Give it `Update`s with `update`, or whole sites with `replace_site`. Then call `finish`."""

    def __init__(self, tables: Tables, provisional_refs: bool = False) -> None:
        """`provisional_refs` says that the updates do not know which allele is REF."""
        self.either_order = provisional_refs or tables.origin.provisional_refs
        self.num_swapped, self.adds_sites = 0, False
        #: Another graph's mutations, whose source REF and ancestral allele a new site takes.
        self.polarized: Mutations | None = None
        self._topology, self._old, self._samples = tables.topology, tables.mutations, tables.samples
        self.matcher, self._targets = SiteMatcher(self._old), TargetList(tables.topology)
        self._patches = len(self._old) >= LARGE_MUTATIONS
        self._seen = np.zeros(tables.topology.num_samples, bool)
        self._sound_alleles: set[tuple[str, str]] = set()
        # Single entries come several times quicker from a memoryview than from an array.
        self._old_node, self._old_missing = self._old.node.data, self._old.missing.data
        self._first = self._topology.num_nodes
        self._dropped: set[int] = set()
        #: Each changed mutation's node, and its first row in the graph or NULL.
        self._rows: dict[_Key, tuple[int, int]] = {}
        #: The ID, FILTER and extent that came with a mutation.
        self._labels: dict[_Key, tuple[str, ...]] = {}
        #: Each changed site's missingness node, and the entry for its short calls.
        self._sites: dict[_SiteKey, tuple[int, bytes]] = {}
        #: The missingness node of each changed mutation that does not have its site's.
        self._own_missing: dict[_Key, int] = {}
        #: The first row of each of the graph's sites whose ALTs differ in their missing calls.
        first_rows = self._old.site_offsets[sites_with_several_lines(tables)]
        self._of_several_lines = set(first_rows.tolist())
        #: By site, the missing calls that `Update`s give, and the graph's less the new carriers.
        self._stated_missing: dict[_SiteKey, Array] = {}
        self._left_missing: dict[_SiteKey, Array] = {}

    def _node(self, position: int, samples: Array, old_nodes: memoryview, row: int) -> int:
        """The node that these samples will get. The one that `row` has may be patched into it."""
        old_node = old_nodes[row] if self._patches and row != NULL else NULL
        index = self._targets.add(position, samples, old_node)
        return NULL if index == NULL else self._first + index

    def _samples_of(self, nodes: memoryview, rows: Iterable[int]) -> Array:
        under = (samples_under(self._topology, node) for node in {nodes[row] for row in rows})
        return reduce(np.union1d, under, np.empty(0, np.int64))

    def _calls(self, position: int, ref: str) -> SiteCalls:
        """A site as the graph has it. Nobody has a call at one that it lacks."""
        rows, alts, own = site_rows(self.matcher.rows_at(position), ref), {}, {}
        first = min(rows, default=NULL)
        for alt in rows.values():
            repeats = [row for row in rows if rows[row] == alt]
            if len(carriers := self._samples_of(self._old_node, repeats)) or alt != NO_ALT:
                alts[alt] = carriers
            if first in self._of_several_lines:
                own[alt] = self._samples_of(self._old_missing, repeats)
        missing = self._samples_of(self._old_missing, rows) if rows else np.arange(len(self._seen))
        return SiteCalls(ref, alts, missing, samples_at(self._old.absent, first), {}, own)

    def pad(self, place: str | None, position: int, theirs: Spellings) -> Suffixes:
        """Pad the graph's sites to fit the updates at a position, and say how to pad those.

        `place` is that of a line, or None for `Update`s.
        """
        theirs = self.matcher.not_by_flipped_ref(position, theirs, place)
        ours, suffixes = padding(self.matcher.spellings(position), theirs, self.either_order)
        self.matcher.pad(position, ours, self._topology, place or "updates")
        return suffixes

    def swapped(self, place: str, position: int, theirs: Spellings) -> dict[str, str]:
        """By REF, the graph's REF for the padded updates that have its alleles in another order."""
        found = swaps(self.matcher.spellings(position), theirs, place) if self.either_order else {}
        self.num_swapped += len(found)
        return {ref: self.matcher.by_source_ref(position)[ours][1] for ref, ours in found.items()}

    def replace_site(
        self, place: str, position: int, calls: SiteCalls, only: Array | None, home: str | None
    ) -> None:
        """Put these calls in the place of all that the site had, or of `only` the flagged ones.

        `home` is the graph's REF of the site, if that is known.
        """
        rows = self.matcher.rows_at(position)
        ref = self.matcher.graph_ref(rows, calls.ref) if home is None else home
        old = site_rows(rows, ref)
        self.adds_sites |= not old
        first_row = min(old, default=NULL)
        source_ref = self.matcher.source_ref(first_row) if old else None
        if (position, ref) in self._sites:
            raise InputError(f"{place}: the site at position {position} is named by both its REFs")
        _check_snv_ref(place, position, rows, ref, calls.alts)
        if home is None and self.matcher.meets_flipped_indel(rows, calls.ref, calls.alts):
            raise InputError(
                f"{place}: a flip gave the indel at position {position} this line's REF, {ref!r}, "
                "so the two would become one site. Unpolarize the graph first"
            )
        if only is not None:
            check_same_extents(place, self._old, old, calls.labels)
            before = self._calls(position, ref).with_ref(calls.ref, self._samples, position)
            calls = calls.laid_over(before, only)
        # A line with no ALT and no missing call removes its site, if it has the source REF.
        is_gone = not calls.alts and not len(calls.missing) and calls.ref == (source_ref or ref)
        calls = calls if is_gone else calls.with_ref(ref, self._samples, position)
        self._dropped.update(old)
        shared = calls.missing[:0] if calls.own_missing else calls.missing
        node = self._node(position, shared, self._old_missing, first_row)
        self._sites[position, ref] = node, set_bytes(np.sort(calls.absent))
        alts = calls.alts
        if not is_gone and (source_ref is not None or not alts):
            alts = {NO_ALT if source_ref is None else source_ref: calls.missing[:0]} | alts
        # The FILTER of a line without an ALT is that of the whole site.
        row_of = {alt: row for row, alt in reversed(old.items())}
        _, of_line, _ = calls.labels.get(NO_ALT, ("", "", ""))
        of_site = joined_filter(text_at(self._old.filter, row_of.get(NO_ALT, NULL)), of_line)
        for alt, carriers in alts.items():
            key, row = (position, ref, alt), row_of.get(alt, NULL)
            self._rows[key] = self._node(position, carriers, self._old_node, row), row
            if calls.own_missing:
                own = calls.missing_for(alt)
                self._own_missing[key] = self._node(position, own, self._old_missing, row)
            identifier, failed, extent = calls.labels.get(alt, ("", "", ""))
            if only is not None:  # Some old calls stay.
                failed = reduce(joined_filter, (text_at(self._old.filter, row), failed, of_site))
            if identifier or failed or extent:
                self._labels[key] = identifier, failed, extent

    def _key(self, position: int, ref: str, alt: str) -> _Key:
        """Check an update's mutation. Most have a plain position, and alleles that came before."""
        key = position, ref, alt
        is_plain = type(position) is int and type(ref) is type(alt) is str
        if not (is_plain and 0 <= position <= MAX_POSITION and (ref, alt) in self._sound_alleles):
            key = checked_site(position, [ref, alt]), str(ref), str(alt)
            self._sound_alleles.add(key[1:])
        if key in self._rows:
            raise InputError(f"there are two updates to the mutation {_name(key)}")
        return key

    def _ids(self, what: str, key: _Key, given: SampleIds) -> Array:
        """The ids of a list of samples, checked and copied."""
        if type(given) is np.ndarray and given.ndim == 1 and given.dtype.kind == "i":
            ids = given.astype(np.int64)
            if are_distinct(ids, self._seen):
                return ids
        return sample_ids(f"the {what} of {_name(key)}", given, self._samples)

    def _state_missing(self, key: _Key, missing: Array) -> None:
        missing = np.sort(missing)
        if not np.array_equal(self._stated_missing.setdefault(key[:2], missing), missing):
            raise InputError(f"two updates at position {key[0]} differ in their missing calls")

    def update(self, updates: Iterable[Update]) -> None:
        """An update that may need padding or a swap waits for the others at its position."""
        waiting: dict[int, list[_Checked]] = {}
        for update in updates:
            if not isinstance(update, Update):
                raise InputError(
                    f"updates must be grg_tskit.Update objects, not {type(update).__name__}"
                )
            position, ref, alt = key = self._key(update.position, update.ref, update.alt)
            carriers, given = self._ids("carriers", key, update.carriers), update.missing
            missing = None if given is None else self._ids("missing calls", key, given)
            if missing is not None and len(both := np.intersect1d(missing, carriers)):
                raise InputError(f"sample {both[0]} both carries {_name(key)} and is missing")
            rows = self.matcher.rows_at(position)
            if not rows or (
                len(ref) == 1
                and rows[0][1] == ref == rows[-1][1]
                and rows[0][0] not in self._of_several_lines
            ):
                self._update(key, rows, carriers, missing)
            else:
                waiting.setdefault(position, []).append((ref, alt, carriers, missing))
        if waiting:
            self._update_waiting(waiting)

    def _update_waiting(self, waiting: dict[int, list[_Checked]]) -> None:
        """Pad each position's updates together, and find the graph's site that each one names."""
        done = {key[0] for key in self._rows}
        # By position, REF and the graph's REF: the updates of sites that are replaced whole, since
        # they are flipped or swapped, or have several lines.
        turned: dict[tuple[int, str, str], list[_Checked]] = {}
        for position, here in waiting.items():
            before = self.matcher.rows_at(position)
            suffixes = self.pad(None, position, _spellings(here))
            rows = self.matcher.rows_at(position)
            if position in done and rows != before:
                raise InputError(f"updates pad the site at position {position} in two ways")
            for index, (ref, alt, carriers, missing) in enumerate(here):
                suffix = suffixes.get(ref, "")
                here[index] = ref + suffix, with_suffix(alt, suffix), carriers, missing
            homes = self.swapped(f"updates, position {position}", position, _spellings(here))
            for checked in here:
                ref, alt, carriers, missing = checked
                key = self._key(position, ref, alt)
                home = homes.get(ref, self.matcher.graph_ref(rows, ref))
                if home == ref and self._of_several_lines.isdisjoint(site_rows(rows, ref)):
                    self._update(key, rows, carriers, missing)
                else:
                    turned.setdefault((position, ref, home), []).append(checked)
        updated = {key[:2] for key in self._rows} if turned else set()
        for (position, ref, home), here in turned.items():
            if (position, home) in updated:
                raise InputError(f"updates name the site at position {position} by both its REFs")
            calls = self._updated_calls(position, ref, home, here)
            self.replace_site("updates", position, calls, None, home)

    def _updated_calls(self, position: int, ref: str, home: str, here: list[_Checked]) -> SiteCalls:
        """The calls of the site whose REF is `home`, after updates that give it the REF `ref`."""
        old = self._calls(position, home).with_ref(ref, self._samples, position)
        alts, left, own = old.alts, old.missing, dict(old.own_missing)
        for index, (_, alt, carriers, missing) in enumerate(here):
            key = position, ref, alt
            if any(alt == earlier for _, earlier, _, _ in here[:index]):
                raise InputError(f"there are two updates to the mutation {_name(key)}")
            if alt == home and self._samples.phased:  # Once it is REF again, an ALT would hide it.
                alts = {other: np.setdiff1d(ids, carriers) for other, ids in alts.items()}
            if own:
                kept = np.setdiff1d(old.missing_for(alt), carriers)
                own[alt] = kept if missing is None else missing
            elif missing is not None:
                self._state_missing(key, missing)
            alts[alt], left = carriers, np.setdiff1d(left, carriers)
        left = self._stated_missing.pop((position, ref), left)
        absent = reduce(np.intersect1d, own.values() or [left], old.absent)
        return SiteCalls(ref, alts, left, absent, {}, own)

    def _update(self, key: _Key, rows: Rows, carriers: Array, missing: Array | None) -> None:
        """Replace one mutation's carriers. The update has the graph's REF."""
        position, ref, alt = key
        own_row, with_missing = NULL, []
        for row, their_ref, their_alt in rows:
            if their_ref != ref:
                continue
            if their_alt == alt and own_row == NULL:
                own_row = row
            if their_alt == alt or (their_alt == NO_ALT and self._old_node[row] == NULL):
                self._dropped.add(row)
            if self._old_missing[row] != NULL:
                with_missing.append(row)
        if own_row == NULL and rows:
            _check_snv_ref("updates", position, rows, ref, [alt])
        self._rows[key] = self._node(position, carriers, self._old_node, own_row), own_row
        if missing is not None:
            self._state_missing(key, missing)
        if with_missing:
            if (site := key[:2]) not in self._left_missing:
                self._left_missing[site] = self._samples_of(self._old_missing, with_missing)
            self._left_missing[site] = np.setdiff1d(self._left_missing[site], carriers)

    def _added(self, padded: Mutations, keys: list[_Key]) -> Mutations:
        """New mutations without nodes, and with what the graph remembers of their sites."""
        labels = {n: c for n, c in padded.columns("labels").items() if c and n in SITE_LABELS}
        if labels or self.polarized:
            old_rows = _first_rows(self.matcher, keys)
            labels = {name: taken(column, old_rows) for name, column in labels.items()}
        if self.polarized:
            new = np.flatnonzero(old_rows == NULL)
            their_rows = _first_rows(SiteMatcher(self.polarized), keys)[new]
            for name in POLARIZED_LABELS:
                brought = taken(getattr(self.polarized, name), their_rows)
                labels[name] = overlaid(labels.get(name), len(keys), new, brought)
        position = np.array([key[0] for key in keys], np.int64)
        return uncarried(position, [key[1] for key in keys], [key[2] for key in keys], labels)

    def _written(self, mutations: Mutations, rows: Array, nodes: Array) -> Mutations:
        """Write the changes into a table that has these rows for the mutations in `_rows`."""
        columns, count, sites = mutations.columns("labels"), len(mutations), self._sites
        node, missing = mutations.node.copy(), mutations.missing.copy()
        node[rows] = nodes
        row_of = dict(zip(self._rows, rows.tolist(), strict=True)) if sites else {}
        changed = {row: sites[key[:2]] for key, row in row_of.items() if key[:2] in sites}
        # The ALTs that an `Update` leaves alone get their site's new missing calls too.
        for position, ref in self._left_missing | self._stated_missing:
            others = site_rows(self.matcher.rows_at(position), ref)
            changed |= dict.fromkeys(others, sites[position, ref])
        rows = np.array(list(changed), int)
        missing[rows] = [site_node for site_node, _ in changed.values()]
        missing[[row_of[key] for key in self._own_missing]] = list(self._own_missing.values())
        absent = Labels.of_entries([entry for _, entry in changed.values()])
        columns["absent"] = overlaid(mutations.absent, count, rows, absent)
        for part, name in enumerate(LINE_LABELS):
            texts = {row_of[key]: line[part] for key, line in self._labels.items() if line[part]}
            code = Labels.of_identifiers if name == "identifier" else Labels.of_entries
            rows = np.array(list(texts), int)
            columns[name] = overlaid(columns[name], count, rows, code(list(texts.values())))
        return replace(mutations, node=node, missing=missing, **columns)

    def finish(self) -> tuple[Mutations, Targets]:
        """The graph's mutations after the edit, as `map_edit` takes them."""
        for (position, ref), missing in (self._left_missing | self._stated_missing).items():
            row = min(site_rows(self.matcher.rows_at(position), ref), default=NULL)
            absent = samples_at(self._old.absent, row)
            absent = np.intersect1d(absent, missing) if len(absent) else absent
            node = self._node(position, missing, self._old_missing, row)
            self._sites[position, ref] = node, set_bytes(absent)
        # A mutation that the graph has keeps its row and its time, so corrections move no row.
        nodes, rows = np.fromiter(chain(*self._rows.values()), np.int32).reshape(-1, 2).T
        edited, is_new = self.matcher.padded(), rows == NULL
        if keys := list(compress(self._rows, is_new.tolist())):
            rows[is_new] = len(edited) + np.arange(len(keys))
            edited = Mutations.join([edited, self._added(edited, keys)], sort=False)
        needs_sorting = edited is not self._old
        edited = self._written(edited, rows, nodes)
        if gone := self._dropped.difference(rows.tolist()):
            edited = edited.take(np.delete(np.arange(len(edited)), list(gone)))
        return edited.sorted() if needs_sorting else edited, self._targets.finish()

    def positions(self) -> Array:
        return np.array([key[0] for key in self._rows], np.int64)

    def called_positions(self) -> Array:
        """Also those at which a line says that everyone has REF, so that no site is left."""
        return np.array([key[0] for key in chain(self._rows, self._sites)], np.int64)
