"""The sample table of a converted graph: ploidy, individuals' names and populations."""

import unicodedata
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..core.aliases import TreeSequence
from ..core.arrays import Array
from ..core.display import abridged
from ..core.errors import InputError, warn
from ..core.individuals import default_names, haplotype_names, ploidy_of
from ..core.labels import Labels
from ..core.tables import NULL, Samples
from ..formats.tree_sequences.trees_reader import population_metadata
from .reading import Reading, checked_names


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


def _regrouped(samples: Samples, ploidy: int) -> Samples:
    count = len(samples.population)
    if samples.ploidy != 1:
        raise InputError(
            f"the input's individuals have ploidy {samples.ploidy}, so it cannot be {ploidy}"
        )
    if count % ploidy:
        raise InputError(f"{count:,} samples do not make whole individuals of ploidy {ploidy}")
    old = samples.individual_ids or ()
    names = [name.rpartition("_")[0] for name in old[::ploidy]]
    if not old or list(old) != [f"{name}_{slot}" for name in names for slot in range(ploidy)]:
        names = list(default_names(count // ploidy))
    elif names == ["tsk"]:
        names = ["tsk_0"]
    return replace(samples, ploidy=ploidy, individual_ids=tuple(names))


def relabelled(samples: Samples, reading: Reading) -> Samples:
    """The samples with the ploidy and the names that the options give."""
    if reading.ploidy not in (None, samples.ploidy):
        samples = _regrouped(samples, int(reading.ploidy or 1))
    if (names := reading.new_names(samples.individual_ids or ())) is None:
        return samples
    count, hint = len(samples.population), ""
    if len(names) * samples.ploidy != count:
        if samples.ploidy == 1 and names and count % len(names) == 0:
            hint = f"; if the samples are their haplotypes, pass --ploidy {count // len(names)}"
        raise InputError(
            f"{len(names):,} individual_names for {count // samples.ploidy:,} individuals{hint}"
        )
    return replace(samples, individual_ids=names)


def populated(samples: Samples, table: Mapping[str, str] | None) -> Samples:
    """The samples in the populations that a table gives their names, in the table's order."""
    if table is None:
        return samples
    names = samples.individual_ids or ()
    absent = [name for name in names if name not in table]
    if len(absent) == len(names):
        raise InputError(f"populations names none of the individuals chosen: {abridged(names, 3)}")
    if absent:
        warn(f"populations lacks {len(absent):,} individuals, who get none: {abridged(absent, 4)}")
    present = set(names)
    used = dict.fromkeys(population for name, population in table.items() if name in present)
    spellings: dict[str, str] = {}
    for population in used:
        plain = unicodedata.normalize("NFKC", population).casefold().rstrip(".")
        if (other := spellings.setdefault(plain, population)) != population:
            warn(f"populations has both {other!a} and {population!a}, which were kept apart")
    index = {population: number for number, population in enumerate(used)}
    ids = np.array([index[table[name]] if name in table else NULL for name in names], np.int32)
    return replace(samples, population=np.repeat(ids, samples.ploidy), populations=tuple(used))


def cohort_samples(
    names: tuple[str, ...], columns: list[int] | None, populations: Mapping[str, str] | None
) -> Samples:
    """One sample for each of a cohort's chosen individuals, whose ploidy is not yet known."""
    chosen = checked_names([names[c] for c in columns] if columns else names, "the sample names")
    return populated(
        Samples(1, True, np.full(len(chosen), NULL, np.int32), (), chosen), populations
    )


def tree_samples(ts: TreeSequence, nodes: Array, reading: Reading) -> Samples:
    individual = ts.nodes_individual[nodes]
    ploidy, lost = ploidy_of(individual)
    if lost and reading.ploidy not in (None, 1):
        raise InputError(
            f"the tree sequence has individuals of its own, and not all of ploidy {reading.ploidy} "
            "with their samples adjacent"
        )
    if lost and reading.ploidy is None:
        warn(
            "the samples are not in adjacent runs of one size for each individual, so the graph "
            "is haploid and does not record which samples belong together"
        )
    names = tuple(_default_names(ts, nodes, individual, ploidy))
    samples = Samples(
        ploidy,
        True,
        ts.nodes_population[nodes],
        population_metadata(ts),
        names,
        Labels.of_ids(nodes),
    )
    return relabelled(samples, reading)
