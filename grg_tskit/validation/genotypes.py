"""Compare every site of a source with the graph: quickly first, and closely where in doubt."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ..core.arrays import Array, pack_bits
from ..core.threads import run_together
from .blocks import Batch, Block, Source, distinct, sites_at
from .comparison import Comparison
from .graph_sites import GraphSites
from .outcomes import Rules
from .result import Differences
from .screening import screen
from .site_notes import NoteCheck
from .traversal import Walker


class GenotypeCheck:
    """With keys it compares fingerprints, and without them sample bits."""

    def __init__(
        self,
        graph: GraphSites,
        keys: Array | None,
        source: Source,
        rules: Rules,
        differences: Differences,
    ) -> None:
        self._graph, self._keys, self._source, self._rules = graph, keys, source, rules
        samples, stated = graph.tables.samples, source.stated()
        ploidy, phased = samples.ploidy, samples.phased
        if source.is_graph and phased:
            ploidy, phased = stated.ploidy or ploidy, bool(stated.phased)
        self._comparison = Comparison(differences, source, rules, ploidy, phased)
        self.notes = NoteCheck(graph, rules)
        self._everyone = pack_bits(np.ones(source.num_samples, bool))
        self._seen = np.zeros(len(graph.position), bool)
        self._tallies: list[tuple[int, int]] = []
        #: The graph's sites that fingerprints settled, so that they were not decoded.
        self.settled = np.zeros(len(graph.position), bool)

    @property
    def num_sites(self) -> int:
        return sum(sites for sites, _ in self._tallies)

    @property
    def num_known(self) -> int:
        """How many of the source's sites have an ancestral allele."""
        return sum(known for _, known in self._tallies)

    def _compare_bits(self, walker: Walker, block: Block, unordered: Mapping[int, Array]) -> int:
        graph = self._graph
        ours = graph.decode(walker, sites_at(graph.position, distinct(block.position)))
        screened = screen(ours, block, self._source, self._rules, self._everyone, False)
        for wrong in screened.wrong_refs:
            self._comparison.note_ref(*wrong)
        self._comparison.compare(ours, block, screened.doubtful, unordered)
        return screened.num_known

    def _compare_sums(self, walker: Walker, batch: Batch, sites: Array, keys: Array) -> int:
        ours, unsure = self._graph.summed(sites)
        screened = screen(ours, batch.block, self._source, self._rules, keys.sum(axis=0), True)
        doubtful = np.unique(np.concatenate([screened.doubtful, unsure, batch.unsure]))
        self.settled[sites] = True
        self.settled[sites_at(self._graph.position, doubtful)] = False
        again = set(doubtful.tolist())
        for wrong in screened.wrong_refs:
            if wrong[0] not in again:
                self._comparison.note_ref(*wrong)
        for block in batch.decode(doubtful) if again else ():
            self._compare_bits(walker, block, batch.unordered)
        return screened.num_known

    def _follow(self, stream: Iterator[Batch], advance: Callable[[int], object]) -> Iterator[None]:
        walker = Walker(self._graph.tables.topology)
        for batch in stream:
            sites = sites_at(self._graph.position, distinct(batch.block.position))
            self._seen[sites] = True
            self.notes.compare(sites, batch.block)
            if self._keys is None:
                known = self._compare_bits(walker, batch.block, batch.unordered)
            else:
                known = self._compare_sums(walker, batch, sites, self._keys)
            self._tallies.append((len(batch.block.position), known))
            advance(len(sites))
            yield

    def run(self, threads: int, advance: Callable[[int], object]) -> None:
        for streams in self._source.rounds(threads, self._keys):
            run_together([self._follow(stream, advance) for stream in streams])
        walker = Walker(self._graph.tables.topology)
        for block in self._graph.decode_all(walker, np.flatnonzero(~self._seen)):
            nothing = block.take(np.empty(0, int))
            self._comparison.compare(block, nothing, distinct(block.position), {})
            advance(len(block.position))
