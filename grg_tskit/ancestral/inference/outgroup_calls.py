"""What the lines of an outgroup's VCF say of each base."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from ...core.arrays import Array, run_of_rows, run_offsets, unpack_bits
from ...formats.cohorts.calls import UNSEEN, Cohort, Lines
from ...formats.cohorts.coverage import spans_of
from .outgroup_letters import (
    HAS_REF,
    IS_LISTED,
    LACKS,
    LINES_REF,
    MASK_OF,
    OWN_BASES,
    Letters,
    chosen_among,
)

#: From a position up to another, what each individual has.
_Stretch = tuple[int, int, Array]


def _masks(alleles: Array) -> Array:
    """Of those that are one letter."""
    return MASK_OF[[ord(allele) % 256 if len(allele) == 1 else 0 for allele in alleles]]


def _of_longer_alleles(start: int, end: int, alleles: list[str], has: Array) -> Iterator[_Stretch]:
    """An ALT as long as REF has a letter for each base. Another has only those that it starts with.

    `has` flags each allele's carriers.
    """
    ref = alleles[0]
    aligned = [row for row, own in enumerate(alleles) if len(own) == len(ref) and own.isalpha()]
    for row, allele in enumerate(alleles[1:], 1):
        differs = (at for at, base in enumerate(ref) if allele[at : at + 1] != base)
        same = len(ref) if row in aligned else next(differs, len(ref))
        same += allele.startswith("<")  # whose REF is the base before it
        yield start, start + same, has[row] * HAS_REF
        yield start + same, end, (has[row] & ~has[aligned].any(axis=0)) * LACKS
    for column, letters in enumerate(zip(*(alleles[row] for row in aligned), strict=True)):
        if len(set(letters)) > 1:
            each = _masks(np.array(letters))
            masks = np.bitwise_or.reduce(each[:, None] * has[aligned])
            is_unknown = has[aligned].any(axis=0) & (masks == 0)
            masks = masks * (masks != each[0]) | is_unknown * LACKS
            yield start + column, start + column + 1, masks


def _letters(lines: Lines, cohort: Cohort, columns: list[int]) -> tuple[Array, Array]:
    """Spans, which may overlap, and the individuals' masks in each."""
    calls, count = lines.calls, len(cohort.names)
    first, line = calls.offsets[:-1], run_of_rows(calls.offsets)
    flags = unpack_bits(calls.rows, count * lines.ploidy).reshape(len(line), count, -1)[:, columns]
    missing, flags[first], sites = flags[first], False, run_offsets(calls.position)
    # A 0 on one line of a position is no REF if another line gives that haplotype an ALT.
    flags[first] = ~(missing | np.logical_or.reduceat(flags, first[sites[:-1]])[run_of_rows(sites)])
    has: Array = np.logical_or.reduce(flags, axis=2)
    spans, bases = spans_of(calls, lines.block_ends), _masks(calls.alleles)
    is_one_base = spans[:, 1] == spans[:, 0] + 1
    masks = np.bitwise_or.reduceat(bases[:, None] * has, first) * is_one_base[:, None]
    refs = (bases[first] * is_one_base)[:, None]
    masks = masks * (masks != refs) | refs << 4 | has[first] * HAS_REF | IS_LISTED
    is_longer: Array = has.any(axis=1) & ((bases == 0) | ~is_one_base[line])
    is_longer[first] = False
    more = list[_Stretch]()
    for index in np.unique(line[is_longer]).tolist():
        rows = slice(*calls.offsets[index : index + 2])
        ends = re.findall(r"END=(\d+)", " ".join(filter(None, calls.extent[rows])))
        start, end = spans[index, 0], max([spans[index, 1], *(int(last) + 1 for last in ends)])
        alleles = ["*" if text in UNSEEN else text.upper() for text in calls.alleles[rows]]
        more += _of_longer_alleles(start, end, alleles, has[rows])
    spans = np.vstack([spans, *(stretch[:2] for stretch in more)])
    return spans, np.vstack([masks, *(stretch[2] for stretch in more)]).astype(np.uint16)


def cohort_letters(
    cohort: Cohort, wanted: Collection[str], threads: int
) -> Iterator[tuple[str, Letters]]:
    """Each individual is an outgroup. A call without reads is none."""
    names = chosen_among(cohort.label, cohort.names, wanted)
    columns, select = list(map(cohort.names.index, names)), cohort.all_contigs()
    select.needs_reads = True
    for lines in cohort.lines(select, 1, threads, False):
        if len(lines.calls.position):
            spans, masks = _letters(lines, cohort, columns)
            by_name = dict(zip(names, masks.T, strict=True))
            yield lines.contig, Letters(spans[:, 0], np.diff(spans)[:, 0].clip(0), by_name, True)


def called_letters(masks: Array, refs: Array, fills_in: bool) -> Array:
    """The bases that a VCF's masks come to. It `fills_in` REF where there is no line."""
    own = (masks & OWN_BASES).astype(np.uint8)
    is_ref = (masks & (HAS_REF | LACKS) == HAS_REF) | (fills_in & (masks == 0))
    # Two ALTs on two lines each had REF beside them.
    own = np.where(np.bitwise_count(own) > 2, own & ~refs, own)
    listed = (masks & LINES_REF).astype(np.uint8) >> 4
    return np.where(own != 0, own, is_ref * np.where(listed != 0, listed, refs))
