"""A cohort's calls as the source: read again, or as fingerprints taken while it was built.

The keys are drawn before the graph exists, and nothing that builds or edits it sees them.
"""

import pickle
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from zlib_ng import zlib_ng

from ...core.arrays import Array, offsets_of, pack_bits, unpack_bits
from ...core.jit import ONE, ZERO, at, kernel, lowest_bit, popcount
from ...core.labels import to_bytes
from ...core.tables import Samples, code_alleles
from ...formats.cohorts.calls import Calls, labels_of
from ...formats.cohorts.line_reader import LineReader
from ...formats.cohorts.symbolic import name_suffix
from ..blocks import (
    COUNT,
    LACKING,
    Batch,
    Block,
    OwnMissing,
    Stated,
    alike,
    count_listed,
    notes_of,
    random_keys,
    sites_at,
    with_own_missing,
)
from ..graph_sites import as_batches, spread_unphased
from ..proof import is_large


def _first_free(taken: Array, copies: Array) -> Array:
    """Flag so many of each individual's haplotypes that are not taken."""
    return ~taken & ((~taken).cumsum(axis=1) <= copies[:, None])


def _labels(lines: Calls) -> Iterator[str]:
    """Each row's allele. A symbolic ALT is renamed if its name is in use for another."""
    ends: dict[str, str | None] = {}
    for start, end in pairwise(lines.offsets.tolist()):
        yield lines.alleles[start]
        for number in range(1, end - start):
            alt, extent = lines.alleles[start + number], lines.extent[start + number]
            if alt.startswith("<") and alt in lines.alleles[start + 1 : start + number].tolist():
                alt = f"{alt[:-1]}:{number}>"
            if alt.startswith("<") and ends.setdefault(alt, extent) != extent:
                alt = alt[:-1] + name_suffix(extent)
            yield alt


def own_if_apart(missing: dict[str, Array], taken: Array) -> dict[str, Array]:
    """The ALTs' missing calls, if they differ at some haplotype that has none of the ALTs."""
    return missing if len({(own & ~taken).tobytes() for own in missing.values()}) > 1 else {}


def _site(lines: Calls, count: int, ploidy: int, any_order: bool) -> tuple[Calls, dict[str, Array]]:
    """One site and, if they differ, its ALTs' missing calls."""

    def flags(bits: Array) -> Array:
        return unpack_bits(bits, count).reshape(-1, ploidy)

    labels, unphased = list(_labels(lines)), np.bitwise_or.reduce(lines.unphased)
    loose, nobody = flags(unphased)[:, 0] | any_order, flags(0 * unphased)
    exists = ~flags(np.bitwise_and.reduce(lines.absent))
    alts: dict[str, Array] = {}
    dots: dict[str, Array] = {}  # what every line with the ALT lacks
    taken, starred, claimed = nobody, nobody, nobody.sum(axis=1)
    for start, end in pairwise(lines.offsets.tolist()):
        for row in range(start + 1, end):
            alt, has = labels[row], flags(lines.rows[row])
            copies, old = has.sum(axis=1), alts.get(alt, nobody)
            here = flags(lines.rows[start])
            before = dots.get(alt, here)
            fewer = np.where((here.sum(axis=1) < before.sum(axis=1))[:, None], here, before)
            dots[alt] = np.where(loose[:, None], fewer, here & before)
            if alt == "*" and end - start > 2 and len(lines.position) > 1:
                on_line = flags(np.bitwise_or.reduce(lines.rows[start + 1 : end])).sum(axis=1)
                starred, claimed = starred | has, np.maximum(claimed, on_line)
            elif alt in alts:
                by_dosage = loose & (alt not in labels[start + 1 : row])
                larger = np.where((copies > old.sum(axis=1))[:, None], has, old)
                alts[alt] = np.where(by_dosage[:, None], larger, old | has)
            elif alt != labels[0]:
                alts[alt] = has
    for alt, has in alts.items():
        copies = has.sum(axis=1)
        moves = loose & (taken & has).any(axis=1) & (copies <= (exists & ~taken).sum(axis=1))
        alts[alt] = np.where(moves[:, None], _first_free(taken | ~exists, copies), has)
        taken = taken | alts[alt]
    unexplained = _first_free(taken | ~exists, claimed - taken.sum(axis=1))
    if (stars := np.where(loose[:, None], unexplained, starred & ~taken)).any():
        alts["*"] = alts.get("*", nobody) | stars
    alts, taken = {alt: alts[alt] for alt in sorted(alts, key=to_bytes)}, taken | stars
    missing = flags(np.bitwise_and.reduce(lines.rows[lines.offsets[:-1]]))
    if alts:
        missing = np.any([dots[alt] for alt in alts], axis=0) & ~taken
    own = own_if_apart({alt: dots[alt] for alt in alts}, taken)
    for alt, lacks in own.items():  # An ALT that moved onto a dot leaves the dot its old place.
        moved = _first_free(lacks | alts[alt] | ~taken, (lacks & alts[alt]).sum(axis=1))
        own[alt] = pack_bits(((lacks & ~alts[alt]) | moved).ravel())
    origins = [0, *map(labels.index, alts)]
    return lines.as_site(origins, [labels[0], *alts], [missing, *alts.values()]), own


def joined_sites(
    lines: Calls, reader: LineReader, any_order: bool = False
) -> tuple[Calls, OwnMissing]:
    """With `any_order`, even phased calls count only by their dosage."""
    position, first, sizes = lines.position, lines.offsets[:-1], np.diff(lines.offsets)
    alt_is_ref = (sizes == 2) & (lines.alleles[first] == lines.alleles[first + sizes - 1])
    suspect = (sizes > 2) | alt_is_ref
    suspect |= np.isin(position, position[1:][position[1:] == position[:-1]])
    groups = defaultdict(list)
    for line in np.flatnonzero(suspect).tolist():
        groups[position[line], lines.alleles[first[line]]].append(line)
    joined, own_missing, alone = [], {}, np.ones(len(position), bool)
    for line, *others in groups.values():
        if others or len(set(lines.alleles[first[line] :][: sizes[line]])) < sizes[line]:
            alone[group := np.array([line, *others])] = False
            layout = reader.num_samples, reader.layout.ploidy
            site, own = _site(lines.take(group), *layout, any_order)
            joined.append(site)
            if own:
                own_missing[int(position[line]), site.alleles[0]] = own
    if joined:
        lines = Calls.join([lines.take(np.flatnonzero(alone)), *joined])
        lines = lines.take(np.argsort(lines.position, kind="stable"))
    return lines, own_missing


def block_of(lines: Calls, reader: LineReader, seen: set[str]) -> Block:
    """The sites of some lines. The columns that they have are added to `seen`."""
    calls, own_missing = joined_sites(lines, reader)
    # A line with neither an ALT nor a missing call is no site.
    is_site = np.diff(calls.offsets) > 1
    if not (is_site.all() or reader.keeps_ref_sites):
        calls = calls.take(np.flatnonzero(is_site | calls.rows[calls.offsets[:-1]].any(axis=1)))
    alleles, labels = code_alleles(calls.alleles.tolist())
    columns = labels_of(calls, np.arange(len(labels)))
    seen.update(name for name, column in columns.items() if column)
    notes = notes_of(columns, len(labels))
    block = Block(calls.position, calls.offsets, labels, alleles, calls.rows, notes, calls.unphased)
    return block._replace(own_missing=own_missing)


class CohortTruth:
    is_graph, by_name = False, True

    def __init__(
        self, reader: LineReader, samples: Samples, stated: Stated, complete: bool
    ) -> None:
        self.reader, self.samples, self._stated = reader, samples, stated
        self.num_samples, self.complete = reader.num_samples, complete
        self.labels = set[str]()

    def stated(self) -> Stated:
        contig, labels = self.reader.contig, frozenset(self.labels)
        stated = self._stated._replace(phased=self.reader.phased, labels=labels)
        length = self.reader.cohort.contig_length(contig)
        return stated._replace(contig=contig, contig_length=length)

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        blocks = (block_of(lines, self.reader, self.labels) for lines in self.reader.blocks())
        yield [as_batches(blocks, self.samples, keys)]


#: Blocks wait until there are so many bytes of them, and are then deflated as one.
STRETCH_BYTES = 1 << 20
_FEW_BITS = 6


class MustRead(Exception):
    """The fingerprints differ, so the calls themselves are needed to say how."""


def _tangled(block: Block) -> Array:
    """The sites that share a position, have a sample in two rows, or have several lines."""
    position = block.position
    flags = np.isin(position, position[1:][position[1:] == position[:-1]])
    flags |= np.isin(position, with_own_missing(block))
    if len(several := np.flatnonzero(np.diff(block.offsets) > 2)):
        listed, held = count_listed(block.take(several))
        flags[several] |= listed > held
    return np.flatnonzero(flags)


def _joined(blocks: Sequence[Block]) -> Block:
    position, offsets, labels, alleles, *columns, own = zip(*alike(*blocks), strict=True)
    starts = offsets_of(np.concatenate([np.diff(own) for own in offsets]))
    rows, notes, unphased, unsure = map(np.concatenate, columns)
    own_missing = {site: sets for part in own for site, sets in part.items()}
    sites = np.concatenate(position), starts, np.concatenate(labels), alleles[0]
    return Block(*sites, rows, notes, unphased, unsure, own_missing)


class Recording:
    """Most of what it holds is zeros, so it holds it deflated."""

    def start(self, reader: LineReader) -> None:
        self.reader, self.labels = reader, set[str]()
        self._stretches: list[bytes] = []
        # Each block's sums, by haplotype and then by individual, and the sample bits of its sites
        # that sums cannot settle even where the graph is right.
        self._waiting: list[tuple[Block, Block]] = []
        self._first, self._num_calls = list[Calls](), 0
        self._keys = np.empty((0, 4), np.uint64)  # a sample's own, and then its individual's

    def add(self, lines: Calls) -> None:
        """The proof decodes a small cohort, so the first lines wait until this one is large."""
        self._num_calls += len(lines.position) * self.reader.num_samples
        if not is_large(self._num_calls):
            return self._first.append(lines._replace(rows=lines.rows.copy()))
        for part in (*self._first, lines):
            self._take(part)
        self._first = []

    def _take(self, lines: Calls) -> None:
        count, ploidy = self.reader.num_samples, self.reader.layout.ploidy
        if len(self._keys) != count:
            self._keys = np.hstack([random_keys(count, run)[:, :COUNT] for run in (1, ploidy)])
            self._columns = np.pad(self._keys, [(0, -count % 64), (0, 0)]).T.copy()
        block = block_of(lines, self.reader, self.labels)
        if len(block.position):
            sums = np.empty((len(block.rows), 6), np.uint64)
            _add_keys(block.rows, self._columns, sums)
            summed = block._replace(rows=sums, unphased=LACKING, own_missing={})
            self._waiting.append((summed, block.take(_tangled(block))))
            if sum(part.rows.nbytes for pair in self._waiting for part in pair) > STRETCH_BYTES:
                self._pack()

    def _pack(self) -> None:
        if self._waiting:
            data = pickle.dumps([_joined(blocks) for blocks in zip(*self._waiting, strict=True)])
            self._stretches.append(zlib_ng.compress(data, 1))
            self._waiting = []

    def finish(self, phased: bool) -> Array:
        """The keys for a graph with or without phase. A small cohort has none."""
        self._pack()
        return np.insert(self._keys[:, :2] if phased else self._keys[:, 2:], COUNT, 1, axis=1)

    def batches(self, samples: Samples, part: int, parts: int) -> Iterator[Batch]:
        for packed in self._stretches[part::parts]:
            block, bits = pickle.loads(zlib_ng.decompress(packed))
            spread_unphased(bits, samples)

            def decode(positions: Array, bits: Block = bits) -> list[Block]:
                if not np.isin(positions, bits.position).all():
                    raise MustRead
                return [bits.take(sites_at(bits.position, positions))]

            rows = np.ascontiguousarray(block.rows[:, :3] if samples.phased else block.rows[:, 3:])
            yield Batch(block._replace(rows=rows, unsure=bits.position), decode)


@kernel
def _add_keys(bits: Array, keys: Array, sums: Array) -> None:
    """`keys` has a row for each of its four words, with a column for every bit."""
    for row in range(len(bits)):
        low, high, shared_low, shared_high, count = ZERO, ZERO, ZERO, ZERO, 0
        for word in range(bits.shape[1]):
            samples = bits[row, word]
            if samples == ZERO:
                continue
            count += popcount(samples)
            if popcount(samples) > _FEW_BITS:  # All 64 at once, in vector instructions.
                for slot in range(64):
                    mask, sample = ZERO - (samples >> np.uint64(slot) & ONE), at(64 * word + slot)
                    low, high = low + (keys[0, sample] & mask), high + (keys[1, sample] & mask)
                    shared_low += keys[2, sample] & mask
                    shared_high += keys[3, sample] & mask
                continue
            while samples != ZERO:
                sample, samples = at(64 * word + lowest_bit(samples)), samples & (samples - ONE)
                low, high = low + keys[0, sample], high + keys[1, sample]
                shared_low += keys[2, sample]
                shared_high += keys[3, sample]
        sums[row, 0], sums[row, 1], sums[row, 2] = low, high, count
        sums[row, 3], sums[row, 4], sums[row, 5] = shared_low, shared_high, count


class RecordedTruth(CohortTruth):
    """Reads the cohort again only for other keys than the recording's."""

    def __init__(self, fresh: CohortTruth, recording: Recording, keys: Array) -> None:
        super().__init__(fresh.reader, fresh.samples, fresh.stated(), fresh.complete)
        self._recording, self._keys = recording, keys

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        if keys is not self._keys:
            yield from super().rounds(threads, keys)
            return
        self.reader, self.labels = self._recording.reader, self._recording.labels
        yield [self._recording.batches(self.samples, part, threads) for part in range(threads)]
