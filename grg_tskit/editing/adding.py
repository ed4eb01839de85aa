"""Add individuals to a graph, without building it again."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from ..ancestral.sources import AncestralOptions
from ..checking import proved
from ..conversion.input_options import input_options
from ..conversion.inputs import GraphLike, Input, open_input
from ..core.aliases import AncestralLike, Populations
from ..core.arrays import Array, pack_bits
from ..core.display import Rows
from ..core.errors import InputError, warn
from ..core.phases import logged, work_clock
from ..core.tables import NO_ALT, NULL, Tables
from ..graph import GRG
from ..remapping.attaching import carriers_under
from ..remapping.engine import finish_edit, rebuilt
from ..remapping.options import Options, checked_options
from ..topology.coalescences import counted_if
from ..topology.factoring import LIGHT, factored
from ..topology.sums import node_sizes
from ..validation.outcomes import Rules
from ..validation.sources.joined import JoinedSource
from .flipping import with_source_refs
from .grafting import Roots, grafted, with_room_for
from .joining import (
    batch_samples,
    check_batch,
    check_new_names,
    joined_mutations,
    joined_samples,
    oriented,
)
from .polarization import looked_up, map_flips
from .result import RemapResult, covering


@dataclass(frozen=True, eq=False, repr=False)
class _Grown(RemapResult):
    """Factoring makes every node anew, so the statistics count all as added."""

    num_added: int

    def _summary(self) -> tuple[str, Rows]:
        grg = self.grg
        return "Grown GRG", [
            ("Individuals", f"{grg.num_individuals:,} (+{self.num_added:,})"),
            ("Sites", grg.num_sites),
            ("Nodes", grg.num_nodes),
            ("Edges", grg.num_edges),
            *[("Validation", "passed, strict")] * bool(self.validation),
        ]


def _read_batch(
    opened: Input,
    check: Callable[[Tables], None],
    ancestral: AncestralLike | None,
    validate: bool,
    options: Options,
) -> Tables:
    if ancestral is not None:
        how = AncestralOptions(ancestral)
        tables, lookup, rules = looked_up(opened, how, validate)
        check(tables)
        if lookup.known(False).any():
            tables, _ = finish_edit(map_flips(tables, lookup, how, False, options)[0])
        else:  # A small batch may well have no site that the source resolves.
            rules = Rules()
    else:
        check(tables := opened.tables())
        rules = Rules()
    if validate and (opened.is_converted or opened.options.alters or ancestral is not None):
        proved(tables, opened, rules, opened.options)
    return tables


def _grown(tables: Tables, batch: Tables, origin: Array, as_ref: bool, threads: int) -> Tables:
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
    grown = grafted(topology, new_id[nodes], roots.is_missing, carriers, slots, threads)
    result = roots.placed(replace(tables, mutations=mutations), *grown)
    rows = result.mutations
    is_site = (rows.text(rows.alt) != NO_ALT) | (rows.node != NULL) | (rows.missing != NULL)
    return replace(result, mutations=rows if is_site.all() else rows.take(is_site))


def add_individuals(
    grg: GraphLike,
    batch: GraphLike,
    *,
    absent: Literal["missing", "ref"] = "missing",
    ancestral: AncestralLike | None = None,
    populations: Populations | None = None,
    contig: str | None = None,
    coalescences: bool = False,
    validate: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> RemapResult:
    """Add a batch of individuals after the graph's own. A polarized graph stays polarized.

    :param grg: A `GRG`, or any other input.
    :param batch: Any input with other individuals. It may name a flipped site by either REF.
    :param absent: Where only one of the two has a site, the other's calls are `missing`, as in
        `bcftools merge`, or else the source's `ref`.
    :param ancestral: A source as for `polarize`, for the sites that are new to the graph.
    :param populations: Each new individual's population by name, or a table of the two.
    :param contig: The contig to read from files that have several; by default the graph's.
    :param coalescences: Compute the counts that grapp's GWAS needs, if the graph has none.
    :param validate: Prove the result strictly against both inputs, or else raise `ValidationError`.
    :param threads: By default one a core.
    :param progress: Show progress bars.
    :return: The grown graph.
    """
    if absent not in ("missing", "ref"):
        raise InputError(f"absent must be 'missing' or 'ref', not {absent!r}")
    options = checked_options("add_individuals", {"threads": threads, "progress": progress})
    reading = input_options(contig=contig, threads=threads, progress=progress)
    label = batch if isinstance(batch, str | os.PathLike) else "the batch"
    before = (opened := open_input(grg, reading, keep=validate).check_contig()).tables()
    more = input_options(
        populations=populations,
        contig=contig,
        threads=threads,
        progress=progress,
        keeps_ref_sites=True,
    )
    added = open_input(batch, more, keep=validate).beside(before.origin.contig, label)
    added.check_early(partial(check_new_names, before.samples, label))
    new = _read_batch(added, partial(check_batch, before, label), ancestral, validate, options)
    origin = batch_samples(before.samples, new.samples)
    if validate and opened.is_converted:
        proved(before, opened, Rules(), reading)
    node_sizes(before.topology), node_sizes(new.topology)  # which refuse graphs with diamonds
    before, start = replace(before, mutations=with_source_refs(before.mutations)), work_clock()
    with logged("Adding"):
        turned = oriented(before.mutations, new, label, options)
        tables = _grown(before, turned, origin, absent == "ref", options.threads)
    tables = replace(tables, samples=joined_samples(before.samples, new.samples, origin))
    tables = covering(tables, new.mutations.position).named(new.origin.contig or reading.contig)
    tables = tables.after(
        "add_individuals",
        absent=absent,
        ancestral=ancestral is not None,
        num_added=len(origin) // before.samples.ploidy,
    )
    tables = factored(tables, LIGHT, options.threads, progress)
    is_counted = before.coalescences is not None and before.samples.ploidy == 2
    tables = counted_if(coalescences or is_counted, tables, progress)
    stats = rebuilt(before.topology, tables.topology, len(origin), work_clock() - start)
    source = partial(JoinedSource, before, new, absent == "ref")
    validation = proved(tables, source, Rules(), reading) if validate else None
    return _Grown(GRG(tables), stats, len(origin) // before.samples.ploidy, validation=validation)
