"""Write a graph's genotypes in another format, in a stream."""

import os
import re
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import chain
from pkgutil import resolve_name
from typing import Any, TypedDict

import numpy as np

from ..ancestral.coordinates import site_alleles
from ..ancestral.lookup import Ancestral, AncestralAlleles
from ..ancestral.source import counted_from, open_ancestral
from ..core.aliases import AncestralLike, OutputFile
from ..core.arrays import Array, run_of_rows
from ..core.display import logged, notices, progress_bar
from ..core.errors import InputError, check_keywords, contig_option, warn, whole_number
from ..core.labels import entries_of, floats_of, texts_of, to_text
from ..core.tables import Mutations, Tables
from ..core.threads import thread_count
from ..formats.contigs import DEFAULT_CONTIG, Contig
from ..formats.outputs import check_not_an_input
from ..formats.records import Fields, Records, records_of
from ..formats.registry import COHORTS, Format, export_format
from ..formats.text.bgzf import DEFAULT_LEVEL, MAX_LEVEL
from ..formats.vcf.vcf_header import Export, Heading, column_names, label_texts, probability_texts
from ..topology.lines import by_line
from ..topology.variants import has_heterozygotes
from .choices import ContigNames

_INFO_VALUE = re.compile(r"[0-9A-Za-z]+")
_INFO_ALLELE = re.compile(r"[!-+\--:<>-~]+")  # an allele without the separators of INFO


class ExportKeywords(TypedDict, total=False):
    contig: str | None
    contigs: ContigNames
    ancestral: AncestralLike | None
    zero_based: bool
    allow_mismatch: bool
    split_alleles: bool
    compression_level: int
    threads: int | None
    progress: bool


def _with_probability(fields: Array, chances: Array | None) -> Array:
    if chances is not None:
        rows = np.flatnonzero(~np.isnan(chances) & (fields != "."))
        fields[rows] += ";AA_prob=" + probability_texts(chances[rows])
    return fields


def _stored_info(mutations: Mutations) -> Array:
    entries, index = entries_of(mutations.by_site(mutations.ancestral), len(mutations.site_ref))
    texts = map(to_text, entries)
    fields = [f"AA={text}" if _INFO_ALLELE.fullmatch(text) else "." for text in texts]
    chances = floats_of(mutations.by_site(mutations.ancestral_probability), len(index))
    return _with_probability(np.array(fields, object)[index], chances)


def _info_fields(mutations: Mutations, ancestral: Ancestral | None, allow_mismatch: bool) -> Array:
    stored = _stored_info(mutations)
    if ancestral is None:
        return stored
    lookup = site_alleles(ancestral, mutations, allow_mismatch)
    fields = [f"AA={text}" if _INFO_VALUE.fullmatch(text) else "." for text in lookup.texts]
    # One letter of a sequence does not say which allele of an indel is ancestral.
    stated = lookup.known(False) & (mutations.site_is_snv | lookup.whole)
    given = _with_probability(np.array(fields, object)[lookup.codes], lookup.probability)
    return np.where(stated & (given != "."), given, stored)


def _info_keys(source: Ancestral | None) -> set[str]:
    if isinstance(source, AncestralAlleles) and source.alleles.probability is not None:
        return {"AA", "AA_prob"}
    return set() if source is None else {"AA"}


def _fields(tables: Tables, chrom: str, info: Array) -> Fields:
    rows, labels = tables.mutations, None
    if rows.identifier is not None or rows.filter is not None:
        labels = label_texts(rows, rows.identifier, "ID"), label_texts(rows, rows.filter, "FILTER")
    extents = None if rows.extent is None else texts_of(rows.extent, len(rows))
    return Fields(chrom, info, labels, extents)


def _count_lines(contigs: list[Contig], split_alleles: bool) -> int:
    """Only a site with several mutations can have several lines."""
    count = 0
    for contig in contigs:
        offsets = (tables := by_line(contig.load())).mutations.site_offsets
        has_several = np.diff(offsets) > 1
        tables = replace(tables, mutations=tables.mutations.take(has_several[run_of_rows(offsets)]))
        fields = _fields(tables, DEFAULT_CONTIG, np.full(has_several.sum(), "."))
        lines = (len(some.texts) for some in records_of(tables, fields, split_alleles))
        count += int(np.sum(~has_several)) + sum(lines)
    return count


def _check_indexing(output: OutputFile, headings: list[Heading]) -> None:
    """Refuse a file of which bcftools and tabix would give the wrong lines for a region."""
    name = os.fsdecode(output) if isinstance(output, str | os.PathLike) else ""
    if any(heading.has_position_zero for heading in headings):
        cause = "a site is at position 0, which VCF keeps for telomeres and an index loses"
        if name.lower().endswith((".gz", ".bgz", ".bcf")):
            raise InputError(
                f"{cause}. Write a plain .vcf, leave the site out with `subset --region`, or "
                "convert with a position_transform that adds 1"
            )
        warn(f"{cause}; before indexing, convert with a position_transform that adds 1")


def _report_losses(written: Format, headings: list[Heading], without_aa: int) -> None:
    if without_aa and (written is COHORTS["zarr"] or any("AA" in h.info_keys for h in headings)):
        notices.info(f"{without_aa:,} sites have no ancestral allele, so they have no AA")
    if any(heading.has_callable for heading in headings):
        notices.info(f"{written.title} does not hold the callable bases, so they are left out")
    if any(heading.contig is None for heading in headings):
        warn(
            f"the graph does not know its contig, so CHROM is {DEFAULT_CONTIG}; "
            "name it with --contig (contig in Python)"
        )


def export_contigs(
    contigs: list[Contig], output: OutputFile, given: ExportKeywords, is_genome: bool, phased: bool
) -> None:
    """`phased` says whether every contig of the genome is, written or not.

    The header needs something of every graph, so each is loaded twice.
    """
    check_keywords(given, ExportKeywords)
    chrom, ancestral = contig_option(given.get("contig")), given.get("ancestral")
    if chrom is not None and len(contigs) > 1:
        raise InputError("contig is the name in CHROM of one contig; choose them with contigs")
    allow_mismatch, split = given.get("allow_mismatch", False), given.get("split_alleles", False)
    level = given.get("compression_level", DEFAULT_LEVEL)
    level = whole_number("compression_level", level, 0, MAX_LEVEL)
    threads, without_aa = thread_count(given.get("threads")), 0
    written = export_format(output) if isinstance(output, str | os.PathLike) else COHORTS["vcf"]
    check_not_an_input(output, [ancestral])

    def ancestral_of(name: Any) -> Ancestral | None:
        """None without a source, or if the source lacks the contig."""
        if source is None:
            return None
        alleles = counted_from(source.for_contig(name), given.get("zero_based", False))
        return None if getattr(alleles, "lacks_contig", False) else alleles

    def heading_of(contig: Contig) -> Heading:
        name, alleles = chrom or contig.name, ancestral_of(contig.name)
        if name is None and alleles:
            name = alleles.contig or None
        return Heading.of(contig.load(), name, _info_keys(alleles))

    def lines_of(contig: Contig, heading: Heading) -> Iterator[Records]:
        nonlocal without_aa
        tables = by_line(contig.load())
        info = _info_fields(tables.mutations, ancestral_of(contig.name), allow_mismatch)
        fields = _fields(tables, heading.contig or DEFAULT_CONTIG, info)
        without_aa += int(np.sum(info == "."))
        if tables.samples.phased and not phased and not has_heterozygotes(tables):
            tables = replace(tables, samples=replace(tables.samples, phased=False))
        for records in records_of(tables, fields, split):
            yield records
            advance(len(records.texts))

    opened = (
        nullcontext()
        if ancestral is None
        else open_ancestral(ancestral, is_genome=is_genome, contig=chrom, any_contig=allow_mismatch)
    )
    with opened as source, logged("Exporting"):
        headings = list(map(heading_of, contigs))
        _check_indexing(output, headings)
        people, total = column_names(contigs[0].load()), sum(c.num_mutations for c in contigs)
        with progress_bar(given.get("progress", False), "Exporting", total, "lines") as advance:
            records = chain.from_iterable(map(lines_of, contigs, headings))
            count = partial(_count_lines, contigs, split)
            export = Export(contigs, headings, people, records, count, level, threads)
            resolve_name(f"grg_tskit.formats.{written.writer}")(output, export)
        _report_losses(written, headings, without_aa)
