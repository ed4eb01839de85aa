"""Look up ancestral alleles, and notice when a sequence is in the wrong coordinates."""

import math
import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core.aliases import AncestralLike
from ..core.arrays import Array, any_in_run, run_of_rows
from ..core.errors import InputError, warn
from ..core.tables import MAX_POSITION, Mutations, code_alleles
from ..formats.contigs import check_same_contig, chromosome_in, short_name
from ..formats.fasta import read_fasta

_NO_ALLELE = {"", *"NRYSWKMBDHVX.-*?"}
_SEQUENCE = re.compile(r"[ACGTUNRYSWKMBDHVXacgtunryswkmbdhvx.*?-]*|[0-9Nn.-]*")
_LONGEST_PATH = 4096
_BYTE_TEXT = ("", *map(chr, range(1, 256)))
#: A right sequence matches at least this share of the sites, and a wrong one about half.
_RIGHT_SHARE, _WRONG_SHARE = 0.9, 0.8


class Lookup(NamedTuple):
    """The ancestral allele at some positions. It is the empty string where there is none."""

    codes: Array
    texts: tuple[str, ...]

    def known(self, high_confidence: bool) -> Array:
        flags = [
            text.upper() not in _NO_ALLELE and not (high_confidence and text != text.upper())
            for text in self.texts
        ]
        return np.array(flags, bool)[self.codes]

    def matches(self, mutations: Mutations) -> tuple[Array, Array]:
        """Given one allele a site: the sites where it is REF, and the mutations where it is ALT."""
        _, folded = code_alleles([text.upper() for text in self.texts + mutations.alleles])
        ancestral, allele = folded[self.codes], folded[len(self.texts) :]
        site = run_of_rows(mutations.site_offsets)
        return allele[mutations.site_ref] == ancestral, allele[mutations.alt] == ancestral[site]


class AncestralSequence(NamedTuple):
    name: str
    contig: str | None
    letters: Array
    zero_based: bool

    def at(self, positions: Array) -> Lookup:
        index = positions - (not self.zero_based)
        inside = (index >= 0) & (index < len(self.letters))
        codes = np.zeros(len(positions), np.uint8)
        codes[inside] = self.letters[index[inside]]
        return Lookup(codes, _BYTE_TEXT)


class AncestralAlleles(NamedTuple):
    positions: Array  # ascending, and ending with one that no site has
    alleles: Lookup  # ending with the empty string

    def at(self, positions: Array) -> Lookup:
        index = np.searchsorted(self.positions, positions)
        index[self.positions[index] != positions] = -1
        return Lookup(self.alleles.codes[index], self.alleles.texts)


Ancestral = AncestralSequence | AncestralAlleles


def _listed_alleles(positions: Any, alleles: Any) -> AncestralAlleles:
    try:
        exact = np.asarray(positions if isinstance(positions, np.ndarray) else list(positions))
        texts = ["" if allele is None else allele for allele in alleles]
    except (TypeError, ValueError):
        raise InputError("ancestral must pair a list of positions with a list of alleles") from None
    if exact.shape != (len(texts),):
        raise InputError(f"ancestral has {exact.size:,} positions but {len(texts):,} alleles")
    if not all(isinstance(text, str) for text in texts):
        raise InputError("ancestral alleles must be strings, or None where unknown")
    if exact.dtype.kind not in "iuf" or not np.all(
        (exact == np.floor(exact)) & (exact >= 0) & (exact <= MAX_POSITION)
    ):
        raise InputError("ancestral positions must be whole numbers, as in grg.sites_position")
    order = np.argsort(exact, kind="stable")
    ordered = np.append(exact[order].astype(np.int64), MAX_POSITION + 1)
    distinct, codes = code_alleles([*map(str, texts), ""])
    codes = codes[np.append(order, -1)]
    if len(clash := ordered[1:][(ordered[1:] == ordered[:-1]) & (codes[1:] != codes[:-1])]):
        raise InputError(f"ancestral gives position {clash[0]} two different alleles")
    return AncestralAlleles(ordered, Lookup(codes, distinct))


def read_ancestral(
    source: AncestralLike,
    contig: str | None,
    zero_based: bool,
    known: str | None,
    allow_mismatch: bool,
) -> Ancestral:
    """Read any kind of source, for a graph whose contig may be `known`."""
    if type(source).__name__ == "ReferenceSequence" and hasattr(source, "data"):  # tskit's
        source = source.data.encode()
    if isinstance(source, str) and not os.path.isfile(source):
        is_text = len(source) > _LONGEST_PATH or "\n" in source or _SEQUENCE.fullmatch(source)
        source = source.rstrip().encode(errors="replace") if is_text else source
    if isinstance(source, str | os.PathLike):
        name, letters = read_fasta(source, contig, known)
        if not allow_mismatch:
            check_same_contig(source, chromosome_in(name), known, ", or pass --allow-mismatch")
        return AncestralSequence(str(source), short_name(name), letters, bool(zero_based))
    if isinstance(source, bytes | bytearray):
        if not source or not _SEQUENCE.fullmatch(source.decode("latin-1")):
            raise InputError(
                "the ancestral sequence is empty or is not all bases; give a FASTA by its path"
            )
        letters = np.frombuffer(source, np.uint8)
        return AncestralSequence("the ancestral sequence", None, letters, bool(zero_based))
    if zero_based:
        raise InputError("zero_based applies to a sequence, not to positions with their alleles")
    if isinstance(source, Mapping):
        return _listed_alleles(source.keys(), source.values())
    if isinstance(source, tuple | list) and len(source) == 2:
        return _listed_alleles(*source)
    raise InputError(
        "ancestral must be a FASTA path, a sequence, a mapping from position to allele, "
        f"or (positions, alleles), not {type(source).__name__}"
    )


def contig_named(ancestral: Ancestral, option: str | None) -> str | None:
    """The contig that the option names, or else the source."""
    if option is not None:
        return short_name(option)
    return (
        chromosome_in(ancestral.contig or "") if isinstance(ancestral, AncestralSequence) else None
    )


def _evidence(hits: int, trials: int, rate: float) -> float:
    """Minus the log of Chernoff's bound on a binomial count as far from `rate` as this one."""
    counts = (hits, rate), (trials - hits, 1 - rate)
    return sum(count * math.log(count / (trials * p)) for count, p in counts if count)


def _fit(sequence: AncestralSequence, mutations: Mutations) -> tuple[Array, int]:
    """The SNVs at which the sequence has one of the alleles, and how many have a known letter."""
    lookup = sequence.at(mutations.site_position)
    is_ref, is_alt = lookup.matches(mutations)
    known = lookup.known(False) & mutations.site_is_snv
    return known & (is_ref | any_in_run(is_alt, mutations.site_offsets)), int(known.sum())


def coordinate_problem(ancestral: Ancestral, mutations: Mutations) -> str | None:
    """Say so if it is clear that a sequence is off by one, or of another chromosome."""
    if not isinstance(ancestral, AncestralSequence):
        return None
    here, known = _fit(ancestral, mutations)
    hits = int(here.sum())
    if hits >= _RIGHT_SHARE * len(here):
        return None
    there, known_there = _fit(ancestral._replace(zero_based=not ancestral.zero_based), mutations)
    gained, lost = int((there & ~here).sum()), int((here & ~there).sum())
    poor = hits < _WRONG_SHARE * known and _evidence(hits, known, _RIGHT_SHARE) > math.log(1e4)
    better = gained > 2 * lost and _evidence(gained, gained + lost, 0.5) > math.log(1e3)
    if (poor or better) and there.sum() >= _RIGHT_SHARE * known_there > 0 and gained > lost:
        total = max(known, known_there)
        direction, advice = "further on", "count from 0, as in tskit simulations, pass"
        if ancestral.zero_based:
            direction, advice = "earlier", "count from 1, as in VCF, leave out"
        return (
            f"{ancestral.name}: only {hits / total:.0%} of sites match an allele, but "
            f"{there.sum() / total:.0%} do one letter {direction}. If positions {advice} "
            "--zero-based (zero_based in Python)"
        )
    if poor:
        return (
            f"{ancestral.name}: only {hits / known:.0%} of the {known:,} sites with a known letter "
            "match an allele, so it may be of another chromosome or assembly. To use it anyway, "
            "pass --allow-mismatch (allow_mismatch in Python)"
        )
    return None


def _warn_if_shifted(listed: Array, sites: Array) -> None:
    hits = int(np.isin(listed, sites).sum())
    for shift in (1, -1) if 2 * hits < len(listed) else ():
        if (shifted := int(np.isin(listed + shift, sites).sum())) > 2 * hits + 10:
            warn(
                f"only {hits:,} of the ancestral positions are sites, but {shifted:,} are if "
                f"moved by {shift:+}; they must be as in grg.sites_position"
            )


def site_alleles(ancestral: Ancestral, mutations: Mutations, allow_mismatch: bool) -> Lookup:
    """The ancestral allele of each site, once the coordinates have been checked."""
    if not allow_mismatch and (problem := coordinate_problem(ancestral, mutations)):
        raise InputError(problem)
    lookup = ancestral.at(mutations.site_position)
    beyond = np.count_nonzero(lookup.codes == 0) if isinstance(ancestral, AncestralSequence) else 0
    if beyond and isinstance(ancestral, AncestralSequence):
        first = int(not ancestral.zero_based)
        warn(
            f"{ancestral.name}: {beyond:,} of {len(lookup.codes):,} sites lie beyond the sequence "
            f"(positions {first} to {first + len(ancestral.letters) - 1:,}), so are unknown"
        )
    elif len(lookup.codes) and not lookup.known(False).any():
        warn("the ancestral allele is unknown at every site")
    if isinstance(ancestral, AncestralAlleles):
        _warn_if_shifted(ancestral.positions[:-1], mutations.site_position)
    return lookup
