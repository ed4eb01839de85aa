"""Build and polarize a biobank's calls: the edges, the time beside bgzip, and a long chromosome.

It needs `bgzip` and `plink2`. The part `chromosome` takes over an hour with an empty cache.
"""

from collections.abc import Iterator
from pathlib import Path

from from_a_vcf import exported, flip_race, in_turns, row
from harness import OURS, num_edges, ours, parser, shown, simulated, table

import grg_tskit as gt

CHR21 = 46.7  # Mb


def inflating(vcf: Path) -> list:
    return ["bash", "-c", 'bgzip -@2 -dc "$0" > /dev/null', vcf]


def beside_optimize(path: Path) -> str:
    ours("optimize", path, optimized := path.with_name("optimized.grg"), "--force")
    return f"{num_edges(path):,}: {num_edges(path) / num_edges(optimized):.2f}×"


def whole_job(cache: Path, names: list[str], repeats: int) -> Iterator[list]:
    for name in names:
        (vcf, fasta), output = exported(cache, name), cache / "polarized.grg"
        job = [*OURS, "polarize", vcf, output, "--ancestral", fasta, "--validate", "--force"]
        timed = row(name, "bgzip", *in_turns(repeats, job, inflating(vcf)))
        ours("convert", vcf, built := cache / "built.grg", "--force")
        from_trees = gt.polarize(simulated(cache, name)[0], fasta).grg.num_edges
        of_trees = f"{num_edges(output) / from_trees:.2f}×"
        yield [*timed, beside_optimize(built), beside_optimize(output), of_trees]


def common_alts(cache: Path, names: list[str], repeats: int) -> Iterator[list]:
    """A tenth of an exported polarized graph's ALTs are nearly fixed."""
    polarized, built = gt.polarize(*simulated(cache, name := names[0])).grg, cache / "built.grg"
    if not (vcf := cache / f"{name}.polarized.vcf.gz").exists():
        polarized.export(vcf)
    runs = in_turns(repeats, [*OURS, "convert", vcf, built, "--force"], inflating(vcf))
    edges = f"{num_edges(built):,}: {num_edges(built) / polarized.num_edges:.2f}×"
    yield [*row(name, "bgzip", *runs), edges]


def flipping(cache: Path, names: list[str], repeats: int) -> Iterator[list]:
    for name in names:
        yield row(name, "`--ref-allele force`", *flip_race(cache, name, repeats))


def chromosome(cache: Path, names: list[str], repeats: int) -> Iterator[list]:
    (vcf, fasta), output = exported(cache, name := names[0], level=1), cache / "polarized.grg"
    run = ours("polarize", vcf, output, "--ancestral", fasta, "--validate", "--force")
    loaded, grg = ours("info", output), gt.load(output)
    mb = grg.bp_range[1] / 1e6
    each = f"{run.seconds / mb:.0f} s, {grg.num_edges / mb / 1e6:.2f}M edges"
    sizes = f"{mb:.1f} Mb, {grg.num_sites:,} sites, {grg.num_edges:,} edges"
    hours = f"{CHR21 * run.seconds / mb / 3600:.1f} h"
    yield [name, sizes, shown(run), f"{loaded.gib:.2f} GiB", each, hours]


RACE = ["data", "grg-tskit", "beside", "ratio"]
#: Each part's function, its shapes and its columns.
PARTS = {
    "whole_job": (
        whole_job,
        ["830k_100kb", "200k_2Mb", "10k_20Mb"],
        [*RACE, "built, beside `optimize`", "polarized, beside `optimize`", "beside the trees'"],
    ),
    "common_alts": (common_alts, ["830k_100kb"], [*RACE, "edges, beside the exported graph's"]),
    "flipping": (flipping, ["10k_chr22", "200k_2Mb"], RACE),
    "chromosome": (
        chromosome,
        ["830k_chr21"],
        ["data", "size", "`polarize --validate`", "loading it", "a Mb", "all of chromosome 21"],
    ),
}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options.add_argument("--shapes", nargs="+", help="in the place of each part's own")
    options.add_argument("--repeats", type=int, default=3)
    args = options.parse_args()
    ours("compile")
    for part, shapes, header in map(PARTS.get, args.parts):
        names = ["tiny"] if args.quick else args.shapes or shapes
        print(table(header, list(part(args.cache, names, args.repeats))), flush=True)


if __name__ == "__main__":
    main()
