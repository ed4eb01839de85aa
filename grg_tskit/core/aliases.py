"""One name for each kind of argument that the public functions take. `GraphLike` is in `api.py`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import IO, TYPE_CHECKING, Any, TypeAlias

from numpy.typing import ArrayLike, NDArray

from .paths import PathLike

if TYPE_CHECKING:
    from pygrgl import GRG as PygrglGRG
    from scipy.sparse.linalg import LinearOperator
    from tskit import RateMap, ReferenceSequence, TreeSequence
else:  # Stand-ins, so that a signature costs no import.
    PygrglGRG = type("GRG", (), {"__module__": "pygrgl"})
    LinearOperator = type("LinearOperator", (), {"__module__": "scipy.sparse.linalg"})
    RateMap = type("RateMap", (), {"__module__": "msprime"})
    ReferenceSequence = type("ReferenceSequence", (), {"__module__": "tskit"})
    TreeSequence = type("TreeSequence", (), {"__module__": "tskit"})

__all__ = ["LinearOperator", "PygrglGRG", "TreeSequence"]

#: A path, or a file that is open for writing.
OutputFile: TypeAlias = PathLike | IO[str] | IO[bytes]
#: A tree sequence, or the path of a `.trees` or `.tsz` file.
TreesLike: TypeAlias = TreeSequence | PathLike
#: A path, a sequence, a tree sequence, a mapping from position to allele, or (positions, alleles).
#: The result of `flip_workload` stands for its sequence. That of `infer_ancestral` is one too.
AncestralLike: TypeAlias = (
    PathLike
    | bytes
    | ReferenceSequence
    | TreeSequence
    | Mapping[int, str | None]
    | tuple[ArrayLike, Iterable[str | None]]
)
#: Ids of samples, mutations or nodes, or a boolean mask over them.
Ids: TypeAlias = Iterable[int]
#: Samples by id or as a mask, or the names of individuals or of populations.
SampleIds: TypeAlias = Ids | Iterable[str]
#: Names, or the path of a text file with one a line, or of a VCF.
Names: TypeAlias = Iterable[str] | PathLike
#: Individuals by name, by id or as a mask, or the path of a file of their names.
Individuals: TypeAlias = Names | Ids
#: Each individual's population by name, or the path of a table of the two.
Populations: TypeAlias = Mapping[str, str] | PathLike
#: A half-open range of positions, (left, right).
Region: TypeAlias = tuple[float, float]
#: Several sets of samples or, as in tskit, a single one.
SampleSets: TypeAlias = Iterable[SampleIds] | SampleIds
#: Increasing breakpoints, or "sites".
Windows: TypeAlias = Sequence[float] | NDArray[Any] | str
#: Half-open (left, right) pairs.
Intervals: TypeAlias = Sequence[Sequence[float]] | NDArray[Any]
#: A BED file's path, or such pairs: those of one contig, or each contig's by its name.
CallableBases: TypeAlias = PathLike | Intervals | Mapping[str, Intervals]
#: A genetic map, one for each contig by its name, or the path of a file or a folder of them.
GeneticMapLike: TypeAlias = RateMap | Mapping[str, RateMap] | PathLike
#: The alleles of each site, REF first.
SiteAlleles: TypeAlias = Iterable[Iterable[str | None]]
PositionTransform: TypeAlias = Callable[[NDArray[Any]], ArrayLike]
