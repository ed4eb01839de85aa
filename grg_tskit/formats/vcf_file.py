"""Get a VCF or BCF file ready for htslib, and know which line a record is on."""

import codecs
import io
import os
import tempfile
import weakref
from array import array
from collections.abc import Iterator

from ..core.errors import FileAccessError, FileFormatError
from ..core.paths import PathLike
from .bgzf import END_BLOCK, is_bgzf
from .files import file_kind, reading, wide_encoding


class VcfFile:
    """htslib refuses what editors leave behind, so such a file is read from a tidy copy.

    That is: a byte-order mark, UTF-16, blank lines, trailing blanks and bare carriage returns.
    """

    def __init__(self, path: PathLike) -> None:
        if file_kind(path) != "vcf":
            raise FileFormatError(
                f"{path}: not a VCF or BCF: it does not start with ##fileformat=VCF"
            )
        self._path = path
        #: The file for htslib. An absolute path is never taken for a URL.
        self.readable = os.path.abspath(path)
        self._lines = array("q")  # the #CHROM line's number, then each record's; none for BCF
        with reading(path) as file:
            if is_bgzf(file.read(16)):
                file.seek(max(os.path.getsize(path) - len(END_BLOCK), 0))
                if file.read() != END_BLOCK:
                    raise FileFormatError(
                        f"{path}: the file is truncated: it has no BGZF end block"
                    )
        with reading(path, unzip=True) as file:
            start = file.read(4)
        self._encoding = wide_encoding(start)
        if start.startswith(b"BCF"):
            return
        if not self._number_lines() or self._encoding or start.startswith(codecs.BOM_UTF8):
            self._copy_tidily()

    def _text(self) -> Iterator[str]:
        with reading(self._path, unzip=True) as file:
            try:
                yield from io.TextIOWrapper(
                    file, self._encoding or "utf-8-sig", "surrogateescape", ""
                )
            except UnicodeError:
                raise FileFormatError(f"{self._path}: damaged {self._encoding} text") from None

    def _number_lines(self) -> bool:
        """Return whether every line is tidy."""
        tidy, tabs = True, 0
        for number, line in enumerate(self._text(), 1):
            end = len(line.rstrip(" \t\r\n"))
            tidy &= end > 0 and line[end:] in ("", "\n", "\r\n")
            if end and (self._lines or line.startswith("#CHROM")):
                self._lines.append(number)
                tabs = tabs or line.count("\t", 0, end)
                # htslib would ignore extra columns, and read an empty position as 0.
                if line.count("\t", 0, end) != tabs or line.startswith("\t\t", line.find("\t")):
                    raise FileFormatError(
                        f"{self._path}, line {number}: cannot be parsed: it needs a position, "
                        f"and the header's {tabs + 1:,} tab-separated columns"
                    )
        if not self._lines:
            raise FileFormatError(f"{self._path}: the VCF header has no #CHROM line")
        return tidy

    def _copy_tidily(self) -> None:
        try:
            handle, self.readable = tempfile.mkstemp(".vcf")
            weakref.finalize(self, os.unlink, self.readable)
            with open(handle, "w", encoding="utf-8", errors="surrogateescape") as copy:
                lines = (line.rstrip(" \t\r\n") for line in self._text())
                copy.writelines(f"{line}\n" for line in lines if line)
        except OSError as error:
            raise FileAccessError(f"{self._path}: cannot write a tidy copy: {error}") from error

    def place(self, record: int) -> str:
        """Where a record is, counted from 1. Record 0 is the list of samples."""
        if record < len(self._lines):
            return f"{self._path}, line {self._lines[record]}"
        return f"{self._path}, " + (f"record {record}" if record else "header")
