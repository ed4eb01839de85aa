"""Add individuals to a graph, without building it again."""

from dataclasses import replace
from functools import partial
from time import perf_counter

import numpy as np

from ..ancestral.source import counted_from
from ..building.sources import CohortSource, Excerpt
from ..building.subsetting import keep_sites
from ..core.arrays import pack_bits
from ..core.bases import Bases
from ..core.display import abridged, logged
from ..core.errors import InputError, note, warn
from ..core.origin import Origin
from ..core.settings import Polarizing, Remapping, checked, incidental, one_of
from ..core.tables import NO_ALT, NULL, Tables
from ..remapping.attaching import carriers_under
from ..remapping.engine import finish_edit, rebuilt
from ..topology.compaction import compact
from ..topology.factoring import LIGHT, factored
from ..topology.sums import node_sizes
from ..validation.claims import Claim, IsInput, IsJoin
from .edit import Edit, Edited, EditInputs, covering
from .flipping import with_source_refs
from .grafting import Roots, grafted, interleaved, with_room_for
from .polarize import check_outgroup, find_ancestral_alleles, map_flips
from .side_by_side import (
    batch_samples,
    check_batch,
    check_new_names,
    joined_mutations,
    joined_samples,
    note_callable_gaps,
    note_invented_calls,
    note_unknown_source_refs,
    oriented,
)
from .site_matching import (
    in_either_order,
    match_sites,
    named_as_in,
    padded_alike,
    swapped_sites,
    with_same_alleles,
)
from .spellings import Swaps

#: A batch of up to this share of the samples adds too few edges to pay for factoring them all.
_SMALL_SHARE = 1 / 32


def grown(
    tables: Tables, batch: Tables, as_ref: bool, threads: int, to_factor: bool = False
) -> Tables:
    """Both side by side, not yet compact. The batch has the graph's orientation."""
    origin = batch_samples(tables.samples, batch.samples)
    first, count = tables.topology.num_samples, tables.topology.num_nodes
    mutations, node, missing, (lacks_old, lacks_new), (more_rows, more_nodes) = joined_mutations(
        tables.mutations, batch.mutations, first, origin, as_ref
    )
    sides = (tables.mutations.absent, lacks_old), (batch.mutations.absent, lacks_new)
    if as_ref and any(short and lacks.any() for short, lacks in sides):
        warn(
            "some calls are short, as those of males on X, but where their input lacks a site "
            "they now have REF on every haplotype, as in `bcftools merge -0`. To count no "
            "haplotype that does not exist, leave out --absent ref, or call both at all the sites"
        )
    if as_ref:
        is_provisional = in_either_order(tables, batch)
        note_invented_calls("graph", tables, mutations, lacks_old, is_provisional)
        note_invented_calls("batch", batch, mutations, lacks_new, is_provisional)
    else:
        note_callable_gaps("graph", tables, mutations, lacks_old)
        note_callable_gaps("batch", batch, mutations, lacks_new)
    roots = Roots.of(mutations)
    # A side that lacks a site has all its samples among the missing, or with the source REF.
    filled = roots.of_carriers if as_ref else roots.of_missing
    is_filled = mutations.is_source_ref if as_ref else np.ones(len(mutations), bool)
    nodes = roots.listed(mutations.node, mutations.missing)
    nodes[filled[is_filled & lacks_old]] = count
    everyone = np.array([0, first]), np.arange(first, dtype=np.int32)
    topology = tables.topology.extended([everyone] * bool(np.any(nodes == count)))
    carriers = carriers_under(batch.topology, roots.listed(node, missing), origin)
    if len(more_rows):
        more = carriers_under(batch.topology, more_nodes, origin)
        np.bitwise_or.at(carriers.T, roots.of_missing[more_rows], more.T)
    carriers[:, filled[is_filled & lacks_new]] = pack_bits(origin != NULL)[:, None]
    if NULL in origin:
        carriers[:, roots.is_missing] |= pack_bits(origin == NULL)[:, None]
    topology, new_id = with_room_for(topology, slots := first + np.arange(len(origin)))
    joined = grafted(topology, new_id[nodes], roots.is_missing, carriers, slots, threads)
    if to_factor:
        joined = interleaved(*joined, new_id[nodes], topology.num_nodes)
    samples = joined_samples(tables.samples, batch.samples, origin)
    result = roots.placed(replace(tables, mutations=mutations, samples=samples), *joined)
    rows = result.mutations
    is_site = (rows.text(rows.alt) != NO_ALT) | (rows.node != NULL) | (rows.missing != NULL)
    return replace(result, mutations=rows if is_site.all() else rows.take(is_site))


def _fitted(
    graph: Tables, batch: Tables, drops_unresolved: bool, label: object, options: Remapping
) -> tuple[Tables, Tables, int]:
    """The two with the same REF at each site that both have, and the number of swapped sites."""
    graph, batch = padded_alike(graph, named_as_in(graph.mutations, batch), label)
    ours, theirs = with_same_alleles(graph.mutations, with_source_refs(batch.mutations))
    swapped = swapped_sites(ours, theirs, label) if in_either_order(graph, batch) else {}
    home = match_sites(ours, theirs, swapped, label)
    if drops_unresolved:  # A site that the graph has stays, or the batch's calls would be lost.
        ancestral = theirs.allele_codes(theirs.by_site(theirs.ancestral), len(home))
        stays = (home != NULL) | (ancestral != NULL)
        # The graph lacks the dropped sites too, so none of them is filled in.
        batch, home = replace(keep_sites(batch, stays), origin=batch.origin), home[stays]
    if batch.origin.provisional_refs and NULL in home:
        graph = replace(graph, origin=graph.origin._replace(provisional_refs=True))
    return graph, oriented(graph.mutations, batch, home, options), len(swapped)


def _callable_in_both(origin: Origin, graph: Tables, batch: Tables) -> Origin:
    """A side that was cut to a region has no callable base outside it."""
    origin = origin.narrowed(batch.origin.callable)._replace(
        has_all_sites=origin.has_all_sites or batch.origin.has_all_sites
    )
    for side in graph, batch:
        if origin.callable is not None and side.origin.is_region:
            origin = origin.narrowed(Bases.of(side.bp_range))
    return origin


class Add(Edit, Polarizing):
    absent: str = checked("missing", one_of("missing", "ref"))
    #: Whether there is an ancestral source or an outgroup for the batch.
    polarizes: bool = False
    label: str = incidental("the batch")

    def __post_init__(self) -> None:
        if self.drop_unresolved and not self.polarizes:
            raise InputError("drop_unresolved needs an ancestral source or an outgroup")

    def check_pairing(self, only_first: list[str], only_second: list[str]) -> None:
        for side, names in (("batch", only_second), ("genome", only_first)):
            if names:
                raise InputError(
                    f"only the {side} has contig {abridged(names)}, but {self.label} must have "
                    "the same contigs as the genome"
                )

    def _read_batch(
        self, second: Excerpt, graph: Tables, inputs: EditInputs
    ) -> tuple[Tables, Claim | None]:
        """The batch, polarized as the graph was. A batch that does not fit is refused first."""
        second.check_samples_early(partial(check_new_names, graph.samples, self.label))
        check_outgroup(second, self)
        rules = replace(self, drop_unresolved=False).or_remembered(graph.origin.polarized_by)
        source = counted_from(inputs.ancestral, rules.zero_based, "zero_based" in rules.given)
        batch = second.read()
        if self.polarizes:
            batch, lookup = find_ancestral_alleles(batch, second.contig, source, rules)
        check_batch(graph, self.label, batch)
        # A small batch may well have no site with an ancestral allele.
        if self.polarizes and lookup.known(rules.high_confidence, rules.min_probability).any():
            batch, _ = finish_edit(map_flips(batch, lookup, rules, False, inputs.job)[0])
            return batch, IsInput(second, rules, source)
        return batch, IsInput(second) if second.source.is_converted or second.is_altered else None

    def apply(self, before: Tables, inputs: EditInputs) -> Edited:
        assert inputs.second is not None
        job, as_ref = inputs.job, self.absent == "ref"
        second = inputs.second.for_graph_of(before.origin.contig, self.label)
        batch, premise = self._read_batch(second, before, inputs)
        if isinstance(second.source, CohortSource):
            note_unknown_source_refs(second.source.cohort, batch.mutations.position, before)
        node_sizes(before.topology), node_sizes(batch.topology)  # which refuse diamonds
        before = replace(before, mutations=with_source_refs(before.mutations))
        start = perf_counter()
        with logged("Adding"):
            graph, kept, swaps = _fitted(before, batch, self.drop_unresolved, self.label, job)
            is_large = batch.topology.num_samples > _SMALL_SHARE * before.topology.num_samples
            tables = grown(graph, kept, as_ref, job.threads, is_large)
        if swaps:
            note(Swaps(swaps))
        count = len(batch.samples.population) // batch.samples.ploidy
        tables = covering(tables, kept.mutations.position).named(batch.origin.contig)
        tables = replace(tables, origin=_callable_in_both(tables.origin, before, batch)).filtered(
            batch.origin.lacks_sites or len(kept.mutations) < len(batch.mutations)
        )
        tables = tables.after(
            "add_individuals", absent=self.absent, ancestral=self.polarizes, num_added=count
        )
        if is_large:
            tables = factored(tables, LIGHT, job.threads, job.progress)
        else:
            tables, _ = compact(tables, threads=job.threads)
        seconds = perf_counter() - start
        stats = rebuilt(before.topology, tables.topology, count * before.samples.ploidy, seconds)
        claim = IsJoin(before, batch, as_ref, self.drop_unresolved)
        details = {"num_added": count, "num_swapped": swaps}
        return Edited(tables, claim, stats, details, ((batch, premise),) if premise else ())
