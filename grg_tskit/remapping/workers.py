"""Where windows run: on threads, on a caller's executor, or on a Dask cluster."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any, NamedTuple

from ..core.errors import GRGError, import_extra, warn
from ..core.options import Remapping
from ..core.threads import thread_pool
from ..core.version import __version__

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


class _Inspector:
    """Asks each of a Dask cluster's workers, once, which release of this package it has."""

    def __init__(self, client: Any) -> None:
        self._client, self._seen = client, set[str]()

    def threads(self) -> int:
        def release() -> str | None:  # Being local, it is sent whole, and needs no import.
            try:
                return __import__("grg_tskit").__version__
            except Exception:
                return None

        workers = self._client.nthreads()
        new, found = [worker for worker in workers if worker not in self._seen], {}
        if not self._seen:  # It unpacks the tasks too.
            self._seen.add("scheduler")
            found["scheduler"] = self._client.run_on_scheduler(release)
        if new:
            answers = self._client.run(release, workers=new, on_error="ignore")
            found |= {f"worker at {worker}": answer for worker, answer in answers.items()}
            self._seen.update(answers)
        for who, version in found.items():
            if version != __version__:
                has = "cannot import grg-tskit" if version is None else f"has grg-tskit {version}"
                raise GRGError(f"the Dask {who} {has}; install release {__version__} there too")
        return sum(workers.values())


def _given(executor: Executor, threads: int) -> Workers:
    if not type(executor).__module__.startswith("distributed.") or not hasattr(executor, "_client"):
        return Workers(executor, lambda: 2 * threads, None)
    inspector = _Inspector(executor._client)

    def limit() -> int:
        with contextlib.suppress(OSError, RuntimeError):  # `submit` will say what is wrong.
            inspector.threads()
        return 2 * threads

    return Workers(executor, limit, None)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise GRGError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    lost, inspector = f"lost the Dask scheduler at {address}", _Inspector(client)

    def threads() -> int:
        if client.status != "running":
            raise GRGError(lost)
        try:
            return inspector.threads()
        except OSError as error:
            raise GRGError(f"{lost}: {error}") from error

    try:
        if threads() == 0:
            warn(f"the Dask scheduler at {address} has no workers yet; waiting for one")
        yield Workers(client.get_executor(pure=False), lambda: 2 * max(threads(), 1), None)
    except distributed.KilledWorker as error:
        raise GRGError(
            f"a task killed several Dask workers, perhaps for memory: {error}"
        ) from error
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)


def open_workers(options: Remapping) -> contextlib.AbstractContextManager[Workers]:
    if options.scheduler is not None:
        return _cluster(options.scheduler)
    if options.executor is not None:
        return contextlib.nullcontext(_given(options.executor, options.threads))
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
        raise GRGError("the executor cancelled a task") from error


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
