"""How the command stops on a signal. The library leaves its caller's handlers alone.

The handler removes the temporary files itself, and then lets the signal end the process. It raises
no exception, which a finalizer could swallow, and which would crash llvmlite's callbacks.
"""

import contextlib
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

#: Those that terminals and batch systems send to end a job.
_ENDING = "SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGALRM"
_cleanups: list[Callable[[], object]] = []


def _stop(number: int, _: object = None) -> None:
    for step in reversed(_cleanups):
        with contextlib.suppress(OSError):
            step()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def clean_up_on_signals() -> None:
    """A signal that is ignored, as under `nohup`, stays so."""
    for number in (getattr(signal, name) for name in _ENDING):
        if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
            signal.signal(number, _stop)


@contextlib.contextmanager
def ending_with(step: Callable[[], object]) -> Iterator[None]:
    """Take this step when the block is left, or when a signal stops the command inside it."""
    _cleanups.append(step)
    try:
        yield
    finally:
        step()
        _cleanups.remove(step)


@contextlib.contextmanager
def scratch_folder(parent: Path | None = None, prefix: str | None = None) -> Iterator[Path]:
    with contextlib.ExitStack() as stack:
        with uninterrupted():
            folder = Path(tempfile.mkdtemp(".tmp", prefix, parent))
            stack.enter_context(ending_with(lambda: shutil.rmtree(folder, ignore_errors=True)))
        yield folder


@contextlib.contextmanager
def _handled_by(handler: Any) -> Iterator[None]:
    names = _ENDING if threading.current_thread() is threading.main_thread() else ()
    numbers = (getattr(signal, name) for name in names)
    ours = [number for number in numbers if signal.getsignal(number) is _stop]
    try:
        for number in ours:
            signal.signal(number, handler)
        yield
    finally:
        for number in ours:
            signal.signal(number, _stop)


def killable() -> contextlib.AbstractContextManager[None]:
    """Around a long call into C, where no handler could run, let a signal end the command."""
    return _handled_by(signal.SIG_DFL)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold signals back until a few quick steps are all done."""
    received: list[int] = []
    with _handled_by(lambda number, _: received.append(number)):
        yield
    if received:
        _stop(received[0])
