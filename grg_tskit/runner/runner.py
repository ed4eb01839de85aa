"""Take an edit through its steps: plan, apply, judge, prove, publish. It knows no one edit."""

import secrets
from dataclasses import replace
from functools import partial
from typing import Any

from ..building.sources import Excerpt
from ..core.errors import InputError, Requirement, note
from ..core.settings import Job
from ..core.tables import Tables
from ..edits.edit import Edit, EditInputs
from ..formats.contigs import by_exact_name
from ..topology.coalescences import counted_if, diploid_needed
from ..validation.claims import IsInput
from ..validation.driver import prove_claim
from .destinations import InFolder, InMemory, Output
from .joining import Proved, joined
from .mapping import map_contigs
from .planning import Plan


def _edit_and_prove(
    edit: Edit, seed: int | None, keeps_details: bool, inputs: EditInputs
) -> Proved:
    """With a `seed`, a piece is sealed for its way back from a worker."""
    job = inputs.job
    prove = partial(prove_claim, job=job, is_part=job.is_genome or inputs.first.is_piece)
    if not edit.is_conversion:
        inputs.first.check_contig()
    first = edit.before_reading(inputs)
    read = [first.read()]  # It is handed over whole, so that the edit can free it.
    if job.validate and first.source.is_converted and not edit.is_conversion:
        prove(read[0], IsInput(first))
    is_diploid = read[0].samples.ploidy == 2
    had_counts = edit.keeps_counts and read[0].coalescences is not None
    if job.coalescences and not job.is_genome:  # A genome's other contigs go without.
        note(Requirement("coalescences", is_diploid, diploid_needed(read[0])))
    job = replace(job, coalescences=job.coalescences and is_diploid)
    edited = edit.apply(read.pop(), inputs._replace(job=job, first=first))
    is_counted = (job.coalescences or had_counts) and edited.tables.samples.ploidy == 2
    tables = counted_if(is_counted, edited.tables.named(first.contig), job.progress)
    validation = None
    if job.validate and edited.claim is not None:
        for premise in edited.premises:
            prove(*premise)
        validation = prove(tables, edited.claim)
    proved = Proved(tables, edited.stats, edited.details if keeps_details else None, validation)
    return proved.sealed(seed) if first.is_piece else proved


def run(edit: Edit, plan: Plan, ancestral: Any = None, any_contig: bool = False) -> Proved | None:
    """The edited graph, or None once a genome has been written to the job's `folder`."""
    job = plan.job
    if not job.is_genome and (job.contigs is not None or job.resume):
        name = "resume" if job.resume else "contigs"
        raise InputError(f"--{name} needs --all-contigs (folder in Python)")
    edit.check_pairing(plan.only_first, plan.only_second)
    output: Output = (InFolder if job.is_genome else InMemory)(edit, plan, ancestral)
    stays_here = edit.sends_windows and not (job.is_genome and edit.is_conversion)
    seed = secrets.randbits(128) if job.validate else None  # of the keys that check the joins
    is_sent = job.has_workers and not stays_here
    function = partial(_edit_and_prove, edit, seed if is_sent else None, output.needs_details)
    join = partial(joined, edit, seed) if edit.is_conversion else None

    def make_contigs() -> None:
        for contig, done in map_contigs(
            function, plan, join=join, stays_here=stays_here, is_done=output.finished
        ):
            output.add(contig, done)
            del done

    with output:
        output.open()
        with plan.with_ancestral(ancestral, any_contig, output.scratch):
            by_exact_name(make_contigs)
            plan.judge.judge_job()
            return output.commit()


def run_in_memory(edit: Edit, tables: Tables, validate: bool) -> Proved:
    job = Job(validate=validate)
    made = run(edit, Plan(job, Excerpt.of(tables, job)))
    assert made is not None
    return made
