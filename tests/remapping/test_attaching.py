"""The kernels that put new samples under old nodes, beside twins on Python sets."""

import numpy as np
import pytest
import twins
from conftest import quietly

import grg_tskit as gt
from grg_tskit.core.arrays import pack_bits, unpack_bits
from grg_tskit.remapping.attaching import carriers_under, find_parents


def ancestors_of(topology):
    above = [{node} for node in range(topology.num_nodes)]
    for node in reversed(range(topology.num_nodes)):
        for child in twins.children_of(topology, node):
            above[child] |= above[node]
    return above


def greedy_parents(topology, roots, has):
    """One new sample's parents, and the mutations that they leave unexplained."""
    above, taken, parents = ancestors_of(topology), set(), set()
    mutations = [{i for i, root in enumerate(roots) if root in nodes} for nodes in above]
    internal = range(topology.num_samples, topology.num_nodes)
    for node in sorted(internal, key=lambda node: (len(mutations[node]), node), reverse=True):
        if mutations[node] and mutations[node] <= has and not above[node] & taken:
            parents.add(node)
            taken |= above[node]
    return parents, {index for index in has if roots[index] not in taken}


def test_parents_are_those_of_the_greedy_twin(case):
    topology, random = case.topology, case.random
    roots = np.append(
        random.integers(-1, topology.num_nodes, 60), range(topology.num_samples, topology.num_nodes)
    )
    like = random.integers(topology.num_samples, size=70)
    flags = np.array([[root >= 0 and old in case.sets[root] for old in like] for root in roots])
    flags ^= random.random(flags.shape) < 0.03
    carriers = np.array([pack_bits(row) for row in flags]).T.copy()
    edges = find_parents(topology, roots.astype(np.int32), carriers, 2)
    left = unpack_bits(carriers.T.copy(), len(like))
    assert len(edges)
    for sample in [0, 1, 2, 63, 64, 69]:
        parents, unexplained = greedy_parents(topology, roots, {*np.flatnonzero(flags[:, sample])})
        assert set(edges[edges & 0xFFFFFFFF == sample] >> 32) == parents
        assert {*np.flatnonzero(left[:, sample])} == unexplained


def test_carriers_are_the_samples_under_each_root(case):
    roots = case.random.integers(-1, case.topology.num_nodes, 50)
    samples = case.random.permutation(np.arange(-1, case.num_samples))
    found = unpack_bits(carriers_under(case.topology, roots, samples).T.copy(), len(samples))
    assert found.tolist() == [[r >= 0 and s in case.sets[r] for s in samples] for r in roots]


@pytest.mark.parametrize("polarized", [False, True])
def test_rounds_shrink_a_graph_and_keep_its_calls(grg, workload, polarized):
    grg = gt.polarize(grg, workload.sequence).grg if polarized else grg
    smaller = gt.optimize(grg, rounds=2, validate=True)
    assert smaller.num_edges <= gt.optimize(grg).num_edges < grg.num_edges
    alleles = [variant.alleles for variant in grg.variants()]
    # Sites out of their order give the builder no tree to follow, and leave the rounds some work.
    order = np.random.default_rng(1).permutation(grg.num_sites)
    calls, alleles = grg.genotype_matrix()[order], [alleles[site] for site in order]
    built = gt.from_genotypes(calls, grg.sites_position, alleles)
    assert gt.optimize(built, rounds=2).num_edges < gt.optimize(built).num_edges
    assert np.array_equal(smaller.genotype_matrix(), grg.genotype_matrix())
    assert smaller == gt.optimize(grg, rounds=2, threads=1)


def test_rounds_take_every_awkward_input(awkward):
    grg = quietly(gt.from_tree_sequence, awkward)
    assert gt.validate(gt.optimize(grg, rounds=1), grg, strict=True).ok


def test_rounds_must_be_a_whole_number(grg):
    with pytest.raises(gt.InputError, match="rounds"):
        gt.optimize(grg, rounds=-1)
