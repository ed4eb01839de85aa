"""The exceptions and the warning that the package raises."""

import contextlib
import importlib
import numbers
import operator
import os
import sys
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from types import FrameType, ModuleType
from typing import Any


class GRGError(Exception):
    """Base class of every error that grg-tskit raises."""


class InputError(GRGError, ValueError):
    """An argument or a dataset cannot be used as given."""


class FileFormatError(InputError):
    """A file is damaged, or is not of the expected kind."""


class SampleMismatch(InputError):
    """A file's samples are not the graph's. Strict validation counts that as a difference."""


class FileAccessError(GRGError, OSError):
    """A file cannot be read or written. Its `errno` says why."""

    def __init__(self, message: str, errno: int | None = None) -> None:
        super().__init__(message)
        self.errno = errno

    def __reduce__(self) -> tuple[type, tuple[str, int | None]]:  # It may come from a worker.
        return FileAccessError, (str(self), self.errno)


class ValidationError(GRGError, AssertionError):
    """A graph differs from its source or breaks an invariant."""


class GRGWarning(UserWarning):
    """The work went ahead, but the result may not be what was meant."""


def diamond_error() -> InputError:
    return InputError(
        "the graph has a diamond (two paths from a node to one sample), so it is not a valid "
        "GRG; validate names the mutations above it"
    )


#: The runner's, which holds back this thread's findings and warnings. See `findings.collected`.
listener: ContextVar[Callable[[Any], None] | None] = ContextVar("listener", default=None)


def warn(message: str) -> None:
    """Issue a GRGWarning that points at the caller's line, outside this package."""
    if (listen := listener.get()) is not None:
        return listen(message)
    # A context manager that decorates one of our functions puts a frame of contextlib among ours.
    ours = os.path.dirname(os.path.dirname(__file__)) + os.sep, contextlib.__file__
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GRGWarning, stacklevel=level)


def whole_number(name: str, value: Any, minimum: int, maximum: int = 2**63 - 1) -> int:
    """Check an integer argument."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    number = operator.index(value)
    if number < minimum:
        raise InputError(f"{name} must be at least {minimum}, not {number}")
    if number > maximum:
        raise InputError(f"{name} must be at most {maximum}, not {number}")
    return number


def fraction(name: str, value: Any) -> float:
    """Check an argument that lies between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{name} must be a number from 0 to 1, not {value!r}")
    return float(value)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise GRGError(f"this needs {module}: install grg-tskit[{extra}] ({error})") from error


def contig_option(contig: object) -> str | None:
    """Check the argument that names a contig. A number will do."""
    if contig is None:
        return None
    if not isinstance(contig, str | numbers.Integral) or not str(contig).strip():
        raise InputError(f"contig must be the name of a chromosome, not {contig!r}")
    return str(contig)
