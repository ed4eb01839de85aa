"""Measure `--all-contigs`: many small contigs beside one, and the client's share on a cluster.

It needs `bgzip` and `tabix`, and the `dask` extra.
"""

import filecmp
import gzip
import json
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from from_a_vcf import exported
from harness import Run, measure, ours, parser, shown, simulated, table

import grg_tskit as gt

# The client runs in a process of its own, so that its time and memory are only its own.
_CLIENT = """
import json, resource, sys, time
import distributed, grg_tskit as gt
job, idle = gt.polarize, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
source, folder, ancestral = sys.argv[2:]
job(source, ancestral, folder=folder, validate=True, force=True, scheduler=sys.argv[1])
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([time.process_time(), idle / 2**20, peak / 2**20]))
"""


def on_contigs(cache: Path, name: str, count: int) -> tuple[Path, Path]:
    """The lines of 100 individuals, and their ancestral sequence, cut into so many contigs."""
    (trees, fasta), whole = simulated(cache, name), cache / f"{name}.100.vcf.gz"
    path, ancestor = (cache / f"{name}.100.{count}.{ending}" for ending in ("vcf.gz", "fa"))
    if not whole.exists():
        gt.subset(trees, individuals=range(100)).write_vcf(whole, contig="22")
    if not path.exists():
        letters = "".join(fasta.read_text().split()[1:])
        size = -(-len(letters) // count)
        parts = (f">s{n}\n{letters[n * size : (n + 1) * size]}\n" for n in range(count))
        ancestor.write_text("".join(parts))
        with gzip.open(whole) as lines, open(plain := path.with_suffix(""), "wb") as out:
            for line in lines:
                if line.startswith(b"##contig"):
                    line = b"".join(
                        b"##contig=<ID=s%d,length=%d>\n" % (n, size) for n in range(count)
                    )
                elif not line.startswith(b"#"):
                    _, position, rest = line.split(b"\t", 2)
                    number, within = divmod(int(position) - 1, size)
                    line = b"s%d\t%d\t%b" % (number, within + 1, rest)
                out.write(line)
        measure("bgzip", "-@2", plain)
    return path, ancestor


def small_contigs(cache: Path, name: str, count: int) -> list[Run]:
    (vcf, fasta), genome = on_contigs(cache, name, count), cache / "genome"
    shutil.rmtree(genome, ignore_errors=True)
    return [
        ours("polarize", vcf, genome, "--all-contigs", "--ancestral", fasta, "--validate"),
        ours("stats", genome),
        ours("export", genome, cache / "genome.vcf.gz", "--force"),
    ]


def scaffolds(cache: Path, name: str, counts: list[int]) -> Iterator[list]:
    """Each number of contigs beside the one before it."""
    before = None
    for count in counts:
        rounds = [small_contigs(cache, name, count) for _ in range(3 if count < 10_000 else 1)]
        runs = [sorted(each)[len(each) // 2] for each in zip(*rounds, strict=True)]
        total = sum(run.seconds for run in runs)
        ratio = f"{total / before:.1f}×" if before else ""
        yield [f"{count:,}", *map(shown, runs), f"{total:.1f} s", ratio]
        before = total


def same_files(first: Path, second: Path) -> bool:
    names = [file.name for file in first.iterdir() if not file.name.startswith(".")]
    return filecmp.cmpfiles(first, second, names, shallow=False)[0] == names


def indexed(cache: Path, name: str) -> tuple[Path, Path]:
    vcf, fasta = exported(cache, name)
    if not vcf.with_suffix(".gz.tbi").exists():
        measure("tabix", vcf)
    return vcf, fasta


def on_a_cluster(cache: Path, name: str) -> list:
    from distributed import Client, LocalCluster

    (vcf, fasta), here, there = indexed(cache, name), cache / "local", cache / "on_workers"
    local = ours("polarize", vcf, here, "--all-contigs", "--ancestral", fasta, "--validate", "-f")
    where = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster,
        Client(cluster) as client,
    ):
        run = measure(sys.executable, "-c", _CLIENT, cluster.scheduler_address, vcf, there, fasta)
        workers = sum(client.run(lambda: sum(os.times()[:2])).values())
    if not same_files(here, there):
        sys.exit("the cluster wrote other bytes than the local run")
    seconds, idle, peak = json.loads(run.out)
    loaded, bare = (
        ours("info", here / "22.grg"),
        measure(sys.executable, "-c", "import grg_tskit as gt; gt.load"),
    )
    share = f"{seconds:.1f} s of {seconds + workers:.0f} s, {seconds / (seconds + workers):.1%}"
    memory = f"{peak - idle:.2f} GiB", f"{loaded.gib - bare.gib:.2f} GiB"
    edges = f"{gt.load_genome(here).summaries['22']['num_edges']:,}"
    return [name, edges, shown(local), f"{run.seconds:.1f} s", share, *memory]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", default=["contigs", "cluster"])
    args = options.parse_args()
    ours("compile")
    if "contigs" in args.parts:
        job = ("tiny", [1, 20]) if args.quick else ("10k_chr22", [1, 2000, 20_000])
        header = ["contigs", "`polarize --validate`", "`stats`", "`export`", "all", "ratio"]
        print(table(header, list(scaffolds(args.cache, *job))), flush=True)
    if "cluster" in args.parts:
        header = [
            "data",
            "edges",
            "local",
            "two workers",
            "client's CPU",
            "client's memory",
            "loading the graph",
        ]
        print(table(header, [on_a_cluster(args.cache, "tiny" if args.quick else "10k_chr22")]))


if __name__ == "__main__":
    main()
