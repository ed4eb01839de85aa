"""What the `convert` command does: a conversion of any input, and its proof."""

from typing import Any

from ..conversion.inputs import GraphLike, converted, is_cohort, loaded
from ..formats.input_options import InputOptions, input_options
from ..graph import GRG
from ..validation.entry import validate
from ..validation.result import ValidationResult


def convert(source: GraphLike, prove: bool, **given: Any) -> tuple[GRG, ValidationResult | None]:
    options = input_options(*(given.pop(name) for name in InputOptions._fields))
    if not prove:
        return converted(source, options, **given), None
    grg = converted(source := loaded(source), options, **given)
    if isinstance(source, GRG):  # A new name for its contig is no difference.
        source = converted(source, InputOptions(), contig=given["contig"])
    same = {name: given[name] for name in ("isolated_as_missing", "threads", "progress")}
    contig = given["contig"] if is_cohort(source) else None
    validation = validate(grg, source, strict=True, contig=contig, **options._asdict(), **same)
    validation.raise_if_failed()
    return grg, validation
