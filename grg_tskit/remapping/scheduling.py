"""Where windows run: on threads, on a caller's executor, or on a Dask cluster."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any, NamedTuple

from ..core.errors import GRGError, import_extra, warn
from ..core.threads import thread_pool
from .options import Options

_CONNECT_SECONDS = 5
_POLL_SECONDS = 0.2


class Workers(NamedTuple):
    executor: Executor
    #: The most windows that may be in flight. It raises if the workers are out of reach.
    limit: Callable[[], int]
    #: Set to abandon the running windows. Only our own threads have one, and see the whole graph.
    stop: threading.Event | None


@contextlib.contextmanager
def _threads(count: int) -> Iterator[Workers]:
    stop = threading.Event()
    with thread_pool(count) as pool:
        try:
            yield Workers(pool, lambda: 4 * count, stop)
        finally:
            stop.set()


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise GRGError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    lost = f"lost the Dask scheduler at {address}"

    def threads() -> int:
        if client.status != "running":
            raise GRGError(lost)
        try:
            return sum(client.nthreads().values())
        except OSError as error:
            raise GRGError(f"{lost}: {error}") from error

    try:
        if threads() == 0:
            warn(f"the Dask scheduler at {address} has no workers yet; waiting for one")
        yield Workers(client.get_executor(pure=False), lambda: 2 * max(threads(), 1), None)
    except distributed.KilledWorker as error:
        raise GRGError(
            f"a window killed several Dask workers, perhaps for memory: {error}"
        ) from error
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)


def open_workers(options: Options) -> contextlib.AbstractContextManager[Workers]:
    if options.scheduler is not None:
        return _cluster(options.scheduler)
    if options.executor is not None:
        return contextlib.nullcontext(Workers(options.executor, lambda: 2 * options.threads, None))
    return _threads(options.threads)


def _result(future: "Future[Any]", workers: Workers) -> Any:
    finished = threading.Event()
    future.add_done_callback(lambda _: finished.set())
    while not finished.wait(_POLL_SECONDS):
        workers.limit()
    try:
        return future.result()
    except CancelledError as error:
        workers.limit()
        raise GRGError("the executor cancelled a window") from error


def in_order(
    workers: Workers, submit: Callable[[Any], "Future[Any]"], jobs: Iterable[Any]
) -> Iterator[Any]:
    """Submit the jobs, a bounded number at a time, and yield their results in order."""
    pending: deque[Future[Any]] = deque()
    try:
        for job in jobs:
            while len(pending) >= workers.limit():
                yield _result(pending.popleft(), workers)
            try:
                pending.append(submit(job))
            except RuntimeError as error:
                raise GRGError(f"the executor takes no more work: {error}") from error
        while pending:
            yield _result(pending.popleft(), workers)
    except BrokenExecutor as error:
        raise GRGError(f"the executor stopped working: {error}") from error
    finally:
        for future in pending:
            future.cancel()
