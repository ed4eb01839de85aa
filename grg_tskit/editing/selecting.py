"""Take part of a graph, by individual, population, region and frequency."""

from collections.abc import Iterable

import numpy as np

from ..conversion.inputs import GraphLike, converted, is_cohort
from ..core.aliases import Individuals, Region
from ..core.errors import InputError, fraction, warn
from ..formats.input_options import input_options
from ..graph import GRG
from ..queries.subsetting import keep_mutations


def _in_populations(grg: GRG, given: str | int | Iterable[str | int]) -> GRG:
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    chosen = np.zeros(grg.num_samples, bool)
    for name in names:
        chosen[grg.samples(name)] = True
    return grg.keep_samples(chosen)


def _by_frequency(grg: GRG, lowest: float, highest: float) -> GRG:
    """Whole sites go: to drop one ALT of several would give its carriers REF."""
    counts = grg.allele_counts()
    called = grg.num_samples - counts.missing
    frequency = (called - counts.ref) / np.maximum(called, 1)
    tables = keep_mutations(grg._tables, (lowest <= frequency) & (frequency <= highest))
    return GRG(tables.after("subset", min_frequency=lowest, max_frequency=highest))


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
    :param contig: The contig to read, and for the graph to remember.
    :param progress: Show progress bars.
    :return: The graph. If samples were chosen, it lacks the mutations that none of them carries.
    """
    limits = fraction("min_frequency", min_frequency), fraction("max_frequency", max_frequency)
    if limits[0] > limits[1]:
        raise InputError(f"min_frequency, {limits[0]}, is above max_frequency, {limits[1]}")
    options = input_options(individuals=individuals, region=region)
    part = converted(grg, options, contig=contig, progress=progress)
    if population is not None:
        part = _in_populations(part, population)
    elif individuals is not None and is_cohort(grg) and not part.allele_counts().alt.all():
        part = part.keep_samples(part.samples())  # A cohort's graph has all its lines.
    part = part if limits == (0, 1) else _by_frequency(part, *limits)
    if not part.num_mutations:
        warn("no site meets the conditions, so the subset has none")
    return part
