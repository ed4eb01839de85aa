"""VCF Zarr, through zarr. The store has Zarr's format 2, which every reader of them takes."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from ...core.arrays import Array, run_offsets
from ...core.paths import PathLike
from ...core.version import __version__
from ..cohorts.calls import ABSENT, MISSING
from ..cohorts.symbolic import INFO_KEYS
from ..contigs import DEFAULT_CONTIG
from ..outputs import check_output, together, write_errors
from ..records import Records
from ..vcf.vcf_header import ANCESTRAL_KEYS, Export, declared_filters
from .vcz_reader import FLOAT_PADDING, import_zarr

_CHUNK_CALLS, CHUNK_LINES, _CHUNK_INDIVIDUALS = 1 << 24, (16, 10_000), 10_000
#: By a key's type: what stands for a missing value, and for padding. Of floats both are NaNs.
_BLANKS = {
    "Integer": np.array([MISSING, ABSENT], np.int32),
    "Float": np.array([0x7F800001, FLOAT_PADDING], np.uint32).view(np.float32),
    "String": np.array([".", ""], object),
}
_AXES = {
    "variant_allele": ["alleles"],
    "variant_filter": ["filters"],
    "call_genotype": ["samples", "ploidy"],
    "call_genotype_mask": ["samples", "ploidy"],
    "call_genotype_phased": ["samples"],
}
_INDEX_AXES = ["region_index_values", "region_index_fields"]


def _create(group: Any, name: str, axes: list[str], like: Array, lines: int | None = None) -> Any:
    """With `lines` it is empty, and has chunks of so many. Otherwise it holds `like`."""
    import numcodecs

    chunks = [max(size, 1) for size in (lines or len(like), *like.shape[1:])]
    if name.startswith("call_"):
        chunks[1] = min(chunks[1], _CHUNK_INDIVIDUALS)
    array = group.create_array(
        name,
        shape=(0 if lines else len(like), *like.shape[1:]),
        chunks=tuple(chunks),
        dtype=str if like.dtype == object else like.dtype,
        compressors=numcodecs.Blosc("zstd", 3, numcodecs.Blosc.BITSHUFFLE),
        fill_value=None,
        attributes={"_ARRAY_DIMENSIONS": axes},
        config={"write_empty_chunks": True},  # so that a lost chunk is not taken for one of REFs
    )
    if not lines:
        array[...] = like
    return array


def _chunks(records: Iterable[Records], size: int) -> Iterator[list[Records]]:
    """Each has `size` lines in all, but for the last."""
    held, room = list[Records](), size
    for rest in records:
        while len(rest.texts) >= room:
            yield [*held, rest.between(0, room)]
            held, room, rest = [], size, rest.between(room, len(rest.texts))
        held, room = held + [rest] * bool(rest.texts), room - len(rest.texts)
    if held:
        yield held


def _info_column(key: str, texts: list[str], width: int) -> Array:
    """It has a second axis only if some line has several values."""
    blanks = _BLANKS[(ANCESTRAL_KEYS | INFO_KEYS)[key][1]]
    cells = np.full((len(texts), width), "", object)
    for row, text in zip(cells, texts, strict=True):
        row[: text.count(",") + 1] = [value or "." for value in text.split(",")]
    column, is_given = blanks[(cells == "").astype(int)], (cells != ".") & (cells != "")
    column[is_given] = cells[is_given]
    return column if width > 1 else column[:, 0]


class _Columns:
    """Makes the arrays of some lines."""

    def __init__(self, export: Export) -> None:
        self.contigs = {h.contig or DEFAULT_CONTIG: at for at, h in enumerate(export.headings)}
        self.filters = ["PASS", *declared_filters(export.headings)]
        keys = {"AA"}.union(*(heading.info_keys for heading in export.headings))
        #: The most values that a line has of each INFO key.
        self._widths = dict.fromkeys(sorted(keys), 1)
        for key, *values in export.extents:
            self._widths[key] = max(self._widths[key], len(values))
        self._alleles, self._count = export.most_alleles, len(export.names)
        self.ploidy = max(contig.ploidy for contig in export.contigs)

    def _of_variants(self, texts: list[str]) -> dict[str, Array]:
        cells = np.array([text.split("\t") for text in texts], object).reshape(-1, 8)
        contig, position, name, ref, alts, _, verdicts, info = cells.T
        alleles = np.full((len(texts), self._alleles), "", object)
        for row, first, listed in zip(alleles, ref, alts, strict=True):
            own = [first] if listed == "." else [first, *listed.split(",")]
            row[: len(own)] = own
        flags = {text: np.isin(self.filters, text.split(";")) for text in set(verdicts)}
        fields = [dict(item.partition("=")[::2] for item in text.split(";")) for text in info]
        columns = {
            key: _info_column(key, [own.get(key, "") for own in fields], width)
            for key, width in self._widths.items()
        }
        position, length = position.astype(np.int64), np.array(list(map(len, ref)), np.int64)
        if "END" in columns:
            length = np.where(columns["END"] >= position, columns["END"] - position + 1, length)
        return columns | {
            "contig": np.array([self.contigs[text] for text in contig], np.int32),
            "position": position,
            "length": length,
            "id": name,
            "id_mask": name == ".",
            "allele": alleles,
            "quality": _BLANKS["Float"][:1].repeat(len(texts)),
            "filter": np.array([flags[v] for v in verdicts], bool).reshape(-1, len(self.filters)),
        }

    def of(self, parts: list[Records]) -> dict[str, Array]:
        texts = [text for part in parts for text in part.texts]
        alleles = np.arange(self._alleles, dtype=np.int8 if self._alleles <= 128 else np.int32)
        calls: Array = np.full((len(texts), self._count, self.ploidy), ABSENT, alleles.dtype)
        phased, start = np.empty(calls.shape[:2], bool), 0
        for part in parts:
            own, start = slice(start, start + len(part.texts)), start + len(part.texts)
            codes = part.coded(self._count * part.ploidy, ABSENT, MISSING, alleles)
            calls[own, :, : part.ploidy] = codes.reshape(len(codes), self._count, -1)
            phased[own] = part.phased
        return {f"variant_{key}": column for key, column in self._of_variants(texts).items()} | {
            "call_genotype": calls,
            "call_genotype_mask": calls < 0,
            "call_genotype_phased": phased,
        }


def _index_rows(chunk: int, columns: dict[str, Array]) -> Iterator[list[int]]:
    """For each contig in a chunk: where its lines start, where they end, and their number."""
    contig, position = columns["variant_contig"], columns["variant_position"]
    last, runs = position + columns["variant_length"] - 1, run_offsets(contig)
    for start, end in pairwise(runs):
        places = position[start], position[end - 1], last[start:end].max()
        yield [chunk, contig[start], *places, end - start]


def write(output: PathLike, export: Export) -> None:
    export.check_fields("VCF Zarr")
    zarr, columns = import_zarr(), _Columns(export)
    size = int(np.clip(_CHUNK_CALLS // (len(export.names) * columns.ploidy), *CHUNK_LINES))
    meta = re.findall(r"^##(\w+)=([^<].*)", export.header.decode(), re.MULTILINE)
    source = f"grg-tskit {__version__}"
    attributes = {"vcf_zarr_version": "0.4", "source": source, "vcf_meta_information": meta}
    check_output(output)
    with write_errors(output), together(output) as batch:
        folder = batch.place_for(output)
        group = zarr.create_group(str(folder), zarr_format=2, attributes=attributes)
        arrays = {}
        for name, empty in columns.of([]).items():
            axes = _AXES.get(name, [f"INFO_{name.removeprefix('variant_')}_dim"])
            arrays[name] = _create(group, name, ["variants", *axes][: empty.ndim], empty, size)
        index = list[list[int]]()
        for number, parts in enumerate(_chunks(export.records, size)):
            for name, values in (chunk := columns.of(parts)).items():
                arrays[name].append(values)
            index += _index_rows(number, chunk)
            del chunk, values
        lengths = [heading.length or MISSING for heading in export.headings]
        for name, axes, whole in (
            ("sample_id", ["samples"], np.array(export.names, object)),
            ("contig_id", ["contigs"], np.array(list(columns.contigs), object)),
            ("contig_length", ["contigs"], np.array(lengths, np.int64)),
            ("filter_id", ["filters"], np.array(columns.filters, object)),
            ("filter_description", ["filters"], np.array(columns.filters, object)),
            ("region_index", _INDEX_AXES, np.array(index, np.int64).reshape(-1, 6)),
        ):
            if name != "contig_length" or max(lengths) > 0:
                _create(group, name, axes, whole)
