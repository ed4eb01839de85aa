"""Assertions that take a `GRG`, the path of a `.grg`, or a pygrgl graph.

A failure is a `ValidationError`, which is an `AssertionError`, and names sites and samples.
"""

from typing import Any

from ..conversion.inputs import GraphLike, as_grg
from ..core.errors import FileFormatError, ValidationError
from ..validation.entry import check, validate

__tracebackhide__ = True  # pytest then points at the caller's line


def assert_matches_source(grg: GraphLike, source: GraphLike, **options: Any) -> None:
    """Every haplotype has its allele in a tree sequence, VCF or graph. Options are `validate`'s."""
    if source is None:
        raise ValidationError("there is no source to match")
    check(grg, source, ("unreachable",), **options).raise_if_failed()


def assert_same_genotypes(first: GraphLike, second: GraphLike) -> None:
    """Every haplotype has the same allele in two graphs, whichever allele each calls REF."""
    ignored = "unreachable", "diamond", "coalescences", "empty_site"
    check(first, as_grg(second), ignored).raise_if_failed()


def assert_well_formed(grg: GraphLike) -> None:
    """The graph loads, and has no diamond, no unreachable node and no wrong coalescence count."""
    try:
        graph = as_grg(grg)
    except FileFormatError as error:
        raise ValidationError(str(error)) from error
    validate(graph).raise_if_failed()
