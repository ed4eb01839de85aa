"""Each layout of a side table gives the right values, or is refused."""

import logging
from pathlib import Path

import pytest
from cohorts import write_cohort
from conftest import cli

import grg_tskit as gt
from grg_tskit.formats.text.site_tables import bed_intervals

NAMES = "ann", "bob", "cat", "dan"
GROUPS = {"north": [0, 1, 2, 3], "south": [4, 5, 6, 7]}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def vcf(names=NAMES):
    return write_cohort("in.vcf", names, "2 10 A G 0|1 0|0 1|1 1|0", "2 20 C T 0|0 0|1 0|0 1|1")


def table(text, name="table"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def panel(header, row):
    people = zip(NAMES, ["north", "north", "south", "south"], "FMFM", "2121", strict=True)
    rows = (row.format(n=n, p=p, s=s, c=c, i=i) for i, (n, p, s, c) in enumerate(people))
    return table("\n".join([header, *rows]))


def groups(grg):
    return {name: grg.samples(name).tolist() for name in grg.population_names}


@pytest.mark.parametrize(
    "text",
    [
        "CHROM\tPOS\tALLELE\tANC_ALLELE\n2\t10\tA\tG\n2\t20\tT\tC\n",
        "CHROM\tPOS\tREF\tALT\tAA\n2\t10\tA\tG\tG\n2\t20\tC\tT\tC\n2\t30\tC\tT\t?\n",
        "# [1]CHROM\t[2]POS\t[3]REF\t[4]AA\n2\t10\tA\tG\n2\t20\tC\tC\n",
        "#[1]CHROM [2]POS0 [3]END [4]AA\n2 9 10 G\n2 19 20 C\n",
        "CHROM POS REF ALT AA\n2 10 A G,T G|||\n2 10 A AT -|-|T|insertion\n2 20 C T C|||\n",
        "chromo\tposition\tmajor\tminor\tanc\tnInd\n1\t20\tC\tT\tT\t4\n2\t10\tA\tG\tG\t4\n"
        "2\t20\tC\tT\tC\t4\n",
        ",position,anc_allele\n0,10,G\n1,20,C\n",
        ",0,1\n0,10,G\n1,20,C\n",
        '"","chr","pos","anc"\n"1",2,1e+01,"G"\n"2",2,20,"C"\n',
        '"pos" "anc"\n"1" 10 "G"\n"2" 20 "C"\n',
        "V1 V2 V3\n2 10 G\n2 20 C\n",
        "2\t9\t10\tG\n2\t19\t20\tC\n",
        "track name=aa\nchr2\t9\t10\tG\t.\t-\nchr2\t19\t20\tC\t.\t-\n",
        "2\t9\t10\trs1\tG\n2\t19\t20\trs2\tC\n",
        "9 10 G\n19 20 C\n",
        "seqnames,start,end,anc\n2,10,10,G\n2,20,20,C\n",
        "X\t20\tT\n2\t10\tG\n2\t10\t.\n2\t20\tC\n",
        "2 rs1 10 G 0.99\n2 rs2 20 C 0.5\n",
        "where what\n10 G\n20 C\n",
        "# ancestral allele\n10 G\n20 C\n",
        "Ancestral alleles, 2024\n\npos\tanc\tdepth\n10\tG\t7\n20\tC\t9\n",
    ],
)
def test_ancestral_alleles(text):
    result = gt.polarize(vcf(), table(text), contig="2", validate=True)
    assert list(result.sites.outcome) == ["flipped", "already"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2 10 A G G\n2 20 C T C\n", "could be in column 3 or column 4 or column 5.*'2 10 A G G'"),
        ("2 10 A .\n2 20 C .\n", "could be in column 3 or column 4"),
        ("chromo position major minor\n2 10 A G\n", "no column of ancestral alleles"),
        ("CHROM POS REF\n2 10 A\n", "no column of ancestral alleles"),
        ("pos allele chimp\n10 A G\n", r"column 2 \(allele\) or column 3 \(chimp\)"),
        ("pos anc lg\n20 T 1\n10 G 2\n", r"column 3 \(lg\) may be the contig.*`chrom`"),
        ("10 G 2\n20 T 1\n", "column 3 may be the contig"),
        (",pos,anc\n1,20,T\n2,10,G\n2,20,C\n", "column 1 may be the contig"),
        ("0,10,G\n1,20,C\n", "the contig or a row number"),
        ("chrom start anc\n2 9 G\n", "from 0 or from 1"),
        ("2 9 10 G\n2 15 20 C\n", "line 2: the interval from '15' to 20"),
        ("chrom start end anc\n2 9 10 G\n2 15 20 C\n", "line 3: the interval"),
        ("2 9 10\n2 19 20\n", "no column of ancestral alleles"),
        ("chrom;pos;anc\n2;1.000;G\n", "line 2: the position '1.000'"),
        ("2,20,C\n#REF!,10,G\n", "line 2: '#REF!' is not the name of a contig"),
        ("2 10 G\n2 10 A\n", "two different alleles"),
    ],
)
def test_ancestral_tables_that_are_refused(text, cause):
    with pytest.raises(gt.InputError, match=cause):
        gt.polarize(vcf(), table(text), contig="2")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "   {n} {s} {p}"),
        ("", "{n} {c} {p}"),
        ("", "{n}\t{p}\t{s}"),
        ("", "{p} {n}"),
        ("", "{n}\t{n}\t{p}"),
        ("", "fam{i} {n} {p}"),
        ("", "{p} {n} 0 0 {c} -9"),
        ("", "{i} {n} 0 0 {c} {p}"),
        ("Population\nsample,pop", "{n},{p}"),
        ("# population table", "{n} {p}"),
        ("INDV\tSEX\tPOP", "{n}\t{s}\t{p}"),
        ("wer was wo", "{n} {s} {p}"),
        ("#IID\tSEX\tSuperPop\tPopulation", "{n}\t{c}\tall\t{p}"),
        ("#FID\tIID\tSEX", "{p}\t{n}\t{c}"),
        ("FID IID CLUSTER", "0 {n} {p}"),
        (",id,sample,pop", "{i},x{i},{n},{p}"),
        (",pop", "{n},{p}"),
        ('"sample" "pop"', '"{i}" "{n}" "{p}"'),
        ("accession;site", "{n};{p}"),
        ("zed\t\t\tnorth", "{n}\t{p}"),
    ],
)
def test_populations(header, row):
    assert groups(gt.from_vcf(vcf(), populations=panel(header, row))) == GROUPS


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("", "{n} Far {p}", "column 2 or column 3.*'ann Far north'.*`population`"),
        ("", "{p} {n} {c}", "column 1 or column 3"),
        ("", "{n} {p} # checked", "column 2 or column 3 or column 4"),
        ("sample\t\tpop\tsex\tage", "{n}\t{p}\t{s}", "line 2: it has 3 columns"),
        ("", "{n} {s}", "no column looks like"),
        ("", "{n} {n}", "no column looks like"),
        ("", "{n} {n} 0 0 {c} -9", "no column looks like"),
        ("#IID\tSEX", "{n}\t{c}", "no column looks like"),
        ("sample pop\nzed Far north", "{n} {p}", "line 2: it has 3 columns"),
        ("ann south", "{n} {p}", "line 2: 'ann' is in two"),
        ("", "x{n} {p}", "names none of the individuals: it has xann"),
    ],
)
def test_population_tables_that_are_refused(header, row, cause):
    with pytest.raises(gt.InputError, match=cause):
        gt.from_vcf(vcf(), populations=panel(header, row))


@pytest.mark.parametrize(
    "text",
    [
        "cat\nann\n",
        "#IID\ncat\nann\n",
        "Those to keep\n\nsample\ncat\nann\n",
        "# kept\nsample\ncat\nann\n",
        "#FID\tIID\nbob\tcat\ndan\tann\n",
        "cat cat\nann ann\n",
        "0 cat\n0 ann\n",
        "f cat bob dan 1 -9\nf ann dan bob 2 -9\n",
        "cat F south\nann F north\n",
        "INDV\tN_DATA\ncat\t2\nann\t2\n",
        '"","x"\n"1","cat"\n"2","ann"\n',
        "cat\ta note\nann\n",
    ],
)
def test_individuals(text):
    for source in (vcf(), gt.from_vcf(vcf())):
        assert gt.subset(source, individuals=table(text)).individual_names == ("cat", "ann")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ann bob\ncat dan\n", "column 1 or column 2"),
        ("anne\ncat\n", "'anne'"),
        ("#IID", "empty"),
        ("FID,IID\nf,\n", "has no names"),
    ],
)
def test_lists_that_are_refused(text, cause):
    with pytest.raises(gt.InputError, match=cause):
        gt.from_vcf(vcf(), individuals=table(text))


def test_plinks_joined_names():
    grg = gt.from_vcf(vcf([f"f_{name}" for name in NAMES]), populations=panel("", "f {n} {p}"))
    assert groups(grg) == GROUPS


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("dan\tD\ncat\tC\nbob\tB\nann\tA\n", "A,B,C,D"),
        ("D dan\nC cat\nB bob\nA ann\n", "A,B,C,D"),
        ("cat C\\ 2\n", "ann,bob,C 2,dan"),
        ("bob ann\nann bob\n", "bob,ann,cat,dan"),
        ("new,old\nbob,ann\nB,bob\n", "bob,B,cat,dan"),
        (",sample,new_name\n0,dan,D\n", "ann,bob,cat,D"),
        ("sample\nA\nB\nC\nD\n", "A,B,C,D"),
        ("ram 1\nram 2\nram 3\newe\n", "ram 1,ram 2,ram 3,ewe"),
        ("".join(f"f{name} {name} 0 0 1 -9\n" for name in "ABCD"), "A,B,C,D"),
        ("".join(f" {name} U x\n" for name in "ABCD"), "A,B,C,D"),
    ],
)
@pytest.mark.parametrize("source", ["in.vcf", "in.grg"])
def test_new_names(source, text, expected):
    gt.from_vcf(vcf()).dump("in.grg")
    result = gt.polarize(source, {10: "G"}, individual_names=table(text), validate=True)
    assert result.grg.individual_names == tuple(expected.split(","))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("w\tA\nx\tB\ny\tC\nz\tD\n", "neither the old names nor"),
        ("A\tx\nB\tx\nC\ty\nD\ty\n", "neither the old names nor"),
        ("old new\nw A\n", "none of its old names"),
        ("ann A\nann B\n", "line 2: 'ann' has two new names"),
        ("ann bob\n", "'bob' is repeated"),
        ("ann A x\nbob B y\n", "no one column of new names"),
    ],
)
def test_new_names_that_are_refused(text, cause):
    with pytest.raises(gt.InputError, match=cause):
        gt.from_vcf(vcf(), individual_names=table(text))


def test_an_old_name_that_nobody_has_gets_a_warning():
    with pytest.warns(gt.GRGWarning, match="lacks: bobby"):
        grg = gt.from_vcf(vcf(), individual_names=table("ann A\nbobby B\n"))
    assert grg.individual_names == ("A", *NAMES[1:])


@pytest.mark.parametrize("name", ["ann ", "a\u3000n", "a\xa0n", "ann\u3000", "a, n", "#1", "id"])
def test_odd_names_match(name):
    source = vcf([name, *NAMES[1:]])
    for text in (name, " ".join(name.split())):
        chosen = table(f"{text}\ncat\n", "chosen")
        grg = gt.from_vcf(source, individuals=chosen, populations=table(f"{text}\tx\ncat\ty\n"))
        assert (grg.individual_names, groups(grg)) == ((name, "cat"), {"x": [0, 1], "y": [2, 3]})
        assert gt.subset(grg, individuals=[text]).individual_names == (name,)
        assert gt.from_vcf(source, individuals=[text], populations={text: "x"}).num_populations == 1


def test_names_that_differ_only_in_a_blank_stay_apart():
    source = vcf(["ann ", "ann", "cat", "dan"])
    assert gt.from_vcf(source, individuals=table("ann \n")).individual_names == ("ann ",)
    assert gt.from_vcf(source, individuals=table("ann\n")).individual_names == ("ann",)


def test_each_reading_is_reported_once(caplog):
    table("ann A\nbob B\n", "pairs"), table("#FID IID\n0 B\n0 A\n", "keep")
    table("sample,sex,pop\nA,F,x\nB,M,y\n", "panel"), table("2 9 10 G\n", "bed")
    files = {"individual_names": "pairs", "individuals": "keep", "populations": "panel"}
    with caplog.at_level(logging.INFO, "grg_tskit.readings"):
        gt.polarize(vcf(), "bed", validate=True, **files)
    assert sorted(r.getMessage() for r in caplog.records if r.name == "grg_tskit.readings") == [
        "bed: contig from column 1, position from column 3, allele from column 4",
        "keep: name from column 2 (IID)",
        "pairs: old name from column 1, new name from column 2",
        "panel: name from column 1 (sample), population from column 3 (pop)",
    ]


def test_the_proof_alone_reads_a_table_as_the_conversion_did():
    assert cli(f"convert {vcf()} a.grg --populations {panel('', '{n} {s} {p}')}").status == 0
    assert cli("validate a.grg --source in.vcf --strict --populations table").status == 0
    panel("", "{n} {s} {p}{c}")
    assert cli("validate a.grg --source in.vcf --strict --populations table").status == 1


@pytest.mark.parametrize(
    "text",
    [
        "2\t9 10\n",
        "2 9\t10\tan exon\n2\t30\t40\tan intron\n",
        "2\t30\t40\n2  9  10\n",
        "chrom\tstart\tend\n2 9 10\n",
    ],
)
def test_a_bed_file_may_mix_tabs_and_spaces(text):
    assert gt.subset(vcf(), regions=table(text)).sites_position.tolist() == [10]


@pytest.mark.parametrize("text, line", [("2 9 10\n2 20 20\n", 2), ("2\t10\t10\n2\t20\t20\n", 1)])
def test_an_empty_interval_suggests_a_table_that_counts_from_1(text, line):
    with pytest.raises(gt.FileFormatError, match=rf"line {line}: .*BED counts from 0"):
        gt.subset(vcf(), regions=table(text))


@pytest.mark.parametrize("separator", ["\t", " ", ","])
@pytest.mark.parametrize(
    "text",
    [
        "2 0 9 REF_N;2 9 15 CALLABLE;2 15 30 NO_COVERAGE;2 30 40 HIGH_COVERAGE",
        "2 9 15 PASS;2 15 30 POOR_MAPPING_QUALITY",
        "chrom start end name state;2 9 15 a callable;2 15 30 b low_coverage",
        "2 9 15 BRCA2",
        "2 9 15 BRCA2 0 +",
        "2 9 15 BRCA2 0",
        "2 9 15 31",
        "2 9 15 5:150",
        "chrom start end score;2 9 15 0",
        "contig left right pi.all callable;2 10 16 0 0",
        "CHROM BIN_START BIN_END N_VARIANTS PI;2 10 15 1 0.1",
        "pop chromosome window_pos_1 window_pos_2 avg_pi;north 2 10 15 0",
    ],
)
def test_the_positions_of_a_mask(text, separator):
    path = table(text.replace(" ", separator).replace(";", "\n"))
    assert bed_intervals(path)["2"].tolist() == [[10, 16]]


@pytest.mark.parametrize(
    "text, cause",
    [
        ("2 0 9 12;2 9 30 0", "line 2: '0' in column 4 may be a depth"),
        ("2 0 9 0:1;2 9 30 1:inf", "line 1: '0:1' in column 4 may be a depth"),
        ("2 0 9 exon1 12.50;2 9 30 exon2 0.00", "line 2: '0.00' in column 5 may be a depth"),
        ("#chrom start end region 1X;2 0 9 a 9;2 9 30 b 0", r"column 5 \(1X\) may be a depth"),
        ("2 0 9 CALLABLE;2 9 30 MEDIUM", "line 2: .* but 'MEDIUM' does not"),
        ("2 0 9 NO_COVERAGE;2 9 30 LOW_COVERAGE", "every row says that it is not callable"),
        ("2 10 20 1 0.05 NA 10", "or rows of a `stats` table"),
    ],
)
def test_a_mask_with_two_meanings_is_refused(text, cause):
    with pytest.raises(gt.InputError, match=cause):
        gt.subset(vcf(), regions=table(text.replace(" ", "\t").replace(";", "\n")))


def test_a_row_of_a_scan_selects_its_own_sites():
    header, *rows = cli(f"stats {vcf()} --window 10").out.splitlines()
    for row, position in zip(rows[-2:], [10, 20], strict=True):
        kept = gt.subset("in.vcf", regions=table(f"{header}\n{row}\n"))
        assert kept.sites_position.tolist() == [position]


def test_another_encoding_is_refused_only_in_a_column_that_is_read():
    def saved(text):
        Path("table").write_text(text, "cp1252")
        return "table"

    panel = "sample\tpop\tcafé\nann\tnorth\té\nbob\tnorth\té\ncat\tsouth\té\ndan\tsouth\té\n"
    assert groups(gt.from_vcf(vcf(), populations=saved(panel))) == GROUPS
    assert gt.subset(vcf(), regions=saved("# é\n2\t9\t10\tgène\n")).sites_position.tolist() == [10]
    flipped = gt.polarize(vcf(), saved("pos\tanc\tnote\n10\tG\té\n20\tC\té\n")).grg
    assert flipped.mutations_ref.tolist() == ["G", "C"]
    with pytest.raises(gt.FileFormatError, match="line 4: not text; save it as UTF-8"):
        gt.from_vcf(vcf(), populations=saved(panel.replace("south", "Sámi")))
    with pytest.raises(gt.FileFormatError, match="line 2: not text; save it as UTF-8"):
        gt.subset(vcf(), ids=saved("rs1\nrsé\n"))


@pytest.mark.parametrize(
    "text",
    [
        "north\tann\nnorth\t\tbob\nsouth\t\tcat\nsouth\t\tdan\n",
        "sample\t\tpop\tsex\nann\tnorth\tF\nbob\tnorth\tM\ncat\tsouth\tF\ndan\tsouth\t\tM\n",
    ],
)
def test_runs_of_tabs_may_line_up_the_columns(text):
    assert groups(gt.from_vcf(vcf(), populations=table(text))) == GROUPS


def test_runs_of_tabs_that_may_be_empty_cells_are_refused():
    with pytest.raises(gt.FileFormatError, match="may enclose an empty cell"):
        gt.from_vcf(vcf(), populations=table("sample\tpop\t\tsex\nann\tN\t\tF\nbob\t\tN\tM\n"))
