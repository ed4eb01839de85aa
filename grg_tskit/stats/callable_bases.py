"""Callable bases: those that a statistic counts the sites of, and divides by."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..building.subsetting import checked_intervals, warn_if_moved_across
from ..core.aliases import CallableBases
from ..core.arrays import Array
from ..core.bases import Bases
from ..core.display import abridged
from ..core.errors import InputError, warn
from ..core.tables import Tables
from ..formats.contigs import Contig, ContigNames
from ..formats.text.site_tables import bed_intervals

#: The share by which a value per base may be too high without a warning.
_NEGLIGIBLE = 0.05
_FAR = 2**53  # past the end of any chromosome


def is_callable(tables: Tables, rows: Array) -> Array:
    """Which of these mutations lie in callable bases."""
    if (bases := tables.origin.callable) is None:
        return np.ones(len(rows), bool)
    return bases.has(tables.mutations.position[rows])


def callable_between(tables: Tables, breaks: Array) -> Array:
    bases = tables.origin.callable
    return np.diff(breaks) if bases is None else bases.count_between(breaks)


@dataclass
class MaskBeyondRange:
    """Counts, over all the contigs, the bases of a mask that lie outside a cohort's own range.

    That range ends at the outermost sites. Only the user knows whether calling went on past them.
    """

    inside: int = 0
    outside: int = 0

    def count(self, tables: Tables, breaks: Array) -> None:
        origin, (left, right) = tables.origin, tables.bp_range
        is_all = tuple(breaks[[0, -1]]) == (left, right)
        if origin.callable is not None and is_all and not (origin.is_region or origin.piece):
            # A mask with an open end says nothing of how far the calling went.
            is_open = origin.callable.has(np.array([_FAR])).any()
            last = origin.contig_length or (right if is_open else _FAR)
            ends = np.array([0, left, right, max(right, last)])
            before, inside, after = origin.callable.count_between(ends).tolist()
            self.inside, self.outside = self.inside + inside, self.outside + before + after

    def judge(self) -> None:
        if self.outside > _NEGLIGIBLE * self.inside:
            warn(
                f"{self.outside:,} bases of the mask lie before a contig's first site or after its "
                f"last, so only the other {self.inside:,} count as callable. If the cohort was "
                "called there too, values per base are too high: convert each contig with "
                "--region, or in Python give windows"
            )


def per_base(values: Array, bases: Array) -> Array:
    """NaN where there are none to divide by."""
    return np.divide(values, np.where(bases > 0, bases, np.nan), out=values)


def _narrowed(contig: Contig, intervals: Array) -> Tables:
    tables = contig.load()
    warn_if_moved_across(tables, intervals.ravel())
    return replace(tables, origin=tables.origin.narrowed(Bases.of(intervals)))


def _intervals_of_each(names: list[str | None], given: CallableBases) -> list[Array]:
    if isinstance(given, str | os.PathLike):
        label, listed = str(given), bed_intervals(given)
    elif isinstance(given, Mapping):
        label, listed = "callable", {str(c): checked_intervals(rows) for c, rows in given.items()}
    elif len(names) == 1:
        return [checked_intervals(given)]
    else:
        raise InputError("a genome's callable bases are a BED file, or a mapping from contig")
    if names == [None]:
        if len(listed) != 1:
            raise InputError(
                f"{label} has regions of {abridged(listed) or 'no contig'}, but the graph does not "
                "say which contig it is of; name that with `convert --contig`"
            )
        return list(listed.values())
    found = list(map(ContigNames(label, listed).find, map(str, names)))
    if lacking := [name for name, match in zip(names, found, strict=True) if match is None]:
        cause = f"{label} has no contig {abridged(lacking)}"
        if len(lacking) == len(names):
            raise InputError(f"{cause}; it has {abridged(listed, 30) or 'none'}")
        warn(f"{cause}, so no base there is callable")
    return [np.empty((0, 2)) if match is None else listed[match] for match in found]


def masked(contigs: list[Contig], given: CallableBases | None) -> list[Contig]:
    """The contigs, with their callable bases narrowed for one query."""
    if given is None:
        return contigs
    each = zip(contigs, _intervals_of_each([c.name for c in contigs], given), strict=True)
    return [c._replace(load=partial(_narrowed, c, intervals)) for c, intervals in each]
