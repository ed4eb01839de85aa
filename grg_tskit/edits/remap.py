"""Correct the carriers of variants, and add new ones."""

from dataclasses import replace
from functools import partial
from typing import Any

from ..building.sources import CohortSource, Excerpt
from ..building.subsetting import with_called_sites
from ..core.display import abridged
from ..core.errors import InputError, note
from ..core.settings import incidental
from ..core.tables import Tables
from ..formats.cohorts.line_reader import in_any_order, match_samples
from ..remapping.engine import finish_edit, map_edit
from ..validation.claims import IsInput, IsSame, IsUpdated
from .edit import Edit, Edited, EditInputs, covering
from .side_by_side import note_unknown_source_refs
from .spellings import Swaps
from .updating import collecting
from .updating.collecting import Collected, GenotypeArray
from .updating.update import named_samples


class Remap(Edit):
    sends_windows = True

    partial: bool = False
    #: A list of `Update` or a `GenotypeArray`. Any other updates are the job's second input.
    listed: Any = None
    label: str = incidental("the updates")

    def __post_init__(self) -> None:
        if self.partial and self.listed is not None:
            raise InputError("partial needs a file of updates, which names its individuals")

    def check_pairing(self, only_first: list[str], only_second: list[str]) -> None:
        if only_second:
            raise InputError(
                f"{self.label} has updates on contig {abridged(only_second)}, "
                "which the genome lacks"
            )

    def before_reading(self, inputs: EditInputs) -> Excerpt:
        if inputs.second is not None and isinstance(inputs.second.source, CohortSource):
            match = named_samples if self.partial else match_samples
            inputs.first.check_samples_early(partial(match, inputs.second.source.cohort))
        return inputs.first

    def _collect(self, before: Tables, inputs: EditInputs) -> Collected:
        """What a list, an array or a cohort of updates changes."""
        job = replace(inputs.job, contig=inputs.first.contig)
        if isinstance(self.listed, GenotypeArray):
            return collecting.from_array(self.listed, before, job)
        if inputs.second is None:
            return collecting.from_updates(self.listed, before, job.validate)
        assert isinstance(inputs.second.source, CohortSource)
        cohort = inputs.second.source.cohort

        def read(graph: Tables) -> Collected:
            return in_any_order(partial(collecting.from_cohort, cohort, graph, job, self.partial))

        found = collecting.in_any_phase(read, before)
        note_unknown_source_refs(cohort, found.changes.positions(), before)
        return found

    def apply(self, before: Tables, inputs: EditInputs) -> Edited:
        job, second, premises = inputs.job, inputs.second, []
        if second is None and self.listed is None:  # The updates lack this contig of a genome.
            return Edited(before, IsSame(before))
        if second is None or isinstance(second.source, CohortSource):
            found = self._collect(before, inputs)
        else:
            second.check_contig()
            other = second.for_graph_of(before.origin.contig, self.label).read()
            if second.source.is_converted:
                premises.append((other, IsInput(second)))
            job = replace(job, contig=inputs.first.contig)
            read = partial(collecting.from_graph, other, self.label, job, self.partial)
            found = collecting.in_any_phase(read, before)
        changed, called = found.changes.positions(), found.changes.called_positions()
        tables = covering(found.tables, changed).named(found.contig)
        tables = tables.after("remap", updates=found.form)
        edited, stats = finish_edit(
            map_edit(tables, *found.changes.finish(), job, job.coalescences)
        )
        edited = with_called_sites(edited, called)
        if found.form == "updates":
            collecting.refuse_overlaps(edited, changed)
        if swaps := found.changes.num_swapped:
            note(Swaps(swaps))
        claim = IsUpdated(before, found.updates, self.partial, called)
        return Edited(edited, claim, stats, {"num_swapped": swaps}, tuple(premises))
