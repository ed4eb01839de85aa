"""PLINK 2's PGEN, through pgenlib."""

import contextlib
import os
import struct
from collections.abc import Iterator

import numpy as np

from ....core.arrays import Array, offsets_of
from ....core.errors import InputError, import_extra
from ....core.paths import PathLike
from ...files import reading
from ..calls import MISSING
from .base import BlockReader, as_damage
from .plink import Plink


class Pgen(Plink):
    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        with reading(path) as file:
            start = file.read(12)
        if start[2] >= 0x20:  # Its header is in a file of its own.
            with reading(f"{path}.pgi") as file:
                start = file.read(12)
        with as_damage(path):
            variants, samples, flags = struct.unpack("<3xIIB", start)
        if (variants, samples) != (len(self.variants.texts), len(self.names)):
            raise self._mismatch()
        self._provisional = flags >> 6 > 1  # All are (2), or some (3).

    @contextlib.contextmanager
    def _reader(self) -> Iterator[BlockReader]:
        def read(rows: Array) -> tuple[Array, Array]:
            genotypes = np.empty((len(rows), len(self.names), 2), np.int32)
            phased, dosages = np.empty(genotypes.shape[:2], bool), np.empty(len(self.names), "f4")
            for row, calls, flags in zip(rows.tolist(), genotypes, phased, strict=True):
                pgen.read_alleles_and_phasepresent(row, calls.reshape(-1), flags)
                if (missing := calls[:, 0] < 0).any():
                    calls[missing] = MISSING
                    pgen.read_dosages(row, dosages)
                    if len(uncalled := np.flatnonzero(missing & (dosages >= 0))):
                        raise InputError(
                            f"{self.blame(row, uncalled[0])} has a dosage but no hard call. "
                            "`plink2 --pfile PREFIX --make-pgen erase-dosage --out NEW` makes such "
                            "calls missing; add `--hard-call-threshold 0.4999` to round them"
                        )
            return self._shortened(rows, genotypes), ~phased

        offsets = offsets_of(np.maximum(self.variants.counts, 2)).astype(np.uintp)
        library = import_extra("pgenlib", "plink")
        with library.PgenReader(os.fsencode(self._path), allele_idx_offsets=offsets) as pgen:
            yield read
