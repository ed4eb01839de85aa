"""What one contig says of its ancestral alleles: the ingroup's counts, and the outgroups' letters.

Nothing here looks at which allele is REF, so a polarized graph gives what its source gives.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, run_of_rows, run_offsets
from ...core.tables import Tables
from ...topology.counts import count_in
from .outgroup_letters import BASES, MASK_OF

#: What an outgroup has at a site, as against a pair of the ingroup's alleles.
MAJOR, MINOR, OTHER, MISSING = range(4)
#: An outgroup of many individuals has a base if at least this share of its calls do.
_LEAST_SHARE = 0.2
_INDEX_OF = np.array([{1: 0, 2: 1, 4: 2, 8: 3}.get(mask, len(BASES)) for mask in MASK_OF])


def base_indexes(alleles: tuple[str, ...]) -> Array:
    """Each allele's place in `BASES`, or else one past the last."""
    return _INDEX_OF[[ord(a) if len(a) == 1 and a.isascii() else 0 for a in alleles]]


def base_counts(tables: Tables, membership: Array) -> Array:
    """Sites by sets by the four bases: the samples that have each. It is 0 unless at a SNV."""
    mutations, base = tables.mutations, base_indexes(tables.mutations.alleles)
    sites, counts = mutations.site_offsets, count_in(tables, membership, variants_only=True)
    found = np.zeros((len(sites) - 1, len(membership), len(BASES) + 1), np.int32)
    found[np.arange(len(found)), :, base[mutations.site_ref]] = counts.ref[sites[:-1]]
    rows = run_offsets(mutations.position, mutations.ref, mutations.alt)[:-1]
    found[run_of_rows(sites)[rows], :, base[mutations.alt[rows]]] += counts.alt[rows]
    found[~mutations.site_is_snv] = 0
    return found[..., : len(BASES)]


def masks_of(counts: Array, least_share: float = _LEAST_SHARE) -> Array:
    """A bit for each base that has at least this share of the counts on the last axis."""
    is_there = (counts > 0) & (counts >= least_share * counts.sum(axis=-1, keepdims=True))
    return np.packbits(is_there, axis=-1, bitorder="little")[..., 0]


class Pairs(NamedTuple):
    """Each rarer allele of a site, beside its commonest. Most sites have one such pair."""

    site: Array  # ascending, and within a site the commoner minor allele first
    major: Array  # places in `BASES`
    minor: Array
    num_major: Array
    num_minor: Array
    states: Array  # pairs by outgroups

    @staticmethod
    def of(counts: Array, masks: Array) -> "Pairs":
        """From the ingroup's counts and the outgroups' masks. Ties go by the order of `BASES`."""
        order = np.argsort(-counts, axis=1, kind="stable").astype(np.uint8)
        ranked = np.take_along_axis(counts, order, axis=1)
        site, rank = np.nonzero(ranked[:, 1:])
        major, minor, masks = order[site, 0], order[site, rank + 1], masks[site]
        has_major, has_minor = (masks >> base[:, None] & 1 for base in (major, minor))
        by_alleles = np.array([[OTHER, MINOR], [MAJOR, MISSING]], np.uint8)[has_major, has_minor]
        states = np.where(masks == 0, np.uint8(MISSING), by_alleles)
        return Pairs(site, major, minor, ranked[site, 0], ranked[site, rank + 1], states)

    def take(self, rows: Array | slice) -> "Pairs":
        return Pairs(*(column[rows] for column in self))

    @property
    def frequency(self) -> Array:
        """Of the minor allele, among the calls that are one of the two."""
        return self.num_minor / (self.num_minor + self.num_major)

    @property
    def is_transition(self) -> Array:
        return self.major ^ self.minor == 2

    @property
    def is_first(self) -> Array:
        """Whether it is its site's first pair."""
        return np.diff(self.site, prepend=-1) > 0
