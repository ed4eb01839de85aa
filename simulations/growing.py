"""Measure adding individuals and `optimize --rounds`: edges, and time beside building again."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from timeit import repeat

import numpy as np
from from_a_vcf import exported, in_turns
from harness import OURS, measure, num_edges, ours, parser, shown, simulated, table

import grg_tskit as gt
from grg_tskit.testing import flip_workload


def part_of(grg: gt.GRG, first: int, last: int, path: Path, keep_sites: bool = True) -> Path:
    """The VCF of some individuals. With all the sites, it is what joint calling gives."""
    gt.subset(grg, individuals=range(first, last), keep_sites=keep_sites).write_vcf(path)
    return path


def doubled(grg: gt.GRG, cache: Path) -> gt.GRG:
    cuts = np.linspace(grg.num_individuals // 2, grg.num_individuals, 11).astype(int)
    grown = gt.from_vcf(part_of(grg, 0, cuts[0], path := cache / "part.vcf.gz"))
    for first, last in pairwise(cuts):
        grown = gt.add_individuals(grown, part_of(grg, first, last, path)).grg
    assert gt.validate(grown, grg).ok
    return grown


def size_and_product(grg: gt.GRG, path: Path) -> np.ndarray:
    grg.dump(path)
    operator = grg.linear_operator()
    vector = np.ones(operator.shape[1])
    seconds = min(repeat(lambda: operator @ vector, number=5, repeat=9))
    return np.array([grg.num_edges, path.stat().st_size, seconds])


def sizes(cache: Path, vcf: Path, contig: str | None) -> list:
    grg, path = gt.from_vcf(vcf, contig=contig), cache / "measured.grg"
    rounds = gt.optimize(grg, rounds=3, validate=True)
    polarized = gt.polarize(grg, flip_workload(grg).sequence, allow_mismatch=True).grg
    others = (
        doubled(grg, cache),
        gt.optimize(grg, rounds=1),
        polarized,
        gt.optimize(polarized, rounds=3),
    )
    shares = [other.num_edges / grg.num_edges for other in others]
    shares[2:2] = size_and_product(rounds, path) / size_and_product(grg, path)
    return [vcf.name, f"{grg.num_edges:,}", *(f"{share:.0%}" for share in shares)]


def speeds(cache: Path, name: str, shares: list[float]) -> Iterator[list]:
    whole = gt.from_tree_sequence(simulated(cache, name)[0])
    count, output, vcf = whole.num_individuals, cache / "grown.grg", exported(cache, name)[0]
    for share in shares:
        first = count - round(share * count)
        gt.convert(vcf, individuals=range(first)).dump(cache / "old.grg")
        batch = part_of(whole, first, count, cache / "part.vcf.gz")
        add = [*OURS, "add", cache / "old.grg", output, "--batch", batch, "-f"]
        added, built = in_turns(3, add, [*OURS, "convert", vcf, cache / "built.grg", "-f"])
        measure(*OURS, "validate", output, "--source", cache / "built.grg")
        edges = num_edges(output) / num_edges(cache / "built.grg")
        yield [
            f"{share:.0%} of {name}",
            shown(added),
            shown(built),
            f"{built.seconds / added.seconds:.1f}×",
            f"{edges:.0%}",
        ]


def main() -> None:
    options = parser(__doc__)
    options.add_argument(
        "--vcfs", nargs="*", default=[], metavar="VCF[:CONTIG]", help="real cohorts"
    )
    options.add_argument("--parts", nargs="+", default=["sizes", "speed"])
    args = options.parse_args()
    ours("compile")
    if "sizes" in args.parts:
        cohorts = [
            (Path(path), contig or None)
            for path, _, contig in (v.partition(":") for v in args.vcfs)
        ]
        cohorts.append((exported(args.cache, "tiny" if args.quick else "10k_2Mb")[0], None))
        header = [
            "cohort",
            "edges",
            "doubled",
            "1 round",
            "3 rounds",
            "their file",
            "their product",
            "polarized",
            "and 3 rounds",
        ]
        print(table(header, [sizes(args.cache, *cohort) for cohort in cohorts]), flush=True)
    if "speed" in args.parts:
        jobs = [("200k_400kb", [0.01]), ("10k_20Mb", [0.01]), ("10k_2Mb", [0.1, 0.75])]
        jobs = [("tiny", [0.1])] if args.quick else jobs
        rows = [row for job in jobs for row in speeds(args.cache, *job)]
        print(table(["added", "`add`", "`convert` of all", "faster", "edges"], rows))


if __name__ == "__main__":
    main()
