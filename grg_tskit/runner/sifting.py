"""Judge people over all the contigs, before a subset takes the same ones out of each."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from ..building.sources import Excerpt
from ..core.arrays import Array
from ..core.display import notices
from ..core.errors import GRGWarning, InputError
from ..core.settings import Job
from ..core.tables import Tables
from ..edits.edit import EditInputs
from ..edits.subset import Subset
from ..stats.choices import studied_individuals
from ..stats.individual_counts import individual_counts
from ..stats.kinship import close_pairs, without_relatives
from ..stats.result_tables import MissingRates
from ..validation import quality
from .mapping import results_by_contig

#: Given the graphs, and the study's individuals in them: flags for those who stay.
_Judge = Callable[[Iterator[Tables], Array, float, Job], Array]
_Proof = Callable[[quality.Graphs, Array, Array, float], None]


def _part(edit: Subset, inputs: EditInputs) -> tuple[Tables, Array]:
    """A contig's subset, and the number in the input of each of its individuals."""
    before = inputs.first.read()
    edited, ploidy = edit.apply(before, inputs), before.samples.ploidy
    if edited.tables.samples.ploidy != ploidy:
        raise InputError("the population splits individuals, so they cannot be judged as people")
    kept = np.arange(before.topology.num_samples) if edited.details is None else edited.details
    return edited.tables.named(inputs.first.contig), kept[::ploidy] // ploidy


def _well_called(graphs: Iterator[Tables], study: Array, most: float, job: Job) -> Array:
    missing = MissingRates()
    for tables in graphs:
        missing.add(tables, individual_counts(tables))
    return ~(missing.rates()[study] > most)


def _unrelated(graphs: Iterator[Tables], study: Array, most: float, job: Job) -> Array:
    pairs = close_pairs(graphs, study, np.nextafter(most, np.inf), job)
    return without_relatives(study[-1] + 1, pairs.first, pairs.second)[study]


def _judged(
    edit: Subset, first: Excerpt, job: Job, rule: str, judge: _Judge, prove: _Proof
) -> Array:
    """The individuals that one rule leaves. The outgroups are not judged."""

    def parts() -> Iterator[tuple[Tables, Array]]:
        plain = replace(job, validate=False)
        return (part for _, part in results_by_contig(partial(_part, edit), plain, first))

    # The subset itself gives these warnings.
    with warnings.catch_warnings(action="ignore", category=GRGWarning):
        (tables, numbers), most = next(rest := parts()), getattr(edit, rule)
        study = studied_individuals(tables.samples)
        stays = judge(chain([tables], (part for part, _ in rest)), study, most, job)
        if job.validate:
            prove(lambda: (part for part, _ in parts()), numbers[study], stays, most)
    if not stays.any():
        raise InputError(f"{rule} leaves nobody, and a GRG needs at least one individual")
    flag = rule.replace("_", "-")
    notices.info(f"--{flag} leaves out {np.sum(~stays):,} of {len(stays):,} individuals")
    return np.delete(numbers, study[~stays])


def with_people_judged(edit: Subset, first: Excerpt, job: Job) -> Subset:
    """The same subset, with its rules for people made a list. They come in PLINK's order.

    Missing calls are counted before any condition on a site's calls. Kinship is taken after those,
    but before pruning.
    """
    if edit.max_individual_missing is not None:
        listed = replace(edit, min_frequency=0, max_frequency=1, maf=0, min_hwe=0, max_r2=1)
        listed = replace(listed, max_missing=1, keep_sites=True)
        rule = "max_individual_missing", _well_called, quality.prove_well_called
        edit = replace(edit, individuals=_judged(listed, first, job, *rule).tolist())
    if edit.max_kinship is not None:
        rule = "max_kinship", _unrelated, quality.prove_unrelated
        kept = _judged(replace(edit, max_r2=1.0), first, job, *rule)
        edit = replace(edit, individuals=kept.tolist())
    return edit
