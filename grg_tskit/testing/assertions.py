"""Assertions that take a `GRG`, the path of a `.grg`, or a pygrgl graph.

A failure is a `ValidationError`, which is an `AssertionError`, and names sites and samples.
"""

from typing import Unpack

from ..api import GraphLike, ValidateOptions, validate
from ..building.sources import Excerpt, tables_of
from ..core.aliases import AncestralLike
from ..core.errors import FileFormatError, ValidationError
from ..core.settings import Job
from ..core.threads import thread_count
from ..validation.driver import compare
from ..validation.outcomes import Rules
from ..validation.proof import Checks, Method, prove

__tracebackhide__ = True  # pytest then points at the caller's line


class _Checks(ValidateOptions, total=False):
    ancestral: AncestralLike | None
    method: Method
    max_differences: int | None


def assert_matches_source(
    grg: GraphLike, source: GraphLike, *, strict: bool = False, **options: Unpack[_Checks]
) -> None:
    """Assert that every haplotype has its source's allele at every site.

    :param grg: The graph to check.
    :param source: A tree sequence, a cohort or a graph.
    :param strict: Pass only the one result that the source and the options determine.
    :param options: Those of `validate`, such as `ancestral`.
    """
    if source is None:
        raise ValidationError("there is no source to match")
    result = validate(grg, source, strict=strict, **options)
    if [difference.kind for difference in result.differences] not in ([], ["unreachable"]):
        result.raise_if_failed()


def assert_same_genotypes(first: GraphLike, second: GraphLike, *, strict: bool = False) -> None:
    """Assert that every haplotype has the same allele in two graphs, whichever is called REF.

    :param first: The graph to check.
    :param second: The graph to compare it with.
    :param strict: REF, the sites and the samples' details must be the second graph's too.
    """
    ignored = ("unreachable", "diamond", "coalescences", *([] if strict else ["empty_site"]))
    source = Excerpt.of(tables_of(second), Job())
    checks = Checks(thread_count(), ignored=ignored)
    compare(tables_of(first), source, Rules(bool(strict)), checks).raise_if_failed()


def assert_well_formed(grg: GraphLike, *, strict: bool = False) -> None:
    """Assert that a graph loads, with no diamond, unreachable node or wrong coalescence count.

    :param grg: The graph to check.
    :param strict: Also check the counts of repeated mutations and of missing calls.
    """
    try:
        tables = tables_of(grg)
    except FileFormatError as error:
        raise ValidationError(str(error)) from error
    prove(tables, None, Rules(bool(strict)), Checks(thread_count())).raise_if_failed()
