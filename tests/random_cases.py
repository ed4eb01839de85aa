"""Random graphs and targets, for testing kernels against their twins."""

import numpy as np
import twins

from grg_tskit.core.arrays import offsets_of, unpack_bits
from grg_tskit.remapping.cover import cover, room_for_sets, sample_sets
from grg_tskit.remapping.discovery import discover
from grg_tskit.remapping.target_list import TargetList
from grg_tskit.remapping.targets import node_targets
from grg_tskit.topology.sums import node_sizes


class Case:
    """A random graph, and random targets as sets and in the remapper's form."""

    def __init__(self, seed, num_targets=70):
        self.random = random = np.random.default_rng(seed)
        self.num_samples = count = [5, 64, 65, 130, 600][seed % 5]
        self.internal = twins.random_internal_nodes(random, count, 200)
        self.topology = twins.topology_of(count, self.internal)
        self.sets, self.sizes = twins.sample_sets(self.topology), node_sizes(self.topology)
        everyone = frozenset(range(count))
        members = [
            random.integers(len(self.sizes), size=random.integers(4)) for _ in range(num_targets)
        ]
        complement = random.random(num_targets) < 0.5
        unions = [frozenset().union(*(self.sets[node] for node in nodes)) for nodes in members]
        self.wanted = [everyone - u if c else u for u, c in zip(unions, complement, strict=True)]
        self.targets = node_targets(
            np.zeros(num_targets, np.int64),
            complement,
            offsets_of([len(nodes) for nodes in members]),
            np.concatenate(members).astype(np.int32),
        )
        if seed % 2:  # Listed samples, short lists as members and long ones packed.
            self.wanted = [wanted or frozenset([0]) for wanted in self.wanted]
            listed = TargetList(self.topology)
            for wanted in self.wanted:
                listed.add(0, np.array(sorted(wanted)))
            self.targets = listed.finish()

    def columns(self, nodes, masks):
        """For each target, the nodes whose mask has its bit."""
        flags = unpack_bits(masks, len(self.wanted))
        return [set(nodes[column].tolist()) for column in flags.T]

    def cover(self, threshold=0.125):
        sets = sample_sets(self.topology, self.sizes, threshold, room_for_sets(self.topology))
        return cover(sets, discover(self.topology, self.targets), len(self.wanted))
