"""Give each flipped site its source's REF again."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.findings import Finding, note
from ..core.options import UnpolarizeOptions
from .claims import IsUnpolarized, if_converted
from .edit import Edited, Inputs
from .edit_result import RemappingEdit
from .flipping import flip_rows, with_source_refs


@dataclass(frozen=True)
class Remembered(Finding):
    has_polarization: bool

    def job_warnings(self) -> list[str]:
        if self.has_polarization:
            return []
        return ["the graph remembers no polarization, so every REF stays as it is"]


class Unpolarize(RemappingEdit[UnpolarizeOptions]):
    def apply(self, inputs: Inputs) -> Edited:
        opened = inputs.opened.check_contig()
        before = opened.tables()
        note(Remembered(before.is_polarized or before.mutations.source_ref is not None))
        claims = if_converted(before, opened)
        before = replace(before, mutations=with_source_refs(before.mutations))
        tables, stats = flip_rows(
            before.named(opened.options.contig).after("unpolarize"),
            np.flatnonzero(before.mutations.is_source_ref),
            self.options,
            inputs.counts(self.options.coalescences, before),
        )
        return Edited(tables, [*claims, IsUnpolarized(tables, before)], stats)
