"""Scans for selection: iHS, nSL, their forms across two sets, and Garud's H."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..core.aliases import SampleSets
from ..core.arrays import Array, run_offsets
from ..core.display import notices, progress_bar
from ..core.errors import InputError, fraction
from ..core.paths import PathLike
from ..core.settings import Options, Remapping, checked, positive
from ..core.threads import run_together
from ..formats.contigs import Contig
from ..formats.figures import check_plot
from ..formats.outputs import check_not_an_input
from ..formats.text.genetic_maps import GeneticMap, genetic_maps
from ..remapping.workers import in_order, open_workers
from .choices import membership_of, sets_across
from .direction import Direction
from .haplotypes import Haplotypes, common_haplotypes
from .matching import Side, Sorted, advance, measure
from .plots import plot_scores
from .result_tables import Table, joined, mutation_columns

#: As in scikit-allel, a longer gap counts as this long, and no integral crosses one over `MAX_GAP`.
GAP_SCALE, MAX_GAP = 20_000, 200_000
#: Bins of derived frequency hold about as many sites each: at least so many, if there are enough.
MOST_BINS, SITES_IN_BIN = 50, 100
#: The summary counts the scores past `EXTREME` in windows of `SUMMARY_BP`.
EXTREME, SUMMARY_BP = 2, 100_000
_MOST_LEFT_OUT = 0.1
#: The calls in one run of a kernel. Between two, progress is shown and Ctrl-C is heard.
_CALLS_AT_ONCE = 1 << 24
Advance = Callable[[float], object]


class Statistic(NamedTuple):
    title: str
    num_sets: int
    #: Its two measures, of which `raw` is the logarithm of the ratio.
    columns: tuple[str, ...] = ()
    has_distance: bool = False


STATISTICS = {
    "ihs": Statistic("iHS", 1, ("ihh_derived", "ihh_ancestral"), has_distance=True),
    "nsl": Statistic("nSL", 1, ("sl_derived", "sl_ancestral")),
    "xpehh": Statistic("XP-EHH", 2, ("ihh_first", "ihh_second"), has_distance=True),
    "xpnsl": Statistic("XP-nSL", 2, ("sl_first", "sl_second")),
    "h12": Statistic("H12", 1),
}


class Scan(Options):
    statistic: Statistic
    sample_sets: SampleSets | None = None
    min_frequency: float = checked(0.05, fraction)
    cutoff: float = checked(0.05, fraction)
    window: int = checked(400, positive)
    step: int = checked(50, positive)

    @property
    def by_allele(self) -> bool:
        return self.statistic.num_sets == 1 and bool(self.statistic.columns)


def _gaps(position: Array, genetic_map: GeneticMap | None) -> Array:
    physical = np.diff(position).astype(float)
    gaps = physical if genetic_map is None else genetic_map.gaps(position)
    return np.where(physical > MAX_GAP, np.nan, gaps * (GAP_SCALE / physical.clip(GAP_SCALE)))


def _measures(scan: Scan, found: Haplotypes, gaps: Array, threads: int, tick: Advance) -> Array:
    """Each site's two measures, summed over both sides. Each set and side has its own threads.

    A thread that takes a later stretch must sort by the sites before it, but measures none of them.
    """
    count, cutoff = len(found.bits), scan.cutoff if scan.statistic.has_distance else np.nan
    sides = [
        Side(np.arange(count)[::way].copy(), gaps[::way].copy(), cutoff, scan.by_allele)
        for way in (1, -1)
    ]
    measures = np.zeros((len(found.sets), 2, count, 2))

    def stretch(samples: Array, side: Side, out: Array, first: int, stop: int) -> Iterator[object]:
        order, step = Sorted.of(samples, count), _CALLS_AT_ONCE // len(samples) + 1
        for start, end in pairwise([*range(0, first, step), first]):
            yield advance(found.bits, side.sites, start, end, order)
        for start, end in pairwise([*range(first, stop, step), stop]):
            measure(found.bits, side, start, end, order, out)
            yield tick(2 * (end - start) / measures.size)

    parts = max(threads // (2 * len(found.sets)), 1)
    tasks = [
        stretch(samples, side, out, count * part // parts, count * (part + 1) // parts)
        for samples, outs in zip(found.sets, measures, strict=True)
        for side, out in zip(sides, outs, strict=True)
        for part in range(parts)
    ]
    for start in range(0, len(tasks), threads):
        run_together(tasks[start : start + threads])
    both = measures.sum(axis=1)
    if not scan.by_allele:
        return both[:, :, 0]
    ordered = np.where(found.is_derived, both[0].T[::-1], both[0].T)
    return np.where(np.isnan(found.frequency), np.nan, ordered)


def _garud_h(scan: Scan, found: Haplotypes, tick: Advance) -> Table:
    """Neighbours in the order whose match starts by a window's first site are one haplotype."""
    count, position = len(found.bits), found.mutations.position
    firsts, sites = np.arange(0, count - scan.window + 1, scan.step), np.arange(count)
    order, done, rows = Sorted.of(found.sets[0], count), 0, []
    for first in firsts.tolist():
        advance(found.bits, sites, done, done := first + scan.window, order)
        sizes = np.diff(np.flatnonzero(order.starts > first), append=len(order.starts))
        shares = np.sort(sizes)[::-1] / len(order.starts)
        pooled = [shares[:top].sum() ** 2 + (shares[top:] ** 2).sum() for top in (1, 2, 3)]
        rows.append([*pooled, (shares[1:] ** 2).sum() / pooled[0]])
        tick(1 / len(firsts))
    table = {"left": position[firsts], "right": position[firsts + scan.window - 1] + 1}
    return table | dict(
        zip(("H1", "H12", "H123", "H2_H1"), np.reshape(rows, (-1, 4)).T, strict=True)
    )


class _Scanned(NamedTuple):
    table: Table
    num_sites: int
    num_left_out: int


def _scan_contig(
    scan: Scan, threads: int, tick: Advance, job: tuple[Contig, GeneticMap | None]
) -> _Scanned:
    contig, genetic_map = job
    found = common_haplotypes(contig.load(), scan.sample_sets, scan.min_frequency, threads)
    table = mutation_columns(contig.name, found.mutations)
    if scan.statistic.columns:
        gaps = _gaps(found.mutations.position, genetic_map)
        first, second = measures = _measures(scan, found, gaps, threads, tick)
        del table["ref"], table["alt"]
        table["frequency"] = found.frequency
        table |= zip(scan.statistic.columns, measures, strict=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            table["raw"] = np.log(first / second)
    else:
        windows = _garud_h(scan, found, tick)
        table = {"contig": table["contig"][: len(windows["left"])]} | windows
    return _Scanned(table, len(found.bits), found.num_left_out)


def standardized(raw: Array, frequency: Array | None) -> Array:
    """To mean 0 and deviation 1, within bins of the frequency if it is given."""
    score, sites = np.full(len(raw), np.nan), np.flatnonzero(np.isfinite(raw))
    bins = np.zeros(len(sites), int)
    if frequency is not None and (count := min(len(sites) // SITES_IN_BIN, MOST_BINS)) > 1:
        # Sites of one frequency share a bin: that of the middle one among them.
        ranked = np.sort(own := frequency[sites])
        middle = ranked.searchsorted(own, "left") + ranked.searchsorted(own, "right")
        bins = middle * count // (2 * len(sites))
    for own in (sites[bins == index] for index in np.unique(bins)):
        if np.ptp(raw[own]) > 0:
            score[own] = (raw[own] - raw[own].mean()) / raw[own].std()
    return score


def _check_request(scan: Scan, contigs: list[Contig]) -> None:
    title, wanted, first = scan.statistic.title, scan.statistic.num_sets, contigs[0].load()
    if (given := len(membership_of(first.samples, scan.sample_sets)[0])) != wanted:
        need = "compares two populations" if wanted == 2 else "is of one population"
        raise InputError(f"{title} {need}, not {given}; name each with --population")
    for contig in contigs:
        if contig.ploidy > 1 and not contig.phased:
            where = f" of contig {contig.name!r}" if len(contigs) > 1 else ""
            raise InputError(
                f"{title} compares haplotypes, but the calls{where} are unphased. Phase them, as "
                "with Beagle or SHAPEIT, and convert that file"
            )
    if scan.by_allele:
        (direction := Direction()).see(first.mutations)
        for contig in contigs[1:]:
            if not direction.is_known:
                direction.see(contig.load().mutations)
        direction.require()


def _check_sites(scan: Scan, parts: list[_Scanned]) -> None:
    kept, lost = sum(part.num_sites for part in parts), sum(part.num_left_out for part in parts)
    if lost > _MOST_LEFT_OUT * (kept + lost):
        raise InputError(
            f"{lost:,} of the {kept + lost:,} common sites have a missing call, and a scan can "
            "leave out a tenth at most. Impute the calls, as Beagle does, or leave out those who "
            "lack many with --max-individual-missing, or choose the sites with --max-missing 0"
        )
    if lost:
        notices.info(f"{scan.statistic.title} leaves out {lost:,} sites, for a missing call")
    if not any(len(part.table["contig"]) for part in parts):
        need = (
            "" if scan.statistic.columns else f", and a --window needs {scan.window:,} on a contig"
        )
        raise InputError(
            f"{kept:,} biallelic SNVs have a --min-frequency of {scan.min_frequency:g}{need}"
        )


def _ignore(_: float) -> None:
    """A worker shows no progress."""


def scan_contigs(
    name: str, contigs: list[Contig], sample_sets: Any, keywords: Mapping[str, Any]
) -> Table:
    """`keywords` are those of the public method."""
    sets = sets_across(contigs, sample_sets)
    scan = Scan.of(keywords, statistic=STATISTICS[name], sample_sets=sets)
    run, given = Remapping.of({**keywords, "window": None}), keywords.get("genetic_map")
    plot: PathLike | None = keywords.get("plot")
    if plot is not None:
        check_plot(plot)
        check_not_an_input(plot, [given])
    _check_request(scan, contigs)
    names = [contig.name for contig in contigs]
    maps = [None] * len(contigs) if given is None else genetic_maps(given, names)
    jobs, parts = zip(contigs, maps, strict=True), list[_Scanned]()
    with contextlib.ExitStack() as stack:
        tick = stack.enter_context(progress_bar(run.progress, scan.statistic.title, len(contigs)))
        if run.has_workers and len(contigs) > 1:
            workers = stack.enter_context(open_workers(run))
            work = partial(_scan_contig, scan, 1, _ignore)
            for part in in_order(workers, lambda job: workers.executor.submit(work, job), jobs):
                parts.append(part)
                tick(1)
        else:
            parts += map(partial(_scan_contig, scan, run.threads, tick), jobs)
    _check_sites(scan, parts)
    table = joined([part.table for part in parts])
    if scan.by_allele and (unknown := np.isnan(table["frequency"]).sum()):
        notices.info(f"{scan.statistic.title} is NA at {unknown:,} sites, for no ancestral allele")
    if scan.statistic.columns:
        table["score"] = standardized(table["raw"], table["frequency"] if scan.by_allele else None)
    if plot is not None:
        plot_scores(plot, table, scan.statistic.title, EXTREME)
    return table


def strongest_windows(table: Table, count: int = 5) -> Table:
    """The stretches with most extreme scores, or else the peaks of H12, the strongest first."""
    if "H12" in table:
        left, right, contig = table["left"], table["right"], table["contig"]
        height, peaks = table["H12"].copy(), list[int]()
        while len(peaks) < count and height.max() > 0:
            peaks.append(at := int(height.argmax()))
            height[(contig == contig[at]) & (left < right[at]) & (right > left[at])] = 0
        return {name: table[name][peaks] for name in ("contig", "left", "right", "H12")}
    left = table["position"] // SUMMARY_BP * SUMMARY_BP
    firsts = run_offsets(table["contig"], left)[:-1]
    scored, extreme = (
        np.add.reduceat(flags.astype(int), firsts)
        for flags in (np.isfinite(table["score"]), np.abs(table["score"]) > EXTREME)
    )
    top = np.argsort(-extreme, kind="stable")[: min(count, np.count_nonzero(extreme))]
    left = left[firsts[top]]
    found = {"contig": table["contig"][firsts[top]], "left": left, "right": left + SUMMARY_BP}
    return found | {"sites": scored[top], "extreme": extreme[top]}
