"""What the header of a VCF, a BCF or a `.pvar` declares, as htslib parses it."""

import base64
import contextlib
import re
import struct
import threading
from collections.abc import Iterator
from functools import lru_cache
from types import ModuleType
from typing import IO, Any, NamedTuple

from ...core.labels import to_bytes, to_text

BCF_MAGIC = b"BCF\2"
COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
_SILENT, _DEFAULT_LEVEL = 0, 3
_LOCK = threading.Lock()
_DECLARATION = re.compile(r"(?m)^##(?:contig|FILTER|INFO|FORMAT)=<.*")
#: A header that numbers a name so high is damaged, and htslib would make room for all below it.
_HUGE_NUMBER = re.compile(r"[<,]IDX=\d{8}")


@contextlib.contextmanager
def quiet_htslib() -> Iterator[ModuleType]:
    import cyvcf2

    with _LOCK:
        cyvcf2.cyvcf2.set_htslib_log_level(_SILENT)
        try:
            yield cyvcf2
        finally:
            cyvcf2.cyvcf2.set_htslib_log_level(_DEFAULT_LEVEL)


@contextlib.contextmanager
def opened_by_htslib(data: bytes) -> Iterator[Any]:
    """A file that is held in memory."""
    address = f"data:;base64,{base64.b64encode(data).decode()}"
    with quiet_htslib() as cyvcf2, contextlib.closing(cyvcf2.VCF(address)) as file:
        yield file


def for_cyvcf2(line: str) -> str:
    """cyvcf2 hands htslib only as many bytes of a line as it has letters, so it gets more."""
    return line if line.isascii() else line.ljust(len(line.encode()), "\0")


class Declared(NamedTuple):
    #: By the numbers that a BCF's records have in their place.
    contigs: dict[int, str]
    keys: dict[int, str]  # FILTER, INFO and FORMAT share one numbering
    lengths: dict[str, int]
    format_types: dict[str, str]


@lru_cache(4)
def declared_in(header: str) -> Declared:
    """It raises ValueError at damage."""
    found = Declared({}, {0: "PASS"}, {}, {})
    if not (lines := _DECLARATION.findall(header)):
        return found
    text = "\n".join(["##fileformat=VCFv4.3", *lines, "\t".join(COLUMNS[:-1]), ""])
    if _HUGE_NUMBER.search(text):
        raise ValueError("a name's number is too high")
    try:  # cyvcf2 takes only UTF-8, and any bytes are Latin-1.
        with opened_by_htslib(to_bytes(text).decode("latin-1").encode()) as file:
            records = [record.info(extra=True) for record in file.header_iter()]
    except Exception:  # cyvcf2 raises the bare class.
        raise ValueError("htslib refuses its declarations") from None
    for fields in (fields for fields in records if b"IDX" in fields and "ID" in fields):
        kind, name = fields["HeaderType"], to_text(fields["ID"].encode("latin-1"))
        (found.contigs if kind == "CONTIG" else found.keys)[int(fields[b"IDX"])] = name
        if kind == "CONTIG" and re.fullmatch(rb"\d{1,18}", fields.get(b"length", b"")):
            found.lengths[name] = int(fields[b"length"])
        elif kind == "FORMAT":
            found.format_types[name] = fields.get("Type", "String")
    return found


def read_bcf_header(file: IO[bytes]) -> tuple[str, int]:
    """Its text, and all the bytes before the first record. It raises ValueError at damage."""
    start = file.read(9).ljust(9)
    stored = file.read(size := struct.unpack("<5xI", start)[0])
    if not start.startswith(BCF_MAGIC + b"\2") or len(stored) < size:
        raise ValueError("not the whole header of a BCF of version 2.2")
    return to_text(stored.partition(b"\0")[0]), len(start) + size
