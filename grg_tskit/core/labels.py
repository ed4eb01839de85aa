"""A column that says more of each row: a number, a text or a set of samples, or else nothing."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, AnyStr, NamedTuple

import numpy as np

from .arrays import Array, offsets_of
from .errors import InputError
from .jit import at, helper, kernel

_R, _S, _ZERO = b"rs0"
_MOST_DIGITS = 18
_FNV_START, _FNV_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)


def to_text(data: bytes) -> str:
    """Decode so that `to_bytes` gives the same bytes back, valid UTF-8 or not."""
    return data.decode("utf-8", "surrogateescape")


def to_bytes(text: str) -> bytes:
    try:
        return text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        raise InputError(f"{text!a} is not valid Unicode text") from None


class Coded(NamedTuple):
    """A code is 0 for nothing, a number above that, or `~i` for entry `i` of a pool of bytes."""

    codes: Array
    offsets: Array
    pool: Array


def narrowest(values: Array) -> Array:
    most = max(int(values.max(initial=0)), ~int(values.min(initial=0)))
    return values.astype(np.min_scalar_type(~most), copy=False)


@kernel
def _gather(offsets: Array, pool: Array, entries: Array, gathered: Array) -> None:
    filled = 0
    for entry in entries:
        for place in range(offsets[at(entry)], offsets[at(entry + 1)]):
            gathered[at(filled)], filled = pool[at(place)], filled + 1


@kernel
def _code_identifiers(offsets: Array, pool: Array, codes: Array) -> None:
    """Each entry's rs number, if it is one without a leading zero, or else the entry's own code."""
    for entry in range(len(codes)):
        start, end, number = offsets[entry], offsets[entry + 1], 0
        is_number = 2 < end - start <= 2 + _MOST_DIGITS and pool[start] == _R
        is_number = is_number and pool[start + 1] == _S and pool[start + 2] != _ZERO
        for place in range(start + 2, end if is_number else start):
            is_number &= 0 <= pool[place] - _ZERO <= 9
            number = 10 * number + (pool[place] - _ZERO)
        codes[entry] = number if is_number or start == end else ~entry


@helper
def digest(data: Array, start: int, end: int) -> Any:
    """FNV-1a. Kernels in other files have it compiled in, so it must not change."""
    state = _FNV_START
    for place in range(start, end):
        state = (state ^ np.uint64(data[at(place)])) * _FNV_PRIME
    return state


@kernel
def _hash(offsets: Array, pool: Array, entries: Array, hashes: Array) -> None:
    for index in range(len(entries)):
        hashes[index] = digest(pool, offsets[at(entries[index])], offsets[at(entries[index] + 1)])


class Labels:
    """A column that would hold nothing is None instead, so it costs nothing."""

    def __init__(self, coded: Coded | Callable[[], Coded], stored: Any = None) -> None:
        #: With a function for `coded`, it is decoded from what a file has `stored` when asked for.
        self._coded, self.stored = coded, stored

    @property
    def coded(self) -> Coded:
        if callable(self._coded):
            self._coded = self._coded()
        return self._coded

    @staticmethod
    def of(codes: Array, entries: Sequence[bytes] = ()) -> "Labels | None":
        pool = np.frombuffer(bytearray().join(entries), np.uint8)
        coded = Coded(narrowest(codes), offsets_of(list(map(len, entries))), pool)
        return Labels(coded) if codes.any() else None

    @staticmethod
    def of_ids(ids: Array) -> "Labels | None":
        return Labels.of(ids + 1)

    @staticmethod
    def of_floats(values: Array) -> "Labels | None":
        """NaN is nothing. Any other float32 is the number that its bits spell, plus one."""
        bits = values.astype(np.float32).view(np.uint32).astype(np.int64)
        return Labels.of(np.where(np.isnan(values), 0, bits + 1))

    @staticmethod
    def of_entries(entries: Sequence[AnyStr]) -> "Labels | None":
        """Texts or bytes, of which few differ. An empty one is nothing."""
        code = {entry: ~index for index, entry in enumerate(dict.fromkeys(filter(None, entries)))}
        if not code:
            return None
        if len(code) == 1 and all(entries):  # as when every line has PASS
            codes = np.full(len(entries), ~0)
        else:
            codes = np.fromiter(map(code.get, entries, itertools.repeat(0)), np.int64, len(entries))
        return Labels.of(codes, [to_bytes(e) if isinstance(e, str) else e for e in code])

    @staticmethod
    def of_identifiers(texts: Sequence[str]) -> "Labels | None":
        """`rs12` is the number 12."""
        if not any(texts):
            return None
        joined = "".join(texts)
        sizes = map(len, texts if joined.isascii() else map(to_bytes, texts))
        offsets = offsets_of(np.fromiter(sizes, np.int64, len(texts)))
        pool, codes = (
            np.frombuffer(bytearray(to_bytes(joined)), np.uint8),
            np.empty(len(texts), int),
        )
        _code_identifiers(offsets, pool, codes)
        return Labels(Labels(Coded(codes, offsets, pool))._gathered())

    @staticmethod
    def of_sets(bits: Array) -> "Labels | None":
        """Rows of sample bits. A set is held as its ids or as its bits, whichever is shorter."""
        codes, code = np.zeros(len(bits), np.int64), dict[bytes, int]()
        for row in np.flatnonzero(bits.any(axis=1)).tolist() if bits.max(initial=0) else ():
            codes[row] = code.setdefault(bits[row].tobytes(), ~len(code))
        flags = (np.unpackbits(np.frombuffer(row, np.uint8), bitorder="little") for row in code)
        return Labels.of(codes, [set_bytes(np.flatnonzero(row)) for row in flags])

    def __getitem__(self, rows: Array | slice) -> "Labels | None":
        codes = self.coded.codes[rows]
        return Labels(self.coded._replace(codes=codes)) if codes.any() else None

    def entry(self, row: int) -> bytes:
        """One row's entry in the pool, or no bytes."""
        codes, offsets, pool = self.coded
        index = ~int(codes[row])
        return pool[offsets[index] : offsets[index + 1]].tobytes() if index >= 0 else b""

    def entries(self) -> tuple[list[bytes], Array]:
        """The entries that are in use, after no bytes, and each row's index among them."""
        codes, offsets, pool = self.coded
        index, is_used = -codes.clip(max=0).astype(np.int64), np.zeros(len(offsets), bool)
        is_used[index] = is_used[0] = True
        used, data = np.flatnonzero(is_used)[1:], pool.data
        spans = zip(offsets[used - 1].tolist(), offsets[used].tolist(), strict=True)
        return [b"", *(bytes(data[a:b]) for a, b in spans)], (np.cumsum(is_used) - 1)[index]

    def mapped(self, change: Callable[[bytes], bytes | None] = bytes) -> "Labels | None":
        """With each entry changed, or gone for None. The pool then depends on the rows alone."""
        entries, index = self.entries()
        changed = [change(entry) for entry in entries[1:]]
        distinct = sorted({entry for entry in changed if entry is not None})
        code: dict[bytes | None, int] = {entry: ~number for number, entry in enumerate(distinct)}
        codes = narrowest(np.array([0, *(code.get(entry, 0) for entry in changed)]))[index]
        return Labels.of(codes, distinct)

    def _gathered(self) -> Coded:
        """With an entry for each row that has one, as suits texts that seldom come twice."""
        codes, offsets, pool = self.coded
        entries, codes = ~codes[codes < 0].astype(np.int64), codes.astype(np.int64)
        packed = offsets_of(offsets[entries + 1] - offsets[entries])
        _gather(offsets, pool, entries, gathered := np.empty(packed[-1], np.uint8))
        codes[codes < 0] = ~np.arange(len(entries))
        return Coded(narrowest(codes), packed, gathered)

    def in_row_order(self) -> Coded:
        """The same, with -1 for each row that has an entry, since their order tells which."""
        codes, offsets, pool = self._gathered()
        return Coded(narrowest(codes.clip(-1)), offsets, pool)

    @staticmethod
    def join(parts: Sequence["Labels | None"], lengths: Sequence[int]) -> "Labels | None":
        if not any(parts):
            return None
        codes, sizes, pools, starts, total = [], [], [], dict[int, int](), 0
        for part, length in zip(parts, lengths, strict=True):
            own, offsets, pool = part.coded if part else (np.zeros(length, np.int8), None, None)
            if offsets is not None and len(offsets) > 1:
                if id(pool) not in starts:  # The pieces of one graph share their pool.
                    starts[id(pool)], total = total, total + len(offsets) - 1
                    sizes.append(np.diff(offsets))
                    pools.append(pool)
                own = narrowest(own - (own < 0) * starts[id(pool)])
            codes.append(own)
        offsets = offsets_of(np.concatenate([*sizes, np.empty(0, np.int64)]))
        return Labels(
            Coded(np.concatenate(codes), offsets, np.concatenate([*pools, np.empty(0, np.uint8)]))
        )


def set_bytes(samples: Array) -> bytes:
    """An entry for some samples, which ascend."""
    if len(samples) == 0 or 32 * len(samples) < samples[-1]:
        return b"i" * bool(len(samples)) + samples.astype("<u4").tobytes()
    flags = np.zeros(samples[-1] + 1, bool)
    flags[samples] = True
    return b"b" + np.packbits(flags, bitorder="little").tobytes()


def set_samples(entry: bytes) -> Array:
    if entry[:1] == b"i":
        return np.frombuffer(entry[1:], "<u4").astype(np.int64)
    return np.flatnonzero(np.unpackbits(np.frombuffer(entry[1:], np.uint8), bitorder="little"))


def entries_of(labels: Labels | None, count: int) -> tuple[list[bytes], Array]:
    return labels.entries() if labels else ([b""], np.zeros(count, np.int64))


def text_at(labels: Labels | None, row: int) -> str:
    """One row of a column of texts. It is empty for a row of -1."""
    return to_text(labels.entry(row)) if labels and row != -1 else ""


def samples_at(labels: Labels | None, row: int) -> Array:
    """The same for a column of sets."""
    return set_samples(labels.entry(row) if labels and row != -1 else b"")


def ids_of(labels: Labels | None, count: int) -> Array:
    return (
        np.full(count, -1, np.int32) if labels is None else labels.coded.codes.astype(np.int32) - 1
    )


def floats_of(labels: Labels | None, count: int) -> Array:
    codes = np.zeros(count, np.int64) if labels is None else labels.coded.codes.astype(np.int64)
    return np.where(codes == 0, np.float32("nan"), (codes - 1).astype(np.uint32).view(np.float32))


def texts_of(labels: Labels | None, count: int) -> Array:
    """Strings, of which the empty one stands for nothing."""
    if labels is None:
        return np.full(count, "", object)
    (entries, index), codes = labels.entries(), labels.coded.codes
    texts = np.array(list(map(to_text, entries)), object)[index]
    texts[codes > 0] = [f"rs{number}" for number in codes[codes > 0].tolist()]
    return texts


def digests_of(labels: Labels | None, count: int) -> Array:
    """A word a row: 0 for nothing, and equal where the labels are, but for a chance of 2**-64."""
    if labels is None:
        return np.zeros(count, np.uint64)
    codes, offsets, pool = labels.coded
    digests, entries = codes.astype(np.uint64), ~codes[codes < 0].astype(np.int64)
    if is_few := len(offsets) < len(entries):
        entries, index = np.arange(len(offsets) - 1), entries
    _hash(offsets, pool, entries, hashes := np.empty(len(entries), np.uint64))
    digests[codes < 0] = hashes[index] if is_few else hashes
    return digests


def taken(labels: Labels | None, rows: Array) -> Labels | None:
    """These rows of a column, and nothing for a row of -1."""
    found = np.flatnonzero(rows != -1)
    return labels and overlaid(None, len(rows), found, labels[rows[found]])


def overlaid(labels: Labels | None, count: int, rows: Array, new: Labels | None) -> Labels | None:
    """A column of `count` rows, with those of `new` in the place of `rows`."""
    if len(rows) == 0 or (joined := Labels.join([labels, new], [count, len(rows)])) is None:
        return labels
    codes = joined.coded.codes
    codes[rows] = codes[count:]
    return joined[:count]
