"""Correct the carriers of variants, and add new ones."""

import functools
import os
from dataclasses import replace
from typing import Any

from ..building.inputs import Input, open_input
from ..core.display import abridged
from ..core.errors import InputError
from ..core.findings import note
from ..core.options import RemapOptions
from ..core.tables import Tables
from ..formats.cohorts.line_reader import in_any_order
from ..formats.cohorts.sample_matching import match_samples
from ..formats.files import file_kind, is_genome
from ..formats.registry import open_cohort
from ..graph import GRG
from ..remapping.engine import finish_edit, map_edit
from ..topology.coalescences import counted_if
from .claims import Claim, IsInput, IsUpdated, if_converted
from .edit import Edited, Inputs
from .edit_result import RemappingEdit, RemapResult, covering
from .filling import note_unknown_source_refs
from .spellings import Swaps
from .updating.collecting import (
    Collected,
    GenotypeArray,
    from_array,
    from_cohort,
    from_graph,
    from_updates,
    in_any_phase,
    warn_of_overlaps,
)
from .updating.update_reader import Reading, named_samples


def _is_graph(given: Any) -> bool:
    """Whether it is a graph, ours or pygrgl's, or a tree sequence, or the path of one."""
    if isinstance(given, str | os.PathLike):
        return is_genome(given) or file_kind(given) in ("grg", "trees", "tsz")
    return any(kind.__name__ in ("GRG", "TreeSequence") for kind in type(given).__mro__)


class Remap(RemappingEdit[RemapOptions]):
    def check_pairing(self, only_first: list[str], only_second: list[str]) -> None:
        if only_second:
            raise InputError(
                f"{self.second} has updates on contig {abridged(only_second)}, "
                "which the genome lacks"
            )

    def _read(self, opened: Input, updates: Any, claims: list[Claim]) -> tuple[Tables, Collected]:
        """Read the graph, and what the updates change in it."""
        is_partial, validate, given = self.options.partial, self.options.validate, opened.options
        reading = Reading(given.contig, given.threads, given.progress)
        if _is_graph(updates):
            label = os.fspath(updates) if isinstance(updates, str | os.PathLike) else "the updates"
            before = opened.tables()
            second = open_input(updates, replace(given, keeps_ref_sites=True), keep=validate)
            other = second.check_contig().beside(before.origin.contig, label).tables()
            claims += if_converted(other, second)
            return in_any_phase(
                lambda graph: from_graph(other, label, graph, reading, is_partial), before
            )
        if isinstance(updates, str | os.PathLike):
            match, cohort = named_samples if is_partial else match_samples, open_cohort(updates)
            opened.check_early(functools.partial(match, cohort))

            def read(graph: Tables) -> Collected:
                return in_any_order(
                    functools.partial(from_cohort, cohort, graph, reading, is_partial)
                )

            before, found = in_any_phase(read, opened.tables())
            note_unknown_source_refs(cohort, found.changes.positions(), before)
            return before, found
        if is_partial:
            raise InputError("partial needs a file of updates, which names its individuals")
        before = opened.tables()
        if isinstance(updates, GenotypeArray):
            return before, from_array(updates, before, reading)
        return before, from_updates(updates, before, validate)

    def apply(self, inputs: Inputs) -> Edited:
        options, opened = self.options, inputs.opened.check_contig()
        if inputs.second is None:  # The updates lack this contig of a genome.
            tables = opened.tables().named(opened.options.contig)
            tables = counted_if(inputs.counts(options.coalescences, tables), tables, False)
            return Edited(tables, [IsInput(tables, opened)])
        before, found = self._read(opened, inputs.second, claims := list[Claim]())
        tables = covering(found.tables, changed := found.changes.positions())
        tables = tables.named(found.contig or opened.options.contig)
        tables = tables.after("remap", updates=found.form)
        counts = inputs.counts(options.coalescences, before)
        edited, stats = finish_edit(map_edit(tables, *found.changes.finish(), options, counts))
        if found.form == "updates":
            warn_of_overlaps(edited, changed)
        claim = IsUpdated(edited, before, found.updates, options.partial)
        if swaps := found.changes.num_swapped:
            note(Swaps(swaps))
        return Edited(edited, [*claims, *if_converted(before, opened), claim], stats, swaps)

    def result(self, grg: GRG, edited: Edited) -> RemapResult:
        return replace(super().result(grg, edited), num_swapped=edited.details)
