"""Callable bases: those that a statistic counts the sites of, and divides by."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..building.subsetting import checked_intervals, refuse_if_moved_across
from ..core.aliases import CallableBases
from ..core.arrays import Array, pack_bits
from ..core.bases import END, Bases, range_of
from ..core.coverage import Coverage
from ..core.display import abridged, notices
from ..core.errors import InputError, warn
from ..core.stretches import EVERYONE, NOBODY, distinct
from ..core.tables import Tables
from ..formats.contigs import Contig, ContigNames
from ..formats.grg.manifest import Mask
from ..formats.text.site_tables import bed_intervals

#: A mask's contig that has no line was not read, if it should have had more sites than this.
_MOST_MISSED_SITES = 1000
#: The stretches' calls that are counted at once.
_WORDS_AT_ONCE = 1 << 19
_NOT_KNOWN = (
    "the callable bases are not known. Give them with --callable BED (callable= in Python), or "
    "pass --callable all if every base was called"
)
_THINNED = (
    "a filter such as --maf or --max-missing has picked among the variants, or `add` has left "
    "calls missing that --absent ref fills in. That biases any value per base; use the graph "
    "without that step"
)
_ENDLESS = (
    "the callable bases have no end, as the contig's length is not known. Give windows or a region"
)

#: Given the sets' sizes and their calls, as sets by stretches: each output's weight of a base.
Weigh = Callable[[Coverage, Array, Array], Array]


def is_callable(tables: Tables) -> Array:
    """Which mutations lie in callable bases."""
    uncalled, position = tables.coverage.uncalled, tables.mutations.position
    bounds = np.append(position.searchsorted(uncalled.starts), len(position))
    return np.repeat(uncalled.sets != EVERYONE, np.diff(bounds))


def callable_bases(tables: Tables) -> Bases:
    """A mask or a region can run past the end of the contig."""
    bases, length = tables.coverage.callable, tables.origin.contig_length
    position = tables.mutations.position
    if length is None or (len(position) and position[-1] > length):
        return bases
    return bases & Bases.of([0, length + 1])


def is_endless(tables: Tables) -> bool:
    return tables.coverage.is_known and END in callable_bases(tables).bounds[-1:]


def extent(tables: Tables) -> tuple[int, int]:
    """The graph's range, with room for its sites, and for its callable bases if they are known."""
    (start, end), position = tables.bp_range, tables.mutations.position
    if len(position) and not start <= position[0] <= position[-1] < end:
        start, end = range_of(position)
    if tables.coverage.is_known and len(bounds := callable_bases(tables).bounds):
        start = min(start, int(bounds[0])) if start < end else int(bounds[0])
        end = max(end, int(bounds[bounds < END][-1]))
    return start, max(end, start + 1)


class Denominator:
    """What the sums of one graph's windows are divided by."""

    def __init__(self, tables: Tables, breaks: Array, has_windows: bool) -> None:
        self._tables, self._breaks, coverage = tables, breaks, tables.coverage
        #: Each window's callable bases, or NaN if they are not known.
        self.bases = callable_bases(tables).count_between(breaks).astype(float)
        self.bases += 0 if has_windows else coverage.elsewhere
        #: Why there is no value per base, if there is none.
        self.lack = _THINNED if coverage.is_thinned else None
        if not coverage.is_known or (is_endless(tables) and not has_windows):
            self.bases[:] = np.nan
            self.lack = self.lack or (_ENDLESS if coverage.is_known else _NOT_KNOWN)

    def with_calls(self, membership: Array, weigh: Weigh) -> Array:
        """Windows by outputs: the callable bases, each weighed by the calls that the sets have."""
        coverage, sizes = self._tables.coverage, membership.sum(axis=1)[:, None]
        uncalled, whole = coverage.uncalled, weigh(coverage, sizes, sizes).astype(float)
        found = np.repeat(self.bases[:, None], len(whole), axis=1)
        if self.lack or uncalled.sets.max() <= NOBODY:
            return found * (np.nan if self.lack else 1)
        cuts = np.union1d(uncalled.starts, self._breaks)
        cuts = cuts[(cuts >= self._breaks[0]) & (cuts <= self._breaks[-1])]
        lengths, sets = callable_bases(self._tables).count_between(cuts), uncalled.at(cuts[:-1])
        window, members = self._breaks.searchsorted(cuts, "right") - 1, pack_bits(membership)
        partly, step = np.flatnonzero(sets > NOBODY), max(members.size, found.shape[1])
        for some in np.array_split(partly, len(partly) * step // _WORDS_AT_ONCE + 1):
            rows, index = distinct(sets[some], membership.shape[1])
            called = sizes - np.bitwise_count(members[:, None] & rows).sum(axis=2, dtype=int)
            lost = whole - weigh(coverage, sizes, called)
            np.subtract.at(found, window[some], lost.T[index] * lengths[some, None])
        return found


def require_bases(lack: str | None) -> None:
    if lack:
        raise InputError(
            f"there is no value per base, since {lack}. For the sum, pass span_normalise=False"
        )


def per_base(values: Array, bases: Array) -> Array:
    """NaN where there are none to divide by."""
    return np.divide(values, np.where(bases > 0, bases, np.nan), out=values)


def _all_called(contig: Contig) -> Tables:
    """A cohort's positions start at 1. A graph that knows its bases keeps them."""
    if (tables := contig.load()).coverage.is_known:
        return tables
    position, length = tables.mutations.position, tables.origin.contig_length or END
    first = int(position[:1].min(initial=1))
    bases = Bases.of([first, END if np.any(position[-1:] >= first + length) else first + length])
    return replace(tables, coverage=tables.coverage.masked(bases))


def _narrowed(contig: Contig, intervals: Array) -> Tables:
    tables = contig.load()
    refuse_if_moved_across(tables, intervals.ravel())
    return replace(tables, coverage=tables.coverage.masked(Bases.of(intervals)))


def _with_more(contig: Contig, bases: int) -> Tables:
    """Trees and files of all sites have a graph for every contig that was looked at."""
    tables = contig.load()
    if tables.coverage.has_all_sites or tables.samples.source_node:
        return tables
    return replace(tables, coverage=replace(tables.coverage, elsewhere=bases))


def _read_mask(names: list[str | None], given: CallableBases) -> tuple[list[Array], Mask]:
    """The intervals of each of these contigs, and the whole mask if it names its contigs."""
    if isinstance(given, str | os.PathLike):
        label, listed = str(given), bed_intervals(given)
    elif isinstance(given, Mapping):
        label, listed = "callable", {str(c): checked_intervals(rows) for c, rows in given.items()}
    elif len(names) == 1:
        return [checked_intervals(given)], {}
    else:
        raise InputError("a genome's callable bases are a BED file, or a mapping from contig")
    if names == [None]:
        if len(listed) != 1:
            raise InputError(
                f"{label} has regions of {abridged(listed) or 'no contig'}, but the graph does not "
                "say which contig it is of; name that with `convert --contig`"
            )
        return list(listed.values()), {}
    found = list(map(ContigNames(label, listed).find, map(str, names)))
    if lacking := [name for name, match in zip(names, found, strict=True) if match is None]:
        cause = f"{label} has no contig {abridged(lacking)}"
        if len(lacking) == len(names):
            raise InputError(f"{cause}; it has {abridged(listed, 30) or 'none'}")
        warn(f"{cause}, so no base there is callable")
    return [np.empty((0, 2)) if match is None else listed[match] for match in found], listed


def _size(intervals: Array) -> int:
    return int(np.diff(Bases.of(intervals).intervals).sum())


def without_lines(mask: Mask, sites: Mapping[str, int], earlier: Mask | None) -> Mask:
    """A mask's part on the contigs that have no line, but were read and so have no variant.

    `sites` has the number on each of the genome's contigs. `earlier` is what it knew of the others.
    """
    find = ContigNames("the mask", mask).find
    if earlier is not None:
        pairs = ((name, rows, find(name)) for name, rows in earlier.items())
        return {n: (Bases.of(rows) & Bases.of(mask[m])).intervals for n, rows, m in pairs if m}
    own = set(map(find, sites))
    density = sum(sites.values()) / max(sum(_size(mask[name]) for name in own if name), 1)
    others = {name: Bases.of(rows).intervals for name, rows in mask.items() if name not in own}
    if unread := [name for name in others if _size(others[name]) * density > _MOST_MISSED_SITES]:
        notices.info(f"The mask's contig {abridged(unread)} is not in the genome, and is left out")
    return {name: others[name] for name in sorted(others.keys() - unread)}


def masked(contigs: list[Contig], given: CallableBases | None, others: Mask | None) -> list[Contig]:
    """The contigs, with the callable bases of one query.

    `others` has those of the contigs that have no line, or is None if any such contig may count.
    """
    if isinstance(given, str) and given == "all":
        contigs = [contig._replace(load=partial(_all_called, contig)) for contig in contigs]
    elif given is not None:
        own, mask = _read_mask([contig.name for contig in contigs], given)
        others = without_lines(mask, {str(c.name): c.num_mutations for c in contigs}, others)
        each = zip(contigs, own, strict=True)
        contigs = [c._replace(load=partial(_narrowed, c, intervals)) for c, intervals in each]
    if not others:
        return contigs
    first, bases = contigs[0], sum(map(_size, others.values()))
    return [first._replace(load=partial(_with_more, first, bases)), *contigs[1:]]
