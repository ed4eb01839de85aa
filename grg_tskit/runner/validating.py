"""`validate` as a job: its contigs are planned, checked and judged as any edit's are."""

import contextlib
from dataclasses import replace
from functools import partial
from typing import Any

from ..ancestral.kinds import counted_from
from ..ancestral.outgroup import outgroup_samples
from ..building.input_options import input_options
from ..building.inputs import graph_of, open_input
from ..core.errors import InputError
from ..core.options import ValidateOptions
from ..core.paths import PathLike
from ..edits.edit import Edit, Edited, Inputs
from ..formats.files import is_genome
from ..validation.outcomes import Rules
from ..validation.proof import Checks
from ..validation.result import Difference, ValidationResult, genome_result
from .judging import Judge
from .planning import Plan
from .proving import compare
from .runner import finished_contigs


def _is_empty(path: PathLike) -> bool:
    return graph_of(path).num_mutations == 0


class Validate(Edit[ValidateOptions]):
    def __init__(self, options: ValidateOptions, source: Any, ancestral: object) -> None:
        if options.strict and source is None:
            raise InputError("strict needs the source, which is what determines the right result")
        options.check_source(ancestral)
        super().__init__(options, source, ancestral)
        self.second_reading = input_options(options)
        if self.second_reading.alters and source is None:
            raise InputError(
                "the options that choose a part of the source, or label it, need a source"
            )
        if options.drop_unresolved and ancestral is None and options.outgroup is None:
            raise InputError(
                "drop_unresolved needs the ancestral source, to tell which sites may be gone"
            )

    def apply(self, inputs: Inputs) -> Edited:
        options, opened, source = self.options, inputs.opened, None
        if options.outgroup is not None:
            opened.check_early(partial(outgroup_samples, outgroup=options.outgroup))
        tables = opened.tables()
        options = options.or_remembered(tables.origin.polarized_by)
        ancestral = counted_from(
            inputs.ancestral, options.zero_based, "zero_based" in options.given
        )
        rules = Rules.of(options, ancestral, tables.samples)
        if inputs.second is not None:
            assert self.second_reading is not None
            contig, threads = opened.options.contig, options.threads
            source = open_input(
                inputs.second, replace(self.second_reading, contig=contig, threads=threads)
            )
        result = compare(
            tables,
            source,
            rules._replace(strict=options.strict, is_part=inputs.is_in_genome),
            Checks(
                options.threads,
                options.progress,
                options.method,
                options.allow_mismatch,
                max_differences=options.max_differences,
            ),
        )
        return Edited.without_graph(result)

    def run(self, source: Any) -> ValidationResult:
        options, judge = self.options, Judge()
        is_whole = options.contigs is not None or (is_genome(source) and options.contig is None)
        with contextlib.ExitStack() as stack:
            plan = Plan(self, source, is_whole, stack)
            if is_whole:
                plan.left_out.update(plan.only_first)
                plan.read_ancestral_source(None)
            results = {c.name: whole.edited.details for c, whole in finished_contigs(plan, judge)}
        found = [Difference("coordinates", str(refusal)) for refusal in judge.job_refusals()]
        if not is_whole:
            return results[None]
        # A file has no line of a contig that has no site.
        unpaired = set(plan.only_first)
        empty = {f.contig for f in plan.files if f.contig in unpaired and _is_empty(f.path)}
        only_first = [name for name in plan.only_first if name not in empty]
        for side, names in (("source", plan.only_second), ("genome", only_first)):
            found += [Difference("contig", f"only the {side} has contig {n!r}") for n in names]
        return genome_result(results, found)  # type: ignore[arg-type]
