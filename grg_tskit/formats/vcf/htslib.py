"""What htslib reads, through cyvcf2: the VCF lines and BCF records that are not plain."""

import base64
import contextlib
import os
import re
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import import_extra
from ...core.jit import kernel
from ..cohorts.calls import ABSENT, PHASE_FIELDS, Cohort, Lines, numbered_phase_sets
from ..cohorts.packing import fill_lines

UNPARSED = (
    "cannot be parsed: it is cut short, has the wrong number of columns, or has a malformed value"
)
COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
_SILENT, _DEFAULT_LEVEL = 0, 3
_END_OF_CALL = -(2**31) + 1
_LOCK = threading.RLock()
_DEPTH: list[None] = []  # an entry for each use of `quiet` that is open


class Record(NamedTuple):
    position: int
    alleles: list[str]
    genotypes: Array  # individuals by the line's ploidy
    unordered: Array
    phase_sets: Array | None


@contextlib.contextmanager
def quiet() -> Iterator[Any]:
    cyvcf2 = import_extra("cyvcf2", "vcf")
    with _LOCK:
        cyvcf2.cyvcf2.set_htslib_log_level(_SILENT)
        _DEPTH.append(None)
        try:
            yield cyvcf2
        finally:
            _DEPTH.pop()
            cyvcf2.cyvcf2.set_htslib_log_level(_SILENT if _DEPTH else _DEFAULT_LEVEL)


@kernel
def _decode(stored: Array, genotypes: Array, unordered: Array) -> None:
    """As stored, an allele is twice its index plus two, plus one if it is phased."""
    for index in range(len(stored)):
        value = stored[index]
        genotypes[index] = ABSENT if value == _END_OF_CALL else (max(value, 0) >> 1) - 1
    width = len(stored) // len(unordered)
    for individual in range(len(unordered) if width == 2 else 0):  # in a form that vectorises
        unordered[individual] = ~stored[2 * individual + 1] & 1
    for index in range(len(stored) if width > 2 else 0):
        unordered[index // width] |= index % width > 0 and stored[index] & 1 == 0


def record_of(variant: Any, type_of_sets: type | None = None) -> Record:
    # cyvcf2's own arrays of calls have 16 bits, and report only a call's first separator.
    stored = variant.format("GT", int)
    genotypes, unordered = np.empty(stored.shape, np.int32), np.zeros(len(stored), bool)
    _decode(stored.ravel(), genotypes.ravel(), unordered)
    fields = (variant.format(key, type_of_sets) for key in variant.FORMAT if key in PHASE_FIELDS)
    sets = [values for values in fields if values is not None]
    phase_sets = numbered_phase_sets(sets, genotypes, unordered) if sets else None
    # POS itself wraps at 32 bits.
    return Record(variant.start + 1, [variant.REF, *variant.ALT], genotypes, unordered, phase_sets)


def _without_leading_marks(line: bytes) -> bytes:
    """Older htslib refuses VCF 4.4's mark before the first allele."""
    if b"\t/" not in line and b"\t|" not in line:
        return line
    *fixed, calls = line.split(b"\t", 9)
    calls = re.sub(rb"\t/([^\t:]*)", lambda m: b"\t" + m[1].replace(b"|", b"/"), b"\t" + calls)
    return b"\t".join(fixed) + calls.replace(b"\t|", b"\t")


class LineParser:
    """Has htslib parse single lines under a header. Threads may share it."""

    def __init__(self, header: str, individuals: int) -> None:
        # The lines need only the types of their FORMAT fields, and some names for their columns.
        types = dict(
            re.findall(r"^##FORMAT=<ID=(\w+),Number=[\w.]+,Type=(\w+)", header, re.MULTILINE)
        )
        types |= dict.fromkeys(("GT", *PHASE_FIELDS), "String")
        self._lines = [
            "##fileformat=VCFv4.3",
            *(
                f'##FORMAT=<ID={key},Number=.,Type={kind},Description="">'
                for key, kind in types.items()
            ),
        ]
        self._individuals, self._writer = individuals, None

    def parse(self, line: bytes) -> Record | None:
        """None if htslib refuses the line."""
        _, position, _, ref, alt, _, _, _, rest = _without_leading_marks(line).split(b"\t", 8)
        bare = b"\t".join([b"1", position, b".", ref, alt, b".", b".", b".", rest])
        with quiet() as cyvcf2:
            if (writer := self._writer) is None:
                columns = "\t".join([*COLUMNS, *map(str, range(self._individuals))])
                header = "\n".join([*self._lines, columns])
                writer = self._writer = cyvcf2.Writer.from_string(os.devnull, header)
            if "\0" in (text := bare.decode(errors="replace")):
                return None
            try:
                variant = writer.variant_from_string(text)
            except Exception:  # cyvcf2 raises the bare class.
                return None
            # cyvcf2 cannot look up a type in a header that was made from a string.
            return record_of(variant, str)


def parse_records(header: bytes, records: list[bytes]) -> list[Record | None]:
    """Have htslib read some records of a BCF. From the first that it refuses, they are None."""
    parsed: list[Record | None] = []
    with quiet() as cyvcf2, contextlib.suppress(Exception):  # cyvcf2 raises the bare class.
        address = b"data:;base64," + base64.b64encode(b"".join([header, *records]))
        with contextlib.closing(cyvcf2.VCF(address.decode())) as file:
            parsed.extend(map(record_of, file))
    return parsed + [None] * (len(records) - len(parsed))


def put_record(lines: Lines, index: int, record: Record, cohort: Cohort) -> None:
    """In the place of whatever a kernel had set before it gave up."""
    calls = lines.calls
    calls.rows[calls.offsets[index] : calls.offsets[index + 1]] = 0
    calls.unphased[index] = calls.absent[index] = 0
    fill_lines(lines, record.genotypes[None], record.unordered[None], cohort, [index])
    if record.phase_sets is not None:
        lines.phase_sets[index] = record.phase_sets
