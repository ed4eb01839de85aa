"""Assertions that take a `GRG`, the path of a `.grg`, or a pygrgl graph.

A failure is a `ValidationError`, which is an `AssertionError`, and names sites and samples.
"""

from typing import Any

from ..conversion.inputs import as_grg
from ..core.errors import FileFormatError, ValidationError
from ..validation.entry import ignoring, validate

__tracebackhide__ = True  # pytest then points at the caller's line


def assert_matches_source(grg: Any, source: Any, **options: Any) -> None:
    """Every haplotype has its allele in a tree sequence, VCF or graph. Options are `validate`'s."""
    if source is None:
        raise ValidationError("there is no source to match")
    with ignoring("unreachable"):
        validate(grg, source, **options).raise_if_failed()


def assert_same_genotypes(first: Any, second: Any) -> None:
    """Every haplotype has the same allele in two graphs, whichever allele each calls REF."""
    with ignoring("unreachable", "diamond", "coalescences", "empty_site"):
        validate(first, as_grg(second)).raise_if_failed()


def assert_well_formed(grg: Any) -> None:
    """The graph loads, and has no diamond, no unreachable node and no wrong coalescence count."""
    try:
        graph = as_grg(grg)
    except FileFormatError as error:
        raise ValidationError(str(error)) from error
    validate(graph).raise_if_failed()
