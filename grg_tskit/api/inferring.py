"""Infer ancestral alleles from outgroups."""

from ..ancestral.inference.inference_result import InferenceResult
from ..building.inputs import GraphLike
from ..core.options import InferOptions
from ..runner.inferring import infer
from .signatures import public


@public()
def infer_ancestral(source: GraphLike, *, options: InferOptions) -> InferenceResult:
    """Find the allele of the ingroup's common ancestor, and how sure it is, at each SNV.

    The ingroup is everyone who is not named as an outgroup. One model is fitted over all the
    contigs, and it needs no invariant sites.

    :param source: Any input, with any number of contigs, or a genome.
    :return: An ancestral source for `polarize`, which can also write itself as a VCF.
    """
    return infer(source, options)
