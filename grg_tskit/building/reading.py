"""How to read a source, and the ploidy, names and populations that its samples then get."""

import contextlib
import numbers
import os
import unicodedata
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from ..core.aliases import Ids, Names, PositionTransform, TreeSequence
from ..core.arrays import Array
from ..core.display import abridged
from ..core.errors import InputError, warn, whole_number
from ..core.individuals import haplotype_names, ploidy_of
from ..core.labels import Labels, to_bytes
from ..core.paths import PathLike
from ..core.settings import Options, checked, incidental
from ..core.tables import MAX_ID_BYTES, MAX_PLOIDY, NULL, Samples, default_names
from ..formats.files import as_path, is_stream
from ..formats.registry import COHORTS, file_kind, open_cohort
from ..formats.text.name_tables import NewNames, PopulationTable
from ..formats.tree_sequences.trees_reader import population_metadata, stored_facts

_Table = TypeVar("_Table")


def list_or_table(what: str, given: Any, table: Callable[[PathLike], _Table]) -> list[Any] | _Table:
    """An option that lists individuals, or names a cohort or a table that does."""
    if isinstance(given, str | os.PathLike):
        if isinstance(given, str) and not os.path.exists(given):
            raise InputError(f"{what} must be a list, or a file's path; there is no file {given!r}")
        if not is_stream(as_path(given)) and file_kind(given) in COHORTS:
            return list(open_cohort(given).names)
        return table(given)
    if not isinstance(given, Iterable):
        raise InputError(f"{what} must be a list, or a file's path, not {type(given).__name__}")
    return list(given)


@lru_cache(1)  # Each contig of a genome has the same.
def _are_plain(names: tuple[Any, ...]) -> bool:
    if {*map(type, names)} != {str} or len({*names} - {""}) < len(names):
        return False
    return 4 * max(map(len, names)) <= MAX_ID_BYTES


def checked_names(names: Iterable[Any], what: str = "individual_names") -> tuple[str, ...]:
    names, seen = tuple(names), set()
    with contextlib.suppress(TypeError):  # The loop says what is wrong.
        if _are_plain(names):
            return names
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"{what} must be a list of strings")
        if name in seen:
            raise InputError(f"{what} must all differ, but {str(name)!r} is repeated")
        if not 0 < len(to_bytes(name)) <= MAX_ID_BYTES:
            raise InputError(
                f"individual name {name[:30]!r} takes {len(to_bytes(name)):,} bytes, "
                f"but a .grg holds ids of 1 to {MAX_ID_BYTES}"
            )
        seen.add(name)
    return tuple(map(str, names))


def _new_names(what: str, given: Names) -> tuple[str, ...] | NewNames:
    listed = list_or_table(what, given, NewNames)
    return listed if isinstance(listed, NewNames) else checked_names(listed)


def _populations(_: str, given: Any) -> PopulationTable:
    if isinstance(given, str | os.PathLike):
        return PopulationTable(given)
    pairs = list(given.items()) if hasattr(given, "items") else [(None, None)]
    if not all(isinstance(n, str) and isinstance(p, str | numbers.Integral) for n, p in pairs):
        raise InputError("populations must map each name to a population, or be a file's path")
    return PopulationTable({str(name): str(population) for name, population in pairs})


class Reading(Options):
    """The files that the options name are read by now.

    New names come first, so `populations` and a selection's `individuals` go by those.
    """

    ploidy: int | None = checked(None, partial(whole_number, minimum=1, maximum=MAX_PLOIDY))
    individual_names: tuple[str, ...] | NewNames | None = checked(None, _new_names)
    populations: PopulationTable | None = checked(None, _populations)
    all_sites: bool = False
    #: These four are for a tree sequence.
    samples: Ids | None = None
    isolated_as_missing: bool = True
    position_transform: PositionTransform | None = None
    drop_times: bool = False
    #: For an array, which does not say so itself: whether its calls are phased.
    phased: bool | None = None
    #: A site at which everyone has REF gets a mutation with no ALT, which says that it was called.
    keeps_ref_sites: bool = False
    #: Whether the contig that is asked for replaces the name that a graph has.
    renames: bool = False
    warns_of_lost_phase: bool = True
    #: Whether each file of a folder gets all the individuals that any of them has.
    widens: bool = True
    threads: int = incidental(1)
    progress: bool = incidental(False)

    @property
    def relabels(self) -> bool:
        return any(o is not None for o in (self.ploidy, self.individual_names, self.populations))

    def new_names(self, names: Sequence[str]) -> tuple[str, ...] | None:
        """The names that replace all of a source's own, if it gets any."""
        if isinstance(self.individual_names, NewNames):
            return checked_names(self.individual_names.replacing(names))
        return self.individual_names

    def population_of(self, names: Sequence[str] | None) -> dict[str, str] | None:
        """Read the table against all of a source's names, once they are the new ones."""
        return None if self.populations is None else self.populations.of(names or ())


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
    outgroups = tuple(sorted({haplotype // ploidy for haplotype in samples.outgroups}))
    return replace(samples, ploidy=ploidy, individual_ids=tuple(names), outgroups=outgroups)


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
            raise InputError(
                f"populations has both {other!a} and {population!a}. Spell them alike if they are "
                "one population, or else give them names that differ more"
            )
    index = {population: number for number, population in enumerate(used)}
    ids = np.array([index[table[name]] if name in table else NULL for name in names], np.int32)
    return replace(samples, population=np.repeat(ids, samples.ploidy), populations=tuple(used))


def with_outgroups(samples: Samples, individuals: Iterable[int]) -> Samples:
    """Whoever has served as an outgroup before stays one, unless that is everyone.

    Everyone is, in an older file that does not show who was.
    """
    is_everyone = len(samples.outgroups) * samples.ploidy == len(samples.population)
    known = {*individuals, *(() if is_everyone else samples.outgroups)}
    return replace(samples, outgroups=tuple(sorted(known or samples.outgroups)))


def individuals_named(samples: Samples, names: Container[str]) -> list[int]:
    return [index for index, name in enumerate(samples.names) if name in names]


def cohort_samples(
    names: tuple[str, ...], columns: list[int] | None, populations: Mapping[str, str] | None
) -> Samples:
    """One sample for each of a cohort's chosen individuals, whose ploidy is not yet known."""
    chosen = checked_names([names[c] for c in columns] if columns else names, "the sample names")
    bare = Samples(1, True, np.full(len(chosen), NULL, np.int32), (), chosen)
    samples, gone = populated(bare, populations), set(names) - set(chosen)
    # A population can bear the name of someone who is left out, as a PLINK family often does.
    return replace(samples, populations=tuple("" if p in gone else p for p in samples.populations))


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
    is_outgroup = np.isin(individual[::ploidy], stored_facts(ts).get("outgroups", ()))
    return relabelled(with_outgroups(samples, np.flatnonzero(is_outgroup).tolist()), reading)
