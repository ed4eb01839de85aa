"""Measure threads, batch size 1, sequence length, small edits, start-up, export and more."""

import json
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np
import tskit
from harness import (
    OURS,
    measure,
    median_run,
    num_edges,
    ours,
    parser,
    shown,
    simulated,
    table,
    tskit_to_bgzip,
    with_ancestral,
)
from paper_case import corrections

import grg_tskit as gt
from grg_tskit.core.labels import Labels


def threads(cache: Path, names: list[str]) -> Iterator[list]:
    for name in names:
        trees, fasta = simulated(cache, name)
        grg = gt.from_tree_sequence(trees)
        seconds = [
            [gt.polarize(grg, fasta, threads=count).stats.seconds["remapping"] for count in (1, 2)]
            for _ in range(5)
        ]
        one, two = np.median(seconds, axis=0)
        yield [
            f"remapping on 1 and 2 threads, {name}",
            f"{one:.2f} s, {two:.2f} s",
            f"{one / two:.2f}×",
        ]


def batch_one(cache: Path, names: list[str]) -> Iterator[list]:
    for name in names:
        trees, fasta = simulated(cache, name)
        grg = gt.from_tree_sequence(trees)
        single, default = (gt.polarize(grg, fasta, batch_size=size).grg for size in (1, None))
        gt.validate(single, default).raise_if_failed()
        edges = f"{single.num_edges:,}, {default.num_edges:,}"
        yield [
            f"edges at batch size 1 and by default, {name}",
            edges,
            f"{default.num_edges / single.num_edges - 1:+.1%}",
        ]


def command_seconds(folder: Path, ts: tskit.TreeSequence) -> dict[str, float]:
    folder.mkdir()
    ts.dump(folder / "in.trees")
    trees, fasta = with_ancestral(folder / "in.trees")
    grg, polarized, vcf = folder / "a.grg", folder / "b.grg", folder / "updates.vcf.gz"
    whole = gt.from_tree_sequence(ts)
    whole.delete_mutations(np.flatnonzero(whole.mutations_site % 50)).write_vcf(vcf, contig="22")
    commands = [
        [
            "simulate",
            folder / "s.trees",
            "--individuals",
            ts.num_individuals,
            "--length",
            ts.sequence_length,
            "--seed",
            1,
        ],
        ["convert", trees, grg],
        ["polarize", grg, polarized, "--ancestral", fasta],
        ["remap", grg, folder / "c.grg", "--updates", vcf],
        ["validate", polarized, "--source", trees, "--ancestral", fasta],
        ["export", polarized, folder / "out.vcf.gz"],
        ["info", polarized],
        ["split", polarized, folder / "pieces", "--window", 200_000],
    ]
    seconds = {command[0]: ours(*command).seconds for command in commands}
    return seconds | {"merge": ours("merge", folder / "d.grg", *folder.glob("pieces/*")).seconds}


def length(cache: Path, names: list[str]) -> Iterator[list]:
    ts = tskit.load(simulated(cache, names[0])[0])
    tenth = ts.keep_intervals([[0, ts.sequence_length // 10]]).rtrim()
    with tempfile.TemporaryDirectory(dir=cache) as folder:
        short, long = (
            command_seconds(Path(folder, "short"), tenth),
            command_seconds(Path(folder, "long"), ts),
        )
    for command in short:
        times = f"{short[command]:.1f} s, {long[command]:.1f} s"
        yield [
            f"`{command}` on a tenth and on all of {names[0]}",
            times,
            f"{long[command] / short[command]:.1f}×",
        ]


def small_edit(cache: Path, names: list[str]) -> Iterator[list]:
    for name in names:
        source, output = cache / f"{name}.ours.grg", cache / "edited.grg"
        grg, random = gt.from_tree_sequence(simulated(cache, name)[0]), np.random.default_rng(1)
        grg.dump(source)
        _, updates = corrections(grg, random, 100, lambda: [0])
        ratios = []
        for _ in range(5):
            start = time.perf_counter()
            gt.load(source).dump(output)
            middle = time.perf_counter()
            gt.remap(source, updates).grg.dump(output)
            ratios.append((middle - start, time.perf_counter() - middle))
        plain, edited = map(statistics.median, zip(*ratios, strict=True))
        yield [
            f"load and save, without and with 100 updates, {name}",
            f"{plain:.2f} s, {edited:.2f} s",
            f"{edited / plain:.2f}×",
        ]

        vcf = cache / "updates.vcf.gz"
        edit = gt.remap(grg.keep_intervals([]), updates).grg
        edit.write_vcf(vcf, contig="22")
        copying = median_run(5, *OURS, "convert", source, output, "--force").seconds
        editing = median_run(5, *OURS, "remap", source, output, "--updates", vcf, "--force").seconds
        times = f"{copying:.2f} s, {editing:.2f} s"
        yield [f"the same as commands, from a VCF, {name}", times, f"{editing / copying:.1f}×"]


def start_up(cache: Path, names: list[str]) -> Iterator[list]:
    trees, fasta = simulated(cache, "tiny")
    ours("convert", trees, grg := cache / "tiny.ours.grg", "--force")
    polarize = "polarize", grg, cache / "edited.grg", "--ancestral", fasta, "--force"
    yield ["`--help`", f"{median_run(5, *OURS, '--help').seconds:.2f} s", ""]
    yield [
        "warm `polarize`, 400 haplotypes × 400 kb",
        f"{median_run(5, *OURS, *polarize).seconds:.2f} s",
        "",
    ]
    seconds = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as empty:
            first = measure("env", f"NUMBA_CACHE_DIR={empty}", *OURS, *polarize).seconds
        seconds.append((median_run(3, sys.executable, "-c", "import numba, tskit").seconds, first))
    imports, cold = np.median(seconds, axis=0)
    times = f"{imports:.2f} s, {cold:.1f} s"
    yield ["`import numba, tskit`, and that with an empty cache", times, f"{cold / imports:.1f}×"]


def footer(cache: Path, names: list[str]) -> Iterator[list]:
    for name in names:
        gt.from_tree_sequence(simulated(cache, name)[0]).dump(whole := cache / "edited.grg")
        data = whole.read_bytes()
        length = int.from_bytes(data[-20:-12], "little")
        end = json.loads(data[-20 - length : -20])["columns"][0]["offset"]
        (bare := cache / "bare.grg").write_bytes(data[:end])
        seconds = [
            [timeit(partial(gt.load, p), number=1) for p in (bare, whole)] for _ in range(11)
        ]
        without, checked = np.median(seconds, axis=0)
        times = f"{without:.3f} s, {checked:.3f} s"
        yield [f"load without and with the footer, {name}", times, f"{checked / without:.2f}×"]


def columns(cache: Path, names: list[str]) -> Iterator[list]:
    tables = gt.from_tree_sequence(simulated(cache, names[0])[0])._tables
    count, random = len(tables.mutations), np.random.default_rng(1)
    passed = Labels.of_entries(["PASS"] * count)
    named = Labels.of_identifiers([f"rs{n}" for n in random.integers(1, 2 * 10**9, count).tolist()])
    kinds = {
        "no column": {"source_id": None},
        "no IDs": {},
        "an rsID on every site": {"source_id": None, "identifier": named, "filter": passed},
    }
    graphs = [
        gt.GRG(replace(tables, mutations=replace(tables.mutations, **labels)))
        for labels in kinds.values()
    ]
    paths = [cache / f"columns_{index}.grg" for index in range(len(graphs))]
    seconds = [
        [
            (timeit(partial(grg.dump, p), number=1), timeit(partial(gt.load, p), number=1))
            for grg, p in zip(graphs, paths, strict=True)
        ]
        for _ in range(15)
    ]
    medians = np.median(seconds, axis=0)
    for kind, path, (save, load) in zip(kinds, paths, medians, strict=True):
        extra = (path.stat().st_size - paths[0].stat().st_size) / count
        measured = f"{save:.3f} s, {load:.3f} s, {extra:+.2f} bytes a site"
        yield [
            f"save and load, {kind}",
            measured,
            f"{save / medians[0, 0]:.2f}×, {load / medians[0, 1]:.2f}×",
        ]


def floor(grg: Path, name: str) -> list:
    run = median_run(3, *OURS, "convert", grg, grg.with_name("copy.grg"), "--force")
    return [f"start, load and save, {name}", shown(run), ""]


def export(cache: Path, names: list[str]) -> Iterator[list]:
    return (row for name in names for row in export_one(cache, name))


def export_one(cache: Path, name: str) -> Iterator[list]:
    trees, grg = simulated(cache, name)[0], cache / "edited.grg"
    theirs, mine = cache / "tskit.vcf.gz", cache / "exported.vcf.gz"
    ours("convert", trees, grg, "--force")
    slow = median_run(3, *tskit_to_bgzip(trees, theirs)).seconds
    quick = median_run(3, *OURS, "export", grg, mine, "--force").seconds
    ours("validate", grg, "--source", mine)
    times = f"{slow:.1f} s, {quick:.1f} s"
    yield [f"`tskit vcf` into bgzip, and `export`, {name}", times, f"{slow / quick:.1f}×"]
    yield floor(grg, name)
    measure("bash", "-o", "pipefail", "-c", 'bgzip -dc "$0" | bgzip > "$1"', mine, theirs)
    sizes = [path.stat().st_size / 1e6 for path in (theirs, mine)]
    yield [
        "our text as bgzip packs it, and our file",
        f"{sizes[0]:.2f} MB, {sizes[1]:.2f} MB",
        f"{sizes[1] / sizes[0] - 1:+.1%}",
    ]


def repeated(ts: tskit.TreeSequence, times: int) -> tskit.TreeSequence:
    """The same genealogy end to end, with new ancestors in each copy."""
    tables, ancestors = ts.dump_tables(), ts.nodes_time[ts.num_samples :]
    tables.sequence_length *= times
    edges, sites, mutations = ts.tables.edges, ts.tables.sites, ts.tables.mutations
    for copy in range(1, times):
        shift, node = copy * ts.sequence_length, np.arange(ts.num_nodes, dtype=np.int32)
        node[ts.num_samples :] += copy * len(ancestors)
        tables.nodes.append_columns(flags=np.zeros(len(ancestors), np.uint32), time=ancestors)
        tables.edges.append_columns(
            edges.left + shift, edges.right + shift, node[edges.parent], node[edges.child]
        )
        tables.sites.append_columns(
            sites.position + shift, sites.ancestral_state, sites.ancestral_state_offset
        )
        tables.mutations.append_columns(
            site=mutations.site + copy * ts.num_sites,
            node=node[mutations.node],
            time=mutations.time,
            parent=np.where(mutations.parent < 0, -1, mutations.parent + copy * ts.num_mutations),
            derived_state=mutations.derived_state,
            derived_state_offset=mutations.derived_state_offset,
        )
    tables.sort()
    return tables.tree_sequence()


def largest(cache: Path, names: list[str]) -> Iterator[list]:
    name = f"{names[-1]}_x25"
    simulated(cache, "tiny")
    if not (cache / f"{name}.trees").exists():
        repeated(tskit.load(simulated(cache, names[-1])[0]), 25).dump(cache / f"{name}.trees")
    tiny, short = main_jobs(cache, "tiny"), main_jobs(cache, names[-1])

    def short_runs(job: str) -> list[float]:
        # The run on a tiny input stands for the start-up.
        return [ours(*short[job]).seconds - ours(*tiny[job]).seconds for _ in range(3)]

    for job, line in main_jobs(cache, name).items():
        before, run, after = short_runs(job), ours(*line), short_runs(job)  # against drift
        ratio = run.seconds / (25 * max(np.median(before + after), 0.01))
        edges = num_edges(line[1 if job == "validate" else 2])
        yield [f"`{job}`, {name}", f"{shown(run)}, {edges:,} edges", f"{ratio:.2f}×"]
    yield floor(cache / f"{name}.grg", name)


def main_jobs(cache: Path, name: str) -> dict[str, list]:
    trees, fasta = with_ancestral(cache / f"{name}.trees")
    grg, polarized = cache / f"{name}.grg", cache / f"{name}.polarized.grg"
    return {
        "convert": ["convert", trees, grg, "--force"],
        "polarize": ["polarize", grg, polarized, "--ancestral", fasta, "--force"],
        "validate": ["validate", polarized, "--source", trees, "--ancestral", fasta, "--strict"],
    }


def many_contigs(cache: Path, names: list[str]) -> Iterator[list]:
    seconds, counts = [], (20, 200) if names == ["tiny"] else (500, 5000)
    for count in counts:
        header = "".join(f"##contig=<ID=s{n},length=900>\n" for n in range(count))
        lines = "".join(f"s{n}\t5\t.\tA\tC\t.\t.\t.\tGT\t0|1\n" for n in range(count))
        (vcf := cache / "scaffolds.vcf").write_text(
            f'##fileformat=VCFv4.2\n{header}##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
            f"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\n{lines}"
        )
        measure("bcftools", "view", "-Ob", "-o", bcf := vcf.with_suffix(".bcf"), vcf)
        measure("bcftools", "index", "--force", bcf)
        ours("convert", bcf, cache / "scaffolds", "--all-contigs", "--force")
        seconds.append(ours("validate", cache / "scaffolds", "--source", bcf).seconds)
    label = "`validate` against a BCF of {:,} and {:,} contigs".format(*counts)
    yield [label, "{:.1f} s, {:.1f} s".format(*seconds), f"{seconds[1] / seconds[0]:.1f}×"]


def sliding(cache: Path, names: list[str]) -> Iterator[list]:
    whole, seconds = gt.convert(simulated(cache, names[0])[0]), []
    for length in whole.bp_range[1] // 10, whole.bp_range[1]:
        scan = partial(gt.subset(whole, region=(0, length)).stats_table, window=length // 10)
        seconds.append(min(timeit(partial(scan, step=100), number=1) for _ in range(3)))
    label = f"sliding windows, at ten times the sites and the window, {names[0]}"
    yield [label, "{:.2f} s, {:.2f} s".format(*seconds), f"{seconds[1] / seconds[0]:.1f}×"]


PARTS = {
    part.__name__: part
    for part in (
        *(threads, batch_one, length, small_edit, start_up, footer, columns, export, largest),
        *(many_contigs, sliding),
    )
}
SHAPE_OF = {"length": ["10k_10Mb"], "export": ["10k_2Mb", "100k_100kb"]}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    args = options.parse_args()
    ours("demo")  # warms the numba cache
    for part in args.parts:
        names = SHAPE_OF.get(part, ["10k_chr22", "200k_2Mb"])
        rows = list(PARTS[part](args.cache, ["tiny"] if args.quick else names))
        print(table(["case", "measured", "ratio"], rows), flush=True)


if __name__ == "__main__":
    main()
