"""Tell whether a contig that an earlier run finished is the one that this run would make."""

import hashlib
import os
import pickle
from dataclasses import fields
from pathlib import Path

from ..core.options import Options
from ..core.version import __version__
from ..edits.edit import Edit
from ..formats.registry import files_of
from .planning import Plan


def _stamps(path: Path) -> list[tuple[str, int, int]]:
    files = [*files_of(path), *(path.rglob("*") if path.is_dir() else ())]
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
