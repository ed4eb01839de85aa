"""A line's phase and its missing calls are its own, whatever other lines its site or graph has."""

import numpy as np
import pysam
import pytest
from cohorts import write_cohort
from conftest import quietly
from pysam import bcftools
from pytest import approx

import grg_tskit as gt
from grg_tskit.building import line_merging
from grg_tskit.validation import proof

PEOPLE = "a b c d"
SNV, INDEL = "1 9 A T 0|1 0|0 0|0 0|0", "1 9 A AG .|. .|. 0|0 0|1"
OTHER_SNV = "1 9 A G .|. .|. 0|0 0|1"


@pytest.mark.parametrize("form", ["vcf", "bcf", "vcz"])
@pytest.mark.parametrize("sets", [("20", "900"), ("20", "."), ("20", "20")])
def test_remap_joins_no_phase_set_to_other_heterozygotes(sets, form, tmp_path):
    lines = (f"1 {at} A G 0|1:{name}" for at, name in zip((20, 900), sets, strict=True))
    updates = write_cohort(tmp_path / f"u.{form}", "a", *lines, FORMAT="GT:PS")

    def remapped(call):
        graph = write_cohort(tmp_path / "a.vcf", "a", f"1 10 A G {call}")
        return gt.remap(graph, updates, validate=True).grg

    with pytest.raises(gt.InputError, match="phase sets"):
        remapped("0|1")
    assert not remapped("0/1").phased
    assert remapped("1|1").phased == (sets[0] == sets[1])


def test_a_phase_set_of_homozygotes_says_nothing(tmp_path):
    updates = write_cohort(
        tmp_path / "u.vcf", "a", "1 20 A G 1|1:20", "1 30 A G 1|0:.", FORMAT="GT:PS"
    )
    assert gt.remap(write_cohort(tmp_path / "a.vcf", "a", "1 10 A G 0|1"), updates).grg.phased


@pytest.fixture(params=["decode", "fingerprint"])
def vcf(request, tmp_path, monkeypatch):
    """Writes a cohort. Every proof of the test then decodes, or takes fingerprints."""
    if request.param == "fingerprint":
        monkeypatch.setattr(proof, "SMALL_CALLS", 0)

    def write(*lines, people=PEOPLE, name="a.vcf"):
        return write_cohort(tmp_path / name, people, *lines)

    return write


def counts(grg):
    table = grg.frequency_table()
    pairs = zip(table["all_count"], table["all_called"], strict=True)
    return dict(zip(table["alt"], pairs, strict=True))


def calls(path):
    return sorted(bcftools.query("-f", "%POS %REF %ALT[ %GT]\n", str(path)).splitlines())


@pytest.mark.parametrize("form", ["vcf", "bcf", "vcz"])
@pytest.mark.parametrize("mark", "/|")
def test_counts_are_those_of_each_line(mark, form, vcf):
    lines = [SNV, "1 9 A AG .|. .|. .|. .|1", "1 9 A C,TT 0|0 1|2 .|. 0|0"]
    lines = [line.replace("|", mark) for line in lines]
    expected = {}
    for record in pysam.VariantFile(vcf(*lines, name="plain.vcf")):
        called = [a for call in record.samples.values() for a in call.alleles if a]
        expected |= {alt: (called.count(alt), len(called)) for alt in record.alts}
    grg = gt.convert(vcf(*lines, name=f"a.{form}"), validate=True)
    assert counts(grg) == expected
    assert grg.allele_counts().missing.tolist() == [7, 2, 0, 2]
    assert next(grg.variants()).states().tolist() == ["N", "T", "C", "TT", "N", "N", "N", "AG"]


@pytest.mark.parametrize("form", ["vcf", "bcf", "vcz", "pgen"])
def test_an_export_gives_the_lines_back(form, vcf, tmp_path):
    source = vcf(SNV, INDEL, "1 9 A C,TT 0|0 1|2 .|. 0|0", "1 20 A G 0|1 .|. 0|0 0|0")
    (grg := gt.convert(source)).export(out := tmp_path / f"out.{form}")
    assert gt.validate(grg, out, strict=True).ok
    gt.convert(out, validate=True).write_vcf(again := tmp_path / "again.vcf")
    assert calls(again) == calls(source)


def test_statistics_add_up_over_the_lines(vcf):
    lines = SNV, INDEL, "1 9 A C,TT 0|0 1|2 .|. 0|0"
    sets = [["a", "c"], ["b", "d"]]

    def numbers(*lines):
        grg = gt.convert(vcf(*lines))
        return np.hstack(
            [
                grg.diversity(span_normalise=False),
                grg.segregating_sites(span_normalise=False),
                grg.divergence(sets, span_normalise=False),
                grg.allele_frequency_spectrum(span_normalise=False, project=4),
            ]
        )

    assert numbers(*lines) == approx(sum(map(numbers, lines)))
    assert gt.convert(vcf(SNV, "1 9 A AG .|. .|. .|. .|1")).diversity(span_normalise=False) == 0.25

    def matrix(*lines):
        return gt.convert(vcf(*lines)).linear_operator(standardize=True) @ np.eye(len(lines))

    assert matrix(SNV, INDEL) == approx(np.hstack([matrix(INDEL), matrix(SNV)]))


def test_a_call_on_any_line_of_an_alt_counts(vcf):
    lines = "1 9 A T 0|1 .|. .|. 0|0", "1 9 A T 0|1 0|0 .|. .|.", "1 9 A . .|. .|. .|. .|."
    assert counts(quietly(gt.convert, vcf(*lines), validate=True)) == {"T": (1, 6)}


def test_steps_that_keep_the_calls(vcf, tmp_path):
    source = vcf(SNV, INDEL, "1 200 A G 0|1 0|0 0|0 1|1")
    grg, expected = gt.convert(source), {"AG": (1, 4), "T": (1, 8), "G": (3, 8)}
    grg.dump(tmp_path / "a.grg")
    polarized = gt.polarize(grg, {9: "A", 200: "G"}, validate=True).grg
    for result in (
        gt.load(tmp_path / "a.grg"),
        gt.optimize(grg, rounds=1, validate=True),
        gt.merge(gt.split(grg, window=100)),
        gt.convert(source, folder=tmp_path / "genome", validate=True),
        gt.unpolarize(polarized, validate=True).grg,
        gt.remap(grg, source, validate=True).grg,
    ):
        assert counts(result) == expected


@pytest.mark.parametrize(
    "people, expected",
    [("ad", {"AG": (1, 2), "T": (1, 4)}), ("abc", {"T": (1, 6)}), ("bd", {"AG": (1, 2)})],
)
def test_a_subset_of_people(people, expected, vcf):
    source = vcf(SNV, INDEL)
    for whole in source, gt.convert(source):
        assert counts(gt.subset(whole, individuals=list(people), validate=True)) == expected


@pytest.mark.parametrize("condition", [{"snvs": True}, {"pass_only": True}, {"max_missing": 0.2}])
def test_a_filter_judges_each_line(condition, vcf, tmp_path):
    lines = "1 9 A T PASS 0|1 0|0 0|0 0|0", "1 9 A AG LowQual .|. .|. 0|0 0|1"
    source = write_cohort(tmp_path / "a.vcf", PEOPLE, *lines, columns="CHROM POS REF ALT FILTER")
    for whole in source, gt.convert(source):
        assert counts(gt.subset(whole, validate=True, **condition)) == {"T": (1, 8)}


@pytest.mark.parametrize("other", [OTHER_SNV, "1 9 A G 0|1 0|0 0|0 0|1"])
def test_no_flip_loses_a_call(other, vcf):
    source = vcf(SNV, other)
    for given in source, gt.convert(source):
        result = gt.polarize(given, {9: "T"}, validate=True)
        assert result.sites.outcome.tolist() == ["not_snv"]
        assert counts(result.grg) == counts(gt.convert(source))
        assert gt.validate(result.grg, ancestral={9: "T"}).ok
        assert not gt.polarize(given, {9: "T"}, drop_unresolved=True, validate=True).grg.num_sites
    flipped = gt.polarize(vcf(SNV, name="b.vcf"), {9: "T"}).grg
    with pytest.raises(gt.InputError, match="position 9 needs another REF"):
        gt.remap(flipped, source)
    with pytest.raises(gt.InputError, match="position 9 needs another REF"):
        gt.add_individuals(flipped, vcf(SNV, other, people="w x y z"))


def test_sites_that_flips_join_keep_their_own_missing_calls(vcf):
    source = vcf("1 9 A T 1|1 .|. 0|1 1|1", "1 9 C T 1|1 1|0 .|. 1|1")
    assert counts(gt.polarize(source, {9: "T"}, validate=True).grg) == {"A": (1, 6), "C": (1, 6)}


def test_updates(vcf):
    grg = gt.convert(vcf(SNV, INDEL))

    def after(updates, graph=grg, **options):
        return counts(gt.remap(graph, updates, validate=True, **options).grg)

    assert after([gt.Update(9, "A", "T", [1, 2])]) == {"AG": (1, 4), "T": (2, 8)}
    assert after([gt.Update(9, "A", "AG", [0])]) == {"AG": (1, 5), "T": (1, 8)}
    assert after([gt.Update(9, "A", "T", [1], missing=[7])]) == {"AG": (1, 4), "T": (1, 7)}
    assert after([gt.Update(9, "A", "C", [0])]) == {"AG": (1, 4), "C": (1, 5), "T": (1, 8)}
    plain = gt.convert(vcf("1 9 A T 0|0 0|0 1|1 .|.", name="b.vcf"))
    assert after(grg, plain) == after(vcf(SNV, INDEL), plain) == counts(grg)
    assert after(plain) == counts(plain)
    some = vcf("1 9 A T .|.", "1 9 A AG 0|1", people="b", name="c.vcf")
    for updates in some, gt.convert(some):
        assert after(updates, partial=True) == {"AG": (2, 6), "T": (1, 6)}


@pytest.mark.parametrize("absent", ["missing", "ref"])
def test_adding_people(absent, vcf):
    def grown(first, second):
        batch = vcf(*second, people="w x y z", name="b.vcf")
        return counts(gt.add_individuals(vcf(*first), batch, absent=absent, validate=True).grg)

    assert grown([SNV, INDEL], [SNV, INDEL]) == {"AG": (2, 8), "T": (2, 16)}
    expected = {"AG": (1, 12), "T": (2, 16)}
    assert grown([SNV], [SNV, INDEL]) == grown([SNV, INDEL], [SNV]) == expected


def test_a_base_is_called_where_any_line_has_a_call(vcf):
    source = vcf("1 8 A . 0|0 0|0 0|0 0|0", SNV, INDEL)
    grg = gt.convert(source, all_sites=True, validate=True)
    for result in grg, gt.remap(grg, source, validate=True).grg:
        assert result.diversity(["a", "b"]) == approx(0.5 / 2)


def test_the_proof_notices_erased_calls(vcf, monkeypatch):
    def erasing(missing, carriers, taken):
        return np.array([[1, 0], [1, 1], [0, 0], [0, 0]], bool)

    monkeypatch.setattr(line_merging, "_off_carriers", erasing)
    with pytest.raises(gt.ValidationError, match="a call in the source but no call in the graph"):
        gt.convert(vcf(SNV, INDEL), validate=True)


def random_lines(random, people, mark):
    for position in 5, 9:
        for alts in random.permutation(["T", "AG", "C,G", "."])[: random.integers(4)]:
            alleles = [*map(str, range(1, 1 + sum(a != "." for a in alts.split(",")))), *"0000.."]
            row = (mark.join(random.choice(alleles, 2)) for _ in range(people))
            yield f"1 {position} A {alts} {' '.join(row)}"
    yield "1 20 A G" + f" 0{mark}1" * people


@pytest.mark.filterwarnings("ignore::grg_tskit.GRGWarning")
@pytest.mark.parametrize("mark", "/|")
def test_every_step_is_proved_on_random_lines(mark, vcf, tmp_path):
    random = np.random.default_rng(1)
    for _ in range(12):

        def cohort(people, name):
            return vcf(*random_lines(random, len(people), mark), people=list(people), name=name)

        grg = gt.convert(source := cohort("abcd", "a.vcf"), validate=True)
        grg.write_vcf(out := tmp_path / "out.vcf")
        assert gt.validate(grg, out, strict=True).ok
        assert counts(gt.convert(out)) == counts(grg)
        gt.polarize(source, {5: "T", 9: "C", 20: "G"}, validate=True)
        part = gt.subset(grg, individuals=["d", "a"], validate=True)
        part.write_vcf(out)
        assert gt.validate(part, out, strict=True).ok
        gt.subset(grg, individuals=["d", "a", "b"], max_missing=0.4, validate=True)
        gt.subset(grg, snvs=True, min_frequency=0.2, validate=True)
        gt.add_individuals(grg, cohort("xy", "b.vcf"), validate=True)
        for people in "abcd", "db":
            for updates in (path := cohort(people, "c.vcf")), gt.convert(path):
                gt.remap(grg, updates, partial=True, validate=True)
