"""Find the site of a graph that a line, an update or another graph's site names.

Every edit matches sites here. A graph has one site for a position and a REF, and a flipped site
answers to both its REF and its source REF. `SiteMatcher` holds the rules, for one position at a
time. `find_sites` settles the plain cases in bulk, and asks it about the rest. Sites that
write one variant in two ways are first padded alike, by the rules in `spellings`.

Edits match ALTs by name. In one input, a second `<DEL>` of a site is already `<DEL:END905>`, but
which of the two came second can differ between inputs.
"""

from bisect import bisect_left
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ..core.arrays import Array, index_in
from ..core.errors import InputError
from ..core.labels import Labels, digests_of, overlaid, text_at, texts_of, to_text
from ..core.tables import (
    LINE_LABELS,
    NO_ALT,
    NULL,
    SITE_LABELS,
    Mutations,
    Tables,
    Topology,
    code_alleles,
)
from ..formats.cohorts.symbolic import name_suffix
from ..topology.subgraph import samples_under
from .spellings import Spellings, Suffixes, padding, spellings_of, swaps, with_suffix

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
    """Looks up a graph's sites by position, and remembers which of them have been padded."""

    def __init__(self, graph: Mutations) -> None:
        # Single entries come several times quicker from a memoryview than from an array.
        self._position, self._ref, self._alt = graph.position.data, graph.ref.data, graph.alt.data
        self._graph = graph
        #: By row, what `pad` has appended to its alleles. Every answer has it.
        self._suffixes: dict[int, str] = {}

    def rows_at(self, position: int) -> Rows:
        positions, alleles, found = self._position, self._graph.alleles, []
        row = bisect_left(positions, position)
        while row < len(positions) and positions[row] == position:
            ref, alt = alleles[self._ref[row]], alleles[self._alt[row]]
            if suffix := self._suffixes.get(row):
                ref, alt = with_suffix(ref, suffix), with_suffix(alt, suffix)
            found.append((row, ref, alt))
            row += 1
        return found

    def source_ref(self, row: int) -> str | None:
        """The REF that the row's site had before a flip, or None if it is not flipped."""
        labels = self._graph.source_ref
        if not (labels and labels.coded.codes[row]):
            return None
        return to_text(labels.entry(row)) + self._suffixes.get(row, "")

    def by_source_ref(self, position: int) -> dict[str, tuple[int, str]]:
        """The first row and the REF of each site at a position, by its REF before any flip."""
        rows = reversed(self.rows_at(position))
        return {self.source_ref(row) or ref: (row, ref) for row, ref, _ in rows}

    def spellings(self, position: int) -> Spellings:
        rows = self.rows_at(position)
        return spellings_of((self.source_ref(row) or ref, (ref, alt)) for row, ref, alt in rows)

    def not_by_flipped_ref(
        self, position: int, theirs: Spellings, label: object | None
    ) -> Spellings:
        """The other side's sites, less any that names a flipped site of the graph by its new REF.

        Such a REF is not the genome's text, so padding it would make another variant. Once
        `CAA>C,CA` has REF `CA`, the line `CA>C` can be meant either way, and is refused. Without
        a `label` it is an `Update`, which names a mutation as the graph shows it.
        """
        ours, others = self.spellings(position), dict(theirs)
        for row, ref, _ in self.rows_at(position):
            if (source_ref := self.source_ref(row)) is None or ref not in others:
                continue
            if others[ref] <= {source_ref, *ours[source_ref]}:
                alts = others.pop(ref)
                can_be_padded = any(padding({source_ref: ours[source_ref]}, {ref: alts}, False))
                if label is not None and source_ref not in alts and can_be_padded:
                    raise InputError(
                        f"{label}: at position {position}, REF {ref!r} may be that of a flipped "
                        f"indel, or its source REF {source_ref!r} with other padding. Unpolarize "
                        "first, and polarize the result"
                    )
        return others

    def pad(self, position: int, suffixes: Suffixes, topology: Topology, label: object) -> None:
        """Lengthen the alleles of some sites at a position.

        Two sites that get the same REF become one, so they may differ only in their ALTs, and
        not in their missing calls or their ancestral allele.
        """
        if not any(suffixes.values()):
            return
        before = self.rows_at(position)
        for row, ref, _ in before:
            if suffix := suffixes.get(self.source_ref(row) or ref):
                self._suffixes[row] = suffix
        first_with: dict[tuple[str, str], str] = {}
        for (row, old_ref, _), (_, ref, _) in zip(before, self.rows_at(position), strict=True):
            for name in (("REF", ref), ("source REF", self.source_ref(row) or ref)):
                first_ref = first_with.setdefault(name, old_ref)
                both = [own for own, its_ref, _ in before if its_ref in (first_ref, old_ref)]
                if first_ref != old_ref and not self._can_be_one_site(both, topology):
                    raise InputError(
                        f"{label}: at position {position}, one side has on one line what the other "
                        f"has at two sites, with REF {first_ref!r} and {old_ref!r}. These differ "
                        "in their missing calls or polarization, so they cannot become one. Split "
                        "the line with `bcftools norm -m -any -f FASTA`"
                    )

    def _can_be_one_site(self, ids: list[int], topology: Topology) -> bool:
        rows = self._graph.take(np.array(ids))
        if rows.source_ref or rows.ancestral:
            return False
        notes = (digests_of(getattr(rows, name), len(ids)) for name in SITE_LABELS)
        missing = {frozenset(samples_under(topology, node)) for node in rows.missing.tolist()}
        return all(len(set(column)) == 1 for column in notes) and len(missing) == 1

    def padded(self) -> Mutations:
        """The graph's mutations after `pad`. No row has moved, so they may need sorting."""
        graph, suffixes = self._graph, list(self._suffixes.values())
        if not suffixes:
            return graph
        rows = np.array(list(self._suffixes))
        some, columns = graph.take(rows), {}
        for name in ("source_ref", "ancestral"):
            texts = map(with_suffix, texts_of(getattr(some, name), len(rows)), suffixes)
            new = Labels.of_entries(list(texts))
            columns[name] = overlaid(getattr(graph, name), len(graph), rows, new)
        longer = map(with_suffix, some.text(np.append(some.ref, some.alt)), suffixes * 2)
        alleles, codes = code_alleles([*graph.alleles, *longer])
        graph = graph.recoded(codes, alleles)
        graph.ref[rows], graph.alt[rows] = codes[len(some.alleles) :].reshape(2, -1)
        return replace(graph, source_ref=columns["source_ref"], ancestral=columns["ancestral"])

    def graph_ref(self, rows: Rows, ref: str) -> str:
        """The graph's REF of the site that this REF names. A new site keeps its own."""
        if self._graph.source_ref is None or site_rows(rows, ref):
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
    """Recode both tables to one list of alleles, which has their source REFs too."""
    texts = [*first.alleles, *second.alleles]
    for labels in filter(None, (first.source_ref, second.source_ref)):
        texts += map(to_text, labels.entries()[0][1:])
    alleles, codes = code_alleles(texts)
    return first.recoded(codes, alleles), second.recoded(codes[len(first.alleles) :], alleles)


def _with_several_refs(first: Mutations, second: Mutations) -> list[int]:
    """The positions that both have, unless each has one site there, with the same source REF."""
    first, second = with_same_alleles(first, second)
    ours, theirs = first.site_position, second.site_position
    start, end = ours.searchsorted(theirs), ours.searchsorted(theirs, "right")
    differs = np.append(first.site_source_ref, NULL)[start] != second.site_source_ref
    return np.unique(theirs[(end > start) & (differs | (end > start + 1))]).tolist()


def in_either_order(first: Tables, second: Tables) -> bool:
    return first.origin.provisional_refs or second.origin.provisional_refs


def padded_alike(graph: Tables, other: Tables, label: object) -> tuple[Tables, Tables]:
    """Pad both graphs' alleles until each variant that they share has one source REF."""
    ours, theirs = SiteMatcher(graph.mutations), SiteMatcher(other.mutations)
    either_order = in_either_order(graph, other)
    for position in _with_several_refs(graph.mutations, other.mutations):
        our_sites = theirs.not_by_flipped_ref(position, ours.spellings(position), label)
        their_sites = ours.not_by_flipped_ref(position, theirs.spellings(position), label)
        suffixes = padding(our_sites, their_sites, either_order)
        ours.pad(position, suffixes[0], graph.topology, label)
        theirs.pad(position, suffixes[1], other.topology, label)
    return (
        replace(graph, mutations=ours.padded().sorted()),
        replace(other, mutations=theirs.padded().sorted()),
    )


def swapped_sites(graph: Mutations, other: Mutations, label: object) -> dict[int, int]:
    """For each of the other's sites that the graph has in another order, the graph's."""
    ours, theirs, found = SiteMatcher(graph), SiteMatcher(other), {}
    for position in _with_several_refs(graph, other):
        place = f"{label}, position {position}"
        pairs = swaps(ours.spellings(position), theirs.spellings(position), place)
        for their_ref, our_ref in pairs.items():
            their_row, _ = theirs.by_source_ref(position)[their_ref]
            our_row, _ = ours.by_source_ref(position)[our_ref]
            site = int(other.site_offsets.searchsorted(their_row))
            found[site] = int(graph.site_offsets.searchsorted(our_row))
    return found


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


def match_sites(
    graph: Mutations, other: Mutations, swapped: dict[int, int], label: object
) -> Array:
    """For each of the other's sites, the graph's that its source REF names, or NULL.

    The two are as `with_same_alleles` gives them, and `swapped` as `swapped_sites` does. Sites
    that cannot be joined are refused.
    """
    positions, source_refs = other.site_position, other.site_source_ref
    home, matcher = find_sites(graph, positions, source_refs), SiteMatcher(graph)

    def refusal(site: np.integer, cause: str) -> InputError:
        at, ref = positions[site], other.alleles[other.site_ref[site]]
        return InputError(f"{label}: the site at position {at} with REF {ref!r} {cause}")

    is_plain = np.append(graph.site_source_ref, NULL)[home] == source_refs
    home[list(swapped)], is_plain[list(swapped)] = list(swapped.values()), True
    for site in np.flatnonzero(~is_plain & (index_in(graph.site_position, positions) != NULL)):
        rows, is_new = matcher.rows_at(int(positions[site])), home[site] == NULL
        ref, source_ref = other.alleles[other.site_ref[site]], other.alleles[source_refs[site]]
        codes = other.alt[other.site_offsets[site] : other.site_offsets[site + 1]]
        alts = {ref, *(other.alleles[code] for code in codes)} - {source_ref, NO_ALT}
        if is_new and other_snv_ref(rows, source_ref, alts):
            cause = "is a SNV that the graph has with another REF. Give both the reference's, with"
            raise refusal(site, f"{cause} `bcftools norm -c s -f` or `plink2 --ref-from-fa`")
        if (is_new and site_rows(rows, ref)) or matcher.meets_flipped_indel(rows, source_ref, alts):
            cause = "would become one site with an indel that the graph has flipped"
            raise refusal(site, f"{cause}. Unpolarize it first")
    for site in np.flatnonzero((home != NULL) & (index_in(home, home) != np.arange(len(home)))):
        raise refusal(site, "is there in both its orientations")
    return home


def _name_among(known: Mapping[str, str], alt: str, extent: str) -> str:
    """`known` has the extent of each of the graph's ALTs there. An empty one fits any."""
    suffix = name_suffix(extent)
    short = f"{alt.removesuffix(suffix)}>" if alt.endswith(suffix) else alt
    long = short[:-1] + suffix
    if known.get(short) == extent:
        return short
    return long if long in known or known.get(short) else alt


def named_as_in(graph: Mutations, batch: Tables) -> Tables:
    """The batch, in which a symbolic ALT has a name of the graph's only if it is that allele."""
    theirs = batch.mutations
    if theirs.extent is None:
        return batch
    alts, has_extent = theirs.text(theirs.alt), theirs.extent.coded.codes != 0
    rows = np.flatnonzero(has_extent & ~theirs.is_source_ref)
    in_graph, in_batch = SiteMatcher(graph), SiteMatcher(theirs)
    for row in rows[np.isin(theirs.position[rows], graph.position)].tolist():
        position, ref = int(theirs.position[row]), theirs.alleles[theirs.ref[row]]
        known = {alt: text_at(graph.extent, at) for at, _, alt in in_graph.rows_at(position)}
        alts[row] = name = _name_among(known, alts[row], text_at(theirs.extent, row))
        # An ALT without an extent gives up its name to one that is known to be the graph's.
        for other in site_rows(in_batch.rows_at(position), ref):
            if not has_extent[other] and alts[other] == name:
                alts[other] = name[:-1] + name_suffix(None)
    alleles, codes = code_alleles([*theirs.alleles, *alts])
    renamed = replace(theirs.recoded(codes, alleles), alt=codes[len(theirs.alleles) :])
    return replace(batch, mutations=renamed.sorted())


def check_same_extents(
    place: str, graph: Mutations, alts: Mapping[int, str], lines: Mapping[str, tuple[str, ...]]
) -> None:
    """Refuse an update of some individuals that would change the others' allele.

    `alts` has the ALT in each row of the graph's site, and `lines` the updates' labels by ALT.
    """
    for row, alt in alts.items():
        ours = text_at(graph.extent, row)
        theirs = lines[alt][LINE_LABELS.index("extent")] if alt in lines else ""
        if ours and theirs and theirs != ours:
            raise InputError(
                f"{place}: {alt} has {theirs}, but the graph's has {ours}, so they are two "
                f"alleles. Name this one {alt[:-1]}{name_suffix(theirs)} in the updates"
            )
