"""Get the pieces of each contig made: in one pass here, or by workers that read their own."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from ..ancestral.by_contig import within
from ..ancestral.lookup import Ancestral
from ..core.errors import FileFormatError, GRGError
from ..core.paths import PathLike
from ..formats.cohorts.opening import COHORTS, open_cohort
from ..formats.cohorts.parts import Part, in_one_pass, part_length, part_numbers, part_region
from ..formats.files import contig_by_name, file_kind
from ..formats.grg.footer import peek_origin
from ..remapping.scheduling import Workers, in_order
from .pieces import Piece, Recipe, make
from .writing import blamed

#: A contig's ancestral alleles, if it is polarized by a source.
AncestralOf = Callable[[str], Ancestral | None]
#: Each contig, its pieces in order, and the way to make it as one piece.
Contigs = Iterator[tuple[str, Iterator[Piece], Callable[[], Piece]]]


class Source(NamedTuple):
    path: PathLike
    contig: str | None  # None for a cohort, which may have any number
    finished: set[str]


def contig_of(path: PathLike) -> str | None:
    """Trees, and a graph that does not know its contig, go by the name of their file."""
    if (kind := file_kind(path)) in COHORTS:
        return None
    if kind not in ("grg", "trees", "tsz"):
        raise FileFormatError(f"{path}: not a graph, a tree sequence or a cohort; move it away")
    return (peek_origin(path).contig if kind == "grg" else None) or contig_by_name(path)


def _read_and_make(
    path: PathLike, is_cohort: bool, contig: str, number: int | None, *rest: Any
) -> Piece:
    return make(Part(path, open_cohort(path), contig, number) if is_cohort else path, contig, *rest)


def _near(ancestral: Ancestral | None, region: tuple[int, int] | None) -> Ancestral | None:
    return ancestral and within(ancestral, region)


def here(source: Source, ancestral_of: AncestralOf, recipe: Recipe) -> Contigs:
    path, named, finished = source

    def whole(contig: str) -> Piece:
        return _read_and_make(path, named is None, contig, None, ancestral_of(contig), recipe)

    def pieces(contig: str, parts: Iterator[Part]) -> Iterator[Piece]:
        return (
            make(part, contig, _near(ancestral_of(contig), part.region), recipe) for part in parts
        )

    if named is None:
        for contig, parts in in_one_pass(
            path, finished, recipe.reading.threads, recipe.seed is not None
        ):
            yield contig, pieces(contig, parts), partial(whole, contig)
    elif named not in finished:
        yield named, map(whole, [named]), partial(whole, named)


def _on_worker(path: str, size: int, work: Callable[..., Any], *arguments: Any) -> Any:
    """An error comes back as a value, so that it is met in its contig's turn."""
    try:
        if not os.path.exists(path) or (os.path.isfile(path) and os.path.getsize(path) != size):
            raise GRGError(
                f"{path}: the workers cannot see this file. They read the input themselves, so "
                "put it on a file system that they share, at the same path"
            )
        return work(path, *arguments)
    except GRGError as error:
        return error


def _numbers(path: str, contig: str) -> tuple[list[int], set[str]]:
    return part_numbers(open_cohort(path), contig)


def _raised(result: Any) -> Any:
    if isinstance(result, GRGError):
        raise result
    return result


class _Task(NamedTuple):
    source: Source
    contig: str
    number: int | None = None
    length: int = 0


class Cluster:
    """The client only sends each piece its ancestral alleles, and gets back its graph."""

    def __init__(self, workers: Workers, ancestral_of: AncestralOf, recipe: Recipe) -> None:
        remapper = replace(recipe.remapper, threads=1)
        self._recipe = recipe._replace(
            reading=replace(recipe.reading, threads=1), remapper=remapper
        )
        self._workers, self._ancestral_of = workers, ancestral_of

    def _submit(self, task: _Task, *call: Any) -> "Future[Any]":
        path = os.path.abspath(task.source.path)
        return self._workers.executor.submit(_on_worker, path, os.path.getsize(path), *call)

    def _send(self, task: _Task) -> "Future[Any]":
        source, contig, number, length = task
        with blamed(contig):
            ancestral = _near(self._ancestral_of(contig), part_region(length, number))
        return self._submit(
            task, _read_and_make, source.contig is None, contig, number, ancestral, self._recipe
        )

    def _whole(self, task: _Task) -> Piece:
        piece: Piece = _raised(
            next(in_order(self._workers, self._send, [task._replace(number=None)]))
        )
        return piece

    def _plan(self, source: Source) -> list[list[_Task]]:
        """The tasks of each contig."""
        if source.contig is not None:
            return [[_Task(source, source.contig)]] * (source.contig not in source.finished)
        listed = (cohort := open_cohort(source.path)).line_counts()
        tasks = [
            _Task(source, name, None, part_length(cohort))
            for name in listed
            if name not in source.finished
        ]
        answers = in_order(
            self._workers, lambda task: self._submit(task, _numbers, task.contig), tasks
        )
        plan, met = [], {cohort.first_contig}
        for task, answer in zip(tasks, answers, strict=True):
            with blamed(task.contig):
                numbers, seen = _raised(answer)
            plan += [[task._replace(number=number) for number in numbers]] * bool(numbers)
            met |= seen
        if unlisted := met - {"", *listed}:
            raise FileFormatError(
                f"{source.path}: its index lacks contig {min(unlisted)!r}; index it again"
            )
        return plan

    def contigs(self, sources: list[Source]) -> Iterator[Contigs]:
        plans = list(map(self._plan, sources))
        results = in_order(self._workers, self._send, chain(*chain(*plans)))
        for plan in plans:
            yield (
                (
                    tasks[0].contig,
                    map(_raised, islice(results, len(tasks))),
                    partial(self._whole, tasks[0]),
                )
                for tasks in plan
            )
