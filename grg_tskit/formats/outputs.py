"""Check outputs before the work, and replace them safely after it."""

import contextlib
import errno
import os
import re
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from ..core.errors import GRGError, InputError, access_error
from ..core.paths import PathLike
from ..core.signals import stop_if_signalled
from .files import as_path, is_stream


def descriptor(path: PathLike) -> int | None:
    """The open file that a name such as `/dev/stdout` stands for."""
    name = str(as_path(path))
    if found := re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,9})", name):
        return int(found[1])
    return {"/dev/stdout": 1, "/dev/stderr": 2}.get(name)


def _in_place(path: PathLike) -> bool:
    """Renaming a file over a pipe, a device or a redirection would destroy it."""
    return descriptor(path) is not None or is_stream(as_path(path))


def same_file(first: object, second: object) -> bool:
    """Whether these are two paths of one existing file."""
    if isinstance(first, str | os.PathLike) and isinstance(second, str | os.PathLike):
        with contextlib.suppress(OSError, ValueError):
            return os.path.samefile(first, second)
    return False


def _temporary_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:40]}.{os.urandom(6).hex()}.tmp")


@contextlib.contextmanager
def _write_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (GRGError, BrokenPipeError):
        raise
    except OSError as error:
        raise access_error(
            f"{path}: cannot write: {error.strerror or error}", error.errno
        ) from error


def check_output(path: PathLike, *, force: bool = True) -> None:
    """Fail now if `replacing(path)` would fail later, or would overwrite without `force`."""
    with _write_errors(path):
        if _in_place(path):
            return
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise access_error(f"{path}: cannot write: it is a folder", errno.EISDIR)
        if not target.parent.exists():
            raise access_error(f"{path}: cannot write: its folder does not exist", errno.ENOENT)
        if target.exists() and not force:
            raise access_error(f"{path} already exists; pass --force to replace it", errno.EEXIST)
        probe = _temporary_beside(target)
        try:
            probe.touch(exist_ok=False)
        finally:
            probe.unlink(missing_ok=True)


def check_not_an_input(output: object, inputs: Iterable[object]) -> None:
    for source in inputs:
        if same_file(output, source) and os.path.isfile(str(source)):
            raise InputError(
                f"{output}: this output would destroy the input {source}; give it another name"
            )


def check_outputs(
    paths: Iterable[PathLike | None], force: bool = True, inputs: Iterable[object] = ()
) -> None:
    """Check a job's outputs, of which those that were not asked for are None."""
    seen, inputs = set(), list(inputs)
    for path in paths:
        if path is not None:
            check_not_an_input(path, inputs)
            check_output(path, force=force)
            if os.path.realpath(path) in seen and not same_file(path, os.devnull):
                raise InputError(f"{path} is named for two outputs")
            seen.add(os.path.realpath(path))


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Write a file that takes its name only once it is whole and on disk."""
    with _write_errors(path):
        if _in_place(path):
            if (number := descriptor(path)) == 1 and sys.stdout:
                sys.stdout.flush()
            with open(path if number is None else os.dup(number), "wb") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        temporary = _temporary_beside(target)
        try:
            with open(temporary, "xb") as file:
                if target.is_file():
                    temporary.chmod(stat.S_IMODE(target.stat().st_mode))
                yield file
                file.flush()
                os.fsync(file.fileno())
            stop_if_signalled()
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # Not every file system can sync a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextlib.contextmanager
def staging(folder: PathLike) -> Iterator[Path]:
    """A hidden folder inside `folder`, for files that must appear together. It is removed again."""
    is_new, stage = not os.path.exists(folder), _temporary_beside(as_path(folder) / "staged")
    try:
        with _write_errors(folder):
            stage.mkdir(parents=True)
            yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        if is_new:
            with contextlib.suppress(OSError):  # It stays if the files are in it.
                os.rmdir(folder)
