"""Accept a graph in whatever form the caller has it."""

import os
import sys
import tempfile
from typing import TypeAlias

from ..core.aliases import (
    PygrglGRG,
    TreeSequence,
)
from ..core.errors import FileFormatError, InputError
from ..core.paths import PathLike
from ..formats.files import file_kind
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
