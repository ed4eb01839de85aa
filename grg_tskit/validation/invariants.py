"""What must hold of any graph. Loading has already checked its order and its bounds."""

import numpy as np

from ..core.arrays import Array, rows_of_runs
from ..core.jit import at, kernel
from ..core.tables import NOT_COUNTED, Tables, Topology
from ..topology.decoding import Decoder, SiteBlock
from ..topology.sums import add_up
from .result import Findings

_FIRST_HAPLOTYPES = np.uint64(0x5555555555555555)


@kernel
def _spread_down(topology: Topology, reached: Array) -> None:
    num_samples, offsets, children = topology
    for node in range(len(reached) - 1, num_samples - 1, -1):
        if reached[node]:
            for edge in range(offsets[node], offsets[node + 1]):
                reached[at(children[at(edge)])] = True


def check_reachable(tables: Tables, findings: Findings) -> None:
    topology = tables.topology
    reached = np.zeros(topology.num_nodes + 1, bool)  # NULL is the last entry
    reached[: topology.num_samples] = reached[-1] = True
    reached[tables.mutations.node] = reached[tables.mutations.missing] = True
    _spread_down(topology, reached[:-1])
    if len(stray := np.flatnonzero(~reached)):
        findings.add("unreachable", f"{len(stray):,} nodes are under no mutation, first {stray[0]}")


class CheckedDecoder:
    """Decodes a graph's sites, and checks on the way what their carriers show."""

    def __init__(self, tables: Tables, findings: Findings) -> None:
        self._mutations, self._findings, self._decoder = tables.mutations, findings, Decoder(tables)
        self._num_samples, self._homozygotes = tables.topology.num_samples, None
        counts = tables.coalescences
        if counts is not None and tables.samples.ploidy == 2 and NOT_COUNTED not in counts:
            sums = np.append(counts, 0).astype(np.int64)[:, None]
            add_up(tables.topology, sums[:-1])
            self._homozygotes = sums[:, 0]

    @property
    def checks_coalescences(self) -> bool:
        return self._homozygotes is not None

    def _add(self, kind: str, row: int, message: str) -> None:
        table = self._mutations
        name = f"{table.alleles[table.ref[row]]!r}>{table.alleles[table.alt[row]]!r}"
        self._findings.add(kind, f"mutation {row} ({name}) {message}", int(table.position[row]))

    def decode(self, sites: Array) -> SiteBlock:
        block, rows = self._decoder.decode(sites)
        while self._decoder.diamonds:
            self._add("diamond", self._decoder.diamonds.pop(), "has two paths to one node")
        for site in block.overlapping():
            flags = block.site_flags(site, self._num_samples)
            both, position = flags[0] & flags[1:].any(axis=0), int(block.position[site])
            self._findings.add("missing", "an ALT and a missing call at once", position, both)
        if self._homozygotes is not None:
            ids, _ = rows_of_runs(self._mutations.site_offsets, sites)
            stated = self._homozygotes[self._mutations.node[ids]]
            pairs = block.bits & (block.bits >> np.uint64(1)) & _FIRST_HAPLOTYPES
            found = np.bitwise_count(pairs).sum(axis=1)[rows]
            single = np.bincount(rows)[rows] == 1  # Repeats of a mutation share a row.
            for index in np.flatnonzero(single & (stated != found)):
                message = f"has {found[index]:,} homozygotes, but its counts give {stated[index]:,}"
                self._add("coalescences", ids[index], message)
        return block
