"""Findings: typed counts of what a step met, which become a warning or a refusal only once summed.

A piece of a contig is too little to judge by. So a step only calls `note`. The runner adds up the
findings of a contig's pieces, and then those of all the contigs, and asks each sum what follows.
"""

import contextlib
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

from .errors import GRGError, InputError, listener, warn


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
