"""Set the bits of lines from arrays of calls, as libraries give them."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array, pack_bits, run_of_rows
from ...core.errors import InputError
from ...core.jit import ONE, ZERO, at, bit, helper, kernel, lowest_bit
from ...core.tables import NULL
from .calls import ABSENT, Cohort, Lines, PloidyGrew

#: In a word of 32 diploid calls, the bit of each call's first haplotype.
FIRST_HAPLOTYPES = np.uint64(0x5555555555555555)


class Target(NamedTuple):
    """Where the calls of some lines go."""

    individuals: int
    ploidy: int
    offsets: Array
    rows: Array
    unphased: Array
    absent: Array

    @staticmethod
    def of(lines: Lines, cohort: Cohort) -> "Target":
        calls = lines.calls
        bits = calls.offsets, calls.rows, calls.unphased, calls.absent
        return Target(len(cohort.names), lines.ploidy, *bits)


@helper
def _put_call(call: Array, is_unordered: bool, line: int, individual: int, target: Target) -> bool:
    """Return False if it has an allele that the line lacks."""
    first, start, differs = target.offsets[line], individual * target.ploidy, False
    for slot in range(target.ploidy):
        allele = int(np.int64(call[slot])) if slot < len(call) else ABSENT
        if allele >= target.offsets[line + 1] - first or allele < ABSENT:
            return False
        if allele != 0:
            target.rows[first + max(allele, 0), at((start + slot) >> 6)] |= bit(start + slot)
        differs |= allele != ABSENT and allele != call[0]
        if allele == ABSENT:
            target.absent[line, at((start + slot) >> 6)] |= bit(start + slot)
    for sample in range(start, start + target.ploidy if differs and is_unordered else start):
        target.unphased[line, at(sample >> 6)] |= bit(sample)
    return True


@helper
def _put_word(calls: Array, unordered: Array, line: int, first: int, target: Target) -> bool:
    """Set 32 diploid calls at once, from individual `first`, if they are all of 0 and 1."""
    seen, alts = calls[at(2 * first)], ZERO
    for slot in range(64):
        seen |= calls[at(2 * first + slot)]
    if seen == 0 or seen != 1 or target.offsets[line + 1] - target.offsets[line] < 2:
        return bool(seen == 0)
    for slot in range(64):
        alts |= np.uint64(calls[at(2 * first + slot)]) << np.uint64(slot)
    mixed, unphased = (alts ^ alts >> ONE) & FIRST_HAPLOTYPES, ZERO
    while mixed != ZERO:
        slot, mixed = lowest_bit(mixed), mixed & (mixed - ONE)
        unphased |= np.uint64(3 * unordered[at(first + (slot >> 1))]) << np.uint64(slot)
    target.rows[target.offsets[line] + 1, at(first >> 5)] = alts
    target.unphased[line, at(first >> 5)] = unphased
    return True


@kernel
def _pack(genotypes: Array, unordered: Array, lines: Array, target: Target) -> tuple[int, int]:
    """Return the first line and individual with an allele that the line lacks, or NULL twice."""
    width = genotypes.shape[1] // target.individuals
    for index in range(len(lines)):
        calls, flags, line = genotypes[index], unordered[index], lines[index]
        for first in range(0, target.individuals, 32):
            is_word = width == target.ploidy == 2 and first + 32 <= target.individuals
            if is_word and _put_word(calls, flags, line, first, target):
                continue
            for individual in range(first, min(first + 32, target.individuals)):
                call = calls[individual * width : (individual + 1) * width]
                if not _put_call(call, flags[individual], line, individual, target):
                    return line, individual
    return NULL, NULL


@kernel
def _pack_listed(
    genotypes: Array, unordered: Array, lines: Array, individuals: Array, target: Target
) -> tuple[int, int]:
    for index in range(len(lines)):
        line, individual = lines[index], individuals[index]
        if not _put_call(genotypes[index], unordered[index], line, individual, target):
            return line, individual
    return NULL, NULL


def _checked(lines: Lines, cohort: Cohort, line: int, individual: int) -> None:
    if line != NULL:
        alts = np.diff(lines.calls.offsets)[line] - 1
        where = cohort.blame(int(lines.calls.number[line]), individual)
        raise InputError(f"{where} has an allele beyond the {alts} in ALT, by its index")


def fill_lines(
    lines: Lines, genotypes: Array, unordered: Array, cohort: Cohort, which: Any = None
) -> None:
    """Set the calls of all the lines, or of those in `which`, from lines by individuals by ploidy.

    `unordered` flags the calls without phase.
    """
    if genotypes.shape[2] > lines.ploidy:
        raise PloidyGrew(genotypes.shape[2])
    flat = genotypes.reshape(len(genotypes), math.prod(genotypes.shape[1:]))
    flat = flat if flat.dtype == np.int8 else flat.astype(np.int32, copy=False)
    arrays = (np.require(array, requirements=["C", "W"]) for array in (flat, unordered))
    which = np.arange(len(flat)) if which is None else np.array(which, np.int64)
    _checked(lines, cohort, *_pack(*arrays, which, Target.of(lines, cohort)))


def fill_listed(
    lines: Lines, places: tuple[Array, Array], genotypes: Array, unordered: Array, cohort: Cohort
) -> None:
    """Set single calls, each at its line and individual. Those that are not listed stay REF."""
    _checked(lines, cohort, *_pack_listed(genotypes, unordered, *places, Target.of(lines, cohort)))


def drop_unread(lines: Lines, depths: Array) -> None:
    """Make each call missing whose depth, by line and individual, is 0. It keeps its ploidy."""
    calls, is_unread = lines.calls, depths == 0
    if not is_unread.any():
        return
    unread = pack_bits(is_unread.repeat(lines.ploidy, axis=1))
    calls.unphased[:] &= ~unread
    calls.rows[:] &= ~unread[run_of_rows(calls.offsets)]
    calls.rows[calls.offsets[:-1]] |= unread
    for line, sets in lines.phase_sets.items():
        sets[is_unread[line]] = 0
