"""What htslib reads, through cyvcf2: the VCF lines and BCF records that are not plain."""

import base64
import contextlib
import os
import re
import threading
from collections.abc import Iterator
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import import_extra
from ..cohorts.calls import (
    ABSENT,
    DEPTH_FIELDS,
    MISSING,
    PHASE_FIELDS,
    Cohort,
    Lines,
    numbered_phase_sets,
)
from ..cohorts.packing import fill_lines

UNPARSED = (
    "cannot be parsed: it is cut short, has the wrong number of columns, or has a malformed value"
)
COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
_SILENT, _DEFAULT_LEVEL = 0, 3
#: What htslib pads a short call with.
END_OF_CALL = -(2**31) + 1
_LOCK = threading.Lock()
_NO_READS = re.compile(r"0[.0]*(,.*)?")


class Record(NamedTuple):
    position: int
    alleles: list[str]
    genotypes: Array  # individuals by the line's ploidy
    unordered: Array
    phase_sets: Array | None


@contextlib.contextmanager
def _quiet() -> Iterator[ModuleType]:
    cyvcf2 = import_extra("cyvcf2", "vcf")
    with _LOCK:
        cyvcf2.cyvcf2.set_htslib_log_level(_SILENT)
        try:
            yield cyvcf2
        finally:
            cyvcf2.cyvcf2.set_htslib_log_level(_DEFAULT_LEVEL)


def _record_of(variant: Any, needs_reads: bool, field_type: type | None = None) -> Record:
    # cyvcf2's own arrays of calls have 16 bits, and report only a call's first separator.
    stored = variant.format("GT", int)  # twice the allele plus two, plus one if it is phased
    genotypes, unordered = (stored.clip(0) >> 1) - 1, np.zeros(len(stored), bool)
    genotypes[stored == END_OF_CALL] = ABSENT
    for later_alleles in stored.T[1:]:
        unordered |= later_alleles & 1 == 0
    for key in set(DEPTH_FIELDS).intersection(variant.FORMAT) if needs_reads else ():
        if (depths := variant.format(key, field_type)) is not None:
            texts = map(str, depths.reshape(len(stored), -1)[:, 0])
            is_unread = np.array([bool(_NO_READS.fullmatch(text)) for text in texts])
            genotypes[is_unread[:, None] & (genotypes != ABSENT)] = MISSING
    fields = (variant.format(key, field_type) for key in variant.FORMAT if key in PHASE_FIELDS)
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
        declared = re.findall(r"(?m)^##FORMAT=<ID=(\w+),Number=[\w.]+,Type=(\w+)", header)
        self._types = dict(declared) | dict.fromkeys(("GT", *PHASE_FIELDS, *DEPTH_FIELDS), "String")
        self._individuals = individuals

    @cached_property
    def _writer(self) -> Any:
        lines = ["##fileformat=VCFv4.3"]
        for key, kind in self._types.items():
            lines.append(f'##FORMAT=<ID={key},Number=.,Type={kind},Description="">')
        lines.append("\t".join([*COLUMNS, *map(str, range(self._individuals))]))
        return import_extra("cyvcf2", "vcf").Writer.from_string(os.devnull, "\n".join(lines))

    def parse(self, line: bytes, needs_reads: bool = False) -> Record | None:
        """None if htslib refuses the line."""
        _, position, _, ref, alt, _, _, _, rest = _without_leading_marks(line).split(b"\t", 8)
        bare = b"\t".join([b"1", position, b".", ref, alt, b".", b".", b".", rest])
        if b"\0" in bare:
            return None
        with _quiet():
            writer = self._writer
            try:
                variant = writer.variant_from_string(bare.decode(errors="replace"))
            except Exception:  # cyvcf2 raises the bare class.
                return None
            # cyvcf2 cannot look up a type in a header that was made from a string.
            return _record_of(variant, needs_reads, str)


def parse_records(header: bytes, records: list[bytes], needs_reads: bool) -> list[Record | None]:
    """Have htslib read some records of a BCF. From the first that it refuses, they are None."""
    parsed: list[Record | None] = []
    with _quiet() as cyvcf2, contextlib.suppress(Exception):  # cyvcf2 raises the bare class.
        address = b"data:;base64," + base64.b64encode(b"".join([header, *records]))
        with contextlib.closing(cyvcf2.VCF(address.decode())) as file:
            parsed.extend(_record_of(variant, needs_reads) for variant in file)
    return parsed + [None] * (len(records) - len(parsed))


def put_record(lines: Lines, index: int, record: Record, cohort: Cohort) -> None:
    """In the place of whatever a kernel had set before it gave up."""
    calls = lines.calls
    calls.rows[calls.offsets[index] : calls.offsets[index + 1]] = 0
    calls.unphased[index] = calls.absent[index] = 0
    fill_lines(lines, record.genotypes[None], record.unordered[None], cohort, [index])
    if record.phase_sets is not None:
        lines.phase_sets[index] = record.phase_sets
