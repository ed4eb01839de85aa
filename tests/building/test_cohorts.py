"""Graphs from VCF, BCF, VCF Zarr and arrays."""

import contextlib
import gzip
import shutil
from functools import partial
from pathlib import Path

import cyvcf2
import numpy as np
import pytest
import twins
from cohorts import in_format, write_cohort
from conftest import cli, quietly
from pysam import bcftools

import grg_tskit as gt
from grg_tskit.formats.text import bgzf
from grg_tskit.formats.vcf import streamed

write = partial(write_cohort, columns="CHROM POS REF ALT INFO FORMAT")

REAL = {
    "missing": (["1 5 A C . GT 0|1 .|. .|1"], {(5, "A"): {"C": {1, 5}, None: {2, 3, 4}}}),
    "males": (
        ["X 5 A C . GT 1 0 1", "X 6 A C . GT 1 0|1 0"],
        {(5, "A"): {"C": {0, 4}, None: {1, 3, 5}}, (6, "A"): {"C": {0, 3}, None: {1, 5}}},
    ),
    "one line": (["1 5 A C,G . GT 2|1 0|0 0|2"], {(5, "A"): {"C": {1}, "G": {0, 5}, None: set()}}),
    "two lines": (
        ["1 5 A G . GT 1|0 0|0 0|1", "1 5 AT A . GT 0|0 1|0 0|0", "1 5 A C . GT 0|1 0|0 0|0"],
        {(5, "A"): {"C": {1}, "G": {0, 5}, None: set()}, (5, "AT"): {"A": {2}, None: set()}},
    ),
    "symbolic": (["1 5 A <DEL> END=9 GT 0|1 0|0 0|0"], {(5, "A"): {"<DEL>": {1}, None: set()}}),
    "gvcf": (
        ["1 1 A <NON_REF> END=4 GT 0/0 ./. 0/0", "1 5 A C,<NON_REF> . GT:DP 1/1:3 0/0:4 0/0:."],
        {(5, "A"): {"C": {0, 1}, None: set()}},
    ),
    "no alt": (
        ["1 4 A . . GT 0|0 0|0 0|0", "1 5 A . . GT 0|0 .|. 0|0"],
        {(5, "A"): {".": set(), None: {2, 3}}},
    ),
    "all ref": (["1 5 A C . GT 0|0 0|0 0|0"], {(5, "A"): {"C": set(), None: set()}}),
}


@pytest.mark.parametrize("form", ["vcf", "bcf", "vcz"])
@pytest.mark.parametrize("kind", REAL)
def test_what_real_files_have(kind, form, tmp_path):
    lines, sites = REAL[kind]
    path = write(tmp_path / f"a.{form}", "a b c", *lines)
    grg = gt.from_vcf(path)
    assert twins.sites_of(grg) == sites
    assert (grg.ploidy, grg.phased, grg.individual_names) == (2, True, ("a", "b", "c"))
    assert grg.contig == lines[0][0]
    for method in ("decode", "fingerprint"):
        assert gt.validate(grg, path, strict=True, method=method).ok


@pytest.mark.parametrize("form", ["vcf", "bcf", "vcz"])
def test_one_unphased_heterozygote_makes_the_graph_unphased(form, tmp_path):
    path = write(
        tmp_path / f"a.{form}", "a b c", "1 5 A C . GT 0|1 1/1 0/0", "1 6 A C . GT 0|1 0/1 0|0"
    )
    with pytest.warns(gt.GRGWarning, match="1 heterozygous calls are unphased"):
        grg = gt.from_vcf(path)
    assert "no, for 1 unphased heterozygote" in str(grg)
    assert gt.from_vcf(path, region=(0, 6)).phased
    assert gt.from_vcf(path, individuals=["c", "a"]).phased


PHASE_SETS = {
    "one each": (["GT:PS 0|1:5 1|0:7 0|0:.", "GT:DP:PS 1|0:3:5 0|1:3:7 0|1:3:6"], True),
    "none given": (["GT:PS 0|1:. 1|0:. 0|0:.", "GT:PS 1|0 0|1 0|1"], True),
    "a line has none": (["GT 0|1 1|0 0|0", "GT:PS 1|0:. 0|1:. 0|1:6"], True),
    "only homozygotes change": (["GT:PS 0|1:5 1|1:5 0|0:5", "GT:PS 1|0:5 0|1:6 0|1:6"], True),
    "two for b": (["GT:PS 0|1:5 1|0:5 0|0:.", "GT:PS 1|0:5 0|1:6 0|1:6"], False),
    "b leaves its set": (["GT:PS 0|1:5 1|0:5 0|0:.", "GT:PS 1|0:5 0|1:. 0|1:6"], False),
    "b's line has none": (["GT:PS 0|0:. 1|0:5 0|0:.", "GT 1|0 0|1 0|1"], False),
}


@pytest.mark.parametrize("declared", ["Integer", "String"])
@pytest.mark.parametrize("form", ["vcf", "bcf", "vcz"])
@pytest.mark.parametrize("kind", PHASE_SETS)
def test_several_phase_sets_make_the_graph_unphased(kind, form, declared, tmp_path):
    calls, phased = PHASE_SETS[kind]
    path = write(
        tmp_path / "a.vcf", "a b c", *(f"1 {at} A C . {c}" for at, c in enumerate(calls, 5))
    )
    integers = "ID=PS,Number=1,Type=Integer"
    path.write_text(path.read_text().replace(integers, integers.replace("Integer", declared)))
    path = path if form == "vcf" else in_format(path, path.with_suffix(f".{form}"))
    with contextlib.nullcontext() if phased else pytest.warns(gt.GRGWarning, match="phase sets"):
        grg = gt.from_vcf(path)
    assert grg.phased == phased
    assert grg.genotype_matrix()[1].reshape(3, 2).sum(axis=1).tolist() == [1, 1, 1]
    assert gt.validate(grg, path, strict=True).ok
    assert gt.from_vcf(path, individuals=["a", "c"]).phased


def test_updates_in_several_phase_sets_are_refused(tmp_path):
    grg = gt.from_vcf(write(tmp_path / "a.vcf", "a b c", "1 4 A C . GT 0|1 0|0 0|0"))
    lines = "1 5 A C . GT:PS 0|1:x 0|0 0|0", "1 6 A C . GT:PS 1|0:y 0|0 0|0"
    with pytest.raises(gt.InputError, match="phase sets"):
        gt.remap(grg, write(tmp_path / "b.vcf", "a b c", *lines))


def test_a_line_without_genotypes_is_left_out(tmp_path):
    path = write(tmp_path / "a.vcf", "a b c", "1 4 A C . DP 1 2 3", "1 5 A C . GT 0|1 0|0 0|0")
    with pytest.warns(gt.GRGWarning, match="line 9: 1 lines.*no GT"):
        assert gt.from_vcf(path).sites_position.tolist() == [5]


@pytest.mark.parametrize("form", ["vcf", "bcf", "vcz"])
def test_contigs_and_order(form, tmp_path):
    lines = [f"{place} A C . GT 0|1 0|0 1|1" for place in ("1 5", "1 9", "X 2")]
    path = write(tmp_path / f"a.{form}", "a b c", *lines)
    with pytest.raises(gt.InputError, match="--contig: 1, X"):
        gt.from_vcf(path)
    assert gt.from_vcf(path, contig="chrX").sites_position.tolist() == [2]
    if form != "vcz":
        path = write(tmp_path / "b.vcf", "a b c", *lines[1::-1])
        if form == "bcf":  # `write` would index it, which takes only sorted lines.
            bcftools.view("-Ob", "-o", bcf := f"{path}.bcf", str(path), catch_stdout=False)
            path = bcf
        with pytest.raises(gt.FileFormatError, match=r"(line 10|record 2): position 5 comes after"):
            gt.from_vcf(path)


def test_ploidy_is_the_largest_even_if_it_comes_last(tmp_path, monkeypatch):
    monkeypatch.setattr(streamed, "CHUNK_BYTES", (200, 200))
    lines = [f"1 {position} A C . GT 0|1 0|0 1|1" for position in range(1, 60)]
    grg = gt.from_vcf(write(tmp_path / "a.vcf", "a b c", *lines, "1 60 A C . GT 0|1 0|0|1 1"))
    assert grg.genotype_matrix()[[0, -1]].tolist() == [
        [0, 1, -1, 0, 0, -1, 1, 1, -1],
        [0, 1, -1, 0, 0, 1, 1, -1, -1],
    ]


def test_the_bytes_depend_on_neither_threads_nor_packing(folder, grg, monkeypatch):
    quietly(grg.write_vcf, "in.vcf", contig="1")
    built, text = gt.from_vcf("in.vcf", threads=1), Path("in.vcf").read_bytes()
    assert twins.sites_of(built) == twins.sites_of(grg)
    monkeypatch.setattr(streamed, "CHUNK_BYTES", (500, 500))
    for content in (text, gzip.compress(text), b"".join(bgzf.compressed([text]))):
        Path("in.vcf").write_bytes(content)
        assert gt.from_vcf("in.vcf", threads=3) == built


@pytest.mark.parametrize("form", ["vcf", "gz", "bgz", "bcf"])
def test_a_truncated_file_is_never_a_shorter_graph(folder, grg, form):
    quietly(grg.write_vcf, "in.vcf", contig="1")
    data = Path("in.vcf").read_bytes()
    if form == "bcf":
        data = in_format("in.vcf", Path("in.bcf")).read_bytes()
    elif form != "vcf":
        data = gzip.compress(data) if form == "gz" else b"".join(bgzf.compressed([data]))
    cuts = [len(data) - 2, len(data) - 28, *np.random.default_rng(1).integers(30, len(data), 12)]
    for cut in (cut for cut in cuts if form != "vcf" or b"\n" not in data[cut - 1 : cut + 1]):
        Path("cut").write_bytes(data[:cut])
        with pytest.raises(gt.FileFormatError, match=r"^cut"):
            gt.from_vcf("cut", threads=2)


def test_a_zarr_store_that_lacks_a_chunk_is_refused(tmp_path):
    lines = [f"1 {position} A C . GT 0|1 0|0 1|1" for position in range(1, 13)]
    store = write(tmp_path / "a.vcz", "a b c", *lines)
    vcf = write(tmp_path / "a.vcf", "a b c", *lines)
    zipped = shutil.make_archive(tmp_path / "a", "zip", store)
    assert gt.from_vcf(zipped) == gt.from_vcf(store) == gt.from_vcf(vcf)
    chunks = (path for path in store.glob("call_genotype/**/[0-9]*") if path.is_file())
    max(chunks).unlink()
    with pytest.raises(gt.FileFormatError, match="variant 8: a chunk of call_genotype"):
        gt.from_vcf(store)


def test_zarr_2_is_refused(tmp_path, monkeypatch):
    store = write(tmp_path / "a.vcz", "a b c", "1 5 A C . GT 0|1 0|0 1|1")
    monkeypatch.setattr("zarr.__version__", "2.18.7")
    with pytest.raises(gt.GRGError, match="needs zarr 3"):
        gt.from_vcf(store)


def test_arrays(grg):
    calls, alleles = grg.genotype_matrix(), [variant.alleles for variant in grg.variants()]
    built = gt.from_genotypes(calls, grg.sites_position, alleles)
    assert twins.sites_of(built) == twins.sites_of(grg)
    cube = calls.astype(np.int8).reshape(len(calls), -1, 2)
    assert gt.from_genotypes(cube, grg.sites_position, alleles) == built
    masked = np.ma.array([[0, 1, 1]], mask=[[0, 0, 1]])
    small = gt.from_genotypes(masked, [3], ["AC"], ploidy=1, individual_names=["x", "y", "z"])
    assert small.genotype_matrix().tolist() == [[0, 1, -1]]


@pytest.mark.parametrize(
    ("calls", "positions", "cause"),
    [
        ([[0, 2]], [1], "row 0.*beyond"),
        ([[0, 2**32]], [1], "row 0.*beyond"),
        ([[0, 1, 0]], [1], "ploidy 2"),
        ([[0, 0.5]], [1], "integers"),
        ([[0, 1]], [1.5], "whole numbers"),
        ([[0, 1]], [1, 2], "shape"),
        ([[0, 1], [1, 0]], [2, 1], "not sorted"),
    ],
)
def test_bad_arrays(calls, positions, cause):
    with pytest.raises(gt.InputError, match=cause):
        gt.from_genotypes(calls, positions, ["AC"] * len(calls))


@pytest.mark.parametrize(
    "panel",
    [
        "sample\tpop\tsuper_pop\tgender\t\t\na\tGBR\tEUR\tmale\nc\tYRI\tAFR\tfemale\n",
        "\ufeffa;GBR\r\n\r\nc;YRI\r\n",
        'Family,Population,Sample\n1,GBR,"a"\n2,YRI,c',
    ],
)
def test_the_command_takes_a_part_of_a_cohort(tmp_path, monkeypatch, panel):
    monkeypatch.chdir(tmp_path)
    write(
        Path("a.vcf"), "a b c", *(f"1 {position} A C . GT 0|1 0|0 1|1" for position in range(1, 6))
    )
    Path("names").write_text("c\na\n")
    Path("panel").write_text(panel)
    options = "--region 2-4 --individuals names --populations panel"
    assert cli(f"convert a.vcf a.grg {options} --validate").status == 0
    grg = gt.load("a.grg")
    assert grg.sites_position.tolist() == [2, 3, 4]
    assert grg.genotype_matrix().tolist() == [[1, 1, 0, 1]] * 3
    assert grg.samples("YRI").tolist() == [0, 1]
    for line in ("info a.vcf", "optimize a.vcf b.grg --validate", "split a.vcf parts --window 2"):
        assert cli(line).status == 0


def test_real_calls_are_htslibs(shared):
    path = shared("1000g_chr20_phased.vcf.gz")
    grg, source = gt.from_vcf(path), cyvcf2.VCF(path)
    expected = {(v.POS, v.REF, *v.ALT): v.genotype.array()[:, :2].ravel() for v in source}
    source.close()
    assert grg.num_mutations == len(expected)
    keys = list(zip(grg.mutations_position, grg.mutations_ref, grg.mutations_alt, strict=True))
    for row in range(0, len(keys), 7):
        assert np.array_equal(grg.carriers(row), np.flatnonzero(expected[keys[row]]))
    assert grg.num_edges < 100_000


def test_two_spellings_of_a_population_are_refused():
    with pytest.raises(gt.InputError, match="both 'GBR' and 'gbr'"):
        gt.from_genotypes([[0] * 4], [1], ["AC"], populations={"tsk_0": "GBR", "tsk_1": "gbr"})
