"""PLINK 1's bed, whose A1 is ALT."""

import os

from ...core.errors import FileFormatError
from ...core.paths import PathLike
from ..files import reading
from .plink_tables import Plink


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
