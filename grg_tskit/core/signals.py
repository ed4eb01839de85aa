"""How the command stops on a signal. The library leaves its caller's handlers alone."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any, NoReturn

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


def _unwind(number: int, frame: Any) -> NoReturn:
    for other in _ours():  # A second signal must not cut the cleaning short.
        signal.signal(other, lambda *_: None)
    if number == signal.SIGINT:
        raise KeyboardInterrupt
    sys.exit(128 + number)


def _ours() -> list[int]:
    return [number for number in (signal.SIGINT, *_ENDING) if signal.getsignal(number) is _unwind]


def unwind_on_termination() -> None:
    """Make each signal remove temporary files on its way out. One that is ignored stays so."""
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
    received: list[int] = []
    with _handled_by(lambda number, _: received.append(number)):
        yield
    if received:
        _unwind(received[0], None)
