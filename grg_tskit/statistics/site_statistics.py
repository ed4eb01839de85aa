"""tskit's site statistics, as methods of a graph and of a genome."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..core.aliases import SampleSets, Windows
from ..core.arrays import Array
from ..core.errors import InputError, whole_number
from ..queries.counts import membership_of
from . import formulas
from .summing import Parts, Summary, reusable, summed, watched_for_unresolved

AnyWindows: TypeAlias = Windows | Mapping[str, Windows] | None
Indexes: TypeAlias = Sequence[int] | Sequence[Sequence[int]] | Array | None


def _shaped(values: Array, windows: AnyWindows, has_last_axis: bool) -> Any:
    return values[0 if windows is None else slice(None), slice(None) if has_last_axis else 0]


def _for_each(formula: Callable[..., Any], size: int, indexes: Indexes) -> tuple[Summary, bool]:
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
        if indexes is None and len(x) != size:
            raise InputError(f"give {size} sample sets, or indexes to say which to compare")
        if given.min() < 0 or given.max() >= len(x):
            raise InputError(f"indexes must be from 0 to {len(x) - 1}, one for each sample set")
        return np.vstack([formula(x, n, *each) for each in given.reshape(-1, size).tolist()])

    return summary, given.ndim == 2


class SiteStatistics:
    """Arguments, shapes and values are those of tskit in `mode="site"`.

    So the axis of windows is dropped if none are given, and the last one for a single set or tuple.
    Each site counts its own called samples, and adds nothing where those are too few.
    """

    __slots__ = ()

    def _parts(self, windows: AnyWindows) -> Parts:
        raise NotImplementedError

    def _checked_parts(self, windows: AnyWindows, mode: str | None) -> Parts:
        if mode not in ("site", None):
            raise InputError(f"mode must be 'site', not {mode!r}: a graph has no branch lengths")
        return self._parts(windows)

    def _within(
        self,
        summary: Summary,
        sets: SampleSets | None,
        windows: AnyWindows,
        mode: str,
        by_span: bool,
    ) -> Any:
        values, spans, nested = summed(self._checked_parts(windows, mode), sets, summary, summary)
        return _shaped(values / spans if by_span else values, windows, nested)

    def _across(
        self,
        formula: Callable[..., Any],
        size: int,
        sets: SampleSets,
        indexes: Indexes,
        windows: AnyWindows,
        mode: str,
        by_span: bool,
    ) -> Any:
        summary, is_list = _for_each(formula, size, indexes)
        values, spans, _ = summed(self._checked_parts(windows, mode), sets, summary, summary)
        return _shaped(values / spans if by_span else values, windows, is_list)

    def diversity(
        self,
        sample_sets: SampleSets | None = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
    ) -> Any:
        """The mean number of differences between two samples of a set, π.

        :param sample_sets: Sets of samples, or names of populations; by default all the samples.
        :param windows: Increasing breakpoints, or `"sites"`. A genome takes them in a mapping by
            contig, and gives one contig's windows after another's.
        :param mode: Only `site`, since a graph has no branch lengths.
        :param span_normalise: Divide by each window's length.
        :return: An array of windows by sets.
        """
        return self._within(formulas.diversity, sample_sets, windows, mode, span_normalise)

    def segregating_sites(
        self,
        sample_sets: SampleSets | None = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
    ) -> Any:
        """The number of alleles that a set has at each site, less one.

        :param sample_sets: Sets of samples, or names of populations; by default all the samples.
        :param windows: Increasing breakpoints, or `"sites"`. A genome takes them in a mapping by
            contig, and gives one contig's windows after another's.
        :param mode: Only `site`, since a graph has no branch lengths.
        :param span_normalise: Divide by each window's length.
        :return: An array of windows by sets.
        """
        return self._within(formulas.segregating, sample_sets, windows, mode, span_normalise)

    def Tajimas_D(
        self, sample_sets: SampleSets | None = None, windows: AnyWindows = None, mode: str = "site"
    ) -> Any:
        """Tajima's D.

        With missing calls, each site's π and Watterson's θ use its own number of called samples.
        The variance uses the mean of that number over the window's segregating sites.

        :param sample_sets: Sets of samples, or names of populations; by default all the samples.
        :param windows: Increasing breakpoints, or `"sites"`. A genome takes them in a mapping by
            contig, and gives one contig's windows after another's.
        :param mode: Only `site`, since a graph has no branch lengths.
        :return: An array of windows by sets.
        """
        parts, summary = self._checked_parts(windows, mode), formulas.tajima_parts
        values, _, nested = summed(parts, sample_sets, summary, summary)
        with np.errstate(all="ignore"):
            return _shaped(formulas.tajimas_d(values), windows, nested)

    def Fay_Wus_H(
        self,
        sample_sets: SampleSets | None = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
        *,
        resolved: bool = False,
    ) -> Any:
        """Fay and Wu's H: θπ - θH, not normalised by its variance. Each ALT counts as derived.

        :param sample_sets: Sets of samples, or names of populations; by default all the samples.
        :param windows: Increasing breakpoints, or `"sites"`. A genome takes them in a mapping by
            contig, and gives one contig's windows after another's.
        :param mode: Only `site`, since a graph has no branch lengths.
        :param span_normalise: Divide by each window's length.
        :param resolved: Count only the sites that have an ancestral allele. A polarized graph
            warns if it counts others.
        :return: An array of windows by sets.
        """
        parts = watched_for_unresolved(self._checked_parts(windows, mode), resolved)
        summaries = formulas.derived_excess, formulas.diversity
        values, spans, nested = summed(parts, sample_sets, *summaries, resolved)
        return _shaped(values / spans if span_normalise else values, windows, nested)

    def divergence(
        self,
        sample_sets: SampleSets,
        indexes: Indexes = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
    ) -> Any:
        """The mean number of differences between a sample of one set and one of another.

        :param sample_sets: Sets of samples, or names of populations.
        :param indexes: Tuples of 2 indexes into the sets; needless if there are just 2.
        :param windows: Increasing breakpoints, or `"sites"`. A genome takes them in a mapping by
            contig, and gives one contig's windows after another's.
        :param mode: Only `site`, since a graph has no branch lengths.
        :param span_normalise: Divide by each window's length.
        :return: An array of windows by tuples.
        """
        return self._across(
            formulas.divergence, 2, sample_sets, indexes, windows, mode, span_normalise
        )

    def Fst(
        self,
        sample_sets: SampleSets,
        indexes: Indexes = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
    ) -> Any:
        """Fst from the diversities and the divergence, at the sites with two calls in each set.

        :param sample_sets: Sets of samples, or names of populations.
        :param indexes: Tuples of 2 indexes into the sets; needless if there are just 2.
        :param windows: Increasing breakpoints, or `"sites"`. A genome takes them in a mapping by
            contig, and gives one contig's windows after another's.
        :param mode: Only `site`, since a graph has no branch lengths.
        :param span_normalise: Divide by each window's length.
        :return: An array of windows by tuples.
        """
        summary, is_list = _for_each(formulas.fst_parts, 2, indexes)
        values = summed(self._checked_parts(windows, mode), sample_sets, summary, summary).values
        within, between = values[:, ::2], values[:, 1::2]
        with np.errstate(all="ignore"):
            return _shaped(1 - 2 * within / (within + 2 * between), windows, is_list)

    def f2(
        self,
        sample_sets: SampleSets,
        indexes: Indexes = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
    ) -> Any:
        """Patterson's f2.

        :param sample_sets: Sets of samples, or names of populations.
        :param indexes: Tuples of 2 indexes into the sets; needless if there are just 2.
        :param windows: Increasing breakpoints, or `"sites"`. A genome takes them in a mapping by
            contig, and gives one contig's windows after another's.
        :param mode: Only `site`, since a graph has no branch lengths.
        :param span_normalise: Divide by each window's length.
        :return: An array of windows by tuples.
        """
        return self._across(formulas.f2, 2, sample_sets, indexes, windows, mode, span_normalise)

    def f3(
        self,
        sample_sets: SampleSets,
        indexes: Indexes = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
    ) -> Any:
        """Patterson's f3, with the first set as the target.

        :param sample_sets: Sets of samples, or names of populations.
        :param indexes: Tuples of 3 indexes into the sets; needless if there are just 3.
        :param windows: Increasing breakpoints, or `"sites"`. A genome takes them in a mapping by
            contig, and gives one contig's windows after another's.
        :param mode: Only `site`, since a graph has no branch lengths.
        :param span_normalise: Divide by each window's length.
        :return: An array of windows by tuples.
        """
        return self._across(formulas.f3, 3, sample_sets, indexes, windows, mode, span_normalise)

    def f4(
        self,
        sample_sets: SampleSets,
        indexes: Indexes = None,
        windows: AnyWindows = None,
        mode: str = "site",
        span_normalise: bool = True,
    ) -> Any:
        """Patterson's f4.

        :param sample_sets: Sets of samples, or names of populations.
        :param indexes: Tuples of 4 indexes into the sets; needless if there are just 4.
        :param windows: Increasing breakpoints, or `"sites"`. A genome takes them in a mapping by
            contig, and gives one contig's windows after another's.
        :param mode: Only `site`, since a graph has no branch lengths.
        :param span_normalise: Divide by each window's length.
        :return: An array of windows by tuples.
        """
        return self._across(formulas.f4, 4, sample_sets, indexes, windows, mode, span_normalise)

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
        with_called: bool = False,
    ) -> Array:
        """Sum a function of your own over the alleles.

        :param sample_sets: Sets of samples, or names of populations.
        :param f: Given an allele's copies in each set, it returns `output_dim` numbers.
        :param output_dim: How many.
        :param windows: Increasing breakpoints, or `"sites"`. A genome takes them in a mapping by
            contig, and gives one contig's windows after another's.
        :param mode: Only `site`, since a graph has no branch lengths.
        :param polarised: Leave out each site's REF.
        :param span_normalise: Divide by each window's length.
        :param strict: Check that `f` is zero for an allele that nobody has, or everybody.
        :param with_called: Call `f(copies, called)`, with each set's called samples at the site.
            Without it, missing calls in the sets are refused, since `f` could not allow for them.
        :return: An array of windows by outputs.
        """
        size, sizes = whole_number("output_dim", output_dim, 1), list[Array]()
        sets = reusable(sample_sets)

        def checked(x: Array, n: Array) -> Array:
            if (value := np.array(f(x, n) if with_called else f(x), float)).shape != (size,):
                raise InputError(f"f must return {size} numbers, not an array of {value.shape}")
            return value

        def parts() -> Parts:
            for tables, own in self._checked_parts(windows, mode):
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

        values, spans, _ = summed(parts(), sets, summary, None if polarised else summary)
        result: Array = _shaped(values / spans if span_normalise else values, windows, True)
        return result
