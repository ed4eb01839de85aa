"""Read a VCF Zarr store, as bio2zarr writes it, one chunk of variants at a time."""

import contextlib
import os
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array, any_in_run, run_offsets
from ...core.errors import FileFormatError, GRGError, InputError, import_extra
from ...core.paths import PathLike
from ...core.threads import map_in_order
from ..contigs import Selection
from .calls import Annotation, Cohort, Lines, blank_lines, fill_lines, numbered_phase_sets

_REQUIRED = ("variant_position", "variant_contig", "variant_allele", "contig_id")
#: At most about this many calls are decoded at once, but never less than the store's chunk.
_BLOCK_CALLS = 1 << 22
_FEW_SAMPLES, _UNLIKELY = 10, 1e-3


def _texts(values: Array) -> list[str]:
    return [v.decode() if isinstance(v, bytes) else str(v) for v in values.ravel().tolist()]


class VcfZarr(Cohort):
    def __init__(self, path: PathLike) -> None:
        self.label, self._path = str(path), os.path.abspath(path)
        with self._opened() as store:
            if lacking := [name for name in _REQUIRED if name not in store]:
                raise FileFormatError(f"{path}: not a whole VCF Zarr store: it has no {lacking[0]}")
            self.contigs = tuple(_texts(store["contig_id"][:]))
            self.names = tuple(_texts(store["sample_id"][:])) if "sample_id" in store else ()
            for index in store["variant_contig"][:1]:
                self.first_contig = self.contigs[index]
            meta = store.attrs.get("vcf_meta_information", ())
            self.header = "".join(f"\n##{key}={value}" for key, value in meta)
        if len(set(self.names)) < len(self.names):
            raise FileFormatError(f"{path}: a sample name is repeated")

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        zarr = import_extra("zarr", "vcf")
        if zarr.__version__.startswith("2."):  # It fills a chunk that is not stored with garbage.
            raise GRGError(f"VCF Zarr needs zarr 3, not {zarr.__version__}: install grg-tskit[vcf]")
        try:
            with contextlib.ExitStack() as stack:
                place = self._path
                if os.path.isfile(place):
                    place = stack.enter_context(zarr.storage.ZipStore(place, mode="r"))
                yield zarr.open_group(place, mode="r")
        except (GRGError, MemoryError):
            raise
        except Exception as error:  # zarr and its codecs each raise their own.
            raise FileFormatError(f"{self.label}: damaged VCF Zarr store: {error!r}") from error

    def place(self, number: int | None) -> str:
        return f"{self.label}, " + ("sample_id" if number is None else f"variant {number}")

    def _lost_chunk(self, name: str, row: int) -> FileFormatError:
        return FileFormatError(
            f"{self.place(row)}: a chunk of {name} is all zeros, as zarr reads one that is not "
            "there, so the store seems truncated. If it is whole, convert it to BCF first"
        )

    def _check_chunks(self, calls: Any, rows: Array, blank: Array) -> None:
        """zarr stores no chunk of zeros, so only the other chunks can tell a lost one from REF.

        `blank` flags, for each variant and each chunk of samples, that all its calls are REF.
        """
        runs = run_offsets(rows // calls.chunks[0])
        for start, flags in zip(range(0, calls.shape[1], calls.chunks[1]), blank.T, strict=True):
            if min(calls.chunks[1], calls.shape[1] - start) >= min(_FEW_SAMPLES, calls.shape[1]):
                empty = ~any_in_run(~flags, runs)
                elsewhere = flags[np.repeat(~empty, np.diff(runs))]
                chance = ((elsewhere.sum() + 1) / (len(elsewhere) + 2)) ** np.diff(runs)
                for run in np.flatnonzero(empty & (chance < _UNLIKELY))[:1]:
                    raise self._lost_chunk("call_genotype", rows[runs[run]])

    def _selected(self, store: Any, select: Selection) -> tuple[Array, Array]:
        """The indexes of the wanted variants, and every variant's position."""
        contig = store["variant_contig"][:]
        position = store["variant_position"][:].astype(np.int64)
        if len(position) > 1 and not position[: max(store["variant_position"].chunks[0], 2)].any():
            raise self._lost_chunk("variant_position", 0)
        runs = run_offsets(contig)
        names = [self.contigs[index] for index in contig[runs[:-1]]]
        for name in names[:1]:
            select.start_with(name)
        select.note(names)
        wanted = np.repeat(np.array(list(map(select.takes, names)), bool), np.diff(runs))
        return np.flatnonzero(
            wanted & (position >= select.left) & (position < select.right)
        ), position

    def _read(self, store: Any, rows: Array, position: Array, ploidy: int) -> tuple[Lines, Array]:
        span, within = slice(rows[0], rows[-1] + 1), rows - rows[0]
        table = store["variant_allele"][span][within]
        flat, is_allele = np.array(_texts(table), object), np.ones(table.shape, bool)
        is_allele[:, 1:] = ~np.isin(flat, ("", ".")).reshape(table.shape)[:, 1:]
        genotypes = store["call_genotype"][span]
        unordered = np.ones(genotypes.shape[:2], bool)
        if "call_genotype_phased" in store:
            unordered = ~store["call_genotype_phased"][span]
        if len(within) < len(genotypes):
            genotypes, unordered = genotypes[within], unordered[within]
        lines = blank_lines(
            position[rows],
            rows,
            is_allele.sum(axis=1),
            flat[is_allele.ravel()].tolist(),
            max(ploidy, genotypes.shape[2]),
            len(self.names),
        )
        fill_lines(lines, 0, genotypes, unordered, self)
        if "variant_END" in store:
            ends = store["variant_END"][span][within]
            lines.calls.extent[ends >= 0] = ends[ends >= 0].astype(str).astype(object)
        if "call_PS" in store:
            sets = store["call_PS"][span][within]
            lines.phase_sets.update(enumerate(map(numbered_phase_sets, sets, genotypes, unordered)))
        starts = np.arange(0, len(self.names), store["call_genotype"].chunks[1])
        flat_calls = genotypes.reshape(len(rows), -1) != 0
        return lines, ~np.logical_or.reduceat(flat_calls, starts * genotypes.shape[2], axis=1)

    def lines(self, select: Selection, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        with self._opened() as store:
            if "call_genotype" not in store:
                raise InputError(f"{self.label} has no call_genotype")
            rows, position = self._selected(store, select)
            calls = store["call_genotype"]
            size = calls.chunks[0] * max(_BLOCK_CALLS // (calls.chunks[0] * calls.shape[1]), 1)

            parts = np.split(rows, run_offsets(rows // size)[1:-1]) if len(rows) else []
            read = partial(self._read, store, position=position, ploidy=ploidy)
            blank, informative = [], []
            for lines, flags in map_in_order(read, parts, min(threads, 2)):
                informative.append(has_alt := np.diff(lines.calls.offsets) > 1)
                blank.append(flags[has_alt])
                yield lines._replace(share=len(flags) / len(rows))
            if parts:
                self._check_chunks(calls, rows[np.concatenate(informative)], np.concatenate(blank))

    def annotations(self, select: Selection, key: str) -> Iterator[Annotation]:
        with self._opened() as store:
            rows, position = self._selected(store, select)
            if f"variant_{key}" not in store:
                return
            values, table = store[f"variant_{key}"][:], store["variant_allele"][:]
        for row in rows.tolist():
            if (value := ",".join(filter(None, _texts(values[row : row + 1])))) not in ("", "."):
                alleles = [allele for allele in _texts(table[row]) if allele not in ("", ".")]
                yield Annotation(int(position[row]), alleles, value)
