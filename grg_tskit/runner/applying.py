"""Do a job's work on one piece of a contig, here or on a worker."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

from ..building.sources import CohortSource, Excerpt, GraphSource, Inputs
from ..core.errors import Finding, ValidationError, collected
from ..core.individuals import named_ids
from ..core.settings import Job
from ..formats.pieces import CohortPiece
from ..validation.driver import prepare_for_proof, prove_claim

Result = TypeVar("Result")
Work = Callable[[Inputs[Any]], Result]


class Done(NamedTuple, Generic[Result]):
    """What came of a piece of a contig, or once they are joined, of all of it."""

    result: Result
    findings: list[Finding]
    #: A proof that failed, in which case there is no result. The findings may explain it.
    failure: ValidationError | None = None
    #: Whether its calls name phase sets, which only the whole contig can compare.
    names_phase_sets: bool = False


def _chosen_early(excerpt: Excerpt, everyone: tuple[str, ...]) -> Excerpt:
    """The excerpt with only the selected individuals as `everyone`, and nothing left to select."""
    reading, selection = excerpt.source.reading, excerpt.selection
    names = reading.new_names(everyone) or everyone
    if selection.individuals is None or len(names) != len(everyone):  # That is refused later.
        return excerpt
    ids = named_ids("individuals", selection.individuals, names, len(names)).tolist()
    new = None if reading.individual_names is None else tuple(names[index] for index in ids)
    return Excerpt(
        excerpt.source.anew(individual_names=new),
        excerpt.contig,
        replace(selection, individuals=None),
        tuple(everyone[index] for index in ids),
    )


def _prepared(excerpt: Excerpt, job: Job) -> Excerpt:
    """Ready to be read. A file that lacks some of a genome's individuals becomes a graph of all."""
    if excerpt.everyone is not None and isinstance(excerpt.source, CohortSource):
        # A choice from its graph would drop the sites that none of the chosen carries.
        excerpt = _chosen_early(excerpt, excerpt.everyone)
    if excerpt.everyone is not None:
        from ..edits.widening import widened  # It brings all of `add`, and is seldom needed.

        unlabelled = excerpt.source.anew(individual_names=None, populations=None)
        own = None
        if isinstance(unlabelled, CohortSource):  # Its reader chooses, as it would alone.
            own = [*filter(set(unlabelled.individuals).__contains__, excerpt.everyone)] or None
        alone = Excerpt(unlabelled, excerpt.contig, replace(excerpt.selection, individuals=own))
        steps = widened(_prepared(alone, job), excerpt.everyone)
        for tables, claim in steps if job.validate else ():
            prove_claim(tables, claim, job, is_part=True)
        excerpt = excerpt._replace(source=GraphSource(steps[-1][0], excerpt.source.reading))
    if job.validate:
        prepare_for_proof(excerpt.source)
    return excerpt


def work_on(function: Work[Result], inputs: Inputs[Any]) -> Done[Any]:
    job, given, is_whole = inputs.job, inputs.first.source.given, not inputs.first.is_piece
    with collected(is_whole, is_whole and not job.is_genome) as findings:
        try:
            first = _prepared(inputs.first, job)
            second = inputs.second and _prepared(inputs.second, job)
            result = function(inputs._replace(first=first, second=second))
        except ValidationError as error:
            return Done(None, findings, error)
    return Done(result, findings, None, isinstance(given, CohortPiece) and given.names_phase_sets)
