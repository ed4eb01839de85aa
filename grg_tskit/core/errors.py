"""Errors, warnings, and the findings that become one or the other once they are summed.

A piece of a contig is too little to judge by. So a step only calls `note`. The runner adds up the
findings of a contig's pieces, and then those of all the contigs, and asks each sum what follows.
"""

import contextlib
import importlib
import math
import numbers
import operator
import os
import sys
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, fields
from types import FrameType, ModuleType
from typing import Any, ClassVar, Self


class GRGError(Exception):
    """Base class of every error that grg-tskit raises."""

    #: That at which the work on a genome stopped, if the fault is one contig's.
    contig: str | None = None


class InputError(GRGError, ValueError):
    """An argument or a dataset cannot be used as given."""


class FileFormatError(InputError):
    """A file is damaged, or is not of the expected kind."""


class SeveralContigs(InputError):
    """An input was read as one contig, and none of its several was chosen."""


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


#: The runner's, which holds back this thread's findings and warnings. See `collected`.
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


def real_number(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or math.isnan(value):
        raise InputError(f"{name} must be a number, not {value!r}")
    return float(value)


def check_keywords(given: Iterable[str], declared: Any) -> None:
    """Python does not hold the keywords under `Unpack` to their `TypedDict`."""
    for name in sorted(set(given) - declared.__optional_keys__):
        raise TypeError(f"got an unexpected keyword argument {name!r}")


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


@dataclass(frozen=True)
class Finding:
    """Its fields are flags, counts and texts, so that a run can store it and resume."""

    classes: ClassVar[dict[str, type["Finding"]]] = {}

    def __init_subclass__(cls) -> None:
        Finding.classes[cls.__name__] = cls

    @property
    def kind(self) -> Hashable:
        """Findings of one kind are added up."""
        return type(self).__name__

    def __add__(self, later: Self) -> Self:
        """Counts add. A flag holds if it does in either, and of two texts the first stays."""
        pairs = ((getattr(self, f.name), getattr(later, f.name)) for f in fields(self))
        return type(self)(*(a + b if type(a) is int else a or b for a, b in pairs))

    def refusal(self) -> GRGError | None:
        """Asked of a contig's sum."""
        return None

    def warnings(self) -> Iterable[str]:
        """Asked of a contig's sum."""
        return ()

    def summary(self) -> dict[str, Any]:
        """What a genome's manifest says of a contig's sum."""
        return {}

    def job_refusal(self) -> GRGError | None:
        """Asked of the sum over all the contigs."""
        return None

    def job_warnings(self) -> Iterable[str]:
        """Asked of the sum over all the contigs."""
        return ()

    def as_json(self) -> list[Any]:
        return [type(self).__name__, vars(self)]

    @staticmethod
    def from_json(stored: list[Any]) -> "Finding":
        name, values = stored
        return Finding.classes[name](**values)


@dataclass(frozen=True)
class Remark(Finding):
    """A warning that needs no count, and so is the same from any piece."""

    message: str

    @property
    def kind(self) -> Hashable:
        return self

    def warnings(self) -> Iterable[str]:
        return [self.message]


@dataclass(frozen=True)
class Occurrences(Finding):
    """How often something was met, and where first. `template` has `{count}` and `{first}`."""

    template: str
    count: int
    first: str = ""

    @property
    def kind(self) -> Hashable:
        return self.template

    def warnings(self) -> Iterable[str]:
        return [self.template.format(count=f"{self.count:,}", first=self.first)]


@dataclass(frozen=True)
class Requirement(Finding):
    """Something that the option `name` needs of at least one contig."""

    name: str
    is_met: bool
    cause: str  # of the refusal, if none has it

    @property
    def kind(self) -> Hashable:
        return Requirement, self.name

    def job_refusal(self) -> GRGError | None:
        return None if self.is_met else InputError(self.cause)


def summed(findings: Iterable[Finding]) -> list[Finding]:
    sums: dict[Hashable, Finding] = {}
    for finding in findings:
        sums[finding.kind] = sums[finding.kind] + finding if finding.kind in sums else finding
    return list(sums.values())


def note(finding: Finding) -> None:
    """Hand a finding to the runner. Outside a run it is the only one, and so is judged now."""
    if (listen := listener.get()) is not None:
        return listen(finding)
    if error := finding.refusal() or finding.job_refusal():
        raise error
    for message in (*finding.warnings(), *finding.job_warnings()):
        warn(message)


@contextlib.contextmanager
def collected(is_whole_contig: bool, is_whole_job: bool) -> Iterator[list[Finding]]:
    """Hold back this thread's findings and warnings.

    Where there is nothing more to add to a finding, its refusal comes at once, and spares the work.
    """
    findings: list[Finding] = []

    def listen(heard: Finding | str) -> None:
        findings.append(finding := Remark(heard) if isinstance(heard, str) else heard)
        if is_whole_contig and (error := finding.refusal()):
            raise error
        if is_whole_job and (error := finding.job_refusal()):
            raise error

    token = listener.set(listen)
    try:
        yield findings
    finally:
        listener.reset(token)
