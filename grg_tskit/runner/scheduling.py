"""Get each contig's pieces made: in one pass here, or by workers that read their own."""

import copy
import os
import secrets
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import replace
from functools import cache, lru_cache, partial
from itertools import chain, groupby, islice
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from ..ancestral.by_contig import within
from ..core.errors import GRGError, InputError
from ..core.findings import collected
from ..core.paths import NamedPath, PathLike
from ..formats.cohorts.calls import Cohort
from ..formats.contigs import LineFilter, choose_contig
from ..formats.pieces import CohortPiece, Pass, piece_regions
from ..formats.registry import open_cohort
from ..remapping.workers import Workers, in_order
from .applying import EditedPiece, Task, work_on
from .judging import name_contig_in_errors
from .planning import InputFile, Plan

#: The contigs of a file that an earlier run has finished.
IsDone = Callable[[InputFile], Iterable[str]]
LineCounts = Mapping[str, int] | None
_Region = tuple[int, int] | None
_Open = Callable[[PathLike], Cohort]
_Job = TypeVar("_Job")
#: Small contigs share a worker's task, up to so many contigs, calls, or bytes of their files.
_TASK_CONTIGS, _TASK_CALLS, _TASK_BYTES = 64, 10**8, 1 << 20


class ContigWork(NamedTuple):
    """A contig that is under way. Its pieces must be done with before the next is asked for."""

    file: InputFile
    name: str | None
    pieces: Iterator[EditedPiece]
    in_one_go: Callable[[], EditedPiece]
    #: Once the pieces are made, the lines that they must add up to, by the file's own contig.
    line_counts: LineCounts = None


class InProcess:
    """Does the work in this process, and reads a cohort once, however many contigs it has."""

    def __init__(self, plan: Plan, is_done: IsDone) -> None:
        self._plan, self._is_done = plan, is_done
        self.seed = secrets.randbits(128) if plan.is_proved else None
        self._edit = plan.edit
        if plan.is_genome:  # It has a bar of its own.
            self._lower(plan.edit.options.threads, keeps_executor=not plan.edit.takes_pieces)

    def _lower(self, threads: int, keeps_executor: bool) -> None:
        """Give the tasks an edit that shows no progress, and has so many threads."""
        self._edit = edit = copy.copy(self._plan.edit)
        edit.options = replace(edit.options, threads=threads, progress=False)
        edit.reading = replace(edit.reading, threads=threads, progress=False)
        if not keeps_executor:
            edit.options = replace(edit.options, executor=None, scheduler=None)

    def _task(self, file: InputFile, contig: str | None) -> Task:
        plan, first = self._plan, file._replace(contig=contig)
        second, ancestral = plan.second_of(contig), plan.ancestral_of(contig)
        return Task(self._edit, first, second, ancestral, plan.is_genome, self.seed)

    def _work_on(self, file: InputFile, contig: str | None, path: Any) -> EditedPiece:
        return work_on(self._task(file._replace(path=path), contig))

    def _skipped(self, file: InputFile) -> set[str]:
        return {*self._is_done(file), *self._plan.left_out}

    def _cohort(self, file: InputFile) -> Cohort | None:
        """The file as a cohort, if it is one that is to be cut into contigs or pieces."""
        if (opened := self._plan.opened) is None:
            return open_cohort(file.path) if file.contig is None else None
        return opened.cohort if self._edit.takes_pieces else None

    def _selection(self, skipped: set[str], cohort: Cohort) -> LineFilter:
        if self._plan.is_genome:
            return cohort.all_contigs(skipped)
        return cohort.selection(self._edit.reading.contig, region=self._edit.reading.region)

    def _in_one_pass(self, file: InputFile, cohort: Cohort) -> Iterator[ContigWork]:
        edit, select = self._edit, partial(self._selection, self._skipped(file))
        reading = Pass(
            file.path, cohort, select, edit.takes_pieces, edit.options.threads, self._plan.is_proved
        )
        groups: Any = [(None, reading.parts())]
        if self._plan.is_genome:
            groups = groupby(reading.parts(), attrgetter("first_contig"))
        for name, parts in groups:
            work = partial(self._work_on, file, name)
            pieces = map(work, (part for part in parts if part.has_calls))
            yield ContigWork(
                file, name, pieces, partial(_after, parts, work, file.path), reading.counts
            )

    def contigs(self) -> Iterator[ContigWork]:
        for file in self._plan.files:
            if (cohort := self._cohort(file)) is not None:
                yield from self._in_one_pass(file, cohort)
            elif file.contig not in self._skipped(file):
                whole = partial(self._work_on, file, file.contig, self._plan.opened or file.path)
                yield ContigWork(file, file.contig, iter(()), whole)


def _after(rest: Iterator[Any], work: Callable[[Any], EditedPiece], source: Any) -> EditedPiece:
    """Pass over what is left of a contig's pieces, and then make it in one go."""
    deque(rest, 0)
    return work(source)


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


def _read_and_work(opened: _Open, task: Task, spelled: str | None, region: _Region) -> EditedPiece:
    if spelled is not None and region is not None:
        part = CohortPiece(task.first.path, opened(task.first.path), spelled, region)
        task = task._replace(first=task.first._replace(path=part))
    return work_on(task)


def _shared_out(jobs: Iterable[_Job], share_of: Callable[[_Job], float]) -> Iterator[list[_Job]]:
    """Small jobs go together, until their shares of a task add up to one."""
    group, total = list[_Job](), 0.0
    for job in jobs:
        if group and total + share_of(job) > 1:
            yield group
            group, total = [], 0.0
        group.append(job)
        total += max(share_of(job), 1 / _TASK_CONTIGS)
    if group:
        yield group


@lru_cache(8)  # The pieces of a file then have one path, and a worker opens it once for them.
def _named(path: str, name: str) -> NamedPath:
    return NamedPath(path, name)


def _absolute(file: InputFile) -> InputFile:
    """A worker has another working directory, but its messages name the file as the user did."""
    if not isinstance(file.path, str | os.PathLike):
        return file
    return file._replace(path=_named(os.path.abspath(file.path), str(file.path)))


class _Order(NamedTuple):
    """A piece that a worker is to make."""

    file: InputFile
    contig: str | None
    #: For a piece of a cohort: the contig as the file spells it, and the piece's positions.
    spelled: str | None = None
    region: _Region = None
    share: float = 1.0  # of a task


class OnWorkers(InProcess):
    """This process only sends each piece its ancestral alleles, and gets back its graph."""

    def __init__(self, plan: Plan, is_done: IsDone, workers: Workers) -> None:
        super().__init__(plan, is_done)
        self._workers = workers
        self._lower(1, keeps_executor=False)
        self._edit.second = self._edit.ancestral = None  # A task has its own share of them.

    def _submit(self, files: list[InputFile], work: Any, jobs: list[Any]) -> "Future[Any]":
        paths = {os.fspath(file.path) for file in files if isinstance(file.path, NamedPath)}
        sizes = {path: os.path.getsize(path) for path in paths}
        return self._workers.executor.submit(_on_worker, sizes, work, jobs)

    def _send(self, orders: list[_Order]) -> "Future[Any]":
        files, jobs = [], []
        for order in orders:
            with name_contig_in_errors(order.contig):
                task = self._task(_absolute(order.file), order.contig)
            task = task._replace(
                second=task.second and _absolute(task.second),
                ancestral=task.ancestral and within(task.ancestral, order.region),
                is_sent=True,
            )
            files += [task.first, *([task.second] if task.second else [])]
            jobs.append((task, order.spelled, order.region))
        return self._submit(files, _read_and_work, jobs)

    def _results(self, orders: Iterable[_Order]) -> Iterator[Any]:
        groups = _shared_out(orders, attrgetter("share"))
        return chain.from_iterable(in_order(self._workers, self._send, groups))

    def _make(self, order: _Order) -> EditedPiece:
        return _raised(next(self._results([order])))

    def _orders(self, file: InputFile) -> Iterator[tuple[_Order, list[_Order], LineCounts]]:
        """For each contig, the order for all of it, those for its pieces, and its lines."""
        skipped, region = self._skipped(file), self._edit.reading.region
        if (cohort := self._cohort(file)) is None:
            if file.contig not in skipped:
                is_file = isinstance(file.path, str | os.PathLike)
                share = os.path.getsize(file.path) / _TASK_BYTES if is_file else 1.0
                yield (whole := _Order(file, file.contig, share=share)), [whole], None
            return
        if not self._edit.takes_pieces:
            names = [name for name in cohort.contigs_with_lines() if name not in skipped]
            yield from ((_Order(file, name), [_Order(file, name)], None) for name in names)
            return
        counts = cohort.line_counts()
        names = [name for name in counts if name not in skipped]
        if not self._plan.is_genome:
            if not names:
                raise InputError(f"{cohort} has no variant")
            wanted = cohort.contig_meant(self._edit.reading.contig)
            names = [choose_contig(cohort.label, names, wanted)]

        def share_of(name: str) -> float:
            return counts[name] * len(cohort.names) / _TASK_CALLS

        def ask(some: list[str]) -> "Future[Any]":
            jobs = [(_absolute(file).path, name, region) for name in some]
            return self._submit([_absolute(file)], _regions, jobs)

        answers = chain.from_iterable(in_order(self._workers, ask, _shared_out(names, share_of)))
        for name, answer in zip(names, answers, strict=True):
            whole = _Order(file, name if self._plan.is_genome else None, share=share_of(name))
            with name_contig_in_errors(whole.contig):
                pieces = [whole._replace(spelled=name, region=r) for r in _raised(answer)]
            yield whole, pieces, None if region else {name: counts[name]}

    def contigs(self) -> Iterator[ContigWork]:
        planned = list(chain.from_iterable(map(self._orders, self._plan.files)))
        orders = chain.from_iterable(pieces for _, pieces, _ in planned)
        results = self._results(orders)
        for whole, pieces, counts in planned:
            own = islice(results, len(pieces))
            in_one_go = partial(_after, own, self._make, whole)
            yield ContigWork(whole.file, whole.contig, map(_raised, own), in_one_go, counts)
