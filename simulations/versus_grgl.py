"""Time whole processes beside GRGL and grapp, and validate every output."""

import json
import sys
from pathlib import Path

from harness import (
    GRGL,
    HERE,
    OURS,
    SHAPES,
    measure,
    median_run,
    num_edges,
    ours,
    parser,
    shown,
    simulated,
    table,
)

HEADER = ["job", "GRGL + grapp", "grg-tskit", "faster", "memory", "edges", "GRGL's differences"]
PROOF = ["data", "start, load and save", "convert", "validate --strict", "ratio"]


def row(job: str, runs: tuple, outputs: tuple[Path, Path], check: list) -> list:
    edges = [num_edges(path) for path in outputs]
    theirs = json.loads(ours("validate", outputs[0], *check, "--json", allow=(0, 1)).out)
    ours("validate", outputs[1], *check, "--strict")
    cells = [
        f"{r.seconds:.1f} s, {r.gib:.2f} GiB, {e / 1e6:.2f}M edges"
        for r, e in zip(runs, edges, strict=True)
    ]
    ratios = [
        f"{runs[0].seconds / runs[1].seconds:.1f}×",
        f"{runs[1].gib / runs[0].gib:.0%}",
        f"{edges[1] / edges[0]:.0%}",
    ]
    return [job, *cells, *ratios, theirs["num_differences"]]


def compare(cache: Path, name: str, repeats: int) -> tuple[list, list]:
    trees, fasta = simulated(cache, name)
    converted = cache / f"{name}.grgl.grg", cache / f"{name}.ours.grg"
    polarized = cache / f"{name}.grgl.polarized.grg", cache / f"{name}.ours.polarized.grg"
    converting = (
        measure(GRGL, "convert", trees, converted[0]),
        median_run(repeats, *OURS, "convert", trees, converted[1], "--force"),
    )
    # Both sides polarize the file that GRGL converted.
    polarizing = (
        measure(sys.executable, HERE / "grgl_polarize.py", converted[0], polarized[0], fasta),
        median_run(
            repeats, *OURS, "polarize", converted[0], polarized[1], "--ancestral", fasta, "--force"
        ),
    )
    first = row(f"convert, {name}", converting, converted, ["--source", trees])
    check = ["--source", trees, "--ancestral", fasta]
    second = row(f"polarize, {name}", polarizing, polarized, check)
    lines = (
        ["convert", converted[0], cache / "copy.grg", "--force"],
        ["convert", trees, converted[1], "--force"],
        ["validate", polarized[1], *check, "--strict"],
    )
    rounds = [[ours(*line) for line in lines] for _ in range(repeats)]  # in turn, against drift
    floor, *runs = (sorted(column)[repeats // 2] for column in zip(*rounds, strict=True))
    ratio = [name, *map(shown, (floor, *runs)), f"{runs[1].seconds / runs[0].seconds:.2f}×"]
    return [first, second], ratio


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--shapes", nargs="+", choices=SHAPES, default=["10k_chr22", "200k_2Mb"])
    args = options.parse_args()
    ours("demo")  # warms the numba cache
    for name in ["tiny"] if args.quick else args.shapes:
        rows, ratio = compare(args.cache, name, 1 if args.quick else 5)
        print(table(HEADER, rows), flush=True)
        print(table(PROOF, [ratio]), flush=True)


if __name__ == "__main__":
    main()
