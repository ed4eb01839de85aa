"""Check outputs before the work, and replace them safely after it."""

import contextlib
import ctypes
import errno
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from ..core.errors import FileAccessError, GRGError, InputError
from ..core.paths import NamedPath, PathLike
from ..core.signals import ending_with, scratch_folder, uninterrupted
from .files import MANIFEST, as_path, is_genome, is_stream

_SYNCED_SINGLY = 100
#: What other tools put after a file's name for its index, and would go on using with a new file.
_INDEXES = ".tbi", ".csi", ".idx", ".fai", ".gzi"


def _is_store(path: PathLike) -> bool:
    """Whether this folder is a VCF Zarr store, which alone an export may replace."""
    is_named_so = as_path(path).suffix.lower() in (".vcz", ".zarr")
    return is_named_so and (as_path(path) / "variant_position").is_dir()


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


@contextlib.contextmanager
def write_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (GRGError, BrokenPipeError):
        raise
    except OSError as error:
        raise FileAccessError(
            f"{path}: cannot write: {error.strerror or error}", error.errno
        ) from error


def _hidden_beside(target: Path) -> contextlib.AbstractContextManager[Path]:
    return scratch_folder(target.parent, f".{target.name[:40]}.")


def _check_target(path: PathLike, target: Path, force: bool) -> None:
    if target.is_dir() and not _is_store(target):
        raise FileAccessError(f"{path}: cannot write: it is a folder", errno.EISDIR)
    if not target.parent.exists():
        raise FileAccessError(f"{path}: cannot write: its folder does not exist", errno.ENOENT)
    if target.exists() and not force:
        raise FileAccessError(f"{path} already exists; pass --force to replace it", errno.EEXIST)


def check_output(path: PathLike, *, force: bool = True) -> None:
    """Fail now if `replacing(path)` would fail later, or would overwrite without `force`."""
    if not _in_place(path):
        with write_errors(path):
            _check_target(path, target := Path(os.path.realpath(path)), force)
            with _hidden_beside(target):  # which fails if the folder cannot be written
                pass


def _is_part_of(path: object, genome: object) -> bool:
    """Whether this is a graph or the manifest in a genome's folder, by any link."""
    if not (isinstance(path, str | os.PathLike) and os.path.isfile(path) and is_genome(genome)):
        return False
    real = Path(os.path.realpath(path))
    return same_file(real.parent, genome) and (real.suffix == ".grg" or real.name == MANIFEST)


def check_not_an_input(output: object, inputs: Iterable[object]) -> None:
    for source in inputs:
        is_same = same_file(output, source) and (
            os.path.isfile(str(source)) or _is_store(str(source))
        )
        if is_same or _is_part_of(output, source) or _is_part_of(source, output):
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


def sync(path: Path) -> None:
    """Not every file system can sync a folder, so only a file's failure counts."""
    with contextlib.suppress(OSError if path.is_dir() else ()):  # type: ignore[arg-type]
        number = os.open(path, os.O_RDONLY)
        try:
            os.fsync(number)
        finally:
            os.close(number)


def sync_files(paths: Sequence[Path]) -> None:
    """Many files of one folder are synced sooner with their whole file system, as Linux can."""
    if len(paths) > _SYNCED_SINGLY and (syncfs := getattr(ctypes.CDLL(None), "syncfs", None)):
        with open(paths[0], "rb") as file:
            if syncfs(file.fileno()) == 0:
                return
    for path in paths:
        sync(path)


class Batch:
    """Outputs that wait in hidden folders, to take their names together.

    Without `force`, none of those names may be taken by then.
    """

    def __init__(self, force: bool, folders: contextlib.ExitStack) -> None:
        self._force, self._folders = force, folders
        #: Each output's name in messages, its real place, and the place where it waits.
        self._waiting: list[tuple[PathLike, Path, Path]] = []
        self._withdrawn: list[Path] = []

    def joined_by(self, path: PathLike) -> "Batched":
        """The same path, for any writer. What is written to it waits for this batch."""
        return Batched(path, self)

    def place_for(self, path: PathLike) -> Path:
        target = Path(os.path.realpath(path))
        with write_errors(path):
            new = self._folders.enter_context(_hidden_beside(target)) / target.name
        self._waiting.append((path, target, new))
        self.withdraw(Path(os.fspath(name) + end) for name in (path, target) for end in _INDEXES)
        return new

    def withdraw(self, files: Iterable[Path]) -> None:
        """These go before any output appears, so that none is ever read with a new one."""
        self._withdrawn += files

    def publish(self) -> None:
        """All that can fail comes before the first rename."""
        waiting, self._waiting = self._waiting, []
        for path, target, new in waiting:
            with write_errors(path):
                sync_files([file for file in (new, *new.rglob("*")) if file.is_file()])
                if target.is_file() and new.is_file():
                    shutil.copymode(target, new)
        for path, target, _ in waiting:
            _check_target(path, target, self._force)
        with uninterrupted():
            while self._withdrawn:
                with write_errors(old := self._withdrawn.pop()):
                    if os.path.isfile(old):
                        old.unlink()
            for path, target, new in waiting:
                with write_errors(path):
                    if new.is_dir() and target.exists():  # No rename can replace it.
                        os.replace(target, new.with_name(f"{new.name}.old"))
                    os.replace(new, target)
        for folder in {target.parent for _, target, _ in waiting}:
            sync(folder)


class Batched(NamedPath):
    def __init__(self, path: PathLike, batch: Batch) -> None:
        super().__init__(os.fspath(path), str(path))
        self.batch = batch

    def __reduce__(self) -> tuple[type, tuple[str, str]]:  # A worker writes no output.
        return NamedPath, (os.fspath(self), str(self))


@contextlib.contextmanager
def together(*paths: object, force: bool = True) -> Iterator[Batch]:
    """A batch that is published if the block succeeds, or else the one that these paths are in."""
    for path in paths:
        if isinstance(path, Batched):
            yield path.batch
            return
    with contextlib.ExitStack() as folders:
        yield (batch := Batch(force, folders))
        batch.publish()


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Write a file that takes its name only once it is whole and on disk."""
    with write_errors(path), together(path) as batch:
        if (number := descriptor(path)) == 1 and sys.stdout:
            sys.stdout.flush()
        place = path if _in_place(path) else batch.place_for(path)
        with open(place if number is None else os.dup(number), "wb") as file:
            yield file


@contextlib.contextmanager
def output_folder(folder: PathLike) -> Iterator[None]:
    """Make a folder if there is none, and remove it again if it stays empty."""
    is_new = not os.path.exists(folder)

    def remove() -> None:
        if is_new:
            with contextlib.suppress(OSError):
                os.rmdir(folder)

    with ending_with(remove):
        with write_errors(folder):
            as_path(folder).mkdir(parents=True, exist_ok=True)
        yield
