"""The validator's own rules for variants that two inputs write in two ways, or write alike.

Nothing is trimmed here. Two REFs spell one variant if the longer one's extra bases, put after the
shorter one's ALT, give an ALT of the longer.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.labels import Labels, text_at, texts_of, to_text
from ...core.tables import NO_ALT, Mutations, Tables, code_alleles
from ...formats.cohorts.symbolic import name_suffix
from ..blocks import entry_digests

#: The sites of one position: by source REF, all their alleles.
Alleles = dict[str, set[str]]


def _is_sequence(allele: str) -> bool:
    return allele != "" and not allele.strip("ACGTNacgtn")


def lengthened(allele: str, tail: str) -> str:
    return allele + tail if _is_sequence(allele) else allele


def _changes(sites: Alleles) -> list[tuple[str, str]]:
    pairs = ((ref, alt) for ref in sorted(sites) for alt in sorted(sites[ref] - {ref}))
    return [pair for pair in pairs if all(map(_is_sequence, pair))]


def _tail(short: tuple[str, str], long: tuple[str, str]) -> str | None:
    """The bases that make one pair of alleles the other, if any do."""
    tail = long[0][len(short[0]) :]
    return tail if (short[0] + tail, short[1] + tail) == long else None


def _is_among(pair: tuple[str, str], others: Iterable[tuple[str, str]]) -> bool:
    return any(_tail(pair, other) is not None or _tail(other, pair) for other in others)


def _shortest(pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Of a variant that one input has twice, only the spelling with less padding."""
    return [pair for pair in pairs if not any(_tail(other, pair) for other in pairs)]


def tails(first: Alleles, second: Alleles, any_order: bool) -> list[dict[str, str]]:
    """For each input, by source REF, the bases that the result has after that site's alleles."""
    ours, theirs = _changes(first), _changes(second)
    alike = set(ours) & set(theirs)
    links = [
        {one[0], other[0]}
        for one, other in product(ours, theirs)
        if _is_among(one, [other]) and not _is_among(one, alike)
    ]
    found = {}
    for ref in set().union(*links):
        reached = {ref}
        for _ in links:
            reached = reached.union(*(link for link in links if link & reached))
        longest = max((len(other), other) for other in reached if other.startswith(ref))[1]
        found[ref] = longest.removeprefix(ref)
    both = [found, dict(found)]
    if any_order and not links:
        for one, other in product(_shortest(ours), _shortest(theirs)):
            if not (_is_among(one, theirs) or _is_among(other, ours)):
                if tail := _tail(one, other[::-1]):
                    both[0][one[0]] = tail
                elif tail := _tail(other[::-1], one):
                    both[1][other[0]] = tail
    return both


def turned_round(first: Alleles, second: Alleles) -> dict[str, str]:
    """For the second's sites that are the first's with another allele first, the first's REF."""
    found: dict[str, str] = {}
    for (ref, alleles), (home, held) in product(second.items(), first.items()):
        is_settled = alleles <= first.get(ref, set()) or len(held & second.get(home, set())) > 1
        is_vague = min(len(alleles), len(held)) == 1 and any(len(a) != 1 for a in alleles | held)
        fits = alleles <= held or (held <= alleles and ref not in first)
        if home != ref and fits and not (is_settled or is_vague):
            found.setdefault(ref, home)
    return found


def _source_ref(mutations: Mutations, row: int) -> str:
    return text_at(mutations.source_ref, row) or mutations.alleles[mutations.ref[row]]


def _rows_at(mutations: Mutations, position: int) -> range:
    return range(*mutations.position.searchsorted([position, position + 1]))


def alleles_of(lines: Iterable[tuple[str, Iterable[str]]]) -> Alleles:
    """The sites that some lines make up, each of which is a source REF and other alleles."""
    sites: Alleles = defaultdict(set)
    for ref, others in lines:
        sites[ref] |= {ref, *others} - {NO_ALT}
    return dict(sites)


def alleles_at(mutations: Mutations, position: int) -> Alleles:
    texts, ref, alt = mutations.alleles, mutations.ref, mutations.alt
    rows = _rows_at(mutations, position)
    return alleles_of((_source_ref(mutations, r), [texts[ref[r]], texts[alt[r]]]) for r in rows)


def as_in_genome(sites: Alleles, other: Mutations, position: int) -> Alleles:
    """Without the sites that are just a flipped one of the other input's, under its new REF."""
    held = alleles_at(other, position)
    rows = _rows_at(other, position)
    flips = {(other.alleles[other.ref[row]], _source_ref(other, row)) for row in rows}
    named = {
        ref for ref, source in flips if ref != source and sites.get(ref, set()) <= held[source]
    }
    return {ref: alleles for ref, alleles in sites.items() if ref not in named}


def with_other_refs(mutations: Mutations, position: Array, ref: Array) -> list[int]:
    """Of these positions, those at which the graph has a REF other than the one given, as text."""
    start, end = (mutations.position.searchsorted(position, side) for side in ("left", "right"))
    shared = np.flatnonzero(start < end)
    differs = np.zeros(len(shared), bool)
    for rows in (start[shared], end[shared] - 1):
        codes = mutations.ref[rows].tolist()
        differs |= np.array([mutations.alleles[code] for code in codes], object) != ref[shared]
        if mutations.source_ref:
            differs |= mutations.source_ref.coded.codes[rows] != 0
    return np.unique(position[shared[differs]]).tolist()


def _rewritten(tables: Tables, row_tails: dict[int, str]) -> Tables:
    if not row_tails:
        return tables
    old, noted = tables.mutations, ("source_ref", "ancestral")
    texts = {name: old.text(getattr(old, name)) for name in ("ref", "alt")}
    texts |= {name: texts_of(getattr(old, name), len(old)) for name in noted}
    for column, (row, tail) in product(texts.values(), row_tails.items()):
        column[row] = lengthened(column[row], tail)
    alleles, codes = code_alleles([*texts["ref"], *texts["alt"]])
    notes: dict[str, Any] = {name: Labels.of_entries(texts[name].tolist()) for name in noted}
    new = replace(old, ref=codes[: len(old)], alt=codes[len(old) :], alleles=alleles, **notes)
    return replace(tables, mutations=new.sorted())


def spelled_alike(first: Tables, second: Tables) -> tuple[Tables, Tables]:
    """Both graphs, with the padding that the result must have."""
    any_order = first.origin.provisional_refs or second.origin.provisional_refs
    sides, row_tails = (first.mutations, second.mutations), (dict[int, str](), dict[int, str]())
    refs = sides[1].text(sides[1].site_ref)
    refs[sides[1].is_flipped[sides[1].site_offsets[:-1]]] = None
    for position in with_other_refs(sides[0], sides[1].site_position, refs):
        ours = as_in_genome(alleles_at(sides[0], position), sides[1], position)
        theirs = as_in_genome(alleles_at(sides[1], position), sides[0], position)
        found = tails(ours, theirs, any_order)
        for mutations, by_ref, by_row in zip(sides, found, row_tails, strict=True):
            for row in _rows_at(mutations, position) if by_ref else ():
                if tail := by_ref.get(_source_ref(mutations, row)):
                    by_row[row] = tail
    return _rewritten(first, row_tails[0]), _rewritten(second, row_tails[1])


class Filters:
    """Notes hold only digests, so this keeps the text of each FILTER that the inputs have."""

    def __init__(self, *columns: Labels | None) -> None:
        self._names: dict[int, list[str]] = {}
        for column in columns:
            self.learn(column)

    def learn(self, column: Labels | None) -> None:
        for text in map(to_text, column.entries()[0][1:] if column else ()):
            self._names[int(entry_digests([text])[0])] = text.split(";")

    def either(self, first: int, second: int) -> int:
        """The FILTER that names what either failed. If neither did, one that is not empty."""
        if first == second or 0 in (first, second):
            return first or second
        names = [*self._names[first], *self._names[second]]
        failed = sorted(set(names) - {"PASS", ""}, key=names.index)
        if not failed:
            return first
        joined = int(entry_digests([";".join(failed)])[0])
        self._names[joined] = failed
        return joined

    def each(self, first: Array, second: Array) -> Array:
        """`either`, for two columns of digests."""
        joined = np.where(first == 0, second, first)
        for row in np.flatnonzero((second != 0) & (second != joined)):
            joined[row] = self.either(int(first[row]), int(second[row]))
        return joined


def _symbolic(mutations: Mutations) -> dict[int, list[tuple[int, str, str]]]:
    """By position, the row, name and extent of each symbolic ALT."""
    is_symbolic = np.array([allele.startswith("<") for allele in mutations.alleles], bool)
    extents, found = texts_of(mutations.extent, len(mutations)), defaultdict(list)
    for row in np.flatnonzero(is_symbolic[mutations.alt]).tolist():
        name = mutations.alleles[mutations.alt[row]]
        found[int(mutations.position[row])].append((row, name, extents[row]))
    return found


def told_apart(graph: Tables, batch: Tables) -> Tables:
    """Two ALTs are one allele if they have one kind and one extent, whatever their names."""
    mutations = batch.mutations
    if mutations.extent is None:
        return batch
    ours, names = _symbolic(graph.mutations), mutations.text(mutations.alt)
    for position, listed in _symbolic(mutations).items():
        stated = {name: extent for _, name, extent in ours.get(position, ())}
        for row, name, extent in (entry for entry in listed if entry[2]):
            kind = name.removesuffix(name_suffix(extent)).removesuffix(">")
            plain, spelled_out = f"{kind}>", kind + name_suffix(extent)
            if stated.get(plain) == extent:
                names[row] = plain
            elif stated.get(plain) or spelled_out in stated:
                names[row] = spelled_out
        claimed = {(mutations.ref[row], names[row]) for row, _, extent in listed if extent}
        for row, name, extent in listed:
            if not extent and (mutations.ref[row], name) in claimed:
                names[row] = name[:-1] + name_suffix(None)
    alleles, codes = code_alleles([*names, *mutations.alleles])
    ref, alt = codes[len(names) :][mutations.ref], codes[: len(names)]
    return replace(batch, mutations=replace(mutations, ref=ref, alt=alt, alleles=alleles).sorted())
