"""Run every check on inputs that are already open."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ..ancestral.coordinates import fit_of
from ..ancestral.lookup import Sites
from ..core.arrays import Array, offsets_of, run_of_rows
from ..core.errors import SampleMismatch, ValidationError
from ..core.findings import Finding, note
from ..core.progress import logged, progress_bar
from ..core.tables import Mutations, Tables
from ..core.threads import FEW_EDGES, in_background, run_together
from .blocks import Block, Source, random_keys
from .fields import check_fields
from .genotypes import GenotypeCheck
from .graph_sites import GraphSites, GraphSource
from .invariants import check_coalescences, check_nodes, check_paths, stated_homozygotes
from .outcomes import Outcomes, Rules
from .outgroup import shared_alleles
from .result import MAX_LISTED, Differences, ValidationResult

Method = Literal["auto", "decode", "fingerprint"]
#: `auto` decodes up to this many calls.
_SMALL_CALLS = 5_000_000
#: `fingerprint` looks at this many sites for what sums cannot show.
_SAMPLED_SITES = 1000
_NO_EVIDENCE = "the ancestral source has an allele at no site, so it proves nothing"


class Checks(NamedTuple):
    """How to check, where `Rules` say what is right."""

    threads: int
    progress: bool = False
    method: Method = "auto"
    allow_mismatch: bool = False
    ignored: tuple[str, ...] = ()  # kinds of difference
    checks_coordinates: bool = True
    keys: Array | None = None  # those with which the source's fingerprints were taken already
    max_differences: int | None = MAX_LISTED  # how many to list


def is_large(num_calls: int) -> bool:
    """Whether `auto` takes fingerprints."""
    return num_calls > _SMALL_CALLS


def _own_outcomes(mutations: Mutations, rules: Rules) -> Outcomes:
    sites = mutations.site_offsets
    offsets = offsets_of(np.diff(sites) + 1)
    labels = np.insert(mutations.alt, sites[:-1], mutations.site_ref)
    block = Block(mutations.site_position, offsets, labels, mutations.alleles, labels)
    return rules.outcomes(block, np.ones(len(labels), bool))


@dataclass(frozen=True)
class Evidence(Finding):
    """A source may be silent on a part of a genome, but not on all of it."""

    has_any_allele: bool

    def job_refusal(self) -> ValidationError | None:
        return None if self.has_any_allele else ValidationError(_NO_EVIDENCE)


def _check_evidence(tables: Tables, rules: Rules, differences: Differences, is_known: bool) -> None:
    """An ancestral source that has an allele at no site proves nothing."""
    mutations = tables.mutations
    if rules.ancestral is None:
        return
    is_known = is_known or bool(_own_outcomes(mutations, rules).known.any())
    # One piece of a split can lie wholly in a stretch that the source gives as unknown.
    if not is_known and tables.origin.piece is not None:
        is_known = bool(rules.ancestral.at(Sites.of(mutations)).codes.any()) or not len(mutations)
    if rules.is_part:
        note(Evidence(is_known))
    elif not is_known:
        differences.add("coordinates", _NO_EVIDENCE)


def _check_refs(mutations: Mutations, rules: Rules, differences: Differences) -> None:
    """Whatever the source has, no SNV may have the ancestral allele as an ALT."""
    right = _own_outcomes(mutations, rules).ref[run_of_rows(mutations.site_offsets)]
    rows = np.flatnonzero(right != mutations.ref)
    refs, alts, rights = (mutations.text(c[rows]) for c in (mutations.ref, mutations.alt, right))
    for row, ref, alt, allele in zip(rows, refs, alts, rights, strict=True):
        if alt.upper() == allele.upper():
            message = f"REF is {ref!r}, but the ancestral allele is {allele.upper()!r}"
            differences.add("ancestral", message, int(mutations.position[row]))


def _check_ancestral(
    mutations: Mutations, rules: Rules, checks: Checks, differences: Differences
) -> None:
    if rules.ancestral is None or not checks.checks_coordinates:
        return
    _, fit = fit_of(rules.ancestral, mutations, checks.allow_mismatch)
    if problem := fit.refusal():
        differences.add("coordinates", str(problem))
        return
    note(fit)
    if not rules.strict:  # A strict comparison with the source has seen to every REF.
        _check_refs(mutations, rules, differences)


def _audit(
    check: Callable[[Array], Iterator[int]], sites: Array, label: str, checks: Checks
) -> None:
    with progress_bar(checks.progress and len(sites) > 0, label, len(sites), "sites") as advance:
        parts = np.array_split(sites, min(checks.threads, len(sites) // 1000 + 1))
        run_together([map(advance, check(part)) for part in parts])


def _sample(sites: Array) -> Array:
    return np.sort(np.random.default_rng().permutation(sites)[:_SAMPLED_SITES])


@contextlib.contextmanager
def _mismatch_noted(strict: bool, differences: Differences) -> Iterator[None]:
    try:
        yield
    except SampleMismatch as error:
        if not strict:
            raise
        differences.add("samples", str(error))


def _opened(
    open_source: Callable[[], Source], count: int, strict: bool, differences: Differences
) -> Source | None:
    """The source, if its genotypes can be compared with the graph's."""
    with _mismatch_noted(strict, differences):
        if (source := open_source()).num_samples == count:
            return source
        differences.add(
            "samples", f"the graph has {count:,} samples, the source {source.num_samples:,}"
        )
    return None


def _check_source(
    graph: GraphSites,
    keys: Array | None,
    source: Source,
    rules: Rules,
    checks: Checks,
    differences: Differences,
) -> tuple[Array, bool]:
    """Return the sites that fingerprints settled, and whether that rules out diamonds there."""
    genotypes = GenotypeCheck(graph, keys, source, rules, differences)
    with progress_bar(checks.progress, "Validating", len(graph.position), "sites") as advance:
        genotypes.run(checks.threads, advance)
    genotypes.notes.report(source.stated(), differences)
    check_fields(graph.tables, source, rules, differences)
    if genotypes.num_sites:
        _check_evidence(graph.tables, rules, differences, genotypes.num_known > 0)
    # It does if each sample has a key of its own, and the source cannot have diamonds itself.
    return genotypes.settled, graph.tables.samples.phased and not source.is_graph


def _with_outgroup(
    tables: Tables, open_source: Callable[[], Source] | None, rules: Rules, threads: int
) -> Rules:
    """If the source's samples are not the graph's, that is found and reported later."""
    assert rules.outgroup is not None
    with contextlib.suppress(SampleMismatch):
        if open_source and (source := open_source()).num_samples == tables.topology.num_samples:
            return rules._replace(ancestral=shared_alleles(source, rules.outgroup, threads))
    return rules._replace(ancestral=shared_alleles(GraphSource(tables), rules.outgroup, threads))


@logged("Validating")
def prove(
    tables: Tables, open_source: Callable[[], Source] | None, rules: Rules, checks: Checks
) -> ValidationResult:
    samples, count = tables.samples, tables.topology.num_samples
    num_sites = len(tables.mutations.site_position)
    differences, keys = Differences(samples, checks.ignored, checks.max_differences), None
    if rules.outgroup is not None:
        rules = _with_outgroup(tables, open_source, rules, checks.threads)
    if checks.method == "fingerprint" or (checks.method == "auto" and is_large(count * num_sites)):
        keys = checks.keys
        if keys is None:
            keys = random_keys(count, 1 if samples.phased else samples.ploidy)

    # These come first, so that their working memory is free again before the source is read.
    nodes = in_background(
        check_nodes, tables, differences, now=len(tables.topology.children) < FEW_EDGES
    )
    graph = GraphSites(tables, keys if open_source else None)
    _check_ancestral(tables.mutations, rules, checks, differences)
    nodes.result()
    settled, sound = np.zeros(num_sites, bool), False
    source = _opened(open_source, count, rules.strict, differences) if open_source else None
    compared = source is not None
    if source is not None:
        with _mismatch_noted(rules.strict, differences):
            settled, sound = _check_source(graph, keys, source, rules, checks, differences)
    elif open_source is None:
        _check_evidence(tables, rules, differences, False)
    del source

    sites = np.arange(num_sites)
    sampled, walked, counted = [], sites[~(settled & sound)], sites
    homozygotes = stated_homozygotes(tables, rules.strict)
    if checks.method == "fingerprint":
        counted = _sample(sites)
        if not sound:
            walked = np.union1d(sites[~settled] if compared else sites[:0], _sample(sites))
        sampled = ["diamonds"] * (not sound) + ["coalescences"] * (homozygotes is not None)
    _audit(partial(check_paths, graph, differences=differences), walked, "Checking paths", checks)
    if homozygotes is not None:
        check = partial(
            check_coalescences,
            graph,
            differences=differences,
            stated=homozygotes,
            strict=rules.strict,
        )
        _audit(check, counted, "Checking counts", checks)

    done = {"genotypes": open_source, "ancestral": rules.ancestral, "coalescences": homozygotes}
    return ValidationResult(
        count,
        len(sites),
        ("invariants", *(name for name, given in done.items() if given is not None)),
        differences.count,
        tuple(differences.first),
        strict=rules.strict,
        method="decode" if keys is None else "fingerprint",
        sampled=tuple(sampled),
        num_unexplained_refs=differences.unexplained_refs,
    )
