"""What `remap` should give: its input graph, with the updates laid over it."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array, pack_bits, run_offsets, unpack_bits
from ...core.individuals import make_room
from ...core.labels import samples_at, set_bytes, text_at, to_bytes
from ...core.tables import LABELS, NO_ALT, NULL, POLARIZED_LABELS, Samples, Tables
from ...formats.cohorts.calls import UNSEEN, Calls, labels_of
from ...formats.cohorts.line_reader import LineReader
from .. import blocks
from ..blocks import (
    LINE_NOTES,
    NOTE,
    Batch,
    Block,
    OwnMissing,
    PackedSite,
    decoded_sites,
    entry_digests,
)
from ..graph_sites import GraphSites, GraphTruth, as_batches
from . import respelled
from .cohort import joined_sites, own_if_apart
from .joined import has_heterozygote
from .respelled import Alleles, Filters, alleles_at, alleles_of, as_in_genome, lengthened, tails

_is_lower_case = re.compile("(?=.*[acgtn])[ACGTNacgtn]+").fullmatch


@dataclass
class _Site:
    """It holds flags, individuals by ploidy."""

    ref: str
    alts: dict[str, Array]
    missing: Array
    absent: Array
    source_ref: str | None = None  # if the graph has it flipped
    #: The digests of each line's ID and FILTER, by the line's ALT in the source.
    lines: dict[str, Array] = field(default_factory=dict)
    notes: Array = field(default_factory=partial(np.zeros, len(LABELS), np.uint64))
    ancestral: str = ""  # as the graph has it
    own_missing: dict[str, Array] = field(default_factory=dict)  # by ALT, if they differ

    def missing_of(self, alt: str) -> Array:
        """Where the ALTs differ, a new one is like the first."""
        own = self.own_missing
        return own[alt if alt in own else min(own, key=to_bytes)] if own else self.missing

    def turn(self, ref: str, phased: bool) -> None:
        """Make another allele REF."""
        if ref != self.ref:
            taken = np.zeros_like(self.missing)
            alts = [self.alts[alt] for alt in sorted(self.alts, key=to_bytes)]
            for flags in (*alts, self.missing):
                make_room(taken | (self.missing & ~flags), flags, not phased)
                taken |= flags
            self.alts.pop(ref, None)
            self.alts[self.ref], self.ref = ~taken, ref

    def spread_filter(self, filters: Filters) -> None:
        """A line without an ALT gives its FILTER to every ALT."""
        if (bare := self.lines.get(NO_ALT)) is not None:
            for alt in self.alts:
                line, column = self.ref if alt == self.source_ref else alt, NOTE["filter"]
                own = self.lines[line] = self.lines.get(line, 0 * bare).copy()
                own[column] = filters.either(int(own[column]), int(bare[column]))

    def packed(self, position: int) -> PackedSite:
        notes = np.tile(self.notes, (1 + len(self.alts), 1))
        for row, alt in enumerate(self.alts, 1):
            notes[row, LINE_NOTES] = self.lines.get(self.ref if alt == self.source_ref else alt, 0)
        notes[:, NOTE["absent"]] = entry_digests([set_bytes(np.flatnonzero(self.absent))])
        missing = self.missing
        own = {alt: self.missing_of(alt) for alt in self.alts if self.own_missing}
        if own:
            missing = np.any(list(own.values()), axis=0) & ~np.any(list(self.alts.values()), axis=0)
        rows = pack_bits(np.reshape([missing, *self.alts.values()], (len(notes), -1)))
        own = {alt: pack_bits(flags.ravel()) for alt, flags in own.items()}
        return PackedSite(position, [self.ref, *self.alts], rows, notes, own)


class Change(NamedTuple):
    """Changes the sites of one position, which it is given by REF."""

    position: int
    apply: Callable[[dict[str, _Site]], None]


def _homes(held: dict[str, _Site], given: Alleles, any_order: bool) -> dict[str, _Site | None]:
    """The graph's site for each REF of the updates."""
    by_source_ref = {site.source_ref: site for site in reversed(held.values())}
    homes = {ref: held.get(ref) or by_source_ref.get(ref) for ref in given}
    if any_order:
        sites = {site.source_ref or site.ref: site for site in held.values()}
        ours = alleles_of((ref, [site.ref, *site.alts]) for ref, site in sites.items())
        homes |= {ref: sites[home] for ref, home in respelled.turned_round(ours, given).items()}
    return homes


def _lengthen(by_ref: dict[str, str], held: dict[str, _Site]) -> None:
    """Pad the graph's sites. Those that so get one REF are one site."""
    if not any(by_ref.values()):
        return
    sites = list(held.values())
    held.clear()
    for site in sites:
        longer = partial(lengthened, tail=by_ref.get(site.source_ref or site.ref, ""))
        site.source_ref, site.notes = site.source_ref and longer(site.source_ref), site.notes.copy()
        texts = [site.source_ref or "", longer(site.ancestral)]
        site.notes[[NOTE["source_ref"], NOTE["ancestral"]]] = entry_digests(texts)
        alts, lines = site.alts, site.lines
        site.ref, site.alts, site.lines = longer(site.ref), {}, {}
        site.own_missing = {longer(alt): flags for alt, flags in site.own_missing.items()}
        whole = held.setdefault(site.ref, site)
        whole.missing = whole.missing | site.missing
        for alt, flags in alts.items():
            whole.alts[longer(alt)] = flags | whole.alts.get(longer(alt), False)
        whole.lines = {longer(alt): digests for alt, digests in lines.items()} | whole.lines


class _Replacing(NamedTuple):
    is_named: Array  # a row for each individual
    phased: bool
    any_order: bool  # whether either side's REFs are provisional
    filters: Filters


def _replace(news: list[_Site], rules: _Replacing, held: dict[str, _Site]) -> None:
    is_named, phased, any_order, filters = rules
    homes = _homes(held, alleles_of((new.ref, new.alts) for new in news), any_order)
    for new in news:
        nobody = np.zeros_like(new.missing)
        old = homes[new.ref] or _Site(new.ref, {}, ~nobody, nobody, notes=new.notes)
        home, new.source_ref, new.notes = old.ref, old.source_ref, old.notes
        for alt, digests in list(new.lines.items()):
            line = home if alt == old.source_ref else alt
            if alt == home and new.ref != old.source_ref:  # The line has the other order.
                line = new.ref
            before = old.lines.get(line, digests)
            old.lines[line] = np.where(digests == 0, before, digests)
            if not is_named.all():  # The calls that stay have failed what they had failed.
                pair = (int(side[NOTE["filter"]]) for side in (before, digests))
                old.lines[line][NOTE["filter"]] = filters.either(*pair)
        new.lines = old.lines
        if not is_named.all():
            old.turn(new.ref, phased)
            for alt, flags in old.alts.items():
                new.alts[alt] = np.where(is_named, new.alts.get(alt, nobody), flags)
            if new.own_missing or old.own_missing:
                new.own_missing = {
                    alt: np.where(is_named, new.missing_of(alt), old.missing_of(alt))
                    for alt in new.alts
                }
            new.missing |= old.missing & ~is_named
            new.absent |= old.absent & ~is_named
        held.pop(home, None)
        # A site at which everyone has the source's REF, and no other allele is named, is removed.
        if new.alts or new.missing.any() or new.ref != (new.source_ref or home):
            new.turn(home, phased)
            if new.source_ref is not None:
                new.alts.setdefault(new.source_ref, nobody)
            if not is_named.all():
                new.spread_filter(filters)
            held[home] = new


def cohort_changes(reader: LineReader, graph: Tables) -> Iterator[Change]:
    """The reader has the graph's individuals, or else those of them that its file names."""
    samples, mutations = graph.samples, graph.mutations
    names, ploidy = samples.individual_ids or (), samples.ploidy
    is_named = np.ones(len(samples.population) // ploidy, bool)
    if reader.num_samples < len(samples.population):
        listed = set(reader.cohort.names)
        is_named = np.array([name in listed for name in names])

    def flags(bits: Array) -> Array:
        wide = np.zeros((len(is_named), ploidy), bool)
        wide[is_named] = unpack_bits(bits, reader.num_samples).reshape(-1, ploidy)
        return wide

    def site(calls: Calls, notes: Array, own_missing: OwnMissing, index: int) -> _Site:
        first, *rows = range(*calls.offsets[index : index + 2])
        alts = {calls.alleles[row]: flags(calls.rows[row]) for row in rows}
        lines = {calls.alleles[row]: notes[row, LINE_NOTES] for row in rows}
        lines = lines or {NO_ALT: notes[first, LINE_NOTES]}
        missing, absent = flags(calls.rows[first]), flags(calls.absent[index])
        own = own_missing.get((int(calls.position[index]), ref := calls.alleles[first]), {})
        own = {alt: flags(bits) for alt, bits in own.items()}
        return _Site(ref, alts, missing, absent, None, lines, own_missing=own)

    def padded(lines: Calls) -> tuple[Calls, dict[int, dict[str, str]]]:
        """The lines as the result spells them, and by position what the graph's sites gain."""
        alleles, refs, gains = lines.alleles.copy(), lines.alleles[lines.offsets[:-1]], {}
        for position in respelled.with_other_refs(mutations, lines.position, refs):
            start, end = lines.position.searchsorted([position, position + 1])
            here = [alleles[first:last] for first, last in pairwise(lines.offsets[start : end + 1])]
            given = as_in_genome(alleles_of((line[0], line) for line in here), mutations, position)
            gains[position], by_ref = tails(alleles_at(mutations, position), given, any_order)
            for line in here:
                line[:] = [lengthened(allele, by_ref.get(line[0], "")) for allele in line]
        return lines._replace(alleles=alleles), gains

    def apply(gain: dict[str, str], news: list[_Site], held: dict[str, _Site]) -> None:
        _lengthen(gain, held)
        _replace(news, rules, held)

    any_order = graph.origin.provisional_refs or reader.cohort.provisional_refs
    rules = _Replacing(is_named[:, None], samples.phased, any_order, Filters(mutations.filter))
    for lines, gains in map(padded, reader.blocks()):
        calls, own_missing = joined_sites(lines, reader, any_order=not samples.phased)
        labels = labels_of(calls, np.arange(len(calls.rows)))
        rules.filters.learn(labels["filter"])
        notes = blocks.notes_of(labels, len(calls.rows))
        for start, end in pairwise(run_offsets(calls.position).tolist()):
            news = [site(calls, notes, own_missing, index) for index in range(start, end)]
            position = int(calls.position[start])
            yield Change(position, partial(apply, gains.get(position, {}), news))


def mutation_changes(updates: Iterable[Any], graph: Tables) -> Iterator[Change]:
    samples, mutations, any_order = graph.samples, graph.mutations, graph.origin.provisional_refs

    def flags(given: Any) -> Array:
        found, ids = np.zeros(len(samples.population), bool), np.array(list(given))
        found[ids if ids.dtype == bool else ids.astype(int)] = True
        return found.reshape(-1, samples.ploidy)

    def padded(update: Any, tail: str) -> Any:
        return replace(update, ref=update.ref + tail, alt=lengthened(update.alt, tail))

    def apply(position: int, here: list[Any], held: dict[str, _Site]) -> None:
        if held:
            given = as_in_genome(alleles_of((u.ref, [u.alt]) for u in here), mutations, position)
            gain, by_ref = tails(alleles_at(mutations, position), given, any_order)
            _lengthen(gain, held)
            here = [padded(update, by_ref.get(update.ref, "")) for update in here]
        homes = _homes(held, alleles_of((update.ref, [update.alt]) for update in here), any_order)
        for ref, found in homes.items():
            site = found or _Site(ref, {}, flags([]), flags([]))
            home, stated = site.ref, None
            site.turn(ref, samples.phased)
            own = dict(site.own_missing)
            for update in (update for update in here if update.ref == ref):
                carriers = flags(update.carriers)
                if update.alt == home and samples.phased:
                    site.alts = {alt: old & ~carriers for alt, old in site.alts.items()}
                site.alts[update.alt], site.missing = carriers, site.missing & ~carriers
                stated = stated if update.missing is None else flags(update.missing)
                if own:
                    left = site.missing_of(update.alt) & ~carriers
                    own[update.alt] = left if update.missing is None else flags(update.missing)
            site.missing = site.missing if stated is None else stated
            site.own_missing = own
            site.absent &= np.all(list(own.values()) or [site.missing], axis=0)
            site.turn(home, samples.phased)
            held[home] = site

    by_position = defaultdict(list)
    for update in updates:
        by_position[int(update.position)].append(update)
    return (Change(at, partial(apply, at, here)) for at, here in by_position.items())


def _stored_site(tables: Tables, block: Block, index: int, first_row: int) -> _Site:
    mutations, count = tables.mutations, tables.topology.num_samples
    (ref, *alts), flags = block.site_alleles(index), block.site_flags(index, count)
    missing, *carriers = flags.reshape(len(flags), -1, tables.samples.ploidy)
    notes = block.notes[block.offsets[index] : block.offsets[index + 1]]
    site = _Site(ref, {}, missing, np.zeros_like(missing), notes=notes[0])
    for alt, bits in block.own_missing.get((int(block.position[index]), ref), {}).items():
        site.own_missing[alt] = unpack_bits(bits, count).reshape(missing.shape)
    if notes[0, NOTE["source_ref"]]:
        site.source_ref = text_at(mutations.source_ref, first_row)
    site.ancestral = text_at(mutations.ancestral, first_row)
    site.absent.flat[samples_at(mutations.absent, first_row)] = True
    for alt, has, digests in zip(alts, carriers, notes[1:], strict=True):
        if alt != NO_ALT or has.any():
            site.alts[alt] = has
        site.lines[ref if alt == site.source_ref else alt] = digests[LINE_NOTES]
    return site


def _stored_sites(graph: GraphSites, positions: Array, spread: bool) -> Iterator[list[_Site]]:
    """The sites that a graph has at each of these positions, which differ."""
    sites = blocks.sites_at(graph.position, np.sort(positions))
    block = graph.read(sites, summed=False, spread=spread)
    first_rows = graph.tables.mutations.site_offsets[sites]
    for position in positions:
        here = range(*block.position.searchsorted([position, position + 1]))
        yield [_stored_site(graph.tables, block, index, first_rows[index]) for index in here]


def _samples_by_name(graph: Samples, other: Samples) -> Array | None:
    """The other's sample for each of the graph's, or NULL. None if they go by order instead.

    They do if one has no names, or has only those that conversion makes up and the other lacks.
    """
    ours, theirs = graph.individual_ids, other.individual_ids
    if ours is None or theirs is None:
        return None
    is_made_up = any(all(n == f"tsk_{i}" for i, n in enumerate(ids)) for ids in (ours, theirs))
    if is_made_up and not set(ours) & set(theirs):
        return None
    slots = range(other.ploidy)
    sample = {place: index for index, place in enumerate(product(theirs, slots))}
    if graph.ploidy == 1:  # A haploid graph can have an individual as `name_0` and `name_1`.
        sample = {(f"{name}_{slot}", 0): index for (name, slot), index in sample.items()} | sample
    return np.array([sample.get(place, NULL) for place in product(ours, range(graph.ploidy))])


def _drop_unseen(site: _Site) -> bool:
    """Drop gVCF's unseen allele if nobody has it. Return False if that was the only ALT."""
    unseen = [alt for alt, has in site.alts.items() if alt in UNSEEN and not has.any()]
    for alt in unseen:
        del site.alts[alt], site.lines[alt]
    return bool(site.alts or not unseen)


def graph_changes(other: Tables, graph: Tables, is_partial: bool) -> Iterator[Change]:
    """Every site of the other graph replaces the graph's, as the line of a VCF would."""
    ploidy, origin = graph.samples.ploidy, _samples_by_name(graph.samples, other.samples)
    # As in a VCF, bases have no case, unless the graph's have.
    is_by_name = origin is not None
    keeps_case = not is_by_name or any(map(_is_lower_case, graph.mutations.alleles))
    origin = np.arange(graph.topology.num_samples) if origin is None else origin
    origin = origin.reshape(-1, ploidy)
    is_named = (origin[:, :1] != NULL) | (not is_partial)

    def spelled(allele: str) -> str:
        return allele.upper() if not keeps_case and _is_lower_case(allele) else allele

    def moved(flags: Array, if_short: bool = False) -> Array:
        return np.append(flags, if_short)[origin] & is_named

    def as_line(site: _Site, held: dict[str, _Site]) -> _Site:
        """It keeps its REF, unless only its source REF names the graph's site."""
        if (source_ref := site.source_ref) is not None and source_ref in site.alts:
            twins = (old for old in held.values() if old.source_ref == source_ref)
            twin = next(twins, held.get(source_ref))
            if twin is not None and site.ref not in (twin.ref, twin.source_ref):
                site.turn(source_ref, phased=True)
            else:
                site.lines[source_ref] = site.lines.pop(site.ref)
        alts = {spelled(alt): moved(flags) for alt, flags in site.alts.items()}
        lines = {spelled(alt): digests for alt, digests in site.lines.items()}
        if alts and NO_ALT not in alts:  # As in a VCF, lines with an ALT stand for the site.
            lines.pop(NO_ALT, None)
        missing, absent = moved(site.missing, True), moved(site.absent, True)
        line = _Site(spelled(site.ref), alts, missing, absent, None, lines)
        own = {spelled(alt): moved(flags, True) for alt, flags in site.own_missing.items()}
        line.own_missing = own_if_apart(own, np.any(list(alts.values()), axis=0))
        if line.ref == site.ref:  # These count only if the site is new to the graph.
            for name in POLARIZED_LABELS:
                line.notes[NOTE[name]] = site.notes[NOTE[name]]
        return line

    def apply(sites: list[_Site], held: dict[str, _Site]) -> None:
        lines = [as_line(site, held) for site in sites]
        if is_by_name:
            lines = [line for line in lines if _drop_unseen(line)]
        _replace(lines, rules, held)

    any_order = graph.origin.provisional_refs or other.origin.provisional_refs
    filters = Filters(graph.mutations.filter, other.mutations.filter)
    rules = _Replacing(is_named, graph.samples.phased, any_order, filters)
    decoder, most = GraphSites(other, None), decoded_sites(8 * other.topology.num_samples)
    for some in blocks.in_steps(np.unique(decoder.position), most):
        for position, sites in zip(some, _stored_sites(decoder, some, spread=True), strict=True):
            yield Change(int(position), partial(apply, sites))


def with_phase_of(result: Tables, graph: Tables) -> Tables:
    """The graph, unphased if the result is, which only one with no heterozygote may become."""
    if graph.samples.phased and not result.samples.phased and not has_heterozygote(graph):
        return replace(graph, samples=replace(graph.samples, phased=False))
    return graph


class UpdatedTruth(GraphTruth):
    def __init__(self, tables: Tables, changes: Iterable[Change]) -> None:
        super().__init__(tables)
        self._changes = iter(changes)

    def _changed(self, graph: GraphSites, untouched: Array) -> Iterator[list[PackedSite]]:
        while changes := list(islice(self._changes, decoded_sites(8 * self.num_samples))):
            positions = np.array([change.position for change in changes])
            untouched[blocks.sites_at(graph.position, np.sort(positions))] = False
            stored = _stored_sites(graph, positions, spread=False)
            for change, sites in zip(changes, stored, strict=True):
                change.apply(held := {site.ref: site for site in sites})
                yield [site.packed(change.position) for site in held.values()]

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        graph = GraphSites(self.tables, keys)
        untouched = np.ones(len(graph.position), bool)
        changed = blocks.gathered(self._changed(graph, untouched), self.num_samples)
        yield [as_batches(changed, self.tables.samples, keys)]
        yield graph.streams(np.flatnonzero(untouched), threads, keys is not None)
