"""A VCF or BCF as the source."""

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Array
from ..core.paths import PathLike
from ..core.tables import Tables
from ..formats.vcf import VcfReader
from .blocks import Batch, Site, Stated, batch_of_bits, gathered, packed


class VcfSource:
    is_graph = complete = False

    def __init__(self, path: PathLike, graph: Tables, contig: str | None) -> None:
        self._reader = VcfReader(path, graph, contig, strict=False)
        self.num_samples, self._ploidy = graph.topology.num_samples, graph.samples.ploidy

    def stated(self) -> Stated:
        return Stated(phased=self._reader.phased, names=self._reader.names)

    def positions(self) -> Iterator[tuple[list[Site], Array | None]]:
        for found in self._reader.positions():
            sites = [
                Site(s.position, [s.ref, *s.alts], [*map(packed, [s.missing, *s.alts.values()])])
                for s in found
            ]
            unphased = np.any([site.unphased for site in found], axis=0)
            yield sites, np.repeat(unphased, self._ploidy) if unphased.any() else None

    def rounds(self, threads: int, keys: Array | None) -> Iterator[list[Iterator[Batch]]]:
        blocks = gathered(self.positions(), self.num_samples)
        yield [(batch_of_bits(block, keys, unordered) for block, unordered in blocks)]
