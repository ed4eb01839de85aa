"""Read the outgroups, gather each contig's evidence, and fit one model to all of it."""

import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import IO, Any

import numpy as np

from ...building.sources import Excerpt
from ...core.arrays import Array, offsets_of
from ...core.display import logged
from ...core.errors import FileFormatError, InputError
from ...core.paths import PathLike
from ...core.settings import Job
from ...formats.figures import check_plot
from ...formats.files import is_genome
from ...formats.grg.manifest import natural
from ...formats.outputs import check_outputs, write_errors
from ...formats.registry import COHORTS, file_kind, files_in, open_cohort
from ...formats.text.maf import is_maf
from ..fasta import is_fasta
from ..source import AncestralSource
from .evidence import MAJOR, MINOR, MISSING, Pairs
from .gathering import ContigEvidence, Inference, check_limits, remoteness
from .inference_result import InferenceResult, plot_inference
from .model import Evidence, base_chances, log_odds
from .outgroup_calls import cohort_letters
from .outgroup_letters import MOST_OUTGROUPS, OutgroupFile, fasta_letters, maf_letters

#: Probabilities are rounded to so many places, and none is 1.
_PLACES = 5

#: The runner's `results_by_contig`: it takes a function, a job, an excerpt and an ancestral source.
_ByContig = Callable[..., Iterator[tuple[Any, Any]]]


def _read_outgroups(
    path: PathLike, wanted: Sequence[str], job: Job, spool: IO[bytes]
) -> OutgroupFile:
    if is_cohort := (kind := file_kind(path)) in COHORTS:
        parts = cohort_letters(open_cohort(path, kind), wanted, job.threads)
    elif kind == "other" and is_fasta(path):
        parts = fasta_letters(path)
    elif kind == "other" and is_maf(path):
        parts = maf_letters(path)
    else:
        raise FileFormatError(f"{path}: an outgroup's file is a FASTA, a MAF, a VCF or a BCF")
    with logged(f"Reading {path}"), write_errors(tempfile.gettempdir()):
        return OutgroupFile(str(path), not is_cohort, parts, wanted, spool)


def _extent(source: Any, job: Job) -> tuple[bool, bool]:
    """Whether to take every contig of the input, and whether it is known to have only one."""
    if job.contig is not None or not isinstance(source, str | os.PathLike):
        return job.contigs is not None, True
    if is_genome(source) or files_in(source) != [source]:
        return True, False
    if file_kind(source) in COHORTS:
        return True, len(open_cohort(source).contigs) == 1
    return job.contigs is not None, True


def _gather(
    source: Any, options: Inference, job: Job, keywords: Mapping[str, Any], by_contig: _ByContig
) -> tuple[list[ContigEvidence], list[str]]:
    """Each contig's evidence, in natural order, and the names of the outgroups."""
    if not 0 < max(len(options.outgroup), len(options.outgroup_files)) <= MOST_OUTGROUPS:
        raise InputError(
            f"give 1 to {MOST_OUTGROUPS} outgroups, with --outgroup or --outgroup-file"
        )
    takes_all, is_only = _extent(source, job)
    job = replace(job, is_genome=takes_all)
    excerpt = Excerpt.of(source, job, keywords, warns_of_lost_phase=False)
    with tempfile.TemporaryFile() as spool:
        wanted = options.outgroup
        files = [_read_outgroups(path, wanted, job, spool) for path in options.outgroup_files]
        in_files = [name for file in files for name in file.names]
        own = [name for name in wanted if name not in in_files]
        options = replace(options, outgroup=own, of_files=sorted({*wanted} - {*own}))
        names = [*map(str, own), *in_files]
        if len(names) > MOST_OUTGROUPS:
            raise InputError(f"there are {len(names)} outgroups, but the limit is {MOST_OUTGROUPS}")
        letters = AncestralSource(
            lambda name: [file.for_contig(name or job.contig, is_only) for file in files]
        )
        contigs = [evidence for _, evidence in by_contig(options.gather, job, excerpt, letters)]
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


def infer(
    source: Any, job: Job, keywords: Mapping[str, Any], by_contig: _ByContig
) -> InferenceResult:
    options = Inference.of(keywords)
    paths = options.outgroup_files
    if len(set(map(str, paths))) < len(paths):
        raise InputError("a file of outgroups is given twice")
    if options.plot is not None:
        check_outputs([options.plot], inputs=[source, *paths])
        check_plot(options.plot)
    contigs, names = _gather(source, options, job, keywords, by_contig)
    pairs = (evidence := _joined(contigs)).pairs
    if len(pairs.site) == 0:
        raise InputError("no SNV of the bases A, C, G and T varies in the ingroup")
    position = np.concatenate([contig.sites.position for contig in contigs])
    check_limits(pairs, position, apart := np.sum([contig.apart for contig in contigs], axis=0))
    with logged("Fitting the model"):
        chances = base_chances(pairs, log_odds(evidence, remoteness(pairs, position, apart)))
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
    individuals = dict.fromkeys(name for contig in contigs for name in contig.outgroup_names)
    return InferenceResult(inferred, _outgroup_table(names, pairs, chances), tuple(individuals))
