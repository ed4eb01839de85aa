"""Find the site of a graph that a line, an update or another graph's site names.

Every edit matches sites here. A graph has one site for a position and a REF, and a flipped site
answers to both its REF and its source REF. `SiteMatcher` holds the rules, for one position at a
time. `find_sites` settles the plain cases in bulk, and asks it about the rest.
"""

from bisect import bisect_left
from collections.abc import Collection

import numpy as np

from ..core.arrays import Array, index_in
from ..core.errors import InputError
from ..core.labels import to_text
from ..core.tables import NO_ALT, NULL, Mutations, code_alleles

#: The row, REF and ALT of each of a graph's mutations at one position.
Rows = list[tuple[int, str, str]]


def site_rows(rows: Rows, ref: str) -> dict[int, str]:
    """The ALT in each row of the site with this REF."""
    return {row: alt for row, other, alt in rows if other == ref}


def other_snv_ref(rows: Rows, ref: str, alts: Collection[str]) -> str | None:
    """If these alleles are a SNV, and the graph has one there with another REF, that REF."""
    if not rows or len(ref) != 1 or (alts and 1 not in map(len, alts)):
        return None
    refs = [other for _, other, alt in rows if len(other) == len(alt) == 1]
    return refs[0] if refs and ref not in refs else None


class SiteMatcher:
    def __init__(self, graph: Mutations) -> None:
        self._alleles, self._source_refs = graph.alleles, graph.source_ref
        # Single entries come several times quicker from a memoryview than from an array.
        self._position, self._ref, self._alt = graph.position.data, graph.ref.data, graph.alt.data

    def rows_at(self, position: int) -> Rows:
        positions, alleles, found = self._position, self._alleles, []
        row = bisect_left(positions, position)
        while row < len(positions) and positions[row] == position:
            found.append((row, alleles[self._ref[row]], alleles[self._alt[row]]))
            row += 1
        return found

    def source_ref(self, row: int) -> str | None:
        """That of a flipped site."""
        labels = self._source_refs
        return to_text(labels.entry(row)) if labels and labels.coded.codes[row] else None

    def graph_ref(self, rows: Rows, ref: str) -> str:
        """The graph's REF of the site that this REF names. A new site keeps its own."""
        if self._source_refs is None or any(other == ref for _, other, _ in rows):
            return ref
        return next((other for row, other, _ in rows if self.source_ref(row) == ref), ref)

    def meets_flipped_indel(self, rows: Rows, ref: str, alts: Collection[str]) -> bool:
        """Whether these alleles are another variant, whose REF an indel has only by a flip.

        Once `CA>C` is `C>CA`, the SNV `C>T` would join it. A shared ALT shows that the two are
        the same site, and a site with no ALT says nothing against it.
        """
        site = site_rows(rows, ref)
        source_ref = self.source_ref(min(site)) if site and alts else None
        if source_ref is None or len(source_ref) == len(ref):
            return False
        return {source_ref, *site.values()}.isdisjoint(alts)


def with_same_alleles(first: Mutations, second: Mutations) -> tuple[Mutations, Mutations]:
    """The two with one list of alleles, which has their source REFs too."""
    texts = [*first.alleles, *second.alleles]
    for labels in filter(None, (first.source_ref, second.source_ref)):
        texts += map(to_text, labels.entries()[0][1:])
    alleles, codes = code_alleles(texts)
    return first.recoded(codes, alleles), second.recoded(codes[len(first.alleles) :], alleles)


def find_sites(graph: Mutations, positions: Array, refs: Array) -> Array:
    """The graph's site, or NULL, for each position and REF, which is a code of its alleles."""
    ours, width = graph.site_position, len(graph.alleles)
    keys = ours.searchsorted(ours) * width + graph.site_source_ref
    is_shared = index_in(ours, positions) != NULL
    home = index_in(keys, np.where(is_shared, ours.searchsorted(positions) * width + refs, NULL))
    matcher = SiteMatcher(graph)
    for site in np.flatnonzero(is_shared & (home == NULL)).tolist():
        rows = matcher.rows_at(int(positions[site]))
        if found := site_rows(rows, matcher.graph_ref(rows, graph.alleles[refs[site]])):
            home[site] = graph.site_offsets.searchsorted(min(found))
    return home


def match_sites(graph: Mutations, other: Mutations, label: object) -> Array:
    """For each of the other's sites, the graph's that its source REF names, or NULL.

    The two are as `with_same_alleles` gives them. Sites that cannot be joined are refused.
    """
    positions, source_refs = other.site_position, other.site_source_ref
    home, matcher = find_sites(graph, positions, source_refs), SiteMatcher(graph)

    def refusal(site: np.integer, cause: str) -> InputError:
        at, ref = positions[site], other.alleles[other.site_ref[site]]
        return InputError(f"{label}: the site at position {at} with REF {ref!r} {cause}")

    is_plain = np.append(graph.site_source_ref, NULL)[home] == source_refs
    for site in np.flatnonzero(~is_plain & (index_in(graph.site_position, positions) != NULL)):
        rows, is_new = matcher.rows_at(int(positions[site])), home[site] == NULL
        ref, source_ref = other.alleles[other.site_ref[site]], other.alleles[source_refs[site]]
        codes = other.alt[other.site_offsets[site] : other.site_offsets[site + 1]]
        alts = {ref, *(other.alleles[code] for code in codes)} - {source_ref, NO_ALT}
        if is_new and other_snv_ref(rows, source_ref, alts):
            raise refusal(site, "is a SNV that the graph has with another REF")
        if (is_new and site_rows(rows, ref)) or matcher.meets_flipped_indel(rows, source_ref, alts):
            cause = "would become one site with an indel that the graph has flipped"
            raise refusal(site, f"{cause}. Unpolarize it first")
    for site in np.flatnonzero((home != NULL) & (index_in(home, home) != np.arange(len(home)))):
        raise refusal(site, "is there in both its orientations")
    return home
