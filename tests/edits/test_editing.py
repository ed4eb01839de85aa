import numpy as np
import pytest
import twins
from conftest import AWKWARD, quietly

import grg_tskit as gt
from grg_tskit import testing
from grg_tskit.edits.updating import changes
from grg_tskit.remapping import engine

NODES = [[0, 1], [2, 3], [6, 7]]
SMALL = twins.make_grg(6, NODES, [(10, "A", "G", 8), (20, "C", "T", 6, 5), (20, "C", "G", 2, 5)])


def assert_counts_right(grg):
    assert grg._tables.coalescences.tolist() == twins.coalescences(grg._tables.topology)
    testing.assert_well_formed(grg)


@pytest.mark.parametrize("options", [{}, {"batch_size": 1}, {"batch_size": 65, "window": 3000}])
def test_corrections_and_new_variants(grg, options):
    random, expected, updates = np.random.default_rng(1), twins.sites_of(grg), []
    for (position, ref), site in list(expected.items())[::4]:
        if len(site) == 2:
            alt = list(site)[1]
            site[alt] ^= set(random.choice(300, 3).tolist())
            updates.append(gt.Update(position, ref, alt, site[alt]))
    for position in range(20_001, 20_100):
        carriers = random.choice(300, random.choice([0, 1, 5, 150, 299, 300]), replace=False)
        expected[position, "A"] = {None: set(), "TT": set(carriers)}
        updates.append(gt.Update(position, "A", "TT", carriers))
    result = gt.remap(grg.with_coalescences(), iter(updates[::-1]), **options).grg
    assert twins.sites_of(result) == expected
    assert result.bp_range == (0, 20_100)
    assert np.array_equal(result.mutations_time[: grg.num_mutations], grg.mutations_time)
    assert_counts_right(result)


def test_an_exact_match_is_reused_and_leftovers_attach_directly():
    assert gt.remap(SMALL, [gt.Update(30, "A", "C", [3, 2, 1, 0])]).stats.nodes_added == 0
    result = gt.remap(SMALL, [gt.Update(30, "A", "C", [0, 1, 4])])
    (new,) = result.new_nodes
    assert result.grg.edges_child[result.grg.edges_parent == new].tolist() == [4, 6]


def test_later_batches_reuse_earlier_nodes():
    updates = [gt.Update(1, "A", "C", range(4)), gt.Update(2, "A", "C", range(5))]
    result = gt.remap(twins.make_grg(6, [], []), updates, batch_size=1).grg
    assert result.edges_child[result.edges_parent == 7].tolist() == [4, 6]


def test_updates_and_missing_calls():
    def site(*updates):
        return twins.sites_of(gt.remap(SMALL, updates).grg)[20, "C"]

    assert site(gt.Update(20, "C", "A", [4])) == {"A": {4}, "G": {2}, "T": {0, 1}, None: {5}}
    assert site(gt.Update(20, "C", "T", [5])) == {"G": {2}, "T": {5}, None: set()}
    assert site(gt.Update(20, "C", "T", [0], missing=[3, 4])) == {"G": {2}, "T": {0}, None: {3, 4}}
    with pytest.raises(gt.InputError, match="two ALTs"):
        site(gt.Update(20, "C", "T", [2]))
    with pytest.raises(gt.InputError, match="an ALT and a missing call"):
        site(gt.Update(20, "C", "T", [0], missing=[2]))
    moved = site(gt.Update(20, "C", "T", [2]), gt.Update(20, "C", "G", []))
    assert moved == {"G": set(), "T": {2}, None: {5}}
    with pytest.raises(gt.InputError, match="REF 'T', but the graph's is 'C'"):
        site(gt.Update(20, "T", "C", [2]))


@pytest.mark.parametrize(
    ("updates", "cause"),
    [
        ([gt.Update(1, "A", "G", [6])], "6 is out of range"),
        ([gt.Update(1, "A", "G", [-1])], "out of range"),
        ([gt.Update(1, "A", "G", [2**70])], "integer"),
        ([gt.Update(1, "A", "G", [1, 1])], "repeated"),
        ([gt.Update(1, "A", "G", np.array([0, 6]))], "6 is out of range"),
        ([gt.Update(1, "A", "G", np.array([2**32]))], "out of range"),
        ([gt.Update(1, "A", "G", np.array([-1], np.int8))], "out of range"),
        ([gt.Update(1, "A", "G", np.array([1, 2, 1]))], "1 is repeated"),
        ([gt.Update(1, "A", "G", np.array([[1]]))], "flat"),
        ([gt.Update(1, "A", "G", [0]), gt.Update(-1, "A", "G", [0])], "position"),
        ([gt.Update(1, "A", "G", [0]), gt.Update(2, "A", ["G"], [0])], "strings"),
        ([gt.Update(1, "A", "G", [1.5])], "integer"),
        ([gt.Update(1, "A", "G", [True, False])], "integer"),
        ([gt.Update(1, "A", "G", 3)], "list"),
        ([gt.Update(1, "A", "G", [0]), gt.Update(1, "A", "G", [1])], "two updates"),
        ([gt.Update(1, "A", "G", [0], missing=[0])], "missing"),
        ([gt.Update(-1, "A", "G", [0])], "position"),
        ([gt.Update(1.5, "A", "G", [0])], "position"),
        ([gt.Update(1, "A", "A", [0])], "differ"),
        ([gt.Update(1, "A", None, [0])], "strings"),
        ([gt.Update(1, "A" * 65_536, "G", [0])], "65,535"),
        ([(1, "A", "G", [0])], "Update"),
        (None, "either"),
    ],
)
def test_bad_updates(updates, cause):
    with pytest.raises(gt.InputError, match=cause):
        gt.remap(SMALL, updates)


@pytest.mark.parametrize("dtype", [np.int32, np.int64, np.uint8])
def test_updates_may_reuse_one_array(dtype):
    def updates():
        carriers = np.zeros(2, dtype)
        for position in range(1, 5):
            carriers[:] = position + 1, position
            yield gt.Update(position, "A", "G", carriers)

    grg = gt.remap(SMALL, updates()).grg
    assert [grg.carriers(row).tolist() for row in range(4)] == [[1, 2], [2, 3], [3, 4], [4, 5]]


@pytest.mark.parametrize(
    "options",
    [{"batch_size": 0}, {"window": -1}, {"threads": 0}, {"dense_threshold": 2}, {"executor": 4}],
)
def test_bad_options(options):
    with pytest.raises(gt.InputError, match=next(iter(options))):
        gt.remap(SMALL, [], **options)


def test_a_genotype_array_rebuilds_a_graph():
    ts = AWKWARD["isolated_samples"]
    empty = gt.from_tree_sequence(ts).keep_intervals([])
    alleles = [variant.alleles for variant in ts.variants()]
    built = gt.remap(
        empty, genotypes=ts.genotype_matrix(), positions=ts.sites_position, alleles=alleles
    )
    testing.assert_matches_source(built.grg, ts)
    assert twins.states_of(built.grg.variants()) == twins.states_of(ts.variants())


def test_a_genotype_row_replaces_the_whole_site():
    calls = np.ma.masked_equal([[0, 0, 9, 1, 1, 0]], 9)
    result = gt.remap(SMALL, genotypes=calls, positions=[20], alleles=["CA"]).grg
    assert twins.sites_of(result)[20, "C"] == {"A": {3, 4}, None: {2}}


@pytest.mark.parametrize(
    ("calls", "positions", "cause"),
    [
        ([[0] * 5], [1], "shape"),
        ([[2] * 6], [1], "index"),
        ([[0.0] * 6], [1], "integers"),
        ([[0] * 6], [20], "the graph's is 'C'"),
    ],
)
def test_bad_genotype_arrays(calls, positions, cause):
    with pytest.raises(gt.InputError, match=cause):
        gt.remap(SMALL, genotypes=calls, positions=positions, alleles=["AG"] * len(positions))


def test_deleting_mutations_and_keeping_intervals(grg):
    counted, sites = grg.with_coalescences(), twins.sites_of(grg)
    inside = (grg.mutations_position >= 5000) & (grg.mutations_position < 9000)
    kept = counted.keep_intervals([(5000, 7000), (6000, 9000)])
    assert twins.sites_of(kept) == {
        key: site for key, site in sites.items() if 5000 <= key[0] < 9000
    }
    assert counted.delete_mutations(np.flatnonzero(~inside)) == kept
    assert kept.num_edges < grg.num_edges / 2
    assert_counts_right(kept)
    with pytest.raises(gt.InputError, match="pairs"):
        grg.keep_intervals([1, 2])


def test_a_mutations_own_missing_calls_go_with_it():
    grg = twins.make_grg(6, NODES, [(1, "A", "C", 6, 5), (1, "A", "G", 7, 4)])
    assert twins.sites_of(grg.delete_mutations([0])) == {(1, "A"): {"G": {2, 3}, None: {4}}}
    assert twins.sites_of(SMALL.delete_mutations([1]))[20, "C"] == {"T": {0, 1}, None: {5}}


def test_keeping_samples(awkward):
    order = np.random.default_rng(2).permutation(awkward.num_samples)[:5]
    kept = quietly(quietly(gt.from_tree_sequence, awkward).keep_samples, order)
    assert twins.states_of(kept.variants()) == twins.states_of(
        awkward.variants(samples=awkward.samples()[order])
    )
    testing.assert_well_formed(kept)


def test_keeping_samples_carries_their_details(grg):
    kept = grg.with_coalescences().keep_samples([298, 299, 1, 0, 4, 5])
    assert (kept.ploidy, kept.individual_names) == (2, ("tsk_149", "tsk_0", "tsk_2"))
    assert kept.samples_population.tolist() == [1, 1, 0, 0, 0, 0]
    assert_counts_right(kept)
    assert grg.keep_samples([0, 1], filter_sites=False).num_mutations == grg.num_mutations
    with pytest.warns(gt.GRGWarning, match="haploid"):
        assert grg.keep_samples([0, 1, 2]).ploidy == 1
    with pytest.raises(gt.InputError, match="unphased"):
        twins.make_grg(4, [], [], ploidy=2, phased=False).keep_samples([0])


def test_polarizing_keeps_the_coalescence_counts_right(grg, workload):
    assert_counts_right(gt.polarize(grg, workload.sequence, coalescences=True, window=4000).grg)


def test_split_and_merge(grg, ts, workload):
    counted = grg.with_coalescences()
    pieces = gt.split(counted, window=3000)
    assert [piece.bp_range[0] for piece in pieces] == list(range(0, 20_000, 3000))
    assert_counts_right(pieces[1])
    merged = gt.merge(pieces[::-1])
    assert twins.sites_of(merged) == twins.sites_of(grg)
    assert merged.num_edges <= grg.num_edges < sum(piece.num_edges for piece in pieces)
    sets = twins.sample_sets(merged._tables.topology)
    assert len(set(sets)) == len(sets)
    assert merged.bp_range == grg.bp_range
    assert_counts_right(merged)
    merged = gt.merge(gt.polarize(piece, workload.sequence).grg for piece in pieces)
    testing.assert_matches_source(merged, ts, ancestral=workload.sequence)
    assert_counts_right(
        gt.merge([gt.subset(pieces[0], region=(0, 3000)), gt.subset(grg, region=(3000, 6000))])
    )


def test_split_and_merge_of_awkward_inputs(awkward):
    pieces = gt.split(quietly(gt.from_tree_sequence, awkward), window=25)
    testing.assert_matches_source(gt.merge(pieces), awkward)


def test_merge_refuses_other_samples_and_clashing_sites(grg):
    with pytest.raises(gt.InputError, match="differ in number"):
        gt.merge([grg, SMALL])
    with pytest.raises(gt.InputError, match="differ in individual names"):
        gt.merge([grg, grg.keep_samples([2, 3, 0, 1, *range(4, 300)])])
    for ref, alt in (("A", "T"), ("G", "A"), ("A", "AT")):
        with pytest.raises(gt.InputError, match=r"piece 0 and piece 1 clash.* 10"):
            gt.merge([SMALL, twins.make_grg(6, [], [(10, ref, alt, 0)])])
    assert gt.merge([SMALL, twins.make_grg(6, [], [(10, "AT", "A", 0)])]).num_sites == 3


@pytest.mark.parametrize("form", ["updates", "genotypes"])
@pytest.mark.parametrize("cut", [False, True])
def test_a_small_edit_of_a_large_graph_needs_no_window(ts, form, cut, monkeypatch):
    for module in (changes, engine):
        monkeypatch.setattr(module, "LARGE_MUTATIONS", 0)
    monkeypatch.setattr(engine, "MUTATIONS_AN_EDGE", 10**6 * cut)
    grg, random = gt.from_tree_sequence(ts, coalescences=True), np.random.default_rng(1)
    alone = np.flatnonzero(np.bincount(grg.mutations_site)[grg.mutations_site] == 1)[::9]
    sites, updates = twins.sites_of(grg), [gt.Update(30_000, "A", "C", [7])]
    updates.append(gt.Update(11, "A", "AC", [3, 150, 299]))
    for row in alone.tolist():
        key = grg.mutations_position[row], grg.mutations_ref[row], grg.mutations_alt[row]
        toggled = [random.choice(grg.carriers(row)), random.integers(grg.num_samples)]
        updates.append(gt.Update(*key, np.setxor1d(grg.carriers(row), toggled)))
    sites |= {(u.position, u.ref): {u.alt: set(u.carriers), None: set()} for u in updates}
    given = {"updates": updates}
    if form == "genotypes":
        given = {
            "genotypes": [np.isin(grg.samples(), u.carriers) for u in updates],
            "positions": [u.position for u in updates],
            "alleles": [(u.ref, u.alt) for u in updates],
        }
    result = gt.remap(grg, **given, validate=True)
    assert result.stats.num_windows == cut
    assert twins.sites_of(result.grg) == sites
    tables = result.grg._tables
    assert tables.coalescences.tolist() == twins.coalescences(tables.topology)
