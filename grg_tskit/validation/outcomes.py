"""The validator's own outcome table: what polarization must do with a site.

| the ancestral allele is     | REF must be  | the site is |
|-----------------------------|--------------|-------------|
| not given, or not known     | the source's | unresolved  |
| known, at other than a SNV  | the source's | unresolved  |
| REF                         | the source's | resolved    |
| an ALT                      | that ALT     | resolved    |
| none of the alleles         | the source's | unresolved  |

An unresolved site must be gone under `drop_unresolved`, and must be there otherwise.
"""

from typing import NamedTuple

import numpy as np

from ..ancestral.sources import Ancestral
from ..core.arrays import Array, any_in_run, run_of_rows
from ..core.tables import code_alleles, to_bytes
from .blocks import Block

#: The IUPAC codes for several bases, and the marks for none.
_NOT_AN_ALLELE = frozenset(["", *"BDHKMNRSVWXY*-.?"])


class Outcomes(NamedTuple):
    ref: Array  # the label that each site's REF must have
    resolved: Array
    known: Array  # whether the ancestral source has an allele there


class Rules(NamedTuple):
    """The options that say what a result must be."""

    strict: bool = False
    ancestral: Ancestral | None = None
    high_confidence: bool = False
    drop_unresolved: bool = False

    def outcomes(self, block: Block, counted: Array) -> Outcomes:
        """The block's labels sort as their text does. Only the `counted` rows are alleles."""
        first = block.offsets[:-1]
        ref = block.labels[first]
        if self.ancestral is None or len(ref) == 0:
            return Outcomes(ref, np.zeros(len(ref), bool), np.zeros(len(ref), bool))
        codes, texts = self.ancestral.at(block.position)
        known = np.array([text.upper() not in _NOT_AN_ALLELE for text in texts])[codes]
        sure = np.array([text == text.upper() or not self.high_confidence for text in texts])[codes]
        is_letter = np.array([len(allele) == 1 for allele in block.alleles])[block.labels]
        decided = known & sure & ~any_in_run(counted & ~is_letter, block.offsets)
        _, upper = code_alleles([text.upper() for text in block.alleles + texts])
        wanted = upper[len(block.alleles) :][codes][run_of_rows(block.offsets)]
        matches = counted & (upper[block.labels] == wanted)
        resolved = decided & any_in_run(matches, block.offsets)
        lowest = np.minimum.reduceat(np.where(matches, block.labels, len(block.alleles)), first)
        return Outcomes(np.where(resolved & ~matches[first], lowest, ref), resolved, known)

    def outcome(self, position: int, alleles: list[str]) -> tuple[str, bool]:
        """For one site, REF first: what REF must be, and whether the site is resolved."""
        texts = tuple(sorted(set(alleles), key=to_bytes))
        labels = np.array([texts.index(allele) for allele in alleles])
        block = Block(np.array([position]), np.array([0, len(labels)]), labels, texts, labels)
        found = self.outcomes(block, np.ones(len(labels), bool))
        return texts[found.ref[0]], bool(found.resolved[0])
