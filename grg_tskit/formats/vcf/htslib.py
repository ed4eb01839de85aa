"""What htslib reads, through cyvcf2: the VCF lines and BCF records that are not plain."""

import contextlib
import os
import re
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.labels import to_bytes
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
from .declarations import BCF_MAGIC, COLUMNS, for_cyvcf2, opened_by_htslib, quiet_htslib

UNPARSED = (
    "cannot be parsed: it is cut short, has the wrong number of columns, or has a malformed value"
)
#: What htslib pads a short call with.
END_OF_CALL = -(2**31) + 1
_NO_READS = re.compile(r"0[.0]*(,.*)?")
_USUAL_CALLS = np.frombuffer(b"0|0\t0|1\t1|0\t1|1\t0/0\t0/1\t1/1\t./.\t", "<u4")


class Record(NamedTuple):
    position: int
    alleles: list[str]
    genotypes: Array  # individuals by the line's ploidy
    unordered: Array
    phase_sets: Array | None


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


def _distinct_calls(columns: bytes) -> tuple[list[bytes], Array]:
    """The calls after FORMAT, with each of the usual ones just once, and each one's place there."""
    text = np.frombuffer(columns + b"\t\0\0\0\0", np.uint8)
    starts = np.flatnonzero(text == ord("\t")) + 1
    words = np.ndarray(len(text) - 3, "<u4", text, strides=[1])[starts[:-1]]
    first = np.arange(len(words))
    for call in _USUAL_CALLS:
        if (is_same := words == call).any():
            first[is_same] = is_same.argmax()
    is_kept = first == np.arange(len(words))
    bounds = zip(starts[:-1][is_kept].tolist(), starts[1:][is_kept].tolist(), strict=True)
    return [columns[start : end - 1] for start, end in bounds], (is_kept.cumsum() - 1)[first]


class LineParser:
    """Has htslib parse single lines under a header. Threads may share it."""

    def __init__(self, types: Mapping[str, str]) -> None:
        # The lines need only the types of their FORMAT fields, and some names for their columns.
        self._types = {**types, **dict.fromkeys(("GT", *PHASE_FIELDS, *DEPTH_FIELDS), "String")}
        self._writers: dict[int, Any] = {}

    def _writer(self, cyvcf2: Any, count: int) -> Any:
        if count not in self._writers:
            lines = ["##fileformat=VCFv4.3"]
            for key, kind in self._types.items():
                if key.isascii() and kind.isalpha():
                    lines.append(f'##FORMAT=<ID={key},Number=.,Type={kind},Description="">')
            lines.append("\t".join([*COLUMNS, *map(str, range(count))]))
            self._writers[count] = cyvcf2.Writer.from_string(os.devnull, "\n".join(lines))
        return self._writers[count]

    def parse(self, line: bytes, needs_reads: bool = False) -> Record | None:
        """None if htslib refuses the line."""
        _, position, _, ref, alt, _, _, _, rest = line.split(b"\t", 8)
        calls, places = _distinct_calls(rest)
        calls += calls[:1] * ((1 << len(calls).bit_length()) - len(calls))  # so few headers serve
        # Older htslib refuses VCF 4.4's mark before the first allele. It changes no haplotype.
        rest = re.sub(rb"\t[/|]", b"\t", b"\t".join([rest[: rest.find(b"\t")], *calls]))
        rest = rest.decode("ascii", "backslashreplace").encode()  # cyvcf2 gives fields as ASCII.
        bare = b"\t".join([b"1", position, b".", ref, alt, b".", b".", b".", rest])
        if b"\0" in bare:
            return None
        with quiet_htslib() as cyvcf2:
            writer = self._writer(cyvcf2, len(calls))
            try:
                variant = writer.variant_from_string(for_cyvcf2(bare.decode(errors="replace")))
            except Exception:  # cyvcf2 raises the bare class.
                return None
            # cyvcf2 cannot look up a type in a header that was made from a string.
            found = _record_of(variant, needs_reads, str)
        sets = None if found.phase_sets is None else found.phase_sets[places]
        return Record(*found[:2], found.genotypes.take(places, 0), found.unordered[places], sets)


def parse_records(header: str, records: list[bytes], needs_reads: bool) -> list[Record | None]:
    """Have htslib read some records of a BCF. From the first that it refuses, they are None.

    It would parse every contig's line each time, so `header` has none, and all are of one contig.
    """
    text = to_bytes(header.replace("\n", "\n##contig=<ID=1>\n", 1)) + b"\0"
    parts = [BCF_MAGIC, struct.pack("<BI", 2, len(text)), text]
    parts += (record[:8] + bytes(4) + record[12:] for record in records)
    parsed: list[Record | None] = []
    # cyvcf2 raises the bare class.
    with contextlib.suppress(Exception), opened_by_htslib(b"".join(parts)) as file:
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
