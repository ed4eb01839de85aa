"""Make sites of a cohort's lines: those at one position and REF are one site."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ..core.arrays import Array, any_in_run, pack_bits, run_of_rows, run_offsets, unpack_bits
from ..core.errors import Occurrences, note
from ..core.individuals import make_room
from ..core.tables import SPANNING, code_alleles
from ..formats.cohorts.calls import Calls
from ..formats.cohorts.line_reader import LineReader
from ..formats.cohorts.symbolic import name_suffix

#: By position and REF, then by ALT: bits for the haplotypes that have no call on that ALT's line.
OwnMissing = dict[tuple[int, str], dict[str, Array]]


@dataclass
class Merging:
    """How lines are merged, and what was met on the way."""

    reader: LineReader
    #: Whether any two alleles may change places, and not only those of an unphased call.
    unordered: bool = False
    #: The positions of the lines on which a symbolic ALT was renamed, or an allele repeated.
    #: Unlike a line's number, a position is also known to a worker that starts in mid-file.
    renamed: list[int] = field(default_factory=list)
    repeated: list[int] = field(default_factory=list)
    #: For those of the latest `sites` whose lines differ in their missing calls.
    own_missing: OwnMissing = field(default_factory=dict)

    def _flags(self, bits: Array) -> Array:
        count, ploidy = self.reader.num_samples, self.reader.layout.ploidy
        return unpack_bits(bits, count).reshape(*bits.shape[:-1], count // ploidy, ploidy)

    def _name(self, lines: Calls, row: int, alt: str, extents: dict[str, str | None]) -> str:
        """Symbolic ALTs that have one name but end in different places are different alleles."""
        extent = lines.extent[row]
        if not alt.startswith("<") or extents.setdefault(alt, extent) == extent:
            return alt
        self.renamed.append(int(lines.position[0]))
        return alt[:-1] + name_suffix(extent)

    def _merged(self, lines: Calls) -> Calls:
        """One site, from its lines."""
        rows, ref, position = self._flags(lines.rows), lines.alleles[0], int(lines.position[0])
        unphased = np.bitwise_or.reduce(lines.unphased)
        movable = self._flags(unphased)[:, 0] | self.unordered
        alts: dict[str, Array] = {}
        extents: dict[str, str | None] = {}
        origins: dict[str, int] = {}  # the first row of each ALT
        called: dict[str, Array] = {}  # on any line that has the ALT
        stars = []  # each with the dosage of its own line's other ALTs
        for start, end in pairwise(lines.offsets.tolist()):
            listed = lines.alleles[start + 1 : end].tolist()
            own = rows[start + 1 : end].sum(axis=(0, 2))
            for index, alt in enumerate(listed):
                row = start + 1 + index
                carriers = rows[row]
                if alt.startswith("<") and alt in listed[:index]:
                    self.renamed.append(position)
                    alt = f"{alt[:-1]}:{index + 1}>"
                alt = self._name(lines, row, alt, extents)
                called[alt] = _either(called.get(alt, ~rows[start]), ~rows[start], movable)
                if alt == SPANNING and len(listed) > 1 and len(lines.position) > 1:
                    origins.setdefault(alt, row)
                    stars.append((carriers, own - carriers.sum(axis=1)))
                    continue
                if alt == ref or alt in alts:
                    self.repeated.append(position)
                if alt in alts:
                    alts[alt] = _either(alts[alt], carriers, movable & (alt not in listed[:index]))
                elif alt != ref:
                    alts[alt] = carriers
                    origins.setdefault(alt, row)
        # No allele may move to a haplotype that its individual lacks, as a male does on X.
        absent = self._flags(np.bitwise_and.reduce(lines.absent))
        taken = absent.copy()
        for carriers in alts.values():
            make_room(taken, carriers, movable)
            taken |= carriers
        if stars:
            taken |= _add_stars(alts, stars, taken, absent, movable)
        # Lines agree if they differ only where "." says "not this ALT" of another's carrier.
        unknown = np.array([~called[alt] & ~taken for alt in alts])
        missing = absent | (unknown.any(axis=0) if alts else rows[lines.offsets[:-1]].all(axis=0))
        if np.any(unknown != unknown[:1]):
            self.own_missing[position, ref] = {
                alt: pack_bits(_off_carriers(~called[alt], carriers, taken).ravel())
                for alt, carriers in alts.items()
            }
        first_rows = [0, *(origins[alt] for alt in alts)]
        return lines.as_site(first_rows, [ref, *alts], [missing, *alts.values()])

    def sites(self, lines: Calls) -> Calls:
        """The sites of some sorted lines, which have all the lines of their positions."""
        self.own_missing = {}
        texts, codes = code_alleles(lines.alleles.tolist())
        ref = codes[lines.offsets[:-1]]
        order = np.lexsort((ref, lines.position))
        groups = run_offsets(lines.position[order], ref[order])
        pairs = np.sort(run_of_rows(lines.offsets) * len(texts) + codes)
        repeats = np.zeros(len(order), bool)
        repeats[pairs[1:][pairs[1:] == pairs[:-1]] // max(len(texts), 1)] = True
        tangled = (np.diff(groups) > 1) | any_in_run(repeats[order], groups)
        if not tangled.any():
            return lines
        parts = [lines.take(order[groups[:-1][~tangled]])]
        for group in np.flatnonzero(tangled):
            parts.append(self._merged(lines.take(order[groups[group] : groups[group + 1]])))
        sites = Calls.join(parts)
        return sites.take(np.argsort(sites.position, kind="stable"))

    def warn(self) -> None:
        """After the last line: say what was read in a way that may be unexpected."""
        reader, cohort = self.reader, self.reader.cohort
        unplaced = "are PLINK's unplaced markers (chromosome or position 0), and were left out"
        left_out = {"have no GT, and were left out": reader.without_gt, unplaced: reader.unplaced}
        merged = {
            "repeat a symbolic ALT, which so got a longer name": self.renamed,
            "repeat an allele of their site, and were read as that allele": self.repeated,
        }
        for what, found in (left_out | merged).items():
            if found:
                is_number = what in left_out
                first = cohort.place(found[0]) if is_number else f"{cohort}, position {found[0]}"
                message = "{first}: {count} lines, first this one, " + what
                note(Occurrences(message, len(found), first))


def _either(first: Array, second: Array, movable: Array) -> Array:
    """The carriers, or calls, of an allele on two lines. Without phase, the higher count holds."""
    higher = np.where((second.sum(axis=1) > first.sum(axis=1))[:, None], second, first)
    return np.where(movable[:, None], higher, first | second)


def _off_carriers(missing: Array, carriers: Array, taken: Array) -> Array:
    """An unphased ALT that moved onto its line's missing call changes places with it."""
    displaced, free = (missing & carriers).sum(axis=1), taken & ~carriers & ~missing
    return (missing & ~carriers) | (free & (np.cumsum(free, axis=1) <= displaced[:, None]))


def _add_stars(
    alts: dict[str, Array],
    stars: list[tuple[Array, Array]],
    taken: Array,
    absent: Array,
    movable: Array,
) -> Array:
    """After `bcftools norm -a`, `*` is another line's ALT. What none explains stays `*`."""
    left = np.logical_or.reduce([star for star, _ in stars]) & ~taken
    explained = (taken & ~absent).sum(axis=1)
    dosage = np.max([star.sum(axis=1) + own for star, own in stars], axis=0) - explained
    left[movable] = (~taken & (np.cumsum(~taken, axis=1) <= dosage[:, None]))[movable]
    if left.any():
        alts[SPANNING] = alts.get(SPANNING, left) | left
    return left
