"""The edit that changes nothing: the input, as the options choose and label it."""

from dataclasses import replace

from ..building.input_options import input_options
from ..core.options import ConvertOptions
from ..topology.coalescences import with_coalescences
from .claims import IsInput
from .edit import Edit, Edited, Inputs


class Convert(Edit[ConvertOptions]):
    takes_pieces = True

    def __init__(self, options: ConvertOptions, warns_of_lost_phase: bool = True) -> None:
        super().__init__(options)
        self.reading = replace(
            input_options(options), renames=True, warns_of_lost_phase=warns_of_lost_phase
        )

    def apply(self, inputs: Inputs) -> Edited:
        tables = inputs.opened.tables()
        if inputs.counts(self.options.coalescences, tables):
            tables = with_coalescences(tables, self.options.progress).after("with_coalescences")
        return Edited(tables, [IsInput(tables, inputs.opened)])
