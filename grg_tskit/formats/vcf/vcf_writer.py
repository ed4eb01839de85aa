"""The lines of a VCF: copies of the line in which everybody has REF, with the carriers put in."""

import io
import os
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from ...core.aliases import OutputFile
from ...core.arrays import Array, offsets_of, run_offsets
from ...core.jit import ONE, ZERO, at, bit, helper, kernel, lowest_bit
from ...core.threads import map_in_order
from ..cohorts.calls import ABSENT, MISSING
from ..files import as_path
from ..outputs import replacing
from ..records import LineBits, Records
from ..registry import check_name
from ..text.bgzf import DEFAULT_LEVEL, END_BLOCK, blocks_of
from .vcf_header import Export

_CHUNK_BYTES = 8 << 20
_DOT, _DIGIT = b".0"


class _Drafts(NamedTuple):
    """Some lines, ready to be rendered on any thread."""

    template: Array  # a 0 and a separator for each sample
    text: Array  # the first columns of each line
    text_offsets: Array
    calls: LineBits  # A line has no rows if `text` is all of it.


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
def _render(lines: _Drafts, out: Array) -> int:
    template, text, text_offsets, (bits, rows, row_offsets, absent, absent_row) = lines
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
            if absent_row[line] == 0:
                place += len(template)
            else:
                calls = out[place : place + len(template)]
                place += _shorten(calls, absent[absent_row[line]], bits[rows[first]])
    return place


def _rendered(lines: _Drafts) -> memoryview:
    room = len(lines.calls.absent_row) * len(lines.template) + np.ptp(lines.text_offsets)
    out = np.empty(room, np.uint8)
    return out[: _render(lines, out)].data


def _wide_calls(template: Array, line: Records) -> str:
    """The sample columns of a line that has alleles of two digits."""
    alleles = np.arange(line.num_alleles[0], dtype=np.int32)
    [codes] = line.coded(len(template) // 2, ABSENT, MISSING, alleles)
    marks = np.array([*map(str, alleles), "", "."], object)[codes]  # The last two are negative.
    separators = np.array(list(template[1::2].tobytes().decode()), object)
    separators[np.flatnonzero(codes == ABSENT) - 1] = ""
    return "".join(marks + separators)


def _template(records: Records, individuals: int) -> Array:
    call, ploidy = b"0|" if records.phased else b"0/", records.ploidy
    template = np.tile(np.frombuffer(call, np.uint8), individuals * ploidy)
    template[2 * ploidy - 1 :: 2 * ploidy] = ord("\t")
    template[-1] = ord("\n")
    return template


def _drafts(records: Records, individuals: int) -> Iterator[_Drafts]:
    template, calls, counts = _template(records, individuals), records.calls, records.num_alleles
    texts = [f"{text}\tGT\t" for text in records.texts]
    for line in np.flatnonzero(is_wide := counts > 10).tolist():
        texts[line] += _wide_calls(template, records.between(line, line + 1))
    calls = calls._replace(
        rows=calls.rows[np.repeat(~is_wide, counts)], row_offsets=offsets_of(counts * ~is_wide)
    )
    data = np.frombuffer((joined := "".join(texts)).encode(), np.uint8)
    lengths = map(len, texts if joined.isascii() else map(str.encode, texts))
    offsets = offsets_of(np.fromiter(lengths, np.int64))
    sizes = offsets[:-1] + len(template) * np.arange(len(texts))
    for first, last in pairwise(run_offsets(sizes // _CHUNK_BYTES).tolist()):
        yield _Drafts(template, data, offsets[first : last + 1], calls.between(first, last))


def write_text(output: Any, pieces: Iterable[Any]) -> None:
    """Write bytes to a path, or to an open file of either mode."""
    if isinstance(output, str | os.PathLike) or not hasattr(output, "write"):
        with replacing(output) as file:
            return file.writelines(pieces)
    binary = isinstance(getattr(output, "file", output), io.RawIOBase | io.BufferedIOBase)
    for piece in pieces:
        output.write(bytes(piece) if binary else str(piece, "utf-8"))


def write_vcf_text(
    output: OutputFile, lines: Callable[[Any], Iterator[Any]], level: int = DEFAULT_LEVEL
) -> None:
    """`lines` gives the text, each piece packed by the function that it is given."""
    pieces = lines(memoryview)
    if isinstance(output, str | os.PathLike):
        check_name(output, "VCF")
        if as_path(output).suffix.lower() in (".gz", ".bgz"):
            pieces = chain(lines(partial(blocks_of, level=level)), [END_BLOCK])
    write_text(output, pieces)


def write(output: OutputFile, export: Export) -> None:
    header = export.header

    def lines(pack: Callable[[Any], Any]) -> Iterator[Any]:
        """The header waits for the checks of the first lines, so that a refusal writes nothing."""
        drafts = chain.from_iterable(_drafts(some, len(export.names)) for some in export.records)
        pieces = map_in_order(lambda some: pack(_rendered(some)), drafts, export.threads)
        yield from chain([pack(header)], list(islice(pieces, 1)), pieces)

    write_vcf_text(output, lines, export.compression_level)
