"""The lines of a VCF: copies of the line in which everybody has REF, with the carriers put in."""

from collections.abc import Iterator
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, offsets_of, run_offsets, unpack_bits
from ..core.jit import ONE, ZERO, at, helper, kernel, lowest_bit
from ..core.tables import NO_ALT, Tables
from ..topology.decoding import Decoder, SiteBlock
from .genotypes import genotypes_of

_CHUNK_BYTES = 8 << 20
_DOT, _DIGIT = b".0"


class Drafts(NamedTuple):
    """Some lines, ready to be rendered on any thread."""

    template: Array  # a 0 and a separator for each sample
    bits: Array
    text: Array  # the first columns of each line
    text_offsets: Array
    rows: Array  # of `bits`: a line's missing calls, then its ALTs; none if `text` is all of it
    row_offsets: Array


@helper
def _put(source: Array, target: Array) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@kernel
def _render(lines: Drafts, out: Array) -> int:
    template, bits, text, text_offsets, rows, row_offsets = lines
    place = 0
    for line in range(len(row_offsets) - 1):
        _put(text[text_offsets[line] : text_offsets[line + 1]], out[place:])
        place += text_offsets[line + 1] - text_offsets[line]
        first, alleles = row_offsets[line], row_offsets[line + 1] - row_offsets[line]
        if alleles:
            _put(template, out[place:])
            for allele in range(1, alleles + 1):  # The missing calls come last, and prevail.
                row = rows[first + allele % alleles]
                mark = _DIGIT + allele if allele < alleles else _DOT
                for word in range(bits.shape[1]):
                    samples = bits[at(row), word]
                    while samples != ZERO:
                        out[at(place + 128 * word + 2 * lowest_bit(samples))] = mark
                        samples &= samples - ONE
            place += len(template)
    return place


def rendered(lines: Drafts) -> memoryview:
    room = (len(lines.row_offsets) - 1) * len(lines.template) + np.ptp(lines.text_offsets)
    out = np.empty(room, np.uint8)
    return out[: _render(lines, out)].data


def _wide_calls(template: Array, bits: Array) -> str:
    """The sample columns of a line that has alleles of two digits."""
    genotypes, _ = genotypes_of(unpack_bits(bits, len(template) // 2))
    pairs = zip(genotypes.tolist(), template[1::2].tobytes().decode(), strict=True)
    return "".join(f"{'.' if allele < 0 else allele}{separator}" for allele, separator in pairs)


def _alt_rows(block: SiteBlock, start: int, end: int) -> list[list[int]]:
    """The rows of each of a site's lines. One line cannot give a haplotype two ALTs."""
    if end - start == 2 and block.alleles[end - 1] != NO_ALT:
        return [[end - 1]]
    rows = [r for r in range(start + 1, end) if block.alleles[r] != NO_ALT or block.bits[r].any()]
    if len(rows) > 1:
        bits = block.bits[rows]
        if np.bitwise_count(bits).sum() > np.bitwise_count(np.bitwise_or.reduce(bits)).sum():
            return [[row] for row in rows]
    return [rows]


def _identifier(ref: str, alts: list[str], number: int) -> object:
    """What tells a line from the others at its position: its alleles, or else its number."""
    alleles = "_".join(alts)
    is_plain = len(ref) + len(alleles) <= 60 and (ref + "".join(alts)).isalnum()
    return f"{ref}:{alleles}" if is_plain else number


def chunks(tables: Tables, contig: str, info: Array) -> Iterator[Drafts]:
    """All the lines, cut in a way that depends on the graph alone."""
    num_samples, ploidy = tables.topology.num_samples, tables.samples.ploidy
    template = np.tile(
        np.frombuffer(b"0|" if tables.samples.phased else b"0/", np.uint8), num_samples
    )
    template[2 * ploidy - 1 :: 2 * ploidy] = ord("\t")
    template[-1] = ord("\n")
    fields, numbers, stem = iter(info), count(1), contig.replace(";", "_")
    for block in Decoder(tables).blocks(np.arange(len(info))):
        texts, rows, row_offsets = [], [], [0]
        sites = zip(block.position.tolist(), pairwise(block.offsets.tolist()), fields, strict=False)
        for position, (start, end), field in sites:
            ref = block.alleles[start]
            for own in _alt_rows(block, start, end):
                alts = [block.alleles[row] for row in own]
                name = f"{stem}:{position}:{_identifier(ref, alts, next(numbers))}"
                listed = ",".join(alts) or "."
                texts.append(
                    f"{contig}\t{position}\t{name}\t{ref}\t{listed}\t.\tPASS\t{field}\tGT\t"
                )
                if len(own) < 10:
                    rows += [start, *own]
                else:
                    texts[-1] += _wide_calls(template, block.bits[[start, *own]])
                row_offsets.append(len(rows))
        text, ends = (
            np.frombuffer("".join(texts).encode(), np.uint8),
            offsets_of([*map(len, texts)]),
        )
        whole = Drafts(
            template, block.bits, text, ends, np.array(rows, np.int64), np.array(row_offsets)
        )
        sizes = ends[:-1] + len(template) * np.arange(len(texts))
        for first, last in pairwise(run_offsets(sizes // _CHUNK_BYTES).tolist()):
            span = slice(first, last + 1)
            yield whole._replace(text_offsets=ends[span], row_offsets=whole.row_offsets[span])
