"""The `grg-tskit` command. It imports nothing heavy until a command runs."""

import ctypes
import gc
import logging
import os
import signal
import sys
import traceback
import warnings
from typing import Any, NoReturn

import click

from ..core.display import printable
from ..core.errors import GRGError, ValidationError
from ..core.signals import clean_up_on_signals
from .commands import cli
from .group import DIFFERENCES_FOUND
from .streams import silence, tell

BAD_INPUT, INTERNAL_ERROR, CLOSED_PIPE = 2, 70, 141


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    tell(f"warning: {printable(' '.join(str(message).splitlines()))}")


def _fail(message: str, status: int) -> NoReturn:
    tell(f"error: {printable(' '.join(message.splitlines()))}")
    sys.exit(status)


def run(arguments: list[str] | None = None) -> NoReturn:
    """Run a command, and turn whatever stops it into one line and an exit status."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            status = cli.main(arguments, prog_name="grg-tskit", standalone_mode=False)
            if sys.stdout is not None:
                sys.stdout.flush()
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            sys.exit(BAD_INPUT)
        except click.ClickException as error:
            _fail(error.format_message(), BAD_INPUT)
        except ValidationError as error:
            tell(error)
            _fail("validation failed, so nothing was written", DIFFERENCES_FOUND)
        except GRGError as error:
            _fail(str(error), BAD_INPUT)
        except SystemExit as stop:  # click exits with 1, a failed validation's, on a closed pipe.
            sys.exit(CLOSED_PIPE if stop.code == 1 else stop.code)
        except BrokenPipeError:
            silence(sys.stdout)
            sys.exit(CLOSED_PIPE)
        except OSError as error:  # Files are named by then, so this is standard output.
            silence(sys.stdout)
            _fail(f"cannot write the output: {error.strerror or error}", BAD_INPUT)
        except MemoryError as error:
            _fail(f"out of memory. {error}", BAD_INPUT)
        except (click.Abort, KeyboardInterrupt):
            _fail("interrupted", 128 + signal.SIGINT)
        except Exception:  # Python's own status would be that of a failed validation.
            tell(traceback.format_exc())
            _fail("this is a fault in grg-tskit", INTERNAL_ERROR)
    sys.exit(status or 0)


def _reuse_freed_memory() -> None:
    """glibc hands each large array back to the system, and the next pays again for every page."""
    trim_threshold, mmap_threshold, arena_max = -1, -3, -8
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(trim_threshold, 1 << 30)
        mallopt(mmap_threshold, 1 << 24)
        mallopt(arena_max, 1)  # One thread then reuses what another has freed.


def main() -> NoReturn:
    clean_up_on_signals()
    _reuse_freed_memory()
    # Dask logs tracebacks for what is reported here in one line.
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")
    logging.getLogger().addHandler(logging.NullHandler())
    # Nothing here multiplies matrices, and idle BLAS threads spin for a while on the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # Importing numba makes many objects that live to the end. Collecting among them, on
    # the way and at exit, would take a third of a short run.
    gc.set_threshold(500_000)
    try:
        run()
    finally:
        gc.freeze()
