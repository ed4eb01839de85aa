"""`INFO/AA` and `INFO/AA_prob` of a VCF, a BCF or a VCF Zarr store."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..core.errors import InputError
from ..formats.cohorts.calls import UNSEEN, Annotation, Cohort
from .lookup import AncestralAlleles, Lookup, SiteAllele, agreed, gathered

#: Another tool's sum of probabilities may be so much above 1.
_ROUNDING = 1e-4


def _trimmed_allele(fields: list[str], alleles: list[str]) -> str:
    """Read 1000 Genomes' `ancestral|REF|ALT|type`, whose alleles are spelled without context."""
    ancestral, spellings = fields[0], [fields[1], *fields[2].split(",")]
    if ancestral in ("", "?", ".") or "N" in ancestral.upper():
        return ""
    matching = [n for n, text in enumerate(spellings) if text.upper() == ancestral.upper()]
    if not matching:
        return "|".join(fields[:3])  # a third allele, which so matches none
    if len(matching) > 1 or (matching[0] and len(spellings) != len(alleles)):
        return ""
    allele = alleles[matching[0]].upper()
    return allele if ancestral == ancestral.upper() else allele.lower()


class _Statement(NamedTuple):
    """Which of a line's alleles is ancestral. They are in upper case, REF first."""

    alleles: list[str]
    ancestral: str
    is_whole: bool  # or else it is the base at the position
    probability: float


def _statement(label: str, line: Annotation) -> _Statement:
    alleles = [allele for allele in line.alleles if allele not in UNSEEN]
    fields, upper = line.value.split("|"), [allele.upper() for allele in alleles]
    is_snv, probability = all(len(text) == 1 for text in alleles), _probability(label, line)
    if len(fields) <= 2 or fields[1] == "":
        return _Statement(upper, fields[0], not is_snv and len(fields) == 1, probability)
    if not is_snv and len(upper[0]) == 1 and fields[2].count(",") + 2 != len(alleles):
        upper = [upper[0], *(alt for alt in upper[1:] if len(alt) != 1)]  # It is of the indels.
    return _Statement(upper, _trimmed_allele(fields, alleles), not is_snv, probability)


def _of_site(statements: list[_Statement]) -> SiteAllele:
    """The allele that several lines with one REF leave standing, with their least probability."""
    known = [line for line in statements if agreed([line.ancestral])]
    others = [line.ancestral for line in known if line.ancestral.upper() != line.alleles[0]]
    winner = agreed(others or [line.ancestral for line in known])
    rivals = [line.ancestral for line in known if winner.upper() in line.alleles[1:]]
    losers = [line.ancestral for line in known if line.ancestral.upper() != winner.upper()]
    if any(allele != allele.upper() for allele in losers):
        winner = winner.lower()  # One unsure line makes the verdict unsure.
    least = np.fmin.reduce([line.probability for line in statements])
    weighed = {allele for line in known for allele in line.alleles}
    return SiteAllele(winner and agreed([winner, *rivals]), least, weighed)


def from_annotations(cohort: Cohort, contig: str | None, known: str | None) -> AncestralAlleles:
    """One contig of a cohort. With an index, no other contig is read."""
    select = cohort.selection(contig, known, same_contig=False)
    found = from_statements(cohort.label, cohort.annotations(select, "AA"))
    chosen = select.finish()
    if not found.by_site and len(found.positions) == 1:  # which is the one that no site has
        where = f" on contig {chosen}" if chosen else ""
        raise InputError(f"{cohort}: no line{where} has INFO/AA, so it names no ancestral allele")
    return found._replace(contig=chosen)


def _probability(label: str, line: Annotation) -> float:
    if line.probability in (None, "", ".", "nan"):
        return np.nan
    with contextlib.suppress(ValueError):
        if 0 <= (value := float(str(line.probability))) <= 1 + _ROUNDING:
            return min(value, 1)
    raise InputError(
        f"{label}, position {line.position}: AA_prob is {line.probability!r}, but must be one "
        "number from 0 to 1"
    )


def from_statements(label: str, annotations: Iterable[Annotation]) -> AncestralAlleles:
    positions, letters, chances = [], [], []
    stated: dict[tuple[int, str], list[_Statement]] = defaultdict(list)
    for position, lines in groupby(annotations, lambda line: line.position):
        statements = [_statement(label, line) for line in lines]
        refs = {line.alleles[0] for line in statements if line.is_whole}
        for line in statements:
            if not line.is_whole:
                positions.append(position)
                letters.append(line.ancestral)
                chances.append(line.probability)
            if line.alleles[0] in refs and (line.is_whole or {*map(len, line.alleles)} == {1}):
                stated[position, line.alleles[0]].append(line)
    by_site = {(position, ref, False): _of_site(lines) for (position, ref), lines in stated.items()}
    for (position, _, _), own in list(by_site.items()):  # A polarized graph has the winner as REF.
        by_site.setdefault((position, own.allele.upper(), False), own)
    has_any = not np.isnan([*chances, *(own.probability for own in by_site.values())]).all()
    listed = Lookup.of(letters, False, np.array(chances, np.float32) if has_any else None)
    return gathered(np.array(positions, np.int64), listed, by_site, label)
