"""The one form in which the validator holds genotypes, and what a source of them provides."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import AnyStr, NamedTuple, Protocol

import numpy as np

from ..core.arrays import Array, offsets_of, rows_of_runs, run_of_rows, run_offsets, unpack_bits
from ..core.jit import ONE, ZERO, at, kernel, lowest_bit
from ..core.labels import Labels, digests_of, to_bytes
from ..core.tables import LABELS, LINE_LABELS, NULL, code_alleles

#: A fingerprint is two random words and a count, each summed on its own.
COUNT = 2
#: The sites in one block of fingerprints.
SUMMED_SITES = 1 << 14
_BLOCK_BYTES = 8 << 20
#: Each column's place in a row of notes, and the places of those that belong to an ALT's line.
NOTE = {name: index for index, name in enumerate(LABELS)}
LINE_NOTES = slice(len(LINE_LABELS))
#: A column that a block does without.
LACKING = np.empty(0, np.int64)
#: By position and REF, then by ALT: the sample bits of that ALT's missing calls.
OwnMissing = Mapping[tuple[int, str], dict[str, Array]]


class Block(NamedTuple):
    """Sites in order of position, with one row an allele: sample bits, or else a fingerprint.

    A site's first row is labelled with REF but holds the missing calls. REF's own samples are
    whoever is in no row. A block has all the sites of any position that it has.
    """

    position: Array  # one a site
    offsets: Array  # each site's first row, then the number of rows
    labels: Array  # one a row, an index into `alleles`
    alleles: tuple[str, ...]
    rows: Array = LACKING
    #: For each row, a digest of each of `LABELS`. A site's own are read from its first row.
    notes: Array = LACKING
    #: For each site, bits for the samples whose order within their individual is not known.
    unphased: Array = LACKING
    #: Positions to decode, whatever their fingerprints say.
    unsure: Array = LACKING
    #: For the sites whose ALTs differ in their missing calls, and perhaps for other blocks' too.
    #: Such a site's first row has those who lack a call for some ALT, and have none of the ALTs.
    own_missing: OwnMissing = {}  # noqa: RUF012

    @property
    def first(self) -> Array:
        """Each site's first row."""
        return self.offsets[:-1]

    @property
    def site_of_row(self) -> Array:
        return run_of_rows(self.offsets)

    def part(self, sites: Array, rows: Array, offsets: Array) -> "Block":
        """Some of the sites, with some of their rows, which `offsets` shares out among them."""
        chosen = {"position": sites, "unphased": sites, "labels": rows, "rows": rows, "notes": rows}
        held = (name for name in chosen if len(getattr(self, name)))
        return self._replace(offsets=offsets, **{n: getattr(self, n)[chosen[n]] for n in held})

    def take(self, sites: Array) -> "Block":
        return self.part(sites, *rows_of_runs(self.offsets, sites))

    def with_samples(self, moved: Callable[[Array], Array]) -> "Block":
        """The same sites, after `moved` has made each row of bits one of other samples."""
        own = {
            site: {alt: moved(bits) for alt, bits in sets.items()}
            for site, sets in self.own_missing.items()
        }
        return self._replace(rows=moved(self.rows), own_missing=own)

    def site_alleles(self, site: int) -> list[str]:
        labels = self.labels[self.offsets[site] : self.offsets[site + 1]]
        return [self.alleles[label] for label in labels.tolist()]

    def site_flags(self, site: int, num_samples: int) -> Array:
        return unpack_bits(self.rows[self.offsets[site] : self.offsets[site + 1]], num_samples)


class Batch(NamedTuple):
    """A source's block, of fingerprints if it was given keys."""

    block: Block
    #: Gives the sample bits of the sites at some of the block's positions.
    decode: Callable[[Array], Iterable[Block]]


class Stated(NamedTuple):
    """What a source says of its samples. None stands for what it does not say."""

    ploidy: int | None = None
    phased: bool | None = None
    names: tuple[str, ...] | None = None
    populations: tuple[str, ...] | None = None
    population: Array | None = None
    contig: str | None = None
    contig_length: int | None = None
    source_node: Array | None = None
    #: Those of `LABELS` that it has.
    labels: frozenset[str] = frozenset()
    #: Whether it was written from a graph, without the ALTs that nobody carries.
    is_export: bool = False
    #: Whether its sites from trees still have their ancestral states, which polarizing replaces.
    has_tree_states: bool = False

    def with_populations(
        self, table: Mapping[str, str] | None, names: tuple[str, ...] | None, ploidy: int
    ) -> "Stated":
        if table is None or names is None:
            return self
        present = set(names)
        used = tuple(dict.fromkeys(group for name, group in table.items() if name in present))
        index = {population: number for number, population in enumerate(used)}
        ids = [index.get(table.get(name, ""), NULL) for name in names]
        return self._replace(populations=used, population=np.repeat(ids, ploidy))


class Truth(Protocol):
    num_samples: int
    #: A graph can have faults of its own, so a graph that equals it is not thereby sound.
    is_graph: bool
    #: Whether a result has to keep the alleles and sites that nobody carries.
    complete: bool
    #: Whether its samples are matched to the graph's by name, as a VCF's are, and not by order.
    by_name: bool

    def stated(self) -> Stated:
        """A VCF's phasing is known only once it has been read."""

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        """All the sites, in rounds of streams. A round's streams can be read at the same time."""


class PackedSite(NamedTuple):
    position: int
    alleles: list[str]
    rows: Array  # sample bits: the missing calls, then each ALT
    notes: Array  # as in a `Block`
    own_missing: dict[str, Array] | None = None


def notes_of(labels: Mapping[str, Labels | None], count: int) -> Array:
    notes = np.zeros((count, len(LABELS)), np.uint64, order="F")
    for name, column in labels.items():
        if column is not None:
            notes[:, NOTE[name]] = digests_of(column, count)
    return notes


def allele_digests(alleles: tuple[str, ...]) -> Array:
    """What a note holds if it names each of these alleles."""
    labels = Labels.of(~np.arange(len(alleles)), list(map(to_bytes, alleles)))
    return digests_of(labels, len(alleles))


def entry_digests(entries: Sequence[AnyStr]) -> Array:
    """What a note holds for each text, or set of samples. That is 0 for an empty one."""
    return digests_of(Labels.of_entries(entries), len(entries))


def random_keys(num_samples: int, run: int) -> Array:
    """Fresh keys, the same for each `run` of samples whose order does not matter."""
    keys = np.frombuffer(os.urandom(24 * (num_samples // run)), np.uint64).reshape(-1, 3)
    keys = np.repeat(keys, run, axis=0)
    keys[:, COUNT] = 1
    return keys


def sites_at(position: Array, wanted: Array) -> Array:
    """The indexes of the sites at the wanted positions, which are sorted."""
    wanted = wanted[run_offsets(wanted)[:-1]]
    spans = position.searchsorted(np.column_stack([wanted, wanted + 1]).ravel())
    return rows_of_runs(spans, np.arange(0, len(spans), 2))[0]


def with_own_missing(block: Block) -> Array:
    """The positions at which the ALTs of a site differ in their missing calls."""
    return np.array([position for position, _ in block.own_missing], np.int64)


def in_steps(values: Array, size: int) -> Iterator[Array]:
    return (values[start : start + size] for start in range(0, len(values), size))


def in_runs(sites: Array, position: Array, most: int) -> Iterator[Array]:
    """Cut sites into runs of about `most`, but never between two at one position."""
    place = position[sites]
    starts = np.unique(place.searchsorted(place[::most])).tolist()
    return (sites[start:end] for start, end in pairwise([*starts, len(sites)]))


def decoded_sites(num_samples: int) -> int:
    """About how many sites one block of sample bits should have."""
    return int(np.clip(_BLOCK_BYTES * 4 // num_samples, 32, 4096))


def gathered(positions: Iterable[list[PackedSite]], num_samples: int) -> Iterator[Block]:
    """Make blocks of the sites of each position."""
    held: list[PackedSite] = []
    most = decoded_sites(num_samples)
    for sites in positions:
        held += sites
        if len(held) >= most:
            yield _block_of(held)
            held = []
    if held:
        yield _block_of(held)


def _block_of(sites: list[PackedSite]) -> Block:
    own = {(site.position, site.alleles[0]): site.own_missing for site in sites if site.own_missing}
    position, texts, rows, notes, _ = zip(*sorted(sites, key=lambda s: s.position), strict=True)
    alleles, labels = code_alleles([allele for site in texts for allele in site])
    block = Block(np.array(position, np.int64), offsets_of(list(map(len, rows))), labels, alleles)
    return block._replace(rows=np.concatenate(rows), notes=np.concatenate(notes), own_missing=own)


def alike(*blocks: Block) -> list[Block]:
    """The same blocks with one list of alleles, which has few that none of them uses."""
    texts: list[str] = []
    labels = []
    for block in blocks:
        used, label = np.arange(len(block.alleles)), block.labels
        if len(used) > len(label) // 16:
            used, label = np.unique(label, return_inverse=True)
        labels.append(label + len(texts))
        texts += [block.alleles[index] for index in used.tolist()]
    alleles, codes = code_alleles(texts)
    pairs = zip(blocks, labels, strict=True)
    return [block._replace(labels=codes[own], alleles=alleles) for block, own in pairs]


def count_listed(block: Block) -> tuple[Array, Array]:
    """For each site, the bits in its rows, and the samples that have them. One can have several."""
    bits = np.add.reduceat(np.bitwise_count(block.rows).sum(axis=1), block.first)
    return bits, np.bitwise_count(np.bitwise_or.reduceat(block.rows, block.first)).sum(axis=1)


@kernel
def _multiply(bits: Array, keys: Array, sums: Array) -> None:
    for row in range(len(bits)):
        low, high, count = ZERO, ZERO, ZERO
        for word in range(bits.shape[1]):
            samples = bits[row, word]
            while samples != ZERO:
                key = keys[at(64 * word + lowest_bit(samples))]
                low, high, count = low + key[0], high + key[1], count + key[COUNT]
                samples &= samples - ONE
        sums[row, 0], sums[row, 1], sums[row, COUNT] = low, high, count


def batch_of_bits(block: Block, keys: Array | None) -> Batch:
    rows = block.rows
    if keys is not None:
        rows = np.empty((len(block.rows), 3), np.uint64)
        _multiply(block.rows, keys, rows)
    return Batch(block._replace(rows=rows), lambda at: [block.take(sites_at(block.position, at))])
