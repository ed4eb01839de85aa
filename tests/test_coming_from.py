"""Each pair of commands in docs/coming_from.md, beside the real tool, and where they differ."""

import io
import subprocess
from pathlib import Path

import numpy as np
import pytest
from cohorts import in_format, write_cohort
from conftest import cli, needs

import grg_tskit as gt

NAMES = [f"p{number}" for number in range(60)]


def write(rows):
    """Each row is POS, REF, ALT and the first calls. Everyone else has REF."""
    lines = []
    for number, (position, ref, alt, *calls) in enumerate(map(str.split, rows), 1):
        calls += ["0|0"] * (len(NAMES) - len(calls))
        lines.append(" ".join([position, f"rs{number}", ref, alt, *calls]))
    write_cohort("in.vcf", NAMES, *lines, columns="POS ID REF ALT", CHROM="22")
    in_format("in.vcf", "in.vcf.gz")


@pytest.fixture(autouse=True)
def _cohort(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("people").write_text("p3\np7\np20\n")
    Path("ids").write_text("rs2\nrs9\n")


def ordinary(missing=0.2):
    random, rows = np.random.default_rng(1), []
    for site in range(1, 81):
        alleles = random.random((60, 2)) < random.beta(0.6, 0.6) * 0.96 + 0.02
        alleles[site % 60] = 0, 1
        calls = np.array([f"{a}|{b}" for a, b in alleles.astype(int)])
        calls[random.random(60) < random.random() * missing] = ".|."
        rows.append(f"{10 * site} A {'G' if site % 7 else 'AT'} {' '.join(calls)}")
    write(rows)


def shell(line):
    return subprocess.run(line, shell=True, check=True, capture_output=True, text=True).stdout


def plink(flags, source="in.vcf"):
    shell(f"plink2 --threads 1 --memory 640 --vcf {source} --vcf-half-call missing {flags} --out p")


def ours(line):
    ran = cli(line)
    assert ran.status == 0, ran.err
    return ran.out


def results(bcftools, plink2, subset, columns="%POS %ID %REF %ALT[ %SAMPLE=%GT]"):
    shell(f"bcftools view {bcftools} in.vcf.gz -o b.vcf")
    plink(f"{plink2} --export vcf")
    ours(f"subset in.vcf out.grg {subset} -f")
    ours("export out.grg g.vcf -f")
    texts = (shell(f"bcftools query -f '{columns}\\n' {name}.vcf") for name in "bpg")
    return [text.replace("/", "|").splitlines() for text in texts]


def both_tools(test):
    return needs("bcftools")(needs("plink2")(test))


REGION = "-r 22:95-300", "--chr 22 --from-bp 95 --to-bp 300", "--contig 22 --region 95-300"
SNVS = "-m2 -M2 -v snps", "--max-alleles 2 --snps-only", "--biallelic --snvs"
RARE = "-q 0.05:minor", "--maf 0.05", "--maf 0.05"
MISSING = "-i 'F_MISSING<=0.1'", "--geno 0.1", "--max-missing 0.1"
KEEP = "-S people", "--keep people", "--individuals people --keep-sites"
DROP = "-S ^people", "--remove people", "--exclude people --keep-sites"
IDS = "-i ID=@ids", "--extract ids", "--ids ids"


@both_tools
@pytest.mark.parametrize("commands", [REGION, SNVS, RARE, MISSING, KEEP, DROP, IDS], ids=str)
def test_subsets_agree(commands):
    ordinary()
    bcftools, plink2, here = results(*commands)
    assert here == bcftools == plink2
    assert 0 < sum(line.count("=") for line in here) < 80 * 60


@both_tools
@pytest.mark.parametrize(
    ("commands", "rows", "kept"),
    [
        (
            SNVS,
            ["5 A C 0|1", "5 A G 1|0", "6 A * 0|1", "7 A . .|.", "8 A T 0|1"],
            ["558", "55678", "8"],
        ),
        (
            RARE,
            ["5 A C,G 0|2" + " 1|1" * 20, "6 A C,G 0|0" + " 1|2" * 59, "8 A T" + " 1|1" * 9],
            ["8", "568", "58"],
        ),
        (MISSING, ["5 A C" + " 1|." * 8, "8 A T 0|1"], ["58", "8", "58"]),
        (MISSING, ["5 A C" + " 1|." * 30, "8 A T 0|1"], ["58", "8", "8"]),
        (REGION, ["94 ACC A 0|1", "96 A T 0|1"], ["9496", "96", "96"]),
        (("-t 22:95-300", *REGION[1:]), ["94 ACC A 0|1", "96 A T 0|1"], ["96"] * 3),
    ],
)
def test_where_subsets_differ(commands, rows, kept):
    """`kept` has the positions that bcftools, PLINK and we keep."""
    write(rows)
    assert ["".join(lines) for lines in results(*commands, "%POS")] == kept


@both_tools
def test_plink_keeps_the_files_order():
    write(["5 A C 0|1"])
    Path("people").write_text("p7\np3\n")
    assert results(*KEEP, "[%SAMPLE]") == [["p7p3"], ["p3p7"], ["p7p3"]]


@both_tools
def test_converting_and_exporting():
    ordinary()
    shell("bcftools view -Ob in.vcf -o b.bcf")
    plink("--make-pgen")
    query = "bcftools query -f '%POS %ID %REF %ALT[ %GT]\\n' "
    for source in "in.vcf", "b.bcf", "p.pgen":
        ours(f"convert {source} out.grg -f")
        ours("export out.grg g.vcf.gz -f")
        assert shell(query + "g.vcf.gz") == shell(query + "in.vcf.gz")


def table(text):
    return np.genfromtxt(io.StringIO(text.lstrip("#")), names=True, dtype=None, delimiter="\t")


@both_tools
def test_counts_and_carriers():
    ordinary()
    plink("--freq counts")
    theirs, here = table(Path("p.acount").read_text()), table(ours("freq in.vcf"))
    tags = shell("bcftools +fill-tags in.vcf | bcftools query -f '%AC %AN\\n'")
    counts = np.column_stack([here["all_count"], here["all_called"]]).tolist()
    assert counts == np.loadtxt(io.StringIO(tags)).tolist()
    assert counts == np.column_stack([theirs["ALT_CTS"], theirs["OBS_CT"]]).tolist()
    listed = shell("""bcftools query -i 'ID="rs9" & GT="alt"' -f '[%SAMPLE\\n]' in.vcf""").split()
    assert table(ours("carriers in.vcf --id rs9"))["individual"].tolist() == listed


@both_tools
def test_principal_components():
    ordinary(missing=0)
    plink("--pca 3")
    theirs, here = table(Path("p.eigenvec").read_text()), table(ours("pca in.vcf --components 3"))
    for name, own in zip(theirs.dtype.names[-3:], here.dtype.names[-3:], strict=True):
        assert abs(np.corrcoef(theirs[name], here[own])[0, 1]) > 0.999
        assert np.linalg.norm(theirs[name]) == pytest.approx(1, abs=1e-4)
        assert np.linalg.norm(here[own]) == pytest.approx(1, abs=1e-4)


@both_tools
def test_making_the_ancestral_allele_ref():
    write(["5 A C 0|1 1|1 .|.", "6 A G 1|0"])
    Path("alleles").write_text("rs1\tC\nrs2\tA\n")
    Path("aa.tsv").write_text("chrom\tpos\tancestral\n22\t5\tC\n22\t6\tA\n")
    plink("--ref-allele force alleles 2 1 --export vcf")
    ours("polarize in.vcf out.grg --ancestral aa.tsv")
    ours("export out.grg g.vcf")
    here, theirs = (shell(f"bcftools query -f '%REF %ALT[ %GT]\\n' {name}.vcf") for name in "gp")
    assert here == theirs.replace("/", "|") and here.startswith("C A 1|0 0|0 .|. 1|1")


@both_tools
def test_plink_takes_exported_half_calls_with_its_flag():
    write(["5 A C 1|. 0|1"])
    gt.from_vcf("in.vcf").write_vcf("g.vcf")
    with pytest.raises(subprocess.CalledProcessError):
        shell("plink2 --threads 1 --memory 640 --vcf g.vcf --make-pgen")
    plink("--make-pgen", "g.vcf")
    assert gt.from_vcf("p.pgen").genotype_matrix()[0, :4].tolist() == [-1, -1, 0, 1]
