"""`map_contigs`, by which every job does its work: an edit, a validation or an inference."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from ..ancestral.source import AncestralSource
from ..building.from_calls import CohortRead
from ..building.sources import Excerpt
from ..core.display import logged, printable, progress_bar
from ..core.errors import FileFormatError
from ..core.settings import Job
from ..remapping.workers import open_workers
from ..validation.driver import Validation
from ..validation.result import Difference, ValidationResult, genome_result
from .applying import Done, Result, Work
from .judging import name_contig_in_errors
from .planning import Plan
from .scheduling import ContigWork, IsDone, OnWorkers, Schedule, contigs_here


def _check_lines(contig: ContigWork, whole: Done[Any]) -> None:
    if (counts := contig.line_counts) is None:
        return
    expected = sum(counts.values()) if contig.name is None else counts[contig.name]
    found = sum(read.num_lines for read in whole.findings if isinstance(read, CohortRead))
    if found != expected:
        raise FileFormatError(
            f"{contig.file.source.given} has {expected:,} lines here, but its pieces had "
            f"{found:,}. It is not sorted, or its index is of another file; sort it and index it "
            "again"
        )


def _only_piece(contig: ContigWork) -> Done[Any]:
    pieces = list(contig.pieces)
    return pieces[0] if pieces else contig.in_one_go()


def map_contigs(
    function: Work[Result],
    plan: Plan,
    *,
    join: Callable[[ContigWork], Done[Result]] | None = None,
    stays_here: bool = False,
    is_done: IsDone = lambda file: (),
) -> Iterator[tuple[ContigWork, Done[Result]]]:
    """Each contig, once the function has been applied to it and its findings have been judged.

    With `join`, a cohort's contigs are cut into pieces. The function runs on the job's workers,
    if it has any, unless it `stays_here`.
    """
    job, schedule = plan.job, Schedule(function, plan, join is not None, is_done)
    with contextlib.ExitStack() as stack:
        contigs = contigs_here(schedule)
        if job.has_workers and not stays_here:
            contigs = OnWorkers(schedule, stack.enter_context(open_workers(job))).contigs()
        shown = job.is_genome and job.progress
        advance = stack.enter_context(progress_bar(shown, "Genome", None, "contigs"))
        for contig in contigs:
            timed = logged(f"Contig {printable(contig.name)}") if contig.name else None
            with name_contig_in_errors(contig.name), timed or contextlib.nullcontext():
                whole = (join or _only_piece)(contig)
                if whole.failure is not None:
                    plan.judge.warn_of(contig.name, whole.findings)
                    raise whole.failure
                if join is not None:
                    _check_lines(contig, whole)
                findings = plan.judge.judge_contig(contig.name, whole.findings)
            yield contig, whole._replace(findings=findings)
            del whole
            advance(1)


def results_by_contig(
    function: Work[Result], job: Job, first: Excerpt, ancestral: AncestralSource[Any] | None = None
) -> Iterator[tuple[str | None, Result]]:
    """All of a job that has one input, and writes nothing itself."""
    plan = Plan(job, first)
    plan.ancestral = ancestral
    for contig, done in map_contigs(function, plan):
        yield contig.name, done.result
    plan.judge.judge_job()


def validate_contigs(validation: Validation, plan: Plan, ancestral: Any) -> ValidationResult:
    plan.left_out.update(plan.only_first)
    with plan.with_ancestral(ancestral, validation.allow_mismatch, None):
        results = {c.name or "": done.result for c, done in map_contigs(validation.check, plan)}
    found = [Difference("coordinates", str(refusal)) for refusal in plan.judge.job_refusals()]
    if not plan.job.is_genome:
        return results[""]
    # A file has no line of a contig that has no site.
    unpaired = set(plan.only_first)
    empty = {f.contig for f in plan.files if f.contig in unpaired and not len(f.read().mutations)}
    only_first = [name for name in plan.only_first if name not in empty]
    for side, names in (("source", plan.only_second), ("genome", only_first)):
        found += [Difference("contig", f"only the {side} has contig {n!r}") for n in names]
    return genome_result(results, found)
