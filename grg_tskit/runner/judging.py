"""Judge: only here does a count become a warning or a refusal."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator

from ..core.display import abridged
from ..core.errors import Finding, GRGError, summed, warn
from ..formats.contigs import Scattered

#: So many contigs get a warning of one kind in words of their own. The rest are listed.
_MOST_WARNINGS = 10


@contextlib.contextmanager
def name_contig_in_errors(contig: str | None) -> Iterator[None]:
    try:
        yield
    except GRGError as error:
        error.contig = contig
        if contig is not None and not isinstance(error, Scattered):
            error.args = (f"stopped at contig {contig!r}: {error}",)
        raise


class Judge:
    """Takes each contig's findings as they come, and keeps their sum over the job."""

    def __init__(self) -> None:
        self._sums: dict[Hashable, Finding] = {}
        self._shown = Counter[Hashable]()
        #: By a warning that was shown, the later contigs that have the same one.
        self._repeats: dict[str, list[str]] = {}
        self._unshown = defaultdict[Hashable, list[str]](list)

    def warn_of(self, contig: str | None, findings: Iterable[Finding]) -> None:
        for finding in findings:
            for message in finding.warnings():
                if contig is None:
                    warn(message)
                elif message in self._repeats:
                    self._repeats[message].append(contig)
                elif self._shown[finding.kind] < _MOST_WARNINGS:
                    self._repeats[message] = []
                    self._shown[finding.kind] += 1
                    warn(f"contig {contig}: {message}")
                else:
                    self._unshown[finding.kind].append(contig)

    def judge_contig(self, contig: str | None, findings: Iterable[Finding]) -> list[Finding]:
        """Raise its refusal, or else give its warnings. Return its sums."""
        for finding in (sums := summed(findings)):
            if refusal := finding.refusal():
                raise refusal
            earlier = self._sums.get(finding.kind)
            self._sums[finding.kind] = finding if earlier is None else earlier + finding
        self.warn_of(contig, sums)
        return sums

    def job_refusals(self) -> list[GRGError]:
        """After the last contig: give the warnings that are left, and return the refusals."""
        for message, contigs in self._repeats.items():
            if contigs:
                warn(f"contig {abridged(contigs)}: {message}")
        for contigs in self._unshown.values():
            warn(f"contig {abridged(contigs)}: warnings like those above are not shown")
        refusals = [error for finding in self._sums.values() if (error := finding.job_refusal())]
        for finding in () if refusals else self._sums.values():
            for message in finding.job_warnings():
                warn(message)
        return refusals

    def judge_job(self) -> None:
        for refusal in self.job_refusals():
            raise refusal
