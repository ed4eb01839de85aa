"""Tell the kinds of ancestral source apart, and read each."""

import os
import re
from collections.abc import Mapping
from typing import Any

from ..core.aliases import AncestralLike
from ..core.errors import InputError
from ..core.paths import PathLike
from ..core.progress import logged
from ..formats.cohorts.calls import Cohort
from ..formats.contigs import check_same_contig, choose_contig, chromosome_in
from ..formats.files import as_path, file_kind, files_in, is_stream
from ..formats.registry import COHORTS, open_cohort
from .annotations import from_annotations
from .fasta import Stretches
from .fasta_headers import parse_header
from .listed import from_lists, from_trees
from .lookup import Ancestral, AncestralSequence, HeldSource
from .scanning import read_contig

_SEQUENCE = re.compile(r"[ACGTUNRYSWKMBDHVXacgtunryswkmbdhvx.*?-]*|[0-9Nn.-]*")
_LONGEST_PATH = 4096
#: What a genome's source has for a contig that it lacks.
NO_SUCH_CONTIG = from_lists([], [])._replace(lacks_contig=True)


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
    if isinstance(source, HeldSource):
        names: Any = source._contig_names()
        meant = None if names == [None] else choose_contig("the inference", names, contig, known)
        return source._alleles_of(meant)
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
    raise InputError(
        "ancestral must be a path, a sequence, a tree sequence, a mapping from position to "
        f"allele, or (positions, alleles), not {type(source).__name__}"
    )


@logged("Reading the ancestral alleles")
def read_ancestral(
    source: AncestralLike | Cohort | None, contig: str | None, known: str | None, any_contig: bool
) -> Ancestral:
    """Read any kind of source, for a graph whose contig may be `known`."""
    found = _read(source, contig, known)
    if not any_contig:
        label = found.name if isinstance(source, HeldSource) else source
        check_same_contig(label, contig_named(found, None), known, ", or pass --allow-mismatch")
    return found


def counted_from(ancestral: Ancestral | None, zero_based: bool, is_stated: bool = True) -> Any:
    """The source with its letters counted from 0 or from 1. Only a sequence has that choice."""
    if isinstance(ancestral, AncestralSequence):
        return ancestral._replace(zero_based=zero_based)
    if zero_based and is_stated and ancestral is not None and not ancestral.lacks_contig:
        raise InputError("zero_based applies to a sequence, not to positions with their alleles")
    return ancestral


def contig_named(ancestral: Ancestral, option: str | None) -> str | None:
    """The contig that the option names, or else the source."""
    if option is not None:
        return parse_header(option).contig if ":" in option else option
    if isinstance(ancestral, AncestralSequence):
        return chromosome_in(ancestral.contig or "")
    return ancestral.contig
