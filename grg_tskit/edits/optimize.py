"""Make any graph smaller."""

import numpy as np

from ..core.options import OptimizeOptions
from ..core.progress import progress_bar
from ..topology.coalescences import counted_if
from ..topology.factoring import THOROUGH, factored
from ..topology.sums import node_sizes
from .claims import IsInput
from .edit import Edit, Edited, Inputs
from .grafting import regrafted

_PARTS = 8


class Optimize(Edit[OptimizeOptions]):
    def apply(self, inputs: Inputs) -> Edited:
        rounds, threads, progress = self.options.rounds, self.options.threads, self.options.progress
        opened = inputs.opened.check_contig()
        tables = before = opened.tables()
        node_sizes(before.topology)  # refuses a graph whose paths cannot even be counted
        count = before.topology.num_samples
        parts = np.array_split(np.arange(count), min(_PARTS, count)) * rounds if count > 1 else []
        with progress_bar(progress and rounds > 0, "Rounds", len(parts), "parts") as advance:
            for slots in parts:
                tables = regrafted(tables, slots, threads)
                advance(1)
        tables = factored(tables, THOROUGH, threads, progress)
        if rounds:  # They can lose to the nodes of a true genealogy.
            without = factored(before, THOROUGH, threads, progress)
            tables = min(tables, without, key=lambda each: len(each.topology.children))
        tables = tables.named(opened.options.contig).after("optimize", rounds=rounds or None)
        was_counted = before.coalescences is not None and before.samples.ploidy == 2
        tables = counted_if(was_counted, tables, progress)
        return Edited(tables, [IsInput(tables, opened)])
