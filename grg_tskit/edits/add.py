"""Add individuals to a graph, without building it again."""

from dataclasses import replace
from functools import partial
from time import perf_counter

import numpy as np

from ..ancestral.source import counted_from
from ..building.sources import CohortSource, Excerpt
from ..building.subsetting import keep_sites
from ..core.arrays import Array, pack_bits, unpack_bits
from ..core.display import abridged, logged
from ..core.errors import InputError, note
from ..core.settings import Polarizing, Remapping, checked, incidental, one_of
from ..core.stretches import EVERYONE, NOBODY, among, distinct
from ..core.tables import NO_ALT, NULL, Mutations, Tables, Topology
from ..remapping.attaching import carriers_under
from ..remapping.engine import finish_edit, rebuilt
from ..topology.compaction import compact
from ..topology.factoring import LIGHT, factored
from ..topology.sums import node_sizes
from ..validation.claims import Claim, IsInput, IsJoin
from .edit import Edit, Edited, EditInputs, covering
from .flipping import with_source_refs
from .grafting import Roots, grafted, with_room_for
from .polarize import check_outgroup, find_ancestral_alleles, map_flips
from .side_by_side import (
    Between,
    batch_samples,
    check_batch,
    check_new_names,
    joined_mutations,
    joined_samples,
    missing_over,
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
_PROVISIONAL = (
    "REFs are provisional, so --absent ref could give people the wrong allele. Settle REF with "
    "`plink2 --ref-from-fa --fa FASTA --make-pgen`, or leave out --absent ref"
)


def _filled(roots: Roots, mutations: Mutations, rows: Array, missing: Array) -> tuple[Array, Array]:
    """The roots of the rows that a side lacks, and its samples under each.

    Those who are not missing have the source REF, which at a flipped site has a row.
    """
    was_ref = mutations.is_source_ref[rows]
    filled = np.append(roots.of_missing[rows], roots.of_carriers[rows[was_ref]])
    sets = np.append(missing, ~missing[was_ref])
    return filled[sets != NOBODY], sets[sets != NOBODY]


def _with_sets(topology: Topology, sets: Array) -> tuple[Topology, Array]:
    """The graph with a node over each different set of its samples, and each set's node."""
    bits, index = distinct(sets, topology.num_samples)
    used, index = np.unique(index, return_inverse=True)
    listed = (np.flatnonzero(unpack_bits(row, topology.num_samples)) for row in bits[used])
    blocks = ((np.array([0, len(ids)]), ids.astype(np.int32)) for ids in listed)
    return topology.extended(blocks), topology.num_nodes + index


def grown(tables: Tables, batch: Tables, as_ref: bool, threads: int) -> Tables:
    """Both side by side, not yet compact. The batch has the graph's orientation."""
    origin, first = batch_samples(tables.samples, batch.samples), tables.topology.num_samples
    sides = Between.of(tables, as_ref), Between.of(batch, as_ref)
    mutations, node, missing, lacks_site = joined_mutations(
        tables.mutations, batch.mutations, origin, sides
    )
    coverage = batch.coverage.among(batch.topology.num_samples, origin)
    coverage = tables.coverage.beside(first, coverage, len(origin))
    roots, filled = Roots.of(mutations, missing), []
    for side, between, lacks in zip((tables, batch), sides, lacks_site, strict=True):
        lost = between.missing.at(mutations.position[lacks])
        if between.is_ref:
            lost |= missing_over(side, mutations.position[lacks])
        if in_either_order(tables, batch) and np.any(lost != EVERYONE):
            raise InputError(_PROVISIONAL)
        filled.append(_filled(roots, mutations, np.flatnonzero(lacks), lost))
        # Calls that were REF are missing only where the other side varies, which is a bias.
        was_called = side.coverage.uncalled.at(mutations.position[lacks]) != EVERYONE
        coverage = coverage.thinned(not between.is_ref and bool(was_called.any()))
    (old_roots, old_sets), (new_roots, new_sets) = filled
    nodes = roots.listed(mutations.node, mutations.missing)
    topology, nodes[old_roots] = _with_sets(tables.topology, old_sets)
    carriers = carriers_under(batch.topology, roots.listed(node, missing), origin)
    bits, index = distinct(among(new_sets, batch.topology.num_samples, origin), len(origin))
    carriers[:, new_roots] = (bits & pack_bits(origin != NULL))[index].T
    if NULL in origin:
        carriers[:, roots.is_missing] |= pack_bits(origin == NULL)[:, None]
    topology, new_id = with_room_for(topology, slots := first + np.arange(len(origin)))
    joined = grafted(topology, new_id[nodes], roots.is_missing, carriers, slots, threads)
    samples = joined_samples(tables.samples, batch.samples, origin)
    result = roots.placed(
        replace(tables, mutations=mutations, samples=samples, coverage=coverage), *joined
    )
    rows = result.mutations
    is_site = ~rows.alt_is(NO_ALT) | (rows.node != NULL) | (rows.missing != NULL)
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
        batch, home = replace(keep_sites(batch, stays), coverage=batch.coverage), home[stays]
    if batch.origin.provisional_refs and NULL in home:
        graph = replace(graph, origin=graph.origin._replace(provisional_refs=True))
    return graph, oriented(graph.mutations, batch, home, options), len(swapped)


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
            tables = grown(graph, kept, as_ref, job.threads)
        if swaps:
            note(Swaps(swaps))
        count = batch.samples.num_individuals
        tables = covering(tables, kept.mutations.position).named(batch.origin.contig)
        if self.drop_unresolved:
            gone = np.setdiff1d(batch.mutations.position, kept.mutations.position)
            tables = replace(tables, coverage=tables.coverage.lacking(gone).thinned())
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
