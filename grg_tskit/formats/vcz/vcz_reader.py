"""Read a VCF Zarr store, as bio2zarr writes it, one chunk of variants at a time."""

import contextlib
import functools
import os
from collections.abc import Iterator
from functools import partial
from itertools import compress, product
from typing import Any

import numpy as np

from ...core.arrays import Array, any_in_run, run_offsets
from ...core.errors import FileFormatError, GRGError, InputError, import_extra
from ...core.paths import PathLike
from ...core.threads import map_in_order
from ..cohorts.calls import (
    DEPTH_FIELDS,
    PHASE_FIELDS,
    Lines,
    batches,
    blank_lines,
    numbered_phase_sets,
    read_batches,
)
from ..cohorts.packing import drop_unread, fill_lines
from ..cohorts.symbolic import note_block_lengths, note_extents
from ..cohorts.tabled_cohort import Listed, as_damage
from ..contigs import LineFilter

_REQUIRED = ("variant_position", "variant_contig", "variant_allele", "contig_id")
#: At most about this many calls are decoded at once, but never less than the store's chunk.
_BLOCK_CALLS = 1 << 22
#: The bits of the NaN that pads a row of floats.
FLOAT_PADDING = 0x7F800002
_NEVER_BLANK = "variant_allele", "variant_id", "sample_id", "contig_id", "filter_id"
_FEW_SAMPLES, _UNLIKELY = 10, 1e-3


def import_zarr() -> Any:
    zarr = import_extra("zarr", "vcf")
    if zarr.__version__.startswith("2."):  # It fills a chunk that is not stored with garbage.
        raise GRGError(f"VCF Zarr needs zarr 3, not {zarr.__version__}: install grg-tskit[vcf]")
    return zarr


def _texts(values: Array) -> list[str]:
    if values.dtype == np.float32:  # each in its fewest digits
        return list(map(str, values[values.view(np.uint32) != FLOAT_PADDING]))
    return [v.decode() if isinstance(v, bytes) else str(v) for v in values.ravel().tolist()]


def _alleles(texts: list[str]) -> list[str]:
    """Only the end of a row is padding. An empty allele before that is refused, as in VCF."""
    while len(texts) > 1 and texts[-1] in ("", "."):
        texts.pop()
    return texts


def _is_stored(array: Any, index: tuple[int, ...]) -> bool:
    """Whether the store has the chunk, or the shard, that holds this entry."""
    from zarr.core.sync import sync

    chunk = tuple(i // size for i, size in zip(index, array.shards or array.chunks, strict=True))
    return bool(sync((array.store_path / array.metadata.encode_chunk_key(chunk)).exists()))


def _info_values(values: Array) -> list[str]:
    """One line's. Several are a row of an array, or else one text with commas."""
    listed = ",".join(_texts(values)).split(",")
    return ["" if text in ("-1", "nan") else text for text in listed if text not in ("-2", "")]


class VcfZarr(Listed):
    how_to_sort = "Sort the VCF that it was made from, and run `vcf2zarr convert` again"

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        with self._opened() as store:
            if lacking := [name for name in _REQUIRED if name not in store]:
                raise FileFormatError(f"{path}: not a whole VCF Zarr store: it has no {lacking[0]}")
            self.list_contigs(names := _texts(self._loaded(store, "contig_id")))
            self.names = (
                tuple(_texts(self._loaded(store, "sample_id"))) if "sample_id" in store else ()
            )
            for index in store["variant_contig"][:1]:
                self.first_contig = names[index]
            lengths = store["contig_length"][:].tolist() if "contig_length" in store else []
            self.lengths = {c: n for c, n in zip(names, lengths, strict=False) if n > 0}
            meta = store.attrs.get("vcf_meta_information", ())
            self.header = "".join(f"\n##{key}={value}" for key, value in meta)
        if len(set(self.names)) < len(self.names):
            raise FileFormatError(f"{path}: a sample name is repeated")

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        zarr = import_zarr()
        with as_damage(self.label), contextlib.ExitStack() as stack:
            place = self._path
            if os.path.isfile(place):
                place = stack.enter_context(zarr.storage.ZipStore(place, mode="r"))
            yield zarr.open_group(place, mode="r")

    def place(self, number: int | None) -> str:
        return f"{self.label}, " + ("sample_id" if number is None else f"variant {number}")

    def _loaded(self, store: Any, name: str, span: slice = slice(None)) -> Array:
        """zarr need not store a chunk of zeros, but we do, and names and alleles are never that."""
        array, is_ours = store[name], str(store.attrs.get("source")).startswith("grg-tskit")
        (start, end, _), sizes = span.indices(array.shape[0]), array.chunks
        firsts = [start - start % sizes[0], *[0] * (array.ndim - 1)]
        indexes = product(*map(range, firsts, [end, *array.shape[1:]], sizes))
        if (is_ours or name in _NEVER_BLANK) and not all(map(partial(_is_stored, array), indexes)):
            raise FileFormatError(
                f"{self.label}: a chunk of {name} is not in the store, so the store is truncated. "
                "Copy it again"
            )
        return array[span]

    def _refuse_if_lost(self, array: Any, index: tuple[int, ...]) -> None:
        if not _is_stored(array, index):
            raise FileFormatError(
                f"{self.place(index[0])}: a chunk of {array.basename} is not in the store, and is "
                f"unlikely to have been all {array.fill_value or 0}, so the store seems truncated. "
                "Copy it again, or give the VCF that it was made from. If it is whole, "
                "`vcztools view` writes that VCF"
            )

    def _check_chunks(self, calls: Any, rows: Array, blank: Array) -> None:
        """zarr need not store a chunk of zeros, so only the others can tell a lost one from REF.

        `blank` flags, for each variant and each chunk of samples, that all its calls are REF.
        """
        runs = run_offsets(rows // calls.chunks[0])
        for start, flags in zip(range(0, calls.shape[1], calls.chunks[1]), blank.T, strict=True):
            if min(calls.chunks[1], calls.shape[1] - start) >= min(_FEW_SAMPLES, calls.shape[1]):
                empty = ~any_in_run(~flags, runs)
                elsewhere = flags[np.repeat(~empty, np.diff(runs))]
                chance = ((elsewhere.sum() + 1) / (len(elsewhere) + 2)) ** np.diff(runs)
                for run in np.flatnonzero(empty & (chance < _UNLIKELY)):
                    self._refuse_if_lost(calls, (int(rows[runs[run]]), start, 0))

    def _sites(self) -> tuple[Array, Array]:
        with self._opened() as store:
            stored = store["variant_position"]
            position = self._loaded(store, "variant_position").astype(np.int64)
            if len(position) > 1 and not position[: max(stored.chunks[0], 2)].any():
                self._refuse_if_lost(stored, (0,))
            contig = self._loaded(store, "variant_contig")
            if ((contig < 0) | (contig >= len(self.contig_names))).any():
                raise FileFormatError(f"{self.label}: damaged: a variant is of no contig")
            if "region_index" in store:  # It counts the variants of each contig.
                index = store["region_index"][:]
                if not np.array_equal(np.bincount(contig), np.bincount(index[:, 1], index[:, 5])):
                    raise FileFormatError(
                        f"{self.label}: region_index does not fit the variants' contigs, so the "
                        "store seems truncated. Copy it again"
                    )
            return contig, position

    def _read(
        self, store: Any, sites: Array, ploidy: int, needs_reads: bool
    ) -> tuple[Iterator[Lines], Array]:
        """The lines, and for each whether it has an ALT, then its flags for `_check_chunks`."""
        rows, contig, position = sites
        span, within = slice(rows[0], rows[-1] + 1), rows - rows[0]

        def column(name: str) -> Array:
            values = self._loaded(store, name, span)
            return values[within] if len(within) < len(values) else values

        @functools.cache
        def info(key: str) -> Array:
            return column(f"variant_{key}") if f"variant_{key}" in store else np.full(len(rows), -1)

        def integers(*keys: str) -> list[Array]:
            """By line and individual, the first value of each FORMAT key that the store has."""
            found = (column(f"call_{key}") for key in keys if f"call_{key}" in store)
            return [np.atleast_3d(values)[:, :, 0] for values in found]

        depths = integers(*DEPTH_FIELDS) if needs_reads else []
        has_reads = [values != ("0" if values.dtype.kind in "OTU" else 0) for values in depths]
        lengths = [values for values in integers("LEN") if values.dtype.kind == "i"]
        alleles = [_alleles(_texts(row)) for row in column("variant_allele")]
        counts, genotypes = np.array(list(map(len, alleles))), column("call_genotype")
        unordered = np.ones(genotypes.shape[:2], bool)
        if "call_genotype_phased" in store:
            unordered = ~column("call_genotype_phased")
        sets = [column(f"call_{key}") for key in PHASE_FIELDS if f"call_{key}" in store]
        ploidy, ids, filters = max(ploidy, genotypes.shape[2]), list[str](), list[str]()
        if "variant_id" in store:
            ids = ["" if text == "." else text for text in _texts(column("variant_id"))]
        if "variant_filter" in store and "filter_id" in store:
            names = _texts(self._loaded(store, "filter_id"))
            filters = [";".join(compress(names, row)) for row in column("variant_filter").tolist()]

        def batch(part: slice) -> Lines:
            listed = [allele for row in alleles[part] for allele in row]
            columns = position[part], rows[part], counts[part], listed
            lines = blank_lines(*columns, ploidy, len(self.names), ids[part], filters[part])
            fill_lines(lines, genotypes[part], unordered[part], self)
            for line in range(part.start, part.stop) if sets else ():
                lines.phase_sets[line - part.start] = numbered_phase_sets(
                    (values[line] for values in sets), genotypes[line], unordered[line]
                )
            for flags in has_reads:
                drop_unread(lines, flags[part])
            note_extents(lines, lambda line, key: _info_values(info(key)[part][line : line + 1]))
            for values in lengths:
                note_block_lengths(lines, values[part], self)
            return lines

        calls = store["call_genotype"]
        starts = np.arange(0, len(self.names), calls.chunks[1]) * genotypes.shape[2]
        filled = genotypes.reshape(len(rows), -1) != (calls.fill_value or 0)
        blank = ~np.logical_or.reduceat(filled, starts, axis=1)
        spans = batches(counts, ploidy * len(self.names), contig)
        contigs = [self.contig_names[contig[part.start]] for part in spans]
        return read_batches(self, spans, contigs, batch), np.column_stack([counts > 1, blank])

    def lines(self, select: LineFilter, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        with self._opened() as store:
            if "call_genotype" not in store:
                raise InputError(f"{self.label} has no call_genotype")
            rows = (sites := np.array(self._selected(select)))[0]
            calls = store["call_genotype"]
            size = calls.chunks[0] * max(_BLOCK_CALLS // (calls.chunks[0] * calls.shape[1]), 1)

            parts = np.hsplit(sites, run_offsets(rows // size)[1:-1]) if len(rows) else []
            read = partial(self._read, store, ploidy=ploidy, needs_reads=select.needs_reads)
            noted = []
            for stretch, flags in map_in_order(read, parts, min(threads, 2)):
                noted.append(flags)
                for lines in stretch:
                    yield lines._replace(share=len(lines.calls.position) / len(rows))
            if parts:
                flags = np.concatenate(noted)
                self._check_chunks(calls, rows[flags[:, 0]], flags[flags[:, 0], 1:])

    def _info(self, rows: list[int], key: str) -> Iterator[tuple[list[str], str]]:
        with self._opened() as store:
            if f"variant_{key}" not in store:
                return
            values, table = (self._loaded(store, f"variant_{name}") for name in (key, "allele"))
        for row in rows:
            listed = filter(None, _texts(values[row : row + 1]))
            yield _alleles(_texts(table[row])), ",".join(listed)
