"""Prove: hold what an edit claims against the validator's own reading of the inputs."""

import contextlib
from collections.abc import Callable
from functools import partial

from ..building.inputs import Input
from ..core.options import Local
from ..core.tables import Tables
from ..edits.claims import Claim, IsInput, IsJoin, IsSubset, IsUnpolarized, IsUpdated
from ..formats.cohorts.line_reader import in_any_order
from ..validation.blocks import Source
from ..validation.graph_sites import GraphSource
from ..validation.outcomes import Rules
from ..validation.proof import Checks, prove
from ..validation.result import ValidationResult
from ..validation.sources import updated
from ..validation.sources.filtered import FilteredSource
from ..validation.sources.joined import JoinedSource
from ..validation.sources.recorded import MustRead
from ..validation.sources.respelled import spelled_alike
from ..validation.sources.symbolic import told_apart


def compare(tables: Tables, source: Input | None, rules: Rules, checks: Checks) -> ValidationResult:
    """Compare a graph that was made elsewhere with a source, which need not be sorted."""

    def run(sort: bool) -> ValidationResult:
        reader = None if source is None else partial(source.source, tables, sort=sort, exact=False)
        return prove(tables, reader, rules, checks)

    return in_any_order(run)


def _updated(claim: IsUpdated) -> Source:
    before = updated.with_phase_of(claim.tables, claim.before)
    if isinstance(claim.updates, Tables):
        before, other = spelled_alike(before, claim.updates)
        changes = updated.graph_changes(other, before, claim.is_partial)
    elif callable(claim.updates):
        changes = updated.cohort_changes(claim.updates(), before)
    else:
        changes = updated.mutation_changes(claim.updates, before)
    return updated.UpdatedSource(before, changes)


def _expected(claim: Claim) -> tuple[Callable[[], Source], Rules]:
    """What the claimed graph must hold: the calls of this source, under these rules."""
    match claim:
        case IsInput(tables, opened, None):
            return partial(opened.source, tables), Rules()
        case IsInput(tables, opened, polarizing, ancestral):
            assert polarizing is not None
            return partial(opened.source, tables), Rules.of(polarizing, ancestral, tables.samples)
        case IsUnpolarized(_, before):
            return partial(GraphSource, before), Rules(restored=before.mutations)
        case IsSubset():
            return partial(FilteredSource, *claim[1:]), Rules()
        case IsJoin(_, before, batch):
            return partial(JoinedSource, before, told_apart(before, batch), *claim[3:]), Rules()
        case IsUpdated():
            return partial(_updated, claim), Rules()


def prove_claim(claim: Claim, options: Local, is_part: bool) -> ValidationResult:
    """Raise unless the graph is exactly the right one. The edit has checked the coordinates."""
    source, rules = _expected(claim)
    rules = rules._replace(strict=True, exact=True, is_part=is_part)
    checks, result = Checks(options.threads, options.progress, checks_coordinates=False), None
    if isinstance(claim, IsInput) and (recorded := claim.opened.recorded(claim.tables)):
        with contextlib.suppress(MustRead):
            result = prove(claim.tables, recorded[0], rules, checks._replace(keys=recorded[1]))
    if result is None:
        result = prove(claim.tables, source, rules, checks)
    result.raise_if_failed()
    return result
