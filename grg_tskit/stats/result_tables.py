"""Tables as dicts of columns: of windows, of mutations, of carriers and of individuals."""

from collections.abc import Iterable
from itertools import combinations
from typing import TypeAlias

import numpy as np

from ..core.arrays import Array, any_in_run
from ..core.bases import END
from ..core.errors import InputError, whole_number
from ..core.individuals import population_names
from ..core.labels import texts_of
from ..core.paths import PathLike
from ..core.settings import Remapping
from ..core.tables import NULL, Mutations, Samples, Tables
from ..formats.contigs import Contig
from ..formats.figures import check_plot
from ..topology.counts import count_by_line
from ..topology.subgraph import samples_under
from . import formulas, site_statistics
from .callable_bases import extent, is_endless
from .choices import Population, membership_of, studied_individuals
from .direction import Direction, ancestral_codes
from .dosages import is_autosome
from .hardy_weinberg import alt_p_values
from .individual_counts import IndividualCounts, individual_counts
from .kinship import close_pairs
from .plots import plot_windows
from .site_statistics import across_sets, summed, within_sets

#: Columns by name. Texts are arrays of objects.
Table: TypeAlias = dict[str, Array]
MAX_WINDOWS = 10_000_000


def _population_sets(names: Iterable[str] | None) -> list[Population] | None:
    """Each population once, or None for the default set."""
    listed = [names] if isinstance(names, str) else [] if names is None else list(names)
    if not all(isinstance(name, str) for name in listed):
        raise InputError("populations must be a list of names")
    return list(map(Population, dict.fromkeys(listed))) or None


def joined(tables: list[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def _windows(tables: Tables, window: int | None, step: int | None) -> Array:
    """Rows of left and right. They start at the multiples of `step`, and are cut to the span.

    Where the callable bases have no end, the last windows are whole.
    """
    left, right = extent(tables)
    if window is None:
        return np.array([[left, right]])
    starts = range(left // (step := step or window) * step, right, step)
    if len(starts) > MAX_WINDOWS:
        option = f"--window {window}" if step == window else f"--step {step}"
        raise InputError(f"{option} makes more than {MAX_WINDOWS:,} windows of a contig")
    lefts = np.array(starts, np.int64)
    end = END if is_endless(tables) else right
    rows = np.column_stack([lefts, lefts + np.minimum(min(window, end), end - lefts)])
    if not len(rows := rows[rows[:, 1] > left].clip(left)):
        raise InputError(f"--step {step} passes over all of a contig; make it smaller")
    return rows


def _gathered(sums: Array, windows: list[Array]) -> Array:
    """From the sums between the bounds of each contig's windows, those of the windows.

    Each is a difference of running totals, which have more bits, and are kept apart from NaNs.
    """
    found, start = [], 0
    for rows in windows:
        breaks, index = np.unique(rows, return_inverse=True)
        own, start = sums[start : start + len(breaks) - 1], start + len(breaks) - 1
        first, last = index.reshape(-1, 2).T
        is_number = np.isfinite(own)
        parts = np.where(is_number, own, 0).astype(np.longdouble), ~is_number
        totals, gaps = (np.pad(part, [(1, 0), (0, 0)]).cumsum(axis=0) for part in parts)
        found.append(np.where(gaps[last] > gaps[first], np.nan, totals[last] - totals[first]))
    return np.concatenate(found, dtype=float, casting="same_kind")


def stats_table(
    contigs: list[Contig],
    populations: Iterable[str] | None,
    window: int | None,
    step: int | None,
    resolved: bool,
    fst_method: str,
    plot: PathLike | None,
) -> Table:
    sets = _population_sets(populations)
    window = None if window is None else whole_number("--window", window, 1)
    step = None if step is None else whole_number("--step", step, 1)
    if step is not None and window is None:
        raise InputError("--step slides a window, so it needs --window")
    if plot is not None:
        if window is None:
            raise InputError("--plot draws along the genome, so it needs --window")
        check_plot(plot)
    names = list(map(str, sets)) if sets else ["all"]
    pairs = list(combinations(range(len(names)), 2))
    fst = site_statistics.fst(fst_method, pairs or None)
    statistics = {
        "pi": within_sets(formulas.diversity, per_base=True),
        "segregating_sites": within_sets(formulas.segregating, per_base=False),
        "Tajimas_D": site_statistics.TAJIMAS_D,
        "Fay_Wus_H": site_statistics.fay_wus_h(per_base=True, is_required=resolved),
    }
    groups = {key: [[name] for name in names] for key in statistics}
    if pairs:
        statistics["divergence"] = across_sets(formulas.divergence, 2, pairs, per_base=True)
        statistics["Fst"] = fst
        groups["divergence"] = groups["Fst"] = [[names[i], names[j]] for i, j in pairs]
    windows_of: dict[str | None, Array] = {}  # Several contigs without a window have none.

    def part(contig: Contig) -> tuple[Tables, Array | None]:
        tables = contig.load()
        if window is None and len(contigs) > 1:
            return tables, None
        windows_of[contig.name] = _windows(tables, window, step)
        return tables, None if window is None else np.unique(windows_of[contig.name])

    def gather(sums: Array) -> Array:
        return _gathered(sums, list(windows_of.values())) if step else sums

    results, bases, _ = summed(map(part, contigs), sets, list(statistics.values()), gather, True)
    found = dict(zip(statistics, results, strict=True))
    sites = found["segregating_sites"].round(4)  # It is a sum of fractions.
    found["segregating_sites"] = np.where(bases[:, None] == 0, np.nan, sites)
    if plot is not None:
        plot_windows(plot, windows_of, groups, found, formulas.FST_METHODS[fst_method].title)
    table = joined(
        [
            {"contig": np.full(len(rows), name, object), "left": rows[:, 0], "right": rows[:, 1]}
            for name, rows in (windows_of or {None: np.array([[None, None]])}).items()
        ]
    )
    for key, columns in found.items():
        for group, values in zip(groups[key], columns.T, strict=True):
            name = ".".join([key, *group])
            while name in table:  # Names with dots in them can make two pairs alike.
                name += "_"
            table[name] = values
    if "Fst" in found:
        table["Fst_method"] = np.full(len(bases), fst_method, object)
    return table | {"callable": bases if np.isnan(bases).any() else bases.astype(np.int64)}


def _or_dot(texts: Array) -> Array:
    return np.where(texts == "", ".", texts).astype(object)


def mutation_columns(contig: str | None, mutations: Mutations) -> Table:
    return {
        "contig": np.full(len(mutations), contig or ".", object),
        "position": mutations.position,
        "id": _or_dot(texts_of(mutations.identifier, len(mutations))),
        "ref": mutations.text(mutations.ref),
        "alt": mutations.text(mutations.alt),
    }


def names_table(samples: Samples) -> Table:
    population = samples.population[:: samples.ploidy]
    return {
        "individual": np.array(samples.names, object),
        "population": np.array([*population_names(samples), "."], object)[population],
    }


class MissingRates:
    """Each individual's share of the sites with no call: on the diploid contigs, if any is."""

    def __init__(self) -> None:
        self._sums = {True: (np.zeros(1), 0), False: (np.zeros(1), 0)}

    def add(self, tables: Tables, counts: IndividualCounts) -> None:
        missing, sites = self._sums[is_diploid := tables.samples.ploidy == 2]
        self._sums[is_diploid] = (
            missing + counts.missing,
            sites + len(tables.mutations.site_position),
        )

    def rates(self) -> Array:
        missing, sites = self._sums[self._sums[True][1] > 0]
        return missing / (sites or np.nan)


def individual_table(contigs: list[Contig], samples: Samples) -> Table:
    table, direction, left_out, missing = names_table(samples), Direction(), 0, MissingRates()
    totals, autosomal = np.zeros((4, len(table["individual"])), np.int64), np.zeros((2, 1))
    for tables in (contig.load() for contig in contigs):
        mutations, counts = tables.mutations, individual_counts(tables)
        direction.see(mutations)
        is_lost = (mutations.node != NULL) & (ancestral_codes(mutations) == NULL)
        left_out += int(any_in_run(is_lost, mutations.site_offsets).sum())
        totals += counts[:4]
        missing.add(tables, counts)
        if is_autosome(tables.origin.contig, tables.samples.ploidy):
            autosomal = autosomal + np.array([counts.heterozygous, counts.expected])
        del tables, mutations
    table |= zip(IndividualCounts._fields[:4], totals, strict=True)
    direction.report("`derived`", left_out)
    nothing = np.full(totals.shape[1], np.nan)
    if direction.is_unknown:
        table["derived"] = nothing
    observed, expected = autosomal
    # What rounding leaves of a sum is no expectation, and an outgroup is of another population.
    inbreeding = 1 - observed / np.where(expected > 1e-9, expected, nothing)
    inbreeding[list(samples.outgroups)] = np.nan
    return table | {
        "inbreeding": inbreeding,
        "missing_rate": np.resize(missing.rates(), len(nothing)),
    }


def kinship_table(contigs: list[Contig], samples: Samples, least: float, run: Remapping) -> Table:
    people, names = studied_individuals(samples), np.array(samples.names, object)
    graphs = (contig.load() for contig in contigs if is_autosome(contig.name, contig.ploidy))
    pairs = close_pairs(graphs, people, least, run)
    return pairs._asdict() | {"first": names[pairs.first], "second": names[pairs.second]}


def frequency_table(contigs: list[Contig], populations: Iterable[str] | None, hwe: bool) -> Table:
    sets = _population_sets(populations)

    def of_contig(tables: Tables) -> Table:
        mutations, membership = tables.mutations, membership_of(tables.samples, sets)[0]
        counts = count_by_line(tables, membership)
        table = mutation_columns(tables.origin.contig, mutations)
        table["ancestral"] = _or_dot(texts_of(mutations.ancestral, len(mutations)))
        tests = alt_p_values(tables, membership) if hwe else None
        for index, name in enumerate(sets or ["all"]):
            table[f"{name}_count"] = counts.alt[:, index]
            table[f"{name}_called"] = membership[index].sum() - counts.missing[:, index]
            if tests is not None:
                table[f"{name}_hwe"] = tests[:, index]
        return table

    return joined([of_contig(contig.load()) for contig in contigs])


def _carriers_in(tables: Tables, identifier: str | None, position: int | None) -> list[Table]:
    """A table for each mutation that matches. A VCF's ID can be several, between semicolons."""
    mutations, people, found = tables.mutations, names_table(tables.samples), []
    if identifier is None:
        rows = np.flatnonzero(mutations.position == position)
    else:
        texts = texts_of(mutations.identifier, len(mutations))
        rows = np.flatnonzero([t != "" and identifier in (t, *t.split(";")) for t in texts])
    for row in rows.tolist():
        carriers = samples_under(tables.topology, mutations.node[row])
        who, copies = np.unique(carriers // tables.samples.ploidy, return_counts=True)
        table = mutation_columns(tables.origin.contig, mutations.take(np.full(len(who), row)))
        table |= {name: column[who] for name, column in people.items()}
        found.append(table | {"copies": copies})
    return found


def carrier_table(contigs: list[Contig], identifier: str | None, position: int | None) -> Table:
    if (identifier is None) == (position is None):
        raise InputError("give either --id or --position (id or position in Python)")
    if position is not None:
        position = whole_number("position", position, 0)
    found = [table for c in contigs for table in _carriers_in(c.load(), identifier, position)]
    if not found:
        what = f"is at position {position}" if identifier is None else f"has the ID {identifier!r}"
        raise InputError(f"no mutation {what}")
    return joined(found)
