"""PLINK 2's PGEN."""

import struct

from ...core.paths import PathLike
from ..cohorts.tabled_cohort import as_damage
from ..files import reading
from .plink_tables import Plink


class Pgen(Plink):
    _may_have_dosages = True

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
