"""Time windowed Fst beside tskit's, and a PCA beside grapp's, and check that they agree."""

import time

import numpy as np
import tskit
from grapp.linalg import PCs
from harness import parser, simulated, table

import grg_tskit as gt


def in_turns(repeats: int, theirs, ours) -> tuple[list, list[str]]:
    """Both results, and the median times."""
    results, seconds = [None, None], np.zeros((repeats, 2))
    for turn, side in np.ndindex(seconds.shape):
        start = time.perf_counter()
        results[side] = (theirs, ours)[side]()
        seconds[turn, side] = time.perf_counter() - start
    slow, quick = np.median(seconds, axis=0)
    return results, [f"{slow:.3f} s", f"{quick:.3f} s", f"{slow / quick:.1f}×"]


def fst(trees) -> list[str]:
    ts = tskit.load(trees)
    grg, halves = gt.from_tree_sequence(ts), np.array_split(np.arange(ts.num_samples), 2)
    nodes = [grg.samples_source_node[half] for half in halves]
    windows = np.append(np.arange(0, ts.sequence_length, 100_000), ts.sequence_length)
    (expected, found), times = in_turns(
        5, lambda: ts.Fst(nodes, windows=windows), lambda: grg.Fst(halves, windows=windows)
    )
    np.testing.assert_allclose(found, expected, atol=1e-9)
    return ["Fst in 100 kb windows", trees.stem, "tskit", *times]


def pca(trees) -> list[str]:
    grg = gt.from_tree_sequence(trees)
    theirs = grg.to_pygrgl()
    (expected, found), times = in_turns(
        3, lambda: PCs(theirs, 10).to_numpy(), lambda: grg.pca(10, random_seed=1).factors
    )
    cosines = np.sum(found * expected, axis=0) / np.linalg.norm(expected, axis=0)
    np.testing.assert_allclose(abs(cosines), 1, atol=1e-6)
    return ["PCA, 10 components", trees.stem, "grapp", *times]


def main() -> None:
    args = parser(__doc__).parse_args()
    rows = [
        analysis(simulated(args.cache, "tiny" if args.quick else name)[0])
        for analysis, name in ((fst, "10k_chr22"), (pca, "10k_2Mb"))
    ]
    print(table(["analysis", "data", "beside", "theirs", "grg-tskit", "faster"], rows))


if __name__ == "__main__":
    main()
