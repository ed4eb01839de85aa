"""Parse the text of VCF lines. Whatever is not plain is left to htslib."""

from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.jit import ZERO, at, bit, find_byte, helper, kernel, load_word, lowest_bit
from ...core.labels import digest
from ...core.tables import NULL
from ..cohorts.calls import NO_SET
from ..cohorts.packing import FIRST_HAPLOTYPES, Target

#: What a line's FORMAT says: GT first; that and PSL; no GT; GT, but not first.
PLAIN, HAS_PHASE_SETS, NO_GT, LATE_GT = range(4)
_TAB, _NEWLINE, _RETURN, _SPACE, _COLON, _COMMA, _DOT, _BAR, _SLASH, _MINUS = b"\t\n\r :,.|/-"
_ZERO, _G, _T, _P, _S, _L = b"0GTPSL"
_LARGEST = 2**63 - 2
#: Two diploid calls of REF, each with its tab, and the bits that turn a 0 in them into a 1.
_PHASED, _UNPHASED = (np.frombuffer(2 * call, "<u8")[0] for call in (b"0|0\t", b"0/0\t"))
_ONES = np.uint64(0x0001000100010001)
#: Multiplying by this brings those four bits together at the top of the word.
_GATHER = np.uint64(1 << 60 | 1 << 45 | 1 << 30 | 1 << 15)
_CALL, _LOW_BITS, _HIGH_BITS = map(np.uint64, (0xFFFFFF, 0x0101010101010101, 0x8080808080808080))

#: Where a line and its columns start in the text. `phase_set` is the number of PS's field, or 0.
LINE = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("index", "start", "end", "pos", "id", "ref", "alt", "qual", "filter", "info"),
            *("format", "calls", "position", "alleles", "kind", "phase_set", "new_contig"),
        )
    ]
)


@helper
def _read_number(text: Array, place: int, end: int) -> tuple[int, int]:
    """The value of the digits at `place`, or NULL if there are none or too many, and their end."""
    value, start = 0, place
    while place < end and 0 <= text[at(place)] - _ZERO <= 9:
        digit = text[at(place)] - _ZERO
        if value > _LARGEST // 10 - (digit > _LARGEST % 10):
            return NULL, place
        value, place = 10 * value + digit, place + 1
    return value if place > start else NULL, place


@helper
def _next_column(text: Array, place: int, end: int) -> int:
    return find_byte(text, _TAB, min(place, end), end) + 1


@helper
def _read_format(text: Array, line: Any) -> None:
    line.kind, line.phase_set, fields, place = NO_GT, 0, 0, line.format
    while place < line.calls:
        end = find_byte(text, _COLON, place, line.calls - 1)
        if end - place == 2 and text[place] == _G and text[place + 1] == _T:
            line.kind = LATE_GT if fields else PLAIN
        is_ps = end - place >= 2 and text[place] == _P and text[place + 1] == _S
        if is_ps and end - place == 2:
            line.phase_set = fields
        elif is_ps and line.kind == PLAIN and text[place + 2] == _L:
            line.kind = HAS_PHASE_SETS
        fields, place = fields + 1, end + 1


@kernel
def find_lines(text: Array, ends: Array, lines: Array) -> int:
    """Fill in the lines that are not blank, and return their number.

    A line that lacks a column up to INFO, or a position, gets NULL as its position.
    """
    count, start = 0, 0
    for index in range(len(ends)):
        end = ends[index]
        while end > start and text[end - 1] in (_TAB, _RETURN, _SPACE):
            end -= 1
        if end > start:
            line = lines[count]
            line.index, line.start, line.end = index, start, end
            line.pos = _next_column(text, start, end)
            line.position, after = _read_number(text, line.pos, end)
            line.id = after + 1
            line.ref = _next_column(text, line.id, end)
            line.alt = _next_column(text, line.ref, end)
            line.qual = _next_column(text, line.alt, end)
            line.filter = _next_column(text, line.qual, end)
            line.info = _next_column(text, line.filter, end)
            line.format = _next_column(text, line.info, end)
            line.calls = _next_column(text, line.format, end)
            if line.info > end or text[after] != _TAB:
                line.position = NULL
            else:
                line.alleles = 1 if line.qual - line.alt == 2 and text[line.alt] == _DOT else 2
                for place in range(line.alt, line.qual):
                    line.alleles += text[at(place)] == _COMMA
                _read_format(text, line)
            before = lines[max(count - 1, 0)]
            line.new_contig = count == 0 or line.pos - start != before.pos - before.start
            for offset in range(0 if line.new_contig else line.pos - 1 - start):
                line.new_contig |= text[start + offset] != text[before.start + offset]
            count += 1
        start = ends[index] + 1
    return count


@kernel
def list_alleles(text: Array, lines: Array, listed: Array) -> int:
    """Copy each REF and ALT with a tab after it. Return the number of bytes."""
    filled = 0
    for index in range(len(lines)):
        line = lines[index]
        for place in range(line.ref, line.qual if line.alleles > 1 else line.alt):
            is_comma = place >= line.alt and text[at(place)] == _COMMA
            listed[at(filled)] = _TAB if is_comma else text[at(place)]
            filled += 1
    return filled


@kernel
def list_labels(text: Array, lines: Array, listed: Array) -> int:
    """The same for each ID and FILTER, but with nothing for a dot."""
    filled = 0
    for index in range(len(lines)):
        line = lines[index]
        for start, end in ((line.id, line.ref), (line.filter, line.info)):
            for place in range(start + (end - start == 2 and text[start] == _DOT), end):
                listed[at(filled)], filled = text[at(place)], filled + 1
    return filled


@helper
def _read_word(text: Array, place: int) -> tuple[Any, int]:
    """The bits of 32 diploid calls, and which separator they have if they are all of 0 and 1."""
    pattern = _PHASED if text[at(place + 1)] == _BAR else _UNPHASED
    word, stray = ZERO, ZERO
    for pair in range(16):
        stray |= load_word(text, place + 8 * pair) ^ pattern
    for pair in range(16 if stray != ZERO else 0):  # Most words have no carrier.
        ones = load_word(text, place + 8 * pair) ^ pattern
        word |= (ones * _GATHER) >> np.uint64(60) << np.uint64(4 * pair)
    return word, text[at(place + 1)] if stray & ~_ONES == ZERO else 0


@helper
def _next_tab(text: Array, place: int, end: int) -> int:
    """The place of the next tab, or else `end`. A call's fields are too few for `find_byte`."""
    while place + 8 <= end:
        word = load_word(text, place) ^ (_LOW_BITS * np.uint64(_TAB))
        zeros = (word - _LOW_BITS) & ~word & _HIGH_BITS
        if zeros != ZERO:
            return place + (lowest_bit(zeros) >> 3)
        place += 8
    while place < end and text[at(place)] != _TAB:
        place += 1
    return place


@helper
def _is_diploid_ref(text: Array, place: int) -> bool:
    call, after = load_word(text, place) & _CALL, text[at(place + 3)]
    is_ref = (call == _PHASED & _CALL) | (call == _UNPHASED & _CALL)
    return is_ref & ((after == _COLON) | (after == _TAB))


@helper
def _read_plain_words(
    text: Array, line: Any, index: int, target: Target, individual: int, place: int
) -> int:
    """Read diploid calls of 0 and 1, a word of them at a time. Return how many there were."""
    row, first = target.rows[target.offsets[index] + 1], individual
    while individual + 32 < target.individuals and place + 128 <= line.end:
        word, separator = _read_word(text, place)
        if not separator:
            break
        row[at(individual >> 5)] = word
        if separator == _SLASH:
            mixed = (word ^ (word >> np.uint64(1))) & FIRST_HAPLOTYPES
            target.unphased[index, at(individual >> 5)] = mixed * np.uint64(3)
        individual, place = individual + 32, place + 128
    return individual - first


@helper
def _read_allele(text: Array, place: int, end: int) -> tuple[int, int]:
    """The allele's index, NULL for a dot, or one that no line has; and the place after it."""
    if place < end and text[at(place)] == _DOT:
        return NULL, place + 1
    allele, place = _read_number(text, place, end)
    return _LARGEST if allele == NULL else allele, place


@helper
def _read_call(
    text: Array, line: Any, index: int, target: Target, individual: int, place: int
) -> int:
    """Return the place after one individual's GT, or NULL if it is not plain."""
    rows, first, end = target.rows, target.offsets[index], line.end
    start = sample = individual * target.ploidy
    unordered, differs, leading, stop = False, False, 0, start + target.ploidy
    while place < end:
        byte = text[at(place)]
        if byte in (_BAR, _SLASH):
            # VCF 4.4 allows one before the first allele too, whose place follows from the others'.
            unordered |= byte == _SLASH and sample > start
            place += 1
        elif sample > start:
            break
        allele, place = _read_allele(text, place, end)
        if allele >= line.alleles or sample == stop:
            return NULL
        if allele != 0:
            rows[first + max(allele, 0), at(sample >> 6)] |= bit(sample)
        leading = allele if sample == start else leading
        differs, sample = differs | (allele != leading), sample + 1
    for lacking in range(sample, stop):
        rows[first, at(lacking >> 6)] |= bit(lacking)
        target.absent[index, at(lacking >> 6)] |= bit(lacking)
    for mixed in range(start, stop if differs and unordered else start):
        target.unphased[index, at(mixed >> 6)] |= bit(mixed)
    return place if sample > start else NULL


@helper
def _read_line(text: Array, line: Any, index: int, target: Target) -> bool:
    """Return False if the line is not plain. Its rows may then hold anything."""
    place, end, individual = line.calls, line.end, 0
    by_word = target.ploidy == 2 and line.alleles > 1
    while individual < target.individuals:
        if by_word and individual & 31 == 0:
            count = _read_plain_words(text, line, index, target, individual, place)
            individual, place = individual + count, place + 4 * count
        if by_word and place + 8 <= end and _is_diploid_ref(text, place):
            place += 3
        else:
            place = _read_call(text, line, index, target, individual, place)
        if place == NULL:
            return False
        if place < end and text[at(place)] == _COLON:
            place = _next_tab(text, place, end)
        if place < end and text[at(place)] != _TAB:
            return False
        individual, place = individual + 1, place + 1
    return place == end + 1


@kernel
def read_calls(text: Array, lines: Array, target: Target, is_read: Array) -> None:
    for index in range(len(lines)):
        is_read[index] = lines[index].kind == PLAIN and _read_line(
            text, lines[index], index, target
        )


@helper
def _is_phased_heterozygote(text: Array, start: int, end: int) -> bool:
    """Of a GT that has been read. Alleles are compared as text."""
    start += text[start] in (_BAR, _SLASH)
    size, differs = find_byte(text, _BAR, start, end) - start, False
    for place in range(start, end):
        if text[at(place)] == _SLASH:
            return False
        differs |= text[at(place)] != (
            _BAR
            if (place - start) % (size + 1) == size
            else text[at(start + (place - start) % (size + 1))]
        )
    return differs or (end - start + 1) % (size + 1) != 0


@kernel
def read_phase_sets(text: Array, lines: Array, sets: Array) -> None:
    """Give each phased heterozygote of one line the digest of its PS, as `digests_of` would."""
    line = lines[0]
    place = line.calls
    for individual in range(len(sets)):
        end = _next_tab(text, place, line.end)
        is_ref = place + 8 <= line.end and _is_diploid_ref(text, place)
        if not is_ref and _is_phased_heterozygote(text, place, find_byte(text, _COLON, place, end)):
            for _ in range(line.phase_set):
                place = min(find_byte(text, _COLON, place, end) + 1, end)
            stop, sets[individual] = find_byte(text, _COLON, place, end), NO_SET
            if stop > place and text[place] != _DOT and text[place] != _MINUS:
                sets[individual] = digest(text, place, stop)
        place = end + 1


@helper
def _field_number(text: Array, line: Any, key: Array) -> int:
    """Which of the line's FORMAT fields has this key, or NULL."""
    field, place = 0, line.format
    while place < line.calls:
        end = find_byte(text, _COLON, place, line.calls - 1)
        is_same = end - place == len(key)
        for offset in range(len(key) if is_same else 0):
            is_same &= text[place + offset] == key[offset]
        if is_same:
            return field
        field, place = field + 1, end + 1
    return NULL


@kernel
def read_integers(text: Array, lines: Array, key: Array, values: Array) -> None:
    """Set each individual's value of a FORMAT key, on each line, where it is a whole number."""
    for index in range(len(lines)):
        line = lines[index]
        field, place, end = _field_number(text, line, key), line.calls, line.end
        for individual in range(0 if field == NULL else values.shape[1]):
            stop, colons = _next_tab(text, place, end), 0
            while place < stop and colons < field:
                place, colons = place + 1, colons + (text[at(place)] == _COLON)
            value, place = _read_number(text, place, stop)
            while place < stop and text[at(place)] in (_DOT, _ZERO):  # as in 0.0
                place += 1
            if place >= stop or text[at(place)] in (_COLON, _COMMA):
                values[index, individual] = min(value, 2**31 - 1)
            place = min(stop + 1, end)
