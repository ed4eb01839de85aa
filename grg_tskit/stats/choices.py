"""The sets of samples, and the contigs, that a statistic is of. A graph is one contig."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..core.aliases import SampleSets, Windows
from ..core.arrays import Array
from ..core.display import abridged
from ..core.errors import InputError
from ..core.individuals import in_study, is_named, population_id, population_names, sample_ids
from ..core.labels import set_samples
from ..core.paths import PathLike
from ..core.tables import NULL, Samples, Tables
from ..formats.contigs import Contig, choose_contig
from ..topology.sums import count_above


class Population(str):
    """A name that means a population, even if an individual has it too."""


def _ids(listed: Any, samples: Samples) -> Array:
    if isinstance(listed, Population):
        return np.flatnonzero(samples.population == population_id(listed, samples))
    return sample_ids("a sample set", listed, samples)


def listed_sets(sample_sets: Any) -> Any:
    """A mapping's values are its sets, in its order. Its keys only label them."""
    if not isinstance(sample_sets, Mapping):
        return sample_sets
    return [[ids] if np.isscalar(ids) else ids for ids in sample_sets.values()]


def existing(tables: Tables) -> Array:
    """Flags for the haplotypes that a contig has: no male's second on X, and no female's on Y.

    One does not exist if it has no call anywhere, or if the calls are too short for it at most
    sites. It takes most, since males are diploid at the ends of X.
    """
    mutations, count = tables.mutations, tables.topology.num_samples
    exists = np.ones(count, bool)
    if not mutations.has_missing:
        return exists
    if (absent := mutations.by_site(mutations.absent)) is not None:
        (entries, index), times_absent = absent.entries(), np.zeros(count, np.int64)
        for entry, sites in zip(entries, np.bincount(index, minlength=len(entries)), strict=True):
            times_absent[set_samples(entry)] += sites
        exists = 2 * times_absent <= len(index)
    if mutations.missing.min() != NULL:
        exists &= count_above(tables.topology, mutations.missing)[:count] < len(mutations)
    return exists


def membership_of(samples: Samples, sample_sets: Any) -> tuple[Array, bool]:
    """Flags, sets by samples, and whether the sets came as a list of them.

    As in tskit, a flat list is a single set, but each name of a population is a set of its own.
    """
    if sample_sets is None:
        if not (study := in_study(samples)).any():
            raise InputError(
                "everyone in the graph is an outgroup, or its file is too old to show who is not. "
                "Name the samples to count, or polarize it by its outgroup again"
            )
        return study[None], False
    if not isinstance(sample_sets, Iterable):
        raise InputError("sample_sets must be a list of lists of samples")
    if isinstance(sample_sets, str):
        listed, nested = [sample_sets], False
    else:
        listed = list(listed_sets(sample_sets))
        populations = {*population_names(samples), *(n for n in listed if type(n) is Population)}
        nested = not listed or any(
            item in populations if isinstance(item, str) else not np.isscalar(item)
            for item in listed
        )
    sets = [_ids(ids, samples) for ids in (listed if nested else [listed])]
    if not sets or not all(map(len, sets)):
        empty = [item for item, ids in zip(listed, sets, strict=False) if not len(ids)]
        cause = f": {str(empty[0])!r} has no samples" if is_named(empty) else ""
        raise InputError(f"sample_sets must hold at least one set, and no empty one{cause}")
    flags = np.zeros((len(sets), len(samples.population)), bool)
    for index, ids in enumerate(sets):
        flags[index, ids] = True
    return flags, nested


def studied_individuals(samples: Samples) -> Array:
    """All but the outgroups. A study of nobody is refused."""
    return np.flatnonzero(membership_of(samples, None)[0][0, :: samples.ploidy])


AnyWindows: TypeAlias = Windows | Mapping[str, Windows] | None
ContigNames: TypeAlias = Iterable[str] | None


def choose_contigs(source: PathLike, names: list[str], wanted: Iterable[str]) -> list[str]:
    """The names that are meant, each once and in their own order."""
    if isinstance(wanted, str) or not isinstance(wanted, Iterable):
        wanted = [wanted]
    if not names:
        raise InputError("the graph has one contig, with no name by which to choose it")
    exact = set(names)
    found = {n if n in exact else choose_contig(source, names, n) for n in map(str, wanted)}
    if not found:
        raise InputError("contigs is empty")
    return [name for name in names if name in found]


def with_windows(
    source: str, contigs: list[Contig], wanted: ContigNames, windows: AnyWindows
) -> list[Contig]:
    """The wanted contigs, each with its own windows. By default, all that `windows` names."""
    named = {contig.name: contig for contig in contigs if contig.name is not None}
    if wanted is not None:
        contigs = [named[name] for name in choose_contigs(source, list(named), wanted)]
    if not isinstance(windows, Mapping):
        if len(contigs) > 1 and not (windows is None or isinstance(windows, str)):
            raise InputError("a genome's windows are a mapping from contig to breakpoints")
        return [contig._replace(windows=windows) for contig in contigs]
    windows_of: dict[str | None, Windows] = {
        name if name in named else choose_contigs(source, list(named), name)[0]: breaks
        for name, breaks in windows.items()
    }
    if wanted is None:
        contigs = [contig for contig in contigs if contig.name in windows_of]
    if not contigs or any(windows_of.get(contig.name) is None for contig in contigs):
        raise InputError("windows must be a mapping from each chosen contig to breakpoints")
    return [contig._replace(windows=windows_of[contig.name]) for contig in contigs]


def check_one_ploidy(contigs: list[Contig], other_way: str = "") -> None:
    names = defaultdict[int, list[str | None]](list)
    for contig in contigs:
        names[contig.ploidy].append(contig.name)
    if len(names) > 1:
        each = "; ".join(f"{ploidy} on {abridged(own)}" for ploidy, own in names.items())
        raise InputError(
            f"the contigs differ in ploidy ({each}), and so in their samples. Choose contigs "
            f"of one ploidy, with --contig for each (contigs in Python){other_way}"
        )


def sets_across(contigs: list[Contig], sample_sets: Any) -> SampleSets | None:
    """Sample sets that can be read once for each contig, and mean the same people on all."""
    sample_sets = listed_sets(sample_sets)
    if isinstance(sample_sets, Iterator | list | tuple):
        sample_sets = [list(s) if isinstance(s, Iterator) else s for s in sample_sets]
    if isinstance(sample_sets, Iterable) and not all(
        isinstance(item, str) or is_named(item) for item in sample_sets
    ):
        check_one_ploidy(contigs, ", or give names of individuals or populations, not ids or masks")
    return sample_sets
