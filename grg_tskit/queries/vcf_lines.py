"""The lines of a VCF: copies of the line in which everybody has REF, with the carriers put in."""

from collections.abc import Iterator
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, offsets_of, pack_bits, run_offsets, unpack_bits, words_for
from ..core.jit import ONE, ZERO, at, bit, helper, kernel, lowest_bit
from ..core.labels import Labels, set_samples
from ..core.tables import NO_ALT, NULL, Tables
from ..topology.decoding import Decoder, SiteBlock, block_edges
from .genotypes import genotypes_of

_CHUNK_BYTES = 8 << 20
_DOT, _DIGIT = b".0"


class Fields(NamedTuple):
    """What the lines say besides their alleles and calls."""

    contig: str
    info: Array  # a text a site
    #: A mutation's ID and FILTER. Without them, IDs are made up and every line has PASS.
    labels: tuple[Array, Array] | None
    extents: Array | None  # a mutation's own INFO fields, if any has some


class Drafts(NamedTuple):
    """Some lines, ready to be rendered on any thread."""

    template: Array  # a 0 and a separator for each sample
    bits: Array
    text: Array  # the first columns of each line
    text_offsets: Array
    rows: Array  # of `bits`: a line's missing calls, then its ALTs; none if `text` is all of it
    row_offsets: Array
    absent: Array  # rows of bits: the haplotypes that short calls lack
    absent_row: Array  # one a line, or NULL


@helper
def _put(source: Array, target: Array) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@helper
def _shorten(calls: Array, absent: Array, missing: Array) -> int:
    """Take out each absent haplotype with the separator before it, and give the new length."""
    length = 0
    for sample in range(len(calls) // 2):
        if absent[at(sample >> 6)] & missing[at(sample >> 6)] & bit(sample) == ZERO:
            calls[at(length)] = calls[at(2 * sample)]
            length += 2
        calls[at(length - 1)] = calls[at(2 * sample + 1)]
    return length


@kernel
def _render(lines: Drafts, out: Array) -> int:
    template, bits, text, text_offsets, rows, row_offsets, absent, absent_row = lines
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
            if absent_row[line] == NULL:
                place += len(template)
            else:
                calls = out[place : place + len(template)]
                place += _shorten(calls, absent[absent_row[line]], bits[rows[first]])
    return place


def rendered(lines: Drafts) -> memoryview:
    room = (len(lines.row_offsets) - 1) * len(lines.template) + np.ptp(lines.text_offsets)
    out = np.empty(room, np.uint8)
    return out[: _render(lines, out)].data


def _wide_calls(template: Array, bits: Array, absent: Array | None) -> str:
    """The sample columns of a line that has alleles of two digits."""
    genotypes, _ = genotypes_of(unpack_bits(bits, len(template) // 2))
    marks, separators = genotypes.tolist(), list(template[1::2].tobytes().decode())
    if absent is not None:
        for sample in np.flatnonzero(unpack_bits(absent & bits[0], len(marks))).tolist():
            marks[sample] = separators[sample - 1] = ""
    pairs = zip(marks, separators, strict=True)
    return "".join(f"{'.' if mark == -1 else mark}{separator}" for mark, separator in pairs)


def _absent_sets(sets: Labels | None, sites: int, tables: Tables) -> tuple[Array, Array]:
    """Some sites' distinct sets as bits, and each site's row. A call keeps its first haplotype."""
    num_samples = tables.topology.num_samples
    entries, index = sets.entries() if sets else ([b""], np.zeros(sites, np.int64))
    bits = np.empty((len(entries) - 1, words_for(num_samples)), np.uint64)
    for row, samples in enumerate(map(set_samples, entries[1:])):
        flags = np.zeros(num_samples, bool)
        flags[samples[samples % tables.samples.ploidy != 0]] = True
        bits[row] = pack_bits(flags)
    return bits, index - 1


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


def _template(tables: Tables) -> Array:
    call, ploidy = b"0|" if tables.samples.phased else b"0/", tables.samples.ploidy
    template = np.tile(np.frombuffer(call, np.uint8), tables.topology.num_samples)
    template[2 * ploidy - 1 :: 2 * ploidy] = ord("\t")
    template[-1] = ord("\n")
    return template


def _blocks(
    tables: Tables, fields: Fields
) -> Iterator[tuple[slice, SiteBlock, list[tuple[str, str]], list[str]]]:
    """Each run of sites, its genotypes, and each row's ID, FILTER and extent if there are any."""
    decoder, offsets = Decoder(tables), tables.mutations.site_offsets
    for start, stop in block_edges(np.diff(offsets) + 1, tables.topology.num_samples):
        block, row = decoder.decode(np.arange(start, stop))
        # Repeats of a mutation share a row, which takes the labels of the first.
        mutation = offsets[start] + row.searchsorted(np.arange(len(block.alleles)))
        labels, extents = [], [] if fields.extents is None else fields.extents[mutation].tolist()
        if fields.labels is not None:
            labels = list(zip(*(texts[mutation].tolist() for texts in fields.labels), strict=True))
        yield slice(start, stop), block, labels, extents


def _cut(whole: Drafts) -> Iterator[Drafts]:
    sizes = whole.text_offsets[:-1] + len(whole.template) * np.arange(len(whole.absent_row))
    for first, last in pairwise(run_offsets(sizes // _CHUNK_BYTES).tolist()):
        yield whole._replace(
            text_offsets=whole.text_offsets[first : last + 1],
            row_offsets=whole.row_offsets[first : last + 1],
            absent_row=whole.absent_row[first:last],
        )


def chunks(tables: Tables, fields: Fields, split_alleles: bool) -> Iterator[Drafts]:
    """All the lines, cut in a way that depends on the graph alone."""
    template, contig, numbers = _template(tables), fields.contig, count(1)
    stem, sets = contig.replace(";", "_"), tables.mutations.by_site(tables.mutations.absent)
    for span, block, labels, extents in _blocks(tables, fields):
        absent, site_absent = _absent_sets(sets and sets[span], len(block.position), tables)
        texts, rows, row_offsets, absent_row = [], [], [0], []
        columns = block.position.tolist(), pairwise(block.offsets.tolist()), fields.info[span]
        for position, (start, end), info, short in zip(*columns, site_absent.tolist(), strict=True):
            ref = block.alleles[start]
            for own in _alt_rows(block, start, end, labels, extents, split_alleles):
                alts = [block.alleles[own[0]]] if len(own) == 1 else [block.alleles[r] for r in own]
                if labels:
                    name, verdict = labels[own[0] if own else start]
                else:
                    name = f"{stem}:{position}:{_identifier(ref, alts, next(numbers))}"
                    verdict = "PASS"
                notes = info
                if extents and own and (extent := extents[own[0]]):
                    notes = extent if info == "." else f"{info};{extent}"
                listed = ",".join(alts) or "."
                text = f"{contig}\t{position}\t{name}\t{ref}\t{listed}\t.\t{verdict}\t{notes}\tGT\t"
                if len(own) < 10:
                    rows += [start, *own]
                else:
                    lacking = None if short == NULL else absent[short]
                    text += _wide_calls(template, block.bits[[start, *own]], lacking)
                texts.append(text)
                row_offsets.append(len(rows))
                absent_row.append(short)
        data = (joined := "".join(texts)).encode()
        lengths = map(len, texts if joined.isascii() else map(str.encode, texts))
        yield from _cut(
            Drafts(
                template,
                block.bits,
                np.frombuffer(data, np.uint8),
                offsets_of(np.fromiter(lengths, np.int64)),
                np.fromiter(rows, np.int64),
                np.fromiter(row_offsets, np.int64),
                absent,
                np.fromiter(absent_row, np.int64),
            )
        )
