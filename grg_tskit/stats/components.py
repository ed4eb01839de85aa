"""Principal components, from products with the standardized genotypes of one or more graphs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core.aliases import LinearOperator
from ..core.arrays import Array
from ..core.errors import InputError, whole_number
from ..core.individuals import in_study
from ..core.paths import PathLike
from ..core.tables import SPANNING, Samples
from ..formats.contigs import Contig
from ..formats.figures import check_plot
from ..topology.counts import count_alleles
from .plots import plot_components
from .result_tables import names_table

#: The graphs stay in memory if they would take less than this.
HELD_BYTES = 2 << 30
#: The total variance is estimated from this many vectors. Up to so many individuals, it is exact.
_PROBES = 256
_VECTORS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class PCAResult:
    """Principal components, the largest first."""

    #: Individuals by components. Each column has length 1, and its largest entry is positive.
    #: An outgroup's row is NaN.
    factors: Array
    #: Those of XXᵀ/M, where X is the standardized genotypes of M mutations.
    eigenvalues: Array
    #: Each one's share of the total variance, which past 256 individuals is an estimate.
    variance_explained: Array


def _slices(vectors: Array) -> Iterator[Array]:
    """A product has a row a mutation, so it must be narrow."""
    for at in range(0, vectors.shape[1], _VECTORS_AT_ONCE):
        yield vectors[:, at : at + _VECTORS_AT_ONCE]


def pca(
    contigs: list[Contig],
    samples: Samples,
    num_components: int,
    random_seed: int | None,
    threads: int,
    plot: PathLike | None,
) -> PCAResult:
    """Graphs too large to hold are loaded again for each product with a block of vectors."""
    from scipy.sparse import eye_array, linalg  # SciPy is slow to import.

    from .products import GenotypeOperator

    if plot is not None:
        check_plot(plot)
        if num_components == 1:
            raise InputError("--plot needs at least 2 components")
    is_studied = in_study(samples)[:: samples.ploidy]
    size = int(is_studied.sum())
    rows = linalg.aslinearoperator(eye_array(len(is_studied), format="csr")[is_studied])

    def operators() -> Iterator[LinearOperator]:
        for contig in contigs:
            if not contig.num_mutations:
                continue
            tables = contig.load()
            unused = tables.mutations.alt_is(SPANNING)
            if samples.outgroups:
                unused |= count_alleles(tables, in_study(tables.samples)).alt == 0
            if unused.any():
                tables = replace(tables, mutations=tables.mutations.take(np.flatnonzero(~unused)))
            if len(tables.mutations):
                whole = GenotypeOperator(tables, True, True, threads)
                yield rows @ whole if samples.outgroups else whole
                del whole
            del tables

    width, edges = sum(c.num_mutations for c in contigs), sum(c.num_edges for c in contigs)
    hold = len(contigs) == 1 or 8 * edges + 32 * width < HELD_BYTES
    count = whole_number("num_components", num_components, 1)
    if count > size:
        raise InputError(f"{size:,} individuals have at most {size:,} components, not {count:,}")
    seed = None if random_seed is None else whole_number("random_seed", random_seed, 0)
    random, held = np.random.default_rng(seed), list(operators()) if hold else []
    width = sum(x.shape[1] for x in held or operators())  # Now without the unused.

    def related(vectors: Array) -> Array:
        vectors = vectors.reshape(size, -1)
        total = np.zeros(vectors.shape)
        for x in held or operators():
            total += np.hstack([x.matmat(x.rmatmat(some)) for some in _slices(vectors)])
        return total / max(width, 1)

    start = random.normal(size=size)
    scale = np.linalg.norm(related(start)) / np.linalg.norm(start) if width else 0
    if scale < 1e-12:
        raise InputError("the individuals do not differ at any site, so they have no components")
    is_small = size <= max(_PROBES, 6 * count)
    matrix = linalg.LinearOperator((size, size), related, matmat=related, dtype=float)
    if is_small:
        values, vectors = np.linalg.eigh(related(np.eye(size)))
    elif hold:
        values, vectors = linalg.eigsh(matrix, count, v0=start, tol=1e-9)
    else:
        block = random.normal(size=(size, count + 6))
        values, vectors = linalg.lobpcg(matrix, block, tol=1e-5 * scale, maxiter=500)
    largest = np.argsort(-values)[:count]
    total, values, vectors = values.sum(), values[largest].clip(0), vectors[:, largest]
    if not is_small:  # Hutchinson's estimate, of only what the components leave.
        probes = random.choice(np.array([-1, 1], np.int8), (size, _PROBES))
        rest = sum(
            np.square(x.rmatmat(some - vectors @ (vectors.T @ some))).sum()
            for x in held or operators()
            for some in _slices(probes)
        )
        total = values.sum() + rest / _PROBES / width
    # Rounding lets the first of several equal entries decide.
    signs = np.sign(vectors[abs(vectors).round(7).argmax(axis=0), np.arange(count)])
    factors, shares = np.full((len(is_studied), count), np.nan), values / total
    factors[is_studied] = vectors * signs
    if plot is not None:
        populations = names_table(samples)["population"]
        plot_components(plot, factors[is_studied], shares, populations[is_studied])
    return PCAResult(factors, values, shares)
