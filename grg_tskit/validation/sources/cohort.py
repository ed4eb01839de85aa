"""A VCF, a BCF or a VCF Zarr store as the source."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...core.arrays import Array, unpack_bits
from ...core.tables import Samples, code_alleles
from ...formats.cohorts.calls import Calls, labels_of
from ...formats.cohorts.line_reader import LineReader
from ..blocks import Batch, Block, Stated, batch_of_bits, notes_of
from ..graph_sites import spread_unphased
from .joined_lines import cohort_sites


class _Unordered(Mapping[int, Array]):
    """By position, flags for the samples whose order is not known. Few are ever asked for."""

    def __init__(self, calls: Calls, num_samples: int) -> None:
        self._calls, self._num_samples = calls, num_samples

    def __getitem__(self, position: int) -> Array:
        sites = slice(*self._calls.position.searchsorted([position, position + 1]))
        return unpack_bits(np.bitwise_or.reduce(self._calls.unphased[sites]), self._num_samples)

    def __iter__(self) -> Iterator[int]:
        return iter(np.unique(self._calls.position).tolist())

    def __len__(self) -> int:
        return len(np.unique(self._calls.position))


class CohortSource:
    is_graph, by_name = False, True

    def __init__(
        self, reader: LineReader, samples: Samples, stated: Stated, complete: bool
    ) -> None:
        self._reader, self._samples, self._stated = reader, samples, stated
        self.num_samples, self.complete = reader.num_samples, complete
        self._labels = frozenset[str]()

    def stated(self) -> Stated:
        reader = self._reader
        length = reader.cohort.contig_length(reader.contig)
        return self._stated._replace(
            phased=reader.phased, contig_length=length, labels=self._labels
        )

    def _batches(self, keys: Array | None) -> Iterator[Batch]:
        for calls in cohort_sites(self._reader):
            # A line with neither an ALT nor a missing call is no site.
            is_site = (np.diff(calls.offsets) > 1) | calls.rows[calls.offsets[:-1]].any(axis=1)
            calls = calls if is_site.all() else calls.take(np.flatnonzero(is_site))
            alleles, labels = code_alleles(calls.alleles.tolist())
            columns = labels_of(calls, np.arange(len(labels)))
            self._labels |= {name for name, column in columns.items() if column}
            notes = notes_of(columns, len(labels))
            block = Block(calls.position, calls.offsets, labels, alleles, calls.rows, notes)
            if len(block.position):
                if not self._samples.phased:
                    spread_unphased(block, self.num_samples, self._samples.ploidy)
                yield batch_of_bits(block, keys, _Unordered(calls, self.num_samples))

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        yield [self._batches(keys)]
