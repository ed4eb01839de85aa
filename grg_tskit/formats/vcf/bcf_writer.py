"""BCF, through htslib."""

import contextlib
import errno
import os

import numpy as np

from ...core.arrays import Array
from ...core.paths import PathLike
from ..outputs import replacing
from ..records import Records
from ..text.bgzf import has_end
from .declarations import for_cyvcf2
from .htslib import END_OF_CALL
from .vcf_header import Export

_LAST_POSITION, _TOP_LEVEL = 2**31 - 1, 9


def _genotypes(records: Records, individuals: int) -> Array:
    """htslib's codes: twice the allele, counted from 1, and a bit for a `|` before it."""
    alleles = 2 * np.arange(1, records.num_alleles.max() + 1, dtype=np.int32)
    codes = records.coded(individuals * records.ploidy, END_OF_CALL, 0, alleles)
    if records.phased:  # The code of a call's end has that bit already.
        codes |= np.tile(np.arange(records.ploidy) > 0, individuals).astype(np.int32)
    return codes.reshape(len(codes), individuals, records.ploidy)


def write(output: PathLike, export: Export) -> None:
    from cyvcf2 import Writer

    export.check_fields("BCF")
    header, count = export.header.decode(), len(export.names)
    mode = f"wb{min(export.compression_level, _TOP_LEVEL)}"
    with replacing(output) as file:
        path = os.fsdecode(file.name)
        with contextlib.closing(Writer.from_string(path, header, mode=mode)) as writer:
            if export.threads > 1:
                writer.set_threads(export.threads)
            writer.write_header()
            for records in export.records:
                records.check_positions("BCF", 0, _LAST_POSITION)
                for part in records.in_batches(count * records.ploidy):
                    for text, calls in zip(part.texts, _genotypes(part, count), strict=True):
                        variant = writer.variant_from_string(for_cyvcf2(text))
                        variant.set_format("GT", calls)
                        if writer.write_record(variant) < 0:
                            raise OSError(errno.EIO, "htslib could not write; is the disk full?")
        if os.path.isfile(path) and not has_end(path):  # cyvcf2 does not tell of its last blocks.
            raise OSError(errno.EIO, "htslib could not finish the file; is the disk full?")
