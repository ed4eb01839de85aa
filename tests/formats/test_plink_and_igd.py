"""PLINK's files are held to the VCF that plink2 exports, and IGD to the calls that were written."""

import io
import re
import subprocess
from pathlib import Path

import numpy as np
import pyigd
import pytest
from cohorts import ALL_COLUMNS, write_cohort
from conftest import cli, needs, quietly

import grg_tskit as gt
from grg_tskit.building import line_merging
from grg_tskit.formats.registry import file_kind

CONTIGS = "1", "2", "X", "Y", "MT"


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plink(options):
    line = f"plink2 --threads 1 --memory 700 {options}"
    subprocess.run(line.split(), check=True, capture_output=True)


def write_vcf(lines, names="abcde"):
    write_cohort("in.vcf", list(names), *lines, columns=ALL_COLUMNS)


def fileset(make="--make-pgen", alts="C,G", bar="|"):
    random, lines = np.random.default_rng(1), []
    for contig in CONTIGS:
        for at in range(5_000_000, 5_000_020):
            pairs = random.integers(alts.count(",") + 2, size=(5, 2))
            pairs[:, 1] = pairs[:, 0] if contig == "MT" else pairs[:, 1]
            calls = " ".join("./." if random.random() < 0.1 else f"{a}{bar}{b}" for a, b in pairs)
            labels = f"rs{at} A {alts} . {'PASS' if at % 3 else 'q10'} AA={'AC'[at % 2]}"
            lines.append(f"{contig} {at} {labels} GT {calls}")
    write_vcf(lines)
    Path("sex.psam").write_text("#IID SEX\na 1\nb 2\nc 1\nd NA\ne 2\n")
    plink(f"--vcf in.vcf --psam sex.psam {make} --out p")


def text(grg):
    quietly(grg.write_vcf, stream := io.StringIO())
    return stream.getvalue().partition("#CHROM")[2]


@needs("plink2")
@pytest.mark.parametrize(
    "path, make, alts, bar, read",
    [
        ("p.pgen", "--make-pgen", "C,G", "|", "--pfile p"),
        ("p.pgen", "--make-pgen vzs", "C,G", "/", "--pfile p vzs"),
        ("p.bed", "--make-bed --output-chr 26", "C", "/", "--bfile p"),
    ],
)
def test_the_calls_are_those_that_plink_exports(path, make, alts, bar, read):
    fileset(make, alts, bar)
    plink(f"{read} --export vcf --out oracle")
    quietly(gt.convert, path, folder="genome", validate=True)
    for contig in CONTIGS:
        for region in (None, (5_000_003, 5_000_009)):
            ours, theirs = (
                quietly(gt.from_vcf, p, contig=contig, region=region) for p in (path, "oracle.vcf")
            )
            assert text(ours) == text(theirs)
        assert quietly(gt.validate, f"genome/{contig}.grg", "oracle.vcf", contig=contig).ok


@needs("plink2")
def test_polarizing_by_the_pvar():
    fileset()
    ours, theirs = (
        quietly(gt.polarize, p, p, contig="2", validate=True) for p in ("p.pgen", "in.vcf")
    )
    assert text(ours.grg) == text(theirs.grg)


@needs("plink2")
def test_a_provisional_ref_is_warned_of_once():
    fileset("--make-bed", "C")
    plink("--bfile p --make-pgen --out p")
    for path in ("p.bed", "p.pgen"):
        with pytest.warns(gt.GRGWarning) as caught:
            gt.from_vcf(path, contig="1")
        assert sum("provisional" in str(w.message) for w in caught) == 1


@needs("plink2")
@pytest.mark.parametrize("ending", ["pvar", "psam", "bim", "fam"])
def test_a_companion_that_is_short_or_missing(ending):
    path = "p.pgen" if ending[0] == "p" else "p.bed"
    fileset(f"--make-{path[2:]}", "C")
    other = Path(f"p.{ending}")
    other.write_text("".join(other.read_text().splitlines(True)[:-1]))
    with pytest.raises(gt.FileFormatError, match="another fileset"):
        gt.from_vcf(path, contig="1")
    other.unlink()
    with pytest.raises(gt.FileFormatError, match=f"needs {other} beside"):
        gt.from_vcf(path, contig="1")


@needs("plink2")
def test_dosages_are_refused_with_a_command_that_works():
    plink("--dummy 20 20 acgt dosage-freq=0.5 --seed 1 --make-pgen --out p")
    plink("--pfile p --export bgen-1.2 ref-first --out p")
    for path, read in (
        ("p.pgen", "--pfile p"),
        ("p.bgen", "--bgen p.bgen ref-first --sample p.sample"),
    ):
        with pytest.raises(gt.GRGError, match=r"plink2 .* erase-dosage"):
            quietly(gt.from_vcf, path)
        plink(f"{read} --make-pgen erase-dosage --hard-call-threshold 0.4999 --out new")
        assert quietly(gt.from_vcf, "new.pgen").num_samples == 40


def test_a_bed_of_regions_is_not_plinks():
    Path("r.bed").write_text("chr1\t5\t9\n")
    assert file_kind("r.bed") == "other"


@pytest.mark.parametrize("phased", [True, False])
def test_igd(phased):
    rows = [("C", [0], False, 1), ("G", [0], False, 1), ("G", [1], False, 2), ("", [2], True, 2)]
    if phased:
        rows = [("C", [0], False, 0), ("G", [1, 2, 3], False, 0), ("", [4, 5], True, 0)]
    with open("a.igd", "wb") as file:
        (writer := pyigd.IGDWriter(file, 3, phased=phased)).write_header()
        for row in rows:
            writer.write_variant(5, "A", *row)
        writer.write_index()
        writer.write_variant_info()
        writer.write_individual_ids(list("abc"))
        writer.write_variant_ids(["rs1"] * len(rows))
        file.seek(0)
        writer.write_header()
    write_vcf(["7 5 rs1 A C,G . . AA=G GT 1|2 2|2 .|.".replace("|", "/|"[phased])], "abc")
    assert text(quietly(gt.from_vcf, "a.igd", contig="7")) == text(quietly(gt.from_vcf, "in.vcf"))
    quietly(gt.polarize, "a.igd", "in.vcf", validate=True)
    quietly(gt.convert, "a.igd", folder="genome", validate=True)
    Path("cut.igd").write_bytes(Path("a.igd").read_bytes()[:150])
    with pytest.raises(gt.FileFormatError, match="truncated"):
        gt.from_vcf("cut.igd")


@needs("plink2")
@pytest.mark.parametrize(
    "codes, flag, contigs",
    [("PAR1 X PAR2", "", "X"), ("23 29 30", "--chr-set 29 --output-chr 26", "23 29 X")],
)
def test_chromosome_codes(codes, flag, contigs):
    write_vcf([f"{c} {at + 1} . A C . . . GT 0|1 1|1" for at, c in enumerate(codes.split())], "ab")
    Path("sex.psam").write_text("#IID SEX\na 2\nb 1\n")
    plink(f"--vcf in.vcf --psam sex.psam {flag} --make-pgen --out p")
    plink("--pfile p --export vcf --out oracle")
    for contig in contigs.split():
        ours, theirs = (quietly(gt.from_vcf, p, contig=contig) for p in ("p.pgen", "oracle.vcf"))
        assert text(ours) == text(theirs)


@needs("plink2")
@pytest.mark.parametrize("code", [23, 24, 26])
def test_another_species_autosome_is_not_read_as_haploid(code):
    lines = [f"{c} {at} . A C . . . GT 0/1 1/1 0/0 0/1" for c in (1, code) for at in range(1, 21)]
    write_vcf(lines, "abcd")
    Path("sex.psam").write_text("#IID SEX\na 1\nb 1\nc 1\nd 2\n")
    plink("--vcf in.vcf --psam sex.psam --chr-set 26 --make-bed --out p")
    assert quietly(gt.from_vcf, "p.bed", contig="1").num_sites == 20
    with pytest.raises(gt.InputError, match=r"often heterozygous.*--chr-set N"):
        quietly(gt.from_vcf, "p.bed", contig=str(code))
    plink("--bfile p --chr-set 26 --make-pgen --out q")
    assert not quietly(gt.from_vcf, "q.pgen", contig=str(code)).genotype_matrix().min()


@needs("plink2")
def test_a_repeated_iid_takes_its_family():
    plink("--dummy 2 5 acgt --seed 1 --make-bed --out p")
    Path("p.fam").write_text("f a 0 0 1 -9\ng a 0 0 2 -9\n")
    assert quietly(gt.from_vcf, "p.bed").individual_names == ("f_a", "g_a")


@needs("plink2")
def test_a_truncated_pgen():
    fileset()
    Path("p.pgen").write_bytes(Path("p.pgen").read_bytes()[:-20])
    with pytest.raises(gt.FileFormatError, match="truncated"):
        gt.from_vcf("p.pgen", contig="MT")


def write_igd(phased, *rows):
    with open("a.igd", "wb") as file:
        (writer := pyigd.IGDWriter(file, 2, phased=phased)).write_header()
        for row in rows:
            writer.last_var_position = 0  # Otherwise it refuses rows that are out of order.
            writer.write_variant(*row)
        writer.write_index()
        writer.write_variant_info()
        writer.write_individual_ids(list("ab"))
        file.seek(0)
        writer.write_header()
    return "a.igd"


@pytest.mark.parametrize(
    "phased, rows, lines",
    [
        (False, [("A", "C", [0], False, 1)] * 2, ["A C 1/0 0/0"]),
        (False, [("A", "C", [0, 1], False, 1), ("A", "C", [0], False, 2)], ["A C 1/1 1/0"]),
        (
            False,
            [("A", "C", [0], False, 2), ("A", "G", [0], False, 1)],
            ["A C 1/1 0/0", "A G 1/0 0/0"],
        ),
        (True, [("A", "C", [0]), ("A", "G", [0, 3])], ["A C 1|0 0|0", "A G 1|0 0|1"]),
        (True, [("A", "C", [1]), ("AT", "", [0, 1], True)], ["A C 0|1 0|0"]),
        (True, [("A", "C", [1]), ("", "", [2], True)], ["A C 0|1 .|0"]),
        (True, [("", "", [2], True)], ["N . 0|0 .|0"]),
    ],
)
def test_igd_rows_are_read_as_a_vcfs_lines(phased, rows, lines):
    source = write_igd(phased, *((5, *row) for row in rows))
    write_vcf(["1 5 . {} {} . . . GT {} {}".format(*line.split()) for line in lines], "ab")
    grg = quietly(gt.optimize, source, validate=True)
    assert quietly(gt.validate, grg, "in.vcf").ok
    assert text(grg) == text(quietly(gt.from_vcf, "in.vcf"))


def test_the_proof_notices_igd_rows_that_are_added_up(monkeypatch):
    source = write_igd(False, *[(5, "A", "C", [0], False, 1)] * 2)
    monkeypatch.setattr(line_merging, "_either", lambda first, second, _: first | second[:, ::-1])
    with pytest.raises(gt.ValidationError):
        quietly(gt.optimize, source, validate=True)


def bed_with(*places):
    """A marker at each of these chromosomes and positions. Only the last is a's."""
    calls = ["0/0 1/1"] * (len(places) - 1) + ["1/1 0/0"]
    write_vcf([f"1 {at} . A G . . . GT {call}" for at, call in enumerate(calls, 1)], "ab")
    plink("--vcf in.vcf --make-bed --out p")
    Path("p.bim").write_text("".join("{} . 0 {} G A\n".format(*at.split()) for at in places))
    return "p.bed"


@needs("plink2")
@pytest.mark.parametrize("command", ["p.bed out.grg", "p.bed out --all-contigs"])
def test_unplaced_markers_are_left_out_and_counted(command):
    bed_with("0 0", "0 7", "1 0", "1 2", "00 0", "1 0", "1 0", "1 1e+05")
    ran = cli(f"convert {command} --validate")
    assert ran.status == 0, ran.err
    assert "3 variants are unplaced" in ran.err and "3 lines, first this one, are PLINK" in ran.err
    grg = gt.load("out.grg" if "out.grg" in command else "out/1.grg")
    assert grg.sites_position.tolist() == [2, 100_000]
    assert grg.genotype_matrix().tolist() == [[0, 0, 1, 1], [1, 1, 0, 0]]
    assert not Path("out/0.grg").exists()


@needs("plink2")
def test_unplaced_markers_in_plinks_vcf():
    bed_with("1 0", "1 0", "1 9")
    plink("--bfile p --export vcf --out p")
    with pytest.warns(gt.GRGWarning, match="2 lines.*unplaced"):
        assert gt.optimize("p.vcf", validate=True).sites_position.tolist() == [9]


@needs("plink2")
@pytest.mark.parametrize("style", ["26", "M", "0M", "chr26", "chrM"])
def test_every_style_of_chromosome_code(style):
    fileset()
    plink(f"--pfile p --output-chr {style} --make-pgen --out q")
    if style == "0M":  # Some releases of PLINK write a wrong code for Y in this style.
        padded = re.sub(r"(?m)^([12XYM])T?\t", r"0\1\t", Path("p.pvar").read_text())
        Path("q.pvar").write_text(padded)
    codes = [line.split()[0] for line in Path("q.pvar").read_text().splitlines() if line[0] != "#"]
    for contig, code in zip(CONTIGS, dict.fromkeys(codes), strict=True):
        expected = quietly(gt.from_vcf, "p.pgen", contig=contig).genotype_matrix()
        for name in (contig, code):
            found = quietly(gt.optimize, "q.pgen", contig=name, validate=True)
            assert np.array_equal(found.genotype_matrix(), expected)
    assert cli(f"convert q.pgen x.grg --contig {codes[40]} --validate").status == 0
    assert gt.load("x.grg").contig.removeprefix("chr") == "X"
    genome = quietly(gt.convert, "q.pgen", folder="genome", contigs=[codes[40]])
    assert list(genome) == [gt.load("x.grg").contig]


@needs("plink2")
def test_a_folder_with_plinks_other_files():
    bed_with("1 5")
    Path("in").mkdir()
    plink("--bfile p --make-bed vzs --out in/z")
    Path("in/z.hh").write_text("0\ta\trs1\n")
    assert quietly(gt.convert, "in", folder="genome")["1"].sites_position.tolist() == [5]


@needs("plink2")
@pytest.mark.parametrize("places", [("1 9", "1 5"), ("1 5", "2 5", "1 9")])
def test_an_unsorted_fileset_is_given_a_remedy_that_works(places):
    with pytest.raises(gt.FileFormatError, match="`plink2 --make-pgen --sort-vars`"):
        quietly(gt.convert, bed_with(*places), folder="genome")
    plink("--bfile p --make-pgen --sort-vars --out q")
    assert quietly(gt.from_vcf, "q.pgen", contig="1").sites_position.tolist() == [5, 9]


def test_an_unsorted_igd_is_given_its_own_remedy():
    with pytest.raises(gt.FileFormatError, match="igdtools"):
        gt.from_vcf(write_igd(True, (9, "A", "C", [0]), (5, "A", "C", [1])))


@needs("plink2")
def test_another_encoding_is_refused_only_in_a_column_that_is_read():
    bed_with("1 5")
    Path("p.fam").write_text('Sámi "a" 0 0 2 -9\nSámi b 0 0 2 -9\n', "latin-1")
    assert quietly(gt.from_vcf, "p.bed").individual_names == ("a", "b")
    Path("p.fam").write_text("f a 0 0 2 -9\nf René 0 0 2 -9\n", "latin-1")
    with pytest.raises(gt.FileFormatError, match="line 2: not text; save it as UTF-8"):
        gt.from_vcf("p.bed")


@needs("plink2")
def test_a_quoted_cell_is_never_cut():
    bed_with("X 5")
    Path("p.fam").write_text('#IID\tSEX\n"a\tx"\t1\nb\t2\n')
    with pytest.raises(gt.FileFormatError, match="line 2: a quoted cell has a tab or a blank"):
        gt.from_vcf("p.bed")


@needs("plink2")
def test_a_bims_columns_never_shift():
    bed_with("1 5", "1 9")
    Path("p.bim").write_text("1\trs1\t\t5\tG\tA\n1\trs 2\t0\t9\tG\tA\n")
    assert quietly(gt.from_vcf, "p.bed").sites_position.tolist() == [5, 9]
    Path("p.bim").write_text("1 rs1 5 G A\n1 rs2 7 9 G A\n")
    with pytest.raises(gt.FileFormatError, match="line 2: it has 6 columns, but the first"):
        gt.from_vcf("p.bed")


@needs("plink2")
@pytest.mark.parametrize(
    "rows",
    ["#N/A\ta\t0\t0\t1.0\t-9\n\tb\t0\t0\t2\t-9\n", '"#iid" "sex"\n"a" "male"\n"b" "female"\n'],
)
def test_samples_as_a_spreadsheet_saves_them(rows):
    bed_with("X 5")
    Path("p.fam").write_text(rows)
    grg = quietly(gt.from_vcf, "p.bed")
    assert grg.individual_names == ("a", "b") and grg.genotype_matrix().tolist() == [[1, -1, 0, 0]]
