"""Time `linear_operator` beside `pygrgl.matmul`, and what `optimize` does to each."""

import time

import numpy as np
import pygrgl
from harness import parser, simulated, table

import grg_tskit as gt


def timed(work, *arguments) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def rows_for(name: str, grg: gt.GRG):
    ours, theirs, random = grg.linear_operator(), grg.to_pygrgl(), np.random.default_rng(1)
    ways = {"G @ x": (ours, "DOWN"), "G.T @ x": (ours.T, "UP")}
    for count in (1, 32):
        for product, (operator, direction) in ways.items():
            vectors = random.normal(size=(operator.shape[1], count))
            as_rows = np.ascontiguousarray(vectors.T)
            way, seconds = getattr(pygrgl.TraversalDirection, direction), []
            for _ in range(9):
                (their_time, expected), (our_time, found) = (
                    timed(pygrgl.matmul, theirs, as_rows, way),
                    timed(operator.matmat, vectors),
                )
                np.testing.assert_allclose(found, expected.T, atol=1e-8)
                seconds.append((their_time, our_time))
            slow, quick = np.median(seconds, axis=0)
            times = f"{1000 * slow:.1f} ms", f"{1000 * quick:.1f} ms"
            yield [name, product, count, *times, f"{slow / quick:.1f}×"]


def main() -> None:
    args = parser(__doc__).parse_args()
    grg = gt.from_tree_sequence(simulated(args.cache, "tiny" if args.quick else "10k_10Mb")[0])
    rows = [*rows_for("converted", grg), *rows_for("optimized", gt.optimize(grg))]
    print(table(["graph", "product", "vectors", "pygrgl.matmul", "grg-tskit", "faster"], rows))


if __name__ == "__main__":
    main()
