"""One site's calls as lists of samples, which can get another REF or be laid over others."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.individuals import make_room
from ...core.labels import to_bytes
from ...core.tables import Samples


class SiteCalls(NamedTuple):
    ref: str
    alts: dict[str, Array]
    missing: Array
    absent: Array  # those of the missing that a short call lacks
    #: The ID, FILTER and extent that come with an ALT. An empty one leaves the graph's as it is.
    labels: dict[str, tuple[str, ...]]

    def _without_overlaps(self, samples: Samples) -> "SiteCalls":
        """Without phase, two alleles that are stored on one haplotype belong on two."""
        if samples.phased:
            return self
        taken, lists = np.zeros(len(samples.population), bool).reshape(-1, samples.ploidy), []
        uncalled, alts = np.zeros_like(taken), sorted(self.alts, key=to_bytes)
        uncalled.flat[self.missing] = True  # No ALT moves there.
        for ids in (*(self.alts[alt] for alt in alts), self.missing):
            flags = np.zeros_like(taken)
            flags.flat[ids] = True
            make_room(taken | (uncalled & ~flags), flags, True)
            taken |= flags
            lists.append(np.flatnonzero(flags))
        return self._replace(alts=dict(zip(alts, lists, strict=False)), missing=lists[-1])

    def with_ref(self, ref: str, samples: Samples) -> "SiteCalls":
        """The same calls with another REF. The old one takes the new one's ID and FILTER."""
        if ref == self.ref:
            return self
        _, alts, missing, absent, labels = self._without_overlaps(samples)
        has_ref = np.ones(len(samples.population), bool)
        has_ref[np.concatenate([missing, *alts.values()])] = False
        alts = {alt: ids for alt, ids in alts.items() if alt != ref}
        labels = {self.ref if alt == ref else alt: line for alt, line in labels.items()}
        return SiteCalls(ref, alts | {self.ref: np.flatnonzero(has_ref)}, missing, absent, labels)

    def laid_over(self, old: "SiteCalls", is_named: Array) -> "SiteCalls":
        """These calls for the flagged samples, and for the rest those of a site with this REF."""

        def joined(new: Array, kept: Array) -> Array:
            return np.concatenate([new, kept[~is_named[kept]]])

        none = self.missing[:0]
        alts = {
            a: joined(self.alts.get(a, none), old.alts.get(a, none)) for a in old.alts | self.alts
        }
        missing, absent = joined(self.missing, old.missing), joined(self.absent, old.absent)
        return self._replace(alts=alts, missing=missing, absent=absent)
