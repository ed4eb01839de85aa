import gzip
import io
from pathlib import Path

import cyvcf2
import numpy as np
import pytest
import twins
from cohorts import write_cohort
from conftest import AWKWARD, cli, quietly

import grg_tskit as gt
from grg_tskit import testing
from grg_tskit.formats.text.bgzf import END_BLOCK

ROWS = [(10, "A", "G", 4), (20, "C", "T", 2), (20, "C", "G", 3)]
GRG = twins.make_grg(4, [[0, 1]], ROWS, ploidy=2, names=("a", "b"))
UNPHASED = twins.make_grg(4, [[0, 1]], ROWS, ploidy=2, names=("a", "b"), phased=False)
NOT_FOR_VCF = {"slim_alleles", "long_and_non_ascii_alleles"}


@pytest.fixture
def vcf(tmp_path):
    def write(*lines, names="a b"):
        """Each line is CHROM POS REF ALT and the calls."""
        return write_cohort(tmp_path / "u.vcf", names, *lines)

    return write


@pytest.mark.parametrize(
    ("lines", "key", "site"),
    [
        (["1 20 C A 0|1 0|0"], (20, "C"), {"A": {1}, None: set()}),
        (["1 20 c a,t 2|1 0|2"], (20, "C"), {"A": {1}, "T": {0, 3}, None: set()}),
        (
            ["1 20 C A 0|1 .|.", "1 5 A G 0|0 1|1", "1 20 C T 1|0 1|."],
            (20, "C"),
            {"A": {1}, "T": {0, 2}, None: {3}},
        ),
        (["1 20 CAT C 1|1 0/0"], (20, "CAT"), {"C": {0, 1}, None: set()}),
        (["1 20 C T .|1 ./."], (20, "C"), {"T": {1}, None: {0, 2, 3}}),
        (["1 20 C T 1/1 ."], (20, "C"), {"T": {0, 1}, None: {2, 3}}),
        (["1 20 C T . ."], (20, "C"), {"T": set(), None: {0, 1, 2, 3}}),
        (["1 20 C . 0|0 0|0"], (20, "C"), None),
        (["1 20 C . 0|0 0|."], (20, "C"), {".": set(), None: {3}}),
        (["1 5000000000 C T 0|1 0|0"], (5_000_000_000, "C"), {"T": {1}, None: set()}),
    ],
)
def test_lines_replace_whole_sites(vcf, lines, key, site):
    result = gt.remap(GRG, vcf(*lines)).grg
    sites = twins.sites_of(result)
    assert sites.get(key) == site
    assert sites[10, "A"] == twins.sites_of(GRG)[10, "A"]
    testing.assert_well_formed(result)


def test_samples_match_by_name_or_else_by_order(vcf):
    path = vcf("1 10 A G 1|0 0|0", names="b a")
    assert gt.remap(GRG, path).grg.carriers(0).tolist() == [2]
    assert gt.remap(twins.make_grg(4, [], [], ploidy=2), path).grg.carriers(0).tolist() == [0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", " \t\n", "\n \n"])
def test_files_as_editors_save_them(vcf, encoding, line_end):
    path = vcf("1 10 A G 1|0 0|1", "1 11 A G 1|0 0/1")
    expected, text = gt.remap(UNPHASED, path).grg, path.read_text().replace("\n", line_end)
    path.write_bytes(text.encode(encoding))
    assert gt.remap(UNPHASED, path).grg == expected
    with pytest.raises(gt.InputError, match=f"line {len(text.rstrip().splitlines())}: "):
        gt.remap(GRG, path)


def test_contigs(vcf):
    path = vcf("chr1 10 A G 1|0 0|0", "chr2 10 A G 0|0 0|1")
    assert gt.remap(GRG, path, contig="2").grg.carriers(0).tolist() == [3]
    with pytest.raises(gt.InputError, match="--contig: chr1, chr2"):
        gt.remap(GRG, path)
    assert gt.remap(GRG, vcf()).grg == GRG


def test_unphased_calls_go_into_an_unphased_graph(vcf):
    path = vcf("1 10 A G 0/0 0/0", "1 20 C A 0/1 0/1", "1 20 C T 0/1 0/0")
    result = gt.remap(UNPHASED, path).grg
    assert twins.sites_of(result)[20, "C"] == {"A": {1, 3}, "T": {0}, None: set()}
    assert gt.validate(result, path).ok


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 10 A G 0|1 0/1", "sample 'b' is an unphased heterozygote"),
        ("1 10 A G ./1 0|1", "sample 'a' is an unphased"),
        ("1 10 A G 0|1 1", "sample 'b' has a call of another ploidy"),
        ("1 10 A G 0|1|1 0|0|0", "ploidy"),
        ("1 10 G A 0|1 0|0", "REF 'G', but the graph's is 'A'. If the graph is polarized"),
        ("1 10 A G 0|2 0|0", "allele beyond"),
        ("1 10 A G 0|1", "cannot be parsed"),
        ("1 10 A G 0|1 0|0 1|1", "cannot be parsed"),
        ("1 10 A G 0|x 0|0", "cannot be parsed"),
    ],
)
def test_refusals_name_the_line(vcf, line, cause):
    with pytest.raises(gt.InputError, match=f"u.vcf, line 10: .*{cause}"):
        gt.remap(GRG, vcf("1 5 A G 1|0 0|0", line))


def test_genotypes_must_come_first(vcf):
    path = vcf("1 10 A G 3 4")
    path.write_text(path.read_text().replace("\tGT\t", "\tDP:GT\t"))
    with pytest.raises(gt.InputError, match="line 9: FORMAT does not start with GT"):
        gt.remap(GRG, path)


def test_a_line_without_genotypes_is_left_out(vcf):
    path = vcf("1 10 A G 3 4")
    path.write_text(path.read_text().replace("\tGT\t", "\tDP\t"))
    with pytest.warns(gt.GRGWarning, match="line 9: .* have no GT, and were left out"):
        assert gt.remap(GRG, path, validate=True).stats.num_sets == 0


def test_a_partly_phased_polyploid_is_refused(vcf):
    grg = gt.from_vcf(vcf("1 5 A G 1|0|0", names="a"))
    with pytest.raises(gt.InputError, match="unphased"):
        gt.remap(grg, vcf("1 5 A G 1|0/1", names="a"))


def test_other_samples_are_refused(vcf):
    with pytest.raises(gt.InputError, match=r"line 8: .*it lacks b; the graph lacks c"):
        gt.remap(GRG, vcf("1 10 A G 0|1 0|0", names="a c"))
    with pytest.raises(gt.InputError, match="2 samples for the graph's 3"):
        gt.remap(twins.make_grg(6, [], [], ploidy=2), vcf())


@pytest.mark.parametrize("name", sorted(set(AWKWARD) - NOT_FOR_VCF))
def test_htslib_reads_an_export_back(name, tmp_path):
    grg, path = quietly(gt.from_tree_sequence, AWKWARD[name]), tmp_path / "a.vcf.gz"
    if 0 in grg.sites_position:  # which a file for indexing refuses
        path = path.with_suffix("")
    grg.write_vcf(path, contig="1")
    reader = cyvcf2.VCF(path)
    assert tuple(reader.samples) == grg.individual_names
    records = [([r.REF, *r.ALT, None], r.genotype.array()[:, :-1].ravel()) for r in reader]
    states = [[alleles[call] for call in calls] for alleles, calls in records]
    assert states == twins.states_of(AWKWARD[name].variants())
    testing.assert_matches_source(grg, path)
    testing.assert_matches_source(gt.remap(grg.keep_intervals([]), path).grg, AWKWARD[name])


def test_tskits_vcf_and_a_bcf_are_sources(folder, ts, grg, workload):
    with open("ts.vcf", "w") as file:
        ts.write_vcf(file)
    reader = cyvcf2.VCF("ts.vcf")
    writer = cyvcf2.Writer("ts.bcf", reader, mode="wb")
    for record in reader:
        writer.write_record(record)
    writer.close()
    polarized = gt.polarize(grg, workload.sequence).grg
    for path in ("ts.vcf", "ts.bcf"):
        assert gt.validate(polarized, path).ok
        assert gt.validate(polarized.delete_mutations([0]), path).num_differences == 1
        testing.assert_matches_source(gt.remap(grg.keep_intervals([]), path).grg, ts)
        assert twins.sites_of(gt.remap(polarized, path, validate=True).grg) == twins.sites_of(
            polarized
        )


def test_an_unphased_source_is_compared_by_dosage(vcf):
    assert gt.validate(GRG, vcf("1 10 A G 1/1 0/0", "1 20 C G,T 0/0 1/2")).ok
    assert not gt.validate(GRG, vcf("1 10 A G 1/1 0/0", "1 20 C G,T 0|0 1|2")).ok
    assert not gt.validate(GRG, vcf("1 10 A G 0/1 0/1", "1 20 C G,T 0/0 1/2")).ok


def test_a_truncated_bgzip_is_refused(tmp_path):
    GRG.write_vcf(path := tmp_path / "a.vcf.gz", contig="1")
    path.write_bytes(path.read_bytes().removesuffix(END_BLOCK))
    with pytest.raises(gt.FileFormatError, match="truncated"):
        gt.remap(GRG, path)


def test_export_adds_the_ancestral_allele(folder, grg, workload):
    grg.write_vcf("a.vcf", ancestral="in.fa")
    found = [(r.CHROM, r.INFO["AA"]) for r in cyvcf2.VCF("a.vcf")]
    assert found == [("22", workload.sequence[p - 1]) for p in grg.sites_position]
    text = io.StringIO()
    grg.write_vcf(text, ancestral="in.fa")
    assert text.getvalue() == Path("a.vcf").read_text()
    with pytest.raises(gt.InputError, match="zero-based"):
        grg.write_vcf("b.vcf", ancestral="in.fa", zero_based=True)


def test_export_of_many_and_of_overlapping_alts(tmp_path):
    rows = [(1, "A", "A" + "T" * n, n) for n in range(1, 13)] + [
        (2, "A", "C", 14),
        (2, "A", "G", 1),
    ]
    grg = twins.make_grg(14, [[0, 1]], rows, ploidy=2)
    grg.write_vcf(tmp_path / "a.vcf", contig="1")
    calls = [r.genotype.array()[:, :-1].ravel() for r in cyvcf2.VCF(tmp_path / "a.vcf")]
    assert calls[0].tolist() == [*range(13), 0]
    assert [np.flatnonzero(row).tolist() for row in calls[1:]] == [[0, 1], [1]]
    assert gt.validate(grg, tmp_path / "a.vcf").ok


@pytest.mark.parametrize("allele", ["", ".", "1,2", "A\tC", "A C", "é"])
def test_alleles_that_vcf_cannot_hold(allele, tmp_path):
    for row in [(7, allele, "G", 0), (7, "G", allele, 0)]:
        with pytest.raises(gt.InputError, match=r"cannot hold the allele .* position 7"):
            twins.make_grg(1, [], [row]).write_vcf(tmp_path / "a.vcf")
    assert not list(tmp_path.iterdir())


def test_names_that_vcf_cannot_hold(tmp_path):
    with pytest.raises(gt.InputError, match="individual name"):
        twins.make_grg(1, [], [], names=("a\tb",)).write_vcf(tmp_path / "a.vcf")
    with pytest.raises(gt.InputError, match="contig name"):
        GRG.write_vcf(tmp_path / "a.vcf", contig="1>\n")


def test_exported_ids_differ_and_position_zero_gets_a_warning(grg, tmp_path):
    alleles = [("A", "T"), ("AC", "A"), ("ACC", "<DEL;1>"), ("ACCC", "G" * 200)]
    edited = gt.remap(grg, [gt.Update(0, ref, alt, [1]) for ref, alt in alleles]).grg
    with pytest.warns(gt.GRGWarning, match="position 0"):
        edited.write_vcf(tmp_path / "a.vcf", contig="22")
    lines = (tmp_path / "a.vcf").read_text().splitlines()
    ids = [line.split("\t")[2] for line in lines if line[0] != "#"]
    assert ids[:4] == ["22:0:A:T", "22:0:AC:A", "22:0:3", "22:0:4"]
    assert len(set(ids)) == edited.num_sites


def test_the_compression_level_changes_only_the_size(folder, grg):
    for level in (0, 1, 12):
        assert cli(f"export in.grg {level}.vcf.gz --compression-level {level}").status == 0
    packed = [Path(f"{level}.vcf.gz").read_bytes() for level in (0, 1, 12)]
    assert len(set(map(gzip.decompress, packed))) == 1
    assert len(packed[0]) > len(packed[1]) > len(packed[2])
    assert "at most 12" in cli("export in.grg 13.vcf.gz --compression-level 13").err
