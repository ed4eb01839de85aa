"""The calls of a PGEN or of a bed, through pgenlib."""

from typing import Any

import numpy as np

from ...core.arrays import Array, offsets_of, run_of_rows, unpack_bits
from ...core.errors import InputError
from ...core.jit import ONE
from ..cohorts.calls import MISSING, Cohort, Lines
from ..cohorts.packing import FIRST_HAPLOTYPES, fill_lines, fill_listed
from ..cohorts.tabled_cohort import in_groups


def _calls_of(copies: Array) -> Array:
    """From each individual's copies of ALT, which are negative if missing, its two alleles."""
    wide = copies.astype("<i2")
    pairs = (wide + 1 >> 1) << 8 | wide >> 1 | wide >> 15
    return pairs.view(np.int8).reshape(*copies.shape, 2)


class PlinkCalls:
    """`everyone` and `carriers` are two readers of one file. The second changes its samples."""

    def __init__(self, cohort: Cohort, everyone: Any, carriers: Any) -> None:
        self._cohort, self._count = cohort, len(cohort.names)
        self._everyone, self._carriers = everyone, carriers
        self._has_phase = everyone.hardcall_phase_present()

    def _fill_listed(self, lines: Lines, which: Array) -> None:
        """A sparse variant is stored as a list of those who do not have REF twice.

        pgenlib gives that list without phase. So it is then asked for the calls of just those.
        """
        rows, reader = lines.calls.number[which].tolist(), self._carriers
        who, copies = zip(*map(self._everyone.read_sparse8, rows), strict=True)
        offsets = offsets_of(list(map(len, who)))
        genotypes = _calls_of(np.concatenate(copies)).astype(np.int32)
        alleles, phased = genotypes.reshape(-1), np.zeros(len(genotypes), bool)
        for row, listed, start in zip(rows, who, offsets.tolist(), strict=False):
            if self._has_phase and len(listed):
                reader.change_sample_subset(listed)
                reader.read_alleles_and_phasepresent(row, alleles[2 * start :], phased[start:])
        places = which[run_of_rows(offsets)], np.concatenate(who, dtype=np.int64)
        fill_listed(lines, places, genotypes.clip(MISSING), ~phased, self._cohort)

    def _fill_dense(self, lines: Lines, which: Array) -> None:
        rows, shape = lines.calls.number[which].astype(np.uint32), (len(which), self._count)
        phased, offsets = np.zeros(shape, bool), lines.calls.offsets
        if self._has_phase or np.any(offsets[which + 1] - offsets[which] > 2):
            alleles = np.empty((len(which), 2 * self._count), np.int32)
            self._everyone.read_alleles_and_phasepresent_list(rows, alleles, phased)
            genotypes = np.maximum(alleles, MISSING, out=alleles).reshape(*shape, 2)
        else:
            self._everyone.read_list(rows, copies := np.empty(shape, np.int8))
            genotypes = _calls_of(copies)
        fill_lines(lines, genotypes, ~phased, self._cohort, which)

    def fill(self, lines: Lines) -> None:
        is_listed = np.fromiter(map(self._everyone.has_sparse, lines.calls.number.tolist()), bool)
        if is_listed.any():
            self._fill_listed(lines, np.flatnonzero(is_listed))
        for which in in_groups(np.flatnonzero(~is_listed), self._count):
            self._fill_dense(lines, which)

    def check_dosages(self, lines: Lines) -> None:
        """pgenlib gives a dosage that is too unsure for a hard call as a missing call."""
        missing, dosages = lines.calls.rows[lines.calls.offsets[:-1]], np.empty(self._count, "f4")
        for line in np.flatnonzero(missing.any(axis=1)).tolist():
            self._everyone.read_dosages(row := int(lines.calls.number[line]), dosages)
            is_missing = unpack_bits(missing[line], self._count * lines.ploidy)[:: lines.ploidy]
            for individual in np.flatnonzero(is_missing & (dosages >= 0))[:1]:
                raise InputError(
                    f"{self._cohort.blame(row, individual)} has a dosage but no hard call. "
                    "`plink2 --pfile PREFIX --make-pgen erase-dosage --out NEW` makes such "
                    "calls missing; add `--hard-call-threshold 0.4999` to round them"
                )


def shorten(lines: Lines, may_be_haploid: Array) -> None:
    """PLINK stores a haploid call as a homozygote. A heterozygote there stays diploid.

    `may_be_haploid` has, for each line, the bits of those calls' first haplotypes.
    """
    calls = lines.calls
    differs = np.bitwise_or.reduceat(calls.rows ^ calls.rows >> ONE, calls.offsets[:-1])
    lacking = (may_be_haploid & ~differs & FIRST_HAPLOTYPES) << ONE
    calls.rows[:] &= ~lacking[run_of_rows(calls.offsets)]
    calls.rows[calls.offsets[:-1]] |= lacking
    calls.absent[:] |= lacking
