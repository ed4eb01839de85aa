"""DEFLATE (RFC 1951) for the lines of a large VCF, which are mostly one call repeated.

libdeflate spends as long on such a run as on any text, and ISA-L and zlib-ng are quick but make
files half as large again. This steps over a run a word at a time. It takes any text.
"""

import heapq
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.jit import ZERO, at, helper, kernel, load_word, lowest_bit

#: The symbols are the bytes, the end of a block, the lengths, and here also the distances.
_END, _LENGTHS, _DISTANCES, _SYMBOLS = 256, 257, 286, 316
_SHORTEST, _LONGEST, _WINDOW = 3, 258, 1 << 15
#: Other matches than a run are found by their first two words, among this many earlier places.
_TRIES, _HASH_BITS, _MIX = 4, 12, np.uint64(0x9E3779B97F4A7C15)
#: A match of this length ends the search, and no place inside it is remembered.
_GOOD = 64
#: A far match must be this much longer than a run to pay for its distance.
_FAR_COST = 4
_HEADER_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15]


def _tokens_by_value(first: int, widths: list[int], least: int) -> Array:
    """A token has a symbol in nine bits, its number of extra bits in four, and then those bits."""
    runs = [first + n | w << 9 | np.arange(1 << w) << 13 for n, w in enumerate(widths)]
    return np.concatenate([[0] * least, *runs], dtype=np.int32)


_LENGTH_TOKENS = _tokens_by_value(_LENGTHS, [max(n // 4 - 1, 0) for n in range(28)], _SHORTEST)
_LENGTH_TOKENS[_LONGEST] = _DISTANCES - 1
_DISTANCE_TOKENS = _tokens_by_value(_DISTANCES, [max(n // 2 - 1, 0) for n in range(30)], 1)


class _Matcher(NamedTuple):
    text: Array
    period: int
    latest: Array  # by hash, the last place that was remembered
    before: Array  # by place in the window, the one before it with that hash
    length_tokens: Array
    distance_tokens: Array


@helper
def _agreeing(text: Array, earlier: int, place: int, limit: int) -> int:
    """How many bytes agree, up to `limit`. Eight more must be there to read."""
    for length in range(0, limit, 8):
        differs = load_word(text, earlier + length) ^ load_word(text, place + length)
        if differs != ZERO:
            return min(length + (lowest_bit(differs) >> 3), limit)
    return limit


@helper
def _remember(matcher: _Matcher, place: int) -> int:
    """Return the last place that starts alike."""
    key = (load_word(matcher.text, place) * _MIX + load_word(matcher.text, place + 8)) * _MIX
    key >>= np.uint64(64 - _HASH_BITS)
    earlier = matcher.before[at(place & (_WINDOW - 1))] = matcher.latest[key]
    matcher.latest[key] = place
    return earlier


@helper
def _match(matcher: _Matcher, start: int, place: int, end: int) -> tuple[int, int]:
    """The length and distance of a match within the block from `start` to `end`."""
    text, distance = matcher.text, matcher.period
    limit = min(_LONGEST, end - place, len(text) - place - 16)
    first = max(start, place - _WINDOW + 1)
    if limit < _SHORTEST:
        return 0, 0
    length = _agreeing(text, place - distance, place, limit) if place - distance >= first else 0
    if length < _GOOD:
        earlier, to_beat = _remember(matcher, place), length + _FAR_COST
        for _ in range(_TRIES):
            if earlier < first:
                break
            found = _agreeing(text, earlier, place, limit)
            if found > to_beat:
                length, to_beat, distance = found, found, place - earlier
            earlier = matcher.before[at(earlier & (_WINDOW - 1))]
    if length < _GOOD:
        for inside in range(place + 2, place + length, 2):  # An allele and its separator.
            _remember(matcher, inside)
    return length, distance


@kernel
def _tokenize(matcher: _Matcher, bounds: Array, tokens: Array, counts: Array) -> int:
    used = 0
    for block in range(len(bounds) - 1):
        place, end = bounds[block], bounds[block + 1]
        while place < end:
            length, distance = _match(matcher, bounds[block], place, end)
            if length < _SHORTEST:
                tokens[at(used)] = matcher.text[at(place)]
                used, place = used + 1, place + 1
            else:
                tokens[at(used)] = matcher.length_tokens[at(length)]
                tokens[at(used + 1)] = matcher.distance_tokens[at(distance)]
                used, place = used + 2, place + length
        tokens[used] = _END
        used += 1
    for token in tokens[:used]:
        counts[at(token & 511)] += 1
    return used


@kernel
def _encode(
    tokens: Array, codes: Array, widths: Array, lead: int, lead_width: int, out: Array, ends: Array
) -> None:
    """Write each block's bits after those of `lead`, and fill up its last byte."""
    pending, width, used, block = lead, lead_width, 0, 0
    for token in tokens:
        symbol = at(token & 511)
        pending |= (codes[symbol] | token >> 13 << widths[symbol]) << width
        width += widths[symbol] + (token >> 9 & 15) + 7 * (token == _END)
        while width >= 8:
            out[at(used)] = pending & 255
            pending, width, used = pending >> 8, width - 8, used + 1
        if token == _END:
            block += 1
            ends[block], pending, width = used, lead, lead_width


def _huffman(counts: Array, widest: int) -> tuple[list[int], list[int]]:
    """Each symbol's code, first bit lowest, and its width."""
    counts = np.maximum(counts, np.arange(len(counts)) < 2)  # A code needs two symbols.
    heap = sorted((count, [symbol]) for symbol, count in enumerate(counts.tolist()) if count)
    codes, widths = [0] * len(counts), [0] * len(counts)
    while len(heap) > 1:
        (weight, some), (more, others) = heapq.heappop(heap), heapq.heappop(heap)
        heapq.heappush(heap, (weight + more, joined := some + others))
        for symbol in joined:
            widths[symbol] += 1
    if max(widths) > widest:
        return _huffman((counts + 3) // 4, widest)
    taken = 0
    for width, symbol in sorted((widths[symbol], symbol) for symbol in heap[0][1]):
        codes[symbol] = int(f"{taken:0{widest}b}"[:width][::-1], 2)
        taken += 1 << widest - width
    return codes, widths


def _header(widths: list[int]) -> tuple[int, int]:
    """The bits that start a last block with codes of these widths, and their number."""
    listed = []  # a symbol, its extra bits, and their number
    for width, run in groupby(widths):
        left = len(list(run))
        while width == 0 and left >= 3:
            left -= (zeros := min(left, 138))
            listed.append((18, zeros - 11, 7) if zeros >= 11 else (17, zeros - 3, 3))
        listed += [(width, 0, 0)] * left
    codes, sizes = _huffman(np.bincount([item[0] for item in listed], minlength=19), 7)
    fields = [(1, 1), (2, 2), (_DISTANCES - 257, 5), (_SYMBOLS - _DISTANCES - 1, 5), (19 - 4, 4)]
    fields += [(sizes[symbol], 3) for symbol in _HEADER_ORDER]
    fields += [(codes[s] | extra << sizes[s], sizes[s] + size) for s, extra, size in listed]
    bits, count = 0, 0
    for value, size in fields:
        bits, count = bits | value << count, count + size
    return bits, count


def deflated(text: Array, block_bytes: int, period: int) -> list[bytes]:
    """A stream for each block of the text. Its runs repeat every `period` bytes."""
    bounds = np.append(np.arange(0, len(text), block_bytes), len(text))
    places = np.full(1 << _HASH_BITS, -1), np.empty(_WINDOW, np.int64)
    matcher = _Matcher(text, period, *places, _LENGTH_TOKENS, _DISTANCE_TOKENS)
    tokens, counts = np.empty(len(text) + len(bounds), np.int32), np.zeros(_SYMBOLS, np.int64)
    tokens = tokens[: _tokenize(matcher, bounds, tokens, counts)]
    codes, widths = np.hstack([_huffman(part, 15) for part in np.split(counts, [_DISTANCES])])
    bits, count = _header(widths.tolist())
    start = bits.to_bytes(count // 8 + 1, "little")
    out, ends = np.empty(4 * len(tokens), np.uint8), np.zeros(len(bounds), np.int64)
    _encode(tokens, codes, widths, start[-1], count % 8, out, ends)
    return [start[:-1] + out[first:end].tobytes() for first, end in pairwise(ends.tolist())]
