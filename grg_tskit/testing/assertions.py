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
    """Assert that every haplotype has its source's allele at every site.

    :param grg: The graph to check.
    :param source: A tree sequence, a cohort or a graph.
    :param strict: Pass only the one result that the source and the options determine.
    :param options: Those of `validate`, such as `ancestral`.
    """
    if source is None:
        raise ValidationError("there is no source to match")
    _assert_valid(("unreachable",), grg, source, strict=strict, **options)


def assert_same_genotypes(first: GraphLike, second: GraphLike, *, strict: bool = False) -> None:
    """Assert that every haplotype has the same allele in two graphs, whichever is called REF.

    :param first: The graph to check.
    :param second: The graph to compare it with.
    :param strict: REF, the sites and the samples' details must be the second graph's too.
    """
    ignored = ("unreachable", "diamond", "coalescences", *["empty_site"] * (not strict))
    _assert_valid(ignored, first, as_grg(second), strict=strict)


def assert_well_formed(grg: GraphLike, *, strict: bool = False) -> None:
    """Assert that a graph loads, with no diamond, unreachable node or wrong coalescence count.

    :param grg: The graph to check.
    :param strict: Also check the counts of repeated mutations and of missing calls.
    """
    try:
        graph = as_grg(grg)
    except FileFormatError as error:
        raise ValidationError(str(error)) from error
    prove(graph._tables, None, Rules(bool(strict)), Plan(thread_count())).raise_if_failed()
