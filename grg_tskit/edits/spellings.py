"""One variant, written in two ways: with more or less padding, or with its alleles swapped.

These rules see only the alleles that two sides have at one position. `site_matching` applies them.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ..core.errors import Finding, InputError
from ..core.tables import NO_ALT

#: One side's sites at a position: by source REF, the other alleles.
Spellings = dict[str, set[str]]
#: By source REF, the bases to append to each allele of that site.
Suffixes = dict[str, str]

_is_bases = re.compile("[ACGTNacgtn]+").fullmatch


@dataclass(frozen=True)
class Swaps(Finding):
    """The sites that matched with their alleles in the other order."""

    count: int

    def summary(self) -> dict[str, Any]:
        return {"num_swapped": self.count}


def spellings_of(lines: Iterable[tuple[str, Iterable[str]]]) -> Spellings:
    """Group lines, updates or mutations, each given as its source REF and its alleles."""
    sites: Spellings = {}
    for ref, alleles in lines:
        sites.setdefault(ref, set()).update(set(alleles) - {ref, NO_ALT})
    return sites


def with_suffix(allele: str, suffix: str) -> str:
    """Only bases are padded: `*` and `<DEL>` stay as they are."""
    return allele + suffix if _is_bases(allele) else allele


def _variants(sites: Spellings) -> dict[tuple[str, str], set[str]]:
    """Each variant without the suffix that its two alleles share, and the REFs that it is under."""
    found: dict[tuple[str, str], set[str]] = {}
    for ref, alts in sites.items():
        for alt in filter(_is_bases, alts) if _is_bases(ref) else ():
            short_ref, short_alt = ref, alt
            while min(len(short_ref), len(short_alt)) > 1 and short_ref[-1] == short_alt[-1]:
                short_ref, short_alt = short_ref[:-1], short_alt[:-1]
            found.setdefault((short_ref, short_alt), set()).add(ref)
    return found


def padding(ours: Spellings, theirs: Spellings, either_order: bool) -> tuple[Suffixes, Suffixes]:
    """What each side must append, for a variant that both have to be at one site.

    Sites that share a variant, directly or through others, all get the longest of their REFs.
    """
    our_variants, their_variants = _variants(ours), _variants(theirs)
    group = {ref: {ref} for ref in (*ours, *theirs)}
    for variant in our_variants.keys() & their_variants.keys():
        if our_variants[variant].isdisjoint(their_variants[variant]):
            refs = our_variants[variant] | their_variants[variant]
            linked = set().union(*(group[ref] for ref in refs))
            group.update(dict.fromkeys(linked, linked))
    suffixes: Suffixes = {}
    for ref, linked in group.items():
        _, longest = max((len(other), other) for other in linked if other.startswith(ref))
        if longest != ref:
            suffixes[ref] = longest[len(ref) :]
    our_suffixes, their_suffixes = dict(suffixes), dict(suffixes)
    if either_order and not suffixes:
        for ref, alt in sorted(our_variants.keys() - their_variants.keys()):
            if (alt, ref) in their_variants and (alt, ref) not in our_variants:
                our_ref, their_ref = min(our_variants[ref, alt]), min(their_variants[alt, ref])
                our_tail, their_tail = our_ref[len(ref) :], their_ref[len(alt) :]
                if their_tail.startswith(our_tail):
                    our_suffixes[our_ref] = their_tail[len(our_tail) :]
                elif our_tail.startswith(their_tail):
                    their_suffixes[their_ref] = our_tail[len(their_tail) :]
    return our_suffixes, their_suffixes


def swaps(ours: Spellings, theirs: Spellings, place: str) -> dict[str, str]:
    """Where REFs are provisional: for each of their sites that is ours in another order, our REF.

    One site must have all the alleles of the other, so the other strand never matches. A site
    that both sides have in the same order is taken, as an insertion beside its deletion is.
    """
    found = {}
    for ref, alts in theirs.items():
        if ref in ours and alts <= ours[ref]:
            continue
        alleles = {ref, *alts}
        for our_ref, our_alts in ours.items():
            our_alleles = {our_ref, *our_alts}
            if our_ref == ref or our_alts & theirs.get(our_ref, set()):
                continue
            # A lone allele says which site it is of only among SNVs.
            if not (alts and our_alts) and set(map(len, alleles | our_alleles)) != {1}:
                continue
            if alleles <= our_alleles or (our_alleles <= alleles and ref not in ours):
                found[ref] = our_ref
                break
            if our_alleles <= alleles and our_ref not in ours[ref]:
                raise InputError(
                    f"{place}: the site with REF {ref!r} has the alleles of two of the graph's "
                    "sites, and REF is provisional. `plink2 --ref-from-fa --fa FASTA` settles it"
                )
    return found


def joined_filter(ours: str, theirs: str) -> str:
    """A variant has failed each filter that it failed on either side."""
    if ours == theirs or not (ours and theirs):
        return ours or theirs
    names = dict.fromkeys(f"{ours};{theirs}".split(";"))
    return ";".join(name for name in names if name not in ("", "PASS")) or ours
