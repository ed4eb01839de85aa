"""An outgroup as the source: the allele that all its called haplotypes share."""

from collections.abc import Iterable

import numpy as np

from ..core.arrays import Array, run_offsets
from ..core.errors import InputError
from ..core.individuals import individual_ids, samples_of
from ..core.tables import Samples
from .lookup import AncestralAlleles, Lookup, SiteAllele, gathered


def outgroup_samples(samples: Samples, outgroup: Iterable[str] | Iterable[int] | str) -> Array:
    listed = [outgroup] if isinstance(outgroup, str) else outgroup
    individuals = individual_ids("outgroup", listed, samples)
    if len(individuals) == 0:
        raise InputError("outgroup names no individual")
    return samples_of(individuals, samples.ploidy)


def from_shared(positions: Array, refs: Array, alleles: Array) -> AncestralAlleles:
    """Given each site's position, its REF, and the outgroup's allele or the empty string."""
    order = np.argsort(positions, kind="stable")
    sizes = np.diff(run_offsets(positions[order]))
    crowded = order[np.repeat(sizes > 1, sizes)]
    by_site = {
        (int(positions[site]), column[site], is_snv): SiteAllele(alleles[site])
        for column in (alleles, refs)  # A polarized graph has the first as REF.
        for site in crowded.tolist()
        for is_snv in (False, True)
    }
    return gathered(positions, Lookup.of(alleles.tolist(), whole=True), by_site)
