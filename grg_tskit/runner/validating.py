"""`validate` over a plan's contigs, each of which `validation/` checks."""

from typing import Any

from ..validation.driver import Validation
from ..validation.result import Difference, ValidationResult, genome_result
from .mapping import map_contigs
from .planning import Plan


def validate_contigs(validation: Validation, plan: Plan, ancestral: Any) -> ValidationResult:
    plan.left_out.update(plan.only_first)
    with plan.with_ancestral(ancestral, validation.allow_mismatch, None):
        results = {c.name or "": done.result for c, done in map_contigs(validation.check, plan)}
    found = [Difference("coordinates", str(refusal)) for refusal in plan.judge.job_refusals()]
    if not plan.job.is_genome:
        return results[""]
    # A file has no line of a contig that has no site.
    unpaired = set(plan.only_first)
    empty = {f.contig for f in plan.files if f.contig in unpaired and not len(f.read().mutations)}
    only_first = [name for name in plan.only_first if name not in empty]
    for side, names in (("source", plan.only_second), ("genome", only_first)):
        found += [Difference("contig", f"only the {side} has contig {n!r}") for n in names]
    return genome_result(results, found)
