"""Small tree sequences of every kind that a converter can get wrong."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import msprime
import numpy as np
import tskit

#: A site's position and ancestral state, then the node and derived state of each mutation.
_Site = tuple[float, str, Sequence[tuple[int, str]]]


def _finished(tables: tskit.TableCollection) -> tskit.TreeSequence:
    tables.sort()
    tables.build_index()
    tables.compute_mutation_parents()
    return tables.tree_sequence()


def _with_sites(ts: tskit.TreeSequence, sites: Iterable[_Site]) -> tskit.TreeSequence:
    tables = ts.dump_tables()
    for position, ancestral, mutations in sites:
        site = tables.sites.add_row(position, ancestral)
        for node, state in sorted(mutations, key=lambda m: -ts.nodes_time[m[0]]):
            tables.mutations.add_row(site, node, state)
    return _finished(tables)


def _ancestry(samples: Any = 6, **options: Any) -> tskit.TreeSequence:
    defaults = {"sequence_length": 300, "recombination_rate": 0.005, "random_seed": 7}
    return msprime.sim_ancestry(samples, **(defaults | options))


def _mutated(ts: tskit.TreeSequence, rate: float = 0.03, **options: Any) -> tskit.TreeSequence:
    return msprime.sim_mutations(ts, rate=rate, random_seed=11, **options)


def _scattered_mutations(ts: tskit.TreeSequence) -> tskit.TreeSequence:
    """Up to four mutations a site on any nodes at all, whether in the local tree or not."""
    random = np.random.default_rng(3)
    return _with_sites(
        ts,
        (
            (position, "A", [(int(node), "ACGT"[random.integers(4)]) for node in nodes])
            for position in range(0, int(ts.sequence_length), 2)
            for nodes in [random.integers(ts.num_nodes, size=random.integers(5))]
        ),
    )


def _with_samples(ts: tskit.TreeSequence, chosen: Any) -> tskit.TreeSequence:
    tables = ts.dump_tables()
    flags = np.zeros(ts.num_nodes, np.uint32)
    flags[chosen] = tskit.NODE_IS_SAMPLE
    tables.nodes.flags = flags
    return tables.tree_sequence()


def _with_individuals(individual_of_sample: Sequence[int], count: int) -> tskit.TreeSequence:
    tables = _mutated(_ancestry(len(individual_of_sample), ploidy=1)).dump_tables()
    tables.individuals.clear()
    for _ in range(count):
        tables.individuals.add_row()
    others = [tskit.NULL] * (len(tables.nodes) - len(individual_of_sample))
    tables.nodes.individual = np.array([*individual_of_sample, *others], np.int32)
    return tables.tree_sequence()


def _shuffled_nodes() -> tskit.TreeSequence:
    tables = _mutated(_ancestry()).dump_tables()
    tables.subset(np.random.default_rng(5).permutation(len(tables.nodes)).astype(np.int32))
    return _finished(tables)


def _without_edges_of(
    ts: tskit.TreeSequence, samples: Sequence[int], left: float
) -> tskit.TreeSequence:
    """Isolate some samples from `left` on."""
    tables = ts.dump_tables()
    cut = np.isin(tables.edges.child, samples)
    tables.edges.right = np.where(
        cut & (ts.edges_left < left), np.minimum(ts.edges_right, left), ts.edges_right
    )
    tables.edges.keep_rows(~(cut & (ts.edges_left >= left)))
    return _finished(tables)


def _population_metadata() -> tskit.TreeSequence:
    tables = _mutated(_ancestry()).dump_tables()
    tables.populations.clear()
    field = {"size": {"type": "number", "binaryFormat": "d"}}
    schema = {"codec": "struct", "type": "object", "properties": field}
    tables.populations.metadata_schema = tskit.MetadataSchema(schema)
    tables.populations.add_row({"size": -1.7e300})
    tables.populations.add_row({"size": 0})
    return tables.tree_sequence()


def _tree(count: int = 8, span: int = 100, arity: int = 2) -> tskit.TreeSequence:
    return tskit.Tree.generate_balanced(count, span=span, arity=arity).tree_sequence


def _caterpillar(depth: int) -> tskit.TreeSequence:
    tables = tskit.TableCollection(100)
    leaves, spine = np.arange(depth + 1), np.arange(depth + 1, 2 * depth + 1)
    tables.nodes.set_columns(
        flags=(np.arange(2 * depth + 1) <= depth).astype(np.uint32),
        time=np.concatenate([0.0 * leaves, spine - depth]),
    )
    below = np.column_stack([leaves[1:], np.append(0, spine[:-1])]).ravel().astype(np.int32)
    span = np.zeros(2 * depth), np.full(2 * depth, 100.0)
    tables.edges.set_columns(*span, np.repeat(spine, 2).astype(np.int32), below)
    top, middle = int(spine[-2]), int(spine[depth // 2])
    sites = [[(top, "G")], [(0, "G")], [(middle, "G")], [(top, "G"), (int(spine[0]), "A")]]
    return _with_sites(_finished(tables), [(10 * i + 10, "A", m) for i, m in enumerate(sites)])


def _one_sample() -> tskit.TreeSequence:
    tables = tskit.TableCollection(10)
    tables.nodes.add_row(tskit.NODE_IS_SAMPLE)
    return _with_sites(tables.tree_sequence(), [(1, "A", [(0, "T")]), (2, "A", [])])


_BUILDERS: dict[str, Callable[[], tskit.TreeSequence]] = {
    "plain": lambda: _mutated(_ancestry(40)),
    "recurrent_back_and_silent": lambda: _scattered_mutations(_ancestry()),
    "hundreds_of_mutations_at_a_site": lambda: _mutated(_ancestry(sequence_length=3), rate=40),
    "internal_samples": lambda: _with_samples(_mutated(_ancestry()), [0, 1, 2, 3, 5, 13, 16, 20]),
    "every_node_a_sample": lambda: _with_samples(_scattered_mutations(_ancestry()), slice(None)),
    "scattered_sample_ids": _shuffled_nodes,
    "ancient_samples": lambda: _mutated(
        _ancestry([msprime.SampleSet(2, time=t) for t in (0, 1, 3)])
    ),
    "no_individuals": lambda: _with_individuals([-1] * 6, 0),
    "haploid": lambda: _mutated(_ancestry(ploidy=1)),
    "tetraploid": lambda: _mutated(_ancestry(3, ploidy=4)),
    "mixed_ploidy": lambda: _with_individuals([0, 0, 1, 2, 2, 2], 3),
    "individuals_without_samples": lambda: _with_individuals([1, 1, 3, 3, 4, 4], 6),
    "interleaved_individuals": lambda: _with_individuals([0, 1, 2, 0, 1, 2], 3),
    "fractional_positions": lambda: _mutated(_ancestry(), discrete_genome=False),
    "hundreds_of_sites_in_length_one": lambda: _mutated(
        _ancestry(sequence_length=1, discrete_genome=False, recombination_rate=1),
        rate=25,
        discrete_genome=False,
    ),
    "positions_zero_and_past_32_bits": lambda: _with_sites(
        _tree(span=2**40),
        [(p, "A", [(8 + i, "C")]) for i, p in enumerate([0, 2**32, 2**32 + 1, 2**39])],
    ),
    "gaps_and_trimmed_flanks": lambda: _scattered_mutations(
        _ancestry().keep_intervals([[20, 100], [150, 280]], simplify=False)
    ),
    "isolated_samples": lambda: _scattered_mutations(
        _without_edges_of(_ancestry(), [1, 4, 5], 120)
    ),
    "null_haplosomes": lambda: _mutated(_without_edges_of(_ancestry(), [1, 3, 7], 0)),
    "several_roots": lambda: _scattered_mutations(_ancestry(10, end_time=0.4)),
    "above_the_root": lambda: _with_sites(
        _tree(), [(1, "A", [(14, "T")]), (2, "A", [(14, "T"), (10, "A")])]
    ),
    "unsimplified_arg": lambda: _scattered_mutations(_ancestry(record_full_arg=True)),
    "polytomies": lambda: _scattered_mutations(_tree(27, arity=3)),
    "star": lambda: _scattered_mutations(tskit.Tree.generate_star(70, span=100).tree_sequence),
    "caterpillar": lambda: _caterpillar(100_000),
    "one_sample": _one_sample,
    "no_sites": _ancestry,
    "slim_alleles": lambda: _mutated(
        _ancestry(end_time=1), rate=0.1, model=msprime.SLiMMutationModel(type=0, next_id=10**6)
    ),
    "long_and_non_ascii_alleles": lambda: _with_sites(
        _tree(),
        [
            (1, "ACGTACGT" * 40, [(8, "A"), (11, "")]),
            (2, "é", [(10, "漢字"), (8, "e")]),
            (3, "ACG", [(9, "ACGT"), (12, "ACGTA")]),
            (4, "<b>", [(13, '="x"\t&')]),
        ],
    ),
    "binary_population_metadata": _population_metadata,
}


def awkward_tree_sequences() -> dict[str, tskit.TreeSequence]:
    """Make small tree sequences of every kind that a converter can get wrong.

    :return: Tree sequences by name, the same on every call. Later releases may add more.
    """
    return {name: build() for name, build in _BUILDERS.items()}
