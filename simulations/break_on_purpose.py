"""Break the converter and the remapper one line at a time, and see whether the proof notices.

Each break is made in a copy of the package. It can also crash, hang or change no genotype. Only
one that gives a wrong result which `validate(strict=True)` passes counts as missed;
tskit decides what is wrong.
"""

import ast
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import HERE, parser, table

FILES = [
    *("building/sweep.py", "building/from_trees.py", "edits/polarize.py"),
    *("remapping/cover.py", "remapping/discovery.py", "remapping/sharing.py"),
    *("remapping/spanning.py", "remapping/engine.py", "remapping/window.py"),
    *("topology/compaction.py", "topology/subgraph.py", "topology/masks.py"),
    *("topology/coalescences.py", "building/line_merging.py"),
    *("building/builder.py", "building/from_calls.py", "remapping/runs.py"),
]
#: Always tried: a site keeps only its first line.
DROPPED_LINE = (
    "building/line_merging.py",
    "pairwise(lines.offsets.",
    "pairwise(lines.offsets[:2].",
)
SWAPS = {
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.BitAnd: ast.BitOr, ast.BitOr: ast.BitAnd,
    ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt,
    ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.And: ast.Or, ast.Or: ast.And,
}  # fmt: skip
SECONDS = 25


def breaks_of(source: str):
    """Each copy of a module with one operator swapped or one store left out, and its line."""
    tree = ast.parse(source)
    bodies = [f.body for f in ast.walk(tree) if isinstance(f, ast.FunctionDef)]
    for node in dict.fromkeys(n for body in bodies for line in body for n in ast.walk(line)):
        if type(old := getattr(node, "op", None)) in SWAPS:
            field, new = "op", SWAPS[type(old)]()
        elif isinstance(node, ast.Compare) and type(node.ops[0]) in SWAPS:
            field, old, new = "ops", node.ops, [SWAPS[type(node.ops[0])](), *node.ops[1:]]
        elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Subscript):
            field, old, new = "targets", node.targets, [ast.Name("_")]
        else:
            continue
        setattr(node, field, new)
        yield node.lineno, ast.unparse(tree)
        setattr(node, field, old)


def is_right(grg, ts, letters: dict) -> bool:
    """Decide from plain lists of samples, with none of the package's decoding."""
    topology, rows = grg._tables.topology, grg._tables.mutations
    under, pairs = [[s] for s in range(grg.num_samples)], [0] * grg.num_samples
    for node in range(grg.num_samples, grg.num_nodes):
        children = topology.children[topology.offsets[node] : topology.offsets[node + 1]]
        under.append([sample for child in children for sample in under[child]])
        pairs.append(grg._tables.coalescences[node] + sum(pairs[child] for child in children))
    found, expected, under, pairs = {}, {}, [*under, []], [*pairs, 0]
    for row, site in enumerate(zip(rows.position, grg.mutations_ref, strict=True)):
        for allele, node in ((grg.mutations_alt[row], rows.node[row]), (None, rows.missing[row])):
            found.setdefault(site, {}).setdefault(allele, set()).update(samples := under[node])
            whole = sum(s % 2 == 0 and s + 1 in samples for s in samples)
            if len(set(samples)) < len(samples) or whole != pairs[node]:
                return False
    for variant in ts.variants():
        calls, ref = [variant.alleles[call] for call in variant.genotypes], variant.alleles[0]
        if (alleles := {ref, *calls, None}) != {ref, None}:
            ref = letters[variant.position] if letters[variant.position] in alleles else ref
            site = {a: {s for s, call in enumerate(calls) if call == a} for a in alleles - {ref}}
            expected[variant.position, ref] = site
    return found == expected


def write_split_vcf(ts, path: Path) -> None:
    """A line for each ALT that somebody has, as `bcftools norm -m-` writes them."""
    names = [f"tsk_{index}" for index in range(ts.num_samples // 2)]
    rows = [["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *names]]
    for variant in ts.variants():
        for index in sorted(set(variant.genotypes) - {-1, 0}):
            marks = ["." if call < 0 else str(int(call == index)) for call in variant.genotypes]
            site = int(variant.position), ".", variant.alleles[0], variant.alleles[index]
            rows.append([1, *site, *"...", "GT", *map("{}|{}".format, marks[::2], marks[1::2])])
    path.write_text("##fileformat=VCFv4.2\n" + "".join("\t".join(map(str, r)) + "\n" for r in rows))


def trial() -> list[str]:
    """Run in the broken copy: what became of each of a few jobs."""
    import numpy as np
    import tskit

    import grg_tskit as gt
    from grg_tskit.remapping import window

    warnings.simplefilter("ignore")
    window.RARITY, outcomes = 8, []  # so that few samples reach the spanning forest too
    for path in sorted(Path(sys.argv[2]).iterdir()):
        ts = tskit.load(path.with_suffix(".trees"))
        drawn = np.random.default_rng(1).choice(list("ACGTN"), ts.num_sites).tolist()
        letters = dict(zip(ts.sites_position, drawn, strict=True))
        try:
            grg = gt.polarize(path, letters, coalescences=True, batch_size=20, window=150).grg
            right = is_right(grg, ts, letters)
        except Exception:
            outcomes.append("crashed")
            continue
        passed = [
            gt.validate(grg, path, ancestral=letters, strict=True, method=method).ok
            for method in ("decode", "fingerprint")
        ]
        outcomes.append("caught" if not any(passed) else "harmless" if right else "missed")
    return outcomes


def run(inputs: str, name: str, source: str | None) -> str:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "grg_tskit")
        shutil.copytree(HERE.parent / "grg_tskit", copy)  # with the other files' compiled kernels
        if source is not None:
            (copy / name).write_text(source)
        try:
            ran = subprocess.run(
                [sys.executable, __file__, "--trial", inputs],
                env=os.environ | {"PYTHONPATH": folder},
                capture_output=True,
                timeout=SECONDS,
            )
        except subprocess.TimeoutExpired:
            return "crashed"
    outcomes = json.loads(ran.stdout) if ran.returncode == 0 else ["crashed"]
    return next(kind for kind in ("missed", "caught", "crashed", "harmless") if kind in outcomes)


def main() -> None:
    from grg_tskit.testing import awkward_tree_sequences

    options = parser(__doc__)
    options.add_argument("--count", type=int, default=100, help="how many breaks to draw")
    args = options.parse_args()
    found = [
        (name, line, source)
        for name in FILES
        for line, source in breaks_of((HERE.parent / "grg_tskit" / name).read_text())
    ]
    chosen = random.Random(1).sample(found, 2 if args.quick else args.count)
    name, old, new = DROPPED_LINE
    chosen.append((name, 0, (HERE.parent / "grg_tskit" / name).read_text().replace(old, new)))
    with tempfile.TemporaryDirectory() as inputs, ThreadPoolExecutor(2) as pool:
        for name in ("plain", "isolated_samples", "recurrent_back_and_silent", "several_roots"):
            (ts := awkward_tree_sequences()[name]).dump(Path(inputs, f"{name}.trees"))
            write_split_vcf(ts, Path(inputs, f"{name}.vcf"))
        subprocess.run(
            [sys.executable, __file__, "--trial", inputs], check=True, capture_output=True
        )
        if run(inputs, "", None) != "harmless":
            sys.exit("the unbroken package fails")
        outcomes = list(pool.map(lambda one: run(inputs, one[0], one[2]), chosen))
    for (name, line, _), outcome in zip(chosen, outcomes, strict=True):
        if outcome == "missed":
            print(f"missed: {name}, line {line}")
    print(f"a site that keeps only its first line: {outcomes[-1]}")
    print(table(["breaks", "count"], [["tried", len(chosen)], *Counter(outcomes).items()]))


if __name__ == "__main__":
    print(json.dumps(trial())) if "--trial" in sys.argv else main()
