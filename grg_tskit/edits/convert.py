"""The edit that changes nothing: the input, as the options choose and label it."""

from ..core.tables import Tables
from ..topology.coalescences import with_coalescences
from ..validation.claims import IsInput
from .edit import Edit, Edited, EditInputs


class Convert(Edit):
    is_conversion = True

    def apply(self, tables: Tables, inputs: EditInputs) -> Edited:
        if inputs.job.coalescences:
            tables = with_coalescences(tables, inputs.job.progress).after("with_coalescences")
        return Edited(tables, IsInput(inputs.first))
