"""The conditions of `subset`, their proof, `pass_only`, and spectra of resolved sites."""

import subprocess
from pathlib import Path

import deflate
import numpy as np
import pytest
from cohorts import write_cohort
from conftest import needs, quietly

import grg_tskit as gt
from grg_tskit.building import site_filters
from grg_tskit.validation import proof

NAMES = ["ann", "bob", "cyd", "dee", "eve"]
ANCESTRAL = {position: "AC"[position % 3 == 0] for position in range(1, 60)}
IDS = ["rs4", "rs5", "rs6", "x9", "x12", "rs15", "rs999"]


def write(path, lines):
    return write_cohort(path, NAMES, *lines, columns="POS ID REF ALT FILTER", CHROM="22")


@pytest.fixture(autouse=True, params=["decode", "fingerprint"])
def vcf(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(proof, "SMALL_CALLS", 10**9 * (request.param == "decode"))
    rng, lines = np.random.default_rng(1), []
    for at in range(1, 91):
        alt = rng.choice(["C", "C", "C,G", "AT", "C,AT"])
        calls = rng.integers(0, alt.count(",") + 2, (5, 2)) * (rng.random((5, 1)) < 0.5)
        texts = [".|." if rng.random() < 0.15 else f"{a}|{b}" for a, b in calls]
        name = [f"rs{at};x{at}", f"rs{at}", f"x{at}", "."][at % 3 if at % 7 else 3]
        lines.append(f"{at} {name} A {alt} {rng.choice(['PASS', '.', 'low'])} {' '.join(texts)}")
    Path("ids.txt").write_text("\n".join(IDS))
    Path("r.bed").write_text("22\t4\t20\n22\t10\t30\n7\t30\t90\n22\t69\t70\n")
    return write("in.vcf", lines)


@pytest.fixture
def polarized(vcf):
    return quietly(gt.polarize, vcf, ANCESTRAL, allow_mismatch=True).grg


def calls(grg):
    return [(v.position, v.states().tolist()) for v in grg.variants()]


CONDITIONS = [
    ({}, ""),
    ({"ids": "ids.txt"}, "-i " + "||".join(f'ID~"\\b{name}\\b"' for name in IDS)),
    ({"regions": "r.bed"}, "-T r.bed"),
    ({"regions": [(3, 9), (50, 60)], "region": (5, 55)}, "-t 22:5-8,22:50-54"),
    ({"region": ((40, 50), (3, 9), (5, 12))}, "-t 22:3-11,22:40-49"),
    ({"pass_only": True}, "-f PASS,."),
    ({"snvs": True}, "-V indels"),
    ({"biallelic": True}, "-m2 -M2"),
    ({"max_missing": 0.2}, "-i F_MISSING<0.21"),
    ({"max_missing": 0, "snvs": True, "pass_only": True}, "-g ^miss -V indels -f PASS,."),
    ({"min_frequency": 0.45}, "-q 0.45:nref"),
]


@needs("bcftools")
@pytest.mark.parametrize(("options", "flags"), CONDITIONS)
@pytest.mark.parametrize(
    ("people", "first"),
    [
        ({}, "view"),
        ({"exclude": ["bob", "eve"]}, "view -s ^bob,eve -a -c1"),
        ({"individuals": ["dee", "ann"], "keep_sites": True}, "view -s dee,ann"),
    ],
)
def test_conditions_agree_with_bcftools(vcf, options, flags, people, first):
    for line in f"{first} {vcf} -o a.vcf", f"view {flags} a.vcf -o b.vcf":
        subprocess.run(["bcftools", *line.split()], check=True)
    expected = gt.from_vcf("b.vcf")
    assert expected.num_sites
    for source in vcf, gt.from_vcf(vcf):
        part = gt.subset(source, validate=True, **options, **people)
        assert calls(part) == calls(expected)
        assert part.mutations_alt.tolist() == expected.mutations_alt.tolist()


@pytest.mark.parametrize("options", [options for options, _ in CONDITIONS])
def test_a_polarized_subset_keeps_its_calls(polarized, options):
    part = gt.subset(polarized, individuals=["cyd"], validate=True, **options)
    whole = dict(calls(polarized))
    assert part.num_sites and all(found == whole[at][4:6] for at, found in calls(part))


def test_flipped_and_resolved_sites(polarized):
    position = polarized.sites_position
    flipped = position[polarized.sites_ref != polarized.sites_source_ref]
    assert len(flipped)
    assert set(flipped) <= set(gt.subset(polarized, individuals=[0], validate=True).sites_position)
    part = gt.subset(polarized, resolved=True, validate=True)
    assert part.sites_position.tolist() == position[polarized.sites_ancestral != ""].tolist()


@pytest.mark.parametrize("step", ["passes", "meets_as_called"])
@pytest.mark.parametrize("was_kept", [False, True])
def test_the_proof_catches_one_wrong_site(polarized, monkeypatch, step, was_kept):
    right = getattr(site_filters, step)

    def broken(*args):
        found = right(*args)
        keep = found if step == "passes" else found[0]
        keep[keep == was_kept] ^= np.arange(np.sum(keep == was_kept)) == 0
        return found

    monkeypatch.setattr(site_filters, step, broken)
    options = {"pass_only": True} if step == "passes" else {"max_missing": 0}
    with pytest.raises(gt.ValidationError, match="graph has no" if was_kept else "source has no"):
        gt.subset(polarized, exclude=["ann"], keep_sites=True, validate=True, **options)


def test_a_short_call_is_not_missing():
    vcf = write(
        "x.vcf", ["1 . A C . 1 0 0|1 0|0 1", "2 . A C . 1 0 .|1 0|0 1", "3 . A C . 1 . 0|1 0|0 1"]
    )
    for source in vcf, gt.from_vcf(vcf):
        for who, expected in (None, [1]), (["ann", "bob"], [1, 2]):
            part = gt.subset(source, individuals=who, max_missing=0, validate=True)
            assert part.sites_position.tolist() == expected


def test_no_excluded_name_remains(vcf, monkeypatch):
    grg = gt.from_vcf(vcf, populations=dict.fromkeys(NAMES, "north") | {"cyd": "cyd"})
    Path("gone.txt").write_text("cyd\n")
    gt.subset(grg, exclude="gone.txt", population="north", validate=True).dump("out.grg")
    assert b"cyd" not in Path("out.grg").read_bytes()
    inflate, inflated = deflate.deflate_decompress, []

    def noting(*given):
        inflated.append(inflate(*given))
        return inflated[-1]

    monkeypatch.setattr(deflate, "deflate_decompress", noting)
    out = gt.load("out.grg")
    assert all(c.coded for c in out._tables.mutations.columns("labels").values() if c)
    assert inflated
    assert b"cyd" not in b"".join(inflated)
    assert "cyd" not in str((out.provenances, out.individual_names, out.population_names))


def test_pass_only_drops_a_cohorts_lines_and_a_graphs_sites(ts):
    row = "0|0 0|0 0|0 0|0"
    vcf = write(
        "p.vcf", [f"1 . A C PASS 1|0 {row}", f"1 . A G low 0|1 {row}", f"2 . A C . 1|0 {row}"]
    )
    whole, lines = gt.from_vcf(vcf), gt.from_vcf(vcf, pass_only=True)
    assert lines.mutations_position.tolist() == [1, 2]
    assert gt.validate(lines, vcf, strict=True, pass_only=True) and not gt.validate(lines, vcf)
    sites = gt.polarize(whole, {2: "A"}, pass_only=True, validate=True).grg
    assert sites.mutations_position.tolist() == [2]
    assert gt.subset(vcf, pass_only=True, validate=True).mutations_position.tolist() == [2]
    assert not gt.validate(whole, whole, pass_only=True)
    assert gt.validate(gt.from_tree_sequence(ts), ts, strict=True, pass_only=True)


def test_subsets_of_trees_and_empty_ones_are_proved(ts, polarized):
    part = gt.subset(ts, population="pop_1", max_frequency=0.3, biallelic=True, validate=True)
    assert part.num_individuals == 60 and part.num_sites == part.num_mutations > 0
    with pytest.warns(gt.GRGWarning, match="no site meets"):
        options = {"snvs": True, "max_missing": 0.5, "exclude": ["ann"], "validate": True}
        assert gt.subset(polarized, ids=["rs999"], **options).num_sites == 0


@pytest.mark.parametrize(
    "text",
    [
        "rs4\nrs6;x5\n",
        "rs6;x5\nrs4\n",
        "P,SNP\n1,rs4\n1,x5\n0,rs6",
        "22 rs4 0 4 A C\n22 x5 0 5 A C\n22 rs6 0 6 A C",
    ],
)
def test_layouts_of_ids(vcf, text):
    Path("ids.txt").write_text(text)
    assert gt.subset(vcf, ids="ids.txt").sites_position.tolist() == [4, 5, 6]


@pytest.mark.parametrize(
    ("options", "bed", "message"),
    [
        ({"exclude": ["zed"]}, "", "no individual is named 'zed'"),
        ({"exclude": NAMES}, "", "leaves nobody"),
        ({"resolved": True}, "", "polarize"),
        ({"max_missing": 2}, "", "max_missing"),
        ({"ids": [4]}, "", "list of strings"),
        ({"regions": "r.bed"}, "7\t1\t5\n", "no contig '22'"),
        ({"regions": "r.bed"}, "22\t5\t5\n", "counts from 0"),
        ({"regions": "r.bed"}, "22\t5\n", "looks like the end"),
    ],
)
def test_refusals_come_before_the_lines_are_read(vcf, options, bed, message):
    Path("r.bed").write_text(bed)
    Path(vcf).write_text(Path(vcf).read_text() + "22\tbroken\n")
    with pytest.raises((gt.InputError, gt.FileFormatError), match=message):
        gt.subset(vcf, **options)


def test_a_bed_needs_a_contig(grg):
    with pytest.raises(gt.InputError, match="--contig"):
        gt.subset(grg, regions="r.bed")
    Path("r.bed").write_text("chr22 0 900\n7 0 9000\n")
    part = gt.subset(grg, regions="r.bed", contig="22", validate=True)
    assert part.num_sites == np.sum((grg.sites_position > 0) & (grg.sites_position <= 900))


def test_spectra_of_resolved_sites(vcf, polarized):
    for polarised in False, True:
        options = {"polarised": polarised, "span_normalise": False, "project": 4}
        expected = gt.subset(polarized, resolved=True).allele_frequency_spectrum(**options)
        assert np.array_equal(
            polarized.allele_frequency_spectrum(resolved=True, **options), expected
        )
    for each in polarized, gt.unpolarize(polarized).grg:
        assert np.allclose(each.allele_frequency_spectrum(**options), expected)
    with pytest.raises(gt.InputError, match="polarize it first"):
        gt.from_vcf(vcf).allele_frequency_spectrum(resolved=True)
