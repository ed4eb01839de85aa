"""The two ways into the proof: an edit's claim, and `validate` of a graph made elsewhere."""

import contextlib
from collections.abc import Callable
from functools import partial

from ..ancestral.kinds import counted_from
from ..ancestral.lookup import Ancestral
from ..ancestral.outgroup import outgroup_samples
from ..building.sources import Excerpt, Inputs
from ..core.errors import whole_number
from ..core.options import Job, Polarizing, checked, one_of
from ..core.tables import Tables
from ..formats.cohorts.line_reader import in_any_order
from .blocks import Source
from .claims import Claim, IsInput, IsJoin, IsSame, IsSubset, IsUpdated
from .graph_sites import GraphSource
from .outcomes import Rules
from .proof import Checks, Method, prove
from .readers import reader_of, recorded_reader
from .result import ValidationResult
from .sources import updated
from .sources.filtered import FilteredSource
from .sources.joined import JoinedSource
from .sources.recorded import MustRead
from .sources.respelled import spelled_alike
from .sources.symbolic import told_apart


def _updated(tables: Tables, claim: IsUpdated) -> Source:
    before = updated.with_phase_of(tables, claim.before)
    if isinstance(claim.updates, Tables):
        before, other = spelled_alike(before, claim.updates)
        changes = updated.graph_changes(other, before, claim.is_partial)
    elif callable(claim.updates):
        changes = updated.cohort_changes(claim.updates(), before)
    else:
        changes = updated.mutation_changes(claim.updates, before)
    return updated.UpdatedSource(before, changes)


def _expected(tables: Tables, claim: Claim) -> tuple[Callable[[], Source], Rules]:
    """What the graph must hold: the calls of this source, under these rules."""
    match claim:
        case IsInput(excerpt, polarizing, ancestral):
            rules = Rules.of(polarizing, ancestral, tables.samples) if polarizing else Rules()
            return partial(reader_of, excerpt, tables), rules
        case IsSame(before, is_unpolarized):
            restored = before.mutations if is_unpolarized else None
            return partial(GraphSource, before), Rules(restored=restored)
        case IsSubset():
            return partial(FilteredSource, *claim), Rules()
        case IsJoin(before, batch, absent_is_ref, drops_unresolved):
            batch = told_apart(before, batch)
            return partial(JoinedSource, before, batch, absent_is_ref, drops_unresolved), Rules()
        case IsUpdated():
            return partial(_updated, tables, claim), Rules()


def prove_claim(tables: Tables, claim: Claim, job: Job, is_part: bool) -> ValidationResult:
    """Raise unless the graph is exactly the right one. The edit has checked the coordinates."""
    source, rules = _expected(tables, claim)
    rules = rules._replace(strict=True, exact=True, is_part=is_part)
    checks, result = Checks(job.threads, job.progress, checks_coordinates=False), None
    if isinstance(claim, IsInput) and (recorded := recorded_reader(claim.excerpt, tables)):
        with contextlib.suppress(MustRead):
            result = prove(tables, recorded[0], rules, checks._replace(keys=recorded[1]))
    if result is None:
        result = prove(tables, source, rules, checks)
    result.raise_if_failed()
    return result


def compare(
    tables: Tables, excerpt: Excerpt | None, rules: Rules, checks: Checks
) -> ValidationResult:
    """Compare a graph that was made elsewhere with a source, which need not be sorted."""

    def run(sort: bool) -> ValidationResult:
        reader = excerpt and partial(reader_of, excerpt, tables, sort, exact=False)
        return prove(tables, reader, rules, checks)

    return in_any_order(run)


class Validation(Polarizing):
    """The options of `validate`."""

    strict: bool = False
    method: Method = checked("auto", one_of("auto", "decode", "fingerprint"))
    max_differences: int | None = checked(None, partial(whole_number, minimum=0))

    def check(self, inputs: Inputs[Ancestral]) -> ValidationResult:
        job = inputs.job
        if self.outgroup is not None:
            inputs.first.check_samples_early(partial(outgroup_samples, outgroup=self.outgroup))
        tables = inputs.first.read()
        options = self.or_remembered(tables.origin.polarized_by)
        ancestral = counted_from(inputs.ancestral, options.zero_based, "zero_based" in self.given)
        rules = Rules.of(options, ancestral, tables.samples)
        checks = Checks(
            job.threads,
            job.progress,
            self.method,
            self.allow_mismatch,
            max_differences=self.max_differences,
        )
        rules = rules._replace(strict=self.strict, is_part=job.is_genome)
        return compare(tables, inputs.second, rules, checks)
