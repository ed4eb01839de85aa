"""The samples and the mutations of a graph and of a batch of new individuals, as one table each.

The batch's samples follow the graph's, and `origin` has the batch's id of each new one. Where both
have a site, the graph's REF stands: the batch is flipped to fit before the rows are joined.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..building.reading import checked_names
from ..core.arrays import Array, any_in_run, run_of_rows, run_offsets
from ..core.display import abridged
from ..core.errors import InputError, Occurrences, note
from ..core.individuals import population_names
from ..core.labels import (
    Labels,
    entries_of,
    ids_of,
    overlaid,
    set_bytes,
    set_samples,
    taken,
    to_text,
)
from ..core.settings import Remapping
from ..core.stretches import EVERYWHERE, NOBODY, NOWHERE, Stretches, from_labels, set_of, to_labels
from ..core.tables import (
    LINE_LABELS,
    NO_ALT,
    NULL,
    SITE_LABELS,
    Mutations,
    Samples,
    Tables,
    default_names,
)
from ..formats.cohorts.calls import Cohort
from ..formats.contigs import POLARIZED, check_same_contig
from ..topology.subgraph import samples_under
from ..topology.variants import has_heterozygotes
from .flipping import flip_rows, with_alts, with_source_refs
from .site_matching import with_same_alleles
from .spellings import joined_filter


class Between(NamedTuple):
    """What one side's samples have at a site that it lacks. The rest have REF."""

    num_samples: int
    is_ref: bool
    missing: Stretches = EVERYWHERE
    absent: Stretches = NOWHERE

    @staticmethod
    def of(side: Tables, as_ref: bool) -> "Between":
        """A side of all sites had a line there, so it knows its calls without being told."""
        coverage, mutations, count = side.coverage, side.mutations, side.topology.num_samples
        if not (as_ref or coverage.has_all_sites):
            return Between(count, False)
        missing, absent = coverage.uncalled | coverage.dropped, coverage.absent
        if mutations.absent and not coverage.has_all_sites:
            # A haplotype exists if it does at the sites on both sides. If at one, nobody knows.
            position = mutations.site_position
            sets = from_labels(mutations.by_site(mutations.absent), len(position), count)
            before = Stretches.of(np.append(0, position[1:]), sets)
            after = Stretches.of(np.append(0, position[:-1] + 1), sets)
            missing, absent = missing | before | after, absent | (before & after)
        return Between(count, True, missing, absent)

    def short_calls(self, mutations: Mutations, own_rows: Array) -> Labels | None:
        """For each row: those of the side's row for that site, or where that is NULL, these."""
        labels, rows = taken(mutations.absent, own_rows), np.flatnonzero(own_rows == NULL)
        if self.absent == NOWHERE:
            return labels
        filled = to_labels(self.absent.at(mutations.position[rows]), self.num_samples)
        return overlaid(labels, len(own_rows), rows, filled)


def missing_over(side: Tables, positions: Array) -> Array:
    """For each of some sorted positions, who has no call at a site of this side that covers it."""
    mutations, sets = side.mutations, np.full(len(positions), NOBODY, object)
    if side.coverage.has_all_sites:  # It has had a line for each base.
        return sets
    first, last = positions.searchsorted(mutations.spans.T)
    for row in np.flatnonzero((first < last) & (mutations.missing != NULL)):
        missing = samples_under(side.topology, mutations.missing[row])
        sets[first[row] : last[row]] |= set_of(missing, side.topology.num_samples)
    return sets


def note_unknown_source_refs(cohort: Cohort | None, positions: Array, graph: Tables) -> None:
    """A VCF that was exported from a polarized graph does not say which of its sites flipped."""
    if cohort is not None and POLARIZED in cohort.header:
        template = (
            "the new sites come from a polarized VCF, which does not say what their REF was "
            "before. So at {count} positions, first {first}, `unpolarize` cannot bring it back, "
            "and the ancestral allele is not kept. Give the .grg that it was exported from"
        )
        if len(new := np.setdiff1d(positions, graph.mutations.position)):
            note(Occurrences(template, len(new), str(new[0])))


def check_new_names(samples: Samples, label: object, batch: Samples) -> None:
    repeated = [name for name in batch.individual_ids or () if name in samples.individual_index]
    if repeated:
        raise InputError(
            f"{label}: the graph already has {abridged(repeated, 4)}. If these are other "
            "individuals, rename them with `convert --individual-names`"
        )


def _lacks_phase(samples: Samples) -> bool:
    return not samples.phased and samples.ploidy > 1


def check_batch(graph: Tables, label: object, tables: Tables) -> None:
    """A graph with no heterozygote has no phase to lose, so it takes an unphased batch."""
    samples, batch = graph.samples, tables.samples
    check_same_contig(label, tables.origin.contig, graph.origin.contig)
    check_new_names(samples, label, batch)
    if batch.ploidy > samples.ploidy:
        raise InputError(f"{label} has ploidy {batch.ploidy}, but the graph has {samples.ploidy}")
    if samples.phased and _lacks_phase(batch) and has_heterozygotes(graph):
        raise InputError(f"{label} has unphased calls, but the graph is phased. Phase them first")


def batch_samples(samples: Samples, batch: Samples) -> Array:
    """The batch's sample for each new one of the graph, or NULL where its calls are short."""
    ids = np.arange(len(batch.population)).reshape(-1, batch.ploidy)
    return np.pad(ids, [(0, 0), (0, samples.ploidy - batch.ploidy)], constant_values=NULL).ravel()


def _joined_names(samples: Samples, batch: Samples) -> tuple[str, ...] | None:
    """If only one side has names, the other's individuals are `tsk_N`, by their new index."""
    ours, theirs = samples.individual_ids, batch.individual_ids
    if ours and theirs:
        return ours + theirs
    if not (ours or theirs):
        return None
    count = samples.num_individuals
    made_up = default_names(count + batch.num_individuals)
    return checked_names((ours or made_up[:count]) + (theirs or made_up[count:]), "the names")


def joined_samples(samples: Samples, batch: Samples, origin: Array) -> Samples:
    """Populations with one name are one. The result is phased only if both are."""
    ours, theirs = population_names(samples), population_names(batch)
    added = [index for index, name in enumerate(theirs) if name not in ours]
    names = [*ours, *(theirs[index] for index in added)]
    new_population = np.array([*map(names.index, theirs), NULL], np.int32)[batch.population]
    # A haplotype that a short call lacks is in the population of the one before it.
    population = new_population[np.maximum.accumulate(origin)]
    old_nodes, new_nodes = (ids_of(s.source_node, len(s.population)) for s in (samples, batch))
    first = samples.num_individuals
    return replace(
        samples,
        outgroups=(*samples.outgroups, *(first + index for index in batch.outgroups)),
        phased=samples.phased and not _lacks_phase(batch),
        population=np.concatenate([samples.population, population]),
        populations=(*samples.populations, *(batch.populations[index] for index in added)),
        individual_ids=_joined_names(samples, batch),
        source_node=Labels.of_ids(np.append(old_nodes, np.append(new_nodes, NULL)[origin])),
    )


def oriented(graph: Mutations, batch: Tables, home: Array, options: Remapping) -> Tables:
    """The batch with the graph's REF at each site that both have, as `match_sites` found them."""
    graph, theirs = with_same_alleles(graph, with_source_refs(batch.mutations))
    new_ref = np.where(home == NULL, theirs.site_ref, np.append(graph.site_ref, NULL)[home])

    def is_new_ref(mutations: Mutations) -> Array:
        return mutations.alt == new_ref[run_of_rows(mutations.site_offsets)]

    # Only an ALT can become REF, so a site that lacks the allele first gets it, with no carriers.
    # It is in the list of alleles already, so the codes stay.
    has_it = any_in_run(is_new_ref(theirs), theirs.site_offsets)
    lacking = np.flatnonzero((new_ref != theirs.site_ref) & ~has_it)
    theirs = with_alts(theirs, lacking, theirs.text(new_ref[lacking]).tolist())
    rows = np.flatnonzero(is_new_ref(theirs))
    batch = replace(batch, mutations=theirs, coalescences=None)
    return flip_rows(batch, rows, options)[0] if len(rows) else batch


class Joined(NamedTuple):
    mutations: Mutations  # with the graph's nodes
    node: Array  # for each row, the batch's node
    missing: Array
    lacks_site: tuple[Array, Array]  # for each row, whether the graph does, and the batch


def _first_flagged(groups: Array, flags: Array) -> Array:
    """For each row, the first flagged row of its group, or NULL."""
    first, rows = np.full(len(groups), NULL), np.flatnonzero(flags)[::-1]
    first[groups[rows]] = rows
    return first[groups]


def _batch_rows(both: Mutations, in_graph: Array) -> Array:
    """For each row, the one that has its carriers in the batch, or NULL.

    If both have a mutation, the batch's first row for it is folded into the graph's first. Any
    repeat on either side stays a row of its own.
    """
    starts, rows = run_offsets(both.position, both.ref, both.alt), np.arange(len(both))
    mutation = run_of_rows(starts)
    folded = np.where(rows == starts[mutation], _first_flagged(mutation, ~in_graph), NULL)
    return np.where(in_graph, folded, rows)


def _by_combination(entry: Callable[..., str | bytes], *columns: Array) -> Labels | None:
    """Label each row with the `entry` of its values. Few rows differ, so few calls are needed."""
    shape = [int(column.max(initial=0)) + 1 for column in columns]
    keys = np.ravel_multi_index(columns, shape)
    distinct = np.unique(keys[run_offsets(keys)[:-1]])
    labels = Labels.of_entries(list[Any](map(entry, *np.unravel_index(distinct, shape))))
    return labels and labels[distinct.searchsorted(keys)]


def _short_calls(
    ours: Labels | None, theirs: Labels | None, has_calls: Array, first: int, origin: Array
) -> Labels | None:
    """Row by row, the haplotypes that short calls lack: the graph's, and then the batch's.

    Where a batch of a smaller ploidy `has_calls`, they are all short.
    """
    if not (ours or theirs or NULL in origin):
        return None
    (old, old_index), (new, new_index) = (entries_of(s, len(has_calls)) for s in (ours, theirs))

    def entry(in_old: int, in_new: int, is_called: int) -> bytes:
        lacks = np.isin(origin, set_samples(new[in_new])) | ((origin == NULL) & bool(is_called))
        return set_bytes(np.append(set_samples(old[in_old]), first + np.flatnonzero(lacks)))

    return _by_combination(entry, old_index, new_index, has_calls)


def _joined_filters(column: Labels | None, other_row: Array) -> Labels | None:
    """Each row's FILTER, joined with another row's."""
    if column is None or np.all(other_row == NULL):
        return column
    entries, ours = column.entries()
    texts, theirs = list(map(to_text, entries)), np.append(ours, 0)[other_row]
    return _by_combination(lambda one, other: joined_filter(texts[one], texts[other]), ours, theirs)


def _joined_labels(both: Mutations, site_row: Array, batch_row: Array) -> dict[str, Any]:
    """A site's columns are those of `site_row`. The batch fills in an empty ID."""
    labels = {name: taken(getattr(both, name), site_row) for name in SITE_LABELS}
    for name in LINE_LABELS:
        if (column := getattr(both, name)) is not None:
            keeps_own = (column.coded.codes != 0) | (batch_row == NULL)
            labels[name] = column[np.where(keeps_own, np.arange(len(both)), batch_row)]
    labels["filter"] = _joined_filters(both.filter, batch_row)
    return labels


def joined_mutations(
    graph: Mutations, batch: Mutations, origin: Array, sides: tuple[Between, Between]
) -> Joined:
    """The batch has the graph's orientation. Its samples are `origin`, and follow the graph's."""
    both = Mutations.join([graph, batch], sort=False)
    if (order := both.order()) is None:  # In it the graph's rows come before the batch's.
        order = np.arange(len(both))
    both, in_graph = both.take(order), order < len(graph)
    site = run_of_rows(both.site_offsets)
    # For each row, the first that its site has on either side, or NULL.
    graph_site, batch_site = _first_flagged(site, in_graph), _first_flagged(site, ~in_graph)
    batch_row = _batch_rows(both, in_graph)

    # A row without an ALT only holds a site's missing calls, so it goes if another can do that.
    is_placeholder = both.alt_is(NO_ALT) & (both.node == NULL)
    keep = ~(is_placeholder & any_in_run(~is_placeholder, both.site_offsets)[site])
    keep[batch_row[in_graph & (batch_row != NULL)]] = False

    columns = _joined_labels(both, np.where(graph_site == NULL, batch_site, graph_site), batch_row)
    # The FILTER of a line without an ALT is that of the whole site.
    columns["filter"] = _joined_filters(columns["filter"], _first_flagged(site, is_placeholder))
    absent = sides[0].short_calls(both, graph_site), sides[1].short_calls(both, batch_site)
    has_calls = (batch_site != NULL) | sides[1].is_ref
    columns["absent"] = _short_calls(*absent, has_calls, sides[0].num_samples, origin)
    node, missing = (np.append(column, np.int32(NULL)) for column in (both.node, both.missing))
    columns["node"] = np.where(in_graph, both.node, NULL)
    columns["missing"] = np.where(in_graph, both.missing, missing[graph_site])
    # An ALT that a side lacks has the missing calls of that side's first.
    return Joined(
        replace(both, **columns).take(keep),
        node[batch_row][keep],
        missing[np.where(batch_row == NULL, batch_site, batch_row)][keep],
        ((graph_site == NULL)[keep], (batch_site == NULL)[keep]),
    )
