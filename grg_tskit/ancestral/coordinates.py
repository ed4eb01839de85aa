"""Look up each site's ancestral allele, and notice a source that is in the wrong coordinates."""

import math

import numpy as np

from ..core.arrays import Array, any_in_run
from ..core.display import abridged
from ..core.errors import InputError, warn
from ..core.tables import Mutations
from .lookup import Ancestral, AncestralAlleles, AncestralSequence, Lookup, Sites

#: A right source matches at least this share of the sites, and a wrong one about half.
_RIGHT_SHARE, _WRONG_SHARE = 0.9, 0.8
ALL_UNKNOWN = "the ancestral allele is unknown at every site"
_ANYWAY = "To use it anyway, pass --allow-mismatch (allow_mismatch in Python)"


def _evidence(hits: int, trials: int, rate: float) -> float:
    """Minus the log of Chernoff's bound on a binomial count as far from `rate` as this one."""
    counts = (hits, rate), (trials - hits, 1 - rate)
    return sum(count * math.log(count / (trials * p)) for count, p in counts if count)


def _fit(lookup: Lookup, mutations: Mutations) -> tuple[Array, int]:
    """The SNVs at which the source has one of the alleles, and how many have a known one."""
    is_ref, is_alt = lookup.matches(mutations)
    known = lookup.known(False) & mutations.site_is_snv
    return known & (is_ref | any_in_run(is_alt, mutations.site_offsets)), int(known.sum())


def _not_bases(lookup: Lookup, mutations: Mutations) -> str | None:
    """Say so if the source has bases and most SNVs have none, as with 0 and 1."""
    is_base, theirs = (
        np.array([set(text.upper()) <= set("ACGTUN") and text != "" for text in texts], bool)
        for texts in (mutations.alleles, lookup.texts)
    )
    known, ours = lookup.known(False) & mutations.site_is_snv, is_base[mutations.site_ref]
    if not known.any() or (ours == theirs[lookup.codes])[known].mean() >= 0.5:
        return None
    if ours[known].mean() >= 0.5:
        return f"its alleles are not bases, but such as {lookup.texts[lookup.codes[known][0]]!r}"
    row = mutations.site_offsets[np.argmax(known & ~ours)]
    example = abridged(
        repr(mutations.alleles[code[row]][:20]) for code in (mutations.ref, mutations.alt)
    )
    return (
        f"the graph's alleles are not bases, but such as {example}, so no letter can match them. "
        "Simulate with a nucleotide model"
    )


def _off_by_one(
    sequence: AncestralSequence, mutations: Mutations, here: Array, known: int, poor: bool
) -> str | None:
    moved = sequence._replace(zero_based=not sequence.zero_based)
    there, known_there = _fit(moved.at(Sites.of(mutations)), mutations)
    gained, lost = int((there & ~here).sum()), int((here & ~there).sum())
    better = gained > 2 * lost and _evidence(gained, gained + lost, 0.5) > math.log(1e3)
    if not ((poor or better) and there.sum() >= _RIGHT_SHARE * known_there > 0 and gained > lost):
        return None
    total = max(known, known_there)
    direction, advice = "further on", "count from 0, as in tskit simulations, pass"
    if sequence.zero_based:
        direction, advice = "earlier", "count from 1, as in VCF, leave out"
    return (
        f"only {here.sum() / total:.0%} of sites match an allele, but {there.sum() / total:.0%} do "
        f"one letter {direction}. If positions {advice} --zero-based (zero_based in Python)"
    )


def _shifted(listed: AncestralAlleles, sites: Array) -> str | None:
    positions = listed.positions[:-1]
    hits = int(np.isin(positions, sites).sum())
    for shift in (1, -1) if 2 * hits < min(len(positions), len(sites)) else ():
        if (shifted := int(np.isin(positions + shift, sites).sum())) > 2 * hits + 10:
            return (
                f"only {hits:,} of the ancestral positions are sites, but {shifted:,} are if "
                f"moved by {shift:+}; they must be as in grg.sites_position"
            )
    return None


def coordinate_problem(
    ancestral: Ancestral, mutations: Mutations, lookup: Lookup | None = None
) -> str | None:
    """Say so if it is clear that a file or sequence is off by one, or of another chromosome."""
    if ancestral.name is None:
        return None
    lookup = lookup or ancestral.at(Sites.of(mutations))
    here, known = _fit(lookup, mutations)
    hits = int(here.sum())
    if hits >= _RIGHT_SHARE * len(here):
        return None
    poor = hits < _WRONG_SHARE * known and _evidence(hits, known, _RIGHT_SHARE) > math.log(1e4)
    if isinstance(ancestral, AncestralSequence):
        cause = _off_by_one(ancestral, mutations, here, known, poor)
    elif cause := _shifted(ancestral, mutations.site_position):
        cause += f". {_ANYWAY}"
    if poor and cause is None:
        cause = _not_bases(lookup, mutations) or (
            f"only {hits / known:.0%} of the {known:,} sites with a known letter match an allele, "
            "so it may be of another chromosome or assembly"
        )
        cause += f". {_ANYWAY}"
    return cause and f"{ancestral.name}: {cause}"


def _warn_of_uncovered(sequence: AncestralSequence, sites: Array, uncovered: Array) -> None:
    if sites[0] == 0 and not sequence.zero_based:
        warn(
            f"{sequence.name}: a site is at position 0, but the first letter is position 1, so it "
            "is unknown. If positions count from 0, pass --zero-based (zero_based in Python)"
        )
        uncovered = uncovered & (sites > 0)
    if uncovered.any():
        starts, offsets, _ = sequence.letters
        first, end = (index + (not sequence.zero_based) for index in (starts[0], starts[-1]))
        last, gaps = end + offsets[-1] - offsets[-2] - 1, ", with gaps" * (len(starts) > 1)
        where = "beyond" if sites[uncovered][0] > last else "outside"
        warn(
            f"{sequence.name}: {uncovered.sum():,} of {len(sites):,} sites lie {where} the "
            f"sequence (positions {first:,} to {last:,}{gaps}), so are unknown"
        )


def site_alleles(ancestral: Ancestral, mutations: Mutations, allow_mismatch: bool) -> Lookup:
    """The ancestral allele of each site, once the coordinates have been checked."""
    lookup = ancestral.at(Sites.of(mutations))
    if not allow_mismatch and (problem := coordinate_problem(ancestral, mutations, lookup)):
        raise InputError(problem)
    if isinstance(ancestral, AncestralSequence) and np.any(lookup.codes == 0):
        _warn_of_uncovered(ancestral, mutations.site_position, lookup.codes == 0)
    elif len(lookup.codes) and not lookup.known(False).any():
        warn(ALL_UNKNOWN)
    elif not allow_mismatch and (cause := _not_bases(lookup, mutations)):
        warn(f"{ancestral.name or 'the ancestral source'}: {cause}")
    is_listed = isinstance(ancestral, AncestralAlleles) and ancestral.name is None
    if is_listed and (cause := _shifted(ancestral, mutations.site_position)):  # type: ignore[arg-type]
        warn(cause)
    return lookup
