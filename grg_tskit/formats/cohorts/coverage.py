"""The bases that a cohort's lines cover, which `--all-sites` takes as the callable ones."""

import numpy as np

from ...core.arrays import Array, any_in_run, pack_bits
from ...core.bases import Bases
from ...core.errors import InputError
from .calls import UNSEEN, Calls, Cohort, Lines

#: The base pairs before a region in which a line is looked for first.
_FIRST_REACH = 10_000


def is_invariant(calls: Calls) -> Array:
    """Flags for the lines that have no ALT but gVCF's unseen one."""
    is_alt = np.array([allele not in UNSEEN for allele in calls.alleles], bool)
    is_alt[calls.offsets[:-1]] = False
    return ~any_in_run(is_alt, calls.offsets)


def _check_block_ends(lines: Lines, cohort: Cohort) -> None:
    """VCF 4.5 can give a block's length call by call alone, in a field that is not read."""
    calls = lines.calls
    for number in calls.number[is_invariant(calls) & (np.diff(calls.offsets) > 1)].tolist():
        if number not in lines.block_ends:
            raise InputError(
                f"{cohort.place(number)}: this block has no INFO/END, and FORMAT/LEN is not read, "
                "so --all-sites cannot tell which bases it covers. Give the blocks an END, or "
                "leave out --all-sites and give a mask with `subset --regions`"
            )


def covered_by(lines: Lines, cohort: Cohort, columns: Array, pass_only: bool) -> Bases:
    """Each line at which one of these individuals has a call covers its REF, or its block."""
    if "\n##FORMAT=<ID=LEN," in cohort.short_header:
        _check_block_ends(lines, cohort)
    calls = lines.calls
    first, starts = calls.offsets[:-1], calls.position
    ends = starts + np.fromiter(map(len, calls.alleles[first]), np.int64)
    if lines.block_ends:
        last = [lines.block_ends.get(number, 0) for number in calls.number.tolist()]
        ends = np.maximum(ends, np.array(last, np.int64) + 1)
    is_chosen = np.zeros((len(cohort.names), lines.ploidy), bool)
    is_chosen[columns] = True
    counts = (~calls.rows[first] & pack_bits(is_chosen.ravel())).any(axis=1)
    if pass_only:
        counts &= calls.passes
    return Bases.of(np.column_stack([starts, ends])[counts])


def covered_from_before(
    cohort: Cohort, contig: str | None, left: int, columns: Array, pass_only: bool
) -> tuple[Bases, bool]:
    """What the lines before a region cover, which may reach into it, and whether one is invariant.

    A gVCF's block ends before the next invariant line, so it looks back until it has met one.
    """
    found, reach, has_invariant = list[Bases](), _FIRST_REACH, False
    while left > 0 and not has_invariant:
        select = cohort.selection(contig, region=(max(left - reach, 0), left))
        for lines in cohort.lines(select, 1, 1, False):
            if len(lines.calls.position):
                found.append(covered_by(lines, cohort, columns, pass_only))
                has_invariant |= bool(is_invariant(lines.calls).any())
        left, reach = select.left, 100 * reach
    return Bases.union(found), has_invariant
