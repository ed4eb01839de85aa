"""The validator's own way from a cohort's lines to its sites, by the rules in docs/cohorts.md."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...core.arrays import Array, unpack_bits
from ...core.labels import to_bytes
from ...formats.cohorts.calls import Calls
from ...formats.cohorts.line_reader import LineReader
from ...formats.cohorts.symbolic import name_suffix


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


def _site(lines: Calls, count: int, ploidy: int, any_order: bool) -> Calls:
    def flags(bits: Array) -> Array:
        return unpack_bits(bits, count).reshape(-1, ploidy)

    labels, unphased = list(_labels(lines)), np.bitwise_or.reduce(lines.unphased)
    loose, nobody = flags(unphased)[:, 0] | any_order, flags(0 * unphased)
    exists = ~flags(np.bitwise_and.reduce(lines.absent))
    alts: dict[str, Array] = {}
    taken, starred, claimed = nobody, nobody, nobody.sum(axis=1)
    for start, end in pairwise(lines.offsets.tolist()):
        for row in range(start + 1, end):
            alt, has = labels[row], flags(lines.rows[row])
            copies, old = has.sum(axis=1), alts.get(alt, nobody)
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
    missing = flags(np.bitwise_or.reduce(lines.rows[lines.offsets[:-1]])) & ~taken & ~stars
    alts = {alt: alts[alt] for alt in sorted(alts, key=to_bytes)}  # as a graph has them
    origins = [0, *map(labels.index, alts)]
    return lines.as_site(origins, [labels[0], *alts], [missing, *alts.values()])


def joined_sites(lines: Calls, reader: LineReader, any_order: bool = False) -> Calls:
    """With `any_order`, even phased calls count only by their dosage."""
    position, first, sizes = lines.position, lines.offsets[:-1], np.diff(lines.offsets)
    suspect = (sizes > 2) | (
        (sizes == 2) & (lines.alleles[first] == lines.alleles[first + sizes - 1])
    )
    suspect |= np.isin(position, position[1:][position[1:] == position[:-1]])
    groups = defaultdict(list)
    for line in np.flatnonzero(suspect).tolist():
        groups[position[line], lines.alleles[first[line]]].append(line)
    joined, alone = [], np.ones(len(position), bool)
    for line, *others in groups.values():
        if others or len(set(lines.alleles[first[line] :][: sizes[line]])) < sizes[line]:
            alone[group := np.array([line, *others])] = False
            layout = reader.num_samples, reader.layout.ploidy
            joined.append(_site(lines.take(group), *layout, any_order))
    if joined:
        lines = Calls.join([lines.take(np.flatnonzero(alone)), *joined])
        lines = lines.take(np.argsort(lines.position, kind="stable"))
    return lines
