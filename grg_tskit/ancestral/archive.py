"""A tar archive of FASTA files, as Ensembl publishes its ancestors."""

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
from ..formats.files import GZIP_MAGIC, reading

_CODECS: dict[bytes, Any] = {GZIP_MAGIC: gzip, b"BZ": bz2, b"\xfd7": lzma}
#: A FASTA file, with its chromosome last in its name. macOS adds files that start with a dot.
FASTA_NAME = re.compile(
    r"(?:.*/)?(?![.])(?:[^/]*_)?([^/_]+)\.(?:fa|fasta|fna)(\.gz)?", re.IGNORECASE
)


@contextlib.contextmanager
def unpacked(path: PathLike) -> Iterator[Any]:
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
    with unpacked(path) as file:
        return file.read(262)[257:] == b"ustar"


def fasta_members(file: Any) -> Iterator[tuple[str, str, BinaryIO]]:
    """Each FASTA file's name, the chromosome in that, and its content."""
    with tarfile.open(fileobj=file, mode="r|", bufsize=1 << 16) as archive:
        for member in archive:
            if member.isfile() and (found := FASTA_NAME.fullmatch(member.name)):
                text: Any = archive.extractfile(member)
                yield member.name, found[1], _CODECS[GZIP_MAGIC].open(text) if found[2] else text
