"""How a list of haplotypes is grouped into individuals and populations."""

import json
import re
import unicodedata
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import starmap
from typing import Any

import numpy as np

from .arrays import Array, distinct_ids, run_offsets
from .display import abridged
from .errors import InputError, whole_number
from .tables import MAX_PLOIDY, NULL, Samples

#: Spaces and invisible marks that editors and web pages leave around a value.
BLANKS = " \t\r\xa0\u2002\u2003\u2009\u200b\ufeff\u202f\u3000"
#: Control characters, line separators, and the stand-ins for bytes that are not UTF-8.
NOT_IN_A_NAME = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def is_name(text: object) -> bool:
    return isinstance(text, str) and text != "" and not NOT_IN_A_NAME.search(text)


def _as_seen(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).strip(BLANKS).split())


class Spellings:
    """Finds the name that a text means: itself, or else the only one that looks the same."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact, self._alike = set(names), dict[str, str | None]()
        for name in self._exact:
            seen = _as_seen(name)
            self._alike[seen] = None if seen in self._alike else name

    def __contains__(self, text: str) -> bool:
        return self.meant(text) in self._exact

    def meant(self, text: str) -> str:
        """A text that means no name comes back as it is."""
        if text in self._exact or not isinstance(text, str):
            return text
        return self._alike.get(_as_seen(text)) or text


class Listing(ABC):
    """A list of names that can be read only once it is known which names there are."""

    @abstractmethod
    def among(self, names: Sequence[str]) -> list[str]:
        """What it lists, in its order, with any that is not one of `names`."""


def ploidy_of(individual: Array) -> tuple[int, bool]:
    """The ploidy, given each sample's individual or NULL, and whether it loses a grouping."""
    sizes = np.bincount(individual[individual != NULL], minlength=1)
    ploidy = int(sizes.max())
    if ploidy <= 1:
        return 1, False
    whole_runs = np.all(np.diff(run_offsets(individual)) == ploidy) and NULL not in individual
    return (ploidy, False) if whole_runs and ploidy <= MAX_PLOIDY else (1, True)


def make_room(taken: Array, carriers: Array, movable: Array | bool) -> Array:
    """Move an allele to its individual's free haplotypes where it is on one that is taken.

    The flags are individuals by ploidy. Return the individuals that still have a clash.
    """
    clash, dosage = (taken & carriers).any(axis=1), carriers.sum(axis=1, keepdims=True)
    moved = clash & movable & ((~taken).sum(axis=1) >= dosage[:, 0])
    carriers[moved] = (~taken & (np.cumsum(~taken, axis=1) <= dosage))[moved]
    return clash & ~moved


def haplotype_names(names: list[str]) -> list[str]:
    """Tell apart the haplotypes that share an individual's name, as `name_0`, `name_1`."""
    total = Counter(names)
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        distinct.append(name if total[name] == 1 else f"{name}_{seen[name]}")
        seen[name] += 1
    return distinct


def population_name(index: int, metadata: str) -> str:
    """The `name` in a population's JSON metadata, or else its text, or else `pop_N`."""
    try:
        name = json.loads(metadata)["name"]
    except (ValueError, TypeError, KeyError, RecursionError):
        name = None
    if isinstance(name, str):
        return name
    return metadata if is_name(metadata) else f"pop_{index}"


def samples_of(individuals: Array, ploidy: int) -> Array:
    return (individuals[:, None] * ploidy + np.arange(ploidy)).ravel().astype(np.int32)


def in_study(samples: Samples) -> Array:
    """Flags for the samples of a query's default set, which is everyone but the outgroups."""
    flags = np.ones((samples.num_individuals, samples.ploidy), bool)
    flags[list(samples.outgroups)] = False
    return flags.ravel()


_ADVICE = {"outgroup": ". Put spaces between outgroups, and list them among --individuals too"}


def named_ids(what: str, given: Any, names: tuple[str, ...] | None, count: int) -> Array:
    """Check an argument that lists individuals by name, by id or as a mask, and keep its order."""
    if isinstance(given, Listing):
        given = given.among(names or ())
    if isinstance(given, Iterable) and not isinstance(given, str | np.ndarray):
        given = list(given)
    if isinstance(given, str) or not np.size(given) or not isinstance(np.ravel(given)[0], str):
        return distinct_ids(what, given, count)
    index = {name: number for number, name in enumerate(names or ())}
    if not all(name in index for name in given):
        given = list(map(Spellings(index).meant, given))
    if unknown := [name for name in given if name not in index]:
        raise InputError(
            f"{what}: no individual is named {abridged(map(repr, map(str, unknown)), 4)}; "
            f"the names are {abridged(index, 4) or 'not known'}{_ADVICE.get(what, '')}"
        )
    if repeated := [name for name, uses in Counter(given).items() if uses > 1]:
        raise InputError(f"{what}: {str(repeated[0])!r} is repeated")
    return np.array([index[name] for name in given], np.int32)


def individual_ids(what: str, given: Any, samples: Samples) -> Array:
    """The same for a graph's individuals, where a population's name stands for all of its own."""
    if isinstance(given, Listing):
        given = given.among((*(samples.individual_ids or ()), *population_names(samples)))
    if isinstance(given, Iterator):
        given = list(given)
    if isinstance(given, list | tuple) and is_named(given):
        populations = population_names(samples)
        if any(name in populations and name not in samples.individual_index for name in given):
            chosen = sample_ids(what, given, samples) // samples.ploidy
            return np.array(list(dict.fromkeys(chosen.tolist())), np.int32)
    return named_ids(what, given, samples.individual_ids, samples.num_individuals)


def population_names(samples: Samples) -> tuple[str, ...]:
    return tuple(starmap(population_name, enumerate(samples.populations)))


def population_id(given: int | str, samples: Samples) -> int:
    """Check an argument that gives a population by name or by id."""
    if not isinstance(given, str):
        return whole_number("population", given, NULL, len(samples.populations) - 1)
    if (names := population_names(samples)).count(given) != 1:
        raise InputError(
            f"no single population is named {str(given)!r}; "
            f"the graph has {abridged(names) or 'none'}"
        )
    return names.index(given)


def is_named(given: Any) -> bool:
    """Whether a list of samples is made of names. It must not be an iterator."""
    if isinstance(given, np.ndarray) and (given.ndim != 1 or given.dtype.kind in "iub"):
        return False
    return isinstance(given, Iterable) and isinstance(next(iter(given), None), str)


def _named_samples(what: str, name: str, samples: Samples, populations: tuple[str, ...]) -> Array:
    individual = samples.individual_index.get(name) if isinstance(name, str) else None
    if name in populations:
        if individual is not None:
            raise InputError(f"{what}: {str(name)!r} names an individual and a population; use ids")
        return np.flatnonzero(samples.population == population_id(name, samples))
    if individual is None:
        raise InputError(
            f"{what}: no individual or population is named {str(name)!r}; the individuals are "
            f"{abridged(samples.individual_ids or (), 3) or 'not named'}, and the populations "
            f"{abridged(populations) or 'none'}"
        )
    return samples_of(np.array([individual]), samples.ploidy)


def sample_ids(what: str, given: Any, samples: Samples) -> Array:
    """Check an argument that lists samples. A name stands for all the samples that it covers."""
    if isinstance(given, str | Iterator):
        given = [given] if isinstance(given, str) else list(given)
    if is_named(given):
        populations, index = population_names(samples), samples.individual_index
        if not all(isinstance(n, str) and (n in index or n in populations) for n in given):
            given = list(map(Spellings((*index, *populations)).meant, given))
        given = np.concatenate([_named_samples(what, n, samples, populations) for n in given])
    return distinct_ids(what, given, len(samples.population))
