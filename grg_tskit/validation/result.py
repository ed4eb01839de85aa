"""What validation found."""

import threading
from collections.abc import Container, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.display import Rows, Summarised, abridged
from ..core.errors import ValidationError
from ..core.tables import Samples

MAX_LISTED = 20
_MAX_SAMPLES = 10


@dataclass(frozen=True)
class Difference:
    """One fault, with the first few of the `num_samples` samples that it affects.

    `kind` is `carriers`, `missing`, `ref`, `alleles`, `lost_site`, `extra_site`, `empty_site`,
    `ancestral`, `coordinates`, `contig`, `samples`, `column`, `callable`, `diamond`,
    `unreachable`, `order` or `coalescences`.
    """

    #: What sort of fault it is.
    kind: str
    #: The fault in words.
    message: str
    #: The site's position, or None if the fault is not at a site.
    position: int | None = None
    #: The ids of the first ten samples that it affects.
    samples: tuple[int, ...] = ()
    #: The number of samples that it affects.
    num_samples: int = 0

    def __str__(self) -> str:
        place = "" if self.position is None else f"position {self.position}: "
        return place + self.message


@dataclass(frozen=True, repr=False)
class ValidationResult(Summarised):
    """True if nothing was found. `differences` lists the first of the `num_differences`."""

    #: The number of samples in the graph.
    num_samples: int
    #: The number of sites in the graph.
    num_sites: int
    #: What was checked: `invariants`, `genotypes`, `ancestral`, `coalescences`.
    checks: tuple[str, ...]
    #: The number of faults found.
    num_differences: int
    #: The first of them by position: twenty, or as many as `max_differences` asks for.
    differences: tuple[Difference, ...]
    #: Whether the check was strict.
    strict: bool = False
    #: `decode` or `fingerprint`: how the genotypes were compared.
    method: str = "decode"
    #: What was checked at only a random sample of the sites: `diamonds`, `coalescences`.
    sampled: tuple[str, ...] = ()
    #: The sites whose REF is neither the source's nor the one that the ancestral source calls for.
    num_unexplained_refs: int = 0
    #: For a genome, each contig's own result.
    contigs: dict[str, "ValidationResult"] = field(default_factory=dict, hash=False)

    @property
    def ok(self) -> bool:
        """Whether no difference was found."""
        return self.num_differences == 0

    def __bool__(self) -> bool:
        return self.ok

    def raise_if_failed(self) -> None:
        """Raise a `ValidationError` that lists the differences, if there are any."""
        if not self.ok:
            raise ValidationError(str(self))

    def asdict(self) -> dict[str, Any]:
        """The result in a form that `json.dumps` takes.

        :return: A dictionary of `ok` and the fields.
        """
        fields = {"ok": self.ok, **asdict(replace(self, contigs={}))}
        return fields | {"contigs": {name: own.asdict() for name, own in self.contigs.items()}}

    def _summary(self) -> tuple[str, Rows]:
        rows: Rows = []
        if self.contigs:
            rows.append(("Contigs", f"{len(self.contigs):,}: {abridged(self.contigs)}"))
        rows += [
            ("Samples", self.num_samples),
            ("Sites", self.num_sites),
            ("Checked", ", ".join(self.checks)),
            ("Differences", self.num_differences),
            ("Method", self.method + ", strict" * self.strict),
        ]
        if self.sampled:
            rows.append(("Only sampled", ", ".join(self.sampled)))
        if self.num_unexplained_refs and not self.strict:
            rows.append(("REF changed for no given reason", self.num_unexplained_refs))
        rows += [(difference.kind, difference) for difference in self.differences]
        if unlisted := self.num_differences - len(self.differences):
            rows.append(("...", f"and {unlisted:,} more"))
        return "Validation passed" if self.ok else "Validation FAILED", rows


def summed_results(parts: Sequence[ValidationResult]) -> ValidationResult:
    """The result of a graph's pieces, or of a genome's contigs, together."""
    return ValidationResult(
        max((part.num_samples for part in parts), default=0),
        sum(part.num_sites for part in parts),
        tuple(dict.fromkeys(check for part in parts for check in part.checks)),
        sum(part.num_differences for part in parts),
        tuple(difference for part in parts for difference in part.differences),
        strict=any(part.strict for part in parts),
        method="fingerprint" if any(part.method != "decode" for part in parts) else "decode",
        sampled=tuple(dict.fromkeys(name for part in parts for name in part.sampled)),
        num_unexplained_refs=sum(part.num_unexplained_refs for part in parts),
    )


def genome_result(contigs: dict[str, ValidationResult], own: list[Difference]) -> ValidationResult:
    """`own` has the differences that are of no one contig."""
    total = summed_results(list(contigs.values()))
    named = (
        replace(difference, message=f"{difference.message} (contig {contig})")
        for contig, result in contigs.items()
        for difference in result.differences
    )
    count = total.num_differences + len(own)
    return replace(total, num_differences=count, differences=(*own, *named), contigs=contigs)


class Differences:
    """Counts every difference, and keeps those at the lowest positions. Threads may share it."""

    def __init__(self, samples: Samples, ignored: Container[str], most: int | None) -> None:
        self._samples, self._ignored, self._most = samples, ignored, most
        self._lock = threading.Lock()
        self.count = self.unexplained_refs = 0
        self._listed: list[Difference] = []

    @property
    def first(self) -> list[Difference]:
        return sorted(self._listed, key=lambda difference: _order(difference.position))

    def _name(self, sample: int) -> str:
        ids = self._samples.individual_ids
        return f"{sample} ({ids[sample // self._samples.ploidy]})" if ids else str(sample)

    def add(
        self, kind: str, message: str, position: int | None = None, flags: Array | None = None
    ) -> None:
        """Note a difference. With `flags`, it concerns the flagged samples, if there are any."""
        samples = np.empty(0, int) if flags is None else np.flatnonzero(flags)
        if kind in self._ignored or (flags is not None and len(samples) == 0):
            return
        with self._lock:
            self.count += 1
            self._list(kind, message, position, samples)

    def add_unexplained_ref(self) -> None:
        with self._lock:
            self.unexplained_refs += 1

    def _list(self, kind: str, message: str, position: int | None, samples: Array) -> None:
        kept, most = self._listed, self._most
        if len(kept) == most and (not kept or _order(position) >= _order(kept[-1].position)):
            return
        listed = tuple(samples[:_MAX_SAMPLES].tolist())
        if listed:
            more = f" and {len(samples) - len(listed):,} more" * (len(samples) > len(listed))
            names = abridged(map(self._name, listed), _MAX_SAMPLES)
            message += f": sample{'s' * (len(samples) > 1)} {names}{more}"
        kept.append(Difference(kind, message, position, listed, len(samples)))
        if most is not None and len(kept) >= most:
            self._listed = self.first[:most]


def _order(position: int | None) -> int:
    return -1 if position is None else position
