"""Give each flipped site its source's REF again."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from ..checking import proved
from ..conversion.input_options import input_options
from ..conversion.inputs import GraphLike, open_input
from ..core.errors import warn
from ..graph import GRG
from ..remapping.options import RemapOptions, checked_options, shows_options
from ..validation.graph_sites import GraphSource
from ..validation.outcomes import Rules
from .flipping import turned, with_source_refs
from .result import RemapResult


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
    before = replace(before, mutations=(mutations := with_source_refs(before.mutations)))
    tables, rows = (
        before.named(reading.contig).after("unpolarize"),
        np.flatnonzero(mutations.is_source_ref),
    )
    result, stats = turned(tables, rows, options, bool(coalescences))
    rules = Rules(restored=mutations)
    validation = proved(result, lambda: GraphSource(before), rules, reading) if validate else None
    return RemapResult(GRG(result), stats, validation=validation)
