"""How the command stops on a signal. The library leaves its caller's handlers alone."""

import contextlib
import functools
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

#: All that end a process, but for the faults of an instruction, which a handler would repeat.
_NAMES = "HUP QUIT TRAP ABRT USR1 USR2 ALRM TERM STKFLT XCPU VTALRM PROF POLL PWR SYS"
_ENDING = [
    *(
        getattr(signal, name)
        for name in (f"SIG{n}" for n in _NAMES.split())
        if hasattr(signal, name)
    ),
    *range(getattr(signal, "SIGRTMIN", 1), getattr(signal, "SIGRTMAX", 0) + 1),
]
#: How long a stopped command waits for its threads, once it has cleaned up.
_LAST_SECONDS = 2
#: The signal that is stopping the command, once one has come.
_stopping: int | None = None


def _unwind(number: int, frame: FrameType | None) -> None:
    global _stopping
    _stopping = number
    if _cannot_raise(frame):
        _send_again(number)
    else:
        stop_if_signalled()


def stop_if_signalled() -> None:
    """Stop now if a signal has come, since foreign code may have swallowed what it raised."""
    if _stopping is None:
        return
    for number in _ours():  # A second signal must not cut the cleaning short.
        signal.signal(number, lambda *_: None)
    if _stopping == signal.SIGINT:
        raise KeyboardInterrupt
    sys.exit(128 + _stopping)


def _cannot_raise(frame: FrameType | None) -> bool:
    """Whether we are in the hook below, or in llvmlite's callback for a cached kernel.

    An exception there leaves the kernel without its code, and calling it crashes.
    """
    while frame and not frame.f_code.co_name.startswith(("_on_unraisable", "_raw_object_cache")):
        frame = frame.f_back
    return frame is not None


def _on_unraisable(report: Callable[[Any], object], unraisable: Any) -> None:
    """Python drops an exception in a finalizer or a callback from C, so the signal is repeated."""
    if _stopping is None:
        report(unraisable)
    elif isinstance(unraisable.exc_value, KeyboardInterrupt | SystemExit):
        signal.signal(_stopping, _unwind)
        _send_again(_stopping)


def _later(seconds: float, step: Callable[..., object], *arguments: int) -> None:
    timer = threading.Timer(seconds, step, arguments)
    timer.daemon = True
    timer.start()


def _send_again(number: int) -> None:
    _later(0.01, os.kill, os.getpid(), number)


def end_soon_if_signalled() -> None:
    """A signal's exception can leave one of numba's locks taken, and a thread waiting for it.

    Python would wait for that thread at exit, for ever.
    """
    if _stopping is not None:
        _later(_LAST_SECONDS, os._exit, 128 + _stopping)


def _ours() -> list[int]:
    return [number for number in (signal.SIGINT, *_ENDING) if signal.getsignal(number) is _unwind]


def unwind_on_termination() -> None:
    """Make each signal remove temporary files on its way out. One that is ignored stays so."""
    sys.unraisablehook = functools.partial(_on_unraisable, sys.unraisablehook)
    for number in (signal.SIGINT, *_ENDING):
        if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
            signal.signal(number, _unwind)


@contextlib.contextmanager
def _handled_by(handler: Any) -> Iterator[None]:
    numbers = _ours() if threading.current_thread() is threading.main_thread() else []
    try:
        for number in numbers:
            signal.signal(number, handler)
        yield
    finally:
        for number in numbers:
            signal.signal(number, _unwind)


def killable() -> contextlib.AbstractContextManager[None]:
    """Around a long call into C, where no handler could run, let a signal end the command."""
    return _handled_by(signal.SIG_DFL)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold signals back until a few quick steps are all done."""
    stop_if_signalled()
    received: list[int] = []
    with _handled_by(lambda number, _: received.append(number)):
        yield
    if received:
        _unwind(received[0], None)
