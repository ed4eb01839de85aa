"""Rerun the paper's experiments on one thread, validate each output, and plot them.

The cohorts are nested subsets of one simulation of 200,000 haplotypes, over its first 400 kb.
"""

import json
import sys
from pathlib import Path

import tskit
from harness import HERE, measure, parser, simulated, table, with_ancestral
from matplotlib.figure import Figure

import grg_tskit as gt

PHASES = ("extraction", "discovery", "cover", "sharing", "assembly")
FULL = {
    "haplotypes": (10_000, 20_000, 40_000, 100_000, 200_000),
    "batches": (1, 16, 64, 256, 1024),
    "thresholds": (0.001, 0.005, 0.01, 0.03125, 0.05, 0.125, 0.5, 1.0),
    "windows": (50_000, 100_000, 200_000, 400_000),
    "updates": 1000,
}
QUICK = {
    "haplotypes": (400,),
    "batches": (1, 1024),
    "thresholds": (0.125,),
    "windows": (200_000,),
    "updates": 50,
}
LENGTH = 400_000


def case(*arguments) -> dict:
    run = measure(sys.executable, HERE / "paper_case.py", *arguments)
    return json.loads(run.out.splitlines()[-1]) | {"gib": run.gib}


def run_cohort(cache: Path, whole: tskit.TreeSequence, count: int, plan: dict) -> dict:
    ts = whole.simplify(whole.samples()[:count])
    ts.dump(cache / f"cohort_{count}.trees")
    trees, fasta = with_ancestral(cache / f"cohort_{count}.trees")
    source, output = trees.with_suffix(".grg"), cache / "cohort_output.grg"
    gt.from_tree_sequence(ts).dump(source)
    validated = set()

    def polarize(**options) -> dict:
        found = case("polarize", source, output, fasta, json.dumps(options))
        if (content := output.read_bytes()) not in validated:
            gt.validate(output, source, ancestral=fasta).raise_if_failed()
            validated.add(content)
        return found

    gt.validate(source, ts).raise_if_failed()
    polarize(count_visits=True)  # Compiling would add to the first case's memory.
    # Counting visits takes time, which falls outside the phases that are reported.
    return {
        "batches": {size: polarize(batch_size=size, count_visits=True) for size in plan["batches"]},
        "thresholds": {share: polarize(dense_threshold=share) for share in plan["thresholds"]},
        "windows": {window: polarize(window=window) for window in plan["windows"]},
        "updates": case("update", source, output, plan["updates"]),
    }


def total(found: dict) -> float:
    return sum(found["seconds"][phase] for phase in PHASES)


def plot(results: dict, path: Path) -> None:
    figure = Figure((12, 7), layout="constrained")
    panels = [
        ("batches", "Time of all phases (s)", "log", lambda found, first: total(found)),
        ("batches", "Overlap factor", "log", lambda found, first: found["overlap"]),
        ("batches", "Peak memory (GiB)", "linear", lambda found, first: found["gib"]),
        (
            "batches",
            "Edges, relative to batch size 1",
            "linear",
            lambda found, first: found["edges"] / first["edges"],
        ),
        (
            "thresholds",
            "Time of the cover phase (s)",
            "log",
            lambda found, first: found["seconds"]["cover"],
        ),
        ("windows", "Time of all phases (s)", "linear", lambda found, first: total(found)),
    ]
    labels = {"batches": "Batch size", "thresholds": "Dense threshold", "windows": "Window (bp)"}
    for axes, (sweep, title, scale, value) in zip(figure.subplots(2, 3).flat, panels, strict=True):
        for count, cohort in results.items():
            runs = list(cohort[sweep].values())
            axes.plot(
                list(cohort[sweep]), [value(run, runs[0]) for run in runs], "o-", label=f"{count:,}"
            )
        axes.set(title=title, xlabel=labels[sweep], xscale="log", yscale=scale)
        if sweep != "thresholds":
            axes.set_xticks(list(cohort[sweep]), [f"{tick:,}" for tick in cohort[sweep]])
            axes.set_xticks([], minor=True)
        if scale == "linear":
            axes.set_ylim(bottom=0)
    figure.legend(
        *axes.get_legend_handles_labels(), title="Haplotypes", loc="outside upper center", ncols=5
    )
    figure.savefig(path, dpi=80)


def print_tables(results: dict) -> None:
    rows = [
        [f"{count:,}", size, *(f"{run['seconds'][phase]:.3f}" for phase in PHASES)]
        + [
            f"{total(cohort['batches'][1]) / total(run):.1f}×",
            f"{run['overlap']:.1f}",
            f"{run['gib']:.2f}",
        ]
        + [f"{run[key]:,}" for key in ("nodes", "edges", "bytes")]
        for count, cohort in results.items()
        for size, run in cohort["batches"].items()
    ]
    print(
        table(
            [
                "haplotypes",
                "batch",
                *PHASES,
                "speedup",
                "overlap",
                "GiB",
                "nodes",
                "edges",
                "bytes",
            ],
            rows,
        )
    )
    for sweep, cell in (
        ("thresholds", lambda run: f"{run['seconds']['cover']:.2f} s"),
        ("windows", lambda run: f"{total(run):.2f} s, {run['edges']:,} edges"),
    ):
        rows = [
            [f"{count:,}", *map(cell, cohort[sweep].values())] for count, cohort in results.items()
        ]
        print(table([sweep, *map(str, next(iter(results.values()))[sweep])], rows))
    rows = [
        [
            f"{count:,}",
            f"{run['grgl_seconds']:.2f} s, batch {run['grgl_batch']}",
            f"{run['seconds']:.2f} s",
            f"{run['grgl_seconds'] / run['seconds']:.1f}×",
            f"{run['grgl_edges_added']:,}",
            f"{run['edges_added']:,}",
        ]
        for count, cohort in results.items()
        for run in [cohort["updates"]]
    ]
    print(
        table(["haplotypes", "map_mutations", "remap", "faster", "edges added, GRGL", "ours"], rows)
    )


def main() -> None:
    args = parser(__doc__).parse_args()
    plan = QUICK if args.quick else FULL
    trees, _ = simulated(args.cache, "tiny" if args.quick else "200k_2Mb")
    whole = tskit.load(trees).keep_intervals([[0, LENGTH]]).rtrim()
    results = {count: run_cohort(args.cache, whole, count, plan) for count in plan["haplotypes"]}
    (args.cache / "paper.json").write_text(json.dumps(results, indent=1))
    plot(results, args.cache / "paper.png")
    print_tables(results)


if __name__ == "__main__":
    main()
