"""`INFO/AA` of a VCF, a BCF or a VCF Zarr store."""

from collections import defaultdict

import numpy as np

from ..core.errors import InputError
from ..formats.cohorts.calls import Cohort
from .lookup import AncestralAlleles, SiteKey, agreed, gathered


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


def from_annotations(cohort: Cohort, contig: str | None, known: str | None) -> AncestralAlleles:
    select = cohort.selection(contig, known, same_contig=False)
    positions, letters = [], []
    stated: dict[SiteKey, list[str]] = defaultdict(list)
    for position, alleles, value in cohort.annotations(select, "AA"):
        fields = value.split("|")
        is_trimmed = len(fields) > 2 and fields[1] != ""
        allele = _trimmed_allele(fields, alleles) if is_trimmed else fields[0]
        if all(len(text) == 1 for text in alleles) or (len(fields) > 1 and not is_trimmed):
            positions.append(position)
            letters.append(allele)
        else:
            stated[position, alleles[0].upper(), False].append(allele)
    chosen = select.finish()
    if not positions and not stated:
        where = f" on contig {chosen}" if chosen else ""
        raise InputError(f"{cohort}: no line{where} has INFO/AA, so it names no ancestral allele")
    by_site = {key: agreed(alleles) for key, alleles in stated.items()}
    for (position, _, _), allele in list(by_site.items()):  # A polarized graph has that as REF.
        by_site.setdefault((position, allele.upper(), False), allele)
    source, _ = gathered(np.array(positions, np.int64), letters, False, by_site)
    return source._replace(name=cohort.label, contig=chosen)
