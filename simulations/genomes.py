"""Measure `--all-contigs`: many small contigs beside one, and the client's share on a cluster.

It needs `bgzip` and `tabix`, and the `dask` extra.
"""

import filecmp
import gzip
import json
import os
import sys
from pathlib import Path

from from_a_vcf import exported, in_turns
from harness import OURS, measure, ours, parser, shown, table

import grg_tskit as gt

# The client runs in a process of its own, so that its time and memory are only its own.
_CLIENT = """
import json, resource, sys, time
import distributed, grg_tskit as gt
job, idle = gt.polarize_genome, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
job(*sys.argv[2:], validate=True, force=True, scheduler=sys.argv[1])
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([time.process_time(), idle / 2**20, peak / 2**20]))
"""


def on_contigs(vcf: Path, path: Path, count: int) -> Path:
    """The same lines, shared out over so many contigs."""
    if not path.exists():
        total = gt.from_vcf(vcf).num_sites
        with gzip.open(vcf) as lines, open(plain := path.with_suffix(""), "wb") as out:
            number = 0
            for line in lines:
                if not line.startswith(b"#"):
                    line = b"locus%d" % (number * count // total) + line[line.index(b"\t") :]
                    number += 1
                if not line.startswith(b"##contig"):
                    out.write(line)
        measure("bgzip", "-@2", plain)
    return path


def small_contigs(cache: Path, name: str, count: int) -> list:
    vcf = exported(cache, name)[0]
    files = on_contigs(vcf, cache / f"{name}.{count}.vcf.gz", count), vcf
    lines = [[*OURS, "convert", file, cache / "genome", "--all-contigs", "-f"] for file in files]
    lines[1][-3] = cache / "one_contig"
    many, one = in_turns(1, *lines)
    each = f"{1000 * (many.seconds - one.seconds) / count:.1f} ms"
    return [
        f"{name} on {count:,}",
        shown(many),
        shown(one),
        f"{many.seconds / one.seconds:.1f}×",
        each,
    ]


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
        jobs = [("tiny", 20)] if args.quick else [("10k_2Mb", 2000), ("10k_10Mb", 2000)]
        rows = [small_contigs(args.cache, *job) for job in jobs]
        print(table(["lines", "many contigs", "one", "ratio", "a contig"], rows), flush=True)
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
