"""Give each flipped site its source's REF again."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from ..checking import proved
from ..conversion.input_options import input_options
from ..conversion.inputs import GraphLike, open_input
from ..core.arrays import any_in_run
from ..core.errors import warn
from ..core.labels import texts_of
from ..core.tables import NULL, Mutations, code_alleles
from ..graph import GRG
from ..remapping.engine import finish_edit, map_edit
from ..remapping.options import RemapOptions, checked_options, shows_options
from ..validation.graph_sites import GraphSource
from ..validation.outcomes import Rules
from .flipping import flip, former_refs
from .result import RemapResult


def _with_source_refs(mutations: Mutations) -> Mutations:
    """Give a flipped site its source REF as an ALT that nobody carries, if that was deleted."""
    first = mutations.site_offsets[:-1]
    is_lost = mutations.is_flipped[first] & ~any_in_run(
        mutations.is_source_ref, mutations.site_offsets
    )
    if not is_lost.any():
        return mutations
    rows = mutations.take(first[is_lost])
    alleles, codes = code_alleles([*rows.text(rows.ref), *texts_of(rows.source_ref, len(rows))])
    ref, alt = codes.reshape(2, -1)
    nobody = np.full(len(rows), NULL, np.int32)
    rows = replace(
        rows, ref=ref, alt=alt, node=nobody, alleles=alleles, identifier=None, filter=None
    )
    return Mutations.join([mutations, rows])


@shows_options
def unpolarize(
    grg: GraphLike,
    *,
    contig: str | None = None,
    coalescences: bool = False,
    validate: bool = False,
    **remapper: Unpack[RemapOptions],
) -> RemapResult:
    """Make each site's REF the one that its source had. No haplotype's allele changes.

    :param grg: A `GRG`, or any other input.
    :param contig: The contig to read, if the input is a cohort that has several.
    :param coalescences: Compute the counts that grapp's GWAS needs, if the graph has none.
    :param validate: Prove the result strictly against `grg`, or else raise `ValidationError`.
    :return: The graph, which still has its `sites_ancestral`, and the work that it took.
    """
    options = checked_options("unpolarize", remapper)
    reading = input_options(contig=contig, threads=options.threads, progress=options.progress)
    before = (opened := open_input(grg, reading, keep=validate).check_contig()).tables()
    if before.mutations.ancestral is None and before.mutations.source_ref is None:
        warn("the graph remembers no polarization, so every REF stays as it is")
    if validate and opened.is_converted:
        proved(before, opened, Rules(), reading)
    before = replace(before, mutations=(mutations := _with_source_refs(before.mutations)))
    rows = np.flatnonzero(mutations.is_source_ref)
    flipped, first = np.unique(
        mutations.site_offsets.searchsorted(rows, "right") - 1, return_index=True
    )
    edited = flip(
        mutations, flipped, rows[first], before.topology.num_nodes, np.ones(len(mutations), bool)
    )
    tables = before.named(reading.contig).after("unpolarize")
    targets = former_refs(tables, flipped)
    result, stats = finish_edit(
        map_edit(tables, edited.mutations, targets, options, bool(coalescences))
    )
    rules = Rules(restored=mutations)
    validation = proved(result, lambda: GraphSource(before), rules, reading) if validate else None
    return RemapResult(GRG(result), stats, validation=validation)
