"""PLINK 1's bed, through bed-reader."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ....core.arrays import Array
from ....core.errors import FileFormatError, import_extra
from ....core.paths import PathLike
from ...files import reading
from ..calls import MISSING
from .base import BlockReader
from .plink import Plink

#: By the number of copies of A1, which is ALT.
_CALLS = np.array([[0, 0], [0, 1], [1, 1], [MISSING, MISSING]], np.int8)


class Bed(Plink):
    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        with reading(path) as file:
            if file.read(3)[2] == 0:
                raise FileFormatError(
                    f"{path}: an old bed, in the order of samples. Convert it with "
                    "`plink2 --bfile PREFIX --make-pgen --out NEW`"
                )
        if os.path.getsize(path) != 3 + len(self.variants.texts) * ((len(self.names) + 3) // 4):
            raise self._mismatch()

    @contextlib.contextmanager
    def _reader(self) -> Iterator[BlockReader]:
        def read(rows: Array) -> tuple[Array, Array]:
            copies = bed.read(np.s_[:, rows], "int8", num_threads=1).T
            genotypes = _CALLS[np.where(copies < 0, 3, copies)]
            return self._shortened(rows, genotypes), np.ones(copies.shape, bool)

        shape = len(self.names), len(self.variants.texts)
        library = import_extra("bed_reader", "plink")
        with library.open_bed(Path(self._path), *shape, count_A1=True) as bed:
            yield read
