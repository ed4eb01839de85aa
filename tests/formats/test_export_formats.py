"""BCF, PGEN and VCF Zarr hold what the VCF holds, and the next tools read them."""

import os
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pysam
import pytest
import zarr
from cohorts import ALL_COLUMNS, write_cohort
from conftest import cli, needs, quietly

import grg_tskit as gt
from grg_tskit.formats.vcz import vcz_writer as vcf_zarr

FORMATS = "bcf", "pgen", "vcz"
AA_PROB = '##INFO=<ID=AA_prob,Number=1,Type=Float,Description="">\n'
MANY = ",".join("A" + "C" * length for length in range(1, 12))
BODY = f"""1 2 rs1 A C . PASS AA=C;AA_prob=0.9 GT 0|1 1|1 .|.
1 4 rs2 A C,G . q AA=A GT 2|1 0|0 0|2
1 6 . A . . . . GT 0|0 .|. 0|0
1 8 . A <DEL> . . END=80 GT 0|0 1|0 0|0
1 9 . A {MANY} . . . GT 11|1 3|0 10|10
2 5 . G T . . AA=T GT 0/1 1/1 0/0
X 5 . G T . . . GT 1 0|1 0
X 7 . G T . . . GT . 1|1 1
MT 5 . G T . . . GT 1 0 .
"""


def ranks(positions):
    return np.arange(1, len(positions) + 1)


def written(body, name="a.vcf"):
    options = {"columns": ALL_COLUMNS, "header": AA_PROB, "lengths": {"1": 900}}
    return write_cohort(name, "ann bob =cé", *body.splitlines(), **options)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def genome(here):
    return quietly(gt.polarize, written(BODY), "a.vcf", folder="g")


@pytest.mark.parametrize("ending", FORMATS)
def test_an_export_reads_back_as_the_vcf_does(genome, ending):
    genome.export(f"out.{ending}")
    genome.export("out.vcf")
    for contig, grg in genome.items():
        assert gt.validate(grg, f"out.{ending}", contig=contig, strict=True).ok
    for name in "vcf", ending:
        again = quietly(gt.polarize, f"out.{name}", f"out.{name}", folder=f"again_{name}")
        again.export(f"{name}.vcf", contigs=["1"])
    assert Path(f"{ending}.vcf").read_text() == Path("vcf.vcf").read_text()
    assert "AA=C;AA_prob=0.9" in Path("vcf.vcf").read_text()


@pytest.mark.parametrize("ending", FORMATS)
def test_every_case_validates_or_says_what_was_lost(awkward, here, ending, monkeypatch):
    monkeypatch.setattr(vcf_zarr, "CHUNK_LINES", (7, 7))
    grg = quietly(gt.convert, awkward, contig="1", position_transform=ranks)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            grg.export(f"out.{ending}")
        except gt.InputError as error:
            assert str(error).removeprefix("a ").startswith((ending.upper(), "VCF cannot"))
            assert os.listdir() == []
            return
    is_lossy = any("PGEN has no" in str(warning.message) for warning in caught)
    result = quietly(gt.validate, grg, f"out.{ending}")
    assert is_lossy or result.ok, str(result)


def test_pgen_says_what_it_cannot_hold(here):
    grg = gt.convert(written("1 2 . A C . . . GT .|1 1|1 0|1\n"))
    with pytest.warns(gt.GRGWarning, match="no half-missing call, so 1 are written as missing"):
        grg.export("out.pgen")
    assert gt.convert("out.pgen").genotype_matrix().tolist() == [[-1, -1, 1, 1, 0, 1]]
    for body in (
        "1 2 . A C . . . GT 0|1 1 0|1",
        "Y 2 . A C . . . GT 1|1 0|0 .",
        "X 2 . A C . . . GT 0|1 1 0|1\nX 3 . A C . . . GT 0|1 1|1 0|1",
    ):
        with pytest.raises(gt.InputError, match=r"PGEN cannot hold .*ploid"):
            gt.convert(written(body)).export("other.pgen")
        assert not list(Path().glob("other.*"))
    with pytest.raises(gt.InputError, match="no blanks"):
        gt.convert(grg, individual_names=["a b", "c", "d"]).export("out.pgen")
    with pytest.raises(gt.InputError, match="and so not 0"):
        quietly(gt.from_genotypes([[0, 1]], [0], ["AC"]).export, "out.pgen")
    assert sorted(os.listdir()) == ["a.vcf", "out.pgen", "out.psam", "out.pvar"]


@needs("bcftools")
def test_bcftools_reads_the_bcf_as_the_vcf(genome):
    texts = []
    for name in "out.vcf", "out.bcf":
        genome.export(name)
        texts.append(subprocess.check_output(["bcftools", "view", "--no-version", name]))
    assert texts[0] == texts[1]
    subprocess.run(["bcftools", "index", "out.bcf"], check=True)


@needs("plink2")
@pytest.mark.parametrize("contig", ["1", "2", "X", "MT", "24", "7"])
def test_plink_reads_the_pgen(genome, contig):
    grg = gt.convert(genome[{"24": "2", "7": "MT"}.get(contig, contig)], contig=contig)
    grg.export("out.pgen")
    for words in "--validate", "--export vcf":
        line = f"plink2 --pfile out {words} --out theirs".split()
        subprocess.run(line, check=True, capture_output=True)
    assert gt.validate(grg, "theirs.vcf").ok


def test_the_store_has_what_bio2zarr_writes(genome):
    from bio2zarr import vcf

    genome.export("out.vcz")
    genome.export("out.vcf.gz")
    pysam.tabix_index("out.vcf.gz", preset="vcf")
    with warnings.catch_warnings(action="ignore"):
        vcf.convert(["out.vcf.gz"], "theirs.vcz", worker_processes=0)
    ours, theirs = (zarr.open_group(name, mode="r") for name in ("out.vcz", "theirs.vcz"))
    assert ours.metadata.zarr_format == 2
    assert set(ours) == set(theirs)
    for name in set(ours) - {"filter_description", "call_genotype_phased"}:
        np.testing.assert_array_equal(ours[name][:], theirs[name][:], name)


@pytest.mark.parametrize("ending", FORMATS)
def test_the_command_replaces_only_what_it_is_told_to(genome, ending):
    assert cli(f"export g out.{ending}").status == 0
    assert "--force" in cli(f"export g out.{ending}").err
    assert "would destroy" in cli(f"export out.{ending} out.{ending} --force").err
    assert cli(f"export g out.{ending} --force --contig 2").status == 0
    assert gt.convert(f"out.{ending}").contig == "2"
    Path("other.psam").touch()
    assert "--force" in cli("export g other.pgen").err
    Path("mine.vcz").mkdir()
    assert "it is a folder" in cli("export g mine.vcz --force").err
    assert not list(Path().glob(".*"))


def test_an_export_says_that_the_callable_bases_stay_behind(genome):
    gt.subset(genome["1"], regions=[(1, 5)]).dump("a.grg")
    for name in "out.bcf", "out.trees":
        ran = cli(f"export a.grg {name}")
        assert "does not hold the callable bases" in ran.out + ran.err


@pytest.mark.parametrize("ending", [*FORMATS, "vcf"])
def test_a_contig_with_no_site_needs_no_line(genome, ending):
    Path("mask.bed").write_text("1\t0\t900\n2\t0\t900\n")
    cut = quietly(gt.subset, genome, folder="h", regions="mask.bed")
    assert cut["X"].num_sites == 0
    cut.export(f"out.{ending}")
    assert gt.validate(cut, f"out.{ending}").ok
    assert "only the genome has contig 'X'" in str(gt.validate(genome, f"out.{ending}"))


@pytest.mark.parametrize("ending", FORMATS)
def test_a_key_with_several_values_comes_back(here, ending):
    repeats = "RUS=CAG,CA;RUC=10,2;RB=30,4"
    grg = gt.convert(written(f"1 8 . A <CNV:TR> . . END=80;{repeats} GT 0|0 1|0 0|0\n"))
    grg.export(f"out.{ending}")
    assert gt.validate(grg, f"out.{ending}", strict=True).ok
    gt.convert(f"out.{ending}").export("back.vcf")
    assert repeats in Path("back.vcf").read_text()


def test_bcf_refuses_an_end_that_it_would_lose(here):
    grg = gt.convert(written(f"1 8 . A <DEL> . . END={2**31} GT 0|0 1|0 0|0\n"))
    with pytest.raises(gt.InputError, match=f"cannot hold END={2**31} exactly"):
        grg.export("out.bcf")
    assert os.listdir() == ["a.vcf"]


@pytest.mark.parametrize(
    ("alleles", "name", "cause"),
    [
        (("0", "1"), "ann", "an allele named 0"),
        (("1", "0"), "ann", "an allele named 0"),
        (("A", "C"), "#ann", "cannot hold the individual name"),
        (("A", "C"), '"ann"', "cannot hold the individual name"),
    ],
)
def test_pgen_refuses_what_plink_would_misread(here, alleles, name, cause):
    grg = gt.from_genotypes([[[0, 1]]], [5], [alleles], contig="1", individual_names=[name])
    with pytest.raises(gt.InputError, match=cause):
        grg.export("out.pgen")
    assert os.listdir() == []


@pytest.mark.parametrize(("first", "second"), [("1", "chr1"), ("01", "1")])
def test_pgen_refuses_two_spellings_of_one_contig(here, first, second):
    lines = "".join(f"{contig} 5 . G T . . . GT 0|1 1|1 0|0\n" for contig in (first, second))
    with pytest.raises(gt.InputError, match=f"takes {first} and {second} for one contig"):
        gt.convert(written(lines), folder="g").export("out.pgen")


@pytest.mark.parametrize("contig", ["0", "00"])
def test_pgen_refuses_the_contig_of_unplaced_markers(here, contig):
    with pytest.raises(gt.InputError, match="contig 0 to mean unplaced"):
        gt.from_genotypes([[[0, 1]]], [5], [("A", "C")], contig=contig).export("out.pgen")


@pytest.mark.parametrize(("contig", "read_as"), [("01", "1"), ("0X", "X"), ("PAR1", "X")])
def test_pgen_says_which_contig_reads_back_under_another_name(here, contig, read_as):
    grg = gt.from_genotypes([[[0, 1]]], [5], [("A", "C")], contig=contig)
    with pytest.warns(gt.GRGWarning, match=f"contig {contig} stands for {read_as},"):
        grg.export("out.pgen")
    assert gt.convert("out.pgen").contig == read_as


@pytest.mark.parametrize("key", ["CN", "RUC"])
def test_bcf_refuses_just_the_numbers_that_it_would_round(here, key):
    def with_number(number):
        return gt.convert(written(f"1 8 . A <CNV> . . END=80;{key}={number} GT 0|0 1|0 0|0\n"))

    with warnings.catch_warnings():
        warnings.simplefilter("error", gt.GRGWarning)
        (short := with_number(1.1)).export("short.bcf")
    assert gt.validate(short, "short.bcf", strict=True)
    with pytest.raises(gt.InputError, match=rf"cannot hold {key}=1\.123456789 exactly"):
        with_number(1.123456789).export("long.bcf")
    assert not Path("long.bcf").exists()


@pytest.mark.parametrize(("name", "ending"), [("out.bcf", ".csi"), ("out.vcf.gz", ".tbi")])
def test_an_export_removes_the_index_of_the_file_that_it_replaces(genome, name, ending):
    Path(name + ending).write_bytes(b"old")
    with pytest.raises(gt.InputError):
        genome.export(name, compression_level=99)
    assert Path(name + ending).read_bytes() == b"old"
    genome.export(name)
    assert Path(name).exists() and not Path(name + ending).exists()


def test_a_warning_points_at_the_callers_line(here):
    with pytest.warns(gt.GRGWarning, match="does not know its contig") as heard:
        gt.from_genotypes([[[0, 1]]], [5], [("A", "C")]).write_vcf("out.vcf")
    assert heard[0].filename == __file__


@pytest.mark.parametrize("ending", ["bcf", "vcz"])
def test_a_filter_that_no_header_can_declare_is_refused(here, ending):
    grg = quietly(gt.convert, written("1 2 . A C . q<5 . GT 0|1 1|1 0|1\n"))
    with pytest.raises(gt.InputError, match="cannot hold the FILTER 'q<5'"):
        grg.export(f"out.{ending}")
    assert os.listdir() == ["a.vcf"]
