"""A BCF's header. Its records have numbers in the place of the names that it lists."""

import re
import struct
from typing import IO, NamedTuple

from ...core.labels import to_text

MAGIC = b"BCF\2"
_NAMED = re.compile(
    r"^##(contig|FILTER|INFO|FORMAT)=<(?:\w+=[^,]*,)*?ID=([^,>]*)(.*)", re.MULTILINE
)
#: A header that numbers a name beyond this is damaged.
_MOST_NAMES = 1 << 28


class BcfHeader(NamedTuple):
    stored: bytes  # all that comes before the first record
    text: str
    contigs: dict[int, str]
    keys: dict[int, str]  # FILTER, INFO and FORMAT share one numbering


def read_header(file: IO[bytes]) -> BcfHeader:
    """A name's number is its IDX, or else the next one. It raises ValueError at damage."""
    start = file.read(9).ljust(9)
    stored = file.read(size := struct.unpack("<5xI", start)[0])
    if not start.startswith(MAGIC + b"\2") or len(stored) < size:
        raise ValueError("not the whole header of a BCF of version 2.2")
    text = to_text(stored.partition(b"\0")[0])
    contigs, keys = dict[str, int](), {"PASS": 0}
    following = {True: 0, False: 1}
    for kind, name, rest in _NAMED.findall(text):
        if name not in (numbers := contigs if (is_contig := kind == "contig") else keys):
            stated = re.search(r",IDX=(\d+)(?:,[^\"]*)?>\s*$", rest)
            numbers[name] = int(stated[1]) if stated else following[is_contig]
            following[is_contig] = max(following[is_contig], numbers[name] + 1)
    names = [{number: name for name, number in numbers.items()} for numbers in (contigs, keys)]
    if sum(map(len, names)) < len(contigs) + len(keys) or max(following.values()) > _MOST_NAMES:
        raise ValueError("two names have one number")
    return BcfHeader(start + stored, text, *names)
