"""Get each contig's pieces made: in one pass here, or by workers that read their own."""

import os
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import replace
from functools import cache, lru_cache, partial
from itertools import chain, groupby, islice
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from ..ancestral.source import within
from ..building.sources import CohortSource, Excerpt, Inputs
from ..core.errors import GRGError, InputError, collected
from ..core.paths import NamedPath, PathLike
from ..formats.cohorts.calls import Cohort
from ..formats.contigs import LineFilter, choose_contig
from ..formats.pieces import CohortPiece, Pass, piece_regions
from ..formats.registry import open_cohort
from ..remapping.workers import Workers, in_order
from .applying import Done, Work, work_on
from .judging import name_contig_in_errors
from .planning import Plan

#: The contigs of a file that an earlier run has finished.
IsDone = Callable[[Excerpt], Collection[str]]
LineCounts = Mapping[str, int] | None
_Region = tuple[int, int] | None
_Open = Callable[[PathLike], Cohort]
_Job = TypeVar("_Job")
#: Small contigs share a worker's task, up to so many contigs, calls, or bytes of their files.
TASK_CONTIGS, _TASK_CALLS, _TASK_BYTES = 64, 10**8, 1 << 20


class ContigWork(NamedTuple):
    """A contig that is under way. Its pieces must be done with before the next is asked for."""

    file: Excerpt
    name: str | None
    pieces: Iterator[Done[Any]]
    in_one_go: Callable[[], Done[Any]]
    #: Once the pieces are made, the lines that they must add up to, by the file's own contig.
    line_counts: LineCounts = None


class Schedule(NamedTuple):
    """What is to be done, wherever that happens."""

    function: Work[Any]
    plan: Plan
    in_pieces: bool
    is_done: IsDone

    def skipped(self, file: Excerpt) -> set[str]:
        return {*self.is_done(file), *self.plan.left_out}

    def skips(self, file: Excerpt, contig: str | None) -> bool:
        return contig in self.plan.left_out or contig in self.is_done(file)

    def cohort(self, file: Excerpt) -> Cohort | None:
        """The file as a cohort, if it is one that is to be cut into contigs or pieces."""
        if not (isinstance(file.source, CohortSource) and file.source.is_file):
            return None
        if self.plan.job.is_genome:
            return file.source.anew().cohort if file.contig is None else None
        return file.source.cohort if self.in_pieces else None


def _with_given(file: Excerpt, given: Any) -> Excerpt:
    return file._replace(source=file.source.anew(given))


def _skip_then(rest: Iterator[Any], work: Callable[[], Done[Any]]) -> Done[Any]:
    """Pass over what is left of a contig's pieces, and then make it in one go."""
    deque(rest, 0)
    return work()


def contigs_here(schedule: Schedule) -> Iterator[ContigWork]:
    """Do the work in this process, and read a cohort once, however many contigs it has."""
    plan, job = schedule.plan, schedule.plan.job
    job = replace(job, progress=job.progress and not job.is_genome)  # That has a bar of its own.

    def work(file: Excerpt, contig: str | None, given: Any = None) -> Done[Any]:
        return work_on(schedule.function, plan.inputs_of(_with_given(file, given), contig, job))

    def lines_wanted(file: Excerpt, cohort: Cohort) -> LineFilter:
        if job.is_genome:
            select = cohort.all_contigs(schedule.skipped(file))
        else:
            select = cohort.selection(file.contig, region=file.selection.hull)
        select.needs_reads = file.source.reading.all_sites
        return select

    for file in plan.files:
        if (cohort := schedule.cohort(file)) is None:
            if not schedule.skips(file, name := file.contig if job.is_genome else None):
                yield ContigWork(file, name, iter(()), partial(work, file, name))
            continue
        path, wanted = file.source.given, partial(lines_wanted, file)
        reading = Pass(path, cohort, wanted, schedule.in_pieces, job.threads, job.validate)
        groups: Any = [(None, reading.pieces())]
        if job.is_genome:
            groups = groupby(reading.pieces(), attrgetter("first_contig"))
        for name, pieces in groups:
            made = map(partial(work, file, name), (piece for piece in pieces if piece.has_calls))
            in_one_go = partial(_skip_then, pieces, partial(work, file, name))
            yield ContigWork(file, name, made, in_one_go, reading.counts)


def _on_worker(sizes: dict[str, int], work: Callable[..., Any], jobs: list[Any]) -> list[Any]:
    """Each job's result. An error comes back as a value, so that it is met in its contig's turn."""
    results, opened = list[Any](), cache(open_cohort)
    try:
        for path, size in sizes.items():
            if not os.path.exists(path) or (os.path.isfile(path) and os.path.getsize(path) != size):
                raise GRGError(
                    f"{path}: the workers cannot see this file. They read the input themselves, "
                    "so put it on a file system that they share, at the same path"
                )
        for arguments in jobs:
            results.append(work(opened, *arguments))
    except GRGError as error:
        results += [error] * (len(jobs) - len(results))
    return results


def _raised(result: Any) -> Any:
    if isinstance(result, GRGError):
        raise result
    return result


def _regions(opened: _Open, path: PathLike, contig: str, region: _Region) -> list[tuple[int, int]]:
    with collected(False, False):  # The pieces give the file's warnings.
        return piece_regions(opened(path), contig, region)


def _read_and_work(
    opened: _Open, function: Work[Any], inputs: Inputs[Any], spelled: str | None, region: _Region
) -> Done[Any]:
    if spelled is not None and region is not None:
        path = inputs.first.source.given
        piece = CohortPiece(path, opened(path), spelled, region)
        inputs = inputs._replace(first=_with_given(inputs.first, piece))
    return work_on(function, inputs)


def _shared_out(jobs: Iterable[_Job], share_of: Callable[[_Job], float]) -> Iterator[list[_Job]]:
    """Small jobs go together, until their shares of a task add up to one."""
    group, total = list[_Job](), 0.0
    for job in jobs:
        if group and total + share_of(job) > 1:
            yield group
            group, total = [], 0.0
        group.append(job)
        total += max(share_of(job), 1 / TASK_CONTIGS)
    if group:
        yield group


@lru_cache(8)  # The pieces of a file then have one path, and a worker opens it once for them.
def _named(path: str, name: str) -> NamedPath:
    return NamedPath(path, name)


def _absolute(file: Excerpt) -> Excerpt:
    """A worker has another working directory, but its messages name the file as the user did."""
    if not file.source.is_file:
        return file
    return _with_given(file, _named(os.path.abspath(file.source.given), str(file.source.given)))


class _Order(NamedTuple):
    """A piece that a worker is to make."""

    file: Excerpt
    contig: str | None
    #: For a piece of a cohort: the contig as the file spells it, and the piece's positions.
    spelled: str | None = None
    region: _Region = None
    share: float = 1.0  # of a task


class OnWorkers:
    """This process only sends each piece its ancestral alleles, and gets back its result."""

    def __init__(self, schedule: Schedule, workers: Workers) -> None:
        self._schedule, self._plan, self._workers = schedule, schedule.plan, workers
        self._job = replace(
            self._plan.job, threads=1, progress=False, executor=None, scheduler=None
        )

    def _submit(self, files: list[Excerpt], work: Any, jobs: list[Any]) -> "Future[Any]":
        paths = {os.fspath(file.source.given) for file in files if file.source.is_file}
        sizes = {path: os.path.getsize(path) for path in paths}
        return self._workers.executor.submit(_on_worker, sizes, work, jobs)

    def _send(self, orders: list[_Order]) -> "Future[Any]":
        files, jobs = [], []
        for order in orders:
            with name_contig_in_errors(order.contig):
                job, first, second, ancestral = self._plan.inputs_of(
                    order.file, order.contig, self._job
                )
            first, second = _absolute(first), second and _absolute(second)
            inputs = Inputs(job, first, second, ancestral and within(ancestral, order.region))
            files += [first, second] if second else [first]
            jobs.append((self._schedule.function, inputs, order.spelled, order.region))
        return self._submit(files, _read_and_work, jobs)

    def _results(self, orders: Iterable[_Order]) -> Iterator[Any]:
        groups = _shared_out(orders, attrgetter("share"))
        return chain.from_iterable(in_order(self._workers, self._send, groups))

    def _make(self, order: _Order) -> Done[Any]:
        return _raised(next(self._results([order])))

    def _orders(self, file: Excerpt) -> Iterator[tuple[_Order, list[_Order], LineCounts]]:
        """For each contig, the order for all of it, those for its pieces, and its lines."""
        is_genome, region = self._job.is_genome, file.selection.hull
        if (cohort := self._schedule.cohort(file)) is None:
            if not self._schedule.skips(file, name := file.contig if is_genome else None):
                size = os.path.getsize(file.source.given) if file.source.is_file else _TASK_BYTES
                yield (whole := _Order(file, name, share=size / _TASK_BYTES)), [whole], None
            return
        skipped = self._schedule.skipped(file)
        if not self._schedule.in_pieces:
            names = [name for name in cohort.contigs_with_lines() if name not in skipped]
            yield from ((_Order(file, name), [_Order(file, name)], None) for name in names)
            return
        counts = cohort.line_counts()
        names = [name for name in counts if name not in skipped]
        if not is_genome:
            if not names:
                raise InputError(f"{cohort} has no variant")
            names = [choose_contig(cohort.label, names, cohort.contig_meant(file.contig))]

        def share_of(name: str) -> float:
            return counts[name] * len(cohort.names) / _TASK_CALLS

        def ask(some: list[str]) -> "Future[Any]":
            jobs = [(_absolute(file).source.given, name, region) for name in some]
            return self._submit([_absolute(file)], _regions, jobs)

        answers = chain.from_iterable(in_order(self._workers, ask, _shared_out(names, share_of)))
        for name, answer in zip(names, answers, strict=True):
            whole = _Order(file, name if is_genome else None, share=share_of(name))
            with name_contig_in_errors(whole.contig):
                pieces = [whole._replace(spelled=name, region=r) for r in _raised(answer)]
            yield whole, pieces, None if region else {name: counts[name]}

    def contigs(self) -> Iterator[ContigWork]:
        planned = list(chain.from_iterable(map(self._orders, self._plan.files)))
        results = self._results(chain.from_iterable(pieces for _, pieces, _ in planned))
        for whole, pieces, counts in planned:
            own = islice(results, len(pieces))
            in_one_go = partial(_skip_then, own, partial(self._make, whole))
            yield ContigWork(whole.file, whole.contig, map(_raised, own), in_one_go, counts)
