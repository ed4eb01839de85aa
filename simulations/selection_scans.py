"""Scan for selection: the race with selscan, the growth of the time, and finding a sweep.

The race needs selscan 3.0: run `make` in the `src` of szpiech/selscan, with libgsl-dev installed.
"""

import time
from collections.abc import Iterator
from pathlib import Path

import msprime
import numpy as np
from from_a_vcf import in_turns
from harness import OURS, measure, ours, parser, shown, simulated, table

import grg_tskit as gt
from grg_tskit.stats.scans import strongest_windows


def race(args) -> Iterator[list]:
    """selscan gets only the common biallelic sites, which are all that it would use."""
    trees, _ = simulated(args.cache, name := "tiny" if args.quick else "10k_5Mb")
    ours("convert", trees, stored := args.cache / "stored.grg", "--force")
    converting = [*OURS, "convert", trees, args.cache / "built.grg", "--force"]
    scan, convert = in_turns(5, [*OURS, "scan", stored, "--statistic", "ihs"], converting)
    yield [
        name,
        shown(scan),
        f"`convert`: {shown(convert)}",
        f"{scan.seconds / convert.seconds:.2f}×",
    ]
    if args.selscan:
        bounds = {"min_frequency": 0.05, "max_frequency": 0.95}
        gt.subset(stored, biallelic=True, **bounds).export(
            vcf := args.cache / "common.vcf.gz", contig="22"
        )
        line = ["--ihs", "--vcf", vcf, "--pmap", "--threads", 2, "--out", args.cache / "selscan"]
        theirs = measure(args.selscan, *line)
        ratio = f"1/{theirs.seconds / scan.seconds:.0f}"
        yield [name, shown(scan), f"selscan: {shown(theirs)}", ratio]


def growth(args) -> Iterator[list]:
    """In one process, the best of three."""
    wide = gt.convert(simulated(args.cache, "tiny" if args.quick else "200k_2Mb")[0])
    long = gt.convert(simulated(args.cache, "tiny" if args.quick else "10k_20Mb")[0])
    pairs = {
        "haplotypes": (wide.keep_samples(range(wide.num_samples // 10)), wide),
        "sites": (gt.subset(long, region=(0, long.bp_range[1] // 10)), long),
    }
    for what, graphs in pairs.items():
        cells, seconds = [], []
        for grg in graphs:
            times = []
            for _ in range(3):
                start, rows = time.perf_counter(), len(grg.ihs()["raw"])
                times.append(time.perf_counter() - start)
            seconds.append(min(times))
            cells.append(f"{grg.num_samples:,} × {rows:,}: {min(times):.2f} s")
        yield [f"ten times the {what}", *cells, f"{seconds[1] / seconds[0]:.1f}×"]


def sweeps(args) -> Iterator[list]:
    """An allele with s = 0.05 has reached 70% of a population of 10,000."""
    length, people = (1e6, 30) if args.quick else (5e6, 100)
    for seed in range(1, 2 if args.quick else 6):
        place = length * (0.2 + 0.1 * seed)
        sweep = msprime.SweepGenicSelection(
            position=place, start_frequency=1 / 2e4, end_frequency=0.7, s=0.05, dt=1e-6
        )
        ts = msprime.sim_ancestry(
            people,
            model=[sweep, msprime.StandardCoalescent()],
            population_size=1e4,
            recombination_rate=1e-8,
            sequence_length=length,
            random_seed=seed,
        )
        grg = gt.convert(msprime.sim_mutations(ts, 1.25e-8, random_seed=seed))
        best = strongest_windows(grg.ihs())
        middle = np.mean([best["left"][0], best["right"][0]])
        yield [seed, f"{place:,.0f}", f"{middle:,.0f}", f"{abs(middle - place) / 1e3:.0f} kb"]


PARTS = {
    "race": (race, ["data", "`scan --statistic ihs`", "beside", "ratio"]),
    "growth": (growth, ["`ihs`", "haplotypes × common sites", "ten times", "ratio"]),
    "sweeps": (sweeps, ["seed", "the sweep", "the strongest window's middle", "apart"]),
}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options.add_argument("--selscan", type=Path, help="the program")
    args = options.parse_args()
    ours("compile")
    for part, header in map(PARTS.get, args.parts):
        print(table(header, list(part(args))), flush=True)


if __name__ == "__main__":
    main()
