"""Write a genome a contig at a time, with a journal from which a broken run can go on."""

import contextlib
import errno
import fcntl
import glob
import hashlib
import json
import os
import pickle
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ..core.errors import GRGError, InputError, access_error, warn
from ..core.paths import PathLike
from ..core.version import __version__
from ..formats.contigs import Scattered
from ..formats.files import JOURNAL, MANIFEST, as_path, is_genome
from ..formats.grg.manifest import Entry, file_for, marks_of, natural, read_manifest, write_manifest
from ..formats.outputs import output_folder, replacing, same_file, write_errors
from ..genome import Genome, load_genome
from ..graph import GRG

_MOST_WARNINGS = 10
_SIZES = "num_sites", "num_mutations", "num_nodes", "num_edges", "ploidy", "phased"


def _stamps(path: Path) -> list[tuple[str, int, int]]:
    files = [path, *(path.rglob("*") if path.is_dir() else ())]
    if path.suffix in (".pgen", ".bed"):
        files += path.parent.glob(f"{glob.escape(path.stem)}.*")
    return sorted((str(f), f.stat().st_size, f.stat().st_mtime_ns) for f in files if f.is_file())


def signature(*given: object) -> str:
    """It changes with any of these values, and with the size or time of any file that they name."""
    digest = hashlib.sha256(__version__.encode())
    for value in given:
        if isinstance(value, str | os.PathLike) and os.path.exists(value):
            digest.update(repr(_stamps(Path(value).absolute())).encode())
        else:
            digest.update(pickle.dumps(value))
    return digest.hexdigest()[:32]


class Writer:
    """A genome that is in the folder already stays whole until the first new contig is ready."""

    def __init__(self, folder: Path, resume: bool) -> None:
        self.folder, self._resume, self._warnings = folder, resume, 0
        self._earlier: dict[str, tuple[str, Entry]] = {}
        self._entries: dict[str, tuple[str, Entry]] = {}
        self._names: tuple[Any, str] = (None, "")
        with contextlib.suppress(GRGError):
            self._earlier = {entry.contig: ("", entry) for entry in read_manifest(folder)}
        self._log(b"")
        for line in (folder / JOURNAL).read_bytes().splitlines():
            with contextlib.suppress(ValueError, TypeError, KeyError):  # It was cut short.
                entry = Entry.of(fields := json.loads(line))
                self._earlier[entry.contig] = fields["inputs"], entry
        for leftover in folder.glob(".*.tmp"):
            leftover.unlink()

    def _log(self, line: bytes) -> None:
        with write_errors(self.folder / JOURNAL), open(self.folder / JOURNAL, "ab") as file:
            file.write(line)

    def _line(self, contig: str) -> bytes:
        inputs, entry = self._entries[contig]
        return f"\n{json.dumps({'inputs': inputs} | entry._asdict())}".encode()

    def _check(self, contig: str, individuals: str) -> None:
        if contig in self._entries:
            raise InputError(f"contig {contig!r} is in two of the inputs")
        for _, first in islice(self._entries.values(), 1):
            if first.individuals != individuals:
                raise InputError(
                    f"contig {contig!r} has other individuals than {first.contig!r}, or has them "
                    "in another order. Choose those that all have with --individuals"
                )

    def keep(self, inputs: str) -> set[str]:
        """On resuming, take the contigs that were finished from inputs with this signature."""
        found = [
            e
            for key, e in self._earlier.values()
            if self._resume and key == inputs and e.is_in(self.folder)
        ]
        for entry in found:
            self._check(entry.contig, entry.individuals)
            self._entries[entry.contig] = inputs, entry
        return {entry.contig for entry in found}

    def add(self, contig: str, grg: GRG, inputs: str = "", **summary: Any) -> None:
        if (names := grg.individual_names or grg.num_individuals) != self._names[0]:
            self._names = names, hashlib.sha256(json.dumps(names).encode()).hexdigest()[:16]
        self._check(contig, self._names[1])
        with write_errors(self.folder):
            (self.folder / MANIFEST).unlink(missing_ok=True)
        grg.dump(path := self.folder / file_for(contig))
        summary = {name: getattr(grg, name) for name in _SIZES} | summary
        self._entries[contig] = (
            inputs,
            Entry(contig, path.name, *marks_of(path), self._names[1], summary),
        )
        self._log(self._line(contig))

    def warn(self, contig: str, messages: Iterable[str]) -> None:
        for message in dict.fromkeys(messages):
            self._warnings += 1
            if self._warnings <= _MOST_WARNINGS:
                warn(f"contig {contig}: {message}")

    def finish(self) -> Genome:
        if self._warnings > _MOST_WARNINGS:
            warn(f"{self._warnings - _MOST_WARNINGS:,} more warnings about contigs are not shown")
        if not (contigs := sorted(self._entries, key=natural)):
            raise InputError("the input has no site on any contig")
        with write_errors(self.folder):
            (self.folder / MANIFEST).unlink(missing_ok=True)
            for contig in self._earlier.keys() - self._entries.keys():
                (self.folder / file_for(contig)).unlink(missing_ok=True)
        with replacing(self.folder / JOURNAL) as file:
            file.writelines(map(self._line, contigs))
        write_manifest(self.folder, [self._entries[contig][1] for contig in contigs])
        return load_genome(self.folder)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    number = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(number, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise access_error(f"{folder}: another run is writing it", errno.EBUSY) from None
        except OSError:  # Not every shared file system has locks.
            pass
        yield
    finally:
        os.close(number)


@contextlib.contextmanager
def writing(
    folder: PathLike, inputs: Iterable[object], resume: bool, force: bool
) -> Iterator[Writer]:
    path = as_path(folder)
    if any(same_file(path, source) for source in inputs):
        raise InputError(f"{folder} is an input, so the new genome needs another folder")
    if (
        str(folder) in ("-", "/dev/stdout")
        or path.suffix == ".grg"
        or (path.exists() and not path.is_dir())
    ):
        raise InputError(f"{folder}: a genome is several files, so it needs a folder")
    if is_genome(path) and not (resume or force):
        raise access_error(
            f"{folder} already exists; pass --resume to go on with it, or --force to replace it",
            errno.EEXIST,
        )
    # Snakemake leaves a hidden file in the folder of a rule.
    if not is_genome(path) and any(not file.name.startswith(".") for file in path.glob("*")):
        raise access_error(f"{folder} has other files, and a genome needs its own", errno.EEXIST)
    with output_folder(path), _locked(path):
        try:
            yield Writer(path, resume)
        finally:
            with contextlib.suppress(OSError):  # A run that finished nothing leaves nothing.
                if (path / JOURNAL).stat().st_size == 0 and not any(path.glob("*.grg")):
                    (path / JOURNAL).unlink()


@contextlib.contextmanager
def blamed(contig: str) -> Iterator[None]:
    """Name the contig in an error."""
    try:
        yield
    except GRGError as error:
        if not isinstance(error, Scattered):
            error.args = (f"stopped at contig {contig!r}: {error}",)
        raise
