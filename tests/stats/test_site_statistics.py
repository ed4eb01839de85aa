import itertools

import genomes
import numpy as np
import pytest
from conftest import quietly

import grg_tskit as gt

WITHIN = ["diversity", "segregating_sites", "Tajimas_D"]
ACROSS = {"divergence": 2, "Fst": 2, "f2": 2, "f3": 3, "f4": 4}


def same(found, expected):
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-11)


def assert_as_tskit(grg, ts):
    ours = np.array_split(np.random.default_rng(1).permutation(ts.num_samples), 4)
    ours = [ids if len(ids) else np.array([0]) for ids in ours]
    theirs, length = [ts.samples()[ids] for ids in ours], ts.sequence_length
    is_whole = np.all(ts.sites_position % 1 == 0)  # Otherwise the sites have moved.
    for windows in [None, np.linspace(0, length, 4)][: 1 + is_whole]:
        for name in WITHIN:
            how = {"windows": windows} | ({} if name == "Tajimas_D" else {"span_normalise": False})
            for a, b in (None, None), (ours, theirs), (ours[0], theirs[0]), (ours[:1], theirs[:1]):
                found, expected = getattr(grg, name)(a, **how), getattr(ts, name)(b, **how)
                if name == "Tajimas_D":
                    # It is 0/0 in sets of under four, and tskit's 9n(n-1) overflows 32 bits.
                    is_sound = (3 if a is None else 15) < ts.num_samples < 20_000
                    found, expected = np.where(is_sound, found, 0), np.where(is_sound, expected, 0)
                same(found, expected)
        for name, size in ACROSS.items():
            tuples = [(3, 1, 0, 2)[:size], (0, 0, 1, 1)[:size]]
            for count, indexes in (size, None), (4, tuples), (4, tuples[0]), (4, tuples[:1]):
                how = {"indexes": indexes, "windows": windows, "span_normalise": bool(is_whole)}
                same(
                    getattr(grg, name)(ours[:count], **how),
                    getattr(ts, name)(theirs[:count], **how),
                )


def test_awkward_inputs_give_what_tskit_gives(awkward):
    """tskit's statistics take an isolated sample to have the ancestral allele."""
    grg = quietly(gt.from_tree_sequence, awkward, isolated_as_missing=False)
    assert_as_tskit(grg, awkward)


def test_polarizing_changes_none_of_them(ts, grg, workload):
    assert_as_tskit(gt.polarize(grg, workload.sequence).grg, ts)
    same(grg.diversity(windows="sites"), ts.diversity(windows="sites"))
    same(grg.Fst(["pop_0", "pop_1"]), ts.Fst([ts.samples(0), ts.samples(1)]))
    same(*(grg.diversity(None, w, span_normalise=False) for w in ([-1e300, 1e300], [0, 20_000])))


def twin(matrices, sets):
    """Each statistic as a mean over draws of distinct called samples."""
    sums, called = dict.fromkeys([*WITHIN, *ACROSS, "Fay_Wus_H", "within", "between"], 0.0), 0

    def mean(f, *groups):
        draws = itertools.product(*(itertools.permutations(g, k) for g, k in groups))
        values = [f(*sum(draw, ())) for draw in draws]
        return np.mean(values) if values else 0

    def f4(a, b, c, d):
        return int(a == c != b and a != d) - int(a == d != b and a != c)

    for row in itertools.chain(*matrices):
        a, b, c, d = ([g for g in row[ids].tolist() if g >= 0] for ids in sets)
        pi, between = mean(int.__ne__, (a, 2)), mean(int.__ne__, (a, 1), (b, 1))
        sums["diversity"] += pi
        sums["divergence"] += between
        sums["f2"] += mean(lambda p, q, r, s: f4(p, r, q, s), (a, 2), (b, 2))
        sums["f3"] += mean(lambda p, q, r, s: f4(p, r, q, s), (a, 2), (b, 1), (c, 1))
        sums["f4"] += mean(f4, (a, 1), (b, 1), (c, 1), (d, 1))
        if (n := len(a)) > 1:
            sums["segregating_sites"] += (sites := len(set(a)) - 1)
            sums["Tajimas_D"] += pi - sites / sum(1 / i for i in range(1, n))
            called += sites * n
            derived = [a.count(g) for g in set(a) - {0} if a.count(g) < n]
            sums["Fay_Wus_H"] += pi - sum(2 * x * x for x in derived) / (n * (n - 1))
            if len(b) > 1:
                sums["within"] += pi + mean(int.__ne__, (b, 2))
                sums["between"] += between
    within, between, sites = sums.pop("within"), sums.pop("between"), sums["segregating_sites"]
    sums["Fst"] = (2 * between - within) / (2 * between + within)
    n = round(called / sites)
    a1, a2 = (sum(i**-p for i in range(1, n)) for p in (1, 2))
    c1 = (n + 1) / (3 * (n - 1)) - 1 / a1
    c2 = 2 * (n * n + n + 3) / (9 * n * (n - 1)) - (n + 2) / (a1 * n) + a2 / a1**2
    sums["Tajimas_D"] /= np.sqrt(c1 / a1 * sites + c2 / (a1**2 + a2) * sites * (sites - 1))
    return sums


def test_missing_calls_and_several_alts_in_a_graph_and_a_genome(tmp_path):
    random, lines = np.random.default_rng(2), []
    for contig, position in itertools.product("12", range(1, 60)):
        calls = random.choice(list("0001123" + "." * (position % 4) ** 2), (6, 2))
        fields = [contig, str(position), ".", "A", "C,G,T", ".", ".", ".", "GT"]
        lines.append("\t".join([*fields, *map("|".join, calls)]) + "\n")
    source = genomes.write(tmp_path / "a.vcf.gz", lines)
    genome = gt.polarize(source, ref_is_ancestral=True, folder=tmp_path / "genome")
    sets = [[0, 1, 2, 3, 4, 5], [6, 7, 8], [9, 10], [11]]
    for data, graphs in (genome["1"], [genome["1"]]), (genome, genome.values()):
        for name, expected in twin([g.genotype_matrix() for g in graphs], sets).items():
            own = [iter(ids) for ids in sets[: ACROSS[name]]] if name in ACROSS else sets[0]
            how = {} if name == "Tajimas_D" else {"span_normalise": False}
            same(getattr(data, name)(own, **how), expected)
    windows = {"1": [0, 30, 60], "2": [5, 20]}
    each = [genome[contig].Fst(sets[:2], windows=own) for contig, own in windows.items()]
    same(genome.Fst(sets[:2], windows=windows), np.concatenate(each))
    with pytest.raises(gt.InputError, match="mapping"):
        genome.diversity(windows=[0, 60])
    with pytest.raises(gt.InputError, match="with_called"):
        genome.sample_count_stat(sets[:1], lambda x: x * (6 - x), 1)
    found = genome.sample_count_stat(
        sets[:1],
        lambda x, n: x * (n - x) / (n * (n - 1)),
        1,
        with_called=True,
        callable="all",
        windows=windows,
    )
    same(found, genome.diversity(sets[:1], windows, callable="all"))


def test_h_leaves_out_unresolved_sites(grg, workload, tmp_path):
    quietly(grg.write_vcf, tmp_path / "a.vcf", contig="1")
    letters, windows = "N" * 10_000 + workload.sequence[10_000:], [0, 10_001, 20_000]
    polarized = gt.polarize(tmp_path / "a.vcf", letters).grg
    found = polarized.Fay_Wus_H(windows=windows, span_normalise=False)
    whole = gt.polarize(grg, workload.sequence).grg.Fay_Wus_H(windows=windows, span_normalise=False)
    assert np.isnan(found[0]) and found[1] == pytest.approx(whole[1])


@pytest.mark.parametrize("polarised", [False, True])
@pytest.mark.parametrize("windows", [None, [0, 777, 20_000]])
def test_a_function_of_ones_own(ts, grg, polarised, windows):
    def f(x):
        return [x[0] * (180 - x[0]), x[0] * x[1] * (120 - x[1])]

    given = [ts.samples(0), ts.samples(1)], f, 2, windows, polarised
    same(grg.sample_count_stat(*given), ts.sample_count_stat(*given))


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("diversity", ([[]],), "empty"),
        ("diversity", (None, [5, 1]), "increasing"),
        ("diversity", (None, {"1": [0, 5]}), "one contig"),
        ("diversity", (None, None, "branch"), "mode"),
        ("Fst", ([[0], [1], [2]],), "give 2"),
        ("Fst", ([[0], [1]], [(0, 2)]), "from 0 to 1"),
        ("f3", ([[0], [1]], [(0, 1)]), "tuple of 3"),
        ("sample_count_stat", ([[0, 1]], lambda x: x, 1), "strict"),
        ("sample_count_stat", ([[0, 1]], lambda x: x, 2), "return 2"),
    ],
)
def test_bad_arguments(grg, name, arguments, message):
    with pytest.raises(gt.InputError, match=message):
        getattr(grg, name)(*arguments)
