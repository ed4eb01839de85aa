"""Tell whether a contig that an earlier run finished is the one that this run would make."""

import hashlib
import os
import pickle
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.origin import PolarizedBy
from ..core.version import __version__
from ..edits.edit import Edit
from .planning import InputFile

#: The files beside a `.pgen` or a `.bed` that are read with it.
_FILESET = ".pvar", ".pvar.zst", ".psam", ".bim", ".fam", ".pgen.pgi"


def _stamps(path: Path) -> list[tuple[str, int, int]]:
    files = [path, *(path.rglob("*") if path.is_dir() else ())]
    if path.suffix in (".pgen", ".bed"):
        files += (path.with_name(path.stem + ending) for ending in _FILESET)
    return sorted((str(f), f.stat().st_size, f.stat().st_mtime_ns) for f in files if f.is_file())


def _as_bytes(value: object) -> bytes:
    if isinstance(value, str | os.PathLike) and os.path.exists(value):
        return repr(_stamps(Path(value).absolute())).encode()
    try:
        return pickle.dumps(sorted(value) if isinstance(value, set | frozenset) else value)
    except (pickle.PicklingError, AttributeError, TypeError):  # A lambda may have changed.
        return os.urandom(16)


def _signature(*values: object) -> str:
    """It changes with any of these values, and with the size or time of any file that they name."""
    return hashlib.sha256(b"".join(map(_as_bytes, values))).hexdigest()[:32]


def input_keys(edit: Edit[Any], files: list[InputFile]) -> list[str]:
    """For each file, a key of it, the edit, its other inputs and all that shapes its result.

    The tables that `reading` holds count by what they say, and not by their files' times.
    """
    reading = replace(edit.reading, threads=1, progress=False, given=frozenset())
    options = [
        (getattr(edit.options, name), option.may_name_file)
        for name, option in edit.options.declared().items()
        if option.shapes_result and getattr(reading, name, None) is None
    ]
    # In a list, a word such as a population's name is not taken for the path of a file.
    values = (
        [value] if isinstance(value, str) and not is_path else value for value, is_path in options
    )
    overruled = edit.options.given & set(PolarizedBy._fields)  # Left out, they are the graph's.
    settings = _signature(
        __version__, type(edit).__name__, reading, edit.second, edit.ancestral, overruled, *values
    )
    return [_signature(file.path, file.everyone, settings) for file in files]
