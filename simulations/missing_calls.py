"""What missing calls, lack of phase and haploid individuals cost a polarization."""

import time
from pathlib import Path

import numpy as np
import tskit
from harness import parser, simulated, table

import grg_tskit as gt

#: The share of the individuals whose call is missing at a site.
MISSING = {"0.1% missing": 0.001, "1% missing": 0.01, "5% missing": 0.05}
KINDS = ["complete", *MISSING, "unphased", "X"]


def graph_of(trees: Path, kind: str, cache: Path) -> gt.GRG:
    path = cache / f"{trees.stem}.{kind.replace('% ', '_percent_')}.grg"
    if not path.exists():
        ts, random = tskit.load(trees), np.random.default_rng(1)
        calls, alleles = np.empty((ts.num_sites, ts.num_samples // 2, 2), np.int8), []
        haploid = random.random(calls.shape[1]) < 0.5
        for row, variant in zip(calls, ts.variants(copy=False), strict=True):
            row[:] = variant.genotypes.reshape(-1, 2)
            alleles.append(variant.alleles)
            if kind in MISSING:
                row[random.random(len(row)) < MISSING[kind]] = -1
            elif kind == "X":
                row[haploid, 1] = -1
            elif kind == "unphased":
                row.sort(axis=1)
        positions = ts.sites_position.astype(np.int64)
        gt.from_genotypes(calls, positions, alleles, phased=kind != "unphased").dump(path)
    return gt.load(path)


def main() -> None:
    args = parser(__doc__).parse_args()
    trees, fasta = simulated(args.cache, "tiny" if args.quick else "10k_2Mb")
    graphs = {kind: graph_of(trees, kind, args.cache) for kind in KINDS}
    seconds, after = {kind: [] for kind in KINDS}, {}
    for _ in range(1 if args.quick else 5):
        for kind, grg in graphs.items():
            start = time.perf_counter()
            after[kind] = gt.polarize(grg, fasta).grg.num_edges
            seconds[kind].append(time.perf_counter() - start)
    rows = []
    for kind, grg in graphs.items():
        taken, growth = np.median(seconds[kind]), after[kind] / grg.num_edges - 1
        times = f"{taken:.2f} s", f"{taken / np.median(seconds['complete']):.1f}×"
        rows.append([kind, f"{grg.num_edges:,}", f"{growth:+.0%}", *times])
    print(table(["calls", "edges", "after polarizing", "time in `polarize`", "to complete"], rows))


if __name__ == "__main__":
    main()
