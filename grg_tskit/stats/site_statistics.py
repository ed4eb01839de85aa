"""tskit's site statistics: each is a formula of every allele's counts, summed by window."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..core.aliases import SampleSets, Windows
from ..core.arrays import Array, any_in_run, run_offsets
from ..core.coverage import Coverage
from ..core.display import notices
from ..core.errors import InputError, whole_number
from ..core.tables import NO_ALT, NULL, SPANNING, Tables
from ..core.threads import map_in_order, thread_count
from ..formats.contigs import Contig
from ..topology.counts import AlleleCounts, count_in
from ..topology.lines import by_line
from . import formulas
from .callable_bases import Denominator, is_callable, per_base, require_bases
from .choices import membership_of, sets_across
from .direction import Direction, ancestral_codes
from .individual_counts import copies_and_heterozygotes
from .spectra import breakpoints

#: Given an allele's copies and its site's called samples, each sets by alleles: a row an output.
Summary = Callable[[Array, Array], Sequence[Array] | Array]
_ALLELES_AT_ONCE = 1 << 15
#: Fewer alleles go at once where there are many outputs, as for every pair of 200 populations.
_VALUES_AT_ONCE = 1 << 19


class Directed(NamedTuple):
    """For a statistic that tells derived alleles from ancestral, and skips sites that cannot."""

    name: str
    of_ancestral: Summary | None  # in place of `of_allele`; None adds nothing
    is_required: bool = True  # whether a graph with no ancestral allele is refused, or gets NaN


class Statistic(NamedTuple):
    of_allele: Summary
    per_base: bool = False  # whether to divide by the callable bases that have enough calls
    finish: Callable[[Array], Array] = np.asarray  # from the windows' sums to their values
    direction: Directed | None = None
    #: Whether the sets come twice: with an allele's copies, then with its heterozygotes.
    by_individual: bool = False
    has_last_axis: bool | None = None  # by default, if the sets came as a list of them
    #: Given the called samples: the pairs of calls that each output compares.
    pairs: Callable[[Array], Array] | None = None

    def weighs_by_pairs(self, coverage: Coverage) -> bool:
        """Where every base's calls are known, one with few of them counts for little, as in pixy.

        Few calls mean few reads, in which a caller misses variants.
        """
        return self.per_base and self.pairs is not None and coverage.has_all_sites

    @np.errstate(all="ignore")
    def weights(self, coverage: Coverage, sizes: Array, called: Array) -> Array:
        """For each output, what a base with these calls counts for, from 0 to 1."""
        sizes, called = sizes.astype(float), called.astype(float)
        if self.pairs and self.weighs_by_pairs(coverage):
            return self.pairs(called) / self.pairs(sizes).clip(1)
        return np.isfinite(self.of_allele(np.zeros(called.shape), called))


def _row_bounds(tables: Tables, breaks: Array) -> Array:
    return tables.mutations.position.searchsorted(np.ceil(breaks).clip(-1, 2**62).astype(np.int64))


def _only(rows: Array, flags: Array) -> Array:
    """Those that are flagged among all the mutations. As a rule that is all, and needs no copy."""
    return rows if flags.all() else rows[flags[rows]]


class _Counted(NamedTuple):
    """The mutations that stand for a graph's alleles in callable bases."""

    alts: Array
    sites: Array  # the first of each site, for its REF
    has_missing: bool

    @staticmethod
    def of(tables: Tables) -> "_Counted":
        mutations, counts = tables.mutations, is_callable(tables)
        spanning = mutations.alt_is(SPANNING)
        is_alt = ~(mutations.alt_is(NO_ALT) | spanning)
        alts = run_offsets(mutations.position, mutations.ref, mutations.alt)[:-1]
        alts, sites = _only(alts, counts & is_alt), mutations.site_offsets[:-1]
        return _Counted(alts, _only(sites, counts), mutations.has_missing or bool(spanning.any()))


def _by_window(
    tables: Tables,
    counted: _Counted,
    membership: Array,
    counts: AlleleCounts,
    breaks: Array,
    statistic: Statistic,
) -> Array:
    of_allele = statistic.of_allele
    if statistic.by_individual:
        counts = copies_and_heterozygotes(tables, membership)
        membership = np.vstack([membership, membership])
    mutations, sizes = tables.mutations, membership.sum(axis=1, dtype=float)[:, None]
    (alts, sites, has_missing), bounds = counted, _row_bounds(tables, breaks)
    terms: list[tuple[Summary | None, Array, Array]] = []
    ancestral = statistic.direction and ancestral_codes(mutations)
    kinds = (mutations.alt, counts.alt, alts), (mutations.ref, counts.ref, sites)
    for alleles, copies, rows in kinds:
        if statistic.direction and ancestral is not None:
            is_ancestral = alleles == ancestral
            terms.append((statistic.direction.of_ancestral, copies, _only(rows, is_ancestral)))
            rows = _only(rows, ~is_ancestral & (ancestral != NULL))
        terms.append((of_allele, copies, rows))

    def add_up(job: tuple[Summary, Array, Array]) -> tuple[Array, Array]:
        summary, copies, rows = job
        x = np.ascontiguousarray(copies.take(rows, axis=0).T, float)
        n = sizes - counts.missing.take(rows, axis=0).T if has_missing else sizes
        with np.errstate(all="ignore"):
            values = np.array(summary(x, n))
        if has_missing:  # A site with too few calls adds nothing.
            values[~np.isfinite(values) & (n < sizes).any(axis=0)] = 0
            if statistic.weighs_by_pairs(tables.coverage):
                values *= statistic.weights(tables.coverage, sizes, n)
        first, last = bounds.searchsorted(rows[[0, -1]], "right") - 1
        starts = rows.searchsorted(bounds[first : last + 1])
        filled = np.flatnonzero(np.diff(starts, append=len(rows)))
        return first + filled, np.add.reduceat(values, starts[filled], axis=1).T

    with np.errstate(all="ignore"):
        sums = np.zeros((len(breaks) - 1, len(of_allele(np.zeros_like(sizes), sizes))))
    jobs, step = [], min(_ALLELES_AT_ONCE, _VALUES_AT_ONCE // max(sums.shape[1], len(sizes)) + 1)
    for summary, copies, rows in terms:
        rows = rows[slice(*rows.searchsorted(bounds[[0, -1]]))]
        if summary is not None:
            jobs += [(summary, copies, rows[at : at + step]) for at in range(0, len(rows), step)]
    for windows, values in map_in_order(add_up, jobs, thread_count() if len(jobs) > 2 else 1):
        sums[windows] += values
    return sums


def _sites_by_direction(
    tables: Tables, sites: Array, membership: Array, counts: AlleleCounts, breaks: Array
) -> Array:
    """For each window: its sites with an ancestral allele, and its variable sites without."""
    offsets = tables.mutations.site_offsets
    is_known, is_lost = ancestral_codes(tables.mutations) != NULL, np.zeros(offsets[-1], bool)
    if not is_known.all():
        copies = np.einsum("ij->i", counts.alt)
        called = membership.sum() - np.einsum("ij->i", counts.missing)
        is_lost[offsets[:-1]] = any_in_run((copies > 0) & (copies < called), offsets)
    kinds = _only(sites, is_known), _only(sites, is_lost & ~is_known)
    return np.column_stack(
        [np.diff(rows.searchsorted(_row_bounds(tables, breaks))) for rows in kinds]
    )


def summed(
    parts: Iterable[tuple[Tables, Windows | None]],
    sample_sets: SampleSets | None,
    statistics: Sequence[Statistic],
    gather: Callable[[Array], Array] = np.asarray,
    is_table: bool = False,
) -> tuple[list[Array], Array, bool]:
    """Count each graph's alleles once. Graphs without windows make one window together.

    `gather` may add up neighbouring windows, for those that slide. The results are each
    statistic as windows by outputs, the windows' callable bases, and whether the sets were a list.
    Where there is no value per base, a table has NaN, and any other query is refused.
    """
    sums: list[list[Array]] = [[] for _ in statistics]
    bases: list[list[Array]] = [[] for _ in statistics]
    spans, lack = [], None
    direction, by_direction = Direction(), []
    for tables, windows in parts:
        tables = by_line(tables)
        membership, sets_are_listed = membership_of(tables.samples, sample_sets)
        breaks = breakpoints(tables, windows)
        denominator = Denominator(tables, breaks, windows is not None)
        spans.append(denominator.bases[:, None])
        lack = lack or denominator.lack
        counts = count_in(tables, membership, variants_only=True, one_each=True)
        counted = _Counted.of(tables)
        for statistic, own_sums, own_bases in zip(statistics, sums, bases, strict=True):
            own_sums.append(_by_window(tables, counted, membership, counts, breaks, statistic))
            if statistic.per_base:
                own_bases.append(denominator.with_calls(membership, statistic.weights))
        if any(statistic.direction for statistic in statistics):
            direction.see(tables.mutations)
            by_direction.append(
                _sites_by_direction(tables, counted.sites, membership, counts, breaks)
            )
        del tables, counts, counted, denominator

    def joined(by_contig: list[Array]) -> Array:
        return gather(reduce(np.add, by_contig) if windows is None else np.concatenate(by_contig))

    values = []
    for statistic, own_sums, own_bases in zip(statistics, sums, bases, strict=True):
        total = joined(own_sums)
        if statistic.direction:
            if statistic.direction.is_required:
                direction.require()
            direction.report(statistic.direction.name, sum(n[:, 1].sum() for n in by_direction))
            known, lost = joined(by_direction).T
            total[direction.is_unknown | ((known == 0) & (lost > 0))] = np.nan
        if statistic.per_base:
            require_bases(None if is_table else lack)
            total = per_base(total, joined(own_bases))
        values.append(statistic.finish(total))
    if lack and is_table:
        notices.info(f"Values per base are NA, since {lack}")
    return values, joined(spans)[:, 0], sets_are_listed


Indexes: TypeAlias = Sequence[int] | Sequence[Sequence[int]] | Array | None
TAJIMAS_D = Statistic(formulas.tajima_parts, finish=formulas.tajimas_d)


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
    return Statistic(formula, per_base, pairs=formulas.PAIRS.get(formula))


def fay_wus_h(per_base: bool, is_required: bool = True) -> Statistic:
    direction = Directed("Fay and Wu's H", formulas.diversity, is_required)
    return within_sets(formulas.derived_excess, per_base)._replace(direction=direction)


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

    def pairs(n: Array) -> Array:
        return formulas.PAIRS[formula](n, *given.reshape(-1, size).T)

    counted = pairs if formula in formulas.PAIRS else None
    return Statistic(summary, per_base, has_last_axis=given.ndim == 2, pairs=counted)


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

    direction = Directed("The statistic", None) if polarised else None
    statistic = Statistic(summary, per_base, direction=direction, has_last_axis=True)
    checked = [contig._replace(load=partial(load_and_check, contig)) for contig in contigs]
    return evaluate(statistic, checked, sets)
