"""Inflate a BGZF file, a run of blocks in one call that needs no GIL."""

import ctypes
import functools
import importlib
import zlib
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, BinaryIO, NamedTuple

import deflate
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ...core.arrays import Array, offsets_of
from ...core.jit import kernel, load_word
from .bgzf import END_BLOCK

_READ_BYTES, _HEADER_BYTES, _SMALLEST_BLOCK, _LARGEST_BLOCK = 1 << 19, 18, len(END_BLOCK), 1 << 16
#: The bytes of a block's header that BGZF fixes: gzip's magic and flags, and the field `BC`.
_MAGIC, _FIELD = 0x04088B1F, 0x4342


class Run(NamedTuple):
    data: Array
    starts: Array  # of its blocks in `data`, then the end of the last
    offsets: Array  # of their text, from 0, then its size


@kernel
def _find_blocks(data: Array, starts: Array, sizes: Array) -> tuple[int, bool]:
    """List the whole blocks. Return their number, and whether what follows can start one."""
    count, place = 0, 0
    while place + _HEADER_BYTES <= len(data):
        head, rest = np.int64(load_word(data, place)), np.int64(load_word(data, place + 10))
        length = (rest >> 48 & 0xFFFF) + 1
        if head & 0xFFFFFFFF != _MAGIC or rest >> 16 & 0xFFFF != _FIELD or length < _SMALLEST_BLOCK:
            return count, False
        if place + length > len(data):
            break
        sizes[count] = min(
            np.int64(load_word(data, place + length - 8)) >> 32 & 0xFFFFFFFF, _LARGEST_BLOCK
        )
        count, place = count + 1, place + int(length)
        starts[count] = place
    return count, True


def block_runs(file: BinaryIO, size: int) -> Iterator[Run]:
    """A file's blocks from where it stands, in runs that inflate to about `size` bytes."""
    held, last = b"", b""
    while True:
        held += (more := file.read(_READ_BYTES))
        data = np.frombuffer(held, np.uint8)
        starts, sizes = np.zeros((2, len(data) // _SMALLEST_BLOCK + 1), np.int64)
        count, is_sound = _find_blocks(data, starts, sizes)
        offsets, first = offsets_of(sizes[:count]), 0
        while first < count:
            end = int(offsets.searchsorted(offsets[first] + size))
            if end > count and more and is_sound:
                break
            end = min(end, count)
            yield Run(data, starts[first : end + 1], offsets[first : end + 1] - offsets[first])
            first, last = end, held[starts[end - 1] : starts[end]]
        if not is_sound:
            raise zlib.error(
                f"no BGZF block starts at byte {file.tell() - len(held) + starts[count]:,}"
            )
        held = held[starts[first] :]
        if not more:
            break
    if held or last != END_BLOCK:
        raise EOFError(f"it ends at byte {file.tell():,}, with no BGZF end block")


@intrinsic
def _call(context: Any, function: Any, arguments: Any) -> Any:
    """Call the C function at an address, whose arguments are all words and whose result an int."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = cgutils.unpack_tuple(builder, args[1])
        kind = ir.FunctionType(cgutils.int32_t, [word.type for word in words])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), words)

    return numba.int32(function, arguments), generate


@kernel
def _inflate_each(
    function: int, state: int, source: int, starts: Array, target: int, offsets: Array
) -> bool:
    for block in range(len(starts) - 1):
        packed, plain = starts[block + 1] - starts[block], offsets[block + 1] - offsets[block]
        if _call(
            function,
            (state, source + starts[block], packed, target + offsets[block], plain, np.int64(0)),
        ):
            return False
    return True


@functools.cache
def _libdeflate() -> Any:
    """The C library inside the `deflate` package, or None where it does not show its functions."""
    try:
        library = ctypes.CDLL(importlib.import_module("deflate._deflate").__file__)
        library.libdeflate_alloc_decompressor.restype = ctypes.c_void_p
        library.libdeflate_free_decompressor.argtypes = [ctypes.c_void_p]
        return library if library.libdeflate_gzip_decompress else None
    except (ImportError, OSError, AttributeError):
        return None


def inflate(run: Run, text: Array) -> None:
    """Fill `text`, which has the run's size. Each block's checksum is tested."""
    if (library := _libdeflate()) and (state := library.libdeflate_alloc_decompressor()):
        function = ctypes.cast(library.libdeflate_gzip_decompress, ctypes.c_void_p).value
        try:
            if _inflate_each(
                function, state, run.data.ctypes.data, run.starts, text.ctypes.data, run.offsets
            ):
                return
        finally:
            library.libdeflate_free_decompressor(state)
    try:
        for block, span in zip(pairwise(run.starts), pairwise(run.offsets), strict=True):
            text.data[slice(*span)] = deflate.gzip_decompress(
                run.data[slice(*block)], _LARGEST_BLOCK
            )
    except (deflate.DeflateError, ValueError) as error:
        raise zlib.error("a BGZF block cannot be inflated") from error
