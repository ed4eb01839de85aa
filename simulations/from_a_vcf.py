"""Time the jobs of a cohort's owner beside PLINK 2, as whole processes on two threads.

It needs `bgzip`, `tabix`, `bcftools` and `plink2`, and the packages `bio2zarr` and `igdtools`.
"""

import gzip
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import GRGL, OURS, measure, ours, parser, shown, simulated, table

import grg_tskit as gt

PLINK = ["plink2", "--threads", 2, "--make-pgen"]


def exported(cache: Path, name: str, level: int = 6) -> tuple[Path, Path]:
    (trees, fasta), vcf = simulated(cache, name), cache / f"{name}.exported.vcf.gz"
    if not vcf.exists():
        ours("export", trees, vcf, "--contig", 22, "--compression-level", level)
    return vcf, fasta


def in_turns(repeats: int, *commands: list) -> list:
    """Each command's median run. They take turns, against drift."""
    rounds = [[measure(*command) for command in commands] for _ in range(repeats)]
    return [sorted(runs)[repeats // 2] for runs in zip(*rounds, strict=True)]


def row(job: str, peer: str, mine, theirs) -> list:
    return [job, shown(mine), f"{peer}: {shown(theirs)}", f"{mine.seconds / theirs.seconds:.2f}×"]


def flip_race(cache: Path, name: str, repeats: int) -> list:
    """Each flips the same sites of its own stored file, which it made from the same VCF."""
    (vcf, fasta), grg, stem = exported(cache, name), cache / "stored.grg", cache / f"{name}_stored"
    if not stem.with_suffix(".pgen").exists():
        measure(*PLINK, "--vcf", vcf, "--max-alleles", 2, "--out", stem)
    ours("convert", vcf, grg, "--force")
    result = gt.polarize(source := gt.load(grg), fasta)
    rows = np.flatnonzero(result.mutation_sign < 0)
    pairs = zip(source.mutations_identifier[rows], source.mutations_alt[rows], strict=True)
    (flips := cache / "flips.txt").write_text("".join(f"{name}\t{alt}\n" for name, alt in pairs))
    forcing = ["--ref-allele", "force", flips, 2, 1]
    theirs = [*PLINK, "--pfile", stem, *forcing, "--out", cache / "flipped"]
    mine = [*OURS, "polarize", grg, cache / "polarized.grg", "--ancestral", fasta, "--force"]
    return in_turns(repeats, mine, theirs)


def importing(cache: Path, names: dict[str, str], repeats: int) -> Iterator[list]:
    vcf, _ = exported(cache, name := names["long"])
    theirs = [*PLINK, "--vcf", vcf, "--max-alleles", 2, "--out", cache / "imported"]
    mine = [*OURS, "convert", vcf, cache / "built.grg", "--force"]
    yield row(f"`convert`, {name}", "PLINK 2's import", *in_turns(repeats, mine, theirs))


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


def binary_forms(cache: Path, names: dict[str, str], repeats: int) -> Iterator[list]:
    """Each beside the same calls in a VCF. A bed has no phase, and only sites with one ALT."""

    def converted(path: Path) -> list:
        return [*OURS, "convert", path, cache / "built.grg", "--force"]

    def made(path: Path, *command) -> Path:
        if not path.exists():
            measure(*command)
        return path

    (vcf, _), stem = exported(cache, name := names["medium"]), cache / name
    bcf = made(path := cache / f"{name}.bcf", "bcftools", "view", "-Ob", "-o", path, vcf)
    pgen = made(cache / f"{name}.pgen", *PLINK, "--bcf", bcf, "--out", stem)
    importing = [*PLINK, "--bcf", bcf, "--out", cache / "imported"]
    runs = in_turns(repeats, converted(vcf), converted(bcf), converted(pgen), importing)
    yield row(f"`convert`, a BCF of {name}", "the VCF", runs[1], runs[0])
    yield row("the same", "PLINK 2's import", runs[1], runs[3])
    yield row(f"`convert`, a PGEN of {name}", "the VCF", runs[2], runs[0])

    vcf, name = exported(cache, names["short"])[0], names["short"]
    made(vcf.with_suffix(".gz.tbi"), "tabix", vcf)
    to_zarr = [sys.executable, "-m", "bio2zarr", "vcf2zarr", "convert", "-Q", vcf]
    zarr = made(path := cache / f"{name}.vcz", *to_zarr, path)
    igd = made(path := cache / f"{name}.igd", GRGL.with_name("igdtools"), vcf, "-o", path)
    plink, stem = ["plink2", "--max-alleles", 2, "--out"], cache / f"{name}_unphased"
    bed = made(stem.with_suffix(".bed"), *plink, stem, "--vcf", vcf, "--make-bed")
    to_vcf = [*plink, stem, "--bfile", stem, "--export", "vcf", "bgz"]
    unphased = made(stem.with_suffix(".vcf.gz"), *to_vcf)
    runs = in_turns(repeats, *map(converted, (vcf, zarr, igd, unphased, bed)))
    yield row(f"`convert`, a VCF Zarr store of {name}", "the VCF", runs[1], runs[0])
    yield row(f"`convert`, an IGD file of {name}", "the VCF", runs[2], runs[0])
    yield row(f"`convert`, a bed of {name}", "its unphased VCF", runs[4], runs[3])


def more_fields(cache: Path, names: dict[str, str], repeats: int) -> Iterator[list]:
    vcf, _ = exported(cache, name := names["short"])
    for keys in ("GT:AD:DP:GQ:PL", "GT:FT"):
        path = with_more_fields(
            vcf, cache / f"{name}.{keys.replace(':', '_')}.vcf.gz", keys, 15_000
        )
        theirs = [*PLINK, "--vcf", path, "--out", cache / "imported"]
        mine = [*OURS, "convert", path, cache / "built.grg", "--force"]
        job = f"`convert`, `{keys}`, the first 15,000 sites of {name}"
        yield row(job, "PLINK 2's import", *in_turns(repeats, mine, theirs))


def regions(cache: Path, names: dict[str, str], repeats: int) -> Iterator[list]:
    vcf, _ = exported(cache, name := names["long"])
    if not vcf.with_suffix(".gz.tbi").exists():
        measure("tabix", vcf)
    end = int(gt.from_tree_sequence(simulated(cache, name)[0]).sites_position[-1])
    line = [*OURS, "convert", vcf, cache / "built.grg", "--force", "--region"]
    runs = in_turns(repeats, [*line, f"{end - 200_000}-{end}"], [*line, "1-200000"])
    yield row(f"the last 200 kb of {name}, by its index", "the first", *runs)


PARTS = {part.__name__: part for part in (importing, binary_forms, more_fields, regions)}
NAMES = {
    "short": "10k_2Mb",
    "medium": "10k_5Mb",
    "long": "10k_20Mb",
}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options.add_argument("--repeats", type=int, default=3)
    args = options.parse_args()
    ours("compile")
    names = dict.fromkeys(NAMES, "tiny") if args.quick else NAMES
    for part in args.parts:
        rows = list(PARTS[part](args.cache, names, args.repeats))
        print(table(["job", "grg-tskit", "beside", "ratio"], rows), flush=True)


if __name__ == "__main__":
    main()
