"""Write a graph's genotypes as VCF, in a stream."""

import io
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from ..ancestral.coordinates import site_alleles
from ..ancestral.lookup import Ancestral, AncestralAlleles
from ..core.aliases import Output
from ..core.arrays import Array
from ..core.errors import InputError, warn
from ..core.individuals import default_names
from ..core.labels import Labels, floats_of, texts_of, to_text
from ..core.phases import logged
from ..core.progress import progress_bar
from ..core.tables import NO_ALT, NULL, Mutations, Tables
from ..core.threads import map_in_order
from ..core.version import __version__
from ..formats.cohorts.symbolic import INFO_KEYS
from ..formats.contigs import DEFAULT_CONTIG, MADE_UP_CONTIG, POLARIZED
from ..formats.files import as_path
from ..formats.outputs import check_name, replacing
from ..formats.text.bgzf import DEFAULT_LEVEL, END_BLOCK, blocks_of
from .contigs import Contig
from .genotypes import has_heterozygotes
from .vcf_lines import Drafts, Fields, chunks, rendered

_ALLELE = re.compile(r"(?!\.$)[!-+\--~]+")  # printable ASCII without blanks or commas
_INFO_VALUE = re.compile(r"[0-9A-Za-z]+")
_INFO_ALLELE = re.compile(r"[!-+\--:<>-~]+")  # an allele without the separators of INFO
#: A FILTER with any other name is written, but would break the header line that declared it.
_DECLARED = re.compile(r'(?!(?:PASS|\.)$)[^\s,<>"]+')
_ANCESTRAL_KEYS = {
    "AA": ("1", "String", "Ancestral allele"),
    "AA_prob": ("1", "Float", "Probability of the ancestral allele"),
}
#: Control characters, line separators, and the stand-ins for bytes that are not UTF-8.
_NOT_IN_A_NAME = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_CONTIG = re.compile(r"[0-9A-Za-z!$%&+./:;?@^_|~-][0-9A-Za-z!#$%&*+./:;=?@^_|~-]*")


@dataclass(frozen=True)
class ExportOptions:
    contig: str | None
    #: Gives a contig's ancestral alleles, or None if the source lacks that contig.
    ancestral_of: Callable[[Any], Ancestral | None] | None
    allow_mismatch: bool
    split_alleles: bool
    compression_level: int
    threads: int
    progress: bool
    phased: bool  # whether every contig of the genome is, written or not


def _check_alleles(mutations: Mutations) -> None:
    bad = np.array([not _ALLELE.fullmatch(allele) for allele in mutations.alleles], bool)
    no_alt = np.array([allele == NO_ALT for allele in mutations.alleles], bool)
    bad_alt = bad[mutations.alt] & ~(no_alt[mutations.alt] & (mutations.node == NULL))
    for row in np.flatnonzero(bad[mutations.ref] | bad_alt)[:1]:
        allele = mutations.alleles[mutations.alt[row] if bad_alt[row] else mutations.ref[row]]
        raise InputError(
            f"VCF cannot hold the allele {allele[:40]!r} at position {mutations.position[row]}: an "
            "allele is printable ASCII with no blank or comma, and is not empty or '.'. "
            "For SLiM output, convert after pyslim.convert_alleles"
        )


def column_names(tables: Tables) -> tuple[str, ...]:
    count = tables.topology.num_samples // tables.samples.ploidy
    names = tables.samples.individual_ids or default_names(count)
    for name, uses in Counter(names).items():
        if uses > 1 or not name.strip() or _NOT_IN_A_NAME.search(name):
            raise InputError(
                f"VCF cannot hold the individual name {name!r}: names must differ, "
                "and be printable text with no tab or line break"
            )
    return names


def _label_texts(mutations: Mutations, labels: Labels | None, column: str) -> Array:
    texts = texts_of(labels, len(mutations))
    if _NOT_IN_A_NAME.search("".join(texts)):
        row = next(row for row, text in enumerate(texts) if _NOT_IN_A_NAME.search(text))
        raise InputError(
            f"VCF cannot hold the {column} {texts[row][:40]!r} at position "
            f"{mutations.position[row]}: it must be printable text with no tab or line break. "
            "Correct it in the source, or replace the site with `remap`"
        )
    texts[texts == ""] = "."
    return texts


def _labels(mutations: Mutations) -> tuple[Array, Array] | None:
    if mutations.identifier is None and mutations.filter is None:
        return None
    return (
        _label_texts(mutations, mutations.identifier, "ID"),
        _label_texts(mutations, mutations.filter, "FILTER"),
    )


def _filter_lines(filters: Labels | None) -> list[str]:
    entries = filters.entries()[0] if filters else []
    names = sorted({name for entry in entries for name in to_text(entry).split(";")})
    return [
        f'##FILTER=<ID={name},Description="As in the source">'
        for name in names
        if _DECLARED.fullmatch(name)
    ]


def _extent_keys(mutations: Mutations) -> set[str]:
    entries = mutations.extent.entries()[0][1:] if mutations.extent else []
    return {field.partition("=")[0] for entry in entries for field in to_text(entry).split(";")}


class Heading(NamedTuple):
    """What the header says of one graph."""

    contig: str | None
    length: int | None
    info_keys: set[str]
    filters: Sequence[str] = ()
    is_polarized: bool = False

    @staticmethod
    def of(tables: Tables, contig: str | None, source: Ancestral | None) -> "Heading":
        _check_alleles(mutations := tables.mutations)
        if mutations.filter is not None:
            _label_texts(mutations, mutations.filter, "FILTER")  # which refuses bad text
        keys = _extent_keys(mutations)
        if source is not None or mutations.ancestral is not None:
            keys.add("AA")
        has_chances = (
            isinstance(source, AncestralAlleles) and source.alleles.probability is not None
        )
        if has_chances or mutations.ancestral_probability is not None:
            keys.add("AA_prob")
        filters, is_polarized = _filter_lines(mutations.filter), bool(mutations.is_flipped.any())
        return Heading(contig, tables.origin.contig_length, keys, filters, is_polarized)


def vcf_header(headings: list[Heading], names: tuple[str, ...]) -> bytes:
    contigs, lengths, keys, filters, is_polarized = zip(*headings, strict=True)
    for contig in filter(None, contigs):
        if not _CONTIG.fullmatch(contig):
            raise InputError(f"VCF cannot hold the contig name {contig!r}")
    columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    lines = [
        "##fileformat=VCFv4.2",
        f"##source=grg-tskit {__version__}",
        '##FILTER=<ID=PASS,Description="All filters passed">',
        *dict.fromkeys(chain(*filters)),
        *(
            f"##contig=<ID={contig or DEFAULT_CONTIG}{f',length={length}' if length else ''}>"
            for contig, length in zip(contigs, lengths, strict=True)
        ),
    ]
    if None in contigs:
        lines.append(MADE_UP_CONTIG)
    if any(is_polarized):
        lines.append(POLARIZED)
    for key, (number, kind, meaning) in (_ANCESTRAL_KEYS | INFO_KEYS).items():
        if any(key in own for own in keys):
            lines.append(f'##INFO=<ID={key},Number={number},Type={kind},Description="{meaning}">')
    if names:
        lines.append('##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">')
    lines.append("\t".join([*columns, *names] if names else columns[:-1]))
    return "".join(f"{line}\n" for line in lines).encode()


def probability_texts(chances: Array) -> Array:
    """Each in the fewest digits that read back as the same 32 bits."""
    distinct, index = np.unique(chances, return_inverse=True)
    return np.array(list(map(str, distinct)), object)[index]


def _with_probability(fields: Array, chances: Array | None) -> Array:
    if chances is not None:
        rows = np.flatnonzero(~np.isnan(chances) & (fields != "."))
        fields[rows] += ";AA_prob=" + probability_texts(chances[rows])
    return fields


def _stored_info(mutations: Mutations) -> Array:
    if (stored := mutations.by_site(mutations.ancestral)) is None:
        return np.full(len(mutations.site_position), ".", object)
    entries, index = stored.entries()
    fields = [
        f"AA={text}" if _INFO_ALLELE.fullmatch(text) else "." for text in map(to_text, entries)
    ]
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


def _drafts(
    contig: Contig, chrom: str, options: ExportOptions, advance: Callable[[float], object]
) -> Iterator[Drafts]:
    tables = contig.load()
    ancestral = options.ancestral_of(contig.name) if options.ancestral_of else None
    labels = _labels(tables.mutations)
    extent = tables.mutations.extent
    extents = None if extent is None else texts_of(extent, len(tables.mutations))
    info = _info_fields(tables.mutations, ancestral, options.allow_mismatch)
    if 0 in tables.mutations.position[:1]:
        warn(
            "a site is at position 0, which VCF keeps for telomeres: indexed queries lose it. "
            "Convert with a position_transform that adds 1"
        )
    if tables.samples.phased and not options.phased and not has_heterozygotes(tables):
        tables = replace(tables, samples=replace(tables.samples, phased=False))
    for drafts in chunks(tables, Fields(chrom, info, labels, extents), options.split_alleles):
        yield drafts
        advance(len(drafts.row_offsets) - 1)


def write_text(output: Any, pieces: Iterable[Any]) -> None:
    """Write bytes to a path, or to an open file of either mode."""
    if isinstance(output, str | os.PathLike) or not hasattr(output, "write"):
        with replacing(output) as file:
            return file.writelines(pieces)
    binary = isinstance(getattr(output, "file", output), io.RawIOBase | io.BufferedIOBase)
    for piece in pieces:
        output.write(bytes(piece) if binary else str(piece, "utf-8"))


def write_vcf_text(
    output: Output, lines: Callable[[Any], Iterator[Any]], level: int = DEFAULT_LEVEL
) -> None:
    """`lines` gives the text, each piece packed by the function that it is given."""
    pieces = lines(memoryview)
    if isinstance(output, str | os.PathLike):
        check_name(output, "VCF")
        if as_path(output).suffix.lower() in (".gz", ".bgz"):
            pieces = chain(lines(partial(blocks_of, level=level)), [END_BLOCK])
    write_text(output, pieces)


@logged("Exporting")
def write_vcf(contigs: list[Contig], output: Output, options: ExportOptions) -> None:
    """The header needs something of every graph, so each is loaded twice."""
    if options.contig is not None and len(contigs) > 1:
        raise InputError("contig is the name in CHROM of one contig; choose them with contigs")
    names = [options.contig or contig.name for contig in contigs]
    if names == [None] and options.ancestral_of and (source := options.ancestral_of(None)):
        names = [source.contig or None]
    named, source_of = list(zip(contigs, names, strict=True)), options.ancestral_of
    headings = [Heading.of(c.load(), name, source_of and source_of(c.name)) for c, name in named]
    header = vcf_header(headings, column_names(contigs[0].load()))

    def lines(pack: Callable[[Any], Any]) -> Iterator[Any]:
        """The header waits for the checks of the first lines, so that a refusal writes nothing."""
        total = sum(contig.num_mutations for contig in contigs)
        with progress_bar(options.progress, "Exporting", total, "lines") as advance:
            each = (_drafts(c, name or DEFAULT_CONTIG, options, advance) for c, name in named)
            drafts = chain.from_iterable(each)
            pieces = map_in_order(lambda some: pack(rendered(some)), drafts, options.threads)
            yield from chain([pack(header)], list(islice(pieces, 1)), pieces)

    write_vcf_text(output, lines, options.compression_level)
    if None in names:
        warn(
            f"the graph does not know its contig, so CHROM is {DEFAULT_CONTIG}; "
            "name it with --contig (contig in Python)"
        )
