"""What one allele adds to each statistic, given its `x` copies among each set's `n` calls.

Both are sets by alleles. `i`, `j`, `k` and `m` index the sets, with an entry for each tuple.
"""

import numpy as np

from ..core.arrays import Array


def diversity(x: Array, n: Array) -> Array:
    return x * (n - x) / (n * (n - 1))


def segregating(x: Array, n: Array) -> Array:
    return (x > 0) * (1 - x / n)


def derived_excess(x: Array, n: Array) -> Array:
    """A derived allele's part of θπ, less its part of θH."""
    return diversity(x, n) - (x < n) * 2 * x * x / (n * (n - 1))


def divergence(x: Array, n: Array, i: Array, j: Array) -> Array:
    return x[i] * (n[j] - x[j]) / (n[i] * (n[j] - (i == j)[:, None]))


def f2(x: Array, n: Array, i: Array, j: Array) -> Array:
    y, z = n[i] - x[i], n[j] - x[j]
    pairs = n[i] * (n[i] - 1) * n[j] * (n[j] - 1)
    return x[i] * z * ((x[i] - 1) * (z - 1) - y * x[j]) / pairs


def f3(x: Array, n: Array, i: Array, j: Array, k: Array) -> Array:
    either = (x[i] - 1) * (n[k] - x[k]) - (n[i] - x[i]) * x[k]
    return x[i] * (n[j] - x[j]) * either / (n[i] * (n[i] - 1) * n[j] * n[k])


def f4(x: Array, n: Array, i: Array, j: Array, k: Array, m: Array) -> Array:
    either = x[k] * (n[m] - x[m]) - x[m] * (n[k] - x[k])
    return x[i] * (n[j] - x[j]) * either / (n[i] * n[j] * n[k] * n[m])


def fst_parts(x: Array, n: Array, i: Array, j: Array) -> Array:
    """The diversity within the two sets, and their divergence, from the same sites."""
    each = diversity(x, n)
    within = each[i] + each[j]
    return np.stack([within, divergence(x, n, i, j) + 0 * within], axis=1).reshape(2 * len(i), -1)


def fst(sums: Array) -> Array:
    """From the sums of `fst_parts`, for one pair after another."""
    within, between = sums[:, ::2], sums[:, 1::2]
    with np.errstate(all="ignore"):
        return 1 - 2 * within / (within + 2 * between)


def _harmonic(n: Array, power: int = 1) -> Array:
    """The sum of 1 / i**power for i from 1 to n - 1."""
    sums = np.cumsum(np.append([0, 0], np.arange(1.0, n.max(initial=0)) ** -power))
    return sums[n.astype(np.int64)]


def tajima_parts(x: Array, n: Array) -> Array:
    sites = segregating(x, n)
    return np.vstack([diversity(x, n) - sites / _harmonic(n), sites, sites * n])


@np.errstate(all="ignore")
def tajimas_d(sums: Array) -> Array:
    """From the sums of `tajima_parts`. Under four samples the variance is 0, and D undefined."""
    excess, sites, called = np.split(sums, 3, axis=1)
    n = np.nan_to_num(called / sites).round()
    h, g = _harmonic(n), _harmonic(n, 2)
    a = (n + 1) / (3 * (n - 1) * h) - 1 / h**2
    b = 2 * (n**2 + n + 3) / (9 * n * (n - 1)) - (n + 2) / (h * n) + g / h**2
    variance = a * sites + b / (h**2 + g) * sites * (sites - 1)
    return np.where((n > 3) & (variance > 0), excess / np.sqrt(variance), np.nan)
