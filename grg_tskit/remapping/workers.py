"""Where windows run: on threads, on a caller's executor, or on a Dask cluster."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any, NamedTuple, TypeVar

from ..core.errors import GRGError, import_extra, warn
from ..core.settings import Remapping
from ..core.threads import thread_pool
from ..core.version import __version__

CONNECT_SECONDS = 5
_POLL_SECONDS = 0.2
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


class Workers(NamedTuple):
    executor: Executor
    #: The most windows that may be in flight. It raises if the workers are out of reach.
    limit: Callable[[], int]
    #: Set to abandon the running windows. Only our own threads have one, and see the whole graph.
    stop: threading.Event | None


def _checked_threads(client: Any, checked: set[str]) -> int:
    """How many threads a Dask cluster has. Each member is asked once which release it has."""

    def release() -> str | None:  # Being local, it is sent whole, and needs no import.
        try:
            return __import__("grg_tskit").__version__
        except Exception:
            return None

    workers, found = client.nthreads(), {}
    if not checked:  # The scheduler unpacks the tasks too.
        checked.add("scheduler")
        found["scheduler"] = client.run_on_scheduler(release)
    if new := [worker for worker in workers if worker not in checked]:
        answers = client.run(release, workers=new, on_error="ignore")
        found |= {f"worker at {worker}": answer for worker, answer in answers.items()}
        checked.update(answers)
    for who, version in found.items():
        if version != __version__:
            has = "cannot import grg-tskit" if version is None else f"has grg-tskit {version}"
            raise GRGError(f"the Dask {who} {has}; install release {__version__} there too")
    return sum(workers.values())


def _given(executor: Executor, threads: int) -> Workers:
    is_dask, checked = type(executor).__module__.startswith("distributed."), set[str]()

    def limit() -> int:
        if is_dask and hasattr(executor, "_client"):
            with contextlib.suppress(OSError, RuntimeError):  # `submit` will say what is wrong.
                _checked_threads(executor._client, checked)
        return 2 * threads

    return Workers(executor, limit, None)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise GRGError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    lost, checked = f"lost the Dask scheduler at {address}", set[str]()

    def threads() -> int:
        if client.status != "running":
            raise GRGError(lost)
        try:
            return _checked_threads(client, checked)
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
            client.close(timeout=CONNECT_SECONDS)


@contextlib.contextmanager
def open_workers(options: Remapping) -> Iterator[Workers]:
    if options.scheduler is not None:
        with _cluster(options.scheduler) as workers:
            yield workers
    elif options.executor is not None:
        yield _given(options.executor, options.threads)
    else:
        stop = threading.Event()
        with thread_pool(options.threads) as pool:
            try:
                yield Workers(pool, lambda: 4 * options.threads, stop)
            finally:
                stop.set()


def _result(future: Future[_Result], workers: Workers) -> _Result:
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
    workers: Workers, submit: Callable[[_Job], Future[_Result]], jobs: Iterable[_Job]
) -> Iterator[_Result]:
    """Submit the jobs, a bounded number at a time, and yield their results in order."""
    pending: deque[Future[_Result]] = deque()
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
