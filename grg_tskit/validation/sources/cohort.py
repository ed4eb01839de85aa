"""A cohort's calls as the source."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...core.arrays import Array, unpack_bits
from ...core.tables import Samples, code_alleles
from ...formats.cohorts.calls import Calls, labels_of
from ...formats.cohorts.line_reader import LineReader
from ..blocks import Batch, Block, Stated, batch_of_bits, notes_of
from ..graph_sites import spread_unphased
from .joined_lines import joined_sites


class Unordered(Mapping[int, Array]):
    """By position, flags for the samples whose order is not known. Few are ever asked for."""

    def __init__(self, position: Array, unphased: Array, num_samples: int) -> None:
        self._position, self._unphased, self._num_samples = position, unphased, num_samples

    def __getitem__(self, position: int) -> Array:
        sites = slice(*self._position.searchsorted([position, position + 1]))
        return unpack_bits(np.bitwise_or.reduce(self._unphased[sites]), self._num_samples)

    def __iter__(self) -> Iterator[int]:
        return iter(np.unique(self._position).tolist())

    def __len__(self) -> int:
        return len(np.unique(self._position))


def block_of(lines: Calls, reader: LineReader, seen: set[str]) -> tuple[Block, Calls]:
    """The sites of some lines in two forms. The columns that they have are added to `seen`."""
    calls = joined_sites(lines, reader)
    # A line with neither an ALT nor a missing call is no site.
    is_site = np.diff(calls.offsets) > 1
    if not (is_site.all() or reader.keeps_ref_sites):
        calls = calls.take(np.flatnonzero(is_site | calls.rows[calls.offsets[:-1]].any(axis=1)))
    alleles, labels = code_alleles(calls.alleles.tolist())
    columns = labels_of(calls, np.arange(len(labels)))
    seen.update(name for name, column in columns.items() if column)
    notes = notes_of(columns, len(labels))
    return Block(calls.position, calls.offsets, labels, alleles, calls.rows, notes), calls


class CohortSource:
    is_graph, by_name = False, True

    def __init__(
        self, reader: LineReader, samples: Samples, stated: Stated, complete: bool
    ) -> None:
        self.reader, self.samples, self._stated = reader, samples, stated
        self.num_samples, self.complete = reader.num_samples, complete
        self.labels = set[str]()

    def stated(self) -> Stated:
        reader = self.reader
        length = reader.cohort.contig_length(reader.contig)
        return self._stated._replace(
            phased=reader.phased,
            contig=reader.contig,
            contig_length=length,
            labels=frozenset(self.labels),
        )

    def _batches(self, keys: Array | None) -> Iterator[Batch]:
        for lines in self.reader.blocks():
            block, calls = block_of(lines, self.reader, self.labels)
            if len(block.position):
                if not self.samples.phased:
                    spread_unphased(block, self.num_samples, self.samples.ploidy)
                yield batch_of_bits(
                    block, keys, Unordered(calls.position, calls.unphased, self.num_samples)
                )

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        yield [self._batches(keys)]
