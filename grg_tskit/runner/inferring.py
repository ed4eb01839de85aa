"""`infer_ancestral` as a job: the runner gathers each contig's evidence, for one model of all."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from ..ancestral.fasta import is_fasta
from ..ancestral.inference.checks import remoteness, warn_of_limits
from ..ancestral.inference.evidence import MAJOR, MINOR, MISSING, Pairs
from ..ancestral.inference.inference_plot import plot_inference
from ..ancestral.inference.inference_result import InferenceResult
from ..ancestral.inference.outgroup_letters import (
    MOST_OUTGROUPS,
    Letters,
    OutgroupFile,
    fasta_letters,
    maf_letters,
)
from ..ancestral.inference.posterior import Evidence, base_chances, log_odds
from ..core.arrays import Array, offsets_of
from ..core.display import abridged
from ..core.errors import FileFormatError, InputError
from ..core.options import InferOptions
from ..core.paths import PathLike
from ..core.progress import logged
from ..edits.gathering import ContigEvidence, GatherEvidence, ReadOutgroups
from ..formats.figures import check_plot
from ..formats.files import file_kind, files_in, is_genome
from ..formats.grg.manifest import natural
from ..formats.outputs import check_outputs, write_errors
from ..formats.registry import COHORTS, open_cohort
from ..formats.text.maf import is_maf
from .judging import Judge
from .planning import Plan
from .runner import finished_contigs

#: Probabilities are rounded to so many places, and none is 1.
_PLACES = 5


def _cohort_letters(path: PathLike, options: InferOptions) -> Iterator[tuple[str, Letters]]:
    local = replace(options, contig=None, contigs=None, executor=None, scheduler=None)
    with contextlib.ExitStack() as stack:
        plan, judge = Plan(ReadOutgroups(local, str(path)), path, True, stack), Judge()
        for contig, whole in finished_contigs(plan, judge):
            yield contig.name or "", whole.edited.details
    judge.judge_job()


def _read_outgroups(path: PathLike, options: InferOptions, spool: IO[bytes]) -> OutgroupFile:
    if is_cohort := (kind := file_kind(path)) in COHORTS:
        parts = _cohort_letters(path, options)
    elif kind == "other" and is_fasta(path):
        parts = fasta_letters(path)
    elif kind == "other" and is_maf(path):
        parts = maf_letters(path)
    else:
        raise FileFormatError(f"{path}: an outgroup's file is a FASTA, a MAF, a VCF or a BCF")
    with logged(f"Reading {path}"), write_errors(tempfile.gettempdir()):
        return OutgroupFile(str(path), not is_cohort, parts, spool)


def _extent(source: Any, options: InferOptions) -> tuple[bool, bool]:
    """Whether to take every contig of the input, and whether it is known to have only one."""
    if options.contig is not None or not isinstance(source, str | os.PathLike):
        return options.contigs is not None, True
    if is_genome(source) or files_in(source) != [source]:
        return True, False
    if file_kind(source) in COHORTS:
        return True, len(open_cohort(source).contigs) == 1
    return options.contigs is not None, True


def _gather(
    source: Any, options: InferOptions, paths: list[PathLike]
) -> tuple[list[ContigEvidence], list[str]]:
    """Each contig's evidence, in natural order, and the names of the outgroups."""
    edit, judge, (is_whole, is_only) = GatherEvidence(options), Judge(), _extent(source, options)
    if not 0 < len(edit.named) + len(paths) <= MOST_OUTGROUPS:
        raise InputError(
            f"give 1 to {MOST_OUTGROUPS} outgroups, with --outgroup or --outgroup-file"
        )
    with contextlib.ExitStack() as stack:
        plan = Plan(edit, source, is_whole, stack)
        spool = stack.enter_context(tempfile.TemporaryFile())
        files = [_read_outgroups(path, options, spool) for path in paths]
        names = [*map(str, edit.named), *(name for file in files for name in file.names)]
        if len(names) > MOST_OUTGROUPS:
            raise InputError(f"there are {len(names)} outgroups, but the limit is {MOST_OUTGROUPS}")
        for file in files:
            edit.contents[file.label] = (
                f". It has contig {abridged(file.contigs)}; it must be of the cohort's contigs, "
                "in the cohort's coordinates"
            )
        known = (plan.opened.contig or options.contig) if plan.opened else None
        plan.ancestral_of = lambda contig: [
            file.for_contig(contig or known, is_only) for file in files
        ]
        contigs = [whole.edited.details for _, whole in finished_contigs(plan, judge)]
    judge.judge_job()
    return sorted(contigs, key=lambda found: natural(found.sites.contig or "")), names


def _joined(contigs: list[ContigEvidence]) -> Evidence:
    each = [contig.evidence for contig in contigs]
    first_site = offsets_of([len(contig.sites.position) for contig in contigs])
    first_pair = offsets_of([len(own.pairs.site) for own in each])
    pairs = [
        own.pairs._replace(site=own.pairs.site + at)
        for own, at in zip(each, first_site, strict=False)
    ]
    return Evidence(
        Pairs(*map(np.concatenate, zip(*pairs, strict=True))),
        np.concatenate([own.common + at for own, at in zip(each, first_pair, strict=False)]),
        np.concatenate([own.terms for own in each]),
    )


def _outgroup_table(names: list[str], pairs: Pairs, chances: Array) -> dict[str, Array]:
    first = pairs.take(pairs.is_first)
    covered, misled = (first.states != MISSING).sum(axis=0), np.zeros(len(names))
    for state, base in (MAJOR, first.major), (MINOR, first.minor):
        misled += np.einsum("p,pk->k", 1 - chances[first.site, base], first.states == state)
    return {
        "outgroup": np.array(names, object),
        "covered": covered / len(first.site),
        "misleading": misled / covered.clip(1),
    }


def infer(source: Any, options: InferOptions) -> InferenceResult:
    listed: Any = options.outgroup_files or ()
    paths = [listed] if isinstance(listed, str | os.PathLike) else list(listed)
    if len(set(map(str, paths))) < len(paths):
        raise InputError("a file of outgroups is given twice")
    if options.plot is not None:
        check_outputs([options.plot], inputs=[source, *paths])
        check_plot(options.plot)
    contigs, names = _gather(source, options, paths)
    pairs = (evidence := _joined(contigs)).pairs
    if len(pairs.site) == 0:
        raise InputError("no SNV of the bases A, C, G and T varies in the ingroup")
    warn_of_limits(pairs, distances := remoteness(pairs, sum(contig.span for contig in contigs)))
    with logged("Fitting the model"):
        chances = base_chances(pairs, log_odds(evidence, distances))
    probability = chances.max(axis=1).round(_PLACES).clip(max=1 - 10**-_PLACES).astype(np.float32)
    ends = np.cumsum([len(contig.sites.position) for contig in contigs])[:-1]
    columns = np.split(chances.argmax(axis=1).astype(np.uint8), ends), np.split(probability, ends)
    inferred = [
        contig.sites._replace(ancestral=ancestral, probability=own)
        for contig, ancestral, own in zip(contigs, *columns, strict=True)
    ]
    if options.plot is not None:
        first, refs = pairs.take(pairs.is_first), np.concatenate([own.ref for own in inferred])
        is_derived = 1 - chances[first.site, first.minor]
        plot_inference(options.plot, first, is_derived, first.minor != refs, probability)
    return InferenceResult(inferred, _outgroup_table(names, pairs, chances))
