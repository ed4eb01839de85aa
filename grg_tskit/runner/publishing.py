"""Publish: gather a genome's graphs in a staging folder, and put them in place in one step.

The staging folder is inside the genome's own, which may be a mount point or hold the user's files.
A journal there lists each finished contig, so that a broken run can go on. The one step is the
writing of the manifest into it: from then on readers open the new genome, wherever its files are,
and the next run finishes moving them if this one cannot.
"""

import contextlib
import errno
import fcntl
import hashlib
import json
import os
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import FileAccessError, Finding, GRGError, InputError
from ..core.settings import Job
from ..core.signals import ending_with, uninterrupted
from ..core.tables import Tables
from ..formats.files import JOURNAL, MANIFEST, STAGING, as_path, is_genome
from ..formats.grg.footer import is_undamaged
from ..formats.grg.grg_writer import file_pieces
from ..formats.grg.manifest import (
    Entry,
    Mask,
    entries_in,
    file_for,
    manifest_text,
    marks_of,
    natural,
)
from ..formats.outputs import (
    Batch,
    check_not_an_input,
    output_folder,
    same_file,
    sync,
    sync_files,
    write_errors,
)

#: The journal that the new genome will have, which lists its contigs and no others.
_NEW_JOURNAL = "journal"


class _Record(NamedTuple):
    """A line of a journal."""

    key: str  # of the inputs and the options
    entry: Entry
    findings: list[Finding]

    def line(self) -> bytes:
        findings = [finding.as_json() for finding in self.findings]
        fields = {"inputs": self.key, **self.entry._asdict(), "findings": findings}
        return f"\n{json.dumps(fields)}".encode()


def _journal_lines(folder: Path) -> list[bytes]:
    return (folder / JOURNAL).read_bytes().splitlines() if (folder / JOURNAL).is_file() else []


def _records(folder: Path) -> dict[str, _Record]:
    found = {}
    for line in _journal_lines(folder):
        with contextlib.suppress(ValueError, TypeError, KeyError):  # It was cut short.
            entry = Entry.of(fields := json.loads(line))
            findings = list(map(Finding.from_json, fields.get("findings", ())))
            found[entry.contig] = _Record(fields["inputs"], entry, findings)
    return found


def _published(folder: Path) -> dict[str, _Record]:
    """The graphs that we wrote in the folder itself. One that the journal lacks has no key."""
    found = _records(folder)
    with contextlib.suppress(GRGError):
        for entry in entries_in(folder / MANIFEST):
            if entry.contig not in found or found[entry.contig].entry != entry:
                found[entry.contig] = _Record("", entry, [])
    return found


def _move_in(folder: Path) -> None:
    """Move a staged genome that has its manifest. If this is cut off, it can be done again."""
    staged = folder / STAGING
    files = {entry.file for entry in entries_in(staged / MANIFEST)}
    for _, entry, _ in _published(folder).values():
        if entry.file not in files and entry.is_at(folder / entry.file):
            (folder / entry.file).unlink()
    for name, new_name in (*zip(files, files, strict=True), (_NEW_JOURNAL, JOURNAL)):
        if (staged / name).exists():
            os.replace(staged / name, folder / new_name)
    sync(folder)
    os.replace(staged / MANIFEST, folder / MANIFEST)
    shutil.rmtree(staged)


def _sizes(tables: Tables) -> dict[str, Any]:
    return {
        "num_sites": len(tables.mutations.site_position),
        "num_mutations": len(tables.mutations),
        "num_nodes": tables.topology.num_nodes,
        "num_edges": len(tables.topology.children),
        "ploidy": tables.samples.ploidy,
        "phased": tables.samples.phased,
    }


class Stage:
    """A genome that is in the folder already stays as it is until `publish`."""

    def __init__(self, folder: Path, keys: set[str], force: bool) -> None:
        self._folder, self.scratch, self._keys = folder, folder / STAGING, keys
        if (self.scratch / MANIFEST).exists():
            _move_in(folder)
        self._earlier, self._records = _published(folder), dict[str, _Record]()
        #: The files that the new genome takes from the staging folder.
        self._staged = set[str]()
        self._names: tuple[Any, str] = (None, "")
        # A run that was allowed to replace the genome says so first, and may then be resumed.
        start = hashlib.sha256("".join(sorted(keys)).encode()).hexdigest().encode()
        is_foreign = any(record.key not in keys for record in self._earlier.values())
        was_started = start in _journal_lines(self.scratch)
        #: Whether this job has run here before, and so may have written its reports.
        self.has_earlier_run = was_started or any(r.key in keys for r in self._earlier.values())
        if (folder / MANIFEST).exists() and is_foreign and not (force or was_started):
            raise FileAccessError(
                f"{folder} is a finished genome of another input, command or release, so there is "
                "nothing to resume; pass --force to replace it",
                errno.EEXIST,
            )
        self._is_new = not self.scratch.exists()
        self.scratch.mkdir(exist_ok=True)
        self._log(b"\n" + start)

    def _log(self, line: bytes) -> None:
        with write_errors(self.scratch / JOURNAL), open(self.scratch / JOURNAL, "ab") as file:
            file.write(line)

    def _write(self, name: str, pieces: Iterable[Any]) -> Path:
        with write_errors(path := self.scratch / name), open(path, "wb") as file:
            file.writelines(pieces)
        return path

    def _share(self, record: _Record, report: str) -> Path:
        return self.scratch / f"{record.entry.file}.{record.key}.{report}"

    def _accept(self, record: _Record) -> None:
        entry = record.entry
        if entry.contig in self._records:
            raise InputError(f"contig {entry.contig!r} is in two of the inputs")
        first = next(iter(self._records.values()), record).entry
        if first.individuals != entry.individuals:
            raise InputError(
                f"contig {entry.contig!r} has other individuals than {first.contig!r}, or has them "
                "in another order. Choose those that all have with --individuals"
            )
        if os.path.lexists(self._folder / entry.file) and entry.contig not in self._earlier:
            message = f"{self._folder / entry.file} is not part of the genome there; move it away"
            raise FileAccessError(message, errno.EEXIST)
        self._records[entry.contig] = record

    def keep_finished(self, reports: Iterable[str]) -> dict[str, dict[str, list[Finding]]]:
        """Take the contigs that are whole and of these inputs. Return their findings, by key."""
        kept = defaultdict[str, dict[str, list[Finding]]](dict)
        for home, records in (self.scratch, _records(self.scratch)), (self._folder, self._earlier):
            for contig, record in records.items():
                if record.key not in self._keys or contig in self._records:
                    continue
                path = home / record.entry.file
                has_reports = all(self._share(record, name).exists() for name in reports)
                if has_reports and record.entry.is_at(path) and is_undamaged(path):
                    self._accept(record)
                    kept[record.key][contig] = record.findings
                    if home is self.scratch:
                        self._staged.add(path.name)
        return kept

    def add(
        self,
        contig: str,
        tables: Tables,
        key: str,
        summary: dict[str, Any],
        findings: list[Finding],
        reports: dict[str, bytes],
    ) -> None:
        samples, file = tables.samples, file_for(contig)
        names = samples.individual_ids or samples.num_individuals
        if names != self._names[0]:
            self._names = names, hashlib.sha256(json.dumps(names).encode()).hexdigest()[:16]
        summary = _sizes(tables) | summary
        for finding in findings:
            summary |= finding.summary()
        marks = marks_of(self._write(file, file_pieces(tables)))
        record = _Record(key, Entry(contig, file, *marks, self._names[1], summary), findings)
        self._accept(record)
        for name, share in reports.items():
            os.replace(self._write("share", [share]), self._share(record, name))
        self._staged.add(file)
        self._log(record.line())

    def remove_if_empty(self) -> None:
        """A run that finished no contig leaves nothing."""
        if not _records(self.scratch) and not (self.scratch / MANIFEST).exists():
            shutil.rmtree(self.scratch, ignore_errors=True)

    def discard(self) -> None:
        """An earlier run's work stays."""
        if self._is_new and not (self.scratch / MANIFEST).exists():
            shutil.rmtree(self.scratch, ignore_errors=True)

    def report_shares(self, name: str) -> Iterator[bytes]:
        for contig in sorted(self._records, key=natural):
            yield self._share(self._records[contig], name).read_bytes()

    def num_mutations(self) -> dict[str, int]:
        return {name: own.entry.summary["num_mutations"] for name, own in self._records.items()}

    def publish(self, reports: Batch, others: Mask | None) -> None:
        """The reports appear with the genome. `others` are its contigs that have no graph."""
        if not self._records:
            raise InputError("the input has no site on any contig")
        records = [self._records[contig] for contig in sorted(self._records, key=natural)]
        with write_errors(self._folder):
            for path in self.scratch.glob("*.grg"):
                if path.name not in self._staged:
                    path.unlink()
            sync_files([self.scratch / name for name in self._staged])
            self._write(_NEW_JOURNAL, (record.line() for record in records))
            manifest = self._write("manifest", [manifest_text([r.entry for r in records], others)])
            sync(manifest)
            with uninterrupted():
                reports.publish()
                os.replace(manifest, self.scratch / MANIFEST)
                sync(self.scratch)
                _move_in(self._folder)


def _lock(folder: Path, stack: contextlib.ExitStack) -> None:
    number = os.open(folder, os.O_RDONLY)
    stack.callback(os.close, number)
    try:
        fcntl.flock(number, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise FileAccessError(f"{folder}: another run is writing it", errno.EBUSY) from None
    except OSError:  # Not every shared file system has locks.
        pass


def _is_ours(folder: Path) -> bool:
    """Another program's file can have the name of our manifest."""
    return bool(_published(folder)) or (folder / STAGING).exists()


def _check_folder(folder: Path, inputs: Iterable[object], may_exist: bool) -> None:
    for source in inputs:
        if same_file(folder, source):
            raise InputError(f"{folder} is an input, so the new genome needs another folder")
        check_not_an_input(folder, [source])
    is_file = folder.suffix == ".grg" or (folder.exists() and not folder.is_dir())
    if is_file or str(folder) in ("-", "/dev/stdout"):
        raise InputError(f"{folder}: a genome is several files, so it needs a folder")
    # Snakemake leaves a hidden file in the folder of a rule.
    if not _is_ours(folder) and any(not file.name.startswith(".") for file in folder.glob("*")):
        raise FileAccessError(f"{folder} has other files, and a genome needs its own", errno.EEXIST)
    if is_genome(folder) and not may_exist:
        raise FileAccessError(
            f"{folder} already exists; pass --force to replace it, or --resume to go on with it",
            errno.EEXIST,
        )


@contextlib.contextmanager
def staging(job: Job, inputs: Iterable[object], keys: set[str]) -> Iterator[Stage]:
    folder = as_path(job.folder)
    _check_folder(folder, inputs, job.resume or job.force)
    with output_folder(folder), contextlib.ExitStack() as stack:
        _lock(folder, stack)
        with write_errors(folder):
            stage = Stage(folder, keys, job.force)
        with ending_with(stage.remove_if_empty):
            try:
                yield stage
            except InputError as error:
                if error.contig is None:  # The job is refused, so there is nothing to resume.
                    stage.discard()
                raise
