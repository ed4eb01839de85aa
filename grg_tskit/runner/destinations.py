"""Where an edit's results go, and what a folder keeps of an earlier run.

This is all that sets a graph and a genome apart.
"""

import contextlib
import hashlib
import os
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..building.sources import Excerpt
from ..core.settings import Options
from ..core.version import __version__
from ..edits.edit import Edit
from ..formats.files import as_path, is_genome
from ..formats.grg.manifest import Mask, other_contigs, read_manifest
from ..formats.outputs import Batch, check_outputs, together
from ..formats.registry import files_of
from ..stats.callable_bases import without_lines
from .applying import Done
from .joining import Proved
from .planning import Plan
from .publishing import staging
from .scheduling import ContigWork


def _stamps(path: Path) -> list[tuple[str, int, int]]:
    # A `.pgen` may go with a `.bim` and a `.fam`, and a `.bed` with a `.pvar` and a `.psam`.
    twin = {".pgen": ".bed", ".bed": ".pgen"}.get(path.suffix)
    files = [*files_of(path), *(files_of(path.with_suffix(twin))[1:] if twin else ())]
    files += path.rglob("*") if path.is_dir() else ()
    return sorted((str(f), f.stat().st_size, f.stat().st_mtime_ns) for f in files if f.is_file())


def _of_input(given: object) -> object:
    """A file counts by its size and time."""
    is_file = isinstance(given, str | os.PathLike) and os.path.exists(given)
    return _stamps(Path(given).absolute()) if is_file else given  # type: ignore[arg-type]


def _values(options: Options) -> list[object]:
    """Those that can shape a result. A table counts by what it says, and not by its file's time."""
    return [getattr(options, own.name) for own in fields(options) if own.compare]


def _as_bytes(value: object) -> bytes:
    try:
        return pickle.dumps(sorted(value) if isinstance(value, set | frozenset) else value)
    except (pickle.PicklingError, AttributeError, TypeError):  # A lambda may have changed.
        return os.urandom(16)


def _signature(*values: object) -> str:
    return hashlib.sha256(b"".join(map(_as_bytes, values))).hexdigest()[:32]


def input_keys(edit: Edit, plan: Plan, ancestral: object) -> list[str]:
    """For each file, a key of it, the edit, its other inputs and all that shapes its result."""
    values = [__version__, type(edit).__name__, _of_input(ancestral)]
    values += [*_values(edit), *_values(plan.job)]
    for excerpt in filter(None, (plan.first, plan.second)):
        values += [*_values(excerpt.source.reading), *_values(excerpt.selection)]
    settings = _signature(*values, plan.second and _of_input(plan.second.source.given))
    return [
        _signature(_of_input(file.source.given), file.everyone, settings) for file in plan.files
    ]


class Output(contextlib.ExitStack, ABC):
    """What it opens is closed when it is left."""

    #: A folder for temporary files, if it has one.
    scratch: Path | None = None
    _may_replace = True  # a report that exists

    def __init__(self, edit: Edit, plan: Plan, ancestral: Any) -> None:
        super().__init__()
        self._edit, self._plan, self._ancestral = edit, plan, ancestral
        self._reports = edit.reports()
        sources = (each.source.given for each in (plan.first, plan.second, *plan.files) if each)
        #: All that might name a file that the job reads.
        self._inputs = [*sources, ancestral, *plan.job.side_files]
        #: Whether it has a use for the `details` of a contig's result.
        self.needs_details = bool(self._reports) or not plan.job.is_genome

    def finished(self, file: Excerpt) -> Collection[str]:
        """The contigs of a file that it has from an earlier run."""
        return ()

    def open(self) -> None:
        """Refuse what could not be written later."""
        check_outputs(self._reports.values(), self._may_replace, self._inputs)
        self._edit.check_reports()

    @abstractmethod
    def add(self, contig: ContigWork, done: Done[Proved]) -> None: ...

    @abstractmethod
    def commit(self) -> Proved | None:
        """Put everything in place, the reports too."""

    def _shares(self, made: Proved) -> dict[str, bytes]:
        return {n: self._edit.report_share(n, made.tables, made.details) for n in self._reports}

    def _write_reports(self, shares_of: Callable[[str], Iterable[bytes]]) -> Batch:
        """They appear when the batch is published, at the latest when this output is left."""
        batch = self.enter_context(together(*self._reports.values()))
        for name, path in self._reports.items():
            self._edit.write_report(name, batch.joined_by(path), shares_of(name))
        return batch


class InMemory(Output):
    def add(self, contig: ContigWork, done: Done[Proved]) -> None:
        self._made = done.result

    def commit(self) -> Proved:
        shares = self._shares(self._made)
        self._write_reports(lambda name: [shares[name]])
        return self._made


class InFolder(Output):
    def open(self) -> None:
        job, source = self._plan.job, self._plan.first.source.given
        keys = input_keys(self._edit, self._plan, self._ancestral)
        self._keys = dict(zip(self._plan.files, keys, strict=True))
        earlier = read_manifest(as_path(source)) if is_genome(source) else []
        self._summaries = {entry.contig: entry.summary for entry in earlier}
        self._stage = self.enter_context(staging(job, self._inputs, set(keys)))
        self.scratch = self._stage.scratch
        self._may_replace = job.force or (job.resume and self._stage.has_earlier_run)
        super().open()
        self._kept = self._stage.keep_finished(self._reports) if job.resume else {}
        for records in self._kept.values():
            for name, findings in records.items():
                self._plan.judge.judge_contig(name, findings)

    def finished(self, file: Excerpt) -> Collection[str]:
        return self._kept.get(self._keys[file], ())

    def add(self, contig: ContigWork, done: Done[Proved]) -> None:
        assert contig.name is not None
        summary = {"validated": bool(done.result.validation)}
        if "lacks_ancestral" in (before := self._summaries.get(contig.name, {})):
            summary["lacks_ancestral"] = before["lacks_ancestral"]
        key, shares = self._keys[contig.file], self._shares(done.result)
        self._stage.add(contig.name, done.result.tables, key, summary, done.findings, shares)

    def commit(self) -> None:
        others: Mask | None = None
        source = self._plan.first.source.given
        if self._plan.job.contigs is not None:  # Any other contig may have had lines.
            others = {}
        elif is_genome(source):
            others = other_contigs(as_path(source))
        if (mask := self._edit.mask()) is not None:
            others = without_lines(mask, self._stage.num_mutations(), others)
        self._stage.publish(self._write_reports(self._stage.report_shares), others)
