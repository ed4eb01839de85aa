"""What the benchmarks share: cached simulations, measured processes and Markdown tables."""

import argparse
import compileall
import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
OURS = [sys.executable, "-m", "grg_tskit"]
GRGL = Path(sys.executable).with_name("grg")
#: Individuals, and base pairs or None for all of chromosome 22.
SHAPES = {
    "tiny": (200, 400_000),
    "10k_2Mb": (5_000, 2_000_000),
    "100k_100kb": (50_000, 100_000),
    "10k_chr22": (5_000, None),
    "200k_2Mb": (100_000, 2_000_000),
    "830k_100kb": (415_000, 100_000),
    "830k_chr21": (415_000, 7_000_000),
}
#: The first so many base pairs of a simulation.
CUTS = {
    "10k_5Mb": ("10k_chr22", 5_000_000),
    "10k_10Mb": ("10k_chr22", 10_000_000),
    "10k_20Mb": ("10k_chr22", 20_000_000),
    "200k_400kb": ("200k_2Mb", 400_000),
}
# A child's peak memory starts from its parent's size, so a small process launches it.
_LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
ran = subprocess.run(sys.argv[1:], capture_output=True, text=True)
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
print(json.dumps([seconds, peak, ran.returncode, ran.stdout, ran.stderr]))
"""


class Run(NamedTuple):
    seconds: float
    gib: float  # the peak resident memory of its largest process, on Linux
    status: int
    out: str
    err: str


def measure(*command, allow=(0,)) -> Run:
    line = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    run = Run(*json.loads(subprocess.run(line, check=True, capture_output=True).stdout))
    if run.status not in allow:
        sys.exit(f"{' '.join(line[4:])} failed:\n{run.out}{run.err}")
    return run


def ours(*arguments, **options) -> Run:
    return measure(*OURS, *arguments, **options)


def median_run(repeats: int, *command) -> Run:
    return sorted(measure(*command) for _ in range(repeats))[repeats // 2]


def num_edges(path: Path) -> int:
    return json.loads(ours("info", path, "--json").out)["num_edges"]


def parser(description: str) -> argparse.ArgumentParser:
    # pip makes the bytecode of an installed package, GRGL's too, but not that of a working copy.
    compileall.compile_dir(HERE.parent / "grg_tskit", quiet=2)
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--cache", type=Path, default=HERE / "cache", help="simulations and outputs")
    made.add_argument("--quick", action="store_true", help="tiny inputs, to check that it runs")
    return made


def with_ancestral(trees: Path) -> tuple[Path, Path]:
    """A tree sequence, and beside it a FASTA that flips 10% of its biallelic sites."""
    from grg_tskit.testing import flip_workload

    fasta = trees.with_suffix(".fa")
    if not fasta.exists():
        fasta.write_text(f">22\n{flip_workload(trees).sequence}\n")
    return trees, fasta


def simulated(cache: Path, name: str) -> tuple[Path, Path]:
    """The paper's model in one of the shapes, simulated once."""
    cache.mkdir(parents=True, exist_ok=True)
    if (trees := cache / f"{name}.trees").exists():
        return with_ancestral(trees)
    import tskit

    if name in CUTS:
        whole, length = CUTS[name]
        tskit.load(simulated(cache, whole)[0]).keep_intervals([(0, length)]).rtrim().dump(trees)
    else:
        individuals, length = SHAPES[name]
        extent = ["--length", length] if length else []
        contig = ["--contig", 21] if "chr21" in name else []
        ours("simulate", trees, "--individuals", individuals, *extent, *contig, "--seed", 1)
        if (ts := tskit.load(trees)).sites_position[0] == 0:  # which a `.vcf.gz` cannot hold
            ts.delete_sites([0]).dump(trees)
    return with_ancestral(trees)


def table(header: list[str], rows: list[list]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def as_vcf(trees: Path) -> Path:
    """The indexed VCF that tskit and htslib's `bgzip` and `tabix` make of a tree sequence."""
    vcf = trees.with_suffix(".vcf.gz")
    if not vcf.with_suffix(".gz.tbi").exists():
        measure(*tskit_to_bgzip(trees, vcf))
        measure("tabix", "--force", vcf)
    return vcf


def tskit_to_bgzip(trees: Path, vcf: Path) -> list:
    line = '"$0" -m tskit vcf --allow-position-zero "$1" | bgzip > "$2"'
    return ["bash", "-o", "pipefail", "-c", line, sys.executable, trees, vcf]


def shown(run: Run) -> str:
    return f"{run.seconds:.1f} s, {run.gib:.2f} GiB"
