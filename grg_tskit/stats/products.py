"""The genotype matrix as a SciPy linear operator."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from ..core.arrays import Array, any_in_run, offsets_of
from ..core.errors import InputError
from ..core.individuals import in_study
from ..core.tables import NULL, Tables, Topology
from ..core.threads import map_in_order
from ..formats.contigs import Contig
from ..topology.lines import sites_with_several_lines
from ..topology.subgraph import samples_under
from ..topology.sums import LANES, flow_down, flow_up, node_sizes
from .choices import check_one_ploidy


def _with_plain_sites(tables: Tables) -> tuple[Topology, Array, Array]:
    """The graph, and each mutation's node and missingness node, such that sums are enough.

    Repeats of a mutation can name different missing calls, and those can hide carriers. Such
    a site gets new nodes that list its samples as the genotypes show them.
    """
    topology, mutations = tables.topology, tables.mutations
    node, missing, offsets = mutations.node.copy(), mutations.missing.copy(), mutations.site_offsets
    sets: list[Array] = []

    def new_node(samples: Array) -> int:
        sets.append(samples.astype(np.int32))
        return topology.num_nodes + len(sets) - 1

    sites = np.flatnonzero((np.diff(offsets) > 1) & any_in_run(missing != NULL, offsets))
    for site in np.setdiff1d(sites, sites_with_several_lines(tables)):
        rows = np.arange(offsets[site], offsets[site + 1])
        roots = set(missing[rows].tolist()) - {NULL}
        uncalled = np.unique(np.concatenate([samples_under(topology, root) for root in roots]))
        missing[rows] = roots.pop() if len(roots) == 1 else new_node(uncalled)
        for row in rows if tables.samples.phased else ():
            carriers = samples_under(topology, node[row])
            if len(called := np.setdiff1d(carriers, uncalled, assume_unique=True)) < len(carriers):
                node[row] = new_node(called)
    if sets:
        topology = topology.extended([(offsets_of(list(map(len, sets))), np.concatenate(sets))])
    return topology, node, missing


def _placed(nodes: Array, weights: Array, num_nodes: int) -> csr_array:
    """Mutations by nodes, with each mutation's weight at its node."""
    used = (nodes != NULL) & (weights != 0)
    return csr_array((weights[used], nodes[used], offsets_of(used)), (len(nodes), num_nodes))


def _aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Rows that straddled two cache lines would double the traffic."""
    size = int(np.prod(shape))
    room = np.zeros(size + LANES)
    start = -room.ctypes.data // room.itemsize % LANES
    return room[start : start + size].reshape(shape)


def _dense(vectors: Array) -> Array:
    return np.asarray(vectors.toarray() if hasattr(vectors, "toarray") else vectors)


class GenotypeOperator(LinearOperator):
    """A column is a weighted sum of the samples under a node or two, less a constant."""

    def __init__(
        self, tables: Tables, by_individual: bool, standardize: bool, threads: int
    ) -> None:
        """The study's frequencies standardize a column. The outgroups have rows all the same."""
        sizes = node_sizes(tables.topology)
        self._topology, node, missing = _with_plain_sites(tables)
        self._group, self._threads = tables.samples.ploidy if by_individual else 1, threads
        num_samples, num_nodes = self._topology.num_samples, self._topology.num_nodes
        self._centre = None
        if standardize:
            if not (study := in_study(tables.samples)).any():
                raise InputError("everyone in the graph is an outgroup, so it has no frequencies")
            sizes = node_sizes(self._topology, sizes if study.all() else study)
            sizes = np.append(sizes, 0)  # NULL is the last
            share = sizes[node] / np.maximum(study.sum() - sizes[missing], 1)
            varies, scale = (share > 0) & (share < 1), np.zeros(len(node))
            scale[varies] = (self._group * share * (1 - share))[varies] ** -0.5
            self._centre = share * scale
            # A missing call gets the centre back, which leaves it at 0.
            weights = _placed(node, scale, num_nodes) + _placed(missing, self._centre, num_nodes)
        else:
            weights = _placed(node, np.ones(len(node)), num_nodes)
        self._used = np.unique(weights.indices)
        self._weights = weights[:, self._used]
        super().__init__(np.float64, (num_samples // self._group, len(node)))

    def _down(self, by_mutation: Array) -> Array:
        values = _aligned_zeros((self._topology.num_nodes, *by_mutation.shape[1:]))
        values[self._used] = self._weights.T @ by_mutation
        flow_down(self._topology, values)
        by_sample = values[: self._topology.num_samples]
        if self._centre is not None:
            by_sample -= np.einsum("m,m...", self._centre, by_mutation)
        return by_sample.reshape(-1, self._group, *by_sample.shape[1:]).sum(axis=1)

    def _up(self, by_row: Array) -> Array:
        values = _aligned_zeros((self._topology.num_nodes, *by_row.shape[1:]))
        values[: self._topology.num_samples] = np.repeat(by_row, self._group, axis=0)
        flow_up(self._topology, values)
        by_mutation = self._weights @ values.take(self._used, axis=0)
        if self._centre is not None:
            by_mutation -= np.multiply.outer(self._centre, self._group * by_row.sum(axis=0))
        return by_mutation

    def _product(self, step: Callable[[Array], Array], vectors: Array, num_rows: int) -> Array:
        vectors = _dense(vectors)
        if np.iscomplexobj(vectors):
            real = self._product(step, vectors.real, num_rows)
            return real + 1j * self._product(step, vectors.imag, num_rows)
        count = vectors.shape[1]
        if count == 1:
            return step(vectors[:, 0].astype(np.float64, copy=False))[:, None]
        result = np.empty((num_rows, count))

        def fill(first: int) -> None:
            width = min(LANES, count - first)
            block = np.zeros((len(vectors), LANES))
            block[:, :width] = vectors[:, first : first + width]
            result[:, first : first + width] = step(block)[:, :width]

        list(map_in_order(fill, range(0, count, LANES), self._threads if count > LANES else 1))
        return result

    def _matmat(self, vectors: Array) -> Array:
        return self._product(self._down, vectors, self.shape[0])

    def _rmatmat(self, vectors: Array) -> Array:
        return self._product(self._up, vectors, self.shape[1])

    def _rmatvec(self, vector: Array) -> Array:
        return self._rmatmat(np.asarray(vector).reshape(-1, 1))


def side_by_side(
    contigs: list[Contig], by_individual: bool, standardize: bool, threads: int
) -> LinearOperator:
    """The contigs' matrices as one. If there are several, each product loads them in turn."""

    def block(contig: Contig) -> LinearOperator:
        return GenotypeOperator(contig.load(), by_individual, standardize, threads)

    if not by_individual:
        check_one_ploidy(contigs)
    if len(contigs) == 1:
        return block(contigs[0])
    height = contigs[0].load().topology.num_samples // (contigs[0].ploidy if by_individual else 1)
    ends = offsets_of([contig.num_mutations for contig in contigs]).tolist()
    columns = [(c, slice(*ends[at : at + 2])) for at, c in enumerate(contigs) if c.num_mutations]

    def down(vectors: Array) -> Array:
        vectors = _dense(vectors)
        zeros = np.zeros((height, *vectors.shape[1:]))
        return sum((block(contig) @ vectors[own] for contig, own in columns), zeros)

    def up(vectors: Array) -> Array:
        vectors = _dense(vectors)
        result = np.empty((ends[-1], *vectors.shape[1:]), np.result_type(vectors, float))
        for contig, own in columns:
            result[own] = block(contig).H @ vectors
        return result

    return LinearOperator(
        (height, ends[-1]), matvec=down, rmatvec=up, matmat=down, rmatmat=up, dtype=np.float64
    )
