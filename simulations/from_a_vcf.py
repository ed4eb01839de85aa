"""Time the jobs of a cohort's owner beside bgzip and PLINK 2, as whole processes on two threads.

It needs `bgzip`, `tabix`, `bcftools` and `plink2`.
"""

import gzip
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import OURS, measure, num_edges, ours, parser, shown, simulated, table

import grg_tskit as gt

PLINK = ["plink2", "--threads", 2, "--make-pgen"]


def exported(cache: Path, name: str) -> tuple[Path, Path]:
    (trees, fasta), vcf = simulated(cache, name), cache / f"{name}.exported.vcf.gz"
    if not vcf.exists():
        ours("export", trees, vcf, "--contig", 22)
    return vcf, fasta


def in_turns(repeats: int, *commands: list) -> list:
    """Each command's median run. They take turns, against drift."""
    rounds = [[measure(*command) for command in commands] for _ in range(repeats)]
    return [sorted(runs)[repeats // 2] for runs in zip(*rounds, strict=True)]


def row(job: str, peer: str, mine, theirs) -> list:
    return [job, shown(mine), f"{peer}: {shown(theirs)}", f"{mine.seconds / theirs.seconds:.2f}×"]


def whole_job(cache: Path, names: list[str], repeats: int) -> Iterator[list]:
    for name in names[:2]:
        (vcf, fasta), output = exported(cache, name), cache / "polarized.grg"
        job = [*OURS, "polarize", vcf, output, "--ancestral", fasta, "--validate", "--force"]
        floor = ["bash", "-c", 'bgzip -@2 -dc "$0" > /dev/null', vcf]
        runs = in_turns(repeats, job, floor)
        yield row(f"`polarize --validate`, {name}, {num_edges(output):,} edges", "bgzip", *runs)


def flipping(cache: Path, names: list[str], repeats: int) -> Iterator[list]:
    (vcf, fasta), grg = exported(cache, name := names[0]), cache / "stored.grg"
    importing = measure(*PLINK, "--vcf", vcf, "--max-alleles", 2, "--out", cache / "stored")
    yield row(f"`convert`, {name}", "PLINK 2's import", ours("convert", vcf, grg, "-f"), importing)
    result = gt.polarize(source := gt.load(grg), fasta)
    rows = np.flatnonzero(result.mutation_sign < 0)
    pairs = zip(source.mutations_identifier[rows], source.mutations_alt[rows], strict=True)
    (flips := cache / "flips.txt").write_text("".join(f"{name}\t{alt}\n" for name, alt in pairs))
    theirs = [
        *PLINK,
        "--pfile",
        cache / "stored",
        "--ref-allele",
        "force",
        flips,
        2,
        1,
        "--out",
        cache / "flipped",
    ]
    mine = [*OURS, "polarize", grg, cache / "polarized.grg", "--ancestral", fasta, "--force"]
    yield row(
        f"`polarize` of the stored graph, {name}",
        "`--ref-allele force`",
        *in_turns(5, mine, theirs),
    )


def with_more_fields(vcf: Path, path: Path, keys: str, sites: int) -> Path:
    """The first sites of a cohort, with depths and likelihoods, or with a filter on each call."""
    if path.exists():
        return path
    random, plain = np.random.default_rng(1), path.with_suffix("")
    depths = random.poisson(30, 500).tolist()
    rests = [f":{d},0:{d}:{min(3 * d, 99)}:0,{3 * d},{random.integers(20, 40) * d}" for d in depths]
    rests = np.array([":PASS"] if keys == "GT:FT" else rests, object)
    types = {
        "AD": "R,Type=Integer",
        "DP": "1,Type=Integer",
        "GQ": "1,Type=Integer",
        "PL": "G,Type=Integer",
        "FT": "1,Type=String",
    }
    header = "".join(
        f'##FORMAT=<ID={key},Number={kind},Description="">\n' for key, kind in types.items()
    )
    with gzip.open(vcf, "rt") as lines, open(plain, "w") as out:
        for line in itertools.islice(lines, sites):
            if not line.startswith("#"):
                cells = line.split()
                calls = np.array(cells[9:], object) + random.choice(rests, len(cells) - 9)
                line = "\t".join([*cells[:8], keys, *calls]) + "\n"
            out.write(header + line if line.startswith("#CHROM") else line)
    measure("bgzip", "-@2", "--force", plain)
    return path


def other_forms(cache: Path, names: list[str], repeats: int) -> Iterator[list]:
    vcf, _ = exported(cache, name := names[2])
    if not (bcf := cache / f"{name}.bcf").exists():
        measure("bcftools", "view", "--threads", 2, "-Ob", "-o", bcf, vcf)
    files = {f"BCF, {name}": bcf}
    for keys in ("GT:AD:DP:GQ:PL", "GT:FT"):
        path = cache / f"{name}.{keys.replace(':', '_')}.vcf.gz"
        files[f"`{keys}`, the first 15,000 sites of {name}"] = with_more_fields(
            vcf, path, keys, 15_000
        )
    for kind, path in files.items():
        theirs = [*PLINK, "--bcf" if path == bcf else "--vcf", path, "--out", cache / "imported"]
        mine = [*OURS, "convert", path, cache / "built.grg", "--force"]
        yield row(f"`convert`, {kind}", "PLINK 2's import", *in_turns(3, mine, theirs))


def regions(cache: Path, names: list[str], repeats: int) -> Iterator[list]:
    vcf, _ = exported(cache, name := names[0])
    if not vcf.with_suffix(".gz.tbi").exists():
        measure("tabix", vcf)
    end = int(gt.from_tree_sequence(simulated(cache, name)[0]).sites_position[-1])
    line = [*OURS, "convert", vcf, cache / "built.grg", "--force", "--region"]
    runs = in_turns(3, [*line, f"{end - 200_000}-{end}"], [*line, "1-200000"])
    yield row(f"the last 200 kb of {name}, by its index", "the first", *runs)


PARTS = {part.__name__: part for part in (whole_job, flipping, other_forms, regions)}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options.add_argument("--repeats", type=int, default=1, help="of the long runs")
    args = options.parse_args()
    ours("compile")
    names = ["tiny"] * 3 if args.quick else ["10k_chr22", "200k_2Mb", "10k_2Mb"]
    for part in args.parts:
        rows = list(PARTS[part](args.cache, names, args.repeats))
        print(table(["job", "grg-tskit", "beside", "ratio"], rows), flush=True)


if __name__ == "__main__":
    main()
