"""What a `Genome` answers by going through its graphs, with one in memory at a time."""

import contextlib
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .ancestral.by_contig import Ancestors
from .ancestral.lookup import Ancestral
from .core.aliases import LinearOperator, Output, SampleSets
from .core.arrays import Array
from .core.errors import InputError
from .core.phases import logged
from .graph import GRG
from .queries.export import ExportOptions, Heading, column_names, vcf_body, vcf_header, write_lines
from .queries.projection import Project
from .queries.spectra import extent, spectrum, warn_if_not_derived
from .statistics.summing import reusable


@contextlib.contextmanager
def ancestors_in(source: object, zero_based: bool) -> Iterator[Callable[[str], Ancestral | None]]:
    """Each contig's ancestral alleles, or None if there is no source or it lacks the contig."""
    if source is None:
        yield lambda contig: None
        return
    with tempfile.TemporaryFile() as spool:
        yield partial(Ancestors(source, spool).of, zero_based=zero_based)


def summed_spectrum(
    graphs: Mapping[str, GRG],
    contigs: list[str],
    is_polarized: bool,
    sample_sets: SampleSets | None,
    polarised: bool,
    span_normalise: bool,
    resolved: bool,
    project: Project,
) -> Array:
    sets, tally, span, total = reusable(sample_sets), Counter[str](), 0, np.zeros(())
    for contig in contigs:
        tables = graphs[contig]._tables
        try:
            found = spectrum(tables, sets, None, polarised, False, resolved, project, tally)
        except InputError as error:
            if contig == contigs[0]:
                raise
            raise InputError(f"contig {contig!r}: {error}") from None
        if total.ndim and total.shape != found.shape:
            raise InputError(
                f"the sample sets have other sizes on contig {contig!r} than on {contigs[0]!r}. "
                "Choose contigs that agree, with --contig for each (contigs in Python)"
            )
        start, end = extent(tables)
        total, span = total + found, span + end - start
        is_polarized |= tables.mutations.ancestral is not None
        del tables
    if is_polarized:
        warn_if_not_derived(tally)
    elif resolved:
        raise InputError("no site of the genome has an ancestral allele; polarize it first")
    return total / span if span_normalise else total


def side_by_side(
    graphs: Mapping[str, GRG],
    widths: dict[str, int],
    by_individual: bool,
    standardize: bool,
    threads: int,
) -> LinearOperator:
    from scipy.sparse import linalg  # SciPy is slow to import.

    ends = np.cumsum([0, *widths.values()]).tolist()
    columns = {c: slice(*ends[at : at + 2]) for at, c in enumerate(widths) if widths[c]}
    first = graphs[next(iter(widths))]
    height = first.num_individuals if by_individual else first.num_samples

    def block(contig: str) -> LinearOperator:
        return graphs[contig].linear_operator(
            by_individual=by_individual, standardize=standardize, threads=threads
        )

    def down(vectors: Any) -> Any:
        vectors = vectors.toarray() if hasattr(vectors, "toarray") else np.asarray(vectors)
        zeros = np.zeros((height, *vectors.shape[1:]))
        return sum((block(contig) @ vectors[own] for contig, own in columns.items()), zeros)

    def up(vectors: Any) -> Array:
        vectors = vectors.toarray() if hasattr(vectors, "toarray") else np.asarray(vectors)
        result = np.empty((ends[-1], *vectors.shape[1:]), np.result_type(vectors, float))
        for contig, own in columns.items():
            result[own] = block(contig).H @ vectors
        return result

    return linalg.LinearOperator(
        (height, ends[-1]), matvec=down, rmatvec=up, matmat=down, rmatmat=up, dtype=np.float64
    )


@logged("Exporting")
def write_one_vcf(
    graphs: Mapping[str, GRG],
    contigs: list[str],
    output: Output,
    ancestral: object,
    zero_based: bool,
    options: ExportOptions,
) -> None:
    """The header needs something of every graph, so each is loaded twice."""
    headings = [Heading.of(graphs[c]._tables, c, ancestral is not None) for c in contigs]
    header = vcf_header(headings, column_names(graphs[contigs[0]]._tables))
    with ancestors_in(ancestral, zero_based) as ancestral_of:

        def body(pack: Any) -> Iterator[Any]:
            for contig in contigs:
                own = replace(options, ancestral=ancestral_of(contig))
                yield from vcf_body(graphs[contig]._tables, contig, own)(pack)

        write_lines(output, header, body, options.compression_level)
