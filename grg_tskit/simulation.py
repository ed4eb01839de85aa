"""Simulate with stdpopsim, and make an ancestral sequence that disagrees with known sites."""

import logging
import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .conversion.inputs import GraphLike, as_grg
from .core.aliases import TreeSequence
from .core.arrays import Array
from .core.display import abridged
from .core.errors import InputError, fraction, whole_number
from .core.paths import PathLike
from .formats.contigs import may_be
from .formats.fasta import write_fasta
from .formats.files import check_output

logger = logging.getLogger(__name__)

MAX_SEED = 2**32 - 1
_PAPER = {"model": "OutOfAfrica_2T12", "population": "EUR", "contig": "22"}
_BASES = "ACGT"
_MAX_SEQUENCE = 2**32


class FlipWorkload(NamedTuple):
    """An ancestral sequence, whose p-th letter is position p, and the sites that it flips."""

    sequence: str
    positions: Array

    def __repr__(self) -> str:
        return f"<FlipWorkload: {len(self.sequence):,} letters, {len(self.positions):,} flips>"


def flip_workload(source: GraphLike, *, flip_fraction: float = 0.1, seed: int = 1) -> FlipWorkload:
    """An ancestral sequence that has the ALT at a share of the biallelic SNVs, and REF elsewhere.

    `source` is a graph, a tree sequence or the path of either. The bases between sites are random.
    """
    share = fraction("flip_fraction", flip_fraction)
    random = np.random.default_rng(whole_number("seed", seed, 0))
    grg = as_grg(source)
    mutations = grg._tables.mutations
    position, rows = mutations.site_position, mutations.site_offsets[:-1]
    length = max(grg.bp_range[1], int(position.max(initial=1)))
    if length > _MAX_SEQUENCE:
        raise InputError(
            f"cannot make a sequence of {length:,} letters; the limit is {_MAX_SEQUENCE:,}"
        )
    letter = np.array(
        [ord(a) if a in set(_BASES) else ord("N") for a in mutations.alleles], np.uint8
    )
    ref, alt = letter[mutations.ref[rows]], letter[mutations.alt[rows]]
    alone = np.diff(mutations.position.searchsorted([position, position + 1]), axis=0)[0] == 1
    eligible = np.flatnonzero(alone & (position > 0) & (ref != ord("N")) & (alt != ord("N")))
    flipped = np.sort(random.choice(eligible, round(share * len(eligible)), replace=False))
    ref[flipped] = alt[flipped]
    sequence = np.frombuffer(_BASES.encode(), np.uint8)[random.integers(0, 4, length + 1, np.uint8)]
    sequence[position] = ref
    return FlipWorkload(sequence[1:].tobytes().decode(), position[flipped])


def random_seed() -> int:
    return 1 + secrets.randbelow(MAX_SEED)


def _named(what: str, name: str, choices: Sequence[Any], attribute: str = "id") -> Any:
    names = [getattr(choice, attribute) for choice in choices]
    for choice, known in zip(choices, names, strict=True):
        if name == known or (what == "contig" and may_be(known, str(name))):
            return choice
    raise InputError(f"stdpopsim has no {what} {name!r} here; choose from {abridged(names, 60)}")


def simulate(
    individuals: int,
    *,
    species: str = "HomSap",
    model: str | None = None,
    population: str | None = None,
    contig: str | None = None,
    length: int | None = None,
    seed: int | None = None,
    ancestral: PathLike | None = None,
    flip_fraction: float = 0.1,
) -> TreeSequence:
    """Simulate a tree sequence from stdpopsim's catalogue. Nothing is downloaded.

    :param individuals: How many individuals to sample.
    :param model: By default `OutOfAfrica_2T12` for humans, and a constant size for other species.
    :param population: By default `EUR` if the model has it, and otherwise its first.
    :param contig: The chromosome whose length and mean recombination rate are used: by default
        22 for humans, and the first for other species.
    :param length: Simulate this many base pairs instead of the whole chromosome.
    :param seed: By default a random one, which the tree sequence's provenance records.
    :param ancestral: Also write an ancestral FASTA here, as `testing.flip_workload` makes it.
    :param flip_fraction: The share of the biallelic sites at which that FASTA has the ALT.
    """
    individuals = whole_number("individuals", individuals, 1, 2**30)
    seed = random_seed() if seed is None else whole_number("seed", seed, 1, MAX_SEED)
    fraction("flip_fraction", flip_fraction)
    if ancestral is not None:
        check_output(ancestral)
    import stdpopsim

    kind = _named("species", species, list(stdpopsim.all_species()))
    if kind.id == "HomSap":
        model, contig = model or _PAPER["model"], contig or _PAPER["contig"]
    chromosomes = kind.genome.chromosomes
    chromosome = chromosomes[0] if contig is None else _named("contig", contig, chromosomes)
    if model is None:
        history = stdpopsim.PiecewiseConstantSize(kind.population_size)
    else:
        history = _named("model", model, kind.demographic_models)
    sampled = [group for group in history.populations if group.allow_samples]
    if population is None:
        names = [group.name for group in sampled]
        population = _PAPER["population"] if _PAPER["population"] in names else names[0]
    _named("population", population, sampled, "name")
    region = stdpopsim.Contig.basic_contig(
        length=chromosome.length if length is None else whole_number("length", length, 1),
        recombination_rate=chromosome.recombination_rate,
        mutation_rate=history.mutation_rate or chromosome.mutation_rate,
        ploidy=chromosome.ploidy,
    )
    logger.info("Simulating %d individuals of %s with seed %d", individuals, history.id, seed)
    engine = stdpopsim.get_engine("msprime")
    ts = engine.simulate(history, region, {population: individuals}, seed=seed)
    if ancestral is not None:
        sequence = flip_workload(ts, flip_fraction=flip_fraction, seed=seed).sequence
        write_fasta(ancestral, chromosome.id, sequence)
    return ts
