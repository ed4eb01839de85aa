"""Lines that a real file has at one site: split ALTs, stars, repeats and symbolic alleles."""

import warnings
from functools import partial

import numpy as np
import pytest
import twins
import zarr
from cohorts import write_cohort
from conftest import quietly

import grg_tskit as gt
from grg_tskit.building.line_merging import Merging

write = partial(write_cohort, columns="CHROM POS REF ALT INFO FORMAT")

FORMS = ["vcf", "bcf", "vcz"]


def alts_of(path):
    grg = gt.from_vcf(path)
    for method in ("decode", "fingerprint"):
        assert gt.validate(grg, path, strict=True, method=method).ok
    return twins.sites_of(grg)[5, "A"]


@pytest.mark.parametrize("form", FORMS)
def test_a_star_stands_for_the_other_lines_alt(form, tmp_path):
    path = write(
        tmp_path / f"a.{form}", "a b c", "1 5 A C,* . GT 1|2 2|0 2|1", "1 5 A G,* . GT 2|1 1|0 2|2"
    )
    # No line explains the first star of c, which is therefore a real one.
    expected = {"C": {0, 5}, "G": {1, 2}, "*": {4}, None: set()}
    assert alts_of(path) == expected


@pytest.mark.parametrize("form", FORMS)
def test_unphased_stars_keep_each_dosage(form, tmp_path):
    path = write(
        tmp_path / f"a.{form}", "a b c", "1 5 A C,* . GT 1/2 0/2 1/2", "1 5 A G,* . GT 1/2 0/1 2/2"
    )
    states = next(gt.from_vcf(path).variants()).states()
    assert ["".join(sorted(pair)) for pair in states.reshape(3, 2)] == ["CG", "AG", "*C"]


@pytest.mark.parametrize("form", FORMS)
def test_symbolic_alts_with_one_name_stay_apart(form, tmp_path):
    lines = "1 5 A <DEL> END=9 GT 1|0 0|0 0|0", "1 5 A <DEL> END=20 GT 0|0 0|1 0|0"
    with pytest.warns(gt.GRGWarning, match="symbolic"):
        found = alts_of(write(tmp_path / f"a.{form}", "a b c", *lines))
    assert found == {"<DEL>": {0}, "<DEL:END20>": {3}, None: set()}
    path = write(tmp_path / f"b.{form}", "a b c", "1 5 A <CNV>,<CNV> . GT 1|0 0|2 0|0")
    with pytest.warns(gt.GRGWarning, match="symbolic"):
        assert alts_of(path) == {"<CNV>": {0}, "<CNV:2>": {3}, None: set()}


@pytest.mark.parametrize(
    "calls, copies",
    [(("1|0 0|0 1|0", "0|1 0|1 1|0"), [2, 1, 1]), (("1/0 0/0 1/1", "0/1 0/1 0/1"), [1, 1, 2])],
)
def test_an_alt_on_two_lines_is_one_mutation(calls, copies, tmp_path):
    path = write(tmp_path / "a.vcf", "a b c", *(f"1 5 A C . GT {line}" for line in calls))
    with pytest.warns(gt.GRGWarning, match="repeat"):
        grg = gt.from_vcf(path)
    assert grg.genotype_matrix().reshape(3, 2).sum(axis=1).tolist() == copies


@pytest.mark.parametrize("form", FORMS)
def test_an_allele_index_never_wraps(form, tmp_path):
    alts = [f"A{'C' * length}" for length in range(1, 301)]
    path = write(
        tmp_path / f"a.{form}", "a b c", f"1 5 A {','.join(alts)} . GT 0|300 128|0 256|255"
    )
    carried = {alt: who for alt, who in alts_of(path).items() if who}
    assert carried == {alts[299]: {1}, alts[127]: {2}, alts[255]: {4}, alts[254]: {5}}


@pytest.mark.parametrize(
    "old, new, cause",
    [
        (b"\tQUAL", b"", "line 8: cannot read the VCF header"),
        (b"\tc\n", b"\ta\n", "line 8: the sample name 'a' is repeated"),
        (b"\tc\n", b"\t\xff\n", "line 8: the sample names are not UTF-8"),
        (b"#CHROM", b"##CHROM", "no #CHROM line"),
        (b"1\t6", b"1\tsix", "line 10: .*a position in digits"),
        (b"\tG\t", b"\t\xff\t", "line 10: an allele is not UTF-8"),
        (b"\tG\t", b"\tG,\t", "line 10: REF or one of the ALTs is empty"),
        (b"1|1\n", b"1", "line 10: the file seems truncated in its last call"),
    ],
)
def test_a_bad_file_is_refused_with_the_place(old, new, cause, tmp_path):
    path = write(
        tmp_path / "a.vcf", "a b c", "1 5 A C . GT 0|1 0|0 0|0", "1 6 A G . GT 0|0 0|0 1|1"
    )
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(gt.InputError, match=cause):
        gt.from_vcf(path)


def random_lines(random):
    marks = random.choice(["|", "/", "|||/"])
    for _ in range(random.integers(1, 5)):
        alts = random.choice(["C", "G", "A", "*", "<DEL>", "AT"], random.integers(1, 4))
        alleles = [*map(str, range(len(alts) + 1)), "0", "0", "."]
        sizes = 2, 2, random.integers(1, 3)
        calls = (random.choice(list(marks)).join(random.choice(alleles, n)) for n in sizes)
        yield f"1 5 A {','.join(alts)} END={random.integers(8, 10)} GT {' '.join(calls)}"


def test_a_repeated_unphased_alt_takes_the_place_of_a_missing_call(tmp_path):
    lines = "1 5 A G . GT 0/0 0/0 0/0", "1 5 A C . GT 1/. 0/0 0/0", "1 5 A G . GT 1/. 0/0 0/0"
    grg = quietly(gt.from_vcf, write(tmp_path / "a.vcf", "a b c", *lines))
    assert twins.sites_of(grg)[5, "A"] == {"G": {0}, "C": {1}, None: set()}


@pytest.mark.parametrize("seed", range(3))
def test_the_proof_joins_lines_as_the_builder_does(seed, tmp_path):
    random = np.random.default_rng(seed)
    for _ in range(100):
        path = write(tmp_path / "a.vcf", "a b c", *random_lines(random))
        assert not gt.validate(quietly(gt.from_vcf, path), path, strict=True).differences


def test_the_proof_notices_a_line_that_merging_drops(tmp_path, monkeypatch):
    path = write(
        tmp_path / "a.vcf", "a b c", "1 5 A C . GT 0|1 0|0 0|0", "1 5 A G . GT 0|0 1|0 0|0"
    )
    monkeypatch.setattr(Merging, "_merged", lambda self, lines: lines.take(np.array([0])))
    with pytest.raises(gt.ValidationError, match="'G' in the source but not in the graph"):
        gt.optimize(path, validate=True)


def dosages(grg):
    matrix = grg.linear_operator(by_individual=True) @ np.eye(grg.num_mutations)
    return dict(zip(grg.mutations_alt, matrix.T.astype(int).tolist(), strict=True))


@pytest.mark.parametrize("mark", "/|")
def test_a_haploid_call_has_an_alt_on_two_lines(mark, tmp_path):
    lines = f"X 5 C T . GT 1 0{mark}1 0", f"X 5 C G . GT 1 0{mark}0 0"
    grg = gt.optimize(path := write(tmp_path / "a.vcf", "a b c", *lines), validate=True)
    assert dosages(grg) == {"G": [1, 0, 0], "T": [1, 1, 0]}
    assert (quietly(grg.genotype_matrix)[0] < 0).tolist() == [0, 1, 0, 0, 0, 1]
    assert gt.validate(grg, path, strict=True, method="fingerprint").ok
    genome = gt.convert(path, folder=tmp_path / "genome", validate=True)
    assert dosages(genome["X"]) == dosages(grg)
    assert dosages(quietly(gt.remap, grg, path, validate=True).grg) == dosages(grg)
    (table := tmp_path / "ancestral.txt").write_text("X 5 T\n")
    stayed = gt.polarize(grg, table, validate=True).grg  # REF cannot share a haplotype with G.
    assert dosages(stayed) == dosages(grg)


def test_no_allele_moves_to_a_haplotype_that_a_call_lacks(tmp_path):
    path = write(
        tmp_path / "a.vcf", "a b c", "1 5 A C . GT 0/1 0/0/0 0/0", "1 5 A G . GT 1/1 0/0/1 0/0"
    )
    grg = gt.optimize(path, validate=True)
    assert dosages(grg) == {"C": [1, 0, 0], "G": [2, 1, 0]}
    assert quietly(grg.genotype_matrix)[0, 2] == -1


def test_only_lines_that_differ_keep_their_own_missing_calls(tmp_path):
    path = write(
        tmp_path / "a.vcf", "a b c", "1 5 A C . GT 0|1 0|0 0|0", "1 5 A G . GT 0|0 .|. 0|1"
    )
    assert alts_of(path) == {"C": {1}, "G": {5}, None: {2, 3}}
    assert gt.from_vcf(path).allele_counts().missing.tolist() == [0, 2]
    # Here each dot is missing on both lines, or stands for the other line's ALT.
    path = write(
        tmp_path / "b.vcf", "a b c", "1 5 A C . GT 0|1 .|. 0|.", "1 5 A G . GT 0|. .|. 0|1"
    )
    with warnings.catch_warnings(action="error"):
        assert alts_of(path) == {"C": {1}, "G": {5}, None: {2, 3}}


@pytest.mark.parametrize("form, tool", [("vcf", "bcftools sort"), ("vcz", "vcf2zarr convert")])
def test_an_unsorted_file_is_given_its_own_remedy(form, tool, tmp_path):
    lines = "1 6 A C . GT 0|1 0|0 0|0", "1 5 A G . GT 0|0 1|0 0|0"
    path = write(tmp_path / f"a.{form}", "a b c", *(lines if form == "vcf" else lines[::-1]))
    if form == "vcz":  # A store is made by way of an index, which takes only sorted lines.
        zarr.open_group(path)["variant_position"][:] = 6, 5
    with pytest.raises(gt.FileFormatError, match=f"not sorted.*{tool}"):
        gt.from_vcf(path)


def test_a_position_as_r_writes_it(tmp_path):
    lines = "1 1e+05 A C . GT 0|1 0|0 0|0", "1 1.5e+07 A G . GT:PSL 0|0 1|1 0|0"
    grg = gt.optimize(write(tmp_path / "a.vcf", "a b c", *lines), validate=True)
    assert grg.sites_position.tolist() == [100_000, 15_000_000]
    for rounded in ("1.23E+07", "1.5", "1e-05"):
        with pytest.raises(gt.FileFormatError, match="a position in digits"):
            gt.from_vcf(write(tmp_path / "b.vcf", "a b c", f"1 {rounded} A C . GT 0|1 0|0 0|0"))
