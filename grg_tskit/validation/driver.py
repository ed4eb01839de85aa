"""The two ways into the proof, an edit's claim and `validate`, and its reader of each source."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..ancestral.lookup import Ancestral, outgroup_samples
from ..ancestral.source import counted_from
from ..building.reading import relabelled, tree_samples
from ..building.sources import CohortSource, Excerpt, GraphSource, Inputs, Source, TreeSource
from ..core.arrays import Array
from ..core.errors import GRGWarning, ValidationError, whole_number
from ..core.individuals import individual_ids, samples_of
from ..core.settings import Job, Polarizing, SiteFilters, checked, one_of
from ..core.tables import Samples, Tables
from ..formats.cohorts.line_reader import LineReader, in_any_order, match_samples
from ..formats.contigs import EXPORTED
from ..formats.tree_sequences.trees_reader import sample_nodes
from .bases import Expected
from .blocks import Stated, Truth
from .claims import Claim, IsInput, IsJoin, IsSame, IsSubset, IsUpdated
from .graph_sites import GraphTruth
from .outcomes import Rules
from .proof import Checks, Method, prove
from .result import ValidationResult
from .sources import covered, updated
from .sources.cohort import CohortTruth, MustRead, RecordedTruth, Recording
from .sources.filtered import FilteredTruth, RestrictedTruth, listed_sites
from .sources.joined import JoinedTruth
from .sources.lines import passing_lines
from .sources.respelled import spelled_alike, told_apart
from .sources.trees import TreeTruth


def prepare_for_proof(source: Source) -> None:
    """Have what is read for an edit kept, whole or else as fingerprints, so it is read once."""
    source.is_kept = True
    if isinstance(source, CohortSource):
        source.observer = Recording()


def _restricted(whole: Truth, samples: Samples, excerpt: Excerpt) -> Truth:
    reading, selection = excerpt.source.reading, excerpt.selection
    names, kept = samples.individual_ids, None
    populations = reading.population_of(names)
    if selection.individuals is not None:
        chosen = individual_ids("individuals", selection.individuals, samples)
        names = names and tuple(names[index] for index in chosen.tolist())
        kept = samples_of(chosen, samples.ploidy)
    is_named = reading.individual_names is not None or selection.individuals is not None
    stated = Stated(reading.ploidy, names=names if is_named else None)
    stated = stated.with_populations(populations, names, samples.ploidy)
    return RestrictedTruth(whole, kept, selection.hull, stated)


def _of_graph(source: GraphSource, excerpt: Excerpt) -> Truth:
    tables = source.loaded()
    if excerpt.selection.pass_only:
        filters = SiteFilters(pass_only=True)
        tables = listed_sites(passing_lines(tables, None, filters), filters)
    if source.reading.renames and excerpt.contig:
        tables = replace(tables, origin=tables.origin._replace(contig=excerpt.contig))
    if not excerpt.is_altered:
        return GraphTruth(tables)
    return _restricted(GraphTruth(tables), relabelled(tables.samples, source.reading), excerpt)


def _of_trees(source: TreeSource, excerpt: Excerpt) -> Truth:
    ts, reading = source.loaded(), source.reading
    whole = TreeTruth(ts, reading.samples, reading.isolated_as_missing, reading.position_transform)
    if not excerpt.is_altered:
        return whole
    with warnings.catch_warnings(action="ignore", category=GRGWarning):
        samples = tree_samples(ts, sample_nodes(ts, reading.samples), reading)
    return _restricted(whole, samples, excerpt)


def _of_cohort(
    source: CohortSource, excerpt: Excerpt, graph: Tables, sort: bool, exact: bool
) -> CohortTruth:
    cohort, reading, selection = source.cohort, source.reading, excerpt.selection
    cohort.names, columns, samples = source.names, source.columns(selection), graph.samples
    layout = match_samples(cohort, samples, columns)
    reader = LineReader(
        cohort,
        cohort.selection(excerpt.contig, graph.origin.contig, region=selection.hull),
        layout,
        reading.threads,
        sort=sort,
        audit=True,
        alleles=graph.mutations.alleles,
        pass_only=selection.pass_only,
        keeps_ref_sites=reading.keeps_ref_sites,
        all_sites=graph.coverage.has_all_sites,
    )
    names = source.names if columns is None else tuple(source.names[c] for c in columns)
    is_split = layout.ploidy == 1 and layout.slot.any()  # The graph names haplotypes.
    stated = Stated(reading.ploidy, names=None if is_split else names).with_populations(
        source.populations, samples.individual_ids, samples.ploidy
    )
    if stated.populations and (gone := set(source.names) - set(names)):
        stated = stated._replace(
            populations=tuple("" if p in gone else p for p in stated.populations)
        )
    return CohortTruth(reader, samples, stated, exact)


def reader_of(excerpt: Excerpt, graph: Tables, sort: bool = False, exact: bool = True) -> Truth:
    """A fresh reader, for the proof of `graph`.

    If that is the `exact` result of a conversion and an edit, it must also have the alleles that
    nobody carries.
    """
    if isinstance(source := excerpt.source, CohortSource):
        return _of_cohort(source, excerpt, graph, sort, exact)
    if isinstance(source, GraphSource):
        return _of_graph(source, excerpt)
    assert isinstance(source, TreeSource)
    return _of_trees(source, excerpt)


def recorded_reader(excerpt: Excerpt, graph: Tables) -> tuple[Callable[[], Truth], Array] | None:
    """A reader of the fingerprints that were taken while building, if any were, and their keys."""
    source = excerpt.source
    if not isinstance(source, CohortSource) or not isinstance(source.observer, Recording):
        return None
    recording, source.observer = source.observer, None
    if len(keys := recording.finish(graph.samples.phased)) != graph.topology.num_samples:
        return None

    def reader() -> Truth:
        # The proof finds each sample by its name, and the builder has to have done the same.
        fresh = _of_cohort(source, excerpt, graph, sort=False, exact=True)
        if not np.array_equal(fresh.reader.layout[:2], recording.reader.layout[:2]):
            raise MustRead
        return RecordedTruth(fresh, recording, keys)

    return reader, keys


def _updated(tables: Tables, claim: IsUpdated) -> Truth:
    before = updated.with_phase_of(tables, claim.before)
    if isinstance(claim.updates, Tables):
        before, other = spelled_alike(before, claim.updates)
        changes = updated.graph_changes(other, before, claim.is_partial)
    elif callable(claim.updates):
        changes = updated.cohort_changes(claim.updates(), before)
    else:
        changes = updated.mutation_changes(claim.updates, before)
    return updated.UpdatedTruth(before, changes)


def _expected(tables: Tables, claim: Claim) -> tuple[Callable[[], Truth], Rules]:
    """What the graph must hold: the calls of this source, under these rules."""
    match claim:
        case IsInput(excerpt, polarizing, ancestral):
            rules = Rules.of(polarizing, ancestral, tables.samples) if polarizing else Rules()
            return partial(reader_of, excerpt, tables), rules
        case IsSame(before, is_unpolarized):
            restored = before.mutations if is_unpolarized else None
            return partial(GraphTruth, before), Rules(restored=restored)
        case IsSubset():
            return partial(FilteredTruth, *claim[:5]), Rules()
        case IsJoin(before, batch, absent_is_ref, drops_unresolved):
            batch = told_apart(before, batch)
            return partial(JoinedTruth, before, batch, absent_is_ref, drops_unresolved), Rules()
        case IsUpdated():
            return partial(_updated, tables, claim), Rules()


def _bases_of(excerpt: Excerpt, graph: Tables, exact: bool, source: Truth) -> Expected | None:
    """Those of an input, after its reading options. A cohort's are known once it has been read."""
    selection, before, kept = excerpt.selection, graph, None
    if isinstance(source, CohortTruth):
        reader = source.reader
        # A file of variants, as every export is, says nothing of the bases between them.
        is_exported = EXPORTED in reader.cohort.header
        if not exact and (is_exported or not reader.covering.has_invariant_line):
            return None
        expected = Expected(reader.coverage(graph.origin.contig), reader.num_samples)
    elif isinstance(excerpt.source, GraphSource):
        expected = Expected.of(before := excerpt.source.loaded())
    else:
        assert isinstance(excerpt.source, TreeSource)
        reading = excerpt.source.reading
        options = reading.samples, reading.isolated_as_missing, reading.position_transform
        expected = covered.of_trees(excerpt.source.loaded(), *options)
    if isinstance(source, RestrictedTruth):
        kept = source.samples
    regions = tuple(np.array(region) for region in selection.region)
    filters = SiteFilters(regions, pass_only=selection.pass_only)
    before = replace(before, samples=graph.samples)
    return covered.of_subset(expected, IsSubset(before, kept, filters), graph)


def _claimed_bases(graph: Tables, claim: Claim, source: Truth) -> Expected | None:
    match claim:
        case IsInput(excerpt):
            return _bases_of(excerpt, graph, True, source)
        case IsSubset():
            return covered.of_subset(Expected.of(claim.before), claim, graph)
        case IsJoin():
            return covered.of_join(claim, graph)
    expected = Expected.of(claim.before)
    if isinstance(claim, IsUpdated):
        new = np.setdiff1d(graph.mutations.position, claim.before.mutations.position)
        expected.call_anew(graph, np.append(new, claim.positions))
    return expected


def _has_right_outgroups(graph: Tables, claim: Claim, rules: Rules) -> bool:
    """An input may name more of its own, in its header or through its ancestral source."""

    def flags(samples: Samples) -> Array:
        return np.isin(np.arange(len(samples.population)) // samples.ploidy, samples.outgroups)

    if isinstance(claim, IsInput):
        return rules.outgroup is None or bool(flags(graph.samples)[rules.outgroup].all())
    right = flags(claim.before.samples)
    if isinstance(claim, IsSubset) and claim.samples is not None:
        right = right[claim.samples]
    if isinstance(claim, IsJoin):
        added = flags(claim.batch.samples)[:: claim.batch.samples.ploidy]
        right = np.append(right, added.repeat(graph.samples.ploidy))
    return np.array_equal(flags(graph.samples), right)


def prove_claim(tables: Tables, claim: Claim, job: Job, is_part: bool) -> ValidationResult:
    """Raise unless the graph is exactly the right one. The edit has checked the coordinates."""
    source, rules = _expected(tables, claim)
    rules = rules._replace(strict=True, exact=True, is_part=is_part)
    expected, result = partial(_claimed_bases, tables, claim), None
    checks = Checks(job.threads, job.progress, checks_coordinates=False, bases=expected)
    if isinstance(claim, IsInput) and (recorded := recorded_reader(claim.excerpt, tables)):
        with contextlib.suppress(MustRead):
            result = prove(tables, recorded[0], rules, checks._replace(keys=recorded[1]))
    if result is None:
        result = prove(tables, source, rules, checks)
    result.raise_if_failed()
    if not _has_right_outgroups(tables, claim, rules):
        raise ValidationError("the graph is wrong about who served as an outgroup")
    return result


def compare(
    tables: Tables, excerpt: Excerpt | None, rules: Rules, checks: Checks
) -> ValidationResult:
    """Compare a graph that was made elsewhere with a source, which need not be sorted."""

    if excerpt is not None:
        excerpt.source.is_kept = True  # Its calls and its bases come from one loading.
        checks = checks._replace(bases=partial(_bases_of, excerpt, tables, False))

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
