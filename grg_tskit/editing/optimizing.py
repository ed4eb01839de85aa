"""Make any graph smaller."""

import numpy as np

from ..checking import proved
from ..conversion.input_options import input_options
from ..conversion.inputs import GraphLike, open_input
from ..core.errors import whole_number
from ..core.progress import progress_bar
from ..graph import GRG
from ..topology.coalescences import counted_if
from ..topology.factoring import THOROUGH, factored
from ..topology.sums import node_sizes
from ..validation.outcomes import Rules
from .grafting import regrafted

_PARTS = 8


def optimize(
    grg: GraphLike,
    *,
    rounds: int = 0,
    contig: str | None = None,
    validate: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> GRG:
    """Give shared children and shared parents a node of their own, so that fewer edges remain.

    :param grg: A `GRG`, or any other input.
    :param rounds: So many times, first take out an eighth of the samples after another, and add
        them back as `add_individuals` would. It is slow, and gives the smallest graphs.
    :param contig: The contig to read, if the input is a cohort that has several.
    :param validate: Prove the result strictly against `grg`, or else raise `ValidationError`.
    :param threads: By default one a core.
    :param progress: Show progress bars.
    :return: A graph with the same mutations, genotypes and samples, and with coalescence counts
        if `grg` has them.
    """
    rounds = whole_number("rounds", rounds, 0, 1000)
    options = input_options(contig=contig, threads=threads, progress=progress)
    before = (opened := open_input(grg, options, keep=validate).check_contig()).tables()
    node_sizes(before.topology)  # refuses a graph whose paths cannot even be counted
    tables, count = before, before.topology.num_samples
    parts = np.array_split(np.arange(count), min(_PARTS, count)) * rounds * (count > 1)
    with progress_bar(progress and rounds > 0, "Rounds", len(parts), "parts") as advance:
        for slots in parts:
            tables = regrafted(tables, slots, options.threads)
            advance(1)
    tables = factored(tables, THOROUGH, options.threads, progress)
    if rounds and len(tables.topology.children) > len(before.topology.children):
        tables = factored(before, THOROUGH, options.threads, progress)
    tables = tables.named(options.contig).after("optimize", rounds=rounds or None)
    tables = counted_if(
        before.coalescences is not None and before.samples.ploidy == 2, tables, progress
    )
    if validate:
        proved(tables, opened, Rules(), options)
    return GRG(tables)
