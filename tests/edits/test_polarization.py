import csv
import errno
import json

import msprime
import numpy as np
import pytest
import tszip
import twins
from conftest import quietly

import grg_tskit as gt
from grg_tskit import testing

#: Samples 0 to 5. Node 6 is {0, 1}, node 7 is {2, 3} and node 8 is {0, 1, 2, 3}.
NODES = [[0, 1], [2, 3], [6, 7]]
FIVE = twins.make_grg(
    6,
    NODES,
    [(1, "A", "G", 6), (2, "A", "G", 7), (3, "A", "G", 8), (4, "A", "GT", 4), (5, "A", "G", 5)],
)


def random_letters(grg, seed=1):
    letters = np.random.default_rng(seed).choice(list("ACGTacgtN-"), grg.num_sites).tolist()
    return dict(zip(grg.sites_position.tolist(), letters, strict=True))


def test_awkward_inputs_against_the_definition(awkward):
    grg = quietly(gt.from_tree_sequence, awkward)
    letters = random_letters(grg)
    if awkward.num_samples > 1000:  # Too deep for sets of samples: flip every site instead.
        letters = dict(zip(grg.mutations_position, grg.mutations_alt, strict=True))
    result = quietly(gt.polarize, grg, letters, window=50)
    assert quietly(gt.validate, result.grg, awkward, ancestral=letters).ok
    if awkward.num_samples <= 1000:
        sites, outcomes = twins.polarized(twins.sites_of(grg), grg.num_samples, letters)
        assert twins.sites_of(result.grg) == sites
        assert result.sites.outcome.tolist() == outcomes


@pytest.mark.parametrize(
    "options",
    [
        *({"batch_size": size} for size in (1, 63, 64, 65, 1024)),
        *({"dense_threshold": share} for share in (0, 0.01, 1)),
        *({"window": window} for window in (1, 777, 2**62)),
    ],
    ids=str,
)
def test_carriers_do_not_depend_on_the_options(grg, workload, options):
    letters = {p: workload.sequence[p - 1] for p in grg.sites_position.tolist()}
    result = gt.polarize(grg, workload.sequence, **options)
    assert twins.sites_of(result.grg) == twins.polarized(twins.sites_of(grg), 300, letters)[0]
    assert np.array_equal(
        result.sites.position[result.sites.outcome == "flipped"], workload.positions
    )
    testing.assert_well_formed(result.grg)


def test_a_batch_adds_no_more_edges_than_single_mapping(grg, workload):
    single = gt.polarize(grg, workload.sequence, batch_size=1)
    assert gt.polarize(grg, workload.sequence).grg.num_edges <= 1.05 * single.grg.num_edges


def test_stats(grg, workload):
    result = gt.polarize(grg, workload.sequence, count_visits=True, window=5000)
    stats = result.stats
    assert (stats.num_sets, stats.num_windows) == (len(workload.positions), 4)
    assert result.grg.num_edges == grg.num_edges + stats.edges_added - stats.edges_removed
    assert result.grg.num_nodes == grg.num_nodes + stats.nodes_added - stats.nodes_removed
    assert 10 < stats.overlap_factor < stats.num_sets
    assert all(seconds > 0 for seconds in stats.seconds.values())
    assert (
        gt.polarize(grg, workload.sequence, count_visits=True, batch_size=1).stats.overlap_factor
        == 1
    )
    assert gt.polarize(grg, workload.sequence).stats.overlap_factor is None


def test_the_five_outcomes():
    result = gt.polarize(FIVE, "AgNAC")
    assert [site.outcome for site in result.sites] == list(result.sites.counts())
    assert list(result.sites.counts()) == ["already", "flipped", "unknown", "not_snv", "mismatch"]
    assert result.sites[1] == (2, "A", "G", "g", "flipped")
    assert result.grg.carriers(1).tolist() == [0, 1, 4, 5]
    assert list(result.sites[result.sites.outcome == "flipped"]) == [result.sites[1]]
    assert result.grg.num_sites == 5
    assert gt.polarize(FIVE, "AgNAC", high_confidence=True).sites[1].outcome == "unknown"
    dropped = gt.polarize(FIVE, "AgNAC", drop_unresolved=True).grg
    assert dropped.sites_position.tolist() == [1, 2]
    assert gt.validate(dropped, FIVE, ancestral="AgNAC", drop_unresolved=True).ok
    assert not gt.validate(dropped, FIVE, ancestral="AgNAC").ok
    assert not gt.validate(
        dropped.delete_mutations([0]), FIVE, ancestral="AgNAC", drop_unresolved=True
    )


@pytest.mark.parametrize("letter", "N.-RYnx")
def test_unknown_letters(letter):
    assert gt.polarize(FIVE, f"{letter}AAAA").sites[0].outcome == "unknown"


def test_every_form_of_ancestral_source_agrees():
    expected = gt.polarize(FIVE, "AGGNN").grg
    for source in (
        b"AGGNN",
        {3: "G", 2: "g", 1: None},
        ([3.0, 2.0], "GG"),
        [np.array([2, 3]), ["G", "G"]],
    ):
        assert gt.polarize(FIVE, source).grg == expected
    assert gt.polarize(FIVE, "NAGGNN", zero_based=True).grg == expected


@pytest.mark.parametrize(
    "source", [5, "", ([1], []), {1.5: "A"}, {1: 7}, ([1, 1], "AG"), "no/such.fa", b">1\nACGT"]
)
def test_bad_ancestral_sources(source):
    with pytest.raises(gt.GRGError):
        gt.polarize(FIVE, source)


def test_other_alts_and_missing_calls_stay():
    grg = twins.make_grg(6, NODES, [(1, "A", "G", 6, 5), (1, "A", "T", 2, 5)])
    assert twins.sites_of(gt.polarize(grg, "G").grg) == {
        (1, "G"): {"A": {3, 4}, "T": {2}, None: {5}}
    }


def test_a_flip_that_leaves_no_carriers_can_be_undone():
    grg = twins.make_grg(2, [[0, 1]], [(1, "A", "G", 2)])
    there = gt.polarize(grg, "G").grg
    assert (there.num_mutations, there.carriers(0).size, there.num_edges) == (1, 0, 0)
    assert gt.polarize(there, "A").grg == grg


def test_only_flipped_times_are_lost(grg, workload):
    result = gt.polarize(grg, workload.sequence).grg
    flipped = np.isin(result.mutations_position, workload.positions)
    assert np.isnan(result.mutations_time[flipped]).all()
    assert np.array_equal(result.mutations_time[~flipped], grg.mutations_time[~flipped])


@pytest.mark.parametrize("letter", "ACGT")
@pytest.mark.parametrize(
    "rows",
    [
        [(1, "A", "G", -1)],
        [(1, "A", "G", 6), (1, "A", "G", 4), (1, "A", "G", 6)],
        [(1, "A", "G", 6, 4), (1, "A", "G", 7, 5)],
        [(1, "A", "G", 8), (1, "A", "T", 7)],
        [(1, "A", "G", 6), (1, "AT", "A", 7)],
    ],
    ids=["uncarried", "repeated", "repeated_missing", "overlapping", "several_refs"],
)
def test_what_grgl_files_may_hold(rows, letter):
    grg = twins.make_grg(6, NODES, rows, ploidy=2)
    result = quietly(gt.polarize, grg, letter).grg
    assert twins.sites_of(result) == twins.polarized(twins.sites_of(grg), 6, {1: letter})[0]
    assert gt.validate(result, grg, ancestral=letter).ok


def test_a_haplotype_with_two_alts_keeps_both():
    grg = twins.make_grg(6, NODES, [(1, "A", "G", 8), (1, "A", "T", 7)])
    assert twins.sites_of(gt.polarize(grg, "G", validate=True).grg) == twins.sites_of(grg)


@pytest.mark.parametrize("letter", "AGT")
def test_unphased_alts_on_one_haplotype_are_a_heterozygote(letter):
    rows = [
        (1, "A", "C", 0),
        (2, "A", "G", 6, 4),
        (2, "A", "T", 7, 4),
        (3, "A", "G", 0),
        (3, "A", "T", 0),
    ]
    grg = twins.make_grg(6, [[0, 2, 4], [2, 1]], rows, ploidy=2, phased=False)
    result = gt.polarize(grg, "C" + 2 * letter).grg
    states = [variant.states().reshape(3, 2) for variant in result.variants()]
    pairs = [["".join(sorted(pair)) for pair in site] for site in states]
    assert pairs == [["AC", "AA", "AA"], ["GT", "GT", "GN"], ["GT", "AA", "AA"]]
    assert grg.allele_counts().ref.tolist() == [5, 0, 0, 4, 4]
    assert not result.phased
    assert gt.validate(result, grg).ok


def test_a_dropped_deletion_beside_a_snv_validates():
    grg = twins.make_grg(6, NODES, [(1, "A", "G", 6), (1, "AT", "A", 7)])
    options = {"ancestral": "A", "drop_unresolved": True}
    assert gt.validate(gt.polarize(grg, **options).grg, grg, **options).ok


def test_listed_positions_that_are_off_by_one_are_refused(grg):
    with pytest.raises(gt.InputError, match="moved by -1"):
        gt.polarize(grg, (grg.sites_position + 1, grg.sites_ref))


def test_sites_that_a_flip_joins():
    grg = twins.make_grg(6, NODES, [(1, "A", "G", 6), (1, "G", "T", 2)])
    result = gt.polarize(grg, "G").grg
    assert gt.validate(result, grg).ok


def test_wrong_coordinates_are_refused(grg, workload):
    with pytest.raises(
        gt.InputError, match=r"only [45]\d% .* 100% do one letter further on.*pass --zero"
    ):
        gt.polarize(grg, "N" + workload.sequence)
    with pytest.raises(gt.InputError, match="leave out --zero-based"):
        gt.polarize(grg, workload.sequence, zero_based=True)
    with pytest.raises(gt.InputError, match="another chromosome"):
        gt.polarize(grg, workload.sequence[::-1])
    sparse = np.full(20_001, "N")
    sparse[grg.sites_position] = grg.sites_ref
    with pytest.raises(gt.InputError, match="pass --zero-based"):
        gt.polarize(grg, "".join(sparse))
    assert (
        gt.polarize(grg, workload.sequence[::-1], allow_mismatch=True).sites.counts()["mismatch"]
        > 99
    )


def test_a_short_sequence_says_how_many_sites_lie_beyond(grg, workload):
    beyond = int(np.sum(grg.sites_position > 15_000))
    with pytest.warns(gt.GRGWarning, match=f"{beyond} of {grg.num_sites} sites lie beyond"):
        assert gt.polarize(grg, workload.sequence[:15_000]).sites.counts()["unknown"] == beyond


def test_the_report_keeps_text_as_text(tmp_path):
    refs = ["A", '=1+"1"', "a\tb\n", "-"]
    grg = twins.make_grg(2, [], [(p, ref, "G", 0) for p, ref in enumerate(refs, 1)])
    gt.polarize(grg, "GAAA", report=tmp_path / "r.tsv", allow_mismatch=True)
    with open(tmp_path / "r.tsv", newline="") as file:
        header, *rows = csv.reader(file, delimiter="\t")
    assert header == [
        "position",
        "old_ref",
        "new_ref",
        "ancestral",
        "outcome",
        "contig",
        "id",
        "alt",
    ]
    assert rows[0] == ["1", "A", "G", "G", "flipped", "", "", "G"]
    assert [row[1] for row in rows[1:]] == ['\'=1+"1"', "a\tb\n", "-"]


def test_real_genomes_there_and_back(shared):
    path = shared("unified_genealogy_2q_108Mb-110Mb.tsz")
    ts, grg = tszip.decompress(path), quietly(gt.from_tree_sequence, path)
    metadata = [
        s.metadata if isinstance(s.metadata, dict) else json.loads(s.metadata) for s in ts.sites()
    ]
    reference = ts.sites_position, [fields["REF"] for fields in metadata]
    ancestral = ts.sites_position, [site.ancestral_state for site in ts.sites()]
    there = gt.polarize(grg, reference)
    gt.validate(there.grg, ts, ancestral=reference).raise_if_failed()
    back = gt.polarize(there.grg, ancestral)
    gt.validate(back.grg, ts, ancestral=ancestral).raise_if_failed()
    assert there.sites.counts()["flipped"] == back.sites.counts()["flipped"] > 1500
    assert twins.sites_of(back.grg) == twins.sites_of(grg)


def test_errors_name_the_real_cause(ts, workload):
    with pytest.raises(gt.InputError, match="is None"):
        gt.polarize(ts, ts.reference_sequence, zero_based=True)
    binary = msprime.sim_mutations(ts, rate=1e-4, model="binary", keep=False, random_seed=1)
    with pytest.raises(gt.InputError, match="alleles are not bases"):
        gt.polarize(binary, workload.sequence)
    for call in (gt.load, gt.from_tree_sequence, lambda path: gt.polarize(ts, path)):
        with pytest.raises(gt.FileAccessError) as caught:
            call("absent.file")
        assert caught.value.errno == errno.ENOENT
