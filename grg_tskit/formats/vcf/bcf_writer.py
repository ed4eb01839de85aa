"""BCF, through htslib."""

import contextlib
import errno
import os
import re

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, import_extra
from ...core.paths import PathLike
from ..cohorts.symbolic import INFO_KEYS
from ..outputs import replacing
from ..records import Records
from ..text.bgzf import END_BLOCK
from .htslib import END_OF_CALL
from .vcf_header import Export

_LAST_POSITION, _TOP_LEVEL = 2**31 - 1, 9
_KINDS = {key: kind for key, (_, kind, _) in INFO_KEYS.items() if kind != "String"}
_NUMBERS = re.compile(rf"[\t;]({'|'.join(_KINDS)})=([^;\t]*)(?=[^\t]*$)")


def _genotypes(records: Records, individuals: int) -> Array:
    """htslib's codes: twice the allele, counted from 1, and a bit for a `|` before it."""
    alleles = 2 * np.arange(1, records.num_alleles.max() + 1, dtype=np.int32)
    codes = records.coded(individuals * records.ploidy, END_OF_CALL, 0, alleles)
    if records.phased:  # The code of a call's end has that bit already.
        codes |= np.tile(np.arange(records.ploidy) > 0, individuals).astype(np.int32)
    return codes.reshape(len(codes), individuals, records.ploidy)


def _check_numbers(text: str) -> None:
    """Of a line's INFO. In 32 bits, htslib would drop a large integer and round a long float."""
    for key, values in _NUMBERS.findall(text):
        for number in re.findall(r"\d[\d.]*(?:e[-+]?\d+)?", values):
            if _KINDS[key] == "Integer" and float(number) > _LAST_POSITION:
                position = text.split("\t")[1]
                raise InputError(
                    f"BCF cannot hold {key}={values} at position {position}; write a VCF"
                )
            if _KINDS[key] == "Float" and float(str(np.float32(number))) != float(number):
                raise InputError(
                    f"BCF cannot hold all the digits of {number}, a symbolic ALT's CN or RUC; "
                    "write a VCF or VCF Zarr"
                )


def _check_whole(path: str) -> None:
    """cyvcf2 does not say if the last blocks could not be written."""
    if os.path.isfile(path):
        with open(path, "rb") as file:
            file.seek(max(os.path.getsize(path) - len(END_BLOCK), 0))
            if file.read() != END_BLOCK:
                raise OSError(errno.EIO, "htslib could not finish the file; is the disk full?")


def write(output: PathLike, export: Export) -> None:
    export.check_filters("BCF")
    writer_class, count = import_extra("cyvcf2", "vcf").Writer, len(export.names)
    header, mode = export.header.decode(), f"wb{min(export.compression_level, _TOP_LEVEL)}"
    with replacing(output) as file:
        path = os.fsdecode(file.name)
        with contextlib.closing(writer_class.from_string(path, header, mode=mode)) as writer:
            if export.threads > 1:
                writer.set_threads(export.threads)
            writer.write_header()
            for records in export.records:
                records.check_positions("BCF", 0, _LAST_POSITION)
                for part in records.in_batches(count * records.ploidy):
                    for text, calls in zip(part.texts, _genotypes(part, count), strict=True):
                        _check_numbers(text)
                        (variant := writer.variant_from_string(text)).set_format("GT", calls)
                        if writer.write_record(variant) < 0:
                            raise OSError(errno.EIO, "htslib could not write; is the disk full?")
        _check_whole(path)
