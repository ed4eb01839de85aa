"""The parameters that several queries have, each described once."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

_Method = TypeVar("_Method", bound=Callable[..., Any])
_SHARED = {
    "sample_sets": "Sets of samples, or names of populations; `None` is all the samples. A dict "
    "stands for its values. Across contigs of different ploidy, samples must be given by name.",
    "populations": "Names of populations. By default all the samples are one, called `all`.",
    "indexes": "Tuples of indexes into the sets; needless if there are just enough sets for one.",
    "windows": 'Increasing breakpoints, or `"sites"`. Each window has its left end and not its '
    "right. Several contigs take them in a mapping, and give one's windows after another's.",
    "mode": "Only `site`, since a graph has no branch lengths.",
    "time_windows": "Only `None`, since a graph's nodes have no times.",
    "span_normalise": "Divide by each window's callable bases, which by default are all of it.",
    "callable": "Narrow the callable bases, whose sites alone count: a BED file, half-open "
    "(left, right) pairs, or a mapping from contig to those.",
    "contigs": "Only these contigs of a genome.",
    "resolved": "Count only the sites that have an ancestral allele. What takes ALT to be derived "
    "warns if it counts a polarized graph's site whose REF is not that allele.",
    "expected": "Share each site between k and n - k by its `sites_ancestral_probability`.",
    "project": "Project each set down to this many samples, or each to its own number. The "
    "projection is hypergeometric, and leaves out the sites with fewer called samples.",
    "plot": "Also draw the result, in this `.png`, `.svg` or `.pdf` file.",
    "contig": "The name in CHROM; by default the graph's. It is for a single contig.",
    "ancestral": "A source as for `polarize`, for `INFO/AA`; for a genome, a path. Where it knows "
    "the allele, it overrides `sites_ancestral`.",
    "zero_based": "Position p is the letter at index p of `ancestral`, not the p-th letter.",
    "allow_mismatch": "Go ahead even if `ancestral` seems not to fit the sites.",
    "split_alleles": "Write a line for each ALT, as `bcftools norm -m-` does.",
    "compression_level": "For a bgzipped VCF or a BCF, from 0 for none to 12 for the smallest.",
    "progress": "Show progress bars.",
    "threads": "By default one a core.",
}


def with_shared_parameters(method: _Method) -> _Method:
    """Add to a docstring the parameters that it does not describe itself."""
    if method.__doc__ is not None:  # `python -OO` drops docstrings.
        text, *fields = re.split(r"\n+(?=:)", inspect.cleandoc(method.__doc__))
        own = {field.split(":")[1]: field for field in fields}
        names = list(inspect.signature(method).parameters)[1:]
        lines = [own.pop(f"param {n}", None) or f":param {n}: {_SHARED[n]}" for n in names]
        method.__doc__ = "\n".join([text, "", *lines, *own.values()])
    return method
