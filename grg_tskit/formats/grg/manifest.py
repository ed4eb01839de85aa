"""The list of a genome's graphs. It is written last, so a folder that has it is whole."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...core.arrays import Array
from ...core.bases import Bases
from ...core.display import abridged
from ...core.errors import FileFormatError, InputError
from ...core.labels import to_bytes
from ..contigs import choose_contig
from ..files import MANIFEST, STAGING, is_genome, reading

VERSION = 1
#: Half-open intervals by contig.
Mask = Mapping[str, Array]
_OTHERS = "other_contigs"
_SIZES = "num_sites", "num_mutations", "num_edges", "ploidy", "phased"
_PLAIN = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}")


class Entry(NamedTuple):
    contig: str
    file: str
    size: int
    checksum: str  # the one in the graph's footer
    individuals: str  # a hash of their names
    summary: dict[str, Any]

    @staticmethod
    def of(fields: Any) -> "Entry":
        entry = Entry(*(fields[name] for name in Entry._fields))
        is_typed = all(map(isinstance, entry, (str, str, int, str, str, dict)))
        if not is_typed or entry.file != file_for(entry.contig):
            raise ValueError
        counts = [entry.summary[name] for name in _SIZES]
        for name in "outcomes", "lines_left_out":
            counts += dict(entry.summary.get(name, {})).values()
        if not all(isinstance(count, int) for count in counts):
            raise ValueError
        return entry

    def is_at(self, path: Path) -> bool:
        return path.is_file() and marks_of(path) == (self.size, self.checksum)


def file_for(contig: str) -> str:
    """A contig's name is text. One that is no harmless name of a file gives way to its hash."""
    if _PLAIN.fullmatch(contig):
        return f"{contig}.grg"
    digest = hashlib.sha256(to_bytes(contig)).hexdigest()[:16]
    return f"{re.sub('[^A-Za-z0-9]', '_', contig[:40])}+{digest}.grg"


def marks_of(path: Path) -> tuple[int, str]:
    with reading(path) as file:
        file.seek(max((size := file.seek(0, os.SEEK_END)) - 12, 0))
        return size, file.read(4).hex()


def natural(contig: str) -> tuple[list[tuple[int, int, str]], str]:
    """Sorts 2 before 10, and numbers before words."""
    words = re.findall(r"(?=[0-9])0*([0-9]*)|([^0-9]+)", contig)  # a number without its zeros
    return [(1, 0, word) if word else (0, len(digits), digits) for digits, word in words], contig


def manifest_text(entries: list[Entry], others: Mask | None) -> bytes:
    contigs = ",\n".join(json.dumps(entry._asdict()) for entry in entries)
    more = ""
    if others is not None:
        more = f', "{_OTHERS}": ' + json.dumps(
            {name: rows.tolist() for name, rows in others.items()}
        )
    return f'{{"version": {VERSION}, "contigs": [\n{contigs}\n]{more}}}\n'.encode()


def other_contigs(folder: Path) -> Mask | None:
    """The callable bases of the contigs that a genome has no graph of, if it knows them."""
    with reading(path_in(folder, MANIFEST)) as file:
        listed = json.load(file).get(_OTHERS)
    try:
        return listed and {name: Bases.of(rows).intervals for name, rows in listed.items()}
    except (ValueError, TypeError, AttributeError):
        raise FileFormatError(f"{folder}: its {MANIFEST} is damaged") from None


def entries_in(manifest: Path) -> list[Entry]:
    with reading(manifest) as file:
        text = file.read()
    try:
        if (fields := json.loads(text))["version"] <= VERSION:
            entries = [Entry.of(entry) for entry in fields["contigs"]]
            if len({entry.contig for entry in entries}) == len(entries) > 0:
                return entries
            raise ValueError
    except (ValueError, TypeError, KeyError, RecursionError):
        raise FileFormatError(f"{manifest.parent}: its {MANIFEST} is damaged") from None
    raise FileFormatError(f"{manifest.parent}: a later release of grg-tskit wrote this genome")


def path_in(folder: Path, name: str) -> Path:
    """A genome is published once its manifest is staged, though its files are still to be moved."""
    is_staged = all(os.path.exists(os.path.join(folder, STAGING, n)) for n in (MANIFEST, name))
    return folder / STAGING / name if is_staged else folder / name


def read_manifest(folder: Path) -> list[Entry]:
    if folder.exists() and not path_in(folder, MANIFEST).exists():
        if is_genome(folder):
            raise FileFormatError(
                f"{folder}: the genome is unfinished. Run its command again, with --resume"
            )
        raise FileFormatError(f"{folder}: not a genome, which is a folder with a {MANIFEST}")
    entries = entries_in(path_in(folder, MANIFEST))
    if others := [e.contig for e in entries if e.individuals != entries[0].individuals]:
        raise FileFormatError(
            f"{folder}: contig {abridged(others)} has other individuals than {entries[0].contig}, "
            "so they are not one genome. Run the command that made it again, with --force"
        )
    return entries


def graph_paths(folder: Path, entries: list[Entry]) -> list[Path]:
    """Their files, which must be the ones that the manifest was written for."""
    paths = [path_in(folder, entry.file) for entry in entries]
    if lost := [e.file for e, path in zip(entries, paths, strict=True) if not e.is_at(path)]:
        raise FileFormatError(
            f"{folder}: the genome is not whole: {abridged(lost)} is lost or has been changed. "
            "Run the command that made it again, with --resume"
        )
    return paths


def graph_files(folder: Path) -> dict[str, Path]:
    """The file of each contig of a genome, which must be whole."""
    entries = read_manifest(folder)
    return dict(zip((e.contig for e in entries), graph_paths(folder, entries), strict=True))


def graph_file(folder: Path, contig: str | None) -> Path:
    files = graph_files(folder)
    if contig is None and len(files) > 1:
        raise InputError(
            f"{folder} is a genome, but this takes one graph. Choose a contig with --contig "
            f"(in Python, genome[contig], or give an edit a folder): {abridged(files, 30)}"
        )
    return files[choose_contig(folder, list(files), contig)]
