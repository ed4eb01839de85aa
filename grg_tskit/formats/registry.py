"""The reader of each format."""

from collections.abc import Callable

from ..core.errors import FileFormatError
from ..core.paths import PathLike
from .cohorts.calls import Cohort
from .files import file_kind
from .igd import Igd
from .plink.bed_reader import Bed
from .plink.pgen_reader import Pgen
from .vcf.bcf_reader import Bcf
from .vcf.vcf_reader import Vcf
from .vcz.vcz_reader import VcfZarr


def _refuse_bgen(path: PathLike) -> Cohort:
    raise FileFormatError(
        f"{path}: BGEN holds probabilities, not calls. Convert it with `plink2 --bgen {path} "
        "ref-first --sample FILE --make-pgen erase-dosage --out NEW`, or with ref-last if REF is "
        "its last allele"
    )


#: By what `file_kind` calls the format.
COHORTS: dict[str, Callable[[PathLike], Cohort]] = {
    "vcf": Vcf,
    "bcf": Bcf,
    "zarr": VcfZarr,
    "pgen": Pgen,
    "bed": Bed,
    "igd": Igd,
    "bgen": _refuse_bgen,
}


def cohort_kind(path: PathLike) -> str:
    if (kind := file_kind(path)) not in COHORTS:
        raise FileFormatError(f"{path}: not a VCF or BCF: it does not start with ##fileformat=VCF")
    return kind


def open_cohort(path: PathLike | Cohort, kind: str | None = None) -> Cohort:
    return path if isinstance(path, Cohort) else COHORTS[kind or cohort_kind(path)](path)
