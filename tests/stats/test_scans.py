"""Scans for selection, beside scikit-allel and a twin that follows every pair."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import allel
import msprime
import numpy as np
import pytest
from cohorts import write_cohort
from conftest import cli, quietly

import grg_tskit as gt
from grg_tskit.stats import matching, scans

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
A, B = list(range(24)), list(range(24, 60))
MAP = msprime.RateMap(position=[0, 1e5, 3e5, 3.2e5, 9e5], rate=[1e-8, 5e-8, 0, 2e-9])


@pytest.fixture(scope="module")
def cohort():
    """Calls in which 1 is derived, and their positions, which have a long gap and a longer one."""
    ts = msprime.sim_ancestry(
        30, sequence_length=9e5, recombination_rate=3e-8, population_size=1e4, random_seed=1
    )
    ts = msprime.sim_mutations(ts, 2e-8, model="binary", random_seed=1)
    ts = ts.delete_intervals([(0, 1), (1e5, 1.3e5), (4e5, 6.2e5)], simplify=False)
    return ts.genotype_matrix(), ts.sites_position.astype(int)


def graph(calls, position, **options):
    """Polarized, from a source whose REF is the derived allele at every third site."""
    turned = (np.arange(len(calls)) % 3 == 0)[:, None] & (calls >= 0)
    alleles = [("C", "A") if site % 3 == 0 else ("A", "C") for site in range(len(calls))]
    source = gt.from_genotypes(np.where(turned, 1 - calls, calls), position, alleles, **options)
    return gt.polarize(source, dict.fromkeys(position.tolist(), "A"), allow_mismatch=True).grg


def common(calls, position, least=0.05):
    count = calls.sum(axis=1)
    keep = np.minimum(count, calls.shape[1] - count) / calls.shape[1] >= least
    keep &= calls.min(axis=1) >= 0
    return calls[keep].astype(np.int8), position[keep]


def same(found, expected, within=1e-9):
    assert np.isfinite(expected).mean() > 0.2
    np.testing.assert_allclose(found, expected, atol=within)


def same_table(found, expected):
    assert list(found) == list(expected)
    for name in found:
        np.testing.assert_array_equal(found[name], expected[name])


@pytest.mark.parametrize("threads", [1, 2, 9])
@pytest.mark.parametrize("genetic_map", [None, MAP])
def test_raw_is_scikit_allels(cohort, genetic_map, threads, monkeypatch):
    monkeypatch.setattr(scans, "_CALLS_AT_ONCE", 5000)
    grg, (calls, position) = graph(*cohort), common(*cohort)
    along = genetic_map and 100 * genetic_map.get_cumulative_mass(position)
    found = grg.ihs(genetic_map=genetic_map, threads=threads)
    assert found["position"].tolist() == position.tolist()
    same(found["frequency"], calls.mean(axis=1))
    same(found["raw"], allel.ihs(calls, position, along))
    assert np.isnan(found["raw"][[0, -1, position.searchsorted(4e5)]]).all()
    same(grg.nsl(threads=threads)["raw"], allel.nsl(calls))
    found = grg.xpehh([A, B], genetic_map=genetic_map, cutoff=0.2, threads=threads)
    same(found["raw"], allel.xpehh(calls[:, A], calls[:, B], position, along, min_ehh=0.2))
    same(grg.xpnsl([B, A], threads=threads)["raw"], allel.xpnsl(calls[:, B], calls[:, A]))


def test_garuds_h_is_scikit_allels(cohort):
    calls, position = common(cohort[0][:, B], cohort[1], 0.1)
    found = graph(*cohort).garud_h(B, window=30, step=7, min_frequency=0.1)
    same(
        [found[n] for n in ("H1", "H12", "H123", "H2_H1")], allel.moving_garud_h(calls, 30, step=7)
    )
    assert (found["left"][1], found["right"][1]) == (position[7], position[36] + 1)


def by_pairs(calls, site, members, gaps, cutoff):
    """The mean length of the matches that end at a site, and the area under their EHH."""
    differ = [
        calls[site::-1, a] != calls[site::-1, b] for a, b in itertools.combinations(members, 2)
    ]
    if not differ:
        return np.nan, np.nan
    lengths = np.array([np.append(row, True).argmax() for row in differ])
    ehh = (lengths > np.arange(site + 1)[:, None]).mean(axis=1)
    if not (ehh <= cutoff).any():
        return lengths.mean(), np.nan
    end = (ehh <= cutoff).argmax()
    return lengths.mean(), (gaps[:site][::-1][:end] * (ehh[:end] + ehh[1 : end + 1]) / 2).sum()


@pytest.mark.parametrize("seed", range(6))
def test_the_kernels_agree_with_following_each_pair(seed):
    random = np.random.default_rng(seed)
    count, sites, cutoff = random.integers(2, 9), 700, random.choice([0, 0.05, 0.5])
    # Copies of a few founders with rare changes match for longer than the first reach.
    calls = (random.random((sites, 3)) < 0.4)[:, random.integers(3, size=count)]
    calls ^= random.random(calls.shape) < 0.003
    bits = (calls << np.arange(count)).sum(axis=1, keepdims=True).astype(np.uint64)
    gaps = np.where(random.random(sites) < 0.001, np.nan, random.random(sites))
    for by_allele, kind in itertools.product([False, True], [0, 1]):
        side = matching.Side(np.arange(sites), gaps, float([np.nan, cutoff][kind]), by_allele)
        order, found = matching.Sorted.of(np.arange(count), sites), np.zeros((sites, 2))
        matching.advance(bits, side.sites, 0, 20, order)
        matching.measure(bits, side, 20, sites, order, found)
        for site in range(20, sites, 23):
            groups = [~calls[site], calls[site]] if by_allele else [np.ones(count)]
            expected = [
                by_pairs(calls, site, np.flatnonzero(g), gaps, cutoff)[kind] for g in groups
            ]
            np.testing.assert_allclose(found[site, : len(groups)], expected)


def test_the_direction_is_the_ancestral_alleles_and_never_refs(cohort):
    grg, (calls, position) = graph(*cohort), cohort
    same_table(gt.unpolarize(grg).grg.ihs(), whole := grg.ihs())
    source = gt.from_genotypes(calls, position, [("A", "C")] * len(calls))
    partly = gt.polarize(source, dict.fromkeys(position[::2].tolist(), "A")).grg.ihs()
    is_known = np.isin(whole["position"], position[::2])
    same(partly["raw"], np.where(is_known, whole["raw"], np.nan))
    for method in (source.ihs, source.nsl):
        with pytest.raises(gt.InputError, match="polarize it first"):
            method()
    same(source.xpehh([A, B])["raw"], grg.xpehh([A, B])["raw"])


def test_a_site_counts_by_the_alleles_that_the_set_has(cohort):
    calls, position = cohort[0].copy(), cohort[1]
    calls[::4, -1] = 2  # Only the other set has a third allele.
    calls[1::4] += 1  # Nobody has REF.
    alleles = [("A", "C", "G")] * len(calls)
    alleles[2::4] = [("A", "AT")] * len(alleles[2::4])
    ancestral = {int(at): "AC"[site % 4 == 1] for site, at in enumerate(position)}
    source = gt.from_genotypes(calls, position, alleles)
    grg = gt.unpolarize(gt.polarize(source, ancestral, allow_mismatch=True).grg).grg
    snvs = np.arange(len(calls)) % 4 != 2
    same(grg.nsl(A)["raw"], allel.nsl(common(cohort[0][snvs][:, A], position[snvs])[0]))
    same_table(gt.subset(grg, individuals=range(12)).nsl(), grg.nsl(A))


def test_sites_with_missing_calls_are_left_out_up_to_a_tenth(cohort, caplog):
    calls, position = cohort[0].copy(), cohort[1]
    calls[::20, 3] = -1
    with caplog.at_level("INFO", "grg_tskit.notices"):
        same(graph(calls, position).ihs()["raw"], allel.ihs(*common(calls, position)))
    assert "for a missing call" in caplog.text
    calls[::5, 3] = -1
    with pytest.raises(gt.InputError, match="a tenth at most"):
        graph(calls, position).ihs()
    same(graph(calls, position).ihs(B)["raw"], allel.ihs(*common(calls[:, B], position)))


def test_what_cannot_be_scanned_is_refused(cohort):
    with pytest.raises(gt.InputError, match="are unphased"):
        graph(*cohort, phased=False).garud_h()
    grg = graph(*cohort)
    for call, cause in [
        (lambda: grg.xpehh([A]), "two populations, not 1"),
        (lambda: grg.ihs([A, B]), "one population, not 2"),
        (lambda: grg.nsl([0]), "at least two"),
        (lambda: grg.nsl(min_frequency=0.6), "0 biallelic SNVs"),
        (lambda: grg.garud_h(window=10**6), "needs 1,000,000"),
        (lambda: grg.ihs(genetic_map=3), "RateMap"),
        (lambda: grg.ihs(genetic_map=MAP.slice(0, 5e5)), "does not cover"),
        (lambda: grg.ihs(genetic_map=MAP.slice(0, 5e5, trim=True)), "does not cover"),
    ]:
        with pytest.raises(gt.InputError, match=cause):
            call()
    with pytest.raises(TypeError, match="genetic_map"):
        grg.nsl(genetic_map=MAP)


def test_scores_are_standardized_among_sites_of_like_frequency():
    random = np.random.default_rng(1)
    frequency = random.integers(1, 20, 20_000) / 20
    raw = random.normal(5 * frequency, frequency)
    raw[:3] = np.nan, np.inf, -np.inf
    score = scans.standardized(raw, frequency)
    assert np.isnan(score[:3]).all()
    for own in (score[3:][frequency[3:] == value] for value in np.unique(frequency)):
        assert (own.mean(), own.std()) == pytest.approx((0, 1))


@pytest.fixture
def genome(cohort, tmp_path, monkeypatch):
    """Contig 2, and an X on which the last ten people are male but for its first sites."""
    monkeypatch.chdir(tmp_path)
    calls, position = cohort
    lines = []
    for contig, rows in ("2", calls), ("X", calls[::-1]):
        for site, row in enumerate(rows):
            texts = [f"{a}|{b}" for a, b in row.reshape(-1, 2)]
            if contig == "X" and site > 50:
                texts[20:] = [text[0] for text in texts[20:]]
            lines.append(" ".join([f"{contig} {position[site]} A C", *texts]))
    write_cohort("in.vcf", [f"p{who}" for who in range(30)], *lines)
    populations = {f"p{who}": "AB"[who >= 12] for who in range(30)}
    return quietly(
        gt.polarize, "in.vcf", folder="g", ref_is_ancestral=True, populations=populations
    )


def test_a_genome_is_standardized_as_one_and_a_male_has_one_x(cohort, genome):
    found, exists = genome.ihs(), [*range(40), *range(40, 60, 2)]
    on_x = allel.ihs(*common(cohort[0][::-1][:, exists], cohort[1]))
    same(found["raw"], np.append(allel.ihs(*common(*cohort)), on_x))
    same(found["score"], scans.standardized(found["raw"], found["frequency"]))
    same_table(genome.ihs(contigs=["X"]), genome["X"].ihs())
    maps = {"chr2": MAP, "X": MAP}
    with ThreadPoolExecutor(2) as executor:
        sent = genome.xpehh(["A", "B"], genetic_map=maps, executor=executor)
    same_table(sent, genome.xpehh(["A", "B"], genetic_map=maps))
    with pytest.raises(gt.InputError, match="no map of contig '2'"):
        genome.ihs(genetic_map=MAP)


LAYOUTS = {
    "hapmap": ("Chromosome\tPosition(bp)\tRate(cM/Mb)\tMap(cM)\n", "chr{c}\t{p}\t1.5\t{m}\n"),
    "bare hapmap": ("", "{c} {p} 1.5 {m}\n"),
    "plink": ("", "{c} . {m} {p}\n"),
    "selscan": ("", "{c}\t{p}\t{m}\t{p}\r\n"),
    "impute": ("position COMBINED_rate(cM/Mb) Genetic_Map(cM)\n", "{p} 1.5 {m}\n"),
    "shapeit": ("pos\tchr\tcM\n", "{p}\t{c}\t{m}\n"),
    "spreadsheet": ("A map\n\nCHR,POS,CM\n", "{c},{p},{m}\n,,\n"),
}


def map_text(layout, contig):
    header, row = LAYOUTS[layout]
    pairs = zip(MAP.position.astype(int), 100 * MAP.get_cumulative_mass(MAP.position), strict=True)
    return header + "".join(row.format(c=contig, p=p, m=m) for p, m in pairs)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_maps_are_read_as_people_download_them(genome, layout):
    Path("maps").mkdir()
    Path("maps/README.txt").write_text("These maps are in centimorgans.\n")
    for contig in "2", "X", "21":
        Path(f"maps/map_chr{contig}_b37.txt").write_text(map_text(layout, contig))
    expected = genome.ihs(genetic_map={"2": MAP, "X": MAP})
    same(genome.ihs(genetic_map="maps")["ihh_derived"], expected["ihh_derived"])
    found = genome["2"].ihs(genetic_map="maps/map_chr2_b37.txt")
    same(found["raw"], expected["raw"][: len(found["raw"])])
    with pytest.raises(gt.InputError, match=r"no map of contig '2'; it names (chr)?21"):
        genome["2"].ihs(genetic_map="maps/map_chr21_b37.txt")


def test_a_map_of_all_contigs_may_call_x_23_and_a_broken_one_is_refused(genome):
    Path("all.map").write_text(map_text("plink", 2) + map_text("plink", 23))
    same(
        genome.ihs(genetic_map="all.map")["raw"], genome.ihs(genetic_map={2: MAP, "X": MAP})["raw"]
    )
    Path("commas.csv").write_text(map_text("shapeit", 2).replace("\t", ";").replace(".", ","))
    same(*(genome["2"].ihs(genetic_map=given)["raw"] for given in ("commas.csv", MAP)))
    for text, cause in [
        ("2 . 0 1\n2 . 0 900000\n", "no genetic distances"),
        ("2 . 1.5 1\n2 . 0.5 900000\n", "line 2: .* must not fall"),
        ("2 . 0.5 1\n2 . NA 900000\n", "line 2: 'NA' is not a number"),
        ("2 1 0 0\n2 900000 1 2\n", "not clear which columns"),
        ("", "not clear which columns"),
    ]:
        Path("bad.map").write_text(text)
        with pytest.raises(gt.InputError, match=cause):
            genome["2"].ihs(genetic_map="bad.map")


def test_the_command_prints_the_table_draws_it_and_names_the_strongest_windows(genome, drawn):
    ran, table = cli("scan g --statistic iHS --population B --plot s.png"), genome.ihs("B")
    header, *rows = (line.split("\t") for line in ran.out.splitlines())
    assert header == list(table)
    same([float(row[-1].replace("NA", "nan")) for row in rows], table["score"].astype("f4"), 1e-6)
    extreme = np.abs(table["score"]) > 2
    windows = list(zip(table["contig"][extreme], table["position"][extreme] // 10**5, strict=True))
    contig, start = best = max(windows, key=windows.count)
    assert (
        f"  {contig}:{start * 10**5:,}-{start * 10**5 + 99_999:,}  {windows.count(best)} of"
        in ran.err
    )
    assert drawn[-1].axes[0].get_xlabel() == "Position (kb)"
    told = json.loads(cli("scan g --statistic h12 --window 20 --step 5 --json --plot h.png").out)
    assert told["strongest"][0]["H12"] == genome.garud_h(window=20, step=5)["H12"].max()
    assert "--map is for ihs and xpehh" in cli("scan g --statistic nsl --map in.vcf").err


def test_real_haplotypes(shared):
    source = quietly(gt.convert, shared("1000g_chr20_phased.vcf.gz"), individuals=range(50))
    grg = gt.polarize(gt.subset(source, snvs=True, biallelic=True), ref_is_ancestral=True).grg
    calls, position = common(grg.genotype_matrix(), grg.sites_position)
    same(grg.ihs()["raw"], allel.ihs(calls, position))
    same(grg.nsl()["raw"], allel.nsl(calls))
