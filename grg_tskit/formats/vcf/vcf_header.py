"""What an export knows before its first line, and the header that says so."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import filterfalse
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.individuals import NOT_IN_A_NAME
from ...core.labels import Labels, entries_of, texts_of, to_bytes, to_text
from ...core.tables import NO_ALT, NULL, Mutations, Tables
from ...core.version import __version__
from ..cohorts.symbolic import INFO_KEYS
from ..contigs import DEFAULT_CONTIG, EXPORTED, MADE_UP_CONTIG, POLARIZED, Contig
from ..records import Records
from .declarations import COLUMNS
from .outgroup_lines import outgroup_lines

_ALLELE = re.compile(r"(?!\.$)[!-+\--~]+")  # printable ASCII without blanks or commas
#: A FILTER with any other name is written, but would break the header line that declared it.
_DECLARED = re.compile(r'[^\s,<>"]+')
ANCESTRAL_KEYS = {
    "AA": ("1", "String", "Ancestral allele"),
    "AA_prob": ("1", "Float", "Probability of the ancestral allele"),
}
_CONTIG = re.compile(r"[0-9A-Za-z!$%&+./:;?@^_|~-][0-9A-Za-z!#$%&*+./:;=?@^_|~-]*")


def _check_alleles(mutations: Mutations) -> None:
    bad = np.array([not _ALLELE.fullmatch(allele) for allele in mutations.alleles], bool)
    bad_alt = bad[mutations.alt] & ~(mutations.alt_is(NO_ALT) & (mutations.node == NULL))
    for row in np.flatnonzero(bad[mutations.ref] | bad_alt)[:1]:
        allele = mutations.alleles[mutations.alt[row] if bad_alt[row] else mutations.ref[row]]
        raise InputError(
            f"VCF cannot hold the allele {allele[:40]!r} at position {mutations.position[row]}: an "
            "allele is printable ASCII with no blank or comma, and is not empty or '.'. "
            "For SLiM output, convert after pyslim.convert_alleles"
        )


def column_names(tables: Tables) -> tuple[str, ...]:
    names = tables.samples.names
    for name, uses in Counter(names).items():
        if uses > 1 or not name.strip() or NOT_IN_A_NAME.search(name):
            raise InputError(
                f"VCF cannot hold the individual name {name!r}: names must differ, "
                "and be printable text with no tab or line break"
            )
    return names


def label_texts(mutations: Mutations, labels: Labels | None, column: str) -> Array:
    texts = texts_of(labels, len(mutations))
    if NOT_IN_A_NAME.search("".join(texts)):
        row = next(row for row, text in enumerate(texts) if NOT_IN_A_NAME.search(text))
        raise InputError(
            f"VCF cannot hold the {column} {texts[row][:40]!r} at position "
            f"{mutations.position[row]}: it must be printable text with no tab or line break. "
            "Correct it in the source, or replace the site with `remap`"
        )
    texts[texts == ""] = "."
    return texts


def _listed(labels: Labels | None) -> set[str]:
    """All that stands between semicolons in a column."""
    return {item for entry in entries_of(labels, 0)[0] for item in to_text(entry).split(";")} - {""}


class Heading(NamedTuple):
    """What the header says of one graph."""

    contig: str | None
    length: int | None
    info_keys: set[str]
    filters: Sequence[str] = ()
    is_polarized: bool = False
    most_alleles: int = 2  # that a line can have
    provisional_refs: bool = False
    has_callable: bool = False
    has_allele_zero: bool = False
    has_position_zero: bool = False
    outgroups: tuple[int, ...] = ()  # indexes of individuals
    extents: Sequence[str] = ()  # each `KEY=VALUES` that a symbolic ALT has

    @staticmethod
    def of(tables: Tables, contig: str | None, ancestral_keys: set[str]) -> "Heading":
        """`ancestral_keys` are the INFO keys that a source beside the graph gives."""
        _check_alleles(mutations := tables.mutations)
        if mutations.filter is not None:
            label_texts(mutations, mutations.filter, "FILTER")  # which refuses bad text
        extents = sorted(_listed(mutations.extent))
        keys = {field.partition("=")[0] for field in extents} | ancestral_keys
        if mutations.ancestral is not None:
            keys.add("AA")
        if mutations.ancestral_probability is not None:
            keys.add("AA_prob")
        is_zero = np.array([allele == "0" for allele in mutations.alleles], bool)
        return Heading(
            contig,
            tables.origin.contig_length,
            info_keys=keys,
            filters=sorted(_listed(mutations.filter) - {".", "PASS"}),
            is_polarized=bool(mutations.is_flipped.any()),
            most_alleles=int(np.diff(mutations.site_offsets).max(initial=1)) + 1,
            provisional_refs=tables.origin.provisional_refs,
            has_callable=tables.knows_more_than_its_range,
            has_allele_zero=bool(is_zero[np.append(mutations.ref, mutations.alt)].any()),
            has_position_zero=0 in mutations.position[:1],
            outgroups=tables.samples.outgroups,
            extents=extents,
        )


def declared_filters(headings: list[Heading]) -> list[str]:
    names = dict.fromkeys(name for heading in headings for name in heading.filters)
    return list(filter(_DECLARED.fullmatch, names))


def vcf_header(headings: list[Heading], names: tuple[str, ...], outgroups: Iterable[str]) -> bytes:
    contigs = [heading.contig for heading in headings]
    for contig in filter(None, contigs):
        if not _CONTIG.fullmatch(contig):
            raise InputError(f"VCF cannot hold the contig name {contig!r}")
    lines = [
        "##fileformat=VCFv4.2",
        EXPORTED + __version__,
        '##FILTER=<ID=PASS,Description="All filters passed">',
    ]
    for name in declared_filters(headings):
        lines.append(f'##FILTER=<ID={name},Description="As in the source">')
    for heading in headings:
        length = f",length={heading.length}" if heading.length else ""
        lines.append(f"##contig=<ID={heading.contig or DEFAULT_CONTIG}{length}>")
    if None in contigs:
        lines.append(MADE_UP_CONTIG)
    if any(heading.is_polarized for heading in headings):
        lines.append(POLARIZED)
    for key, (number, kind, meaning) in (ANCESTRAL_KEYS | INFO_KEYS).items():
        if any(key in heading.info_keys for heading in headings):
            lines.append(f'##INFO=<ID={key},Number={number},Type={kind},Description="{meaning}">')
    lines += outgroup_lines(outgroups)
    if names:
        lines.append('##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">')
    lines.append("\t".join([*COLUMNS, *names] if names else COLUMNS[:-1]))
    return to_bytes("".join(f"{line}\n" for line in lines))


def _fits_32_bits(text: str, kind: str) -> bool:
    if kind == "String" or text in ("", "."):
        return True
    if kind == "Integer":
        return text.isdecimal() and int(text) < 2**31
    is_number = re.fullmatch(r"[\d.]+(e[-+]?[0-2]?\d)?", text)
    return bool(is_number) and float(str(np.float32(text))) == float(text)


class Export(NamedTuple):
    """All that a writer is given."""

    contigs: list[Contig]
    headings: list[Heading]
    names: tuple[str, ...]
    records: Iterator[Records]
    count_lines: Callable[[], int]  # which loads each graph once more
    compression_level: int
    threads: int

    @property
    def outgroups(self) -> list[str]:
        marked = {index for heading in self.headings for index in heading.outgroups}
        return [self.names[index] for index in sorted(marked)]

    @property
    def header(self) -> bytes:
        return vcf_header(self.headings, self.names, self.outgroups)

    @property
    def extents(self) -> list[list[str]]:
        """Each key of a symbolic ALT, followed by its values."""
        return [re.split("[=,]", field) for heading in self.headings for field in heading.extents]

    def check_fields(self, kind: str) -> None:
        """For a format that has numbers in 32 bits, and a FILTER as its place in the header."""
        for key, *values in self.extents:
            if unfit := [text for text in values if not _fits_32_bits(text, INFO_KEYS[key][1])]:
                raise InputError(f"{kind} cannot hold {key}={unfit[0]} exactly; write a VCF")
        names = (name for heading in self.headings for name in heading.filters)
        for name in filterfalse(_DECLARED.fullmatch, names):
            raise InputError(
                f"{kind} cannot hold the FILTER {name[:40]!r}: a name has no blank, comma, quote "
                "or angle bracket. Write a VCF, or leave those sites out with `subset --pass-only`"
            )

    @property
    def most_alleles(self) -> int:
        return max(heading.most_alleles for heading in self.headings)


def probability_texts(chances: Array) -> Array:
    """Each in the fewest digits that read back as the same 32 bits."""
    distinct, index = np.unique(chances, return_inverse=True)
    return np.array(list(map(str, distinct)), object)[index]
