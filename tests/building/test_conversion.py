import io
import warnings

import msprime
import numpy as np
import pytest
import tskit
import twins
from conftest import AWKWARD, quietly

import grg_tskit as gt


def convert(ts, **options):
    return quietly(gt.from_tree_sequence, ts, **options)


def sites_at(positions, length=100):
    tables = tskit.Tree.generate_star(2, span=length).tree_sequence.dump_tables()
    for position in positions:
        tables.mutations.add_row(tables.sites.add_row(position, "A"), 0, "T")
    return tables.tree_sequence()


@pytest.mark.parametrize("missing", [True, False])
def test_genotypes_are_those_of_tskit(awkward, missing, tmp_path):
    grg = convert(awkward, isolated_as_missing=missing)
    expected = twins.states_of(awkward.variants(isolated_as_missing=missing))
    assert twins.states_of(grg.variants()) == expected
    assert grg.num_sites == len(expected)
    assert np.all(grg.allele_counts().alt > 0)
    grg.dump(tmp_path / "a.grg")
    assert gt.load(tmp_path / "a.grg") == grg
    assert gt.validate(tmp_path / "a.grg", awkward, isolated_as_missing=missing).ok


def test_samples_can_be_a_reordered_subset(awkward):
    samples = np.random.default_rng(1).permutation(awkward.samples())[:7]
    grg = convert(awkward, samples=samples)
    assert twins.states_of(grg.variants()) == twins.states_of(awkward.variants(samples=samples))
    assert gt.validate(grg, awkward, samples=samples).ok


@pytest.mark.parametrize("seed", range(1, 41))
def test_random_tree_sequences(seed):
    random = np.random.default_rng(seed)
    ts = msprime.sim_ancestry(
        int(random.integers(1, 25)),
        sequence_length=60,
        recombination_rate=0.03,
        record_full_arg=seed % 2 == 0,
        end_time=random.choice([0.3, 2, 100]),
        random_seed=seed,
    )
    tables = ts.dump_tables()
    tables.edges.keep_rows(random.random(ts.num_edges) > random.choice([0, 0.2]))
    tables.nodes.flags = ((ts.nodes_time == 0) | (random.random(ts.num_nodes) < 0.1)).astype("u4")
    for position in range(60):
        site = tables.sites.add_row(position, "A")
        nodes = random.integers(ts.num_nodes, size=random.integers(5))
        for node in sorted(nodes, key=lambda node: -ts.nodes_time[node]):
            tables.mutations.add_row(site, node, random.choice(list("ACG")))
    tables.build_index()
    tables.compute_mutation_parents()
    ts = tables.tree_sequence()
    grg = convert(ts)
    assert twins.states_of(grg.variants()) == twins.states_of(ts.variants())
    assert gt.validate(grg, ts).ok


def test_the_graph_reuses_the_genealogy(ts, grg):
    assert grg.num_edges < grg.allele_counts().alt.sum() / 5


def test_populations_names_and_times(ts, grg):
    assert grg.population_names == ("pop_0", "pop_1")
    assert np.array_equal(grg.samples("pop_1"), ts.samples(1))
    assert grg.bp_range == (0, ts.sequence_length)
    times = dict(zip(grg.mutations_position, grg.mutations_time, strict=True))
    single = [site for site in ts.sites() if len(site.mutations) == 1]
    assert [times[s.position] for s in single] == [int(s.mutations[0].time) for s in single]
    assert tskit.is_unknown_time(convert(AWKWARD["star"]).mutations_time).all()


@pytest.mark.parametrize(
    "name", ["plain", "haploid", "tetraploid", "no_individuals", "individuals_without_samples"]
)
def test_names_and_ploidy_are_those_of_write_vcf(name):
    text = io.StringIO()
    AWKWARD[name].write_vcf(text, allow_position_zero=True)
    header, line = [row for row in text.getvalue().splitlines() if not row.startswith("##")][:2]
    grg = gt.from_tree_sequence(AWKWARD[name])
    assert list(grg.individual_names) == header.split("\t")[9:]
    assert grg.ploidy == line.split("\t")[9].count("|") + 1


@pytest.mark.parametrize("name", ["mixed_ploidy", "interleaved_individuals"])
def test_a_lost_grouping_is_warned_of(name):
    with pytest.warns(gt.GRGWarning, match="haploid"):
        grg = gt.from_tree_sequence(AWKWARD[name])
    assert grg.ploidy == 1
    assert len(set(grg.individual_names)) == 6


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([0.1, 0.2, 0.3], [0, 1, 2]),
        ([4.6, 4.9, 5, 9.4], [3, 4, 5, 9]),
        ([5, 5.1, 5.2, 20], [5, 6, 7, 20]),
        ([0, 0.5, 1, 10], [0, 1, 2, 10]),
    ],
)
def test_fractional_positions_stay_distinct_and_in_order(given, expected):
    with pytest.warns(gt.GRGWarning, match="position_transform") as warned:
        assert gt.from_tree_sequence(sites_at(given)).sites_position.tolist() == expected
    assert len(warned) == 1


def test_position_transform():
    ts = sites_at([0.1, 0.25])
    grg = gt.from_tree_sequence(ts, position_transform=lambda x: np.round(x * 100))
    assert grg.sites_position.tolist() == [10, 25]
    assert gt.validate(grg, ts, position_transform=lambda x: np.round(x * 100)).ok
    with pytest.raises(gt.InputError, match="merge"):
        gt.from_tree_sequence(ts, position_transform=np.round)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"samples": []}, "no samples"),
        ({"samples": [0, 0]}, "repeated"),
        ({"samples": [10**7]}, "out of range"),
        ({"samples": [0.5]}, "integer"),
        ({"individual_names": ["a"]}, "150 individuals"),
        ({"individual_names": ["é" * 128, *map(str, range(149))]}, "255"),
        ({"samples": [0, 2], "coalescences": True}, "diploids"),
    ],
)
def test_bad_arguments(ts, options, cause):
    with pytest.raises(gt.InputError, match=cause):
        convert(ts, **options)


def test_limits_are_refused_not_wrapped():
    tables = sites_at([1]).dump_tables()
    tables.sites[0] = tables.sites[0].replace(ancestral_state="A" * 65_536)
    with pytest.raises(gt.InputError, match="65,535 bytes"):
        convert(tables.tree_sequence())
    tables = sites_at([1]).dump_tables()
    tables.nodes.time *= 2**31
    tables.mutations.time = [2**30]
    with pytest.raises(gt.InputError, match="--drop-times"):
        convert(tables.tree_sequence())
    assert np.isnan(convert(tables.tree_sequence(), drop_times=True).mutations_time).all()
    tables.populations.set_columns(np.empty(0, np.int8), np.zeros(65_537, np.uint64))
    with pytest.raises(gt.InputError, match="populations"):
        convert(tables.tree_sequence())
    with pytest.raises(gt.InputError, match="limit"):
        convert(sites_at([2.0**63], 2.0**64))
    with pytest.raises(gt.InputError, match="no samples"):
        convert(tskit.TableCollection(1).tree_sequence())


def test_slim_output(shared):
    ts = tskit.load(shared("slim_nonWF_v3.2.trees"))
    grg = convert(ts)
    assert twins.states_of(grg.variants()) == twins.states_of(ts.variants())
    result = gt.polarize(grg, dict.fromkeys(grg.sites_position, "A"))
    assert set(result.sites.outcome) == {"not_snv"}
    assert gt.validate(result.grg, ts).ok


@pytest.mark.parametrize(
    ("transform", "end"),
    [
        (lambda p: np.round(p * 1e6), 10**8),
        (lambda p: p // 10, 10),
        (lambda p: np.arange(len(p)), 2),
        (lambda p: np.array([3, 4]), 100),
        (lambda p: p + np.array([1, 200]), 251),
        (lambda p: [{10: 1, 50: 2}[x] for x in p], 100),
        (lambda p: np.round(p / p.max() * 1000), 1001),
    ],
)
def test_a_position_transform_applies_to_the_length_if_it_can(transform, end):
    grg = gt.from_tree_sequence(sites_at([10, 50]), position_transform=transform)
    assert grg.bp_range == (0, end)


def test_windows_in_the_units_of_moved_positions_are_refused(tmp_path):
    ts = sites_at([0.1, 0.2, 0.3, 0.6, 0.7], length=1)
    gt.merge(gt.split(convert(ts), window=2)).dump(tmp_path / "a.grg")
    grg = gt.load(tmp_path / "a.grg")
    with pytest.raises(gt.InputError, match=r"moved by up to 3\.3"):
        grg.allele_frequency_spectrum(windows=[0, 0.5, 1])
    with warnings.catch_warnings(action="error"):
        grg.allele_frequency_spectrum(windows=grg.bp_range, span_normalise=False)
        convert(sites_at([10.2, 60.7])).allele_frequency_spectrum(windows=[0, 50, 100])
