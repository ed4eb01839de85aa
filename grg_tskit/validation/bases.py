"""Which bases a graph must have as callable, and for whom, by the validator's own rules.

All that the inputs say is laid on one list of points, at each of which something changes. Every
rule is then plain arithmetic on the sets at those points.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ..core.arrays import Array, any_in_run, unpack_bits
from ..core.bases import END
from ..core.coverage import FLAGS, STRETCHES, Coverage
from ..core.labels import samples_at
from ..core.stretches import EVERYONE, NOBODY
from ..core.tables import NO_ALT, Mutations, Tables
from .graph_sites import GraphSites
from .result import Differences

_FAULTS = {
    "uncalled": "who has a call",
    "absent": "which calls are short",
    "failed": "which lines failed a filter",
    "dropped": "which sites it has lost",
}


def flags_of(samples: int, count: int) -> Array:
    data = (samples % (1 << count)).to_bytes(count // 8 + 1, "little")
    return unpack_bits(np.frombuffer(data, np.uint8), count)


def set_of_flags(flags: Array) -> int:
    data = np.packbits(flags, bitorder="little")
    return EVERYONE if flags.all() else int.from_bytes(data.tobytes(), "little")


def each(rule: Callable[..., object], *columns: Array) -> Array:
    """Few sets differ, so the rule is asked once for each."""
    return np.asarray(np.frompyfunc(cache(rule), len(columns), 1)(*columns))


def has_alt(mutations: Mutations) -> Array:
    """For each site, whether it has an ALT."""
    return any_in_run(~mutations.alt_is(NO_ALT), mutations.site_offsets)


class Expected:
    """For each of `STRETCHES`, the set from each point up to the next."""

    def __init__(self, coverage: Coverage, count: int) -> None:
        self.count, self.flags = count, {name: getattr(coverage, name) for name in FLAGS}
        given = {name: getattr(coverage, name) for name in STRETCHES}
        self.points = np.unique(np.concatenate([own.starts for own in given.values()]))
        self.sets = {
            name: own.sets[own.starts.searchsorted(self.points, "right") - 1]
            for name, own in given.items()
        }

    @staticmethod
    def of(tables: Tables) -> "Expected":
        return Expected(tables.coverage, tables.topology.num_samples)

    def uncalled_at(self, positions: Array) -> Array:
        return self.sets["uncalled"][self.points.searchsorted(positions, "right") - 1]

    def _cut_at(self, points: Array) -> None:
        old, self.points = self.points, np.union1d(self.points, points[points < END])
        index = old.searchsorted(self.points, "right") - 1
        self.sets = {name: sets[index] for name, sets in self.sets.items()}

    def _inside(self, intervals: Array) -> Array:
        """Flags for the points, which now have the intervals' ends among them."""
        bounds = intervals.reshape(-1, 2).clip(0, END)
        bounds = (np.ceil(bounds) if bounds.dtype.kind == "f" else bounds).astype(np.int64)
        self._cut_at(bounds.ravel())
        begun, ended = (np.sort(ends).searchsorted(self.points, "right") for ends in bounds.T)
        return begun > ended

    def mark(self, name: str, intervals: Array, inside: bool = True) -> None:
        """Put everyone into these sets, inside the intervals or outside them."""
        flags = self._inside(intervals) == inside
        self.sets[name][flags] = EVERYONE

    def bases_with(self, flags: Array) -> Array:
        return np.column_stack([self.points, np.append(self.points[1:], END)])[flags]

    def take_out(self, intervals: Array, graph: Mutations) -> None:
        """All their bases but those at which the graph still has a variant."""
        spared = graph.site_position[has_alt(graph)][:, None] + [0, 1]
        self._inside(np.append(intervals, spared))
        is_out = self._inside(intervals) & ~self._inside(spared)
        self.sets["uncalled"][is_out] = EVERYONE

    def keep(self, samples: Array) -> None:
        def kept(whole: int) -> int:
            return set_of_flags(flags_of(whole, self.count)[samples])

        self.sets = {name: each(kept, sets) for name, sets in self.sets.items()}
        self.count = len(samples)

    def call_anew(self, graph: Tables, positions: Array) -> None:
        """There, those have no call who have none at each of the graph's sites."""
        if not self.flags["has_all_sites"]:  # Between the sites, only a gap says anything.
            positions = positions[self.uncalled_at(positions) != NOBODY]
        if not len(positions := np.unique(positions)):
            return
        chosen = self._inside(positions[:, None] + [0, 1])
        uncalled, absent = self.sets["uncalled"], self.sets["absent"]
        uncalled[chosen] = absent[chosen] = self.sets["failed"][chosen] = NOBODY
        mutations, seen = graph.mutations, set()
        sites = iter(np.flatnonzero(np.isin(mutations.site_position, positions)))
        for block in GraphSites(graph, None).decode_at(positions):
            for site, point in enumerate(self.points.searchsorted(block.position).tolist()):
                alleles, flags = block.site_alleles(site), block.site_flags(site, self.count)
                if own := block.own_missing.get((int(block.position[site]), alleles[0])):
                    flags[0] = unpack_bits(np.bitwise_and.reduce(list(own.values())), self.count)
                lacks = [True, *(alt == "*" for alt in alleles[1:])]
                missing = set_of_flags(np.logical_or.reduce(flags[lacks]))
                listed = samples_at(mutations.absent, mutations.site_offsets[next(sites)])
                short = set_of_flags(np.isin(np.arange(self.count), listed))
                uncalled[point] = missing & (uncalled[point] if point in seen else EVERYONE)
                absent[point] = short & (absent[point] if point in seen else EVERYONE)
                seen.add(point)

    def align(self, other: "Expected") -> None:
        self._cut_at(other.points)
        other._cut_at(self.points)

    def compare(self, graph: Tables, is_exact: bool, differences: Differences) -> None:
        """A graph that was made elsewhere is held only to bases that both it and the source know.

        A graph may doubt more than it must: that costs a value, but makes none wrong.
        """
        own = Expected.of(graph)
        if not (is_exact or (own.flags["is_known"] and self.flags["is_known"])):
            return
        self.align(own)
        own.flags["is_thinned"] &= self.flags["is_thinned"]
        for name in FLAGS if is_exact else ():
            if own.flags[name] != self.flags[name]:
                differences.add("callable", f"the graph's {name} is not {self.flags[name]}")
        is_callable = self.sets["uncalled"] != EVERYONE
        for name in STRETCHES if is_exact else STRETCHES[:1]:
            ours, right = own.sets[name], self.sets[name]
            differs = (ours != right) & (is_callable | (name == "uncalled"))
            for point in np.flatnonzero(differs).tolist():
                wrong = ours[point] ^ right[point]
                if name == "dropped":
                    wrong &= right[point] & ~own.sets["uncalled"][point]
                message = f"from here on, the graph is wrong about {_FAULTS[name]}"
                flags = flags_of(wrong, self.count)
                differences.add("callable", message, int(self.points[point]), flags)


def is_join_of(whole: Coverage, pieces: Sequence[Coverage]) -> bool:
    """Whether each base of the whole has what the piece that read it says."""
    for name in STRETCHES:
        # A piece of all sites has nobody called, in the bases of the others.
        is_common = name == "uncalled" and whole.has_all_sites
        blank, join = (EVERYONE, np.bitwise_and) if is_common else (NOBODY, np.bitwise_or)
        found, *parts = (getattr(coverage, name) for coverage in (whole, *pieces))
        points = np.unique(np.concatenate([own.starts for own in (found, *parts)]))
        right = np.full(len(points), blank, object)
        for part in parts:
            lengths = np.diff(points.searchsorted(part.starts), append=len(points))
            says = part.sets != blank
            where = np.repeat(says, lengths)
            right[where] = join(right[where], np.repeat(part.sets[says], lengths[says]))
        if np.any(found.at(points) != right):
            return False
    rules = {name: any if name == "is_thinned" else all for name in FLAGS}
    return all(getattr(whole, n) == rules[n](getattr(p, n) for p in pieces) for n in FLAGS)
