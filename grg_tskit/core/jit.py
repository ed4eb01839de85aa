"""The numba options, and the bit instructions that kernels share."""

import contextlib
import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event
from numba.core.runtime import rtsys
from numba.extending import intrinsic, register_jitable

from .display import notices
from .errors import GRGError

if numba.config.DISABLE_JIT:  # The intrinsics below exist only as machine code.
    raise GRGError("NUMBA_DISABLE_JIT is set, but grg-tskit runs only compiled; unset it")

ZERO = np.uint64(0)
ONE = np.uint64(1)
ALL_BITS = np.uint64(2**64 - 1)
_OPTIONS = {"error_model": "numpy", "_nrt": False}


@functools.cache
def _checksum(source: str) -> int:
    return zlib.crc32(Path(source).read_bytes() + Path(__file__).read_bytes())


def _forgive_failures(cache: Any) -> None:
    """A cache that is full, read-only or damaged should cost only the time to compile."""
    load, save = cache.load_overload, cache.save_overload

    def load_overload(signature: Any, context: Any) -> Any:
        try:
            if not hasattr(cache, "_load_overload"):
                return load(signature, context)
            # numba would first import all that it can compile, which is a third of a short run.
            # Machine code needs only the runtime, and the compiler does those imports itself.
            rtsys.initialize(context)
            return cache._load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with contextlib.suppress(OSError):
                cache.flush()
            return None

    def save_overload(*arguments: Any) -> None:
        with contextlib.suppress(Exception):
            save(*arguments)

    cache.load_overload, cache.save_overload = load_overload, save_overload


class _CompileListener(event.Listener):
    """Says once why a first run is slow."""

    _has_said = False

    def on_start(self, happened: Any) -> None:
        function = getattr(happened.data["dispatcher"], "py_func", None)
        if not self._has_said and str(getattr(function, "__module__", "")).startswith("grg_tskit."):
            self._has_said = True
            notices.info("Compiling the kernels that this job needs; later runs reuse them")

    def on_end(self, happened: Any) -> None:
        return


event.register("numba:compile", _CompileListener())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, cache on disk, and release the GIL.

    A kernel cannot allocate: NumPy makes every array. That removes numba's reference counting,
    so calling a helper with a tuple of arrays costs nothing.
    """
    # The cache is keyed by name. Keep apart the builds with bounds checks, and those of other
    # releases, whose index numba fails to read if it names a class that has since gone.
    function.__qualname__ += f"_{_checksum(function.__code__.co_filename):08x}"
    function.__qualname__ += "_checked" if numba.config.BOUNDSCHECK else ""
    options = {"nogil": True, "no_cfunc_wrapper": True, **_OPTIONS}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No writable cache folder: compile in each process.
        return numba.njit(**options)(function)
    if hasattr(compiled, "_cache"):
        _forgive_failures(compiled._cache)
    return compiled


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function that only kernels call. It needs no Python wrapper, so it compiles sooner.

    LLVM inlines it, since a tuple of arrays is passed as dozens of arguments.
    """
    return register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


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
def highest_bit(context: Any, word: Any) -> Any:
    """The index of the highest set bit in a non-zero 64-bit word."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zeros = builder.ctlz(args[0], context.get_constant(numba.boolean, True))
        return builder.sub(zeros.type(63), zeros)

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


@intrinsic
def load_word(context: Any, data: Any, index: Any) -> Any:
    """The eight bytes of `data` from `index`, as a little-endian word. No bound is checked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = context.make_array(signature.args[0])(context, builder, args[0]).data
        word = builder.bitcast(builder.gep(start, [args[1]]), args[1].type.as_pointer())
        return builder.load(word, align=1)

    return numba.uint64(data, numba.int64), generate


@intrinsic
def find_byte(context: Any, data: Any, byte: Any, start: Any, end: Any) -> Any:
    """The index of the first such byte from `start`, or else `end`. It is C's `memchr`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        base = context.make_array(signature.args[0])(context, builder, args[0]).data
        _, byte, start, end = args
        kind = ir.FunctionType(base.type, [base.type, byte.type, end.type])
        memchr = cgutils.get_or_insert_function(builder.module, kind, "memchr")
        found = builder.call(memchr, [builder.gep(base, [start]), byte, builder.sub(end, start)])
        index = builder.sub(builder.ptrtoint(found, end.type), builder.ptrtoint(base, end.type))
        return builder.select(cgutils.is_null(builder, found), end, index)

    return numba.int64(data, numba.int32, numba.int64, numba.int64), generate


@intrinsic
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start to fetch a row into the cache. An index that is out of range does no harm."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = context.make_array(signature.args[0])(context, builder, args[0])
        offset = builder.mul(args[1], builder.extract_value(rows.strides, 0))
        address = builder.gep(builder.bitcast(rows.data, cgutils.voidptr_t), [offset])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [address, *map(cgutils.int32_t, (0, 3, 1))])
        return context.get_dummy_value()

    return numba.void(array, numba.int64), generate
