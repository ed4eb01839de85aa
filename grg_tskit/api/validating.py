"""Check a graph or a genome against its source."""

from ..building.inputs import GraphLike
from ..core.aliases import AncestralLike
from ..core.options import ValidateOptions
from ..runner.validating import Validate
from ..validation.result import ValidationResult
from .signatures import public


@public()
def validate(
    grg: GraphLike,
    source: GraphLike | None = None,
    *,
    ancestral: AncestralLike | None = None,
    options: ValidateOptions,
) -> ValidationResult:
    """Check a graph's invariants, and that every haplotype has its source's allele at every site.

    The options say how the graph was made, so give them as they were given to `polarize` and to
    the conversion. If `zero_based`, `high_confidence` or `indels` is left out, it is as when the
    graph was polarized.

    :param grg: A `GRG`, a `Genome`, or the path of either.
    :param source: A tree sequence, a `GRG`, or the path of either or of a cohort such as a VCF.
        For a genome it is a file, a folder of files or a genome, with the same contigs.
    :param ancestral: As for `polarize`. REF must be the ancestral allele wherever it can be.
    :return: What was found. It is true if nothing was.
    """
    return Validate(options, source, ancestral).run(grg)
