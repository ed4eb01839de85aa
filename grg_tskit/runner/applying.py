"""Apply and prove: all that is done with one piece of a contig, here or on a worker."""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

from ..ancestral.lookup import Ancestral
from ..building.input_options import InputOptions
from ..building.inputs import Input, open_input
from ..core.errors import ValidationError
from ..core.findings import Finding, collected
from ..core.individuals import named_ids
from ..edits.claims import Claim
from ..edits.edit import Edit, Edited, Inputs
from ..edits.widening import widened
from ..formats.pieces import CohortPiece
from ..graph import GRG
from ..validation.result import ValidationResult
from ..validation.seals import seals
from .planning import InputFile
from .proving import prove_claim


class Task(NamedTuple):
    edit: Edit[Any]
    #: Its `path` may be a `CohortPiece` of a cohort, or an input that is open already.
    first: InputFile
    second: InputFile | None
    ancestral: Ancestral | None
    is_in_genome: bool
    #: If a proof is wanted, the seed of the keys with which the join of the pieces is checked.
    seed: int | None
    is_sent: bool = False  # to a worker


class EditedPiece(NamedTuple):
    """A piece of a contig, or once they are joined, all of it."""

    edited: Edited
    findings: list[Finding]
    #: The proof that passed, or else why it did not. The findings may explain that.
    validation: ValidationResult | None = None
    failure: ValidationError | None = None
    #: A hash of what the proved piece says, which the joined graph must say too. A piece that
    #: was not sent anywhere gets it only if it is to be joined.
    seal: bytes = b""
    #: Whether its calls name phase sets, which only the whole contig can compare.
    names_phase_sets: bool = False


def _chosen(
    everyone: tuple[str, ...], reading: InputOptions
) -> tuple[tuple[str, ...], InputOptions]:
    """Those that the options take, and the options that are then left to apply."""
    names = reading.named(everyone) or everyone
    if reading.individuals is None or len(names) != len(everyone):  # The latter is refused later.
        return everyone, reading
    ids = named_ids("individuals", reading.individuals, names, len(names)).tolist()
    new = None if reading.individual_names is None else tuple(names[index] for index in ids)
    left = replace(reading, individuals=None, individual_names=new)
    return tuple(everyone[index] for index in ids), left


def _with_everyone(
    file: InputFile, reading: InputOptions, task: Task, claims: list[Claim]
) -> tuple[Any, InputOptions]:
    """The file, or a graph of it with all the genome's individuals, and how to read that."""
    if (everyone := file.everyone) is None:
        return file.path, reading
    anyone = replace(
        reading, contig=file.contig, individual_names=None, individuals=None, populations=None
    )
    opened = open_input(file.path, anyone, keep=task.seed is not None)
    if opened.cohort is not None:  # A choice from its graph would drop the sites that none carry.
        everyone, reading = _chosen(everyone, reading)
    edited = widened(opened, everyone)
    claims += edited.claims
    return GRG(edited.tables), reading


def _own(reading: InputOptions) -> InputOptions:
    """A table of populations is filled anew for each input, so threads cannot share one."""
    return replace(reading, populations=copy.copy(reading.populations))


def _applied(task: Task) -> Edited:
    edit, claims, second = copy.copy(task.edit), list[Claim](), None
    reading = _own(edit.reading)
    if task.is_in_genome:
        reading = replace(reading, contig=task.first.contig)
    opened, reading = _with_everyone(task.first, reading, task, claims)
    if not isinstance(opened, Input):
        opened = open_input(opened, reading, keep=task.seed is not None)
    if task.second is not None:
        second = task.second.path
        if edit.second_reading is not None:
            second, edit.second_reading = _with_everyone(
                task.second, _own(edit.second_reading), task, claims
            )
    edited = edit.apply(Inputs(opened, second, task.ancestral, task.is_in_genome))
    return edited._replace(claims=claims + edited.claims)


def work_on(task: Task) -> EditedPiece:
    edit, part = task.edit, task.first.path if isinstance(task.first.path, CohortPiece) else None
    is_whole = part is None or part.region is None
    is_whole_job = is_whole and not task.is_in_genome
    validation, failure, seal = None, None, b""
    with collected(is_whole, is_whole_job) as findings:
        edited = _applied(task)
        try:
            for claim in edited.claims if task.seed is not None else ():
                validation = prove_claim(claim, edit.options, is_part=not is_whole_job)
        except ValidationError as error:
            validation, failure = None, error
    if task.seed is not None and task.is_sent and not is_whole:
        [seal] = seals(edited.tables, task.seed, [len(edited.tables.mutations)])
    needs_details = not task.is_in_genome or edit.reports or edited.tables is None
    edited = edited._replace(claims=[], details=edited.details if needs_details else None)
    names_phase_sets = part is not None and part.names_phase_sets
    return EditedPiece(edited, findings, validation, failure, seal, names_phase_sets)
