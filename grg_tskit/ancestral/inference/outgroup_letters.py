"""The letters that other files give some outgroups. Each file is read once, into a temporary one.

A letter is held as a mask, with a bit for each base that it may be. So a heterozygote, an IUPAC
code and two alignments that disagree are all one thing.
"""

from collections.abc import Collection, Iterable, Iterator
from itertools import groupby
from operator import attrgetter
from typing import IO, NamedTuple

import numpy as np

from ...core.arrays import Array, offsets_of, rows_of_spans, run_of_rows
from ...core.display import abridged
from ...core.errors import InputError
from ...core.paths import PathLike
from ...formats.contigs import ContigNames, chromosome_in
from ...formats.text.maf import AlignedBlock, maf_blocks
from ..lookup import AncestralSequence
from ..scanning import joined, scan
from ..source import Spool

BASES, MOST_OUTGROUPS = "ACGT", 20
#: A mask's bits for the outgroup's bases. If it is from a VCF, the next four are the line's REF.
OWN_BASES, LINES_REF = np.uint8(15), np.uint8(15 << 4)
#: What else a VCF says of a base, from the most telling to the least: that the outgroup lacks it,
#: that it has REF there, whichever that is, and that a line covers it, perhaps with no call.
LACKS, HAS_REF, IS_LISTED = 1 << 8, 1 << 9, 1 << 10
_MEANS = {"A": "A", "C": "C", "G": "G", "T": "T", "U": "T"}
_MEANS |= {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
#: By a letter's byte. Lower case counts.
MASK_OF = np.array(
    [sum(1 << BASES.index(b) for b in _MEANS.get(chr(n).upper(), "")) for n in range(256)], np.uint8
)
_LETTERS_AT_ONCE = 1 << 22


class Letters(NamedTuple):
    """Some stretches of a contig, in any order."""

    starts: Array  # positions
    lengths: Array
    #: By outgroup, a mask for each position of one stretch after another.
    masks: dict[str, Array]
    is_by_stretch: bool = False  # If so, each stretch has only one mask.


class ContigLetters(NamedTuple):
    """What one file has of one contig."""

    label: str
    names: list[str]  # of all the file's outgroups
    contigs: str  # the file's, abridged for an error
    is_sequence: bool  # or else it is a cohort, which lists sites
    parts: Iterable[Letters]

    def at(self, *positions: Array) -> Array:
        """The masks at each array of ascending positions, as arrays by positions by outgroups."""
        found = np.zeros((len(positions), len(positions[0]), len(self.names)), np.uint16)
        for starts, lengths, masks, is_by_stretch in self.parts:
            for wanted, target in zip(positions, found, strict=True):
                first, end = wanted.searchsorted([starts, starts + lengths])
                rows, offsets = rows_of_spans(first, end - first)
                columns = run_of_rows(offsets)
                if not is_by_stretch:
                    columns = (offsets_of(lengths)[:-1] - starts)[columns] + wanted[rows]
                for own, name in zip(target.T, self.names, strict=True):
                    if name in masks:
                        np.bitwise_or.at(own, rows, masks[name][columns])
        return found


def chosen_among(label: str, names: Collection[str], wanted: Collection[str]) -> list[str]:
    """Those of a file's individuals or species that are wanted, or all if none is."""
    chosen = [name for name in names if name in wanted] or list(names)
    if len(chosen) > MOST_OUTGROUPS:
        raise InputError(
            f"{label} has {len(chosen):,} individuals or species, and each is an outgroup, but the "
            f"limit is {MOST_OUTGROUPS}. Choose the nearest with --outgroup: {abridged(chosen)}"
        )
    return chosen


class OutgroupFile:
    """One file's outgroups, whose letters wait in a spool."""

    def __init__(
        self,
        label: str,
        is_sequence: bool,
        parts: Iterable[tuple[str, Letters]],
        wanted: Collection[str],
        spool: IO[bytes],
    ) -> None:
        names, self._spool = dict[str, None](), Spool[Letters](spool)
        for contig, letters in parts:
            names |= dict.fromkeys(letters.masks)
            if len(names) > MOST_OUTGROUPS:  # Then only those that are wanted can be of use.
                chosen_among(label, () if wanted else names, wanted)
                kept = {name: masks for name, masks in letters.masks.items() if name in wanted}
                letters = letters._replace(masks=kept)
            self._spool.add(letters, [contig])
        self.names = chosen_among(label, names, wanted)
        if not self.names:
            raise InputError(f"{label} has no letter of any outgroup")
        self._spellings = ContigNames(label, self._spool.contigs)
        contigs = abridged(self._spool.contigs)
        self._empty = ContigLetters(label, self.names, contigs, is_sequence, ())

    def for_contig(self, contig: str | None, is_only: bool) -> ContigLetters:
        """A job's only contig also takes the file's only one, unless they are two chromosomes."""
        name = self._spellings.find(contig) if contig else None
        if not name and is_only and len(self._spool.contigs) == 1:
            [only] = self._spool.contigs
            name = only if contig is None or chromosome_in(only) is None else None
        return self._empty._replace(parts=self._spool.parts_of(name))


def fasta_letters(path: PathLike) -> Iterator[tuple[str, Letters]]:
    """The first letter is position 1."""
    for part in scan(path):
        if part.content:
            sequence = joined([part])
            assert isinstance(sequence, AncestralSequence)
            start, letters = sequence.letters
            span = np.array([start + 1]), np.array([len(letters)])
            yield part.contig or "", Letters(*span, {str(path): MASK_OF[letters]})


def _block_letters(blocks: list[AlignedBlock]) -> Letters:
    """The columns in which the reference has a letter, and each species' masks in those."""
    species = dict.fromkeys(name for block in blocks for name in block.rows)
    reference = np.frombuffer(b"".join(block.reference for block in blocks), np.uint8)
    masks = {}
    for name in species:
        rows = (block.rows.get(name) or bytes(len(block.reference)) for block in blocks)
        masks[name] = MASK_OF[np.frombuffer(b"".join(rows), np.uint8)[reference != ord("-")]]
    starts, lengths = np.array([(block.start + 1, block.size) for block in blocks]).T
    return Letters(starts, lengths, masks)


def maf_letters(path: PathLike) -> Iterator[tuple[str, Letters]]:
    for contig, own in groupby(maf_blocks(path), attrgetter("contig")):
        blocks, size = [], 0
        for block in own:
            blocks.append(block)
            if (size := size + len(block.reference) * len(block.rows)) > _LETTERS_AT_ONCE:
                yield contig, _block_letters(blocks)
                blocks, size = [], 0
        if blocks:
            yield contig, _block_letters(blocks)
