"""Make any graph smaller."""

from ..checking import proved
from ..conversion.input_options import input_options
from ..conversion.inputs import GraphLike, open_input
from ..graph import GRG
from ..topology.coalescences import counted_if
from ..topology.factoring import THOROUGH, factored
from ..topology.sums import node_sizes
from ..validation.outcomes import Rules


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
    options = input_options(contig=contig, threads=threads, progress=progress)
    before = (opened := open_input(grg, options, keep=validate).check_contig()).tables()
    node_sizes(before.topology)  # refuses a graph whose paths cannot even be counted
    tables = factored(before, THOROUGH, options.threads, progress)
    tables = tables.named(options.contig).after("optimize")
    tables = counted_if(
        before.coalescences is not None and before.samples.ploidy == 2, tables, progress
    )
    if validate:
        proved(tables, opened, Rules(), options)
    return GRG(tables)
