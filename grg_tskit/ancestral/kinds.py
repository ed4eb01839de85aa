"""Tell the kinds of ancestral source apart, and read the one contig that a graph needs."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.progress import logged
from ..core.tables import MAX_POSITION
from ..formats.cohorts.calls import Cohort
from ..formats.contigs import by_exact_name, check_same_contig, choose_contig, chromosome_in
from ..formats.files import as_path, is_stream
from ..formats.registry import COHORTS, file_kind, files_in, open_cohort
from .annotations import from_annotations
from .fasta import Stretches
from .fasta_headers import parse_header
from .lookup import Ancestral, AncestralAlleles, AncestralSequence, HeldSource, Lookup, gathered
from .scanning import from_trees, read_contig

_SEQUENCE = re.compile(r"[ACGTUNRYSWKMBDHVXacgtunryswkmbdhvx.*?-]*|[0-9Nn.-]*")
_LONGEST_PATH = 4096
#: Classes that stand for a sequence, by name so as not to import them, and the field that has it.
_SEQUENCE_FIELDS = {"ReferenceSequence": "data", "FlipWorkload": "sequence"}


def from_lists(positions: Iterable[object], alleles: Iterable[object]) -> AncestralAlleles:
    try:
        exact = np.asarray(positions if isinstance(positions, np.ndarray) else list(positions))
        texts = ["" if allele is None else allele for allele in alleles]
    except (TypeError, ValueError):
        raise InputError("ancestral must pair a list of positions with a list of alleles") from None
    if exact.shape != (len(texts),):
        raise InputError(f"ancestral has {exact.size:,} positions but {len(texts):,} alleles")
    if not all(isinstance(text, str) for text in texts):
        raise InputError("ancestral alleles must be strings, or None where unknown")
    if exact.dtype.kind not in "iuf" or not np.all(
        (exact == np.floor(exact)) & (exact >= 0) & (exact <= MAX_POSITION)
    ):
        raise InputError("ancestral positions must be whole numbers, as in grg.sites_position")
    stated = Lookup.of(list(map(str, texts)), whole=True)
    return gathered(exact.astype(np.int64), stated, {}, must_agree=True)


def _is_sequence(text: str) -> bool:
    """Whether a string is the letters themselves, and not a path."""
    if os.path.isfile(text) or os.path.isdir(text):
        return False
    return len(text) > _LONGEST_PATH or "\n" in text or bool(_SEQUENCE.fullmatch(text))


def _read(source: Any, contig: str | None, known: str | None) -> Ancestral:
    if field := _SEQUENCE_FIELDS.get(type(source).__name__):
        source = getattr(source, field).encode()
    elif isinstance(source, str) and _is_sequence(source):
        source = source.rstrip().encode(errors="replace")
    if isinstance(source, str | os.PathLike):
        # A lone tree sequence fits any contig, and a lone cohort may have an index.
        is_lone = not is_stream(as_path(source)) and files_in(source) == [source]
        kind = file_kind(source) if is_lone else None
        if kind in ("trees", "tsz"):
            return from_trees(source)
        if kind not in COHORTS:
            return read_contig(source, contig, known)
        source = open_cohort(source, kind)
    if isinstance(source, Cohort):
        return by_exact_name(lambda: from_annotations(source, contig, known))
    if isinstance(source, HeldSource):
        names: Any = source._contig_names()
        meant = None if names == [None] else choose_contig("the inference", names, contig, known)
        return source._alleles_of(meant)
    if type(source).__name__ == "TreeSequence":
        return from_trees(source)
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
def read_for_graph(
    source: object, contig: str | None, known: str | None, any_contig: bool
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
