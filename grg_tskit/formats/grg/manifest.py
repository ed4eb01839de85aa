"""The list of a genome's graphs. It is written last, so a folder that has it is whole."""

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from ...core.display import abridged
from ...core.errors import FileFormatError, InputError
from ...core.labels import to_bytes
from ..contigs import choose_contig
from ..files import JOURNAL, MANIFEST, reading
from ..outputs import replacing

VERSION = 1
_AGAIN = "with --resume if that is convert or polarize, and else with --force"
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
        if not all(
            map(isinstance, entry, (str, str, int, str, str, dict))
        ) or entry.file != file_for(entry.contig):
            raise ValueError
        return entry

    def is_in(self, folder: Path) -> bool:
        return (folder / self.file).is_file() and marks_of(folder / self.file) == self[2:4]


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
    words = re.findall(r"[0-9]+|[^0-9]+", contig)
    return [
        (0, len(n := w.lstrip("0")), n) if w[0] in "0123456789" else (1, 0, w) for w in words
    ], contig


def write_manifest(folder: Path, entries: list[Entry]) -> None:
    contigs = ",\n".join(json.dumps(entry._asdict()) for entry in entries)
    with replacing(folder / MANIFEST) as file:
        file.write(f'{{"version": {VERSION}, "contigs": [\n{contigs}\n]}}\n'.encode())


def read_manifest(folder: Path) -> list[Entry]:
    if (folder / JOURNAL).exists() and not (folder / MANIFEST).exists():
        raise FileFormatError(
            f"{folder}: the genome is unfinished. Run its command again, {_AGAIN}"
        )
    if folder.exists() and not (folder / MANIFEST).exists():
        raise FileFormatError(f"{folder}: not a genome, which is a folder with a {MANIFEST}")
    with reading(folder / MANIFEST) as file:
        text = file.read()
    try:
        if (fields := json.loads(text))["version"] <= VERSION:
            entries = [Entry.of(entry) for entry in fields["contigs"]]
            if len({entry.contig for entry in entries}) == len(entries) > 0:
                return entries
            raise ValueError
    except (ValueError, TypeError, KeyError, RecursionError):
        raise FileFormatError(f"{folder}: its {MANIFEST} is damaged") from None
    raise FileFormatError(f"{folder}: a later release of grg-tskit wrote this genome")


def check_whole(folder: Path, entries: list[Entry]) -> None:
    if lost := [entry.file for entry in entries if not entry.is_in(folder)]:
        raise FileFormatError(
            f"{folder}: the genome is not whole: {abridged(lost)} is lost or has been changed. "
            f"Run the command that made it again, {_AGAIN}"
        )


def graph_file(folder: Path, contig: str | None) -> Path:
    """The file of one contig of a genome, which must be whole."""
    check_whole(folder, entries := read_manifest(folder))
    names = [entry.contig for entry in entries]
    if contig is None and len(names) > 1:
        raise InputError(
            f"{folder} is a genome, but this takes one graph. Choose a contig with --contig "
            f"(in Python, genome[contig]): {abridged(names, 30)}"
        )
    return folder / file_for(choose_contig(folder, names, contig))
