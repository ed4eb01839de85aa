"""What quality control must leave, worked out from arrays of genotypes and the plain formulas."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import pairwise

import numpy as np

from ..core.arrays import Array
from ..core.errors import ValidationError
from ..core.labels import samples_at
from ..core.settings import SiteFilters
from ..core.tables import Tables
from .graph_sites import GraphSites

_MISSING, _ABSENT, _STAR = -1, -2, -3
#: The calls that are multiplied at once, and the pairs of people whose sums are held.
_CALLS, _PAIRS = 1 << 24, 1 << 25
Graphs = Callable[[], Iterable[Tables]]


def is_in_study(tables: Tables) -> Array:
    return ~np.isin(np.arange(tables.samples.num_individuals), tables.samples.outgroups)


def _calls(tables: Tables) -> Iterator[Array]:
    """For each site, the study's individuals by their haplotypes. REF is 0."""
    mutations, count, study = tables.mutations, tables.topology.num_samples, is_in_study(tables)
    firsts = iter(mutations.site_offsets)
    for block in GraphSites(tables, None).decode_all(np.arange(len(mutations.site_position))):
        for site in range(len(block.position)):
            flags, calls = block.site_flags(site, count), np.zeros(count, np.int32)
            for row, allele in enumerate(block.site_alleles(site)[1:], 1):
                calls[flags[row]] = _STAR if allele == "*" else row
            calls[flags[0]] = _MISSING
            absent = samples_at(mutations.absent, next(firsts))
            calls[absent[absent % tables.samples.ploidy > 0]] = _ABSENT
            yield calls.reshape(len(study), -1)[study]


def _whole(calls: Array) -> tuple[Array, Array]:
    """With a haploid call as a homozygote, and who then has every allele."""
    calls = np.where(calls == _ABSENT, calls[:, :1], calls)
    return calls, calls.min(axis=1) >= 0


@cache
def _p_value(people: int, copies: int, heterozygotes: int) -> float:
    from scipy.special import gammaln

    mixed = np.arange(copies % 2, min(copies, 2 * people - copies) + 1, 2)
    with_it = (copies - mixed) // 2
    genotypes = np.array([mixed, with_it, people - mixed - with_it])
    logs = mixed * np.log(2) - gammaln(genotypes + 1).sum(axis=0)
    chances = np.exp(logs - logs.max())
    return float(chances[logs <= logs[heterozygotes // 2] + 1e-8].sum() / chances.sum())


def _is_in_proportion(calls: Array, least: float) -> bool:
    calls = calls[(calls >= 0).all(axis=1)]
    dosages = ((calls == allele).sum(axis=1) for allele in range(calls.max(initial=0) + 1))
    tests = (_p_value(len(d), int(d.sum()), int((d == 1).sum())) for d in dosages)
    return min(tests) >= least * (1 - 1e-9)


def thinned_sites(tables: Tables, filters: SiteFilters) -> Array:
    """The sites in proportion, and of those each that is unlike all that stayed before it."""
    position, size = tables.mutations.site_position, is_in_study(tables).sum()
    stays = np.zeros(len(position), bool)
    # For the sites that stayed: who is called, their dosages, and the squares of those.
    held, places, first = np.empty((64, 3, size), np.float32), list[int](), 0
    for site, calls in enumerate(_calls(tables)):
        is_tested = filters.min_hwe and calls.shape[1] == 2
        if is_tested and not _is_in_proportion(calls, filters.min_hwe):
            continue
        calls, called = _whole(calls)
        if filters.max_r2 < 1 and np.any(calls[called] != calls[called][:1]):
            major = np.bincount(calls[called].ravel(), minlength=1).argmax()
            own = called * (calls != major).sum(axis=1) ** np.arange(3)[:, None]
            while first < len(places) and position[site] - places[first] > filters.ld_window:
                first += 1
            products = held[first : len(places)].reshape(-1, size) @ own.T.astype(np.float32)
            n, y, yy, x, xy, _, xx, _, _ = products.astype(float).reshape(-1, 9).T
            variances = (n * xx - x * x) * (n * yy - y * y)
            if np.any((n * xy - x * y) ** 2 > filters.max_r2 * variances):
                continue
            if len(places) == len(held):
                held = np.concatenate([held[first:], held[first:], held[:64]])
                places, first = places[first:], 0
            held[len(places)] = own
            places.append(int(position[site]))
        stays[site] = True
    return stays


def _fail_if(wrong: Array, people: Array, cause: str) -> None:
    if wrong.any():
        raise ValidationError(
            f"the choice of people is wrong: individual {people[wrong][0]} {cause}"
        )


def prove_well_called(graphs: Graphs, people: Array, stays: Array, most: float) -> None:
    """`people` are the study's, by their numbers in the input, and `stays` has a flag for each."""
    missing, sites = np.zeros((2, len(people))), [0, 0]
    for tables in graphs():
        for calls in _calls(tables):
            missing[kind := int(calls.shape[1] == 2)] += (calls == _MISSING).any(axis=1)
            sites[kind] += 1
    rates = missing[kind := int(sites[1] > 0)] / max(sites[kind], 1)
    _fail_if(stays != (rates <= most), people, "is on the wrong side of max_individual_missing")


def _source_refs(tables: Tables) -> Iterator[int]:
    """For each site, the number in `_calls` of the allele that was REF before any flip."""
    mutations = tables.mutations
    for first, end in pairwise(mutations.site_offsets):
        alts, flags = mutations.alt[first:end], mutations.is_source_ref[first:end]
        yield len(set(alts[: flags.argmax() + 1])) if flags.any() else 0


def _centred_dosages(graphs: Graphs) -> Iterator[Array]:
    """Sites by people: -1, 0 or 1, or NaN for no call."""
    for tables in graphs():
        name = (tables.origin.contig or "").lower().removeprefix("chr")
        if tables.samples.ploidy == 2 and name not in ("x", "y", "z", "w", "m", "mt"):
            rows = []
            for ref, (calls, called) in zip(
                _source_refs(tables), map(_whole, _calls(tables)), strict=True
            ):
                rows.append(np.where(called, (calls != ref).sum(axis=1) - 1, np.nan).astype("f4"))
                if len(rows) * len(called) >= _CALLS:
                    yield np.array(rows)
                    rows = []
            yield np.reshape(rows, (-1, is_in_study(tables).sum())).astype("f4")


def prove_unrelated(graphs: Graphs, people: Array, stays: Array, most: float) -> None:
    """Nobody who stays has a relative who stays, and everyone who goes has one."""
    step = _PAIRS // len(people) + 1
    for rows in (slice(start, start + step) for start in range(0, len(people), step)):
        both, ours, theirs, products = np.zeros((4, len(people[rows]), len(people)))
        for block in _centred_dosages(graphs):
            called, dosages = np.isfinite(block).astype("f4"), np.nan_to_num(block)
            products += dosages[:, rows].T @ dosages
            if called.all():
                homozygous = (dosages**2).sum(axis=0)
                both += len(block)
                ours += homozygous[rows, None]
                theirs += homozygous
            else:
                both += called[:, rows].T @ called
                ours += (dosages[:, rows] ** 2).T @ called
                theirs += called[:, rows].T @ dosages**2
        with np.errstate(divide="ignore", invalid="ignore"):
            kinship = 0.5 - (ours + theirs - 2 * products) / (4 * (both - np.maximum(ours, theirs)))
        has_relative = ((kinship > most) & (people[rows, None] != people))[:, stays].any(axis=1)
        _fail_if(has_relative & stays[rows], people[rows], "stays beside a relative")
        _fail_if(~has_relative & ~stays[rows], people[rows], "goes, though no relative stays")
