"""Check π and divergence against simulated truth, under a mask and missing calls, and beside pixy.

It needs `bgzip`, `tabix` and `bcftools`. pixy is on conda-forge.
"""

from pathlib import Path

import msprime
import numpy as np
import pandas as pd
from harness import measure, parser, table

import grg_tskit as gt

INDIVIDUALS, BLOCK, MASKED, MISSING = 20, 1000, 0.4, 0.2
NAMES = [f"n{index}" for index in range(2 * INDIVIDUALS)]
POPULATIONS = {name: "PQ"[index // INDIVIDUALS] for index, name in enumerate(NAMES)}


def all_sites_vcf(path: Path, length: int, seed: int) -> np.ndarray:
    """Write a line for every base, and return the values of the whole, unmasked trees."""
    demography = msprime.Demography.island_model([1e4, 1e4], 5e-5)
    sizes, random = dict.fromkeys((0, 1), INDIVIDUALS), np.random.default_rng(seed)
    ts = msprime.sim_ancestry(
        sizes,
        demography=demography,
        sequence_length=length,
        recombination_rate=1e-7,
        random_seed=seed,
    )
    ts = msprime.sim_mutations(ts, rate=5e-8, random_seed=seed)
    variants = {int(variant.site.position): variant for variant in ts.variants()}
    is_masked = (random.random(length // BLOCK) < MASKED).repeat(BLOCK)
    with open(plain := path.with_suffix(""), "w") as file:
        print("##fileformat=VCFv4.2", f"##contig=<ID=1,length={length}>", sep="\n", file=file)
        print('##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">', file=file)
        print("#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *NAMES, sep="\t", file=file)
        for index in range(length):
            ref, alts, calls = "A", ".", ["0/0"] * len(NAMES)
            if (variant := variants.get(index)) is not None:
                ref, alts = variant.alleles[0], ",".join(variant.alleles[1:]) or "."
                calls = [f"{a}/{b}" for a, b in variant.genotypes.reshape(-1, 2)]
            calls = np.where((random.random(len(NAMES)) < MISSING) | is_masked[index], "./.", calls)
            print("\t".join([f"1\t{index + 1}\t.\t{ref}\t{alts}\t.\t.\t.\tGT", *calls]), file=file)
    measure("bgzip", "--force", plain)
    measure("tabix", "--force", path)
    sets = [ts.samples(0), ts.samples(1)]
    return np.array([ts.diversity(sets[0]), ts.divergence(sets)])


def estimates(vcf: Path, all_sites: bool, populations: dict = POPULATIONS) -> np.ndarray:
    grg = gt.convert(vcf, all_sites=all_sites, populations=populations)
    return np.array(
        [grg.diversity("P", callable="all"), grg.divergence(["P", "Q"], callable="all")]
    )


def by_pixy(program: str, vcf: Path, length: int, populations: dict = POPULATIONS) -> np.ndarray:
    folder, people = vcf.parent / "pixy", vcf.parent / "pixy_populations.tsv"
    people.write_text("".join(f"{name}\t{label}\n" for name, label in populations.items()))
    files = ["--vcf", vcf, "--populations", people, "--output_folder", folder]
    options = ["--window_size", length, "--include_multiallelic_snps"]
    measure(program, "--stats", "pi", "dxy", *files, *options)
    pi, dxy = (pd.read_table(folder / f"pixy_{name}.txt") for name in ("pi", "dxy"))
    return np.array([pi.set_index("pop").avg_pi["P"], dxy.avg_dxy[0]])


def real_calls(program: str, source: Path, cache: Path) -> list:
    """Ours as a multiple of pixy's, with the first half of the people as P and the rest as Q."""
    measure("bcftools", "view", "-Oz", "-o", vcf := cache / "real.vcf.gz", source)
    measure("tabix", "--force", vcf)
    grg = gt.convert(vcf, all_sites=True)
    halves = {n: "PQ"[2 * at // grg.num_individuals] for at, n in enumerate(grg.individual_names)}
    theirs = by_pixy(program, vcf, grg.bp_range[1], halves)
    return [source.name, *(f"{value:.3f}" for value in estimates(vcf, True, halves) / theirs)]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--pixy", metavar="PROGRAM", help="also run it on each VCF")
    options.add_argument("--real", nargs="*", type=Path, default=[], help="real all-sites VCFs")
    args = options.parse_args()
    args.cache.mkdir(parents=True, exist_ok=True)
    vcf, length, ratios = args.cache / "all_sites.vcf.gz", 10_000 if args.quick else 100_000, []
    to_pixy = []
    for seed in range(1, 11):
        truth = all_sites_vcf(vcf, length, seed)
        ratios.append([estimates(vcf, all_sites) / truth for all_sites in (False, True)])
        if args.pixy:
            to_pixy.append(ratios[-1][1] * truth / by_pixy(args.pixy, vcf, length))
    means, errors = np.mean(ratios, axis=0), np.std(ratios, axis=0, ddof=1) / len(ratios) ** 0.5
    rows = [
        [label, *(f"{mean:.3f} ± {error:.3f}" for mean, error in zip(*own, strict=True))]
        for label, *own in zip(("`--callable all`", "`--all-sites`"), means, errors, strict=True)
    ]
    print(table(["divided by", "π, of the truth", "divergence"], rows))
    if args.pixy:
        summaries = ("mean", np.mean), ("lowest", np.min), ("highest", np.max)
        rows = [
            [name, *(f"{value:.3f}" for value in of(to_pixy, axis=0))] for name, of in summaries
        ]
        rows += [real_calls(args.pixy, source, args.cache) for source in args.real]
        print(table(["of pixy's", "π", "divergence"], rows))


if __name__ == "__main__":
    main()
