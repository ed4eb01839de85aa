"""Accept a graph in whatever form the caller has it."""

import os
import sys
import tempfile
from dataclasses import replace
from typing import Any, TypeAlias

from ..core.aliases import (
    PygrglGRG,
    TreeSequence,
)
from ..core.errors import FileFormatError, InputError
from ..core.paths import PathLike
from ..formats.contigs import contig_option
from ..formats.files import file_kind
from ..formats.grg_footer import peek_origin
from ..formats.trees import as_tree_sequence
from ..graph import GRG, load
from .tree_sequence import from_tree_sequence

#: A graph, ours or pygrgl's, a tree sequence, or the path of either.
GraphLike: TypeAlias = GRG | PygrglGRG | TreeSequence | PathLike


def is_tree_sequence(source: object) -> bool:
    """Whether this is a tree sequence or the path of one. It does not import tskit to tell."""
    if isinstance(source, str | os.PathLike):
        return file_kind(source) in ("trees", "tsz")
    return "tskit" in sys.modules and isinstance(source, sys.modules["tskit"].TreeSequence)


def as_grg(source: GraphLike, progress: bool = False) -> GRG:
    if isinstance(source, GRG):
        return source
    if is_tree_sequence(source):
        return from_tree_sequence(source, progress=progress)
    if (pygrgl := sys.modules.get("pygrgl")) and isinstance(source, pygrgl.GRG):
        with tempfile.TemporaryDirectory() as folder:
            # Unsimplified, so that validation sees its faults.
            pygrgl.save_grg(source, path := os.path.join(folder, "a.grg"), allow_simplify=False)
            return load(path)
    if not isinstance(source, str | os.PathLike):
        hint = "; pass its .grg" if hasattr(source, "grg") else ""
        raise InputError(
            f"expected a GRG, a tree sequence or a path, not {type(source).__name__}{hint}"
        )
    if (kind := file_kind(source)) != "grg":
        hint = "; GRGL's `grg construct` builds a graph from a VCF" if kind == "vcf" else ""
        raise FileFormatError(f"{source}: not a .grg, .trees or .tsz file{hint}")
    return load(source)


def known_contig(source: GraphLike) -> str | None:
    """The contig that an input remembers, without loading it."""
    if isinstance(source, GRG):
        return source.contig
    if isinstance(source, str | os.PathLike) and file_kind(source) == "grg":
        return peek_origin(source).contig
    return None


def loaded(source: GraphLike) -> GraphLike:
    """An input in a form that can be used twice without reading its file again."""
    return as_tree_sequence(source) if is_tree_sequence(source) else as_grg(source)


def converted(
    source: GraphLike,
    *,
    contig: str | None = None,
    coalescences: bool = False,
    progress: bool = False,
    **options: Any,
) -> GRG:
    """What the `convert` command makes of any input. A graph can gain counts or a contig."""
    if is_tree_sequence(source):
        return from_tree_sequence(
            source, contig=contig, coalescences=coalescences, progress=progress, **options
        )
    if options.get("drop_times") or not options.get("isolated_as_missing", True):
        raise InputError("--drop-times and --no-isolated-as-missing need a tree sequence")
    grg = as_grg(source)
    if contig is not None and contig != grg.contig:
        origin = grg._tables.origin._replace(contig=contig_option(contig))
        grg = GRG(replace(grg._tables, origin=origin.after("convert", contig=contig)))
    return grg.with_coalescences(progress=progress) if coalescences else grg
