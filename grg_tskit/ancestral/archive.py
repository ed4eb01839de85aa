"""Read one contig from a tar archive of FASTA files, as Ensembl publishes its ancestors."""

import bz2
import contextlib
import gzip
import lzma
import re
import tarfile
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

from ..core.errors import FileFormatError, GRGError
from ..core.paths import PathLike
from ..formats.contigs import chromosome_in, may_be
from ..formats.files import GZIP_MAGIC, reading
from .fasta import Stretches, read_fasta_stream

_CODECS: dict[bytes, Any] = {GZIP_MAGIC: gzip, b"BZ": bz2, b"\xfd7": lzma}
#: A FASTA file, with its chromosome last in its name. macOS adds files that start with a dot.
_MEMBER = re.compile(r"(?:.*/)?(?![.])(?:[^/]*_)?([^/_]+)\.(?:fa|fasta|fna)(\.gz)?", re.IGNORECASE)


@contextlib.contextmanager
def _unpacked(path: PathLike) -> Iterator[Any]:
    with reading(path) as file:
        codec = _CODECS.get(file.read(2))
        file.seek(0)
        try:
            yield codec.open(file) if codec else file
        except GRGError:
            raise
        except (tarfile.TarError, EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise FileFormatError(f"{path}: damaged or truncated ({error})") from error


def is_archive(path: PathLike) -> bool:
    with _unpacked(path) as file:
        return file.read(262)[257:] == b"ustar"


def _members(file: Any) -> Iterator[tuple[str, BinaryIO]]:
    """Each FASTA file, and the chromosome in its name. Nothing is written to disk."""
    with tarfile.open(fileobj=file, mode="r|", bufsize=1 << 16) as archive:
        for member in archive:
            if member.isfile() and (found := _MEMBER.fullmatch(member.name)):
                content: Any = archive.extractfile(member)
                yield found[1], _CODECS[GZIP_MAGIC].open(content) if found[2] else content


def read_archive(path: PathLike, contig: str | None, known: str | None) -> tuple[str, Stretches]:
    """As `read_fasta`. A file that is named after the contig is read alone."""
    if wanted := contig or known:
        with _unpacked(path) as file:
            for chromosome, member in _members(file):
                if may_be(chromosome, wanted):
                    name, letters = read_fasta_stream(path, [member], None, wanted)
                    if may_be(name, wanted) or chromosome_in(name) is None:
                        return name if may_be(name, wanted) else chromosome, letters
    with _unpacked(path) as file:
        return read_fasta_stream(path, (member for _, member in _members(file)), contig, known)
