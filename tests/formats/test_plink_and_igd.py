"""PLINK's files are held to the VCF that plink2 exports, and IGD to the calls that were written."""

import io
import subprocess
from pathlib import Path

import numpy as np
import pyigd
import pytest
from conftest import needs, quietly

import grg_tskit as gt
from grg_tskit.formats.files import file_kind

CONTIGS = "1", "2", "X", "Y", "MT"


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plink(options):
    line = f"plink2 --threads 1 --memory 700 {options}"
    subprocess.run(line.split(), check=True, capture_output=True)


def write_vcf(lines, names="abcde"):
    header = '##fileformat=VCFv4.2\n##INFO=<ID=AA,Number=1,Type=String,Description="">\n'
    columns = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT " + " ".join(names)
    Path("in.vcf").write_text(header + "\n".join([columns, *lines, ""]).replace(" ", "\t"))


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
    quietly(gt.convert_genome, path, "genome", validate=True)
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
    quietly(gt.convert_genome, "a.igd", "genome", validate=True)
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
