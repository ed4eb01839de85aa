"""Small cohorts whose contigs are long enough to be built in several pieces."""

import numpy as np
import pysam
from pysam import bcftools

NAMES = [f"s{i}" for i in range(6)]
POSITIONS = [5, 9, 49_999_999, 50_000_000, 50_000_000, 50_000_007, 150_000_001, 199_000_000]


def lines(contig, forms=("{}|{}",), positions=POSITIONS, fields="GT", seed=1):
    """Piece `i` has calls like `forms[i]`, or like the last. Some are missing."""
    random, made = np.random.default_rng([seed, *contig.encode()]), []
    for index, position in enumerate(positions):
        form = forms[min(position // 50_000_000, len(forms) - 1)]
        alleles = [(0, 1), (1, 1), *random.choice(list("00011."), (len(NAMES) - 2, 2))]
        calls = "\t".join(form.format(*pair) for pair in alleles)
        alt, passes = "CG"[index % 2], "q10" if index % 3 == 1 else "PASS"
        fixed = f"{contig}\t{position}\trs{index}\tA\t{alt}\t.\t{passes}\tAA={ancestor(position)}"
        made.append(f"{fixed}\t{fields}\t{calls}\n")
    return made


def ancestor(position):
    return "CAGN"[position % 4]


def write(path, body):
    """The ending gives the format. What can have an index gets one."""
    contigs = dict.fromkeys(line.split("\t")[0] for line in body)
    text = path.with_name(f"{path.name}.txt") if path.suffix != ".vcf" else path
    text.write_text(
        "##fileformat=VCFv4.2\n"
        + "".join(f"##contig=<ID={contig}>\n" for contig in contigs)
        + '##FILTER=<ID=q10,Description="">\n'
        + '##INFO=<ID=AA,Number=1,Type=String,Description="">\n'
        + '##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
        + '##FORMAT=<ID=PS,Number=1,Type=Integer,Description="">\n'
        + "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *NAMES])
        + "\n"
        + "".join(body)
    )
    if path.suffix == ".gz":
        pysam.tabix_compress(str(text), str(path), force=True)
        bcftools.index("-f", "-t", str(path))
    elif path.suffix == ".bcf":
        bcftools.view("-Ob", "-o", str(path), str(text), catch_stdout=False)
        bcftools.index("-f", str(path))
    elif path.suffix == ".vcz":
        from bio2zarr import vcf

        # It reads by region, which fails at position 0 and with a colon in a name.
        body = [line.replace(":01", "") for line in body if line.split("\t")[1] != "0"]
        vcf.convert([write(path.with_suffix(".bcf"), body)], path, worker_processes=0)
    if text != path:
        text.unlink()
    return path


def mixed():
    """Contigs whose pieces differ in all the ways that matter to a join."""
    return [
        *lines("10"),
        *lines("Y", ["{}"]),
        *lines("2", ["{}|{}", "{}/{}", "{}|{}"]),
        *lines("X", ["{}", "{}|{}", "{}"]),
        *lines("ps", ["{}|{}:1", "{}|{}:2"], fields="GT:PS"),
        *lines("one", ["{}|{}:1"], fields="GT:PS"),
        *lines("zero", positions=[0, 1, 50_000_000]),
        *lines("HLA-A*01:01", positions=[60_000_000, 160_000_000]),
    ]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
