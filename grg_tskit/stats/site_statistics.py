"""tskit's site statistics, as methods of a graph and of a genome."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..core.aliases import CallableBases, SampleSets
from ..core.arrays import Array
from ..core.errors import InputError, whole_number
from . import formulas
from .callable_bases import masked, per_base
from .chosen_contigs import AnyWindows, ContigNames, sets_across
from .parameters import with_shared_parameters
from .queries import Queries
from .sample_sets import membership_of
from .summing import Parts, Statistic, Summary, summed, watched_for_unresolved
from .tskit_calls import check_mode

Indexes: TypeAlias = Sequence[int] | Sequence[Sequence[int]] | Array | None


def _shaped(values: Array, windows: AnyWindows, has_last_axis: bool) -> Any:
    return values[0 if windows is None else slice(None), slice(None) if has_last_axis else 0]


def for_each(
    formula: Callable[..., Array], size: int, indexes: Indexes, rows_a_set: int = 1
) -> tuple[Summary, bool]:
    """The summary of one tuple after another, and whether they came as a list."""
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

    return summary, given.ndim == 2


def fst_statistic(method: str, indexes: Indexes) -> tuple[Statistic, bool]:
    """The parts of one pair after another, and whether the pairs came as a list."""
    if not isinstance(method, str) or method not in formulas.FST_METHODS:
        listed = " or ".join(map(repr, formulas.FST_METHODS))
        raise InputError(f"the method of Fst must be {listed}, not {method!r}")
    parts = formulas.FST_METHODS[method].parts
    by_individual = parts is formulas.weir_cockerham_parts
    summary, is_list = for_each(parts, 2, indexes, rows_a_set=1 + by_individual)
    return Statistic(summary, summary, by_individual=by_individual), is_list


def _values(
    statistic: Statistic,
    parts: Parts,
    sets: SampleSets | None,
    windows: AnyWindows,
    has_last_axis: bool | None = None,
) -> Any:
    """By default there is a last axis if the sets came as a list of them."""
    (values,), _, (bases,), nested = summed(parts, sets, statistic)
    values = per_base(values, bases) if statistic.per_base else values
    return _shaped(values, windows, nested if has_last_axis is None else has_last_axis)


def _within(
    summary: Summary, parts: Parts, sets: SampleSets | None, windows: AnyWindows, by_span: bool
) -> Any:
    return _values(Statistic(summary, summary, per_base=by_span), parts, sets, windows)


def _across(
    tuples: tuple[Summary, bool],
    parts: Parts,
    sets: SampleSets | None,
    windows: AnyWindows,
    by_span: bool,
) -> Any:
    summary, is_list = tuples
    return _values(Statistic(summary, summary, per_base=by_span), parts, sets, windows, is_list)


class SiteStatistics(Queries):
    """Arguments, shapes and values are those of tskit in `mode="site"`.

    So the axis of windows is dropped if none are given, and the last one for a single set or tuple.
    Each site counts its own called samples, and adds nothing where those are too few.
    """

    __slots__ = ()

    def _parts(
        self,
        sets: SampleSets | None,
        windows: AnyWindows,
        mode: str | None,
        contigs: ContigNames,
        callable: CallableBases | None,
    ) -> tuple[Parts, SampleSets | None]:
        check_mode(mode)
        chosen = masked(self._chosen(contigs, windows), callable)
        return ((contig.load(), contig.windows) for contig in chosen), sets_across(chosen, sets)

    @with_shared_parameters
    def diversity(
        self,
        sample_sets: SampleSets | None = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
    ) -> Any:
        """The mean number of differences between two samples of a set, π.

        :return: An array of windows by sets.
        """
        parts, sets = self._parts(sample_sets, windows, mode, contigs, callable)
        return _within(formulas.diversity, parts, sets, windows, span_normalise)

    @with_shared_parameters
    def segregating_sites(
        self,
        sample_sets: SampleSets | None = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
    ) -> Any:
        """The number of alleles that a set has at each site, less one.

        :return: An array of windows by sets.
        """
        parts, sets = self._parts(sample_sets, windows, mode, contigs, callable)
        return _within(formulas.segregating, parts, sets, windows, span_normalise)

    @with_shared_parameters
    def Tajimas_D(
        self,
        sample_sets: SampleSets | None = None,
        windows: AnyWindows = None,
        mode: str = "site",
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
    ) -> Any:
        """Tajima's D.

        With missing calls, each site's π and Watterson's θ use its own number of called samples.
        The variance uses the mean of that number over the window's segregating sites.

        :return: An array of windows by sets.
        """
        parts, sets = self._parts(sample_sets, windows, mode, contigs, callable)
        statistic = Statistic(formulas.tajima_parts, formulas.tajima_parts)
        (values,), _, _, nested = summed(parts, sets, statistic)
        return _shaped(formulas.tajimas_d(values), windows, nested)

    @with_shared_parameters
    def Fay_Wus_H(
        self,
        sample_sets: SampleSets | None = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
        resolved: bool = False,
    ) -> Any:
        """Fay and Wu's H: θπ - θH, not normalised by its variance. Each ALT counts as derived.

        :return: An array of windows by sets.
        """
        parts, sets = self._parts(sample_sets, windows, mode, contigs, callable)
        statistic = Statistic(
            formulas.derived_excess, formulas.diversity, resolved, per_base=span_normalise
        )
        return _values(statistic, watched_for_unresolved(parts, resolved), sets, windows)

    @with_shared_parameters
    def divergence(
        self,
        sample_sets: SampleSets,
        indexes: Indexes = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
    ) -> Any:
        """The mean number of differences between a sample of one set and one of another.

        :return: An array of windows by tuples.
        """
        parts, sets = self._parts(sample_sets, windows, mode, contigs, callable)
        return _across(
            for_each(formulas.divergence, 2, indexes), parts, sets, windows, span_normalise
        )

    @with_shared_parameters
    def Fst(
        self,
        sample_sets: SampleSets,
        indexes: Indexes = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
        method: str = "tskit",
    ) -> Any:
        """Fst, as a ratio of sums over the sites that have enough calls in both sets.

        :param method: `"hudson"` or `"weir-cockerham"`, which are those of PLINK 2, or `"tskit"`,
            which gives about half as much.
        :return: An array of windows by tuples.
        """
        statistic, is_list = fst_statistic(method, indexes)
        parts, sets = self._parts(sample_sets, windows, mode, contigs, callable)
        [values] = summed(parts, sets, statistic).values
        return _shaped(formulas.FST_METHODS[method].of_sums(values), windows, is_list)

    @with_shared_parameters
    def f2(
        self,
        sample_sets: SampleSets,
        indexes: Indexes = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
    ) -> Any:
        """Patterson's f2.

        :return: An array of windows by tuples.
        """
        parts, sets = self._parts(sample_sets, windows, mode, contigs, callable)
        return _across(for_each(formulas.f2, 2, indexes), parts, sets, windows, span_normalise)

    @with_shared_parameters
    def f3(
        self,
        sample_sets: SampleSets,
        indexes: Indexes = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
    ) -> Any:
        """Patterson's f3, with the first set as the target.

        :return: An array of windows by tuples.
        """
        parts, sets = self._parts(sample_sets, windows, mode, contigs, callable)
        return _across(for_each(formulas.f3, 3, indexes), parts, sets, windows, span_normalise)

    @with_shared_parameters
    def f4(
        self,
        sample_sets: SampleSets,
        indexes: Indexes = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
    ) -> Any:
        """Patterson's f4.

        :return: An array of windows by tuples.
        """
        parts, sets = self._parts(sample_sets, windows, mode, contigs, callable)
        return _across(for_each(formulas.f4, 4, indexes), parts, sets, windows, span_normalise)

    @with_shared_parameters
    def sample_count_stat(
        self,
        sample_sets: SampleSets,
        f: Callable[..., Any],
        output_dim: int,
        windows: AnyWindows = None,
        polarised: bool = False,
        mode: str | None = None,
        span_normalise: bool = True,
        strict: bool = True,
        *,
        contigs: ContigNames = None,
        callable: CallableBases | None = None,
        with_called: bool = False,
    ) -> Array:
        """Sum a function of your own over the alleles.

        :param f: Given an allele's copies in each set, it returns `output_dim` numbers.
        :param output_dim: How many.
        :param polarised: Leave out each site's REF.
        :param strict: Check that `f` is zero for an allele that nobody has, or everybody.
        :param with_called: Call `f(copies, called)`, with each set's called samples at the site.
            Without it, missing calls in the sets are refused, since `f` could not allow for them.
        :return: An array of windows by outputs.
        """
        size, sizes = whole_number("output_dim", output_dim, 1), list[Array]()
        parts, sets = self._parts(sample_sets, windows, mode, contigs, callable)

        def checked(x: Array, n: Array) -> Array:
            if (value := np.array(f(x, n) if with_called else f(x), float)).shape != (size,):
                raise InputError(f"f must return {size} numbers, not an array of {value.shape}")
            return value

        def checked_parts() -> Parts:
            for tables, own in parts:
                sizes[:] = [n := membership_of(tables.samples, sets)[0].sum(axis=1, dtype=float)]
                if strict and not np.allclose([checked(0 * n, n), checked(n, n)], 0):
                    raise InputError("f is not zero for no copies and for all; pass strict=False")
                yield tables, own

        def summary(x: Array, n: Array) -> Array:
            if not with_called and np.any(n < sizes[0][:, None]):
                raise InputError("some calls are missing, so pass with_called=True, and f(x, n)")
            rows, index = np.unique(
                np.vstack(np.broadcast_arrays(x, n)).T, axis=0, return_inverse=True
            )
            return np.array([checked(*np.split(row, 2)) for row in rows])[index.ravel()].T

        statistic = Statistic(summary, None if polarised else summary, per_base=span_normalise)
        result: Array = _values(statistic, checked_parts(), sets, windows, True)
        return result
