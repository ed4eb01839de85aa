"""One measurement of paper_experiments.py, in a process of its own. It prints JSON."""

import json
import os
import sys
import time
import timeit
from collections.abc import Callable

import numpy as np

import grg_tskit as gt

GRGL_BATCH_SIZES = (64, 256, 1024)
ROUNDS = 5


def polarize(source: str, output: str, fasta: str, options: str) -> dict:
    gt.polarize(gt.load(source).keep_intervals([(0, 20_000)]), fasta)  # loads the kernels
    result = gt.polarize(source, fasta, threads=1, **json.loads(options))
    result.grg.dump(output)
    return {
        "seconds": result.stats.seconds,
        "flips": result.stats.num_sets,
        "overlap": result.stats.overlap_factor,
        "nodes": result.grg.num_nodes,
        "edges": result.grg.num_edges,
        "bytes": os.path.getsize(output),
    }


def corrections(
    grg: gt.GRG, random: np.random.Generator, count: int, changed: Callable[[], object]
) -> tuple[np.ndarray, list[gt.Update]]:
    """Pick mutations that are alone at their sites, and toggle `changed()` samples in each."""
    single = np.flatnonzero(np.bincount(grg.mutations_site)[grg.mutations_site] == 1)
    rows = random.choice(single, count, replace=False)
    keys = zip(
        grg.mutations_position[rows].tolist(),
        grg.mutations_ref[rows],
        grg.mutations_alt[rows],
        strict=True,
    )
    return rows, [
        gt.Update(*key, np.setxor1d(grg.carriers(row), changed()))
        for key, row in zip(keys, rows, strict=True)
    ]


def corrections_and_rare_variants(grg: gt.GRG, count: int) -> tuple[np.ndarray, list[gt.Update]]:
    """Change three calls of `count` mutations, and add `count` variants of 1 to 10 carriers."""
    random = np.random.default_rng(1)
    rows, updates = corrections(
        grg, random, count, lambda: random.choice(grg.num_samples, 3, False)
    )
    free = np.setdiff1d(np.arange(1, grg.sites_position[-1]), grg.sites_position)
    for position in random.choice(free, count, replace=False).tolist():
        carriers = np.sort(random.choice(grg.num_samples, random.integers(1, 11), replace=False))
        updates.append(gt.Update(position, "A", "G", carriers))
    return rows, updates


def map_with_grgl(source: str, output: str, rows: np.ndarray, updates: list, batch: int) -> float:
    import pygrgl

    graph = pygrgl.load_mutable_grg(source)
    node = dict(graph.get_mutation_node_pairs())
    mutations = [pygrgl.Mutation(u.position, u.alt, u.ref) for u in updates]
    carriers = [u.carriers.tolist() for u in updates]
    start = time.perf_counter()
    for row in rows.tolist():
        graph.remove_mutation(row, node[row])
    pygrgl.map_mutations(graph, mutations, carriers, mutation_batch_size=batch)
    graph.sort_mutations()
    seconds = time.perf_counter() - start
    pygrgl.save_grg(graph, output)
    return seconds


def update(source: str, output: str, count: str) -> dict:
    grg = gt.load(source)
    rows, updates = corrections_and_rare_variants(grg, int(count))
    edited = gt.remap(grg, updates).grg  # which also loads the kernels
    seconds, runs = np.inf, []
    for _ in range(ROUNDS):  # In turns, against drift. Each side gets its best.
        seconds = min(seconds, timeit.timeit(lambda: gt.remap(grg, updates, threads=1), number=1))
        for size in GRGL_BATCH_SIZES:
            runs.append((map_with_grgl(source, f"{output}.{size}", rows, updates, size), size))
    theirs, batch = min(runs)
    mapped = gt.load(f"{output}.{batch}")
    gt.validate(edited, mapped).raise_if_failed()
    return {
        "seconds": seconds,
        "edges_added": edited.num_edges - grg.num_edges,
        "grgl_seconds": theirs,
        "grgl_batch": batch,
        "grgl_edges_added": mapped.num_edges - grg.num_edges,
    }


if __name__ == "__main__":
    print(json.dumps({"polarize": polarize, "update": update}[sys.argv[1]](*sys.argv[2:])))
