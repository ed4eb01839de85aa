"""Make any graph smaller."""

from functools import partial

import numpy as np

from ..core.display import progress_bar
from ..core.errors import whole_number
from ..core.settings import checked
from ..core.tables import Tables
from ..topology.factoring import THOROUGH, factored
from ..topology.sums import node_sizes
from ..validation.claims import IsSame
from .edit import Edit, Edited, EditInputs
from .grafting import regrafted

_PARTS = 8


class Optimize(Edit):
    rounds: int = checked(0, partial(whole_number, minimum=0, maximum=1000))

    def apply(self, before: Tables, inputs: EditInputs) -> Edited:
        tables, rounds = before, self.rounds
        threads, progress = inputs.job.threads, inputs.job.progress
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
        return Edited(tables.after("optimize", rounds=rounds or None), IsSame(before))
