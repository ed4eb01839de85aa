"""Give each flipped site its source's REF again."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import Finding, note
from ..core.tables import Tables
from ..validation.claims import IsSame
from .edit import Edit, Edited, EditInputs
from .flipping import flip_rows, with_source_refs


@dataclass(frozen=True)
class WasPolarized(Finding):
    has_polarization: bool

    def job_warnings(self) -> list[str]:
        if self.has_polarization:
            return []
        return ["the graph remembers no polarization, so every REF stays as it is"]


class Unpolarize(Edit):
    sends_windows = True

    def apply(self, before: Tables, inputs: EditInputs) -> Edited:
        has_rules = before.origin.polarized_by is not None
        note(WasPolarized(has_rules or before.mutations.source_ref is not None))
        before = replace(before, mutations=with_source_refs(before.mutations))
        rows, job = np.flatnonzero(before.mutations.is_source_ref), inputs.job
        tables, stats = flip_rows(before.after("unpolarize"), rows, job, job.coalescences)
        return Edited(tables, IsSame(before, is_unpolarized=True), stats)
