"""The reader of each format."""

from collections.abc import Callable

from ...core.errors import FileFormatError
from ...core.paths import PathLike
from ..files import file_kind
from .bcf import Bcf
from .calls import Cohort
from .vcf import Vcf
from .vcf_zarr import VcfZarr

#: By what `file_kind` calls the format.
COHORTS: dict[str, Callable[[PathLike], Cohort]] = {"vcf": Vcf, "bcf": Bcf, "zarr": VcfZarr}


def open_cohort(path: PathLike | Cohort, kind: str | None = None) -> Cohort:
    if isinstance(path, Cohort):
        return path
    if (kind := kind or file_kind(path)) not in COHORTS:
        raise FileFormatError(f"{path}: not a VCF or BCF: it does not start with ##fileformat=VCF")
    return COHORTS[kind](path)
