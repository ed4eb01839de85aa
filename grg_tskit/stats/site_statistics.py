"""tskit's site statistics: each joins a formula to what must be done with its sums."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..core.aliases import SampleSets
from ..core.arrays import Array
from ..core.errors import InputError, whole_number
from ..core.tables import Tables
from ..formats.contigs import Contig
from . import formulas
from .chosen_contigs import sets_across
from .sample_sets import membership_of
from .spectra import Unresolved
from .summing import Statistic, Summary, summed

Indexes: TypeAlias = Sequence[int] | Sequence[Sequence[int]] | Array | None
TAJIMAS_D = Statistic(formulas.tajima_parts, formulas.tajima_parts, finish=formulas.tajimas_d)


def evaluate(statistic: Statistic, contigs: list[Contig], sample_sets: SampleSets | None) -> Array:
    """Windows by outputs, without the axes that tskit drops."""
    parts = ((contig.load(), contig.windows) for contig in contigs)
    [values], _, sets_are_listed = summed(parts, sets_across(contigs, sample_sets), [statistic])
    has_last_axis = sets_are_listed if statistic.has_last_axis is None else statistic.has_last_axis
    if not has_last_axis:
        values = values[:, 0]
    return values[0] if contigs[0].windows is None else values


def within_sets(formula: Summary, per_base: bool) -> Statistic:
    """A statistic of each set on its own."""
    return Statistic(formula, formula, per_base)


def fay_wus_h(per_base: bool, resolved: bool) -> Statistic:
    unresolved = Unresolved(resolved)
    return Statistic(formulas.derived_excess, formulas.diversity, per_base, unresolved=unresolved)


def across_sets(
    formula: Callable[..., Array], size: int, indexes: Indexes, per_base: bool, rows_a_set: int = 1
) -> Statistic:
    """A statistic of each tuple of `size` sets that `indexes` lists."""
    try:
        given = np.arange(size) if indexes is None else np.array(indexes)
    except ValueError:
        given = np.empty(0)
    if (
        given.ndim not in (1, 2)
        or given.shape[-1] != size
        or given.dtype.kind not in "iu"
        or not given.size
    ):
        raise InputError(f"indexes must be a tuple of {size} whole numbers, or a list of such")

    def summary(x: Array, n: Array) -> Array:
        count = len(x) // rows_a_set
        if indexes is None and count != size:
            raise InputError(f"give {size} sample sets, or indexes to say which to compare")
        if given.min() < 0 or given.max() >= count:
            raise InputError(f"indexes must be from 0 to {count - 1}, one for each sample set")
        return formula(x, n, *given.reshape(-1, size).T)

    return Statistic(summary, summary, per_base, has_last_axis=given.ndim == 2)


def fst(method: str, indexes: Indexes) -> Statistic:
    if not isinstance(method, str) or method not in formulas.FST_METHODS:
        listed = " or ".join(map(repr, formulas.FST_METHODS))
        raise InputError(f"the method of Fst must be {listed}, not {method!r}")
    estimator = formulas.FST_METHODS[method]
    by_individual = estimator.parts is formulas.weir_cockerham_parts
    pairs = across_sets(estimator.parts, 2, indexes, per_base=False, rows_a_set=1 + by_individual)
    return pairs._replace(finish=estimator.of_sums, by_individual=by_individual)


def sample_count_stat(
    contigs: list[Contig],
    sample_sets: SampleSets,
    f: Callable[..., ArrayLike],
    output_dim: int,
    polarised: bool,
    per_base: bool,
    strict: bool,
    with_called: bool,
) -> Array:
    """Sum the user's `f`, which is called once for each distinct set of counts in a block."""
    size, sets = whole_number("output_dim", output_dim, 1), sets_across(contigs, sample_sets)
    set_sizes = np.empty(0)  # on the contig that is being summed

    def checked_f(x: Array, n: Array) -> Array:
        value = np.array(f(x, n) if with_called else f(x), float)
        if value.shape != (size,):
            raise InputError(f"f must return {size} numbers, not an array of {value.shape}")
        return value

    def load_and_check(contig: Contig) -> Tables:
        nonlocal set_sizes
        tables = contig.load()
        set_sizes = n = membership_of(tables.samples, sets)[0].sum(axis=1, dtype=float)
        if strict and not np.allclose([checked_f(0 * n, n), checked_f(n, n)], 0):
            raise InputError("f is not zero for no copies and for all; pass strict=False")
        return tables

    def summary(x: Array, n: Array) -> Array:
        if not with_called and np.any(n < set_sizes[:, None]):
            raise InputError("some calls are missing, so pass with_called=True, and f(x, n)")
        counts = np.vstack(np.broadcast_arrays(x, n)).T
        distinct, index = np.unique(counts, axis=0, return_inverse=True)
        return np.array([checked_f(*np.split(row, 2)) for row in distinct])[index.ravel()].T

    statistic = Statistic(summary, None if polarised else summary, per_base, has_last_axis=True)
    checked = [contig._replace(load=partial(load_and_check, contig)) for contig in contigs]
    return evaluate(statistic, checked, sets)
