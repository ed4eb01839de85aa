"""Find another graph's sites among a graph's, in either orientation."""

import numpy as np

from ..core.arrays import Array, index_in
from ..core.errors import InputError
from ..core.tables import NO_ALT, NULL, Mutations, code_alleles


def with_same_alleles(first: Mutations, second: Mutations) -> tuple[Mutations, Mutations]:
    alleles, codes = code_alleles(first.alleles + second.alleles)
    ours, theirs = np.split(codes, [len(first.alleles)])
    return first.recoded(ours, alleles), second.recoded(theirs, alleles)


def match_sites(graph: Mutations, other: Mutations, label: object) -> Array:
    """For each of the other's sites, the graph's that has its source REF as one of its REFs.

    NULL stands for none. The two have the same list of alleles, and each source REF as an allele.
    """
    positions, width = (
        np.concatenate([graph.site_position, other.site_position]),
        len(graph.alleles),
    )
    ours, theirs = np.split(
        np.unique(positions, return_inverse=True)[1] * width, [len(graph.site_ref)]
    )
    wanted = theirs + other.site_source_ref
    home, by_ref = (
        index_in(ours + graph.site_source_ref, wanted),
        index_in(ours + graph.site_ref, wanted),
    )

    def refuse(sites: Array, cause: str) -> None:
        for site in sites[:1]:
            at, ref = other.site_position[site], other.alleles[other.site_ref[site]]
            raise InputError(f"{label}: the site at position {at} with REF {ref!r} {cause}")

    is_new = (home == NULL) & (by_ref == NULL)
    has_snv = index_in(ours[graph.site_is_snv], theirs) != NULL
    refuse(
        np.flatnonzero(is_new & has_snv & other.site_is_snv),
        "is a SNV that the graph has with another REF",
    )
    # A flip can give an indel the REF of a SNV, but a graph has one site for a position and a REF.
    meets = np.flatnonzero((home == NULL) & (by_ref != NULL))
    is_odd = ~graph.site_is_snv[by_ref[meets]]
    is_apart = [not _share_an_alt(graph, by_ref[site], other, site) for site in meets[is_odd]]
    would_join = is_new & (index_in(ours + graph.site_ref, theirs + other.site_ref) != NULL)
    cause = "would become one site with an indel that the graph has flipped. Unpolarize it first"
    refuse(np.append(meets[is_odd][np.array(is_apart, bool)], np.flatnonzero(would_join)), cause)
    home = np.where(home == NULL, by_ref, home)
    refuse(
        np.flatnonzero((home != NULL) & (index_in(home, home) != np.arange(len(home)))),
        "is there in both its orientations",
    )
    return home


def _share_an_alt(graph: Mutations, ours: int, other: Mutations, theirs: int) -> bool:
    """A site with no ALT says nothing against being the same."""
    mine, others = (
        {*m.text(m.alt[slice(*m.site_offsets[s : s + 2])])}
        for m, s in ((graph, ours), (other, theirs))
    )
    return bool(mine & others) or others == {NO_ALT}
