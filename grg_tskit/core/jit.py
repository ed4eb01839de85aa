"""The numba options, and the bit instructions that kernels share."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

ZERO = np.uint64(0)
ONE = np.uint64(1)
ALL_BITS = np.uint64(2**64 - 1)


@functools.cache
def _checksum(source: str) -> int:
    return zlib.crc32(Path(source).read_bytes() + Path(__file__).read_bytes())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, cache on disk, and release the GIL.

    A kernel cannot allocate: NumPy makes every array. That removes numba's reference counting,
    so calling a helper with a tuple of arrays costs nothing.
    """
    # The cache is keyed by name. Keep apart the builds with bounds checks, and those of other
    # releases, whose index numba fails to read if it names a class that has since gone.
    function.__qualname__ += f"_{_checksum(function.__code__.co_filename):08x}"
    function.__qualname__ += "_checked" if numba.config.BOUNDSCHECK else ""
    options = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No writable cache folder: compile in each process.
        return numba.njit(**options)(function)


@intrinsic
def popcount(context: Any, word: Any) -> Any:
    """The number of set bits in a 64-bit word."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return numba.int64(numba.uint64), generate


@intrinsic
def lowest_bit(context: Any, word: Any) -> Any:
    """The index of the lowest set bit in a non-zero 64-bit word."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(numba.boolean, True))

    return numba.int64(numba.uint64), generate


@intrinsic
def bit(context: Any, index: Any) -> Any:
    """The word that has only bit `index % 64` set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = args[0].type
        return builder.shl(word(1), builder.and_(args[0], word(63)))

    return numba.uint64(numba.int64), generate


@intrinsic
def at(context: Any, index: Any) -> Any:
    """An index that is known not to be negative, which spares numba's wrap-around test."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return args[0]

    return numba.uint64(numba.int64), generate
