"""How the command stops on a signal. The library leaves its caller's handlers alone."""

import contextlib
import signal
import sys
from collections.abc import Iterator
from typing import Any, NoReturn


def _unwind(number: int, frame: Any) -> NoReturn:
    sys.exit(128 + number)


def unwind_on_termination() -> None:
    """Make SIGTERM, like Ctrl-C, remove a temporary file on its way out."""
    signal.signal(signal.SIGTERM, _unwind)


@contextlib.contextmanager
def killable() -> Iterator[None]:
    """Around a long call into C, where no handler could run, let a signal end the command."""
    numbers = [signal.SIGINT, signal.SIGTERM] if signal.getsignal(signal.SIGTERM) is _unwind else []
    handled = [number for number in numbers if callable(signal.getsignal(number))]
    handlers = {number: signal.signal(number, signal.SIG_DFL) for number in handled}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
