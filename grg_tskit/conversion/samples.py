"""The sample table of a converted graph: ploidy, individuals' names and populations."""

from collections.abc import Iterable

import numpy as np

from ..core.aliases import TreeSequence
from ..core.arrays import Array
from ..core.errors import InputError, warn
from ..core.individuals import haplotype_names, ploidy_of
from ..core.tables import MAX_ID_BYTES, NULL, Samples, to_bytes
from ..formats.trees import population_metadata


def _default_names(ts: TreeSequence, nodes: Array, individual: Array, ploidy: int) -> list[str]:
    """The names that `ts.write_vcf` gives, and `node_N` for what it has no name for."""
    if np.all(individual == NULL) and np.all(ts.nodes_individual[ts.samples()] == NULL):
        rank = np.full(ts.num_nodes, NULL)
        rank[ts.samples()] = np.arange(ts.num_samples)
        individual = rank[nodes]
    names = [
        f"node_{node}" if number == NULL else f"tsk_{number}"
        for number, node in zip(
            individual[::ploidy].tolist(), nodes[::ploidy].tolist(), strict=True
        )
    ]
    return haplotype_names(names) if ploidy == 1 else names


def _checked_names(given: Iterable[str], count: int) -> list[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else None
    if names is None or not all(isinstance(name, str) for name in names):
        raise InputError("individual_names must be a list of strings")
    if len(names) != count:
        raise InputError(f"{len(names):,} individual_names for {count:,} individuals")
    if len(set(names)) != count:
        raise InputError("individual_names must all differ")
    for name in names:
        if not 0 < len(to_bytes(name)) <= MAX_ID_BYTES:
            raise InputError(
                f"individual name {name[:30]!r} takes {len(to_bytes(name)):,} bytes, "
                f"but a .grg holds ids of 1 to {MAX_ID_BYTES}"
            )
    return [str(name) for name in names]


def sample_table(ts: TreeSequence, nodes: Array, individual_names: Iterable[str] | None) -> Samples:
    individual = ts.nodes_individual[nodes]
    ploidy, lost = ploidy_of(individual)
    if lost:
        warn(
            "the samples are not in adjacent runs of one size for each individual, so the graph "
            "is haploid and does not record which samples belong together"
        )
    if individual_names is None:
        names = _default_names(ts, nodes, individual, ploidy)
    else:
        names = _checked_names(individual_names, len(nodes) // ploidy)
    return Samples(ploidy, True, ts.nodes_population[nodes], population_metadata(ts), tuple(names))
