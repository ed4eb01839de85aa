"""The samples and the mutations of a graph and of a batch of new individuals, as one table each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..conversion.input_options import checked_names
from ..core.arrays import Array, any_in_run, index_in, run_of_rows, run_offsets
from ..core.display import abridged
from ..core.errors import InputError
from ..core.individuals import population_names
from ..core.labels import Labels, ids_of, overlaid, set_bytes, set_samples
from ..core.tables import NO_ALT, NULL, SITE_LABELS, Mutations, Samples, Tables
from ..formats.contigs import check_same_contig
from ..remapping.options import Options
from .flipping import turned, with_alts, with_source_refs
from .site_matching import match_sites, with_same_alleles


def check_new_names(samples: Samples, label: object, batch: Samples) -> None:
    if repeated := [
        name for name in batch.individual_ids or () if name in samples.individual_index
    ]:
        raise InputError(
            f"{label}: the graph already has {abridged(repeated, 4)}. If these are other "
            "individuals, rename them with `convert --individual-names`"
        )


def check_batch(graph: Tables, label: object, tables: Tables) -> None:
    samples, batch = graph.samples, tables.samples
    check_same_contig(label, tables.origin.contig, graph.origin.contig)
    check_new_names(samples, label, batch)
    if batch.ploidy > samples.ploidy:
        raise InputError(f"{label} has ploidy {batch.ploidy}, but the graph has {samples.ploidy}")
    if samples.phased and not batch.phased and batch.ploidy > 1:
        raise InputError(f"{label} has unphased calls, but the graph is phased. Phase them first")


def batch_samples(samples: Samples, batch: Samples) -> Array:
    """The batch's sample for each new one of the graph, or NULL where its calls are short."""
    ids = np.arange(len(batch.population)).reshape(-1, batch.ploidy)
    return np.pad(ids, [(0, 0), (0, samples.ploidy - batch.ploidy)], constant_values=NULL).ravel()


def joined_samples(samples: Samples, batch: Samples, origin: Array) -> Samples:
    """Populations with one name are one. Individuals without names are `tsk_N`."""
    ours, theirs = population_names(samples), population_names(batch)
    added = [index for index, name in enumerate(theirs) if name not in ours]
    names = [*ours, *(theirs[index] for index in added)]
    code = np.array([*map(names.index, theirs), NULL], np.int32)
    owner = np.maximum.accumulate(origin)
    count, more, ids = (
        len(samples.population) // samples.ploidy,
        len(origin) // samples.ploidy,
        None,
    )
    if samples.individual_ids or batch.individual_ids:
        unnamed = (
            tuple(f"tsk_{index}" for index in range(count + more))
            if None in (samples.individual_ids, batch.individual_ids)
            else ()
        )
        ids = (samples.individual_ids or unnamed[:count]) + (
            batch.individual_ids or unnamed[count:]
        )
        ids = checked_names(ids, "the names") if unnamed else ids
    nodes = np.append(ids_of(batch.source_node, len(batch.population)), NULL)[origin]
    return replace(
        samples,
        population=np.concatenate([samples.population, code[batch.population[owner]]]),
        populations=(*samples.populations, *(batch.populations[index] for index in added)),
        individual_ids=ids,
        source_node=Labels.of_ids(
            np.append(ids_of(samples.source_node, len(samples.population)), nodes)
        ),
    )


def oriented(graph: Mutations, batch: Tables, label: object, options: Options) -> Tables:
    """The batch with the graph's REF at each site that both have."""
    graph, theirs = with_same_alleles(graph, with_source_refs(batch.mutations))
    home = match_sites(graph, theirs, label)
    wanted = np.where(home == NULL, theirs.site_ref, np.append(graph.site_ref, NULL)[home])
    has_it = any_in_run(theirs.alt == wanted[run_of_rows(theirs.site_offsets)], theirs.site_offsets)
    lacking = np.flatnonzero((wanted != theirs.site_ref) & ~has_it)
    # The added alleles are in the list already, so the codes stay.
    theirs = with_alts(theirs, lacking, theirs.text(wanted[lacking]).tolist())
    rows = np.flatnonzero(theirs.alt == wanted[run_of_rows(theirs.site_offsets)])
    batch = replace(batch, mutations=theirs, coalescences=None)
    return turned(batch, rows, options)[0] if len(rows) else batch


class Joined(NamedTuple):
    mutations: Mutations  # with the graph's nodes
    node: Array  # for each row, the batch's node
    missing: Array
    lacks_site: tuple[Array, Array]  # for each row, whether the graph does, and the batch
    # The mutations of one site can differ in their missing calls: rows, and the batch's nodes.
    more_missing: tuple[Array, Array]


def _short_calls(
    ours: Labels | None, theirs: Labels | None, has_calls: Array, first: int, origin: Array
) -> Labels | None:
    """Row by row, the graph's absent haplotypes and then the batch's."""
    if not (ours or theirs or NULL in origin):
        return None
    nothing = [b""], np.zeros(len(has_calls), np.int64)
    (old, old_index), (new, new_index) = (
        side.entries() if side else nothing for side in (ours, theirs)
    )
    pairs, index = np.unique(
        (old_index * len(new) + new_index) * 2 + has_calls, return_inverse=True
    )

    def entry(pair: int) -> bytes:
        lacking = np.isin(origin, set_samples(new[pair // 2 % len(new)])) | (
            (origin == NULL) & bool(pair % 2)
        )
        return set_bytes(
            np.append(set_samples(old[pair // 2 // len(new)]), first + np.flatnonzero(lacking))
        )

    labels = Labels.of_entries(list(map(entry, pairs.tolist())))
    return labels and labels[index]


def joined_mutations(
    graph: Mutations, batch: Mutations, first: int, origin: Array, as_ref: bool
) -> Joined:
    """The batch has the graph's orientation. Its samples are `origin`, with ids from `first`."""
    both = Mutations.join([graph, batch], sort=False)
    order = np.lexsort((both.alt, both.ref, both.position))  # The graph's rows come first.
    both, is_ours = both.take(order), order < len(graph)
    offsets, runs = both.site_offsets, run_offsets(both.position, both.ref, both.alt)
    site, run = run_of_rows(offsets), run_of_rows(runs)
    ours, theirs = (index_in(np.where(side, site, NULL), site) for side in (is_ours, ~is_ours))
    # The batch's row is folded into the graph's first row for the same mutation.
    twin = np.where(
        np.arange(len(run)) == runs[run], index_in(np.where(is_ours, NULL, run), run), NULL
    )
    keep = is_ours | (np.arange(len(run)) != twin[runs[run]]) | ~is_ours[runs[run]]
    twin = np.where(is_ours, twin, np.arange(len(run)))
    is_placeholder = (both.text(both.alt) == NO_ALT) & (both.node == NULL)
    keep &= ~(is_placeholder & any_in_run(~is_placeholder, offsets)[site])

    def taken(labels: Labels | None, rows: Array) -> Labels | None:
        found = np.flatnonzero(rows != NULL)
        return labels and overlaid(None, len(rows), found, labels[rows[found]])

    labels = {
        name: taken(getattr(both, name), np.where(ours == NULL, theirs, ours))
        for name in SITE_LABELS
    }
    for name in ("identifier", "filter"):
        if (column := getattr(both, name)) is not None:
            is_given = (column.coded.codes != 0) | (twin == NULL)
            labels[name] = column[np.where(is_given, np.arange(len(twin)), twin)]
    sets = taken(both.absent, ours), taken(both.absent, theirs)
    labels["absent"] = _short_calls(*sets, (theirs != NULL) | as_ref, first, origin)
    node, missing = (np.append(column, np.int32(NULL)) for column in (both.node, both.missing))
    old = np.where(is_ours, both.node, NULL), np.where(is_ours, both.missing, missing[ours])
    mutations = replace(both, node=old[0], missing=old[1], **labels).take(keep)  # type: ignore[arg-type]
    lacks = (ours == NULL)[keep], (theirs == NULL)[keep]
    differs = ~is_ours & (both.missing != NULL) & (both.missing != missing[theirs])
    more = site[keep].searchsorted(site[differs]), both.missing[differs]
    return Joined(mutations, node[twin][keep], missing[theirs][keep], lacks, more)
