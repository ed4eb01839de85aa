"""An export says what the source said, and real tools read it."""

import io
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from cohorts import write_cohort
from conftest import cli, needs, quietly

import grg_tskit as gt
from grg_tskit.core.labels import Labels

MANY = ",".join("A" + "C" * length for length in range(1, 12))
#: POS, ID, REF, ALT, FILTER and the calls.
LINES = [
    "10 rs1 A G PASS 0|1 1 0",
    "20 rs2;é C G,T q10;s50 1|2 2 .",
    "30 rs3 G A PASS 1|0 0 1|.",
    "30 rs4 G T PASS 0|1 1 0|.",
    "40 . T A q10 1|0 0|0 0|0",
    "40 . T C . 0|0 0|1 0|0",
    f"50 wide A {MANY} . 11|. 10 .",
    "60 bare A . q10 .|0 0 0",
]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def graph(lines):
    columns = "POS ID REF ALT FILTER"
    write_cohort("in.vcf", "a b c", *lines, columns=columns, lengths={"X": 5000}, CHROM="X")
    return gt.from_vcf("in.vcf")


def exported(grg, **options):
    """The header, the lines as in `LINES`, and INFO by position."""
    grg.write_vcf(text := io.StringIO(), **options)
    header, _, body = text.getvalue().partition("#CHROM")
    rows = [line.split("\t") for line in body.splitlines()[1:]]
    return header, [" ".join([*r[1:5], r[6], *r[9:]]) for r in rows], {r[1]: r[7] for r in rows}


def tool(*line):
    return subprocess.run(line, capture_output=True, text=True, check=True).stdout


def test_the_lines_come_back():
    header, lines, _ = exported(graph(LINES))
    assert lines == LINES
    assert all(part in header for part in ("<ID=X,length=5000>", "<ID=q10,", "<ID=s50,"))
    assert not any(part in header for part in ("##polarized", "ID=AA"))


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("individuals", [["a", "b", "c"], ["b"]])
def test_an_export_is_a_strict_source(split, individuals):
    grg = gt.polarize(graph(LINES[:4] + LINES[6:]), {10: "G", 20: "T", 30: "T"}).grg
    grg = gt.subset(grg, individuals=individuals)
    grg.write_vcf("out.vcf", split_alleles=split)
    gt.validate(grg, "out.vcf", strict=True).raise_if_failed()
    assert exported(gt.from_vcf("out.vcf"))[1] == exported(grg)[1]


def test_split_alleles():
    graph(LINES[1:2])
    assert cli("export in.vcf out.vcf --split-alleles").status == 0
    assert Path("out.vcf").read_text().splitlines()[-2:] == [
        "X\t20\trs2;é\tC\tG\t.\tq10;s50\t.\tGT\t1|0\t0\t.",
        "X\t20\trs2;é\tC\tT\t.\tq10;s50\t.\tGT\t0|1\t1\t.",
    ]


@pytest.mark.parametrize(
    ("given", "written"),
    [(". A G .", "X:1:A:G A G PASS"), ("rs1 A G .", "rs1 A G ."), (". A G PASS", ". A G PASS")],
)
def test_ids_are_made_up_only_without_either_column(given, written):
    assert exported(graph([f"1 {given} 0|1 0|0 0|0"]))[1] == [f"1 {written} 0|1 0|0 0|0"]


def test_a_polarized_graph_says_so():
    grg = gt.polarize(graph(LINES[:4]), {10: "G", 20: "C"}).grg
    header, lines, info = exported(grg)
    assert all(part in header for part in ("##polarized=", "##INFO=<ID=AA"))
    assert (lines[0], info) == ("10 rs1 G A PASS 1|0 0 1", {"10": "AA=G", "20": "AA=C", "30": "."})
    info = exported(grg, ancestral={10: "A", 20: "N", 30: "T"})[2]
    assert info == {"10": "AA=A", "20": "AA=C", "30": "AA=T"}
    header, lines, info = exported(gt.unpolarize(grg).grg)
    assert ("##polarized" in header, lines, info["10"]) == (False, LINES[:4], "AA=G")


@pytest.mark.parametrize("text", ["a\tb", "a\nb", "a\udcffb"], ids=ascii)
@pytest.mark.parametrize(("column", "name"), [("identifier", "ID"), ("filter", "FILTER")])
def test_text_that_vcf_cannot_hold(column, name, text):
    tables = graph(LINES[:1])._tables
    mutations = replace(tables.mutations, **{column: Labels.of_entries([text])})
    with pytest.raises(gt.InputError, match=f"cannot hold the {name} .* position 10"):
        gt.GRG(replace(tables, mutations=mutations)).write_vcf("out.vcf")
    assert not Path("out.vcf").exists()


def test_the_report_names_the_sites():
    sites = gt.polarize(graph(LINES), {10: "G"}).sites
    names = ["rs1 G", "rs2;é G,T", "rs3;rs4 A,T", " A,C", f"wide {MANY}", "bare ."]
    for table, wanted in [(sites, names), (sites[1:][[3, 1]], names[4:1:-2]), (sites[:0], [])]:
        table.write_tsv("r.tsv")
        rows = [line.split("\t")[5:] for line in Path("r.tsv").read_text().splitlines()]
        assert rows == [["contig", "id", "alt"], *(["X", *n.split(" ")] for n in wanted)]
    assert sites[0] == (10, "A", "G", "G", "flipped")


def normalized(path, contig):
    tool("bcftools", "norm", "-m-", "-t", contig, "-Ou", "-o", "norm.bcf", path)
    columns = r"%POS %ID %REF %ALT %FILTER[ %GT]\n"
    return sorted(tool("bcftools", "query", "-f", columns, "norm.bcf").splitlines())


@needs("bcftools")
@pytest.mark.parametrize("name", ["1000g_chr20_phased.vcf.gz", "1000g_chr5_chr7_with_AA.vcf.gz"])
def test_real_cohorts_come_back_after_polarizing(name, shared):
    path = shared(name)
    for contig in set(tool("bcftools", "query", "-f", r"%CHROM\n", path).split()):
        grg = quietly(gt.from_vcf, path, contig=contig)
        alts = dict(zip(grg.mutations_position.tolist()[::3], grg.mutations_alt[::3], strict=True))
        ancestral = path if "AA" in name else {p: a for p, a in alts.items() if len(a) == 1}
        # On chr20 some haplotypes have both a SNV and an insertion, of which a flip keeps one.
        result = quietly(gt.polarize, grg, ancestral, contig=contig, indels="AA" in name)
        assert result.sites.counts()["flipped"] > 0
        result.grg.dump("polarized.grg")
        gt.unpolarize("polarized.grg").grg.write_vcf("out.vcf.gz", compression_level=1)
        ours, theirs = normalized("out.vcf.gz", contig), normalized(path, contig)
        assert [(a[:99], b[:99]) for a, b in zip(ours, theirs, strict=True) if a != b][:3] == []


@needs("plink2")
def test_plink_takes_males_on_x():
    lines = ["10 rs1 A G PASS 0|1 1 0", "20 rs2 C G,T PASS 2|1 2 .", "30 rs3 G A PASS 1|0 0 1"]
    gt.unpolarize(gt.polarize(graph(lines), {10: "G", 20: "T"}).grg).grg.write_vcf("out.vcf")
    Path("sex.psam").write_text("#IID\tSEX\na\t2\nb\t1\nc\t1\n")
    options = "--psam sex.psam --threads 1 --memory 700 --export vcf --out plink"
    tool("plink2", "--vcf", "out.vcf", *options.split())
    assert exported(gt.from_vcf("plink.vcf"))[1] == lines
