"""Write a graph's genotypes as VCF, in a stream."""

import io
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..ancestral.coordinates import site_alleles
from ..ancestral.lookup import Ancestral
from ..core.aliases import Output
from ..core.arrays import Array
from ..core.errors import InputError, warn
from ..core.labels import Labels, texts_of, to_text
from ..core.phases import logged
from ..core.progress import progress_bar
from ..core.tables import NO_ALT, NULL, Mutations, Tables
from ..core.threads import map_in_order
from ..core.version import __version__
from ..formats.contigs import DEFAULT_CONTIG, MADE_UP_CONTIG
from ..formats.files import as_path
from ..formats.outputs import check_name, replacing
from ..formats.text.bgzf import END_BLOCK, blocks_of
from .vcf_lines import Drafts, Fields, chunks, rendered

_ALLELE = re.compile(r"(?!\.$)[!-+\--~]+")  # printable ASCII without blanks or commas
_INFO_VALUE = re.compile(r"[0-9A-Za-z]+")
_INFO_ALLELE = re.compile(r"[!-+\--:<>-~]+")  # an allele without the separators of INFO
#: A FILTER with any other name is written, but would break the header line that declared it.
_DECLARED = re.compile(r'(?!(?:PASS|\.)$)[^\s,<>"]+')
_POLARIZED = "##polarized=At some sites REF is the ancestral allele, and not the source's REF"
#: Control characters, line separators, and the stand-ins for bytes that are not UTF-8.
_NOT_IN_A_NAME = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_CONTIG = re.compile(r"[0-9A-Za-z!$%&+./:;?@^_|~-][0-9A-Za-z!#$%&*+./:;=?@^_|~-]*")


@dataclass(frozen=True)
class ExportOptions:
    contig: str | None
    ancestral: Ancestral | None
    allow_mismatch: bool
    split_alleles: bool
    compression_level: int
    threads: int
    progress: bool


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
    names = tables.samples.individual_ids or tuple(f"tsk_{index}" for index in range(count))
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


class Heading(NamedTuple):
    """What the header says of one graph."""

    contig: str | None
    length: int | None
    filters: list[str]
    is_polarized: bool
    has_ancestral: bool

    @staticmethod
    def of(tables: Tables, contig: str | None, has_source: bool) -> "Heading":
        _check_alleles(mutations := tables.mutations)
        if mutations.filter is not None:
            _label_texts(mutations, mutations.filter, "FILTER")  # which refuses bad text
        if contig is not None and not _CONTIG.fullmatch(contig):
            raise InputError(f"VCF cannot hold the contig name {contig!r}")
        return Heading(
            contig,
            tables.origin.contig_length,
            _filter_lines(mutations.filter),
            bool(mutations.is_flipped.any()),
            has_source or mutations.ancestral is not None,
        )


def vcf_header(headings: list[Heading], names: tuple[str, ...]) -> bytes:
    contigs, lengths, filters, is_polarized, has_ancestral = zip(*headings, strict=True)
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
        *[MADE_UP_CONTIG] * (None in contigs),
        *[_POLARIZED] * any(is_polarized),
        *['##INFO=<ID=AA,Number=1,Type=String,Description="Ancestral allele">']
        * any(has_ancestral),
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        "\t".join([*columns, *names]),
    ]
    return "".join(f"{line}\n" for line in lines).encode()


def _stored_info(mutations: Mutations) -> Array:
    if (stored := mutations.by_site(mutations.ancestral)) is None:
        return np.full(len(mutations.site_position), ".", object)
    entries, index = stored.entries()
    fields = [
        f"AA={text}" if _INFO_ALLELE.fullmatch(text) else "." for text in map(to_text, entries)
    ]
    return np.array(fields, object)[index]


def _info_fields(mutations: Mutations, ancestral: Ancestral | None, allow_mismatch: bool) -> Array:
    stored = _stored_info(mutations)
    if ancestral is None:
        return stored
    lookup = site_alleles(ancestral, mutations, allow_mismatch)
    fields = [f"AA={text}" if _INFO_VALUE.fullmatch(text) else "." for text in lookup.texts]
    # One letter of a sequence does not say which allele of an indel is ancestral.
    stated = lookup.known(False) & (mutations.site_is_snv | lookup.whole)
    given = np.array(fields, object)[lookup.codes]
    return np.where(stated & (given != "."), given, stored)


def _body(
    tables: Tables, fields: Fields, options: ExportOptions, pack: Callable[[Any], Any]
) -> Iterator[Any]:
    def finish(lines: Drafts) -> tuple[Any, int]:
        return pack(rendered(lines)), len(lines.row_offsets) - 1

    drafts = chunks(tables, fields, options.split_alleles)
    with progress_bar(options.progress, "Exporting", len(fields.info), "sites") as advance:
        for piece, count in map_in_order(finish, drafts, options.threads):
            yield piece
            advance(count)


def write_lines(
    output: Any, header: bytes, body: Callable[[Any], Iterator[Any]], level: int
) -> None:
    if not isinstance(output, str | os.PathLike) and hasattr(output, "write"):
        binary = isinstance(getattr(output, "file", output), io.RawIOBase | io.BufferedIOBase)
        for piece in chain([header], body(memoryview)):
            output.write(bytes(piece) if binary else str(piece, "utf-8"))
        return
    check_name(output, "VCF")
    with replacing(output) as file:
        if as_path(output).suffix.lower() in (".gz", ".bgz"):
            pack = partial(blocks_of, level=level)
            file.writelines(chain([pack(header)], body(pack), [END_BLOCK]))
        else:
            file.writelines(chain([header], body(memoryview)))


def vcf_body(tables: Tables, contig: str, options: ExportOptions) -> Callable[[Any], Iterator[Any]]:
    """Check the fields now. The result gives the lines, as its argument packs them."""
    labels = _labels(tables.mutations)
    info = _info_fields(tables.mutations, options.ancestral, options.allow_mismatch)
    if 0 in tables.mutations.position[:1]:
        warn(
            "a site is at position 0, which VCF keeps for telomeres: indexed queries lose it. "
            "Convert with a position_transform that adds 1"
        )
    return partial(_body, tables, Fields(contig, info, labels), options)


@logged("Exporting")
def write_vcf(tables: Tables, output: Output, options: ExportOptions) -> None:
    contig, ancestral = options.contig or tables.origin.contig, options.ancestral
    if contig is None and ancestral is not None:
        contig = ancestral.contig or None
    header = vcf_header([Heading.of(tables, contig, ancestral is not None)], column_names(tables))
    body = vcf_body(tables, contig or DEFAULT_CONTIG, options)
    write_lines(output, header, body, options.compression_level)
    if contig is None:
        warn(
            f"the graph does not know its contig, so CHROM is {DEFAULT_CONTIG}; "
            "name it with --contig (contig in Python)"
        )
