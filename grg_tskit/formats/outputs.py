"""Check outputs before the work, and replace them safely after it."""

import contextlib
import ctypes
import errno
import os
import re
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ..core.errors import GRGError, InputError, access_error
from ..core.paths import PathLike
from ..core.signals import uninterrupted
from .files import MANIFEST, as_path, is_genome, is_stream

_SYNCED_SINGLY = 100
#: Endings that promise a format. Any other, such as `.txt` or none, promises nothing.
_FORMATS = {
    "VCF": ".vcf .gvcf",
    "BCF": ".bcf",
    "a graph": ".grg",
    "a tree sequence": ".trees .ts",
    "a tszip file": ".tsz",
    "FASTA": ".fa .fasta .fna .fas",
    "Zarr": ".zarr .vcz",
    "PGEN": ".pgen",
    "PLINK or BED files": ".pvar .psam .bed .bim .fam .ped .tped",
    "that format": ".bgen .gen .haps .geno .igd .gds .sav .2bit .bam .cram .tbi .csi .h5 .hdf5 "
    ".npy .npz .parquet .csv .json .xls .xlsx .png .svg .pdf",
    "that compression": ".gz .bgz .bgzf .gzip .bz2 .xz .lzma .lz4 .zst .zstd .zip .7z .tar .tgz",
}
_ADVICE = {
    ("a graph", "VCF"): "`export` writes VCF",
    ("a graph", "BCF"): "`export` writes BCF",
    ("a tree sequence", "a tszip file"): "name it .trees, and compress it with tszip",
}
#: For each kind that we write: its usual ending, and the endings that make it compressed.
_WRITTEN = {
    "VCF": (".vcf or .vcf.gz", (".gz", ".bgz")),
    "FASTA": (".fa or .fa.gz", (".gz",)),
    "a graph": (".grg", ()),
    "a tree sequence": (".trees", ()),
    "TSV": (".tsv", ()),
}
#: The formats that `export` writes, each with its module in `queries/writers`.
EXPORTS = {"VCF": "vcf", "BCF": "bcf", "PGEN": "pgen", "Zarr": "vcf_zarr"}


def promises(path: PathLike, kind: str) -> bool:
    """Whether this name's ending is one of that kind of file."""
    return Path(as_path(path).name.lower()).suffix in _FORMATS[kind].split()


def export_kind(path: PathLike) -> str:
    """The format that `export` writes under this name."""
    return next((kind for kind in EXPORTS if promises(path, kind)), "VCF")


def export_files(path: PathLike) -> list[PathLike]:
    """The name, and those of the files that its format puts beside it."""
    endings = (".pvar", ".psam") if export_kind(path) == "PGEN" else ()
    return [path, *(as_path(path).with_suffix(ending) for ending in endings)]


def _is_store(path: PathLike) -> bool:
    """Whether this folder is a VCF Zarr store, which alone an export may replace."""
    return promises(path, "Zarr") and (as_path(path) / "variant_position").is_dir()


def check_name(path: PathLike, kind: str) -> None:
    """Refuse to write this kind of file under a name that promises another."""
    usual, compressed = _WRITTEN[kind]
    name = Path(as_path(path).name.lower())
    ending = Path(name.stem).suffix if name.suffix in compressed else name.suffix
    for other, endings in _FORMATS.items():
        if other != kind and ending in endings.split():
            advice = _ADVICE.get((kind, other), f"name the file {usual}")
            raise InputError(f"{path}: cannot write {other}: this output is {kind}; {advice}")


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
def write_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (GRGError, BrokenPipeError):
        raise
    except OSError as error:
        raise access_error(
            f"{path}: cannot write: {error.strerror or error}", error.errno
        ) from error


def _exists_error(path: PathLike) -> GRGError:
    return access_error(f"{path} already exists; pass --force to replace it", errno.EEXIST)


def check_output(path: PathLike, *, force: bool = True) -> None:
    """Fail now if `replacing(path)` would fail later, or would overwrite without `force`."""
    with write_errors(path):
        if _in_place(path):
            return
        target = Path(os.path.realpath(path))
        if target.is_dir() and not _is_store(path):
            raise access_error(f"{path}: cannot write: it is a folder", errno.EISDIR)
        if not target.parent.exists():
            raise access_error(f"{path}: cannot write: its folder does not exist", errno.ENOENT)
        if target.exists() and not force:
            raise _exists_error(path)
        probe = _temporary_beside(target)
        try:
            probe.touch(exist_ok=False)
        finally:
            probe.unlink(missing_ok=True)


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


class _Change(NamedTuple):
    path: PathLike  # as messages name it
    target: Path
    written: Path | None  # the whole new file, or None to remove the target


@dataclass
class _Batch:
    force: bool
    changes: list[_Change] = field(default_factory=list)
    #: Hidden files, which go when the batch ends.
    temporaries: list[Path] = field(default_factory=list)

    def temporary(self, target: Path) -> Path:
        self.temporaries.append(_temporary_beside(target))
        return self.temporaries[-1]


_batch: ContextVar[_Batch | None] = ContextVar("outputs", default=None)


def _create(path: PathLike, target: Path, written: Path, undo: contextlib.ExitStack) -> None:
    """Take a name that must be free. Unlike a rename, a link fails if another run was first."""
    try:
        try:
            os.link(written, target)
            undo.callback(target.unlink)
        except OSError:  # Without hard links, an empty file claims the name.
            target.touch(exist_ok=False)
            undo.callback(target.unlink)
            os.replace(written, target)
    except FileExistsError:
        raise _exists_error(path) from None


def _keep_old(target: Path, spare: Path, undo: contextlib.ExitStack) -> None:
    if not target.is_file():
        if not target.exists():
            undo.callback(target.unlink, missing_ok=True)
        return
    try:
        os.link(target, spare)
    except OSError:
        os.replace(target, spare)
    undo.callback(os.replace, spare, target)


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


def publish() -> None:
    """Give the files that wait under `together` their names now, or else undo them all."""
    if (batch := _batch.get()) is None or not batch.changes:
        return
    changes, batch.changes = batch.changes, []
    with uninterrupted(), contextlib.ExitStack() as undo:
        for number, (path, target, written) in enumerate(changes, 1):
            with write_errors(path):
                if written is not None and not batch.force:
                    _create(path, target, written, undo)
                    continue
                if number < len(changes):  # Nothing can fail after the last.
                    _keep_old(target, batch.temporary(target), undo)
                if written is None:
                    target.unlink(missing_ok=True)
                else:
                    os.replace(written, target)
        undo.pop_all()
    for folder in {change.target.parent for change in changes}:
        sync(folder)


@contextlib.contextmanager
def together(force: bool = True) -> Iterator[_Batch]:
    """The files that this thread writes here appear at the end, all of them or none.

    Without `force`, none may exist by then. Inside another such block, they join that one's.
    """
    if (batch := _batch.get()) is not None:
        yield batch
        return
    token = _batch.set(batch := _Batch(force))
    try:
        yield batch
        publish()
    finally:
        _batch.reset(token)
        for temporary in batch.temporaries:
            with contextlib.suppress(OSError):  # That must not hide why the write failed.
                temporary.unlink()


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Write a file that takes its name only once it is whole and on disk."""
    with write_errors(path):
        if _in_place(path):
            if (number := descriptor(path)) == 1 and sys.stdout:
                sys.stdout.flush()
            with open(path if number is None else os.dup(number), "wb") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        with together() as batch:
            with open(temporary := batch.temporary(target), "xb") as file:
                if target.is_file():
                    temporary.chmod(stat.S_IMODE(target.stat().st_mode))
                yield file
                file.flush()
                os.fsync(file.fileno())
            batch.changes.append(_Change(path, target, temporary))


@contextlib.contextmanager
def replacing_store(path: PathLike) -> Iterator[Path]:
    """Write a Zarr store's folder, which takes its name only once it is whole and on disk."""
    check_output(path)
    target = Path(os.path.realpath(path))
    new, old = _temporary_beside(target), _temporary_beside(target)
    with write_errors(path), together() as batch:
        try:
            yield new
            sync_files([file for file in new.rglob("*") if file.is_file()])
            with uninterrupted(), contextlib.ExitStack() as undo:
                if target.exists():
                    if not batch.force:
                        raise _exists_error(path)
                    os.rename(target, old)
                    undo.callback(os.rename, old, target)
                os.rename(new, target)
                undo.pop_all()
            batch.temporaries.append(old)  # if it was a file
            shutil.rmtree(old, ignore_errors=True)
            sync(target.parent)
        finally:
            shutil.rmtree(new, ignore_errors=True)


def remove(path: Path) -> None:
    """Remove a file, at the moment when the outputs that make it stale appear."""
    with together() as batch:
        batch.changes.append(_Change(path, path, None))


@contextlib.contextmanager
def output_folder(folder: PathLike) -> Iterator[None]:
    """Make a folder if there is none, and remove it again if it stays empty."""
    is_new = not os.path.exists(folder)
    try:
        with write_errors(folder):
            as_path(folder).mkdir(parents=True, exist_ok=True)
        yield
    finally:
        if is_new:
            with contextlib.suppress(OSError):
                os.rmdir(folder)
