"""The validator's own outcome table: what polarization must do with a site.

| the ancestral allele is     | REF must be  | the site is |
|-----------------------------|--------------|-------------|
| not given, or not known     | the source's | unresolved  |
| known, at other than a SNV  | the source's | unresolved  |
| REF                         | the source's | resolved    |
| an ALT                      | that ALT     | resolved    |
| none of the alleles         | the source's | unresolved  |

An allele that is less probable than `min_probability` is not known.
An unresolved site must be gone under `drop_unresolved`, and must be there otherwise.

With `indels`, a site that is not a SNV counts as one if the source names a whole allele, unless
that is an ALT which another site at the position has too: a flip could join the two sites.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..ancestral.lookup import Ancestral, Sites
from ..ancestral.outgroup import outgroup_samples
from ..core.arrays import Array, any_in_run, offsets_of, rows_of_spans, run_of_rows
from ..core.labels import to_text
from ..core.options import Polarizing
from ..core.tables import Mutations, Samples, code_alleles
from .blocks import Block

#: The IUPAC codes for several bases, and the marks for none.
_NOT_AN_ALLELE = frozenset(["", *"BDHKMNRSVWXY*-.?"])


class Outcomes(NamedTuple):
    ref: Array  # the label that each site's REF must have
    resolved: Array
    known: Array  # whether the ancestral source has an allele there
    probability: Array | None = None  # that the source gives it


def _source_refs(mutations: Mutations, block: Block) -> Array:
    ref, label = block.labels[block.offsets[:-1]], dict(zip(block.alleles, itertools.count()))
    if mutations.source_ref is not None:
        starts, ends = (
            mutations.position.searchsorted(block.position, s) for s in ("left", "right")
        )
        rows, offsets = rows_of_spans(starts, ends - starts)
        site, is_flipped = run_of_rows(offsets), mutations.source_ref.coded.codes[rows] != 0
        old = ref.copy()
        for row, index in zip(
            rows[is_flipped][::-1].tolist(), site[is_flipped][::-1].tolist(), strict=True
        ):
            if mutations.alleles[mutations.ref[row]] == block.alleles[old[index]]:
                ref[index] = label.get(to_text(mutations.source_ref.entry(row)), old[index])
    return ref


class Rules(NamedTuple):
    """The options that say what a result must be."""

    strict: bool = False
    ancestral: Ancestral | None = None
    high_confidence: bool = False
    drop_unresolved: bool = False
    indels: bool = False
    #: The samples from whose genotypes `ancestral` is still to be read.
    outgroup: Array | None = None
    #: Whether the graph is an edit's own result, which has to keep all of its source's columns.
    exact: bool = False
    #: For unpolarizing: the source's mutations, whose flipped sites must get their source REF.
    restored: Mutations | None = None
    #: Whether the graph is a part of a genome, at all of whose sites the source may well be silent.
    is_part: bool = False
    min_probability: float | None = None

    @staticmethod
    def of(options: Polarizing, ancestral: Ancestral | None, samples: Samples) -> "Rules":
        outgroup = None if options.outgroup is None else outgroup_samples(samples, options.outgroup)
        switches = options.high_confidence, options.drop_unresolved, options.indels
        return Rules(False, ancestral, *switches, outgroup, min_probability=options.min_probability)

    def outcomes(self, block: Block, counted: Array) -> Outcomes:
        """The block's labels sort as their text does. Only the `counted` rows are alleles."""
        first = block.offsets[:-1]
        ref = block.labels[first]
        if self.restored is not None:
            ref = _source_refs(self.restored, block)
        if self.ancestral is None or len(ref) == 0:
            return Outcomes(ref, np.zeros(len(ref), bool), np.zeros(len(ref), bool))
        is_letter = np.array([len(allele) == 1 for allele in block.alleles])[block.labels]
        is_snv = ~any_in_run(counted & ~is_letter, block.offsets)

        def alts(site: int) -> Array:
            rows = slice(first[site] + 1, block.offsets[site + 1])
            return block.labels[rows][counted[rows]]

        sites = Sites(block.position, ref, block.alleles, is_snv, alts)
        codes, texts, whole, chances = self.ancestral.at(sites)
        used, codes = np.unique(codes, return_inverse=True) if len(texts) > 256 else (None, codes)
        texts = texts if used is None else tuple(texts[code] for code in used.tolist())
        known = np.array([text.upper() not in _NOT_AN_ALLELE for text in texts])[codes]
        sure = np.array([text == text.upper() or not self.high_confidence for text in texts])[codes]
        if self.min_probability:  # NaN is below every bound.
            sure &= False if chances is None else chances >= np.float32(self.min_probability)
        decided = known & sure & (is_snv | (self.indels & np.asarray(whole)))
        _, upper = code_alleles([text.upper() for text in block.alleles + texts])
        wanted = upper[len(block.alleles) :][codes]
        matches = counted & (upper[block.labels] == wanted[run_of_rows(block.offsets)])
        for site in np.flatnonzero(decided & ~is_snv & ~matches[first]).tolist():
            here = block.position.searchsorted(block.position[site] + np.array([0, 1]))
            rows = np.r_[
                block.offsets[here[0]] : first[site],
                block.offsets[site + 1] : block.offsets[here[1]],
            ]
            decided[site] = wanted[site] not in upper[block.labels[rows[counted[rows]]]]
        resolved = decided & any_in_run(matches, block.offsets)
        lowest = np.minimum.reduceat(np.where(matches, block.labels, len(block.alleles)), first)
        return Outcomes(
            np.where(resolved & ~matches[first], lowest, ref), resolved, known & sure, chances
        )

    def outcome(
        self, position: int, alleles: list[str], others: Sequence[list[str]] = ()
    ) -> tuple[str, bool]:
        """For a site, REF first, and the others at its position: its REF, and if it is resolved."""
        sites = [alleles, *others]
        texts, labels = code_alleles([allele for site in sites for allele in site])
        offsets = offsets_of([len(site) for site in sites])
        block = Block(np.full(len(sites), position), offsets, labels, texts, labels)
        found = self.outcomes(block, np.ones(len(labels), bool))
        return texts[found.ref[0]], bool(found.resolved[0])
