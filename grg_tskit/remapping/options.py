"""The remapper's options, their defaults and their checks."""

import os
from concurrent.futures import Executor
from dataclasses import dataclass

from ..core.errors import InputError, fraction, whole_number

#: docs/performance.md has the measurements behind these.
BATCH_SIZE = 1024
WINDOW = 200_000
DENSE_THRESHOLD = 1 / 8


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Options:
    batch_size: int
    window: int
    dense_threshold: float
    threads: int
    executor: Executor | None
    scheduler: str | None
    count_visits: bool
    progress: bool


def checked_options(
    batch_size: int | None,
    window: int | None,
    dense_threshold: float | None,
    threads: int | None,
    executor: Executor | None,
    scheduler: str | None,
    count_visits: bool,
    progress: bool,
) -> Options:
    """Check the arguments, and put the default in the place of each None."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler must be the address of a Dask scheduler, not {scheduler!r}")
    if executor is not None and scheduler is not None:
        raise InputError("give an executor or a scheduler, not both")
    return Options(
        BATCH_SIZE if batch_size is None else whole_number("batch_size", batch_size, 1),
        WINDOW if window is None else whole_number("window", window, 1),
        DENSE_THRESHOLD
        if dense_threshold is None
        else fraction("dense_threshold", dense_threshold),
        usable_cores() if threads is None else whole_number("threads", threads, 1),
        executor,
        scheduler,
        bool(count_visits),
        bool(progress),
    )
