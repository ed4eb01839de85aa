"""Look up each site's ancestral allele, and notice a source that is in the wrong coordinates."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, any_in_run, run_offsets
from ..core.display import abridged
from ..core.errors import Finding, InputError, note
from ..core.tables import Mutations
from .lookup import Ancestral, AncestralAlleles, AncestralSequence, Lookup, Sites

#: A right source matches at least this share of the sites, and a wrong one about half.
_RIGHT_SHARE, _WRONG_SHARE = 0.9, 0.8
#: The log odds that a stretch is out of place, and a length that a misaligned repeat stays under.
_SURE_SLIP, _SLIP_BP = 40, 10_000
_ANYWAY = "To use it anyway, pass --allow-mismatch (allow_mismatch in Python)"


def _evidence(hits: int, trials: int, rate: float) -> float:
    """Minus the log of Chernoff's bound on a binomial count as far from `rate` as this one."""
    counts = (hits, rate), (trials - hits, 1 - rate)
    return sum(count * math.log(count / (trials * p)) for count, p in counts if count)


def slip_in(position: Array, known: Array, hits: Array) -> str:
    """The start of a long stretch in which a sequence fits the sites only by chance, if any."""
    position, hits = position[known], hits[known]
    odds = np.log(0.5 / np.where(hits, _RIGHT_SHARE, 1 - _RIGHT_SHARE))
    totals = np.append(0, odds.cumsum())
    end = int((totals - np.minimum.accumulate(totals)).argmax())
    start = int(totals[: end + 1].argmin())
    if totals[end] - totals[start] < _SURE_SLIP:
        return ""
    is_long = position[end - 1] - position[start] > _SLIP_BP or end - start > len(hits) / 10
    return f"{position[start]:,}" if is_long else ""


@dataclass(frozen=True)
class Fit(Finding):
    """How well an ancestral source fits some sites. Contigs too small to judge add up too."""

    name: str | None  # None for Python's own lists, whose alleles are taken at their word
    allow_mismatch: bool
    num_sites: int
    has_any_allele: bool
    #: The SNVs at which the source has a known allele, and those where it is one of theirs.
    known: int
    hits: int
    lacks_contig: bool = False
    #: Of the known SNVs: those that are bases, and those where only one side is, with examples.
    bases: int = 0
    unlike: int = 0
    their_example: str = ""
    our_example: str = ""
    #: For a sequence: the same counts if it is moved by one letter, and the hits that it gains.
    is_sequence: bool = False
    zero_based: bool = False
    known_if_moved: int = 0
    hits_if_moved: int = 0
    gained: int = 0
    slip: str = ""  # the position from which it fits only by chance
    #: The sites that a sequence has no letter for.
    has_position_zero: bool = False
    uncovered: int = 0
    is_uncovered_before_end: bool = False
    extent: str = ""
    #: For a list: how many of its positions are sites, as they are and if moved by one.
    listed: int = 0
    listed_if_raised: int = 0
    listed_if_lowered: int = 0

    @property
    def kind(self) -> Hashable:
        return Fit, self.is_sequence, self.zero_based, self.lacks_contig

    def _not_bases(self) -> str | None:
        """Say so if one side has bases and the other mostly has none, as with 0 and 1."""
        if 2 * self.unlike <= self.known:
            return None
        if 2 * self.bases >= self.known:
            return f"its alleles are not bases, but such as {self.their_example}"
        return (
            f"the graph's alleles are not bases, but such as {self.our_example}, so no letter can "
            "match them. Simulate with a nucleotide model"
        )

    def _off_by_one(self, is_poor: bool) -> str | None:
        gained, there = self.gained, self.hits_if_moved
        lost = self.hits - (there - gained)
        is_better = gained > 2 * lost and _evidence(gained, gained + lost, 0.5) > math.log(1e3)
        is_better |= self.has_position_zero  # which is itself a sign of counting from 0
        fits_there = there >= _RIGHT_SHARE * self.known_if_moved > 0
        if not ((is_poor or is_better) and fits_there and gained > lost):
            return None
        total = max(self.known, self.known_if_moved)
        direction, advice = "further on", "count from 0, as in tskit simulations, pass"
        if self.zero_based:
            direction, advice = "earlier", "count from 1, as in VCF, leave out"
        return (
            f"only {self.hits / total:.0%} of sites match an allele, but {there / total:.0%} do "
            f"one letter {direction}. If positions {advice} --zero-based (zero_based in Python)"
        )

    def _shifted(self) -> str | None:
        for shift, count in (1, self.listed_if_raised), (-1, self.listed_if_lowered):
            if count > 2 * self.listed + 10:
                return (
                    f"only {self.listed:,} of the ancestral positions are sites, but {count:,} are "
                    f"if moved by {shift:+}; they must be as in grg.sites_position"
                )
        return None

    def refusal(self) -> InputError | None:
        """Only if it is clear that the source is off by one, or of another chromosome."""
        hits, known = self.hits, self.known
        if self.allow_mismatch or (hits >= _RIGHT_SHARE * self.num_sites and not self.slip):
            return None
        is_poor = self.name is not None and hits < _WRONG_SHARE * known
        is_poor = is_poor and _evidence(hits, known, _RIGHT_SHARE) > math.log(1e4)
        if cause := self._off_by_one(is_poor):
            return InputError(f"{self.name}: {cause}")
        if not (cause := self._shifted()) and is_poor:
            cause = self._not_bases() or (
                f"only {hits / known:.0%} of the {known:,} sites with a known letter match an "
                "allele, so it may be of another chromosome or assembly"
            )
        if self.slip and not self._not_bases():
            cause = f"{cause}. Or it" if cause else "it"
            cause += (
                f" has slipped, as a consensus with an indel does: from about position {self.slip} "
                "on, its letters match the sites only by chance"
            )
        return InputError(f"{self.name or 'ancestral'}: {cause}. {_ANYWAY}") if cause else None

    job_refusal = refusal

    def warnings(self) -> Iterator[str]:
        if self.has_position_zero:
            yield (
                f"{self.name}: a site is at position 0, but the first letter is position 1, so it "
                "is unknown. If positions count from 0, pass --zero-based (zero_based in Python)"
            )
        if self.uncovered:
            where = "outside" if self.is_uncovered_before_end else "beyond"
            yield (
                f"{self.name}: {self.uncovered:,} of {self.num_sites:,} sites lie {where} the "
                f"sequence (positions {self.extent}), so are unknown"
            )
        if not (self.has_position_zero or self.uncovered or self.lacks_contig):
            if self.num_sites and not self.has_any_allele:
                yield "the ancestral allele is unknown at every site"
            elif not self.allow_mismatch and (cause := self._not_bases()):
                yield f"{self.name or 'the ancestral source'}: {cause}"


def _known_and_hits(lookup: Lookup, mutations: Mutations) -> tuple[Array, Array]:
    is_ref, is_alt = lookup.matches(mutations)
    known = lookup.known(False) & mutations.site_is_snv
    return known, known & (is_ref | any_in_run(is_alt, mutations.site_offsets))


def _are_bases(texts: tuple[str, ...]) -> Array:
    return np.array([set(text.upper()) <= set("ACGTUN") and text != "" for text in texts], bool)


def _sequence_fit(
    fit: Fit, sequence: AncestralSequence, mutations: Mutations, lookup: Lookup, hits: Array
) -> Fit:
    moved = sequence._replace(zero_based=not sequence.zero_based).at(Sites.of(mutations))
    known_if_moved, hits_if_moved = _known_and_hits(moved, mutations)
    first_position = int(not sequence.zero_based)
    start, end = sequence.whole_extent or (sequence.letters.start, sequence.letters.end)
    first, last = start + first_position, end + first_position - 1
    uncovered = mutations.site_position[lookup.codes == 0]
    has_gaps = np.any((uncovered >= first) & (uncovered <= last))
    return replace(
        fit,
        is_sequence=True,
        zero_based=sequence.zero_based,
        known_if_moved=int(known_if_moved.sum()),
        hits_if_moved=int(hits_if_moved.sum()),
        gained=int((hits_if_moved & ~hits).sum()),
        has_position_zero=bool(np.any(uncovered < first_position)),
        uncovered=int(np.sum(uncovered >= first_position)),
        is_uncovered_before_end=bool(np.any((uncovered >= first_position) & (uncovered <= last))),
        extent=f"{first:,} to {last:,}{', with gaps' if has_gaps else ''}",
    )


def _list_fit(fit: Fit, source: AncestralAlleles, sites: Array) -> Fit:
    sites, positions = sites[run_offsets(sites)[:-1]], source.positions
    same, raised, lowered = (
        int(np.sum(positions.take(positions.searchsorted(at), mode="clip") == at))
        for at in (sites, sites - 1, sites + 1)
    )
    return replace(fit, listed=same, listed_if_raised=raised, listed_if_lowered=lowered)


def fit_of(ancestral: Ancestral, mutations: Mutations, allow_mismatch: bool) -> tuple[Lookup, Fit]:
    lookup = ancestral.at(Sites.of(mutations))
    known, hits = _known_and_hits(lookup, mutations)
    ours = _are_bases(mutations.alleles)[mutations.site_ref]
    theirs = _are_bases(lookup.texts)[lookup.codes]
    odd_rows = mutations.site_offsets[np.flatnonzero(known & ~ours)[:1]]
    odd_alleles = (*mutations.ref[odd_rows], *mutations.alt[odd_rows])
    fit = Fit(
        ancestral.name,
        allow_mismatch,
        lacks_contig=ancestral.lacks_contig,
        num_sites=len(known),
        has_any_allele=bool(lookup.known(False).any()),
        known=int(known.sum()),
        hits=int(hits.sum()),
        bases=int((known & ours).sum()),
        unlike=int((known & (ours != theirs)).sum()),
        their_example="".join(repr(lookup.texts[c]) for c in lookup.codes[known & ~theirs][:1]),
        our_example=abridged(repr(mutations.alleles[code][:20]) for code in odd_alleles),
    )
    if isinstance(ancestral, AncestralSequence):
        fit = replace(fit, slip=slip_in(mutations.site_position, known, hits))
        return lookup, _sequence_fit(fit, ancestral, mutations, lookup, hits)
    return lookup, _list_fit(fit, ancestral, mutations.site_position)


def site_alleles(ancestral: Ancestral, mutations: Mutations, allow_mismatch: bool) -> Lookup:
    """The ancestral allele of each site. How well they fit is noted, to be judged."""
    lookup, fit = fit_of(ancestral, mutations, allow_mismatch)
    note(fit)
    return lookup
