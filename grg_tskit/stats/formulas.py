"""What one allele adds to each statistic, given its `x` copies among each set's `n` calls.

Both are sets by alleles. `i`, `j`, `k` and `m` index the sets, with an entry for each tuple.
"""

from collections.abc import Callable
from typing import NamedTuple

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
    return x[i] * (n[j] - x[j]) / _pairs_across(n, i, j)


def _pairs_within(n: Array) -> Array:
    return n * (n - 1)


def _pairs_across(n: Array, i: Array, j: Array) -> Array:
    return n[i] * (n[j] - (i == j)[:, None])


#: For each formula that is a mean over pairs of calls, the number of those pairs.
PAIRS: dict[Callable[..., object], Callable[..., Array]] = {
    diversity: _pairs_within,
    derived_excess: _pairs_within,
    divergence: _pairs_across,
}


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


def weir_cockerham_parts(x: Array, n: Array, i: Array, j: Array) -> Array:
    """The variance between two sets, a, and the total, a + b + c, of Weir and Cockerham (1984).

    The first half of `x` has each set's copies, and the second its heterozygotes.
    """
    total, hets = (n[i] + n[j]) / 2, x[len(x) // 2 :]  # in individuals
    mean, corrected = total / 2, n[i] * n[j] / (2 * total)
    p, h = (x[i] + x[j]) / (2 * total), (hets[i] + hets[j]) / total
    spread = (n[i] * (x[i] / n[i] - p) ** 2 + n[j] * (x[j] / n[j] - p) ** 2) / total
    within = p * (1 - p) - spread / 2
    a = mean / corrected * (spread - (within - h / 4) / (mean - 1))
    b = mean / (mean - 1) * (within - (total - 1) / (2 * total) * h)
    return np.stack([a, a + b + h / 2], axis=1).reshape(2 * len(i), -1)


class FstMethod(NamedTuple):
    title: str
    parts: Callable[[Array, Array, Array, Array], Array]
    ratio: Callable[[Array, Array], Array]  # of the sums of the two parts

    @np.errstate(all="ignore")
    def of_sums(self, sums: Array) -> Array:
        """For one pair after another."""
        return self.ratio(sums[:, ::2], sums[:, 1::2])


FST_METHODS = {
    "tskit": FstMethod("tskit", fst_parts, lambda both, across: 1 - 2 * both / (both + 2 * across)),
    "hudson": FstMethod("Hudson", fst_parts, lambda both, across: 1 - both / (2 * across)),
    "weir-cockerham": FstMethod("Weir and Cockerham", weir_cockerham_parts, np.divide),
}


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
