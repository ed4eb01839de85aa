"""Tell the kinds of ancestral source apart, and read each."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields

from ..core.aliases import AncestralLike, Ids
from ..core.errors import InputError
from ..core.paths import PathLike
from ..core.phases import logged
from ..formats.cohorts.calls import Cohort
from ..formats.cohorts.opening import COHORTS, open_cohort
from ..formats.contigs import check_same_contig, chromosome_in
from ..formats.files import as_path, file_kind, files_in, is_stream
from .annotations import from_annotations
from .fasta import Stretches
from .fasta_headers import parse_header
from .listed import from_lists, from_trees
from .lookup import Ancestral, AncestralAlleles, AncestralSequence
from .scanning import read_contig

_SEQUENCE = re.compile(r"[ACGTUNRYSWKMBDHVXacgtunryswkmbdhvx.*?-]*|[0-9Nn.-]*")
_LONGEST_PATH = 4096


def _read_file(path: PathLike, contig: str | None, known: str | None) -> Ancestral:
    """A lone tree sequence is of any contig, and a lone cohort may have an index."""
    is_lone = not is_stream(as_path(path)) and files_in(path) == [path]
    kind = file_kind(path) if is_lone else None
    if kind in ("trees", "tsz"):
        return from_trees(path)
    if kind in COHORTS:
        return from_annotations(open_cohort(path, kind), contig, known)
    return read_contig(path, contig, known)


def _read(
    source: AncestralLike | Cohort | None, contig: str | None, known: str | None
) -> Ancestral:
    if isinstance(source, Cohort):
        return from_annotations(source, contig, known)
    if type(source).__name__ == "TreeSequence":
        return from_trees(source)
    if type(source).__name__ == "ReferenceSequence":  # tskit's
        source = source.data.encode()  # type: ignore[union-attr]
    if type(source).__name__ == "FlipWorkload":  # a pair, but not of positions and alleles
        source = source.sequence.encode()  # type: ignore[union-attr]
    if (
        isinstance(source, str)
        and not os.path.isfile(source)
        and (not source or not os.path.isdir(source))
    ):
        is_text = len(source) > _LONGEST_PATH or "\n" in source or _SEQUENCE.fullmatch(source)
        source = source.rstrip().encode(errors="replace") if is_text else source
    if isinstance(source, str | os.PathLike):
        return _read_file(source, contig, known)
    if isinstance(source, bytes | bytearray):
        if not source or not _SEQUENCE.fullmatch(source.decode("latin-1")):
            raise InputError(
                "the ancestral sequence is empty or is not all bases; give a FASTA by its path"
            )
        return AncestralSequence("the ancestral sequence", None, Stretches.whole(source), False)
    if isinstance(source, Mapping):
        return from_lists(source.keys(), source.values())
    if isinstance(source, tuple | list) and len(source) == 2:
        return from_lists(*source)
    if source is None:
        raise InputError(
            "ancestral is None, as the reference_sequence of a tree sequence without one is. "
            "Give an ancestral source, or an outgroup"
        )
    raise InputError(
        "ancestral must be a path, a sequence, a tree sequence, a mapping from position to "
        f"allele, or (positions, alleles), not {type(source).__name__}"
    )


@dataclass(frozen=True)
class AncestralOptions:
    """Where the ancestral alleles come from, and what is done with them."""

    ancestral: AncestralLike | Cohort | Ancestral | None
    outgroup: Iterable[str] | Ids | None = None
    indels: bool = False
    zero_based: bool = False
    high_confidence: bool = False
    drop_unresolved: bool = False
    allow_mismatch: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.outgroup, Iterator):  # It is read more than once.
            object.__setattr__(self, "outgroup", list(self.outgroup))
        for switch in fields(self)[2:]:
            object.__setattr__(self, switch.name, bool(getattr(self, switch.name)))
        if self.outgroup is not None and self.ancestral is not None:
            raise InputError("give an ancestral source or an outgroup, not both")
        if self.outgroup is not None and self.zero_based:
            raise InputError("zero_based applies to a sequence, not to an outgroup")

    @logged("Reading the ancestral alleles")
    def read(self, contig: str | None, known: str | None) -> Ancestral:
        """Read any kind of source, for a graph whose contig may be `known`."""
        if isinstance(self.ancestral, Ancestral):
            return self.ancestral
        found = _read(self.ancestral, contig, known)
        if not self.allow_mismatch:
            named = contig_named(found, None)
            check_same_contig(self.ancestral, named, known, ", or pass --allow-mismatch")
        if not isinstance(found, AncestralAlleles):
            return found._replace(zero_based=self.zero_based)
        if self.zero_based:
            raise InputError(
                "zero_based applies to a sequence, not to positions with their alleles"
            )
        return found


def contig_named(ancestral: Ancestral, option: str | None) -> str | None:
    """The contig that the option names, or else the source."""
    if option is not None:
        return parse_header(option).contig if ":" in option else option
    if isinstance(ancestral, AncestralSequence):
        return chromosome_in(ancestral.contig or "")
    return ancestral.contig
