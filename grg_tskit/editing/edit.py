"""Collect changes to a graph's mutations as new rows and the sample sets that they need."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.aliases import Ids
from ..core.arrays import Array, distinct_ids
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
from ..remapping.targets import TargetList, Targets
from ..topology.subgraph import samples_under

SiteKey = tuple[int, str]


@dataclass(frozen=True, eq=False)
class Update:
    """Add the mutation (position, REF, ALT), or replace its carriers.

    `missing` replaces the samples with no call at the site. By default they stay as they are,
    except that a carrier has a call.
    """

    position: int
    ref: str
    alt: str
    carriers: Ids
    missing: Ids | None = None


def checked_site(position: Any, alleles: list[Any]) -> int:
    """Check a position and its alleles, REF first. Return the position."""
    position = whole_number("a position", position, 0, MAX_POSITION)
    if not alleles or not all(isinstance(allele, str) for allele in alleles):
        raise InputError(f"the alleles at position {position} must be strings, not {alleles!r}")
    if len(set(map(to_bytes, alleles))) < len(alleles):
        raise InputError(f"the alleles at position {position} must differ, but are {alleles!r}")
    if len(to_bytes(alleles[0])) > MAX_REF_BYTES:
        raise InputError(
            f"REF at position {position} is longer than the {MAX_REF_BYTES:,} bytes a .grg holds"
        )
    return position


class Edit:
    """Takes either `Update`s or whole sites, and then `finish`."""

    def __init__(self, tables: Tables) -> None:
        self._topology, self._old = tables.topology, tables.mutations
        self._targets = TargetList(tables.topology.num_samples)
        self._keep = np.ones(len(self._old), bool)
        self._old_missing = self._old.missing.copy()
        self._rows: dict[tuple[int, str, str], tuple[int, int]] = {}  # node and time
        self._missing: dict[SiteKey, int] = {}  # the missingness node of each site that changes
        self._stated_missing: dict[SiteKey, Array] = {}
        self._left_missing: dict[SiteKey, Array] = {}
        self._contradictions: list[str] = []

    def _node(self, position: int, samples: Array) -> int:
        target = self._targets.add(position, samples)
        return NULL if target == NULL else self._topology.num_nodes + target

    def _rows_at(self, position: int) -> list[tuple[int, str, str]]:
        """The row, REF and ALT of the graph's mutations at a position."""
        old = self._old
        rows = range(*old.position.searchsorted((position, position + 1)).tolist())
        return [(row, old.alleles[old.ref[row]], old.alleles[old.alt[row]]) for row in rows]

    def _site_rows(self, position: int, ref: str) -> dict[int, str]:
        return {row: alt for row, other, alt in self._rows_at(position) if other == ref}

    def _contradiction(self, position: int, ref: str, alts: list[str]) -> str | None:
        if len(ref) != 1 or (alts and 1 not in map(len, alts)):
            return None
        refs = [r for _, r, alt in self._rows_at(position) if len(r) == len(alt) == 1]
        if not refs or ref in refs:
            return None
        return f"the SNV at position {position} has REF {ref!r}, but the graph's is {refs[0]!r}"

    def _put(self, position: int, ref: str, alt: str, carriers: Array, old: dict[int, str]) -> None:
        times = [int(self._old.time[row]) for row in old if old[row] == alt]
        self._rows[position, ref, alt] = self._node(position, carriers), [*times, UNKNOWN_TIME][0]

    def replace_site(
        self, place: str, position: int, ref: str, alts: dict[str, Array], missing: Array
    ) -> None:
        """Put these carriers and missing calls in the place of all that the site had."""
        if (position, ref) in self._missing:
            raise InputError(
                f"{place}: the site at position {position} with REF {ref!r} is repeated"
            )
        if cause := self._contradiction(position, ref, list(alts)):
            raise InputError(
                f"{place}: {cause}. If the graph is polarized and the updates are not, "
                "apply them before polarizing"
            )
        old = self._site_rows(position, ref)
        self._keep[list(old)] = False
        self._missing[position, ref] = self._node(position, missing)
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
        if cause := self._contradiction(position, ref, [alt]):
            self._contradictions.append(cause)
        old = self._site_rows(position, ref)
        for row in old:
            self._keep[row] &= old[row] != alt and (old[row], self._old.node[row]) != (NO_ALT, NULL)
        self._put(position, ref, alt, carriers, old)
        if update.missing is not None:
            missing = np.sort(distinct_ids(f"the missing calls of {name}", update.missing, count))
            if len(both := np.intersect1d(missing, carriers)):
                raise InputError(f"sample {both[0]} both carries {name} and is missing")
            if not np.array_equal(self._stated_missing.setdefault(site, missing), missing):
                raise InputError(
                    f"two updates at position {position} differ in their missing calls"
                )
        if site not in self._left_missing:
            nodes = {int(self._old.missing[row]) for row in old} - {NULL}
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
        for (position, ref), samples in (self._left_missing | self._stated_missing).items():
            node = self._missing[position, ref] = self._node(position, samples)
            self._old_missing[list(self._site_rows(position, ref))] = node
        alleles, codes = code_alleles([allele for key in self._rows for allele in key[1:]])
        added = Mutations(
            np.array([key[0] for key in self._rows], np.int64),
            codes[0::2],
            codes[1::2],
            np.array([node for node, _ in self._rows.values()], np.int32),
            np.array([self._missing.get(key[:2], NULL) for key in self._rows], np.int32),
            np.array([time for _, time in self._rows.values()], np.uint32),
            alleles,
        )
        kept = replace(self._old, missing=self._old_missing).take(self._keep)
        return Mutations.join([kept, added]), self._targets.finish()

    def positions(self) -> Array:
        return np.array([key[0] for key in self._rows], np.int64)


def crowded_sites(mutations: Mutations, positions: Array) -> Array:
    """The sites at these positions that have several mutations."""
    crowded = np.flatnonzero(np.diff(mutations.site_offsets) > 1)
    return crowded[np.isin(mutations.position[mutations.site_offsets[crowded]], positions)]
