"""An outgroup's VCF, MAF or FASTA is read base by base."""

from pathlib import Path

import numpy as np
import pytest
from cohorts import write_cohort

import grg_tskit as gt
from grg_tskit.ancestral.inference.outgroup_calls import called_letters, cohort_letters
from grg_tskit.ancestral.inference.outgroup_letters import ContigLetters
from grg_tskit.formats.registry import open_cohort

LENGTH, RANDOM = 30_000, np.random.default_rng(5)
ANCESTOR = "".join(RANDOM.choice(list("ACGT"), LENGTH))
TRANSITION, OTHER = str.maketrans("ACGT", "GTAC"), str.maketrans("ACGT", "CGTA")
NEAR, FAR = (
    "".join(base.translate(OTHER) if RANDOM.random() < share else base for base in ANCESTOR)
    for share in (0.08, 0.12)
)


@pytest.fixture(autouse=True)
def cohort(tmp_path, monkeypatch):
    """REF is ancestral at every SNV, and the last 6,000 bases have none."""
    monkeypatch.chdir(tmp_path)
    random, lines = np.random.default_rng(6), []
    for at in range(9, 24_000, 20):
        calls = random.permutation(np.arange(16) < min(random.geometric(0.35), 15)).astype(int)
        texts = " ".join(f"{a}|{b}" for a, b in calls.reshape(8, 2))
        lines.append(f"chr1 {at + 1} {ANCESTOR[at]} {ANCESTOR[at].translate(TRANSITION)} {texts}")
    write_cohort("in.vcf", [f"p{n}" for n in range(8)], *lines)


def covered(path, **options):
    table = gt.infer_ancestral("in.vcf", outgroup_files=[path], **options).outgroup_table()
    return dict(zip(table["outgroup"], table["covered"].round(2).tolist(), strict=True))


def block(rows, left=0, right=LENGTH):
    size = right - left
    lines = (f"s {name} {left} {size} + {LENGTH} {own[left:right]}\n" for name, own in rows.items())
    return "\na\n" + "".join(lines)


def maf(*blocks):
    Path("a.maf").write_text("##maf version=1\n" + "".join(blocks))
    return "a.maf"


@pytest.mark.parametrize(
    ("reference", "species"),
    [
        ("GCF_000999999.2.chr1", {"Q.alba": "chr1", "Q.rubra": "NW_000123.1"}),
        ("Sscrofa11.1.1", {"near": "SL4.0ch01", "GCA_000000001.1": "CM000663.2"}),
    ],
)
def test_names_may_have_dots(reference, species):
    names = [reference, *map(".".join, species.items())]
    rows = dict(zip(names, (ANCESTOR, NEAR, FAR), strict=True))
    assert covered(maf(block(rows))) == dict.fromkeys(species, 1)


def test_a_pairwise_alignment_names_only_contigs_and_has_other_lines():
    pairs = ({"chr1": ANCESTOR, f"scaffold{at}": NEAR} for at in range(30))
    blocks = (block(rows, at * 1000, at * 1000 + 1000) + "p ~~~\n" for at, rows in enumerate(pairs))
    assert covered(maf(*blocks)) == {"a.maf": 1}


def test_a_dot_may_be_a_gap():
    rows = f"s ref.chr1 0 {LENGTH} + {LENGTH} ..{ANCESTOR}\n"
    rows += f"s far.s 0 {LENGTH - 5998} + {LENGTH} AA{'.' * 6000}{FAR[6000:]}\n"
    assert covered(maf(f"a\n{rows}")) == {"far": 0.75}


def test_a_species_may_cover_no_site():
    first = block({"ref.chr1": ANCESTOR, "near.s": NEAR, "far.s": FAR}, 0, 25_000)
    last = block({"ref.chr1": ANCESTOR, "patchy.s": FAR}, 25_000, 25_200)
    assert covered(maf(first, last)) == {"near": 1, "far": 1, "patchy": 0}


def test_outgroup_chooses_among_many_species():
    path = maf(block({"ref.chr1": ANCESTOR} | {f"sp{n}.s": (NEAR, FAR)[n % 2] for n in range(30)}))
    assert covered(path, outgroup=["sp29", "sp2"]) == {"sp2": 1, "sp29": 1}
    with pytest.raises(gt.InputError, match="Choose the nearest with --outgroup: sp0"):
        covered(path)
    with pytest.raises(gt.InputError, match="both in the cohort and in"):
        covered(maf(block({"ref.chr1": ANCESTOR, "p1.s": FAR})), outgroup=["p1"])


@pytest.mark.parametrize("resumes", [False, True])
def test_a_sequence_that_slips_is_refused_with_the_place(resumes):
    letters = ANCESTOR[:18_000] + ANCESTOR[18_003:22_000] + "NNN" * resumes + ANCESTOR[22_000:]
    Path("a.fa").write_text(f">chr1\n{letters}\n")
    for job in gt.polarize, lambda source, path: gt.infer_ancestral(source, outgroup_files=path):
        with pytest.raises(gt.InputError, match=r"slipped.* position 1(7,9|8,[01])"):
            job("in.vcf", "a.fa")
    assert len(gt.polarize("in.vcf", "a.fa", allow_mismatch=True).sites) == 1200


def test_a_gvcf_gives_what_the_sequence_does():
    lines, last = [], 0
    for at in (at for at in range(LENGTH) if FAR[at] != ANCESTOR[at]):
        lines += [f"chr1 {last + 1} {ANCESTOR[last]} <*> END={at} 0/0"] * (at > last)
        lines.append(f"chr1 {(last := at + 1)} {ANCESTOR[at]} {FAR[at]},<*> . 1/1")
    write_cohort("o.vcf", "out", *lines, columns="CHROM POS REF ALT INFO")
    Path("o.fa").write_text(f">chr1\n{FAR}\n")
    ours, right = (gt.infer_ancestral("in.vcf", outgroup_files=f"o.{e}") for e in ("vcf", "fa"))
    assert np.array_equal(ours.site_table()["probability"], right.site_table()["probability"])


@pytest.mark.parametrize(
    ("lines", "alone", "filled"),
    [
        (["2 A <*> END=4 0/0:9"], ".AAA..", "AAAAAA"),
        (["2 A <*> END=4 ./.:9"], "......", "A...AA"),
        (["2 A <*> END=4 0/0:0"], "......", "A...AA"),
        (["2 AAA CAG . 1/1:9"], ".CAG..", "ACAGAA"),
        (["2 AAA GAA . 0/1:9"], ".RAA..", "ARAAAA"),
        (["2 AAA A . 1/1:9", "3 A C . 0/0:9"], ".A....", "AA..AA"),
        (["2 AAA A . 0/1:9"], ".AAA..", "AAAAAA"),
        (["2 AAA A . 0/0:9", "3 A C . 1/1:9"], ".ACA..", "AACAAA"),
        (["2 A ATT . 1/1:9"], ".A....", "AAAAAA"),
        (["2 A <DEL> END=5 1/1:9"], ".A....", "AA...A"),
        (["2 A C,* . 2/2:9"], "......", "A.AAAA"),
        (["2 A N . 1/1:9"], "......", "A.AAAA"),
        (["2 AAA CNG . 1/1:9"], ".C.G..", "AC.GAA"),
        (["2 AAAA AA . 1/0:9", "2 AAAA A . 0/1:9"], ".A....", "AA...A"),
        (["2 A C . 1/0:9", "2 A * . 0/1:9"], ".C....", "ACAAAA"),
        (["2 A C . 0/1:9", "2 A T . 0/1:9"], ".Y....", "AYAAAA"),
    ],
)
def test_each_base_of_a_line(lines, alone, filled):
    path = write_cohort("o.vcf", "out", *lines, columns="POS REF ALT INFO", FORMAT="GT:DP")
    parts = [letters for _, letters in cohort_letters(open_cohort(path), (), 1)]
    [masks] = ContigLetters("", ["out"], "", False, parts).at(np.arange(1, 7))
    for fills_in, right in (False, alone), (True, filled):
        letters = called_letters(masks, np.ones((6, 1), np.uint8), fills_in)[:, 0]
        assert "".join(".ACMGRSVTWY"[mask] for mask in letters) == right


@pytest.mark.parametrize(
    ("blocks", "species"),
    [
        (["GRCh38.p14.chr1 S.Typhi.chr1 S.Enteritidis.chr1"], ["S.Typhi", "S.Enteritidis"]),
        (["ref.chr1 chimp.hap1.chr1 chimp.hap2.chr1"], ["chimp.hap1", "chimp.hap2"]),
        (["ref.chr1 HG00438.1", "ref.chr1 HG00438.2"], ["HG00438"]),
        (["ref.chr1 far.chr2", "ref.chr1 far.unplaced.7"], ["far"]),
        (["chr1 scaffold1", "chr1 scaffold2.1"], ["a.maf"]),
    ],
)
def test_each_genome_is_one_outgroup(blocks, species):
    rows = (dict(zip(names.split(), (ANCESTOR, FAR, NEAR), strict=False)) for names in blocks)
    assert list(covered(maf(*map(block, rows)))) == species


def test_a_short_misaligned_repeat_is_no_slip():
    Path("a.fa").write_text(f">chr1\n{ANCESTOR[:9000]}{ANCESTOR[100:2100]}{ANCESTOR[11_000:]}\n")
    assert len(gt.polarize("in.vcf", "a.fa").sites) == 1200
