"""An array of genotypes as a cohort."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, whole_number
from ..core.tables import MAX_PLOIDY, MAX_POSITION, default_names
from .cohorts.calls import Cohort, Lines, batches, blank_lines
from .cohorts.packing import fill_lines
from .contigs import LineFilter

_LETTERS = re.compile(r"(?!.*(.).*\1)[A-Za-z0-9]+")


def _plain(given: Any) -> Any:
    """A data frame as an array. It would otherwise give the names of its columns."""
    return given.to_numpy() if hasattr(given, "columns") else given


def _positions(given: Any) -> Array:
    exact = np.asarray(given if hasattr(given, "shape") else list(given))
    if exact.ndim != 1 or exact.dtype.kind not in "iuf" or not np.all(exact == np.floor(exact)):
        raise InputError("positions must be a list of whole numbers")
    if not np.all((exact >= 0) & (exact <= MAX_POSITION)):
        raise InputError(f"positions must be from 0 to {MAX_POSITION:,}")
    return exact.astype(np.int64)


def _alleles(row: int, given: Any) -> list[str]:
    """tskit ends a site's alleles with None, Zarr pads with empty strings, pandas with NaN."""
    is_word = isinstance(given, str) and not _LETTERS.fullmatch(given)
    if is_word or isinstance(given, set | Mapping):
        raise InputError(
            f"alleles, row {row}: give a list such as ['A', 'C'], REF first, not {given!r}. A "
            "string stands for a list only if each of its letters is another allele"
        )
    listed = [a.decode() if isinstance(a, bytes) else None if a != a else a for a in given]
    while listed and (listed[-1] is None or (listed[-1] == "" and len(listed) > 2)):
        listed.pop()
    if not listed or not all(isinstance(allele, str) for allele in listed):
        raise InputError(f"alleles, row {row}: they must be strings, not {listed!r}")
    return list(map(str, listed))


class ArrayCohort(Cohort):
    """Takes anything that slices to NumPy arrays, and holds one block of it at a time."""

    label, as_given = "genotypes", True
    how_to_sort = "Put the rows in order of position"

    def __init__(self, genotypes: Any, positions: Any, alleles: Any, ploidy: int | None) -> None:
        genotypes, alleles, self.contigs = _plain(genotypes), _plain(alleles), {}
        try:
            if isinstance(alleles, str):
                raise TypeError
            self._genotypes = genotypes if hasattr(genotypes, "shape") else np.asarray(genotypes)
            self._positions = _positions(positions)
            self._alleles = [_alleles(row, listed) for row, listed in enumerate(alleles)]
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(
                "genotypes, positions and alleles each need one entry a site"
            ) from None
        shape, count = tuple(self._genotypes.shape), len(self._positions)
        is_matrix = len(shape) in (2, 3) and 0 not in shape[1:]
        if not is_matrix or not shape[0] == count == len(self._alleles):
            raise InputError(
                f"genotypes must be sites by samples, but has shape {shape}, for {count:,} "
                f"positions and {len(self._alleles):,} lists of alleles"
            )
        if count and self._genotypes.dtype.kind not in "iub":
            raise InputError(f"genotypes must be integers, not {self._genotypes.dtype}")
        given = (shape[2] if len(shape) == 3 else 2) if ploidy is None else ploidy
        self.ploidy = whole_number("ploidy", given, 1, MAX_PLOIDY)
        individuals, spare = divmod(int(np.prod(shape[1:])), self.ploidy)
        if spare or shape[2:] not in ((), (self.ploidy,)):
            raise InputError(f"genotypes of shape {shape} cannot have ploidy {self.ploidy}")
        self.names = default_names(individuals)

    def place(self, number: int | None) -> str:
        return "genotypes" if number is None else f"genotypes, row {number}"

    def lines(self, select: LineFilter, ploidy: int, threads: int, audit: bool) -> Iterator[Lines]:
        count, width, ploidy = len(self._positions), len(self.names), max(ploidy, self.ploidy)
        sizes = np.array(list(map(len, self._alleles)), np.int64)
        # A call takes as many bits, while it is checked, as a row for each of 32 alleles.
        for span in batches(sizes + 32, width * self.ploidy):
            rows, block = np.arange(span.start, span.stop), self._genotypes[span]
            calls = np.asarray(block)
            if calls.dtype.itemsize > 2:  # What is out of range must not wrap into it.
                calls = np.where((calls < -2) | (calls >= 2**31), 2**31 - 1, calls)
            calls = calls.astype(np.int32)
            if np.ma.is_masked(block):
                calls[np.ma.getmaskarray(block)] = -1
            alleles = [allele for site in self._alleles[span] for allele in site]
            lines = blank_lines(self._positions[rows], rows, sizes[span], alleles, ploidy, width)
            unordered = np.zeros((len(rows), width), bool)
            fill_lines(lines, calls.reshape(len(rows), width, -1), unordered, self)
            yield lines._replace(share=len(rows) / count)
