"""The bases that a cohort's lines cover, which `--all-sites` takes as the callable ones."""

import numpy as np

from ...core.arrays import Array, any_in_run, pack_bits
from ...core.bases import Bases
from .calls import UNSEEN, Cohort, Lines

#: The base pairs before a region in which a line is looked for first.
_FIRST_REACH = 10_000


def covered_by(lines: Lines, cohort: Cohort, columns: Array, pass_only: bool) -> Bases:
    """Each line at which one of these individuals has a call covers its REF, or its block."""
    calls = lines.calls
    first, starts = calls.offsets[:-1], calls.position
    ends = starts + np.fromiter(map(len, calls.alleles[first]), np.int64)
    if lines.block_ends:
        is_alt = np.array([allele not in UNSEEN for allele in calls.alleles], bool)
        is_alt[first] = False
        last = np.array([lines.block_ends.get(start, 0) for start in starts.tolist()], np.int64)
        ends = np.where(any_in_run(is_alt, calls.offsets), ends, np.maximum(ends, last + 1))
    is_chosen = np.zeros((len(cohort.names), lines.ploidy), bool)
    is_chosen[columns] = True
    counts = (~calls.rows[first] & pack_bits(is_chosen.ravel())).any(axis=1)
    if pass_only:
        counts &= calls.passes
    return Bases.of(np.column_stack([starts, ends])[counts])


def covered_from_before(
    cohort: Cohort, contig: str | None, left: int, columns: Array, pass_only: bool
) -> Bases:
    """What the last lines before a region cover, which may reach into it.

    A gVCF's block ends before the next line, so it looks back only until it has met a line.
    """
    found, reach = list[Bases](), _FIRST_REACH
    while left > 0 and not found:
        select = cohort.selection(contig, region=(max(left - reach, 0), left))
        for lines in cohort.lines(select, 1, 1, False):
            if len(lines.calls.position):
                found.append(covered_by(lines, cohort, columns, pass_only))
        left, reach = select.left, 100 * reach
    return Bases.union(found)
