"""Simulate with stdpopsim, and make an ancestral sequence that disagrees with known sites."""

import json
import secrets
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .ancestral.fasta import write_fasta
from .api import GraphLike, convert
from .core.aliases import TreeSequence
from .core.arrays import Array
from .core.display import abridged, logged
from .core.errors import GRGError, InputError, contig_option, fraction, warn, whole_number
from .core.origin import Origin
from .core.paths import PathLike
from .formats.contigs import may_be
from .formats.outputs import check_output
from .formats.registry import check_name
from .formats.tree_sequences.trees_reader import SIMULATE_COMMAND

MAX_SEED = 2**32 - 1
_PAPER = {"model": "OutOfAfrica_2T12", "population": "EUR", "contig": "22"}
_BASES = "ACGT"
_MAX_SEQUENCE = 2**32


class FlipWorkload(NamedTuple):
    """An ancestral sequence, whose p-th letter is position p, and the sites that it flips."""

    #: The ancestral sequence.
    sequence: str
    #: The positions at which it has the ALT.
    positions: Array

    def write_fasta(self, path: PathLike, *, contig: str | None = None) -> None:
        """Write the sequence as a FASTA file, for `polarize --ancestral`.

        :param path: The file to write. It is compressed if its name ends in `.gz`.
        :param contig: The record's name; by default `ancestor`, which fits any chromosome.
        """
        check_name(path, "FASTA")
        write_fasta(path, contig_option(contig) or "ancestor", self.sequence)

    def __repr__(self) -> str:
        return f"<FlipWorkload: {len(self.sequence):,} letters, {len(self.positions):,} flips>"


def flip_workload(source: GraphLike, *, flip_fraction: float = 0.1, seed: int = 1) -> FlipWorkload:
    """An ancestral sequence that has the ALT at a share of the biallelic SNVs, and REF elsewhere.

    The bases between sites are random. It warns if no site has the letters to be flipped.

    :param source: A graph, a tree sequence, or the path of any input.
    :param flip_fraction: The share of the biallelic SNVs at which the sequence has the ALT.
    :param seed: The same seed gives the same sequence.
    :return: The sequence, and the positions that it flips.
    """
    share = fraction("flip_fraction", flip_fraction)
    random = np.random.default_rng(whole_number("seed", seed, 0))
    grg = convert(source)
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
    if share and len(position) and not len(eligible):
        warn(
            f"the sequence flips nothing: none of the {len(position):,} sites is a biallelic SNV "
            f"of A, C, G and T, as the alleles are {abridged(map(repr, mutations.alleles), 4)}. "
            "Simulate mutations with a model of nucleotides, such as msprime.JC69()"
        )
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
    scope = {"species": "", "population": " in this model"}.get(what, " for this species")
    raise InputError(f"stdpopsim has no {what} {name!r}{scope}; choose from {abridged(names, 60)}")


def _sample_sizes(individuals: Any, population: Any, history: Any) -> dict[str, int]:
    groups = [group for group in history.populations if group.allow_samples]
    names = [group.name for group in groups]
    if isinstance(individuals, Mapping):
        if population is not None:
            raise InputError("individuals already names the populations, so leave out population")
        sizes = dict(individuals)
    else:
        if population is None:
            population = _PAPER["population"] if _PAPER["population"] in names else names[0]
        listed = list(population) if isinstance(population, list | tuple) else [population]
        sizes = dict.fromkeys(listed, individuals)
        if len(sizes) < len(listed):
            raise InputError("a population is named twice")
    for name, size in sizes.items():
        _named("population", name, groups, "name")
        sizes[name] = whole_number("individuals", size, int(len(sizes) == 1), 2**30)
    if not sum(sizes.values()):
        raise InputError("there are no individuals to sample")
    return sizes


def _region(kind: Any, chromosome: Any, history: Any, length: int | None, **part: Any) -> Any:
    """The contig as stdpopsim's own command makes it, or `length` base pairs like it."""
    import stdpopsim

    if length is not None and any(value is not None for value in part.values()):
        raise InputError("give a length, or left, right and a genetic map, not both")
    if kind.genome.bacterial_recombination and (part["left"], part["right"]) != (None, None):
        raise InputError(
            f"stdpopsim does not keep to left and right for a bacterium such as {kind.id}; "
            "give a length, or simulate the whole genome and take a region of it"
        )
    for end in ("left", "right"):
        part[end] = None if part[end] is None else whole_number(end, part[end], 0)
    if part["genetic_map"] is not None:
        _named("genetic map", part["genetic_map"], kind.genetic_maps)
    mutation, recombination = history.mutation_rate, history.recombination_rate
    try:
        whole = kind.get_contig(
            chromosome.id, mutation_rate=mutation, recombination_rate=recombination, **part
        )
    except ValueError as error:
        raise InputError(f"stdpopsim: {error}") from error
    except OSError as error:
        raise GRGError(f"cannot get the genetic map {part['genetic_map']}: {error}") from error
    if length is None:
        return whole
    tract = whole.gene_conversion_length
    return stdpopsim.Contig.basic_contig(
        length=(length := whole_number("length", length, 1)),
        recombination_rate=whole.recombination_map.rate[0],
        mutation_rate=whole.mutation_rate,
        ploidy=whole.ploidy,
        bacterial_recombination=whole.bacterial_recombination,
        gene_conversion_length=tract and min(tract, length),
    )


def simulate(
    individuals: int | Mapping[str, int],
    *,
    species: str = "HomSap",
    model: str | None = None,
    population: str | Sequence[str] | None = None,
    contig: str | None = None,
    length: int | None = None,
    left: float | None = None,
    right: float | None = None,
    genetic_map: str | None = None,
    seed: int | None = None,
    ancestral: PathLike | None = None,
    flip_fraction: float = 0.1,
) -> TreeSequence:
    """Simulate a tree sequence from stdpopsim's catalogue, as its own command would.

    :param individuals: How many individuals to sample, or how many from each named population.
    :param species: A stdpopsim species id.
    :param model: By default `OutOfAfrica_2T12` for humans, and a constant size for other species.
    :param population: The population, or several, from each of which `individuals` are sampled.
        By default `EUR` if the model has it, and otherwise its first.
    :param contig: The chromosome: by default 22 for humans, and the first for other species. Its
        rates are used unless the model has its own.
    :param length: Simulate this many base pairs instead of the whole chromosome.
    :param left: Simulate only from this position of the chromosome, keeping its coordinates.
        Bacteria take neither this nor `right`.
    :param right: Simulate only up to this position.
    :param genetic_map: The id of a recombination map, which stdpopsim downloads on first use.
    :param seed: By default a random one, which the tree sequence's provenance records.
    :param ancestral: Also write an ancestral FASTA here, as `testing.flip_workload` makes it.
    :param flip_fraction: The share of the biallelic sites at which that FASTA has the ALT.
    :return: The tree sequence, with mutations.
    """
    seed = random_seed() if seed is None else whole_number("seed", seed, 1, MAX_SEED)
    fraction("flip_fraction", flip_fraction)
    if ancestral is not None:
        check_name(ancestral, "FASTA")
        check_output(ancestral)
    import stdpopsim

    kind = _named("species", species, list(stdpopsim.all_species()))
    if kind.id == "HomSap":
        model, contig = model or _PAPER["model"], contig or _PAPER["contig"]
    chromosomes = kind.genome.chromosomes
    chromosome = chromosomes[0] if contig is None else _named("contig", contig, chromosomes)
    if model is None:
        history = stdpopsim.PiecewiseConstantSize(kind.population_size)
        history.generation_time = kind.generation_time
    else:
        history = _named("model", model, kind.demographic_models)
    sizes = _sample_sizes(individuals, population, history)
    region = _region(
        kind, chromosome, history, length, left=left, right=right, genetic_map=genetic_map
    )
    if model is not None and history.qc_model is None:
        message = f"{history.id} has not been QCed: stdpopsim has not checked it against its paper"
        warnings.warn(stdpopsim.QCMissingWarning(message), stacklevel=2)
    with logged(f"Simulating {history.id} with seed {seed}"):
        ts = stdpopsim.get_engine("msprime").simulate(history, region, sizes, seed=seed)
    if length is None:  # The trees have no other place for their chromosome.
        [record] = Origin().after(SIMULATE_COMMAND, contig=chromosome.id).provenances
        (tables := ts.dump_tables()).provenances.add_row(json.dumps(record))
        ts = tables.tree_sequence()
    if ancestral is not None:
        workload = flip_workload(ts, flip_fraction=flip_fraction, seed=seed)
        workload.write_fasta(ancestral, contig=chromosome.id)
    return ts
