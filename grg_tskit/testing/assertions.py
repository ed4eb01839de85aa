"""Assertions that take a `GRG`, the path of a `.grg`, or a pygrgl graph.

A failure is a `ValidationError`, which is an `AssertionError`, and names sites and samples.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

from ..errors import FileFormatError, ValidationError
from ..graph import load
from ..inputs import as_grg
from ..validation import validate

__tracebackhide__ = True  # pytest then points at the caller's line


def _adopted(graph: Any) -> Any:
    """A pygrgl graph as ours, unsimplified so that its faults stay. Anything else as it is."""
    pygrgl = sys.modules.get("pygrgl")
    if pygrgl is None or not isinstance(graph, pygrgl.GRG):
        return graph
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "pygrgl.grg")
        pygrgl.save_grg(graph, str(path), allow_simplify=False)
        return load(path)


def assert_matches_source(grg: Any, source: Any, **options: Any) -> None:
    """Every haplotype has its allele in a tree sequence, VCF or graph. Options are `validate`'s."""
    if source is None:
        raise ValidationError("there is no source to match")
    validate(_adopted(grg), _adopted(source), **options).raise_if_failed()


def assert_same_genotypes(first: Any, second: Any) -> None:
    """Every haplotype has the same allele in two graphs, whichever allele each calls REF."""
    validate(_adopted(first), as_grg(_adopted(second))).raise_if_failed()


def assert_well_formed(grg: Any) -> None:
    """The graph loads, and has no diamond, no unreachable node and no wrong coalescence count."""
    try:
        graph = as_grg(_adopted(grg))
    except FileFormatError as error:
        raise ValidationError(str(error)) from error
    validate(graph).raise_if_failed()
