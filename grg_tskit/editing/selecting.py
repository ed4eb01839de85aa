"""Take part of a graph, by individual, population, region and frequency."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from ..conversion.input_options import input_options
from ..conversion.inputs import GraphLike, open_input
from ..core.aliases import Individuals, Region
from ..core.errors import InputError, fraction, warn
from ..core.tables import NULL
from ..graph import GRG
from ..queries import subsetting


def subset(
    grg: GraphLike,
    *,
    individuals: Individuals | None = None,
    population: str | int | Iterable[str | int] | None = None,
    region: Region | None = None,
    min_frequency: float = 0.0,
    max_frequency: float = 1.0,
    contig: str | None = None,
    progress: bool = False,
) -> GRG:
    """Keep the individuals and the sites that meet all the conditions given.

    A site's frequency is the share of its calls that are not REF, among the kept samples.

    :param grg: A `GRG`, or any other input.
    :param individuals: Keep only these, in this order: names, ids, a mask, or a file of names.
    :param population: Keep only the samples of this population, or of these.
    :param region: Keep only the sites from `left` up to, but not including, `right`.
    :param min_frequency: Keep only the sites with at least this frequency.
    :param max_frequency: Keep only the sites with at most this frequency.
    :param contig: The contig to read. A graph that knows its own must be of that one.
    :param progress: Show progress bars.
    :return: The graph. If samples were chosen, it lacks the mutations that none of them carries.
    """
    limits = fraction("min_frequency", min_frequency), fraction("max_frequency", max_frequency)
    if limits[0] > limits[1]:
        raise InputError(f"min_frequency, {limits[0]}, is above max_frequency, {limits[1]}")
    options = input_options(
        individuals=individuals, region=region, contig=contig, progress=progress
    )
    opened = open_input(grg, options).check_contig()
    if population is not None:
        population = list(population) if isinstance(population, Iterator) else population
        opened.check_early(partial(subsetting.in_populations, given=population))
    part = opened.tables().named(options.contig)
    if population is not None:
        part = subsetting.keep_samples(part, subsetting.in_populations(part.samples, population))
    elif individuals is not None and NULL in part.mutations.node:  # A cohort keeps all its lines.
        part = subsetting.keep_samples(part, np.arange(part.topology.num_samples))
    if limits != (0, 1):
        part = subsetting.keep_frequencies(part, *limits)
    if not len(part.mutations):
        warn("no site meets the conditions, so the subset has none")
    return GRG(part)
