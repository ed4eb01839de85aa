"""Other tools' files are read and written as those tools mean them."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pysam
import pytest
import zarr
from cohorts import ALL_COLUMNS, in_format, write_cohort
from conftest import cli, needs, quietly

import grg_tskit as gt
from grg_tskit.formats.vcf.declarations import declared_in

TEXTS = "欠失", "né\u00a0é", "Ελ🧬", "שלום"
NUMBERS = "".join(
    f'##INFO=<ID={key},Number=.,Type={kind},Description="">\n'
    for key, kind in {"CN": "Float", "RUC": "Float", "RB": "Integer", "RUS": "String"}.items()
)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shell(line):
    return subprocess.run(line, shell=True, check=True, capture_output=True, text=True).stdout


def small(path, *more, people="a b"):
    return write_cohort(path, people, "1 10 A G 0|1 0|0", *more)


def edited(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))
    return path


# What an export holds


def in_any_script():
    lines = (f"1 {at + 1} ID{at} A <DEL> . F{at} END=500{at} GT 0|1 1|1 0|0 .|." for at in range(4))
    path = write_cohort("a.vcf", "w x y z", *lines, columns=ALL_COLUMNS)
    for at, text in enumerate(TEXTS):
        edited(edited(path, f"ID{at}", text), f"F{at}", text.replace("\u00a0", ""))
    return edited(path, "w\tx\ty\tz", "\t".join(text.replace("\u00a0", "") for text in TEXTS))


QUERY = "bcftools query -f '%ID %FILTER %END[ %SAMPLE=%GT]\\n' "


@needs("bcftools")
@needs("plink2")
@pytest.mark.parametrize("ending", ["vcf.gz", "bcf", "pgen"])
def test_the_real_tool_reads_text_in_any_script(ending):
    gt.convert(source := in_any_script()).export(output := f"o.{ending}")
    if ending == "pgen":
        shell("plink2 --pfile o --export vcf --out back")
    assert shell(QUERY + ("back.vcf" if ending == "pgen" else output)) == shell(QUERY + source)


def test_zarr_reads_text_in_any_script():
    gt.convert(in_any_script()).export("o.vcz")
    store = zarr.open_group("o.vcz", mode="r")
    assert store["variant_id"][:].tolist() == list(TEXTS)
    assert store["variant_END"][:].tolist() == [5000, 5001, 5002, 5003]


@needs("bcftools")
@pytest.mark.parametrize("ending", ["vcf", "bcf"])
def test_bcftools_reads_the_calls_of_awkward_trees(awkward, ending):
    grg = quietly(gt.convert, awkward, contig="1", position_transform=lambda x: x.argsort() + 1)
    try:
        quietly(grg.export, f"o.{ending}")
    except gt.InputError as error:
        assert "cannot hold" in str(error) and not os.listdir()
    else:
        shell(f"bcftools view -Ov -o back.vcf o.{ending}")
        assert quietly(gt.validate, grg, "back.vcf").ok


def test_htslib_gets_the_whole_of_a_line_that_is_not_ascii():
    path = write_cohort("a.vcf", "a b", "1 5 A G 0|1:欠失欠失 1|1:x", FORMAT="GT:PSL")
    assert gt.convert(path, validate=True).genotype_matrix().tolist() == [[0, 1, 1, 1]]


@needs("plink2")
def test_plink_knows_who_is_male_and_who_is_female():
    lines = "X 7000000 C T 1 0 0|1 0|1 0|0", "Y 7000000 C T 1 0 . . ."
    genome = gt.convert(write_cohort("a.vcf", "m n f g h", *lines), folder="g")
    genome.export("y.pgen", contigs=["Y"])
    genome.export("both.pgen")
    shell("plink2 --pfile y --freq --out y; plink2 --pfile both --hardy --out x")
    assert pd.read_table("y.afreq").OBS_CT.tolist() == [2]
    assert pd.read_table("x.hardy.x").FEMALE_HET_A1_CT.tolist() == [2]
    assert pd.read_table("both.psam").SEX.tolist() == [1, 1, 2, 2, 2]


def test_pgen_refuses_a_diploid_x_beside_a_y():
    genome = gt.convert(write_cohort("a.vcf", "m", "X 7 C T 0|1", "Y 7 C T 1"), folder="g")
    with pytest.raises(gt.InputError, match="diploid X beside a Y"):
        genome.export("o.pgen")


def test_the_numbers_of_info_are_numbers_in_vcf_zarr():
    lines = "5 <CNV> END=70;CN=2.3 0|1", "9 <CNV:TR> END=80;RUS=CA,G;RUC=1.5,4;RB=3,4 1|0"
    lines += ("90 <CNV:TR> END=99;RUS=T;RUC=9;RB=9 1|1",)
    grg = gt.convert(write_cohort("a.vcf", "a", *lines, columns="POS ALT INFO", header=NUMBERS))
    grg.export("o.vcz")
    store = zarr.open_group("o.vcz", mode="r")
    assert store["variant_CN"][0] == np.float32(2.3)
    assert store["variant_RUC"][1].tolist() == [1.5, 4]
    assert store["variant_RB"][:].tolist() == [[-1, -2], [3, 4], [9, -2]]
    assert gt.validate(grg, "o.vcz", strict=True).ok


def test_trees_keep_the_chromosome_that_they_were_simulated_as():
    grg = gt.convert(ts := gt.simulate(5, contig="21", left=20e6, right=20.05e6, seed=1))
    assert grg.contig == gt.convert(grg.to_tree_sequence()).contig == "21"
    assert gt.convert(ts, contig="chr21").contig == "chr21"
    assert gt.convert(gt.simulate(5, length=1000, seed=1)).contig is None


def test_such_trees_choose_their_record_of_a_fasta_and_refuse_another():
    gt.convert(small("a.vcf")).to_tree_sequence().dump("a.trees")
    Path("a.fa").write_text(f">2\n{'A' * 10}\n")
    with pytest.raises(gt.InputError, match="is of contig '2'"):
        gt.polarize("a.trees", "a.fa")
    Path("a.fa").write_text(f">2\n{'A' * 10}\n>1\n{'G' * 10}\n")
    assert gt.polarize("a.trees", "a.fa").grg.sites_ref.tolist() == ["G"]


def test_a_population_keeps_its_name():
    grg = gt.convert(small("a.vcf"), populations={"a": TEXTS[1], "b": TEXTS[2]})
    assert grg.population_names == gt.convert(grg.to_tree_sequence()).population_names == TEXTS[1:3]


# Files that belong together


@pytest.mark.parametrize("array", ["variant_contig", "variant_filter", "variant_id"])
def test_a_store_of_ours_that_lost_any_chunk_is_refused(array):
    gt.convert(small("a.vcf", "2 90 A G 1|0 0|1"), folder="g").export("o.vcz")
    next(Path("o.vcz", array).glob("0*")).unlink()
    with pytest.raises(gt.FileFormatError, match="truncated"):
        gt.convert("o.vcz", folder="again", validate=True)


@pytest.mark.parametrize("array", ["variant_contig", "variant_id", "variant_allele"])
def test_so_is_one_of_bio2zarrs(array):
    next(Path(small("a.vcz", "2 90 A G 1|0 0|1"), array).glob("0*")).unlink()
    with pytest.raises(gt.FileFormatError, match="truncated"):
        gt.convert("a.vcz", folder="g", validate=True)


@needs("plink2")
def test_resume_sees_a_new_compressed_companion():
    shell(f"plink2 --vcf {small('a.vcf')} --make-pgen --out z; gzip z.pvar")
    gt.convert("z.pgen", folder="g")
    shell(r"zcat z.pvar.gz | sed 's/\t10\t/\t7777\t/' | gzip > new; mv new z.pvar.gz")
    genome = gt.convert("z.pgen", folder="g", resume=True, force=True)
    assert genome["1"].sites_position.tolist() == [7777]


@needs("plink2")
def test_resume_sees_a_new_bim_beside_a_pgen():
    shell(f"plink2 --vcf {small('a.vcf')} --make-bpgen --out z")
    gt.convert("z.pgen", folder="g")
    edited("z.bim", "\t10\t", "\t7777\t")
    assert gt.convert("z.pgen", folder="g", resume=True, force=True)["1"].bp_range[0] == 7777


@pytest.mark.parametrize("flag", ["--resume", "--force"])
def test_another_programs_manifest_is_left_alone(flag):
    Path("g").mkdir()
    Path("g/genome.json").write_text('{"assembly": "mine"}')
    assert "has other files" in cli(f"convert {small('a.vcf')} g --all-contigs {flag}").err
    assert os.listdir("g") == ["genome.json"] and "mine" in Path("g/genome.json").read_text()


@pytest.mark.parametrize("change", [{"ploidy": None}, {"num_sites": "1"}, {"outcomes": 3}])
def test_an_edited_manifest_is_called_damaged(change):
    gt.convert(small("a.vcf"), folder="g")
    manifest = json.loads(Path("g/genome.json").read_text())
    manifest["contigs"][0]["summary"] |= change
    Path("g/genome.json").write_text(json.dumps(manifest))
    assert "is damaged" in cli("info g").err


@pytest.mark.parametrize("done", range(3))
def test_an_export_that_stops_between_its_files_leaves_no_mixture(done, monkeypatch):
    gt.convert(small("old.vcf")).export("o.pgen")
    new, renames = gt.convert(write_cohort("new.vcf", "y z", "1 77 C T 1|1 1|0")), []

    def replace(*paths, real=os.replace):
        if len(renames) == done:
            raise KeyboardInterrupt
        renames.append(real(*paths))

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        new.export("o.pgen")
    with pytest.raises(gt.FileFormatError, match="beside it"):
        gt.convert("o.pgen")


def test_a_refused_command_leaves_no_genome():
    small("a.vcf", "2 90 A G 1|0 0|1")
    assert cli("convert a.vcf g --all-contigs --all-sites").status == 2
    Path("a.fa").write_text(">3\nACGT\n")
    assert cli("polarize a.vcf g --all-contigs --ancestral a.fa").status == 2
    assert not Path("g").exists()


@pytest.mark.parametrize(
    "options",
    [
        {"all_sites": True},
        {"all_sites": True, "pass_only": True},
        {"pass_only": True},
        {"populations": {"m": "P", "n": "Q", "f": "P"}},
        {"individuals": ["f", "m"]},
        {"all_sites": True, "individuals": ["f", "n"]},
    ],
)
@pytest.mark.parametrize("edit", ["convert", "polarize"])
def test_a_file_that_lacks_some_people_gives_what_it_gives_alone(options, edit):
    layout = {"columns": "CHROM POS ALT FILTER INFO"}
    write_cohort("d/1.vcf", "f m n", "1 1 G . AA=A 0|1 0|0 0|0", "1 2 . . . 0|0 0|0 0|0", **layout)
    lines = "Y 1 G . AA=G 1 0", "Y 2 <*> . END=9 0 0", "Y 10 C q . 0 1", "Y 11 . . . . 0"
    write_cohort("d/Y.vcf", "m n", *lines, "Y 12 T . AA=A 0 0", **layout)
    source = ["d"] * (edit == "polarize")
    wide = quietly(getattr(gt, edit), "d", *source, folder="g", validate=True, **options)["Y"]
    males = [name for name in options.get("individuals", "mn") if name != "f"]
    options = options | {"individuals": males}
    alone = quietly(getattr(gt, edit), "d/Y.vcf", *source, **options)
    alone, samples = getattr(alone, "grg", alone), [wide.individual_names.index(m) for m in males]
    assert wide.sites_position.tolist() == alone.sites_position.tolist()
    assert np.array_equal(wide.genotype_matrix()[:, samples], alone.genotype_matrix())
    assert np.array_equal(wide.callable_intervals, alone.callable_intervals)
    for name in ["pi.all", "Fay_Wus_H.all", "Tajimas_D.all", "callable"][len(males) == 1 :]:
        np.testing.assert_allclose(wide.stats_table()[name], alone.stats_table()[name])


# Headers and codes


@pytest.mark.parametrize("form", ["vcf", "vcf.gz", "bcf"])
def test_the_fields_of_a_header_line_come_in_any_order(form):
    lines = "c1 5 A G 0|1:1 0|0:.", "c1 6 A G 1|0:2 0|0:.", "c2 7 C T 0|1:1 1|1:."
    path = write_cohort("a.vcf", "a b", *lines, FORMAT="GT:PS")
    edited(path, "<ID=c1>", '<note="a,ID=b",length=5000,ID=c1>')
    edited(path, "<ID=PS,Number=1,Type=Integer,", "<Type=Integer,Number=1,ID=PS,")
    grg = quietly(gt.convert, path if form == "vcf" else in_format(path, f"a.{form}"), contig="c1")
    assert (grg.contig_length, grg.phased) == (5000, False)


def test_a_header_need_not_be_utf_8():
    assert declared_in('##contig=<ID=\udce9,length=5,note="\udcff">').lengths == {"\udce9": 5}


@pytest.mark.parametrize(
    ("call", "bits", "phased"), [("/0|1", [2, 5], True), ("|0/1", [3, 4], False)]
)
def test_a_leading_phase_mark_means_the_same_in_vcf_and_bcf(call, bits, phased):
    text = edited(write_cohort("a.vcf", "a", f"1 5 A G {call}"), "v4.2", "v4.4")
    plain = edited(write_cohort("b.vcf", "a", "1 5 A G 0|1"), "v4.2", "v4.4")
    pysam.bcftools.view("-Ou", "-o", "b.bcf", plain, catch_stdout=False)
    with pysam.BGZFile("b.bcf") as file:
        Path("b.bcf").write_bytes(file.read()[:-2] + bytes(bits))
    assert [gt.convert(path, validate=True).phased for path in (text, "b.bcf")] == [phased] * 2


def as_bed(people, *lines, sexes=None):
    shell(f"plink2 --vcf {write_cohort('a.vcf', people, *lines)} --chr-set 30 --make-bed --out s")
    if sexes:
        pairs = zip(people.split(), sexes, strict=True)
        Path("s.fam").write_text("".join(f"0 {name} 0 0 {sex} -9\n" for name, sex in pairs))
    return "s.bed"


@needs("plink2")
@pytest.mark.parametrize(("calls", "sexes"), [("1/1 0/0 0/1", None), ("1/1 0/0 0/0", "122")])
def test_an_autosome_24_is_not_made_a_y(calls, sexes):
    with pytest.raises(gt.InputError, match="--chr-set"):
        quietly(gt.convert, as_bed("a b c", f"24 10 A G {calls}", sexes=sexes))


@needs("plink2")
def test_xy_is_part_of_x_and_a_lone_25_keeps_its_number():
    lines = "23 50 A G 1/1 0/1", "24 7 A G 1/1 ./.", "25 5 A G 0/1 0/0", "25 90 A G 1/1 0/0"
    genome = quietly(gt.convert, as_bed("m f", *lines, sexes="12"), folder="g", validate=True)
    assert list(genome) == ["X", "Y"] and genome["X"].sites_position.tolist() == [5, 50, 90]
    assert genome["X"].allele_counts().alt.tolist() == [1, 2, 2]
    assert quietly(gt.convert, "s.bed", contig="XY").contig == "X"
    assert quietly(gt.convert, as_bed("m f", *lines[2:])).contig == "25"


def test_a_picard_interval_list_counts_from_1():
    rows = "@HD\tVN:1.6\n@SQ\tSN:1\tLN:99\n1\t10\t10\t+\tfirst\n1\t21\t30\t-\t.\n"
    Path("a.interval_list").write_text(rows)
    masked = gt.subset(small("a.vcf"), regions="a.interval_list")
    assert masked.callable_intervals.tolist() == [[10, 11], [21, 31]]


@pytest.mark.parametrize(("mark", "point"), [("\t", "."), (";", ",")])
def test_a_tables_probabilities_are_read(mark, point):
    source = small("a.vcf", "1 20 C T 0|1 1|1", "1 30 C T 0|1 1|1")
    rows = "CHROM POS AA AA_prob\n1 10 G 0.99\n1 20 T 0.55\n1 30 T NA\n"
    Path("aa.csv").write_text(rows.replace(" ", mark).replace(".", point))
    sites = gt.polarize(source, "aa.csv", min_probability=0.95, validate=True).sites
    assert [site.outcome for site in sites] == ["flipped", "unknown", "unknown"]
