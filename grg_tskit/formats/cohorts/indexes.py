"""Find where a region starts in a bgzipped VCF. The index is only a hint, so may be stale."""

import contextlib
import os

from ...core.errors import FileFormatError, import_extra, warn
from ...core.labels import to_text
from ...core.paths import PathLike
from ..contigs import Selection
from ..files import reading
from ..text.bgzf import END_BLOCK
from ..text.chunks import Chunk, count_lines, map_chunks

_STEP_BACK = 1 << 16


def index_of(path: PathLike, select: Selection | None = None) -> str | None:
    """The `.tbi` or `.csi` file, if there is one and only a part of the file is wanted."""
    beside = (f"{os.fspath(path)}.{ending}" for ending in ("csi", "tbi"))
    found = max(filter(os.path.isfile, beside), key=os.path.getmtime, default=None)
    if found is None or not (select is None or select.is_partial):
        return None
    if int(os.path.getmtime(found)) < int(os.path.getmtime(path)):
        warn(f"{path}: its index is older than it, so the file is read from its start")
        return None
    return os.path.abspath(found)


def _hint(path: PathLike, index: str, select: Selection) -> tuple[str, int] | None:
    """The wanted contig, and a block just after its first wanted line."""
    with contextlib.suppress(ImportError, OSError, ValueError, OverflowError):
        import pysam

        verbosity = pysam.set_verbosity(0)
        try:
            with pysam.TabixFile(os.path.abspath(path), index=index, encoding="utf-8") as file:
                if (contig := select.among(list(file.contigs))) is not None:
                    for left in (select.left - 1, select.left - 10**5, select.left - 10**7, 0):
                        if next(file.fetch(contig, max(left, 0)), None) is not None:
                            return contig, file.tell() >> 16
        finally:
            pysam.set_verbosity(verbosity)
    return None


def contigs_in_index(path: PathLike) -> list[str] | None:
    if index := index_of(path):
        pysam = import_extra("pysam", "vcf")
        with (
            contextlib.suppress(OSError, ValueError),
            pysam.TabixFile(os.path.abspath(path), index=index, encoding="utf-8") as file,
        ):
            return list(file.contigs)
    return None


def site_of(chunk: Chunk, line: int = 0) -> tuple[str, int]:
    """The contig and position of one of a chunk's lines, or -1 if that is not a number."""
    start = count_lines(chunk.data, line)[1]
    contig, position, *_ = *chunk.text(start, start + 1024).split(b"\t", 2), b""
    return to_text(contig), int(position) if position.isdigit() else -1


def _first_site(path: PathLike, offset: int) -> tuple[str, int]:
    """That of the first line which surely starts after a block does."""
    with contextlib.closing(map_chunks(lambda chunk: chunk, path, 1 << 16, 1, offset)) as chunks:
        first = next(chunks)
        return site_of(first, 1) if first.num_lines > 1 else site_of(next(chunks))


def start_of(path: PathLike, select: Selection) -> tuple[str, int] | None:
    """The wanted contig, and a block that is seen to come before the wanted lines."""
    if not (index := index_of(path, select)) or not (hint := _hint(path, index, select)):
        return None
    (contig, offset), step = hint, _STEP_BACK
    with contextlib.suppress(FileFormatError, StopIteration), reading(path) as file:
        while (offset := offset - step) > 0:
            file.seek(offset)
            if (found := file.read(2 * _STEP_BACK).find(END_BLOCK[:16])) >= 0:
                name, position = _first_site(path, offset + found)
                if position >= 0 and (name != contig or position < select.left):
                    return contig, offset + found
            step *= 2
    return contig, 0
