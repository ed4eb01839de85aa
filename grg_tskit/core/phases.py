"""Log each phase of a job with its time, and keep the time of compiling out of it."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator

logger = logging.getLogger("grg_tskit")
#: The command always shows this one's messages.
notices = logging.getLogger("grg_tskit.notices")
#: One line for each side table, which says which of its columns were read.
readings = logging.getLogger("grg_tskit.readings")


class _Compiling:
    """numba compiles one kernel at a time, under a lock that a kernel's callees take again."""

    def __init__(self) -> None:
        self._lock, self._depth, self._since, self._seconds = threading.Lock(), 0, 0.0, 0.0

    def start(self) -> None:
        with self._lock:
            if self._depth == 0:
                if self._seconds == 0:
                    notices.info("Compiling the kernels that this job needs; later runs reuse them")
                self._since = time.perf_counter()
            self._depth += 1

    def end(self) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                self._seconds += time.perf_counter() - self._since

    def seconds(self) -> float:
        with self._lock:
            return self._seconds + (time.perf_counter() - self._since if self._depth else 0)


compiling = _Compiling()


def work_clock() -> float:
    """Seconds on a clock that stands still while a kernel is compiled."""
    return time.perf_counter() - compiling.seconds()


@contextlib.contextmanager
def logged(phase: str) -> Iterator[None]:
    start, compiled = work_clock(), compiling.seconds()
    yield
    waited = compiling.seconds() - compiled
    besides = f", and {waited:.1f} s of compiling" if waited else ""
    logger.info("%s: %.2f s%s", phase, max(work_clock() - start, 0), besides)
