"""Assertions that take a `GRG`, the path of a `.grg`, or a pygrgl graph.

A failure is a `ValidationError`, which is an `AssertionError`, and names sites and samples.
"""

import inspect
from typing import Any

from ..conversion.inputs import GraphLike, as_grg
from ..core.errors import FileFormatError, ValidationError
from ..core.threads import thread_count
from ..validation.entry import check, validate
from ..validation.outcomes import Rules
from ..validation.proof import Plan, prove

__tracebackhide__ = True  # pytest then points at the caller's line


def _assert_valid(ignored: tuple[str, ...], *graphs: GraphLike, **options: Any) -> None:
    call = inspect.signature(validate).bind(*graphs, **options)
    call.apply_defaults()
    check(call.arguments, ignored).raise_if_failed()


def assert_matches_source(
    grg: GraphLike, source: GraphLike, *, strict: bool = False, **options: Any
) -> None:
    """Every haplotype has its allele in a tree sequence, VCF or graph. Options are `validate`'s."""
    if source is None:
        raise ValidationError("there is no source to match")
    _assert_valid(("unreachable",), grg, source, strict=strict, **options)


def assert_same_genotypes(first: GraphLike, second: GraphLike, *, strict: bool = False) -> None:
    """Every haplotype has the same allele in two graphs, whichever allele each calls REF.

    With `strict`, REF, the sites and the samples' details must be the second graph's too.
    """
    ignored = ("unreachable", "diamond", "coalescences", *["empty_site"] * (not strict))
    _assert_valid(ignored, first, as_grg(second), strict=strict)


def assert_well_formed(grg: GraphLike, *, strict: bool = False) -> None:
    """The graph loads, and has no diamond, no unreachable node and no wrong coalescence count.

    `strict` also checks the counts of repeated mutations and of missing calls.
    """
    try:
        graph = as_grg(grg)
    except FileFormatError as error:
        raise ValidationError(str(error)) from error
    prove(graph._tables, None, Rules(bool(strict)), Plan(thread_count())).raise_if_failed()
