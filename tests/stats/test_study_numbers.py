"""Callable bases, the estimators of Fst, sliding windows and the counts of individuals."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import genomes
import msprime
import numpy as np
import pandas as pd
import pytest
import twins
from cohorts import write_cohort
from conftest import cli, needs, quietly

import grg_tskit as gt
from grg_tskit.core.bases import Bases
from grg_tskit.core.coverage import Coverage

MASK = [(0, 3000), (2500, 4000), (9000, 9001), (12_000, 17_000)]
MERGED = [[0, 4000], [9000, 9001], [12_000, 17_000]]


def simulated(seed=1, length=20_000, individuals=20):
    demography = msprime.Demography.island_model([1e4, 1e4], 2e-5)
    ts = msprime.sim_ancestry(
        {0: individuals, 1: individuals},
        demography=demography,
        sequence_length=length,
        recombination_rate=1e-8,
        random_seed=seed,
    )
    return msprime.sim_mutations(ts, rate=4e-7, random_seed=seed)


@pytest.fixture(scope="module")
def trees():
    return simulated()


@pytest.fixture(scope="module")
def whole(trees):
    return gt.from_tree_sequence(trees, contig="1")


@pytest.fixture(scope="module")
def masked(whole):
    return gt.subset(whole, regions=MASK, validate=True)


def with_gaps(grg, share=0.2, halves=False, phased=True):
    random, calls = np.random.default_rng(1), grg.genotype_matrix().copy()
    gone = random.random((len(calls), grg.num_individuals)) < share
    calls[gone.repeat(2, axis=1)] = -1
    if halves:
        calls[::3][random.random(calls[::3].shape) < 0.05] = -1
    names = [f"n{index}" for index in range(grg.num_individuals)]
    return gt.from_genotypes(
        calls,
        [variant.position for variant in grg.variants()],
        [variant.alleles for variant in grg.variants()],
        phased=phased,
        contig="1",
        individual_names=names,
        populations={name: "PQ"[2 * at // len(names)] for at, name in enumerate(names)},
    )


@pytest.mark.parametrize("seed", range(20))
def test_bases_are_sets(seed):
    random = np.random.default_rng(seed)
    pairs = [np.sort(random.integers(40, size=(seed % 6, 2))) for _ in range(2)]
    sets = [{p for left, right in rows for p in range(left, right)} for rows in pairs]
    first, second = map(Bases.of, pairs)
    for bases, expected in (
        (Bases.union([first, second]), sets[0] | sets[1]),
        (first & second, sets[0] & sets[1]),
        (~first & Bases.of([0, 50]), set(range(50)) - sets[0]),
    ):
        assert {p for row in bases.intervals for p in range(*row)} == expected
        assert np.all(np.diff(bases.bounds) > 0)
        counts = bases.count_between(np.arange(0, 51, 10))
        assert counts.tolist() == [sum(p // 10 == k for p in expected) for k in range(5)]


def test_values_per_base_are_tskits_in_the_mask(trees, whole, masked):
    kept, sets = trees.keep_intervals(MERGED, simplify=False), [range(40), range(40, 80)]
    assert whole.callable_intervals.tolist() == [[0, 20_000]]
    assert masked.callable_intervals.tolist() == MERGED
    windows, bases = [0, 5000, 8000, 20_000], np.array([4000, np.nan, 5001])[:, None]
    for name, options in (
        ("diversity", {}),
        ("segregating_sites", {}),
        ("divergence", {"indexes": [(0, 1)]}),
        ("f2", {"indexes": [(0, 1)]}),
        ("allele_frequency_spectrum", {"polarised": True}),
    ):
        own = sets[:1] if "spectrum" in name else sets
        sums = getattr(kept, name)(own, windows=windows, span_normalise=False, **options)
        for grg, more in (masked, {}), (whole, {"callable": MASK}):
            found = getattr(grg, name)(own, windows=windows, **options, **more)
            np.testing.assert_allclose(found, sums / bases, atol=1e-15)
    assert whole.Tajimas_D(callable=MASK) == pytest.approx(kept.Tajimas_D())
    narrower = masked.stats_table(callable=[(3000, 13_000)])
    assert narrower["callable"].tolist() == [2001]
    assert whole.keep_intervals(MERGED).diversity() == pytest.approx(masked.diversity())
    as_tskit = gt.convert(trees, isolated_as_missing=False).keep_intervals(MERGED, validate=True)
    assert as_tskit.diversity() == pytest.approx(kept.diversity())


@pytest.mark.filterwarnings("ignore::grg_tskit.GRGWarning")
def test_every_edit_carries_the_callable_bases(masked, tmp_path):
    masked.dump(tmp_path / "a.grg")
    assert twins.footer_of((tmp_path / "a.grg").read_bytes())[1]["version"] == 5
    flips = {v.position: v.alleles[1] for v in list(masked.variants())[::3]}
    polarized = gt.polarize(tmp_path / "a.grg", flips, validate=True).grg
    halves = [masked.keep_samples(range(at, at + 40)) for at in (0, 40)]
    for edited in (
        polarized,
        gt.unpolarize(polarized, validate=True).grg,
        gt.optimize(masked),
        gt.remap(masked, [gt.Update(9000, "AT", "A", [0])]).grg,
        gt.add_individuals(*halves, absent="ref", validate=True).grg,
        gt.merge(gt.split(masked, window=1500)),
        gt.subset(masked, population="pop_0"),
        gt.convert(masked, contig="2"),
    ):
        assert edited.callable_intervals.tolist() == MERGED
    assert polarized.diversity() == pytest.approx(masked.diversity())
    part = gt.subset(masked, region=(3500, 13_000))
    assert part.callable_intervals.tolist() == [[3500, 4000], [9000, 9001], [12_000, 13_000]]
    batch = gt.subset(halves[1], regions=[(100, 5000)])
    grown = gt.add_individuals(halves[0], batch, absent="ref", validate=True).grg
    assert grown.callable_intervals.tolist() == MERGED
    sets = [range(40), range(40, 80)]
    assert grown.diversity(sets) == pytest.approx([halves[0].diversity(), batch.diversity()])
    gt.subset(masked, regions=[(5000, 6000)], pass_only=True).dump(tmp_path / "b.grg")
    assert gt.load(tmp_path / "b.grg").callable_intervals.shape == (0, 2)


def test_a_stored_footer_4_opens_whole():
    stored = gt.load(Path(__file__).parents[1] / "data" / "ours_5.3_footer_4.grg")
    assert stored.callable_intervals.tolist() == [[0, 5], [6, 7]]
    assert [variant.position for variant in stored.variants()] == [2, 4, 6]


GVCF = [
    "3 A <NON_REF> . END=9 0/0 ./.",
    "10 A C,<NON_REF> . . 0/1 0/0",
    "11 A <*> . END=19 ./. ./.",
    "20 A . . . 0/0 0/0",
    "21 A . . . ./. ./.",
    "22 A . q . 0/0 0/0",
    "30 ACG A . . 0/1 1/1",
    "40 A <DEL> . END=99 0/0 0/0",
    "50 A . . END=59 0/0 0/0",
]
gvcf = partial(write_cohort, columns="POS REF ALT FILTER INFO")


@pytest.mark.parametrize("form", ["vcf", "bcf", "vcz"])
def test_all_sites_takes_the_bases_that_called_lines_cover(form, tmp_path):
    path = gvcf(tmp_path / f"a.{form}", "a b", *GVCF)
    grg = gt.convert(path, all_sites=True, pass_only=True, validate=True)
    assert grg.callable_intervals.tolist() == [[3, 11], [20, 21], [30, 33], [40, 41], [50, 60]]
    assert grg.diversity() == pytest.approx((6 + 6) / (16 * 12 + 7 * 2))  # of pairs of calls
    assert gt.convert(path).callable_intervals is None
    alone = gt.polarize(path, {10: "C"}, all_sites=True, individuals=["b"], validate=True).grg
    assert alone.callable_intervals[:3].tolist() == [[10, 11], [20, 21], [22, 23]]
    with pytest.raises(gt.InputError, match="needs a cohort"):
        gt.convert(grg, all_sites=True)


@pytest.mark.parametrize("form", ["vcf", "vcf.gz", "bcf", "vcz"])
def test_a_region_has_the_bases_of_the_lines_that_reach_into_it(form, tmp_path):
    far = "70 A . . END=40000 0/0 0/0", "40001 A C . . 0/1 0/0"
    path = gvcf(tmp_path / f"a.{form}", "a b", *GVCF, *far)
    whole = gt.convert(path, all_sites=True)
    for region in (5, 25), (5, 7), (13, 21), (31, 55), (45, 48), (30_000, 50_000):
        cut = quietly(gt.convert, path, all_sites=True, region=region, validate=True)
        expected = [p for row in whole.callable_intervals for p in range(*row)]
        found = [p for row in cut.callable_intervals for p in range(*row)]
        assert found == [p for p in expected if region[0] <= p < region[1]]
        if form == "vcf.gz":
            with ThreadPoolExecutor(1) as pool:
                assert (
                    quietly(gt.convert, path, all_sites=True, region=region, executor=pool) == cut
                )
    assert cut.diversity() == pytest.approx(1 / 2 / 10_002)
    alone = gt.convert(path, all_sites=True, region=(5, 25), individuals=["b"])
    assert alone.callable_intervals[0].tolist() == [10, 11]


def cohort(path, lines, names="a b c d", more_header=""):
    """Each line is a position, an ALT, and the calls."""
    rows = (f"{position} {alt} {calls}" for position, alt, calls in lines)
    return write_cohort(path, names, *rows, columns="POS ALT", header=more_header)


TWO = {"a": "P", "b": "P", "c": "Q", "d": "Q"}


@pytest.mark.parametrize("is_polarized", [False, True])
def test_a_set_is_divided_by_the_bases_at_which_it_has_calls(is_polarized, tmp_path):
    def line(position):
        alt, calls = ("C", "0/1 0/0") if position % 10 == 0 else (".", "0/0 0/0")
        return position, alt, f"{calls} {calls if position <= 50 else './. ./.'}"

    path = cohort(tmp_path / "a.vcf", map(line, range(1, 101)))
    grg = gt.convert(path, all_sites=True, populations=TWO)
    if is_polarized:
        ancestral = {position: "AC"[position % 20 == 0] for position in range(1, 101)}
        grg = gt.polarize(grg, ancestral, validate=True).grg
    assert grg.diversity(["P", "Q"]) == pytest.approx([0.05, 0.05])
    assert grg.divergence(["P", "Q"]) == pytest.approx(0.0375)
    table = grg.stats_table(["P", "Q"], window=51, step=51)
    assert table["callable"].tolist() == [50, 50]
    np.testing.assert_allclose(table["pi.P"], [0.05, 0.05])
    np.testing.assert_allclose(table["pi.Q"], [0.05, np.nan])
    np.testing.assert_allclose(table["divergence.P.Q"], [0.0375, np.nan])
    for alone in (
        gt.subset(grg, population="Q", validate=True),
        gt.convert(path, all_sites=True, individuals=["c", "d"]),
    ):
        assert alone.callable_intervals.tolist() == [[1, 51]]
        assert alone.diversity() == pytest.approx(0.05)


@pytest.mark.parametrize("alt", ["C", ".", "<NON_REF>", "<*>"])
def test_every_step_keeps_who_was_called(alt, tmp_path):
    """Q has calls at five of the ten bases, of which one varies."""
    lines = [(1, "C", "0|1 0|0 0|1 0|0")]
    lines += [(at, alt, f"0|{int(alt == 'C')} 0|0 .|. .|.") for at in range(2, 7)]
    lines += [(at, ".", "0|0 0|0 0|0 0|0") for at in range(7, 11)]
    path = cohort(tmp_path / "a.vcf", lines)
    gt.convert(path, all_sites=True, populations=TWO, validate=True).dump(tmp_path / "a.grg")
    grg = gt.load(tmp_path / "a.grg")
    assert gt.validate(grg, path, strict=True).ok
    halves = [gt.subset(grg, population=name, keep_sites=True) for name in "PQ"]
    for edited in (
        grg,
        gt.subset(grg, exclude=["b"], validate=True),
        gt.subset(grg, population="Q", validate=True),
        gt.convert(grg, individuals=["a", "c", "d"], validate=True),
        gt.merge(gt.split(grg, window=4)),
        gt.optimize(grg),
        gt.add_individuals(*halves, absent="ref", validate=True).grg,
    ):
        assert edited.diversity("Q") == pytest.approx(0.1)
    assert gt.subset(grg, region=(1, 10)).diversity("Q") == pytest.approx(0.125)
    assert gt.subset(grg, max_missing=0.1, validate=True).diversity("P") == pytest.approx(0.1)
    with pytest.raises(gt.InputError, match="picked among the variants"):
        gt.polarize(grg, {1: "C"}, drop_unresolved=True, validate=True).grg.diversity()

    def entropy(x, n):  # It is undefined for no copies, however many the calls are.
        return -x / n * np.log(x / n)

    grg = gt.polarize(grg, ref_is_ancestral=True).grg
    found = grg.sample_count_stat(["P"], entropy, 1, polarised=True, strict=False, with_called=True)
    assert found == pytest.approx(entropy(1, 4) * (6 if alt == "C" else 1) / 10)


def test_an_indels_missing_calls_are_not_those_of_its_first_base(tmp_path):
    lines = [(1, "C", "0|1 0|0 0|1 0|0"), (2, ".", "0|0 0|0 0|0 0|0"), (2, "G", "0|1 0|0 .|. .|.")]
    path = cohort(tmp_path / "a.vcf", [*lines, (3, ".", "0|0 0|0 0|0 0|0")])
    path.write_text(path.read_text().replace("A\tG", "AT\tA"))
    grg = gt.convert(path, all_sites=True, populations=TWO)
    for edited in grg, gt.subset(grg, population="Q", validate=True):
        assert edited.diversity("Q") == pytest.approx(0.5 / 3)


def test_a_block_reaches_past_variants_into_a_region(tmp_path):
    lines = [(1, "<*>", "0/0 0/0"), (45_000, "C", "0/1 0/0"), (50_010, "C", "0/1 0/0")]
    path = cohort(tmp_path / "a.vcf", lines, "a b")
    path.write_text(path.read_text().replace("<*>\t.\t.\t.", "<*>\t.\t.\tEND=60000"))
    grg = gt.convert(path, all_sites=True, region=(50_000, 50_100))
    assert grg.callable_intervals.tolist() == [[50_000, 50_100]]


def test_a_mask_counts_past_the_outermost_sites(tmp_path):
    path = cohort(tmp_path / "a.vcf", [(at, "C", "0/1 0/0") for at in (401, 500)], "a b")
    grg, mask = gt.convert(path), [(1, 1001)]
    for masked, more in (grg, {"callable": mask}), (gt.subset(grg, regions=mask), {}):
        assert masked.diversity(**more) == pytest.approx(0.001)
        assert masked.diversity(windows=[1, 1001], **more) == pytest.approx([0.001])
        assert masked.stats_table(window=500, **more)["callable"].tolist() == [499, 500, 1]
    with pytest.raises(gt.InputError, match="no end"):
        grg.diversity(callable=[(401, np.inf)])


def test_all_bases_are_those_of_the_region_the_contig_or_whole_windows(tmp_path):
    rows = "401 0/1 0/0", "500 0/1 0/0"
    endless = write_cohort(tmp_path / "a.vcf", "a b", *rows, columns="POS")
    path = write_cohort(tmp_path / "b.vcf", "a b", *rows, columns="POS", lengths={"1": 2000})
    grg = gt.convert(path)
    with pytest.raises(gt.InputError, match="callable bases are not known"):
        grg.diversity()
    table = grg.stats_table()
    assert np.isnan([table["pi.all"], table["callable"]]).all()
    assert table["segregating_sites.all"].tolist() == [2]
    for whole in grg, gt.merge(gt.split(grg, window=50)):
        assert whole.diversity(callable="all") == pytest.approx(1 / 2000)
    for part in gt.convert(endless, region=(301, 801)), gt.subset(grg, region=(301, 801)):
        assert part.diversity(callable="all") == pytest.approx(1 / 500)
    table = gt.convert(endless).stats_table(window=200, callable="all")
    assert table["pi.all"].tolist() == pytest.approx([0, 0, 1 / 200])
    assert np.isnan(gt.convert(endless).stats_table(callable="all")["pi.all"]).all()


def test_a_mask_counts_a_scaffold_with_no_line_but_not_a_contig_that_was_not_read(tmp_path):
    rows = (f"{contig} {position} A C 0/1 0/0" for contig in "12" for position in (1, 1000))
    genome = gt.convert(write_cohort(tmp_path / "a.vcf", "a b", *rows), folder=tmp_path / "g")
    mask = {"1": [(1, 1001)], "2": [(1, 1001)], "3": [(1, 2001)], "X": [(1, 10**8)]}
    assert genome.diversity(callable=mask) == pytest.approx(2 / 4000)
    assert genome.diversity(callable=mask, contigs=["1", "2"]) == pytest.approx(2 / 2000)
    chosen = gt.optimize(
        gt.convert(genome, contigs=["1"], folder=tmp_path / "c"), folder=tmp_path / "o"
    )
    assert chosen.diversity(callable=mask) == pytest.approx(1 / 1000)
    (bed := tmp_path / "m.bed").write_text("1 0 1000\n2 0 1000\n3 0 2000\nX 0 100000000\n")
    kept = gt.optimize(gt.subset(genome, regions=bed, folder=tmp_path / "s"), folder=tmp_path / "k")
    assert kept.diversity() == kept.diversity(callable=mask) == pytest.approx(2 / 4000)
    assert kept.diversity(callable=mask | {"3": [(1001, 9000)]}) == pytest.approx(2 / 3000)
    for given in "g --callable", "g --regions", "a.vcf --callable", "a.vcf --regions":
        found = json.loads(cli(f"stats {tmp_path}/{given} {bed} --json").out)["columns"]
        assert found["callable"] == [4000], given


def test_dropping_many_badly_called_variants_leaves_no_value_per_base(tmp_path):
    def filtered(num_bad):
        calls = ["0/1 ./."] * num_bad + ["0/1 0/0"] * (1000 - num_bad)
        rows = (f"1 {10 * site + 1} A C {row}" for site, row in enumerate(calls))
        path = write_cohort(tmp_path / "a.vcf", "a b", *rows)
        return gt.subset(path, regions=[(1, 10_001)], max_missing=0.1, validate=True)

    assert filtered(20).diversity() == pytest.approx(980 / 2 / 9980)
    with pytest.raises(gt.InputError, match="picked among the variants"):
        filtered(21).diversity()
    rows = (
        f"1 {at} A {'.C'[at % 2]} 0/{at % 2} {'./.' if at > 10 else '0/0'}" for at in range(1, 21)
    )
    grg = gt.convert(write_cohort(tmp_path / "b.vcf", "a b", *rows), all_sites=True)
    assert gt.subset(grg, max_missing=0.1).diversity() == pytest.approx(1 / 4)


def test_the_invariant_cell_shrinks_with_the_variable_sites_that_are_left_out(tmp_path):
    rows = (f"1 {at} A C 0/1 {'./.' if at == 20 else '0/0'}" for at in range(1, 21))
    path = write_cohort(tmp_path / "a.vcf", "a b", *rows, lengths={"1": 1020})
    grg = quietly(gt.polarize, path, dict.fromkeys(range(1, 16), "A")).grg
    for polarised, kept in (False, 19), (True, 15):
        cells = quietly(
            grg.write_dadi, tmp_path / f"{kept}.fs", polarised=polarised, callable="all"
        )
        assert cells[:2].tolist() == pytest.approx([50 * kept, kept])


@pytest.mark.parametrize("name", ["b.vcf", "b.bcf", "b.pgen", "b.vcz", "b.trees"])
def test_an_export_gives_the_same_diversity_when_it_is_read_back(tmp_path, name):
    rows = "1 5 A C 0|1 0|0 0|0", "1 31 A C 0|0 0|0 1|1"
    path = write_cohort(tmp_path / "a.vcf", "a b out", *rows, lengths={"1": 100})
    gt.polarize(path, outgroup=["out"]).grg.dump(tmp_path / "a.grg")
    assert cli(f"export {tmp_path}/a.grg {tmp_path}/{name}").status == 0
    assert quietly(gt.convert, tmp_path / name, validate=True).diversity(
        callable="all"
    ) == pytest.approx(0.005)


def test_a_filter_on_kind_takes_a_deletions_bases_out_but_not_a_snvs_under_it(tmp_path):
    lines = "1 A . . END=100 0/0 0/0", "10 ACGT A . . 0/1 0/0", "12 G T . . 0/1 0/0"
    grg = gt.convert(gvcf(tmp_path / "a.vcf", "a b", *lines), all_sites=True)
    snvs = gt.subset(grg, snvs=True, validate=True)
    assert snvs.callable_intervals.tolist() == [[1, 10], [12, 13], [14, 101]]


def test_trees_are_callable_where_a_sample_is_not_isolated(trees):
    tables = trees.keep_intervals([(5000, 15_000)], simplify=False).dump_tables()
    edges = tables.edges.copy()
    tables.edges.clear()
    for edge in edges:  # The second population ends at 10,000.
        right = min(edge.right, 10_000) if 40 <= edge.child < 80 else edge.right
        if edge.left < right:
            tables.edges.append(edge.replace(right=right))
    tables.sort()
    tables.build_index()
    tables.compute_mutation_parents()
    tables.delete_sites([m.site for m in tables.mutations if 40 <= m.node < 80])
    grg = gt.convert(tables.tree_sequence(), validate=True)
    assert grg.callable_intervals.tolist() == [[5000, 15_000]]
    sums = grg.diversity(["pop_0", "pop_1"], span_normalise=False)
    assert grg.diversity(["pop_0", "pop_1"]) == pytest.approx(sums / [10_000, 5000])
    shifted = gt.convert(trees, position_transform=lambda x: x + 1, validate=True)
    assert shifted.diversity() == pytest.approx(trees.diversity())
    assert gt.convert(shifted.to_tree_sequence(), validate=True).callable_intervals is None


@pytest.mark.parametrize("fault", ["within", "among", "beside", "without"])
def test_the_proof_catches_wrong_callable_bases(fault, tmp_path, monkeypatch):
    lines = "1 A . . END=9 0/0 ./.", "10 A C . . 0/1 0/0", "11 A . q END=50 0/0 0/0"
    grg = gt.convert(gvcf(tmp_path / "a.vcf", "a b", *lines), all_sites=True)
    batch = gt.convert(gvcf(tmp_path / "b.vcf", "c d", *lines), all_sites=True)
    assert not gt.validate(gt.subset(grg, regions=[(1, 20)]), tmp_path / "a.vcf", strict=True)
    edit = {
        "within": partial(gt.subset, grg, regions=[(1, 20)]),
        "among": partial(gt.subset, grg, individuals=["b", "a"]),
        "beside": partial(gt.add_individuals, grg, batch),
        "without": partial(gt.subset, grg, pass_only=True),
    }[fault]
    monkeypatch.setattr(Coverage, fault, lambda self, *_: self)
    with pytest.raises(gt.ValidationError, match="who has a call"):
        edit(validate=True)


def test_a_node_that_is_no_sample_is_callable_where_it_is_in_the_trees(trees):
    node = trees.first().parent(0)
    grg = quietly(gt.convert, trees, samples=[node], validate=True)
    bases = sum(tree.span for tree in trees.trees() if not tree.is_isolated(node))
    assert np.diff(grg.callable_intervals).sum() == bases


def test_a_correction_to_ref_makes_its_base_callable(tmp_path):
    lines = [(1, "C", "0/1 0/0"), (2, "C", "0/1 ./."), (3, ".", "./. ./.")]
    grg = gt.convert(cohort(tmp_path / "a.vcf", lines, "a b"), all_sites=True)
    updates = cohort(tmp_path / "u.vcf", [(2, ".", "0/0 0/0"), (3, ".", "0/0 0/0")], "a b")
    corrected = gt.remap(grg, updates, validate=True).grg
    assert corrected.divergence([["a"], ["b"]]) == pytest.approx(0.5 / 3)


def test_all_bases_are_not_those_that_a_line_says_were_not_called(tmp_path):
    lines = (
        "1 A C . . 0/1 0/0",
        "11 A . . END=50 ./. ./.",
        "51 A . . END=100 0/0 ./.",
        "60 A C . . 0/1 0/1",
    )
    grg = gt.convert(gvcf(tmp_path / "a.vcf", "a b", *lines, lengths={"1": 100}), validate=True)
    assert grg.diversity([["a"], ["b"]], callable="all") == pytest.approx([2 / 60, 1 / 11])


def test_a_region_inside_a_block_has_the_blocks_ploidy(tmp_path):
    path = gvcf(tmp_path / "a.vcf", "a b", "10 A C . . 0|1 0|0", "11 A <*> . END=100 .|. 0|0")
    grg = quietly(gt.convert, path, all_sites=True, region=(20, 60), validate=True)
    assert grg.ploidy == 2 and grg.diversity() == 0


def test_a_site_goes_if_an_added_line_failed_there(tmp_path):
    lines = "1 A G q . 1|0 0|0", "2 A <*> . END=9 0|0 0|0"
    grg = gt.convert(gvcf(tmp_path / "a.vcf", "a b", *lines), all_sites=True)
    grown = gt.add_individuals(grg, gvcf(tmp_path / "b.vcf", "c", "1 AAA A . . 0|1")).grg
    assert quietly(gt.subset, grown, pass_only=True, validate=True).num_sites == 0


def test_all_sites_takes_a_file_that_gives_every_base_an_alt(tmp_path):
    lines = [(at, "C", "0/1 0/0" if at == 7 else "0/0 0/0") for at in range(1, 51)]
    grg = gt.convert(cohort(tmp_path / "a.vcf", lines, "a b"), all_sites=True, validate=True)
    assert grg.diversity() == pytest.approx(0.5 / 50)
    with pytest.raises(gt.InputError, match="found no invariant line"):
        gt.convert(cohort(tmp_path / "b.vcf", lines[::2], "a b"), all_sites=True)


def test_all_sites_is_refused_for_a_cohort_of_variants(tmp_path):
    with pytest.raises(gt.InputError, match="found no invariant line"):
        gt.convert(cohort(tmp_path / "a.vcf", [(4, "C", "0/1 0/0")], "a b"), all_sites=True)


@pytest.mark.parametrize("ending", ["vcf", "bcf", "pgen", "vcz"])
@pytest.mark.parametrize("is_genome", [False, True])
def test_all_sites_is_refused_for_an_export_although_it_has_an_invariant_line(
    ending, is_genome, tmp_path
):
    lines = [(3, ".", "0/0 0/0"), (4, "C", "0/1 0/0"), (5, ".", "./. 0/0")]
    grg = gt.convert(cohort(tmp_path / "a.vcf", lines, "a b"), all_sites=True)
    grg.export(exported := tmp_path / f"out.{ending}")
    assert gt.validate(grg, exported, strict=True).ok
    folder = {"folder": tmp_path / "genome"} if is_genome else {}
    with pytest.raises(gt.InputError, match="was exported by grg-tskit"):
        gt.convert(exported, all_sites=True, **folder)


def test_a_block_whose_length_is_in_its_calls(tmp_path):
    declared = '##FORMAT=<ID=LEN,Number=1,Type=Integer,Description="">\n'
    path = cohort(
        tmp_path / "a.vcf", [(4, "<*>", "0/0:6 0/0:6"), (10, "C", "0/1 0/0")], "a b", declared
    )
    path.write_text(path.read_text().replace("\tGT\t0/0:6", "\tGT:LEN\t0/0:6"))
    assert gt.convert(path, all_sites=True).callable_intervals.tolist() == [[4, 11]]


def test_a_failing_block_does_not_count_for_a_line_at_its_position(tmp_path):
    path = gvcf(tmp_path / "a.vcf", "a b", *GVCF, "70 A . q END=900 0/0 0/0", "70 A . . . 0/0 0/0")
    grg = gt.convert(path, all_sites=True, pass_only=True)
    assert grg.callable_intervals[-1].tolist() == [70, 71]


def test_a_gvcf_names_its_own_ancestral_alleles(tmp_path):
    path = gvcf(tmp_path / "a.vcf", "a b", GVCF[0], "10 A C,<NON_REF> . AA=C 0/1 0/0", *GVCF[2:])
    grg = gt.polarize(path, path, validate=True).grg
    assert [v.alleles[:2] for v in grg.variants() if v.position == 10] == [("C", "A")]


def test_the_gap_between_merged_regions_is_not_callable(whole):
    parts = [gt.subset(whole, region=region) for region in ((0, 4000), (12_000, 17_000))]
    merged = gt.merge(parts)
    assert merged.callable_intervals.tolist() == [[0, 4000], [12_000, 17_000]]
    assert merged.diversity() == pytest.approx(whole.diversity(callable=merged.callable_intervals))
    beside = gt.subset(whole, region=(4000, 12_000))
    assert gt.merge([*parts, beside]).callable_intervals.tolist() == [[0, 17_000]]


def test_adding_keeps_the_calls_of_a_side_of_all_sites(tmp_path):
    def side(names, variant):
        lines = [(at, ".", "0/0 0/0") for at in range(1, 11)]
        lines[variant - 1] = variant, "C", "1/1 1/1"
        return gt.convert(cohort(tmp_path / "a.vcf", lines, names), all_sites=True, populations=TWO)

    graph, batch = side("a b", 3), side("c d", 7)
    grown = gt.add_individuals(graph, batch, validate=True).grg
    assert grown.divergence(["P", "Q"]) == pytest.approx(0.2)
    region = gt.convert(cohort(tmp_path / "b.vcf", [(4, "C", "0/1")], "e"), region=(2, 6))
    with pytest.raises(gt.InputError, match="--absent ref"):
        gt.add_individuals(region, graph, validate=True).grg.diversity(callable="all")
    grown = gt.add_individuals(region, graph, absent="ref", validate=True).grg
    assert grown.diversity(["e"], callable="all") == pytest.approx(1 / 4)


def test_a_haplotype_with_two_alts_counts_as_its_genotype(tmp_path):
    lines = [(5, "C", "1|1 0|0 1|0 0|0"), (5, "G", "1|0 0|1 1|0 0|0")]
    grg = quietly(gt.convert, cohort(tmp_path / "a.vcf", lines), populations=TWO)
    [variant] = quietly(lambda: list(grg.variants()))
    plain = gt.from_genotypes(
        variant.genotypes.reshape(1, 4, 2),
        [5],
        [variant.alleles],
        individual_names=list(TWO),
        populations=TWO,
    )
    assert grg.segregating_sites(span_normalise=False) == pytest.approx(2)
    for fst in "hudson", "weir-cockerham":
        found, expected = (
            g.stats_table(["P", "Q"], fst=fst, callable=[(1, 9)]) for g in (grg, plain)
        )
        for name in "pi.P", "pi.Q", "divergence.P.Q", "Fst.P.Q":
            assert found[name] == pytest.approx(expected[name])


@pytest.mark.parametrize("name", ["a.vcf", "a.vcf.gz"])
def test_pieces_and_genomes_have_the_same_bases(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    invariant = "1\t1\t.\tA\t.\t.\t.\t.\tGT:DP" + "\t0|0:0" * 6
    genomes.write(tmp_path / name, [invariant, *genomes.lines("1"), *genomes.lines("2", ["{}/{}"])])
    Path("mask.bed").write_text("chr1\t0\t1000000000\n")
    genome = quietly(gt.convert, name, folder="g", all_sites=True, validate=True)
    places = sorted(set(genomes.POSITIONS))
    for grg in genome.values():
        assert grg.provenances[0]["parameters"]["num_pieces"] > 1
        assert [p for row in grg.callable_intervals for p in range(*row)] == places
    assert genome.stats_table()["callable"].tolist() == [2 * len(places)]
    with pytest.warns(gt.GRGWarning, match="no contig 2, so no base there is callable"):
        assert genome.diversity(callable="mask.bed") == pytest.approx(genome["1"].diversity())
    cut = quietly(gt.subset, name, folder="h", regions="mask.bed", validate=True)
    assert cut["1"].callable_intervals.tolist() == [[1, 10**9 + 1]]
    assert len(cut["2"].callable_intervals) == 0
    with pytest.raises(gt.InputError, match="a mapping from contig"):
        genome.diversity(callable=[(0, 10)])
    with pytest.raises(gt.InputError, match="has no contig 2; it has chr1"):
        genome["2"].diversity(callable="mask.bed")
    each = [genome[contig].individual_table()["heterozygous"] for contig in genome]
    assert genome.individual_table()["heterozygous"].tolist() == sum(each).tolist()


def test_a_block_that_reaches_over_the_next_pieces_line_gives_what_one_piece_does(tmp_path):
    lines = "49999990 A . . END=50000020 0/0 0/0", "50000010 A C . . 0/1 ./."
    path = gvcf(tmp_path / "a.vcf", "a b", *lines)
    [grg] = gt.convert(path, all_sites=True, folder=tmp_path / "g", validate=True).values()
    assert grg.diversity(["b"], [49_999_990, 50_000_010, 50_000_011]).tolist() == pytest.approx(
        [0, np.nan], nan_ok=True
    )


@pytest.mark.parametrize("block", [(49_999_990, 50_000_030), (50_000_001, 50_000_008)])
def test_pieces_keep_who_is_uncalled_in_a_block_of_a_file_of_variants(block, tmp_path):
    variants = [f"{position} A C . . 0/1 0/1" for position in (5, 50_000_010)]
    lines = variants[0], f"{block[0]} A <*> . END={block[1]} 0/0 ./.", variants[1]
    path = gvcf(tmp_path / "a.vcf", "a b", *lines)
    graphs = [gt.convert(path, validate=True)]
    if block[1] < 50_000_010:
        files = (tmp_path / "b.vcf", lines[:1]), (tmp_path / "c.vcf", lines[1:])
        graphs.append(gt.merge([gt.convert(gvcf(name, "a b", *own)) for name, own in files]))
    batch = gvcf(tmp_path / "z.vcf", "z", f"{block[1]} A C . . 0/1")
    for grg in graphs:
        grown = gt.add_individuals(grg, batch, absent="ref", validate=True).grg
        [site] = grown.variants(left=block[1], right=block[1] + 1)
        assert site.genotypes[:4].tolist() == [0, 0, -1, -1]


def test_missing_calls_do_not_bias_diversity(whole):
    gapped, span = with_gaps(whole, 0.4), [0, 20_000]
    found = gapped.diversity(["P", "Q"], span, callable=MASK)
    assert found == pytest.approx(
        whole.diversity(["pop_0", "pop_1"], span, callable=MASK), rel=0.02
    )
    found = gapped.divergence(["P", "Q"], windows=span, callable=MASK)
    assert found == pytest.approx(whole.divergence(["pop_0", "pop_1"], callable=MASK), rel=0.02)


@pytest.mark.parametrize(("window", "step"), [(5000, 2000), (3000, 3000), (1000, 7000)])
def test_a_sliding_window_is_that_window_alone(masked, window, step):
    sets = ["pop_0", "pop_1"]
    table = masked.stats_table(sets, window=window, step=step, fst="weir-cockerham")
    assert table["left"].tolist() == list(range(0, 20_000, step))
    assert table["right"].tolist() == np.minimum(table["left"] + window, 20_000).tolist()
    assert set(table["Fst_method"]) == {"weir-cockerham"}
    for row, ends in enumerate(zip(table["left"], table["right"], strict=True)):
        for name, alone in (
            ("pi.pop_0", masked.diversity("pop_0", ends)),
            ("Tajimas_D.pop_1", masked.Tajimas_D("pop_1", ends)),
            ("Fst.pop_0.pop_1", masked.Fst(sets, windows=ends, method="weir-cockerham")),
        ):
            assert table[name][row] == pytest.approx(alone[0], nan_ok=True)


def test_the_command_prints_na_where_nothing_is_callable(whole, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    whole.dump("a.grg")
    Path("mask.bed").write_text("1\t0\t100\n")
    line = "stats a.grg --population pop_0 --population pop_1 --callable mask.bed --fst hudson"
    rows = cli(f"{line} --window 10000 --step 5000 --plot a.png").out.splitlines()
    assert rows[0].endswith("Fst.pop_0.pop_1\tFst_method\tcallable")
    assert rows[1].endswith("\thudson\t100")
    assert rows[2].split("\t") == ["1", "5000", "15000", *["NA"] * 10, "hudson", "0"]
    assert "needs --window" in cli(f"{line} --step 5").err


def plink(grg, *words):
    quietly(grg.write_vcf, "a.vcf")
    people = grg.individual_table()
    rows = zip(people["individual"], people["population"], strict=True)
    Path("pop.tsv").write_text("#IID\tPOP\n" + "".join(f"{a}\t{b}\n" for a, b in rows))
    line = ["plink2", "--vcf", "a.vcf", "--vcf-half-call", "m", "--pheno", "pop.tsv", "--out", "o"]
    subprocess.run([*line, *words], check=True, capture_output=True)


@needs("plink2")
@pytest.mark.parametrize("share", [0, 0.3, 0.9])
@pytest.mark.parametrize(("method", "theirs"), [("hudson", "hudson"), ("weir-cockerham", "wc")])
def test_fst_is_plinks(whole, share, method, theirs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grg = with_gaps(whole, share, halves=theirs == "wc", phased=share == 0)
    assert grg.num_mutations > grg.num_sites
    plink(grg, "--fst", "POP", f"method={theirs}")
    expected = pd.read_table("o.fst.summary").iloc[0, 2]
    assert grg.Fst(["P", "Q"], method=method) == pytest.approx(expected, rel=1e-5)
    flips = {v.position: v.alleles[1] for v in list(grg.variants())[::3]}
    flipped = gt.polarize(grg, flips).grg
    assert flipped.Fst(["P", "Q"], method=method) == pytest.approx(expected, rel=1e-5)


def test_fst_refuses_what_it_cannot_estimate(whole):
    with pytest.raises(gt.InputError, match="whole diploid"):
        whole.Fst([[0, 1, 2], [4, 5]], method="weir-cockerham")
    with pytest.raises(gt.InputError, match="must be 'tskit' or"):
        whole.stats_table(fst="nei")


@needs("plink2")
@pytest.mark.parametrize("phased", [True, False])
def test_individuals_are_counted_as_in_plink(whole, phased, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grg = with_gaps(whole, halves=True, phased=phased)
    plink(grg, "--sample-counts", "cols=het,homalt,missing")
    theirs, ours = pd.read_table("o.scount"), grg.individual_table()
    assert ours["heterozygous"].tolist() == theirs["HET_CT"].tolist()
    assert ours["homozygous_alt"].tolist() == theirs["HOM_ALT_CT"].tolist()
    assert ours["missing"].tolist() == theirs["MISSING_CT"].tolist()


def counted_slowly(grg):
    counts = np.zeros((4, grg.num_individuals), int)
    for variant, ancestral in zip(grg.variants(), grg.sites_ancestral, strict=True):
        for who, call in enumerate(variant.genotypes.reshape(-1, grg.ploidy).tolist()):
            if -1 in call:
                counts[2, who] += 1
            elif len(set(call)) > 1:
                counts[0, who] += 1
            elif call[0] and len(call) > 1:
                counts[1, who] += 1
            called = [variant.alleles[allele] for allele in call if allele >= 0]
            counts[3, who] += sum(bool(ancestral) and a not in (ancestral, "*") for a in called)
    return counts.tolist()


@pytest.mark.parametrize("ploidy", [1, 2, 3])
def test_individual_counts_are_those_of_the_genotypes(ploidy):
    random = np.random.default_rng(ploidy)
    calls = (random.random((60, 300, ploidy)) < random.random((60, 1, 1))).astype(int)
    calls[::4][random.random((15, 300)) < 0.1] = -1
    calls[::5][random.random((12, 300, ploidy)) < 0.1] = 2
    calls[::7][random.random((9, 300, ploidy)) < 0.1] = -1
    alleles = [("A", "C", "G*"[site % 2])[: 2 + (site % 5 == 0)] for site in range(60)]
    grg = gt.optimize(gt.from_genotypes(calls, range(1, 61), alleles))
    polarized = gt.polarize(grg, {p: "ACN"[p % 3] for p in range(1, 61)}, allow_mismatch=True).grg
    for each in grg, polarized, gt.unpolarize(polarized).grg:
        found = [column.tolist() for column in list(each.individual_table().values())[2:6]]
        expected = counted_slowly(each)
        if each is grg:
            expected[3] = [np.nan] * grg.num_individuals
        np.testing.assert_equal(found, expected)
    assert polarized.individual_table()["derived"].min() > 0


def test_a_haploid_call_is_neither_missing_nor_homozygous(tmp_path):
    cohort(tmp_path / "a.vcf", [(5, "C", "1 1/1"), (6, "C", ". 0/1")], "a b")
    table = gt.polarize(tmp_path / "a.vcf", {5: "A", 6: "C"}).grg.individual_table()
    found = [column.tolist() for column in list(table.values())[2:6]]
    assert found == [[0, 1], [0, 1], [1, 0], [1, 3]]
