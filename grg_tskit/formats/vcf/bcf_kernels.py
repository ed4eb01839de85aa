"""Parse BCF records, by section 6 of the VCF specification. Unusual calls are left to htslib.

A record is two lengths, the site's fields, and then each FORMAT key's values for all individuals.
Most values are *typed*: a byte has their type and number, or says that the number follows. No
length is trusted. `find_records` checks them all, and the other kernels read only what it passed.
"""

from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.jit import ONE, ZERO, at, bit, helper, kernel, load_word
from ...core.tables import NULL
from ..cohorts.packing import FIRST_HAPLOTYPES, Target

INT8, INT16, INT32, FLOAT, CHAR = 1, 2, 3, 5, 7
#: What a record has: a GT in single bytes; a wider GT, or phase sets; no GT; a broken structure.
PLAIN, UNUSUAL, NO_GT, BROKEN = range(4)
_LENGTHS, _FIXED, _MANY = 8, 32, 15
_TAB, _DOT, _ZERO = b"\t.0"
#: A call's byte is twice its allele plus two, plus one if it is phased. These two are apart.
_NO_VALUE, _END_OF_CALL = 0x80, 0x81
_EACH_BYTE, _REFS = np.uint64(0x0101010101010101), np.uint64(0x0202020202020202)
#: Multiplying by this brings the lowest bit of each byte together at the top of the word.
_GATHER = np.uint64(0x0102040810204080)
#: `id`, `filters`, `info` and `calls` are places in the chunk. `width` is GT's values a call.
RECORD = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("index", "start", "end", "contig", "position", "id", "alleles", "filters"),
            *("filter", "info", "num_info", "calls", "width", "kind", "new_contig"),
        )
    ]
)
#: The `filter` of a record that has none, and of one that has more than one.
NO_FILTER, SEVERAL_FILTERS = -1, -2


class Keys(NamedTuple):
    """What a header says of its records."""

    individuals: int
    is_contig: Array  # by number, whether the header has it
    is_key: Array  # the same for the names of FILTER, INFO and FORMAT
    #: The numbers of these FORMAT keys, or NULL.
    gt: int
    ps: int
    psl: int


@helper
def _unsigned(data: Array, place: int, size: int) -> int:
    value = 0
    for index in range(size):
        value |= int(np.int64(data[place + index])) << 8 * index
    return value


@helper
def _signed(data: Array, place: int, size: int) -> int:
    sign = 1 << 8 * size - 1
    return (_unsigned(data, place, size) ^ sign) - sign


@helper
def _size_of(kind: int) -> int:
    return 1 if kind in (INT8, CHAR) else 2 if kind == INT16 else 4 if kind in (INT32, FLOAT) else 0


@helper
def _number(data: Array, place: int, end: int) -> tuple[int, int]:
    """One typed integer that is not negative, and the place after it, which is NULL if none is."""
    if place < 0 or place >= end:
        return 0, NULL
    kind, count = int(np.int64(data[place])) & 15, data[place] >> 4
    after = place + 1 + _size_of(kind)
    if count != 1 or not INT8 <= kind <= INT32 or after > end:
        return 0, NULL
    value = _signed(data, place + 1, _size_of(kind))
    return value, after if value >= 0 else NULL


@helper
def _typed(data: Array, place: int, end: int, times: int) -> tuple[int, int, int, int]:
    """The type and number of some values, and where so many lists of them start and end.

    The end is NULL if they do not fit, as it is for everything that follows a NULL.
    """
    if place < 0 or place >= end:
        return 0, 0, 0, NULL
    kind, count, start = int(np.int64(data[place])) & 15, int(np.int64(data[place])) >> 4, place + 1
    if count == _MANY:
        count, start = _number(data, start, end)
    after = start + count * _size_of(kind) * times
    is_known = _size_of(kind) > 0 or (kind == 0 and count == 0)
    if start == NULL or after > end or not is_known:
        return 0, 0, 0, NULL
    return kind, count, start, after


@helper
def _is_in(flags: Array, number: int) -> bool:
    return 0 <= number < len(flags) and flags[number]


@kernel
def count_records(data: Array) -> tuple[int, int, int]:
    """The number of whole records, the place after them, and the least end of the next."""
    count, place = 0, 0
    while place + _LENGTHS <= len(data):
        end = place + _LENGTHS + _unsigned(data, place, 4) + _unsigned(data, place + 4, 4)
        if end > len(data):
            return count, place, end
        count, place = count + 1, end
    return count, place, place + _LENGTHS


@helper
def _read_site(data: Array, record: Any, end: int, keys: Keys) -> bool:
    """Go through the fields before the calls, which end at `end`. Return whether they are sound."""
    start = record.start
    record.contig, record.position = _signed(data, start + 8, 4), _signed(data, start + 12, 4) + 1
    record.num_info, record.alleles = _unsigned(data, start + 24, 2), _unsigned(data, start + 26, 2)
    place = record.id = start + _FIXED
    is_sound = _is_in(keys.is_contig, record.contig) and record.alleles > 0
    for _ in range(1 + record.alleles):
        kind, count, first, place = _typed(data, place, end, 1)
        is_sound &= kind == CHAR
        for letter in range(first, first + count):
            is_sound &= data[letter] != _TAB
    record.filters = place
    kind, count, first, place = _typed(data, place, end, 1)
    is_sound &= INT8 <= kind <= INT32 or count == 0
    record.filter = NO_FILTER
    for index in range(count if is_sound else 0):
        number = _signed(data, first + index * _size_of(kind), _size_of(kind))
        is_sound &= _is_in(keys.is_key, number)
        record.filter = SEVERAL_FILTERS if index else number
    record.info = place
    for _ in range(record.num_info):
        key, place = _number(data, place, end)
        is_sound &= _is_in(keys.is_key, key)
        place = _typed(data, place, end, 1)[3]
    return is_sound and place != NULL


@helper
def _kind_of_calls(data: Array, record: Any, place: int, keys: Keys) -> int:
    individuals, found, is_unusual = _unsigned(data, record.start + 28, 3), NO_GT, False
    for _ in range(data[record.start + 31] if keys.individuals else 0):
        key, place = _number(data, place, record.end)
        kind, width, first, place = _typed(data, place, record.end, individuals)
        if place == NULL or individuals != keys.individuals or not _is_in(keys.is_key, key):
            return BROKEN
        is_unusual |= key in (keys.ps, keys.psl)
        if key == keys.gt:
            if found != NO_GT or width == 0 or not INT8 <= kind <= INT32:
                return BROKEN
            found, record.calls, record.width = PLAIN, first, width
            is_unusual |= kind != INT8
    return UNUSUAL if is_unusual and found == PLAIN else found


@kernel
def find_records(data: Array, keys: Keys, records: Array) -> None:
    """Fill in the records, which `count_records` has found to be whole."""
    start = 0
    for index in range(len(records)):
        record = records[index]
        calls = start + _LENGTHS + _unsigned(data, start, 4)
        record.index, record.start, record.kind = index, start, BROKEN
        record.end = calls + _unsigned(data, start + 4, 4)
        if calls >= start + _FIXED and _read_site(data, record, calls, keys):
            record.kind = _kind_of_calls(data, record, calls, keys)
        record.new_contig = index == 0 or record.contig != records[index - 1].contig
        start = record.end


@kernel
def list_texts(data: Array, records: Array, are_alleles: bool, listed: Array) -> int:
    """Copy each ID, or else each allele, with a tab after it. Return the number of bytes.

    A text ends at a zero, and an ID that is a dot is none.
    """
    filled = 0
    for index in range(len(records)):
        record = records[index]
        place = _typed(data, record.id, record.end, 1)[3] if are_alleles else record.id
        for _ in range(record.alleles if are_alleles else 1):
            _, _, letter, place = _typed(data, place, record.end, 1)
            start = filled
            while letter < place and data[letter] != 0:
                listed[filled], filled, letter = data[letter], filled + 1, letter + 1
            filled -= not are_alleles and filled == start + 1 and listed[start] == _DOT
            listed[filled], filled = _TAB, filled + 1
    return filled


@kernel
def find_values(data: Array, records: Array, key: int, found: Array) -> None:
    """Each record's type, number and start of an INFO key's values, or with NULL of FILTER's."""
    for index in range(len(records)):
        record = records[index]
        place = record.info
        if key == NULL:
            found[index, 0], found[index, 1], found[index, 2], _ = _typed(
                data, record.filters, record.end, 1
            )
        for _ in range(0 if key == NULL else record.num_info):
            own, place = _number(data, place, record.end)
            kind, count, first, place = _typed(data, place, record.end, 1)
            if own == key:
                found[index, 0], found[index, 1], found[index, 2] = kind, count, first
                break


@kernel
def read_integers(data: Array, records: Array, key: int, values: Array) -> None:
    """Set each individual's value of a FORMAT key in each record. A missing one is negative.

    Of a key that is declared as a float or as text, only the zeros are read.
    """
    for index in range(len(records)):
        record = records[index]
        place = record.start + _LENGTHS + _unsigned(data, record.start, 4)
        for _ in range(data[record.start + 31]):
            own, place = _number(data, place, record.end)
            kind, width, first, place = _typed(data, place, record.end, values.shape[1])
            size, zero = _size_of(kind), _ZERO if kind == CHAR else 0
            for individual in range(values.shape[1] if own == key and width else 0):
                value = _signed(data, first + individual * width * size, size) - zero
                values[index, individual] = value if kind <= INT32 or value == 0 else NULL


@helper
def _read_word(data: Array, place: int) -> tuple[Any, Any, bool]:
    """Of 32 diploid calls: their ALTs, their marks of phase, and whether all are of 0 and 1."""
    alts, marks, stray = ZERO, ZERO, ZERO
    for part in range(8):
        stray |= load_word(data, place + 8 * part) ^ _REFS
    if stray & ~_EACH_BYTE == ZERO:  # Most words have no carrier.
        return ZERO, ZERO, True
    stray = ZERO
    for part in range(8):
        values, shift = load_word(data, place + 8 * part) - _REFS, np.uint64(8 * part)
        alts |= ((values >> ONE & _EACH_BYTE) * _GATHER) >> np.uint64(56) << shift
        marks |= ((values & _EACH_BYTE) * _GATHER) >> np.uint64(56) << shift
        stray |= values
    return alts, marks, stray & ~(_EACH_BYTE * np.uint64(3)) == ZERO


@helper
def _read_call(data: Array, record: Any, line: int, target: Target, individual: int) -> bool:
    """Return False if the call is not plain."""
    first, start = target.offsets[line], individual * target.ploidy
    place, has_ended = record.calls + individual * record.width, False
    unordered, differs, leading = False, False, 0
    for slot in range(target.ploidy):
        value = int(np.int64(data[place + slot])) if slot < record.width else _END_OF_CALL
        word, flag = at((start + slot) >> 6), bit(start + slot)
        if value == _END_OF_CALL and slot > 0:
            target.rows[first, word] |= flag
            target.absent[line, word] |= flag
            has_ended = True
            continue
        allele = (value >> 1) - 1
        if has_ended or value >= _NO_VALUE or allele >= record.alleles:
            return False
        if allele != 0:
            target.rows[first + max(allele, 0), word] |= flag
        leading = leading if slot else allele
        differs, unordered = differs | (allele != leading), unordered | (slot > 0 and not value & 1)
    for sample in range(start, start + target.ploidy if differs and unordered else start):
        target.unphased[line, at(sample >> 6)] |= bit(sample)
    return True


@helper
def _read_record(data: Array, record: Any, line: int, target: Target) -> bool:
    """Return False if the record is not plain. Its rows may then hold anything."""
    by_word = target.ploidy == record.width == 2 and record.alleles > 1
    for first in range(0, target.individuals, 32):
        if by_word and first + 32 <= target.individuals:
            alts, marks, is_plain = _read_word(data, record.calls + 2 * first)
            if is_plain:
                if alts != ZERO:
                    mixed = (alts ^ alts >> ONE) & ~(marks >> ONE) & FIRST_HAPLOTYPES
                    target.rows[target.offsets[line] + 1, at(first >> 5)] = alts
                    target.unphased[line, at(first >> 5)] = mixed * np.uint64(3)
                continue
        for individual in range(first, min(first + 32, target.individuals)):
            if not _read_call(data, record, line, target, individual):
                return False
    return True


@kernel
def read_calls(data: Array, records: Array, target: Target, is_read: Array) -> None:
    """No record may be wider than the target's ploidy."""
    for line in range(len(records)):
        is_read[line] = records[line].kind == PLAIN and _read_record(
            data, records[line], line, target
        )
