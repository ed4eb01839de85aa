"""The hypergeometric projection of a spectrum onto fewer samples."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ..core.arrays import Array, run_offsets
from ..core.errors import InputError, whole_number

Project: TypeAlias = int | Sequence[int] | Array | None
_CELLS_AT_ONCE = 1 << 20


def projected_sizes(project: Project, sizes: Array) -> Array:
    given = np.array(project, object).ravel().tolist()
    if len(given) not in (1, len(sizes)):
        raise InputError(f"project must be one size, or one for each of the {len(sizes)} sets")
    wanted = [whole_number("project", size, 1) for size in given] * (len(sizes) // len(given))
    if any(size > most for size, most in zip(wanted, sizes.tolist(), strict=True)):
        raise InputError(f"cannot project sets of {sizes.tolist()} samples up to {wanted}")
    return np.array(wanted)


def _chances(copies: Array, called: Array, size: int, log_factorial: Array) -> Array:
    """For each allele, the chance of each number of copies among `size` of its calls."""

    def log_choose(n: Array, k: Array) -> Array:
        ways = log_factorial[n] - log_factorial[k] - log_factorial[np.abs(n - k)]
        return np.where(k <= n, ways, -np.inf)

    x, n, drawn = copies[:, None], called[:, None], np.arange(size + 1)
    return np.exp(log_choose(x, drawn) + log_choose(n - x, size - drawn) - log_choose(n, drawn[-1]))


def add_projected(found: Array, window: Array, copies: Array, called: Array, shares: Array) -> None:
    """Add a share of each allele to its window's spectrum. It must have enough calls for that."""
    shape = found.shape[1:]
    whole = (called + 1 == shape).all(axis=1)
    np.add.at(found, (window[whole], *copies[whole].T), shares[whole])
    if whole.all():
        return
    columns = np.vstack([window, copies.T, called.T])[:, ~whole]
    columns = columns[:, order := np.lexsort(columns[::-1])]
    runs = run_offsets(*columns)
    columns, weights = columns[:, runs[:-1]], np.add.reduceat(shares[~whole][order], runs[:-1])
    log_factorial = np.array([math.lgamma(n + 1) for n in range(called.max() + 1)])
    step = _CELLS_AT_ONCE // (math.prod(shape[:-1]) + shape[-1]) + 1
    for start, stop in pairwise(np.union1d(run_offsets(columns[0]), np.r_[: len(weights) : step])):
        *others, last = (
            _chances(x, n, cells - 1, log_factorial)
            for x, n, cells in zip(*np.split(columns[1:, start:stop], 2), shape, strict=True)
        )
        joint = weights[start:stop, None]
        for chances in others:
            joint = (joint[:, :, None] * chances[:, None]).reshape(len(joint), -1)
        found[columns[0, start]] += (joint.T @ last).reshape(shape)
