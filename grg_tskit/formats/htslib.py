"""What htslib reads, through cyvcf2: BCF files, and the VCF lines that are not plain."""

import contextlib
import itertools
import os
import re
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, words_for
from ..core.errors import FileFormatError, InputError, import_extra
from ..core.paths import PathLike
from ..core.tables import MAX_POSITION
from .bgzf import check_end
from .calls import ABSENT, Annotation, Lines, blank_lines, fill_lines, numbered_phase_sets
from .contigs import Selection

UNPARSED = (
    "cannot be parsed: it is cut short, has the wrong number of columns, or has a malformed value"
)
COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
_SILENT, _DEFAULT_LEVEL = 0, 3
_END_OF_CALL = -(2**31) + 1
_BATCH_CALLS = 1 << 20
_LOCK = threading.Lock()


class Record(NamedTuple):
    position: int
    alleles: list[str]
    genotypes: Array  # individuals by the line's ploidy
    unordered: Array
    phase_sets: Array | None


@contextlib.contextmanager
def _quiet() -> Iterator[Any]:
    cyvcf2 = import_extra("cyvcf2", "vcf")
    with _LOCK:
        cyvcf2.cyvcf2.set_htslib_log_level(_SILENT)
        try:
            yield cyvcf2
        finally:
            cyvcf2.cyvcf2.set_htslib_log_level(_DEFAULT_LEVEL)


def _record(variant: Any, type_of_sets: type | None = None) -> Record:
    # As stored, an allele is twice its index plus two, plus one if it is phased. cyvcf2's own
    # arrays of calls have 16 bits, and report only a call's first separator.
    stored = variant.format("GT", int)
    present = stored != _END_OF_CALL
    genotypes = np.where(present, (stored.clip(0) >> 1) - 1, ABSENT).astype(np.int32)
    unordered = (present & (stored & 1 == 0))[:, 1:].any(axis=1)
    phase_sets = None
    if "PS" in variant.FORMAT and (sets := variant.format("PS", type_of_sets)) is not None:
        phase_sets = numbered_phase_sets(sets.reshape(len(stored), -1)[:, 0], genotypes, unordered)
    # POS itself wraps at 32 bits.
    return Record(variant.start + 1, [variant.REF, *variant.ALT], genotypes, unordered, phase_sets)


def _without_leading_marks(line: bytes) -> bytes:
    """Older htslib refuses VCF 4.4's mark before the first allele."""
    *fixed, calls = line.split(b"\t", 9)
    calls = re.sub(rb"\t/([^\t:]*)", lambda m: b"\t" + m[1].replace(b"|", b"/"), b"\t" + calls)
    return b"\t".join(fixed) + calls.replace(b"\t|", b"\t")


class LineParser:
    """Has htslib parse single lines under a header. Threads may share it."""

    def __init__(self, header: str, individuals: int) -> None:
        # The lines need only the types of their FORMAT fields, and some names for their columns.
        formats = re.findall(r"^##FORMAT=<ID=\w+,Number=[\w.]+,Type=\w+", header, re.MULTILINE)
        self._lines = [
            "##fileformat=VCFv4.3",
            '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
            '##FORMAT=<ID=PS,Number=1,Type=String,Description="">',
            *(f'{line},Description="">' for line in formats if not re.search("=(GT|PS),", line)),
        ]
        self._individuals, self._writer = individuals, None

    def parse(self, line: bytes) -> Record | None:
        """None if htslib refuses the line."""
        _, position, _, ref, alt, _, _, _, rest = _without_leading_marks(line).split(b"\t", 8)
        bare = b"\t".join([b"1", position, b".", ref, alt, b".", b".", b".", rest])
        with _quiet() as cyvcf2:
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
            return _record(variant, str)


class Bcf:
    def __init__(self, path: PathLike) -> None:
        check_end(path)
        # An absolute path is never taken for a URL.
        self.label, self._path = str(path), os.path.abspath(path)
        with contextlib.closing(self._open()) as file:
            self.names, self.header = tuple(file.samples), file.raw_header
        self.first_ploidy = 1
        self.contigs = tuple(re.findall(r"^##contig=<ID=([^,>]*)", self.header, re.MULTILINE))

    def _open(self, **options: Any) -> Any:
        with _quiet() as cyvcf2:
            try:
                file = cyvcf2.VCF(self._path, **options)
                file.samples, file.raw_header  # noqa: B018 (this decodes them)
            except Exception as error:
                raise FileFormatError(f"{self.label}: cannot read the BCF header") from error
        return file

    def place(self, number: int | None) -> str:
        return f"{self.label}, " + ("header" if number is None else f"record {number}")

    def _variants(self, select: Selection, **options: Any) -> Iterator[tuple[int, Any]]:
        contig, taken = None, False
        with contextlib.closing(self._open(**options)) as file:
            for number in itertools.count(1):
                try:
                    with _quiet():
                        if (variant := next(file, None)) is None:
                            return
                    name, _, _ = variant.CHROM, variant.REF, variant.ALT  # which decodes them
                except Exception as error:
                    raise FileFormatError(f"{self.place(number)}: {UNPARSED}") from error
                if name != contig:
                    select.start_with(contig := name)
                    select.note([name])
                    taken = select.takes(name)
                if not 0 <= variant.start + 1 <= MAX_POSITION:
                    raise InputError(f"{self.place(number)}: the position is out of range")
                if taken and select.left <= variant.start + 1 < select.right:
                    yield number, variant

    def _batch(self, variants: list[tuple[int, Any]], ploidy: int) -> Lines:
        without_gt = [number for number, variant in variants if "GT" not in variant.FORMAT]
        variants = [pair for pair in variants if "GT" in pair[1].FORMAT]
        records = [_record(variant) for _, variant in variants]
        lines = blank_lines(
            np.array([record.position for record in records], np.int64),
            np.array([number for number, _ in variants], np.int64),
            np.array([len(record.alleles) for record in records], np.int64),
            [allele for record in records for allele in record.alleles],
            max([ploidy, *(record.genotypes.shape[1] for record in records)]),
            len(self.names),
        )
        for index, (record, (_, variant)) in enumerate(zip(records, variants, strict=True)):
            put_record(lines, index, record, self)
            if any(allele.startswith("<") for allele in record.alleles):
                lines.calls.extent[index] = str(variant.INFO.get("END") or "") or None
        return lines._replace(without_gt=without_gt)

    def lines(self, select: Selection, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        variants = self._variants(select)
        size = int(np.clip(_BATCH_CALLS // (64 * words_for(len(self.names))), 8, 1024))
        while batch := list(itertools.islice(variants, size)):
            yield (lines := self._batch(batch, ploidy))
            ploidy = lines.ploidy

    def annotations(self, select: Selection, key: str) -> Iterator[Annotation]:
        for _, variant in self._variants(select, samples=[]):
            if isinstance(value := variant.INFO.get(key), str):
                yield Annotation(variant.start + 1, [variant.REF, *variant.ALT], value)


def put_record(lines: Lines, index: int, record: Record, cohort: Any) -> None:
    def blame(number: int, individual: int) -> str:
        return f"{cohort.place(number)}: sample {cohort.names[individual]!r}"

    fill_lines(lines, index, record.genotypes[None], record.unordered[None], blame)
    if record.phase_sets is not None:
        lines.phase_sets[index] = record.phase_sets
