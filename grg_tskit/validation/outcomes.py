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

`comparison` adds the one rule that needs the calls: no flip may lose any.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..ancestral.lookup import (
    REF_ALLELES,
    Ancestral,
    AncestralAlleles,
    Sites,
    from_shared,
    outgroup_samples,
)
from ..core.arrays import Array, any_in_run, rows_of_spans, run_of_rows
from ..core.labels import to_text
from ..core.settings import Polarizing
from ..core.tables import Mutations, Samples, code_alleles
from .blocks import COUNT, Block, Truth, batch_of_bits

#: The IUPAC codes for several bases, and the marks for none.
_NOT_AN_ALLELE = frozenset(["", *"BDHKMNRSVWXY*-.?"])


class Outcomes(NamedTuple):
    ref: Array  # the label that each site's REF must have
    resolved: Array
    known: Array  # whether the ancestral source has an allele there
    probability: Array | None = None  # that the source gives it


def _source_refs(mutations: Mutations, block: Block) -> Array:
    """The label of each site's REF before any flip, which the mutations remember."""
    ref = block.labels[block.first]
    if mutations.source_ref is not None:
        label = {allele: index for index, allele in enumerate(block.alleles)}
        starts = mutations.position.searchsorted(block.position)
        ends = mutations.position.searchsorted(block.position, "right")
        rows, offsets = rows_of_spans(starts, ends - starts)
        is_flipped, old = mutations.source_ref.coded.codes[rows] != 0, ref.copy()
        for row, site in np.column_stack([rows, run_of_rows(offsets)])[is_flipped][::-1].tolist():
            if mutations.alleles[mutations.ref[row]] == block.alleles[old[site]]:
                ref[site] = label.get(to_text(mutations.source_ref.entry(row)), old[site])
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
        ancestral = REF_ALLELES if options.ref_is_ancestral else ancestral
        switches = options.high_confidence, options.drop_unresolved, options.indels
        return Rules(False, ancestral, *switches, outgroup, min_probability=options.min_probability)

    def outcomes(self, block: Block, counted: Array) -> Outcomes:
        """The block's labels sort as their text does. Only the `counted` rows are alleles."""
        first = block.first
        ref = block.labels[first] if self.restored is None else _source_refs(self.restored, block)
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
        matches = counted & (upper[block.labels] == wanted[block.site_of_row])
        for site in np.flatnonzero(decided & ~is_snv & ~matches[first]).tolist():
            start, end = block.offsets[block.position.searchsorted(block.position[site] + [0, 1])]
            rows = np.r_[start : first[site], block.offsets[site + 1] : end]  # of the other sites
            decided[site] = wanted[site] not in upper[block.labels[rows[counted[rows]]]]
        resolved = decided & any_in_run(matches, block.offsets)
        lowest = np.minimum.reduceat(np.where(matches, block.labels, len(block.alleles)), first)
        right = np.where(resolved & ~matches[first], lowest, ref)
        return Outcomes(right, resolved, known & sure, chances)


def _counted(source: Truth, keys: Array, threads: int) -> Iterator[Block]:
    """The source's sums, with those that are unsure taken again from sample bits."""
    streams = chain.from_iterable(source.rounds(threads, keys))
    for block, decode in chain.from_iterable(streams):
        is_unsure = np.isin(block.position, block.unsure)
        yield block.take(np.flatnonzero(~is_unsure))
        for bits in decode(np.unique(block.position[is_unsure])) if is_unsure.any() else ():
            yield batch_of_bits(bits, keys).block


def shared_alleles(source: Truth, samples: Array, threads: int) -> AncestralAlleles:
    """The alleles that all the called samples of an outgroup share, by the source's genotypes."""
    keys = np.zeros((source.num_samples, 3), np.uint64)
    keys[samples, 0] = keys[:, COUNT] = 1
    columns = [(np.empty(0, np.int64), np.empty(0, object), np.empty(0, object))]
    for block in _counted(source, keys, threads):
        first, copies = block.first, block.rows[:, 0].astype(np.int64)
        called, texts = len(samples) - copies[first], np.array([*block.alleles, ""], object)
        copies[first] = 0
        alts = np.add.reduceat((copies > 0).astype(int), first)
        held = np.maximum.reduceat(np.where(copies > 0, block.labels, -1), first)
        is_fixed = (alts == 1) & (np.add.reduceat(copies, first) == called)
        label = np.where(is_fixed, held, np.where(alts == 0, block.labels[first], -1))
        label[called <= 0] = -1
        columns.append((block.position, texts[block.labels[first]], texts[label]))
    return from_shared(*map(np.concatenate, zip(*columns, strict=True)))
