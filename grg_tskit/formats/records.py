"""A graph's sites as the lines of a VCF, which is what every format of export is given."""

from collections.abc import Iterator
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.jit import ONE, ZERO, at, bit, kernel, lowest_bit
from ..core.tables import NO_ALT, Tables
from ..topology.decoding import Decoder, SiteBlock
from ..topology.variants import absent_sets

#: The calls that a writer is given as numbers at one time.
_CALLS_AT_ONCE = 1 << 18


class Fields(NamedTuple):
    """What the lines say besides their alleles and calls."""

    contig: str
    info: Array  # a text a site
    #: A mutation's ID and FILTER. Without them, IDs are made up and every line has PASS.
    labels: tuple[Array, Array] | None
    extents: Array | None  # a mutation's own INFO fields, if any has some


class LineBits(NamedTuple):
    """The calls of some lines."""

    bits: Array
    rows: Array  # of `bits`: a line's missing calls, then its ALTs
    row_offsets: Array
    absent: Array  # rows of bits: the haplotypes that short calls lack
    absent_row: Array  # one a line, and 0 if no call is short

    def between(self, first: int, last: int) -> "LineBits":
        return self._replace(
            row_offsets=self.row_offsets[first : last + 1], absent_row=self.absent_row[first:last]
        )


@kernel
def _put_codes(lines: LineBits, codes: Array, out: Array) -> None:
    """`codes` has that of an absent haplotype, of a missing call, and of each ALT."""
    bits, rows, row_offsets, absent, absent_row = lines
    for line in range(len(absent_row)):
        first, alleles = row_offsets[line], row_offsets[line + 1] - row_offsets[line]
        for allele in range(1, alleles + 1):  # The missing calls come last, and prevail.
            row, short = rows[first + allele % alleles], absent_row[line]
            code = codes[1 + allele % alleles]
            for word in range(bits.shape[1]):
                samples = bits[at(row), word]
                lacking = absent[short, word] if allele == alleles else ZERO
                while samples != ZERO:
                    place = lowest_bit(samples)
                    out[line, at(64 * word + place)] = codes[0] if lacking & bit(place) else code
                    samples &= samples - ONE


class Records(NamedTuple):
    """Some lines of one contig."""

    texts: list[str]  # the eight columns before FORMAT
    calls: LineBits
    ploidy: int
    phased: bool

    @property
    def num_alleles(self) -> Array:
        return np.diff(self.calls.row_offsets)

    def between(self, first: int, last: int) -> "Records":
        return self._replace(texts=self.texts[first:last], calls=self.calls.between(first, last))

    def in_batches(self, samples: int) -> Iterator["Records"]:
        size = _CALLS_AT_ONCE // samples + 1
        return (self.between(start, start + size) for start in range(0, len(self.texts), size))

    def check_positions(self, kind: str, first: int, last: int) -> None:
        for text in self.texts[0], self.texts[-1]:
            if not first <= (position := int(text.split("\t", 2)[1])) <= last:
                raise InputError(
                    f"{kind} holds positions from {first} to {last:,}, and so not {position:,}. "
                    "Write a VCF, or convert trees with a position_transform"
                )

    def coded(self, samples: int, absent: int, missing: int, alleles: Array) -> Array:
        """Lines by samples, in the type of `alleles`, which has a code for REF and each ALT."""
        out = np.full((len(self.texts), samples), alleles[0])
        _put_codes(self.calls, np.array([absent, missing, *alleles[1:]], alleles.dtype), out)
        return out


def _alt_rows(
    block: SiteBlock,
    start: int,
    end: int,
    labels: list[tuple[str, str]],
    extents: list[str],
    split: bool,
) -> list[list[int]]:
    """The rows of each of a site's lines.

    A line has one ID, one FILTER and one END, and cannot give a haplotype two ALTs. An ALT that
    has more than an END gets its own line, where those fields can only be its own.
    """
    if end - start == 2 and block.alleles[end - 1] != NO_ALT:
        return [[end - 1]]
    groups: dict[object, list[int]] = {}
    for row in range(start + 1, end):
        if block.alleles[row] != NO_ALT or block.bits[row].any():
            extent = extents[row] if extents else ""
            is_alone = split or extent.rpartition("=")[0] not in ("", "END")
            shared = labels[row] if labels else None, extent
            groups.setdefault(row if is_alone else shared, []).append(row)
    lines = []
    for rows in groups.values():
        overlaps = len(rows) > 1 and _overlap(block.bits[rows])
        lines += [[row] for row in rows] if overlaps else [rows]
    return lines or [[]]


def _overlap(bits: Array) -> bool:
    return bool(np.bitwise_count(bits).sum() > np.bitwise_count(np.bitwise_or.reduce(bits)).sum())


def _identifier(ref: str, alts: list[str], number: int) -> object:
    """What tells a line from the others at its position: its alleles, or else its number."""
    alleles = "_".join(alts)
    is_plain = len(ref) + len(alleles) <= 60 and (ref + "".join(alts)).isalnum()
    return f"{ref}:{alleles}" if is_plain else number


def records_of(tables: Tables, fields: Fields, split_alleles: bool) -> Iterator[Records]:
    """All the lines, cut in a way that depends on the graph alone."""
    contig, numbers = fields.contig, count(1)
    stem, offsets = contig.replace(";", "_"), tables.mutations.site_offsets
    for block in Decoder(tables).blocks():
        # Repeats of a mutation share a row, which takes the labels of the first.
        mutation = offsets[block.sites[0]] + block.row.searchsorted(np.arange(len(block.alleles)))
        labels = list(
            zip(*(texts[mutation].tolist() for texts in fields.labels or ()), strict=True)
        )
        extents = [] if fields.extents is None else fields.extents[mutation].tolist()
        absent, site_absent = absent_sets(tables, block.sites)
        texts, rows, row_offsets, absent_row, infos = [], [], [0], [], fields.info[block.sites]
        columns = block.position.tolist(), pairwise(block.offsets.tolist()), infos
        for position, (start, end), info, short in zip(*columns, site_absent.tolist(), strict=True):
            ref = block.alleles[start]
            for own in _alt_rows(block, start, end, labels, extents, split_alleles):
                alts = [block.alleles[own[0]]] if len(own) == 1 else [block.alleles[r] for r in own]
                if labels:
                    name, verdict = labels[own[0] if own else start]
                else:
                    name = f"{stem}:{position}:{_identifier(ref, alts, next(numbers))}"
                    verdict = "PASS"
                notes, alt = info, ",".join(alts) or "."
                if extents and own and (extent := extents[own[0]]):
                    notes = extent if info == "." else f"{info};{extent}"
                texts.append(f"{contig}\t{position}\t{name}\t{ref}\t{alt}\t.\t{verdict}\t{notes}")
                rows += [start, *own]
                row_offsets.append(len(rows))
                absent_row.append(short)
        listed, bounds, shorts = (np.array(c, np.int64) for c in (rows, row_offsets, absent_row))
        calls = LineBits(block.bits, listed, bounds, absent, shorts)
        yield Records(texts, calls, tables.samples.ploidy, tables.samples.phased)
