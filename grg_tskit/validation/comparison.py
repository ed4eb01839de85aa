"""Compare a block of a graph's sites with the same positions of its source.

A kernel clears the sites that plainly agree. The rest get the slow comparison that defines
agreement, and that names what differs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, pack_bits
from ..core.jit import ZERO, kernel
from ..topology.decoding import SiteBlock
from .result import Findings
from .sources import SourceBlock


class _Coded(NamedTuple):
    position: Array
    offsets: Array
    labels: Array
    bits: Array


class _Calls(NamedTuple):
    """One site: a row of sample flags for each allele, REF among them."""

    ref: str
    missing: Array
    alleles: dict[str, Array]


@kernel
def _row_labelled(block: _Coded, start: int, end: int, label: int) -> int:
    for row in range(start, end):
        if block.labels[row] == label:
            return row
    return -1


@kernel
def _rows_equal(first: Array, second: Array) -> bool:
    differing = ZERO
    for word in range(len(first)):
        differing |= first[word] ^ second[word]
    return differing == ZERO


@kernel
def _site_agrees(graph: _Coded, ours: int, source: _Coded, theirs: int, scratch: Array) -> bool:
    """`scratch` holds a row of everyone, a row of nobody, and a row to work in."""
    start, end = graph.offsets[ours], graph.offsets[ours + 1]
    first, last = source.offsets[theirs], source.offsets[theirs + 1]
    agrees = _rows_equal(graph.bits[start], source.bits[first])
    has_ref, matched = False, 0
    for row in range(first, last):
        if source.labels[row] == graph.labels[start]:
            has_ref = True
            continue
        expected = source.bits[row]
        if row == first:  # The source's REF is whoever is in none of its rows.
            expected = scratch[2]
            for word in range(len(expected)):
                expected[word] = scratch[0, word]
            for other in range(first, last):
                for word in range(len(expected)):
                    expected[word] &= ~source.bits[other, word]
        found = _row_labelled(graph, start + 1, end, source.labels[row])
        matched += found >= 0
        agrees &= _rows_equal(expected, graph.bits[found] if found >= 0 else scratch[1])
    return agrees and has_ref and matched == end - start - 1


@kernel
def _find_doubtful(graph: _Coded, source: _Coded, scratch: Array, doubtful: Array) -> None:
    """Flag each source site unless it and one graph site, alone at their position, agree."""
    ours = 0
    for theirs in range(len(doubtful)):
        position, start = source.position[theirs], ours
        while ours < len(graph.position) and graph.position[ours] == position:
            ours += 1
        alone = theirs + 1 == len(doubtful) or source.position[theirs + 1] != position
        doubtful[theirs] = not (
            alone and ours == start + 1 and _site_agrees(graph, start, source, theirs, scratch)
        )


def _coded(block: SiteBlock, codes: dict[str, int]) -> _Coded:
    labels = np.array([codes.setdefault(allele, len(codes)) for allele in block.alleles], np.int64)
    return _Coded(block.position, block.offsets, labels, block.bits)


def _calls_at(block: SiteBlock, position: int, num_samples: int) -> list[_Calls]:
    sites = []
    for site in range(*block.position.searchsorted([position, position + 1])):
        (ref, *alts), flags = block.site_alleles(site), block.site_flags(site, num_samples)
        alleles = dict(zip(alts, flags[1:], strict=True))
        alleles[ref] = ~flags.any(axis=0) | alleles.get(ref, False)
        sites.append(_Calls(ref, flags[0], alleles))
    return sites


def _is_informative(site: _Calls) -> bool:
    return any(flags.any() for allele, flags in site.alleles.items() if allele != site.ref)


def _counterpart(site: _Calls, ours: list[_Calls], theirs: list[_Calls]) -> _Calls | None:
    """The graph's site with the same REF, or else one that a flip could have made of it."""
    same = [other for other in ours if other.ref == site.ref]
    is_snv = all(len(allele) == 1 for allele in site.alleles)
    flipped = [o for o in ours if o.ref in site.alleles and (is_snv or site.ref in o.alleles)]
    flipped.sort(key=lambda other: site.ref not in other.alleles)
    if not same and not flipped and len(ours) == len(theirs) == 1 and is_snv:
        return ours[0]
    return next(iter(same + flipped), None)


class Comparison:
    def __init__(
        self,
        findings: Findings,
        num_samples: int,
        ploidy: int,
        phased: bool,
        may_be_dropped: Callable[[int, list[str], list[str]], bool],
    ) -> None:
        self._findings, self._may_be_dropped = findings, may_be_dropped
        self._num_samples, self._ploidy = num_samples, ploidy
        self._unordered = None if phased else np.ones(num_samples, bool)
        self._scratch = np.array(
            [pack_bits(np.full(num_samples, flag)) for flag in (True, False, False)]
        )

    def _lacking(self, wanted: Array, found: Array, unordered: Array | None) -> Array:
        """The samples in `wanted` but not `found`. Where order is unknown, only dosage counts."""
        lacking = wanted & ~found
        if unordered is None:
            return lacking
        short = wanted.reshape(-1, self._ploidy).sum(1) > found.reshape(-1, self._ploidy).sum(1)
        return lacking & (~unordered | np.repeat(short, self._ploidy))

    def _compare_site(
        self, position: int, site: _Calls, sources: list[_Calls], unordered: Array | None
    ) -> None:
        add, nobody = self._findings.add, np.zeros(self._num_samples, bool)
        alleles = list(dict.fromkeys(allele for source in sources for allele in source.alleles))
        if site.ref not in alleles:
            add("ref", f"REF is {site.ref!r}, but the source's alleles are {alleles}", position)
        for allele in dict.fromkeys([*alleles, *site.alleles]):
            if allele == site.ref:
                continue
            expected = np.any([source.alleles.get(allele, nobody) for source in sources], axis=0)
            found = site.alleles.get(allele, nobody)
            lost, gained = (
                self._lacking(expected, found, unordered),
                self._lacking(found, expected, unordered),
            )
            add("carriers", f"{allele!r} in the source but not in the graph", position, lost)
            add("carriers", f"{allele!r} in the graph but not in the source", position, gained)
        expected = np.any([source.missing for source in sources], axis=0)
        lost = self._lacking(expected, site.missing, unordered)
        add("missing", "no call in the source but a call in the graph", position, lost)
        gained = self._lacking(site.missing, expected, unordered)
        add("missing", "a call in the source but no call in the graph", position, gained)

    def _note_extra(self, position: int, site: _Calls) -> None:
        alts = [flags for allele, flags in site.alleles.items() if allele != site.ref]
        message = (
            f"the source has no site with REF {site.ref!r}, where the graph has an ALT or no call"
        )
        self._findings.add("extra_site", message, position, np.any([site.missing, *alts], axis=0))

    def _note_lost(self, position: int, site: _Calls, is_graph: bool) -> None:
        carried = [a for a, flags in site.alleles.items() if flags.any() or a == site.ref]
        if self._may_be_dropped(position, list(site.alleles), carried):
            return
        # Conversion makes no mutation, and so no site, where nobody has an ALT.
        message = f"the graph has no site with REF {site.ref!r}"
        if _is_informative(site) or (is_graph and site.missing.any()):
            message += ", where the source has an ALT or no call"
            self._findings.add("lost_site", message, position, ~site.alleles[site.ref])
        elif is_graph:
            self._findings.add("empty_site", f"{message}; in the source, all have REF", position)

    def compare(self, graph: SiteBlock, source: SourceBlock, is_graph: bool) -> None:
        """`graph` has the graph's sites at the source block's positions."""
        codes: dict[str, int] = {}
        doubtful = np.empty(len(source.sites.position), bool)
        _find_doubtful(_coded(graph, codes), _coded(source.sites, codes), self._scratch, doubtful)
        for position in np.unique(source.sites.position[doubtful]).tolist():
            ours = _calls_at(graph, position, self._num_samples)
            theirs = _calls_at(source.sites, position, self._num_samples)
            homes = [_counterpart(site, ours, theirs) for site in theirs]
            unordered = self._unordered
            if unordered is None:
                unordered = source.unordered.get(position)
            for site in ours:
                if sources := [s for s, home in zip(theirs, homes, strict=True) if home is site]:
                    self._compare_site(position, site, sources, unordered)
                else:
                    self._note_extra(position, site)
            for site, home in zip(theirs, homes, strict=True):
                if home is None:
                    self._note_lost(position, site, is_graph)

    def without_source(self, graph: SiteBlock) -> None:
        """Note sites at positions that the source does not have."""
        for position in np.unique(graph.position).tolist():
            for site in _calls_at(graph, position, self._num_samples):
                self._note_extra(position, site)
