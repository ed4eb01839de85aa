"""The slow comparison of one position, which defines agreement and names what differs."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, offsets_of, unpack_bits
from ..core.tables import NO_ALT, Samples, Tables, code_alleles
from .blocks import Block, Truth
from .graph_sites import GraphSites
from .outcomes import Rules
from .result import Differences


class _Calls(NamedTuple):
    """One site: a row of sample flags for each allele, REF among them."""

    position: int
    ref: str
    missing: Array
    alleles: dict[str, Array]
    unordered: Array  # the samples whose order within their individual is not known
    own_missing: dict[str, Array]  # by ALT, if they differ


def _calls_at(block: Block, position: int, num_samples: int) -> list[_Calls]:
    sites, (start, end) = [], block.position.searchsorted([position, position + 1])
    unordered = np.zeros(num_samples, bool)
    if len(block.unphased):
        unordered = unpack_bits(np.bitwise_or.reduce(block.unphased[start:end]), num_samples)
    for site in range(start, end):
        (ref, *alts), flags = block.site_alleles(site), block.site_flags(site, num_samples)
        alleles = dict(zip(alts, flags[1:], strict=True))
        alleles[ref] = ~flags.any(axis=0) | alleles.get(ref, False)
        own = block.own_missing.get((position, ref), {})
        own = {alt: unpack_bits(bits, num_samples) for alt, bits in own.items()}
        sites.append(_Calls(position, ref, flags[0], alleles, unordered, own))
    return sites


def _carried(site: _Calls) -> list[str]:
    """REF, and then the ALTs that somebody has."""
    alts = (allele for allele, flags in site.alleles.items() if flags.any())
    return list(dict.fromkeys([site.ref, *alts]))


def _listed(site: _Calls) -> list[str]:
    """REF, and then the ALTs, less one that only holds the site's missing calls."""
    return list(dict.fromkeys([*_carried(site), *(a for a in site.alleles if a != NO_ALT)]))


def _counterpart(site: _Calls, ours: list[_Calls], theirs: list[_Calls]) -> _Calls | None:
    """The graph's site with the same REF, or else one that a flip could have made of it."""
    same = [other for other in ours if other.ref == site.ref]
    is_snv = all(len(allele) == 1 for allele in site.alleles)
    flipped = [o for o in ours if o.ref in site.alleles and (is_snv or site.ref in o.alleles)]
    flipped.sort(key=lambda other: site.ref not in other.alleles)
    if not same and not flipped and len(ours) == len(theirs) == 1 and is_snv:
        return ours[0]
    return next(iter(same + flipped), None)


def _must_stay(site: _Calls, alleles: list[str], ref: str) -> bool:
    """Whether a flip would lose a call: REF cannot be beside an ALT, or a missing call."""
    alts = (set(alleles) & site.alleles.keys()) - {site.ref, ref}
    if ref == site.ref or ref not in site.alleles:
        return False
    own = site.own_missing
    is_shared = any(np.any(site.alleles[alt] & site.alleles[ref]) for alt in alts)
    return is_shared or any(np.any(own[alt] != own[ref]) for alt in alts if own)


def could_be_ref(tables: Tables, rows: Array) -> Array:
    """Those of these mutations whose ALT a flip may make REF."""
    if not len(rows):
        return rows
    mutations, graph, kept = tables.mutations, GraphSites(tables, None), np.ones(len(rows), bool)
    sites = mutations.site_offsets.searchsorted(rows, "right") - 1
    for index in np.flatnonzero(np.diff(mutations.site_offsets)[sites] > 1):
        block, alt = graph.decode(sites[[index]]), mutations.alleles[mutations.alt[rows[index]]]
        [site] = _calls_at(block, int(block.position[0]), tables.topology.num_samples)
        kept[index] = not _must_stay(site, _listed(site), alt)
    return rows[kept]


class Comparison:
    def __init__(
        self, differences: Differences, source: Truth, rules: Rules, samples: Samples
    ) -> None:
        self._differences, self._source, self._rules = differences, source, rules
        self._ploidy, self._phased, stated = samples.ploidy, samples.phased, source.stated()
        if source.is_graph and samples.phased:
            self._ploidy, self._phased = stated.ploidy or samples.ploidy, bool(stated.phased)
        self._allows_uncarried = stated.is_export and not rules.exact
        self._may_be_through_file = stated.is_export or not rules.exact

    def _lacking(self, wanted: Array, found: Array, unordered: Array) -> Array:
        """The samples in `wanted` but not `found`. Where order is unknown, only dosage counts."""
        lacking = wanted & ~found
        if not unordered.any():
            return lacking
        short = wanted.reshape(-1, self._ploidy).sum(1) > found.reshape(-1, self._ploidy).sum(1)
        return lacking & (~unordered | np.repeat(short, self._ploidy))

    def _compare_site(self, site: _Calls, sources: list[_Calls]) -> None:
        add, position, nobody = self._differences.add, site.position, np.zeros_like(site.missing)
        lacking = partial(self._lacking, unordered=sources[0].unordered | (not self._phased))
        alleles = list(dict.fromkeys(allele for source in sources for allele in source.alleles))
        if site.ref not in alleles:
            add("ref", f"REF is {site.ref!r}, but the source's alleles are {alleles}", position)
        for allele in dict.fromkeys([*alleles, *site.alleles]):
            if allele == site.ref:
                continue
            expected = np.any([source.alleles.get(allele, nobody) for source in sources], axis=0)
            found = site.alleles.get(allele, nobody)
            lost, gained = lacking(expected, found), lacking(found, expected)
            add("carriers", f"{allele!r} in the source but not in the graph", position, lost)
            add("carriers", f"{allele!r} in the graph but not in the source", position, gained)
        for expected, found in self._missing_calls(site, sources):
            lost, gained = lacking(expected, found), lacking(found, expected)
            add("missing", "no call in the source but a call in the graph", position, lost)
            add("missing", "a call in the source but no call in the graph", position, gained)

    def _missing_calls(self, site: _Calls, sources: list[_Calls]) -> Iterator[tuple[Array, Array]]:
        """The source's and the graph's: once, or for each ALT if those may differ."""
        if len(sources) == 1 and not (site.own_missing or sources[0].own_missing):
            yield sources[0].missing, site.missing
            return
        alts = [allele for allele in site.alleles if allele != site.ref]
        counts = np.ones_like(site.missing)
        # In a file, lines that differ only at each other's carriers read as agreeing.
        if self._may_be_through_file and not (site.own_missing and sources[0].own_missing):
            counts = ~np.any([site.alleles[alt] for alt in alts], axis=0)
        for alt in alts:
            holders = [source for source in sources if alt in source.alleles] or sources
            expected = np.any([s.own_missing.get(alt, s.missing) for s in holders], axis=0)
            yield expected & counts, site.own_missing.get(alt, site.missing) & counts

    def note_ref(self, position: int, found: str, old: str, right: str) -> None:
        """A site has another REF than the outcome table gives it."""
        if found != old:
            self._differences.add_unexplained_ref()
        if not self._rules.strict:
            return
        if right != old:
            message = f"REF is {found!r}, but the ancestral allele is {right!r}"
            self._differences.add("ancestral", message, position)
        else:
            cause = "no ancestral source was given"
            if self._rules.ancestral is not None:
                cause = "the ancestral source does not call for a flip"
            message = f"REF is {found!r}, but the source's is {old!r}, and {cause}"
            self._differences.add("ref", message, position)

    def _note_extra(self, site: _Calls) -> None:
        alts = [flags for allele, flags in site.alleles.items() if allele != site.ref]
        flags = np.any([site.missing, *alts], axis=0)
        message = f"the source has no site with REF {site.ref!r}"
        if flags.any():
            message += ", where the graph has an ALT or no call"
            self._differences.add("extra_site", message, site.position, flags)
        elif self._rules.strict:
            self._differences.add("extra_site", message, site.position)

    def _note_lost(self, site: _Calls) -> None:
        # Conversion makes no mutation, and so no site, where nobody has an ALT.
        add, message = self._differences.add, f"the graph has no site with REF {site.ref!r}"
        if len(_carried(site)) > 1 or (self._source.complete and site.missing.any()):
            message += ", where the source has an ALT or no call"
            add("lost_site", message, site.position, ~site.alleles[site.ref])
        elif self._source.complete:
            add("empty_site", f"{message}; in the source, all have REF", site.position)

    def _outcome(self, site: _Calls, alleles: list[str], theirs: list[_Calls]) -> tuple[str, bool]:
        """The right REF of a source's site that has these alleles, and whether it is resolved."""
        sites = [alleles, *(_listed(other) for other in theirs if other is not site)]
        texts, labels = code_alleles([allele for listed in sites for allele in listed])
        offsets = offsets_of(list(map(len, sites)))
        block = Block(np.full(len(sites), site.position), offsets, labels, texts)
        found = self._rules.outcomes(block, np.ones(len(labels), bool))
        if _must_stay(site, alleles, texts[found.ref[0]]):
            return site.ref, False
        return texts[found.ref[0]], bool(found.resolved[0])

    def _compare_loosely(self, ours: list[_Calls], theirs: list[_Calls]) -> None:
        """Either side may call any allele REF, and an unresolved site may be there or not."""
        homes = [_counterpart(site, ours, theirs) for site in theirs]
        for site in ours:
            if sources := [s for s, home in zip(theirs, homes, strict=True) if home is site]:
                self._compare_site(site, sources)
                choices = (listing(s) for s in sources for listing in (_listed, _carried))
                explained = (self._outcome(sources[0], alleles, theirs)[0] for alleles in choices)
                if site.ref != sources[0].ref and site.ref not in explained:
                    self._differences.add_unexplained_ref()
            else:
                self._note_extra(site)
        for site in (site for site, home in zip(theirs, homes, strict=True) if home is None):
            resolved = (self._outcome(site, a, theirs)[1] for a in (_listed(site), _carried(site)))
            if not self._rules.drop_unresolved or all(resolved):
                self._note_lost(site)

    def _required(self, site: _Calls, ours: list[_Calls]) -> list[str]:
        """The alleles that a source's site must have in the graph; none if it may be absent."""
        if self._source.complete:
            return _listed(site)
        holders = [o for o in ours if o.ref in site.alleles and site.ref in o.alleles]
        holders.sort(key=lambda other: other.ref != site.ref)
        kept = [allele for o in holders[:1] for allele in _listed(site) if allele in o.alleles]
        alleles = list(dict.fromkeys([*_carried(site), *kept]))
        return alleles if len(alleles) > 1 or (holders and holders[0].ref == site.ref) else []

    def _compare_strictly(self, ours: list[_Calls], theirs: list[_Calls]) -> None:
        add, left, dropped = self._differences.add, {site.ref: site for site in ours}, set()
        wanted: dict[str, list[tuple[_Calls, list[str]]]] = {}  # by REF; flips can join two sites
        for site in theirs:
            if alleles := self._required(site, ours):
                ref, resolved = self._outcome(site, alleles, theirs)
                if self._rules.drop_unresolved and not resolved:
                    dropped |= set(alleles)
                else:
                    wanted.setdefault(ref, []).append((site, alleles))
        for ref in sorted(wanted, key=lambda ref: ref not in left):
            sources, lists = zip(*wanted[ref], strict=True)
            alleles = list(dict.fromkeys(allele for listed in lists for allele in listed))
            related = [other for other in left if other in alleles or len(ours) == len(theirs)]
            if ref not in left and not related:
                self._note_lost(sources[0])
                continue
            site = left.pop(ref if ref in left else related[0])
            self._compare_site(site, list(sources))
            if site.ref != ref and site.ref in alleles:
                self.note_ref(site.position, site.ref, sources[0].ref, ref)
            elif set(_listed(site)) != set(alleles) and not (
                self._allows_uncarried and set(_carried(site)) <= set(alleles)
            ):
                message = f"the alleles are {_listed(site)}, but must be {alleles}"
                add("alleles", message, site.position)
        for ref, site in left.items():
            if ref in dropped:
                message = f"the site with REF {ref!r} is unresolved, so it should have been dropped"
                add("extra_site", message, site.position)
            else:
                self._note_extra(site)

    def compare(self, graph: Block, source: Block, positions: Array) -> None:
        """Compare the sites at these positions, in two blocks of sample bits."""
        compare = self._compare_strictly if self._rules.strict else self._compare_loosely
        for position in positions.tolist():
            compare(*(_calls_at(b, position, self._source.num_samples) for b in (graph, source)))
