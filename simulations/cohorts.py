"""Build graphs from VCFs beside `grg construct`, and make graphs smaller with `optimize`.

It needs htslib's `bgzip` and `tabix`.
"""

import shutil
import timeit
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pygrgl
import tskit
from harness import (
    GRGL,
    OURS,
    as_vcf,
    measure,
    median_run,
    num_edges,
    ours,
    parser,
    shown,
    simulated,
    table,
)

import grg_tskit as gt


def building(cache: Path, vcfs: list[Path]) -> Iterator[list]:
    output = cache / "built.grg"
    ours("convert", simulated(cache, "tiny")[0], output, "--force")
    start_up = median_run(3, *OURS, "info", output)
    for vcf in vcfs:
        default = measure(GRGL, "construct", "-j2", vcf, "-o", output)
        measure(GRGL, "construct", "-j2", "--level9", vcf, "-o", output)
        theirs = num_edges(output)
        ours("convert", vcf, output, "--force", "--validate")
        run, edges = median_run(5, *OURS, "convert", vcf, output, "--force"), num_edges(output)
        yield [
            vcf.name,
            f"{default.seconds:.1f} s, {run.seconds:.1f} s: {default.seconds / run.seconds:.1f}×",
            f"{theirs:,}, {edges:,}: {edges / theirs:.0%}",
            f"{1024 * default.gib:.0f} MiB, {1024 * (run.gib - start_up.gib):.0f} MiB",
        ]


def growth(cache: Path, long: str, wide: str) -> Iterator[list]:
    for what, name in (("sites", long), ("samples", wide)):
        ts = tskit.load(whole := simulated(cache, name)[0])
        if what == "sites":
            ts = ts.delete_sites(np.arange(ts.num_sites // 10, ts.num_sites))
        else:
            ts = ts.simplify(ts.samples()[: ts.num_samples // 10], filter_sites=False)
        ts.dump(tenth := cache / f"{name}_tenth_{what}.trees")
        small, large = (
            median_run(3, *OURS, "convert", as_vcf(trees), cache / "built.grg", "--force").seconds
            for trees in (tenth, whole)
        )
        yield [f"{what} of {name}", f"{small:.1f} s, {large:.1f} s", f"{large / small:.1f}×"]


def product_seconds(path: Path) -> float:
    graph = pygrgl.load_immutable_grg(str(path))
    vector, up = np.ones((1, graph.num_samples)), pygrgl.TraversalDirection.UP
    return min(timeit.repeat(lambda: pygrgl.matmul(graph, vector, up), number=1, repeat=5))


def optimizing(cache: Path, sources: list[Path]) -> Iterator[list]:
    paths = cache / "built.grg", cache / "optimized.grg"
    for source in sources:
        ours("convert", source, paths[0], "--force")
        ours("optimize", *paths, "--force", "--validate")
        run = ours("optimize", *paths, "--force")
        before, after = (gt.load(path).num_edges for path in paths)
        products = ", ".join(f"{1000 * product_seconds(path):.1f} ms" for path in paths)
        yield [source.name, shown(run), f"{before:,}, {after:,}: {after / before:.0%}", products]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--vcfs", nargs="*", type=Path, default=[], help="real cohorts, bgzipped")
    options.add_argument("--trees", nargs="*", type=Path, default=[], help="more to optimize")
    args = options.parse_args()
    cache, names = (
        args.cache,
        ["tiny"] * 3 if args.quick else ["10k_2Mb", "100k_100kb", "10k_chr22"],
    )
    trees = [simulated(cache, name)[0] for name in names]
    vcfs = [Path(shutil.copyfile(vcf, cache / vcf.name)) for vcf in args.vcfs]
    for vcf in vcfs:
        measure("tabix", "--force", vcf)
    header = ["GRGL's and ours", "time", "edges, at level 9", "memory, ours beyond start-up"]
    print(table(header, list(building(cache, [*vcfs, *map(as_vcf, trees[:2])]))), flush=True)
    print(table(["a tenth and all", "time", "ratio"], list(growth(cache, *names[:2]))), flush=True)
    header = ["optimize", "process", "edges before and after", "pygrgl.matmul"]
    print(table(header, list(optimizing(cache, [*args.trees, *trees[::2]]))))


if __name__ == "__main__":
    main()
