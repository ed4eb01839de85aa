"""Run kernels, which release the GIL, on several cores."""

import contextlib
import ctypes
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any, TypeVar

from .errors import whole_number

#: A graph with fewer edges is worked through sooner than a thread starts.
FEW_EDGES = 100_000
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


def thread_count(threads: int | None = None) -> int:
    """Check a `threads` argument. None means one a core."""
    if threads is not None:
        return whole_number("threads", threads, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def thread_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Leaving does not wait for work in progress, so an error or Ctrl-C is prompt."""
    pool = ThreadPoolExecutor(threads, thread_name_prefix="grg-tskit")
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def run_together(tasks: Sequence[Iterable[object]]) -> None:
    """Step through each task on a thread of its own. If one fails, the others stop early."""
    stop = threading.Event()

    def finish(task: Iterable[object]) -> None:
        for _ in task:
            if stop.is_set():
                return

    if len(tasks) == 1:
        return finish(tasks[0])
    with thread_pool(max(len(tasks), 1)) as pool:
        try:
            futures = [pool.submit(finish, task) for task in tasks]
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
        finally:
            stop.set()


def map_in_order(
    work: Callable[[_Job], _Result], jobs: Iterable[_Job], threads: int, ahead: int = 0
) -> Iterator[_Result]:
    """Like `map`, on threads. It holds a job for each, and so many more as `ahead` says."""
    if threads == 1 or (isinstance(jobs, Sized) and len(jobs) < 2):
        yield from map(work, jobs)
        return
    pending: deque[Future[_Result]] = deque()
    with thread_pool(threads) as pool:
        upcoming, failure = iter(jobs), None
        while True:
            try:
                pending.append(pool.submit(work, next(upcoming)))
            except StopIteration:
                break
            except Exception as error:  # The jobs before it come first, as they would in `map`.
                failure = error
                break
            if len(pending) > threads + ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
        if failure is not None:
            raise failure


def in_background(
    step: Callable[..., _Result], *arguments: Any, now: bool = False
) -> "Future[_Result]":
    """Start a step that mostly runs kernels, while the caller does another, or else do it `now`."""
    if now:
        (done := Future[_Result]()).set_result(step(*arguments))
        return done
    pool = ThreadPoolExecutor(1, thread_name_prefix="grg-tskit")
    future = pool.submit(step, *arguments)
    pool.shutdown(wait=False)
    return future


def read_ahead(items: Iterator[_Result], threads: int) -> Iterator[_Result]:
    """The same items, each made on another thread while the caller works on the one before."""
    if threads == 1:
        yield from items
        return
    with thread_pool(1) as pool:
        coming = deque(pool.submit(lambda: list(islice(items, 1))) for _ in range(2))
        while made := coming.popleft().result():
            coming.append(pool.submit(lambda: list(islice(items, 1))))
            yield made.pop()


def release_freed_memory() -> None:
    """glibc keeps what a thread has freed for that thread, though the next step runs on another."""
    if malloc_trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        malloc_trim(0)
