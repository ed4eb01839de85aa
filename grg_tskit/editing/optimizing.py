"""Make any graph smaller."""

from functools import partial

from ..conversion.inputs import GraphLike, as_grg, loaded
from ..formats.contigs import contig_option
from ..graph import GRG
from ..remapping.options import checked_options
from ..topology.coalescences import with_coalescences
from ..topology.factoring import THOROUGH, factored
from ..topology.sums import node_sizes
from ..validation.entry import open_source
from ..validation.outcomes import Rules
from .result import proved


def optimize(
    grg: GraphLike,
    *,
    contig: str | None = None,
    validate: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> GRG:
    """Give shared children and shared parents a node of their own, so that fewer edges remain.

    :param grg: A `GRG`, or any other input.
    :param contig: The contig to read, if the input is a cohort that has several.
    :param validate: Prove the result strictly against `grg`, or else raise `ValidationError`.
    :param threads: By default one a core.
    :param progress: Show progress bars.
    :return: A graph with the same mutations, genotypes and samples, and with coalescence counts
        if `grg` has them.
    """
    options = checked_options("optimize", {"threads": threads, "progress": progress})
    contig, original = contig_option(contig), loaded(grg) if validate else grg
    before = as_grg(original, progress, contig)._tables
    node_sizes(before.topology)  # refuses a graph whose paths cannot even be counted
    tables = factored(before, THOROUGH, options.threads, progress).named(contig).after("optimize")
    if before.coalescences is not None and before.samples.ploidy == 2:
        tables = with_coalescences(tables, progress)
    if validate:
        opening = partial(open_source, original, tables, contig=contig, threads=options.threads)
        proved(tables, opening, Rules(), options)
    return GRG(tables)
