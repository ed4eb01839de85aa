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
from ..core.display import logged, progress_bar
from ..core.errors import Finding, SampleMismatch, ValidationError, note
from ..core.tables import Mutations, Tables
from ..core.threads import FEW_EDGES, in_background, run_together
from .bases import Expected
from .blocks import Block, Truth, in_steps, random_keys
from .comparison import could_be_ref
from .genotypes import GenotypeCheck
from .graph_sites import GraphSites, GraphTruth
from .invariants import check_coalescences, check_nodes, check_paths, stated_homozygotes
from .outcomes import Outcomes, Rules, shared_alleles
from .result import MAX_LISTED, Differences, ValidationResult

Method = Literal["auto", "decode", "fingerprint"]
#: `auto` decodes up to this many calls.
SMALL_CALLS = 5_000_000
#: `fingerprint` looks at this many sites for what sums cannot show.
SAMPLED_SITES = 1000
#: The sites between two looks for Ctrl-C.
_STEP = 1 << 15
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
    #: Given the source, once that is read: the callable bases that the graph must have, if any.
    bases: Callable[[Truth], Expected | None] = lambda source: None


def is_large(num_calls: int) -> bool:
    """Whether `auto` takes fingerprints."""
    return num_calls > SMALL_CALLS


def _own_outcomes(mutations: Mutations, rules: Rules) -> Outcomes:
    sites = mutations.site_offsets
    offsets = offsets_of(np.diff(sites) + 1)
    labels = np.insert(mutations.alt, sites[:-1], mutations.site_ref)
    block = Block(mutations.site_position, offsets, labels, mutations.alleles)
    return rules.outcomes(block, np.ones(len(labels), bool))


@dataclass(frozen=True)
class Evidence(Finding):
    """A source may be silent on a part of a genome, but not on all of it."""

    has_any_allele: bool

    def job_refusal(self) -> ValidationError | None:
        return None if self.has_any_allele else ValidationError(_NO_EVIDENCE)


def _sample(sites: Array) -> Array:
    return np.sort(np.random.default_rng().permutation(sites)[:SAMPLED_SITES])


def _with_outgroup(
    tables: Tables, open_source: Callable[[], Truth] | None, rules: Rules, threads: int
) -> Rules:
    """If the source's samples are not the graph's, that is found and reported later."""
    assert rules.outgroup is not None
    with contextlib.suppress(SampleMismatch):
        if open_source and (source := open_source()).num_samples == tables.topology.num_samples:
            return rules._replace(ancestral=shared_alleles(source, rules.outgroup, threads))
    return rules._replace(ancestral=shared_alleles(GraphTruth(tables), rules.outgroup, threads))


class _Proof:
    """The checks of one graph, which all note what they find in `differences`."""

    def __init__(self, tables: Tables, rules: Rules, checks: Checks) -> None:
        self._tables, self._rules, self._checks = tables, rules, checks
        self.differences = Differences(tables.samples, checks.ignored, checks.max_differences)
        #: The sites that were compared with a source, but not settled by fingerprints.
        self._unsettled = np.empty(0, np.int64)
        #: Whether equal fingerprints rule out diamonds too.
        self._sums_show_diamonds = False

    def check_evidence(self, is_known: bool = False) -> None:
        """An ancestral source that has an allele at no site proves nothing."""
        mutations, rules = self._tables.mutations, self._rules
        if rules.ancestral is None:
            return
        is_known = is_known or bool(_own_outcomes(mutations, rules).known.any())
        # One piece of a split can lie wholly in a stretch that the source gives as unknown.
        if not is_known and self._tables.origin.piece is not None:
            codes = rules.ancestral.at(Sites.of(mutations)).codes
            is_known = bool(codes.any()) or not len(mutations)
        if rules.is_part:
            note(Evidence(is_known))
        elif not is_known:
            self.differences.add("coordinates", _NO_EVIDENCE)

    def check_ancestral(self) -> None:
        """The ancestral source fits the sites, and no SNV has the ancestral allele as an ALT."""
        mutations, rules = self._tables.mutations, self._rules
        if rules.ancestral is None or not self._checks.checks_coordinates:
            return
        _, fit = fit_of(rules.ancestral, mutations, self._checks.allow_mismatch)
        if problem := fit.refusal():
            return self.differences.add("coordinates", str(problem))
        note(fit)
        if rules.strict:  # A strict comparison with the source sees to every REF.
            return
        right = _own_outcomes(mutations, rules).ref[run_of_rows(mutations.site_offsets)]
        for row in could_be_ref(self._tables, np.flatnonzero(right != mutations.ref)):
            ref, alt = (mutations.alleles[column[row]] for column in (mutations.ref, mutations.alt))
            if alt.upper() == mutations.alleles[right[row]].upper():
                message = f"REF is {ref!r}, but the ancestral allele is {alt.upper()!r}"
                self.differences.add("ancestral", message, int(mutations.position[row]))

    def check_source(self, graph: GraphSites, keys: Array | None, source: Truth) -> None:
        checks, count, total = self._checks, self._tables.topology.num_samples, len(graph.position)
        if source.num_samples != count:
            message = f"the graph has {count:,} samples, the source {source.num_samples:,}"
            return self.differences.add("samples", message)
        self._unsettled = np.arange(total)  # in case the reading fails
        genotypes = GenotypeCheck(graph, source, self._rules, self.differences)
        with progress_bar(checks.progress, "Validating", total, "sites") as advance:
            genotypes.run(keys, checks.threads, advance)
        if self._rules.strict and (expected := checks.bases(source)):
            expected.flags["is_thinned"] |= self._rules.drop_unresolved
            expected.compare(self._tables, self._rules.exact, self.differences)
        if genotypes.has_sites:
            self.check_evidence(genotypes.has_known)
        self._unsettled = np.flatnonzero(~genotypes.settled)
        # They do if each sample has a key of its own, and the source cannot have diamonds itself.
        self._sums_show_diamonds = self._tables.samples.phased and not source.is_graph

    def _audit(self, check: Callable[[Array], None], sites: Array, label: str) -> None:
        def steps(part: Array) -> Iterator[int]:
            for some in in_steps(part, _STEP):
                check(some)
                yield len(some)

        parts = np.array_split(sites, min(self._checks.threads, len(sites) // 1000 + 1))
        is_shown = self._checks.progress and len(sites) > 0
        with progress_bar(is_shown, label, len(sites), "sites") as advance:
            run_together([map(advance, steps(part)) for part in parts])

    def check_structure(self, graph: GraphSites, homozygotes: Array | None) -> tuple[str, ...]:
        """Check what sums cannot show. Return the names of the checks that only took a sample."""
        walked = sites = np.arange(len(graph.position))
        takes_sample, sampled = self._checks.method == "fingerprint", []
        if self._sums_show_diamonds:
            walked = self._unsettled
        elif takes_sample:
            walked = np.union1d(self._unsettled, _sample(sites))
            sampled.append("diamonds")
        self._audit(partial(check_paths, graph, self.differences), walked, "Checking paths")
        if homozygotes is not None:
            if takes_sample:
                sites = _sample(sites)
                sampled.append("coalescences")
            strict = self._rules.strict
            check = partial(check_coalescences, graph, self.differences, homozygotes, strict)
            self._audit(check, sites, "Checking counts")
        return tuple(sampled)


@logged("Validating")
def prove(
    tables: Tables, open_source: Callable[[], Truth] | None, rules: Rules, checks: Checks
) -> ValidationResult:
    samples, count = tables.samples, tables.topology.num_samples
    num_sites, keys = len(tables.mutations.site_position), None
    if rules.outgroup is not None:
        rules = _with_outgroup(tables, open_source, rules, checks.threads)
    if checks.method == "fingerprint" or (checks.method == "auto" and is_large(count * num_sites)):
        run = 1 if samples.phased else samples.ploidy
        keys = random_keys(count, run) if checks.keys is None else checks.keys
    proof = _Proof(tables, rules, checks)
    differences = proof.differences

    # These come first, so that their working memory is free again before the source is read.
    is_small = len(tables.topology.children) < FEW_EDGES
    nodes = in_background(check_nodes, tables, differences, now=is_small)
    graph = GraphSites(tables, keys if open_source else None)
    proof.check_ancestral()
    nodes.result()
    if open_source is None:
        proof.check_evidence()
    else:
        try:
            proof.check_source(graph, keys, open_source())
        except SampleMismatch as error:
            if not rules.strict:
                raise
            differences.add("samples", str(error))
    homozygotes = stated_homozygotes(tables, rules.strict)
    sampled = proof.check_structure(graph, homozygotes)

    done = {"genotypes": open_source, "ancestral": rules.ancestral, "coalescences": homozygotes}
    return ValidationResult(
        count,
        num_sites,
        ("invariants", *(name for name, given in done.items() if given is not None)),
        differences.count,
        tuple(differences.first),
        strict=rules.strict,
        method="decode" if keys is None else "fingerprint",
        sampled=sampled,
        num_unexplained_refs=differences.unexplained_refs,
    )
